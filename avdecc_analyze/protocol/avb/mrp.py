"""MSRP and MVRP (IEEE 802.1Q): attributes, and what the sender says of each."""

from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Annotated, NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from avdecc_analyze.protocol.avdecc.enums import MsrpFailureCode
from avdecc_analyze.protocol.schema.compiler import compile_shape
from avdecc_analyze.protocol.schema.fields import (
    NO_MAC,
    U1,
    U8,
    U16,
    Eui64,
    Form,
    Mac,
    Nanoseconds,
    Only,
    Scalar,
    enum,
)
from avdecc_analyze.protocol.schema.layout import Shape, layout_of
from avdecc_analyze.protocol.schema.records import Problem, ProblemKind, Record

# Three values fit in a byte, so a short frame can name thousands of streams. No real talker has this many.
MAX_VALUES = 1024  # of one PDU
_END_MARK = b"\0\0"
_FAILED = Only(Form.TALKER_FAILED)


class MrpEvent(IntEnum):
    NEW = 0
    JOIN_IN = 1
    IN = 2
    JOIN_MT = 3
    MT = 4
    LV = 5


class LeaveAllEvent(IntEnum):
    NULL_LEAVE_ALL = 0
    LEAVE_ALL = 1


class MsrpType(IntEnum):
    TALKER_ADVERTISE = 1
    TALKER_FAILED = 2
    LISTENER = 3
    DOMAIN = 4


class MvrpType(IntEnum):
    VID = 1


class ListenerState(IntEnum):
    IGNORE = 0
    ASKING_FAILED = 1
    READY = 2
    READY_FAILED = 3


class SrClass(IntEnum):
    B = 5
    A = 6


class TalkerAttribute(Record):
    """Talker Advertise, or with a failure_code Talker Failed."""

    FORMS = (Form.TALKER_ADVERTISE, Form.TALKER_FAILED)

    stream_id: Eui64 = 0
    destination_address: Mac = NO_MAC
    vlan_identifier: U16 = 0
    max_frame_size: U16 = 0
    max_interval_frames: U16 = 0
    priority: Annotated[int, Scalar(3)] = 0
    rank: U1 = 0
    reserved: Annotated[int, Scalar(4)] = 0
    accumulated_latency: Nanoseconds = 0
    failure_bridge_id: Annotated[Eui64 | None, _FAILED] = None
    failure_code: Annotated[int | None, enum(8, MsrpFailureCode), _FAILED] = None

    @property
    def failed(self) -> bool:
        return self.failure_code is not None


class ListenerAttribute(Record):
    stream_id: Eui64 = 0
    state: int = 0  # a ListenerState, which is packed after the vector's events

    @property
    def ready(self) -> bool:
        """Ready or Ready Failed: at least one listener can receive."""
        return self.state >= ListenerState.READY


class DomainAttribute(Record):
    sr_class_id: Annotated[int, enum(8, SrClass)] = 0
    sr_class_priority: U8 = 0
    sr_class_vid: U16 = 0


class VlanAttribute(Record):
    vid: U16 = 0


Attribute = TalkerAttribute | ListenerAttribute | DomainAttribute | VlanAttribute


class MvrpHeader(Record):
    attribute_type: Annotated[int, enum(8, MvrpType)] = 0
    attribute_length: U8 = 0


class MsrpHeader(Record):
    attribute_type: Annotated[int, enum(8, MsrpType)] = 0
    attribute_length: U8 = 0
    attribute_list_length: U16 = 0


class VectorHeader(Record):
    leave_all_event: Annotated[int, enum(3, LeaveAllEvent)] = 0
    number_of_values: Annotated[int, Scalar(13)] = 0


class Vector(Struct, gc=False):
    """Values that count up from the first, each with its event. Offsets are from the start of the PDU."""

    offset: int
    header: VectorHeader
    first_value: Attribute
    events_offset: int  # of the events, three to a byte
    states_offset: int  # of a listener's states, four to a byte
    events: list[tuple[Attribute, int]]


class Message(Struct, gc=False):
    offset: int
    header: MsrpHeader | MvrpHeader
    vectors: list[Vector]


class Mrpdu(Struct, gc=False):
    """`leave_all` and `events` sum up the messages. After a problem, the rest of the PDU was not read."""

    protocol_version: int | None
    messages: list[Message]
    leave_all: tuple[int, ...]  # the attribute types
    events: tuple[tuple[Attribute, int], ...]
    problems: tuple[Problem, ...]


class _Application(NamedTuple):
    header: type[MsrpHeader | MvrpHeader]
    values: Mapping[int, tuple[type[Attribute], int]]  # by attribute type: the record, and which of its forms


MSRP_TYPES: dict[int, tuple[type[Attribute], int]] = {
    MsrpType.TALKER_ADVERTISE: (TalkerAttribute, 0),
    MsrpType.TALKER_FAILED: (TalkerAttribute, 1),
    MsrpType.LISTENER: (ListenerAttribute, 0),
    MsrpType.DOMAIN: (DomainAttribute, 0),
}
_MSRP, _MVRP = _Application(MsrpHeader, MSRP_TYPES), _Application(MvrpHeader, {MvrpType.VID: (VlanAttribute, 0)})
_H = TypeVar("_H", bound=Record)


