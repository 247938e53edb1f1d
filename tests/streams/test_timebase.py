import pytest

from avdecc_analyze.capture import Frame
from avdecc_analyze.capture.items import GPTP
from avdecc_analyze.machines.gptp.sync import Synchronized
from avdecc_analyze.machines.gptp.timebase import MAX_CHANGES, TimeSource
from tests.streams.talkers import BRIDGE, GPTP_AHEAD, MS


def test_of_a_flood_of_grandmasters_the_latest_are_kept():
    frames = [Frame(n, n * 125 * MS, BRIDGE, None, GPTP, b"") for n in range(1, 10 * MAX_CHANGES)]
    source = TimeSource(frames[0])
    for frame in frames:
        grandmaster = frame.number
        source.take(Synchronized(None, frame, None, frame.time, frame.time + GPTP_AHEAD, 0, grandmaster, 0), frame.time)
    assert list(source.changes) == [(frame, True) for frame in frames[-MAX_CHANGES:]]


@pytest.mark.parametrize(("before", "steps"), [(1, []), (2, [3])])
def test_a_step_needs_two_syncs_before_it_since_a_first_one_may_be_late(before, steps):
    frames = [Frame(n, n * 125 * MS, BRIDGE, None, GPTP, b"") for n in range(1, 8)]
    source = TimeSource(frames[0])
    for frame in frames:
        time = frame.time + GPTP_AHEAD + 500 * MS * (frame.number > before)
        source.take(Synchronized(None, frame, None, frame.time, time, 0, 1, 0), frame.time)
    assert [(each.frame.number, each.new_grandmaster) for each in source.changes] == [(n, False) for n in steps]
