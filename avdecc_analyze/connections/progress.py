"""What happens to a connection while it lasts: the listener's own reports, MSRP, the stream, and either end leaving."""

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections import text
from avdecc_analyze.connections.agreement_events import LatencyKnown
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.tracker import Connections, Settled
from avdecc_analyze.connections.view import ConnectionView, Machines
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import QUEUED, SECOND
from avdecc_analyze.machines.acmp.observations import SinkStateReported, StreamingSet
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT, StreamParameters
from avdecc_analyze.machines.acmp.stream_state import reports_failure
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import Reconfigured
from avdecc_analyze.machines.avtp.streams import StreamChanged
from avdecc_analyze.machines.srp.declarations import Declaration, DeclarationChanged
from avdecc_analyze.protocol.aem.commands import Counters, MaxTransitTime, StreamInfo
from avdecc_analyze.protocol.aem.counters import valid_counters
from avdecc_analyze.protocol.avb.mrp import ListenerAttribute, ListenerState, TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, ProbingStatus
from avdecc_analyze.protocol.avdecc.enums import AemCommand as Command
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

_ERRORS = ("MEDIA_UNLOCKED", "STREAM_INTERRUPTED", "SEQ_NUM_MISMATCH", "MEDIA_RESET", "TIMESTAMP_UNCERTAIN")
_ERROR_COUNTERS = (*_ERRORS, "UNSUPPORTED_FORMAT", "LATE_TIMESTAMP", "EARLY_TIMESTAMP")
_LISTENER_ATTRIBUTES: dict[int, str] = {
    ListenerState.READY: "Listener Ready",
    ListenerState.READY_FAILED: "Ready Failed",
}
_TIMES = Command.GET_STREAM_INFO, Command.SET_STREAM_INFO, Command.GET_MAX_TRANSIT_TIME, Command.SET_MAX_TRANSIT_TIME
_RECENT = 30 * SECOND
_NO_STREAM = StreamParameters(0, bytes(6), 0)


