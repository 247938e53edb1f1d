"""Finds where the records of a piece of a file start, with numpy and not one after the other.

Each function takes all the places that look like a record's start, and keeps them as far as each begins where the one
before it ends. A payload can imitate a record, and an odd record can fail to look like one. Either ends the chain, and
the reader's own loop goes on from there. This saves about a seventh of a whole run on streams of unlike sizes.
"""

import sys
from array import array

from .blocks import EMPTY_PACKET_BYTES, PACKET
from .limits import MAX_FRAME_BYTES
from .records import Ints, gather

FEWEST_BYTES = 64 << 10
_DENSEST = 24  # bytes for each place that is worth a closer look


def pays(data: bytes, at: int) -> bool:
    """Importing numpy takes longer than most captures, so only audio, which has needed it already, is searched so."""
    return len(data) - at >= FEWEST_BYTES and "numpy" in sys.modules


def _chain(at: int, starts: Ints, ends: Ints) -> tuple["array[int]", int]:
    import numpy as np

    if not len(starts) or starts[0] != at:
        return array("q"), at
    count = int(np.append(starts[1:] != ends[:-1], True).argmax()) + 1
    return array("q", starts[:count].astype(np.int64, copy=False).tobytes()), int(ends[count - 1])


def packet_blocks(data: bytes, at: int, order: str, interfaces: int) -> tuple["array[int]", int]:
    """Where the enhanced packet blocks from `at` on start, and their end. Each has its type and two equal lengths."""
    import numpy as np

    words = np.frombuffer(data, order + "u4", (len(data) - at) // 4, at)
    first = np.flatnonzero(words[: -EMPTY_PACKET_BYTES // 4 + 1] == PACKET)
    size, index, _, _, kept = gather(data, order + "u4", at + 4 + first * 4, 5)
    last = first + (size >> 2) - 1
    sound = (size & 3 == 0) & (size - kept >= EMPTY_PACKET_BYTES) & (size <= MAX_FRAME_BYTES) & (index < interfaces)
    sound &= (last < len(words)) & (words.take(last, mode="clip") == size)
    starts = at + first[sound] * 4
    return _chain(at, starts, starts + size[sound])


def pcap_records(data: bytes, at: int, order: str, header: int) -> tuple["array[int]", int]:
    """The same for classic pcap, which has no type and no alignment. The upper half of the seconds lasts 18 hours."""
    import numpy as np

    upper = 2 if order == "<" else 0
    wanted, found = np.frombuffer(data, np.uint16, 1, at + upper)[0], []
    for start in at, at + 1:
        alike = np.frombuffer(data, np.uint16, (len(data) - header - start) // 2 + 1, start + upper) == wanted
        if np.count_nonzero(alike) * _DENSEST > len(data):  # as when the clock is in 1970 and the audio is silent
            return array("q"), at
        found.append(start + np.flatnonzero(alike) * 2)
    starts = np.sort(np.concatenate(found), kind="stable")
    kept, wire = gather(data, order + "u4", starts + 8, 2)
    ends = starts + header + kept
    sound = (kept > 0) & (kept <= wire) & (wire <= MAX_FRAME_BYTES) & (ends <= len(data))
    return _chain(at, starts[sound], ends[sound])
