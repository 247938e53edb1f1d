"""Replays Milan's sink machine for every listener. What it finds counts only once the listener claims Milan."""

from collections.abc import Collection
from enum import StrEnum

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Forgotten, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.pdu_events import Stray
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_1
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.dispatch import AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.milan_table import (
    ALL,
    AWAITING_RESPONSE,
    BOUND,
    SETTLED,
    SINK,
    TIMERS,
    Input,
    State,
    Talker,
)
from avdecc_analyze.machines.acmp.sink import Sink, SinkStep, Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags

MAX_SINKS = 4096  # of one entity
_COMMAND_LIFE = 5 * SECOND  # after this, an unanswered bind or unbind has had whatever effect it will have
_NO_RESPONSE, _ = TIMERS[State.PRB_W_RESP]
_NO_ATTRIBUTE = TIMERS[State.SETTLED_NO_RSV][1] + TIMERS[State.PRB_W_DELAY][1] + 4 * SLACK


class Bound(Event):
    """A sink was bound to a source, or unbound (None). The sink is still as it was before."""

    needs = Needs.CONNECTION

    sink: Sink
    source: Source | None
    was_bound: bool | None
    asked_at: int


class Probed(Event):
    """A listener probes. The sink is still as it was before."""

    needs = Needs.CONNECTION

    sink: Sink
    pdu: Acmpdu
    repeat: bool  # the same as the probe just before
    allowed: bool  # some state that the sink may be in sends a probe now


class ProbeOverdue(Event):
    """A timer should have made the sink probe. The frame is the last that moved it."""

    needs = Needs.CONNECTION
    awaits = True

    sink: Sink


class StaysSettled(Event):
    """TMR_NO_TK would have made the sink probe by now, had no talker attribute come. The frame settled it."""

    needs = Needs.STREAMS
    awaits = True

    sink: Sink
    parameters: Fact[StreamParameters]


class Cause(StrEnum):
    RETRY = "asks again"
    TIMEOUT = "reports LISTENER_TALKER_TIMEOUT"


class AnswerIgnored(Event):
    """A listener acts as if its talker had not answered. The topic is the editions whose machine says so."""

    needs = Needs.CONNECTION

    index: int
    answer: Fact[Acmpdu]
    cause: Cause


