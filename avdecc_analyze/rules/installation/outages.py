"""Outages: a link, bridge, device or clock that failed, with all that followed from it."""

from collections import defaultdict
from collections.abc import Sequence

from avdecc_analyze.connections.summary import Milestone, Reason
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.installation.conditions import OutageFound
from avdecc_analyze.installation.outages import Culprit
from avdecc_analyze.installation.symptoms import Kind, Port, Symptom
from avdecc_analyze.machines.redundancy.networks import NAMES, PRIMARY, SECONDARY
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import NETWORK, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.trouble import RAN, clock_times, fault, how_often, on_network, side, some
from avdecc_analyze.rules.shared.wording import listed

_FLAPPING = 3  # so many drops are a warning even where no connection is known
_SYMPTOMS = Reason.COUNTERS_RISING, Reason.NOT_LOCKED
_ALL_BUT_SETTINGS = set(Reason) - {Reason.FORMATS_DIFFER, Reason.SINK_STOPPED, Reason.NO_MAPPING, Reason.LATENCY}


def _occurrences(event: OutageFound) -> tuple[int, str]:
    """How often it happened and when, by the port that shows it most often."""
    outage, by_sign = event.outage, defaultdict[object, list[Symptom]](list)
    for sign in outage.signs:
        by_sign[sign.kind, sign.ends.history if sign.ends else sign.port].append(sign)
    signs = max(by_sign.values(), key=lambda own: (own[0].kind is not Kind.SILENT, sum(map(_times, own))))
    count, times = sum(map(_times, signs)), []
    for sign in signs[:5]:  # its consequences may have shown before it did
        earlier = (each.latest for each in outage.consequences if sign.earliest < each.latest <= sign.latest)
        times.append(min(earlier, default=sign.latest))
    return count, clock_times(event.assessment, times, more=count > len(times))


def _times(sign: Symptom) -> int:
    return 1 if sign.kind is Kind.GLITCH else sign.count


def _who(symptoms: Sequence[Symptom], noun: str, culprit: Entity) -> str:
    entities = {each.port.entity: None for each in symptoms}
    return "it" if list(entities) == [culprit] else some(entities, noun)


def _effect(event: OutageFound) -> str:
    """What became of the audio, to follow a semicolon."""
    assessment, outage, culprit = event.assessment, event.outage, event.entity
    (silenced, covered, uncertain), parts = assessment.losses(outage), []
    streams = "that stream" if len({each.ends.talker for each in covered if each.ends}) == 1 else "streams"
    mute = {each.port.entity for each in silenced}
    if lasting := [each for each in silenced if each.end is None]:
        parts.append(f"{_who(lasting, 'listener', culprit)} lost the audio and did not get it back")
    elif silenced:
        longest = max((each.end or 0) - each.latest for each in silenced)
        parts.append(f"{_who(silenced, 'listener', culprit)} lost the audio{_for(longest)}")
    if covered:
        other = NAMES[PRIMARY if covered[0].port.interface == SECONDARY else SECONDARY]
        parts.append(f"{_who(covered, 'listener', culprit)} lost {streams} and played on from the {other}")
    if uncertain:
        parts.append(f"{_who(uncertain, 'listener', culprit)} lost a stream whose other leg is not in the capture")
    if unlocked := [each for each in outage.consequences if each.kind is Kind.UNLOCK and each.port.entity not in mute]:
        parts.append(f"{_who(unlocked, 'device', culprit)} lost the media clock")
    if not parts and (glitches := [each for each in outage.symptoms if each.kind is Kind.GLITCH]):
        counters = listed(sorted({each.counter for each in glitches}))
        parts.append(f"{_who(glitches, 'listener', culprit)} counted {counters}")
    if not parts and (dependants := assessment.dependants(outage)):
        count = len(dependants)
        parts.append("1 connection depends on it" if count == 1 else f"{count:,} connections depend on it")
    return "; " + ", and ".join(parts) if parts else ""


def _for(longest: int) -> str:
    return f" for up to {duration(longest)}" if longest > 0 else ""


def _fault(event: OutageFound, network: Network, what: str, expected: str, observed: str, mild: bool = False) -> Fault:
    outage = event.outage
    found = fault(
        event,
        network,
        f"{what}{_effect(event)}.",
        expected=expected,
        observed=observed,
        harms=event.assessment.dependants(outage),
        related=[each.frame for each in (*outage.signs[:8], *outage.consequences[:4])],
        total=max(_occurrences(event)[0], 1),
        mild=mild,
    )
    cuts = outage.culprit in Culprit.cutting() and outage.is_felt(event.assessment.now)
    found.explains = _ALL_BUT_SETTINGS if cuts else _SYMPTOMS
    return found


