"""The declarations of `protocol` as the plain tables that drive the Lua runtime."""

from collections import defaultdict
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import controls, counters, formats
from avdecc_analyze.protocol.aem.control_types import UNITS
from avdecc_analyze.protocol.aem.descriptor_table import UNASSIGNED_DESCRIPTORS
from avdecc_analyze.protocol.avdecc import codec, enums
from avdecc_analyze.protocol.avdecc import milan_names as editions
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AECP_MESSAGES, MVU_PROTOCOL_ID, Aecpdu, MvuPdu, ReservedPdu
from avdecc_analyze.protocol.display import present, values
from avdecc_analyze.protocol.schema.fields import Data, Form, Kind, Scalar
from avdecc_analyze.protocol.schema.layout import Part, Shape, layout_of
from avdecc_analyze.protocol.schema.records import Case, Opaque, Payload, ProblemKind, Record, Shapes, Variant
from avdecc_analyze.version import __version__

Table = dict[str, Any]

# The records that say more than their fields do, by the name under which the runtime knows them.
_ROLES: dict[type[Record], str] = {
    aem.Configuration: "configuration",
    aem.ControlValues: "values",
    aem.MatrixValues: "values",
    aem.Counters: "counters",
    aem.DynamicInfo: "dynamic_info",
    aem.StreamInfo: "stream_info",
}
_FILTER_TYPES = {Kind.FLOAT: "double", Kind.ELEMENT: "double", Kind.MAC: "ether", Kind.IP: "ipv6", Kind.TEXT: "string"}
# Fields of one name share one filter, and so one type. Each of these holds the values of the other.
_WIDER = {frozenset({"uint32", "uint64"}): "uint64", frozenset({"int32", "int64"}): "int64"}


class _Collector:
    """Gathers every layout that can be reached from those asked for, and what they refer to by name."""

    def __init__(self) -> None:
        self.layouts: dict[str, Table] = {}
        self.enums: dict[str, Mapping[int, str] | Mapping[str, str]] = {}
        self.choices: dict[str, Mapping[int, str] | Mapping[int, Table]] = {}
        self.filter_types: dict[str, set[str]] = defaultdict(set)
        self._owners: dict[str, object] = {}
        self._choice_names: dict[int, str] = {}

    def layout(self, record: type[Record], element: Scalar | None = None) -> str:
        name = record.__name__ + (f"_{element.kind.value}{element.bits}" if element else "")
        if self._claim(name, record):
            self.layouts[name] = {
                "noun": record.NOUN,
                "role": next((role for base, role in _ROLES.items() if issubclass(record, base)), None),
                "implied_type": present.IMPLIED_TYPES.get(record),
                "open_status": record in codec.OPEN_STATUS or None,
                "shapes": [self._shape(shape, element) for shape in layout_of(record, element).shapes],
            }
        return name

    def cases(self, cases: Mapping[int, Case]) -> dict[int, str]:
        return {code: self.layout(case.record, case.element) for code, case in sorted(cases.items())}

    def enum(self, enum: type[IntEnum], bits: int = 32) -> str:
        if self._claim(enum.__name__, enum):
            names = values.names_by_value(enum)
            # A number of Lua 5.2 cannot hold 64 bits.
            self.enums[enum.__name__] = names if bits <= 32 else {f"{c:0{bits // 4}x}": n for c, n in names.items()}
        return enum.__name__

    def _claim(self, name: str, owner: object) -> bool:
        """Whether the name is new."""
        new = name not in self._owners
        if self._owners.setdefault(name, owner) is not owner:
            raise TypeError(f"two declarations are called {name}")
        return new

    def _shape(self, shape: Shape, element: Scalar | None) -> Table:
        declared = layout_of(shape.record).members
        return {
            "size": shape.size,
            "draft": shape.form is Form.DRAFT or None,
            "guards": [guard.name for guard in shape.guards] or None,
            "fields": [{"name": f.name, "bit": f.bit} | self._scalar(f.name, f.scalar, declared) for f in shape.fields],
            "parts": [self._part(shape.record, part, element) for part in shape.parts] or None,
        }

    def _scalar(self, name: str, scalar: Scalar, declared: Mapping[str, Scalar | Part]) -> Table:
        member = declared[name]
        generic = member.item if isinstance(member, Part) else member
        assert isinstance(generic, Scalar)
        integer = ("int" if scalar.kind is Kind.INT else "uint") + ("64" if scalar.bits > 32 else "32")
        self.filter_types[name].add(_FILTER_TYPES.get(generic.kind, integer))
        factor, unit = scalar.unit.split()[1:] if scalar.unit.startswith("x ") else (None, scalar.unit)
        return {
            "bits": scalar.bits,
            "kind": None if scalar.kind is Kind.UINT else scalar.kind.value,
            "enum": self.enum(scalar.names, scalar.bits) if scalar.names else None,
            "factor": float(factor) if factor else None,
            "unit": unit or None,
            "element": generic.kind is Kind.ELEMENT or None,
        }

    def _part(self, owner: type[Record], part: Part, element: Scalar | None) -> Table:
        spec = part.spec
        table: Table = {"name": part.name, "count": getattr(spec, "count", None), "offset": spec.offset}
        if isinstance(part.item, Scalar):
            item = self._scalar(part.name, part.item, layout_of(owner).members)
            return table | {"kind": "scalars", "item": item}
        text = isinstance(spec, Data) and spec.text
        self.filter_types[part.name].add("string" if text else "bytes")
        if isinstance(spec, Variant):
            choices = self._choices(f"{owner.__name__}_{part.name}", spec.cases)
            return table | {"kind": "variant", "by": spec.by, "choices": choices, "layout": self.layout(spec.default)}
        if isinstance(spec, Payload):
            choices = self._choices(f"{owner.__name__}_{part.name}", spec.shapes)
            return table | {"kind": "payload", "choices": choices, "layout": self.layout(Opaque)}
        if part.item:
            return table | {"kind": "records", "layout": self.layout(part.item, element)}
        return table | {"kind": "text" if text else "bytes"}

    def _choices(self, name: str, choices: Mapping[int, Any]) -> str:
        """A table of cases or payloads is written once, under the name of its first user."""
        if id(choices) not in self._choice_names:
            self._choice_names[id(choices)] = name
            payloads = {code: self._payloads(c) for code, c in sorted(choices.items()) if isinstance(c, Shapes)}
            self.choices[name] = payloads or self.cases(choices)
        return self._choice_names[id(choices)]

    def _payloads(self, shapes: Shapes) -> Table:
        command, response = self.layout(shapes.command), self.layout(shapes.response)
        return {"command": command, "response": response, "echoes": shapes.echoes or None}


