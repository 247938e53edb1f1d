"""From the capture's clock to the grandmaster's, by the Sync on the link, with a bound on the error."""

from collections import deque
from math import sqrt
from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.gptp.sync import Synchronized

MAX_TIME_SOURCES = 256
MAX_CHANGES = 64  # the latest, of each port
SETTLING = 5 * SECOND  # for all stations to follow a new time
_SYNCS_FITTED, _FEWEST_SYNCS = 64, 4
_FRESH = 3 * SECOND
_LINK_DELAY = 1000  # a Sync tells when it left its port, and the capture is somewhere along the cable
_STEP = MILLISECOND // 2  # an offset that moves by more has stepped, or its Sync was captured late
_MOST_SKEW = 300e-6  # between two clocks


class Timebase(NamedTuple):
    """A line through the latest Syncs of one port. All times are nanoseconds."""

    origin: int  # the capture's time in the middle of them
    offset: int  # the grandmaster's time less the capture's, at the origin
    skew: float  # by how much the offset grows in each nanosecond
    noise: float  # the standard deviation of the capture's timestamps
    spread: float  # that of the Syncs' times about the origin
    syncs: int
    valid_from: int
    steady: bool  # hardly any Sync was captured late
    last: int  # when the last of the others was captured
    heard: list[int]  # the same for all of them and their Follow_Ups, in order

    def error(self, time: int) -> float:
        """The bound at this time. The noise counts in full, since timestamps that scatter may be biased too."""
        scatter = self.noise * (3 + 24 / (self.syncs - 2) ** 2)  # few Syncs may agree by chance
        return _LINK_DELAY + scatter * sqrt(1 + ((time - self.origin) / self.spread) ** 2 / self.syncs)


class Change(NamedTuple):
    frame: Frame  # the first Sync in the new time
    new_grandmaster: bool  # else only the time has stepped, or the capture's clock


class _Sample(NamedTuple):
    time: int
    offset: int
    followed: int  # the time of its Follow_Up

    def agrees(self, other: "_Sample") -> bool:
        return abs(self.offset - other.offset) <= _STEP + _MOST_SKEW * abs(self.time - other.time)


def _median(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]


class TimeSource:
    """The Syncs of one port in one domain."""

    def __init__(self, frame: Frame) -> None:
        self.latest = frame
        self.changes: deque[Change] = deque(maxlen=MAX_CHANGES)
        self._samples: deque[_Sample] = deque(maxlen=_SYNCS_FITTED)
        self._outliers: deque[int] = deque(maxlen=_SYNCS_FITTED)
        self._suspect: tuple[_Sample, Frame] | None = None  # the next Sync tells a step from a late timestamp
        self._grandmaster: int | None = None
        self._timebase: Timebase | None = None

    def take(self, event: Synchronized, now: int) -> None:
        frame, samples, suspect = event.frame, self._samples, self._suspect
        sample = _Sample(frame.time, event.grandmaster_time - frame.time, frame.time + now - event.time)
        self.latest, self._timebase, self._suspect = frame, None, None
        if None not in (self._grandmaster, event.grandmaster) and self._grandmaster != event.grandmaster:
            self.changes.append(Change(frame, True))
            samples.clear()
        elif samples and not sample.agrees(samples[-1]):
            if not suspect or not sample.agrees(suspect[0]):
                self._outliers.extend([suspect[0].time] if suspect else [])
                self._suspect = sample, frame
                return
            if len(samples) > 1:  # else it was the first that was late
                self.changes.append(Change(suspect[1], False))
            samples.clear()
        elif suspect:
            self._outliers.append(suspect[0].time)
        self._grandmaster = event.grandmaster or self._grandmaster
        samples.append(sample)

    @property
    def timebase(self) -> Timebase | None:
        if not self._timebase and not self._suspect and len(self._samples) >= _FEWEST_SYNCS:
            self._timebase = self._fit()
        return self._timebase

    def _fit(self) -> Timebase | None:
        first = self._samples[0]
        points = [(each.time - first.time, each.offset - first.offset) for each in self._samples]
        if len(points) >= 2 * _FEWEST_SYNCS:  # medians find the few that were captured late
            pairs = zip(points, points[len(points) // 2 :], strict=False)
            slope = _median([(y2 - y1) / (x2 - x1 or 1) for (x1, y1), (x2, y2) in pairs])
            level = _median([y - slope * x for x, y in points])
            reach = 8 * _median([abs(y - slope * x - level) for x, y in points]) + _LINK_DELAY
            points = [(x, y) for x, y in points if abs(y - slope * x - level) <= reach]
        count = len(points)
        mean_x, mean_y = sum(x for x, _ in points) // count, sum(y for _, y in points) // count
        if not (squares := sum((x - mean_x) ** 2 for x, _ in points)):
            return None
        skew = sum((x - mean_x) * (y - mean_y) for x, y in points) / squares
        noise = sqrt(sum((y - mean_y - skew * (x - mean_x)) ** 2 for x, y in points) / (count - 2))
        late = len(self._samples) - count + sum(time > first.time for time in self._outliers)
        punctual = {first.time + x for x, _ in points}
        return Timebase(
            origin=first.time + mean_x,
            offset=first.offset + mean_y,
            skew=skew,
            noise=noise,
            spread=sqrt(squares / count),
            syncs=count,
            valid_from=self.changes[-1].frame.time + SETTLING if self.changes else first.time - SECOND,
            steady=late * 10 <= count,
            last=max(punctual),
            heard=sorted(punctual | {each.followed for each in self._samples if each.time in punctual}),
        )


class TimeSources:
    """Every port that sends Sync."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._all: dict[tuple[bytes, int], TimeSource] = {}
        bus.on(Synchronized, self._synchronized)

    def fresh(self, time: int) -> list[TimeSource]:
        """Those that have sent a Sync shortly before this time of the capture's, or since."""
        return [each for each in self._all.values() if each.latest.time > time - _FRESH]

    def _synchronized(self, event: Synchronized) -> None:
        key = event.frame.source, event.domain
        if key not in self._all:
            if not self._bus.limits.has_room(self._all, MAX_TIME_SOURCES, "ports whose Sync times the streams"):
                return
            self._all[key] = TimeSource(event.frame)
        self._all[key].take(event, self._bus.now)
