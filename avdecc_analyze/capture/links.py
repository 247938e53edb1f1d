"""Link layers, and which protocol a frame holds."""

from functools import cache
from typing import NamedTuple

from .items import AVTP, GPTP, MSRP, MVRP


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
# Link layers that may have an Ethernet frame inside: see tunnels.py.
_WRAPPING_LINKS = {
    **dict.fromkeys((0, 108), "loopback"),
    **dict.fromkeys((12, 14, 101, 228, 229), "raw IP"),
    **dict.fromkeys((149, 258), "pktap"),
    192: "PPI",
    197: "ERF",
    **dict.fromkeys((281, 282, 284, 285), "DSA"),
}
# Others, where dpkt has no name for them or a cryptic one.
_FOREIGN_LINKS = {
    **dict.fromkeys((105, 119, 163), "802.11"),
    127: "802.11 radiotap",
    **dict.fromkeys((189, 220, 249, 266, 288), "USB"),
    **dict.fromkeys(range(147, 163), "for private use"),
    252: "Wireshark's exported PDUs",
    253: "netlink",
    279: "Elektrobit EBHSCR",
    280: "VPP",
    290: "Windows event tracing",
    291: "netANALYZER NG",
}

PREAMBLE = b"\x55" * 7 + b"\xd5"
VLAN_TAGS = frozenset((0x8100, 0x88A8, 0x9100))
MAX_TAGS = 2
CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any frame that ends in its own FCS
FULL_FRAME_BYTES = 1522  # stands for a cut frame's length where that is not known
STREAM_HEADER_BYTES = 24
FIRST_CONTROL_SUBTYPE = 0x80

IPV4, IPV6 = 0x0800, 0x86DD
_CRF = 0x04
_LENGTHS = {GPTP: (2, 0xFFFF, 0), IPV4: (2, 0xFFFF, 0), IPV6: (4, 0xFFFF, 40)}  # offset, mask, and bytes left out

AVDECC, STREAM, OTHER = "AVDECC", "AVTP stream", "other"
BAD_FCS, AVTP_OVER_UDP, MACSEC = "bad FCS", "AVTP over UDP", "MACsec"
_CONTROL_SUBTYPES = {0xFA: AVDECC, 0xFB: AVDECC, 0xFC: AVDECC, 0xFE: "MAAP"}
ETHERTYPES = {
    IPV4: "IPv4",
    0x0806: "ARP",
    IPV6: "IPv6",
    0x88E5: MACSEC,
    0x88CC: "LLDP",
    0x88F6: "MMRP",
    AVTP: "other AVTP",
    GPTP: "gPTP",
    MSRP: "MSRP",
    MVRP: "MVRP",
}


@cache
def link_name(link_type: int) -> str:
    if link_type in LINKS:
        return LINKS[link_type].name
    if not (name := _WRAPPING_LINKS.get(link_type) or _FOREIGN_LINKS.get(link_type)):
        from dpkt import pcap

        names = (name[4:] for name, value in vars(pcap).items() if name.startswith("DLT_") and value == link_type)
        name = next(names, "of an unknown kind")
    return f"link type {link_type} ({name})"


READABLE_NAMES = frozenset(map(link_name, (*LINKS, *_WRAPPING_LINKS)))


def untag(data: bytes, link: Link) -> tuple[int, int | None, int]:
    """The EtherType, the innermost VLAN tag and the payload's offset."""
    ethertype, tci, at = data[link.ethertype] << 8 | data[link.ethertype + 1], None, link.payload
    while ethertype in VLAN_TAGS and at + 4 <= min(len(data), link.payload + 4 * MAX_TAGS):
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
            return ETHERTYPES[ethertype], True
    return ETHERTYPES.get(ethertype, OTHER), False


def with_full_preamble(data: bytes) -> bytes:
    """An mPacket with its preamble at the usual length; empty for a fragment of a preempted frame."""
    rest = data.lstrip(PREAMBLE[:1])
    return PREAMBLE + rest[1:] if rest[:1] == PREAMBLE[-1:] else b""


def stated_end(data: bytes, link: Link) -> int | None:
    """Where the frame's PDU ends by its own length field, if it has one."""
    if len(data) < link.payload:
        return None
    ethertype, _, at = untag(data, link)
    if ethertype == AVTP and len(data) > at:
        control = data[at] >= FIRST_CONTROL_SUBTYPE
        place = (2, 0x7FF, 12) if control else (16, 0xFFFF, 20) if data[at] == _CRF else (20, 0xFFFF, 24)
    elif ethertype in _LENGTHS:
        place = _LENGTHS[ethertype]
    else:
        return None
    offset, mask, header = place
    return at + header + (int.from_bytes(data[at + offset : at + offset + 2]) & mask)
