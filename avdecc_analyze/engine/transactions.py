"""Commands paired with their responses: retries, IN_PROGRESS and timeouts, for AECP and ACMP alike."""

from collections import deque
from collections.abc import Callable, Hashable
from enum import StrEnum
from itertools import islice

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.pdu_events import Sent
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND, SKEW, SLACK
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.aecp import Aecpdu

MAX_PENDING = 100_000
MAX_ANSWERED = 1024  # kept for a moment, to know a second response or a needless retry
_FRESH = 20 * MILLISECOND  # a command that is answered so soon has surely not been given up
_TICK = 10 * MILLISECOND  # commands that time out within one tick share a timer
_MAX_ATTEMPTS = 8
_SEARCHED = 32  # of the latest commands, for one that a response nearly matches
_ECHOED = "message_type", "sequence_id", "controller_entity_id", "listener_entity_id", "listener_unique_id", "u"
_KEEP_WAITING = 10 * SECOND  # how long an unanswered command waits for a retry or a very late response


class Stage(StrEnum):
    WAITING = "waiting"
    ANSWERED = "answered"
    TIMED_OUT = "timed out"


class Step(StrEnum):
    RETRY = "the same command again"
    IN_PROGRESS = "IN_PROGRESS"
    RESPONSE = "a final response"
    TIMEOUT = "the timeout passes"


TRANSACTION = Table(
    "A command and its response",
    "IEEE 1722.1-2013 8.2.2, 9.2.1.2.5, 9.2.2.3.2",
    ((Stage.WAITING, Stage.TIMED_OUT), Step.RETRY, Stage.WAITING, ""),
    ((Stage.WAITING, Stage.TIMED_OUT), Step.IN_PROGRESS, Stage.WAITING, ""),
    ((Stage.WAITING, Stage.TIMED_OUT), Step.RESPONSE, Stage.ANSWERED, ""),
    (Stage.WAITING, Step.TIMEOUT, Stage.TIMED_OUT, ""),
)


_WAITING, _TIMED_OUT = Stage.WAITING, Stage.TIMED_OUT
_AFTER_RESPONSE = {stage: TRANSACTION.step(stage, Step.RESPONSE) for stage in Stage}


class Transaction(Struct, eq=False, gc=False):
    """One command, its retries and its responses."""

    key: Hashable
    commander: Entity
    responder: Entity
    statistics: "Statistics"  # the responder's
    pdu: Aecpdu | Acmpdu
    attempts: list[Frame]
    timeout: int
    sent_at: int
    last_sent_at: int
    waiting_since: int  # the command, or the latest IN_PROGRESS
    stage: Stage = Stage.WAITING
    response: Frame | None = None  # the first final one
    answered_at: int = 0
    responses: int = 0
    reported: bool = False  # as unanswered
    faulty: bool = False  # the response was malformed or a refusal, which some senders try again
    shown: bool = False  # an Unanswered event has been emitted for it
    ambiguous: bool = False  # its sequence ID was already in use, so a response may be to either command
    stale: bool = False  # its sender had given it up, so the response may be to a newer command that the capture lacks
    near_match: Fact[Aecpdu | Acmpdu] | None = None  # would have been the response, but for one field


def mismatched(command: Aecpdu | Acmpdu, response: Aecpdu | Acmpdu) -> dict[str, int]:
    """The fields that pair a response with its command and that it gets wrong, with the expected values."""
    expected = {name: getattr(command, name) for name in _ECHOED if hasattr(command, name)}
    expected["message_type"] += 1
    return {name: value for name, value in expected.items() if getattr(response, name, None) != value}


class Statistics(Struct):
    """How an entity answers."""

    commands: int = 0
    retries: int = 0
    timeouts: int = 0
    responses: int = 0
    unexpected_responses: int = 0
    total_response_time: int = 0
    longest_response_time: int = 0


class Command(Sent):
    """A command, first attempt or retry."""

    needs = Needs.UNICAST

    transaction: Transaction


class Response(Sent):
    """A response to a command, IN_PROGRESS included. The command is None where the capture lacks it."""

    needs = Needs.UNICAST

    transaction: Transaction | None
    waited: int  # since the command, or since the IN_PROGRESS before


class Repeated(Event):
    """A command reuses the sequence ID of a recent one: a retry if it is the same."""

    earlier: Transaction
    same: bool


class Unanswered(Event):
    """A command's time ran out, on a path that the capture shows. The entity did not answer it."""

    awaits = True

    transaction: Transaction


class Abandoned(Event):
    """An unanswered command was never retried. The entity is the one that sent it."""

    awaits = True

    transaction: Transaction


class Unasked(Event):
    """A response whose command is not in the capture."""

    pdu: Aecpdu | Acmpdu


class _Reviews(dict[int, list[Hashable]]):
    """The keys of open commands, by the tick in which each times out. A new tick gets a timer for its end."""

    def __init__(self, bus: Bus, review_all: Callable[[int], None]) -> None:
        self._bus, self._review_all = bus, review_all

    def __missing__(self, tick: int) -> list[Hashable]:
        self._bus.at((tick + 1) * _TICK, self._review_all, tick)
        return self.setdefault(tick, [])


