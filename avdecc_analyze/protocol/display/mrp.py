"""An MSRP or MVRP PDU as a line and as a tree."""

from collections.abc import Iterator

from avdecc_analyze.protocol.avb.mrp import (
    Attribute,
    DomainAttribute,
    ListenerAttribute,
    ListenerState,
    Message,
    Mrpdu,
    MrpEvent,
    MsrpHeader,
    MsrpType,
    MvrpType,
    SrClass,
    TalkerAttribute,
    Vector,
)
from avdecc_analyze.protocol.avdecc.enums import MsrpFailureCode
from avdecc_analyze.protocol.display.context import NO_CONTEXT
from avdecc_analyze.protocol.display.nodes import Node, Walker, entries
from avdecc_analyze.protocol.display.offsets import locate
from avdecc_analyze.protocol.display.values import eui64, mac, name_of
from avdecc_analyze.protocol.schema.records import Record

_IN_A_LINE = 4  # values
_COUNTING = {"stream_id", "destination_address", "sr_class_id", "sr_class_priority", "vid"}
_WALKER = Walker(NO_CONTEXT, 0, milan=False)


def types(pdu: Mrpdu) -> list[str]:
    """The attribute types of its messages, each once."""
    return list(dict.fromkeys(map(_type, pdu.messages)))


def details(pdu: Mrpdu) -> str:
    told = [f"{name_of(MrpEvent, event)} {attribute(value)}" for value, event in pdu.events[:_IN_A_LINE]]
    if more := len(pdu.events) - len(told):
        told.append(f"and {more:,} more")
    return "; ".join(["LeaveAll"] * bool(pdu.leave_all) + told)


def attribute(value: Attribute) -> str:
    """An attribute in a few words."""
    if isinstance(value, TalkerAttribute):
        failure = value.failed and f", {failure_of(value)}"
        return (
            f"talker {eui64(value.stream_id)} to {mac(value.destination_address)}, VLAN {value.vlan_identifier}, "
            f"priority {value.priority}, {value.max_interval_frames} x {value.max_frame_size} bytes{failure or ''}"
        )
    if isinstance(value, ListenerAttribute):
        return f"listener {eui64(value.stream_id)} {name_of(ListenerState, value.state)}"
    if isinstance(value, DomainAttribute):
        sr_class = name_of(SrClass, value.sr_class_id)
        return f"class {sr_class}, priority {value.sr_class_priority}, VLAN {value.sr_class_vid}"
    return f"VLAN {value.vid}"


def failure_of(value: TalkerAttribute) -> str:
    return f"{name_of(MsrpFailureCode, value.failure_code or 0)} at bridge {eui64(value.failure_bridge_id or 0)}"


def tree(pdu: Mrpdu) -> list[Node]:
    version = pdu.protocol_version
    head = [] if version is None else [Node("protocol_version", version, str(version), offset=0, size=1)]
    return [*head, _list("messages", [_group(str(i), *_message(each)) for i, each in enumerate(pdu.messages)])]


def _type(message: Message) -> str:
    return name_of(MsrpType if isinstance(message.header, MsrpHeader) else MvrpType, message.header.attribute_type)


def _message(message: Message) -> Iterator[Node]:
    yield from _fields(message.header, message.offset)
    yield _list("vectors", [_group(str(i), *_vector(each)) for i, each in enumerate(message.vectors)])


def _vector(vector: Vector) -> Iterator[Node]:
    yield from _fields(vector.header, vector.offset)
    yield _group("first_value", *_fields(vector.first_value, vector.offset + 2))
    values = []
    for step, (value, event) in enumerate(vector.events):
        nodes = [Node("event", event, str(event), name_of(MrpEvent, event))]
        nodes[0].offset, nodes[0].size = vector.events_offset + step // 3, 1
        if isinstance(value, ListenerAttribute):
            nodes.append(Node("state", value.state, str(value.state), name_of(ListenerState, value.state)))
            nodes[1].offset, nodes[1].size = vector.states_offset + step // 4, 1
        # What counts up from the first value is not on the wire.
        counted = (each for each in _WALKER.fields(value) if each.label in _COUNTING)
        values.append(_group(str(step), *counted, *nodes))
    yield _list("values", values)


def _fields(record: Record, at: int) -> list[Node]:
    nodes = list(_WALKER.fields(record))
    locate(nodes, record, at)
    return nodes


def _group(label: str, *children: Node) -> Node:
    node = Node(label, children=children, kind="record")
    if spans := [(each.offset, each.offset + each.size) for each in children if each.offset is not None]:
        node.offset = min(spans)[0]
        node.size = max(end for _, end in spans) - node.offset
    return node


def _list(label: str, children: list[Node]) -> Node:
    node = _group(label, *children)
    node.kind, node.meaning = "list", entries(len(children))
    return node
