"""The real `live` and `interfaces` commands, in a network namespace."""

import csv
import fcntl
import json
import os
import pty
import shutil
import signal
import struct
import subprocess
import sys
import termios
import threading
import time

import dpkt
import pytest

from tests.capture.build import LISTENER, MS, T0, TALKER, commands, ethernet, packet, pcap, pcapng, read
from tests.support import ROOT, SAMPLES, require

PROGRAM = [sys.executable, "-m", "avdecc_analyze"]
ADVERTISEMENT = ethernet(bytes.fromhex("fa000838020000fffe000a01" + "02" * 8 + "00000008") + bytes(44))  # valid for 2 s
FAULTY = ADVERTISEMENT[:18] + b"\xff" * 8 + ADVERTISEMENT[26:]  # no entity may have this ID


def start(namespace, *options, prefix=()):
    child = namespace.start(*prefix, *PROGRAM, "live", "-i", "a0", *options)
    first = child.stderr.readline()
    assert first.startswith("Capturing on a0"), first
    return child


def finish(child, stop=signal.SIGINT):
    if stop:
        child.send_signal(stop)
    out, err = child.stdout.read(), child.stderr.read()
    assert "Traceback" not in err
    return child.wait(30), out, err


def findings(report):
    return [{**finding, "capture": None} for finding in json.loads(report)["findings"]]


def checked(path):
    run = subprocess.run([*PROGRAM, path, "--json", "-"], capture_output=True, check=True, cwd=ROOT)
    return findings(run.stdout)


def errors(found):
    return {(finding["rule"], finding["mac"], finding["frame"]) for finding in found if finding["severity"] == "error"}


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def recorded():
    """The AVDECC of a real enumeration, with the long silences taken out."""
    with (SAMPLES / "milan-enumerate.pcapng").open("rb") as file:
        pairs = [(round(stamp * 1e9), data) for stamp, data in dpkt.pcapng.Reader(file) if data[12:14] == b"\x22\xf0"]
    now, frames = T0, []
    for (before, _), (stamp, data) in zip([pairs[0], *pairs], pairs, strict=False):
        now += min(stamp - before, 20 * MS)
        frames.append((now, data))
    return frames


def command(sequence_id, message_type=0):
    """ENTITY_AVAILABLE of AEM, from LISTENER to TALKER, or its response."""
    body = bytes.fromhex(f"fb{message_type:02x}000c020000fffe000a01020000fffe000a02{sequence_id:04x}0002")
    return ethernet(body, *((TALKER, LISTENER) if message_type else (LISTENER, TALKER)))


def test_replayed_traffic_gives_the_errors_of_the_file(namespace, backend, tmp_path):
    (original := tmp_path / "original.pcap").write_bytes(pcap(recorded()))
    child = start(namespace, "--backend", backend, "--write", tmp_path / "saved.pcapng", "--json", "-")
    namespace.replay(recorded())
    status, out, _ = finish(child)
    assert status == 0
    assert errors(findings(out)) == errors(checked(original)) != set()
    assert findings(out) == checked(tmp_path / "saved.pcapng")


def test_a_timeout_falls_due_on_a_silent_wire_and_a_prompt_answer_causes_none(namespace, backend, tmp_path):
    child = start(
        namespace,
        "--backend",
        backend,
        "--select",
        "command-unanswered,response-late",
        "--write",
        tmp_path / "saved.pcapng",
    )
    answered = [(T0 + (100 * n + 60 * kind) * MS, command(n, kind)) for n in range(8) for kind in (0, 1)]
    namespace.replay([*answered, (T0 + 900 * MS, command(8))])
    line = child.stdout.readline()
    assert line.startswith("frame 17: warning command-unanswered"), line
    assert "0 errors, 1 warning" in finish(child)[1]
    assert [each["frame"] for each in checked(tmp_path / "saved.pcapng") if each["rule"] == "command-unanswered"] == [
        17
    ]


def test_an_advert_expires_on_a_silent_wire(namespace):
    child = start(namespace, "--json", "-", "--duration", 4)
    namespace.replay([(T0, ADVERTISEMENT)])
    status, out, _ = finish(child, stop=None)
    assert (status, [entity["presence"] for entity in json.loads(out)["entities"]]) == (0, ["expired"])


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_the_files_outlast_a_signal(namespace, tmp_path, stop):
    rows, saved = tmp_path / "rows.csv", tmp_path / "saved.pcapng"
    child = start(namespace, "--csv", rows, "--write", saved, "--fail-on", "error")
    namespace.replay([(T0, FAULTY)])
    wait_for(lambda: ",error," in rows.read_text(encoding="utf-8-sig"))
    status, out, _ = finish(child, stop)
    assert (status, "1 frame in" in out) == ((-stop, False) if stop == signal.SIGKILL else (1, True))
    with rows.open(encoding="utf-8-sig", newline="") as file:
        assert errors({**row, "frame": int(row["frame"])} for row in csv.DictReader(file)) == errors(checked(saved))
    assert read(saved)[1].warnings == []


