import re

import pytest

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.rules import catalogue
from tests.rules.cases import all_cases

DOCUMENTS = (
    r"IEEE 1722\.1(-2013|-2021| revision draft)|IEEE 802\.|IEEE 1722[ -]|IEEE 1588|IEC 61883"
    r"|Milan (2019|1\.[23])|AVDECC clarifications 2016"
)


def test_every_rule_has_a_case_and_a_near_miss():
    assert sorted(set(catalogue()) - {rule.name for _, (rule, _) in all_cases()}) == []


@pytest.mark.parametrize("rule", catalogue().values(), ids=catalogue())
def test_a_rule_is_named_and_explained(rule):
    assert re.fullmatch(r"[a-z]+(-[a-z]+)+", rule.name), "kebab-case, with no clause number"
    assert not {"error", "warning"} & set(rule.name.split("-")), "a severity may change; a name may not"
    why, fix = rule.explanation.split("\n\nFix: ")
    assert rule.group and rule.summary.endswith(".") and why and fix
    assert all(re.match(DOCUMENTS, part) for part in rule.cited.split("; ")), "each is always spelt the same way"


@pytest.mark.parametrize("name", ["command-unanswered", "response-late", "payload-short", "aecp-length-limit"])
def test_a_rule_about_aecp_asks_for_a_view_of_it(name):
    assert catalogue()[name].needs is Needs.UNICAST
