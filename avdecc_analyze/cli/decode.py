"""The decode command."""

import sys
from collections.abc import Iterator, Sequence

import click

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame, open_capture
from avdecc_analyze.cli import console
from avdecc_analyze.cli.options import entity_options, parsed
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.report.data.messages import Messages, as_json, as_line, as_tree
from avdecc_analyze.report.data.names import DistinctNames, NetworkContext
from avdecc_analyze.report.data.selection import Selection, command_names, frame_ranges, protocol_names
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.report.terminal.text import Page


@click.command(short_help="Show each PDU: a line, a field tree or JSON.")
@click.argument("capture")
@entity_options
@click.option(
    "--protocol",
    "protocols",
    multiple=True,
    metavar="NAMES",
    callback=parsed(protocol_names),
    help="Only these protocols: adp, acmp, aecp. Repeatable.",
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
    capture: str,
    options: Options,
    protocols: Sequence[str],
    commands: set[str],
    frames: Sequence[range],
    in_json: bool,
    verbose: bool,
) -> None:
    """Show each AVDECC PDU of a capture, with frame number and seconds. '-' is standard input."""
    source = open_capture(capture)
    messages = Messages(source, options, NetworkContext if in_json else DistinctNames)
    selection, context, page = Selection(options, protocols, commands, frames), messages.context, Page.of(sys.stdout)
    shown = 0
    for frame, pdu in _selected(messages, selection):
        shown += 1
        if in_json:
            sys.stdout.buffer.write(json_report.encode(as_json(frame, pdu, context)) + b"\n")
        else:
            line = as_line(frame, pdu, context, source.info.first_time or 0, page)
            console.show([line, *(as_tree(frame, pdu, context, page) if verbose else ())])
        if not source.rereadable:
            sys.stdout.flush()
    console.warn(capture, [*source.info.warnings, *messages.network.warnings()])
    if not shown:
        console.warn(capture, ["no PDU meets the filters" if source.info.kinds["AVDECC"] else "it holds no AVDECC"])


def _selected(messages: Messages, selection: Selection) -> Iterator[tuple[Frame, Pdu]]:
    for frame, pdu in messages:
        if selection.is_over(frame):
            return
        if selection.admits(frame, pdu, messages.context):
            yield frame, pdu
