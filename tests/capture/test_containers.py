import bz2
import gzip
import io
import lzma
import os
import struct
import subprocess
import sys
from datetime import UTC, datetime

import dpkt
import lz4.frame
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from avdecc_analyze.capture import Blackout, CaptureError, Frame, Tick, annotate, limits, open_capture
from tests.capture.build import (
    MS,
    MULTICAST,
    T0,
    TALKER,
    Trickle,
    aaf,
    aecp,
    block,
    commands,
    cooked,
    ethernet,
    frames_of,
    interface,
    packet,
    pcap,
    pcapng,
    read,
    section,
    zipped,
)
from tests.support import SAMPLES

FRAMES = commands(40)
EXPECTED = [Frame(n + 1, T0 + n * MS, TALKER, MULTICAST, 0x22F0, aecp(n)) for n in range(40)] + [Tick(T0 + 39 * MS)]
PACKERS = {"gzip": gzip.compress, "zstd": zstandard.compress, "lz4": lz4.frame.compress}
PACKERS |= {"xz": lzma.compress, "bzip2": bz2.compress}
FORMS = {
    "pcap": pcap(FRAMES),
    "pcap, microseconds": pcap(FRAMES, tick=1000),
    "pcap, big-endian": pcap(FRAMES, order=">"),
    "pcapng": pcapng(FRAMES),
    "pcapng, big-endian": pcapng(FRAMES, order=">"),
    "two sections": pcapng(FRAMES[:15]) + pcapng(FRAMES[15:], order=">"),
    **{name: pack(pcapng(FRAMES)) for name, pack in PACKERS.items()},
    **{f"{name} twice": pack(pcapng(FRAMES[:9])) + pack(pcapng(FRAMES[9:])) for name, pack in PACKERS.items()},
    "zip": zipped(x=pcapng(FRAMES)),
    "gzip in a zip": zipped(x=gzip.compress(pcap(FRAMES)), notes=b"see frame 7"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1, 7, 100, 10**6])
def test_every_form_gives_the_same_items_however_it_arrives(form, size):
    items, info = read(Trickle(FORMS[form], size))
    assert items == EXPECTED
    assert (info.frames, info.kinds, info.warnings) == (40, {"AVDECC": 40}, [])
    assert (info.first_time, info.last_time, info.bytes_read) == (T0, T0 + 39 * MS, len(FORMS[form]))


def test_a_file_is_described_before_it_is_read(tmp_path):
    path = tmp_path / "Bühne [1].txt"
    path.write_bytes(FORMS["gzip"])
    info = open_capture(path).info
    assert (info.name, info.container, info.bytes_total) == (str(path), "pcapng, gzip", path.stat().st_size)


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_files_written_by_dpkt(writer):
    file = io.BytesIO()
    writer(file).writepkts([(1000.25, ethernet(aecp()))])
    assert [(f.time, f.payload) for f in frames_of(file.getvalue())] == [(1000_250_000_000, aecp())]


def test_each_interface_has_its_own_link_and_clock():
    frame = ethernet(aecp())
    content = section() + interface(1, 3, [(2, b"eth0")]) + interface(113, 0x80 | 10, [(14, struct.pack("<q", -5))])
    content += interface(1, 12) + interface(105)
    content += packet(1500, frame) + packet(10 * 1024 + 512, cooked(frame), 1) + packet(7 * 10**12, frame, 2)
    items, info = read(content + packet(0, frame, 3))
    assert [(f.time, f.interface) for f in items[:-1]] == [(1500 * MS, 0), (5500 * MS, 1), (7000 * MS, 2)]
    assert info.interfaces[:2] == ["eth0", "interface 1"]
    assert info.warnings == ["frames with link type 105 (802.11) cannot be read, and are only counted"]


def test_a_simple_packet_block_takes_the_latest_time():
    frame = ethernet(aecp(99))
    items, info = read(pcapng(FRAMES[:2]) + block(3, struct.pack("<I", len(frame)) + frame))
    assert (items[2].number, items[2].time, items[2].payload) == (3, T0 + MS, aecp(99))
    assert "no usable timestamp" in info.warnings[0]


def statistics(time, dropped):
    return block(5, struct.pack("<III", 0, *divmod(time, 2**32)), [(5, struct.pack("<Q", dropped))])


def test_drop_counts_become_blackouts():
    content = pcapng(FRAMES[:2]) + packet(*FRAMES[5], options=[(4, struct.pack("<Q", 3))])
    content += statistics(T0 + 6 * MS, 10) + statistics(T0 + 7 * MS, 10) + statistics(T0 + 9 * MS, 12)
    items, info = read(content)
    assert [item for item in items if isinstance(item, Blackout)] == [
        Blackout(T0 + MS, T0 + 5 * MS, 3),
        Blackout(T0, T0 + 6 * MS, 10),
        Blackout(T0 + 7 * MS, T0 + 9 * MS, 2),
    ]
    assert isinstance(items[2], Blackout)
    assert (info.dropped, items[-1]) == (15, Tick(T0 + 5 * MS))


