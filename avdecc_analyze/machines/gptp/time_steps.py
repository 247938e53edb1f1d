"""Finds steps in the grandmaster's time, against the capture's clock."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.median import median

_SIDE = 8  # Syncs before and after a step
_SMALLEST = 5000  # ns
_EXACT = 1000  # ns: the noise of a capture with hardware timestamps
_QUEUEING = 250_000  # ns by which a change of load can delay all frames in a mirror port or a host
_RATE_LIMIT = 300e-6


class Sample(NamedTuple):
    frame: Frame
    offset: int  # the grandmaster's time less the capture's
    number: int  # counts the Syncs sent, also those that the capture lacks
    time_base: int


class Step(NamedTuple):
    before: Frame
    after: Frame
    size: int
    uncertainty: int
    sure: bool  # that it was not the capture's clock which stepped the other way


class TimeSteps:
    """For the Syncs of one port, while its grandmaster stays the same."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=2 * _SIDE)

    def note(self, sample: Sample) -> Step | None:
        """Take in a Sync, and return the step that lies in the middle of the latest ones."""
        samples = self.samples
        samples.append(sample)
        if len(samples) < 2 * _SIDE:
            return None
        earlier, last, first = samples[_SIDE - 2], samples[_SIDE - 1], samples[_SIDE]
        if abs(first.offset - 2 * last.offset + earlier.offset) < _SMALLEST:  # nearly every Sync from a tap ends here
            return None
        slopes = [(b.offset - a.offset) / max(b.frame.time - a.frame.time, 1) for a, b in pairwise(samples)]
        rate = median(slopes)
        levels = [each.offset - last.offset - rate * (each.frame.time - last.frame.time) for each in samples]
        before, after = sorted(levels[:_SIDE]), sorted(levels[_SIDE:])
        size = median(after) - median(before)
        noise = max(side[-2] - side[1] for side in (before, after))
        declared = first.time_base != last.time_base
        drift = abs(first.frame.time - last.frame.time) * _RATE_LIMIT * (first.number - last.number > 1)
        floor = _SMALLEST if declared or noise < _EXACT else _QUEUEING
        if abs(size) < floor + 4 * noise + drift or abs(levels[_SIDE] - size) > abs(size) / 2:
            return None
        sure = declared or self._is_grandmasters(size)
        if sure is False:
            return None
        return Step(last.frame, first.frame, round(size), round(noise), bool(sure))

    def _is_grandmasters(self, size: float) -> bool | None:
        """Sync is sent at a steady pace, so the clock that stepped is the one by which it misses that pace."""
        gaps = [(b.frame.time - a.frame.time) / max(b.number - a.number, 1) for a, b in pairwise(self.samples)]
        last, first = self.samples[_SIDE - 1], self.samples[_SIDE]
        pace, sent = median(gaps), max(first.number - last.number, 1)
        jitter = max(abs(gap - pace) for at, gap in enumerate(gaps) if at != _SIDE - 1) * sent
        by_capture = first.frame.time - last.frame.time - pace * sent
        if abs(size) < 3 * jitter:
            return None
        return True if abs(by_capture) < abs(size) / 3 else False if abs(by_capture + size) < abs(size) / 3 else None
