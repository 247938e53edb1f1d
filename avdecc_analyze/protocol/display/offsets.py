"""Where in a PDU the nodes of its tree lie."""

from collections.abc import Sequence
from typing import Any

from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.display.nodes import Node
from avdecc_analyze.protocol.schema.fields import Kind, Scalar
from avdecc_analyze.protocol.schema.layout import Part, layout_of
from avdecc_analyze.protocol.schema.records import Partial, Record, Variant, field_of, layout_class


def locate(nodes: Sequence[Node], record: Record | Partial, at: int = 0, element: Scalar | None = None) -> int:
    """Give `offset` and `size` to the nodes of a record that starts `at`. Return where it stops."""
    by_label = {node.label: node for node in nodes}
    members = layout_of(layout_class(record), element).members
    present = {name: value for name in members if (value := field_of(record, name)) is not None}
    bit = 8 * at
    for name, value in present.items():
        if isinstance(scalar := members[name], Scalar):
            _scalar(by_label[name], scalar, value, bit)
            bit += scalar.bits
    stop = bit // 8
    for name, value in present.items():
        if isinstance(part := members[name], Part):
            node = by_label[name]
            node.offset = at + field_of(record, part.spec.offset) if part.spec.offset else stop
            node.size = _part(node, node.offset, part, value, record, element) - node.offset
            stop = max(stop, node.offset + node.size) if node.size else stop
    if trailing := getattr(record, "trailing", b""):
        by_label["trailing"].offset, by_label["trailing"].size = stop, len(trailing)
    return stop + len(trailing)


def _scalar(node: Node, scalar: Scalar, value: Any, bit: int) -> None:
    node.offset, node.size = bit // 8, (bit % 8 + scalar.bits + 7) // 8
    if scalar.kind is Kind.STREAM_FORMAT and node.children:
        locate(node.children, formats.parse(value).fields, bit // 8)


def _part(node: Node, at: int, part: Part, value: Any, owner: Record | Partial, element: Scalar | None) -> int:
    if isinstance(value, bytes | str):
        return at + (len(value) if isinstance(value, bytes) else len(value.encode()) + 1)
    if not isinstance(value, tuple):
        spec = part.spec
        case = spec.cases.get(field_of(owner, spec.by)) if isinstance(spec, Variant) and spec.by else None
        return locate(node.children, value, at, case.element if case else None)
    if isinstance(part.item, Scalar):
        for child in node.children:  # each is labelled with its position
            _scalar(child, part.item, value[int(child.label)], 8 * at + int(child.label) * part.item.bits)
        return at + len(value) * part.item.bits // 8
    for child, item in zip(node.children, value, strict=True):
        child.offset, child.size = at, locate(child.children, item, at, element) - at
        at += child.size
    return at
