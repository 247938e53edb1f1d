"""Tools > AVDECC > Check this capture, in the real window."""

import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
from urllib.parse import unquote

import pytest

from avdecc_analyze import analyze
from tests.support import SAMPLES, require
from tests.wireshark.test_install import lua, move_home
from tests.wireshark.window import screen, until, wireshark

CAPTURE = SAMPLES / "openavnu-connect.pcapng"


@pytest.fixture(scope="module")
def display():
    require(all(map(shutil.which, ["wireshark", "Xvfb", "xdotool"])), "the packages wireshark, xvfb and xdotool")
    with screen() as name:
        yield name


@pytest.fixture
def home(tshark, monkeypatch, request):
    """A user who has run `lua --install`, with everything in a folder whose name a shell would misread."""
    home = tshark.home / f"""O'Brien's "Bühne" $(exit 1) {request.node.name[-20:]}"""
    runs = subprocess.run(["env", sys.executable, "-V"], capture_output=True, **tshark.identity).returncode == 0
    require(runs, "a Python that an ordinary user may run, as this Wireshark loads no Lua for root")
    home.mkdir()
    (home / "python").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    (home / "python").chmod(0o755)
    shutil.copy(CAPTURE, home / "first.pcapng")
    move_home(monkeypatch, home)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(home / "python"))
        assert lua("--install").exit_code == 0
    return home


def expected(capture=CAPTURE, **options):
    return sorted((each.frame, each.rule) for each in analyze(capture, **options).findings)


def folders(home):
    return list((home / "tmp").glob("avdecc-analyze-*"))


def test_the_menu_puts_findings_on_their_frames_until_another_capture_is_opened(tshark, display, home):
    wanted = expected()
    # Another capture, though with the same frames at the same times.
    shutil.copy(CAPTURE, home / "second.pcapng")
    with wireshark(tshark, display, home, "-C", "Milan", "-r", "first.pcapng", "-Y", "frame.number > 5") as window:
        until(lambda: len(window.rows()) == 281, "the capture")
        assert window.findings() == []

        summary = window.check("first.pcapng")
        assert re.match(r"\d+ errors, [^.]*\.\n\nThe capture in Wireshark\n  281 frames", summary)
        assert "error pdu-length-overrun" in summary
        until(lambda: window.findings() == wanted, "the findings")
        until(lambda: window.rows()[7].info.startswith("[error pdu-length-overrun] READ_DESCRIPTOR"), "frame 7")
        (folder,) = folders(home)
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert [path.name for path in folder.iterdir()] == ["report.html"]

        window.press("AVDECC check", *["shift+Tab"] * 4, "space")  # Show errors
        until(lambda: window.rows()[7].display_filter == "avdecc.finding.error", "the filter")
        window.press("AVDECC check", "Tab", "Tab", "space")  # Open report
        browsed = until(lambda: (home / "browsed").exists() and (home / "browsed").read_text(), "the browser")
        assert unquote(browsed) == f"file://{folder}/report.html"
        assert "pdu-length-overrun" in (folder / "report.html").read_text()

        # Wireshark dissects everything again, as it does for another profile, when the selected frame is ignored.
        window.press("first.pcapng", "ctrl+d")
        until(lambda: len(window.rows()) == 280, "the capture without that frame")
        assert window.findings() == [each for each in wanted if each[0] in window.rows()]

        window.open("first.pcapng", "second")
        until(lambda: window.titled("second.pcapng") and len(window.rows()) == 281, "the second capture")
        assert (window.findings(), folders(home), window.titled("AVDECC check")) == ([], [], [])

        window.check("second.pcapng")
        until(lambda: window.findings() == wanted, "the findings")
        window.press("second.pcapng", "ctrl+q")
        assert (window.process.wait(30), folders(home)) == (0, [])
    assert "Lua" not in (home / "stderr").read_text()


def test_reloading_the_plugins_leaves_nothing_behind(tshark, display, home):
    shutil.copy(SAMPLES / "milan-enumerate.pcapng", home / "second.pcapng")
    with wireshark(tshark, display, home, "-r", "first.pcapng") as window:
        until(lambda: len(window.rows()) == 281, "the capture")
        window.check("first.pcapng")
        until(window.findings, "the findings")
        window.press("first.pcapng", "ctrl+shift+l")
        until(lambda: not folders(home) and len(window.rows()) == 281 and not window.findings(), "the reload")
        window.open("first.pcapng", "second")
        until(lambda: len(window.rows()) == 1772, "the second capture")


def test_a_capture_that_is_running_and_unsaved_is_checked_with_the_users_options(tshark, display, home):
    os.mkfifo(home / "pipe")
    options = "avdecc.check_options:--select pdu-*"
    with (
        (home / "pipe").open("r+b", buffering=0) as pipe,
        wireshark(tshark, display, home, "-o", options, "-k", "-i", "./pipe") as window,
    ):
        pipe.write(CAPTURE.read_bytes())
        until(lambda: len(window.rows()) == 281, "the capture")
        assert "281 frames" in window.check("Capturing from")
        wanted = expected(select=["pdu-*"])
        until(lambda: window.findings() == wanted, "the findings")
        assert (7, "pdu-length-overrun") in wanted


def test_the_menu_says_what_is_missing(tshark, display, home):
    with wireshark(tshark, display, home) as window:
        assert "Open a capture" in window.check("The Wireshark Network Analyzer")
        assert folders(home) == []
        (home / "python").unlink()
        assert "avdecc-analyze lua --install" in window.check("The Wireshark Network Analyzer")
