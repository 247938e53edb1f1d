"""A wrapped frame comes out as a capture at the mirrored port would have held it."""

import io
import shutil
import subprocess

import pytest
from msgspec.structs import replace

from avdecc_analyze import analyze, decode_frame
from avdecc_analyze.capture import Blackout, CaptureError, Frame, annotate, limits, merge, open_capture
from avdecc_analyze.capture import frames as sorter
from tests.capture.build import MS, T0, aaf, aecp, cooked, ethernet, frames_of, pcap, pcapng, read, runs_of
from tests.capture.wrap import (
    DISSECTED,
    GRE,
    UDP,
    WRAPPINGS,
    erspan2,
    erspan3,
    fragments,
    gre,
    ipv4,
    ipv6,
    mirrored,
    outer,
    pktap,
    tag,
    tecmp,
    tzsp,
    udp,
    vxlan,
)
from tests.cli.program import faulty
from tests.support import require

PLAIN = [(T0 + n * MS, ethernet(aecp(n).ljust(46, b"\0"), tags=[(0x8100, 2)] * (n % 2))) for n in range(6)]
ADVERTISEMENT = ethernet(b"\xfa\0\0\x38" + bytes(range(1, 65)))
LARGE = ethernet(b"\xfb\1\x05\xc0" + bytes(range(1, 149)) * 10)


def wrapped(name, frames=PLAIN, container=pcap):
    link, wrap = WRAPPINGS[name]
    return container([(time, wrap(frame)) for time, frame in frames], link)


def in_turn(*packets, **how):
    return pcap([(T0 + n * MS, packet) for n, packet in enumerate(packets)], **how)


def anywhere(frames):
    return [replace(frame, interface=0) for frame in frames]


@pytest.mark.parametrize("name", WRAPPINGS)
def test_the_wrapping_comes_off(name):
    items, info = read(wrapped(name))
    assert anywhere(items[:-1]) == frames_of(pcap(PLAIN))
    assert (info.frames, info.kinds, info.dropped, info.warnings) == (6, {"AVDECC": 6}, 0, [])


