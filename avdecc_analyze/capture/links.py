"""Link layers, and which protocol a frame holds."""

import zlib
from typing import NamedTuple

from .items import AVTP, GPTP, MSRP, MVRP, Frame


class Link(NamedTuple):
    """Where a link layer keeps each field."""

    name: str
    destination: int | None
    source: int
    ethertype: int
    payload: int
    port: slice = slice(0)  # the bytes that say where in the capturing host the frame was seen
    fcs: bool = False


ETHERNET, MPACKET = 1, 274
LINKS = {
    ETHERNET: Link("Ethernet", 0, 6, 12, 14),
    113: Link("Linux cooked v1", None, 6, 14, 16, slice(0, 2)),
    240: Link("netANALYZER", 4, 10, 16, 18, slice(1, 2), fcs=True),
    241: Link("netANALYZER with preamble", 12, 18, 24, 26, slice(1, 2), fcs=True),
    MPACKET: Link("Ethernet with preamble", 8, 14, 20, 22, fcs=True),
    276: Link("Linux cooked v2", None, 12, 0, 20, slice(4, 11)),
}
_FOREIGN_LINKS = {0: "loopback", 101: "raw IP", 105: "802.11", 127: "802.11 radiotap", 220: "USB", 249: "USB"}

PREAMBLE = b"\x55" * 7 + b"\xd5"
VLAN_TAGS = frozenset((0x8100, 0x88A8, 0x9100))
MAX_TAGS = 2
CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any frame that ends in its own FCS
STREAM_HEADER_BYTES = 24
FIRST_CONTROL_SUBTYPE = 0x80

AVDECC, STREAM, OTHER = "AVDECC", "AVTP stream", "other"
_CONTROL_SUBTYPES = {0xFA: AVDECC, 0xFB: AVDECC, 0xFC: AVDECC, 0xFE: "MAAP"}
_ETHERTYPES = {
    0x0800: "IPv4",
    0x0806: "ARP",
    0x86DD: "IPv6",
    0x88CC: "LLDP",
    0x88F6: "MMRP",
    AVTP: "other AVTP",
    GPTP: "gPTP",
    MSRP: "MSRP",
    MVRP: "MVRP",
}


def link_name(link_type: int) -> str:
    if link_type in LINKS:
        return LINKS[link_type].name
    return f"link type {link_type}" + (f" ({_FOREIGN_LINKS[link_type]})" if link_type in _FOREIGN_LINKS else "")


def untag(data: bytes, link: Link) -> tuple[int, int | None, int]:
    """The EtherType, the innermost VLAN tag and the payload's offset."""
    ethertype, tci, at = data[link.ethertype] << 8 | data[link.ethertype + 1], None, link.payload
    for _ in range(MAX_TAGS):
        if ethertype not in VLAN_TAGS or len(data) < at + 4:
            break
        ethertype, tci, at = data[at + 2] << 8 | data[at + 3], data[at] << 8 | data[at + 1], at + 4
    return ethertype, tci, at


def classify(ethertype: int, data: bytes, at: int) -> tuple[str, bool]:
    """The name of the protocol whose payload starts at `at`, and whether this is a control frame."""
    if len(data) > at:
        if ethertype == AVTP:
            if data[at] in _CONTROL_SUBTYPES:
                return _CONTROL_SUBTYPES[data[at]], True
            if data[at] < FIRST_CONTROL_SUBTYPE and len(data) >= at + STREAM_HEADER_BYTES:
                return STREAM, False
        elif ethertype in (MSRP, MVRP, GPTP):
            return _ETHERTYPES[ethertype], True
    return _ETHERTYPES.get(ethertype, OTHER), False


def with_full_preamble(data: bytes) -> bytes:
    """An mPacket with its preamble at the usual length; empty for a fragment of a preempted frame."""
    rest = data.lstrip(PREAMBLE[:1])
    return PREAMBLE + rest[1:] if rest[:1] == PREAMBLE[-1:] else b""


def parse_ethernet(data: bytes) -> Frame | None:
    """One Ethernet frame as frame 1 at time 0, or None if it is no control frame."""
    link, data = LINKS[ETHERNET], bytes(data)
    if len(data) < link.payload:
        return None
    ethertype, tci, at = untag(data, link)
    if not classify(ethertype, data, at)[1]:
        return None
    end = -4 if zlib.crc32(data) == CRC_RESIDUE else None
    return Frame(1, 0, data[6:12], data[:6], ethertype, data[at:end], 0, tci)
