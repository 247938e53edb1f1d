"""The live sources on their own. The program below runs in the namespace, and leaves what it captured in a file."""

import os
import pickle
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from avdecc_analyze.capture import Blackout, CaptureError, Frame, StreamRun, Tick
from avdecc_analyze.capture.live.nics import Nic, find_nic
from avdecc_analyze.capture.live.source import permission_advice
from tests.capture.build import MS, T0, aaf, aecp, commands, ethernet, read
from tests.support import require

PROGRAM = """
import pickle, signal, sys
from avdecc_analyze.capture.live import LiveSource, afpacket, dumpcap

folder, backend, streams, blocks, *names = sys.argv[1:]
afpacket.BLOCKS = int(blocks)
dumpcap._BUFFER_MIB = min(int(blocks), dumpcap._BUFFER_MIB)
source = LiveSource(names, streams=streams == "True", backend=backend)
signal.signal(signal.SIGTERM, lambda *_: source.stop())
with open(folder + "/saved.pcapng", "wb") as saved, open(folder + "/result", "wb") as result:
    source.save_to(saved)
    print("capturing", flush=True)
    pickle.dump((list(source), source.info), result)
"""


def capture(namespace, backend, action, names=("a0",), streams=False, blocks=512):
    child = namespace.start(sys.executable, "-c", PROGRAM, namespace.folder, backend, streams, blocks, *names)
    assert child.stdout.readline() == "capturing\n", child.stderr.read()
    action(child)
    child.terminate()
    assert child.communicate(timeout=30) == ("", "")
    items, info = pickle.loads((namespace.folder / "result").read_bytes())
    saved, _ = read(namespace.folder / "saved.pcapng")
    assert [item for item in saved if not isinstance(item, Tick)] == [i for i in items if not isinstance(i, Tick)]
    assert saved[-1] == items[-1]
    return items, info


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


@pytest.mark.parametrize("streams", [False, True])
def test_the_filter_keeps_avb_with_its_tags_in_both_directions(namespace, backend, streams):
    tags = [[], [(0x8100, 0)], [(0x8100, 0x6002)], [(0x88A8, 7), (0x8100, 3)]]
    frames = [ethernet(aecp(n), tags=each) for n, each in enumerate(tags)]
    frames += [ethernet(aaf(n, n), tags=each) for n, each in enumerate(tags)]
    frames += [ethernet(b"\x0b" * 46, ethertype=kind) for kind in (0x22EA, 0x88F5, 0x88F7, 0x0800)]

    def send(_):
        namespace.replay([(T0, frame) for frame in frames], "a1")
        namespace.replay([(T0, ethernet(aecp(9), tags=tags[2]))], "a0")

    items, info = capture(namespace, backend, send, streams=streams)
    assert [(frame.payload, frame.tci) for frame in only(Frame, items) if frame.ethertype == 0x22F0] == [
        (aecp(n), tci) for n, tci in [(0, None), (1, 0), (2, 0x6002), (3, 3), (9, 0x6002)]
    ]
    assert sum(run.frames for run in only(StreamRun, items)) == 4 * streams
    assert (info.frames, info.warnings) == (8 + 4 * streams, [])


def test_two_interfaces_come_in_order_and_no_tick_overtakes_a_frame(namespace, backend):
    def send(_):
        for n, interface in enumerate(["b1", "a1", "b1"]):
            namespace.replay(commands(20, start=20 * n, step=10 * MS), interface)

    items, _ = capture(namespace, backend, send, names=("a0", "b0"))
    assert [(frame.payload, frame.interface) for frame in only(Frame, items)] == [
        (aecp(n), n // 20 != 1) for n in range(60)
    ]
    assert not only(Blackout, items)
    assert [item.time for item in items] == sorted(item.time for item in items)


def test_a_burst_is_not_lost(namespace, backend):
    items, info = capture(namespace, backend, lambda _: namespace.replay(commands(20_000), "a1", "--topspeed"))
    assert (len(only(Frame, items)), info.dropped) == (20_000, 0)


def test_kernel_drops_become_blackouts(namespace):
    def overflow(child):
        child.send_signal(signal.SIGSTOP)
        namespace.replay(commands(5000), "a1", "--topspeed")
        child.send_signal(signal.SIGCONT)

    items, info = capture(namespace, "af-packet", overflow, blocks=2)
    (blackout,) = only(Blackout, items)
    assert 0 < info.dropped == blackout.dropped == 5000 - info.frames
    assert blackout.start < only(Frame, items)[-1].time < blackout.end


def test_the_drops_of_a_real_dumpcap_cover_its_capture(namespace):
    """In its file, and in a live capture. It writes their time in microseconds on a nanosecond interface."""
    require(shutil.which("dumpcap"), "dumpcap")
    flood = [(time, frame.ljust(1400, b"\0")) for time, frame in commands(5000)]

    def overflow(process):
        namespace.replay(commands(1, start=6000))
        os.kill(process, signal.SIGSTOP)
        namespace.replay(flood, "a1", "--topspeed")
        os.kill(process, signal.SIGCONT)
        namespace.run("sleep", 1)

    def overflow_its_child(parent):
        (child,) = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()
        overflow(int(child))

    path = namespace.folder / "dumpcap.pcapng"
    alone = namespace.start("dumpcap", "-i", "a0", "-B", 1, "-w", path)
    assert any(line.startswith("File:") for line in alone.stderr)
    overflow(alone.pid)
    alone.terminate()
    alone.wait(30)
    for items, info in read(path), capture(namespace, "dumpcap", overflow_its_child, blocks=1):
        (blackout,), frames = only(Blackout, items), only(Frame, items)
        assert info.dropped == blackout.dropped > 0
        assert blackout.start <= frames[0].time < frames[-1].time <= blackout.end


def test_an_interface_may_be_named_by_dumpcaps_number(namespace):
    require(shutil.which("dumpcap"), "dumpcap")
    (number,) = re.findall(r"^(\d+)\. b0$", namespace.run("dumpcap", "-D").stdout, re.MULTILINE)
    assert capture(namespace, "af-packet", lambda _: None, names=[number])[1].name == "b0"


@pytest.mark.parametrize("end", ["a0", "a1"], ids=["switched off", "unplugged"])
def test_a_link_that_falls_is_survived(namespace, backend, end):
    def flap(_):
        namespace.replay(commands(1))
        namespace.ip(f"link set {end} down")
        namespace.run("sleep", 1.5)
        namespace.ip(f"link set {end} up")
        namespace.run("sleep", 1.5)
        namespace.replay(commands(1, start=1))

    items, info = capture(namespace, backend, flap)
    before, after = only(Frame, items)
    last = only(Blackout, items)[-1]
    assert last.start < before.time + 500 * MS < after.time - 1500 * MS < last.end
    assert [warning.partition(" at ")[0] for warning in info.warnings if "the link" in warning] == [
        "a0: the link was down",
        "a0: the link came up",
    ]


def test_a_wrong_name_suggests_the_right_ones():
    nics = [Nic("enp3s0"), Nic("wlan0")]
    with pytest.raises(CaptureError, match=r"did you mean enp3s0\?"):
        find_nic("ENP3s1", nics)
    with pytest.raises(CaptureError, match="there are: enp3s0, wlan0"):
        find_nic("x", nics)


@pytest.mark.parametrize(("platform", "remedy"), [("linux", "usermod"), ("darwin", "ChmodBPF"), ("win32", "Npcap")])
def test_the_advice_fits_the_platform(platform, remedy):
    assert remedy in permission_advice(platform)
