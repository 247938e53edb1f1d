"""A frame of evidence, decoded: its name, a line about it, whom it is for, and its fields."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from avdecc_analyze.capture.items import AVTP, GPTP, MSRP, MVRP, Frame
from avdecc_analyze.machines.acmp.dispatch import FROM_LISTENER, TO_LISTENER
from avdecc_analyze.protocol.avb.avtp import decode_stream_header
from avdecc_analyze.protocol.avb.gptp import decode_announce
from avdecc_analyze.protocol.avb.maap import MaapMessage, decode_maap
from avdecc_analyze.protocol.avb.mrp import ListenerState, Mrpdu, MrpEvent, decode_msrp, decode_mvrp
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.present import Node
from avdecc_analyze.protocol.display.values import eui64, mac, name_of
from avdecc_analyze.protocol.schema.records import field_of, layout_class
from avdecc_analyze.report.data.messages import is_avdecc
from avdecc_analyze.report.html.capture import CaptureView

_MAX_ATTRIBUTES = 32  # of one MRP PDU
_IDENTIFIERS = "_id", "_identity"
_ENUMS: dict[str, type[IntEnum]] = {"state": ListenerState, "message_type": MaapMessage}


class Decoded(NamedTuple):
    name: str
    details: str
    fields: list[Node]
    speaker: int | None = None  # the entity IDs of the two ends, as the PDU has them
    addressee: int | None = None
    is_command: bool = False
    role: str = ""  # what its name does not say: command or response, and the status


def decode(frame: Frame, sheet: CaptureView) -> Decoded:
    if is_avdecc(frame):
        return _avdecc(sheet.network.decode(frame.payload, frame.missing), sheet)
    payload = frame.payload
    if frame.ethertype == MSRP:
        return _mrp("MSRP", decode_msrp(payload))
    if frame.ethertype == MVRP:
        return _mrp("MVRP", decode_mvrp(payload))
    if frame.ethertype == GPTP and (announce := decode_announce(payload)):
        return Decoded("gPTP Announce", f"grandmaster {eui64(announce.grandmaster_identity)}", _nodes(announce))
    if frame.ethertype == AVTP and (maap := decode_maap(payload)):
        return Decoded(f"MAAP {name_of(MaapMessage, maap.message_type)}", "", _nodes(maap))
    if frame.ethertype == AVTP and (encoding := decode_stream_header(payload)):
        stream_id = eui64(int.from_bytes(payload[4:12]))
        fields = [Node("stream_id", raw=stream_id), Node("format", raw=encoding.text)]
        return Decoded("Stream frame", f"stream {stream_id}, {encoding.text}", fields)
    return Decoded(f"EtherType 0x{frame.ethertype:04x}", "", [Node("length", raw=str(len(payload)))])


def lines(nodes: Iterable[Node], depth: int = 0) -> Iterator[tuple[int, str, str]]:
    """A tree of fields as (depth, label, text)."""
    for node in nodes:
        yield depth, node.label, node.text
        yield from lines(node.children, depth + 1)


def _avdecc(pdu: Pdu, sheet: CaptureView) -> Decoded:
    context, message = sheet.context, field_of(pdu, "message_type") or 0
    told = present.name(pdu, context), present.details(pdu, context), present.tree(pdu, context)
    if present.protocol_of(pdu) == "adp":
        return Decoded(*told, speaker=field_of(pdu, "entity_id"))
    commander, responder = "controller_entity_id", "target_entity_id"
    if layout_class(pdu) is Acmpdu:
        commander = "listener_entity_id" if message & ~1 in FROM_LISTENER else commander
        responder = "listener_entity_id" if message & ~1 in TO_LISTENER else "talker_entity_id"
    speaker, addressee = (responder, commander) if message & 1 else (commander, responder)
    has_role = message & 1 or field_of(pdu, "command_type") is not None
    role = told[1].partition(",")[0] if has_role and field_of(pdu, "status") is not None else ""
    return Decoded(*told, field_of(pdu, speaker), field_of(pdu, addressee), not message & 1, role)


def _mrp(name: str, pdu: Mrpdu) -> Decoded:
    fields = [
        Node(type(attribute).__name__, raw=name_of(MrpEvent, event), children=tuple(_nodes(attribute)))
        for attribute, event in pdu.events[:_MAX_ATTRIBUTES]
    ]
    kinds = dict.fromkeys(f"{node.label.removesuffix('Attribute')} {node.raw}" for node in fields)
    if more := len(pdu.events) - len(fields):
        fields.append(Node("not shown", raw=f"{more:,} more attributes"))
    return Decoded(name, ", ".join(filter(None, ["LeaveAll" * bool(pdu.leave_all), *kinds, pdu.problem])), fields)


def _nodes(record: Struct) -> list[Node]:
    return [Node(label, raw=_text(label, value)) for label, value in asdict(record).items() if value is not None]


def _text(label: str, value: Any) -> str:
    if isinstance(value, bytes):
        return mac(value)
    if label in _ENUMS:
        return name_of(_ENUMS[label], value)
    return eui64(value) if label.endswith(_IDENTIFIERS) and label != "sr_class_id" else str(value)
