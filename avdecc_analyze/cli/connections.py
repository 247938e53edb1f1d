"""The connections command."""

import sys

import click

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities
from avdecc_analyze.report.data import connections as summaries
from avdecc_analyze.report.data.streams import streams as stream_summaries
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.connections import histories
from avdecc_analyze.report.terminal.text import Page


@click.command(short_help="Show each connection's steps, and why it has no audio.")
@click.argument("capture")
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
def connections(capture: str, options: Options, in_json: bool) -> None:
    """Show each connection step by step, with the step at which it stopped and the likely cause.

    '-' is standard input. --entity matches a connection's listener or its talker.
    """
    source = open_capture(capture)
    with console.progress(lambda: source.info.bytes_read, source.info.bytes_total):
        analysis = Analysis(source, options).run()
    found = summaries.connections(analysis, analysis.cases())
    streams = stream_summaries(analysis, found)
    if in_json:
        json_report.write_lists({"connections": found, "streams": streams}, sys.stdout.buffer)
    else:
        console.show(histories(found, streams, Page.of(sys.stdout)))
    console.warn(capture, analysis.warnings())
    known = [*found, *analysis.entities()]
    note_unknown_entities(options, known)
    if not found and (known or not options.entities):
        advice = "start a controller, or connect a stream, during the capture"
        console.warn(capture, [f"it shows no connection; {advice}"])
