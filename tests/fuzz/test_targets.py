"""The fuzzers' targets and mutators still fit the product, with no need of atheris."""

from itertools import islice

import pytest

from avdecc_analyze.machines.gptp.links import Links
from tests.fuzz import mutations, seeds, targets
from tests.simulation import views
from tests.simulation.sample import scene


@pytest.mark.parametrize("name", targets.TARGETS)
def test_a_target_takes_its_seeds(name):
    inputs = list(islice(getattr(seeds, name)(), 3 if name == "networks" else 20))
    assert inputs
    for data in inputs:
        targets.TARGETS[name](data)


@pytest.mark.parametrize("output", targets.OUTPUTS)
def test_every_output_takes_a_whole_network(output):
    output(views.pcapng(scene()))


def test_an_exception_that_the_replay_survives_is_a_failure(monkeypatch):
    monkeypatch.delattr(Links, "heard")
    for output in set(targets.OUTPUTS) - {targets._messages}:
        with pytest.raises(AssertionError, match="the replay failed"):
            output(next(seeds.networks()))


def test_mutants_are_still_captures():
    captures = list(islice(seeds.machines(), 20))
    mutants = [mutations.mutate(mutations.cross(each, captures[0], 0, n), 0, n) for n, each in enumerate(captures)]
    assert not set(mutants) & set(captures)
    for mutant in mutants:
        assert mutations.pack(mutations.unpack(mutant)) == mutant
        targets.machines(mutant)


def test_a_changed_report_is_refused_or_shown():
    report = next(seeds.baselines())
    for seed in range(10):
        targets.baselines(mutations.mutate_report(report, 0, seed))
