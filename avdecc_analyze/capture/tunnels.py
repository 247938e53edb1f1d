"""The headers in which mirrors, switches and operating systems deliver an Ethernet frame.

Each function reads one header at `packet.at`, moves past it, and returns the function for what follows. It returns None
if that is nothing that could hold a frame. One that reads past the end raises IndexError or struct.error.
"""

import re
from collections.abc import Callable
from struct import unpack_from
from typing import Optional

from .blocks import CRC_ERROR
from .fragments import Fragments
from .links import AVTP_OVER_UDP, ETHERTYPES, FULL_FRAME_BYTES, IPV4, IPV6, OTHER, VLAN_TAGS

_UDP, _GRE = 17, 47
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_PKTAP_BYTES = 108


class Packet:
    """A record while its headers come off."""

    sender = b""  # the mirror's IP address
    place = ""  # the session, port or interface that the frame is from
    sequence: int | None = None
    flags = 0  # as epb_flags
    mirrored = False
    kind = OTHER  # what to count it as if it holds no frame
    later: tuple[tuple[int, str, bytes], ...] = ()  # more frames: the time after this one, the place and the bytes

    def __init__(self, data: bytes, end: int, time: int, fragments: Fragments) -> None:
        self.data, self.at, self.time, self.fragments = data, 0, time, fragments
        self.end = end  # on the wire, so beyond the data if that was cut

    def ends_at(self, end: int) -> None:
        self.data, self.end = self.data[:end], end

    def is_from(self, place: str) -> None:
        self.place, self.mirrored = place, True

    def splice(self, start: int, stop: int, instead: bytes = b"") -> None:
        """Replace bytes of the frame that begins at `at`."""
        self.data = self.data[: self.at + start] + instead + self.data[self.at + stop :]
        self.end += len(instead) - (stop - start)


Layer = Callable[[Packet], Optional["Layer"]]


def ethernet(packet: Packet) -> Layer | None:
    """Stands for the frame itself, at which the headers end."""
    return ethernet


def _ip(packet: Packet) -> Layer | None:
    return {4: _ipv4, 6: _ipv6}.get(packet.data[packet.at] >> 4)


def _ipv4(packet: Packet) -> Layer | None:
    first, length, identification, fragment, protocol, addresses = unpack_from(">BxHHHxB2x8s", packet.data, packet.at)
    header = (first & 15) * 4
    if first >> 4 != 4 or header < 20 or 0 < length < header or protocol not in _PROTOCOLS:
        return None
    if length:  # a NIC that segments leaves it 0
        packet.ends_at(packet.at + length)
    packet.at, packet.sender = packet.at + header, addresses[:4]
    if fragment & 0x3FFF:
        return _fragment(packet, (addresses, identification), protocol, (fragment & 0x1FFF) * 8, fragment & 0x2000)
    return _PROTOCOLS[protocol]


def _ipv6(packet: Packet) -> Layer | None:
    length, protocol, addresses = unpack_from(">4xHBx32s", packet.data, packet.at)
    packet.at, packet.sender = packet.at + 40, addresses[:16]
    packet.ends_at(packet.at + length)
    for _ in _IPV6_OPTIONS:
        if protocol in _IPV6_OPTIONS:
            protocol, packet.at = packet.data[packet.at], packet.at + 8 + packet.data[packet.at + 1] * 8
    if protocol == _IPV6_FRAGMENT:
        protocol, fragment, identification = unpack_from(">BxHI", packet.data, packet.at)
        packet.at += 8
        if protocol in _PROTOCOLS:
            return _fragment(packet, (addresses, identification), protocol, fragment & ~7, fragment & 1)
    return _PROTOCOLS.get(protocol)


def _fragment(packet: Packet, key: tuple[bytes, int], protocol: int, offset: int, more: int) -> Layer | None:
    piece, size = packet.data[packet.at :], packet.end - packet.at
    if whole := packet.fragments.add((*key, protocol), packet.time, offset, bool(more), piece, size):
        (packet.data, packet.end), packet.at = whole, 0
        return _PROTOCOLS[protocol]
    return None


def _gre(packet: Packet) -> Layer | None:
    flags, protocol = unpack_from(">HH", packet.data, packet.at)
    checksum, routing, key, sequence = flags >> 15, flags >> 14 & 1, flags >> 13 & 1, flags >> 12 & 1
    if routing:
        return None
    packet.at += 4 + 4 * checksum
    keyed = key and protocol == 0x6558 and f" key {unpack_from('>I', packet.data, packet.at)[0]}"
    packet.is_from(f"GRE{keyed or ''}")
    packet.at += 4 * key
    if sequence:
        (packet.sequence,) = unpack_from(">I", packet.data, packet.at)
        packet.at += 4
    elif protocol == 0x88BE and _is_erspan_1(packet):
        packet.is_from("ERSPAN")
        return ethernet
    return _GRE_PROTOCOLS.get(protocol) or BY_ETHERTYPE.get(protocol)


