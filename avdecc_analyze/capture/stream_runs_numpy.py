"""What `Streams.piece` does for one frame, done with numpy for all the stream frames of a chunk."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .copies import OTHER_PLACE_NS
from .items import AVTP, CaptureInfo
from .links import FIRST_CONTROL_SUBTYPE, LINKS, MAX_TAGS, MPACKET, PREAMBLE, STREAM, STREAM_HEADER_BYTES, VLAN_TAGS
from .records import Columns, Ints, gather
from .stream_runs import FORMATS, MEDIA_RESET, OTHER_FORMAT, SLOT_NS, Piece, Stream, Streams

_FEWEST_FRAMES = 16  # of one stream in a chunk; fewer are quicker one by one
_HEAD_MASK, _OFFSET, _MASK, _TU_BYTE = (
    np.array([FORMATS.get(subtype, OTHER_FORMAT) for subtype in range(256)], np.uint64).view(np.int64).T.copy()
)
_EVERY_SEQUENCE_NUM = np.arange(256, dtype=np.uint8)


def _mac(data: bytes, at: Ints) -> Ints:
    first: Ints = gather(data, ">i8", at)[0]
    return first >> 16 & 2**48 - 1


class _Headers:
    """The stream frames of a chunk, a column for each field."""

    def __init__(self, columns: Columns) -> None:
        data, start, length, time, link_type = columns
        kinds = [int(link_type[0])] if (link_type == link_type[0]).all() else np.unique(link_type).tolist()
        # A frame of an unknown link layer keeps a payload offset that no frame is long enough for.
        places = np.full((4, 1 if len(kinds) == 1 else len(start)), 2**31)
        for kind in set(kinds) & LINKS.keys():
            link = LINKS[kind]
            place = (-1 if link.destination is None else link.destination, link.source, link.ethertype, link.payload)
            places[:, slice(None) if len(kinds) == 1 else link_type == kind] = np.array(place)[:, None]
        destination_at, source_at, ethertype_at, payload_at = places
        ethertype, at, tci = gather(data, ">u2", start + ethertype_at)[0], start + payload_at, np.full(len(start), -1)
        for _ in range(MAX_TAGS):
            if not (tagged := np.logical_or.reduce([ethertype == tag for tag in VLAN_TAGS])).any():
                break
            (tag,) = gather(data, ">u4", at)
            ethertype, tci = np.where(tagged, tag & 0xFFFF, ethertype), np.where(tagged, tag >> 16, tci)
            at = at + tagged * 4
        (head, id_high, id_low, self.mark), room = gather(data, ">u4", at, 4), start + length - at
        subtype = head >> 24
        self.rows = np.flatnonzero(
            (ethertype == AVTP) & (subtype < FIRST_CONTROL_SUBTYPE) & (room >= STREAM_HEADER_BYTES)
        )
        self.source, self.stream_id = _mac(data, start + source_at), id_high << 32 | id_low
        self.time = time
        self.sequence_num, self.media_reset = (head >> 8).astype(np.uint8), head >> 16 & MEDIA_RESET
        self.uncertain = head >> (24 - 8 * _TU_BYTE)[subtype] & 1
        offset, slot = _OFFSET[subtype], time // SLOT_NS
        self.signature = (
            np.cumsum(slot != np.roll(slot, 1)),
            np.where(destination_at < 0, -1, _mac(data, start + destination_at)),
            tci << 32 | head & _HEAD_MASK[subtype],
            (gather(data, ">i8", at + offset)[0] & _MASK[subtype]) * (room >= offset + 8),
        )

    def by_stream(self) -> list[Ints]:
        rows = self.rows[np.lexsort((self.stream_id[self.rows], self.source[self.rows]))]
        source, stream_id = self.source[rows], self.stream_id[rows]
        edges = np.flatnonzero((source[1:] != source[:-1]) | (stream_id[1:] != stream_id[:-1])) + 1
        return [rows[a:b] for a, b in pairwise([0, *edges.tolist(), len(rows)]) if b - a >= _FEWEST_FRAMES]


def _originals(stream: Stream, headers: _Headers, rows: Ints) -> NDArray[np.int64] | None:
    """The rows that are no copies, noted in `stream`; None where that can only be told one frame at a time."""
    times, marks = np.frombuffer(stream.times, np.int64), np.frombuffer(stream.marks, np.int64)
    # Line the frames up by sequence_num, each group led by what the stream remembers of that number.
    sequence_num = np.concatenate((_EVERY_SEQUENCE_NUM, headers.sequence_num[rows]))
    order = sequence_num.argsort(kind="stable")
    time, mark = np.concatenate((times, headers.time[rows]))[order], np.concatenate((marks, headers.mark[rows]))[order]
    alike = (order[1:] >= 256) & (mark[1:] == mark[:-1])
    copy = alike & (np.abs(time[1:] - time[:-1]) <= OTHER_PLACE_NS)
    if copy.any():
        original = np.maximum.accumulate(np.where(np.concatenate(([False], copy)), 0, np.arange(len(order))))
        if (copy != alike & (np.abs(time[1:] - time[original[:-1]]) <= OTHER_PLACE_NS)).any():
            return None
        rows = np.delete(rows, order[1:][copy] - 256)
        kept = np.concatenate(([True], ~copy))
        order, time, mark = order[kept], time[kept], mark[kept]
    latest = np.append(np.flatnonzero(order < 256)[1:], len(order)) - 1
    times[:], marks[:] = time[latest], mark[latest]
    return rows


def _pieces(stream: Stream, headers: _Headers, rows: Ints, first_number: int) -> dict[int, Piece]:
    sequence_num, media_reset = headers.sequence_num[rows], headers.media_reset[rows]
    counts = np.empty((3, len(rows)), np.int64)
    counts[0, 1:] = sequence_num[1:] - sequence_num[:-1] != 1
    counts[1, 1:] = media_reset[1:] != media_reset[:-1]
    counts[2] = headers.uncertain[rows]
    known = stream.sequence_num >= 0
    counts[0, 0] = known and (int(sequence_num[0]) - stream.sequence_num) % 256 != 1
    counts[1, 0] = known and media_reset[0] != stream.media_reset
    stream.sequence_num, stream.media_reset = int(sequence_num[-1]), int(media_reset[-1])
    begins: NDArray[np.bool_] = np.zeros(len(rows), bool)
    begins[0] = True
    for column in headers.signature:
        values = column[rows]
        begins[1:] |= values[1:] != values[:-1]
    firsts = np.flatnonzero(begins)
    ends = np.append(firsts[1:], len(rows))
    lasts = rows[ends - 1]
    table = np.vstack((lasts + first_number, headers.time[lasts], ends - firsts, np.add.reduceat(counts, firsts, 1)))
    numbers = (rows[firsts] + first_number).tolist()
    return {number: Piece(stream, *values) for number, values in zip(numbers, table.T.tolist(), strict=True)}


def sum_up(columns: Columns, first_number: int, streams: Streams, info: CaptureInfo) -> list[int] | None:
    """Leave pieces in `streams`. Returns the rows that are still to be read: each piece's first, and all others."""
    mpackets = columns.start[columns.link_type == MPACKET]
    if (
        len(columns.data) < STREAM_HEADER_BYTES
        or (gather(columns.data, ">i8", mpackets) != int.from_bytes(PREAMBLE)).any()
    ):
        return None
    headers = _Headers(columns)
    left = np.ones(len(columns.start), bool)
    for rows in headers.by_stream():
        first = rows[0]
        key = int(headers.source[first]).to_bytes(6) + int(headers.stream_id[first]).to_bytes(8, signed=True)
        stream = streams.find(key, int(headers.time[first]))
        if stream is None or (originals := _originals(stream, headers, rows)) is None:
            continue
        left[rows] = False
        info.copies += len(rows) - len(originals)
        if len(originals):
            pieces = _pieces(stream, headers, originals, first_number)
            streams.pieces |= pieces
            left[[number - first_number for number in pieces]] = True
    remaining: list[int] = np.flatnonzero(left).tolist()
    if summed := len(left) - len(remaining):
        info.kinds[STREAM] += summed
    return remaining
