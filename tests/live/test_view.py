import io
import struct
import time
from types import SimpleNamespace

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import from_pairs, open_capture
from avdecc_analyze.report.terminal.live_view import Digest, render
from avdecc_analyze.report.terminal.text import Page, cells
from tests.capture.build import LISTENER, TALKER, ethernet
from tests.report.test_network import flap
from tests.scenario import Net
from tests.site import show
from tests.support import SAMPLES


def screen(source, width=120, height=40, encoding="utf-8"):
    analysis = Analysis(source).run()
    live = SimpleNamespace(info=source.info, links={"eth1": "up"}, started=time.time_ns(), counts_drops=True)
    return render(analysis, live, Digest(analysis), Page(width, encoding=encoding), height)


def row(lines, start):
    return " ".join(next(line for line in lines if line.startswith(start)).split())


def answered(*exchanges):
    """AEM commands from LISTENER to TALKER, each with its response: (command_type, asked, answer)."""
    frames = []
    for number, (command_type, *payloads) in enumerate(exchanges):
        for kind, payload in enumerate(payloads):
            head = struct.pack(">BBHQQHH", 0xFB, kind, 12 + len(payload), 0xA01, 0xC01, number, command_type)
            frames.append(ethernet(head + payload, *((TALKER, LISTENER) if kind else (LISTENER, TALKER))))
    return from_pairs([(1000 + n / 100, frame) for n, frame in enumerate(frames)])


@pytest.mark.parametrize(("width", "height"), [(80, 24), (132, 50), (80, 5), (80, 1)])
def test_it_fits_the_terminal(width, height):
    lines = screen(open_capture(SAMPLES / "milan-bind-unbind.pcapng"), width, height)
    assert 0 < len(lines) <= height
    assert max(map(cells, lines)) <= width


def test_namesakes_are_told_apart_and_every_section_gets_room():
    lines = screen(open_capture(SAMPLES / "milan-bind-unbind.pcapng"), 80, 24)
    assert row(lines, "PipeWire #0a02   ").endswith("free")
    assert row(lines, "PipeWire #0a02 sink 0").startswith("PipeWire #0a02 sink 0 PipeWire #0a01 source 0 streaming")
    assert " of " in row(lines, "Latest findings (")
    assert "PipeWire #0a01 (+1): " in row(lines, "error   stream-info-output-flags")


@pytest.mark.parametrize(("encoding", "marks"), [("utf-8", "●·●····· ·●"), ("ascii", "#.#..... .#")])
def test_signal_presence_is_shown_for_each_channel(encoding, marks):
    output = struct.pack(">HH", 6, 0)
    counters = output + struct.pack(">I92xI32x", 0x00800000, 0xA040_0000)
    lines = screen(answered((0x29, output, counters)), encoding=encoding)
    assert row(lines, "0x0000000000000a01 source 0").endswith(f"source 0 {marks}")


def test_a_lock_shows_its_holder_and_a_name_stays_text():
    name = bytes(8) + b"\x1b[2J[bold]x".ljust(64, b"\0")
    lines = screen(answered((0x11, bytes(8), name), (1, bytes(16), struct.pack(">IQ4x", 0, 0xC01))))
    assert row(lines, r"\x1b[2J[bold]x").endswith("locked by 0x0000000000000c01")


def test_trouble_comes_first_in_a_steady_order_with_a_grandmaster_for_each_network():
    def shown():
        return screen(open_capture(io.BytesIO(net.pcap()), name="site"), 132, 50)

    site, _, amplifiers = show(net := Net(), 8, redundant=True)
    for each in amplifiers[4], amplifiers[1]:
        flap(site, each, [each])
    before = shown()
    flap(site, amplifiers[4], amplifiers[4:5], times=2)
    for lines in before, shown():
        assert [line[:15] for line in lines[3:] if line.startswith("warning")] == ["warning Amp 2's", "warning Amp 5's"]
        assert ", 2 warnings, " in lines[1] and lines[3].startswith("warning")
        assert [line.split()[1] for line in lines if "named by 9 ports" in line] == ["primary", "secondary"]
        assert row(lines, "Amp 2, Amp 5").endswith("streaming, protected; see above")
        first = next(number for number, line in enumerate(lines) if line.startswith("Entities"))
        assert [line[:5] for line in lines[first + 1 : first + 4]] == ["Amp 2", "Amp 5", "Amp 1"]
