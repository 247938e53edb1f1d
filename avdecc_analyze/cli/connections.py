"""The connections command."""

import sys

import click

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities, one_source
from avdecc_analyze.report.data import connections as summaries
from avdecc_analyze.report.data.streams import streams as stream_summaries
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.connections import histories
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.names import Naming


@click.command(short_help="Show each connection's steps, and why it has no audio.")
@one_source
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
@click.option("-v", "--verbose", is_flag=True, help="Show every connection, also where many are alike.")
def connections(source: Source, options: Options, in_json: bool, verbose: bool) -> None:
    """Show each connection step by step, those in trouble first, with the likely cause and the channels.

    '-' is standard input. --entity matches a connection's listener or its talker.
    """
    with console.reading(source):
        analysis = Analysis(source, options).run()
    found = summaries.connections(analysis, analysis.cases())
    streams = stream_summaries(analysis, found)
    if in_json:
        json_report.write_lists({"connections": found, "streams": streams}, sys.stdout.buffer)
    else:
        console.show(histories(found, streams, Naming(analysis.network).names, Page.of(sys.stdout), verbose))
    console.warn(source.info.name, analysis.warnings())
    known = [*found, *analysis.entities()]
    note_unknown_entities(options, known)
    if not found and (known or not options.entities):
        advice = "start a controller, or connect a stream, during the capture"
        console.warn(source.info.name, [f"it shows no connection; {advice}"])
