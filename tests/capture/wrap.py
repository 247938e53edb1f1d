"""Ethernet frames as mirrors, switches and operating systems wrap them."""

import struct

from tests.capture.build import cooked, cooked2, ethernet, preamble, with_fcs

SWITCH, COLLECTOR = bytes.fromhex("02aa00000001"), bytes.fromhex("02aa00000002")
GRE, UDP = 47, 17


def outer(payload, ethertype=0x0800, tags=()):
    return ethernet(payload, SWITCH, COLLECTOR, ethertype, tags)


def ipv4(protocol, payload, fragment=0, identification=1, options=b"", host=1):
    first, length = 0x45 + len(options) // 4, 20 + len(options) + len(payload)
    head = struct.pack(">BBHHHBBH", first, 0, length, identification, fragment, 64, protocol, 0)
    return head + bytes([192, 0, 2, host, 192, 0, 2, 200]) + options + payload


def ipv6(protocol, payload):
    network = bytes.fromhex("20010db8") + bytes(11)
    return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + network + b"\1" + network + b"\2" + payload


def fragments(protocol, payload, size, version=4, identification=1):
    for at in range(0, len(payload), size):
        piece, more = payload[at : at + size], at + size < len(payload)
        if version == 4:
            yield outer(ipv4(protocol, piece, more << 13 | at // 8, identification))
        else:
            yield outer(ipv6(44, struct.pack(">BxHI", protocol, at | more, identification) + piece), 0x86DD)


def gre(protocol, payload, checksum=None, key=None, sequence=None):
    words = {15: checksum, 13: key, 12: sequence}
    flags = sum(1 << bit for bit, word in words.items() if word is not None)
    return (
        struct.pack(">HH", flags, protocol) + b"".join(w.to_bytes(4) for w in words.values() if w is not None) + payload
    )


def erspan2(frame, sequence=1, session=1, vlan=0, cos=0, encapsulation=0, truncated=0):
    head = struct.pack(">HHI", 1 << 12 | vlan, cos << 13 | encapsulation << 11 | truncated << 10 | session, 0)
    return gre(0x88BE, head + frame, sequence=sequence)


def erspan3(frame, sequence=1, subheader=b"", bad=0, frame_type=0):
    head = struct.pack(">HHIHH", 2 << 12, bad << 11 | 1, 12345, 0, 1 << 15 | frame_type << 10 | bool(subheader))
    return gre(0x22EB, head + subheader + frame, sequence=sequence)


def udp(port, payload):
    return struct.pack(">HHHH", 50000, port, 8 + len(payload), 0) + payload


def tzsp(frame, tags=b""):
    return udp(37008, b"\1\0\0\1" + tags + b"\1" + frame)


def vxlan(frame, port=4789, flags=8, protocol=0):
    return udp(port, struct.pack(">B2xBI", flags, protocol, 100 << 8) + frame)


def tecmp(*entries):
    """Each entry is a time, an interface and a frame."""
    bodies = (struct.pack(">IQHH", port, time, len(frame) + 4, 0) + with_fcs(frame) for time, port, frame in entries)
    return outer(struct.pack(">HHBBHHH", 64, 1, 3, 3, 0x80, 0, 15) + b"".join(bodies), 0x99FE)


def pktap(frame, name=b"en0", link=1, length=108):
    return struct.pack("<III24sIII", length, 1, link, name, 1, 0, 14).ljust(length, b"\0") + frame


def tag(frame, content):
    return frame[:12] + bytes.fromhex(content) + frame[12:]


def mirrored(frame):
    return outer(ipv4(GRE, erspan2(frame)))


# The link type, and how a frame is wrapped.
DISSECTED = {
    "ERSPAN I": (1, lambda f: outer(ipv4(GRE, gre(0x88BE, f)))),
    "ERSPAN II": (1, mirrored),
    "ERSPAN II on a VLAN": (1, lambda f: outer(ipv4(GRE, erspan2(f)), tags=[(0x8100, 99)])),
    "ERSPAN II over IPv6": (1, lambda f: outer(ipv6(GRE, erspan2(f)), 0x86DD)),
    "ERSPAN II, with both FCS": (1, lambda f: with_fcs(mirrored(with_fcs(f)))),
    "ERSPAN III": (1, lambda f: outer(ipv4(GRE, erspan3(f)))),
    "ERSPAN III without sequence": (1, lambda f: outer(ipv4(GRE, erspan3(f, None)))),
    "ERSPAN III with subheader": (1, lambda f: outer(ipv4(GRE, erspan3(f, subheader=b"\x0c" + bytes(7))))),
    "GRE": (1, lambda f: outer(ipv4(GRE, gre(0x6558, f)))),
    "GRE with all its fields": (1, lambda f: outer(ipv4(GRE, gre(0x6558, f, 0, 7, 1), options=b"\1\1\1\0"))),
    "GRE behind IPv6 options": (
        1,
        lambda f: outer(ipv6(60, bytes([GRE, 0, 1, 4, 0, 0, 0, 0]) + gre(0x6558, f)), 0x86DD),
    ),
    "TZSP": (1, lambda f: outer(ipv4(UDP, tzsp(f)))),
    "TZSP with tags": (1, lambda f: outer(ipv4(UDP, tzsp(f, b"\0\x28\4\1\1\1\1\x11\1\0\0")))),
    "VXLAN": (1, lambda f: outer(ipv4(UDP, vxlan(f)))),
    "VXLAN-GPE over IPv6": (1, lambda f: outer(ipv6(UDP, vxlan(f, 4790, 12, 3)), 0x86DD)),
    "Geneve": (1, lambda f: outer(ipv4(UDP, udp(6081, bytes.fromhex("0100655800000100 01020300") + f)))),
    "a mirror in a tunnel": (1, lambda f: outer(ipv4(UDP, vxlan(mirrored(f))))),
    "a mirror in IP in GRE": (1, lambda f: outer(ipv4(GRE, gre(0x0800, mirrored(f)[14:])))),
    "a cooked mirror": (113, lambda f: cooked(mirrored(f))),
    "a cooked v2 mirror": (276, lambda f: cooked2(mirrored(f))),
    "a mirror with preamble": (274, lambda f: preamble(mirrored(f))),
    "a mirror on raw IP": (101, lambda f: mirrored(f)[14:]),
    "a mirror on raw IPv6": (229, lambda f: ipv6(GRE, erspan2(f))),
    "a mirror on loopback": (0, lambda f: b"\2\0\0\0" + mirrored(f)[14:]),
    "TECMP": (1, lambda f: tecmp((0, 1, f))),
    "pktap": (258, pktap),
    "a mirror in pktap": (258, lambda f: pktap(mirrored(f), length=156)),
    "PPI": (192, lambda f: struct.pack("<BBHI", 0, 0, 8, 1) + f),
    "ERF": (197, lambda f: struct.pack(">8xBBHHH2x", 2, 4, len(f) + 22, 0, len(f) + 4) + with_fcs(f)),
    "802.1CB": (1, lambda f: tag(f, "f1c1 0000 0001")),
    "802.1CB with an FCS": (1, lambda f: with_fcs(tag(f, "f1c1 0000 0001"))),
    "VN-Tag": (1, lambda f: tag(f, "8926 0000 0001")),
    "802.1BR": (1, lambda f: tag(f, "893f 0000 0001 0000")),
}
# tshark 4.0 does not open these as they are.
OTHERS = {
    "ERSPAN II without sequence": (1, lambda f: outer(ipv4(GRE, erspan2(f, None)))),
    "VXLAN on Linux's port": (1, lambda f: outer(ipv4(UDP, vxlan(f, 8472)))),
    "a cooked GRE interface": (113, lambda f: cooked(outer(f, 0x6558))),
    "pktap as USER2": (149, pktap),
    "HSR": (1, lambda f: tag(f, "892f 0040 0001")),
    "DSA, Marvell": (284, lambda f: tag(f, "c0080000")),
    "DSA, Marvell with EtherType": (285, lambda f: tag(f, "dada0000 c0080000")),
    "DSA, Broadcom": (281, lambda f: tag(f, "00002001")),
    "DSA, Broadcom in front": (282, lambda f: bytes.fromhex("00002001") + f),
}
WRAPPINGS = DISSECTED | OTHERS
