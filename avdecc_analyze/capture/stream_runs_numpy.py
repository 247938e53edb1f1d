"""The rows that `Streams.piece` makes for one frame, made with numpy for all the stream frames of a chunk."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .items import AVTP, CaptureInfo, Rows
from .links import (
    FIRST_CONTROL_SUBTYPE,
    IPV4,
    LINKS,
    MAX_TAGS,
    MPACKET,
    PREAMBLE,
    STREAM,
    STREAM_HEADER_BYTES,
    VLAN_TAGS,
    Link,
    classify,
)
from .records import Columns, Ints, gather
from .stream_runs import (
    HEADER_BYTES,
    MASKS,
    MAX_KEPT_BYTES,
    NARROW,
    OTHER_MASK,
    ROW,
    ROW_FIELDS,
    SLOT_NS,
    UNTAGGED,
    Piece,
    Streams,
)
from .tunnels import may_wrap

Bytes: TypeAlias = NDArray[np.uint8]  # a row for each frame
_MASKS = np.frombuffer(b"".join(MASKS.get(subtype, OTHER_MASK) for subtype in range(256)), np.uint64).reshape(256, -1)
_MAY_WRAP = np.array([may_wrap(IPV4, (bytes(9) + bytes([protocol])).ljust(40, b"\0"), 0) for protocol in range(256)])
_IP_PROTOCOL, _TAG_BYTES, _STREAM_ID = 9, 4, ROW.size + 4
_MAC = np.uint64(2**48 - 1)


def column(rows: Bytes, at: int, kind: str) -> NDArray[Any]:
    """The same bytes of each row, as a view."""
    return rows[:, at : at + np.dtype(kind).itemsize].view(kind)[:, 0]


def _bytes_at(data: bytes, at: Ints, width: int) -> Bytes:
    """Past the end of the data they are zeros."""
    last = len(data) - width
    if last < 0:
        return _bytes_at(bytes(data).ljust(width, b"\0"), at, width)
    rows = (
        np.ndarray((last + 1,), f"V{width}", data, strides=(1,))[np.minimum(at, last)].view(np.uint8).reshape(-1, width)
    )
    for row in np.flatnonzero(at > last).tolist():
        rows[row] = np.frombuffer(bytes(data[at[row] :]).ljust(width, b"\0"), np.uint8)
    return rows


def _layers(columns: Columns) -> Iterator[tuple[Link, int, Ints, Bytes]]:
    """For each link layer and number of tags: the offset of the payload, the records, and their first bytes."""
    link_type = columns.link_type
    kinds = [int(link_type[0])] if (link_type == link_type[0]).all() else np.unique(link_type).tolist()
    for kind in LINKS.keys() & kinds:
        link, records = LINKS[kind], np.flatnonzero(link_type == kind)
        # The chunk is larger than the processor's cache, so each frame in it is visited only once.
        heads = _bytes_at(columns.data, columns.start[records], link.payload + MAX_TAGS * _TAG_BYTES + HEADER_BYTES)
        for at in range(link.payload, link.payload + MAX_TAGS * _TAG_BYTES + 1, _TAG_BYTES):
            ethertype = _ethertype(link, at, heads).astype(np.uint16)
            tagged = np.logical_or.reduce([ethertype == tag for tag in VLAN_TAGS])
            if not tagged.any():
                yield link, at, records, heads
                break
            if len(others := np.flatnonzero(~tagged)):
                yield link, at, records[others], heads.take(others, axis=0)
                records, heads = records[tagged], heads.compress(tagged, axis=0)


def _ethertype(link: Link, at: int, heads: Bytes) -> NDArray[Any]:
    return column(heads, link.ethertype if at == link.payload else at - 2, ">u2")


def _rows(link: Link, at: int, heads: Bytes, kept: Ints, numbers: Ints, times: Ints) -> Bytes:
    rows = np.empty((len(heads), NARROW), np.uint8)
    # Eight bytes are moved faster than six, and the next field overwrites the two.
    column(rows, 0, "u8")[:] = column(heads, link.source, "u8")
    column(rows, 6, "u8")[:] = 0 if link.destination is None else column(heads, link.destination, "u8")
    column(rows, 12, "<u2")[:] = UNTAGGED if at == link.payload else column(heads, at - _TAG_BYTES, ">u2")
    for name, values in ("kept", np.minimum(kept, MAX_KEPT_BYTES)), ("number", numbers), ("time", times):
        column(rows, *ROW_FIELDS[name])[:] = values
    column(rows, ROW.size, f"V{HEADER_BYTES}")[:] = column(heads, at, f"V{HEADER_BYTES}")
    if kept.min() < HEADER_BYTES:
        rows[:, ROW.size :][np.arange(HEADER_BYTES) >= kept[:, None]] = 0
    return rows


def _by_stream(rows: Bytes) -> Ints:
    """The order that brings each stream's rows together, and keeps them in turn."""
    source, stream_id = column(rows, 0, "<u8") & _MAC, column(rows, _STREAM_ID, ">u8").astype(np.uint64)
    # Sorting 16 bits takes a fifth of the time. It serves unless two streams have the same hash.
    hashed = ((source * np.uint64(31) + stream_id) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(48)).astype(np.uint16)
    order = hashed.argsort(kind="stable")
    same_hash, other_source, other_id = np.diff(hashed[order]) == 0, np.diff(source[order]), np.diff(stream_id[order])
    return np.lexsort((stream_id, source)) if (other_source | other_id)[same_hash].any() else order


