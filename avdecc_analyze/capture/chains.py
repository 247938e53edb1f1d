"""Finds where the records of a piece of a file start, with numpy and not one after the other.

Each function takes all the places that look like a record's start, and keeps them as far as each begins where the one
before it ends. A payload can imitate a record, and an odd record can fail to look like one. Either ends the chain, and
the reader's own loop goes on from there. This saves about a seventh of a whole run on streams of unlike sizes.
"""

import sys
from array import array
from typing import TYPE_CHECKING

from .blocks import EMPTY_PACKET_BYTES, PACKET
from .limits import MAX_FRAME_BYTES
from .records import HEAD_BYTES, Bytes, Ints

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

FEWEST_BYTES = 64 << 10
_DENSEST = 24  # bytes for each place that is worth a closer look


class Chain:
    """Records that follow one another in `data`, each with `header` bytes ahead of its frame."""

    def __init__(self, data: bytes, at: int, header: int) -> None:
        self.data, self.header = data, header
        self.starts, self.end = array("q"), at
        self._heads: Bytes | None = None

    def heads(self) -> Bytes:
        """Each record's header and the start of its frame. Fetching them only once saves 7 percent of a run."""
        import numpy as np

        from .arrays import bytes_at

        if self._heads is None or len(self._heads) != len(self.starts):
            self._heads = bytes_at(self.data, np.frombuffer(self.starts, np.int64), self.header + HEAD_BYTES)
        return self._heads

    def link(self, starts: Ints, ends: Ints, heads: Bytes, sound: "NDArray[np.bool_]") -> None:
        """Begin with as many of the sound ones as follow one another."""
        import numpy as np

        if not sound[:-1].all():  # the last is usually cut off
            starts, ends, heads, sound = starts[sound], ends[sound], heads.compress(sound, axis=0), sound[sound]
        if len(starts) and starts[0] == self.end and sound[0]:
            count = int(np.append((starts[1:] != ends[:-1]) | ~sound[1:], True).argmax()) + 1
            self.starts.frombytes(starts[:count].astype(np.int64, copy=False).tobytes())
            self.end, self._heads = int(ends[count - 1]), heads[:count]


def pays(data: bytes, at: int) -> bool:
    """Importing numpy takes longer than most captures, so only audio, which has needed it already, is searched so."""
    return len(data) - at >= FEWEST_BYTES and "numpy" in sys.modules


def find_packet_blocks(chain: Chain, order: str, interfaces: int) -> None:
    """An enhanced packet block has its type and two equal lengths."""
    import numpy as np

    from .arrays import bytes_at, integers

    data, at = chain.data, chain.end
    words = np.frombuffer(data, order + "u4", (len(data) - at) // 4, at)
    first = np.flatnonzero(words[: -EMPTY_PACKET_BYTES // 4 + 1] == PACKET)
    starts = at + first * 4
    heads = bytes_at(data, starts, chain.header + HEAD_BYTES)
    size, index, kept = integers(heads, order + "u4", 4, 8, 20)
    last = first + (size >> 2) - 1
    sound = (size & 3 == 0) & (size - kept >= EMPTY_PACKET_BYTES) & (size <= MAX_FRAME_BYTES) & (index < interfaces)
    sound &= (last < len(words)) & (words.take(last, mode="clip") == size)
    chain.link(starts, starts + size, heads, sound)


def find_pcap_records(chain: Chain, order: str) -> None:
    """Classic pcap has no type and no alignment. But the upper half of the seconds lasts 18 hours."""
    import numpy as np

    from .arrays import bytes_at, integers

    data, at, header = chain.data, chain.end, chain.header
    octets, count = np.frombuffer(data, np.uint8, offset=at), len(data) - at - header + 1
    upper = (3, 2) if order == "<" else (0, 1)
    rare, other = upper if octets[upper[0]] else upper[::-1]
    alike = octets[rare : rare + count] == octets[rare]
    if np.count_nonzero(alike) * _DENSEST > len(data):  # as when the clock is in 1970 and the audio is silent
        return
    starts = np.flatnonzero(alike)
    starts = at + starts[octets[other:][starts] == octets[other]]
    heads = bytes_at(data, starts, header + HEAD_BYTES)
    kept, wire = integers(heads, order + "u4", 8, 12)
    ends = starts + header + kept
    sound = (kept > 0) & (kept <= wire) & (wire <= MAX_FRAME_BYTES) & (ends <= len(data))
    chain.link(starts, ends, heads, sound)
