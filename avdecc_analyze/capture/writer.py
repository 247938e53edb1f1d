"""Writes pcapng."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

from . import blocks
from .blocks import pack_block
from .items import Blackout, Tick
from .limits import MAX_TIME
from .records import NOT_A_PACKET, Block, Event, Interface, Option, Record

APPLICATION, EXCERPT = b"avdecc-analyze", b"avdecc-analyze explain"
_NAMES, _SECRETS = 4, 10  # blocks that belong to no interface, and so can move to another file as they are


def comment_options(comments: Iterable[str]) -> list[Option]:
    cut = (comment.encode(errors="replace")[: blocks.MAX_OPTION_BYTES] for comment in comments)
    return [(blocks.COMMENT, text.decode(errors="ignore").encode()) for text in cut]


class PcapngWriter:
    """One little-endian section with nanosecond times. Each call writes whole blocks."""

    def __init__(self, file: BinaryIO, comments: Iterable[Option] = (), application: bytes = APPLICATION) -> None:
        self._file = file
        self._ids: dict[int, int] = {}  # by Interface.index
        self._dropped = 0
        header = struct.pack("<IHHq", blocks.BYTE_ORDER_MARK, 1, 0, -1)
        file.write(pack_block(blocks.SECTION, header, [*comments, (blocks.SHB_USERAPPL, application)]))

    def describe(self, interface: Interface) -> int:
        """The interface's ID in this file. It is described on first use."""
        if interface.index not in self._ids:
            self._ids[interface.index] = len(self._ids)
            options = interface.options or [
                *[(blocks.IF_NAME, interface.name.encode())] * bool(interface.name),
                *[(blocks.IF_FCSLEN, b"\x04")] * interface.fcs,
            ]
            header = struct.pack("<HHI", interface.link_type, 0, interface.snap_length)
            self._file.write(pack_block(blocks.INTERFACE, header, [*options, (blocks.IF_TSRESOL, b"\x09")]))
        return self._ids[interface.index]

    def record(self, record: Record, comments: Iterable[str] = ()) -> None:
        time, interface, data, wire, packed = record
        if interface.link_type == NOT_A_PACKET:
            kind, word = struct.unpack_from(interface.order + "I4xI", data)
            custom = kind & 0xFFF == 0xBAD  # begins with an enterprise number
            self._file.write(pack_block(kind, (word.to_bytes(4, "little") if custom else data[8:12]) + data[12:-4]))
            return
        options = blocks.little_endian(packed, interface.order, blocks.PACKET_INTEGERS) + comment_options(comments)
        high, low = divmod(time if 0 <= time < 2**64 else 0, 2**32)
        header = struct.pack("<5I", self.describe(interface), high, low, len(data), max(wire, len(data)))
        self._file.write(pack_block(blocks.PACKET, header + data, options))

    def note(self, event: Blackout | Tick) -> None:
        """Record an outage, or how far the clock has run, so that reading the file gives it back."""
        if not self._ids:
            self.describe(Interface(index=-1))
        options = []
        time = event.time if isinstance(event, Tick) else event.end
        if time < MAX_TIME:
            options.append((blocks.COMMENT, blocks.format_note(event)))
        self._dropped += event.dropped if isinstance(event, Blackout) else 0
        options.append((blocks.ISB_IFDROP, struct.pack("<Q", min(self._dropped, 2**64 - 1))))
        self._file.write(pack_block(blocks.STATISTICS, struct.pack("<III", 0, *divmod(time, 2**32)), options))

    def write(self, event: Event) -> None:
        if isinstance(event, Blackout | Tick):
            self.note(event)
        elif isinstance(event, Block):
            if event.kind in (_NAMES, _SECRETS) and event.order == "<":
                self._file.write(event.data)
        else:
            for record in event.records():
                self.record(record)
