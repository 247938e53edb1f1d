"""Reads classic pcap."""

import struct
from collections.abc import Generator, Iterable
from typing import NamedTuple

from . import chains
from .chains import Chain
from .limits import MAX_FRAME_BYTES, MAX_TIME
from .records import (
    REPEATS_WORTH_A_LOOK,
    SECOND,
    Columns,
    Damaged,
    Event,
    Interface,
    Interfaces,
    Record,
    chosen,
    repeats,
)

_FILE_HEADER_BYTES = 24
_FCS_DECLARED = 1 << 26


class _Dialect(NamedTuple):
    order: str
    tick: int  # nanoseconds
    header: int  # bytes before each frame


DIALECTS = {
    struct.pack(order + "I", magic): _Dialect(order, tick, header)
    for magic, tick, header in ((0xA1B2C3D4, 1000, 16), (0xA1B23C4D, 1, 16), (0xA1B2CD34, 1000, 24))
    for order in "<>"
}

_ADDED_BYTES = (0, 4, 8)  # to each frame's header, under the same magic number: by Nokia and SuSE, and by Red Hat 6.1
_HEADERS_TRIED = 4


def _fits(data: bytes, dialect: _Dialect) -> bool:
    """Whether the first frames' headers make sense in this dialect, as far as they have come."""
    at = _FILE_HEADER_BYTES
    for _ in range(_HEADERS_TRIED):
        if at + dialect.header > len(data):
            break
        _, ticks, kept, wire = struct.unpack_from(dialect.order + "4I", data, at)
        if ticks * dialect.tick > SECOND or not 0 < kept <= wire <= MAX_FRAME_BYTES:
            return False
        at += dialect.header + kept
    return True


class _Chunk:
    def __init__(self, chain: Chain, dialect: _Dialect, interface: Interface) -> None:
        self._chain, self._dialect, self._interface = chain, dialect, interface

    def __len__(self) -> int:
        return len(self._chain.starts)

    def records(self, rows: Iterable[int] | None = None) -> list[Record]:
        data, interface, (order, tick, header) = self._chain.data, self._interface, self._dialect
        unpack = struct.Struct(order + "IIII").unpack_from
        records: list[Record] = []
        for at in chosen(self._chain.starts, rows):
            seconds, ticks, kept, wire = unpack(data, at)
            at += header
            records.append((seconds * SECOND + ticks * tick, interface, data[at : at + kept], wire, b""))
        return records

    def columns(self) -> Columns | None:
        import numpy as np

        from .arrays import integers

        (order, tick, header), heads = self._dialect, self._chain.heads()
        seconds, ticks, kept = integers(heads, order + "u4", 0, 4, 8)
        time = seconds * SECOND + ticks * tick
        if time.max() >= MAX_TIME:
            return None
        starts, link_type = np.frombuffer(self._chain.starts, np.int64), np.full(len(self), self._interface.link_type)
        return Columns(self._chain.data, starts + header, kept, time, link_type, heads[:, header:])


class PcapReader:
    name = "pcap"

    def __init__(self, magic: bytes, interfaces: Interfaces) -> None:
        self._dialect = DIALECTS[magic]
        self._interfaces = interfaces
        self._interface: Interface | None = None

    def read(self, data: bytes, at: int) -> Generator[Event, None, int]:
        """Yields what is whole in `data` from `at` on, and returns where that ended."""
        order, tick, header = self._dialect
        if self._interface is None:
            if len(data) < _FILE_HEADER_BYTES:
                return 0
            dialects = (_Dialect(order, tick, header + added) for added in _ADDED_BYTES)
            self._dialect = next((each for each in dialects if _fits(data, each)), self._dialect)
            header = self._dialect.header
            snap_length, link = struct.unpack_from(order + "II", data, 16)
            fcs = bool(link & _FCS_DECLARED and link >> 28)
            self._interface = self._interfaces.add(Interface(link & 0xFFFF, "", snap_length, fcs))
            at = _FILE_HEADER_BYTES
        unpack = struct.Struct(order + "8xI").unpack_from
        chain = Chain(data, at, header)
        if chains.pays(data, at):
            chains.find_pcap_records(chain, order)
        starts, at = chain.starts, chain.end
        kept = previous = alike = 0
        end = len(data)
        while at + header <= end:
            (kept,) = unpack(data, at)
            size = header + kept
            if not 0 < kept <= MAX_FRAME_BYTES and (kept or not any(data[at : at + header])):
                break
            if at + size > end:
                break
            alike = alike + 1 if size == previous else 0
            previous = size
            if alike < REPEATS_WORTH_A_LOOK or not kept:
                starts.append(at)
                at += size
            else:
                alike, stop = 0, at + size * repeats(data, at, size, (8,))
                starts.extend(range(at, stop, size))
                at = stop
        if starts:
            yield _Chunk(chain, self._dialect, self._interface)
        if kept > MAX_FRAME_BYTES:
            raise Damaged(f"a frame claims {kept:,} bytes (the limit is {MAX_FRAME_BYTES:,})")
        if data[at : at + header] == bytes(header):
            raise Damaged("zeros stand where a frame should")
        return at
