"""A PDU as a name, a line, JSON or a tree. Each takes a Partial too, and shows what there is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from avdecc_analyze.protocol.aem.commands import (
    AsPath,
    AsPathCommand,
    Configuration,
    ControlValues,
    Counters,
    DynamicInfo,
    MatrixValues,
    MemoryObjectLength,
    MemoryObjectRef,
    StreamInfo,
)
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import Aecpdu
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AdpMessage, AemCommand
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.display.context import NO_CONTEXT, Context
from avdecc_analyze.protocol.display.nodes import Node, Walker
from avdecc_analyze.protocol.display.offsets import locate
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.protocol.schema.fields import Scalar
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.records import Partial, Problem, Record, field_of, layout_class

_PROTOCOLS = {Adpdu: "adp", Acmpdu: "acmp", Aecpdu: "aecp"}
# The ACMP messages that a talker answers, halved so that a command and its response are one.
_TO_TALKER = {message >> 1 for message in AcmpMessage if "_TX_" in message.name}

# The fields that a line shows wherever they are neither zero nor empty, and how.
HEADLINES = {
    **dict.fromkeys(("name", "object_name", "entity_name", "system_name", "locale_identifier", "string_0"), "{}"),
    **dict.fromkeys(("media_clock_domain_name", "stream_format", "current_format", "control_type"), "{}"),
    **dict.fromkeys(("sampling_rate", "current_sampling_rate", "features_flags", "probing_status"), "{}"),
    **dict.fromkeys(("acmp_status", "msrp_failure_code", "percent_complete", "max_transit_time"), "{}"),
    "flags": "{}",
    "flags_ex": "{}",
    "msrp_accumulated_latency": "latency {}",
    "name_index": "name {}",
    "stream_id": "stream {}",
    "stream_dest_mac": "to {}",
    "stream_vlan_id": "VLAN {}",
    "connection_count": "connections {}",
    "owner_id": "owner {}",
    "locked_id": "locked by {}",
    "gptp_grandmaster_id": "grandmaster {}",
    "protocol_version": "protocol version {}",
    "certification_version": "certified {}",
    "specification_version": "Milan {}",
    "system_unique_id": "system {}",
    "short_system_unique_id": "system {}",
    "association_id": "association {}",
}
# Fields whose zero says something too, in a payload.
COUNTED = {
    "clock_source_index": "clock source {}",
    "map_index": "map {}",
    "number_of_mappings": "mappings {}",
    "operation_type": "{}",
    "user_mcr_prio": "priority {}",
    "count": "hops {}",
    "tlv_count": "TLVs {}",
}
STREAM_INFO_VALID = {
    "stream_format": StreamInfoFlags.STREAM_FORMAT_VALID,
    "stream_id": StreamInfoFlags.STREAM_ID_VALID,
    "msrp_accumulated_latency": StreamInfoFlags.MSRP_ACC_LAT_VALID,
    "msrp_failure_code": StreamInfoFlags.MSRP_FAILURE_VALID,
}
# Payloads that give an index, but leave the descriptor type to the command.
IMPLIED_TYPES: dict[type[Record], str] = {
    AsPathCommand: "AVB_INTERFACE",
    AsPath: "AVB_INTERFACE",
    MemoryObjectRef: "MEMORY_OBJECT",
    MemoryObjectLength: "MEMORY_OBJECT",
}


def protocol_of(pdu: Pdu) -> str:
    """adp, acmp or aecp; unknown for bytes that have another subtype."""
    cls = layout_class(pdu)
    return next((label for base, label in _PROTOCOLS.items() if issubclass(cls, base)), "unknown")


def name(pdu: Pdu, context: Context = NO_CONTEXT) -> str:
    """The AEM or MVU command, or else the message, as the standard spells it."""
    walker = _walker(pdu, context)
    return brief(walker, pdu, "command_type") or brief(walker, pdu, "message_type") or protocol_of(pdu).upper()


def summary(pdu: Pdu, context: Context = NO_CONTEXT) -> str:
    """One printable line: the name, then the details."""
    return f"{name(pdu, context)} {details(pdu, context)}".rstrip()


def details(pdu: Pdu, context: Context = NO_CONTEXT) -> str:
    """Who says what to whom, with the values that matter most and any problems."""
    walker = _walker(pdu, context)
    describe = {"adp": _adp, "acmp": _acmp}.get(protocol_of(pdu), _aecp)
    return with_problems(", ".join(filter(None, describe(walker, pdu))), pdu.problems)


def with_problems(line: str, problems: Iterable[Problem]) -> str:
    return " ".join([line, *(f"[{problem.text}]" for problem in problems)]).strip()


def tree(pdu: Pdu, context: Context = NO_CONTEXT) -> list[Node]:
    """Every field in wire order, and every byte that is left over."""
    nodes = list(_walker(pdu, context, bits=True).fields(pdu))
    locate(nodes, pdu)
    return nodes


def to_fields(pdu: Pdu, context: Context = NO_CONTEXT) -> dict[str, Any]:
    """The fields as JSON has them: numbers, and hex strings for identifiers and bytes.

    Where a value stands for something, a key of the same name with `_text` after it says what.
    """
    return as_object(_walker(pdu, context).fields(pdu))


def as_object(nodes: Iterable[Node]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for node in nodes:
        fields[node.label] = _json(node)
        if node.kind == "value" and node.meaning:
            fields[f"{node.label}_text"] = node.meaning
        elif node.kind == "list" and any(item.kind == "value" and item.meaning for item in node.children):
            fields[f"{node.label}_text"] = [item.brief for item in node.children]
    return fields


def _json(node: Node) -> Any:
    if node.kind == "list":
        return [_json(item) for item in node.children]
    return as_object(node.children) if node.kind == "record" else node.value


def _walker(pdu: Pdu, context: Context, bits: bool = False) -> Walker:
    if layout_class(pdu) is Acmpdu:
        ends = ["listener_entity_id"]
        if (field_of(pdu, "message_type") or 0) >> 1 in _TO_TALKER:
            ends.append("talker_entity_id")
        return Walker(context, 0, any(context.is_milan(field_of(pdu, end) or 0) for end in ends), bits)
    entity_id = field_of(pdu, "target_entity_id") or field_of(pdu, "entity_id") or 0
    return Walker(context, entity_id, context.is_milan(entity_id), bits)


def brief(walker: Walker, record: Record | Partial, field: str, template: str = "{}") -> str:
    """A scalar field in the fewest words; nothing if the record lacks it."""
    scalar = layout_of(layout_class(record)).members.get(field)
    if not isinstance(scalar, Scalar) or field_of(record, field) is None:
        return ""
    return template.format(walker.field(record, field, scalar).brief)


def _headlines(walker: Walker, record: Record | Partial, fields: Iterable[str] | None = None) -> Iterator[str]:
    for field in fields or layout_of(layout_class(record)).members:
        if field in COUNTED:
            yield brief(walker, record, field, COUNTED[field])
        elif field in HEADLINES:
            value = field_of(record, field)
            if any(value) if isinstance(value, bytes) else value:
                yield brief(walker, record, field, HEADLINES[field])


def _adp(walker: Walker, pdu: Pdu) -> Iterator[str]:
    message = field_of(pdu, "message_type")
    everyone = message == AdpMessage.ENTITY_DISCOVER and field_of(pdu, "entity_id") == 0
    yield "all entities" if everyone else brief(walker, pdu, "entity_id")
    if message == AdpMessage.ENTITY_AVAILABLE:
        yield brief(walker, pdu, "available_index", "index {}")
        yield brief(walker, pdu, "valid_time", "valid {}")
        yield from _headlines(walker, pdu, ["gptp_grandmaster_id"])


def _acmp(walker: Walker, pdu: Pdu) -> Iterator[str]:
    if field_of(pdu, "status") or (field_of(pdu, "message_type") or 0) & 1:
        yield brief(walker, pdu, "status")
    ends = [
        f"{role} {brief(walker, pdu, f'{role}_entity_id')}{brief(walker, pdu, f'{role}_unique_id', '[{}]')}"
        for role in ("talker", "listener")
        if field_of(pdu, f"{role}_entity_id")
    ]
    yield " -> ".join(ends)
    yield brief(walker, pdu, "sequence_id", "seq {}")
    yield from _headlines(walker, pdu)


def _aecp(walker: Walker, pdu: Pdu) -> Iterator[str]:
    response = (field_of(pdu, "message_type") or 0) & 1
    ends = [brief(walker, pdu, "controller_entity_id"), brief(walker, pdu, "target_entity_id")]
    role = ""
    if field_of(pdu, "command_type") is not None:
        role = "command" if not response else "unsolicited" if field_of(pdu, "u") else "response"
    status = brief(walker, pdu, "status") if response or field_of(pdu, "status") else ""
    yield f"{role} {status}".strip()
    yield " -> ".join(end or "?" for end in (ends[::-1] if response else ends)) if any(ends) else ""
    yield brief(walker, pdu, "sequence_id", "seq {}")
    yield "controller request" if field_of(pdu, "cr") else ""
    payload = field_of(pdu, "payload")
    if payload is None:
        yield brief(walker, pdu, "protocol_id", "protocol {}")
    yield from _payload(walker, pdu if payload is None else payload)


def _payload(walker: Walker, payload: Record | Partial) -> Iterator[str]:
    payload = field_of(payload, "descriptor") or payload
    if field_of(payload, "descriptor_index") is not None:
        kind = IMPLIED_TYPES.get(layout_class(payload)) or brief(walker, payload, "descriptor_type")
        yield f"{kind} {field_of(payload, 'descriptor_index')}"
    elif field_of(payload, "clock_domain_index") is not None:
        yield brief(walker, payload, "clock_domain_index", "CLOCK_DOMAIN {}")
    if field_of(payload, "talker_entity_id"):
        talker = brief(walker, payload, "talker_entity_id", "talker {}")
        yield talker + brief(walker, payload, "talker_stream_index", "[{}]")
    if isinstance(payload, Configuration):
        yield f"configuration {payload.configuration_index}"
    elif isinstance(payload, StreamInfo):  # The flags that only mark a field as valid would drown the rest.
        valid = [field for field, flag in STREAM_INFO_VALID.items() if payload.flags & flag]
        yield from _headlines(walker, payload, [*valid, "flags_ex", "probing_status", "acmp_status"])
        flags = brief(walker, payload, "flags").split(" | ") if payload.flags else []
        yield " | ".join(flag for flag in flags if not flag.endswith("_VALID"))
    elif isinstance(payload, Counters):
        named, *presence = walker.counters(payload)
        counted = [f"{c.label} {c.raw}" for c in named.children if c.value and not c.label.startswith("SIGNAL")]
        yield from counted or ["all zero" if named.children else "none valid"]
        yield from (node.meaning for node in presence)
    elif isinstance(payload, ControlValues | MatrixValues):
        if current := walker.current_values(payload):
            yield current.meaning
        elif payload.values:
            yield f"values {payload.values.hex()}"
    elif isinstance(payload, DynamicInfo):
        commands = [record.command_type for record in payload.records]
        counts = [f"{commands.count(code)} x {name_of(AemCommand, code)}" for code in dict.fromkeys(commands)]
        yield from counts or ["no records"]
    else:
        yield from _headlines(walker, payload)
        if data := field_of(payload, "data"):
            yield f"{len(data)} bytes"
