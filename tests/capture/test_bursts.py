"""A burst of AVDECC or IP is sorted a column at a time, and must come out as it would frame by frame."""

import pytest

from avdecc_analyze.capture import frames as sorter
from avdecc_analyze.capture import limits
from tests.capture.build import MS, T0, aecp, ethernet, frames_of, pcap, pcapng, read, with_fcs
from tests.capture.wrap import UDP, ipv4, mirrored, outer, udp

PLAIN = [(T0 + n * MS, ethernet(aecp(n))) for n in range(40)]
ODD = {
    "nothing": PLAIN[20],
    "a copy": (PLAIN[19][0] + 1000, PLAIN[19][1]),
    "a padded copy": (PLAIN[19][0] + 1000, PLAIN[19][1].ljust(60, b"\0")),
    "a retry": (PLAIN[20][0], PLAIN[1][1]),
    "an FCS": (PLAIN[20][0], with_fcs(PLAIN[20][1].ljust(60, b"\0"))),
    "a tag": (PLAIN[20][0], ethernet(aecp(20), tags=[(0x8100, 2)])),
    "a step back": (T0, PLAIN[20][1]),
    "another protocol": (PLAIN[20][0], ethernet(bytes(46), ethertype=0x0800)),
}


@pytest.mark.parametrize("container", [pcap, pcapng])
@pytest.mark.parametrize("odd", ODD)
def test_a_burst_gives_the_same_frames(container, odd, monkeypatch):
    content = container([*PLAIN[:20], ODD[odd], *PLAIN[21:]])
    frames = frames_of(content)
    monkeypatch.setattr(sorter, "_FEWEST_IN_BURST", 1000)
    assert len(frames) >= 39
    assert frames == frames_of(content)


OTHER = [(T0 + n * MS, outer(ipv4(UDP, udp(5004, bytes(50))))) for n in range(40)]


@pytest.mark.parametrize(
    "odd",
    [
        OTHER[20],
        (T0 + 99 * MS, OTHER[20][1]),
        (T0 + 20 * MS, mirrored(PLAIN[20][1])),
        (T0 + 20 * MS, outer(ipv4(UDP, udp(9, ethernet(b"\xfa" + bytes(67)))))),
    ],
    ids=["nothing", "a step back", "a mirror", "an unknown wrapping"],
)
def test_a_burst_of_ip_is_counted_alike(odd, monkeypatch):
    content = pcap([*OTHER[:20], odd, *OTHER[21:]])
    items, info = read(content)
    monkeypatch.setattr(sorter, "_FEWEST_IN_BURST", 1000)
    assert info.kinds["IPv4"] >= 39
    assert (items, info) == read(content)


def test_a_copy_is_found_however_many_bursts_came_before():
    sent = [(T0 + n * 1000, ethernet(aecp(n))) for n in range(2 * limits.MAX_RECENT_FRAMES)]
    again = sent[-1][0], ethernet(aecp(len(sent) - 300), tags=[(0x8100, 0)])
    assert frames_of(pcap([*sent, again]))[-1].copy_of == len(sent) - 299
