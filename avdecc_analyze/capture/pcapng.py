"""Reads pcapng."""

import struct
from array import array
from collections.abc import Generator, Iterable, Iterator
from itertools import repeat
from math import gcd

from msgspec import Struct

from . import blocks, chains
from .blocks import EMPTY_PACKET_BYTES, PACKET, integer, parse_options
from .chains import Chain
from .items import Blackout
from .limits import MAX_BLOCK_BYTES, MAX_FRAME_BYTES, MAX_TIME
from .records import (
    NO_TIME,
    NOT_A_PACKET,
    REPEATS_WORTH_A_LOOK,
    SECOND,
    Block,
    Columns,
    Damaged,
    Event,
    Interface,
    Interfaces,
    Ints,
    LooseChunk,
    Record,
    chosen,
    repeats,
)

_ORDERS = {struct.pack(order + "I", blocks.BYTE_ORDER_MARK): order for order in "<>"}
_EMPTY_BLOCK_BYTES = 12
_PACKET_HEADER_BYTES = 28
_STALE_NS = 3600 * SECOND  # statistics that are this much older than the frame before them have no usable time
_SHORTEST = {
    blocks.SECTION: 28,
    blocks.INTERFACE: 20,
    blocks.OBSOLETE_PACKET: EMPTY_PACKET_BYTES,
    blocks.SIMPLE_PACKET: 16,
    blocks.STATISTICS: 24,
    PACKET: EMPTY_PACKET_BYTES,
}


class _Port(Struct):
    """An interface of the current section, with its clock."""

    interface: Interface
    multiplier: int
    divisor: int
    offset: int
    in_nanoseconds: bool  # since the epoch, so that `time` has nothing to work out
    dropped: int = 0  # as of its last statistics block,
    counted_at: int = 0  # which was written then

    def time(self, high: int, low: int) -> int:
        return (high << 32 | low) * self.multiplier // self.divisor + self.offset


class PacketChunk:
    """Enhanced packet blocks that follow one another and have been found sound."""

    def __init__(self, chain: Chain, order: str, ports: list[_Port]) -> None:
        self._chain, self._data, self._starts = chain, chain.data, chain.starts
        self.order, self._ports = order, ports

    def __len__(self) -> int:
        return len(self._starts)

    def blocks(self) -> Iterator[bytes]:
        for at in self._starts:
            yield self._data[at : at + integer(self._data[at + 4 : at + 8], self.order)]

    def records(self, rows: Iterable[int] | None = None) -> list[Record]:
        data, ports = self._data, self._ports
        starts = list(chosen(self._starts, rows))
        heads = map(struct.Struct(self.order + "4x6I").unpack_from, repeat(data), starts)
        return [
            (
                high * 2**32 + low if (port := ports[index]).in_nanoseconds else port.time(high, low),
                port.interface,
                data[(start := at + 28) : start + kept],
                wire,
                data[start + kept + -kept % 4 : at + size - 4] if size - kept > 35 else b"",
            )
            for at, (size, index, high, low, kept, wire) in zip(starts, heads, strict=True)
        ]

    def columns(self) -> Columns | None:
        import numpy as np

        from .arrays import integers

        heads, starts = self._chain.heads(), np.frombuffer(self._starts, np.int64) + _PACKET_HEADER_BYTES
        size, index, high, low, kept = integers(heads, self.order + "u4", 4, 8, 12, 16, 20)
        if self._has_marks(starts + (kept + 3 & ~3), starts + (size - EMPTY_PACKET_BYTES)):
            return None
        ticks = (high << 32 | low).view(np.uint64)
        time, link_type = np.empty_like(starts), np.empty_like(starts)
        used = np.flatnonzero(np.bincount(index)).tolist() if len(self._ports) > 1 else [0]
        for each in used:
            port, rows = self._ports[each], index == each if len(used) > 1 else slice(None)
            own = ticks[rows]
            first, last = port.time(0, int(own.min())), port.time(0, int(own.max()))
            if first < 0 or max(last, abs(port.offset), port.multiplier * port.divisor) >= MAX_TIME:
                return None
            if port.divisor == 1:
                own = own * port.multiplier
            else:
                own = own // port.divisor * port.multiplier + own % port.divisor * port.multiplier // port.divisor
            time[rows], link_type[rows] = own.view(np.int64) + port.offset, port.interface.link_type
        return Columns(self._data, starts, kept, time, link_type, heads[:, _PACKET_HEADER_BYTES:])

    def _has_marks(self, at: Ints, end: Ints) -> bool:
        """Whether the options between these offsets may hold a drop count above zero, or flags of damage."""
        from .arrays import bytes_at, integers

        for _ in range(8):
            more = at + 8 <= end
            if not more.any():
                return False
            at, end = at[more], end[more]
            options = bytes_at(self._data, at, 12)
            code, length = integers(options, self.order + "u2", 0, 2)
            (count,), (flags,) = integers(options, "i8", 4), integers(options, self.order + "u4", 4)
            if count[code == blocks.EPB_DROPCOUNT].any() or (flags[code == blocks.EPB_FLAGS] & blocks.DAMAGED).any():
                break
            at = at + 4 + (length + 3 & ~3)
        return True


