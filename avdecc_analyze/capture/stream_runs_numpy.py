"""The rows that `Streams.piece` makes for one frame, made with numpy for all the stream frames of a chunk."""

from functools import cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .items import AVTP, CaptureInfo, Rows
from .links import FIRST_CONTROL_SUBTYPE, LINKS, MAX_TAGS, MPACKET, PREAMBLE, STREAM, STREAM_HEADER_BYTES, VLAN_TAGS
from .records import Columns, Ints, gather
from .stream_runs import HEADER_BYTES, MASKS, MAX_KEPT_BYTES, NARROW, OTHER_MASK, ROW, SLOT_NS, UNTAGGED, Piece, Streams

Table: TypeAlias = NDArray[np.void]  # rows, with the fields of `row_type`
_MASKS = np.frombuffer(b"".join(MASKS.get(subtype, OTHER_MASK) for subtype in range(256)), np.uint64).reshape(256, -1)
_FIELDS = {
    "source": ("V6", 0),
    "destination": ("V6", 6),
    "tci": ("<u2", 12),
    "kept": ("<u2", 14),
    "number": ("<i8", 16),
    "time": ("<i8", 24),
    "header": (f"V{HEADER_BYTES}", ROW.size),
}


@cache
def row_type(width: int) -> np.dtype[np.void]:
    formats, offsets = zip(*_FIELDS.values(), strict=True)
    return np.dtype({"names": list(_FIELDS), "formats": formats, "offsets": offsets, "itemsize": width})


def _bytes_at(data: bytes, at: Ints, width: int) -> Table:
    if int(at.max()) + width > len(data):
        data = bytes(data) + bytes(width)
    return np.ndarray((len(data) - width + 1,), f"V{width}", data, strides=(1,))[at]


def _link_layer(columns: Columns) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Each frame's EtherType and TCI, and the offsets of its destination (below 0 for none), source and payload."""
    data, start, link_type = columns.data, columns.start, columns.link_type
    kinds = [int(link_type[0])] if (link_type == link_type[0]).all() else np.unique(link_type).tolist()
    # A frame of an unknown link layer keeps a payload offset that no frame is long enough for.
    places = np.full((4, 1 if len(kinds) == 1 else len(start)), 2**31)
    for kind in set(kinds) & LINKS.keys():
        link = LINKS[kind]
        place = (-(2**31) if link.destination is None else link.destination, link.source, link.ethertype, link.payload)
        places[:, slice(None) if len(kinds) == 1 else link_type == kind] = np.array(place)[:, None]
    destination, source, ethertype_at, at = places + start
    ethertype, tci = gather(data, ">u2", ethertype_at)[0], np.full(len(start), UNTAGGED)
    for _ in range(MAX_TAGS):
        if not (tagged := np.logical_or.reduce([ethertype == tag for tag in VLAN_TAGS])).any():
            break
        (tag,) = gather(data, ">u4", at)
        ethertype, tci = np.where(tagged, tag & 0xFFFF, ethertype), np.where(tagged, tag >> 16, tci)
        at = at + tagged * 4
    return ethertype, tci, destination, source, at


def _table(columns: Columns, first_number: int) -> tuple[Table, Ints] | None:
    """The rows of the chunk's stream frames, and the offset of each one's AVTPDU."""
    data = columns.data
    ethertype, tci, destination, source, at = _link_layer(columns)
    kept = columns.start + columns.length - at
    rows = np.flatnonzero((ethertype == AVTP) & (kept >= STREAM_HEADER_BYTES))
    rows = rows[np.frombuffer(data, np.uint8)[at[rows]] < FIRST_CONTROL_SUBTYPE]
    if not len(rows):
        return None
    table, at, destination, kept = np.empty(len(rows), row_type(NARROW)), at[rows], destination[rows], kept[rows]
    table["source"] = _bytes_at(data, source[rows], 6)
    table["destination"] = _bytes_at(data, np.maximum(destination, 0), 6)
    table["header"] = _bytes_at(data, at, HEADER_BYTES)
    table["tci"], table["kept"] = tci[rows], np.minimum(kept, MAX_KEPT_BYTES)
    table["number"], table["time"] = rows + first_number, columns.time[rows]
    if destination.min() < 0:
        table["destination"][destination < 0] = bytes(6)
    if kept.min() < HEADER_BYTES:
        table.view(np.uint8).reshape(-1, NARROW)[:, ROW.size :][np.arange(HEADER_BYTES) >= kept[:, None]] = 0
    return table, at


def _with_samples(words: NDArray[Any], data: bytes, at: Ints) -> Rows:
    narrow = words.view(np.uint8)
    kept = words.view(row_type(NARROW))["kept"]
    size = max(int(kept.max()), HEADER_BYTES)
    whole = _bytes_at(data, at, size).view(np.uint8).reshape(-1, size)
    if kept.min() < size:
        whole[np.arange(size) >= kept] = 0
    return Rows(ROW.size + size, np.hstack((narrow[:, : ROW.size], whole)).tobytes())


def sum_up(columns: Columns, first_number: int, streams: Streams, info: CaptureInfo) -> list[int] | None:
    """Leave pieces in `streams`. Returns the records that are still to be read: each run's first, and all others."""
    mpackets = columns.start[columns.link_type == MPACKET]
    if len(columns.data) < NARROW or (gather(columns.data, ">i8", mpackets) != int.from_bytes(PREAMBLE)).any():
        return None
    if (found := _table(columns, first_number)) is None:
        return None
    table, at = found
    words = table.view(np.uint64).reshape(len(table), -1)
    stream_id = np.ndarray(len(table), "<u8", words, ROW.size + 4, (NARROW,))
    order = np.lexsort((stream_id, words[:, 0] & np.uint64(2**48 - 1)))
    words, records = words.take(order, axis=0), table["number"][order] - first_number
    # A run ends wherever any frame is in another slot than the frame before it.
    slot = columns.time // SLOT_NS
    opened = streams.runs[0].first.time // SLOT_NS if streams.runs else -1
    stretch = np.cumsum(slot != np.concatenate(([opened], slot[:-1])))[records]
    signature = words & _MASKS.take(words.view(np.uint8)[:, ROW.size], axis=0)
    differs = (signature[1:] != signature[:-1]).view(np.uint64)[:, 0] | (stretch[1:] != stretch[:-1])
    edges = [0, *(np.flatnonzero(differs) + 1).tolist(), len(words)]
    left = np.ones(len(slot), bool)
    left[records] = False
    starts, previous = edges[:-1], b""
    for (a, b), record, later in zip(pairwise(edges), records[starts].tolist(), stretch[starts].tolist(), strict=True):
        some = words[a:b]
        piece = Piece.of(
            _with_samples(some, columns.data, at[order[a:b]]) if info.keeps_samples else Rows(NARROW, some.tobytes())
        )
        if later or piece.key == previous or not streams.extend(piece):
            streams.pieces[record + first_number] = piece
            left[record] = True
        previous = piece.key
    remaining: list[int] = np.flatnonzero(left).tolist()
    if gathered := len(left) - len(remaining):
        info.kinds[STREAM] += gathered
    return remaining
