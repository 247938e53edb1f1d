"""Measures one stream, a window of frames at a time. This is where numpy is first needed."""

from collections.abc import Callable, Iterable

import numpy as np

from avdecc_analyze.capture.items import Frame, Rows
from avdecc_analyze.machines.avtp.arrival import Arrivals, Witness
from avdecc_analyze.machines.avtp.figures import Figures, Incident, Window
from avdecc_analyze.machines.avtp.sequence import Ordered, Sequencer
from avdecc_analyze.machines.avtp.table import Ints, Packing, Table
from avdecc_analyze.machines.avtp.timestamps import Timestamps
from avdecc_analyze.machines.gptp.timebase import TimeSource
from avdecc_analyze.protocol.avb.avtp import Encoding

_WITNESSED = 400  # frames of the window before, for a pause that began in it


class Meter:
    """For as long as the stream keeps its format."""

    def __init__(self, shape: Frame, header: bytes, encoding: Encoding | None, figures: Figures) -> None:
        self._packing, self._figures = Packing.of(shape, header, encoding), figures
        self._sequencer = Sequencer(self._packing, figures)
        self._timestamps = Timestamps(self._packing, figures)
        self._arrivals = Arrivals(figures)
        self._media_reset: bool | None = None
        self._ordered: Ordered | None = None
        self.witness: Witness | None = None

    def interrupt(self) -> None:
        """What comes next may count from anywhere."""
        self._sequencer, self.witness = Sequencer(self._packing, self._figures), None
        self._timestamps.interrupt()
        self._arrivals.interrupt()

    def order(self, blocks: list[Rows], last: bool) -> None:
        """The first step, which all streams take before any takes the second: each is the others' witness."""
        ordered = self._ordered = self._sequencer.take(blocks, last)
        if ordered and ordered.interval:
            before = self.witness.times[-_WITNESSED:] if self.witness else np.empty(0, np.int64)
            times = np.concatenate((before, ordered.table["time"]))
            self.witness = Witness(self._packing.shape.source, times, ordered.interval)

    def measure(
        self, witnesses: Callable[[], Iterable[Witness]], sources: Callable[[], list[TimeSource]]
    ) -> tuple[Window, Table, Ints | None] | None:
        """With the frames, and the samples that are missing ahead of each, where that is known."""
        ordered, self._ordered = self._ordered, None
        if not ordered:
            return None
        table, lost, interval = ordered
        window = Window(table.frame(0), int(table["time"][-1]), len(table), int(table.sizes.max()), interval)
        self._count(table, lost, window)
        if not interval:
            return window, table, None
        self._figures.timed = True
        missing = self._timestamps.take(ordered)
        self._arrivals.take(ordered, interval, window, witnesses, sources(), not self._timestamps.repeating)
        return window, table, missing

    def _count(self, table: Table, lost: Ints, window: Window) -> None:
        figures, packing, resets = self._figures, self._packing, table.flag("mr")
        figures.sequence_gaps += int(np.count_nonzero(lost))
        figures.media_resets += int(np.count_nonzero(resets[1:] != resets[:-1]))
        figures.media_resets += self._media_reset not in (None, resets[0])
        self._media_reset = bool(resets[-1])
        if len(rows := table.uncertain.nonzero()[0]):
            first = table.frame(rows[0])
            figures.uncertain.add(Incident(first, first.time, int(table["time"][rows[-1]]), len(rows)))
        if not packing.block or not (most := int(table.samples.max())):
            return
        samples = table.samples
        fewest = int(samples.min()) or int(samples[samples > 0].min())
        window.samples = fewest, most
        figures.fewest_samples = min(figures.fewest_samples or fewest, fewest)
        figures.most_samples = max(figures.most_samples or most, most)
        whole = samples // packing.samples_per_block * packing.block + packing.start
        if np.count_nonzero(ragged := table.sizes != whole) and (ragged := ragged & (samples > 0)).any():
            row = ragged.argmax()
            figures.ragged.add(int(ragged.sum()), table.frame(row), int(table.sizes[row]) - packing.start)
