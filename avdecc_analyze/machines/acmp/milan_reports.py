"""What a Milan sink says of itself, compared with the state that it should be in."""

from avdecc_analyze.engine.bus import Bus, Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import QUEUED, ROUND_TRIP
from avdecc_analyze.machines.acmp.milan_sink import SinkEvent, Sinks
from avdecc_analyze.machines.acmp.milan_table import BOUND, PROBING, PROBING_ACTIVELY, SETTLED, Input, State
from avdecc_analyze.machines.acmp.observations import SinkStateReported, StreamingSet, registers
from avdecc_analyze.machines.acmp.sink import INPUT, Sink, SinkStep, StreamParameters, UnseenChange
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, ProbingStatus

_STATES: dict[int | None, tuple[State, ...]] = {
    ProbingStatus.PROBING_PASSIVE: (State.PRB_W_AVAIL,),
    ProbingStatus.PROBING_ACTIVE: PROBING_ACTIVELY,
    ProbingStatus.PROBING_COMPLETED: SETTLED,
}


class ReportCompared(SinkEvent):
    """A sink reported its state, less whatever was changing at the time."""

    report: SinkStateReported
    states: tuple[State, ...]  # in which a sink gives this report


class Started(SinkEvent):
    """START_STREAMING or STOP_STREAMING changed a bound sink."""

    needs = Needs.CHANGES

    asked_at: int
    cause: int


class SinkReports:
    """Narrows each sink's states by its reports, or resynchronises to them."""

    def __init__(self, bus: Bus, sinks: Sinks) -> None:
        self._bus = bus
        self._sinks = sinks
        bus.on(SinkStateReported, self._reported)
        bus.on(StreamingSet, self._started, [INPUT])

    def _reported(self, report: SinkStateReported) -> None:
        sink, frame, now = self._sinks.get(report.entity, report.index), report.frame, self._bus.now
        asked, earliest = report.transaction is not None, report.earliest
        if not asked:
            sink.notified(report.bound, now)
        if sink.commands:
            return
        if max(sink.changed_at, sink.started_at) >= earliest - ROUND_TRIP:  # it may be older than that change
            crossed = asked and (not sink.confirmed or sink.confirmed.time > earliest)
            if crossed or earliest <= max(sink.rebound_at, sink.found_bound_at):
                if not asked and sink.bound is (not report.bound):  # or it tells of a newer change, out of sight
                    self._sinks.lose_track(sink)
                return
            head = report.entity, frame, report.topic, report.index, report.transaction, report.earliest
            report = SinkStateReported(*head, report.message, report.bound, report.source)  # the binding is older
        states, before, was_bound = _states(report), set(sink.states), sink.bound
        moved = sink.source is not None and report.source not in (None, sink.source)
        flipped = was_bound is (not report.bound)
        if moved or before.isdisjoint(states):
            sink.unseen_change = UnseenChange(now + 2 * QUEUED, report.bound if flipped else None)
        self._bus.emit(ReportCompared(sink.entity, frame, None, sink, report, states))
        if report.topic == AcmpMessage.GET_RX_STATE_RESPONSE:
            sink.take(Input.RCV_GET_RX_STATE, now)
        if moved or not sink.narrow(states):
            sink.controller_entity_id = None
            self._sinks.lose_track(sink, states)
        if report.source:
            self._sinks.set_source(sink, report.source)
        if report.streaming_wait is not None:
            sink.streaming_wait = Fact(report.streaming_wait, frame, now)
        if report.parameters:
            _take_parameters(sink, Fact(report.parameters, frame, now), states[0] in SETTLED)
        if before != sink.states.keys() or not sink.steps:
            sink.note(SinkStep.REPORTED, frame, now)
            self._sinks.watch(sink)
        sink.maybe_bound_at = now if report.bound and not was_bound else sink.maybe_bound_at
        sink.confirm(report.bound, frame, now, flipped)

    def _started(self, event: StreamingSet) -> None:
        sink, command, now = self._sinks.get(event.entity, event.index), event.transaction, self._bus.now
        waited, sink.started_at = sink.waited, now
        if event.started is None:
            sink.waited, sink.streaming_wait = sink.streaming_wait, None
            return
        if sink.bound and command and waited and waited.value == event.started:
            controller = command.pdu.controller_entity_id
            self._bus.emit(Started(event.entity, event.frame, None, sink, event.earliest, controller))
        sink.waited, sink.streaming_wait = None, Fact(not event.started, event.frame, now) if sink.bound else None


def _states(report: SinkStateReported) -> tuple[State, ...]:
    states = _STATES.get(report.probing_status, BOUND) if report.bound else (State.UNBOUND,)
    if states is SETTLED and isinstance(report.payload, StreamInfo):
        return (State.SETTLED_RSV_OK,) if registers(report.payload) else (State.SETTLED_NO_RSV,)
    return states


def _take_parameters(sink: Sink, reported: Fact[StreamParameters], settled: bool) -> None:
    if settled:
        sink.parameters = reported
    elif sink.parameters and sink.parameters.value != reported.value and sink.narrow(PROBING):
        # These fields are undefined while it probes, so they are wrong only if no probe follows.
        sink.other_parameters = sink.other_parameters or reported
