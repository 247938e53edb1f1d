"""Puts a stream's frames in the order in which they were sent: without copies, and with the lost ones counted."""

from typing import NamedTuple

import numpy as np

from avdecc_analyze.capture.copies import OTHER_PLACE_NS
from avdecc_analyze.capture.items import Rows
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.avtp.figures import Figures
from avdecc_analyze.machines.avtp.table import Ints, Packing, Table, differences, median, signed
from avdecc_analyze.protocol.avb.avtp import Iec61883Cip

_WRAP = 256  # of sequence_num
_HELD = 32  # frames of a fast stream, in case an earlier one is still to come
_REMEMBERED = 400  # frames whose copies may still come: 20 ms of them, each twice
_NEAR = 200  # rows: without a timestamp, the same sequence_num further away may be another frame
_BACKWARDS = _WRAP - _HELD  # a step from here up may be one back
_CHAIN = 8  # frames in sequence, which make a sender
_THINNED = 3  # times the interval


class Ordered(NamedTuple):
    table: Table
    lost: Ints  # frames, ahead of each
    interval: float | None  # between frames, by their samples. None if not known, or if only some were captured.


class Sequencer:
    def __init__(self, packing: Packing, figures: Figures) -> None:
        self._packing, self._figures = packing, figures
        self._recent = np.empty((3, 0), np.int64)  # sequence_num, timestamp and time
        self._kept: list[Rows] = []  # the last frames: those held back, and at least one before them
        self._kept_index = np.empty(0, np.int64)  # counts frames as they were sent
        self._given = -_WRAP  # the index of the last frame that was handed on
        self._started = False

    def take(self, blocks: list[Rows], last: bool) -> Ordered | None:
        """The frames whose place is now known; if these are the `last`, all."""
        table, old = Table.of([*self._kept, *blocks], self._packing), len(self._kept_index)
        if not len(table):
            return None
        if np.count_nonzero((steps := _steps(table, old)) != 1):
            table = self._without_copies(table, old)
            if np.count_nonzero((steps := _steps(table, old)) != 1) > _CHAIN and not _only_shuffled(steps):
                table = self._one_sender(table, old)
                steps = _steps(table, old)
        new = slice(max(old, len(table) - _REMEMBERED), None)
        latest = np.array((table["sequence_num"][new], table.timestamps[new], table["time"][new]))
        self._recent = np.concatenate((self._recent, latest), axis=1)[:, -_REMEMBERED:]
        interval = self._interval(table)
        table, index = self._sorted(table, old, steps, interval)
        start = int(index.searchsorted(self._given, "right"))
        end = len(table) if last else max(len(table) - (_HELD if interval and interval < MILLISECOND else 1), start)
        kept = max(end - 1, 0)
        self._kept, self._kept_index = [table.rows_from(kept)], index[kept:].copy()
        if start >= end:
            return None
        lost = differences(index[start:end], self._given if self._started else index[start] - 1) - 1
        self._given, self._started = int(index[end - 1]), True
        return Ordered(table.pick(slice(start, end)), lost, interval)

    def _interval(self, table: Table) -> float | None:
        packing = self._packing
        if not packing.rate or not packing.block or not (samples := int(table.samples.sum()) / len(table)):
            return None
        interval = samples * SECOND / packing.rate
        thinned = len(table) > 1 and median(differences(table["time"][:512])) > _THINNED * interval
        return None if thinned else interval

    def _without_copies(self, table: Table, old: int) -> Table:
        known = self._recent.shape[1]
        columns = np.hstack((self._recent, (table["sequence_num"][old:], table.timestamps[old:], table["time"][old:])))
        stamped = np.concatenate((np.zeros(known, bool), table.stamped[old:])) & (columns[1] != 0)
        order = columns[0].astype(np.uint8).argsort(kind="stable")
        number, timestamp, time = np.diff(columns.take(order, axis=1))
        alike = (number == 0) & (timestamp == 0) & (np.abs(time) <= OTHER_PLACE_NS)
        copies = order[1:][alike & (stamped[order[1:]] | (np.diff(order) < _NEAR))]
        copies = copies[copies >= known] - known + old
        self._figures.copies += len(copies)
        return table.pick(np.delete(np.arange(len(table)), copies)) if len(copies) else table

    def _one_sender(self, table: Table, old: int) -> Table:
        """Leave out the frames that count on by themselves beside the stream's own."""
        chains: list[list[int]] = []
        expecting: dict[int, list[list[int]]] = {}
        first = max(old - 1, 0)
        for row, number in enumerate(table["sequence_num"][first:].tolist(), first):
            waiting = expecting[number] = [each for each in expecting.get(number, ()) if row - each[-1] <= 2 * _CHAIN]
            if waiting:
                chain = waiting.pop(0)
            else:
                chains.append(chain := [])
            chain.append(row)
            expecting.setdefault((number + 1) % _WRAP, []).append(chain)
        others: list[int] = []
        own = chains[0]
        for chain in chains[1:]:
            beside = min(own[-1], chain[-1]) - chain[0]
            if beside > _CHAIN and len(chain) > _CHAIN // 2:
                others += chain
            elif chain[-1] > own[-1]:
                own = chain
        if len(others) < _CHAIN:
            return table
        self._figures.other_sender.add(len(others), table.frame(min(others)))
        return table.pick(np.delete(np.arange(len(table)), others))

    def _sorted(self, table: Table, old: int, steps: Ints, interval: float | None) -> tuple[Table, Ints]:
        """In order, with the number that each would have if sequence_num did not wrap."""
        context = max(old - 1, 0)
        gaps = differences(table["time"][context:])
        known = self._kept_index if old else np.zeros(1, np.int64)
        if not np.count_nonzero(steps != 1) and not (interval and len(gaps) and gaps.max() > interval * _WRAP / 2):
            return table, np.concatenate((known, np.arange(known[-1] + 1, known[-1] + 1 + len(steps))))
        self._unwrap(table.pick(slice(context, None)), steps, gaps, interval)
        index = np.concatenate((known, np.cumsum(steps) + known[-1]))
        if steps.min() > 0:
            return table, index
        index, rows = np.unique(index, return_index=True)
        return table.pick(rows), index

    def _unwrap(self, table: Table, steps: Ints, gaps: Ints, interval: float | None) -> None:
        """Turn steps of sequence_num into steps in frames: by the time that passed, and better by the timestamps."""
        turns = np.rint((gaps / interval - steps) / _WRAP).astype(np.int64) if interval else np.full(len(steps), -1)
        odd = steps != 1
        steps += _WRAP * odd * np.maximum(turns, np.where(steps >= _BACKWARDS, -1, 0))
        misnumbered = steps == 0
        steps[misnumbered] = 1
        if interval and len(stamped := np.flatnonzero(table.stamped)) > 1:
            slack = 1.5 if self._packing.header is Iec61883Cip else 0.5  # its timestamp may be of any sample
            sent = signed(np.diff(table.timestamps[stamped])) / interval
            counted = np.diff(np.concatenate(([0], np.cumsum(steps)))[stamped])
            for pair in np.flatnonzero(np.abs(sent - counted) > slack).tolist():
                a, b = stamped[pair : pair + 2]
                row = a + int(np.where(odd[a:b], 2**62, gaps[a:b]).argmax())
                more = _WRAP * round((sent[pair] - counted[pair]) / _WRAP)
                if abs(sent[pair] - counted[pair] - more) <= slack + abs(more) / 500:
                    if odd[row] or gaps[row] > more * interval / 2 > 0:
                        steps[row] += more
                elif odd[row] and abs(sent[pair] - (b - a)) <= slack:
                    steps[row], misnumbered[row] = 1, True
        # A sender that restarts its media clock may count from anywhere.
        if (misnumbered := misnumbered & (np.diff(table["mr"]) == 0)).any():
            self._figures.misnumbered.add(int(misnumbered.sum()), table.frame(misnumbered.argmax() + 1))


def _steps(table: Table, old: int) -> Ints:
    """Of sequence_num, to each new frame but the first of all."""
    return differences(table["sequence_num"][max(old - 1, 0) :]) & (_WRAP - 1)


def _only_shuffled(steps: Ints) -> bool:
    """Whether no frame is far from its place, and no number is used twice."""
    moves = steps.astype(np.int8).astype(np.int64)
    return bool(np.abs(moves).max() <= _HELD and np.diff(np.sort(np.cumsum(moves))).all())
