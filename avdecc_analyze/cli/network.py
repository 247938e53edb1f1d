"""The network command."""

import sys

import click

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities, one_source
from avdecc_analyze.report.data import network as summaries
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.network import network_lines
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.rule import NETWORK


@click.command(short_help="Show each link's gPTP, the grandmasters, and what went wrong.")
@one_source
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
def network(source: Source, options: Options, in_json: bool) -> None:
    """Show the state and the grandmaster of each link, and the findings about the installation.

    '-' is standard input. --entity matches either end of a link.
    """
    with console.reading(source):
        analysis = Analysis(source, options).run()
    links, grandmasters = summaries.links(analysis), summaries.grandmasters(analysis)
    findings = [each.finding for each in analysis.cases() if each.rule.category is NETWORK or "gPTP" in each.rule.group]
    if in_json:
        json_report.write_lists({"links": links, "grandmasters": grandmasters, "findings": findings}, sys.stdout.buffer)
    else:
        console.show(network_lines(links, grandmasters, findings, Page.of(sys.stdout)))
    console.warn(source.info.name, analysis.warnings())
    note_unknown_entities(options, [*links, *analysis.entities()])
    if not analysis.network.gptp.ports.of:
        advice = "gPTP does not pass a switch, so capture with a tap on the link"
        console.warn(source.info.name, [f"it holds no gPTP and shows no link; {advice}"])
