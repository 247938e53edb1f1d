"""What became of the findings of an earlier report that this one does not have."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.baseline import Baseline, key_of
from avdecc_analyze.rules.finding import Change, Finding, FindingEvidence
from avdecc_analyze.rules.rule import INFO, NETWORK


def absent(analysis: Analysis, baseline: Baseline, cases: Sequence[FindingEvidence]) -> list[Finding]:
    """Each is marked as fixed or as not exercised."""
    present = {key for case in cases for key in baseline.matches(case.finding)}
    entities = {
        address: entity
        for entity in analysis.network.directory.senders()
        for address in (*(mac.hex(":") for mac in entity.macs), entity.address)
    }
    failures = Counter[tuple[Entity, str]]()
    for case in cases:
        failures[case.entity, case.finding.rule] += case.finding.count * (case.finding.baseline is Change.NEW)
    # Another capture of the same trouble in a network may name the station at its other end.
    moved = {case.rule.name for case in cases if case.rule.category is NETWORK and case.finding.baseline is Change.NEW}
    gone = []
    for key, earlier in baseline.findings.items():
        entity = entities.get(earlier.address)
        if key not in present and analysis.options.wants_end(entity):
            fixed = entity and _is_fixed(earlier, entity, failures[entity, earlier.rule], analysis, baseline)
            change = Change.FIXED if fixed and earlier.rule not in moved else Change.NOT_EXERCISED
            gone.append(replace(earlier, baseline=change))
    return [each for each in gone if each.severity is not INFO or each.baseline is Change.FIXED]


def _is_fixed(earlier: Finding, entity: Entity, new_failures: int, analysis: Analysis, baseline: Baseline) -> bool:
    """A rule often passes until the occasion on which it fails. So one pass proves nothing."""
    rule, info = catalogue().get(earlier.rule), analysis.info
    if rule is None or not entity.profile.within(rule.profiles):
        return False
    passes, subjects = analysis.runner.passes(entity, rule), analysis.runner.subjects_passed(entity, rule)
    lasted = ((info.last_time or 0) - (info.first_time or 0)) / SECOND >= earlier.seconds
    if earlier.category is NETWORK and not lasted:  # trouble in an installation takes time to show
        return False
    if earlier.subject is not None:
        return passes + new_failures >= earlier.passes_to_fix and any(
            _covers(each, earlier.subject) for each in subjects
        )
    # An older report has no count of passes. The entity must then have been tested as much, and for as long.
    sent = analysis.network.statistics.get(entity)
    return passes > 0 and lasted and (sent.commands if sent else 0) >= baseline.commands.get(earlier.address, 0)


def _covers(passed: str, subject: str) -> bool:
    """One may say less than the other: a descriptor without the command, or nothing, for the entity as a whole."""
    return not (passed and subject) or f" {subject} " in f" {passed} " or f" {passed} " in f" {subject} "


def absent_from_all(each_capture: Iterable[Sequence[Finding]]) -> list[Finding]:
    """For several captures: those that none has. One that a capture shows to be fixed is fixed."""
    captures = [{key_of(each): each for each in findings} for findings in each_capture]
    common: dict[Hashable, Finding] = {}
    for key in captures[0] if captures else ():
        if all(key in each for each in captures):
            common[key] = min((each[key] for each in captures), key=lambda each: each.baseline is not Change.FIXED)
    return list(common.values())
