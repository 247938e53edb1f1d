"""The fuzzers' targets and mutators still fit the product, with no need of atheris."""

from itertools import islice

import pytest

from tests.fuzz import mutations, seeds, targets


@pytest.mark.parametrize("name", targets.TARGETS)
def test_a_target_takes_its_seeds(name):
    inputs = list(islice(getattr(seeds, name)(), 20))
    assert inputs
    for data in inputs:
        targets.TARGETS[name](data)


def test_mutants_are_still_captures():
    captures = list(islice(seeds.machines(), 20))
    mutants = [mutations.mutate(mutations.cross(each, captures[0], 0, n), 0, n) for n, each in enumerate(captures)]
    assert not set(mutants) & set(captures)
    for mutant in mutants:
        assert mutations.pack(mutations.unpack(mutant)) == mutant
        targets.machines(mutant)
