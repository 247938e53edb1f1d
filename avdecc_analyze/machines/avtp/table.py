"""A stream's frames as a table, whose columns are the fields that `protocol.avb.avtp` declares."""

from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from avdecc_analyze.capture.arrays import column
from avdecc_analyze.capture.items import AVTP, Frame, Rows
from avdecc_analyze.capture.stream_runs import NARROW, ROW, ROW_FIELDS, UNTAGGED
from avdecc_analyze.protocol.aem.formats import AafSampleFormat, Packetization
from avdecc_analyze.protocol.avb import avtp
from avdecc_analyze.protocol.avb.avtp import Aaf, Avtpdu, Crf, Encoding, Iec61883Cip, OtherStream
from avdecc_analyze.protocol.display.values import PULLS
from avdecc_analyze.protocol.schema.layout import layout_of

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
_QUADLET = 4
_CRF_LOW_WORD = avtp.CRF_HEADER_BYTES // _QUADLET + 1  # the second quadlet of the first timestamp


class Packing(NamedTuple):
    """How a stream's frames hold their samples."""

    shape: Frame  # the first in this format
    header: type[Avtpdu] = OtherStream
    rate: float = 0  # samples a second; 0 if not known
    start: int = avtp.HEADER_BYTES  # of the samples
    block: int = 0  # bytes for one sample of every channel, or for a CRF timestamp; 0 if not known
    channels: int = 0
    samples_per_block: int = 1
    sample_format: AafSampleFormat | None = None  # None for AM824
    bit_depth: int = 24
    sparse: bool = False

    @classmethod
    def of(cls, frame: Frame, payload: bytes, encoding: Encoding | None) -> "Packing":
        header, rate = avtp.format_header(payload), (encoding and encoding.rate) or 0
        if isinstance(header, Crf):
            numerator, denominator = PULLS.get(header.pull, (0, 1))
            pulled, step = rate * numerator / denominator, header.timestamp_interval
            return cls(frame, Crf, pulled, avtp.CRF_HEADER_BYTES, avtp.CRF_TIMESTAMP_BYTES, samples_per_block=step)
        if isinstance(header, Aaf) and (size := avtp.SAMPLE_BYTES.get(header.sample_format)):
            channels, kind = avtp.aaf_channels(header), AafSampleFormat(header.sample_format)
            depth = 24 if kind is AafSampleFormat.AES3_32BIT else header.bit_depth
            return cls(frame, Aaf, rate, avtp.HEADER_BYTES, size * channels, channels, 1, kind, depth, bool(header.sp))
        if isinstance(header, Iec61883Cip) and encoding and encoding.channels:
            start, plain = avtp.HEADER_BYTES + avtp.CIP_HEADER_BYTES, _NOT_AM824.get(header.fdf >> 3)
            return cls(frame, Iec61883Cip, rate, start, _QUADLET * header.dbs, header.dbs, 1, plain)
        return cls(frame)

    @property
    def syt_interval(self) -> int:
        """IEC 61883-6 has a timestamp for each data block whose count is a multiple of this."""
        return 8 if self.rate <= 48_000 else 16 if self.rate <= 96_000 else 32


_NOT_AM824: dict[int, AafSampleFormat] = {
    Packetization.FLOAT_32BIT: AafSampleFormat.FLOAT_32BIT,
    Packetization.INT_32BIT: AafSampleFormat.INT_32BIT,
}


@cache
def _place(header: type[Avtpdu], name: str) -> tuple[int, int, int]:
    """The quadlet of the header that holds a field, and its shift and mask there."""
    field = next(each for each in layout_of(header).shapes[0].fields if each.name == name)
    quadlet, bit = divmod(field.bit, 32)
    return quadlet, 32 - bit - field.scalar.bits, 2**field.scalar.bits - 1


