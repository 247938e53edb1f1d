"""A finding cites the editions that its device may follow, and a user finds a rule by any of their numbers."""

import pytest

from avdecc_analyze.engine.profile import ANY, IEEE_2013, IEEE_2021, MILAN, MILAN_1_1, MILAN_1_2, MILAN_1_3, NOT_MILAN
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.clauses import in_editions
from avdecc_analyze.rules.lookup import examples, search
from tests.cli.program import refusal, run
from tests.scenario import Net


@pytest.mark.parametrize(
    ("early", "middle", "late"),
    [
        ("6.2", "5.3.2", "5.3.2"),
        ("6.3.4", "5.3.3.4", "5.3.3.4"),
        ("6.10.1", "5.3.10.1", "5.3.10.1"),
        ("7.1", "5.4.1", "5.4.1"),
        ("7.2.3", "5.4.3.3", "5.4.3.3"),
        ("7.3.10.1", "5.4.2.10.1", "5.4.2.10.1"),
        ("7.4.1", "5.4.4.1", "5.4.4.1"),
        ("7.5.1", "5.4.5.1", "5.4.5.1"),
        ("7.5.2", "5.4.5.2", "5.4.5.3"),
        ("7.5.4", "5.4.5.4", "5.4.5.5"),
        ("8.3.1", "5.5.3.1", "5.5.3.1"),
        ("8.3.2", "5.5.3.2", "5.5.3.3"),
        ("8.3.5.48", "5.5.3.5.48", "5.5.3.6.48"),
        ("8.4.1", "5.5.4.1", "5.5.4.1"),
        ("9.3.5", "5.6.3.5", "5.6.3.5"),
    ],
)
def test_a_number_carries_over_in_every_direction(early, middle, late):
    cited = {MILAN_1_1: f"Milan 1.1 {early}", MILAN_1_2: f"Milan 1.2 {middle}", MILAN_1_3: f"Milan 1.3 {late}"}
    for reference in *cited.values(), f"Milan 2019 {early}":
        assert {edition: in_editions(reference, edition) for edition in cited} == cited


@pytest.mark.parametrize(
    ("reference", "profiles", "shown"),
    [
        ("Milan 2019 8.3.5.3", MILAN, "Milan 1.3 5.5.3.6.3; Milan 1.2 5.5.3.5.3; Milan 1.1/1.0 8.3.5.3"),
        ("Milan 2019 9.2, 9.3", MILAN, "Milan 1.3/1.2 5.6.2, 5.6.3; Milan 1.1/1.0 9.2, 9.3"),
        ("Milan 1.2 5.4.2.29", MILAN, "Milan 1.3/1.2 5.4.2.29"),
        ("Milan 1.3 4.2.6.2.6", MILAN_1_2, "Milan 1.3 4.2.6.2.6"),
        ("Milan 1.3 6.5", MILAN, "Milan 1.3 6.5; Milan 1.2 6.4"),
        ("IEEE 1722.1-2013 7.4.5; Milan 2019 7.3.4", IEEE_2013, "IEEE 1722.1-2013 7.4.5"),
        ("IEEE 1722.1-2013 7.4.5; Milan 2019 7.3.4", MILAN_1_3, "Milan 1.3 5.4.2.4; IEEE 1722.1-2021 7.4.5"),
        ("IEEE 1722.1-2013 9.2.1.2.5", NOT_MILAN, "IEEE 1722.1-2021 9.3.2.6; IEEE 1722.1-2013 9.2.1.2.5"),
        ("IEEE 1722.1-2013 8.2.2", IEEE_2021, "IEEE 1722.1-2013 8.2.2"),
        ("Milan 2019 9.2", NOT_MILAN, "Milan 1.3/1.2 5.6.2; Milan 1.1/1.0 9.2"),
        ("IEEE 802.3", ANY, "IEEE 802.3"),
    ],
)
def test_the_newest_edition_comes_first_and_no_number_is_guessed(reference, profiles, shown):
    assert in_editions(reference, profiles) == shown


def test_a_finding_cites_its_devices_edition():
    net = Net()
    net.milan(version="1.3", valid_time=31)
    assert [each.reference for each in net.findings(select=["adp-milan-valid-time"])] == ["Milan 1.3 5.6.2"]


@pytest.mark.parametrize("text", ["5.5.3.5.3", "5.5.3.6.3", "8.3.5.3", "8.3.5", "FAST_CONNECT", "fast_connect"])
def test_a_rule_is_found_by_a_clause_or_a_word(text):
    names = [rule.name for rule in search(text)]
    assert "probe-fields" in names and "adp-milan-valid-time" not in names


def test_a_clause_that_no_rule_cites_leads_to_the_one_above_it_but_not_to_a_whole_chapter():
    assert "probe-fields" in [rule.name for rule in search("5.5.3.5.3.9")]
    assert search("77.1.1") == search("8.77") == []


def test_the_command_searches_where_no_name_matches():
    assert "probe-fields" in run("rules", "5.5.3.5.3").out
    assert refusal("rules", "99.1") == "no rule is named 99.1"


def test_each_rules_page_shows_a_message():
    assert set(examples()) == set(catalogue())
    assert f"Example: {examples()['adp-milan-valid-time']}" in run("rules", "adp-milan-valid-time").out
