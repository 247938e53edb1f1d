"""Standard output and standard error: lines, the report at the end, and a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from threading import Event, Thread

import click

from avdecc_analyze.capture import Source
from avdecc_analyze.cli.group import complain
from avdecc_analyze.cli.outputs import Outputs
from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.findings import finding_line
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.finding import FindingEvidence

PROGRESS_AFTER, _PROGRESS_EVERY = 0.7, 0.2  # seconds
_BAR = 30
_BATCH = 500


def show(lines: Iterable[str], batch: int = _BATCH) -> None:
    """Print lines that a Page made, flushing after each batch."""
    lines = iter(lines)
    while some := list(islice(lines, batch)):
        click.echo("\n".join(some), color=True)  # the page has decided on colour already


def announcer() -> Callable[[FindingEvidence], None]:
    """An `on_case` that prints a line for each finding."""
    page = Page.of(sys.stdout)
    return lambda case: show([finding_line(case.finding, page)])


def report(results: Sequence[Result], outputs: Outputs, verbose: bool) -> None:
    """Write the outputs, and print the report unless one of them has standard output."""
    try:
        outputs.write(results)
    finally:  # a full disk should not cost the user the analysis
        if outputs.takes_stdout:
            for result in results:
                warn(result.capture.capture, result.capture.warnings)
        else:
            show(terminal.render(results, Page.of(sys.stdout), verbose))


def warn(capture: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain(f"{capture}: {warning}")


def reading(*sources: Source) -> AbstractContextManager[None]:
    """The progress of reading these."""
    return progress(
        lambda: sum(source.info.bytes_read for source in sources), sum(each.info.bytes_total or 0 for each in sources)
    )


@contextmanager
def progress(amount: Callable[[], int], total: int | None) -> Iterator[None]:
    """While work that turns out long goes on, show on a terminal how much is done. The work itself pays nothing."""
    if not total or not sys.stderr.isatty():
        yield
        return
    done = Event()

    def draw() -> None:
        line = ""
        while not done.wait(_PROGRESS_EVERY if line else PROGRESS_AFTER):
            part = min(amount() / total, 1.0)
            line = f"[{'#' * int(part * _BAR):-<{_BAR}}] {part:4.0%}"
            click.echo(f"\r{line}", nl=False, err=True)
        if line:
            click.echo(f"\r{' ' * (len(line) + 2)}\r", nl=False, err=True)  # with room for an echoed ^C

    thread = Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