def test_a_baseline_tells_new_from_fixed_and_only_new_findings_fail(namespace, tmp_path):
    def advertisement(unit, model):
        """Of a talker on an address of its own. A model ID of zeros is a fault in Milan."""
        body = f"fa00503802000000000000{unit:02x}{model:016x}0000000800014001"
        return ethernet(bytes.fromhex(body) + bytes(40), bytes([2, 0, 0, 0, 0, unit]))

    def frames(**models):
        return [(T0 + n * MS, advertisement(ord(unit), model)) for n, (unit, model) in enumerate(models.items())]

    before, rule = tmp_path / "before.json", ["--select", "adp-entity-model-id", "--profile", "milan-1.2"]
    child = start(namespace, *rule, "--json", before)
    namespace.replay(frames(a=0, b=0, c=0))
    finish(child)
    options = [*rule, "--baseline", before, "--fail-on", "error"]

    child = start(namespace, *options)
    namespace.replay(frames(a=0, b=1))
    assert child.stdout.readline().endswith("[still there]\n")
    status, out, _ = finish(child)
    assert (status, "0 new, 1 fixed, 1 still there, 1 not exercised" in out) == (0, True), out

    child = start(namespace, *options, "--csv", "-")
    namespace.replay(frames(a=0, b=1, d=0))
    status, out, _ = finish(child)
    rows = [(chr(int(row["entity_id"][-2:], 16)), row["baseline"]) for row in csv.DictReader(out.splitlines())]
    assert (status, rows) == (1, [("a", "still there"), ("d", "new"), ("b", "fixed"), ("c", "not exercised")])


def test_silence_while_the_link_is_down_blames_nobody(namespace, backend, tmp_path):
    child = start(namespace, "--backend", backend, "--json", "-", "--write", tmp_path / "saved.pcapng")
    namespace.replay([(T0 + MS, command(0)), (T0 + 2 * MS, command(0, 1)), (T0 + 3 * MS, command(1))])
    namespace.ip("link set a1 down")
    time.sleep(2)
    status, out, err = finish(child)
    assert (status, "a0: the link was down" in err) == (0, True)
    assert {each["severity"] for each in findings(out) if each["frame"] == 3} == {"info"}
    assert findings(out) == checked(tmp_path / "saved.pcapng")


def test_an_interface_that_vanishes_ends_the_capture_with_a_report(namespace, backend):
    child = start(namespace, "--backend", backend)
    namespace.replay([(T0, FAULTY)])
    child.stdout.readline()
    namespace.ip("link delete a0")
    status, out, err = finish(child, stop=None)
    assert (status, err.splitlines()[-1]) == (2, "avdecc-analyze: the interface a0 has gone")
    assert "1 frame in" in out


def test_a_full_disk_ends_the_capture_with_a_report(namespace, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=16k none "$0" && exec "$@"', disk]
    require(namespace.run(*mount, "true").returncode == 0, "permission to mount a tmpfs")
    child = start(namespace, "--write", disk / "saved.pcapng", prefix=mount)
    namespace.replay([(T0, FAULTY)])
    child.stdout.readline()
    namespace.replay(commands(500), "a1", "--topspeed")
    status, out, err = finish(child, stop=None)
    assert (status, err.count("No space left on device")) == (2, 1)
    assert "failed a rule" in out


def test_without_permission_it_says_what_to_do(namespace, backend, tmp_path):
    require(shutil.which("setpriv"), "setpriv")
    unprivileged = ["setpriv", "--bounding-set=-net_raw,-net_admin", "--no-new-privs"]
    saved = tmp_path / "saved.pcapng"
    run = namespace.run(*unprivileged, *PROGRAM, "live", "-i", "a0", "--backend", backend, "--write", saved)
    assert (run.returncode, run.stderr.count("\n"), saved.exists()) == (2, 1, False)
    assert "no permission to capture on a0: run `sudo " in run.stderr


def test_it_never_transmits(namespace, backend):
    namespace.ip("link add name c0 type veth peer name c1")
    for end in "c0", "c1":
        namespace.run("ip", "link", "set", end, "addrgenmode", "none")  # or IPv6 would speak
        namespace.ip(f"link set {end} up")
    assert namespace.run(*PROGRAM, "live", "-i", "c0", "--backend", backend, "--duration", 0.3).returncode == 0
    (link,) = json.loads(namespace.run("ip", "-json", "-statistics", "link", "show", "c0").stdout)
    assert link["stats64"]["tx"]["packets"] == 0


def test_interfaces_are_listed_and_suggested(namespace):
    namespace.ip("link set b1 address 02:00:00:00:00:b1 down")
    rows = {line.split()[0]: line for line in namespace.run(*PROGRAM, "interfaces").stdout.splitlines()}
    assert rows["b1"].split() == ["b1", "Ethernet", "02:00:00:00:00:b1", "down"]
    assert rows["b0"].endswith("no carrier")
    run = namespace.run(*PROGRAM, "live", "-i", "a00")
    assert (run.returncode, "did you mean a0?" in run.stderr) == (2, True)


def test_a_terminal_gets_the_screen_and_then_the_report(namespace):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    child = namespace.start(*PROGRAM, "live", "-i", "a0", stdout=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    shown = bytearray()

    def until(text):
        shown.clear()
        while text not in shown:
            shown.extend(os.read(ours, 1))

    with os.fdopen(ours):
        until(b"Waiting for AVDECC")
        namespace.replay([(T0, FAULTY)])
        until(b"Latest findings")
        child.send_signal(signal.SIGINT)
        until(b"\x1b[?1049l")  # back from the alternate screen
        until(b"failed a rule")
    assert child.wait(30) == 0


def test_a_pipe_reports_as_it_goes_and_keeps_time():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with subprocess.Popen([*PROGRAM, "-", "--select", "command-unanswered,response-late"], **pipes) as child:
        watchdog = threading.Timer(30, child.kill)
        watchdog.start()
        child.stdin.write(pcapng([]))
        for n, frame in enumerate([command(0), command(0, 1), command(1)]):
            child.stdin.write(packet(time.time_ns() + n, frame))
        child.stdin.flush()
        assert child.stdout.readline().startswith(b"frame 3: warning command-unanswered")
        child.send_signal(signal.SIGINT)
        assert b"3 frames in" in child.stdout.read()
        watchdog.cancel()
