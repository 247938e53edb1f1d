"""A few of the venues that `python -m tests.simulation.venue_sweep` goes through by the hundred."""

import gzip

import pytest

from . import sample, views
from .venue import FAULTS
from .venue_sweep import try_venue


@pytest.mark.parametrize(("seed", "fault"), list(enumerate((*FAULTS, *FAULTS, None, None))))
def test_the_first_finding_names_what_was_broken(seed, fault):
    assert try_venue(seed, fault) is None


def test_a_sink_is_not_expected_to_probe_while_its_own_link_is_down():
    assert try_venue(96, "cable") is None  # it reports its state by the other port


def test_the_sample_is_what_its_scene_gives():
    assert gzip.decompress(sample.VENUE.read_bytes()) == views.pcapng(sample.venue())