def _link(event: OutageFound) -> tuple[str, str]:
    """Whose link it is, and its counters."""
    port = event.outage.signs[0].port
    counters = event.assessment.link_counters(port)
    observed = ", ".join(f"{name} {counters[name]:,}" for name in ("LINK_UP", "LINK_DOWN") if name in counters)
    return f"{event.entity.address}'s {side(event.assessment, port)}link", observed


def _total(event: OutageFound, count: int) -> str:
    total = event.assessment.link_counters(event.outage.signs[0].port).get("LINK_DOWN", 0)
    return f", {total:,} in all since it started" if total > count else ""


@rule(WARNING, "Milan 2019 6.6.3", topics=[Culprit.LINK], passes_on=RAN, category=NETWORK, blocks=Milestone.BIND)
def link_down(event: OutageFound, network: Network) -> Verdict:
    """The link of a port that carries a connection is up.

    The device counts as many LINK_DOWN as LINK_UP on this port, or the port has stopped advertising while the other
    goes on. No stream passes it. On a port with no connection this is an info.

    Fix: check the cable, its plugs and the port of the switch.
    """
    outage = event.outage
    if not outage.lasts:
        return None
    (link, counters), (count, times) = _link(event), _occurrences(event)
    if all(each.kind is Kind.SILENT for each in outage.signs):
        what = f"{link} seems to be down, since only its other port still advertises ({times})"
        return _fault(event, network, what, "advertisements on both ports", "none on this one")
    history = f"; it went down {how_often(count)}" * (count > 1) + f" ({times}{_total(event, count)})" * (count > 0)
    return _fault(event, network, f"{link} is down{history}", "LINK_UP one more than LINK_DOWN", counters)


@rule(WARNING, "Milan 2019 6.6.3", topics=[Culprit.LINK], passes_on=RAN, category=NETWORK, blocks=Milestone.AUDIO)
def link_dropped(event: OutageFound, network: Network) -> Verdict:
    """A link stays up.

    Each drop ends every stream on the port, and they take seconds to come back. A redundant listener plays on from
    the other network, so nobody hears the fault until that network fails too.

    Fix: replace the cable, check its plugs, and try another port of the switch.
    """
    if event.outage.lasts:
        return None
    (link, counters), (count, times) = _link(event), _occurrences(event)
    verb = "went" if counters else "seems to have gone"
    what = f"{link} {verb} down {how_often(count)} ({times}{_total(event, count)})"
    found = _fault(event, network, what, "no LINK_DOWN", counters or "a pause in its advertisements")
    found.severity = None if count >= _FLAPPING else found.severity
    return found


@rule(WARNING, "Milan 2019 6.6.1", topics=[Culprit.BRIDGE], passes_on=RAN, category=NETWORK, blocks=Milestone.BIND)
def bridge_outage(event: OutageFound, network: Network) -> Verdict:
    """The devices behind one bridge do not all fail at once.

    Their gPTP paths all end in this bridge, or pass through it. If their links went down, it lost its power or
    restarted. If the links stayed up, its uplink failed.

    Fix: check the power supply and the uplink of the switch with this clock identity, and read its log.
    """
    outage, (count, times) = event.outage, _occurrences(event)
    first, devices = outage.signs[0], len({each.port.entity for each in outage.signs})
    sign = {Kind.LINK_DOWN: "lost their links", Kind.SILENT: "fell silent", Kind.GRANDMASTER: "lost the grandmaster"}
    what = f"{devices:,} devices behind it {sign.get(first.kind, 'lost their streams')} at once"
    identity = eui64(outage.subject) if isinstance(outage.subject, int) else ""
    count = (count + 1) // 2 if first.kind is Kind.GRANDMASTER else count  # each loses it, and finds it again
    failed = "failed" + f" {how_often(count)}" * (count > 1) + " and is still down" * outage.lasts
    message = f"Bridge {identity}{on_network(event.assessment, first.port)} {failed} ({times}): {what}"
    return _fault(event, network, message, "a bridge that stays up", f"bridge {identity}")


@rule(WARNING, "Milan 2019 9.3", topics=[Culprit.DEVICE], passes_on=RAN, category=NETWORK, blocks=Milestone.BIND)
def device_lost(event: OutageFound, network: Network) -> Verdict:
    """A device that has listeners stays on the network.

    It vanished without ENTITY_DEPARTING, restarted, or was shut down while others still listen to it. If it leads a
    media clock, its followers lose that too. A shutdown that leaves no listener behind is an info.

    Fix: check its power and its cable. If it was taken out on purpose, bind its listeners to another talker.
    """
    assessment, outage, entity = event.assessment, event.outage, event.entity
    count, times = _occurrences(event)
    kinds = {each.kind for each in outage.signs}
    verb = "was shut down" if Kind.DEPARTURE in kinds else "restarted" if Kind.RESTART in kinds else "vanished"
    how = " without ENTITY_DEPARTING" if verb == "vanished" else ""
    often = f" {how_often(count)}" if count > 1 else ""
    led = (followers for domain, followers in assessment.followers.items() if domain.entity is entity)
    others = [each.entity for followers in led for each in followers if each.entity is not entity]
    leads = f", the media clock leader of {some(others, 'device')}," if others else ""
    what = f"{entity.address}{leads} {verb}{often}{how} ({times})" + " and is still offline" * outage.lasts
    tidy = Kind.DEPARTURE in kinds and not assessment.settled(assessment.dependants(outage))
    return _fault(event, network, what, "a talker that stays online", verb, mild=tidy)


