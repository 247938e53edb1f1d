"""The audio in a stream's frames, and its levels. The plain check never comes here."""

from math import log10
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avdecc_analyze.capture.stream_runs import ROW
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.machines.avtp.streams import AudioArrived, Stream
from avdecc_analyze.machines.avtp.table import Ints, Packing, Table, longest_run
from avdecc_analyze.protocol.aem.formats import AafSampleFormat

MAX_CHANNELS = 65_536  # of all streams together
_AUDIO_LABELS = 0x50  # AM824: IEC 60958 and multi-bit linear audio are below this; MIDI and the rest are not audio
_FULL_SCALE = 2.0**31
_CLIPPING = 3  # samples in a row at full scale


class Audio(NamedTuple):
    """A row for each sample, a column for each channel: floats, or integers that fill 32 bits from the top."""

    samples: NDArray[Any]
    counts: Ints  # rows from each frame
    silence: Ints  # samples that belong ahead of each frame, but are not in the capture
    snapped: int  # frames whose samples the snap length cut off


def bytes_per_sample(packing: Packing) -> int:
    """Without the label of AM824 or AES3."""
    return 3 if packing.sample_format in (None, AafSampleFormat.AES3_32BIT) else packing.block // packing.channels


def audio_of(table: Table, missing: Ints) -> Audio:
    packing = table.packing
    snapped = table.samples * packing.block + packing.start > table["kept"]
    counts = table.samples * ~snapped
    body = table.rows[:, ROW.size + packing.start :][:, : int(counts.max()) * packing.block]
    if counts.min() != counts.max():
        body = body[np.arange(body.shape[1]) < (counts * packing.block)[:, None]]
    size, data = packing.block // packing.channels, np.ascontiguousarray(body).reshape(-1)
    samples: NDArray[Any]
    if packing.sample_format is AafSampleFormat.FLOAT_32BIT:
        samples = data.view(">f4").astype(np.float32)
    elif packing.sample_format is AafSampleFormat.INT_32BIT:
        samples = data.view(">i4").astype(np.int32)
    else:
        parts, used = data.reshape(-1, size), bytes_per_sample(packing)
        words = np.zeros((len(parts), 4), np.uint8)
        words[:, :used] = parts[:, size - used :]
        if packing.sample_format is None:
            words[parts[:, 0] >= _AUDIO_LABELS] = 0
        samples = words.view(">i4").astype(np.int32)
    return Audio(samples.reshape(-1, packing.channels), counts, missing + table.samples * snapped, int(snapped.sum()))


class Channel:
    """Levels are of full scale; lengths are in seconds."""

    def __init__(self) -> None:
        self.peak = 0.0
        self.clipped = 0  # samples
        self.longest_silence = 0.0  # of digital zeros
        self._squares, self._count, self._zeros = 0.0, 0, 0
        self._tail = np.empty(0, bool)  # whether the last samples were at full scale, which a run may begin with

    @property
    def peak_dbfs(self) -> float | None:
        return 20 * log10(self.peak) if self.peak else None

    @property
    def rms_dbfs(self) -> float | None:
        return 10 * log10(self._squares / self._count) if self._squares else None

    def take(self, samples: NDArray[Any], packing: Packing) -> None:
        integers = samples.dtype.kind == "i"
        levels = samples / _FULL_SCALE if integers else np.nan_to_num(samples.astype(np.float64), posinf=1, neginf=-1)
        peak = max(float(levels.max()), -float(levels.min()))
        self.peak, self._count = max(self.peak, peak), self._count + len(levels)
        self._squares += float(np.square(levels).sum())
        # 24-bit converters fill 32-bit samples, and never reach their last bits.
        top = 1 - 2.0 ** (1 - min(max(packing.bit_depth, 8), 24)) if integers else 1
        self._clipping(np.abs(levels) >= top if peak >= top else np.zeros(_CLIPPING, bool))
        zeros = samples == 0
        if not peak:
            run = self._zeros = self._zeros + len(zeros)
        else:
            run = max(self._zeros + int(zeros.argmin()), longest_run(zeros) if zeros.any() else 0)
            self._zeros = int(zeros[::-1].argmin())
        self.longest_silence = max(self.longest_silence, run / packing.rate)

    def _clipping(self, full: NDArray[np.bool_]) -> None:
        counted = _CLIPPING if len(self._tail) == _CLIPPING and self._tail.all() else 0
        full = np.concatenate((self._tail, full))
        edges = np.flatnonzero(np.diff(full, prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        self.clipped += int(runs[runs >= _CLIPPING].sum()) - counted
        self._tail = full[-_CLIPPING:].copy()


class Levels:
    """Of each stream's channels."""

    def __init__(self, bus: Bus) -> None:
        self.channels: dict[Stream, list[Channel]] = {}
        self._count = 0
        self._bus = bus
        bus.on(AudioArrived, self._take)

    def _take(self, event: AudioArrived) -> None:
        samples, packing = audio_of(event.table, event.missing).samples, event.table.packing
        if not len(samples):
            return
        channels = self.channels.setdefault(event.stream, [])
        while len(channels) < packing.channels and self._bus.limits.has_room(
            range(self._count), MAX_CHANNELS, "channels"
        ):
            channels.append(Channel())
            self._count += 1
        for channel, column in zip(channels, np.ascontiguousarray(samples.T), strict=False):
            channel.take(column, packing)
