"""The check of a network interface as things happen, and the list of interfaces."""

import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import click

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import CaptureError, Tick
from avdecc_analyze.capture.live import BACKENDS, LiveSource, list_nics
from avdecc_analyze.cli import console
from avdecc_analyze.cli.group import CANNOT_RUN, Refusal, is_closed_pipe
from avdecc_analyze.cli.options import Settings, check_options, note_unknown_entities, note_unused_profiles
from avdecc_analyze.cli.outputs import STANDARD, Outputs
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.result import Result, summarise
from avdecc_analyze.report.files.csv import FindingRows
from avdecc_analyze.report.terminal.findings import finding_line
from avdecc_analyze.report.terminal.text import BOLD, DIM, Page, Span
from avdecc_analyze.rules.finding import Finding, FindingEvidence

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
Listener = Callable[[Sequence[Finding]], None]  # called on each tick, with the findings that are new


@click.command(short_help="List the network interfaces that live can capture on.")
def interfaces() -> None:
    """List the network interfaces that 'live -i' can capture on."""
    try:
        nics = list_nics()
    except CaptureError as error:
        raise Refusal(str(error)) from None
    columns = [("Interface", "Description", "MAC", "Link", "Number"), *nics]
    shown = [column for column in zip(*columns, strict=True) if any(column[1:])]
    heading, *rows = zip(*shown, strict=True) if shown else [("No interface can be captured on.",)]
    table = [[Span(text, DIM) for text in heading], *([Span(name, BOLD), *map(Span, rest)] for name, *rest in rows)]
    console.show(Page.of(sys.stdout).table(table, "l" * len(heading), indent=""))


@click.command(short_help="Check a network interface, and see faults as they happen.")
@click.option(
    "-i",
    "--interface",
    "names",
    metavar="IFACE",
    multiple=True,
    help="Capture on this interface, by name or dumpcap's number. Give it twice for a redundant network.",
)
@click.option("--duration", type=float, metavar="SECONDS", help="Stop after this long.")
@click.option("--write", "saved", metavar="OUT.pcapng", help="Save what is captured.")
@click.option("--streams", is_flag=True, help="Capture audio streams too, which are otherwise filtered out.")
@click.option("--backend", type=click.Choice(list(BACKENDS)), help="How to capture. By default, the first that works.")
@check_options
def live(
    names: Sequence[str],
    duration: float | None,
    saved: str | None,
    streams: bool,
    backend: str | None,
    settings: Settings,
) -> None:
    """Check the traffic on a network interface until Ctrl-C, then print the report. Nothing is ever transmitted.

    A terminal shows entities, connections and the latest findings; a pipe gets a line for each finding.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise Refusal("--duration must be a number of seconds above 0")
    if saved == STANDARD and sys.stdout.isatty():
        raise Refusal("--write - would write pcapng to the terminal: name a file, or add a pipe")
    outputs = Outputs(settings.outputs | ({} if saved is None else {"--write": saved}), strict=True)
    try:
        if not names:
            raise Refusal(f"name an interface with -i: {', '.join(nic.name for nic in list_nics())}")
        source = LiveSource(names, streams=streams, backend=backend, duration=duration)
    except CaptureError as error:
        raise Refusal(str(error)) from None
    with closing(source), _stopping_on_signals(source):
        result = _watch(source, settings, outputs)
        note_unknown_entities(settings.options, result.entities)
        note_unused_profiles(settings.options, [result])
        console.report([result], outputs, settings.verbose)
    if source.failure:
        raise Refusal(source.failure)
    sys.exit(CANNOT_RUN if outputs.failed else settings.status([result]))


@contextmanager
def _stopping_on_signals(source: LiveSource) -> Iterator[None]:
    """A signal only asks the source to stop, so that it never cuts an analysis step or a file short."""
    with ExitStack() as stack:
        for name in _STOP_SIGNALS:
            number = getattr(signal, name, None)
            if number and (name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN):  # as under nohup
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: source.stop()))
        yield


def _watch(source: LiveSource, settings: Settings, outputs: Outputs) -> Result:
    fresh: list[FindingEvidence] = []
    analysis = Analysis(source, settings.options, fresh.append)
    take, begun, result = analysis.network.take, False, None
    try:
        with ExitStack() as stack:
            listeners = []
            if "--write" in outputs:
                source.save_to(stack.enter_context(outputs.growing("--write")))
            if "--csv" in outputs:
                rows = FindingRows(stack.enter_context(outputs.growing("--csv")), bool(settings.options.baseline))
                listeners.append(_csv_rows(rows, source))
            listeners.append(stack.enter_context(_display(analysis, source, outputs.takes_stdout)))
            begun = True
            for item in source:
                take(item)
                if type(item) is Tick:
                    for listener in listeners:
                        listener([case.finding for case in fresh])
                    fresh.clear()
            if "--csv" in outputs and settings.options.baseline:  # rows on a pipe are not written again at the end
                result = _result(analysis)
                listeners[0](result.absent or ())
    except Refusal as refusal:
        if not begun:
            raise
        if not source.failure:  # closing a file on a full disk fails a second time
            source.fail(refusal.message)
    return result or _result(analysis)


def _result(analysis: Analysis) -> Result:
    analysis.network.finish()
    return summarise(analysis)


def _csv_rows(rows: FindingRows, source: LiveSource) -> Listener:
    def write(findings: Sequence[Finding]) -> None:
        try:
            if findings and not source.failure:
                rows.add(*findings)
        except OSError as error:
            if is_closed_pipe(error):
                raise
            source.fail(f"cannot write the CSV: {error.strerror}")

    return write


@contextmanager
def _display(analysis: Analysis, source: LiveSource, stdout_taken: bool) -> Iterator[Listener]:
    if sys.stdout.isatty() and not stdout_taken:
        from avdecc_analyze.report.terminal.live_screen import LiveScreen

        if (screen := LiveScreen(analysis, source)).possible:
            with closing(screen):
                yield lambda findings: screen.update(bool(findings))
            return
    click.echo(printable(f"Capturing on {source.info.name} with {source.backend}. Ctrl-C stops."), err=True)
    page, told, announced = Page.of(sys.stdout), 0, False

    def print_lines(findings: Sequence[Finding]) -> None:
        nonlocal told, announced
        if not stdout_taken:  # otherwise warnings come at the end, on standard error
            if not source.failure:
                console.warn(source.info.name, source.info.warnings[told:])
            told, announced = len(source.info.warnings), announced or bool(findings)
            console.show(finding_line(finding, page) for finding in findings)

    yield print_lines
    if announced:
        console.show([""])
