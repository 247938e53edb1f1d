"""The findings as data for the page's script: a row for each entity and rule, with the examples that fit."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.connections import by_name
from avdecc_analyze.report.data.sequence import Diagram, Evidence, Shown
from avdecc_analyze.report.html.capture import CaptureView, EntityView
from avdecc_analyze.rules.finding import Change, FindingEvidence
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import Category, Severity

MAX_ROWS = 10_000
MAX_EXAMPLES = 20_000
MAX_PER_ROW = 25
MAX_AFFECTED = 64  # named for one finding
MAX_FRAMES = 3000  # decoded; no diagram is begun beyond this


class Example(Struct, gc=False):
    """One finding."""

    frame: int
    seconds: float
    message: str
    expected: str
    observed: str
    reference: str
    related: tuple[int, ...]
    count: int
    affected: list[str]
    more_affected: int
    diagram: Diagram | None = None


class Row(Struct, gc=False):
    """What one rule found against one entity, at one severity."""

    capture: int
    entity: str
    label: str
    rule: str
    severity: Severity
    category: Category
    baseline: Change | None
    findings: int
    examples: list[Example]


class Findings(Struct):
    rows: list[Row]
    frames: list[Shown]
    lines: list[tuple[int, str, str]]
    rows_left_out: int

    @property
    def listed(self) -> int:
        return sum(len(row.examples) for row in self.rows)

    @property
    def drawn(self) -> int:
        return sum(example.diagram is not None for row in self.rows for example in row.examples)


class _Group(NamedTuple):
    view: CaptureView
    cases: list[FindingEvidence]  # those to list, best first
    row: Row


def gather(views: Sequence[CaptureView]) -> Findings:
    everything = _fairly([group for view in views for member in view.entities for group in _groups(view, member)])
    groups, evidence, listed = everything[:MAX_ROWS], Evidence(), 0
    for turn in range(MAX_PER_ROW):  # every row gets one example before any gets two
        for view, cases, row in groups:
            if turn < len(cases) and listed < MAX_EXAMPLES:
                diagram = evidence.draw(cases[turn], view) if len(evidence.frames) < MAX_FRAMES else None
                row.examples.append(_example(cases[turn], diagram, view.names))
                listed += 1
    return Findings([group.row for group in groups], evidence.frames, list(evidence.lines), len(everything[MAX_ROWS:]))


def _groups(view: CaptureView, member: EntityView) -> Iterator[_Group]:
    by_rule: defaultdict[tuple[str, Severity, Change | None], list[FindingEvidence]] = defaultdict(list)
    for case in member.cases:
        by_rule[case.finding.rule, case.finding.severity, case.finding.baseline].append(case)
    for (rule, severity, change), cases in by_rule.items():
        row = Row(
            view.number,
            member.entity.address,
            member.label,
            rule,
            severity,
            cases[0].finding.category,
            change,
            len(cases),
            [],
        )
        yield _Group(view, _varied(cases), row)


def _varied(cases: list[FindingEvidence]) -> list[FindingEvidence]:
    """The first case of each message, and then the others."""
    firsts: dict[str, FindingEvidence] = {}
    for case in cases:
        firsts.setdefault(case.finding.message, case)
    others = (case for case in cases[: 2 * MAX_PER_ROW] if firsts[case.finding.message] is not case)
    return [*firsts.values(), *others][:MAX_PER_ROW]


def _fairly(groups: list[_Group]) -> list[_Group]:
    """In the order in which they get room: the first of each rule, and then the worst."""
    seen: Counter[str] = Counter()

    def claim(group: _Group) -> tuple[bool, int, int]:
        seen[group.row.rule] += 1
        return seen[group.row.rule] > 1, group.row.severity.rank, seen[group.row.rule]

    return sorted(groups, key=claim)


def _example(case: FindingEvidence, diagram: Diagram | None, names: Names) -> Example:
    each = case.finding
    message, expected, observed = map(printable, (each.message, each.expected, each.observed))
    affected = sorted((printable(names[address]) for address in each.affected[:MAX_AFFECTED]), key=by_name)
    cited, more = (each.reference, each.related_frames, each.count), len(each.affected) - len(affected)
    return Example(each.frame, each.seconds, message, expected, observed, *cited, affected, more, diagram)