class Sinks:
    """All sinks, and the ACMP that moves them. For ADP see `sink_talkers`; for what they say, `sink_reports`."""

    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._bus = bus
        self._directory = directory
        self._followers: dict[int, dict[Sink, None]] = {}  # by talker; a dict keeps the order
        bus.on(Forgotten, self._forget)
        self.of = bus.limits.per_entity(dict[int, Sink], len)
        bus.on(AcmpCommand, self._asked, [AcmpMessage.CONNECT_RX_COMMAND, AcmpMessage.DISCONNECT_RX_COMMAND])
        bus.on(AcmpResponse, self._answered, [AcmpMessage.CONNECT_RX_RESPONSE, AcmpMessage.DISCONNECT_RX_RESPONSE])
        bus.on(AcmpCommand, self._probed, [AcmpMessage.CONNECT_TX_COMMAND])
        bus.on(AcmpResponse, self._probe_answered, [AcmpMessage.CONNECT_TX_RESPONSE])
        bus.on(Stray, self._stray)
        bus.on(Restarted, self._restarted)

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
        if State.UNBOUND not in sink.states or len(sink.states) > 1:
            sink.elapse(now)
        return sink

    def bound(self, entity: Entity, index: int) -> Fact[bool] | None:
        """Whether a sink is bound, if that is known, by the latest frame that showed it."""
        sink = self.get(entity, index)
        known = sink.confirmed is not None and sink.confirmed.value is sink.bound and not sink.restarted
        return sink.confirmed if known else None

    def registering(self, entity: Entity, stream_id: int) -> None:
        """Take MSRP's word that a listener has registered a stream's talker attribute."""
        self._bus.limits.effort += 1 + len(self.of.get(entity, ())) // 10  # a glance at each
        for index, sink in self.of.get(entity, {}).items():
            if sink.parameters and sink.parameters.value.stream_id == stream_id:
                self.get(entity, index).must(Input.TK_REGISTERED, self._bus.now)

    def following(self, talker: Entity) -> list[Sink]:
        """The sinks that are bound to a talker, as they are now."""
        followers = self._followers.get(talker.entity_id or 0, ())
        self._bus.limits.effort += len(followers)
        return [sink for each in list(followers) if (sink := self.get(each.entity, each.index)).source]

    def lose_track(self, sink: Sink, states: Collection[State] = ALL) -> None:
        """Know nothing more of a sink than that it is in one of these states."""
        sink.assume(states, self._bus.now)
        sink.parameters = sink.probe = sink.odd_report = sink.answer = sink.searching_since = None
        sink.talker, sink.talker_valid_until, sink.commands = Talker.UNKNOWN, 0, []
        if State.UNBOUND in states:
            self.follow(sink, None)
            sink.controller_entity_id = sink.streaming_wait = sink.restarted = None

    def follow(self, sink: Sink, source: Source | None) -> None:
        """Set what a sink is bound to."""
        if sink.source and (followers := self._followers.get(sink.source.talker_entity_id)):
            followers.pop(sink, None)
            if not followers:
                del self._followers[sink.source.talker_entity_id]
        sink.source = source
        if source and self.of.get(sink.entity, {}).get(sink.index) is sink:  # one past the limit is not kept
            self._followers.setdefault(source.talker_entity_id, {})[sink] = None

    def watch(self, sink: Sink) -> None:
        """Come back when the sink must have probed."""
        sink.deadline = sink.leave_by
        if sink.deadline is not None:
            self._bus.at(sink.deadline, self._due, sink, sink.deadline)

    def expect(self, sink: Sink, transaction: Transaction) -> None:
        """Note a bind or unbind command."""
        sink.commands = [*(each for each in sink.commands[-3:] if each is not transaction), transaction]

    def resolve(
        self,
        sink: Sink,
        frame: Frame,
        transaction: Transaction | None,
        accepted: bool,
        source: Source | None,
        waits: bool,
    ) -> None:
        """Take the response to a bind, or to an unbind (no source)."""
        now = self._bus.now
        asked_at = transaction.sent_at if transaction else now
        probed = sink.probe is not None and sink.probe.time >= asked_at and source_of(sink.probe.value) == source
        if sink.commands:
            others = [each for each in sink.commands if each is not transaction and each.sent_at >= asked_at]
            if not accepted and len(others) < len(sink.commands) - (transaction in sink.commands):
                self.lose_track(sink)  # an earlier command went unanswered
            sink.commands = others
        if not accepted:
            return
        self._bus.emit(Bound(sink.entity, frame, None, sink, source, sink.bound, asked_at))
        sink.restarted = sink.odd_report = None
        sink.confirmed, sink.rebound_at = Fact(source is not None, frame, now), now
        if source is None:
            pending = sink.commands
            self.lose_track(sink, [State.UNBOUND])
            sink.commands, sink.changed_at, sink.trail = pending, now, []
            sink.note(SinkStep.UNBOUND, frame, now)
            return
        if not probed and not (sink.commands and sink.probe and sink.probe.time >= asked_at):  # or a later bind's
            self._bind(sink, source)
        else:  # that probe may have been a timer's, with the bind's own still to come
            sink.states.setdefault(State.PRB_W_DELAY, (now, now))
            sink.controller_entity_id = None
        self.follow(sink, source)
        sink.streaming_wait = Fact(waits, frame, now)
        sink.note(SinkStep.BOUND, frame, now)
        self.watch(sink)

    def _bind(self, sink: Sink, source: Source) -> None:
        now, possible = self._bus.now, sink.entity.profile.possible
        # From Milan 1.2 a bind to the same source leaves the sink as it is.
        may_stay = possible & MILAN_FROM_1_2 and sink.source in (source, None) and sink.narrow(BOUND)
        stays = dict(sink.states) if may_stay else {}
        if not stays or sink.source != source or possible & (MILAN_TO_1_1 | MILAN_1_3):
            sink.enter([State.PRB_W_DELAY], now)  # the probe that takes it on is due at once
            sink.states = {**stays, **sink.states}
        talker = self._directory.get(source.talker_entity_id)
        gone = talker is not None and talker.presence in (Presence.DEPARTED, Presence.EXPIRED)
        unheard = not stays and not (talker and talker.first_frame) and not sink.entity.may_be_redundant
        sink.talker = Talker.NOT_DISCOVERED if gone or unheard else Talker.UNKNOWN
        sink.controller_entity_id, sink.refusal = None, 0
        if not stays:
            sink.parameters = sink.probe = sink.talker_valid_until = sink.answer = None
            sink.trail, sink.searching_since = [], now

    def _asked(self, event: AcmpCommand) -> None:
        self.expect(self.get(event.transaction.responder, event.pdu.listener_unique_id), event.transaction)

    def _answered(self, event: AcmpResponse) -> None:
        pdu = event.command or event.pdu  # a response that garbles its fields is a fault of its own
        sink, binds = self.get(event.entity, pdu.listener_unique_id), event.topic == AcmpMessage.CONNECT_RX_RESPONSE
        waits, accepted = bool(pdu.flags & AcmpFlags.STREAMING_WAIT), not event.pdu.status
        if (
            event.transaction and event.transaction.responses > 1
        ):  # the answer to a retry, which may have been carried out
            self.lose_track(sink)
            return
        self.resolve(sink, event.frame, event.transaction, accepted, source_of(pdu) if binds else None, waits)
        if binds and accepted and sink.probe is None:
            sink.controller_entity_id = pdu.controller_entity_id

    def _probed(self, event: AcmpCommand) -> None:
        pdu, now = event.pdu, self._bus.now
        listener = self._directory.get(pdu.listener_entity_id)
        # An address that is not known may be the listener's second port, which has yet to advertise.
        if listener is None or event.entity.entity_id not in (None, pdu.listener_entity_id):
            return
        sink = self.get(listener, pdu.listener_unique_id)
        overtaken = (
            now - sink.rebound_at < SLACK and sink.confirmed and sink.confirmed.frame.source != event.frame.source
        )
        if (
            overtaken
            and not sink.commands
            and (sink.source != source_of(pdu) or sink.controller_entity_id not in (None, pdu.controller_entity_id))
        ):
            return  # it is of the binding before: a response on the other port got ahead of it
        repeat = sink.probe is not None and sink.probe.value == pdu and now - sink.probe.time < _NO_RESPONSE + 3 * SLACK
        first, second = State.PRB_W_DELAY in sink.states, self._may_repeat(sink, event.frame, repeat)
        if not sink.commands:
            self._bus.emit(Probed(sink.entity, event.frame, None, sink, pdu, repeat, first or second))
        states = [SINK.step(State.PRB_W_RESP, Input.TMR_NO_RESP)] if second else []
        if first and not (repeat and second):
            states.append(SINK.step(State.PRB_W_DELAY, Input.TMR_DELAY))
        if not states or sink.source != source_of(pdu):  # resynchronise
            states = list(AWAITING_RESPONSE) if not first or sink.bound is None else states
            sink.talker, sink.talker_valid_until = Talker.UNKNOWN, 0
            self.follow(sink, source_of(pdu))
        talker = event.transaction.responder
        if sink.talker_valid_until is not None and not (talker.may_be_redundant or sink.entity.may_be_redundant):
            sink.talker_valid_until = talker.valid_until - SECOND
        if not (repeat or sink.commands):  # else it may name the controller of the binding before
            sink.controller_entity_id = pdu.controller_entity_id
        if sink.answer or (sink.probe and not repeat):
            sink.searching_since = None
        sink.enter(states, now)
        sink.probe, sink.confirmed = Fact(pdu, event.frame, now), Fact(True, event.frame, now)
        sink.parameters = sink.answer = sink.odd_report = sink.restarted = None
        sink.note(SinkStep.REPEATED if repeat else SinkStep.PROBED, event.frame, now)
        self.watch(sink)

    def _may_repeat(self, sink: Sink, frame: Frame, repeat: bool) -> bool:
        """Whether TMR_NO_RESP can have sent this probe."""
        now, answer = self._bus.now, sink.answer
        if sink.probe is None:  # the first may have gone unseen, unless it is the one that a bind calls for
            return State.PRB_W_RESP in sink.states and now - sink.rebound_at > SLACK
        if now - sink.probe.time <= _NO_RESPONSE - SLACK / 2:
            return False
        if repeat and answer and not sink.commands:  # it may have missed the response
            if now - answer.time > SLACK:
                self._bus.emit(AnswerIgnored(sink.entity, frame, MILAN, sink.index, answer, Cause.RETRY))
            return True
        return State.PRB_W_RESP in sink.states

    def _probe_answered(self, event: AcmpResponse) -> None:
        pdu, now = event.pdu, self._bus.now
        listener = self._directory.get(pdu.listener_entity_id)
        if listener is None:
            return
        sink, outcome = self.get(listener, pdu.listener_unique_id), Input.REFUSED if pdu.status else Input.ACCEPTED
        if sink.probe is None or _identity(sink.probe.value) != _identity(pdu):
            if sink.bound:  # the answer to a probe that the capture lacks, or to none
                self.lose_track(sink, BOUND)
            return
        if sink.states.keys().isdisjoint(AWAITING_RESPONSE):
            return
        if event.entity.presence is Presence.UNKNOWN:  # it is there, so the capture may lack its adverts
            sink.talker = Talker.UNKNOWN
        sink.must(outcome, now)
        sink.answer, sink.refusal = Fact(pdu, event.frame, now), pdu.status
        sink.parameters = None if pdu.status else Fact(parameters_of(pdu), event.frame, now)
        sink.note(SinkStep.REFUSED if pdu.status else SinkStep.ACCEPTED, event.frame, now)
        self.watch(sink)
        if sink.parameters:
            self._bus.at(now + _NO_ATTRIBUTE, self._stayed, sink, sink.answer, sink.parameters)

    def _stray(self, event: Stray) -> None:
        """An answer from an address that is not known may be from the talker's second port."""
        pdu = event.pdu
        if event.entity.entity_id is None and isinstance(pdu, Acmpdu):
            listener = self._directory.get(pdu.listener_entity_id)
            sink = self.get(listener, pdu.listener_unique_id) if listener else None
            if sink and sink.bound and pdu.message_type == AcmpMessage.CONNECT_TX_RESPONSE:
                self.lose_track(sink, BOUND)

    def _stayed(self, sink: Sink, answer: Fact[Acmpdu], parameters: Fact[StreamParameters]) -> None:
        if sink.answer is answer and not sink.commands:
            self._bus.emit(StaysSettled(sink.entity, answer.frame, None, sink, parameters))

    def _restarted(self, event: Restarted) -> None:
        for index in self.of[event.entity]:
            sink = self.get(event.entity, index)
            if not sink.bound:
                self.lose_track(sink)
                continue
            # A binding outlasts a power cycle. The sink may have got going again before this advert.
            started = sink.probe is not None and sink.probe.time > event.before.time
            self.lose_track(sink, BOUND)
            sink.restarted = event.frame
            if event.power_cycled and not started:
                sink.enter([State.PRB_W_AVAIL, State.PRB_W_DELAY], self._bus.now)
                sink.note(SinkStep.RESTARTED, event.frame, self._bus.now)

    def _due(self, sink: Sink, deadline: int) -> None:
        if sink.deadline != deadline or self.of.get(sink.entity, {}).get(sink.index) is not sink:
            return
        leave_by = self.get(sink.entity, sink.index).leave_by
        if leave_by is None or sink.commands:
            return
        if leave_by > self._bus.now:
            self.watch(sink)
            return
        self._bus.emit(ProbeOverdue(sink.entity, (sink.odd_report or sink.trail[-1]).frame, None, sink))
        # Ask for no further probe until the sink has sent one: one fault, one finding.
        parameters = sink.parameters if sink.odd_report else None
        self.lose_track(sink, SETTLED if parameters else BOUND)
        sink.parameters = parameters

    def _forget(self, event: Forgotten) -> None:
        for sink in self.of.get(event.entity, {}).values():
            self.follow(sink, None)


def _identity(probe: Acmpdu) -> tuple[int, ...]:
    """What a listener compares to know the response to its probe."""
    return probe.controller_entity_id, probe.talker_entity_id, probe.talker_unique_id, probe.sequence_id
