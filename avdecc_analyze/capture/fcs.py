"""Finds the frame check sequence, which few captures declare, and tells the frames that the cable damaged."""

from zlib import crc32

from .blocks import DAMAGED, FCS_LENGTH
from .items import CaptureInfo
from .limits import MAX_SENDERS, MAX_TRAILER_BYTES
from .links import CRC_RESIDUE, LINKS, MPACKET, Link, stated_end, with_full_preamble
from .records import Columns, Interface, Record

FCS_BYTES = 4
_SHORTEST_FRAME = 64  # with its FCS
_SURVEYED = 8  # an interface's first frames
_TRUSTED, _FULL_SCORE = 3, 8


def _trailer(frame: bytes) -> int | None:
    """How many bytes follow the frame's first right FCS, if it has one. A tap may add a second of its own."""
    first = max(len(frame) - MAX_TRAILER_BYTES, min(len(frame), _SHORTEST_FRAME // 2))
    crc = crc32(frame[: first - 1])
    for end in range(first, len(frame) + 1):
        if (crc := crc32(frame[end - 1 : end], crc)) == CRC_RESIDUE:
            return len(frame) - end
    return None


class Checksums:
    """A wrong FCS counts only where others are right: some taps write a timestamp over every one.

    Even there, what the capturing host itself sends has none. So each sender has a score, which a right FCS raises and
    a wrong one lowers.
    """

    def __init__(self, info: CaptureInfo) -> None:
        self._info = info
        self.trailers: dict[int, int] = {}  # by each interface that has shown a right FCS: the bytes that follow it
        self._surveyed: dict[int, int] = {}
        self._scores: dict[tuple[int, bytes], int] = {}

    def survey(self, records: list[Record]) -> None:
        """Look at an interface's first frames ahead of their turn, since the very first may be a damaged one."""
        if sum(self._surveyed.values()) == _SURVEYED * len(self._info.interfaces):
            return
        for _, interface, data, _, _ in records:
            if (seen := self._surveyed.get(interface.index, 0)) < _SURVEYED and not interface.checked:
                self._surveyed[interface.index] = seen + 1
                if (link := LINKS.get(interface.link_type)) and link.destination is not None:
                    data = with_full_preamble(data) if interface.link_type == MPACKET else data
                    if (trailer := _trailer(data[link.destination :])) is not None:
                        self.trailers[interface.index] = trailer

    def strip(
        self, interface: Interface, link: Link, data: bytes, missing: int, flags: int
    ) -> tuple[bytes, int] | None:
        """The frame without FCS and trailer, and how much of that is missing; None for a damaged frame."""
        if flags & DAMAGED:
            return None
        if (start := link.destination) is None or interface.checked:
            return data, missing
        index = interface.index
        declared, usual = link.fcs or interface.fcs or flags & FCS_LENGTH, self.trailers.get(index)
        if usual is None and not missing and crc32(data[start:]) == CRC_RESIDUE:
            usual = self.trailers[index] = 0
        sender, tail = (index, data[link.source : link.source + 6]), FCS_BYTES + (usual or 0)
        score = self._scores.get(sender, 0)
        if usual is not None and not missing:
            right = crc32(data[start : len(data) - usual]) == CRC_RESIDUE
            if not right and score >= 0 and (trailer := _trailer(data[start:])) is not None:
                right, tail, self.trailers[index] = True, FCS_BYTES + trailer, trailer
            if len(self._scores) >= MAX_SENDERS:
                self._scores.clear()
            self._scores[sender] = min(max(score, 0) + 1, _FULL_SCORE) if right else max(score - 1, -1)
            if right:
                return data[:-tail], 0
            if score >= _TRUSTED or (score >= 0 and (declared or _has_room(data, link, usual, score > 0))):
                return None
        if declared or (missing and score > 0):
            return data[: len(data) - max(tail - missing, 0)], max(missing - tail, 0)
        return data, missing

    def doubtful(self, columns: Columns) -> list[int]:
        """The rows that have no right FCS."""
        import numpy as np

        data, start, length, _, link_type, _ = columns
        end, rows = start + length, np.arange(len(start))
        start = start + sum((link_type == kind) * (link.destination or 0) for kind, link in LINKS.items())
        for trailer in set(self.trailers.values()):
            frames = map(data.__getitem__, map(slice, start[rows].tolist(), (end[rows] - trailer).tolist()))
            rows = rows[np.fromiter(map(crc32, frames), np.uint32, len(rows)) != CRC_RESIDUE]
        found: list[int] = rows.tolist()
        return found

    def would_refuse(self, record: Record) -> bool:
        """Whether `strip` may find this doubtful record damaged."""
        _, interface, data, wire, _ = record
        link = LINKS.get(interface.link_type)
        if link is None or interface.checked or wire > len(data) or interface.index not in self.trailers:
            return False
        return self._scores.get((interface.index, data[link.source : link.source + 6]), 0) >= 0


def _has_room(data: bytes, link: Link, trailer: int, likely: bool) -> bool:
    """Whether the frame's last bytes can be an FCS, and not its PDU's end or its padding."""
    if len(data) - (link.destination or 0) < _SHORTEST_FRAME or (not trailer and data.endswith(b"\0\0")):
        return False
    end = stated_end(data, link)
    return likely if end is None else end != len(data)
