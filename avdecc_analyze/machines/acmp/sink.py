"""One Milan sink: the states that the evidence allows it to be in, and since when."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.milan_table import ALL, SILENT, SINK, TIMERS, Input, State, Talker
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu

_TRAIL = 4
_LONG_AGO = -(2**80)
_SILENT_ROWS = [(row, *SILENT[input_]) for input_ in SILENT for row in SINK.rows if row.input is input_]


class SinkStep(StrEnum):
    """What a frame did to a sink, as a message words it."""

    BOUND = "bound"
    UNBOUND = "unbound"
    PROBED = "probed"
    REPEATED = "repeated its probe"
    ACCEPTED = "its probe was accepted"
    REFUSED = "its probe was refused"
    ADVERTISED = "its talker advertised"
    RESTARTED = "restarted"
    REPORTED = "said so"
    TOLD = "told of a new binding"


class Source(NamedTuple):
    """What a sink is bound or connected to."""

    talker_entity_id: int
    talker_unique_id: int


class StreamParameters(NamedTuple):
    """What a talker says of its stream."""

    stream_id: int
    stream_dest_mac: bytes
    stream_vlan_id: int


def source_of(pdu: Acmpdu) -> Source:
    return Source(pdu.talker_entity_id, pdu.talker_unique_id)


def parameters_of(pdu: Acmpdu) -> StreamParameters:
    return StreamParameters(pdu.stream_id, pdu.stream_dest_mac, pdu.stream_vlan_id)


class Sink:
    """A STREAM_INPUT. Whatever is None is not known."""

    def __init__(self, entity: Entity, index: int, now: int) -> None:
        self.entity = entity
        self.index = index
        self.states: dict[State, tuple[int, int]] = {}  # with the earliest and the latest time of entry
        self.updated = now
        self.changed_at = _LONG_AGO  # by a frame
        self.rebound_at = _LONG_AGO  # by the response to a bind or unbind
        self.trail: list[Fact[SinkStep]] = []  # the frames that put it there
        self.source: Source | None = None
        self.controller_entity_id: int | None = None
        self.streaming_wait: Fact[bool] | None = None
        self.waited: Fact[bool] | None = None  # the same, before the START or STOP_STREAMING under way
        self.started_at = _LONG_AGO  # or stopped
        self.confirmed: Fact[bool] | None = None  # its latest word on whether it is bound
        self.parameters: Fact[StreamParameters] | None = None  # while it is settled
        self.probe: Fact[Acmpdu] | None = None
        self.answer: Fact[Acmpdu] | None = None  # the talker's, to that probe
        self.refusal = 0  # the status of the latest answer since the bind
        self.talker = Talker.UNKNOWN
        self.talker_valid_until: int | None = _LONG_AGO  # after which it may time out; None: it cannot
        self.searching_since: int | None = None  # its bind; until it probes on a timer
        self.commands: list[Transaction] = []  # binds and unbinds whose effect is not known yet
        self.odd_report: Fact[StreamParameters] | None = None  # wrong unless the sink has gone back to probing
        self.restarted: Frame | None = None  # no frame since then has confirmed the binding
        self.deadline: int | None = None
        self.assume(ALL, now)

    @property
    def bound(self) -> bool | None:
        unbound = State.UNBOUND in self.states
        return None if self.commands or (unbound and len(self.states) > 1) else not unbound

    @property
    def leave_by(self) -> int | None:
        """The time by which a timer must have ended every state that it may be in."""
        if not self.states.keys() <= TIMERS.keys():
            return None
        return max(latest + TIMERS[state][1] for state, (_, latest) in self.states.items()) + 2 * SLACK

    def describe(self) -> str:
        """Name its possible states."""
        return " or ".join(state for state in ALL if state in self.states)

    def note(self, cue: SinkStep, frame: Frame, now: int) -> None:
        self.trail = [*self.trail[1 - _TRAIL :], Fact(cue, frame, now)]

    def assume(self, states: Iterable[State], now: int) -> None:
        """Be in any of these states, since any time."""
        self.states = dict.fromkeys(states, (_LONG_AGO, now))

    def enter(self, states: Iterable[State], now: int) -> None:
        self.states, self.changed_at = dict.fromkeys(states, (now, now)), now

    def may(self, input_: Input, now: int) -> None:
        """Take an input that the sink may or may not have had."""
        for state in list(self.states):
            if row := SINK.row(state, input_):
                self._allow(row.target, now, now)

    def must(self, input_: Input, now: int) -> None:
        """Take an input that the sink surely had."""
        leaving = [state for state in self.states if SINK.row(state, input_)]
        self.may(input_, now)
        for state in leaving:
            del self.states[state]
            self.changed_at = now

    def narrow(self, states: Iterable[State]) -> bool:
        """Keep only these states. If none is possible, change nothing and return False."""
        kept = {state: self.states[state] for state in states if state in self.states}
        self.states = kept or self.states
        return bool(kept)

    def elapse(self, now: int) -> None:
        """Follow what may have happened unseen. States that a timer must have ended go, unless none would be left."""
        doubtful = self.talker_valid_until is not None and now > self.talker_valid_until
        talker = Talker.UNKNOWN if doubtful and self.talker is Talker.DISCOVERED else self.talker
        if self.source is None:  # any advert may have been its talker's
            self.may(Input.TK_DISCOVERED, now)
        for row, timed, discovered in _SILENT_ROWS:
            if row.state in self.states and talker is not _RULES_OUT[discovered]:
                earliest, latest = self.states[row.state]
                timer = TIMERS.get(row.state)
                first = max(earliest + (timer[0] if timed and timer else 0), self.updated - SLACK)
                if first <= now + SLACK:
                    self._allow(row.target, first, min(now, latest + timer[1]) if timer else now)
        if doubtful:
            self.may(Input.TK_DEPARTED, now)
        self.narrow(
            state
            for state, (_, latest) in self.states.items()
            if state not in TIMERS or now < latest + TIMERS[state][1] + 2 * SLACK
        )
        self.updated = now

    def _allow(self, state: State, earliest: int, latest: int) -> None:
        before = self.states.get(state, (earliest, latest))
        self.states[state] = min(earliest, before[0]), max(latest, before[1])


_RULES_OUT = {True: Talker.NOT_DISCOVERED, False: Talker.DISCOVERED, None: None}
