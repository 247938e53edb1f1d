"""Why a connection has no audio. Each check names only what frames show: what is not visible is never a cause."""

from collections.abc import Callable, Iterator

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Cause, Milestone, Reason
from avdecc_analyze.connections.view import Evidence, failure, matches, registers
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND, duration
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT, reports_failure
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.commands import Counters, StreamInfo
from avdecc_analyze.protocol.aem.counters import signal_presence
from avdecc_analyze.protocol.avb.avtp import encoding_of
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, MsrpFailureCode
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, StreamInfoFlags
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

PATIENCE = 3 * SECOND  # for a step that takes well under a second
_RECENT = 30 * SECOND
_GONE = {Presence.DEPARTED: "has departed", Presence.EXPIRED: "has stopped advertising"}
_ORDER = {milestone: place for place, milestone in enumerate(Milestone)}
_REFUSALS = {
    "LISTENER_UNKNOWN_ID": "it has no sink {sink}",
    "TALKER_UNKNOWN_ID": "it has no source {source}",
    "TALKER_NO_STREAM_INDEX": "it has no stream to spare",
    "TALKER_DEST_MAC_FAIL": "it has no multicast address for the stream, so MAAP has not finished or is in conflict",
    "TALKER_NO_BANDWIDTH": "it could not reserve the bandwidth",
    "TALKER_EXCLUSIVE": "it takes one listener only, and has one",
    "LISTENER_EXCLUSIVE": "the sink is connected to another source",
    "CONTROLLER_NOT_AUTHORIZED": "another controller has locked or acquired it",
    "ENTITY_LOCKED": "another controller has locked it",
    "NO_SUCH_DESCRIPTOR": "it has no sink {sink}",
    "INCOMPATIBLE_REQUEST": "the request came on the wrong network port, or for another traffic class",
}
_REMEDIES: dict[int, str] = {
    MsrpFailureCode.INSUFFICIENT_BANDWIDTH: "A link on the path is full.",
    MsrpFailureCode.INSUFFICIENT_TRAFFIC_CLASS_BANDWIDTH: "A link on the path has no room left for this class.",
    MsrpFailureCode.INSUFFICIENT_BRIDGE_RESOURCES: "The bridge cannot hold more streams.",
    MsrpFailureCode.EGRESS_PORT_NOT_AVB_CAPABLE: "A port on the path has AVB off, or no gPTP peer.",
    MsrpFailureCode.STREAM_ID_IN_USE: "Another talker uses the same stream ID.",
    MsrpFailureCode.STREAM_DESTINATION_ADDRESS_IN_USE: "Another stream uses the same address.",
    MsrpFailureCode.SR_CLASS_PRIORITY_MISMATCH: "The two ends of a link give the class different priorities.",
}

Causes = Iterator[Cause]


def diagnose(evidence: Evidence) -> tuple[Cause, ...]:
    story = evidence.story
    checks: tuple[Callable[[Evidence], Causes], ...] = (_listener, _talker)
    if not story.refusal and not story.offline:
        checks += (_grandmasters, _formats, _stopped)
        checks += _ONCE_SETTLED if story.settled else (_not_probing,)
    elif story.settled and story.refusal:
        checks += (_failure,)
    causes = sorted((cause for check in checks for cause in check(evidence)), key=lambda c: _ORDER[c.milestone])
    if story.settled and not story.refusal and not story.offline:  # symptoms, which any cause outranks
        causes += [*(() if causes else _unlocked(evidence)), *_counters(evidence)]
    return tuple(causes)


def not_visible(evidence: Evidence) -> tuple[Milestone, ...]:
    story = evidence.story
    if not story.settled or story.refusal or (story.answer and story.answer.value):
        return ()
    told = story.info is not None and (registers(story.info.value) is not None or evidence.failed)
    shown = {
        Milestone.DECLARATION: evidence.reservation.talkers or evidence.talker_port or told,
        Milestone.READY: evidence.ready or evidence.port,
        Milestone.AUDIO: evidence.stream or story.locked,
    }
    return tuple(milestone for milestone, seen in shown.items() if not seen)


def _cause(reason: Reason, milestone: Milestone, text: str, *frames: Frame | None) -> Cause:
    return Cause(reason, milestone, text, tuple(sorted({frame.number for frame in frames if frame})))


