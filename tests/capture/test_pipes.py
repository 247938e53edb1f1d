import os
import time
from itertools import islice

import pytest

from avdecc_analyze.capture import Blackout, Frame, Tick, open_capture, pipes
from avdecc_analyze.capture.records import Interface, LooseChunk
from tests.capture.build import MS, T0, aecp, ethernet, packet, pcapng

SECOND = 1000 * MS


def chunk(stamp):
    return LooseChunk([(stamp, Interface(), b"", 0, b"")])


def silence(clock, seconds):
    return [tick for _ in range(seconds * SECOND // pipes.PAUSE_NS) for tick in clock.paused()]


@pytest.fixture
def arrive(monkeypatch):
    def arrive(clock, stamp, now):
        monkeypatch.setattr(time, "time_ns", lambda: now)
        return list(clock.arrived(chunk(stamp)))

    return arrive


def test_the_clock_runs_behind_the_silence(arrive):
    arrive(clock := pipes.PipeClock(), T0, T0 + 300 * MS)
    assert silence(clock, 2) == []
    assert silence(clock, 3)[-1] == Tick(T0 + 3 * SECOND)


def test_an_old_file_in_a_slow_pipe_does_not_tick(arrive):
    arrive(clock := pipes.PipeClock(), T0, T0 + 900 * SECOND)
    arrive(clock, T0 + 60 * SECOND, T0 + 902 * SECOND)
    assert silence(clock, 10) == []


def test_a_writer_whose_clock_is_wrong_ticks_once_it_has_kept_pace(arrive):
    arrive(clock := pipes.PipeClock(), T0, T0 + 900 * SECOND)
    arrive(clock, T0 + 5 * SECOND, T0 + 905 * SECOND)
    assert silence(clock, 3)[-1] == Tick(T0 + 6 * SECOND)


def test_a_stalled_pipe_takes_back_its_ticks(arrive):
    arrive(clock := pipes.PipeClock(), T0, T0)
    silence(clock, 5)
    assert arrive(clock, T0 + MS, T0 + 5 * SECOND) == [Blackout(T0, T0 + 3 * SECOND)]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_silent_pipe_ticks(tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "PAUSE_NS", 10 * MS)
    monkeypatch.setattr(pipes, "LAG_NS", 30 * MS)
    monkeypatch.setattr(time, "time_ns", lambda: T0)
    os.mkfifo(path := tmp_path / "fifo")
    feed = os.open(path, os.O_RDWR)
    os.write(feed, pcapng([(T0, ethernet(aecp()))]))
    items = iter(open_capture(path))
    assert [type(item) for item in islice(items, 3)] == [Frame, Tick, Tick]
    os.write(feed, packet(T0 + SECOND, ethernet(aecp(2))))
    os.close(feed)
    *_, frame, last = items
    assert (frame.number, last) == (2, Tick(T0 + SECOND))