def median(values: NDArray[Any]) -> float:
    """Of an even number, the upper one. `np.median` takes three times as long, and imports more."""
    values = values.copy()
    values.partition(len(values) // 2)
    return float(values[len(values) // 2])


def scatter(values: NDArray[Any]) -> float:
    """The standard deviation, as most of the first values suggest it."""
    some = values[:512]
    return 1.5 * median(np.abs(some - median(some)))


def longest_run(flags: Bools) -> int:
    """Of true values."""
    return int(np.diff(np.flatnonzero(np.concatenate(([True], ~flags, [True])))).max()) - 1


def differences(values: Ints, before: int | None = None) -> Ints:
    """To each value from the one before it. Without `before` there is one less. `np.diff` takes twice as long."""
    if before is None:
        return values[1:] - values[:-1]
    result = np.empty_like(values)
    result[0] = values[0] - before
    np.subtract(values[1:], values[:-1], out=result[1:])
    return result


def signed(steps: Ints) -> Ints:
    """The differences of 32-bit timestamps, which wrap around."""
    return steps.astype(np.int32).astype(np.int64)


class Table:
    def __init__(self, rows: NDArray[np.uint8], packing: Packing) -> None:
        self.rows, self.packing = rows, packing
        self._columns: dict[str | int, Ints] = {}

    @classmethod
    def of(cls, blocks: list[Rows], packing: Packing) -> "Table":
        width = max((each.width for each in blocks), default=NARROW)
        wide = (each.data if each.width == width else _widened(each, width) for each in blocks)
        return cls(np.frombuffer(b"".join(wide), np.uint8).reshape(-1, width), packing)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Ints:
        """A field of the header, or of the row: `time`, `number`, `kept`."""
        if name not in self._columns:
            if name in ROW_FIELDS:
                self._columns[name] = column(self.rows, *ROW_FIELDS[name]).astype(np.int64)
            else:
                self._columns[name] = self.field(name, slice(None))
        return self._columns[name]

    def field(self, name: str, rows: Ints | slice) -> Ints:
        quadlet, shift, mask = _place(self.packing.header, name)
        return self._quadlet(quadlet)[rows] >> shift & mask

    def flag(self, name: str) -> Bools:
        quadlet, shift, _ = _place(self.packing.header, name)
        return (self._quadlet(quadlet) & 1 << shift).astype(bool)

    def _quadlet(self, number: int) -> Ints:
        if number not in self._columns:
            self._columns[number] = column(self.rows, ROW.size + number * _QUADLET, ">u4").astype(np.int64)
        return self._columns[number]

    def pick(self, rows: Ints | slice) -> "Table":
        picked = Table(self.rows[rows] if isinstance(rows, slice) else self.rows.take(rows, axis=0), self.packing)
        picked._columns = {name: values[rows] for name, values in self._columns.items()}
        return picked

    def rows_from(self, start: int) -> Rows:
        return Rows(self.rows.shape[1], bytearray(self.rows[start:]))

    @property
    def timestamps(self) -> Ints:
        """Of CRF, the low 32 bits of each frame's first."""
        return self._quadlet(_CRF_LOW_WORD) if self.packing.header is Crf else self["avtp_timestamp"]

    @cached_property
    def stamped(self) -> Bools:
        """Which frames have a valid timestamp."""
        if self.packing.header is Crf:
            return (self["crf_data_length"] > 0) & (self["kept"] >= avtp.CRF_HEADER_BYTES + avtp.CRF_TIMESTAMP_BYTES)
        return self.flag("tv")

    @cached_property
    def uncertain(self) -> Bools:
        return self.flag("tu")

    @cached_property
    def sizes(self) -> Ints:
        """Of the AVTPDUs, by their headers."""
        if self.packing.header is Crf:
            return self["crf_data_length"] + avtp.CRF_HEADER_BYTES
        return self["stream_data_length"] + avtp.HEADER_BYTES

    @property
    def samples(self) -> Ints:
        """In each frame, for each channel."""
        if "samples" not in self._columns:
            packing = self.packing
            blocks = np.maximum(self.sizes - packing.start, 0) // packing.block
            if packing.header is Iec61883Cip:
                blocks[self["fdf"] == avtp.NO_DATA] = 0
            self._columns["samples"] = blocks * packing.samples_per_block if packing.header is Crf else blocks
        return self._columns["samples"]

    def frame(self, row: int | np.integer[Any]) -> Frame:
        """One frame as evidence, as far as its header."""
        data = self.rows[row, :NARROW].tobytes()
        like = self.packing.shape
        source, destination, tci, kept, number, time = ROW.unpack_from(data)
        payload, tag = data[ROW.size :][:kept], None if tci == UNTAGGED else tci
        return Frame(
            number,
            time,
            source,
            like.destination and destination,
            AVTP,
            payload,
            kept - len(payload),
            tag,
            like.interface,
        )


def _widened(block: Rows, width: int) -> bytes:
    rows = np.zeros((len(block.data) // block.width, width), np.uint8)
    rows[:, : block.width] = np.frombuffer(block.data, np.uint8).reshape(-1, block.width)
    return rows.tobytes()
