"""MSRP and MVRP (IEEE 802.1Q): attributes, and what the sender says of each."""

import struct
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

# Three values fit in a byte, so a short frame can name thousands of streams. No real talker has this many.
MAX_VALUES = 1024  # of one PDU
_END_MARK = b"\0\0"
_TALKER = struct.Struct(">Q6sHHHBI")
_FAILURE = struct.Struct(">QB")


class MrpEvent(IntEnum):
    NEW = 0
    JOIN_IN = 1
    IN = 2
    JOIN_MT = 3
    MT = 4
    LV = 5


class MsrpType(IntEnum):
    TALKER_ADVERTISE = 1
    TALKER_FAILED = 2
    LISTENER = 3
    DOMAIN = 4


class ListenerState(IntEnum):
    IGNORE = 0
    ASKING_FAILED = 1
    READY = 2
    READY_FAILED = 3


class TalkerAttribute(Struct, frozen=True, gc=False):
    """Talker Advertise, or with a failure_code Talker Failed."""

    stream_id: int
    destination_address: bytes
    vlan_identifier: int
    max_frame_size: int
    max_interval_frames: int
    priority: int
    rank: int
    accumulated_latency: int  # nanoseconds
    failure_bridge_id: int | None = None
    failure_code: int | None = None

    @property
    def failed(self) -> bool:
        return self.failure_code is not None


class ListenerAttribute(Struct, frozen=True, gc=False):
    stream_id: int
    state: int

    @property
    def ready(self) -> bool:
        """Ready or Ready Failed: at least one listener can receive."""
        return self.state >= ListenerState.READY


class DomainAttribute(Struct, frozen=True, gc=False):
    sr_class_id: int
    sr_class_priority: int
    sr_class_vid: int


class VlanAttribute(Struct, frozen=True, gc=False):
    vid: int


Attribute = TalkerAttribute | ListenerAttribute | DomainAttribute | VlanAttribute


class Mrpdu(Struct, frozen=True, gc=False):
    """The vectors of a PDU, spelt out."""

    leave_all: tuple[int, ...]  # the attribute types
    events: tuple[tuple[Attribute, int], ...]
    problem: str | None = None  # why the rest of the PDU was not read


def _talker(value: bytes, step: int, _: int) -> TalkerAttribute:
    stream_id, address, vlan, size, frames, bits, latency = _TALKER.unpack_from(value)
    failure = _FAILURE.unpack_from(value, _TALKER.size) if len(value) > _TALKER.size else ()
    stream_id, address = (stream_id + step) % 2**64, ((int.from_bytes(address) + step) % 2**48).to_bytes(6)
    return TalkerAttribute(stream_id, address, vlan, size, frames, bits >> 5, bits >> 4 & 1, latency, *failure)


def _listener(value: bytes, step: int, state: int) -> ListenerAttribute:
    return ListenerAttribute((int.from_bytes(value) + step) % 2**64, state)


def _domain(value: bytes, step: int, _: int) -> DomainAttribute:
    return DomainAttribute(value[0] + step, value[1] + step, int.from_bytes(value[2:]))


def _vlan(value: bytes, step: int, _: int) -> VlanAttribute:
    return VlanAttribute(int.from_bytes(value) + step)


class _Type(NamedTuple):
    length: int
    attribute: Callable[[bytes, int, int], Attribute]  # from FirstValue, the place in the vector and a listener's state
    four_packed: bool = False


_MSRP: dict[int, _Type] = {
    MsrpType.TALKER_ADVERTISE: _Type(_TALKER.size, _talker),
    MsrpType.TALKER_FAILED: _Type(_TALKER.size + _FAILURE.size, _talker),
    MsrpType.LISTENER: _Type(8, _listener, four_packed=True),
    MsrpType.DOMAIN: _Type(4, _domain),
}
_MVRP = {1: _Type(2, _vlan)}


class _Unreadable(Exception):
    pass


class _Walk:
    def __init__(self, payload: bytes) -> None:
        self.data = payload
        self.leave_all: dict[int, None] = {}
        self.events: list[tuple[Attribute, int]] = []

    def pdu(self, types: Mapping[int, _Type], list_lengths: bool) -> Mrpdu:
        data, at, problem = self.data, 1, None
        try:
            while any(header := data[at : at + 2]):
                code, at = header[0], at + 2 + 2 * list_lengths
                end = at + int.from_bytes(data[at - 2 : at]) if list_lengths else len(data)
                if code in types and header[1:] == bytes([types[code].length]):
                    at = self._vectors(code, types[code], at, end)
                elif list_lengths and code not in types:
                    at = end
                else:
                    raise _Unreadable(f"attribute type {code} has an unknown layout")
        except _Unreadable as error:
            problem = str(error)
        return Mrpdu(tuple(self.leave_all), tuple(self.events), problem)

    def _vectors(self, code: int, type_: _Type, at: int, end: int) -> int:
        """Read a message's vectors, and return where the next message starts."""
        data = self.data
        while at < end:
            header, at = data[at : at + 2], at + 2
            if header == _END_MARK or len(header) < 2:
                break
            leave_all, count = divmod(int.from_bytes(header), 1 << 13)
            threes = at + type_.length
            fours = threes - count // -3
            value, at = data[at:threes], fours - count // -4 * type_.four_packed
            if at > len(data):
                raise _Unreadable("a vector runs past the end of the frame")
            if leave_all == 1:
                self.leave_all[code] = None
            for step in range(count):
                if len(self.events) >= MAX_VALUES:
                    raise _Unreadable(f"it holds more than {MAX_VALUES} values")
                packed = data[threes + step // 3]
                if packed >= 6**3:
                    raise _Unreadable("a vector holds an event that does not exist")
                state = data[fours + step // 4] >> 6 - step % 4 * 2 & 3 if type_.four_packed else 0
                self.events.append((type_.attribute(value, step, state), packed // 6 ** (2 - step % 3) % 6))
        return at


# A station repeats the same few PDUs for as long as it runs.
@lru_cache(maxsize=256)
def decode_msrp(payload: bytes) -> Mrpdu:
    return _Walk(payload).pdu(_MSRP, list_lengths=True)


@lru_cache(maxsize=64)
def decode_mvrp(payload: bytes) -> Mrpdu:
    return _Walk(payload).pdu(_MVRP, list_lengths=False)