@pytest.mark.parametrize(("stamp", "end"), [((T0 + 50 * MS) // 1000, T0 + 50 * MS), (12345, T0 + 39 * MS)])
def test_statistics_in_microseconds_or_with_no_usable_time_still_cover_the_capture(stamp, end):
    items, _ = read(pcapng(FRAMES) + statistics(stamp, 7))
    assert items[-2] == Blackout(T0, end, 7)


def test_statistics_of_a_clock_that_starts_in_1970_are_taken_as_they_are():
    items, _ = read(pcapng([(5000 * MS, FRAMES[0][1])]) + statistics(6000 * MS, 7))
    assert items[-2] == Blackout(5000 * MS, 6000 * MS, 7)


def test_ethernet_that_is_described_late_is_read_from_any_input():
    content = pcapng(FRAMES[:1], link=105) + interface() + packet(*FRAMES[1], 1)
    assert [(frame.number, frame.payload) for frame in frames_of(Trickle(content, 50))] == [(2, aecp(1))]


def test_a_pipe_yields_each_frame_as_it_arrives():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", buffering=0) as feed:
        items = iter(open_capture(pipe))
        feed.write(pcapng([]))
        for frame, expected in zip(FRAMES[:3], EXPECTED, strict=False):
            feed.write(packet(*frame))
            assert next(items) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (gzip.compress(b""), "the file is empty"),
        (b"<html></html>", "not a pcap or pcapng"),
        (b"PK\x03\x04....", "zip archive"),
        (b"\x1f\x8bnonsense here", "gzip data is damaged"),
        (pcap([])[:10], "cut short"),
        (pcap(FRAMES, link=105), r"link type 105 \(802.11\) is not supported"),
        (pcapng(FRAMES, link=227), r"link type 227 \(CAN_SOCKETCAN\) is not supported"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(CaptureError, match=f"x: .*{cause}"):
        open_capture(tmp_path / "x")
    with pytest.raises(CaptureError, match=cause):
        read(content)


def test_a_missing_file_and_a_directory_are_refused(tmp_path):
    with pytest.raises(CaptureError, match="No such file"):
        open_capture(tmp_path / "absent")
    with pytest.raises(CaptureError, match="directory"):
        open_capture(tmp_path)


def test_a_capture_without_frames_is_no_error():
    assert read(pcap([]))[0] == read(pcapng([]))[0] == read(section())[0] == [Tick(0)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcapng(commands(41))[:-30], "the file is cut short"),
        (pcap(commands(41))[:-3], "the file is cut short"),
        (FORMS["gzip"][:-4], "the gzip data is cut short"),
        (FORMS["lz4"] + b"trailing rubbish here", "the lz4 data is damaged"),
        (pcapng(FRAMES) + bytes(64), "a block has the impossible length 0"),
        (pcap(FRAMES) + bytes(64), "zeros stand where a frame should"),
        (pcapng(FRAMES) + struct.pack("<III", 6, 2**31, 0), "a block claims 2,147,483,648 bytes"),
        (pcap(FRAMES) + struct.pack("<IIII", 1, 1, 2**31, 60), "a frame claims 2,147,483,648 bytes"),
        (pcapng(FRAMES) + packet(T0, bytes(limits.MAX_FRAME_BYTES + 1)), "a frame claims 262,145 bytes"),
        (pcapng(FRAMES) + block(6, struct.pack("<5I", 0, 0, 0, 99, 99)), "a frame is longer than its block"),
        (pcapng(FRAMES) + packet(T0, b"x", 7), "a frame names interface 7"),
        (pcapng(FRAMES) + interface() * limits.MAX_INTERFACES, "it has more than 1024 interfaces"),
    ],
    ids=range(12),
)
def test_a_damaged_file_gives_what_is_readable(content, cause):
    items, info = read(content)
    assert items == EXPECTED
    assert len(info.warnings) == 1
    assert info.warnings[0].startswith(f"reading stopped after frame 40: {cause}")


@pytest.mark.parametrize("packer", ["gzip", "zstd", "xz", "bzip2"])
def test_a_decompression_bomb_is_cut_off(packer):
    bomb = PACKERS[packer](block(0x1234, bytes(8 << 20)))
    items, info = read(FORMS[packer] + bomb * 100)
    assert items == EXPECTED
    assert "unpacks to more than 500 times" in info.warnings[0]


def test_absurd_and_backward_times_are_survived():
    times = [2**64 - 1, T0, T0 - 5 * MS, 2**63]
    items, info = read(pcapng((time, ethernet(aecp(n))) for n, time in enumerate(times)))
    assert [item.time for item in items] == [0, T0, T0 - 5 * MS, T0, T0]
    assert len(info.warnings) == 1


def test_a_capture_ends_by_the_clock_that_it_last_had():
    hour = 3600_000 * MS
    items, info = read(pcap([(T0, ethernet(aecp(1))), (T0 - hour, ethernet(aecp(2)))]))
    assert (items[-1], info.last_time) == (Tick(T0 - hour), T0)


SEEDS = [
    pcapng(commands(3) + [(T0 + n, ethernet(aaf(n))) for n in range(3)]) + statistics(T0, 1),
    pcap(commands(3)),
    FORMS["zstd"],
]


@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 700), st.integers(0, 255)), min_size=1, max_size=6))
def test_changed_bytes_never_crash_or_give_a_time_that_cannot_be_shown(seed, changes):
    content = bytearray(seed)
    for at, value in changes:
        content[at % len(content)] = value
    try:
        items, info = read(bytes(content))
    except CaptureError as error:
        assert "\n" not in str(error)
        return
    assert isinstance(items[-1], Tick)
    times = [getattr(item, name, 0) for item in items for name in ("time", "start", "end", "last_time")]
    assert all(datetime.fromtimestamp(time / 1e9, UTC).year >= 1970 for time in times)
    annotate(io.BytesIO(content), output := io.BytesIO(), {1: ["x"]})
    assert read(output.getvalue())[1].frames == info.frames


def test_control_traffic_needs_no_numpy():
    code = "import sys, avdecc_analyze.capture as c; list(c.open_capture('-')); print('numpy' in sys.modules)"
    sample = (SAMPLES / "milan-enumerate.pcapng").read_bytes()
    assert subprocess.run([sys.executable, "-c", code], input=sample, capture_output=True).stdout.strip() == b"False"