def test_wireshark_finds_the_same_frames_in_the_tests_wrappings(tmp_path):
    require(shutil.which("tshark"), "tshark")
    (path := tmp_path / "all").write_bytes(b"".join(wrapped(name, PLAIN[2:3], pcapng) for name in DISSECTED))
    command = ["tshark", "-nr", path, "-Tfields", "-e", "ieee17221.sequence_id"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.splitlines()
    assert dict(zip(DISSECTED, shown, strict=True)) == dict.fromkeys(DISSECTED, "2")


@pytest.mark.parametrize("name", WRAPPINGS)
def test_a_packet_cut_anywhere_gives_a_cut_frame_or_none(name):
    link, wrap = WRAPPINGS[name]
    packet, (whole,) = wrap(ADVERTISEMENT), frames_of(in_turn(ADVERTISEMENT))
    for snap in range(1, len(packet)):
        try:
            frames = frames_of(in_turn(packet, link=link, snap=snap))
        except CaptureError:
            continue
        for frame in frames:
            assert frame.payload[:68] == whole.payload[: len(frame.payload)]
            assert len(frame.payload) + frame.missing >= len(whole.payload)


@pytest.mark.parametrize("name", ["ERSPAN II", "TZSP with tags", "TECMP", "pktap", "802.1CB with an FCS"])
def test_wrapped_audio_is_summed_as_plain_audio_is(name, monkeypatch):
    monkeypatch.setattr(sorter, "BULK_AFTER", 10)
    audio = [(T0 + n * 125_000, ethernet(aaf(n, n * 125_000, size=48))) for n in range(2000) if n != 1500]
    plain, runs = runs_of(pcap(audio)), runs_of(wrapped(name, audio))
    assert sum(run.frames for run in plain) == 1999
    assert [(run.first.payload, run.last_number, run.frames) for run in runs] == [
        (run.first.payload, run.last_number, run.frames) for run in plain
    ]


def test_findings_and_annotation_keep_the_packets_numbers():
    net = faulty("A", "B")
    content = wrapped("ERSPAN III", [(time, data) for time, data, *_ in net.frames])
    assert analyze(content).findings == analyze(net.pcap()).findings != []
    annotate(io.BytesIO(content), output := io.BytesIO(), {2: ["here"]})
    assert frames_of(output.getvalue()) == frames_of(content)
    assert content[40:100] in output.getvalue()  # the packets stay wrapped


def test_a_mirror_merges_with_a_tap():
    contents = wrapped("TZSP"), pcap((time + MS // 2, frame) for time, frame in PLAIN), wrapped("a mirror on raw IP")
    source = merge(open_capture(io.BytesIO(content)) for content in contents)
    frames = [item for item in source if isinstance(item, Frame)]
    assert (sum(not frame.copy_of for frame in frames), source.info.copies) == (6, 12)
    annotate([io.BytesIO(content) for content in contents], output := io.BytesIO(), {})
    assert anywhere(frames_of(output.getvalue())) == anywhere(frames)


def test_each_session_and_named_interface_is_an_interface():
    packets = [ipv4(GRE, erspan2(PLAIN[n][1], session=n % 2), host=1 + n // 2) for n in range(3)]
    items, info = read(in_turn(*map(outer, packets)))
    assert [info.interfaces[frame.interface] for frame in items[:-1]] == [
        "ERSPAN session 0 from 192.0.2.1",
        "ERSPAN session 1 from 192.0.2.1",
        "ERSPAN session 0 from 192.0.2.2",
    ]
    items, info = read(in_turn(pktap(b"\2\0\0\0E", b"lo0", 0), pktap(PLAIN[0][1], b"en7"), link=149))
    assert (items[0].number, info.interfaces[items[0].interface]) == (2, "en7")


def test_a_tag_that_the_switch_moved_into_its_header_is_put_back():
    untagged = PLAIN[0][1]
    assert frames_of(in_turn(outer(ipv4(GRE, erspan2(untagged, vlan=2, cos=3, encapsulation=2)))))[0].tci == 0x6002
    assert frames_of(in_turn(outer(ipv4(GRE, erspan2(untagged, vlan=2)))))[0].tci is None
    assert frames_of(in_turn(tag(untagged, "e0086002"), link=284))[0].tci == 0x6002


def test_the_redundancy_tag_may_follow_a_vlan_tag_in_any_link_layer():
    frame = tag(PLAIN[0][1], "8100 6002 f1c1 0000 0001")
    for content in in_turn(frame), in_turn(cooked(frame), link=113):
        assert [(each.tci, each.payload) for each in frames_of(content)] == [(0x6002, PLAIN[0][1][14:])]


@pytest.mark.parametrize(
    ("sequences", "dropped"),
    [
        ([1, 2, 5, 6], 2),
        ([2**32 - 1, 0, 2], 1),
        ([7, 7, 7], 0),
        ([900, 901, 0, 1], 0),
        ([1, 10**6], 0),
        ([1, 3, 2, 4], 1),
    ],
)
def test_a_gap_in_a_mirrors_sequence_is_a_drop(sequences, dropped):
    items, info = read(in_turn(*(outer(ipv4(GRE, erspan2(PLAIN[n][1], each))) for n, each in enumerate(sequences))))
    assert info.dropped == sum(item.dropped for item in items if isinstance(item, Blackout)) == dropped


@pytest.mark.parametrize("sequence", [lambda n: n, lambda n: n // 2 + n % 2 * 50])
def test_sessions_may_share_a_counter_or_have_their_own(sequence):
    packets = (erspan2(frame, sequence(n), session=n % 2) for n, (_, frame) in enumerate(PLAIN))
    assert read(in_turn(*(outer(ipv4(GRE, packet)) for packet in packets)))[1].dropped == 0


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize(("protocol", "wrap"), [(GRE, erspan2), (UDP, tzsp)])
def test_fragments_are_put_together_at_the_last_one(version, order, protocol, wrap):
    first, *rest = order(list(fragments(protocol, wrap(LARGE), 744, version)))
    items, info = read(in_turn(first, mirrored(PLAIN[0][1]), *rest))
    assert [(frame.number, frame.payload) for frame in items[:-1]] == [(2, PLAIN[0][1][14:]), (4, LARGE[14:])]
    assert info.kinds == {"AVDECC": 2, f"IPv{version}": 2}


def test_fragments_under_a_snap_length_give_a_cut_frame_and_stale_ones_none():
    first, last = fragments(GRE, erspan2(LARGE), 1480)
    (frame,) = frames_of(in_turn(first, last, snap=200))
    assert (frame.payload, frame.missing) == (LARGE[14:150], len(LARGE) - 150)
    assert not frames_of(pcap([(T0, first), (T0 + 5000 * MS, last)]))


@pytest.mark.parametrize(
    "packet",
    [
        ipv4(GRE, erspan2(LARGE[:150], truncated=1)),
        ipv4(UDP, tzsp(LARGE[:150], b"\x29\2" + len(LARGE).to_bytes(2))),
        ipv4(GRE, gre(0x6558, LARGE[:128])),
    ],
    ids=["ERSPAN's flag", "TZSP's length", "unannounced"],
)
def test_what_the_mirror_truncated_is_not_taken_for_a_short_pdu(packet):
    (frame, _), info = read(in_turn(outer(packet)))
    assert len(frame.payload) + frame.missing >= len(LARGE) - 14
    assert info.snapped == 1


def test_a_pdu_without_a_length_is_cut_where_others_were():
    msrp = mirrored(ethernet(bytes(range(114)), ethertype=0x22EA))
    assert [frame.missing > 0 for frame in frames_of(in_turn(msrp, mirrored(LARGE[:128]), msrp))] == [False, True, True]


def test_a_short_pdu_stays_short_where_the_mirror_passes_longer_frames():
    assert [frame.missing for frame in frames_of(in_turn(mirrored(LARGE), mirrored(LARGE[:128])))] == [0, 0]


@pytest.mark.parametrize("packet", [ipv4(GRE, erspan3(LARGE, bad=3)), ipv4(UDP, tzsp(LARGE, b"\x11\1\1"))])
def test_a_frame_that_the_mirror_marks_as_damaged_is_not_judged(packet):
    assert read(in_turn(outer(packet)))[1].kinds == {"bad FCS": 1}


def test_the_frames_of_one_tecmp_packet_share_its_number_and_keep_their_spacing():
    packet = tecmp(*((500 + n * 1000, n % 2, PLAIN[n][1]) for n in range(3)))
    items, info = read(in_turn(packet, PLAIN[3][1]))
    assert [(frame.number, frame.time - T0, frame.interface, frame.payload[21]) for frame in items[:-1]] == [
        (1, -2000, 1, 0),
        (1, -1000, 2, 1),
        (1, 0, 1, 2),
        (2, MS, 0, 3),
    ]
    assert info.frames == 2


def test_other_traffic_is_only_counted():
    packets = [
        ipv4(1, b"\3\2" + bytes(6) + mirrored(PLAIN[0][1])[14:]),  # the collector's "protocol unreachable"
        ipv4(UDP, udp(53, PLAIN[0][1])),
        ipv4(GRE, erspan3(PLAIN[0][1], frame_type=2)),
        ipv4(UDP, vxlan(PLAIN[0][1], flags=0)),
        ipv4(UDP, udp(37008, b"\1\4\0\0\1")),
    ]
    _, info = read(in_turn(*map(outer, packets), PLAIN[0][1]))
    assert (info.kinds, info.warnings) == ({"IPv4": 5, "AVDECC": 1}, [])
    assert read(in_turn(outer(ipv6(UDP, udp(5353, b"?")), 0x86DD)))[1].kinds == {"IPv6": 1}


def test_one_frame_is_decoded_through_its_mirror():
    assert decode_frame(mirrored(ADVERTISEMENT)) == decode_frame(ADVERTISEMENT) is not None


def test_what_is_not_read_is_named():
    _, info = read(in_turn(outer(ipv4(UDP, udp(17220, bytes(4) + ADVERTISEMENT[14:])))))
    assert (info.kinds, info.warnings[0][:29]) == ({"AVTP over UDP": 1}, "AVTP over UDP is only counted")
    assert "MACsec" in read(in_turn(outer(bytes(80), 0x88E5)))[1].warnings[0]
    with pytest.raises(CaptureError, match=r"link type 101 \(raw IP\) is not supported: capture on an Ethernet"):
        read(in_turn(ipv4(UDP, udp(53, b"?")), link=101))


@pytest.mark.parametrize(
    ("link", "packet"),
    [
        (1, outer(ipv4(UDP, vxlan(ADVERTISEMENT, 9999)))),
        (1, tag(ADVERTISEMENT, "d28b 0001 0010 0102030405060708")),
        (147, ADVERTISEMENT),
        (279, bytes(32) + ADVERTISEMENT),
    ],
    ids=["another port", "an unknown tag", "a private link type", "a logger's header"],
)
def test_an_unknown_wrapping_gets_the_command_that_takes_it_off(tmp_path, link, packet):
    require(shutil.which("editcap"), "editcap")
    (tmp_path / "FILE").write_bytes(in_turn(packet, link=link))
    try:
        (advice,) = read(tmp_path / "FILE")[1].warnings
    except CaptureError as error:
        advice = str(error)
    done = subprocess.run(advice.split("`")[1].split(), cwd=tmp_path, capture_output=True, timeout=60, check=False)
    assert not done.returncode, done.stderr
    assert frames_of(tmp_path / "out.pcapng") == frames_of(in_turn(ADVERTISEMENT))


def test_nesting_is_limited():
    packet = PLAIN[0][1]
    for _ in range(1000):
        packet = mirrored(packet)
    _, info = read(in_turn(packet, PLAIN[1][1][:12] + bytes.fromhex("f1c100000001") * 9000))
    assert not info.kinds["AVDECC"]
    assert info.warnings[0] == f"frames inside more than {limits.MAX_HEADERS} headers are only counted"


def test_a_flood_of_sessions_or_fragments_is_held_to_its_limit():
    sessions = [outer(ipv4(GRE, gre(0x6558, ethernet(aecp(n)), key=n))) for n in range(2 * limits.MAX_SESSIONS)]
    _, info = read(in_turn(*sessions))
    assert (len(info.interfaces), info.kinds) == (limits.MAX_SESSIONS + 1, {"AVDECC": len(sessions)})
    halves = [list(fragments(GRE, erspan2(LARGE), 800, identification=n)) for n in range(limits.MAX_DATAGRAMS + 1)]
    flood = [first for first, _ in halves] + [halves[-1][1], halves[0][1]]
    assert [frame.number for frame in frames_of(pcap((T0, each) for each in flood))] == [len(flood) - 1]
    assert not frames_of(pcap((T0, each) for each in fragments(GRE, erspan2(LARGE), 8)))
