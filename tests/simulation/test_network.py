"""A conforming network is never accused. AVDECC_SIMULATIONS=5000 tries that many networks in each test."""

import os

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.rules import catalogue

from . import sample, views
from .network import Network
from .sweep import accusations, in_complete_views
from .world import Dice

seeds = st.integers(0, 2**32)


def examples(usual):
    """A smaller seed is no simpler, so there is no shrinking."""
    return settings(max_examples=int(os.environ.get("AVDECC_SIMULATIONS", usual)), phases=[Phase.generate])


@examples(12)
@given(seeds)
def test_a_complete_view_gives_no_error_or_warning(seed):
    assert not list(in_complete_views(seed))


@examples(10)
@given(seeds)
def test_seeing_less_gives_no_error(seed):
    world = Network(seed).world
    for view in views.PARTIAL_VIEWS:
        assert not accusations(views.analyse(view(world, Dice(seed))), "error"), view.__name__


@examples(10)
@given(seeds)
def test_faulty_links_give_no_error(seed):
    assert not accusations(views.analyse(views.whole(Network(seed, faulty_links=True).world)), "error")


def test_the_networks_exercise_most_rules():
    passed = set()
    for seed in range(15):
        analysis = views.analyse(views.whole(Network(seed).world))
        for coverage in analysis.coverage(analysis.cases()).values():
            passed.update(rule.name for rule in coverage.passed)
    binding = {name for name, rule in catalogue().items() if rule.severity != "info" and rule.category != "network"}
    assert len(passed) >= 0.8 * len(binding), sorted(binding - passed)


def test_the_sample_is_clean_and_small():
    analysis = Analysis(open_capture(sample.PATH)).run()
    assert not [case.finding for case in analysis.cases() if case.finding.severity != "info"]
    assert {each.name for each in analysis.entities()} >= {"Stage box", "Mixer", "Amplifier", "Recorder"}
    assert sample.PATH.stat().st_size < 300_000


def test_the_sample_is_what_its_scene_gives():
    assert sample.PATH.read_bytes() == views.pcapng(sample.scene())
