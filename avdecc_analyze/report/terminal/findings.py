"""Findings for a terminal: the network's trouble, each entity's faults, and the changes since a baseline."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from avdecc_analyze.report.data.grouping import Row, blocks, culprit_to_name, worst_first
from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.terminal.text import BOLD, CYAN, DIM, GREEN, PLAIN, RED, YELLOW, Page, Piece, Span, counted
from avdecc_analyze.rules.finding import Change, Finding
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import CONFORMANCE, ERROR, INFO, NETWORK, WARNING, Category

SEVERITY_STYLES = {ERROR: RED, WARNING: YELLOW, INFO: CYAN}
CHANGE_STYLES = {Change.NEW: RED, Change.FIXED: GREEN, Change.STILL_THERE: PLAIN, Change.NOT_EXERCISED: YELLOW}

# How much is shown without -v.
_NAMED, _TROUBLES, _ALIKE, _CHANGES = 4, 6, 2, 12


def finding_line(finding: Finding, page: Page) -> str:
    """A finding on one line, for reporting it as it comes."""
    return page.line(
        f"frame {finding.frame}: ",
        Span(finding.severity, SEVERITY_STYLES[finding.severity]),
        Span(f" {finding.rule}", BOLD),
        f": {_who(finding)}: {finding.message}",
        Span(f" ({_newest(finding.reference)})", DIM),
        Span(f" [{finding.baseline}]" if finding.baseline else "", DIM),
    )


def _newest(reference: str) -> str:
    return reference.partition("; ")[0]


def _who(finding: Finding) -> str:
    return f"{finding.entity_name} {finding.address}" if finding.entity_name else finding.address or "unknown"


def _to_show(result: Result, category: Category) -> list[Finding]:
    """With a baseline, only the new ones."""
    return [each for each in result.findings if each.category is category and each.baseline is not Change.STILL_THERE]


def network(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    """What harms the audio, worst first."""
    findings = worst_first(_to_show(result, NETWORK))
    if not findings:
        return
    yield from page.wrap(Span("Network", BOLD), Span("  'avdecc-analyze network' shows what happened when", DIM))
    by_rule = defaultdict[tuple[str, str], list[Finding]](list)
    for finding in findings:
        by_rule[finding.rule, finding.severity].append(finding)
    shown = 0
    for alike in by_rule.values():
        if verbose:
            for finding in alike:
                yield from trouble(finding, result.names, page)
                yield from _evidence(finding, page, "    ")
        elif shown < _TROUBLES:
            some = alike[: 1 if alike[0].severity is INFO or len(alike) > _ALIKE + 1 else None]
            for finding in some:
                yield from trouble(finding, result.names, page)
            if others := [result.names[each.address] for each in alike[len(some) :]]:
                text = f"{counted(len(others), 'more finding')} of this rule: {_some_of(others)}"
                yield from page.wrap(Span(text, DIM), first="    ")
            shown += len(some)
            findings = [each for each in findings if (each.rule, each.severity) != (alike[0].rule, alike[0].severity)]
    if findings and not verbose:
        rules = ", ".join(dict.fromkeys(each.rule for each in findings))
        yield from page.wrap(f"and {counted(len(findings), 'more finding')}: {rules}", first="  ", rest="    ")


def trouble(finding: Finding, names: Names, page: Page, indent: str = "  ") -> Iterator[str]:
    who = culprit_to_name(finding, names)
    yield from page.wrap(
        Span("new " if finding.baseline else "", RED),
        Span(finding.severity, SEVERITY_STYLES[finding.severity]),
        *[Span(f" {who}:", BOLD)] * bool(who),
        f" {finding.message}",
        Span(f" ({finding.rule}, frame {finding.frame})", DIM),
        first=indent,
        rest=f"{indent}  ",
    )


def _some_of(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _NAMED:
        return f"{', '.join(distinct[: _NAMED - 1])} and {len(distinct) - _NAMED + 1:,} more"
    return ", ".join(distinct)


def conformance(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    for number, rows in enumerate(blocks(_to_show(result, CONFORMANCE), share=not verbose)):
        if number:
            yield ""
        yield from page.wrap(*_title(rows[0], result.names), rest="  ")
        for row in rows:
            yield from _row_in_full(row, page) if verbose else _row_in_brief(row, result.names, page)


def _title(row: Row, names: Names) -> Iterator[Piece]:
    count = len(row.by_entity)
    named = row.by_entity if count <= _NAMED else row.by_entity[: _NAMED - 2]
    for number, (first, *_) in enumerate(named, 1):
        joint = "" if number == 1 else " and " if number == count else " "
        comma = "," if number < len(named) - (len(named) == count) else ""
        yield Span(f"{joint}{_who(first) if count == 1 else names[first.address]}{comma}", BOLD)
    if len(named) < count:
        yield Span(f" and {count - len(named):,} more entities", BOLD)


def _row_head(row: Row, page: Page) -> Iterator[str]:
    first, times = row.first, row.occurrences
    frames = [str(findings[0].frame) for findings in row.by_entity[: 1 if len(row.by_entity) > _NAMED else _NAMED]]
    where = f"frame{'s' * (len(frames) > 1)} {', '.join(frames)}"
    yield from page.wrap(
        Span("new " if first.baseline else "", RED),
        Span(first.severity, SEVERITY_STYLES[first.severity]),
        Span(f" {first.rule}", BOLD),
        Span(f"  {times:,}x {'from' if times > len(frames) else 'at'} {where}"),
        Span(f"  {_newest(first.reference)}", DIM),
        first="  ",
        rest="    ",
    )


def _row_in_brief(row: Row, names: Names, page: Page) -> Iterator[str]:
    yield from _row_head(row, page)
    pieces: list[Piece] = [row.first.message]
    if not row.alike:
        pieces.insert(0, Span(f"{names[row.first.address]}: ", DIM))
    if others := row.other_messages:
        pieces.append(Span(f" (+{others:,} similar)", DIM))
    yield from page.wrap(*pieces, first="    ")


def _row_in_full(row: Row, page: Page) -> Iterator[str]:
    yield from _row_head(row, page)
    for finding in row.by_entity[0]:
        repeats = f", {finding.count:,}x" if finding.count > 1 else ""
        place = Span(f"frame {finding.frame} ({finding.seconds:.3f} s{repeats}):", BOLD)
        yield from page.wrap(place, f" {finding.message}", first="    ", rest="      ")
        yield from _evidence(finding, page, "      ", known=_newest(row.first.reference))


def _evidence(finding: Finding, page: Page, indent: str, known: str = "") -> Iterator[str]:
    evidence = {
        "expected": finding.expected,
        "observed": finding.observed,
        "see frames": ", ".join(map(str, finding.related_frames)),
        "affected": ", ".join(finding.affected),
        "clause": finding.reference if finding.reference != known else "",
    }
    for label, text in evidence.items():
        if text:
            yield from page.wrap(Span(f"{label}:", DIM), f" {text}", first=indent, rest=indent + "  ")


def since_baseline(changed: dict[Change, list[Finding]], names: Names, page: Page, verbose: bool) -> Iterator[str]:
    """A line for each rule that is fixed, still there or not exercised. The new findings are shown in full above."""
    for change in Change.FIXED, Change.STILL_THERE, Change.NOT_EXERCISED:
        by_rule = defaultdict[tuple[str, str], list[Finding]](list)
        for finding in worst_first(changed.get(change, ())):
            by_rule[finding.rule, finding.address].append(finding)
        if by_rule:
            yield page.line(Span(change.capitalize(), CHANGE_STYLES[change] or BOLD))
            rows = list(by_rule.values())
            for first, *others in rows if verbose else rows[:_CHANGES]:
                subjects = _some_of([each.subject for each in (first, *others) if each.subject])
                yield from page.wrap(
                    Span(first.severity, SEVERITY_STYLES[first.severity]),
                    Span(f" {first.rule}", BOLD),
                    f"  {names.get(first.address) or _who(first)}{': ' * bool(subjects)}{subjects}",
                    first="  ",
                    rest="    ",
                )
            if not verbose and len(rows) > _CHANGES:
                yield f"  and {len(rows) - _CHANGES:,} more"
            yield ""
