"""A frame of evidence, decoded: its name, a line about it, whom it is for, and its fields."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.acmp.dispatch import FROM_LISTENER, TO_LISTENER
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.display.context import Context
from avdecc_analyze.protocol.display.frames import AVDECC, Dissection, dissect
from avdecc_analyze.protocol.display.nodes import Node
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.report.data.messages import vlan_tag

_MOST_ITEMS = 32  # of one list in an MRP PDU, which may have a thousand
_LONGEST_TEXT = 200  # a stream frame's samples are of no use here


class Decoded(NamedTuple):
    name: str
    details: str
    fields: list[Node]
    speaker: int | None = None  # the entity IDs of the two ends, as the PDU has them
    addressee: int | None = None
    is_command: bool = False
    role: str = ""  # what its name does not say: command or response, and the status


def decode(frame: Frame, context: Context, decoder: Callable[[bytes, int], Pdu]) -> Decoded:
    shown = dissect(frame, context, decoder)
    if shown is None:
        return Decoded(f"EtherType 0x{frame.ethertype:04x}", "", [Node("length", raw=str(len(frame.payload)))])
    if shown.protocol in AVDECC:
        return _avdecc(shown)
    protocol = "gPTP" if shown.protocol == "gptp" else shown.protocol.upper()
    return Decoded(f"{protocol} {shown.name()}", shown.details(), _shortened(shown.tree()))


def link(frame: Frame) -> str:
    destination = f" to {frame.destination.hex(':')}" if frame.destination else ""
    return f"from {frame.source.hex(':')}{destination}{vlan_tag(frame)}"


def lines(nodes: Iterable[Node], depth: int = 0) -> Iterator[tuple[int, str, str]]:
    """A tree of fields as (depth, label, text)."""
    for node in nodes:
        yield depth, node.label, node.text
        yield from lines(node.children, depth + 1)


def _avdecc(shown: Dissection) -> Decoded:
    pdu, message = shown.pdu, field_of(shown.pdu, "message_type") or 0
    told = shown.name(), shown.details(), shown.tree()
    if shown.protocol == "adp":
        return Decoded(*told, speaker=field_of(pdu, "entity_id"))
    commander, responder = "controller_entity_id", "target_entity_id"
    if shown.protocol == "acmp":
        commander = "listener_entity_id" if message & ~1 in FROM_LISTENER else commander
        responder = "listener_entity_id" if message & ~1 in TO_LISTENER else "talker_entity_id"
    speaker, addressee = (responder, commander) if message & 1 else (commander, responder)
    has_role = message & 1 or field_of(pdu, "command_type") is not None
    role = told[1].partition(",")[0] if has_role and field_of(pdu, "status") is not None else ""
    return Decoded(*told, field_of(pdu, speaker), field_of(pdu, addressee), not message & 1, role)


def _shortened(nodes: list[Node]) -> list[Node]:
    for node in nodes:
        children = _shortened(list(node.children[:_MOST_ITEMS]))
        if more := len(node.children) - len(children):
            children.append(Node("not shown", raw=f"{more:,} more"))
        node.children = tuple(children)
        if len(node.raw) > _LONGEST_TEXT:
            node.raw = f"{node.size:,} bytes"
    return nodes