def _is_erspan_1(packet: Packet) -> bool:
    """Type I has no header and no sequence number. Some senders of type II leave that number out too."""
    version, ethertype = unpack_from(">B11xH", packet.data, packet.at)
    return bool(version >> 4 != 1 or ethertype in ETHERTYPES or ethertype in VLAN_TAGS)


def _erspan(packet: Packet) -> Layer | None:
    first, second = unpack_from(">HH", packet.data, packet.at)
    version, vlan, priority, kind = first >> 12, first & 0xFFF, second >> 13, second >> 11 & 3
    packet.is_from(f"ERSPAN session {second & 0x3FF}")
    if version == 1:  # type II
        packet.at += 8
        if kind == 2 and unpack_from(">H", packet.data, packet.at + 12)[0] not in VLAN_TAGS:  # the switch took it off
            packet.splice(12, 12, _vlan_tag(priority, vlan))
    elif version == 2:  # type III
        (last,) = unpack_from(">H", packet.data, packet.at + 10)
        if last >> 10 & 0x1F:  # the frame type is not Ethernet
            return None
        packet.at += 20 if last & 1 else 12  # with the platform's subheader
        packet.flags |= CRC_ERROR * (kind == 3)
    else:
        return None
    if second & 0x400:  # truncated, by how much it does not say
        packet.end = max(packet.end + 1, packet.at + FULL_FRAME_BYTES)
    return ethernet


def _vlan_tag(priority: int, vlan: int) -> bytes:
    return (0x8100 << 16 | priority << 13 | vlan).to_bytes(4)


def _udp(packet: Packet) -> Layer | None:
    (port,) = unpack_from(">2xH", packet.data, packet.at)
    packet.at += 8
    return _PORTS.get(port)


def _tzsp(packet: Packet) -> Layer | None:
    data, at, wire = packet.data, packet.at + 4, 0
    if unpack_from(">BBH", data, packet.at) not in ((1, 0, 1), (1, 1, 1)):  # version 1; received or sent; Ethernet
        return None
    while (tag := data[at]) != 1:
        if tag in (17, 41):  # an FCS error, and the frame's length
            value = int.from_bytes(data[at + 2 : at + 2 + min(data[at + 1], 2)])
            packet.flags |= CRC_ERROR * (tag == 17 and value == 1)
            wire = value if tag == 41 else wire
        at += 2 + data[at + 1] if tag else 1
    packet.at, packet.end = at + 1, max(packet.end, at + 1 + wire)
    packet.is_from("TZSP")
    return ethernet


def _vxlan(packet: Packet) -> Layer | None:
    flags, protocol, network = unpack_from(">B2xBI", packet.data, packet.at)
    packet.at += 8
    packet.is_from(f"VXLAN {network >> 8}")
    return ethernet if flags & 8 and (not flags & 4 or protocol == 3) else None  # only GPE names the protocol


def _geneve(packet: Packet) -> Layer | None:
    first, protocol, network = unpack_from(">BxHI", packet.data, packet.at)
    packet.at += 8 + (first & 0x3F) * 4
    packet.is_from(f"Geneve {network >> 8}")
    return ethernet if first >> 6 == 0 and protocol == 0x6558 else None


def _avtp_over_udp(packet: Packet) -> Layer | None:
    packet.kind = AVTP_OVER_UDP
    return None


def _tecmp(packet: Packet) -> Layer | None:
    data, at = packet.data, packet.at + 12
    device, message_type, data_type = unpack_from(">H3xBH", data, packet.at)
    entries: list[tuple[int, str, bytes]] = []
    while (message_type, data_type) == (3, 0x80) and at + 16 < len(data):  # a logging stream of Ethernet frames
        port, time, length = unpack_from(">IQH", data, at)
        if not length:  # padding
            break
        if not entries:
            packet.at, packet.end = at + 16, at + 16 + length
        entries.append((time % 2**62, f"TECMP device {device} interface {port}", data[at + 16 : at + 16 + length]))
        at += 16 + length
    if not entries:
        return None
    if at > len(data) and len(entries) > 1:  # the snap length cut the last one
        entries.pop()
    packet.ends_at(packet.end)
    packet.is_from(entries[0][1])
    packet.later = tuple((time - entries[0][0], place, frame) for time, place, frame in entries[1:])
    return ethernet


