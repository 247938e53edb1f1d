"""Why a connection has no audio. Each check names only what frames show: what is not visible is never a cause."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from avdecc_analyze.connections import text
from avdecc_analyze.connections.summary import Cause, Milestone, Status
from avdecc_analyze.connections.view import ConnectionView, matches
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import PATIENCE, SECOND
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT, reports_failure
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.gptp.grandmaster import Clock
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.commands import Counters, StreamInfo
from avdecc_analyze.protocol.aem.counters import signal_presence
from avdecc_analyze.protocol.avb.avtp import encoding_of
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, StreamInfoFlags
from avdecc_analyze.protocol.display.durations import precisely
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

_ORDER = {milestone: place for place, milestone in enumerate(Milestone)}
Causes = Iterator[Cause]


def diagnose(view: ConnectionView) -> tuple[Cause, ...]:
    history = view.history
    checks: tuple[Callable[[ConnectionView], Causes], ...] = (_listener, _talker)
    if not history.refusal and not history.offline:
        checks += (_grandmasters, _formats, _stopped, *(_ONCE_SETTLED if history.settled else (_not_probing,)))
    elif history.settled and history.refusal:
        checks += (_failure,)
    causes = sorted((cause for check in checks for cause in check(view)), key=lambda each: _ORDER[each.milestone])
    if history.settled and not history.refusal and not history.offline:  # symptoms, which come after any cause
        causes += [*(() if causes else _unlocked(view)), *_counters(view)]
    return tuple(causes)


def not_visible(view: ConnectionView) -> tuple[Milestone, ...]:
    history = view.history
    if view.status is Status.BOUND:
        return Milestone.PROBE, Milestone.DECLARATION, Milestone.READY, Milestone.AUDIO
    if not history.settled or history.refusal or (history.answer and history.answer.value):
        return ()
    reported = history.info is not None and (view.registered is not None or view.failed)
    shown = {
        Milestone.DECLARATION: view.reservation.talkers or view.talker_port or reported,
        Milestone.READY: view.ready or view.port,
        Milestone.AUDIO: view.stream or history.locked,
    }
    return tuple(milestone for milestone, seen in shown.items() if not seen)


def _refusal(view: ConnectionView, status: str) -> str:
    meaning = text.REFUSALS.get(status, "").format(sink=view.history.index, source=view.source_index)
    return f"{status}: {meaning}" if meaning else status


def _absence(entity: Entity | None) -> str:
    if not entity or not entity.first_frame:
        return text.UNHEARD
    return f"It {text.GONE[entity.presence]}." if entity.presence in text.GONE else ""


def _waited(view: ConnectionView, since: int = 0) -> bool:
    """Whether the next step has had its time, since the sink settled and since that time."""
    return view.history.settled is not None and view.now - max(view.history.settled.time, since) > PATIENCE


def _listener(view: ConnectionView) -> Causes:
    history, refusal, answer = view.history, view.history.refusal, view.history.answer
    if history.offline:
        yield text.LISTENER_GONE.at(history.offline, gone=text.GONE.get(history.listener.presence, "has left"))
    elif history.unanswered and not history.bound:
        yield text.LISTENER_SILENT.at(history.unanswered, absence=_absence(history.listener))
    elif refusal and refusal.value == AcmpStatus.LISTENER_TALKER_TIMEOUT.name:
        if answer and not answer.value:
            yield text.ANSWER_IGNORED.at(answer.frame, refusal.frame)
        elif not answer and not history.silence:
            yield text.TALKER_SILENT.at(refusal.frame, absence="" if view.hidden else _absence(view.talker))
    elif refusal and not (answer and answer.value) and not history.silence:
        yield text.LISTENER_REFUSES.at(refusal.frame, refusal=_refusal(view, refusal.value))


def _talker(view: ConnectionView) -> Causes:
    history, answer, gone = view.history, view.history.answer, text.GONE.get(view.talker_presence)
    if history.silence:
        yield text.TALKER_SILENT.at(history.silence, absence="" if view.hidden else _absence(view.talker))
    elif answer and answer.value:
        yield text.TALKER_REFUSES.at(answer.frame, refusal=_refusal(view, name_of(AcmpStatus, answer.value)))
    elif gone and not history.refusal and not (view.stream and view.flowing):
        yield text.TALKER_GONE.at(milestone=Milestone.DECLARATION if history.settled else None, gone=gone)


def _not_probing(view: ConnectionView) -> Causes:
    history, listener = view.history, view.history.listener
    latest = history.probe.last_sent_at if history.probe else history.opened
    explained = history.silence or (history.answer and history.answer.value) or any(_grandmasters(view))
    if explained or view.hidden or not history.bound or not history.source or view.now - latest < 4 * PATIENCE:
        return
    if view.machines.networks.redundant(listener) is None and not history.probe:
        return  # the sink may be on a second interface
    if not view.talker or not view.talker.first_frame:
        yield text.TALKER_AWAITED.at()
    elif view.talker_presence is Presence.ALIVE and listener.profile.milan and view.has(view.talker_mac or b""):
        yield text.NOT_PROBING.at()


def _clocks(view: ConnectionView, entity: Entity, mac: bytes | None) -> list[Fact[Clock]]:
    """What an end says of its grandmaster on this port; if the port is not known, on all, or nothing."""
    networks, clocks = view.machines.networks, view.machines.gptp.clocks.get(entity, {})
    if not networks.redundant(entity):
        return list(clocks.values())
    if (interface := networks.interface_at(entity, mac) if mac else view.network) is None:
        return list(clocks.values()) if len(clocks) > 1 else []
    return [clocks[interface]] if interface in clocks else []


def _grandmasters(view: ConnectionView) -> Causes:
    if not view.talker or view.talker_presence in text.GONE:
        return
    ours, theirs = _clocks(view, view.history.listener, view.listener_mac), _clocks(view, view.talker, view.talker_mac)
    if not ours or not theirs or {fact.value for fact in ours} & {fact.value for fact in theirs}:
        return
    one, other = ours[0], theirs[0]
    name = "{} in domain {}" if one.value.domain != other.value.domain else "{}"
    first, second = (name.format(eui64(fact.value.grandmaster), fact.value.domain) for fact in (one, other))
    milestone = Milestone.PLAYBACK if view.history.settled else None
    yield text.GRANDMASTERS_DIFFER.at(one.frame, other.frame, milestone=milestone, ours=first, theirs=second)


def _failure(view: ConnectionView) -> Causes:
    history, attribute, output = view.history, view.attribute, view.talker_state(StreamInfo)
    # On an output, TALKER_FAILED speaks of the listeners.
    declared = output and output.value.flags & StreamInfoFlags.MSRP_FAILURE_VALID
    reported = history.info if view.failed else output if declared and not attribute else None
    if attribute and attribute.value.failed and view.failed:
        code, bridge, frame = attribute.value.failure_code, attribute.value.failure_bridge_id, attribute.frame
        yield text.FAILED.at(frame, failure=text.failure(code, bridge), meaning=text.FAILURES.get(code, ""))
    elif reported and reports_failure(reported.value) and (code := reported.value.msrp_failure_code):
        failure = text.failure(code, reported.value.msrp_failure_bridge_id)
        yield text.FAILED.at(reported.frame, failure=failure, meaning=text.FAILURES.get(code, ""))
    elif view.failed:
        yield text.FAILED_UNSEEN.at(history.failed, reported.frame if reported else None)


def _declaration(view: ConnectionView) -> Causes:
    attribute, settled, info = view.attribute, view.history.settled, view.history.info
    explained = view.failed or view.talker_presence in text.GONE
    if not settled or not view.history.stream_id or explained or not _waited(view):
        return
    ended = [each.ended for each in view.reservation.talkers.values() if each.ended]
    port, peer = view.talker_port, view.port and view.machines.srp.peer_of(view.port)
    if attribute and not matches(attribute.value, settled.value):
        declared = f"{mac(attribute.value.destination_address)}, VLAN {attribute.value.vlan_identifier}"
        given = f"{mac(settled.value.stream_dest_mac)}, VLAN {settled.value.stream_vlan_id}"
        yield text.PARAMETERS_DIFFER.at(attribute.frame, settled.frame, declared=declared, given=given)
    elif view.flowing:
        return
    elif not attribute and ended:
        withdrawals = [each.frame for each in ended if each.value]
        yield text.WITHDRAWN.at(*withdrawals) if withdrawals else text.TIMED_OUT.at(*(each.frame for each in ended))
    elif not attribute and port and port.whole_from < view.now:
        yield text.UNDECLARED.at(settled.frame)
    elif not attribute and peer and peer.whole_from < view.now:
        yield text.NOT_FORWARDED.at(settled.frame, mac=mac(peer.mac))
    elif info and view.registered is False and info.time - settled.time > SECOND and not view.owns_ready:
        yield text.NOT_REGISTERED.at(info.frame)


def _address(view: ConnectionView) -> Causes:
    if (settled := view.history.settled) and view.talker and view.talker.macs:
        rival = view.machines.maap.rival(settled.value.stream_dest_mac, view.talker.macs, settled.time)
        if rival and rival.source != settled.value.stream_id.to_bytes(8)[:6]:  # which may be the talker's too
            yield text.ADDRESS_CONFLICT.at(rival, mac=mac(rival.source), address=mac(settled.value.stream_dest_mac))


def _ready(view: ConnectionView) -> Causes:
    history, attribute, ready, port = view.history, view.attribute, view.ready, view.port
    usable = attribute and history.settled and matches(attribute.value, history.settled.value) and not view.failed
    if not attribute or not usable or view.locked or not _waited(view, attribute.since):
        return
    own = view.reservation.listeners.get(port.mac) if port else None
    if not _waited(view, own.ended.time if own and own.ended else ready.since if ready else 0):
        return
    if ready and not ready.value.ready:
        yield text.ASKING.at(ready.frame, who="The listener" if port else f"Bridge {mac(ready.frame.source)}")
    elif not ready and port and (history.answer or port.whole_from < view.now):
        yield text.NOT_READY.at(attribute.frame)
    vlans = view.machines.srp.vlans(port.mac) if port and not view.flowing and port.whole_from < view.now else None
    if vlans and attribute.value.vlan_identifier not in vlans:
        yield text.OTHER_VLANS.at(*(fact.frame for fact in vlans.values()), vlan=attribute.value.vlan_identifier)


def _frames(view: ConnectionView) -> Causes:
    stream, ready, port = view.stream, view.ready, view.talker_port
    if stream and not stream.flowing:
        yield replace(text.FRAMES_STOP.at(number=stream.last_number), frames=(stream.last_number,))
    elif not view.flowing and ready and ready.value.ready and _waited(view, ready.since):
        yield from [text.NOT_SENT.at(ready.frame)] if port and view.machines.streams.sends(port.mac) else ()


def _unlocked(view: ConnectionView) -> Causes:
    settled, locked = view.history.settled, view.history.locked
    if settled and locked and not locked.value and (view.history.flowed or locked.time - settled.time > PATIENCE):
        yield text.NOT_LOCKED.at(locked.frame, milestone=Milestone.PLAYBACK if view.stream else None)


def _formats(view: ConnectionView) -> Causes:
    stream, source, sink, sent = view.stream, view.talker_setting(Setting.STREAM_FORMAT), view.sink_format, None
    if stream and stream.flowing and stream.encoding:
        sent, frame, verb = stream.encoding, stream.shape, "sends"
    elif source:
        sent, frame, verb = encoding_of(source.value), source.frame, "is set to"
    if sent and sink and sent.conflicts(wanted := encoding_of(sink.value)):
        yield text.FORMATS_DIFFER.at(frame, sink.frame, sends=verb, sent=sent.text, wanted=wanted.text)
    elif rise := view.history.rises.get("UNSUPPORTED_FORMAT"):
        yield text.UNSUPPORTED.at(rise.frame)


def _stopped(view: ConnectionView) -> Causes:
    if view.history.stopped:
        yield text.SINK_STOPPED.at(view.history.stopped)


def _channels(view: ConnectionView) -> Causes:
    sink, mappings = view.sink_format, view.machines.mappings
    if not sink or formats.parse(sink.value).channels is None:  # a clock stream has no channels
        return
    listening = view.history.listener, INPUT, view.history.index, text.SINK_UNMAPPED
    for entity, type_, index, cause in (listening, (view.talker, OUTPUT, view.source_index, text.SOURCE_UNMAPPED)):
        mapped = entity and mappings.ports.get(entity) and mappings.of_stream(entity, type_, index)
        if mapped and mapped.complete and not mapped.mappings:
            yield cause.at()


def _signal(view: ConnectionView) -> Causes:
    reports = view.talker and view.talker.has_feature(MilanFeatures.TALKER_SIGNAL_PRESENCE)
    if reports and (counters := view.talker_state(Counters)) and signal_presence(counters.value) == ():
        yield text.NO_SIGNAL.at(counters.frame)


def _latency(view: ConnectionView) -> Causes:
    if (pair := view.latency()) and pair[0].value > pair[1].value:
        latency, offset = (precisely(each.value) for each in pair)
        yield text.LATENCY.at(*(each.frame for each in pair), latency=latency, offset=offset)


def _counters(view: ConnectionView) -> Causes:
    if rises := view.history.rises:
        listed = ", ".join(f"{name} by {rise.value:,}" for name, rise in rises.items())
        yield text.COUNTERS_RISING.at(*(rise.frame for rise in rises.values()), rises=listed)


_ONCE_SETTLED = _failure, _declaration, _ready, _address, _channels, _signal, _latency, _frames
