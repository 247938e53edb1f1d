"""What has been measured of a stream. Times are nanoseconds, by the capture's clock."""

from math import sqrt
from typing import NamedTuple

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.tolerances import MILLISECOND

MAX_INCIDENTS = 128  # of one kind in one stream
MAX_POINTS = 256  # of a stream's margin over time
POINT_SPAN = 100 * MILLISECOND  # at first
PPM = 1e6


class Tally(Struct, gc=False):
    """How often something happened."""

    count: int = 0
    frame: Frame | None = None  # the first
    worst: float = 0

    def add(self, count: int, frame: Frame, size: float = 0) -> None:
        self.count, self.frame, self.worst = self.count + count, self.frame or frame, max(self.worst, size, key=abs)


class Incident(Struct, gc=False):
    """Things of one kind that happened close together, kept apart from others since later frames may explain them."""

    frame: Frame  # the first
    start: int
    end: int
    count: int
    size: int = 0


class Incidents(list[Incident]):
    def add(self, incident: Incident) -> None:
        if len(self) < MAX_INCIDENTS:
            self.append(incident)
        else:
            last = self[-1]
            last.end, last.count = incident.end, last.count + incident.count
            last.size = max(last.size, incident.size, key=abs)


def total(incidents: list[Incident]) -> int:
    return sum(each.count for each in incidents)


class Estimate(NamedTuple):
    value: float
    error: float  # the true value is no further away


class MediaClock(Struct, gc=False):
    """Sums over the steps from one timestamp to the next, without those that jump."""

    steps: int = 0
    nominal: float = 0  # how long they take at the format's rate
    excess: float = 0  # how much longer they took
    squares: float = 0  # of each one's deviation from the others
    largest: float = 0  # such deviation
    breaks: int = 0
    ppm: Estimate | None = None  # by how much it is fast in the talker's gPTP time, whatever the capture's clock does

    @property
    def jitter(self) -> float | None:
        """The RMS error of a timestamp. Each step holds two such errors."""
        return sqrt(self.squares / self.steps / 2) if self.steps > 1 else None

    def add(self, steps: int, nominal: float, excess: float, squares: float, largest: float) -> None:
        self.steps, self.nominal, self.excess = self.steps + steps, self.nominal + nominal, self.excess + excess
        self.squares, self.largest = self.squares + squares, max(self.largest, largest)
        if (stamped := self.nominal + self.excess) > 0:
            error = 3 * ((self.jitter or 0) + 1) * sqrt(2 * (self.breaks + 1)) + self.largest
            self.ppm = Estimate(-self.excess / stamped * PPM, error / stamped * PPM)


class Point(NamedTuple):
    time: int
    frames: int
    least: float
    mean: float
    greatest: float

    def joined(self, other: "Point") -> "Point":
        frames = self.frames + other.frames
        mean = (self.mean * self.frames + other.mean * other.frames) / frames
        return Point(self.time, frames, min(self.least, other.least), mean, max(self.greatest, other.greatest))


class Trend(Struct, gc=False):
    """A line through the greatest margins since the last jump: no delay of a frame can raise those."""

    start: int = 0
    span: int = 0
    error: float = 0  # the greatest of the timebase
    count: int = 0
    mean_x: float = 0
    mean_y: float = 0
    xx: float = 0
    xy: float = 0
    yy: float = 0

    def add(self, point: Point, error: float) -> None:
        self.start = self.start or point.time
        self.span, self.error, self.count = point.time - self.start, max(self.error, error), self.count + 1
        dx, dy, weight = self.span - self.mean_x, point.greatest - self.mean_y, 1 - 1 / self.count
        self.mean_x += dx / self.count
        self.mean_y += dy / self.count
        self.xx, self.xy, self.yy = self.xx + dx * dx * weight, self.xy + dx * dy * weight, self.yy + dy * dy * weight

    @property
    def ppm(self) -> Estimate | None:
        """Microseconds of margin gained in a second."""
        if self.count < 5 or self.span <= 0:
            return None
        slope = self.xy / self.xx
        scatter = sqrt(max(self.yy - slope * self.xy, 0) / (self.count - 2) / self.xx)
        return Estimate(slope * PPM, (5 * scatter + 2 * self.error / self.span) * PPM)


class Margin(Struct, gc=False):
    """From a frame's arrival to its presentation time."""

    points: list[Point] = field(default_factory=list)
    point_span: int = POINT_SPAN
    error: float = 0  # of the timebase, on average
    noise: float = 0  # of the capture's timestamps, by the Syncs
    frames: int = 0
    trend: Trend = field(default_factory=Trend)

    def add(self, point: Point, error: float) -> None:
        points = self.points
        self.frames += point.frames
        self.error += (error - self.error) * point.frames / self.frames
        self.trend.add(point, error)
        if points and point.time // self.point_span == points[-1].time // self.point_span:
            points[-1] = points[-1].joined(point)
            return
        if len(points) >= MAX_POINTS:
            points[:] = [one.joined(other) for one, other in zip(points[::2], points[1::2], strict=True)]
            self.point_span *= 2
        points.append(point)

    @property
    def whole(self) -> Point | None:
        whole = None
        for point in self.points:
            whole = whole.joined(point) if whole else point
        return whole


class Figures(Struct):
    timed: bool = False  # its format is known, and the capture holds its frames at their full rate
    copies: int = 0
    sequence_gaps: int = 0
    media_resets: int = 0
    misnumbered: Tally = field(default_factory=Tally)  # gaps in sequence_num with no samples missing
    other_sender: Tally = field(default_factory=Tally)  # frames of a second sequence, which are not measured
    losses: Incidents = field(default_factory=Incidents)  # frames
    doubtful_losses: Incidents = field(default_factory=Incidents)  # while the capture itself seems to have paused
    uncertain: Incidents = field(default_factory=Incidents)  # frames with tu
    fewest_samples: int | None = None  # in a frame that is not empty
    most_samples: int | None = None
    ragged: Tally = field(default_factory=Tally)  # frames that hold no whole number of samples
    timestamps: int = 0
    wrong_tv: Tally = field(default_factory=Tally)
    repeats: Tally = field(default_factory=Tally)
    jumps: Incidents = field(default_factory=Incidents)
    clock: MediaClock = field(default_factory=MediaClock)
    margin: Margin = field(default_factory=Margin)
    late: Tally = field(default_factory=Tally)
    bursts: Tally = field(default_factory=Tally)  # `worst` is in frames
    capture_stalls: int = 0  # other talkers' streams paused too
    unexplained_pauses: int = 0  # nothing shows whether the stream paused or the capture


class Window(Struct, gc=False):
    """The frames that were measured together, about a second of them."""

    first: Frame
    end: int
    frames: int
    size: int = 0  # of the largest AVTPDU
    interval: float | None = None  # between frames, by their samples; None if they cannot be timed
    samples: tuple[int, int] | None = None  # the fewest and the most in a frame that is not empty
    margin: Estimate | None = None  # the median
    sync: Frame | None = None  # the latest that the margin rests on
    skew: Estimate | None = None  # of gPTP time against the capture's clock, in ppm
