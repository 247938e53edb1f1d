"""The entities command."""

import sys

import click

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, note_unknown_entities, one_source
from avdecc_analyze.report.data.entities import describe_entity
from avdecc_analyze.report.data.names import Survey
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.entity_groups import SHOWN_IN_FULL, by_model
from avdecc_analyze.report.terminal.entity_tree import tree
from avdecc_analyze.report.terminal.text import Page


@click.command(short_help="Show each entity's model and last known state.")
@one_source
@entity_options
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
@click.option("-v", "--verbose", is_flag=True, help="Show every descriptor, with all its fields.")
def entities(source: Source, options: Options, in_json: bool, verbose: bool) -> None:
    """Show each entity's model and state at the end of a capture. '-' is standard input.

    Of many entities, those with the same entity model share one tree. --entity and -v show each in full.
    """
    capture = source.info.name
    with console.reading(source):
        survey = Survey.of(source, options)
    chosen = [entity for entity in survey.everyone() if options.wants(entity)]
    states = (describe_entity(entity, survey, capture) for entity in chosen)
    if in_json:
        json_report.write_lists({"entities": states}, sys.stdout.buffer)
    else:
        page = Page.of(sys.stdout)
        grouped = len(chosen) > SHOWN_IN_FULL and not (verbose or options.entities)
        for number, branch in enumerate(by_model(states) if grouped else (tree(each, verbose) for each in states)):
            console.show([*[""] * bool(number), *page.tree(branch)])
    console.warn(capture, [*source.info.warnings, *survey.network.warnings()])
    note_unknown_entities(options, chosen)
    if not chosen and not options.entities:
        console.warn(capture, ["it holds no AVDECC entity"])
