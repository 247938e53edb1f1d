"""The AVDECC PDUs of a capture, one by one, each with the frame that carried it."""

from collections.abc import Iterator
from typing import Any

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame, Source
from avdecc_analyze.capture.files import FileSource
from avdecc_analyze.capture.items import AVTP
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.avdecc.enums import Subtype
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.context import NO_CONTEXT, Context
from avdecc_analyze.report.data.names import NetworkContext, Survey, network_for
from avdecc_analyze.report.terminal.text import BOLD, DIM, PLAIN, YELLOW, Page, Span
from avdecc_analyze.rules.finding import iso_time

_SUBTYPES = tuple(bytes([subtype]) for subtype in (Subtype.ADP, Subtype.AECP, Subtype.ACMP))


def is_avdecc(frame: Frame) -> bool:
    return frame.ethertype == AVTP and frame.payload.startswith(_SUBTYPES)


class Messages:
    """Iterate once for (frame, PDU) pairs, copies included. `context` knows what was known at the latest one.

    A file that can be read twice is surveyed first, so that names and editions are known from its first frame.
    """

    def __init__(self, source: Source, options: Options, kind: type[NetworkContext] = NetworkContext) -> None:
        self._source = source
        self.network = network_for(options)
        survey = Survey.of(source.again(), options) if isinstance(source, FileSource) and source.rereadable else None
        self.context = kind(self.network, survey)

    def __iter__(self) -> Iterator[tuple[Frame, Pdu]]:
        for item in self._source:
            pdu = self.network.take(item)
            if isinstance(item, Frame) and is_avdecc(item):
                yield item, self.network.decode(item.payload, item.missing) if pdu is None else pdu


def as_json(frame: Frame, pdu: Pdu, context: Context = NO_CONTEXT) -> dict[str, Any]:
    message = {
        "frame": frame.number,
        "time": iso_time(frame.time),
        "source": frame.source.hex(":"),
        "destination": frame.destination.hex(":") if frame.destination else None,
        "protocol": present.protocol_of(pdu),
        "name": present.name(pdu, context),
        "fields": present.to_fields(pdu, context),
        "problems": [{"kind": problem.kind.value, "text": problem.text} for problem in pdu.problems],
    }
    return message | {"copy_of": frame.copy_of} if frame.copy_of else message


def as_line(frame: Frame, pdu: Pdu, context: Context, start: int, page: Page) -> str:
    return page.line(
        f"{frame.number:6} ",
        Span(f"{(frame.time - start) / SECOND:11.6f} {present.protocol_of(pdu).upper():4} ", DIM),
        Span(present.name(pdu, context), BOLD),
        Span(f" {present.details(pdu, context)}", YELLOW if pdu.problems else PLAIN),
        Span(f" (copy of frame {frame.copy_of})" if frame.copy_of else "", DIM),
    )


def vlan_tag(frame: Frame) -> str:
    """What follows a frame's addresses: its tag, if it has one."""
    return "" if frame.tci is None else f", VLAN {frame.tci & 0xFFF}, priority {frame.tci >> 13}"


def as_tree(frame: Frame, pdu: Pdu, context: Context, page: Page) -> Iterator[str]:
    """The lines under a PDU's own: its frame's addresses and every field."""
    destination = f" -> {frame.destination.hex(':')}" if frame.destination else ""
    yield page.line(Span(f"    {iso_time(frame.time)} {frame.source.hex(':')}{destination}{vlan_tag(frame)}", DIM))
    for node in present.tree(pdu, context):
        yield from _node(node, "    ", page)
    yield ""


def _node(node: present.Node, indent: str, page: Page) -> Iterator[str]:
    yield page.line(indent, Span(f"{node.label}:", DIM), f" {node.text}".rstrip())
    for child in node.children:
        yield from _node(child, indent + "  ", page)
