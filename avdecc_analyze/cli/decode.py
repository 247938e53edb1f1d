"""The decode command."""

import sys
from collections.abc import Iterator, Sequence

import click

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame, Source
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, one_source, parsed
from avdecc_analyze.protocol.display.frames import AVDECC, Dissection
from avdecc_analyze.report.data.messages import Messages, as_tree, to_json, to_line
from avdecc_analyze.report.data.names import DistinctNames, NetworkContext
from avdecc_analyze.report.data.selection import Selection, command_names, frame_ranges, protocol_names
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.text import Page


@click.command(short_help="Show each PDU: a line, a field tree or JSON.")
@one_source
@entity_options
@click.option(
    "--protocol",
    "protocols",
    multiple=True,
    metavar="NAMES",
    callback=parsed(protocol_names),
    help="These protocols: adp, acmp, aecp (the default), msrp, mvrp, maap, gptp, avtp (stream frames), or all."
    " Repeatable.",
)
@click.option(
    "--command",
    "commands",
    multiple=True,
    metavar="NAMES",
    callback=parsed(command_names),
    help="Only these commands or messages, such as GET_NAME,BIND_RX,'SET_*'. Repeatable.",
)
@click.option(
    "--frames",
    multiple=True,
    metavar="RANGES",
    callback=parsed(frame_ranges),
    help="Only these frames, such as 7,10-20,100-. Repeatable.",
)
@click.option("--json", "in_json", is_flag=True, help="Write one JSON object per line.")
@click.option("-v", "--verbose", is_flag=True, help="Show every field.")
def decode(
    source: Source,
    options: Options,
    protocols: Sequence[str],
    commands: set[str],
    frames: Sequence[range],
    in_json: bool,
    verbose: bool,
) -> None:
    """Show each AVDECC PDU of a capture, with frame number and seconds. '-' is standard input.

    Other protocols are shown only if --protocol names them.
    """
    messages, info = Messages(source, options, NetworkContext if in_json else DistinctNames), source.info
    selection, page = Selection(options, commands, frames), Page.of(sys.stdout)
    count = 0
    for frame, shown in _selected(messages, protocols or AVDECC, selection):
        count += 1
        if in_json:
            sys.stdout.buffer.write(json_report.encode(to_json(frame, shown)) + b"\n")
        else:
            line = to_line(frame, shown, info.first_time or 0, page)
            console.show([line, *(as_tree(frame, shown, page) if verbose else ())])
        if info.bytes_total is None:  # a pipe, whose next frame may be long in coming
            sys.stdout.flush()
    console.warn(info.name, [*info.warnings, *messages.network.warnings()])
    if not count:
        absent = "it holds no AVDECC; --protocol all shows gPTP, MRP, MAAP and streams"
        console.warn(info.name, ["no PDU meets the filters" if protocols or info.kinds["AVDECC"] else absent])


def _selected(messages: Messages, protocols: Sequence[str], selection: Selection) -> Iterator[tuple[Frame, Dissection]]:
    for frame, shown in messages.of(protocols):
        if selection.is_over(frame):
            return
        if selection.admits(frame, shown, messages):
            yield frame, shown