def _refusal(evidence: Evidence, status: str) -> str:
    story = evidence.story
    meaning = _REFUSALS.get(status, "").format(sink=story.index, source=story.source and story.source.talker_unique_id)
    return f"{status}: {meaning}." if meaning else f"{status}."


def _absence(entity: Entity | None) -> str:
    if not entity or not entity.first_frame:
        return " Nothing from it is in the capture: it is off, on another network, or the ID is wrong."
    return f" It {_GONE[entity.presence]}." if entity.presence in _GONE else ""


def _waited(evidence: Evidence, since: int = 0) -> bool:
    """Whether the next step has had its time, since the sink settled and since that time."""
    settled = evidence.story.settled
    return settled is not None and evidence.network.now - max(settled.time, since) > PATIENCE


def _listener(evidence: Evidence) -> Causes:
    story = evidence.story
    refusal, answer = story.refusal, story.answer
    if story.offline:
        text = f"The listener {_GONE.get(story.listener.presence, 'has left')}."
        yield _cause(Reason.LISTENER_GONE, Milestone.BIND, text, story.offline)
    elif story.unanswered and not story.bound:
        text = f"The listener does not answer the controller.{_absence(story.listener)}"
        yield _cause(Reason.LISTENER_SILENT, Milestone.BIND, text, story.unanswered)
    elif refusal and refusal.value == AcmpStatus.LISTENER_TALKER_TIMEOUT.name:
        if answer and not answer.value:
            text = "The talker accepted, but the listener timed out as if it had not heard the answer."
            yield _cause(Reason.ANSWER_IGNORED, Milestone.PROBE, text, answer.frame, refusal.frame)
        elif not answer and not story.silence:
            text = f"The talker does not answer the listener.{_absence(evidence.talker)}"
            yield _cause(Reason.TALKER_SILENT, Milestone.PROBE, text, refusal.frame)
    elif refusal and not (answer and answer.value) and not story.silence:
        text = f"The listener refuses with {_refusal(evidence, refusal.value)}"
        yield _cause(Reason.LISTENER_REFUSES, Milestone.BIND, text, refusal.frame)


def _talker(evidence: Evidence) -> Causes:
    story, talker = evidence.story, evidence.talker
    if story.silence:
        text = f"The talker does not answer the listener.{_absence(talker)}"
        yield _cause(Reason.TALKER_SILENT, Milestone.PROBE, text, story.silence)
    elif story.answer and story.answer.value:
        text = f"The talker refuses with {_refusal(evidence, name_of(AcmpStatus, story.answer.value))}"
        yield _cause(Reason.TALKER_REFUSES, Milestone.PROBE, text, story.answer.frame)
    elif talker and talker.presence in _GONE and not story.refusal and not (evidence.stream and evidence.flowing):
        milestone = Milestone.DECLARATION if story.settled else Milestone.PROBE
        yield _cause(Reason.TALKER_GONE, milestone, f"The talker {_GONE[talker.presence]}.")


def _not_probing(evidence: Evidence) -> Causes:
    story, talker = evidence.story, evidence.talker
    latest = story.probe.last_sent_at if story.probe else story.opened
    explained = story.silence or (story.answer and story.answer.value) or any(_grandmasters(evidence))
    if explained or not story.bound or not story.source or evidence.network.now - latest < 4 * PATIENCE:
        return
    if not talker or not talker.first_frame:
        yield _cause(Reason.TALKER_SILENT, Milestone.PROBE, f"The listener waits for its talker.{_absence(talker)}")
    elif talker.presence is Presence.ALIVE and story.listener.profile.milan and not story.listener.may_be_redundant:
        text = "The talker advertises, but the listener does not probe it."
        yield _cause(Reason.LISTENER_NOT_PROBING, Milestone.PROBE, text)


