"""The vocabulary of pcapng, shared by its reader and its writer."""

import re
import struct
from collections.abc import Iterable, Iterator

from .items import Blackout, Tick
from .limits import MAX_TIME
from .records import Option

SECTION, INTERFACE, OBSOLETE_PACKET, SIMPLE_PACKET, STATISTICS, PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
# Wireshark gives these a frame number too: journal entries, custom blocks and system call events.
NUMBERED = frozenset((9, 0xBAD, 0x40000BAD, 0x204, 0x216, 0x221))
EMPTY_PACKET_BYTES = 32
MAGIC = SECTION.to_bytes(4)
BYTE_ORDER_MARK = 0x1A2B3C4D

COMMENT = 1
SHB_USERAPPL = 4
IF_NAME, IF_DESCRIPTION, IF_SPEED, IF_TSRESOL, IF_FCSLEN, IF_TSOFFSET = 2, 3, 8, 9, 13, 14
EPB_FLAGS, EPB_DROPCOUNT = 2, 4
ISB_IFDROP, ISB_OSDROP = 5, 7
MAX_OPTION_BYTES = 0xFFFF
UNKNOWN_DROPS = (0xFFFF, 2**64 - 1)

# In epb_flags. A frame is damaged by any of the link's errors but a wrong gap before it.
FCS_LENGTH, CRC_ERROR, DAMAGED = 0xF << 5, 1 << 24, 0xF7 << 24

# The options that are integers, and so depend on the byte order.
INTERFACE_INTEGERS = frozenset((IF_SPEED, 10, 16, 17))
PACKET_INTEGERS = frozenset((EPB_FLAGS, EPB_DROPCOUNT, 5, 6))

_NOTE = re.compile(rb"avdecc-analyze: (?:clock at|(?:interrupted|(\d{1,19}) dropped) from (\d{1,19}) to) (\d{1,19}) ns")


def parse_options(data: bytes, order: str) -> Iterator[Option]:
    at = 0
    while at + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, at)
        if not code or at + 4 + length > len(data):
            return
        yield code, data[at + 4 : at + 4 + length]
        at += 4 + length + -length % 4


def little_endian(data: bytes, order: str, integers: frozenset[int]) -> list[Option]:
    return [(code, v[::-1] if order == ">" and code in integers else v) for code, v in parse_options(data, order)]


def integer(value: bytes, order: str, signed: bool = False) -> int:
    return int.from_bytes(value[:8], "little" if order == "<" else "big", signed=signed)


def marks(dropped: int, flags: int) -> bytes:
    """The little-endian options of a packet that follows so many lost frames and has these epb_flags."""
    count = struct.pack("<HHQ", EPB_DROPCOUNT, 8, min(dropped, 2**63)) if dropped else b""
    return count + (struct.pack("<HHI", EPB_FLAGS, 4, flags) if flags else b"")


def read_marks(options: bytes, order: str) -> tuple[int, int]:
    """The reverse, in either byte order."""
    dropped = flags = 0
    for code, value in parse_options(options, order):
        if code == EPB_DROPCOUNT:
            dropped += integer(value, order)
        elif code == EPB_FLAGS:
            flags |= integer(value[:4], order)
    return 0 if dropped == UNKNOWN_DROPS[1] else dropped, flags


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def pack_block(kind: int, body: bytes, options: Iterable[Option] = (), order: str = "<") -> bytes:
    packed = b"".join(struct.pack(order + "HH", code, len(value)) + padded(value) for code, value in options)
    body = padded(body) + (packed and packed + bytes(4))
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def format_note(event: Blackout | Tick) -> bytes:
    """pcapng has no field for an outage, so it is a comment on a statistics block, which takes no frame number."""
    if isinstance(event, Tick):
        return b"avdecc-analyze: clock at %d ns" % event.time
    what = b"%d dropped" % event.dropped if event.dropped else b"interrupted"
    return b"avdecc-analyze: %s from %d to %d ns" % (what, event.start, event.end)


def parse_note(comment: bytes) -> Blackout | Tick | None:
    if not (match := _NOTE.fullmatch(comment)):
        return None
    dropped, start, end = (int(group or 0) for group in match.groups())
    if not start <= end < MAX_TIME:
        return None
    return Blackout(start, end, dropped) if match[2] else Tick(end)
