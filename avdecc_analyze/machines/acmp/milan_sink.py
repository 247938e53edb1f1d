"""Replays Milan's sink machine for every listener. What it finds counts only once the listener claims Milan."""

from collections.abc import Collection

from avdecc_analyze.engine.bus import Bus, Event, Forgotten, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN, MILAN_1_0, MILAN_1_2
from avdecc_analyze.engine.tolerances import QUEUED, SECOND, SLACK
from avdecc_analyze.machines.acmp.milan_table import ALL, AWAITING, BOUND, SETTLED, TIMERS, Guard, Input, State, Talker
from avdecc_analyze.machines.acmp.observations import ACMP, BindAnswered, BindRequested, ProbeAnswered, ProbeSent
from avdecc_analyze.machines.acmp.sink import (
    LONG_AGO,
    LaterEvidence,
    Sink,
    SinkStep,
    Source,
    UnseenChange,
    parameters_of,
    source_of,
)
from avdecc_analyze.machines.acmp.visibility import SinkVisibility
from avdecc_analyze.machines.adp.discovery import Advertisement, Restarted
from avdecc_analyze.machines.aem.model import Reconfigured
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage

MAX_SINKS = 4096  # of one entity
_COMMAND_LIFE = 5 * SECOND  # after this, an unanswered bind or unbind has had whatever effect it will have
_NO_RESPONSE, _ = TIMERS[State.PRB_W_RESP]
_NO_ATTRIBUTE = TIMERS[State.SETTLED_NO_RSV][1] + TIMERS[State.PRB_W_DELAY][1] + 4 * SLACK


class SinkEvent(Event):
    """Something has happened to a sink, which is still as it was before."""

    needs = Needs.CONNECTION

    sink: Sink


class Bound(SinkEvent):
    """A sink was bound to a source, or unbound (None)."""

    source: Source | None
    was_bound: bool | None
    asked_at: int
    cause: int | None  # the controller, if it asked by MVU


class Probed(SinkEvent):
    pdu: Acmpdu
    allowed: bool  # some state that the sink may be in sends a probe now


class ProbeOverdue(SinkEvent):
    """A timer should have made the sink probe. The frame is the last that moved it."""

    awaits = True


class StaysSettled(SinkEvent):
    """TMR_NO_TK would have made the sink probe by now, had no talker attribute come. The frame settled it."""

    needs = Needs.STREAMS
    awaits = True

    answer: Fact[Acmpdu]


class AnswerIgnored(Event):
    """A listener acts as if its talker had not answered."""

    needs = Needs.CONNECTION

    index: int
    answer: Fact[Acmpdu]
    editions: int  # whose machine says so
    gives_up: bool = False  # with LISTENER_TALKER_TIMEOUT; otherwise it asks again