def _grandmasters(evidence: Evidence) -> Causes:
    story, talker, clocks = evidence.story, evidence.talker, evidence.network.gptp.clocks
    ours, theirs = clocks.get(story.listener), clocks.get(talker) if talker else None
    if not talker or talker.presence in _GONE or not ours or not theirs:
        return
    if {fact.value for fact in ours.values()} & {fact.value for fact in theirs.values()}:
        return
    if (story.listener.may_be_redundant or talker.may_be_redundant) and not ours.keys() & theirs.keys():
        return  # the capture shows each on a different one of its networks
    one, other = ours[min(ours)], theirs[min(theirs)]
    names = [eui64(fact.value.grandmaster) for fact in (one, other)]
    if one.value.domain != other.value.domain:
        names = [f"{name} in domain {fact.value.domain}" for name, fact in zip(names, (one, other), strict=True)]
    text = f"The listener follows grandmaster {names[0]} and the talker {names[1]}, so they share no time."
    milestone = Milestone.PLAYBACK if story.settled else Milestone.PROBE
    yield _cause(Reason.GRANDMASTERS_DIFFER, milestone, text, one.frame, other.frame)


def _failure(evidence: Evidence) -> Causes:
    story, attribute, talker, source = evidence.story, evidence.attribute, evidence.talker, evidence.story.source
    model = evidence.network.models.of.get(talker) if talker else None
    output = model.state(StreamInfo, OUTPUT, source.talker_unique_id) if model and source else None
    # On an output, TALKER_FAILED speaks of the listeners.
    declared = output and output.time >= story.opened and output.value.flags & StreamInfoFlags.MSRP_FAILURE_VALID
    reported = story.info if evidence.failed else output if declared and not attribute else None
    if attribute and attribute.value.failed and evidence.failed:
        code, bridge, frame = attribute.value.failure_code, attribute.value.failure_bridge_id, attribute.frame
    elif reported and reports_failure(reported.value) and reported.value.msrp_failure_code:
        code, bridge, frame = reported.value.msrp_failure_code, reported.value.msrp_failure_bridge_id, reported.frame
    else:
        if evidence.failed:
            text = "The listener reports that the reservation failed; the reason is not visible from here."
            yield _cause(
                Reason.RESERVATION_FAILED,
                Milestone.DECLARATION,
                text,
                story.failed,
                reported.frame if reported else None,
            )
        return
    text = f"The reservation failed: {failure(code or 0, bridge or 0)}. {_REMEDIES.get(code or 0, '')}"
    yield _cause(Reason.RESERVATION_FAILED, Milestone.DECLARATION, text.rstrip(), frame)


def _declaration(evidence: Evidence) -> Causes:
    story, attribute, talker = evidence.story, evidence.attribute, evidence.talker
    settled, info, now = story.settled, story.info, evidence.network.now
    if not settled or not story.stream_id or evidence.failed or (talker and talker.presence in _GONE):
        return
    if attribute and not matches(attribute.value, settled.value) and _waited(evidence):
        text = (
            f"MSRP declares the stream to {mac(attribute.value.destination_address)}, VLAN "
            f"{attribute.value.vlan_identifier}, but the listener was told {mac(settled.value.stream_dest_mac)}, "
            f"VLAN {settled.value.stream_vlan_id}."
        )
        yield _cause(Reason.PARAMETERS_DIFFER, Milestone.DECLARATION, text, attribute.frame, settled.frame)
        return
    if evidence.flowing or not _waited(evidence):
        return
    ended = [each.ended for each in evidence.reservation.talkers.values() if each.ended]
    port = evidence.talker_port
    peer = evidence.port and evidence.network.srp.peer_of(evidence.port)
    if not attribute and ended:
        text = "The talker's MSRP declaration has been withdrawn."
        yield _cause(Reason.NOT_DECLARED, Milestone.DECLARATION, text, *(each.frame for each in ended))
    elif not attribute and port and port.whole_from < now:
        text = "The talker sends MSRP, but does not declare this stream."
        yield _cause(Reason.NOT_DECLARED, Milestone.DECLARATION, text, settled.frame)
    elif not attribute and peer and peer.whole_from < now:
        text = f"No declaration of the stream reaches the listener from its neighbour {mac(peer.mac)}."
        yield _cause(Reason.NOT_DECLARED, Milestone.DECLARATION, text, settled.frame)
    elif info and registers(info.value) is False and info.time - settled.time > SECOND and not evidence.owns_ready:
        text = "The listener reports that the talker's MSRP declaration does not reach it."
        yield _cause(Reason.NOT_DECLARED, Milestone.DECLARATION, text, info.frame)


