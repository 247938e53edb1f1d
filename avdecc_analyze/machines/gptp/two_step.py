"""Pairs a Sync or a Pdelay_Resp with the message that brings its timestamp."""

from collections import Counter
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

from msgspec import Struct, field

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND
from avdecc_analyze.machines.gptp.intervals import steps
from avdecc_analyze.protocol.avb.gptp import Gptpdu, GptpFlags

_REORDERED = 10 * MILLISECOND  # a host's receive queues can put the second message first

A = TypeVar("A", bound=Gptpdu)
B = TypeVar("B", bound=Gptpdu)


class Flaw(Enum):
    FLAG_CLEAR = "twoStepFlag"  # it is clear, but the second message comes
    OTHER_SEQUENCE = "sequenceId"
    MISSING = "no follow-up"


class Mismatch(NamedTuple):
    flaw: Flaw
    first: Fact[Gptpdu]
    second: Fact[Gptpdu] | None


class TwoStep(Struct, Generic[A, B]):
    first: Fact[A] | None = None
    complete: bool = False  # its timestamp is known
    stray: Fact[B] | None = None  # one since then with another sequenceId
    skips: int = 0  # in the sequenceId of the first messages: the capture loses frames
    flaws: Counter[Flaw] = field(default_factory=Counter)
    found: list[Mismatch] = field(default_factory=list)  # for the owner to take away

    def begin(self, first: Fact[A], has_timestamp: bool) -> Fact[A] | Fact[B] | None:
        """Take in a first message. Return the message with its timestamp, if that is already known."""
        last, stray = self.first, self.stray
        early = (
            stray if stray and not steps(stray.value, first.value) and first.time - stray.time < _REORDERED else None
        )
        if last and steps(last.value, first.value) != 1:
            self.skips += 1
        elif last and not self.complete:
            self._note(Flaw.OTHER_SEQUENCE if stray and not early else Flaw.MISSING, last, None if early else stray)
        one_step = has_timestamp and not first.value.flags & GptpFlags.TWO_STEP and not self.flaws[Flaw.FLAG_CLEAR]
        self.first, self.stray, self.complete = first, None, one_step or early is not None
        return first if one_step else early

    def follow(self, second: Fact[B]) -> Fact[A] | None:
        """Take in a second message. Return the first, if this completes it."""
        first = self.first
        if not first or steps(first.value, second.value):
            self.stray = second
            return None
        if not first.value.flags & GptpFlags.TWO_STEP:
            self._note(Flaw.FLAG_CLEAR, first, second)
        was_complete, self.complete = self.complete, True
        return None if was_complete else first

    def _note(self, flaw: Flaw, first: Fact[A], second: Fact[B] | None) -> None:
        self.flaws[flaw] += 1
        self.found.append(Mismatch(flaw, first, second))