class Sinks:
    """All sinks, with their binds and probes. For ADP see `talker_discovery`; for what they say, `milan_reports`."""

    def __init__(self, bus: Bus, directory: Directory, visibility: SinkVisibility) -> None:
        self._bus = bus
        self._directory = directory
        self.visibility = visibility
        self._by_talker: dict[int, dict[Sink, None]] = {}  # a dict keeps the order
        self.of = bus.limits.per_entity(dict[int, Sink], len)
        bus.on(BindRequested, self._asked)
        bus.on(BindAnswered, self._answered)
        bus.on(ProbeSent, self._probed, [AcmpMessage.CONNECT_TX_COMMAND])
        bus.on(ProbeAnswered, self._probe_answered, [AcmpMessage.CONNECT_TX_RESPONSE])
        self._notified = bus.limits.per_entity(bool)  # at its last advertisement, a change would have been notified
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)
        bus.on(Reconfigured, self._reset)
        bus.on(Forgotten, self._reset)

    def get(self, entity: Entity, index: int) -> Sink:
        """A sink as it is now."""
        sinks, now = self.of[entity], self._bus.now
        sink = sinks.get(index)
        if sink is None:
            sink = Sink(entity, index, now)
            if self._bus.limits.has_share(sinks, MAX_SINKS, "sinks of one entity"):
                sinks[index] = sink
            return sink
        if sink.commands and now - sink.commands[-1].last_sent_at > _COMMAND_LIFE:
            self.lose_track(sink)
        if sink.bound and not self.visibility.shows(entity, index, sink.sent):
            self.lose_track(sink, BOUND)  # its probes are on a network that the capture does not show
        elif State.UNBOUND not in sink.states or len(sink.states) > 1:
            sink.elapse(now)
        return sink

    def registering(self, entity: Entity, stream_id: int) -> None:
        """Take MSRP's word that a listener has registered a stream's talker attribute."""
        self._bus.limits.effort += 1 + len(self.of.get(entity, ())) // 10  # a glance at each
        for index, sink in self.of.get(entity, {}).items():
            if sink.parameters and sink.parameters.value.stream_id == stream_id:
                self.get(entity, index).take(Input.EVT_TK_REGISTERED, self._bus.now)

    def bound_to(self, talker: Entity) -> list[Sink]:
        """The sinks that are bound to a talker, as they are now."""
        sinks = self._by_talker.get(talker.entity_id or 0, ())
        self._bus.limits.effort += len(sinks)
        return [sink for each in list(sinks) if (sink := self.get(each.entity, each.index)).source]

    def lose_track(self, sink: Sink, states: Collection[State] = ALL) -> None:
        """Know nothing more of a sink than that it is in one of these states."""
        sink.assume(states, self._bus.now)
        self._clear(sink)
        sink.commands = []

    def set_source(self, sink: Sink, source: Source | None) -> None:
        if sink.source and (sinks := self._by_talker.get(sink.source.talker_entity_id)):
            sinks.pop(sink, None)
            if not sinks:
                del self._by_talker[sink.source.talker_entity_id]
        sink.source = source
        if source and self.of.get(sink.entity, {}).get(sink.index) is sink:  # one past the limit is not kept
            self._by_talker.setdefault(source.talker_entity_id, {})[sink] = None

    def watch(self, sink: Sink) -> None:
        """Come back when the sink must have probed."""
        sink.deadline = sink.leave_by
        if sink.deadline is not None:
            self._bus.at(sink.deadline, self._deadline_passed, sink, sink.deadline)

    def _clear(self, sink: Sink) -> None:
        sink.parameters = sink.probe = sink.other_parameters = sink.answer = sink.searching_since = None
        sink.talker, sink.talker_valid_until, sink.probe_by = Talker.UNKNOWN, 0, LONG_AGO
        if State.UNBOUND in sink.states:
            self.set_source(sink, None)
            sink.controller_entity_id = sink.streaming_wait = sink.restarted = None

    def _asked(self, event: BindRequested) -> None:
        sink = self.get(event.entity, event.index)
        sink.commands = [*(each for each in sink.commands[-3:] if each is not event.transaction), event.transaction]
        sink.maybe_bound_at = self._bus.now if event.source else sink.maybe_bound_at

    def _answered(self, event: BindAnswered) -> None:
        sink, command, source, now = self.get(event.entity, event.index), event.transaction, event.source, self._bus.now
        sink.maybe_bound_at = now if source else sink.maybe_bound_at
        if command and command.responses > 1:  # the answer to a retry, which may have been carried out
            self.lose_track(sink)
            return
        if not command and event.topic != ACMP:
            self._bind_notified(sink, event)
            return
        asked_at = command.sent_at if command else now
        others = [each for each in sink.commands if each is not command and each.sent_at >= asked_at]
        if event.refusal and len(others) < len(sink.commands) - (command in sink.commands):
            self.lose_track(sink)  # an earlier command went unanswered
        sink.commands = others
        if event.refusal:
            return
        cause = command.pdu.controller_entity_id if command and event.topic != ACMP else None
        self._bus.emit(Bound(sink.entity, event.frame, None, sink, source, sink.bound, asked_at, cause))
        sink.confirm(source is not None, event.frame, now)
        sink.rebound_at, sink.other_parameters = now, None
        if source:
            self._bind(sink, source, asked_at)
            sink.streaming_wait = Fact(event.streaming_wait, event.frame, now)
            sink.controller_entity_id = event.pdu.controller_entity_id if event.pdu and not sink.probe else None
        else:
            sink.take(Input.RCV_UNBIND_RX_CMD, now, Guard.AUTHORIZED)
            self._clear(sink)
            sink.steps = []
        sink.note(SinkStep.BOUND if source else SinkStep.UNBOUND, event.frame, now)
        self.watch(sink)

    def _bind_notified(self, sink: Sink, event: BindAnswered) -> None:
        """Milan 1.3 notifies BIND_STREAM and UNBIND_STREAM, whose commands may have been out of sight."""
        source, now = event.source, self._bus.now
        sink.notified(source is not None, now)
        if event.refusal or sink.commands:
            return
        if event.earliest > sink.rebound_at:
            contradicts = sink.bound is (source is None)
            self.lose_track(sink, BOUND if source else [State.UNBOUND])
            self.set_source(sink, source)
            sink.streaming_wait = sink.controller_entity_id = None
            sink.note(SinkStep.BOUND if source else SinkStep.UNBOUND, event.frame, now)
            sink.confirm(source is not None, event.frame, now, contradicts)
        elif sink.source != source:  # it is older than the last command, or newer
            self.lose_track(sink)

    def _bind(self, sink: Sink, source: Source, asked_at: int) -> None:
        now, profile, probe, before = self._bus.now, sink.entity.profile, sink.probe, sink.source
        self.set_source(sink, source)
        # A probe may overtake the response. It may also have been a timer's, or that of a later bind.
        probed = probe and probe.time >= asked_at and (sink.commands or source_of(probe.value) == source)
        may_stay = probed or (profile.possible & MILAN & ~MILAN_1_0 and before in (source, None) and sink.narrow(BOUND))
        if may_stay:
            sink.take(Input.RCV_BIND_RX_CMD, now, Guard.SAME_SOURCE)
        if probed or not may_stay or before != source or not profile.within(MILAN_1_2):
            sink.take(Input.RCV_BIND_RX_CMD, now, Guard.AUTHORIZED, surely=not may_stay)
            sink.changed_at, sink.probe_by = now, now + SECOND
        if probed:
            return
        talker = self._directory.get(source.talker_entity_id)
        gone = talker is not None and talker.presence in (Presence.DEPARTED, Presence.EXPIRED)
        unheard = not may_stay and not (talker and talker.first_frame)
        sink.talker, sink.refusal = Talker.NOT_DISCOVERED if gone or unheard else Talker.UNKNOWN, 0
        if not may_stay:
            sink.parameters = sink.probe = sink.talker_valid_until = sink.answer = None
            sink.steps, sink.searching_since = [], now

    def _probed(self, event: ProbeSent) -> None:
        sink, pdu, frame, now = self.get(event.entity, event.index), event.pdu, event.frame, self._bus.now
        moved = sink.source != source_of(pdu)
        overtaken = now - sink.rebound_at < SLACK and sink.confirmed and sink.confirmed.frame.source != frame.source
        other = moved or sink.controller_entity_id not in (None, pdu.controller_entity_id)
        if overtaken and other and not sink.commands:
            return  # it is of the binding before: a response on the other port got ahead of it
        repeat = sink.probe is not None and sink.probe.value == pdu and now - sink.probe.time < _NO_RESPONSE + 3 * SLACK
        second, of_bind = self._may_repeat(sink, event, repeat), now <= sink.probe_by + 2 * SLACK
        delayed = State.PRB_W_DELAY in sink.states
        sink.sent, change = frame, sink.unseen_change
        change.confirmed |= now < change.until and change.bound is not False
        if not sink.commands:
            if other and sink.bound is not None and sink.confirmed:  # a front panel, another network or MVU
                sink.found_bound_at, sink.streaming_wait = now, None
                sink.unseen_change = UnseenChange(now + 2 * QUEUED, None if sink.bound else True)
            self._bus.emit(Probed(sink.entity, frame, None, sink, pdu, of_bind or delayed or second))
            sink.confirm(True, frame, now, sink.bound is False)
        resynchronise = moved or not (of_bind or delayed or second)
        unsure = resynchronise and (sink.bound is None or not (of_bind or delayed))
        sink.assume([State.PRB_W_RESP] * second + [State.PRB_W_DELAY] * (delayed and not (repeat and second)), now)
        sink.take(Input.TMR_NO_RESP, now)
        sink.take(Input.TMR_DELAY, now)
        also = AWAITING if unsure else [State.PRB_W_RESP] * (of_bind and not (repeat and second))
        sink.assume([*sink.states, *also], now, since=now)
        if resynchronise:
            sink.talker, sink.talker_valid_until = Talker.UNKNOWN, 0
            self.set_source(sink, source_of(pdu))
        talker, redundant = event.transaction.responder, self.visibility.networks.redundant
        if sink.talker_valid_until is not None and not (redundant(talker) or redundant(sink.entity)):
            sink.talker_valid_until = talker.valid_until - SECOND
        if not (repeat or sink.commands):  # else it may name the controller of the binding before
            sink.controller_entity_id = pdu.controller_entity_id
        if sink.answer or (sink.probe and not repeat):
            sink.searching_since = None
        sink.probe, sink.probe_by, sink.changed_at, sink.maybe_bound_at = Fact(pdu, frame, now), LONG_AGO, now, now
        sink.parameters = sink.answer = sink.other_parameters = sink.restarted = None
        sink.note(SinkStep.REPEATED if repeat else SinkStep.PROBED, frame, now)
        self.watch(sink)

    def _may_repeat(self, sink: Sink, event: ProbeSent, repeat: bool) -> bool:
        """Whether TMR_NO_RESP can have sent this probe."""
        now, answer = self._bus.now, sink.answer
        if sink.probe is None:  # the first may have gone unseen, unless it is the one of a bind
            return State.PRB_W_RESP in sink.states and now - sink.rebound_at > SLACK
        if now - sink.probe.time <= _NO_RESPONSE - SLACK / 2:
            return False
        if repeat and answer and not sink.commands:  # it may have missed the response
            if now - answer.time > SLACK:
                self._bus.emit(AnswerIgnored(sink.entity, event.frame, None, sink.index, answer, MILAN))
            return True
        return State.PRB_W_RESP in sink.states

    def _probe_answered(self, event: ProbeAnswered) -> None:
        sink, pdu, now = self.get(event.entity, event.index), event.pdu, self._bus.now
        if not event.talker or sink.probe is None or _identity(sink.probe.value) != _identity(pdu):
            if sink.bound:  # the answer to a probe that the capture lacks, or to none
                self.lose_track(sink, BOUND)
            return
        if sink.states.keys().isdisjoint(AWAITING):
            return
        if event.talker.presence is Presence.UNKNOWN:  # it is there, so the capture may lack its advertisements
            sink.talker = Talker.UNKNOWN
        sink.take(Input.RCV_PROBE_TX_RESP, now, Guard.FAILURE if pdu.status else Guard.SUCCESS)
        sink.answer, sink.refusal = Fact(pdu, event.frame, now), pdu.status
        sink.parameters = None if pdu.status else Fact(parameters_of(pdu), event.frame, now)
        sink.note(SinkStep.REFUSED if pdu.status else SinkStep.ACCEPTED, event.frame, now)
        self.watch(sink)
        if sink.parameters:
            self._bus.at(now + _NO_ATTRIBUTE, self._stayed, sink, sink.answer)

    def _stayed(self, sink: Sink, answer: Fact[Acmpdu]) -> None:
        if sink.answer is answer and not sink.commands:
            self._bus.emit(StaysSettled(sink.entity, answer.frame, None, sink, answer))

    def _advertised(self, event: Advertisement) -> None:
        if event.entity in self.of:
            self._notified[event.entity] = self.visibility.notifies(event.entity, self._bus.now)

    def _restarted(self, event: Restarted) -> None:
        for index in self.of[event.entity]:
            sink, now = self.get(event.entity, index), self._bus.now
            # A binding outlasts a power cycle. The sink may have probed again before this advertisement.
            bound, started = sink.bound, sink.probe is not None and sink.probe.time > event.before.time
            self.lose_track(sink, BOUND if bound else ALL)
            sink.restarted, sink.later = event.frame if bound else None, LaterEvidence()
            sink.surely_saved = self._notified[event.entity]
            if bound and event.power_cycled and not started:
                sink.assume([State.PRB_W_AVAIL, State.PRB_W_DELAY], now, since=now)
                sink.changed_at = now
                sink.note(SinkStep.RESTARTED, event.frame, now)

    def _deadline_passed(self, sink: Sink, deadline: int) -> None:
        if sink.deadline != deadline or self.of.get(sink.entity, {}).get(sink.index) is not sink:
            return
        leave_by = self.get(sink.entity, sink.index).leave_by
        if leave_by is None or sink.commands:
            return
        if leave_by > self._bus.now:
            self.watch(sink)
            return
        self._bus.emit(ProbeOverdue(sink.entity, (sink.other_parameters or sink.steps[-1]).frame, None, sink))
        # Expect no further probe until the sink has sent one: one fault, one finding.
        parameters = sink.parameters if sink.other_parameters else None
        self.lose_track(sink, SETTLED if parameters else BOUND)
        sink.parameters = parameters

    def _reset(self, event: Reconfigured | Forgotten) -> None:
        for sink in self.of.get(event.entity, {}).values():
            self.lose_track(sink)
            sink.confirmed, sink.sent, sink.later = None, None, LaterEvidence()


def _identity(probe: Acmpdu) -> tuple[int, ...]:
    """What a listener compares to know the response to its probe."""
    return probe.controller_entity_id, probe.talker_entity_id, probe.talker_unique_id, probe.sequence_id