def _address(evidence: Evidence) -> Causes:
    settled, talker = evidence.story.settled, evidence.talker
    address = settled.value.stream_dest_mac if settled else b""
    if (
        settled
        and talker
        and talker.macs
        and (rival := evidence.network.maap.rival(address, talker.macs, settled.time))
    ):
        stream_owner = settled.value.stream_id.to_bytes(8)[:6]  # a device's MAAP may come from another of its addresses
        if rival.source != stream_owner:
            text = f"{mac(rival.source)} claims the stream's address {mac(address)} in MAAP."
            yield _cause(Reason.ADDRESS_CONFLICT, Milestone.AUDIO, text, rival)


def _ready(evidence: Evidence) -> Causes:
    story, attribute, ready, port = evidence.story, evidence.attribute, evidence.ready, evidence.port
    usable = attribute and story.settled and matches(attribute.value, story.settled.value) and not evidence.failed
    if not attribute or not usable or (story.locked and story.locked.value) or not _waited(evidence, attribute.since):
        return
    own = evidence.reservation.listeners.get(port.mac) if port else None
    if not _waited(evidence, own.ended.time if own and own.ended else ready.since if ready else 0):
        return
    vlan_id, priority = attribute.value.vlan_identifier, attribute.value.priority
    if ready and not ready.value.ready:
        who = "The listener" if port else f"Bridge {mac(ready.frame.source)}"
        text = f"{who} declares Asking Failed, so the talker does not send."
        yield _cause(Reason.NOT_READY, Milestone.READY, text, ready.frame)
    elif not ready and port and (story.answer or port.whole_from < evidence.network.now):
        text = "The stream is declared, but the listener does not declare Listener Ready, so nothing is sent to it."
        yield _cause(Reason.NOT_READY, Milestone.READY, text, attribute.frame)
    if port and not evidence.flowing:
        domains, vlans = port.domains.values(), evidence.network.srp.vlans(port.mac)
        if domains and all(fact.value.sr_class_priority != priority for fact in domains):
            text = f"The stream has priority {priority}, which none of the listener's SR classes has."
            yield _cause(Reason.PARAMETERS_DIFFER, Milestone.READY, text, attribute.frame, *(d.frame for d in domains))
        if vlans and vlan_id not in vlans and port.whole_from < evidence.network.now:
            text = f"The listener joins other VLANs in MVRP, but not the stream's VLAN {vlan_id}."
            yield _cause(Reason.VLAN_NOT_JOINED, Milestone.READY, text, *(fact.frame for fact in vlans.values()))


def _frames(evidence: Evidence) -> Causes:
    stream, ready = evidence.stream, evidence.ready
    if stream and not stream.flowing:
        text = f"The stream's frames stop at frame {stream.last_number}."
        yield Cause(Reason.NO_FRAMES, Milestone.AUDIO, text, (stream.last_number,))
    elif not evidence.flowing and ready and ready.value.ready and evidence.talker and _waited(evidence, ready.since):
        port = evidence.talker_port
        if port and evidence.network.streams.sends(port.mac):
            text = "The talker does not send this stream, though the capture shows its others."
            yield _cause(Reason.NO_FRAMES, Milestone.AUDIO, text, ready.frame)
    if stream and stream.flowing and (damage := stream.damage) and evidence.network.now - damage.time < _RECENT:
        text = "The talker marks its timestamps as uncertain: its gPTP time is not steady."
        if damage.value.sequence_gaps:
            text = f"Frames are lost, on the way or by the capture; gaps in sequence_num: {stream.sequence_gaps:,}."
        yield _cause(Reason.STREAM_DAMAGED, Milestone.PLAYBACK, text, damage.frame)


def _unlocked(evidence: Evidence) -> Causes:
    settled, locked = evidence.story.settled, evidence.story.locked
    if settled and locked and not locked.value and (evidence.story.flowed or locked.time - settled.time > PATIENCE):
        text = "The listener's counters say that it is not locked to the stream."
        yield _cause(Reason.NOT_LOCKED, Milestone.PLAYBACK if evidence.stream else Milestone.AUDIO, text, locked.frame)


