"""The check of captures, which is what runs when no command is named."""

import sys
from collections.abc import Sequence

import click

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import CaptureError, open_capture
from avdecc_analyze.cli.group import CANNOT_RUN, complain
from avdecc_analyze.cli.options import Settings, check_options
from avdecc_analyze.cli.outputs import Outputs
from avdecc_analyze.report.result import summarise, unreadable


@click.command()
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@check_options
def check(captures: Sequence[str], settings: Settings) -> None:
    """Check captures against the standards (the default command)."""
    outputs = Outputs(settings.outputs, captures)
    results = []
    for path in captures:
        try:
            results.append(summarise(Analysis(open_capture(path), settings.options).run()))
        except CaptureError as error:
            complain(str(error))
            results.append(unreadable(path, str(error)))
    outputs.write(results)
    sys.exit(CANNOT_RUN if any(result.capture.error for result in results) else settings.status(results))
