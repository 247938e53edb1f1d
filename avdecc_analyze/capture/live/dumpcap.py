"""Wireshark's dumpcap as a source of frames."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from queue import Empty, Queue
from threading import Thread
from typing import BinaryIO, cast

from ..files import FileSource
from ..items import Blackout, CaptureError, Tick
from ..records import SECOND, Block, Event, Interface, Record
from . import filters
from .tap import NotPermitted

LAG_NS = SECOND  # dumpcap holds frames for up to two periods of 250 ms
_LONGEST_PAUSE_NS = SECOND // 5
_BUFFER_MIB = 64
_QUEUED = 256
_PATIENCE_S = 30
_DENIED = re.compile(r"permission|not permitted|access is denied", re.IGNORECASE)
_USUAL_FOLDERS = ("/Applications/Wireshark.app/Contents/MacOS", r"%ProgramFiles%\Wireshark")


def locate() -> str:
    folders = os.pathsep.join([*os.get_exec_path(), *map(os.path.expandvars, _USUAL_FOLDERS)])
    if found := shutil.which("dumpcap", path=folders):
        return found
    if shutil.which("dumpcap", os.F_OK, folders):
        raise NotPermitted  # Debian lets only the wireshark group run it
    raise CaptureError("dumpcap was not found: install Wireshark (on Windows, with Npcap)")


def _failure(messages: str) -> CaptureError:
    if _DENIED.search(messages):
        return NotPermitted()
    lines = [line for line in messages.splitlines() if line.startswith("dumpcap:")] or messages.splitlines()[-1:]
    return CaptureError(lines[0].strip() if lines else "dumpcap stopped without saying why")


def listing() -> list[tuple[str, str, str]]:
    """The number, name and description of each interface."""
    try:
        run = subprocess.run([locate(), "-D"], capture_output=True, timeout=_PATIENCE_S, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CaptureError(f"dumpcap cannot be run: {error}") from None
    if run.returncode:
        raise _failure(run.stderr.decode(errors="replace"))
    return re.findall(r"^(\d+)\. (\S+)(?: \((.*)\))?\r?$", run.stdout.decode(errors="replace"), re.MULTILINE)


class _Process:
    """One run of dumpcap, with a thread that reads it."""

    def __init__(self, command: list[str]) -> None:
        self.queue: Queue[Event | CaptureError] = Queue(_QUEUED)  # an error comes last, whatever the end
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 - closed by _read
        try:
            # In a session or group of its own, Ctrl-C does not reach it while it still holds frames.
            self.child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=self._messages,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self._messages.close()
            raise _failure(f"dumpcap: {error.strerror}") from None
        Thread(target=self._read, daemon=True).start()

    def ask_to_stop(self) -> bool:
        """Whether it could be asked. On Windows `terminate` is a kill, and Ctrl-Break needs a console."""
        try:
            if sys.platform == "win32":
                self.child.send_signal(signal.CTRL_BREAK_EVENT)
            else:
                self.child.terminate()
        except OSError:
            return False
        return True

    def _read(self) -> None:
        with self._messages, self.child:
            with suppress(CaptureError):
                for event in FileSource(cast(BinaryIO, self.child.stdout)).events():
                    self.queue.put(event)
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(1)
            self.child.kill()
            self._messages.seek(0)
            self.queue.put(_failure(self._messages.read(1 << 16).decode(errors="replace")))


class DumpcapTap:
    """Starts dumpcap again whenever it stops, as some releases do when a link goes down."""

    told_drops = True

    def __init__(self, interface: Interface, streams: bool) -> None:
        self._interface = interface
        self._command = [locate(), "-q", "-i", interface.name, "-B", str(_BUFFER_MIB), "-w", "-"]
        self._command += ["-y", "EN10MB", "-f", filters.expression(streams)]
        process = _Process(self._command)
        try:
            first = process.queue.get(timeout=_PATIENCE_S)  # it writes its header once it is capturing
        except Empty:
            first = CaptureError(f"dumpcap did not start capturing within {_PATIENCE_S} s")
        if isinstance(first, CaptureError):
            process.child.kill()
            raise first
        self._process: _Process | None = process
        self.trouble, self.behind = "", False
        self.delivered = self._read_at = self._started = time.time_ns()
        self._silence = 0

    def read(self, now: int) -> tuple[list[Record], list[Blackout]]:
        if self._process is None and abs(now - self._started) > SECOND:
            self._started = now
            with suppress(CaptureError):
                self._process = _Process(self._command)
        records: list[Record] = []
        blackouts: list[Blackout] = []
        waiting = 0
        if process := self._process:
            for _ in range(waiting := process.queue.qsize()):
                self._take(process.queue.get(), records, blackouts)
        self.behind = waiting > _QUEUED // 2
        # Time in which this process did not run does not show that dumpcap had nothing for us.
        self._silence = 0 if records else self._silence + min(abs(now - self._read_at), _LONGEST_PAUSE_NS)
        self._read_at = now
        if records:
            self.delivered = records[-1][0]
        elif self._silence >= LAG_NS:
            self.delivered = now - LAG_NS
        return records, blackouts

    def _take(self, event: Event | CaptureError, records: list[Record], blackouts: list[Blackout]) -> None:
        if isinstance(event, CaptureError):
            self._process, self.trouble = None, str(event) or "dumpcap may no longer capture"
        elif isinstance(event, Blackout):
            blackouts.append(Blackout(event.start or self._started, min(event.end, time.time_ns()), event.dropped))
        elif isinstance(event, Block | Tick):
            self.trouble = ""
        else:
            records += [(stamp, self._interface, data, wire, b"") for stamp, _, data, wire, _ in event.records()]

    def close(self) -> list[Blackout]:
        """dumpcap tells of drops only as it exits."""
        blackouts: list[Blackout] = []
        if process := self._process:
            if process.ask_to_stop():
                with suppress(Empty):
                    while self._process:
                        self._take(process.queue.get(timeout=5), [], blackouts)
            process.child.kill()
            self.told_drops = self._process is None
        return blackouts
