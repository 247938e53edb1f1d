"""The PDUs of a capture, one by one, each with the frame that carried it."""

from collections.abc import Collection, Iterator
from typing import Any

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame, Source
from avdecc_analyze.capture.files import FileSource
from avdecc_analyze.capture.frames import RecordSource
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.display.context import NO_CONTEXT, Context
from avdecc_analyze.protocol.display.frames import AVDECC, STREAMS, Dissection, dissect, protocol_of
from avdecc_analyze.protocol.display.nodes import Node
from avdecc_analyze.report.data.names import NetworkContext, Survey, network_for
from avdecc_analyze.report.terminal.text import BOLD, DIM, PLAIN, YELLOW, Page, Span
from avdecc_analyze.rules.finding import iso_time


def is_avdecc(frame: Frame) -> bool:
    return protocol_of(frame) in AVDECC


class Messages:
    """Iterate once for (frame, AVDECC PDU) pairs, copies included. `context` knows what was known at the latest one.

    A file that can be read twice is surveyed first, so that names and editions are known from its first frame.
    """

    def __init__(self, source: Source, options: Options, kind: type[NetworkContext] = NetworkContext) -> None:
        self._source = source
        self.network = network_for(options)
        survey = Survey.of(source.again(), options) if isinstance(source, FileSource) and source.rereadable else None
        self.context = kind(self.network, survey)
        self._surveyed = survey.network if survey else self.network

    def entities_at(self, mac: bytes) -> list[Entity]:
        return self._surveyed.directory.at(mac) or self.network.directory.at(mac)

    def __iter__(self) -> Iterator[tuple[Frame, Pdu]]:
        for item in self._source:
            pdu = self.network.take(item)
            if isinstance(item, Frame) and is_avdecc(item):
                yield item, self.network.decode(item.payload, item.missing) if pdu is None else pdu

    def of(self, protocols: Collection[str]) -> Iterator[tuple[Frame, Dissection]]:
        """Instead of iterating: the frames of these protocols."""
        source = self._source
        for item in (
            source.with_stream_frames() if STREAMS in protocols and isinstance(source, RecordSource) else source
        ):
            protocol = protocol_of(item) if isinstance(item, Frame) else None
            if protocol != STREAMS:
                self.network.take(item)
            wanted = protocol in protocols
            if wanted and isinstance(item, Frame) and (shown := dissect(item, self.context, self.network.decode)):
                yield item, shown


def as_json(frame: Frame, pdu: Pdu, context: Context = NO_CONTEXT) -> dict[str, Any]:
    return to_json(frame, Dissection(protocol_of(frame) or "unknown", pdu, context))


def to_json(frame: Frame, shown: Dissection) -> dict[str, Any]:
    message = {
        "frame": frame.number,
        "time": iso_time(frame.time),
        "source": frame.source.hex(":"),
        "destination": frame.destination.hex(":") if frame.destination else None,
        "protocol": shown.protocol,
        "name": shown.name(),
        "fields": shown.fields(),
        "problems": [{"kind": problem.kind.value, "text": problem.text} for problem in shown.problems],
    }
    return message | {"copy_of": frame.copy_of} if frame.copy_of else message


def to_line(frame: Frame, shown: Dissection, start: int, page: Page) -> str:
    sender = "" if shown.protocol in AVDECC else f" from {frame.source.hex(':')},"  # only AVDECC names its own
    return page.line(
        f"{frame.number:6} ",
        Span(f"{(frame.time - start) / SECOND:11.6f} {shown.protocol.upper():4} ", DIM),
        Span(shown.name(), BOLD),
        Span(f"{sender} {shown.details()}".rstrip(", "), YELLOW if shown.problems else PLAIN),
        Span(f" (copy of frame {frame.copy_of})" if frame.copy_of else "", DIM),
    )


def vlan_tag(frame: Frame) -> str:
    """What follows a frame's addresses: its tag, if it has one."""
    return "" if frame.tci is None else f", VLAN {frame.tci & 0xFFF}, priority {frame.tci >> 13}"


def as_tree(frame: Frame, shown: Dissection, page: Page) -> Iterator[str]:
    """The lines under a PDU's own: its frame's addresses and every field."""
    destination = f" -> {frame.destination.hex(':')}" if frame.destination else ""
    yield page.line(Span(f"    {iso_time(frame.time)} {frame.source.hex(':')}{destination}{vlan_tag(frame)}", DIM))
    for node in shown.tree():
        yield from _node(node, "    ", page)
    yield ""


def _node(node: Node, indent: str, page: Page) -> Iterator[str]:
    yield page.line(indent, Span(f"{node.label}:", DIM), f" {node.text}".rstrip())
    for child in node.children:
        yield from _node(child, indent + "  ", page)
