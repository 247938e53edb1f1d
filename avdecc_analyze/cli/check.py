"""The check of captures, which is what runs when no command is named."""

import os
import stat
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import click

from avdecc_analyze.capture import CaptureError, annotate, merge, open_capture, spooled
from avdecc_analyze.cli import console
from avdecc_analyze.cli.batch import analyse_all
from avdecc_analyze.cli.group import CANNOT_RUN, Refusal, complain
from avdecc_analyze.cli.options import (
    Settings,
    capture_options,
    check_options,
    note_unknown_entities,
    note_unused_profiles,
)
from avdecc_analyze.cli.outputs import STANDARD, Outputs
from avdecc_analyze.report.data.result import unreadable
from avdecc_analyze.report.files.comments import comments


@click.command(short_help="Check captures against the standards (the default command).")
@capture_options
@check_options
@click.option("--annotate", "annotated", metavar="OUT.pcapng", help="Write the capture with findings as comments.")
def check(captures: Sequence[str], settings: Settings, annotated: str | None, merged: bool) -> None:
    """Check captures against IEEE 1722.1 and Milan. A CAPTURE is a pcap or pcapng file, or '-' for standard input.

    The exit status is 0 if the analysis ran, 1 if --fail-on was met, and 2 for bad usage, unreadable input, an
    output that could not be written, or --fail-on with nothing to check.
    """
    if annotated is not None and len(captures) > 1 and not merged:
        raise Refusal("--annotate writes one file: name one capture, or add --merge")
    if annotated == STANDARD and sys.stdout.isatty():
        raise Refusal("--annotate - would write pcapng to the terminal: name a file, or add a pipe")
    outputs = Outputs(settings.outputs | ({} if annotated is None else {"--annotate": annotated}), captures)
    with ExitStack() as stack:
        inputs, sources, refused = [], [], []
        for name in captures:
            path = name if annotated is None else stack.enter_context(spooled(name))  # it is read twice
            try:
                sources.append(open_capture(path, name))
                inputs.append(path)
            except CaptureError as error:
                refused.append(unreadable(name, error))
        on_case = console.announcer() if any(map(_is_pipe, inputs)) and not outputs.takes_stdout else None
        wholes = [merge(sources)] if merged and sources else sources
        read = analyse_all(wholes, settings.options, outputs.need_analysis, on_case) if sources else []
        place = {name: number for number, name in enumerate(captures)}
        results = sorted(read + refused, key=lambda result: place.get(result.capture.capture, -1))
        errors = [result.capture for result in results if result.capture.error]
        for capture in errors:
            complain(f"{capture.capture}: {capture.error}")
        if len(errors) < len(results):
            note_unknown_entities(settings.options, (each for result in results for each in result.entities))
            note_unused_profiles(settings.options, results)
            if on_case and any(result.findings for result in results):
                console.show([""])
            try:
                if annotated is not None:
                    outputs.attempt("--annotate", lambda output: annotate(inputs, output, comments(read[0].findings)))
            finally:
                console.report(results, outputs, settings.verbose)
    sys.exit(CANNOT_RUN if errors or outputs.failed else settings.status(results))


def _is_pipe(path: str | Path) -> bool:
    try:
        return not stat.S_ISREG((os.fstat(0) if path == STANDARD else Path(path).stat()).st_mode)
    except OSError:
        return False
