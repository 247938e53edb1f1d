import struct
import time
from types import SimpleNamespace

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import from_pairs, open_capture
from avdecc_analyze.report.terminal.live_view import Digest, render
from avdecc_analyze.report.terminal.text import Page, cells
from tests.capture.build import LISTENER, TALKER, ethernet
from tests.support import SAMPLES


def screen(source, width=120, height=40, encoding="utf-8"):
    analysis = Analysis(source).run()
    live = SimpleNamespace(info=source.info, links={"eth1": "up"}, started=time.time_ns(), counts_drops=True)
    return render(analysis, live, Digest(analysis.cases()), Page(width, encoding=encoding), height)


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
    assert row(lines, "PipeWire ..000a01  ").endswith("0x020000fffe000a01 free")
    assert row(lines, "PipeWire ..000a02 in 0") == "PipeWire ..000a02 in 0 PipeWire ..000a01 out 0 streaming"
    assert " of " in row(lines, "Latest findings (")


@pytest.mark.parametrize(("encoding", "marks"), [("utf-8", "●·●····· ·●"), ("ascii", "#.#..... .#")])
def test_signal_presence_is_shown_for_each_channel(encoding, marks):
    output = struct.pack(">HH", 6, 0)
    counters = output + struct.pack(">I92xI32x", 0x00800000, 0xA040_0000)
    lines = screen(answered((0x29, output, counters)), encoding=encoding)
    assert row(lines, "0x0000000000000a01 out 0").endswith(f"out 0 {marks}")


def test_a_lock_shows_its_holder_and_a_name_stays_text():
    name = bytes(8) + b"\x1b[2J[bold]x".ljust(64, b"\0")
    lines = screen(answered((0x11, bytes(8), name), (1, bytes(16), struct.pack(">IQ4x", 0, 0xC01))))
    assert row(lines, r"\x1b[2J[bold]x").endswith("locked by 0x0000000000000c01")
