"""Gathers AVTP stream frames into runs: a table with a row for each frame, which `machines.avtp` measures."""

from struct import Struct
from typing import NamedTuple

from .items import CaptureInfo, Frame, Rows, StreamRun
from .limits import MAX_STREAMS
from .records import SECOND, warn

SLOT_NS = 100_000_000  # no run crosses a multiple of this
ROW = Struct("<6s6sHHqq")  # source, destination, TCI, bytes of the AVTPDU in the capture, frame number, time
ROW_FIELDS = {"kept": (14, "<u2"), "number": (16, "<i8"), "time": (24, "<i8")}  # offset and numpy's type
UNTAGGED = 0xFFFF
HEADER_BYTES = 32  # of the AVTPDU, in every row: they hold a CIP header, or CRF's first timestamp
NARROW = ROW.size + HEADER_BYTES
MAX_KEPT_BYTES = 9216  # of an AVTPDU: a jumbo frame
_FORGOTTEN_AFTER_NS = 10 * SECOND


def _mask(format_bits: str) -> bytes:
    return (b"\xff" * 14).ljust(ROW.size, b"\0") + bytes.fromhex(format_bits).ljust(HEADER_BYTES, b"\0")


# By subtype: the bits of a row that all frames of a run share. They are the addresses, the tag, the ID and the format.
_ID = "ff" * 8
MASKS = {
    0x00: _mask(f"fff00000 {_ID} 00000000 00000000 0000c000 00ff0000 3f"),  # an empty packet has another FDF and length
    0x02: _mask(f"fff00000 {_ID} 00000000 ffffffff 000010"),  # at 44.1 kHz the length varies
    0x03: _mask(f"fff00000 {_ID} 00000000 ffff"),
    0x04: _mask(f"fff000ff {_ID} ffffffff ffffffff"),
}
OTHER_MASK = _mask(f"fff00000 {_ID}")
_MASKS = [int.from_bytes(MASKS.get(subtype, OTHER_MASK)) for subtype in range(256)]


class Piece(NamedTuple):
    """Frames of one stream that belong in one run."""

    key: bytes  # the source address and the stream ID
    signature: int  # its rows under their mask
    rows: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Piece":
        row = bytes(rows.data[:NARROW])
        return cls(row[:6] + row[ROW.size + 4 : ROW.size + 12], int.from_bytes(row) & _MASKS[row[ROW.size]], rows)


class Streams:
    def __init__(self, info: CaptureInfo) -> None:
        self._info = info
        self._heard: dict[bytes, int] = {}
        self._open: dict[bytes, tuple[int, StreamRun]] = {}  # with its signature
        self._swept = 0
        self.runs: list[StreamRun] = []  # begun since the last flush, in that order
        self.pieces: dict[int, Piece] = {}  # made in bulk ahead of `add`, by their first frame's number

    def piece(self, frame: Frame) -> Piece | None:
        """This frame with those that were gathered behind it; None past the limit."""
        if (piece := self.pieces.pop(frame.number, None)) is None:
            kept, tci = frame.payload[:MAX_KEPT_BYTES], UNTAGGED if frame.tci is None else frame.tci
            row = ROW.pack(frame.source, frame.destination or b"", tci, len(kept), frame.number, frame.time)
            row = (row + (kept if self._info.keeps_samples else kept[:HEADER_BYTES])).ljust(NARROW, b"\0")
            piece = Piece.of(Rows(len(row), bytearray(row)))
        return piece if piece.key in self._open or self._admit(piece.key, frame.time) else None

    def add(self, first: Frame, piece: Piece) -> None:
        if not self.extend(piece):
            run = StreamRun(first, int.from_bytes(piece.key[6:]), 0, 0, 0, [])
            self._open[piece.key] = piece.signature, run
            self.runs.append(run)
            self.extend(piece)

    def extend(self, piece: Piece) -> bool:
        """Add a piece to its stream's open run, if it belongs there."""
        signature, run = self._open.get(piece.key, (0, None))
        if run is None or signature != piece.signature:
            return False
        width, data = piece.rows
        if run.rows and run.rows[-1].width == width:
            run.rows[-1].data.extend(data)
        else:
            run.rows.append(piece.rows)
        run.last_number, run.last_time = ROW.unpack_from(data, len(data) - width)[-2:]
        run.frames += len(data) // width
        return True

    def flush(self) -> list[StreamRun]:
        """End every run."""
        ended = self.runs.copy()
        self.runs.clear()
        self._open.clear()
        return ended

    def _admit(self, key: bytes, time: int) -> bool:
        if key not in self._heard and len(self._heard) >= MAX_STREAMS:
            if abs(time - self._swept) > _FORGOTTEN_AFTER_NS:
                self._swept = time
                self._heard = {each: last for each, last in self._heard.items() if time - last < _FORGOTTEN_AFTER_NS}
            if len(self._heard) >= MAX_STREAMS:
                warn(self._info, f"more than {MAX_STREAMS} streams flow at once: the rest are only counted")
                return False
        self._heard[key] = time
        return True
