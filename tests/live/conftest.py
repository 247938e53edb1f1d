"""Each test gets a network namespace of its own, with two veth pairs: a0 to a1, and b0 to b1."""

import os
import shutil
import subprocess
import sys
import threading

import pytest

from tests.capture.build import pcap
from tests.support import ROOT, require

AS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
UNSHARE = ["unshare", "--net", *([] if AS_ROOT else ["--map-root-user"])]


class Namespace:
    def __init__(self, folder):
        self.folder = folder
        self._holder = subprocess.Popen(
            [*UNSHARE, "sh", "-c", "echo ready; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._children = [self._holder]
        self.ready = self._holder.stdout.readline() == b"ready\n"
        user = [] if AS_ROOT else ["--user", "--preserve-credentials"]
        self._enter = ["nsenter", "--target", str(self._holder.pid), "--net", *user]

    def start(self, *command, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        child = subprocess.Popen([*self._enter, *map(str, command)], text=True, cwd=ROOT, **pipes | options)
        self._children.append(child)
        return child

    def run(self, *command):
        out, err = (child := self.start(*command)).communicate(timeout=60)
        return subprocess.CompletedProcess(command, child.returncode, out, err)

    def ip(self, words):
        self.run("ip", *words.split()).check_returncode()

    def replay(self, frames, interface="a1", *options):
        """Send (time, bytes) pairs at their pace."""
        require(shutil.which("tcpreplay"), "tcpreplay")
        (path := self.folder / "replayed.pcap").write_bytes(pcap(frames, tick=1000))
        self.run("tcpreplay", "--quiet", "--timer=nano", *options, "--intf1", interface, path).check_returncode()

    def kill(self):
        for child in self._children:
            child.kill()

    def close(self):
        self.kill()
        for child in self._children:
            child.__exit__(None, None, None)


@pytest.fixture
def namespace(tmp_path):
    require(sys.platform == "linux" and all(map(shutil.which, ("unshare", "nsenter", "ip"))), "Linux with iproute2")
    space = Namespace(tmp_path)
    watchdog = threading.Timer(60, space.kill)  # a line that never comes must fail the test, not hang it
    watchdog.start()
    try:
        require(space.ready, "permission to make a network namespace")
        for pair in "ab":
            added = space.run("ip", "link", "add", "name", f"{pair}0", "type", "veth", "peer", "name", f"{pair}1")
            require(added.returncode == 0, "a kernel with veth")
            space.ip(f"link set {pair}0 up")
            space.ip(f"link set {pair}1 up")
        yield space
    finally:
        watchdog.cancel()
        space.close()


@pytest.fixture(params=["af-packet", "dumpcap"])
def backend(request):
    require(request.param != "dumpcap" or shutil.which("dumpcap"), "dumpcap")
    return request.param
