"""The link delay, from the capture's times of each Pdelay exchange and the responder's own timestamps.

A reading is half of (response - request - turnaround): the way from the capture point to the responder. A capturing
host adds its own latency to one direction and takes it from the other, so the mean of both is free of it. That mean
is a lower bound: seen from one point, the two readings add up to the delay.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.engine.median import median

LIMIT = 800  # ns: neighborPropDelayThresh on copper
MAX_POINTS = 256
_READINGS_KEPT, _FEWEST_READINGS = 32, 5
_HARDWARE_NOISE = 100  # ns: with more, software makes some of the timestamps
_SOFTWARE_BIAS = 5000  # ns: what a sender's software timestamps may add without showing as noise
_RATE_ERROR = 200e-6  # between the responder's clock and the capture's


class Reading(NamedTuple):
    delay: float
    error: float  # from the clocks' rates and the capture's resolution


class Estimate(NamedTuple):
    delay: int
    uncertainty: int

    @property
    def too_long(self) -> bool:
        return self.delay - self.uncertainty > LIMIT


class Point(Struct, gc=False):
    """The readings of a stretch of time."""

    time: int  # the capture's, of the first
    least: float
    greatest: float
    total: float
    count: int = 1

    def absorb(self, other: "Point") -> "Point":
        self.least, self.greatest = min(self.least, other.least), max(self.greatest, other.greatest)
        self.total, self.count = self.total + other.total, self.count + other.count
        return self


class LinkDelay:
    """The readings from one port's requests."""

    def __init__(self) -> None:
        self.readings: deque[Reading] = deque(maxlen=_READINGS_KEPT)
        self.series: list[Point] = []  # over the whole capture; when it is full, each two points become one
        self._per_point = 1

    def note(self, requested: int, answered: int, turnaround: int, reverse: "LinkDelay | None") -> None:
        resolution = next((tick for tick in (10**6, 1000, 100) if not requested % tick and not answered % tick), 0)
        delay = (answered - requested - turnaround) / 2
        self.readings.append(Reading(delay, (resolution + abs(turnaround) * _RATE_ERROR) / 2))
        if reverse is not None:
            if not reverse.readings:
                return
            delay = (delay + reverse.readings[-1].delay) / 2
        point, series = Point(requested, delay, delay, delay), self.series
        if series and series[-1].count < self._per_point:
            series[-1].absorb(point)
            return
        if len(series) == MAX_POINTS:
            series[:] = map(Point.absorb, series[::2], series[1::2])
            self._per_point *= 2
        series.append(point)


def estimate(directions: Iterable[LinkDelay]) -> Estimate | None:
    """None if there are too few readings, or if one direction alone may be off by a host's latency."""
    measured = [each.readings for each in directions if each.readings]
    if not measured or min(map(len, measured)) < _FEWEST_READINGS:
        return None
    middles = [median(each.delay for each in readings) for readings in measured]
    deviations = (
        median(abs(each.delay - middle) for each in one) for middle, one in zip(middles, measured, strict=True)
    )
    noise = 1.5 * max(deviations)  # as a standard deviation
    by_software = noise > _HARDWARE_NOISE
    if by_software and len(measured) < 2:
        return None
    error = max(median(each.error for each in readings) for readings in measured)
    return Estimate(round(sum(middles) / len(middles)), round(3 * noise + error + by_software * _SOFTWARE_BIAS))