def _sink_format(evidence: Evidence) -> tuple[int, Frame] | None:
    model = evidence.network.models.of.get(evidence.story.listener)
    fact = model.setting(Setting.STREAM_FORMAT, INPUT, evidence.story.index) if model else None
    return (fact.value, fact.frame) if fact and isinstance(fact.value, int) and fact.value else None


def _formats(evidence: Evidence) -> Causes:
    if cause := _stated_formats(evidence):
        yield cause
    elif rise := evidence.story.rises.get("UNSUPPORTED_FORMAT"):
        text = "The listener's counters say that the stream arrives in another format than the sink is set to."
        yield _cause(Reason.FORMATS_DIFFER, Milestone.PLAYBACK, text, rise.frame)


def _stated_formats(evidence: Evidence) -> Cause | None:
    stream, stated = evidence.stream, evidence.talker_setting(Setting.STREAM_FORMAT)
    if stream and stream.flowing and stream.encoding:
        sent, frame, verb = stream.encoding, stream.shape, "sends"
    elif stated and stated.value:
        sent, frame, verb = encoding_of(stated.value), stated.frame, "is set to"
    else:
        return None
    if (sink := _sink_format(evidence)) and sent.conflicts(wanted := encoding_of(sink[0])):
        text = f"The formats differ: the talker {verb} {sent.text}; the sink is set to {wanted.text}."
        return _cause(Reason.FORMATS_DIFFER, Milestone.PLAYBACK, text, frame, sink[1])
    return None


def _stopped(evidence: Evidence) -> Causes:
    if frame := evidence.story.stopped:
        text = "The sink is stopped, and discards the stream until it gets START_STREAMING."
        yield _cause(Reason.SINK_STOPPED, Milestone.PLAYBACK, text, frame)


def _channels(evidence: Evidence) -> Causes:
    story, talker, network = evidence.story, evidence.talker, evidence.network
    known = _sink_format(evidence)
    if not known or formats.parse(known[0]).channels is None:  # a clock stream has no channels
        return
    ends = [(story.listener, INPUT, story.index, "The listener maps no channel of this stream to an output.")]
    if talker and story.source:
        ends.append((talker, OUTPUT, story.source.talker_unique_id, "The talker maps no channel into this stream."))
    for entity, type_, index, text in ends:
        mapped = network.mappings.of_stream(entity, type_, index)
        if mapped.complete and not mapped.mappings and network.mappings.ports.get(entity):
            yield _cause(Reason.NO_MAPPING, Milestone.PLAYBACK, text)


def _signal(evidence: Evidence) -> Causes:
    story, talker = evidence.story, evidence.talker
    if talker and story.source and talker.has_feature(MilanFeatures.TALKER_SIGNAL_PRESENCE):
        model = evidence.network.models.of.get(talker)
        counters = model.state(Counters, OUTPUT, story.source.talker_unique_id) if model else None
        if counters and counters.time >= story.opened and signal_presence(counters.value) == ():
            text = "The talker reports no signal on any channel: the stream carries silence."
            yield _cause(Reason.NO_SIGNAL, Milestone.PLAYBACK, text, counters.frame)


def precisely(nanoseconds: int) -> str:
    """Write a latency, where a microsecond may matter."""
    return f"{nanoseconds / MILLISECOND:.6g} ms" if nanoseconds < SECOND else duration(nanoseconds)


def _latency(evidence: Evidence) -> Causes:
    if (pair := evidence.latency()) and pair[0].value > pair[1].value:
        text = (
            f"The path may take {precisely(pair[0].value)}, more than the talker's presentation time offset of "
            f"{precisely(pair[1].value)}, so samples can arrive too late to be played."
        )
        yield _cause(Reason.LATENCY, Milestone.PLAYBACK, text, pair[0].frame, pair[1].frame)


def _counters(evidence: Evidence) -> Causes:
    if rises := evidence.story.rises:
        text = (
            f"The listener's error counters are rising: {', '.join(f'{n} by {r.value:,}' for n, r in rises.items())}."
        )
        yield _cause(Reason.COUNTERS_RISING, Milestone.PLAYBACK, text, *(rise.frame for rise in rises.values()))


_ONCE_SETTLED = _failure, _declaration, _ready, _address, _channels, _signal, _latency, _frames
