"""One Milan sink: the states that the evidence allows it to be in, and since when."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.table import Row
from avdecc_analyze.engine.tolerances import SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.milan_table import ALL, SILENT, SINK, TIMERS, Guard, Input, State, Talker
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import DescriptorType

INPUT, OUTPUT = int(DescriptorType.STREAM_INPUT), int(DescriptorType.STREAM_OUTPUT)
LONG_AGO = -(2**80)
_STEPS_KEPT = 4
_UNBOUND = State.UNBOUND  # looking a member up in its class is slow
_RULES_OUT = {Talker.DISCOVERED: Guard.NOT_DISCOVERED, Talker.NOT_DISCOVERED: Guard.DISCOVERED}


class SinkStep(StrEnum):
    """What a frame did to a sink, in the words of a finding."""

    BOUND = "it was bound"
    UNBOUND = "it was unbound"
    PROBED = "it probed"
    REPEATED = "it repeated its probe"
    ACCEPTED = "its probe was accepted"
    REFUSED = "its probe was refused"
    ADVERTISED = "its talker advertised"
    RESTARTED = "it restarted"
    REPORTED = "it reported its state"


class Source(NamedTuple):
    """What a sink is bound or connected to."""

    talker_entity_id: int
    talker_unique_id: int


class StreamParameters(NamedTuple):
    """What a talker says of its stream."""

    stream_id: int
    stream_dest_mac: bytes
    stream_vlan_id: int


class LaterEvidence(Struct):
    """Whether the next evidence on a stream showed the opposite, with no frame to say when it changed."""

    contradicts: bool = False


class UnseenChange(Struct):
    """A sink has done what only a bind or unbind out of sight allows. The next frames may show that there was one."""

    until: int
    bound: bool | None  # its new state, if that has changed
    confirmed: bool = False  # by a notification of that state, or by the probe of the bind


def source_of(pdu: Acmpdu) -> Source:
    return Source(pdu.talker_entity_id, pdu.talker_unique_id)


def parameters_of(pdu: Acmpdu) -> StreamParameters:
    return StreamParameters(pdu.stream_id, pdu.stream_dest_mac, pdu.stream_vlan_id)


class Sink:
    """A STREAM_INPUT. Whatever is None is not known."""

    def __init__(self, entity: Entity, index: int, now: int) -> None:
        self.entity, self.index, self.updated = entity, index, now
        self.states: dict[State, tuple[int, int]] = {}  # with the earliest and the latest time of entry
        self.changed_at = LONG_AGO  # by a frame
        self.rebound_at = LONG_AGO  # by the response to a bind or unbind
        self.found_bound_at = LONG_AGO  # by the probe of a bind that was out of sight
        self.maybe_bound_at = LONG_AGO  # the latest sign that it may have gone from unbound to bound
        self.probe_by = LONG_AGO  # for the probe that is part of a bind, until that is seen
        self.steps: list[Fact[SinkStep]] = []  # the latest frames that moved it
        self.sent: Frame | None = None  # its latest probe of any binding, which shows its port
        self.unseen_change = UnseenChange(LONG_AGO, None)  # the latest
        self.source: Source | None = None
        self.controller_entity_id: int | None = None
        self.streaming_wait: Fact[bool] | None = None
        self.waited: Fact[bool] | None = None  # the same, before the START or STOP_STREAMING under way
        self.started_at = LONG_AGO  # or stopped
        self.confirmed: Fact[bool] | None = None  # its latest word on whether it is bound
        self.later = LaterEvidence()  # on that
        self.parameters: Fact[StreamParameters] | None = None  # while it is settled
        self.probe: Fact[Acmpdu] | None = None
        self.answer: Fact[Acmpdu] | None = None  # the talker's, to that probe
        self.refusal = 0  # the status of the latest answer since the bind
        self.talker = Talker.UNKNOWN
        self.talker_valid_until: int | None = LONG_AGO  # after which it may time out; None: it cannot
        self.searching_since: int | None = None  # its bind; until it probes on a timer
        self.commands: list[Transaction] = []  # binds and unbinds whose effect is not known yet
        self.other_parameters: Fact[StreamParameters] | None = None  # as reported: wrong unless it is probing again
        self.restarted: Frame | None = None  # no frame since then has confirmed the binding
        self.surely_saved = False  # an unbind before that restart would have shown
        self.firmware = entity.profile.firmware  # that last confirmed it
        self.deadline: int | None = None
        self.assume(ALL, now)

    @property
    def bound(self) -> bool | None:
        unbound = _UNBOUND in self.states
        return None if self.commands or (unbound and len(self.states) > 1) else not unbound

    @property
    def leave_by(self) -> int | None:
        """The time by which a timer must have ended every state that it may be in."""
        if not self.states.keys() <= TIMERS.keys():
            return None
        ends = (latest + TIMERS[state][1] for state, (_, latest) in self.states.items())
        return max(self.probe_by, *ends) + 2 * SLACK

    def note(self, step: SinkStep, frame: Frame, now: int) -> None:
        self.steps = [*self.steps[1 - _STEPS_KEPT :], Fact(step, frame, now)]

    def confirm(self, bound: bool, frame: Frame, now: int, contradicts: bool = False) -> None:
        self.later.contradicts, self.later = contradicts, LaterEvidence()
        self.confirmed, self.restarted, self.firmware = Fact(bound, frame, now), None, self.entity.profile.firmware

    def notified(self, bound: bool, now: int) -> None:
        self.unseen_change.confirmed |= now < self.unseen_change.until and self.unseen_change.bound is bound

    def take(self, input_: Input, now: int, guard: str = "", surely: bool = True) -> None:
        """Take an input through the table. Unless the sink surely had it, the present states stay possible."""
        before, self.states = self.states, {} if surely else dict(self.states)
        for state, entered in before.items():
            if (row := SINK.row(state, input_, guard)) is None:
                self._allow(state, *entered)
            elif row.target is state and guard is not Guard.AUTHORIZED:  # a bind starts the timer anew
                self.follow(row, *entered)
            else:
                self.follow(row, now, now)
                self.changed_at = now if surely else self.changed_at

    def follow(self, row: Row[State, Input], earliest: int, latest: int) -> None:
        """Every transition ends here. The only other ways to set a state resynchronise: `assume` and `narrow`."""
        self._allow(row.target, earliest, latest)

    def assume(self, states: Iterable[State], now: int, since: int = LONG_AGO) -> None:
        self.states = dict.fromkeys(states, (since, now))

    def narrow(self, states: Iterable[State]) -> bool:
        """Keep only these states. If none is possible, change nothing and return False."""
        kept = {state: self.states[state] for state in states if state in self.states}
        self.states = kept or self.states
        return bool(kept)

    def elapse(self, now: int) -> None:
        """Follow what may have happened unseen. States that a timer must have ended go, unless none would be left."""
        doubtful = self.talker_valid_until is not None and now > self.talker_valid_until
        ruled_out = None if doubtful and self.talker is Talker.DISCOVERED else _RULES_OUT.get(self.talker)
        if self.source is None:  # any advertisement may have been its talker's
            self.take(Input.EVT_TK_DISCOVERED, now, surely=False)
        for row in SILENT:
            if row.state in self.states and row.guard is not ruled_out:
                (earliest, latest), timer = self.states[row.state], TIMERS.get(row.state)
                first = max(earliest + (timer[0] if timer and row.input.startswith("TMR") else 0), self.updated - SLACK)
                if first <= now + SLACK:
                    self.follow(row, first, min(now, latest + timer[1]) if timer else now)
        if doubtful:
            self.take(Input.EVT_TK_DEPARTED, now, surely=False)
        entries = self.states.items()
        self.narrow(each for each, (_, at) in entries if each not in TIMERS or now < at + TIMERS[each][1] + 2 * SLACK)
        self.updated = now

    def _allow(self, state: State, earliest: int, latest: int) -> None:
        before = self.states.get(state, (earliest, latest))
        self.states[state] = min(earliest, before[0]), max(latest, before[1])
