"""How much of an entity was tested. A rule never exercised has not passed."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from avdecc_analyze.machines.bus import Needs
from avdecc_analyze.machines.entity import Entity
from avdecc_analyze.rules.rule import INFO, Rule

UNKNOWN_EDITION = "--profile, or a GET_MILAN_INFO in the capture, to settle its edition"


@dataclass(slots=True)
class Coverage:
    """The rules that can give an error or warning and may bind the entity, by outcome."""

    failed: list[Rule] = field(default_factory=list)
    passed: list[Rule] = field(default_factory=list)
    not_exercised: dict[Rule, str] = field(default_factory=dict)  # with what would exercise each

    @property
    def unlocks(self) -> list[tuple[str, int]]:
        """What would exercise more rules, and how many, best first."""
        return Counter(self.not_exercised.values()).most_common()


def assess(
    entity: Entity, rules: Iterable[Rule], failed: Collection[str], passed: Collection[Rule], sees_unicast: bool
) -> Coverage:
    """Sort the rules for one entity. `failed` names those with an error or warning."""
    coverage, possible = Coverage(), entity.profile.possible
    for rule in rules:
        if rule.name in failed:
            coverage.failed.append(rule)
        elif rule.severity is INFO or not rule.profiles & possible:
            continue
        elif possible & ~rule.profiles:
            coverage.not_exercised[rule] = UNKNOWN_EDITION
        elif rule in passed:
            coverage.passed.append(rule)
        else:
            hidden = not sees_unicast and rule.needs in (Needs.ENUMERATION, Needs.CHANGES, Needs.REGISTRATION)
            coverage.not_exercised[rule] = Needs.UNICAST if hidden else rule.needs
    return coverage
