"""Tells a frame that the capture recorded again from one that was sent again."""

from collections.abc import Sequence
from itertools import islice, repeat
from operator import add, is_not
from typing import TypeVar

from .items import Frame
from .limits import MAX_RECENT_FRAMES

SAME_PLACE_NS = 2_000_000
OVERDUE_NS = 10_000_000  # for the copy that a sender's frames have so far been followed by
OTHER_PLACE_NS = 20_000_000  # two taps' clocks differ; the most eager retry takes 50 ms
_LONGEST_PAYLOAD = 2048
_LOOK_BACK = 64

K = TypeVar("K")
V = TypeVar("V")


def _trimmed(table: dict[K, V], room: int = 1) -> dict[K, V]:
    """A table that lacks this much room keeps its newest quarter."""
    if len(table) + room <= MAX_RECENT_FRAMES:
        return table
    return dict(islice(table.items(), max(len(table) - MAX_RECENT_FRAMES // 4, 0), None))


class Copies:
    def __init__(self) -> None:
        self._recent: dict[bytes, tuple[Frame, bytes]] = {}  # by sender and content, the oldest first
        self._made: dict[int, int] = {}  # by frame number: its copies from the same place
        self._usual: dict[bytes, int] = {}  # by sender: the most of those that one of its frames had

    def original(self, frame: Frame, port: bytes) -> int:
        """The number of the frame that this one copies, or 0. `port` is the link header's word on where it was seen."""
        if len(frame.payload) > _LONGEST_PAYLOAD:
            return 0
        recent = self._recent
        key = frame.source + frame.payload.rstrip(b"\0")
        if key in recent:
            earlier, earlier_port = recent[key]
            if self._is_copy(frame, port, earlier, earlier_port):
                return earlier.number
            del recent[key]
        elif len(recent) >= MAX_RECENT_FRAMES:
            recent = self._recent = _trimmed(recent)
        recent[key] = frame, port
        return 0

    def mark(self, frames: list[Frame], sources: Sequence[bytes], payloads: Sequence[bytes]) -> int:
        """Set `copy_of` in Ethernet frames, given with two of their columns. Return how many are copies."""
        recent = self._recent = _trimmed(self._recent, len(frames))
        known = len(recent)
        if max(map(len, payloads)) <= _LONGEST_PAYLOAD:  # enter them, up to the first that was seen before
            keys = map(add, sources, map(bytes.rstrip, payloads, repeat(b"\0")))
            entries = list(zip(frames, repeat(b"")))
            any(map(is_not, map(recent.setdefault, keys, entries), entries))
        doubtful = frames[len(recent) - known :]
        for frame in doubtful:
            frame.copy_of = self.original(frame, b"")
        return sum(frame.copy_of > 0 for frame in doubtful)

    def _is_copy(self, frame: Frame, port: bytes, earlier: Frame, earlier_port: bytes) -> bool:
        gap = abs(frame.time - earlier.time)
        if gap > OTHER_PLACE_NS or frame.ethertype != earlier.ethertype:
            return False
        if frame.destination and earlier.destination and frame.destination != earlier.destination:
            return False
        if (frame.interface, frame.tci, port) != (earlier.interface, earlier.tci, earlier_port):
            return True
        if port and not gap:  # Linux shows a frame on a port and on its bridge with one timestamp
            return True
        made, usual = self._made.get(earlier.number, 0), self._usual.get(frame.source, 0)
        if made < usual:
            copy = gap <= (SAME_PLACE_NS if made else OVERDUE_NS)
        else:
            copy = gap <= SAME_PLACE_NS and self._is_senders_latest(earlier)
        if copy:
            self._made[earlier.number] = made + 1
            self._usual[frame.source] = max(usual, made + 1)
            self._made, self._usual = _trimmed(self._made), _trimmed(self._usual)
        return copy

    def _is_senders_latest(self, earlier: Frame) -> bool:
        for frame, _ in islice(reversed(self._recent.values()), _LOOK_BACK):
            if frame.source == earlier.source and frame.ethertype == earlier.ethertype:
                return frame is earlier
        return True
