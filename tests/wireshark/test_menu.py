"""The parts behind the menu, without the window: the frames that the analyzer gets, and how it is called."""

import io
import shlex

import pytest
from click.testing import CliRunner

from avdecc_analyze.capture import Blackout, Frame, open_capture
from avdecc_analyze.cli.wireshark import check
from avdecc_analyze.wireshark.literals import literal
from tests.capture import build
from tests.capture.build import MS, T0
from tests.support import SAMPLES

FIRST, SECOND = build.ethernet(build.aecp(1)), build.ethernet(build.aecp(2))
SPOILT = build.with_fcs(SECOND + bytes(22))[:-1] + b"\0"
CAPTURES = {
    "sample": (SAMPLES / "milan-bind-unbind.pcapng").read_bytes(),
    "snapped pcap": build.pcap([(T0 + 1000, FIRST), (T0 + 2000, SECOND)], tick=1000, snap=30),
    "interfaces, link layers, a drop and a custom block": b"".join(
        [
            build.section(),
            build.interface(options=[(2, b"primary")]),
            build.interface(113),
            build.interface(options=[(2, b"secondary")]),
            build.packet(T0 + 1, FIRST),
            build.packet(T0 + 15 * MS, build.cooked(FIRST), 1),
            build.block(0xBAD, bytes(8)),
            build.packet(T0 + 99 * MS, SECOND, 2, [(4, (3).to_bytes(8, "little"))]),
        ]
    ),
    "a declared FCS": b"".join(
        [
            build.section(),
            build.interface(options=[(13, b"\4")]),
            build.packet(T0, build.with_fcs(FIRST + bytes(22))),
            build.packet(T0 + MS, SPOILT),
        ]
    ),
}


def handed_over(tshark, content, where="frame"):
    (folder := tshark.home / "scratch").mkdir(exist_ok=True)
    folder.chmod(0o777)
    output = folder / "handed.pcapng"
    source = f"""
        local frames, listener = module("frames").new({literal(str(output))}), Listener.new("frame", "{where}")
        function listener.packet(pinfo, tvb) frames:add(pinfo.number, tvb) end
        function listener.draw() assert(not frames:close()) end"""
    tshark.lua(source, "-r", tshark.put("open.pcapng", content))
    assert list(folder.iterdir()) == [output]
    return output.read_bytes()


def read(content):
    source = open_capture(io.BytesIO(content))
    return list(source), source.info.kinds, source.info.copies, source.info.dropped


@pytest.mark.parametrize("name", CAPTURES)
def test_the_analyzer_reads_from_wireshark_what_it_reads_from_the_file(tshark, name):
    items, *counts = read(handed_over(tshark, CAPTURES[name]))
    wanted, *wanted_counts = read(CAPTURES[name])
    assert counts == wanted_counts
    frames = [each for each in items if isinstance(each, Frame | Blackout)]
    assert frames == [each for each in wanted if isinstance(each, Frame | Blackout)] != []


def test_an_ignored_frame_keeps_its_number_and_counts_as_dropped(tshark):
    items, _, _, dropped = read(handed_over(tshark, build.pcap(build.commands(4)), "frame.number != 2"))
    assert ([each.number for each in items if isinstance(each, Frame)], dropped) == ([1, 3, 4], 1)


def test_words_are_quoted_for_each_shell(tshark):
    posix, windows = ["/a b/it's", '$(x) `y` "z" \\'], [r"C:\Program Files\a&b.exe", "%PATH%", 'a"|b']
    line = 'print(module("analyzer").command_line({}, {}))'
    source = line.format(literal(posix), "false") + line.format(literal(windows), "true")
    first, second = tshark.lua(source, "-r", tshark.put("none.pcap", build.pcap([]))).splitlines()
    assert shlex.split(first) == [*posix, "2>&1"]
    assert second == r'""C:\Program Files\a&b.exe" ""^%"PATH"^%"" "a|b" 2>&1"'


def test_without_a_recorded_analyzer_the_menu_says_what_to_install(tshark):
    said = tshark.lua('print(pcall(module("analyzer").prepare))', "-r", tshark.put("none.pcap", build.pcap([])))
    assert said.startswith("false\tTo check captures from this menu, install avdecc-analyze")


def test_the_preference_cannot_write_files(tmp_path):
    arguments = [SAMPLES / "openavnu-connect.pcapng", tmp_path / "findings", "--csv", tmp_path / "other"]
    result = CliRunner().invoke(check, list(map(str, arguments)))
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "--csv is not available" in result.stderr