def _loopback(packet: Packet) -> Layer | None:
    packet.at += 4
    return _ip


def _pktap(packet: Packet) -> Layer | None:
    length, record_type, link_type, name = unpack_from("<III24s", packet.data, packet.at)
    if length < _PKTAP_BYTES or record_type != 1:
        return None
    packet.at += length
    packet.place = "".join(filter(str.isprintable, name.partition(b"\0")[0].decode(errors="replace")))
    return _inner_link(link_type)


def _ppi(packet: Packet) -> Layer | None:
    length, link_type = unpack_from("<2xHI", packet.data, packet.at)
    packet.at += length
    return _inner_link(link_type) if length >= 8 else None


def _inner_link(link_type: int) -> Layer | None:
    return ethernet if link_type == 1 else BY_LINK_TYPE.get(link_type)


def _erf(packet: Packet) -> Layer | None:
    kind, flags, wire = unpack_from(">8xBB4xH", packet.data, packet.at)
    packet.at, more = packet.at + 16, kind
    while more & 0x80:  # extension headers
        more, packet.at = packet.data[packet.at], packet.at + 8
    packet.at += 2
    packet.ends_at(packet.at + wire)
    packet.place, packet.flags = f"ERF port {flags & 3}", packet.flags | CRC_ERROR * (flags >> 4 & 1)
    return ethernet if kind & 0x7F in (2, 11, 16, 20) else None


def _marvell(packet: Packet, start: int = 12) -> Layer | None:
    """The tag between a Marvell switch chip and its processor, which takes the place of a VLAN tag."""
    first, second, third = unpack_from(">BBH", packet.data, packet.at + start)
    packet.splice(12, start + 4, _vlan_tag(third >> 13, third & 0xFFF) if first & 0x20 else b"")
    packet.place = f"switch {first & 0x1F} port {second >> 3}"
    return ethernet


def _broadcom(packet: Packet, start: int = 12) -> Layer | None:
    packet.splice(start, start + 4)
    return ethernet


_PROTOCOLS: dict[int, Layer] = {_UDP: _udp, _GRE: _gre}
_PORTS: dict[int, Layer] = {
    37008: _tzsp,
    **dict.fromkeys((4789, 4790, 8472), _vxlan),  # the last is Linux's default
    6081: _geneve,
    **dict.fromkeys((17220, 17221), _avtp_over_udp),
}
_GRE_PROTOCOLS: dict[int, Layer] = {0x6400: ethernet}  # MikroTik's EoIP
# GRE's protocol types are EtherTypes, and a cooked capture on a GRE interface shows them as such.
BY_ETHERTYPE: dict[int, Layer] = {
    IPV4: _ipv4,
    IPV6: _ipv6,
    0x6558: ethernet,
    0x88BE: _erspan,
    0x22EB: _erspan,
    0x99FE: _tecmp,
}
BY_LINK_TYPE: dict[int, Layer] = {
    **dict.fromkeys((0, 108), _loopback),
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    **dict.fromkeys((149, 258), _pktap),
    192: _ppi,
    197: _erf,
    281: _broadcom,
    282: lambda packet: _broadcom(packet, 0),
    284: _marvell,
    285: lambda packet: _marvell(packet, 16),
}
# Tags that stand among the VLAN tags, by how many bytes each adds: 802.1CB, HSR, VN-Tag, 802.1BR and Marvell's EDSA.
TAG_BYTES = {0xF1C1: 6, 0x892F: 6, 0x8926: 6, 0x893F: 8, 0xDADA: 8}
WRAPPING_ETHERTYPES = frozenset((*BY_ETHERTYPE, *TAG_BYTES))
_OTHER_PORT = b"(?!%s)" % b"|".join(re.escape(port.to_bytes(2)) for port in _PORTS)
# Most IP is ruled out at a glance: TCP, ICMP and the like, and unfragmented UDP to some other port.
PLAIN = {
    IPV4: re.compile(rb"(?s).{9}[^\x11\x2f]|\x45.{5}[\0\x40]\0.\x11.{12}" + _OTHER_PORT),
    IPV6: re.compile(rb"(?s).{6}(?:[\x06\x3a]|\x11.{35}" + _OTHER_PORT + b")"),
}


def may_wrap(ethertype: int, data: bytes, at: int) -> bool:
    """Whether a payload of one of those EtherTypes is worth the reading."""
    return ethertype not in PLAIN or not PLAIN[ethertype].match(data, at)
