"""One or more interfaces as a source: frames in order of time, and a clock that runs on a silent wire."""

import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from ..frames import RecordSource
from ..items import Blackout, CaptureError, CaptureInfo, Tick
from ..records import SECOND, Event, Interface, Interfaces, LooseChunk, Record, time_of_day, warn
from ..writer import PcapngWriter
from .afpacket import PacketTap
from .dumpcap import DumpcapTap
from .nics import DOWN, GONE, LINUX, UP, LinkWatch, find_nic, list_nics
from .tap import NotPermitted, Tap

BACKENDS: dict[str, Callable[[Interface, bool], Tap]] = {"af-packet": PacketTap, "dumpcap": DumpcapTap}
POLL_S = 0.05
_MARGIN_NS = SECOND  # around an outage: Linux may take this long to tell of a lost carrier
_LAST_CALL_S = 5  # for frames that were captured before the stop but are not yet delivered
_TIME = itemgetter(0)


def permission_advice(platform: str = sys.platform) -> str:
    if platform == "darwin":
        return "install ChmodBPF from Wireshark's disk image, then log out and in again"
    if platform == "win32":
        return "use an administrator's prompt, or reinstall Npcap without restricting it to administrators"
    if platform != "linux":
        return "run as root, or give your user read access to /dev/bpf*"
    program = Path(sys.argv[0])
    command = f"{sys.executable} -m avdecc_analyze" if program.suffix == ".py" else program.absolute()
    return (
        f"run `sudo {command} live ...`, or install Wireshark's dumpcap and allow yourself to use it: "
        "`sudo dpkg-reconfigure wireshark-common` (Debian and Ubuntu), `sudo usermod -aG wireshark $USER`, "
        "then log out and in again"
    )


def _open(interface: Interface, streams: bool, backend: str | None) -> tuple[str, Tap]:
    """The first backend that works. If none does, the first one's failure is the one to tell."""
    failures = []
    for name in [backend] if backend else BACKENDS if LINUX else ["dumpcap"]:
        try:
            return name, BACKENDS[name](interface, streams)
        except CaptureError as error:
            failures.append(error)
    if any(isinstance(failure, NotPermitted) for failure in failures):
        raise CaptureError(f"no permission to capture on {interface.name}: {permission_advice()}")
    raise failures[0]