class Transactions:
    """The open commands of one protocol."""

    def __init__(
        self,
        bus: Bus,
        statistics: dict[Entity, Statistics],
        timed_out: Callable[[Transaction], None],
        unasked: Callable[[Unasked], None],
    ) -> None:
        self._bus = bus
        self._statistics = statistics
        self._timed_out = timed_out
        self._unasked = unasked
        self._open: dict[Hashable, Transaction] = {}
        self._early: dict[Hashable, Frame] = {}
        self._reviews = _Reviews(bus, self._review_all)
        self._answered: deque[Transaction] = deque()
        self.get = self._open.get

    def command(
        self, key: Hashable, commander: Entity, responder: Entity, frame: Frame, pdu: Aecpdu | Acmpdu, timeout: int
    ) -> Transaction:
        """Take in a command or a retry."""
        bus, earlier = self._bus, self._open.get(key)
        now = bus.now
        if earlier is not None:
            same = earlier.pdu == pdu
            bus.emit(Repeated(commander, frame, None, earlier, same))
            if same and earlier.stage is not Stage.ANSWERED and len(earlier.attempts) < _MAX_ATTEMPTS:
                earlier.attempts.append(frame)
                earlier.last_sent_at, earlier.stage = now, TRANSACTION.step(earlier.stage, Step.RETRY)
                earlier.statistics.retries += 1
                return earlier
        statistics = self._statistics[responder]
        statistics.commands += 1
        transaction = Transaction(key, commander, responder, statistics, pdu, [frame], timeout, now, now, now)
        if earlier is not None:
            transaction.ambiguous = earlier.stage is Stage.WAITING and earlier.pdu != pdu
        if self._early and (early := self._early.pop(key, None)):
            self.answer(transaction, early)
        if len(self._open) < MAX_PENDING or bus.limits.has_room(self._open, MAX_PENDING, "open commands"):
            self._open[key] = transaction
            self._reviews[(now + timeout + SLACK) // _TICK].append(key)
        return transaction

    def response(
        self, key: Hashable, responder: Entity, frame: Frame, pdu: Aecpdu | Acmpdu, final: bool = True
    ) -> tuple[Transaction | None, int]:
        """Take in a response. Return its transaction and how long it took."""
        now, transaction = self._bus.now, self._open.get(key)
        if transaction is None:
            self.note_near_match(responder, frame, pdu)
            if final and self._bus.limits.has_room(self._early, MAX_PENDING, "responses without a command"):
                self._early[key] = frame
                self._bus.at(now + SKEW, self._no_command, key, Unasked(responder, frame, None, pdu))
            return None, 0
        waited = now - transaction.waiting_since
        if waited > _FRESH:  # a sender that starts again reuses its sequence IDs
            given_up = transaction.stage is Stage.TIMED_OUT and len(transaction.attempts) == 1
            transaction.stale = given_up or transaction.commander.was_away(transaction.sent_at, now)
        if not final:
            transaction.waiting_since = now
            transaction.stage = TRANSACTION.step(transaction.stage, Step.IN_PROGRESS)
        elif transaction.response is None:
            self.answer(transaction, frame)
            transaction.faulty = bool(pdu.problems or pdu.status)
        else:
            transaction.responses += 1
        return None if transaction.ambiguous else transaction, waited

    def note_near_match(self, responder: Entity, frame: Frame, pdu: Aecpdu | Acmpdu) -> None:
        """Keep a message that answers no command, in case one that it nearly matches goes unanswered."""
        for each in islice(reversed(self._open.values()), _SEARCHED):
            if each.responder is responder and each.stage is Stage.WAITING and not each.near_match:
                alike = getattr(each.pdu, "command_type", None) == getattr(pdu, "command_type", None)
                if alike and len(mismatched(each.pdu, pdu)) == 1:
                    each.near_match = Fact(pdu, frame, self._bus.now)
                    return

    def answer(self, transaction: Transaction, frame: Frame) -> None:
        """Close a transaction with its first final response."""
        now, statistics, answered = self._bus.now, transaction.statistics, self._answered
        transaction.stage = _AFTER_RESPONSE[transaction.stage]
        transaction.response, transaction.answered_at, transaction.responses = frame, now, 1
        took = now - transaction.sent_at
        statistics.responses += 1
        statistics.total_response_time += took
        if took > statistics.longest_response_time:
            statistics.longest_response_time = took
        answered.append(transaction)
        if len(answered) > MAX_ANSWERED and self._open.get((old := answered.popleft()).key) is old:
            del self._open[old.key]

    def _no_command(self, key: Hashable, event: Unasked) -> None:
        if self._early.pop(key, None):
            self._statistics[event.entity].unexpected_responses += 1
            self._unasked(event)

    def _review_all(self, tick: int) -> None:
        for transaction in filter(None, map(self._open.get, self._reviews.pop(tick))):
            self._review(transaction)

    def _review(self, transaction: Transaction) -> None:
        bus = self._bus
        deadline = max(transaction.last_sent_at, transaction.waiting_since) + transaction.timeout + SLACK
        if transaction.stage is _WAITING and deadline <= bus.now:
            transaction.stage = TRANSACTION.step(transaction.stage, Step.TIMEOUT)
            if not transaction.reported:
                transaction.reported = True
                transaction.statistics.timeouts += 1
                self._timed_out(transaction)
        if transaction.stage is _TIMED_OUT:
            deadline += _KEEP_WAITING
        if deadline > bus.now:
            self._reviews[deadline // _TICK].append(transaction.key)
        else:
            del self._open[transaction.key]
            if transaction.shown and not transaction.response and len(transaction.attempts) == 1:
                bus.emit(Abandoned(transaction.commander, transaction.attempts[0], None, transaction))
