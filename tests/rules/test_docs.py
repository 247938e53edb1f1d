import pytest

from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.requirements import requirements
from docs.generate.files import WRITERS
from tests.support import ROOT


@pytest.mark.parametrize("name", WRITERS)
def test_a_generated_file_is_current(name):
    current = (ROOT / name).read_text("utf-8") == WRITERS[name]()
    assert current, "run: python -m docs.generate"


def test_every_requirement_has_rules_that_exist_or_a_reason():
    for requirement in requirements():
        assert requirement.rules or requirement.why_not, requirement
        assert set(requirement.rules) <= set(catalogue()), requirement