class LiveSource(RecordSource):
    """Captures from the moment it is made until `stop`, the end of `duration` (seconds) or a failure."""

    def __init__(
        self, names: Sequence[str], *, streams: bool = False, backend: str | None = None, duration: float | None = None
    ) -> None:
        nics = list_nics()
        found = list(dict.fromkeys(find_nic(name, nics) for name in names))
        chosen = [nic.name for nic in found]
        self.info = CaptureInfo(" + ".join(nic.friendly_name for nic in found), "live")
        self.links = dict.fromkeys(chosen, UP)  # the state of each
        self.failure = ""  # why the capture ended by itself
        numbered = Interfaces(self.info)
        self._interfaces = [numbered.add(Interface(name=name)) for name in chosen]
        self._watch = LinkWatch(chosen)
        self._taps: dict[str, Tap] = {}
        try:
            for interface in self._interfaces:
                self.backend, self._taps[interface.name] = _open(interface, streams, backend)
        except CaptureError:
            self.close()
            raise
        self.counts_drops = self.backend != "dumpcap"  # as they happen
        self.started = self._polled = self._ticked = time.time_ns()
        self._steady = time.monotonic_ns()
        self._stop_at = None if duration is None else self._steady + round(duration * SECOND)  # by the steady clock
        self._held: list[Record] = []  # until every interface has delivered as far
        self._outage: Blackout | None = None
        self._file: BinaryIO | None = None

    def save_to(self, file: BinaryIO) -> None:
        """Also write all that is captured to this file, as pcapng, before it is analysed."""
        self._file = file

    def stop(self) -> None:
        """End the capture as of now. Safe in a signal handler."""
        now = time.monotonic_ns()
        self._stop_at = min(now, self._stop_at or now)

    def close(self) -> list[Blackout]:
        self._watch.close()
        taps, self._taps = self._taps, {}
        blackouts = [blackout for tap in taps.values() for blackout in tap.close()]
        if not all(tap.told_drops for tap in taps.values()):
            warn(self.info, "dumpcap had to be killed, so it is not known whether it dropped frames")
        return blackouts

    def events(self) -> Generator[Event, None, None]:
        with closing(self), closing(self._captured()) as events:
            yield from self._saved(events, self._file) if self._file else events

    def _saved(self, events: Iterator[Event], file: BinaryIO) -> Iterator[Event]:
        """Of the ticks, only the first and the last are kept: frames move the clock between them."""
        try:
            writer = PcapngWriter(file)
            for interface in self._interfaces:
                writer.describe(interface)
            tick = None
            for event in events:
                if tick is None or not isinstance(event, Tick):
                    writer.write(event)
                    file.flush()
                tick = event if isinstance(event, Tick) else tick
                yield event
            if tick:
                writer.write(tick)
                file.flush()
        except OSError as error:
            self.fail(f"cannot write {getattr(file, 'name', 'the capture')}: {error.strerror}")

    def fail(self, cause: str) -> None:
        """End the capture for a reason that the report must state."""
        self.failure = self.failure or cause
        warn(self.info, f"the capture ended early: {cause}")
        self.stop()

    def _captured(self) -> Generator[Event, None, None]:
        yield Tick(self.started)
        while True:
            now, steady = time.time_ns(), time.monotonic_ns()
            yield from self._clock_steps(now, steady)
            for tap in self._taps.values():
                records, drops = tap.read(now)
                yield from drops
                yield from self._hold(records)
            yield from self._outages(now)
            self._polled = now
            delivered = min(now, *(tap.delivered for tap in self._taps.values()))
            behind = any(tap.behind for tap in self._taps.values())
            if self._stop_at is not None:
                end = now + self._stop_at - steady
                if delivered >= end or (not behind and steady > self._stop_at + _LAST_CALL_S * SECOND):
                    yield from self.close()
                    yield from self._release(min(delivered, end))
                    yield Tick(self._ticked)
                    return
            yield from self._release(delivered)
            yield Tick(self._ticked)
            if not behind:
                time.sleep(POLL_S)

    def _hold(self, records: list[Record]) -> Iterator[Blackout]:
        if self._ticked == self.started:  # one interface may be ready before another
            records = [record for record in records if record[0] >= self.started]
        if not records:
            return
        if records[0][0] < self._ticked:
            yield Blackout(records[0][0], self._ticked)  # delivered later than was allowed for
        now = time.time_ns()
        if records[0][0] > now + _MARGIN_NS:  # stamped before the clock was set back
            records = [(min(stamp, now), interface, data, wire, b"") for stamp, interface, data, wire, _ in records]
        self._held += records

    def _release(self, until: int) -> Iterator[Event]:
        self._held.sort(key=_TIME)
        count = bisect_right(self._held, until, key=_TIME)
        if count:
            yield LooseChunk(self._held[:count])
            del self._held[:count]
        self._ticked = max(self._ticked, until)

    def _clock_steps(self, now: int, steady: int) -> Iterator[Event]:
        """The machine slept, or its clock was set: nothing can be timed across that."""
        step = (now - self._polled) - (steady - self._steady)
        self._steady = steady
        if abs(step) > SECOND:
            warn(self.info, f"this machine slept or its clock was set, by {step / SECOND:+.0f} s at {time_of_day(now)}")
            yield Blackout(min(self._ticked, now), max(self._polled, now) + _MARGIN_NS)
            if self._held:
                yield LooseChunk(self._held)
            self._held, self._polled, self._ticked = [], now, min(self._ticked, now - 2 * _MARGIN_NS)
            for tap in self._taps.values():
                tap.delivered = self._ticked

    def _outages(self, now: int) -> Iterator[Blackout]:
        """While a link is down, its blackout is told again and again, always reaching ahead of the clock."""
        states = list(self._watch.changes())
        # Ctrl-Break and a closing console stop dumpcap as well as us, and that is no outage.
        stopping = self._stop_at is not None and self._stop_at <= self._steady
        taps = {} if stopping else self._taps
        for name, tap in taps.items():
            if not LINUX:
                states.append((name, _state_by_listing(name, self.links[name]) if tap.trouble else UP))
            if tap.trouble and not self._outage:
                warn(self.info, f"{name}: the capture was interrupted at {time_of_day(now)} ({tap.trouble})")
        was_down = self._outage is not None
        down = any(tap.trouble for tap in taps.values())
        for name, state in states:
            if state == GONE:
                self.fail(f"the interface {name} has gone")
            elif (state == UP) != (self.links[name] == UP):
                warn(self.info, f"{name}: the link {'came up' if state == UP else 'was down'} at {time_of_day(now)}")
            down |= state != UP
            self.links[name] = state
        down |= any(state != UP for state in self.links.values())
        if down or was_down:
            outage = self._outage or Blackout(self._polled - _MARGIN_NS, 0)
            if not down or outage.end < now:
                outage = Blackout(outage.start, now + _MARGIN_NS)
                yield outage
            self._outage = outage if down else None


def _state_by_listing(name: str, known: str) -> str:
    """Where links cannot be watched, an interface on which dumpcap stopped is down or gone."""
    if known == UP:
        with suppress(CaptureError):
            return DOWN if any(nic.name == name for nic in list_nics()) else GONE
    return known