class OddChunk(LooseChunk):
    """One numbered block that is not an enhanced packet block."""

    def __init__(self, record: Record, block: Block) -> None:
        super().__init__([record])
        self.block = block


class PcapngReader:
    name = "pcapng"

    def __init__(self, interfaces: Interfaces) -> None:
        self._interfaces = interfaces
        self._order = "<"
        self._ports: list[_Port] = []
        self._latest = 0  # the time of the last frame
        self._no_interface = {order: Interface(NOT_A_PACKET, order=order, checked=True) for order in "<>"}

    def read(self, data: bytes, at: int) -> Generator[Event, None, int]:
        """Yields what is whole in `data` from `at` on, and returns where that ended."""
        chain = Chain(data, at, _PACKET_HEADER_BYTES)
        if chains.pays(data, at):
            chains.find_packet_blocks(chain, self._order, len(self._ports))
        while True:
            at = self._packets(data, chain.end, chain.starts)
            if chain.starts:
                chunk = PacketChunk(chain, self._order, self._ports)
                self._latest = chunk.records([len(chunk) - 1])[0][0]
                yield chunk
            if (block := self._block(data, at)) is None:
                return at
            yield from self._interpret(block)
            chain = Chain(data, at + len(block.data), _PACKET_HEADER_BYTES)

    def _packets(self, data: bytes, at: int, starts: "array[int]") -> int:
        """Add where the sound packet blocks from `at` on start, and return where they end."""
        unpack = struct.Struct(self._order + "III8xI").unpack_from
        previous = alike = 0
        end, ports = len(data), len(self._ports)
        last = end - EMPTY_PACKET_BYTES
        while at <= last:
            kind, size, index, kept = unpack(data, at)
            if kind != PACKET or index >= ports or size - kept < EMPTY_PACKET_BYTES or at + size > end:
                break
            if size == previous:
                alike += 1
            elif size & 3 or size > MAX_FRAME_BYTES:
                break
            else:
                previous, alike = size, 0
            if alike < REPEATS_WORTH_A_LOOK:
                starts.append(at)
                at += size
            else:
                alike, stop = 0, at + size * repeats(data, at, size, (0, 4, 8, 20))
                starts.extend(range(at, stop, size))
                at = stop
        return at

    def _block(self, data: bytes, at: int) -> Block | None:
        if at + _EMPTY_BLOCK_BYTES > len(data):
            return None
        if data.startswith(blocks.MAGIC, at):
            if (order := _ORDERS.get(data[at + 8 : at + 12])) is None:
                raise Damaged("a section header is damaged")
            self._order = order
        kind, size = struct.unpack_from(self._order + "II", data, at)
        if size > MAX_BLOCK_BYTES:
            raise Damaged(f"a block claims {size:,} bytes (the limit is {MAX_BLOCK_BYTES:,})")
        if size % 4 or size < _SHORTEST.get(kind, _EMPTY_BLOCK_BYTES):
            raise Damaged(f"a block has the impossible length {size}")
        if at + size > len(data):
            return None
        block = data[at : at + size]
        if block[4:8] != block[-4:]:
            raise Damaged("a block's two lengths differ")
        return Block(kind, block, self._order)

    def _interpret(self, block: Block) -> Iterator[Event]:
        kind, data, order = block
        if kind in (PACKET, blocks.OBSOLETE_PACKET):
            yield OddChunk(self._packet(block), block)
        elif kind == blocks.SIMPLE_PACKET:
            interface, wire = self._port(0).interface, integer(data[8:12], order)
            kept = min(wire, len(data) - 16, interface.snap_length or wire, MAX_FRAME_BYTES)
            yield OddChunk((NO_TIME, interface, data[12 : 12 + kept], wire, b""), block)
        elif kind in blocks.NUMBERED:
            yield OddChunk((NO_TIME, self._no_interface[order], data, len(data), b""), block)
        else:
            if kind == blocks.SECTION:
                if (version := integer(data[12:14], order)) != 1:
                    raise Damaged(f"pcapng version {version} is unknown")
                self._interfaces.retire([port.interface for port in self._ports])
                self._ports = []
            elif kind == blocks.INTERFACE:
                self._ports.append(self._describe(data))
            elif kind == blocks.STATISTICS:
                yield from self._statistics(data)
            yield block

    def _port(self, index: int) -> _Port:
        if index >= len(self._ports):
            raise Damaged(f"a frame names interface {index}, which is not described")
        return self._ports[index]

    def _packet(self, block: Block) -> Record:
        """A packet block in the obsolete form, or one that the quick walk would not take."""
        kind, data, order = block
        index, dropped = struct.unpack_from(order + "HH", data, 8)
        if kind == PACKET:
            index, dropped = integer(data[8:12], order), 0
        high, low, kept, wire = struct.unpack_from(order + "4I", data, 12)
        if kept > MAX_FRAME_BYTES:
            raise Damaged(f"a frame claims {kept:,} bytes (the limit is {MAX_FRAME_BYTES:,})")
        if kept > len(data) - EMPTY_PACKET_BYTES:
            raise Damaged("a frame is longer than its block")
        options = data[28 + kept + -kept % 4 : -4]
        if dropped and dropped not in blocks.UNKNOWN_DROPS:
            options = struct.pack(order + "HHQ", blocks.EPB_DROPCOUNT, 8, dropped) + options
        port = self._port(index)
        return port.time(high, low), port.interface, data[28 : 28 + kept], wire, options

    def _describe(self, data: bytes) -> _Port:
        order = self._order
        link_type, snap_length = struct.unpack_from(order + "H2xI", data, 8)
        options = blocks.little_endian(data[16:-4], order, blocks.INTERFACE_INTEGERS)
        named = dict(options)
        name = named.get(blocks.IF_NAME, b"")
        if not name or name.startswith(b"\\Device\\"):  # Windows keeps the name that people know in the description
            name = named.get(blocks.IF_DESCRIPTION, name)
        text = "".join(filter(str.isprintable, name[:256].decode(errors="replace")))
        kept = [option for option in options[:16] if option[0] not in (blocks.IF_TSRESOL, blocks.IF_TSOFFSET)]
        interface = Interface(link_type, text, snap_length, any(named.get(blocks.IF_FCSLEN, b"")), order, kept)
        resolution = (named.get(blocks.IF_TSRESOL) or b"\x06")[0]
        per_second = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
        common = gcd(SECOND, per_second)
        offset = integer(named.get(blocks.IF_TSOFFSET, b""), order, signed=True) * SECOND
        clock = SECOND // common, per_second // common, offset
        return _Port(self._interfaces.add(interface), *clock, clock == (1, 1, 0))

    def _statistics(self, data: bytes) -> Iterator[Event]:
        order = self._order
        index, high, low = struct.unpack_from(order + "III", data, 8)
        options = dict(parse_options(data[20:-4], order))
        if note := blocks.parse_note(options.get(blocks.COMMENT, b"")):
            yield note
        elif index < len(self._ports):
            port = self._ports[index]
            counts = (integer(options.get(code, b""), order) for code in (blocks.ISB_IFDROP, blocks.ISB_OSDROP))
            dropped = sum(count for count in counts if count != blocks.UNKNOWN_DROPS[1])
            # dumpcap writes this time in microseconds, whatever resolution it gave the interface.
            time = min(port.time(high, low), (high << 32 | low) * 1000, key=lambda time: abs(time - self._latest))
            if time < self._latest - _STALE_NS:
                time = MAX_TIME
            if dropped > port.dropped:
                # What is unknown is left wide: the sorter narrows it to the frames that it has seen.
                end = time if port.counted_at < time < MAX_TIME else MAX_TIME
                yield Blackout(port.counted_at, end, dropped - port.dropped)
            port.dropped, port.counted_at = dropped, time if 0 <= time < MAX_TIME else 0
