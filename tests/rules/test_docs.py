import pytest

from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.docs import pages, requirements
from tests.support import ROOT


@pytest.mark.parametrize("name", ["rules.md", "coverage.md", "machines.md"])
def test_the_page_is_current(name):
    current = (ROOT / "docs" / name).read_text("utf-8") == pages()[name]
    assert current, "run: python -m avdecc_analyze.rules.docs"


def test_every_requirement_has_rules_that_exist_or_a_reason():
    for requirement in requirements():
        assert requirement.rules or requirement.why_not, requirement
        assert set(requirement.rules) <= set(catalogue()), requirement