def _with_samples(rows: Bytes, data: bytes, at: Ints) -> Rows:
    kept = column(rows, *ROW_FIELDS["kept"])
    size = max(int(kept.max()), HEADER_BYTES)
    whole = _bytes_at(data, at, size)
    if kept.min() < size:
        whole[np.arange(size) >= kept[:, None]] = 0
    return Rows(ROW.size + size, bytearray(np.hstack((rows[:, : ROW.size], whole))))


def sum_up(columns: Columns, first_number: int, streams: Streams, info: CaptureInfo) -> list[int] | None:
    """Leave pieces in `streams`. Returns the records that are still to be read: each run's first, and most others."""
    mpackets = columns.start[columns.link_type == MPACKET]
    if len(columns.data) < NARROW or (gather(columns.data, ">i8", mpackets) != int.from_bytes(PREAMBLE)).any():
        return None
    left, payload_at, found = np.ones(len(columns.start), bool), columns.start.copy(), []
    for link, at, records, heads in _layers(columns):
        ethertype, kept = _ethertype(link, at, heads).astype(np.uint16), columns.length[records] - at
        if len(plain := np.flatnonzero((ethertype == IPV4) & (kept > 0))):  # which is only counted
            plain = plain[~_MAY_WRAP[heads[plain, at + _IP_PROTOCOL]]]
            left[records[plain]] = False
            info.kinds += Counter({classify(IPV4, b"", 0)[0]: len(plain)})
        wanted = (ethertype == AVTP) & (kept >= STREAM_HEADER_BYTES) & (heads[:, at] < FIRST_CONTROL_SUBTYPE)
        if wanted.any():
            if not wanted.all():
                records, heads, kept = records[wanted], heads.compress(wanted, axis=0), kept[wanted]
            payload_at[records] += at
            found.append(_rows(link, at, heads, kept, records + first_number, columns.time[records]))
    if found:
        rows = found[0] if len(found) == 1 else np.concatenate(found)
        if len(found) > 1:
            rows = rows.take(column(rows, *ROW_FIELDS["number"]).argsort(), axis=0)
        rows = rows.take(_by_stream(rows), axis=0)
        records = column(rows, *ROW_FIELDS["number"]) - first_number
        left[records] = False
        firsts = _pieces(rows, records, columns, payload_at if info.keeps_samples else None, streams)
        streams.pieces |= {record + first_number: piece for record, piece in firsts.items()}
        left[list(firsts)] = True
        info.kinds += Counter({STREAM: len(rows) - len(firsts)})
    remaining: list[int] = np.flatnonzero(left).tolist()
    return remaining


def _pieces(
    rows: Bytes, records: Ints, columns: Columns, payload_at: "Ints | None", streams: Streams
) -> dict[int, Piece]:
    """Extend the runs that are open. Returns the pieces that begin new ones, by their first record."""
    slot = columns.time // SLOT_NS  # a run ends wherever a frame is in another slot than the frame before it
    opened = streams.runs[0].first.time // SLOT_NS if streams.runs else -1
    stretch = np.flatnonzero(slot != np.concatenate(([opened], slot[:-1]))).searchsorted(records, "right")
    words = rows.view(np.uint64)
    changes = words[1:] ^ words[:-1]
    changes &= _MASKS.take(rows[1:, ROW.size], axis=0)
    differs = changes.astype(bool).view(np.uint64)[:, 0].astype(bool) | (stretch[1:] != stretch[:-1])
    starts = [0, *(np.flatnonzero(differs) + 1).tolist()]
    pieces, previous = {}, b""
    spans = pairwise([*starts, len(rows)])
    for (a, b), record, later in zip(spans, records[starts].tolist(), stretch[starts].tolist(), strict=True):
        if payload_at is None:
            piece = Piece.of(Rows(NARROW, bytearray(rows[a:b])))
        else:
            piece = Piece.of(_with_samples(rows[a:b], columns.data, payload_at[records[a:b]]))
        if later or piece.key == previous or not streams.extend(piece):
            pieces[record] = piece
        previous = piece.key
    return pieces
