"""Findings, folded until they fit a screen: by entity and rule, and then across entities that fail alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import Severity

_TOLD_APART = 4  # more entities than this share a rule's row even if their messages differ


class Row(NamedTuple):
    """The findings of one rule at one severity: a list for each entity, in frame order."""

    by_entity: Sequence[Sequence[Finding]]

    @property
    def first(self) -> Finding:
        return self.by_entity[0][0]

    @property
    def occurrences(self) -> int:
        return sum(finding.count for findings in self.by_entity for finding in findings)

    @property
    def alike(self) -> bool:
        """Whether the first message is the same for every entity."""
        return all(findings[0].message == self.first.message for findings in self.by_entity)

    @property
    def other_messages(self) -> int:
        return len({finding.message for findings in self.by_entity for finding in findings}) - 1


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """By severity, then by how many suffer, then by time."""
    return sorted(findings, key=lambda each: (each.severity.rank, -len(each.affected), each.frame))


def totals(findings: Iterable[Finding]) -> Counter[Severity]:
    """How many faults there are of each severity. One entity's repeats of one rule are one fault."""
    return Counter(key[0] for key in {(each.severity, each.capture, each.address, each.rule) for each in findings})


def blocks(findings: Iterable[Finding], share: bool) -> list[list[Row]]:
    """Rows in blocks, both worst first. All rows of a block are about the same entities: one, unless they `share`.

    Shared, there are at most a few rows for each rule, however many entities and findings there are.
    """
    by_rule: defaultdict[tuple[str, Severity], defaultdict[str, list[Finding]]] = defaultdict(lambda: defaultdict(list))
    for finding in findings:
        by_rule[finding.rule, finding.severity][finding.address].append(finding)
    by_entities: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for by_entity in by_rule.values():
        addresses = tuple(sorted(by_entity))
        row = Row([by_entity[each] for each in addresses])
        if share and (len(addresses) > _TOLD_APART or row.alike):
            by_entities[addresses].append(row)
        else:
            for each in addresses:
                by_entities[each,].append(Row([by_entity[each]]))
    for rows in by_entities.values():
        rows.sort(key=lambda row: (row.first.severity.rank, row.first.frame))
    order = sorted(by_entities, key=lambda who: (by_entities[who][0].first.severity.rank, -len(who), who))
    return [by_entities[who] for who in order]


def culprit_to_name(finding: Finding, names: Names) -> str:
    """Whom a finding is about, unless its message says so. A bridge is there by its clock identity."""
    who, digits = names[finding.address], finding.address.replace(":", "")
    forms = who, f"0x{digits}", f"0x{digits[:6]}fffe{digits[6:]}"
    return "" if any(form in finding.message for form in forms) else who
