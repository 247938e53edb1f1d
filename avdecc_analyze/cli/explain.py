"""The explain command."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click
from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture, spooled
from avdecc_analyze.capture.frames import RecordSource
from avdecc_analyze.capture.merging import MergedSource
from avdecc_analyze.cli import console
from avdecc_analyze.cli.group import Refusal, complain
from avdecc_analyze.cli.options import entity_options, expanded, note_unknown_entities
from avdecc_analyze.cli.outputs import STANDARD, Outputs
from avdecc_analyze.report.data.exchange import TransactionOf, find
from avdecc_analyze.report.data.names import Survey
from avdecc_analyze.report.data.sequence import Scene
from avdecc_analyze.report.files.evidence import NoEvidenceError, Reopen, excerpt
from avdecc_analyze.report.terminal import explain as text
from avdecc_analyze.report.terminal.text import DIM, Page, Span, counted
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.shared.wording import listed

_SHOWN, _NAMED = 3, 8
_WRITE = "explain --write"  # it may replace its own files, but not those of live --write


@click.command(short_help="Show a finding with its evidence and its fix.")
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@click.argument("what", metavar="FRAME|RULE")
@click.option("--merge", "merged", is_flag=True, help="Read the captures as one.")
@entity_options
@click.option("--write", "path", metavar="OUT.pcapng", help="Save the frames that give the first finding again.")
@click.option("-v", "--verbose", is_flag=True, help="Show every finding, not only the first few.")
def explain(
    captures: Sequence[str], what: str, merged: bool, options: Options, path: str | None, verbose: bool
) -> None:
    """Show the findings at a frame, or those of a rule: why each matters, its evidence, and how to fix it.

    For a frame with no finding, show the frame and its exchange.
    """
    if not captures:
        raise Refusal("explain needs a capture, and then a frame number or a rule")
    captures = expanded(captures)
    if len(captures) > 1 and not merged:
        raise Refusal("this command reads one capture: name only one, or add --merge")
    if path == STANDARD:
        raise Refusal("--write needs the name of a file")
    number, rules = _parsed(what)
    outputs = Outputs({} if path is None else {_WRITE: path}, captures)
    with ExitStack() as stack:
        paths = {name: stack.enter_context(spooled(name)) for name in captures}  # it is read more than once
        again = partial(_opened, paths)
        observers = Survey, partial(TransactionOf, number)
        source = again()
        with console.reading(source):
            analysis = Analysis(source, replace(options, entities=(), observers=observers)).run()
        console.warn(source.info.name, analysis.warnings())
        cases, page, scene = analysis.cases(), Page.of(sys.stdout), Scene(analysis)
        wanted = [each for each in cases if options.wants_finding(each)]
        listed = [*analysis.entities(), *(each.entity for each in cases)]
        note_unknown_entities(options, [each for each in listed if options.wants(each)])
        chosen = [each for each in wanted if each.frame.number == number or each.rule.name in rules]
        chosen.sort(key=lambda each: each.finding.severity.rank)
        if chosen:
            _show(chosen, scene, page, verbose)
        elif number:
            _show_frame(number, wanted, analysis, again, scene, page)
        elif path is None:
            complain(f"{source.info.name}: it has no finding of {what}")
        if path is not None:
            if not chosen:
                raise Refusal(f"--write: there is no finding {'at frame' if number else 'of'} {what} to save")
            _save(chosen[0], cases, again, options, outputs, path)


def _opened(paths: Mapping[str, Path]) -> RecordSource:
    sources = [open_capture(path, name) for name, path in paths.items()]
    return MergedSource(sources) if sources[1:] else sources[0]


def _parsed(what: str) -> tuple[int, set[str]]:
    """The frame's number, or 0; and the names of the rules."""
    if what.isascii() and what.isdigit():
        if not 0 < len(what.lstrip("0")) < 19:
            raise Refusal(f"{what[:40]} is not a frame number: they count from 1")
        return int(what), set()
    try:
        return 0, {rule.name for rule in Options(select=[what]).rules()}
    except ValueError as error:
        raise Refusal(str(error)) from None


def _show(chosen: Sequence[FindingEvidence], scene: Scene, page: Page, verbose: bool) -> None:
    firsts: dict[object, FindingEvidence] = {}
    for case in chosen:
        firsts.setdefault((case.rule, case.entity), case)
    shown, told = chosen if verbose else list(firsts.values())[:_SHOWN], set[object]()
    for case in shown:
        console.show([*[""] * bool(told), *text.finding(case, scene, page, with_rule=case.rule not in told)])
        told.add(case.rule)
    if not verbose and (others := [str(each.frame.number) for each in chosen if all(each is not one for one in shown)]):
        where = ", ".join(dict.fromkeys(others[:_NAMED])) + ", ..." * (len(others) > _NAMED)
        console.show(
            ["", *page.wrap(Span(f"{counted(len(others), 'more finding')} at frames {where}; -v shows all.", DIM))]
        )


def _show_frame(
    number: int, cases: Sequence[FindingEvidence], analysis: Analysis, again: Reopen, scene: Scene, page: Page
) -> None:
    if number > analysis.info.frames:
        raise Refusal(f"{analysis.info.name} has only {counted(analysis.info.frames, 'frame')}")
    frame, others = find(again(), number)
    if frame is None:
        console.show([f"Frame {number} has no finding. It is of no protocol of AVB, or it is damaged."])
        return
    citing = [
        f"{each.rule.name} at frame {each.frame.number}" for each in cases if number in each.finding.related_frames
    ]
    notes = [f"Frame {number} has no finding."]
    notes += [f"It is a copy of frame {frame.copy_of}, made by the capture."] * bool(frame.copy_of)
    notes += [f"It is evidence for {listed(citing[:_SHOWN])}."] if citing else []
    others += next(each for each in analysis.observers if isinstance(each, TransactionOf)).frames()
    console.show([*page.wrap(" ".join(notes)), "", *text.exchange(frame, others, scene, page)])


def _save(
    case: FindingEvidence,
    cases: Sequence[FindingEvidence],
    again: Reopen,
    options: Options,
    outputs: Outputs,
    path: str,
) -> None:
    try:
        saved = excerpt(case, [each.finding for each in cases], again, replace(options, entities=()))
    except NoEvidenceError as error:
        raise Refusal(f"--write: no smaller file gives {case.rule.name} again: {error}") from None
    with outputs.whole(_WRITE) as output:
        output.write(saved.pcapng)
    same = " with the same --profile" * bool(options.profiles)
    summary = f"{path} has {counted(len(saved.numbers), 'frame')}. Checked{same}, it gives {case.rule.name} again."
    console.show(["", *Page.of(sys.stdout).wrap(summary)])
