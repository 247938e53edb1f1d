"""The commands on Windows' CPython. `.ci/windows` runs these under Wine."""

import json
import lzma
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.capture.build import T0, aaf, ethernet, pcapng, zipped
from tests.support import SAMPLES

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows: .ci/windows runs it under Wine")
PROGRAM = [sys.executable, "-m", "avdecc_analyze"]
WITH_DUMPCAP = [sys.executable, str(Path(__file__).with_name("dumpcap.py")), "program"]
ENUMERATE, BIND = SAMPLES / "milan-enumerate.pcapng", SAMPLES / "milan-bind-unbind.pcapng"
RULE = "adp-entity-model-id"
PIPES = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)


def run(*arguments, status=0, program=PROGRAM, input=b"", **how):
    """Standard output and standard error, as text."""
    command = [*program, *map(str, arguments)]
    done = subprocess.run(command, input=input, capture_output=True, timeout=180, check=False, **how)
    assert done.returncode == status, done.stderr
    return done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_check_writes_every_output():
    shutil.copy(ENUMERATE, "Bühne 1.pcapng")
    outputs = "--csv", "c", "--json", "j", "--junit", "x", "--html", "h", "--annotate", "a"
    assert RULE in run("Bühne 1.pcapng", *outputs, "--fail-on", "error", status=1)[0]
    assert all(RULE.encode() in Path(name).read_bytes() for name in outputs[1::2])
    assert b"\r\r" not in Path("c").read_bytes()
    assert "would overwrite a capture" in run("--csv", "Bühne 1.pcapng", "a", status=2)[1]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["decode", BIND], "BIND_RX_COMMAND"),
        (["entities", BIND], "STREAM_INPUT"),
        (["connections", BIND], "PipeWire"),
        (["network", BIND], "PipeWire #0a01: grandmaster"),
        (["streams", BIND], "AAF"),
        (["explain", ENUMERATE, RULE], "entity_model_id"),
        (["rules", RULE], "entity_model_id"),
        (["lua", "--output", "-"], "Proto("),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_command_runs(arguments, text):
    assert text in run(*arguments)[0]


def test_packed_audio_is_read_from_a_pipe():
    audio = pcapng((T0 + n * 125_000, ethernet(aaf(n, n * 125_000))) for n in range(8000))
    report = json.loads(run("-", "--json", "-", "--csv", "NUL", input=zipped(a=lzma.compress(audio)))[0])
    assert [stream["frames"] for stream in report["streams"]] == [8000]


def test_only_captures_are_expanded_as_patterns():
    for name in "adp-entity-model-1.pcapng", "adp-entity-model-2.pcapng":
        shutil.copy(ENUMERATE, name)
    report = json.loads(run("*.pcapng", "--select", "adp-entity-model*", "--json", "-")[0])
    assert (len(report["captures"]), {finding["rule"] for finding in report["findings"]}) == (2, {RULE})


def test_a_file_that_is_open_in_excel_does_not_cost_the_others():
    import _winapi

    Path("open.csv").write_text("old")
    share_reading = 1
    held = _winapi.CreateFile("open.csv", _winapi.GENERIC_WRITE, share_reading, 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        _, err = run(ENUMERATE, "--csv", "open.csv", "--json", "j", status=2)
    finally:
        _winapi.CloseHandle(held)
    assert err.splitlines() == ["avdecc-analyze: --csv open.csv: it cannot be changed; is it open in another program?"]
    assert (sorted(os.listdir()), Path("open.csv").read_text()) == (["j", "open.csv"], "old")  # noqa: PTH208


def test_a_closed_pipe_ends_quietly():
    with subprocess.Popen([*PROGRAM, "decode", "-v", ENUMERATE], **PIPES) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(180), process.stderr.read()) == (141, b"")


IN_A_CONSOLE = """
import ctypes, msvcrt, sys
from avdecc_analyze.cli import main

sys.stdout = open("CONOUT$", "w")
console, mode = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno())), ctypes.c_ulong()
ctypes.windll.kernel32.SetConsoleMode(console, 3)
main(["rules", "adp-entity-id"], standalone_mode=False)
ctypes.windll.kernel32.GetConsoleMode(console, ctypes.byref(mode))
sys.stderr.write(str(mode.value))
"""


def test_a_console_is_told_to_show_colour():
    assert run("-c", IN_A_CONSOLE, program=[sys.executable], creationflags=subprocess.CREATE_NO_WINDOW)[1] == "7"


def test_interfaces_are_listed_with_dumpcaps_numbers():
    assert run("interfaces", program=WITH_DUMPCAP)[0].splitlines()[1].split() == ["\\Device\\NPF_{11}", "WLAN", "1"]


def live(name):
    (capture,) = json.loads(run("live", "-i", name, "--duration", 1, "--json", "-", program=WITH_DUMPCAP)[0])[
        "captures"
    ]
    assert capture["frames"]
    return capture["capture"], capture["dropped"], capture["warnings"]


def test_live_asks_dumpcap_to_stop_and_so_learns_of_its_drops():
    assert live("2") == ("Bühne (AVB) 2", 7, [])


def test_a_dumpcap_that_cannot_be_asked_is_killed_and_that_is_no_outage():
    Path("no console").touch()
    warning = "dumpcap had to be killed, so it is not known whether it dropped frames"
    assert live("bühne (avb) 2") == ("Bühne (AVB) 2", 0, [warning])
