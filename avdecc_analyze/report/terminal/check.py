"""The report for a terminal: what was read, who was there, what they did wrong, and a summary."""

from collections import Counter
from collections.abc import Iterator, Sequence

from avdecc_analyze.report.data.grouping import Row, address, blocks, totals
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result
from avdecc_analyze.report.terminal import connections as connections_text
from avdecc_analyze.report.terminal.text import BOLD, CYAN, DIM, GREEN, PLAIN, RED, YELLOW, Page, Piece, Span, counted
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.rule import ERROR, INFO, WARNING

SEVERITY_STYLES = {ERROR: RED, WARNING: YELLOW, INFO: CYAN}

# How much is shown without -v.
_ENTITIES, _UNLOCKS, _NAMED, _PROTOCOLS = 12, 3, 4, 5


def render(results: Sequence[Result], page: Page, verbose: bool = False) -> Iterator[str]:
    """The lines of the report. A capture that could not be read shows only in the summary."""
    for result in results:
        if result.capture.error is None:
            yield from capture_lines(result.capture, page)
            # Each section is a function of (result, page, verbose), and is left out if it has no lines.
            for section in (_entities, _findings, connections_text.section):
                for number, line in enumerate(section(result, page, verbose)):
                    yield line if number else f"\n{line}"
            yield ""
    yield from _summary(results, page, verbose)


def finding_line(finding: Finding, page: Page) -> str:
    """A finding on one line, for reporting it as it comes."""
    return page.line(
        f"frame {finding.frame}: ",
        Span(finding.severity, SEVERITY_STYLES[finding.severity]),
        Span(f" {finding.rule}", BOLD),
        f": {_who(finding)}: {finding.message}",
        Span(f" ({finding.reference.partition('; ')[0]})", DIM),
    )


