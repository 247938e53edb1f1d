"""Reads any declared record, following its counts and offsets, and notes what does not fit."""

from __future__ import annotations

from collections.abc import Mapping
from struct import unpack_from
from typing import Any, TypeVar

from avdecc_analyze.protocol.avdecc.enums import AecpStatus
from avdecc_analyze.protocol.schema.compiler import compile_shape, read_text, struct_code
from avdecc_analyze.protocol.schema.fields import Data, Form, Scalar
from avdecc_analyze.protocol.schema.layout import Layout, Part, Shape, layout_of
from avdecc_analyze.protocol.schema.records import Case, Opaque, Partial, Payload, Problem, ProblemKind, Record, Variant

Read = tuple[Any, int, bool]  # A value, where it stops, and whether it is all there.
R = TypeVar("R", bound=Record)


def read_pdu(cls: type[R], data: bytes, missing: int = 0, end: int | None = None) -> R | Partial:
    """A PDU whose class has `problems`. It never raises.

    `end` is the length that its header claims, and `missing` what the capture cut off. Padding is passed over.
    """
    on_wire, reader = len(data) + max(missing, 0), Reader(data)
    pdu, stop = reader.record(cls, 0, on_wire if end is None else min(end, on_wire))
    if end is not None and end > on_wire:
        text = f"the header gives the PDU {end} bytes, but the frame has room for {on_wire}"
        reader.problems = [Problem(ProblemKind.OVERRUN, text, end, on_wire)]
    elif stop > len(data):
        reader.problems = [snapped(len(data), stop)]
    pdu.problems = tuple(reader.problems)
    result: R | Partial = pdu
    return result


def snapped(held: int, whole: int) -> Problem:
    return Problem(ProblemKind.SNAPPED, f"the capture holds {held} of the PDU's {whole} bytes", whole, held)


