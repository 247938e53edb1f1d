"""Pipes whose writer is still capturing: reading them without blocking, and telling the time while they are silent."""

import os
import time
from collections.abc import Iterator
from queue import Empty, Queue
from threading import Thread

from .items import Blackout, Tick
from .limits import MAX_TIME
from .records import SECOND, Chunk

PAUSE_NS = SECOND // 10
LAG_NS = 2 * SECOND  # tcpdump holds frames for up to a second, and ssh adds its own delay
_RECENT_NS = 30 * SECOND  # a frame as young as this comes from a capture that is still running
_QUEUED = 64
_READ_BYTES = 64 << 10


def pump(descriptor: int) -> Iterator[bytes]:
    """What has arrived, as soon as it has; an empty piece for each pause. A thread, as Windows cannot poll a pipe."""
    queue: Queue[bytes | OSError] = Queue(_QUEUED)

    def fill(own: int) -> None:
        try:
            while piece := os.read(own, _READ_BYTES):
                queue.put(piece)
            queue.put(b"")
        except OSError as error:
            queue.put(error)
        finally:
            os.close(own)

    Thread(target=fill, args=(os.dup(descriptor),), daemon=True).start()
    while True:
        try:
            arrived = [queue.get(timeout=PAUSE_NS / SECOND)]
        except Empty:
            yield b""
            continue
        arrived += [queue.get() for _ in range(queue.qsize())]
        if data := b"".join(piece for piece in arrived if isinstance(piece, bytes)):
            yield data
        if isinstance(arrived[-1], OSError):
            raise arrived[-1]
        if not arrived[-1]:
            return


class PipeClock:
    """Runs the capture's clock on from its last frame, once the pipe has shown that it delivers in real time."""

    def __init__(self) -> None:
        self._first: tuple[int, int] | None = None  # a frame's time, and its arrival
        self._real_time = False
        self._last = self._silence = self._ticked = 0

    def arrived(self, chunk: Chunk) -> Iterator[Blackout]:
        (first, *_), (last, *_) = chunk.records([0, len(chunk) - 1])
        if not 0 <= last < MAX_TIME:
            return
        if 0 <= first < self._ticked:
            # The pipe had stalled, so what timed out in the meantime proves nothing.
            yield Blackout(min(first, self._last), self._ticked)
        now = time.time_ns()
        began, arrival = self._first = self._first or (last, now)
        # The writer's clock may be set wrong, but then it still keeps pace with ours.
        keeps_pace = min(last - began, now - arrival) > SECOND > abs(last - began - (now - arrival))
        self._real_time = self._real_time or keeps_pace or abs(now - last) < _RECENT_NS
        self._last, self._silence, self._ticked = last, 0, 0

    def paused(self) -> Iterator[Tick]:
        # Pauses are counted, not timed: while this process is suspended the pipe is not known to be silent.
        self._silence += PAUSE_NS
        if self._real_time and self._silence > LAG_NS and self._last + self._silence < MAX_TIME:
            self._ticked = self._last + self._silence - LAG_NS
            yield Tick(self._ticked)
