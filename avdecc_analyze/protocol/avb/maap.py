"""MAAP (IEEE 1722): how talkers claim multicast addresses for their streams."""

import struct
from enum import IntEnum

from msgspec import Struct

_SUBTYPE = 0xFE
_LAYOUT = struct.Struct(">xB10x6sH6sH")


class MaapMessage(IntEnum):
    PROBE = 1
    DEFEND = 2
    ANNOUNCE = 3


class MaapPdu(Struct, frozen=True, gc=False):
    message_type: int
    requested_start_address: bytes
    requested_count: int
    conflict_start_address: bytes
    conflict_count: int


def decode_maap(payload: bytes) -> MaapPdu | None:
    """None if it is cut short, or is no MAAP PDU."""
    if len(payload) < _LAYOUT.size or payload[0] != _SUBTYPE:
        return None
    bits, *ranges = _LAYOUT.unpack_from(payload)
    return MaapPdu(bits & 0x0F, *ranges)
