"""Holds a stream's timestamps against its samples. The capture's clock has no part in this."""

from typing import NamedTuple

import numpy as np

from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.avtp.figures import Figures, Incident, Trend
from avdecc_analyze.machines.avtp.sequence import Ordered
from avdecc_analyze.machines.avtp.table import (
    Floats,
    Ints,
    Packing,
    Table,
    differences,
    longest_run,
    median,
    scatter,
    signed,
)
from avdecc_analyze.protocol.avb.avtp import Aaf, Iec61883Cip

JUMP = 10_000  # ns: half a sample at 48 kHz
_FRAME = 125_000  # ns
_DBC_WRAP = 256
_SPARSE_EVERY = 8  # frames
_AGREES = 50 * MILLISECOND  # the length of an interruption by the timestamps, with that by the capture


class _Stamp(NamedTuple):
    """A frame with a valid timestamp."""

    timestamp: int
    position: int  # of its first sample in the stream
    lead: int  # samples from there to the one that the timestamp is of
    flags: int  # mr, and tu in the next bit
    time: int


class Timestamps:
    def __init__(self, packing: Packing, figures: Figures) -> None:
        self._packing, self._figures = packing, figures
        self._position = 0  # of the next sample
        self._next_dbc: int | None = None
        self._last: _Stamp | None = None
        self._time: int | None = None  # of the last frame
        self._resumed = False
        self.repeating = False  # in the latest frames

    def interrupt(self) -> None:
        self._resumed, self._next_dbc = True, None

    def take(self, ordered: Ordered) -> Ints:
        """Returns the samples that are missing ahead of each frame."""
        table, samples = ordered.table, ordered.table.samples
        missing = self._missing(ordered)
        rows = table.stamped.nonzero()[0]
        lead = -table["dbc"] % self._packing.syt_interval if self._packing.header is Iec61883Cip else None
        self._check_tv(table, lead)
        if self._resumed:
            missing[0], self._resumed, self._last = self._interruption(table, rows, missing), False, None
        positions = self._position + (missing + samples).cumsum() - samples
        self._position, self._time = int(positions[-1] + samples[-1]), int(table["time"][-1])
        self._figures.timestamps += len(rows)
        if len(rows):
            before, row = self._last, rows[-1]
            stamp = (
                table.timestamps[row],
                positions[row],
                0 if lead is None else lead[row],
                _flags(table, rows[-1:])[0],
                table["time"][row],
            )
            self._last = _Stamp(*map(int, stamp))
            if before or len(rows) > 1:
                self._steps(ordered, rows, before, positions, lead, missing)
        return missing

    def _missing(self, ordered: Ordered) -> Ints:
        table, lost, _ = ordered
        samples = table.samples
        missing = np.rint(lost * samples.mean()).astype(np.int64) if np.count_nonzero(lost) else lost.copy()
        if self._packing.header is Iec61883Cip:  # the data block count says exactly how many
            dbc = table["dbc"]
            expected = np.concatenate(([dbc[0] if self._next_dbc is None else self._next_dbc], (dbc + samples)[:-1]))
            missing = np.maximum(missing + (lost > 0) * (dbc - expected - missing).astype(np.int8), 0)
            self._next_dbc = int(dbc[-1] + samples[-1]) % _DBC_WRAP
        return missing

    def _interruption(self, table: Table, rows: Ints, missing: Ints) -> int:
        """The samples that would have been sent during it."""
        if self._time is None:
            return 0
        per_ns = self._packing.rate / SECOND
        if self._last and len(rows):
            row, last = rows[0], self._last
            elapsed = int(table["time"][row]) - last.time
            correction = (int(table.timestamps[row]) - last.timestamp - elapsed + 2**31) % 2**32 - 2**31
            if abs(correction) < _AGREES:
                ahead = int((table.samples + missing)[:row].sum())
                lead = (
                    -int(table["dbc"][row]) % self._packing.syt_interval if self._packing.header is Iec61883Cip else 0
                )
                position = last.position + last.lead + round((elapsed + correction) * per_ns) - lead - ahead
                return max(position - self._position, 0)
        return max(round((int(table["time"][0]) - self._time) * per_ns) - int(table.samples[0]), 0)

    def _check_tv(self, table: Table, lead: Ints | None) -> None:
        if lead is not None:
            expected = lead < table.samples
        elif self._packing.header is Aaf:
            stamped, sparse = np.count_nonzero(table.stamped), self._packing.sparse
            if stamped >= (1 if sparse else len(table)):  # which of the eight has it is the talker's choice
                return
            expected = table["sequence_num"] % (_SPARSE_EVERY if sparse else 1) == 0
        else:
            return
        if (wrong := (expected != table.stamped) & ~table.uncertain).any():
            self._figures.wrong_tv.add(int(wrong.sum()), table.frame(wrong.argmax()))

    def _steps(
        self, ordered: Ordered, stamps: Ints, before: _Stamp | None, positions: Ints, lead: Ints | None, missing: Ints
    ) -> None:
        """From each of the frames with a timestamp to the next."""
        table, figures, period = ordered.table, self._figures, SECOND / self._packing.rate
        rows = stamps if before else stamps[1:]  # at which the steps end
        some = slice(None) if len(stamps) == len(table) else stamps
        stamped = signed(differences(table.timestamps[some], before.timestamp if before else None))
        samples = differences(positions[some], before.position if before else None)
        repeats = (stamped == 0) & (samples > 0)
        was_repeating, self.repeating = self.repeating, bool(np.count_nonzero(repeats))
        if self.repeating:
            figures.repeats.add(int(repeats.sum()), table.frame(rows[repeats.argmax()]), longest_run(repeats) + 1)
        if self.repeating or was_repeating:  # the steps between repeats are no jumps of their own
            figures.clock.breaks += 1
            return
        errors = stamped - samples * period
        # Some IEC 61883-6 talkers stamp a frame's first sample. That is a constant error for a listener, not jitter.
        if lead is not None:
            leads = differences(lead[some], before.lead if before else None)
            if leads.any() and _misfit(exact := errors - leads * period) <= _misfit(errors):
                errors, samples = exact, samples + leads
        if errors.max() - errors.min() > JUMP:
            self._correct_missing(ordered, rows, errors, samples, missing)
            deviations = errors - median(errors)
            good = np.abs(deviations) <= max(JUMP, 8 * scatter(errors))
            if len(good) > 20 and np.count_nonzero(~good) * 5 > len(good):  # so many are jitter
                good = np.abs(deviations) <= 4 * np.partition(np.abs(deviations), -len(good) // 10)[-len(good) // 10]
            # With mr or tu, the talker says itself that its time may jump.
            toggled = differences(_flags(table, stamps), before.flags if before else None)
            jumps = np.flatnonzero(~good & (toggled == 0) & ~table.uncertain[rows])
            if len(jumps):
                first, size = table.frame(rows[jumps[0]]), deviations[jumps[np.abs(deviations[jumps]).argmax()]]
                figures.jumps.add(
                    Incident(first, first.time, int(table["time"][rows[jumps[-1]]]), len(jumps), int(size))
                )
            if not good.all():
                figures.margin.trend = Trend()
                figures.clock.breaks += int(np.count_nonzero(~good))
                errors, samples = errors[good], samples[good]
        clock, excess, nominal = figures.clock, float(errors.sum()), float(samples.sum()) * period
        if len(errors) > 1 and nominal > 0:
            deviations = errors - samples * (period * excess / nominal)
            largest = max(float(deviations.max()), -float(deviations.min()))
            clock.add(len(errors), nominal, excess, float(np.square(deviations).sum()), largest)

    def _correct_missing(self, ordered: Ordered, rows: Ints, errors: Floats, samples: Ints, missing: Ints) -> None:
        """Where AAF frames vary in size, only the timestamps tell how many samples the lost ones held."""
        if self._packing.header is not Aaf or not ordered.lost.any() or not np.ptp(ordered.table.samples):
            return
        period, gaps = SECOND / self._packing.rate, np.flatnonzero(ordered.lost)
        for row, step in zip(gaps.tolist(), rows.searchsorted(gaps).tolist(), strict=True):
            if step < len(rows) and abs(more := round(errors[step] / period)) <= ordered.lost[row]:
                missing[row] += more
                samples[step] += more
                errors[step] -= more * period


def _flags(table: Table, rows: Ints) -> Ints:
    return table.field("mr", rows) + 2 * table.field("tu", rows)


def _misfit(errors: Floats) -> float:
    """How uneven the steps are. A jump counts for no more than a frame's time."""
    return float(np.minimum(np.abs(errors - median(errors)), _FRAME).mean())
