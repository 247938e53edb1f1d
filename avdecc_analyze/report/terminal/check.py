"""The report for a terminal: what was read, who was there, what they did wrong, and a summary."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.display.durations import roughly
from avdecc_analyze.report.data.grouping import totals, worst_first
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result, changes
from avdecc_analyze.report.terminal import connections, findings
from avdecc_analyze.report.terminal.findings import CHANGE_STYLES
from avdecc_analyze.report.terminal.text import BOLD, DIM, GREEN, PLAIN, RED, YELLOW, Page, Piece, Span, counted
from avdecc_analyze.rules.baseline import key_of
from avdecc_analyze.rules.finding import Change
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import ERROR, INFO, NETWORK, WARNING

# How much is shown without -v.
_ENTITIES, _UNLOCKS, _PROTOCOLS, _APART = 8, 3, 5, 6
_BENEATH = "gPTP", "MSRP", "MVRP", "MAAP", "AVTP stream"  # what is checked without AVDECC


def render(results: Sequence[Result], page: Page, verbose: bool = False) -> Iterator[str]:
    """The lines of the report. A capture that could not be read shows only in the summary."""
    names = Names()
    for result in results:
        if result.capture.error is None:
            names |= result.names
            yield from capture_lines(result.capture, page)
            # Each section is a function of (result, page, verbose), and is left out if it has no lines.
            for section in (findings.network, _entities, findings.conformance, connections.section):
                for number, line in enumerate(section(result, page, verbose)):
                    yield line if number else f"\n{line}"
            yield ""
    yield from findings.since_baseline(changes(results), names, page, verbose)
    yield from _summary(results, page, verbose)


def capture_lines(capture: CaptureSummary, page: Page) -> Iterator[str]:
    """What was read and from where, and what kept the analysis from being whole."""
    yield page.line(Span(capture.capture, BOLD))
    kinds = sorted(capture.protocols.items(), key=lambda item: item[0] != "AVDECC")
    held = [f"{count:,} {kind}" for kind, count in kinds[:_PROTOCOLS]]
    if others := sum(count for _, count in kinds[_PROTOCOLS:]):
        held.append(f"{others:,} other")
    read = f"{counted(capture.frames, 'frame')} in {roughly(round(capture.seconds * SECOND))}"
    sentences = [f"{read}: {', '.join(held)}" if held else "No frames"]
    if capture.protocols.get("AVDECC"):
        sentences.append(f"Vantage: {capture.vantage}")
    elif beneath := [kind for kind in _BENEATH if kind in capture.protocols]:
        sentences.append(f"No AVDECC in this capture, so stations go by their addresses. Checked: {', '.join(beneath)}")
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


def _judged(result: Result) -> list[EntitySummary]:
    """Without a bridge that is only there as the cause of some trouble."""
    return [each for each in result.entities if each.roles or each.coverage.failed or each.coverage.passed]


def _entities(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    if not (entities := _judged(result)):
        return
    ranked = sorted(entities, key=lambda each: (-len(each.coverage.failed), "device" not in each.roles))
    alike = defaultdict[object, list[EntitySummary]](list)
    apart = verbose or len(ranked) <= _APART
    for number, each in enumerate(ranked):
        failed = each.coverage.failed
        alike[number if apart else (bool(failed) and each.profile, "device" in each.roles, *failed)].append(each)
    groups = list(alike.values())
    shown = groups if verbose or len(groups) <= _ENTITIES + 1 else groups[:_ENTITIES]
    heading = [Span(text, DIM) for text in ("Entity", "ID", "Profile", "Failed", "Passed", "Untested")]
    yield from page.table([heading, *(_entity_row(group, result.names) for group in shown)], "sllrrr")
    if hidden := [each for group in groups[len(shown) :] for each in group]:
        failing = sum(bool(each.coverage.failed) for each in hidden)
        yield f"  and {len(hidden):,} more entities, {failing:,} of them with failed rules"
    if not verbose and any(each.category is NETWORK and each.severity is not INFO for each in result.findings):
        return  # the reader has come for the trouble, and it should stay on the screen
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


def _entity_row(alike: Sequence[EntitySummary], names: Names) -> list[Span]:
    """For entities that failed the same rules."""
    first, others = alike[0], len(alike) - 1
    failed, passed = len(first.coverage.failed), [len(each.coverage.passed) for each in alike]
    unnamed = "(controller)" if first.roles == ["controller"] else "(unnamed)"
    return [
        Span(names.get(first.address, unnamed), BOLD if first.entity_name else DIM),
        Span(f"and {others:,} like it" if others else first.address),
        Span(first.profile if all(each.profile == first.profile for each in alike) else "several"),
        Span(str(failed), RED if failed else PLAIN),
        Span(_range(passed), GREEN if any(passed) else PLAIN),
        Span(_range([len(each.coverage.not_exercised) for each in alike])),
    ]


def _range(values: Sequence[int]) -> str:
    return "-".join(map(str, dict.fromkeys((min(values), max(values)))))


def _summary(results: Sequence[Result], page: Page, verbose: bool) -> Iterator[str]:
    found = [finding for result in results for finding in result.findings]
    counts, entities = totals(found), [entity for result in results for entity in _judged(result)]
    unread = sum(result.capture.error is not None for result in results)
    pieces: list[Piece] = [f"{counted(len(results), 'capture')}: "] if len(results) > 1 else []
    if entities or found or any(kind in result.capture.protocols for result in results for kind in _BENEATH):
        errors, warnings = counts[ERROR], counts[WARNING]
        troubles = totals(each for each in found if each.category is NETWORK)[WARNING]
        failing = sum(bool(entity.coverage.failed) for entity in entities)
        pieces += [
            Span(counted(errors, "error"), RED if errors else GREEN),
            ", ",
            Span(counted(warnings, "warning"), YELLOW if warnings else GREEN),
            f" ({troubles:,} network)" * bool(troubles),
            f", {counts[INFO]:,} info",
            f"; {failing:,} of {counted(len(entities), 'entity', 'entities')} failed a rule." if entities else ".",
        ]
    else:
        pieces.append("No entity to check.")
    if unread:
        pieces.append(Span(f" {counted(unread, 'capture')} could not be read.", RED))
    yield from page.wrap(*pieces)
    if changed := changes(results):
        pieces = ["Since the baseline:"]
        for change in Change.NEW, Change.FIXED, Change.STILL_THERE, Change.NOT_EXERCISED:
            count, end = len(set(map(key_of, changed[change]))), "." if change is Change.NOT_EXERCISED else ","
            pieces.append(Span(f" {count:,} {change}{end}", CHANGE_STYLES[change] if count else PLAIN))
        yield from page.wrap(*pieces)
    if found:
        frame = worst_first(changed.get(Change.NEW) or found)[0].frame
        advice = f"'avdecc-analyze explain CAPTURE {frame}' shows evidence and fix."
        yield from page.wrap(*[Span("-v lists all;", DIM)] * (not verbose), Span(" " * (not verbose) + advice, DIM))
