"""Sums up AVTP stream frames as runs."""

from array import array
from typing import NamedTuple

from .copies import OTHER_PLACE_NS
from .items import CaptureInfo, Frame, StreamRun
from .limits import MAX_STREAMS
from .records import SECOND, warn

SLOT_NS = 100_000_000  # no run crosses a multiple of this
IEC_61883, AAF, CVF, CRF = 0x00, 0x02, 0x03, 0x04
MEDIA_RESET = 0x08  # in byte 1
_FORGOTTEN_AFTER_NS = 10 * SECOND


class Format(NamedTuple):
    """Which bits of a subtype's header give its format, and where it keeps tu."""

    head_mask: int = 0xFFF00000  # over bytes 0 to 3: subtype, sv and version
    offset: int = 16
    mask: int = 0  # over the eight bytes from `offset`
    tu_byte: int = 3


FORMATS = {
    # tag, DBS and FMT. FDF and the length change whenever a packet is empty.
    IEC_61883: Format(offset=22, mask=0xC0_00_00_FF_00_00_3F_00),
    AAF: Format(mask=0xFF_FF_FF_FF_FF_FF_10_00),
    CVF: Format(mask=0xFF_FF << 48),
    CRF: Format(head_mask=0xFFF000FF, offset=12, mask=2**64 - 1, tu_byte=1),
}
OTHER_FORMAT = Format()


class Stream:
    """What a stream's next frame is compared with."""

    __slots__ = ("marks", "media_reset", "run", "sequence_num", "signature", "times")

    def __init__(self) -> None:
        self.sequence_num = self.media_reset = -1
        # By sequence_num: when it was last used, and the avtp_timestamp that went with it.
        self.times, self.marks = array("q", [0] * 256), array("q", [-1] * 256)
        self.run: StreamRun | None = None
        self.signature: object = None


class Piece(NamedTuple):
    """Frames of one stream that belong in one run."""

    stream: Stream
    last_number: int
    last_time: int
    frames: int
    sequence_gaps: int
    media_resets: int
    timestamps_uncertain: int


def _signature(frame: Frame) -> object:
    header = frame.payload
    head_mask, offset, mask, _ = FORMATS.get(header[0], OTHER_FORMAT)
    format_bits = int.from_bytes(header[offset : offset + 8]) & mask if len(header) >= offset + 8 else 0
    return frame.destination, frame.tci, int.from_bytes(header[:4]) & head_mask, format_bits


class Streams:
    def __init__(self, info: CaptureInfo) -> None:
        self._info = info
        self._streams: dict[bytes, Stream] = {}
        self._open: list[Stream] = []
        self._swept = 0
        self.runs: list[StreamRun] = []  # begun since the last flush, in that order
        self.pieces: dict[int, Piece] = {}  # summed in bulk ahead of `add`, by their first frame's number

    def find(self, key: bytes, time: int) -> Stream | None:
        """The stream with this source address and ID; None past the limit."""
        if (stream := self._streams.get(key)) is None:
            if len(self._streams) >= MAX_STREAMS and abs(time - self._swept) > _FORGOTTEN_AFTER_NS:
                self._swept = time
                self._streams = {k: s for k, s in self._streams.items() if time - max(s.times) < _FORGOTTEN_AFTER_NS}
            if len(self._streams) >= MAX_STREAMS:
                warn(self._info, f"more than {MAX_STREAMS} streams flow at once: the rest are only counted")
                return None
            stream = self._streams[key] = Stream()
        return stream

    def piece(self, frame: Frame) -> Piece | None:
        """What this frame adds, with those that were summed behind it; None for a copy."""
        if summed := self.pieces.pop(frame.number, None):
            return summed
        header, time = frame.payload, frame.time
        if (stream := self.find(frame.source + header[4:12], time)) is None:
            return None
        sequence_num, media_reset, mark = header[2], header[1] & MEDIA_RESET, int.from_bytes(header[12:16])
        if stream.marks[sequence_num] == mark and abs(time - stream.times[sequence_num]) <= OTHER_PLACE_NS:
            self._info.copies += 1
            return None
        known = stream.sequence_num >= 0
        gap = known and (sequence_num - stream.sequence_num) % 256 != 1
        reset = known and media_reset != stream.media_reset
        stream.sequence_num, stream.media_reset = sequence_num, media_reset
        stream.times[sequence_num], stream.marks[sequence_num] = time, mark
        uncertain = header[FORMATS.get(header[0], OTHER_FORMAT).tu_byte] & 1
        return Piece(stream, frame.number, time, 1, gap, reset, uncertain)

    def add(self, first: Frame, piece: Piece) -> None:
        stream, signature = piece.stream, _signature(first)
        if (run := stream.run) is None or signature != stream.signature:
            run = stream.run = StreamRun(first, int.from_bytes(first.payload[4:12]), 0, 0, 0, 0, 0, 0)
            stream.signature = signature
            self.runs.append(run)
            self._open.append(stream)
        run.last_number, run.last_time = piece.last_number, piece.last_time
        run.frames += piece.frames
        run.sequence_gaps += piece.sequence_gaps
        run.media_resets += piece.media_resets
        run.timestamps_uncertain += piece.timestamps_uncertain

    def flush(self) -> list[StreamRun]:
        """End every run."""
        for stream in self._open:
            stream.run = None
        ended = self.runs.copy()
        self.runs.clear()
        self._open.clear()
        return ended
