"""How much of an entity was tested. A rule never exercised has not passed."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.rules.rule import INFO, NETWORK, Rule

UNKNOWN_EDITION = "--profile, or a GET_MILAN_INFO in the capture, to settle its edition"
NO_OCCASION = "a feature that it lacks, or a request that nobody made"
FROM_CACHE = "a full enumeration: the controller took its model from a cache, so clear that or turn it off"
_OF_DEVICES = frozenset(Needs) - {Needs.ADVERTISEMENTS, Needs.UNICAST}
_UNICAST = Needs.ENUMERATION, Needs.CHANGES, Needs.REGISTRATION


class Coverage(Struct):
    """The rules that can give an error or warning and may bind the entity, by outcome."""

    failed: list[Rule] = field(default_factory=list)
    passed: list[Rule] = field(default_factory=list)
    not_exercised: dict[Rule, str] = field(default_factory=dict)  # with what would exercise each

    @property
    def unlocks(self) -> list[tuple[str, int]]:
        """What would exercise more rules, and how many, best first."""
        return Counter(advice for advice in self.not_exercised.values() if advice != NO_OCCASION).most_common()


class Exposure(NamedTuple):
    """All that an entity's coverage follows from."""

    editions: int
    failed: frozenset[str]  # the rules that gave an error or warning
    passed: frozenset[Rule]
    unicast: bool  # its AECP is visible
    enumerated: bool
    cached: bool  # a controller asked about its streams without reading their descriptors
    only_controls: bool


def assess(rules: Iterable[Rule], exposure: Exposure) -> Coverage:
    """Sort the rules for one entity."""
    coverage, (possible, failed, passed, unicast, enumerated, cached, only_controls) = Coverage(), exposure
    for rule in rules:
        if rule.name in failed:
            coverage.failed.append(rule)
        elif rule.severity is INFO or rule.category is NETWORK or not rule.profiles & possible:
            continue
        elif only_controls and rule.needs in _OF_DEVICES and rule not in passed:
            continue  # it has no model and no streams to test
        elif possible & ~rule.profiles:
            coverage.not_exercised[rule] = UNKNOWN_EDITION
        elif rule in passed:
            coverage.passed.append(rule)
        elif not unicast and rule.needs in _UNICAST:
            coverage.not_exercised[rule] = Needs.UNICAST
        elif cached and rule.needs is Needs.ENUMERATION:
            coverage.not_exercised[rule] = FROM_CACHE
        else:
            there = {Needs.ENUMERATION: enumerated, Needs.UNICAST: unicast}.get(rule.needs)
            coverage.not_exercised[rule] = NO_OCCASION if there else rule.needs
    return coverage
