"""When a stream's frames arrive: pauses, bursts, losses and the margin, told apart from the capture's own faults."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from avdecc_analyze.engine.tolerances import MILLISECOND
from avdecc_analyze.machines.avtp.figures import POINT_SPAN, PPM, Estimate, Figures, Incident, Point, Trend, Window
from avdecc_analyze.machines.avtp.sequence import Ordered
from avdecc_analyze.machines.avtp.table import Bools, Floats, Ints, Table, differences, median, scatter, signed
from avdecc_analyze.machines.gptp.timebase import Timebase, TimeSource

BURST = 4  # frames back to back. Fewer come together behind other traffic in any bridge.
_SHORTEST_PAUSE = 300_000  # ns beyond the interval
_CATCHING_UP = 5 * MILLISECOND  # at a stream's start, where no pause shows that the capture was behind
_STEP = 250_000  # ns of margin, which may be a step of either clock
_USUAL_MARGIN = MILLISECOND
_WIRE_NS_PER_BYTE, _FRAMING_BYTES = 8, 42  # at 1 Gb/s; from the preamble to the gap, with a VLAN tag


class Witness(NamedTuple):
    """Another stream's arrivals."""

    source: bytes
    times: Ints
    interval: float


class _Pauses(NamedTuple):
    """Gaps in a stream, each ahead of one of its frames."""

    rows: Ints
    running: Bools  # the capture is seen to have gone on
    shared: Bools  # another talker's stream has the same gap

    def only(self, chosen: Bools) -> "_Pauses":
        return _Pauses(self.rows[chosen], self.running[chosen], self.shared[chosen])


class Arrivals:
    def __init__(self, figures: Figures) -> None:
        self._figures = figures
        self._last: int | None = None
        self._behind_until = 0  # the capture may still be catching up after a stall
        self._measured_until = 0

    def interrupt(self) -> None:
        self._last, self._figures.margin.trend = None, Trend()

    def take(
        self,
        ordered: Ordered,
        interval: float,
        window: Window,
        witnesses: Callable[[], Iterable[Witness]],
        sources: list[TimeSource],
        judges_margin: bool,
    ) -> None:
        table, lost, _ = ordered
        times = table["time"]
        if self._last is None:
            self._last, self._behind_until = int(times[0] - interval), int(times[0]) + _CATCHING_UP
        gaps = differences(times, self._last)
        self._last = int(times[-1])
        usable = table.stamped & ~table.uncertain
        source, timebase = _best(sources, table, usable)
        excess, longest = gaps - (lost + 1) * interval, max(_SHORTEST_PAUSE, 2 * interval)
        doubtful = times <= self._behind_until
        if np.count_nonzero(lost) or excess.max() > longest:
            longest = max(longest, 8 * scatter(excess))
            pauses = _witnessed(table, np.flatnonzero((lost > 0) | (excess > longest)), gaps, witnesses(), timebase)
            self._losses(ordered, pauses, gaps, np.abs(excess) > longest)
            paused = excess[pauses.rows] > longest
            doubtful |= self._pauses(table, pauses.only(paused), excess, interval, timebase)
        if source and timebase:
            window.sync = source.latest
            window.skew = Estimate(timebase.skew * PPM, timebase.error(timebase.origin) / timebase.spread * PPM)
            if len(rows := (usable & (times >= timebase.valid_from)).nonzero()[0]):
                self._margin(table, rows, doubtful, timebase, window, judges_margin)

    def _losses(self, ordered: Ordered, pauses: _Pauses, gaps: Ints, mistimed: Bools) -> None:
        """A network drops frames and delivers the rest on time. A host that falls behind disturbs those too."""
        table, lost, _ = ordered
        doubtful = ~pauses.running & (pauses.shared | mistimed[pauses.rows])
        for incidents, chosen in (self._figures.losses, ~doubtful), (self._figures.doubtful_losses, doubtful):
            rows = pauses.rows[chosen & (lost[pauses.rows] > 0)]
            if len(rows):
                first, end = table.frame(rows[0]), int(table["time"][rows[-1]])
                start = first.time - int(gaps[rows[0]])
                incidents.add(Incident(first, start, end, int(lost[rows].sum()), int(lost[rows].max())))

    def _pauses(
        self, table: Table, pauses: _Pauses, excess: Floats, interval: float, timebase: Timebase | None
    ) -> Bools:
        """Count bursts and stalls. Returns which frames the capture may have been late for."""
        figures, times, rows, real = self._figures, table["time"], pauses.rows, pauses.running
        doubtful = np.zeros(len(times), bool)
        if not len(rows):
            return doubtful
        lengths = excess[rows]
        bunched = times[np.minimum(rows + BURST - 1, len(times) - 1)] - times[rows]
        burst = (bunched < (BURST - 1) * interval / 2) & (rows + BURST <= len(times))
        # A host that stalled most of the time would have been late for the Syncs too, and heard nothing in a pause.
        if (
            timebase
            and timebase.steady
            and real.any()
            and lengths.sum() > (times[-1] - times[0]) / 4
            and len(rows) > BURST
        ):
            wire = (BURST - 1) * (int(table.sizes.min()) + _FRAMING_BYTES) * _WIRE_NS_PER_BYTE
            if 8 * timebase.noise < median(lengths) and not pauses.shared.any() and median(bunched) > wire / 10:
                real = np.ones(len(rows), bool)
        if (burst := burst & real).any():
            frames = round(float(lengths[burst].max()) / interval) + 1
            figures.bursts.add(int(burst.sum()), table.frame(rows[burst.argmax()]), frames)
        figures.capture_stalls += int(np.count_nonzero(~real & pauses.shared))
        figures.unexplained_pauses += int(np.count_nonzero(~real & ~pauses.shared))
        if len(rows := rows[~real]):
            until = np.zeros_like(times)
            until[rows] = times[rows] + lengths[~real]
            self._behind_until = int(until.max())
            doubtful = times <= np.maximum.accumulate(until)
        return doubtful

    def _margin(
        self, table: Table, rows: Ints, doubtful: Bools, timebase: Timebase, window: Window, judges: bool
    ) -> None:
        some = slice(None) if len(rows) == len(table) else rows
        margin, times, doubtful = self._figures.margin, table["time"][some], doubtful[some]
        margins, error = _margins(table, some, timebase), timebase.error(int(times[-1]))
        if self._measured_until < timebase.valid_from:  # gPTP time has changed since
            margin.trend = Trend()
        self._measured_until = int(times[-1])
        margin.noise = timebase.noise
        if margins.max() < -error:  # no stall makes every frame late
            doubtful = doubtful & (margins < median(margins) - error)
        if abs(median(margins[-16:]) - median(margins[:512])) > error + _STEP:  # only the next Sync can tell why
            doubtful = doubtful | (times > timebase.last)
        if np.count_nonzero(doubtful):
            rows, times, margins = rows[~doubtful], times[~doubtful], margins[~doubtful]
            if not len(rows):
                return
        window.margin = Estimate(median(margins), error)
        # One frame's timestamp may be further out than the bound for all, and more so where Syncs were captured late.
        if judges and margins.min() < -error:
            reach = 6 * max(timebase.noise, min(scatter(margins), 4 * timebase.noise)) if timebase.steady else np.inf
            if (late := margins < -error - (0 if window.margin.value < -error else reach)).any():
                self._figures.late.add(int(late.sum()), table.frame(rows[late.argmax()]), float(margins.min()))
        slots = np.maximum.accumulate(times) // POINT_SPAN
        starts = differences(slots, -1).nonzero()[0]
        sums = (each.reduceat(margins, starts).tolist() for each in (np.minimum, np.add, np.maximum))
        counts = differences(np.append(starts, len(rows))).tolist()
        for time, count, least, total, greatest in zip(times[starts].tolist(), counts, *sums, strict=True):
            margin.add(Point(time, count, least, total / count, greatest), error)


