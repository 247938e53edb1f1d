"""What happens to a connection while it lasts: the listener's own reports, MSRP, the stream, and either end leaving."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import StepKind
from avdecc_analyze.connections.tracker import Connections, Settled
from avdecc_analyze.connections.view import Evidence, failure
from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.acmp.sink import Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT, reports_failure
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, MvuAnswer
from avdecc_analyze.machines.avtp.streams import Stream, StreamChanged
from avdecc_analyze.machines.srp.declarations import Declaration, DeclarationChanged
from avdecc_analyze.protocol.aem.commands import Counters, DescriptorRef, MaxTransitTime, StreamInfo
from avdecc_analyze.protocol.aem.counters import valid_counters
from avdecc_analyze.protocol.avb.mrp import ListenerState, TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, AemCommand, MvuCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, StreamInfoFlags
from avdecc_analyze.protocol.avdecc.mvu import StreamInputInfoEx
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

if TYPE_CHECKING:
    from avdecc_analyze.network import Network

_ERROR_COUNTERS = (
    "MEDIA_UNLOCKED",
    "STREAM_INTERRUPTED",
    "SEQ_NUM_MISMATCH",
    "MEDIA_RESET",
    "TIMESTAMP_UNCERTAIN",
    "UNSUPPORTED_FORMAT",
    "LATE_TIMESTAMP",
    "EARLY_TIMESTAMP",
)
_LISTENER_STEPS: dict[int, tuple[StepKind, str]] = {
    ListenerState.ASKING_FAILED: (StepKind.LISTENER_ASKING_FAILED, "Asking Failed"),
    ListenerState.READY: (StepKind.LISTENER_READY, "Listener Ready"),
    ListenerState.READY_FAILED: (StepKind.LISTENER_READY, "Ready Failed"),
}
_PROBING = ProbingStatus.PROBING_PASSIVE, ProbingStatus.PROBING_ACTIVE
_CONNECTED = int(StreamInfoFlags.CONNECTED)
_TIMES = AemCommand.SET_STREAM_INFO, AemCommand.GET_MAX_TRANSIT_TIME, AemCommand.SET_MAX_TRANSIT_TIME


class LatencyKnown(Event):
    """A connection's latency, or its talker's presentation time offset, has a new value. The entity is the listener."""

    needs = Needs.CONNECTION

    story: ConnectionHistory
    latency: Fact[int]
    offset: Fact[int]


class ConnectionNews:
    def __init__(self, network: Network, connections: Connections) -> None:
        self._network = network
        self._connections = connections
        self._bus = bus = network.bus
        bus.on(Settled, self._settled)
        bus.on(AcmpResponse, self._rx_state, [AcmpMessage.GET_RX_STATE_RESPONSE])
        bus.on(AemAnswer, self._stream_info, [AemCommand.GET_STREAM_INFO])
        bus.on(AemAnswer, self._timed, _TIMES)
        bus.on(AemAnswer, self._counted, [AemCommand.GET_COUNTERS])
        bus.on(AemAnswer, self._started, [AemCommand.START_STREAMING, AemCommand.STOP_STREAMING])
        bus.on(MvuAnswer, self._info_ex, [MvuCommand.GET_STREAM_INPUT_INFO_EX])
        bus.on(Departing, self._left)
        bus.on(Expired, self._left)
        bus.on(Restarted, self._restarted)
        self._away = bus.limits.per_entity(list[ConnectionHistory])
        bus.on(Advertisement, self._advertised)
        network.bus.on(DeclarationChanged, lambda event: self._declared(event.declaration))
        network.bus.on(StreamChanged, lambda event: self._streamed(event.stream))

    # What the listener says

    def _account(
        self, event: Event, index: int, bound: bool, source: Source | None, drawn_up: int
    ) -> ConnectionHistory | None:
        """The story that a report is about, unless the report ends it or may be older than its latest step."""
        story = self._connections.of_sink(event.entity, index)
        if story and max(story.opened, story.probe.last_sent_at if story.probe else 0) >= drawn_up:
            return story if bound and story.settled and source in (None, story.source) else None
        if bound:
            return self._connections.found(event.entity, index, source, event.frame)
        if story:
            self._connections.end(story, event.frame, "The listener reports that it has no talker")
        return None

    def _drawn_up(self, event: AcmpResponse | AemAnswer | MvuAnswer) -> int:
        """A notification can wait in a queue."""
        return event.transaction.sent_at if event.transaction else self._bus.now - SECOND

    def _rx_state(self, event: AcmpResponse) -> None:
        pdu, frame = event.pdu, event.frame
        bound = pdu.connection_count > 0
        if pdu.status or (bound and pdu.talker_entity_id in NO_ID):
            return
        story = self._account(event, pdu.listener_unique_id, bound, source_of(pdu), self._drawn_up(event))
        if story:
            story.failed = frame if pdu.flags & AcmpFlags.TALKER_FAILED else None
            if not story.probe and (pdu.stream_id or event.entity.profile.within(NOT_MILAN)):
                self._adopt(story, parameters_of(pdu), frame)
            self._reported_wait(story, bool(pdu.flags & AcmpFlags.STREAMING_WAIT), frame)

    def _stream_info(self, event: AemAnswer) -> None:
        info, frame = event.payload, event.frame
        if event.status or not isinstance(info, StreamInfo):
            return
        if info.descriptor_type != INPUT:
            self._timed(event)
            return
        bound = bool(info.flags & _CONNECTED)
        if not bound and not event.entity.profile.milan:
            return  # many IEEE listeners never set the flag
        if not (story := self._account(event, info.descriptor_index, bound, None, self._drawn_up(event))):
            return
        # The talker's own answer is the better evidence, where the capture has it.
        news = not story.probe or (not story.settled and info.probing_status == ProbingStatus.PROBING_COMPLETED)
        if info.probing_status in _PROBING:
            self._probing(story, info.probing_status, info.acmp_status, event)
        elif news and info.flags & StreamInfoFlags.STREAM_ID_VALID and info.stream_id:
            self._adopt(story, StreamParameters(info.stream_id, info.stream_dest_mac, info.stream_vlan_id), frame)
        if story.settled:
            story.info, story.failed = Fact(info, frame, self._bus.now), None
            if reports_failure(info):
                text = f"The listener reports {failure(info.msrp_failure_code, info.msrp_failure_bridge_id)}"
                self._connections.note(story, StepKind.TALKER_FAILED, frame, text)
            self._compare_latency(Evidence(self._network, story), frame)
        self._reported_wait(story, bool(info.flags & StreamInfoFlags.STREAMING_WAIT), frame)

    def _info_ex(self, event: MvuAnswer) -> None:
        info = event.payload
        if not event.status and isinstance(info, StreamInputInfoEx):
            source = Source(info.talker_entity_id, info.talker_stream_index)
            story = self._account(
                event, info.descriptor_index, bool(info.probing_status), source, self._drawn_up(event)
            )
            if story and info.probing_status in _PROBING:
                self._probing(story, info.probing_status, info.acmp_status, event)
            elif story and not story.settled:
                self._connections.settle(story, StreamParameters(0, bytes(6), 0), event.frame)

    def _probing(
        self, story: ConnectionHistory, probing_status: int, status: int | None, event: AemAnswer | MvuAnswer
    ) -> None:
        if story.settled and story.settled.time >= self._drawn_up(event):
            return
        self._connections.unsettle(story)
        if status and not story.probe:  # the probes themselves are not in the capture
            silent = status == AcmpStatus.LISTENER_TALKER_TIMEOUT
            story.answer = None if silent else Fact(status, event.frame, self._bus.now)
            story.silence = event.frame if silent else None
            kind = StepKind.PROBE_UNANSWERED if silent else StepKind.PROBE_REFUSED
            story.note(kind, event.frame.number, event.frame.time, f"It reports {name_of(AcmpStatus, status)}")
        self._connections.review(story, event.frame)

    def _adopt(self, story: ConnectionHistory, parameters: StreamParameters, frame: Frame) -> None:
        if not story.settled or (parameters.stream_id and story.stream_id != parameters.stream_id):
            if parameters.stream_id:
                text = f"The listener reports stream {eui64(parameters.stream_id)}"
                story.note(StepKind.PROBE_ACCEPTED, frame.number, frame.time, text)
            story.answer = None
            self._connections.settle(story, parameters, frame)

    def _reported_wait(self, story: ConnectionHistory, waits: bool, frame: Frame) -> None:
        if story.commanded is None or self._bus.now - story.commanded > SECOND:
            self._connections.set_stopped(story, waits, frame, "by its own report")
        self._connections.review(story, frame)

    def _started(self, event: AemAnswer) -> None:
        target = event.payload
        if event.status or not isinstance(target, DescriptorRef) or target.descriptor_type != INPUT:
            return
        if story := self._connections.of_sink(event.entity, target.descriptor_index):
            story.commanded, stops = self._bus.now, event.topic == AemCommand.STOP_STREAMING
            self._connections.set_stopped(story, stops, event.frame, "STOP_STREAMING" if stops else "START_STREAMING")

    def _counted(self, event: AemAnswer) -> None:
        block, frame, now = event.payload, event.frame, self._bus.now
        if event.status or not isinstance(block, Counters) or block.descriptor_type != INPUT:
            return
        if not (story := self._connections.of_sink(event.entity, block.descriptor_index)):
            return
        before, counters = story.counters, valid_counters(block)
        story.counters = counters
        story.rises = {name: rise for name, rise in story.rises.items() if now - rise.time < 30 * SECOND}
        risen = [name for name in _ERROR_COUNTERS if name in before and counters.get(name, 0) > before[name]]
        if risen and not story.stopped:
            for name in risen:
                earlier = story.rises[name].value if name in story.rises else 0
                story.rises[name] = Fact(earlier + counters[name] - before[name], frame, now)
            self._connections.note(story, StepKind.COUNTERS, frame, f"The listener counts {', '.join(risen)}")
        if story.settled and "MEDIA_LOCKED" in counters and "MEDIA_UNLOCKED" in counters:
            locked = counters["MEDIA_LOCKED"] == counters["MEDIA_UNLOCKED"] + 1
            was, story.locked = story.locked is not None and story.locked.value, Fact(locked, frame, now)
            story.flowed |= locked
            if locked != was:
                kind, text = (StepKind.AUDIO, "is locked to") if locked else (StepKind.INTERRUPTED, "has lost")
                self._connections.note(story, kind, frame, f"The listener's counters say that it {text} the stream")

    def _timed(self, event: AemAnswer) -> None:
        payload = event.payload
        if not event.status and isinstance(payload, StreamInfo | MaxTransitTime) and payload.descriptor_type == OUTPUT:
            for story in self._connections.of_talker(event.entity):
                if story.source and story.source.talker_unique_id == payload.descriptor_index:
                    self._compare_latency(Evidence(self._network, story), event.frame)

    def _compare_latency(self, evidence: Evidence, frame: Frame) -> None:
        story, pair = evidence.story, evidence.latency()
        if pair and story.settled and story.latency != (pair[0].value, pair[1].value):
            story.latency = pair[0].value, pair[1].value
            self._bus.emit(LatencyKnown(story.listener, frame, None, story, *pair))

    # MSRP and the stream

    def _settled(self, event: Settled) -> None:
        """Tell what was there before the sink came."""
        story, frame = event.story, event.frame
        if not story.stream_id:
            return
        evidence = Evidence(self._network, story)
        for declaration in (evidence.attribute, evidence.ready) if event.new_stream else ():
            if declaration:
                kind, text = _declaration_step(evidence, declaration)
                story.note(kind, frame.number, frame.time, f"{text}, since frame {declaration.frame.number}")
        if event.new_stream and evidence.stream and evidence.stream.flowing:
            story.flowed = True
            text = f"The stream has been flowing since frame {evidence.stream.resumed.number}"
            story.note(StepKind.AUDIO, frame.number, frame.time, text)
        self._compare_latency(evidence, frame)

    def _declared(self, declaration: Declaration[Any]) -> None:
        value, frame = declaration.value, declaration.ended.frame if declaration.ended else declaration.frame
        station = () if isinstance(value, TalkerAttribute) else self._network.directory.at(declaration.frame.source)
        for story in self._connections.of_stream(value.stream_id):
            if station and story.listener not in station:
                continue
            evidence = Evidence(self._network, story)
            if isinstance(value, TalkerAttribute) or evidence.speaks_for_it(declaration):
                kind, text = _declaration_step(evidence, declaration)
                lapsed = declaration.ended and not declaration.ended.value
                (self._connections.note_timeout if lapsed else self._connections.note)(story, kind, frame, text)
                self._compare_latency(evidence, frame)

    def _streamed(self, stream: Stream) -> None:
        for story in self._connections.of_stream(stream.stream_id):
            evidence = Evidence(self._network, story)
            if evidence.stream is not stream:
                continue
            kind, frame, time = StepKind.INTERRUPTED, stream.last_number, stream.last_time
            text = "The stream's frames stop"
            if stream.flowing:
                start = max(stream.shape, stream.resumed, key=lambda each: each.number)
                verb = "changes" if start is not stream.resumed else "resumes" if story.flowed else "begins"
                kind, frame, time, story.flowed = StepKind.AUDIO, start.number, start.time, True
                text = f"The stream {verb}: {stream.encoding.text if stream.encoding else 'unknown format'}"
            story.note(kind, frame, time, text)
            story.enter(evidence.status, frame, time)

    # Discovery

    def _left(self, event: Departing | Expired) -> None:
        entity, frame = event.entity, event.frame
        if entity.may_be_redundant and entity.presence is Presence.ALIVE:
            return
        note, what = self._connections.note, " departs"
        if isinstance(event, Expired):
            note, what = self._connections.note_timeout, "'s last advert runs out"
        for story in self._connections.of_talker(entity):
            note(story, StepKind.LEFT, frame, f"The talker{what}")
        self._away[entity] = stories = list(self._connections.of_listener(entity))
        for story in stories:
            story.offline = frame
            note(story, StepKind.LEFT, frame, f"The listener{what}")

    def _advertised(self, event: Advertisement) -> None:
        for story in self._away.pop(event.entity, ()):
            if not story.told:
                story.offline = None
                self._connections.review(story, event.frame)

    def _restarted(self, event: Restarted) -> None:
        entity, frame = event.entity, event.frame
        for story in self._connections.of_talker(entity):
            self._connections.note(story, StepKind.RESTARTED, frame, "The talker has restarted")
        for story in list(self._connections.of_listener(entity)):
            probed = story.probe.sent_at if story.probe else 0
            if self._bus.now - probed < 5 * SECOND and probed - (story.commanded or 0) > SECOND and not story.offline:
                # It was quicker to probe than to advertise.
                self._connections.note(story, StepKind.RESTARTED, frame, "The listener has restarted")
            elif not entity.profile.within(NOT_MILAN):  # a Milan binding outlasts a power cycle
                self._connections.unsettle(story)
                story.offline = story.probe = story.answer = story.silence = None
                story.counters, story.opened = {}, self._bus.now
                self._connections.note(story, StepKind.RESTARTED, frame, "The listener has restarted")
            else:
                self._connections.end(story, frame, "The listener has restarted", StepKind.RESTARTED)


def _declaration_step(evidence: Evidence, declaration: Declaration[Any]) -> tuple[StepKind, str]:
    value, source, ended = declaration.value, declaration.frame.source, declaration.ended
    if isinstance(value, TalkerAttribute):
        own, role, gone = evidence.talker and source in evidence.talker.macs, "talker", StepKind.TALKER_WITHDRAWN
        kind, name = StepKind.TALKER_ADVERTISE, "Talker Advertise"
        if value.failed:
            kind, name = StepKind.TALKER_FAILED, "Talker Failed"
            name += "" if ended else f": {failure(value.failure_code or 0, value.failure_bridge_id or 0)}"
    else:
        own, role, gone = source in evidence.story.listener.macs, "listener", StepKind.LISTENER_WITHDRAWN
        kind, name = _LISTENER_STEPS[value.state]
    who = f"The {role}" if own else f"{'Station' if evidence.network.directory.at(source) else 'Bridge'} {mac(source)}"
    if ended:
        return gone, f"{who} {'withdraws' if ended.value else 'no longer declares'} {name}"
    return kind, f"{who} declares {name}"