class Reader:
    """One pass over one PDU.

    Every method takes the `end` that the sender claims, which lies beyond `data` if the capture cut the frame. The
    claim chooses the form; only bytes that are present are read.
    """

    __slots__ = ("assigned", "data", "problems", "response")

    def __init__(self, data: bytes, response: bool = False, assigned: Mapping[int, Case] | None = None) -> None:
        self.data = data
        self.response = response
        self.assigned = assigned or {}
        self.problems: list[Problem] = []

    def record(
        self, cls: type[Record], start: int, end: int, element: Scalar | None = None, outer: Record | None = None
    ) -> tuple[Any, int]:
        """The record at `start`, or a Partial, and where it stops."""
        layout = layout_of(cls, element)
        shape = self._shape(layout, start, end) if len(layout.shapes) > 1 else layout.shapes[0]
        present = min(end, len(self.data))
        stop = start + shape.size
        if stop > present:
            self._short(cls, shape.size, end - start)
            return self._cut(shape, start, present), end
        record = compile_shape(shape)(self.data, start, self.problems)
        if not shape.parts:
            return record, stop

        whole = True
        spans = []
        unread = set()
        for part in shape.parts:
            count = _count(part, record, outer)
            at = start + getattr(record, part.spec.offset) if part.spec.offset else stop
            if not start + shape.size <= at <= end:
                if count == 0:  # Devices leave the offset of an empty array at whatever they like.
                    setattr(record, part.name, b"" if isinstance(part.spec, Data) else ())
                else:
                    self._misplaced(part, at - start, shape.size, end - start)
                    unread.add(part.name)
                    whole = False
                continue
            value, until, complete = self._part(part, record, count, start, at, end, element)
            setattr(record, part.name, value)
            spans.append((at, until))
            stop = max(stop, until)
            if not complete:
                whole = False
                if not part.spec.offset:
                    unread.update(later.name for later in shape.parts[shape.parts.index(part) + 1 :])
                    break
        if not whole:
            names = [field.name for field in shape.fields] + [p.name for p in shape.parts if p.name not in unread]
            rest = self._between(spans, start + shape.size, present)
            return Partial(cls, {name: getattr(record, name) for name in names}, rest), end
        if shape.guards:
            record.extension = self._between(spans, start + shape.size, stop)
        return record, stop

    def _shape(self, layout: Layout, start: int, end: int) -> Shape:
        for shape in layout.shapes[:0:-1]:
            if start + shape.size <= end:
                offsets = (int.from_bytes(self.data[start + g.bit // 8 : start + g.end]) for g in shape.guards)
                unused = None if shape.form is Form.DRAFT else 0
                if all(shape.size <= offset <= end - start or offset == unused for offset in offsets):
                    return shape
        return layout.shapes[0]

    def _cut(self, shape: Shape, start: int, present: int) -> Partial:
        fields = [field for field in shape.fields if start + field.end <= present]
        stop = start + (fields[-1].bit + fields[-1].scalar.bits) // 8 if fields else start
        known = self.data[start : start + fields[-1].end] if fields else b""
        padded = compile_shape(shape)(known.ljust(shape.size, b"\0"), 0, self.problems)
        return Partial(shape.record, {f.name: getattr(padded, f.name) for f in fields}, self.data[stop:present])

    def _between(self, spans: list[tuple[int, int]], start: int, end: int) -> bytes:
        """The bytes from `start` to `end` that are in none of the spans."""
        gaps = b""
        for at, until in sorted(spans):
            gaps += self.data[start:at]
            start = max(start, until)
        return gaps + self.data[start:end]

    def _part(
        self, part: Part, record: Any, count: int | None, start: int, at: int, end: int, element: Scalar | None
    ) -> Read:
        spec, item = part.spec, part.item
        if isinstance(spec, Variant):
            case = self._case(spec, record, at, end)
            return *self.record(case.record, at, end, case.element, record), True
        if isinstance(item, type):
            return self._records(item, count, start, at, end, element, record)

        width = item.bits // 8 if item else 1
        until = at + count * width if count is not None else end - (end - at) % width
        if isinstance(spec, Data) and spec.text and (zero := self.data.find(0, at, end)) >= 0:
            until = zero + 1 if any(self.data[zero:end]) else end
        if until > end:
            self._short(type(record), until - start, end - start, part.name)
        if isinstance(spec, Payload):
            if until > end:
                return Partial(Opaque, {}, self.data[at:end]), end, False
            return self._payload(spec, record, at, until), until, True
        found = max(0, min(until, end, len(self.data)) - at) // width
        stop = at + found * width
        value: Any
        if item:
            value = unpack_from(f">{found}{struct_code(item)}", self.data, at) if found else ()
        elif isinstance(spec, Data) and spec.text:
            value = read_text(self.data[at:stop], part.name, self.problems if stop == until else [])
        else:
            value = self.data[at:stop]
        return value, stop, stop == until

    def _records(
        self,
        item: type[Record],
        count: int | None,
        start: int,
        at: int,
        end: int,
        element: Scalar | None,
        owner: Record,
    ) -> Read:
        shape = layout_of(item, element).shapes[0]
        noted = len(self.problems)
        needed = at + (count or 0) * shape.size
        records: list[Record] = []
        while at < end if count is None else len(records) < count:
            record, stop = self.record(item, at, end, element)
            if isinstance(record, Partial):
                if needed > end:  # The count is at fault, rather than the item at which the bytes ran out.
                    del self.problems[noted:]
                    self._short(type(owner), needed - start, end - start, f"{count} entries")
                return tuple(records), at, False
            records.append(record)
            at = stop
        return tuple(records), at, True

    def _case(self, spec: Variant, record: Record, at: int, end: int) -> Case:
        if spec.by:
            case = spec.cases.get(getattr(record, spec.by))
        elif at + 2 <= min(end, len(self.data)):
            code = int.from_bytes(self.data[at : at + 2])
            case = spec.cases.get(code) or self.assigned.get(code)
        else:
            case = None
        return case or Case(spec.default)

    def _payload(self, spec: Payload, owner: Any, at: int, end: int) -> Record | Partial:
        """Read a command's or response's payload, and leave what is over in its owner's `trailing`."""
        shapes = spec.shapes.get(owner.command_type)
        failed = self.response and owner.status != AecpStatus.SUCCESS
        noted = len(self.problems)
        if shapes is None:
            payload, stop = self.record(Opaque, at, end)
        elif not self.response or (failed and (shapes.echoes or owner.status == AecpStatus.NOT_IMPLEMENTED)):
            payload, stop = self._as_command(shapes.command, at, end)
        else:
            payload, stop = self.record(shapes.response, at, end)
            if failed and len(self.problems) > noted:
                # Many devices turn a command round to refuse it. Its fields still say what was refused.
                other = Reader(self.data, assigned=self.assigned)
                echo, until = other.record(shapes.command, at, end)
                if until == end and not other.problems:
                    payload, stop = echo, until
                    if shapes.command is shapes.response:
                        del self.problems[noted:]
        if stop < end:
            owner.trailing = self.data[stop:end]
            text = f"the payload has {end - at} bytes, but its layout ends after {stop - at}"
            self.problems.append(Problem(ProblemKind.LONG, text, stop - at, end - at))
        if failed and spec.count:  # a record that is refused alone has the command's data, the response's, or none
            del self.problems[noted:]
        result: Record | Partial = payload
        return result

    def _as_command(self, cls: type[Record], at: int, end: int) -> tuple[Any, int]:
        """The records inside an echoed GET_DYNAMIC_INFO are commands too."""
        response, self.response = self.response, False
        result = self.record(cls, at, end)
        self.response = response
        return result

    def _short(self, cls: type[Record], needed: int, room: int, what: str = "") -> None:
        text = f"{cls.NOUN} needs {needed} bytes{f' with its {what}' if what else ''}, but has {room}"
        self.problems.append(Problem(ProblemKind.SHORT, text, needed, room))

    def _misplaced(self, part: Part, offset: int, fixed: int, room: int) -> None:
        where, limit = ("inside the fixed part", fixed) if offset < fixed else ("beyond the descriptor", room)
        text = f"{part.spec.offset} is {offset}, {where} of {limit} bytes"
        self.problems.append(Problem(ProblemKind.OFFSET, text, limit, offset, part.spec.offset))


def _count(part: Part, record: Record, outer: Record | None) -> int | None:
    if isinstance(part.spec, Variant):
        return None
    count = part.spec.count
    if not isinstance(count, str):
        return count
    # A mixer has one value, and so no field to count them.
    found: int = getattr(record if hasattr(record, count) else outer, count, 1)
    return found
