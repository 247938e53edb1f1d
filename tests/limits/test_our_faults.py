"""An exception of ours costs as little as it can, and is never blamed on a device."""

import io

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from avdecc_analyze import analysis
from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.cli import main
from avdecc_analyze.machines.adp.discovery import Advertisement, Expired
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.rule import Fault
from tests.cli.program import RULE, faulty, saved

OURS = "this is a fault in avdecc-analyze"


def fail(*_):
    raise KeyError("oops")


def analyse(net, *observers, on_case=None):
    return Analysis(open_capture(io.BytesIO(net.pcap())), Options(observers=observers), on_case).run()


@pytest.mark.parametrize("check", [fail, lambda *_: Fault("Wrong", unless=fail)], ids=["check", "unless"])
def test_a_rule_that_raises_costs_that_rule_only(monkeypatch, check):
    broken = replace(catalogue()[RULE], name="broken", check=check)
    monkeypatch.setattr(analysis, "catalogue", lambda: {"broken": broken, **catalogue()})
    done = analyse(faulty("One", "Two"))
    rules = [case.finding.rule for case in done.cases()]
    assert rules.count(RULE) == 2 and "broken" not in rules
    (warning,) = done.warnings()
    assert warning.startswith("rule broken failed at frame 1 ") and OURS in warning


def test_a_machine_that_raises_costs_its_frames_and_is_reported_once():
    net = faulty("One", "Two")
    done = analyse(net, lambda network: network.bus.on(Advertisement, fail))
    assert done.warnings() == [
        f"the replay failed at frame 1 (KeyError: 'oops'), and 1 more times; {OURS}, not in a device"
    ]
    assert {each.name for each in done.entities()} >= {"One", "Two"}
    assert done.network.visibility.blackouts.overlaps(net.now, net.now)


def test_a_timer_that_raises_makes_a_blackout_up_to_the_frame_that_it_cost():
    net = faulty("One")
    net.wait(100)
    net.milan()
    done = analyse(net, lambda network: network.bus.on(Expired, fail))
    assert len(done.warnings()) == 1
    assert done.network.visibility.blackouts.overlaps(net.now, net.now)


def test_a_closed_pipe_is_not_taken_for_our_fault():
    def announce(_):
        raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        analyse(faulty("One"), on_case=announce)


@pytest.mark.parametrize(("error", "words"), [(KeyError("oops"), OURS), (MemoryError(), "out of memory")])
def test_an_exception_elsewhere_ends_in_one_line(monkeypatch, tmp_path, error, words):
    def summarise(_):
        raise error

    monkeypatch.setattr("avdecc_analyze.cli.batch.summarise", summarise)
    monkeypatch.setattr("gc.set_threshold", lambda *_: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    done = CliRunner().invoke(main, [str(saved(faulty("One"), tmp_path / "in.pcap"))])
    (line,) = done.stderr.splitlines()
    assert words in line
    assert done.exit_code == 2
