"""The rows that `Streams.piece` makes for one frame, made with numpy for all the stream frames of a chunk."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .arrays import bytes_at, column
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
from .records import Bytes, Columns, Ints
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

_MASKS = np.frombuffer(b"".join(MASKS.get(subtype, OTHER_MASK) for subtype in range(256)), np.uint64).reshape(256, -1)
_MAY_WRAP = np.array([may_wrap(IPV4, (bytes(9) + bytes([protocol])).ljust(40, b"\0"), 0) for protocol in range(256)])
_IP_PROTOCOL, _TAG_BYTES, _STREAM_ID = 9, 4, ROW.size + 4
_MAC = np.uint64(2**48 - 1)


def _layers(columns: Columns) -> Iterator[tuple[Link, int, NDArray[np.bool_], NDArray[np.uint16]]]:
    """For each link layer and number of tags: the payload's offset, which records have it, and their EtherTypes."""
    link_type = columns.link_type
    kinds = [int(link_type[0])] if (link_type == link_type[0]).all() else np.unique(link_type).tolist()
    for kind in LINKS.keys() & kinds:
        link, records = LINKS[kind], link_type == kind
        for at in range(link.payload, link.payload + MAX_TAGS * _TAG_BYTES + 1, _TAG_BYTES):
            ethertype = column(columns.heads, link.ethertype if at == link.payload else at - 2, ">u2").astype(np.uint16)
            yield link, at, records, ethertype
            records = records & np.logical_or.reduce([ethertype == tag for tag in VLAN_TAGS])
            if not records.any():
                break


def _rows(link: Link, at: int, heads: Bytes, kept: Ints, numbers: Ints, times: Ints) -> Bytes:
    rows = np.empty((len(heads), NARROW), np.uint8)
    # Eight bytes are moved faster than six, and the next field overwrites the two.
    column(rows, 0, "u8")[:] = column(heads, link.source, "u8")
    column(rows, 6, "u8")[:] = 0 if link.destination is None else column(heads, link.destination, "u8")
    column(rows, 12, "<u2")[:] = UNTAGGED if at == link.payload else column(heads, at - _TAG_BYTES, ">u2")
    for name, values in ("kept", np.minimum(kept, MAX_KEPT_BYTES)), ("number", numbers), ("time", times):
        column(rows, *ROW_FIELDS[name])[:] = values
    column(rows, ROW.size, f"V{HEADER_BYTES}")[:] = column(heads, at, f"V{HEADER_BYTES}")
    return rows


def _by_stream(rows: Bytes, records: Ints) -> Ints:
    """These records in the order that brings each stream's together, and keeps them in turn."""
    source, stream_id = (
        (column(rows, 0, "<u8") & _MAC)[records],
        column(rows, _STREAM_ID, ">u8").astype(np.uint64)[records],
    )
    # Sorting 16 bits takes a fifth of the time. It serves unless two streams have the same hash.
    hashed = ((source * np.uint64(31) + stream_id) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(48)).astype(np.uint16)
    order = hashed.argsort(kind="stable")
    hashed, sources, ids = hashed[order], source[order], stream_id[order]
    collides = (hashed[1:] == hashed[:-1]) & ((sources[1:] != sources[:-1]) | (ids[1:] != ids[:-1]))
    return records[np.lexsort((stream_id, source)) if collides.any() else order]


def _with_samples(rows: Bytes, data: bytes, at: Ints) -> Rows:
    kept = column(rows, *ROW_FIELDS["kept"])
    size = max(int(kept.max()), HEADER_BYTES)
    whole = bytes_at(data, at, size)
    if kept.min() < size:
        whole[np.arange(size) >= kept[:, None]] = 0
    return Rows(ROW.size + size, bytearray(np.hstack((rows[:, : ROW.size], whole))))


def sum_up(columns: Columns, first_number: int, streams: Streams, info: CaptureInfo) -> list[int] | None:
    """Leave pieces in `streams`. Returns the records that are still to be read: each run's first, and most others."""
    heads, count = columns.heads, len(columns.start)
    if (column(heads, 0, ">i8")[columns.link_type == MPACKET] != int.from_bytes(PREAMBLE)).any():
        return None
    left, streamed, payload_at = np.ones(count, bool), np.zeros(count, bool), columns.start
    rows = None
    for link, at, layer, ethertype in _layers(columns):
        kept = columns.length - at
        if len(plain := np.flatnonzero(layer & (ethertype == IPV4) & (kept > 0))):  # which is only counted
            plain = plain[~_MAY_WRAP[heads[plain, at + _IP_PROTOCOL]]]
            left[plain] = False
            info.kinds += Counter({classify(IPV4, b"", 0)[0]: len(plain)})
        wanted = layer & (ethertype == AVTP) & (kept >= STREAM_HEADER_BYTES)
        if wanted.any() and (wanted := wanted & (heads[:, at] < FIRST_CONTROL_SUBTYPE)).any():
            # Most records are wanted, so it is faster to make a row of each than to pick them first.
            made = _rows(link, at, heads, kept, np.arange(first_number, first_number + count), columns.time)
            if len(cut := np.flatnonzero(wanted & (kept < HEADER_BYTES))):
                made[cut, ROW.size :] *= np.arange(HEADER_BYTES) < kept[cut, None]
            if rows is not None:
                made[streamed] = rows[streamed]
            rows, streamed = made, streamed | wanted
            payload_at = payload_at + at * wanted if info.keeps_samples else payload_at
    if rows is not None:
        records = _by_stream(rows, np.flatnonzero(streamed))
        firsts = _pieces(
            rows.take(records, axis=0), records, columns, payload_at if info.keeps_samples else None, streams
        )
        streams.pieces |= {record + first_number: piece for record, piece in firsts.items()}
        left &= ~streamed
        left[list(firsts)] = True
        info.kinds += Counter({STREAM: len(records) - len(firsts)})
    remaining: list[int] = np.flatnonzero(left).tolist()
    return remaining


def _pieces(
    rows: Bytes, records: Ints, columns: Columns, payload_at: "Ints | None", streams: Streams
) -> dict[int, Piece]:
    """Extend the runs that are open. Returns the pieces that begin new ones, by their first record."""
    slot = columns.time // SLOT_NS  # a run ends wherever a frame is in another slot than the frame before it
    opened = streams.runs[0].first.time // SLOT_NS if streams.runs else -1
    bounds = [0, *np.flatnonzero(slot != np.concatenate(([opened], slot[:-1]))).tolist(), len(slot)]
    stretch = np.arange(len(bounds) - 1).repeat(np.diff(bounds))[records]
    signatures = _MASKS.take(rows[:, ROW.size], axis=0)
    signatures &= rows.view(np.uint64)
    differs = (signatures[1:] != signatures[:-1]).view(np.uint64)[:, 0].astype(bool) | (stretch[1:] != stretch[:-1])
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