def _margins(table: Table, rows: Ints | slice, timebase: Timebase) -> Ints:
    since = table["time"][rows] - timebase.origin
    at_origin = (timebase.origin + timebase.offset) % 2**32
    return signed(table.timestamps[rows] - at_origin - since - (since * timebase.skew).astype(np.int64))


def _best(sources: list[TimeSource], table: Table, usable: Bools) -> tuple[TimeSource | None, Timebase | None]:
    """Of several times in the capture, the talker is taken to follow the one that suits its timestamps best."""
    known = [(each, timebase) for each in sources if (timebase := each.timebase)]
    if not known or len(known) < len(sources):
        return None, None
    if len(known) == 1 or not len(rows := np.flatnonzero(usable)):
        return known[0]
    return min(known, key=lambda each: abs(median(_margins(table, rows[-64:], each[1])) - _USUAL_MARGIN))


def _witnessed(
    table: Table, rows: Ints, gaps: Ints, witnesses: Iterable[Witness], timebase: Timebase | None
) -> _Pauses:
    lengths = gaps[rows]
    middles = table["time"][rows] - lengths // 2
    running, shared = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for source, times, interval in witnesses:
        after = times.searchsorted(middles)
        inside = (after > 0) & (after < len(times))
        theirs = times[np.minimum(after, len(times) - 1)] - times[after - 1]
        running |= inside & (theirs < 0.6 * lengths)
        if source != table.packing.shape.source:
            shared |= inside & (theirs > np.maximum(0.6 * lengths, 1.5 * interval))
    running &= ~shared  # the stream that went on may be from another capture, which was merged with this one
    if timebase:
        syncs, reach = np.array(timebase.heard), lengths * 2 // 5 - 4 * timebase.noise
        running |= syncs.searchsorted(middles + reach.astype(np.int64)) > syncs.searchsorted(
            middles - reach.astype(np.int64)
        )
    return _Pauses(rows, running, shared)
