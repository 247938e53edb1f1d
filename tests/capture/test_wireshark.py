"""Frame numbers, other tools' files and annotated files, held against Wireshark's own programs."""

import gzip
import io
import shutil
import struct
import subprocess
from decimal import Decimal

import pytest

from avdecc_analyze.capture import Blackout, Frame, Tick, annotate, from_pyshark, merge, open_capture
from avdecc_analyze.capture.writer import PcapngWriter
from tests.capture.build import (
    MS,
    T0,
    aecp,
    block,
    commands,
    ethernet,
    frames_of,
    interface,
    packet,
    pcap,
    pcapng,
    read,
)
from tests.support import SAMPLES, require

SAMPLE = SAMPLES / "openavnu-connect.pcapng"


def run(tool, *arguments):
    require(shutil.which(tool), tool)
    return subprocess.run([tool, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def fields(path, *names, where="frame"):
    options = [option for name in names for option in ("-e", name)]
    return [line.split("\t") for line in run("tshark", "-nr", path, "-Y", where, "-Tfields", *options).splitlines()]


def every_kind_of_block(order="<"):
    frame = ethernet(aecp(100))
    journal = b"__CURSOR=s=0\n__REALTIME_TIMESTAMP=1700000000000000\nMESSAGE=hello\n\n"
    others = [
        (2, struct.pack(order + "HH4I", 0, 0, *divmod(T0, 2**32), len(frame), len(frame)) + frame),
        (3, struct.pack(order + "I", len(frame)) + frame),
        (4, bytes(4)),
        (5, bytes(12)),
        (9, journal),
        (10, struct.pack(order + "II", 0x544C534B, 0)),
        (0xBAD, struct.pack(order + "I", 32473) + b"data"),
        (0x40000BAD, struct.pack(order + "I", 32473) + b"data"),
        (0x204, bytes(24)),
        (0x216, bytes(28)),
        (0x221, bytes(28)),
        (0x201, bytes(8)),
        (0x80000001, b"local"),
    ]
    return pcapng([], order=order) + b"".join(
        block(kind, body, order=order) + packet(*after, order=order)
        for (kind, body), after in zip(others, commands(len(others)), strict=True)
    )


def test_frame_numbers_are_wiresharks(tmp_path):
    (path := tmp_path / "blocks").write_bytes(every_kind_of_block() + every_kind_of_block(">"))
    assert [[str(frame.number)] for frame in frames_of(path)] == fields(path, "frame.number", where="ieee17221")


@pytest.mark.parametrize("form", ["pcap", "nsecpcap", "modpcap", "nokiapcap", "rh6_1pcap", "suse6_3pcap", "pcapng"])
def test_files_written_by_editcap(tmp_path, form):
    run("editcap", "-F", form, SAMPLE, path := tmp_path / "converted")
    frames = frames_of(path)
    assert [frame.payload for frame in frames] == [frame.payload for frame in frames_of(SAMPLE)]
    assert [frame.time for frame in frames] == [Decimal(time) * 10**9 for (time,) in fields(path, "frame.time_epoch")]


def test_a_merge_is_numbered_as_mergecap_numbers_it(tmp_path):
    times = [[0, 2, 2, 9, 5, 20], [2, 3, 9, 9], [2, 4, 30, 1]]  # with ties, and steps back
    paths = [tmp_path / str(n) for n in range(3)]
    for n, path in enumerate(paths):
        path.write_bytes(pcapng((T0 + ms * MS, ethernet(aecp(100 * n + i))) for i, ms in enumerate(times[n])))
    run("mergecap", "-w", tmp_path / "merged", *paths)
    ours = [(f.number, f.time, f.payload) for f in merge(map(open_capture, paths)) if isinstance(f, Frame)]
    assert ours == [(f.number, f.time, f.payload) for f in frames_of(tmp_path / "merged")]


@pytest.mark.parametrize("display_filter", [None, "eth"])
def test_pyshark_gives_what_the_file_gives(tmp_path, pyshark, display_filter):
    content = pcapng(commands(5, step=MS + 1)) + interface(options=[(2, b"second")])
    content += packet(*commands(7)[5], 1) + packet(*commands(7)[6], 1, [(2, struct.pack("<I", 1 << 24))])
    (path := tmp_path / "few").write_bytes(content)
    with pyshark.FileCapture(str(path), display_filter=display_filter, use_json=True, include_raw=True) as capture:
        assert list(from_pyshark(capture)) == read(path)[0]


def test_a_custom_block_does_not_stop_pyshark(tmp_path, pyshark):
    (path := tmp_path / "blocks").write_bytes(every_kind_of_block())
    with pyshark.FileCapture(str(path), use_json=True, include_raw=True) as capture:
        assert list(from_pyshark(capture)) == read(path)[0]


def test_annotating_without_comments_changes_only_the_applications_name():
    def after_section(content):
        return content[int.from_bytes(content[4:8], "little") :]

    for content in (SAMPLE.read_bytes(), every_kind_of_block() + every_kind_of_block(">")):
        annotate(io.BytesIO(gzip.compress(content)), output := io.BytesIO(), {})
        assert after_section(output.getvalue()) == after_section(content)
        annotate(io.BytesIO(output.getvalue()), again := io.BytesIO(), {})
        assert again.getvalue() == output.getvalue()


INPUTS = {
    "pcapng": [pcapng(commands(1)) + packet(*commands(2)[1], options=[(1, b"old")])],
    "big-endian": [pcapng(commands(1), order=">") + packet(*commands(2)[1], options=[(1, b"old")], order=">")],
    "merged": [pcapng([], order=">") + packet(*commands(2)[1], options=[(1, b"old")], order=">"), pcap(commands(1))],
}


@pytest.mark.parametrize("name", INPUTS)
def test_wireshark_shows_old_and_new_comments(tmp_path, name):
    with (path := tmp_path / "out").open("wb") as output:
        annotate([io.BytesIO(content) for content in INPUTS[name]], output, {1: ["Bühne"], 2: ["one", "two"]})
    assert fields(path, "frame.time_epoch", "frame.len", "frame.comment") == [
        ["1700000000.000000000", "38", "Bühne"],
        ["1700000000.001000000", "38", "old,one,two"],
    ]


@pytest.mark.parametrize("second", [[], [pcap(commands(3, start=5), snap=30)]], ids=["alone", "merged"])
@pytest.mark.parametrize("order", "<>")
def test_annotating_every_kind_of_block_keeps_the_numbers(tmp_path, second, order):
    contents = [every_kind_of_block(order), *second]
    with (path := tmp_path / "out").open("wb") as output:
        annotate([io.BytesIO(content) for content in contents], output, {n: [str(n)] for n in range(99)})
    frames = [f for f in merge(open_capture(io.BytesIO(content)) for content in contents) if isinstance(f, Frame)]
    assert [(f.number, f.payload, f.missing) for f in frames_of(path)] == [
        (f.number, f.payload, f.missing) for f in frames
    ]
    assert fields(path, "frame.number", "frame.comment", where="eth") == [[str(f.number)] * 2 for f in frames]


def test_an_overlong_comment_is_cut_between_characters(tmp_path):
    with (path := tmp_path / "out").open("wb") as output:
        annotate(io.BytesIO(pcap(commands(1))), output, {1: ["ü" * 40000]})
    assert ("ü" * 32767).encode() + bytes(2) in path.read_bytes()


def test_outages_and_the_end_come_back_from_a_saved_file(tmp_path):
    notes = [Blackout(T0 + 5 * MS, T0 + 9 * MS), Blackout(T0 + 10 * MS, T0 + 11 * MS, 7), Tick(T0 + 50 * MS)]
    with (path := tmp_path / "saved").open("wb") as output:
        writer = PcapngWriter(output)
        for event in (*open_capture(io.BytesIO(pcap(commands(2)))).events(), *notes):
            writer.write(event)
    items, info = read(path)
    assert (items[2:], info.dropped) == (notes, 7)
    assert fields(path, "frame.number") == [["1"], ["2"]]