def _counted_up(first: Attribute, step: int) -> Attribute:
    if isinstance(first, TalkerAttribute):
        address = (int.from_bytes(first.destination_address) + step) % 2**48
        return replace(first, stream_id=(first.stream_id + step) % 2**64, destination_address=address.to_bytes(6))
    if isinstance(first, ListenerAttribute):
        return ListenerAttribute((first.stream_id + step) % 2**64)
    if isinstance(first, DomainAttribute):
        return DomainAttribute(first.sr_class_id + step, first.sr_class_priority + step, first.sr_class_vid)
    return VlanAttribute(first.vid + step)


class _Unreadable(Exception):
    def __init__(self, kind: ProblemKind, text: str) -> None:
        self.problem = Problem(kind, text)


class _Walk:
    """The lists end at an end mark, or at the end of the frame, which the generic reader cannot follow."""

    def __init__(self, application: _Application, payload: bytes, missing: int) -> None:
        self._application, self._data, self._missing = application, payload, missing
        self._messages: list[Message] = []
        self._values = 0

    def pdu(self) -> Mrpdu:
        at, problems = 1, []
        try:
            while any(self._data[at : at + 2]):
                at = self._message(at)
            if self._missing:  # unless the end mark is there
                self._need(at + len(_END_MARK), "the end mark")
        except _Unreadable as error:
            problems.append(error.problem)
        vectors = [(each.header.attribute_type, vector) for each in self._messages for vector in each.vectors]
        leave_all = (code for code, vector in vectors if vector.header.leave_all_event == LeaveAllEvent.LEAVE_ALL)
        events = tuple(event for _, vector in vectors for event in vector.events)
        version = self._data[0] if self._data else None
        return Mrpdu(version, self._messages, tuple(dict.fromkeys(leave_all)), events, tuple(problems))

    def _need(self, end: int, what: str) -> None:
        if end > len(self._data) + self._missing:
            raise _Unreadable(ProblemKind.SHORT, f"{what} runs past the end of the frame")
        if end > len(self._data):
            raise _Unreadable(ProblemKind.SNAPPED, f"the capture holds only {len(self._data)} bytes of the PDU")

    def _header(self, record: type[_H], at: int, what: str) -> tuple[_H, int]:
        shape = layout_of(record).shapes[0]
        self._need(at + shape.size, what)
        return compile_shape(shape)(self._data, at, []), at + shape.size

    def _message(self, start: int) -> int:
        """Read a message, and return where the next one starts."""
        header, at = self._header(self._application.header, start, "a message")
        self._messages.append(message := Message(start, header, []))
        code, listed = header.attribute_type, isinstance(header, MsrpHeader)
        end = at + header.attribute_list_length if isinstance(header, MsrpHeader) else len(self._data)
        if code not in self._application.values:
            if listed and code:  # a later version's, which a receiver passes over
                self._need(end, f"a message of attribute type {code}")
                return end
            raise _Unreadable(ProblemKind.RESERVED, f"attribute type {code} does not exist")
        record, form = self._application.values[code]
        shape = layout_of(record).shapes[form]
        if header.attribute_length != shape.size:
            text = f"attribute_length is {header.attribute_length} for attribute type {code}, not {shape.size}"
            raise _Unreadable(ProblemKind.LENGTH, text)
        while at < end:
            if len(mark := self._data[at : at + 2]) < 2 or mark == _END_MARK:
                return at + 2
            at = self._vector(message, shape, at)
        return at

    def _vector(self, message: Message, shape: Shape, start: int) -> int:
        header, at = self._header(VectorHeader, start, "a vector")
        data, count, listens = self._data, header.number_of_values, shape.record is ListenerAttribute
        threes = at + shape.size
        fours = threes - count // -3
        end = fours - count // -4 * listens
        self._need(end, "a vector")
        vector = Vector(start, header, compile_shape(shape)(data, at, []), threes, fours, [])
        message.vectors.append(vector)
        for step in range(count):
            if self._values >= MAX_VALUES:  # as with a cut frame, nobody is at fault
                raise _Unreadable(ProblemKind.SNAPPED, f"it holds more than {MAX_VALUES} values")
            if (packed := data[threes + step // 3]) >= 6**3:
                raise _Unreadable(ProblemKind.RESERVED, "a vector holds an event that does not exist")
            value = _counted_up(vector.first_value, step)
            if isinstance(value, ListenerAttribute):
                value.state = data[fours + step // 4] >> 6 - step % 4 * 2 & 3
            vector.events.append((value, packed // 6 ** (2 - step % 3) % 6))
            self._values += 1
        return end


# A station repeats the same few PDUs for as long as it runs.
@lru_cache(maxsize=256)
def decode_msrp(payload: bytes, missing: int = 0) -> Mrpdu:
    return _Walk(_MSRP, payload, missing).pdu()


@lru_cache(maxsize=64)
def decode_mvrp(payload: bytes, missing: int = 0) -> Mrpdu:
    return _Walk(_MVRP, payload, missing).pdu()
