"""Lists every accusation of a conforming network, over many seeds: python -m tests.simulation.sweep FIRST COUNT"""

import sys
from collections import Counter

from . import views
from .network import Network
from .world import Dice


def accusations(analysis, *severities):
    """The findings that blame a device. A network that is disturbed on purpose may well have trouble."""
    assert not analysis.warnings()
    findings = [case.finding for case in analysis.cases()]
    return [each for each in findings if each.severity in severities and each.category == "conformance"]


def in_complete_views(seed):
    network = Network(seed)
    alike = () if network.segments[1:] else (views.joined, views.primary, views.secondary)
    for view in views.COMPLETE_VIEWS:
        if view not in alike:
            analysis = views.analyse(view(network.world, Dice(seed)))
            yield from ((view.__name__, each) for each in accusations(analysis, "error", "warning"))


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    seeds = Counter()
    for seed in range(first, first + count):
        rules = set()
        for view, each in in_complete_views(seed):
            if each.rule not in rules:
                print(f"{each.rule} {each.severity}: seed {seed} {view} frame {each.frame}: {each.message}", flush=True)
            rules.add(each.rule)
        seeds.update(rules)
    print(
        f"{count} seeds:", ", ".join(f"{rule} on {number}" for rule, number in seeds.most_common()) or "no accusation"
    )
    sys.exit(bool(seeds))
