"""A record as a tree of labelled values with their meanings: the ground of the field tree, JSON and summaries."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv6Address
from math import isfinite
from typing import Any, Literal

from msgspec import Struct

from avdecc_analyze.protocol.aem import controls, counters, formats
from avdecc_analyze.protocol.aem.commands import ControlValues, Counters, MatrixValues, StreamInfo
from avdecc_analyze.protocol.aem.descriptor_table import UNASSIGNED_DESCRIPTORS
from avdecc_analyze.protocol.avdecc import milan_names as editions
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, FastConnectStatus
from avdecc_analyze.protocol.display import values
from avdecc_analyze.protocol.display.context import Context
from avdecc_analyze.protocol.schema.fields import Kind, Scalar
from avdecc_analyze.protocol.schema.layout import Part, layout_of
from avdecc_analyze.protocol.schema.records import Partial, Record, Variant, field_of, layout_class

_UNASSIGNED_NAMES: dict[type[Record], str] = {record: name for name, record in UNASSIGNED_DESCRIPTORS.items()}
_UINT = Kind.UINT
_IN_HEX = (Kind.HEX, Kind.FLAGS, Kind.UNITS, Kind.STRING_REF, Kind.VERSION, Kind.PAIR)
_IDENTIFIERS = (Kind.EUI64, Kind.ENTITY_ID, Kind.STREAM_FORMAT)


class Node(Struct, gc=False):
    """One line of a field tree.

    `value` is as JSON has it, and None for a record or a list. `raw` is the value as text, and `meaning` what it
    stands for, if anything. `raw`, `meaning` and `text` are safe to print. In a tree, `offset` and `size` give its
    bytes, counted from the first after the EtherType; a node that is derived from others has no offset.
    """

    label: str
    value: int | float | str | None = None
    raw: str = ""
    meaning: str = ""
    children: tuple[Node, ...] = ()
    kind: Literal["value", "record", "list"] = "value"
    offset: int | None = None
    size: int = 0

    @property
    def text(self) -> str:
        if self.meaning and self.raw and self.meaning.partition(" ")[0] != self.raw:
            return f"{self.meaning} ({self.raw})"
        return self.brief

    @property
    def brief(self) -> str:
        return self.meaning or self.raw


class Walker:
    """Makes the nodes of one PDU, which concerns `entity_id`. With `bits`, stream formats have their fields."""

    def __init__(self, context: Context, entity_id: int, milan: bool, bits: bool = False) -> None:
        self.context = context
        self.entity_id = entity_id
        self.renames = editions.MILAN_NAMES if milan else {}
        self.bits = bits

    def fields(self, record: Record | Partial, element: Scalar | None = None, units: int = 0) -> Iterator[Node]:
        cls = layout_class(record)
        units = field_of(record, "unit") or next(iter(field_of(record, "units") or ()), units)
        for name, member in layout_of(cls, element).members.items():
            value = field_of(record, name)
            if value is None:
                continue
            if isinstance(member, Part):
                yield self._part(member, value, record, element, units)
            else:
                yield self.field(record, name, member, units if member == element else 0)
        yield from self._derived(record)
        if extension := field_of(record, "extension"):
            yield _data("extension", extension)
        if trailing := getattr(record, "trailing", b""):
            yield _data("trailing", trailing)

    def field(self, record: Record | Partial, name: str, scalar: Scalar, units: int = 0) -> Node:
        renames = self.renames | editions.draft_names(record) if name.endswith("flags") else self.renames
        node = self._scalar(name, scalar, field_of(record, name), units, renames)
        if name == "descriptor_type":
            node.meaning = _UNASSIGNED_NAMES.get(layout_class(record), node.meaning)
        return node

    def current_values(self, payload: ControlValues | MatrixValues) -> Node | None:
        """A command's `values`, read as their descriptor says, if the context has it."""
        descriptor = self.context.descriptor(self.entity_id, payload.descriptor_type, payload.descriptor_index)
        value_type = getattr(descriptor, "control_value_type", None)
        record = None if value_type is None else controls.read_values(value_type, payload.values)
        if record is None or value_type is None or descriptor is None:
            return None
        element = controls.CURRENT_VALUES[value_type].element
        if element is None:
            children = tuple(self.fields(record))
            shown = [child for child in children if child.brief]
            meaning = ", ".join(f"{child.label} " * (len(shown) > 1) + child.brief for child in shown)
            return Node("current", meaning=meaning, children=children, kind="record")
        units = controls.units_of(field_of(descriptor, "value_details")) or (0,)
        children = tuple(
            self._scalar(str(index), element, number, units[index if index < len(units) else 0], {})
            for index, number in enumerate(controls.current_numbers(record))
        )
        return Node("current_values", meaning=", ".join(c.brief for c in children), children=children, kind="list")

    def counters(self, payload: Counters) -> Iterator[Node]:
        early = self.context.is_early_milan(self.entity_id)
        early = counters.looks_early_milan(payload.counters_valid) if early is None else early
        named = counters.valid_counters(payload, early).items()
        children = tuple(Node(n, v, f"0x{v:08x}" if n.startswith("SIGNAL") else str(v)) for n, v in named)
        yield Node("counters", children=children, kind="record")
        channels = None if early else counters.signal_presence(payload)
        if channels is not None:
            children = tuple(Node(str(index), channel, str(channel)) for index, channel in enumerate(channels))
            meaning = f"signal on channels {_runs(channels)}" if channels else "no signal"
            yield Node("signal_presence", meaning=meaning, children=children, kind="list")

    def _derived(self, record: Record | Partial) -> Iterator[Node]:
        """What a record's bytes mean in the light of the context, beside the bytes themselves."""
        if isinstance(record, Counters):
            yield from self.counters(record)
        elif isinstance(record, ControlValues | MatrixValues):
            yield from filter(None, [self.current_values(record)])
        elif isinstance(record, StreamInfo) and (status := editions.draft_fast_connect(record)):
            yield Node("fc_status", status[0], str(status[0]), values.name_of(FastConnectStatus, status[0]))
            yield Node("acmp_status", status[1], str(status[1]), values.name_of(AcmpStatus, status[1]))

    def _part(self, part: Part, value: Any, owner: Record | Partial, element: Scalar | None, units: int) -> Node:
        if isinstance(value, bytes):
            return _data(part.name, value)
        if isinstance(value, str):
            return Node(part.name, value, values.quoted(value))
        if isinstance(value, tuple):
            item = part.item
            if self.bits and part.name == "counters_block" and isinstance(owner, Counters):
                # The valid counters follow by name, so a tree need only show what else is not zero.
                stray = [(i, v) for i, v in enumerate(value) if v and not owner.counters_valid >> i & 1]
                children = tuple(Node(str(i), v, str(v), "not marked valid") for i, v in stray)
            elif isinstance(item, Scalar):
                own = units if item == element else 0
                children = tuple(self._scalar(str(i), item, v, own, {}) for i, v in enumerate(value))
            else:
                children = tuple(self._record(str(i), v, element) for i, v in enumerate(value))
            return Node(part.name, meaning=entries(len(value)), children=children, kind="list")
        spec = part.spec
        case = spec.cases.get(field_of(owner, spec.by)) if isinstance(spec, Variant) and spec.by else None
        return self._record(part.name, value, case.element if case else None)

    def _record(self, label: str, record: Record | Partial, element: Scalar | None) -> Node:
        meaning = "incomplete" if isinstance(record, Partial) else ""
        return Node(label, meaning=meaning, children=tuple(self.fields(record, element)), kind="record")

    def _scalar(self, label: str, scalar: Scalar, value: Any, units: int, renames: dict[str, str]) -> Node:
        kind = scalar.kind
        if kind is _UINT and not (units or scalar.unit):  # Most fields.
            return Node(label, value, str(value))
        if kind is Kind.TEXT:
            return Node(label, value, values.quoted(value))
        if kind in (Kind.MAC, Kind.IP):
            text = values.mac(value) if kind is Kind.MAC else _ip(value)
            return Node(label, text, text)
        if kind is Kind.FLOAT:  # JSON has no infinity and no NaN.
            meaning = controls.quantity(value, units) if units else ""
            return Node(label, value if isfinite(value) else str(value), f"{value:.7g}", meaning)
        in_hex = kind in _IN_HEX or kind in _IDENTIFIERS
        raw = f"0x{value:0{(scalar.bits + 3) // 4}x}" if in_hex else str(value)
        node = Node(label, raw if in_hex and scalar.bits > 32 else value, raw)
        if kind is Kind.FLAGS and scalar.names:
            names = [renames.get(name, name) for name in values.flag_names(scalar.names, value)]
            node.meaning = " | ".join(names)
        else:
            measured = units and kind is not Kind.STRING_REF
            meaning = controls.quantity(value, units) if measured else self._meaning(scalar, value)
            node.meaning = renames.get(meaning, meaning) if kind is Kind.ENUM else meaning
            if self.bits and kind is Kind.STREAM_FORMAT and value:
                node.children = tuple(self.fields(formats.parse(value).fields))
        return node

    def _meaning(self, scalar: Scalar, value: int) -> str:
        match scalar.kind:
            case Kind.ENUM if scalar.names:
                return values.name_of(scalar.names, value)
            case Kind.EUI64 if scalar.names:
                return values.names_by_value(scalar.names).get(value, "")
            case Kind.ENTITY_ID:
                name = self.context.entity_name(value)
                return values.quoted(name) if name else ""
            case Kind.STREAM_FORMAT:
                return formats.describe(value)
            case Kind.SAMPLING_RATE:
                return values.sampling_rate(value)
            case Kind.VERSION:
                return values.version(value)
            case Kind.STRING_REF:
                return self._string(value)
            case Kind.UNITS:
                power, symbol = controls.split_units(value)
                return (f"10^{power} " * bool(power) + symbol).strip() or "unitless"
            case Kind.PAIR:
                return scalar.unit.join(map(str, divmod(value, 1 << scalar.bits // 2)))
        return _measure(value, scalar.unit)

    def _string(self, reference: int) -> str:
        place = values.string_reference(reference)
        if place is None:
            return "no string"
        text = self.context.localized_string(self.entity_id, *place)
        return "string {1} at offset {0}".format(*place) if text is None else values.quoted(text)


def entries(count: int) -> str:
    return f"{count} entr{'y' if count == 1 else 'ies'}"


def _measure(value: int, unit: str) -> str:
    """A unit may start with a factor: "x 2 s"."""
    if unit.startswith("x "):
        _, factor, symbol = unit.split()
        return f"{value * float(factor):g} {symbol}"
    return f"{value} {unit}" if unit else ""


def _data(label: str, data: bytes) -> Node:
    return Node(label, data.hex(), data.hex(" ", -4))


def _ip(packed: bytes) -> str:
    address = IPv6Address(packed)
    return str(address.ipv4_mapped or address)


def _runs(numbers: tuple[int, ...]) -> str:
    """0, 1, 2, 5 as "0-2, 5"."""
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
