"""Counters: which ones an entity must keep, and how they may change."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_TO_1_2
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT, streaming_by
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import Setting, StateChanged
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import Counters, StreamInfo
from avdecc_analyze.protocol.aem.counters import SIGNAL_PRESENCE, counter_names, looks_early_milan, signal_presence
from avdecc_analyze.protocol.aem.formats import parse
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.rules.rule import ERROR, INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import in_current, on_state, relying_on
from avdecc_analyze.rules.shared.wording import listed, place

_GET = [AemCommand.GET_COUNTERS]
_INTERFACE, _DOMAIN = int(DescriptorType.AVB_INTERFACE), int(DescriptorType.CLOCK_DOMAIN)
_CLAUSES = {_INTERFACE: "6.6.3", OUTPUT: "6.7.7", INPUT: "6.8.10", _DOMAIN: "6.11.2"}
_REQUIRED = {
    _INTERFACE: ((MILAN, 0x23),),
    _DOMAIN: ((MILAN, 0x03),),
    INPUT: ((MILAN, 0xF3F),),
    OUTPUT: ((MILAN_TO_1_2, 0x1F), (MILAN_1_3, 0x9B)),
}
_STANDARD = min(SIGNAL_PRESENCE)  # from here on are bitmaps and vendors' own, which may change in any way
_TROUBLE = {_INTERFACE: (1, 4), INPUT: (2, 3, 8, 9, 10), _DOMAIN: (1,)}  # by position
_SIGNAL_CHANNELS = 60
_WRAP = 2**32
_HALF_WRAP_TIME = 1000 * SECOND  # of the fastest counter: frames at 1 Gbit/s
_FRAME_RATE = 8000  # some count frames, where Milan counts intervals
_INTERVAL_RATE = 10
_AT_START = "MEDIA_RESET", "TIMESTAMP_UNCERTAIN", "FRAMES_TX"


def _counters(event: AemAnswer) -> Counters | None:
    counters = event.payload
    return (
        counters if not event.status and type(counters) is Counters and counters.descriptor_type in _CLAUSES else None
    )


def _names(counters: Counters, entity: Entity) -> dict[int, str]:
    profile = entity.profile
    early = profile.within(MILAN_TO_1_2) or (
        not profile.within(MILAN_1_3) and looks_early_milan(counters.counters_valid)
    )
    return counter_names(counters.descriptor_type, early)


def _owner(counters: Counters) -> str:
    return place(counters.descriptor_type, counters.descriptor_index)


def _shared(before: Counters, after: Counters, first: int = 0) -> list[tuple[int, int, int]]:
    """The position and both values of each standard counter that two readings have."""
    valid, old, new = before.counters_valid & after.counters_valid, before.counters_block, after.counters_block
    return [(at, old[at], new[at]) for at in range(first, min(_STANDARD, valid.bit_length())) if valid >> at & 1]


def _changes(counters: Counters, entity: Entity, rows: list[tuple[int, int, int]]) -> str:
    names = _names(counters, entity)
    return listed(f"{names.get(at, f'counter {at}')} from {old} to {new}" for at, old, new in rows)


@rule(ERROR, "Milan 2019 7.3.25", MILAN, topics=_GET)
def counters_mandatory(event: AemAnswer, network: Network) -> Verdict:
    """GET_COUNTERS has every counter that Milan requires of an interface, a clock domain, an input and an output.

    They show controllers whether a link is up, a clock locked and a stream flowing. An output's counters moved
    in Milan 1.3: counters_valid must include 0x1F up to 1.2, and 0x9B from then on. An entity that advertises signal
    presence and leaves it out gets a warning.

    Fix: keep each counter and set its bit in counters_valid, even while it is zero.
    """
    counters, entity = _counters(event), event.entity
    if counters is None:
        return None
    valid, layouts = counters.counters_valid, _REQUIRED[counters.descriptor_type]
    unmet = [(editions, mask) for editions, mask in layouts if mask & ~valid and editions & entity.profile.possible]
    if not unmet:
        if counters.descriptor_type != OUTPUT or not entity.has_feature(MilanFeatures.TALKER_SIGNAL_PRESENCE):
            return PASS
        return PASS if valid >> max(SIGNAL_PRESENCE) & 1 else _no_signal_presence(event, counters, network)
    editions, mask = unmet[0]
    names = counter_names(counters.descriptor_type, editions == MILAN_TO_1_2)
    missing = listed(names[at] for at in range(mask.bit_length()) if (mask & ~valid) >> at & 1)
    message = f"GET_COUNTERS for {_owner(counters)} lacks the mandatory {missing}."
    expected, observed = f"counters_valid 0x{valid | mask:08x}", f"counters_valid 0x{valid:08x}"
    return Fault(
        message, expected=expected, observed=observed, related=event.evidence, profiles=sum(each for each, _ in unmet)
    )


def _no_signal_presence(event: AemAnswer, counters: Counters, network: Network) -> Fault | None:
    info = network.models.of[event.entity].setting(Setting.STREAM_FORMAT, OUTPUT, counters.descriptor_index)
    if not info or not isinstance(info.value, int) or not parse(info.value).channels:
        return None  # a clock stream has no signal to show
    message = f"GET_COUNTERS for {_owner(counters)} lacks the signal presence that GET_MILAN_INFO advertises."
    observed = f"counters_valid 0x{counters.counters_valid:08x}"
    return Fault(
        message,
        expected="bit 0x00800000 too",
        observed=observed,
        severity=WARNING,
        reference="Milan 1.3 5.3.7.7",
        profiles=MILAN_1_3,
    )


@rule(WARNING, "Milan 1.3 5.3.7.7.1", MILAN_1_3, topics=_GET)
def signal_presence_channels(event: AemAnswer, network: Network) -> Verdict:
    """An output reports signal presence only for channels that its format has, and for none above channel 59.

    Controllers show a signal on a channel that does not exist. A common cause is the wrong order of the bits.

    Fix: put channel 0 in the top bit of the first bitmap, and clear the bits beyond the stream's channels.
    """
    counters = _counters(event)
    present = signal_presence(counters) if counters else None
    if counters is None or present is None or not event.entity.has_feature(MilanFeatures.TALKER_SIGNAL_PRESENCE):
        return None
    known = network.models.of[event.entity].setting(Setting.STREAM_FORMAT, OUTPUT, counters.descriptor_index)
    channels = parse(known.value).channels if known and isinstance(known.value, int) else None
    highest, name = max(present, default=0), _owner(counters)
    opening, observed = f"GET_COUNTERS for {name} reports a signal on channel {highest}", f"channel {highest}"
    if highest >= _SIGNAL_CHANNELS:
        expected = f"channels 0 to {_SIGNAL_CHANNELS - 1}"
        return Fault(f"{opening}, but only {expected} have a bit.", expected=expected, observed=observed, subject=name)
    if not known or not channels or highest < channels or known.time > event.earliest:
        return PASS
    message, expected = f"{opening}, but its format has {channels} channels.", f"channels 0 to {channels - 1}"
    return on_state(Fault(message, expected=expected, observed=observed, subject=name), event, network, known)


@rule(ERROR, "Milan 2019 6.6.3, 6.7.7, 6.8.10, 6.11.2", MILAN, topics=_GET)
def counters_pair(event: AemAnswer, _: Network) -> Verdict:
    """The counter of ups, starts or locks equals that of downs, stops or unlocks, or is one ahead.

    The difference is the present state: it is how a controller knows that a link is up or a stream is playing.

    Fix: count only real changes of one state variable, start it in the down state, and read both counters together.
    """
    counters = _counters(event)
    if counters is None or counters.counters_valid & 3 != 3:
        return None
    up, down = counters.counters_block[:2]
    if (up - down) % _WRAP < 2:
        return PASS
    names = counter_names(counters.descriptor_type)
    observed = f"{names[0]} {up} and {names[1]} {down}"
    message = f"{_owner(counters)} counts {observed}; the first must equal the second or be one more."
    reference = f"Milan 2019 {_CLAUSES[counters.descriptor_type]}"
    return Fault(
        message, expected="a difference of 0 or 1", observed=observed, related=event.evidence, reference=reference
    )


@rule(WARNING, "Milan 2019 6.6.3", MILAN, topics=_GET)
def counters_link_state(event: AemAnswer, network: Network) -> Verdict:
    """The interface through which an entity answers counts its link as up.

    With LINK_UP equal to LINK_DOWN, controllers show the link as down.

    Fix: count the first link-up after boot, even if it came before the AVDECC stack started.
    """
    counters = _counters(event)
    if counters is None or counters.descriptor_type != _INTERFACE or counters.counters_valid & 3 != 3 or event.pdu.u:
        return None
    advertisement, (up, down) = (
        network.discovery.advertisement_at(event.entity, event.frame.source),
        counters.counters_block[:2],
    )
    ports = network.discovery.interfaces[event.entity]
    shared = sum(mac == event.frame.source for mac, _ in ports) > 1  # the address does not tell the ports apart
    if not advertisement or shared or advertisement.value.interface_index != counters.descriptor_index:
        return None
    if up != down:
        return PASS
    message = f"{_owner(counters)} has LINK_UP and LINK_DOWN both at {up} (link down), but it answers on that link."
    return Fault(message, expected=f"LINK_UP {up + 1}", observed=f"LINK_UP {up}", related=[advertisement.frame])


@rule(WARNING, "Milan 2019 6.6.3, 6.7.7, 6.8.10, 6.11.2", MILAN, topics=_GET)
def counters_decreased(event: StateChanged, network: Network) -> Verdict:
    """A counter goes down only when it wraps around, at a restart, or where Milan resets it.

    Milan resets an input's counters when it becomes bound, and an output's interval counters when it starts streaming.
    After any other decrease, controllers assume a restart or lose the record of a fault. A restart that no
    advertisement shows would look the same.

    Fix: keep 32-bit counters, and do not clear them on unbinding, on reading, or when a stream stops.
    """
    before, after, since = event.before.value, _counters(event.report), event.before.time
    if after is None or not isinstance(before, Counters) or not since < event.report.earliest < since + _HALF_WRAP_TIME:
        return None
    started = after.descriptor_type == OUTPUT and after.counters_block[0] != before.counters_block[0]
    fallen = [
        row for row in _shared(before, after) if 0 < row[1] - row[2] < _WRAP // 2 and not (started and row[0] > 1)
    ]
    if not fallen:
        return PASS
    if after.descriptor_type == INPUT and network.stream_state.may_have_bound(
        event.entity, event.place[1], since - SECOND
    ):
        return None
    observed = _changes(after, event.entity, fallen)
    message = f"The counters of {_owner(after)} decreased with no reason for a reset: {observed}."
    reference = f"Milan 2019 {_CLAUSES[after.descriptor_type]}"
    fault = Fault(message, expected="no decrease", observed=observed, reference=reference, subject=_owner(after))
    if after.descriptor_type == _INTERFACE:
        return relying_on(fault, event.before)
    fault.changeable = after.descriptor_type == INPUT  # by a bind on the other network
    return in_current(fault, event, network, event.before)


def _carried_over(rows: list[tuple[int, int, int]], elapsed: int) -> list[tuple[int, int, int]]:
    """The counters that continued from their old value, which they can hardly have reached again so soon."""
    seconds = elapsed / SECOND + 1
    if any(new < old for _, old, new in rows):
        return []
    return [
        (at, old, new)
        for at, old, new in rows
        if old > _FRAME_RATE * seconds or (old > _INTERVAL_RATE * seconds and new - old <= seconds)
    ]


@rule(WARNING, "Milan 2019 6.7.7, 6.8.10", MILAN, topics=_GET, needs=Needs.CONNECTION)
def counters_not_reset(event: AemAnswer, network: Network) -> Verdict:
    """An input's counters start from zero when it becomes bound, and an output's interval counters when it starts.

    Otherwise the errors of an earlier connection are shown against the new one. A counter was not reset if it
    continues from a value that it could hardly have reached again so soon.

    Fix: clear all of an input's counters on a bind while unbound; clear an output's, except STREAM_START and
    STREAM_STOP, when it starts streaming.
    """
    after, entity = _counters(event), event.entity
    if after is None:
        return None
    type_, index = after.descriptor_type, after.descriptor_index
    if type_ == INPUT:
        bind = network.counters.of[entity].to_reset.get(index)
        if not bind or bind.time > event.earliest:
            return None
        before, cause, related = bind.value, "it was bound", [bind.frame]
        kept = _carried_over(_shared(before.value, after), network.now - bind.time)
    else:
        last = network.models.of[entity].state(Counters, type_, index) if type_ == OUTPUT else None
        if not last or not 0 < (after.counters_block[0] - last.value.counters_block[0]) % _WRAP < _WRAP // 2:
            return None
        before, cause, related = last, "it started streaming", []
        interval = [row for row in _shared(last.value, after, 2) if _names(after, entity).get(row[0]) in _AT_START]
        kept = _carried_over(interval, network.now - last.time)
    if not kept:
        return PASS
    observed = _changes(after, entity, kept)
    message = f"The counters of {_owner(after)} were not reset when {cause}: {observed}."
    reference = f"Milan 2019 {_CLAUSES[type_]}"
    return Fault(
        message,
        expected="a new count from 0",
        subject=_owner(after),
        changeable=type_ == INPUT,
        observed=observed,
        related=[before.frame, *related],
        since=before.time,
        reference=reference,
    )


@rule(WARNING, "Milan 2019 6.7.7, 7.3.10.2", MILAN, topics=_GET, needs=Needs.CONNECTION)
def counters_streaming_state(event: AemAnswer, network: Network) -> Verdict:
    """STREAM_START and STREAM_STOP agree with GET_STREAM_INFO on whether an output is streaming.

    Controllers use either. They are compared only when neither counter changed from before the GET_STREAM_INFO
    response until a second after it.

    Fix: count a start when a listener becomes ready and a stop when the last one leaves.
    """
    counters = _counters(event)
    if counters is None or counters.descriptor_type != OUTPUT:
        return None
    model, index = network.models.of[event.entity], counters.descriptor_index
    info, last = model.state(StreamInfo, OUTPUT, index), model.state(Counters, OUTPUT, index)
    if not info or not last or not last.time <= info.time + SECOND < network.now:
        return None  # each response is judged once
    steady = network.counters.of[event.entity].starts.get(index)
    counted, said = streaming_by(counters), streaming_by(info.value, event.entity)
    if not steady or steady.value != counters.counters_block[:2] or steady.time > info.time - SECOND:
        return None
    if counted is None or said is None or counted == said:
        return PASS if counted == said else None
    observed = "STREAM_START {} and STREAM_STOP {}".format(*steady.value)
    state = "streaming" if said else "not streaming"
    message = f"{_owner(counters)} kept {observed} while GET_STREAM_INFO showed it {state}."
    return Fault(
        message,
        expected=f"a difference of {int(said)}",
        observed=observed,
        related=[steady.frame, info.frame],
        since=steady.time,
    )


@rule(INFO, "Milan 2019 6.6.3, 6.8.10, 6.11.2", topics=_GET, category=NETWORK, symptom=True)
def counters_trouble(event: StateChanged, network: Network) -> Verdict:
    """An entity began to count trouble: a lost link or lock, bad frames, or late, early or interrupted audio.

    This is the device's own record of why audio dropped out. Each counter is reported when it rises from zero,
    unless another finding explains it, or it comes with a start, a bind or a change of clock source.

    Fix: look at what the network and the talker did just before. Late timestamps need a longer presentation time.
    """
    before, after = event.before.value, _counters(event.report)
    if after is None or not isinstance(before, Counters):
        return None
    old, new, valid = before.counters_block, after.counters_block, before.counters_valid & after.counters_valid
    risen = [
        (at, 0, new[at])
        for at in _TROUBLE.get(after.descriptor_type, ())
        if new[at] and not old[at] and valid >> at & 1
    ]
    media = after.descriptor_type != DescriptorType.AVB_INTERFACE
    if not risen or (media and network.symptoms.settling(event.entity, event.before.time)):
        return None
    observed = _changes(after, event.entity, risen)
    return Fault(
        f"{_owner(after)} counts trouble: {observed}.",
        observed=observed,
        related=[event.before.frame],
        subject=_owner(after),
    )
