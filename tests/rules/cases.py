"""A rule's test: one scenario, played once with the fault and once as its near miss."""

import importlib

import pytest

from avdecc_analyze.rules import catalogue
from tests.scenario import Net
from tests.support import ROOT

CASES = []  # (rule, scenario)


def all_cases():
    for path in sorted((ROOT / "tests" / "rules").glob("*/test_*.py")):
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    return sorted({(rule.name, each.__module__, each.__name__): (rule, each) for rule, each in CASES}.items())


def worded(finding):
    return (
        f"{finding.rule} at frame {finding.frame}, related {list(finding.related_frames)}, {finding.count}x\n"
        f"  {finding.message}\n  expected: {finding.expected}\n  observed: {finding.observed}"
    )


def unlisted(analysis, rule):
    """Coverage is of conformance, and of entities: it leaves out network rules, and stations with no AVDECC."""
    everyone = analysis.network.directory.known()
    return [each for each in everyone if rule.category == "network" or not each.first_frame]


def case(name, severity=None):
    """Make `scenario(net, fault)` a test of a rule.

    With the fault the rule must fire, at `severity` (by default its own) and against the node that the scenario
    returns, if it returns one, with the words in the module's snapshot. Without it the rule must be silent, and must
    have passed rather than not applied.
    """
    rule = catalogue()[name]

    def make(scenario):
        @pytest.mark.parametrize("fault", [True, False], ids=["trips", "near-miss"])
        def test(fault, snapshot):
            net = Net()
            culprit = scenario(net, fault)
            analysis = net.analyse()
            cases = analysis.cases()
            found = [each.finding for each in cases if each.finding.rule == name]
            if fault:
                assert {each.severity for each in found} == {severity or rule.severity}, [c.finding for c in cases]
                assert not hasattr(culprit, "mac") or {each.mac for each in found} == {culprit.mac.hex(":")}
                assert "\n".join(map(worded, found)) == snapshot
            else:
                assert not found
                passed = any(rule in coverage.passed for coverage in analysis.coverage(cases).values())
                passed = passed or any(rule in analysis.runner.passed(each) for each in unlisted(analysis, rule))
                assert passed or rule.severity == "info", "the near miss does not exercise the rule"

        CASES.append((rule, scenario))
        return test

    return make
