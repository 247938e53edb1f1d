"""What Wireshark's menu runs. Installed plugins hold this module's name and those of its commands."""

import os
import sys
import tempfile
from pathlib import Path

import click

from avdecc_analyze.capture import open_capture
from avdecc_analyze.cli.batch import analyse_all
from avdecc_analyze.cli.group import Commands, Refusal
from avdecc_analyze.cli.options import Settings, check_options, note_unknown_entities
from avdecc_analyze.cli.outputs import Outputs
from avdecc_analyze.report.files.comments import comments
from avdecc_analyze.report.terminal.check import render
from avdecc_analyze.report.terminal.text import Page

_NAME = "The capture in Wireshark"
_COLUMNS = 72  # of the window, as Wireshark opens it


@click.command()
def folder() -> None:
    """Make a folder that only this user can enter, which Lua cannot do. The plugin removes it."""
    sys.stdout.buffer.write(b"folder: " + os.fsencode(tempfile.mkdtemp(prefix="avdecc-analyze-")))


@click.command()
@click.argument("frames", type=Path)
@click.argument("findings", type=Path)
@check_options
def check(frames: Path, findings: Path, settings: Settings) -> None:
    """Check FRAMES and print the summary. FINDINGS gets each comment and its frame's number, with a tab after each."""
    # Options come from a preference, and people pass profiles around.
    for flag in sorted(settings.outputs.keys() - {"--html"}):
        raise Refusal(f"{flag} is not available inside Wireshark")
    (result,) = results = analyse_all([open_capture(frames, _NAME)], settings.options, keep_analysis=True)
    if result.capture.error:
        raise Refusal(result.capture.error)
    note_unknown_entities(settings.options, result.entities)
    Outputs(settings.outputs, strict=True).write(results)
    by_frame = comments(result.findings)
    findings.write_bytes("".join(f"{frame}\t{text}\t" for frame in by_frame for text in by_frame[frame]).encode())
    # The window opens at the top, so the totals go there, without the advice on commands that follows them.
    body, _, totals = "\n".join(render(results, Page(_COLUMNS), settings.verbose)).rpartition("\n\n")
    sys.stdout.buffer.write("{}.\n\n{}".format(totals.partition(".\n")[0].removesuffix("."), body).encode())


if __name__ == "__main__":
    Commands({"folder": "wireshark:folder", "check": "wireshark:check"})()
