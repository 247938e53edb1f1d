"""The network command."""

import sys

import click

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities, one_source
from avdecc_analyze.report.data.connections import connections
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.network import network_lines
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.names import Naming
from avdecc_analyze.rules.rule import NETWORK


@click.command(short_help="Show the topology, the clocks, redundancy, and what went wrong when.")
@one_source
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
@click.option("-v", "--verbose", is_flag=True, help="List everything, also what is healthy or alike.")
def network(source: Source, options: Options, in_json: bool, verbose: bool) -> None:
    """Show what went wrong, each network's grandmaster and topology, the media clock, redundancy, links and a journal.

    '-' is standard input. --entity keeps that entity, and what it depends on.
    """
    with console.reading(source):
        analysis = Analysis(source, options).run()
    cases = analysis.cases()
    overview = Overview(analysis, cases, connections(analysis, cases), Naming(analysis.network).names)
    findings = [each.finding for each in cases if each.rule.category is NETWORK or "gPTP" in each.rule.group]
    if in_json:
        keys = "links", "grandmasters", "topology", "media_clocks", "redundancy", "journal"
        lists = {key: getattr(overview, key) for key in keys}
        json_report.write_lists({**lists, "findings": findings}, sys.stdout.buffer)
    else:
        console.show(network_lines(overview, findings, Page.of(sys.stdout), verbose))
    console.warn(source.info.name, analysis.warnings())
    note_unknown_entities(options, [*overview.links, *analysis.entities()])
    if not (overview.links or overview.topology or options.entities):
        advice = "capture on the AVB network while a controller runs, or with a tap on a link"
        console.warn(source.info.name, [f"it holds no gPTP and shows no device; {advice}"])
