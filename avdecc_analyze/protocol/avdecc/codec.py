"""Bytes to PDUs and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from struct import Struct
from typing import Any, TypeAlias

from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS, UNASSIGNED_DESCRIPTORS
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import (
    AECP_MESSAGES,
    MVU_PROTOCOL_ID,
    AddressAccessPdu,
    Aecpdu,
    AemPdu,
    AvcPdu,
    ExtendedPdu,
    HdcpApmPdu,
    MvuPdu,
    ReservedPdu,
    VendorUniquePdu,
)
from avdecc_analyze.protocol.avdecc.enums import DescriptorType, Subtype
from avdecc_analyze.protocol.display.values import name_of, names_by_value
from avdecc_analyze.protocol.schema.compiler import compile_shape
from avdecc_analyze.protocol.schema.fields import Scalar
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.reader import Reader
from avdecc_analyze.protocol.schema.records import Case, ControlPdu, Partial, Problem, ProblemKind, Record, field_of
from avdecc_analyze.protocol.schema.writer import HEADER_SIZE, write

Pdu: TypeAlias = (
    Adpdu
    | Acmpdu
    | AemPdu
    | MvuPdu
    | VendorUniquePdu
    | AddressAccessPdu
    | AvcPdu
    | HdcpApmPdu
    | ExtendedPdu
    | ReservedPdu
    | Partial
)

CACHE_LIMIT = 4096
"""How many distinct AECP bodies a decoder remembers. When it is full it starts again."""

_AECP = int(Subtype.AECP)
_BODY = 22  # Where an AECPDU's addressing ends.
_BEFORE_ADDRESSING, _AFTER_ADDRESSING = slice(4), slice(_BODY, None)
_MOST_PADDING = 64
_addressing = Struct(">4xQQH").unpack_from
_MVU_PROTOCOL_ID = MVU_PROTOCOL_ID.to_bytes(6)
_FIXED_LENGTH: dict[int, type[ControlPdu]] = {Subtype.ADP: Adpdu, Subtype.ACMP: Acmpdu}
# In these, the standard does not reserve the status codes above NOT_IMPLEMENTED.
OPEN_STATUS = (Aecpdu, VendorUniquePdu, ExtendedPdu, ReservedPdu)
_FROM_LENGTHS = (ProblemKind.SHORT, ProblemKind.LONG, ProblemKind.OFFSET)


class Decoder:
    """`decode`, with type codes for the descriptors that were proposed but given none: {"GPTP_DOMAIN": 0x29}.

    Raises ValueError, with a message for the user, if a name or a code cannot be used.
    """

    def __init__(self, descriptor_codes: Mapping[str, int] | None = None) -> None:
        self._assigned: dict[int, Case] = {}
        for name, code in (descriptor_codes or {}).items():
            if name not in UNASSIGNED_DESCRIPTORS:
                raise ValueError(f"only {' and '.join(UNASSIGNED_DESCRIPTORS)} can be given a type code, not {name}")
            if not 0 <= code < DescriptorType.INVALID:
                raise ValueError(f"a descriptor type code is from 0 to 0xfffe, not {code:#x}")
            if code in DESCRIPTORS:
                raise ValueError(f"descriptor type {code:#x} is {name_of(DescriptorType, code)} already")
            if code in self._assigned:
                raise ValueError(f"descriptor type {code:#x} is given twice")
            self._assigned[code] = Case(UNASSIGNED_DESCRIPTORS[name])
        # Devices of one model repeat their descriptors, and controllers their questions, under other addresses.
        self._bodies: dict[bytes, Any] = {}  # each an Aecpdu
        # The valid first four bytes of ADP and ACMP seen so far: fewer than a thousand exist.
        self._headers: dict[bytes, tuple[Callable[[bytes, int, list[Problem]], Pdu], int]] = {}
        self._unreserved: set[tuple[type[ControlPdu], bytes]] = set()  # first bytes with no reserved value: also few

    def decode(self, data: bytes, missing: int = 0) -> Pdu:
        """Decode the PDU that starts at the subtype byte of `data`. It never raises.

        `data` may end in padding. `missing` is how many bytes of the frame the capture's snap length cut off.
        """
        body = data[_BEFORE_ADDRESSING] + data[_AFTER_ADDRESSING]
        if (seen := self._bodies.get(body)) is not None:
            copy: Aecpdu = seen.__copy__()
            copy.target_entity_id, copy.controller_entity_id, copy.sequence_id = _addressing(data)
            return copy  # type: ignore[return-value]
        size = len(data)
        if size >= _BODY and data[0] == _AECP:
            end = HEADER_SIZE + ((data[2] & 7) << 8 | data[3])
            if not _BODY <= end <= size:
                return self._read(data, missing)
            pdu = self._read(data, missing) if end == size else self.decode(data[:end])
            if size > _BODY and not isinstance(pdu, Partial):  # the key of an empty body would match a cut header
                if len(self._bodies) >= CACHE_LIMIT:
                    self._bodies.clear()
                if size - end < _MOST_PADDING and not any(data[end:]):  # other padding would never be seen again
                    self._bodies[body] = pdu
            return pdu
        known = self._headers.get(data[_BEFORE_ADDRESSING])
        if known is not None and size >= known[1]:
            return known[0](data, 0, [])
        pdu = self._read(data, missing)
        if isinstance(pdu, Adpdu | Acmpdu) and not pdu.problems:
            end = HEADER_SIZE + pdu.control_data_length
            shape = next(shape for shape in layout_of(type(pdu)).shapes if shape.size == end)
            self._headers[data[:4]] = compile_shape(shape), end
        return pdu

    def _read(self, data: bytes, missing: int) -> Pdu:
        cls = _pdu_class(data)
        sizes = [shape.size for shape in layout_of(cls).shapes]
        on_wire = len(data) + max(missing, 0)
        problems: list[Problem] = []
        claimed = HEADER_SIZE + (int.from_bytes(data[2:4]) & 0x7FF)
        end = min(claimed, on_wire)
        if len(data) < 4 or cls is ControlPdu:
            end = on_wire
            if on_wire < 4:
                problems.append(Problem(ProblemKind.SHORT, f"the PDU has only {on_wire} bytes", HEADER_SIZE, on_wire))
        elif claimed < sizes[0] or (claimed not in sizes and not issubclass(cls, Aecpdu)):
            problems.append(_illegal_length(cls, claimed - HEADER_SIZE, [size - HEADER_SIZE for size in sizes]))
            if not issubclass(cls, Aecpdu):  # Receivers read ADP and ACMP whatever their length says.
                end = min(max(claimed, sizes[0]), on_wire)
        elif claimed > on_wire:
            length, room = claimed - HEADER_SIZE, max(on_wire - HEADER_SIZE, 0)
            text = f"control_data_length is {length}, but the frame has room for {room}"
            problems.append(Problem(ProblemKind.OVERRUN, text, length, room, "control_data_length"))
        if len(data) < end:
            text = f"the capture holds {len(data)} of the PDU's {end} bytes"
            problems.append(Problem(ProblemKind.SNAPPED, text, end, len(data)))

        reader = Reader(data, len(data) > 1 and bool(data[1] & 1), self._assigned)
        pdu, stop = reader.record(cls, 0, end)
        if cls is ControlPdu and not isinstance(pdu, Partial):
            pdu = Partial(cls, {name: getattr(pdu, name) for name in layout_of(cls).members})
        if stop < end:
            pdu.trailing = data[stop:end]
            if cls is not ControlPdu:
                text = f"control_data_length is {end - HEADER_SIZE}, but the layout ends at {stop - HEADER_SIZE}"
                reader.problems.append(Problem(ProblemKind.LONG, text, stop - HEADER_SIZE, end - HEADER_SIZE))
        # Once the length itself is in doubt, nothing that follows from it is a problem of its own.
        found = [problem for problem in reader.problems if not (problems and problem.kind in _FROM_LENGTHS)]
        reserved = [] if (cls, data[:3]) in self._unreserved else _reserved(cls, pdu)
        if not reserved and type(pdu) is cls:
            self._unreserved.add((cls, data[:3]))
        pdu.problems = (*problems, *reserved, *found)
        result: Pdu = pdu
        return result


def _pdu_class(data: bytes) -> type[ControlPdu]:
    if not data or data[0] != _AECP:
        return _FIXED_LENGTH.get(data[0], ControlPdu) if data else ControlPdu
    if len(data) < 2:
        return Aecpdu
    cls = AECP_MESSAGES.get(data[1] & 0xE, ReservedPdu)
    if cls is VendorUniquePdu:
        end = HEADER_SIZE + (int.from_bytes(data[2:4]) & 0x7FF)
        if data.startswith(_MVU_PROTOCOL_ID, _BODY, end):
            return MvuPdu
    return cls


def _illegal_length(cls: type[ControlPdu], length: int, legal: list[int]) -> Problem:
    expected = f"at least {legal[0]}" if issubclass(cls, Aecpdu) else " or ".join(map(str, legal))
    text = f"control_data_length is {length}, not {expected}"
    return Problem(ProblemKind.LENGTH, text, legal[0], length, "control_data_length")


def _reserved(cls: type[ControlPdu], pdu: Record | Partial) -> list[Problem]:
    if cls is ControlPdu:
        faulty = ["subtype"]
    else:
        faulty = [name for name in ("sv", "version") if field_of(pdu, name)]
        members = layout_of(cls).members
        for name in ("message_type",) if cls in OPEN_STATUS else ("message_type", "status"):
            scalar = members.get(name)
            if isinstance(scalar, Scalar) and scalar.names and field_of(pdu, name) not in names_by_value(scalar.names):
                faulty.append(name)
    return [
        Problem(ProblemKind.RESERVED, f"{name} has the reserved value {value}", observed=value, field=name)
        for name in faulty
        if (value := field_of(pdu, name)) is not None
    ]


decode = Decoder().decode


def encode(pdu: Record | Partial) -> bytes:
    """A PDU's bytes from the subtype on, without padding; or the bytes of any other record.

    Lengths, counts, offsets and type codes that are left at their default are worked out, and those that are given
    are kept, right or wrong. Raises ValueError for a value that does not fit.
    """
    code = next((code for code, case in DESCRIPTORS.items() if case.record is type(pdu)), None)
    return write(pdu) if code is None else write(pdu, descriptor_type=code)
