"""Each audio stream as a WAV file, written while the capture is read."""

import struct
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.machines.avtp.samples import audio_of, bytes_per_sample
from avdecc_analyze.machines.avtp.streams import AudioArrived, Stream
from avdecc_analyze.protocol.aem.formats import AafSampleFormat

MAX_GAP_SECONDS = 10  # of silence for one gap
MAX_WAV_BYTES = 2**32 - 2**16  # a WAV file counts its bytes in 32 bits
MAX_WAV_FILES = 1024
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_PCM, _FLOAT = 1, 3


class _Format(NamedTuple):
    tag: int
    channels: int
    rate: int
    sample_bytes: int

    @property
    def block(self) -> int:
        return self.channels * self.sample_bytes

    def header(self, size: int) -> bytes:
        fields = self.tag, self.channels, self.rate, self.rate * self.block, self.block, 8 * self.sample_bytes
        return _HEADER.pack(b"RIFF", _HEADER.size - 8 + size + size % 2, b"WAVE", b"fmt ", 16, *fields, b"data", size)

    def encode(self, samples: NDArray[Any]) -> bytes:
        words = samples.astype(samples.dtype.newbyteorder("<"), copy=False).view(np.uint8).reshape(-1, 4)
        return words[:, 4 - self.sample_bytes :].tobytes()


class _File:
    def __init__(self, path: Path, form: _Format) -> None:
        self.path, self.format, self.size, self.full = path, form, 0, False
        if path.is_symlink() or (path.exists() and not _is_wav(path)):
            raise FileExistsError(0, "it exists, and is no WAV file", str(path))
        path.unlink(missing_ok=True)  # rather than write into a file that may have another name too
        with path.open("xb") as file:
            file.write(form.header(0))

    def append(self, pieces: list[tuple[int, bytes]]) -> None:
        """Each piece is samples of silence, then data. The file is whole after each call, and not kept open."""
        limit = MAX_WAV_BYTES - MAX_WAV_BYTES % self.format.block
        with self.path.open("r+b") as file:
            for silence, data in pieces:
                start = min(self.size + silence * self.format.block, limit)
                file.seek(_HEADER.size + start)
                self.size = start + file.write(data[: limit - start])
                self.full |= start + len(data) > limit
            file.truncate(_HEADER.size + self.size + self.size % 2)
            file.seek(0)
            file.write(self.format.header(self.size))


def _is_wav(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(12)
    return start[:4] + start[8:] == b"RIFFWAVE"


class WavWriter:
    """A file for each stream, and another whenever its format changes."""

    def __init__(self, bus: Bus, directory: Path, wants: Callable[[Stream], bool]) -> None:
        self.paths: dict[Stream, list[Path]] = {}
        self._bus, self._directory, self._wants = bus, directory, wants
        self._files: dict[Stream, _File] = {}
        self._names: Counter[int] = Counter()  # files, by stream ID
        self._notes: Counter[tuple[Path, str]] = Counter()
        bus.on(AudioArrived, self._take)

    def warnings(self) -> list[str]:
        return [f"{path.name}: {text.format(count)}" for (path, text), count in self._notes.items()]

    def _take(self, event: AudioArrived) -> None:
        packing, audio = event.table.packing, audio_of(event.table, event.missing)
        tag = _FLOAT if packing.sample_format is AafSampleFormat.FLOAT_32BIT else _PCM
        form = _Format(tag, packing.channels, round(packing.rate), bytes_per_sample(packing))
        file = self._files.get(event.stream)
        if not file or file.format != form:
            file = self._create(event.stream, form) if len(audio.samples) and self._wants(event.stream) else None
        if not file or file.full:
            return
        longest, data = MAX_GAP_SECONDS * form.rate, form.encode(audio.samples)
        rows = np.union1d(0, np.flatnonzero(audio.silence))
        edges = [*((np.cumsum(audio.counts) - audio.counts)[rows] * form.block).tolist(), len(data)]
        gaps = audio.silence[rows].tolist()
        file.append([(min(gap, longest), data[a:b]) for gap, a, b in zip(gaps, edges, edges[1:], strict=False)])
        shortened = sum(gap > longest for gap in gaps)
        self._notes += Counter(
            {
                (file.path, f"gaps shortened to {MAX_GAP_SECONDS} s of silence: {{:,}}"): shortened,
                (file.path, "frames cut by the snap length, and written as silence: {:,}"): audio.snapped,
                (file.path, f"the audio after {MAX_WAV_BYTES:,} bytes is left out"): file.full,
            }
        )

    def _create(self, stream: Stream, form: _Format) -> _File | None:
        if not self._bus.limits.has_room(range(self._names.total()), MAX_WAV_FILES, "WAV files"):
            return None
        self._names[stream.stream_id] += 1
        number = self._names[stream.stream_id]
        path = self._directory / f"{stream.stream_id:016x}{f'-{number}' * (number > 1)}.wav"
        file = self._files[stream] = _File(path, form)
        self.paths.setdefault(stream, []).append(path)
        return file