def capture_lines(capture: CaptureSummary, page: Page) -> Iterator[str]:
    """What was read and from where, and what kept the analysis from being whole."""
    yield page.line(Span(capture.capture, BOLD))
    kinds = sorted(capture.protocols.items(), key=lambda item: item[0] != "AVDECC")
    held = [f"{count:,} {kind}" for kind, count in kinds[:_PROTOCOLS]]
    if others := sum(count for _, count in kinds[_PROTOCOLS:]):
        held.append(f"{others:,} other")
    read = f"{counted(capture.frames, 'frame')} in {_duration(capture.seconds)}"
    sentences = [f"{read}: {', '.join(held)}" if held else "No frames"]
    if capture.protocols.get("AVDECC"):
        sentences.append(f"Vantage: {capture.vantage}")
    elif capture.frames:
        sentences.append("No AVDECC in this capture. Was it taken on the AVB network, with no filter that hides it?")
    flaws = {
        "recorded twice and read once": capture.copies,
        "cut by the snap length": capture.snapped,
        "dropped by the capture": capture.dropped,
    }
    if any(flaws.values()):
        sentences.append("; ".join(f"{counted(count, 'frame')} {flaw}" for flaw, count in flaws.items() if count))
    for sentence in sentences:
        yield from page.wrap(sentence, first="  ", rest="    ")
    for warning in capture.warnings:
        yield from page.wrap(Span("Incomplete:", YELLOW), f" {warning}", first="  ", rest="    ")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{round(seconds, 3):.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{seconds / 60:.1f} min"


def _entities(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    if not result.entities:
        return
    ranked = sorted(result.entities, key=lambda each: (-len(each.coverage.failed), "device" not in each.roles))
    shown = ranked if verbose or len(ranked) <= _ENTITIES + 1 else ranked[:_ENTITIES]
    heading = [Span(text, DIM) for text in ("Entity", "ID", "Profile", "Failed", "Passed", "Untested")]
    yield from page.table([heading, *map(_entity_row, shown)], "sllrrr")
    if hidden := ranked[len(shown) :]:
        failing = sum(bool(each.coverage.failed) for each in hidden)
        yield f"  and {len(hidden):,} more entities, {failing:,} of them with failed rules"
    unlocks = Counter[str]()
    for entity in [each for each in ranked if "device" in each.roles] or ranked:
        for advice, count in entity.coverage.unlocks.items():
            unlocks[advice] = max(unlocks[advice], count)
    best = unlocks.most_common(None if verbose else _UNLOCKS)
    needs: list[Piece] = []
    for number, (advice, count) in enumerate(best, 1):
        needs += f" {advice}", Span(f" ({counted(count, 'rule')}){';' * (number < len(best))}")
    if needs:
        yield from page.wrap(Span("To test more:", DIM), *needs, first="  ", rest="    ")


def _entity_row(entity: EntitySummary) -> list[Span]:
    coverage, only_controls = entity.coverage, entity.roles == ["controller"]
    unnamed = Span("(controller)" if only_controls else "(unnamed)", DIM)
    return [
        Span(entity.entity_name, BOLD) if entity.entity_name else unnamed,
        Span(entity.address),
        Span(entity.profile),
        Span(str(len(coverage.failed)), RED if coverage.failed else PLAIN),
        Span(str(len(coverage.passed)), GREEN if coverage.passed else PLAIN),
        Span(str(len(coverage.not_exercised))),
    ]


def _who(finding: Finding) -> str:
    return f"{finding.entity_name} {address(finding)}" if finding.entity_name else address(finding) or "unknown"


def _findings(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    for number, rows in enumerate(blocks(result.findings, share=not verbose)):
        if number:
            yield ""
        yield from page.wrap(*_title(rows[0]), rest="  ")
        for row in rows:
            yield from _row_in_full(row, page) if verbose else _row_in_brief(row, page)


def _title(row: Row) -> Iterator[Piece]:
    count = len(row.by_entity)
    named = row.by_entity if count <= _NAMED else row.by_entity[: _NAMED - 2]
    for number, findings in enumerate(named, 1):
        joint = "" if number == 1 else " and " if number == count else " "
        comma = "," if number < len(named) - (len(named) == count) else ""
        yield Span(f"{joint}{_who(findings[0])}{comma}", BOLD)
    if len(named) < count:
        yield Span(f" and {count - len(named):,} more entities", BOLD)


def _row_head(row: Row, page: Page) -> Iterator[str]:
    first, times = row.first, row.occurrences
    frames = [str(findings[0].frame) for findings in row.by_entity[: 1 if len(row.by_entity) > _NAMED else _NAMED]]
    where = f"frame{'s' * (len(frames) > 1)} {', '.join(frames)}"
    yield from page.wrap(
        Span(first.severity, SEVERITY_STYLES[first.severity]),
        Span(f" {first.rule}", BOLD),
        Span(f"  {times:,}x {'from' if times > len(frames) else 'at'} {where}"),
        Span(f"  {first.reference.partition('; ')[0]}", DIM),
        first="  ",
        rest="    ",
    )


def _row_in_brief(row: Row, page: Page) -> Iterator[str]:
    yield from _row_head(row, page)
    pieces: list[Piece] = [row.first.message]
    if not row.alike:
        pieces.insert(0, Span(f"{address(row.first)}: ", DIM))
    if others := row.other_messages:
        pieces.append(Span(f" (+{others:,} similar)", DIM))
    yield from page.wrap(*pieces, first="    ")


def _row_in_full(row: Row, page: Page) -> Iterator[str]:
    yield from _row_head(row, page)
    for finding in row.by_entity[0]:
        repeats = f", {finding.count:,}x" if finding.count > 1 else ""
        place = Span(f"frame {finding.frame} ({finding.seconds:.3f} s{repeats}):", BOLD)
        yield from page.wrap(place, f" {finding.message}", first="    ", rest="      ")
        evidence = {
            "expected": finding.expected,
            "observed": finding.observed,
            "see frames": ", ".join(map(str, finding.related_frames)),
            "clause": finding.reference if finding.reference != row.first.reference.partition("; ")[0] else "",
        }
        for label, text in evidence.items():
            if text:
                yield from page.wrap(Span(f"{label}:", DIM), f" {text}", first="      ", rest="        ")


def _summary(results: Sequence[Result], page: Page, verbose: bool) -> Iterator[str]:
    findings = [finding for result in results for finding in result.findings]
    counts = totals(findings)
    entities = [entity for result in results for entity in result.entities]
    unread = sum(result.capture.error is not None for result in results)
    pieces: list[Piece] = [f"{counted(len(results), 'capture')}: "] if len(results) > 1 else []
    if entities:
        errors, warnings = counts[ERROR], counts[WARNING]
        failing = sum(bool(entity.coverage.failed) for entity in entities)
        pieces += [
            Span(counted(errors, "error"), RED if errors else GREEN),
            ", ",
            Span(counted(warnings, "warning"), YELLOW if warnings else GREEN),
            f", {counts[INFO]:,} info; {failing:,} of {counted(len(entities), 'entity', 'entities')} failed a rule.",
        ]
    else:
        pieces.append("No entity to check.")
    if unread:
        pieces.append(Span(f" {counted(unread, 'capture')} could not be read.", RED))
    yield from page.wrap(*pieces)
    if findings and not verbose:
        yield from page.wrap(Span("-v lists every finding; 'avdecc-analyze rules RULE' explains a rule.", DIM))
