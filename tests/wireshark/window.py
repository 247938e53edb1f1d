"""The real Wireshark window on a screen of its own, worked by its keyboard."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from typing import NamedTuple

from tests.support import ROOT

TIMEOUT = 90
# Runs after the plugin, and notes what that has made of each frame.
OBSERVER = b"""
local observer, rules, reading = Proto("observer", "Observer"), Field.new("avdecc.finding.rule"), 0
local log = assert(io.open(os.getenv("HOME") .. "/observed", "w"))
log:setvbuf("line")
function observer.dissector(_, pinfo)
  if pinfo.number == 1 and not pinfo.visited then reading = reading + 1 end
  local found = {rules()}
  for index, rule in ipairs(found) do found[index] = rule.value end
  log:write(table.concat({reading, pinfo.number, table.concat(found, " "), get_filter() or "",
    tostring(pinfo.cols.info)}, "\\t") .. "\\n")
end
register_postdissector(observer)

local new = TextWindow.new
_G.TextWindow = {new = function(title)
  local window = new(title)
  return setmetatable({}, {__index = function(_, method)
    return function(_, ...)
      if method == "set" then assert(io.open(os.getenv("HOME") .. "/text", "w")):write(...):close() end
      return window[method](window, ...)
    end
  end})
end}
"""


class Row(NamedTuple):
    frame: int
    rules: list[str]
    display_filter: str
    info: str


def until(condition, what):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return result


@contextmanager
def running(arguments, **options):
    with subprocess.Popen(arguments, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def screen():
    """The name of a new X display."""
    arguments = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp", "-noreset"]
    with running(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        os.set_blocking(server.stdout.fileno(), False)
        yield ":" + until(server.stdout.readline, "Xvfb").decode().strip()


class Window:
    def __init__(self, display, home, process):
        self.display, self.home, self.process = display, home, process

    def xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        environment = os.environ | {"DISPLAY": self.display, "LC_ALL": "C.UTF-8"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=TIMEOUT).stdout.split()

    def titled(self, title):
        assert self.process.poll() is None, (self.home / "stderr").read_text()
        return self.xdotool("search", "--onlyvisible", "--name", title)

    def press(self, title, *keys):
        """Without a window manager, nothing else gives a window the focus."""
        window = until(lambda: self.titled(title), f"the window {title}")[0]
        self.xdotool("windowfocus", "--sync", window, "sleep", 0.3, "key", "--delay", 150, *keys)

    def open(self, title, stem):
        self.press(title, "ctrl+o")
        self.press("Open Capture File", *stem, "period", *"pcapng", "Return")

    def rows(self):
        """Each frame as it was last dissected, since Wireshark last read the capture from its start."""
        log = self.home / "observed"
        lines = [line.split("\t", 4) for line in log.read_text().split("\n")[:-1]] if log.exists() else []
        rows = {}
        for reading, frame, rules, display_filter, info in lines:
            if reading == lines[-1][0]:
                earlier = rows.get(int(frame))
                info = earlier.info if earlier and info == "(info)" else info  # a dissection without columns
                rows[int(frame)] = Row(int(frame), rules.split(), display_filter, info)
        return rows

    def findings(self):
        return sorted((row.frame, rule) for row in self.rows().values() for rule in row.rules)

    def check(self, title):
        """Choose Tools > AVDECC (the last but one) > Check this capture, and return the text of its window."""
        text = self.home / "text"
        text.unlink(missing_ok=True)
        self.press(title, "alt+t", "Up", "Up", "Return", "Return")
        until(lambda: text.exists() and self.titled("AVDECC check"), "the check's window")
        return text.read_text()


@contextmanager
def wireshark(tshark, display, home, *arguments):
    """Wireshark for the user whose home this is. Its temporary files go to home/tmp, and addresses to home/browsed."""
    (home / "tmp").mkdir()
    tshark.put("xdg-open", b'#!/bin/sh\nprintf %s "$1" > "$HOME/browsed"\n').chmod(0o755)
    (home / "observer.lua").write_bytes(OBSERVER)
    for path in (home, *home.rglob("*")) if tshark.identity else ():
        shutil.chown(path, tshark.identity["user"])
    environment = {
        "DISPLAY": display,
        "HOME": str(home),
        "LC_ALL": "C.UTF-8",
        "PATH": f"{tshark.home}:{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "QT_QPA_PLATFORM": "xcb",
        "TMPDIR": str(home / "tmp"),
    }
    command = ["wireshark", "-n", "-X", "lua_script:observer.lua", "-o", "capture.no_interface_load:TRUE", *arguments]
    with (
        (home / "stderr").open("w") as stderr,
        running(command, env=environment, cwd=home, stderr=stderr, **tshark.identity) as process,
    ):
        yield Window(display, home, process)