def _filter_type(name: str, types: set[str]) -> str:
    chosen = next(iter(types)) if len(types) == 1 else _WIDER.get(frozenset(types))
    if chosen is None:
        raise TypeError(f"the filter avdecc.{name} cannot be both {' and '.join(sorted(types))}: rename the new field")
    return chosen


def tables() -> Table:
    """Everything that the runtime knows of AVDECC. Layouts, enums and choices refer to each other by name."""
    found = _Collector()
    table: Table = {
        "version": __version__,
        "pdus": {
            enums.Subtype.ADP: found.layout(Adpdu),
            enums.Subtype.ACMP: found.layout(Acmpdu),
            enums.Subtype.AECP: found.layout(Aecpdu),
        },
        "aecp_messages": {code: found.layout(AECP_MESSAGES.get(code, ReservedPdu)) for code in range(0, 16, 2)},
        "mvu": {"layout": found.layout(MvuPdu), "protocol_id": f"{MVU_PROTOCOL_ID:012x}"},
        "unassigned_descriptors": {name: found.layout(record) for name, record in UNASSIGNED_DESCRIPTORS.items()},
        "current_values": found.cases(controls.CURRENT_VALUES),
        "formats": [
            {"mask": mask, "value": value, "layout": found.layout(record), "text": formats.VIDEO_TEXTS.get(record)}
            for mask, value, record in formats.FORMAT_LAYOUTS
        ],
        "aes3_format": found.layout(formats.Aes3Format),
        "aaf_rates": formats.AAF_RATES,
        "iec_61883_6_rates": formats.IEC_61883_6_RATES,
        "pulls": values.PULLS,
        "units": UNITS,
        "counter_names": counters.COUNTER_NAMES,
        "early_milan_counter_names": counters.EARLY_MILAN_STREAM_OUTPUT,
        "signal_presence": sorted(counters.SIGNAL_PRESENCE.items(), key=lambda bitmap: bitmap[1]),
        "milan_names": editions.MILAN_NAMES,
        "draft_stream_info_names": editions.DRAFT_STREAM_INFO_NAMES,
        "draft_interface_names": editions.DRAFT_INTERFACE_NAMES,
        "headlines": present.HEADLINES,
        "counted": present.COUNTED,
        "stream_info_valid": list(present.STREAM_INFO_VALID.items()),
        "problem_kinds": [kind.value for kind in ProblemKind],
    }
    found.enum(enums.FastConnectStatus)
    return table | {
        "filter_types": {name: _filter_type(name, types) for name, types in sorted(found.filter_types.items())},
        "enums": dict(sorted(found.enums.items())),
        "choices": dict(sorted(found.choices.items())),
        "layouts": dict(sorted(found.layouts.items())),
    }
