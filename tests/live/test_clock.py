"""The live source's timekeeping, with a made-up clock and a made-up interface."""

from types import SimpleNamespace

import pytest

from avdecc_analyze.capture import Blackout, Frame, Tick
from avdecc_analyze.capture.live import Nic, source
from tests.capture.build import MS, T0, aecp, ethernet

LAG = 200 * MS


@pytest.fixture
def run(monkeypatch):
    def run(arrivals, step_at=0, step=0, dies_at=10**6):
        """Capture for 5 s. `arrivals` maps when a frame is delivered to how late that is, both in milliseconds."""
        steady = 0

        def wall():
            return T0 + steady + (step * MS if steady >= step_at * MS else 0)

        def sleep(seconds):
            nonlocal steady
            steady += round(seconds * 1000) * MS

        def backend(interface, _streams):
            def read(now):
                tap.delivered, late = now - LAG, arrivals.get(steady // MS)
                tap.trouble = "it stopped" * (steady >= dies_at * MS)
                return [] if late is None else [(now - late * MS, interface, ethernet(aecp(steady // MS)), 0, b"")], []

            tap = SimpleNamespace(delivered=0, behind=False, trouble="", told_drops=True, read=read, close=list)
            return tap

        monkeypatch.setattr(source, "time", SimpleNamespace(time_ns=wall, monotonic_ns=lambda: steady, sleep=sleep))
        monkeypatch.setattr(source, "list_nics", lambda: [Nic("made-up")])
        monkeypatch.setattr(source, "LinkWatch", lambda _: SimpleNamespace(changes=list, close=list))
        monkeypatch.setitem(source.BACKENDS, "made-up", backend)
        live = source.LiveSource(["made-up"], backend="made-up", duration=5)
        items = list(live)
        return [item for item in items if not isinstance(item, Tick)], items[-1], live.info.warnings

    return run


def test_frames_from_before_the_stop_are_waited_for(run):
    (frame,), end, _ = run({5100: 150, 5150: 100})
    assert (frame.time, end) == (T0 + 4950 * MS, Tick(T0 + 5000 * MS))


def test_a_backend_that_ends_with_the_capture_is_no_outage(run):
    assert run({}, dies_at=5000) == ([], Tick(T0 + 5000 * MS), [])
    assert "interrupted" in run({}, dies_at=4000)[2][0]


def test_a_frame_that_comes_later_than_was_allowed_for_takes_back_the_ticks(run):
    (blackout, frame), _, _ = run({2000: 700})
    assert (blackout, frame.time) == (Blackout(T0 + 1300 * MS, T0 + 1750 * MS), T0 + 1300 * MS)


@pytest.mark.parametrize("step", [3_600_000, -3_600_000], ids=["sleep", "set back"])
def test_a_step_of_the_clock_is_a_blackout_and_loses_no_frame(run, step):
    items, end, (warning,) = run({1950: 0, 2000: step, 4000: 0}, step_at=2000, step=step)
    assert [item.payload for item in items if isinstance(item, Frame)] == [aecp(1950), aecp(2000), aecp(4000)]
    earlier, later = sorted([T0 + 2000 * MS, T0 + (2000 + step) * MS])
    assert items[0].start <= earlier < later < items[0].end
    assert (end, f"{step // 1000:+} s" in warning) == (Tick(T0 + (5000 + step) * MS), True)
