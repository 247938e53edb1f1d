"""The rules command."""

import sys

import click

from avdecc_analyze.analysis import Options
from avdecc_analyze.cli import console
from avdecc_analyze.cli.group import Refusal
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal import rule_pages
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.lookup import search


@click.command(short_help="List the rules, or explain one.")
@click.argument("rule", required=False)
@click.option("--json", "in_json", is_flag=True, help="Write JSON.")
def rules(rule: str | None, in_json: bool) -> None:
    """List the rules, or explain one.

    RULE may also be a prefix (adp), a pattern ('*timeout*'), a category (network), a clause of any edition (5.5.3.5.3)
    or a word (FAST_CONNECT).
    """
    try:
        chosen = Options(select=[rule] if rule else []).rules()
    except ValueError as error:
        if not (chosen := search(rule or "")):
            raise Refusal(str(error)) from None
    page = Page.of(sys.stdout)
    if in_json:
        json_report.write_lists({"rules": map(rule_pages.as_json, chosen)}, sys.stdout.buffer)
    else:
        console.show(rule_pages.explanation(chosen[0], page) if len(chosen) == 1 else rule_pages.listing(chosen, page))
