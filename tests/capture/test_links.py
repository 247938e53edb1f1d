import pytest

from avdecc_analyze.capture import Frame, parse_ethernet
from tests.capture.build import (
    MULTICAST,
    T0,
    TALKER,
    aaf,
    aecp,
    cooked,
    cooked2,
    ethernet,
    frames_of,
    pcap,
    preamble,
    read,
    with_fcs,
)

LINKS = {
    "Ethernet": (1, lambda frame: frame, MULTICAST),
    "undeclared FCS": (1, with_fcs, MULTICAST),
    "declared FCS": (1 | 1 << 26 | 2 << 28, lambda frame: frame + b"time", MULTICAST),
    "cooked": (113, cooked, None),
    "cooked v2": (276, cooked2, None),
    "preamble": (274, preamble, MULTICAST),
    "short preamble": (274, lambda frame: preamble(frame, 6), MULTICAST),
    "netANALYZER": (240, lambda frame: bytes(4) + with_fcs(frame), MULTICAST),
    "netANALYZER with preamble": (241, lambda frame: bytes(4) + preamble(frame), MULTICAST),
}


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("tags", [[], [(0x8100, 0x6002)], [(0x88A8, 5), (0x8100, 0)]])
def test_the_link_layer_comes_off(name, tags):
    link, wrap, destination = LINKS[name]
    tci = tags[-1][1] if tags else None
    content = pcap([(T0, wrap(ethernet(aecp(), tags=tags)))], link)
    assert frames_of(content) == [Frame(1, T0, TALKER, destination, 0x22F0, aecp(), 0, tci)]


@pytest.mark.parametrize(
    ("link", "wrap", "snap", "kept"), [(1, bytes, 30, 16), (274, preamble, 30, 8), (274, preamble, 48, 24)]
)
def test_the_snap_length_is_told(link, wrap, snap, kept):
    (frame, _), info = read(pcap([(T0, wrap(ethernet(aecp())))], link, snap=snap))
    assert (frame.payload, frame.missing, info.snapped) == (aecp()[:kept], 24 - kept, kept < 24)


def test_only_control_frames_are_yielded_and_all_are_counted():
    held = [(0x0800, b"E"), (0x88F7, b"\x10"), (0x88F7, b"\x1b"), (0x22EA, b"\0"), (0x88F5, b"\0"), (0x22F0, b"\xfe")]
    frames = [ethernet(payload, ethertype=kind) for kind, payload in held] + [ethernet(b""), b"runt"]
    items, info = read(pcap((T0, frame) for frame in frames))
    assert [frame.number for frame in items[:-1]] == [2, 3, 4, 5, 6]
    assert info.kinds == {"IPv4": 1, "gPTP": 2, "MSRP": 1, "MVRP": 1, "MAAP": 1, "other AVTP": 1, "other": 1}


def test_parse_ethernet():
    frame = with_fcs(ethernet(aecp(), tags=[(0x8100, 2)]))
    assert parse_ethernet(frame) == Frame(1, 0, TALKER, MULTICAST, 0x22F0, aecp(), 0, 2)
    assert [parse_ethernet(data) for data in (b"", ethernet(aaf(0)), ethernet(b"E", ethertype=0x800))] == [None] * 3