@rule(
    WARNING,
    "Milan 2019 6.6.1",
    topics=[Culprit.GRANDMASTER],
    passes_on=RAN,
    category=NETWORK,
    symptom=True,
    blocks=Milestone.PLAYBACK,
)
def grandmaster_replaced(event: OutageFound, network: Network) -> Verdict:
    """A network keeps its grandmaster while it carries audio.

    Time may jump at each change, so that listeners mute or click. It is an info where no listener shows any harm.

    Fix: give one reliable switch the lowest priority1, and find out why the grandmaster left.
    """
    outage, (count, times) = event.outage, _occurrences(event)
    named = next((each.grandmasters for each in outage.signs if len(each.grandmasters) == 2), None)
    known = named or next((each.grandmasters for each in outage.signs if each.grandmasters), ())
    clocks = [eui64(each) for each in known]
    who = f"Grandmaster {clocks[0]}" if clocks else "The grandmaster"
    where, successor = on_network(event.assessment, outage.signs[0].port), f" by {clocks[1]}" if named else ""
    again = f", and the grandmaster changed {how_often(count)} in all" if count > 1 else ""
    what = f"{who}{where} was replaced{successor}{again} ({times})"
    found = _fault(event, network, what, "one grandmaster", " to ".join(clocks) or "GPTP_GM_CHANGED rises")
    found.severity = None if count >= _FLAPPING else found.severity
    return found


@rule(
    WARNING,
    "Milan 2019 6.8.10",
    topics=[Culprit.TALKER, Culprit.LISTENER],
    passes_on=RAN,
    category=NETWORK,
    symptom=True,
    blocks=Milestone.PLAYBACK,
)
def stream_dropout(event: OutageFound, network: Network) -> Verdict:
    """A stream that plays goes on playing until somebody unbinds or stops it.

    Listeners lost a stream or counted damage in it, and no link, bridge or clock shows why. Where several suffer at
    once, the finding names the talker that they share.

    Fix: look at the named device's link and at its switch port. A capture with a controller registered on that network
    shows the link's counters.
    """
    assessment, outage, (count, times) = event.assessment, event.outage, _occurrences(event)
    port = outage.subject if isinstance(outage.subject, Port) else outage.signs[0].port
    verb = "dropped out" if any(each.kind is Kind.DROPOUT for each in outage.signs) else "was damaged"
    if outage.culprit is Culprit.TALKER:
        stream = f"The {side(assessment, port)}stream from {event.entity.address} {verb} at several listeners at once,"
    else:
        talkers = [each.ends.talker.entity for each in outage.signs if each.ends and each.ends.talker]
        source = f" from {some(talkers, 'talker')}" if talkers else ""
        stream = f"{event.entity.address}'s {side(assessment, port)}stream{source} {verb}"
    found = _fault(event, network, f"{stream} {how_often(count)} ({times})", "no dropout", f"{verb} {how_often(count)}")
    found.explains = ()  # it only sums the symptoms up
    return found


@rule(
    WARNING,
    "Milan 2019 6.11.2",
    topics=[Culprit.CLOCK],
    passes_on=RAN,
    category=NETWORK,
    symptom=True,
    blocks=Milestone.PLAYBACK,
)
def media_clock_unlocked(event: OutageFound, network: Network) -> Verdict:
    """A clock domain stays locked to its clock source.

    A device mutes or clicks while it locks again. Where several lose the lock at once, the finding names the nearest
    clock that they all follow. One loss at start-up or at a change of clock source does not count.

    Fix: check the named device's clock source, such as a word clock cable, and the stream that carries its clock.
    """
    outage, (count, times) = event.outage, _occurrences(event)
    sufferers, own = [each.port.entity for each in outage.signs], event.entity.address
    if set(sufferers) == {event.entity}:
        what = f"{own}'s media clock lost its lock {how_often(count)} ({times})"
    else:
        sign = "lost their lock" if outage.signs[0].kind is Kind.UNLOCK else "had dropouts"
        what = f"{own}'s media clock is unsteady: {some(sufferers, 'device')} that follow it {sign} together"
        what += f" {how_often(count)} ({times})"
    found = _fault(event, network, what, "a steady lock", f"lost {how_often(count)}")
    found.severity = None if count >= _FLAPPING else found.severity
    return found
