"""Writes any declared record, working out the lengths, counts, offsets and type codes that are left at AUTO."""

from __future__ import annotations

from struct import pack
from typing import Any

from avdecc_analyze.protocol.schema.compiler import struct_code
from avdecc_analyze.protocol.schema.fields import AUTO, Data, Kind, Scalar
from avdecc_analyze.protocol.schema.layout import Layout, Part, Shape, layout_of
from avdecc_analyze.protocol.schema.records import Partial, Payload, Record, Variant

HEADER_SIZE = 12  # What control_data_length does not count.


def write(record: Record | Partial, element: Scalar | None = None, response: bool = False, **implied: int) -> bytes:
    """A record's bytes. `implied` gives values for fields that are at AUTO."""
    if isinstance(record, Partial):
        raise ValueError(f"a partial {record.layout.__name__} cannot be encoded: give its bytes as Opaque")
    layout = layout_of(type(record), element)
    values = {name: getattr(record, name) for name in layout.members}
    shape = _shape(layout, values)
    if "message_type" in values:
        response = bool(values["message_type"] & 1)

    def fill(name: str | int | None, value: int) -> None:
        if isinstance(name, str) and name in values and values[name] in (AUTO, None):
            values[name] = value

    for name, value in implied.items():
        fill(name, value)

    # The bytes of `extension` go into the gaps that given offsets leave, or else before the first array.
    body, extension = bytearray(), getattr(record, "extension", b"")
    trailing = getattr(record, "trailing", b"")
    for part in sorted(shape.parts, key=lambda part: _position(part, values)):
        spec, value = part.spec, values[part.name]
        if isinstance(spec, Variant):
            data = _variant(spec, value, values)
            fill("number_of_values", _inherited_count(value))
        elif isinstance(spec, Payload):
            if values["command_type"] == AUTO:
                values["command_type"] = _command_type(spec, value, response)
            data, trailing = write(value, response=response) + trailing, b""
            fill(spec.count, len(data))
        else:
            data = _sequence(part, value or (), element, response)
            fill(spec.count, len(data) if isinstance(spec, Data) else len(value or ()))
        if spec.offset:
            given = values[spec.offset]
            # An offset that its 16 bits cannot hold is refused below, and must not be padded out first.
            gap = len(extension) if given in (AUTO, None) else max(0, min(given, 0xFFFF) - shape.size - len(body))
            if data or gap <= len(extension):
                body += extension[:gap].ljust(gap, b"\0")
                extension = extension[gap:]
            fill(spec.offset, shape.size + len(body))
        body += data
    body += extension + trailing
    fill("control_data_length", shape.size + len(body) - HEADER_SIZE)
    return _fixed(shape, values) + body


def _shape(layout: Layout, values: dict[str, Any]) -> Shape:
    """The shortest form that has every field that was given."""
    given = {name for name, value in values.items() if value is not None}
    for shape in layout.shapes:
        if given <= {field.name for field in shape.fields} | {part.name for part in shape.parts}:
            return shape
    raise ValueError(f"no form of {layout.record.__name__} has all the fields given")


def _position(part: Part, values: dict[str, Any]) -> float:
    offset = values[part.spec.offset] if part.spec.offset else None
    return float("inf") if offset in (AUTO, None) else float(offset or 0)


def _variant(spec: Variant, value: Record, values: dict[str, Any]) -> bytes:
    if spec.by:
        case = spec.cases.get(values[spec.by])
        return write(value, case.element if case else None)
    code = next((code for code, case in spec.cases.items() if case.record is type(value)), AUTO)
    return write(value, descriptor_type=code)


def _inherited_count(value: Record) -> int:
    """The number_of_values that a control's value details call for."""
    for member in layout_of(type(value)).members.values():
        if isinstance(member, Part) and getattr(member.spec, "count", None) == "number_of_values":
            return len(getattr(value, member.name))
    return 1


def _command_type(spec: Payload, payload: Record, response: bool) -> int:
    codes = [code for code, s in spec.shapes.items() if (s.response if response else s.command) is type(payload)]
    if len(codes) != 1:
        raise ValueError(f"{type(payload).__name__} does not imply one command here: give command_type")
    return codes[0]


def _sequence(part: Part, value: Any, element: Scalar | None, response: bool) -> bytes:
    if isinstance(part.item, Scalar):
        count = getattr(part.spec, "count", None)
        data = pack(f">{len(value)}{struct_code(part.item)}", *value)
        return data.ljust(count * part.item.bits // 8, b"\0") if isinstance(count, int) else data
    if part.item:
        return b"".join(write(item, element, response) for item in value)
    if isinstance(part.spec, Data) and part.spec.text:
        return (value or "").encode() + b"\0"
    return bytes(value)


def _fixed(shape: Shape, values: dict[str, Any]) -> bytes:
    word = 0
    for field in shape.fields:
        value, scalar = values[field.name], field.scalar
        size = scalar.bits // 8
        if value is None:
            value = 0
        elif isinstance(value, str | bytes):  # A name may be given as bytes, to write one that is not UTF-8.
            raw = value.encode() if isinstance(value, str) else value
            value = int.from_bytes(raw.ljust(size, b"\0")) if len(raw) <= size else AUTO
        elif scalar.kind in (Kind.INT, Kind.FLOAT):
            value = int.from_bytes(pack(f">{struct_code(scalar)}", value))
        if not 0 <= value < 1 << scalar.bits:
            name = f"{shape.record.__name__}.{field.name}"
            raise ValueError(f"{name} = {values[field.name]!r} does not fit in {scalar.bits} bits")
        word = word << scalar.bits | value
    return word.to_bytes(shape.size)