class Progress:
    def __init__(self, machines: Machines, connections: Connections) -> None:
        self._machines = machines
        self._connections = connections
        self._note = connections.note
        self._bus = bus = machines.bus
        self._away = bus.limits.per_entity(bool)  # a connection of the listener is offline
        bus.on(SinkStateReported, self._reported)
        bus.on(StreamingSet, self._started, [INPUT])
        bus.on(AemAnswer, self._counted, [Command.GET_COUNTERS])
        bus.on(AemAnswer, self._timed, _TIMES)
        bus.on(Settled, self._settled)
        bus.on(DeclarationChanged, self._declared)
        bus.on(StreamChanged, self._streamed)
        bus.on(Departing, self._left)
        bus.on(Expired, self._left)
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)
        bus.on(Reconfigured, self._reconfigured)

    # What the listener says

    def _history_of(self, report: SinkStateReported) -> ConnectionHistory | None:
        """The connection that a report is about, unless the report ends it or may be out of date."""
        history = self._connections.of_sink(report.entity, report.index)
        word = self._machines.stream_state.binding(report.entity, report.index)
        if word and word.frame is not report.frame and word.time >= report.earliest:
            return history if history and report.bound and report.source in (None, history.source) else None
        if report.bound:
            return self._connections.found(report.entity, report.index, report.source, report.frame)
        if history:
            self._connections.end(history, text.REPORTS_UNBOUND, report.frame)
        return None

    def _reported(self, report: SinkStateReported) -> None:
        if (report.source and report.source.talker_entity_id in NO_ID) or not (history := self._history_of(report)):
            return
        frame, info, stream = report.frame, report.payload, report.parameters or _NO_STREAM
        completed = report.probing_status == ProbingStatus.PROBING_COMPLETED
        if report.probing_status and not completed:
            self._probing(history, report)
        elif history.probe and (history.settled or not completed or history.probe.last_sent_at >= report.earliest):
            pass  # the talker's own answer is the better evidence
        elif stream.stream_id and (not history.settled or stream.stream_id != history.stream_id):
            history.answer = None
            history.note(text.REPORTS_STREAM, frame.number, frame.time, stream=eui64(stream.stream_id))
            self._connections.settle(history, stream, frame)
        elif not history.settled and (completed or (report.source and report.entity.profile.within(NOT_MILAN))):
            self._connections.settle(history, stream, frame)
        if report.topic == AcmpMessage.GET_RX_STATE_RESPONSE:
            history.failed = frame if report.registering_failed else None
        elif history.settled and isinstance(info, StreamInfo):
            history.info, history.failed = Fact(info, frame, self._bus.now), None
            if reports_failure(info):
                failure = text.failure(info.msrp_failure_code, info.msrp_failure_bridge_id)
                self._note(history, text.REPORTS_FAILURE, frame, failure=failure)
            self._compare_latency(history, frame)
        if report.streaming_wait is not None and self._bus.now - (history.commanded or 0) > QUEUED:
            self._connections.set_stopped(history, report.streaming_wait, frame, "by its own report")
        self._connections.review(history, frame)

    def _probing(self, history: ConnectionHistory, report: SinkStateReported) -> None:
        if history.settled and history.settled.time >= report.earliest:
            return
        history.unsettle()
        history.reported_probing = True
        if (status := report.acmp_status) and not history.probe:  # the probes themselves are not in the capture
            silent, frame = status == AcmpStatus.LISTENER_TALKER_TIMEOUT, report.frame
            history.answer, history.silence = (None, frame) if silent else (Fact(status, frame, self._bus.now), None)
            step = text.REPORTS_NO_ANSWER if silent else text.REPORTS_REFUSAL
            self._note(history, step, frame, status=name_of(AcmpStatus, status))

    def _started(self, event: StreamingSet) -> None:
        if event.started is not None and (history := self._connections.of_sink(event.entity, event.index)):
            history.commanded, command = self._bus.now, "START_STREAMING" if event.started else "STOP_STREAMING"
            self._connections.set_stopped(history, not event.started, event.frame, command)

    def _counted(self, event: AemAnswer) -> None:
        block, frame, now = event.payload, event.frame, self._bus.now
        if event.status or not isinstance(block, Counters) or block.descriptor_type != INPUT:
            return
        if not (history := self._connections.of_sink(event.entity, block.descriptor_index)):
            return
        before, counters = history.counters, valid_counters(block)
        history.counters = counters
        history.rises = {name: rise for name, rise in history.rises.items() if now - rise.time < _RECENT}
        risen = [name for name in _ERROR_COUNTERS if name in before and counters.get(name, 0) > before[name]]
        if risen and not history.stopped:
            for name in risen:
                earlier = history.rises[name].value if name in history.rises else 0
                history.rises[name] = Fact(earlier + counters[name] - before[name], frame, now)
            self._note(history, text.COUNTED, frame, counters=", ".join(risen))
        if history.settled and "MEDIA_LOCKED" in counters and "MEDIA_UNLOCKED" in counters:
            locked = counters["MEDIA_LOCKED"] == counters["MEDIA_UNLOCKED"] + 1
            was, history.locked = history.locked is not None and history.locked.value, Fact(locked, frame, now)
            history.flowed |= locked
            if locked != was:
                self._note(history, text.LOCKED if locked else text.UNLOCKED, frame)

    def _timed(self, event: AemAnswer) -> None:
        payload = event.payload
        if not event.status and isinstance(payload, StreamInfo | MaxTransitTime) and payload.descriptor_type == OUTPUT:
            for history in self._connections.of_talker(event.entity):
                if history.source and history.source.talker_unique_id == payload.descriptor_index:
                    self._compare_latency(history, event.frame)

    def _compare_latency(self, history: ConnectionHistory, frame: Frame) -> None:
        pair = history.settled and ConnectionView(self._machines, history).latency()
        if pair and history.latency != (pair[0].value, pair[1].value):
            history.latency = pair[0].value, pair[1].value
            self._bus.emit(LatencyKnown(history.listener, frame, None, history, *pair))

    # MSRP and the stream

    def _settled(self, event: Settled) -> None:
        """Say what was there before the sink came."""
        history, frame = event.history, event.frame
        if history.stream_id and event.new_stream:
            view = ConnectionView(self._machines, history)
            for declaration in (each for each in (view.attribute, view.ready) if each):
                step, values = _declaration_step(view, declaration)
                since = f", since frame {declaration.frame.number}"
                history.note(step, frame.number, frame.time, **values, since=since)
            if view.stream and view.stream.flowing:
                history.flowed = True
                history.note(text.FLOWING, frame.number, frame.time, number=view.stream.resumed.number)
        self._compare_latency(history, frame)

    def _declared(self, event: DeclarationChanged) -> None:
        declaration, talks = event.declaration, isinstance(event.declaration.value, TalkerAttribute)
        frame = declaration.ended.frame if declaration.ended else declaration.frame
        station = () if talks else self._machines.directory.at(declaration.frame.source)
        for history in self._connections.of_stream(declaration.value.stream_id):
            view = None if station and history.listener not in station else ConnectionView(self._machines, history)
            if view and view.has(declaration.frame.source) and (talks or view.speaks_for_it(declaration)):
                step, values = _declaration_step(view, declaration)
                self._note(history, step, frame, **values, since="")
                self._compare_latency(history, frame)

    def _streamed(self, event: StreamChanged) -> None:
        stream, encoding = event.stream, event.stream.encoding.text if event.stream.encoding else "unknown format"
        start = max(stream.shape, stream.resumed, key=lambda each: each.number)
        place = (start.number, start.time) if stream.flowing else (stream.last_number, stream.last_time)
        for history in self._connections.of_stream(stream.stream_id):
            if ConnectionView(self._machines, history).stream is stream:
                verb = "changes" if start is not stream.resumed else "resumes" if history.flowed else "begins"
                history.flowed |= stream.flowing
                history.note(text.AUDIO if stream.flowing else text.INTERRUPTED, *place, begins=verb, encoding=encoding)
                self._connections.review(history, start if stream.flowing else stream.recent, place)

    # Discovery

    def _left(self, event: Departing | Expired) -> None:
        entity, frame, step = event.entity, event.frame, text.EXPIRES if isinstance(event, Expired) else text.DEPARTS
        for history in self._connections.of_talker(entity):
            if self._has_left(event, view := ConnectionView(self._machines, history), view.talker_mac):
                self._note(history, step, frame, role="talker")
        for history in (each for each in self._connections.of_listener(entity) if not each.offline):
            if self._has_left(event, view := ConnectionView(self._machines, history), view.listener_mac):
                history.offline, self._away[entity] = frame, True
                self._note(history, step, frame, role="listener")

    def _has_left(self, event: Departing | Expired, view: ConnectionView, port: bytes | None) -> bool:
        """Each port of a redundant device leaves by itself. ENTITY_DEPARTING also stands for one that is not shown."""
        if not self._machines.networks.redundant(event.entity):
            return True
        if port in event.entity.advertised_macs:
            return port == event.frame.source
        return isinstance(event, Departing) or not (view.hidden or event.entity.presence is Presence.ALIVE)

    def _advertised(self, event: Advertisement) -> None:
        entity = event.entity
        for history in self._connections.of_listener(entity) if self._away.pop(entity, None) else ():
            port = ConnectionView(self._machines, history).listener_mac
            if history.offline and port != event.frame.source and port in entity.advertised_macs:
                self._away[entity] = True
            elif history.offline:
                history.offline = None
                self._connections.review(history, event.frame)

    def _reconfigured(self, event: Reconfigured) -> None:
        """A Milan entity changes its configuration only when no sink is bound."""
        for history in () if event.entity.profile.within(NOT_MILAN) else self._connections.of_listener(event.entity):
            latest = max(history.opened, history.commanded or 0, history.settled.time if history.settled else 0)
            if latest < event.since:
                self._connections.end(history, text.RECONFIGURED, event.frame)

    def _restarted(self, event: Restarted) -> None:
        entity, frame, now = event.entity, event.frame, self._bus.now
        for history in self._connections.of_talker(entity):
            self._note(history, text.RESTARTED, frame, role="talker")
        for history in self._connections.of_listener(entity):
            probed = history.probe.sent_at if history.probe else 0
            # It may be quicker to probe than to advertise.
            again = now - probed < 5 * SECOND and probed - (history.commanded or 0) > SECOND and not history.offline
            if not again and entity.profile.within(NOT_MILAN):  # only a Milan binding outlasts a power cycle
                self._connections.end(history, text.RESTARTED, frame, role="listener")
                continue
            if not again:
                history.unsettle()
                history.offline = history.probe = history.answer = history.silence = None
                history.counters, history.opened = {}, now
            self._note(history, text.RESTARTED, frame, role="listener")


def _declaration_step(
    view: ConnectionView, declaration: Declaration[TalkerAttribute] | Declaration[ListenerAttribute]
) -> tuple[text.StepText, dict[str, str]]:
    value, source, ended, failure = declaration.value, declaration.frame.source, declaration.ended, ""
    if isinstance(value, TalkerAttribute):
        end, role, name = view.talker, "talker", "Talker Failed" if value.failed else "Talker Advertise"
        steps = text.TALKER_FAILED if value.failed else text.ADVERTISE, text.TALKER_WITHDRAWN, text.TALKER_TIMED_OUT
        failure = text.failure(value.failure_code, value.failure_bridge_id)
    else:
        end, role, name = view.history.listener, "listener", _LISTENER_ATTRIBUTES.get(value.state, "Asking Failed")
        steps = text.READY if value.ready else text.ASKING_FAILED, text.LISTENER_WITHDRAWN, text.LISTENER_TIMED_OUT
    other = f"{'Station' if view.machines.directory.at(source) else 'Bridge'} {mac(source)}"
    values = {"who": f"The {role}" if end and source in end.macs else other, "attribute": name, "failure": failure}
    return steps[0 if not ended else 1 if ended.value else 2], values
