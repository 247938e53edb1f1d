"""Holds the report against what was broken, over many venues: python -m tests.simulation.venue_sweep FIRST COUNT"""

import sys

from avdecc_analyze.report.data.grouping import worst_first

from . import views
from .venue import FAULTS, Venue


def findings(frames):
    analysis = views.analyse(frames)
    assert not analysis.warnings()
    return [case.finding for case in analysis.cases()]


def names(finding, culprits):
    """By its entity, or by the address that a bridge's clock identity is made from."""
    octets = (each.to_bytes(8) for each in culprits)
    return any(
        finding.entity_id == f"0x{each.hex()}" or finding.mac == (each[:3] + each[5:]).hex(":") for each in octets
    )


def judge(found, culprits):
    """What is wrong with the findings of a venue, if anything."""
    if accused := [each for each in found if each.severity != "info" and (each.category != "network" or not culprits)]:
        return f"false: {accused[0]!r}"
    troubles = worst_first(each for each in found if each.category == "network")
    if culprits and not (troubles and names(troubles[0], culprits)):
        return f"missed: {troubles[:1]!r}"
    return None


def try_venue(seed, fault):
    venue = Venue(seed, fault)
    problem = judge(findings(venue.seen()), venue.culprits)
    return problem and f"seed {seed}, {venue.broken}: {problem}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for broken in True, False:
        problems = [
            try_venue(seed, FAULTS[seed % len(FAULTS)] if broken else None) for seed in range(first, first + count)
        ]
        print(*filter(None, problems), sep="\n")
        print(f"{'broken' if broken else 'healthy'}: {problems.count(None)} of {count} right", flush=True)
