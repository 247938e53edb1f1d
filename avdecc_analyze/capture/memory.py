"""Frames that a program already holds."""

import reprlib
from collections.abc import Generator, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation
from itertools import islice
from typing import Any

from .frames import BATCH, RecordSource
from .items import CaptureError, CaptureInfo
from .links import ETHERNET
from .records import NO_TIME, SECOND, Event, Interface, Interfaces, LooseChunk, Record

Time = float | Decimal | datetime
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WIRETAP_LINKS = {1: ETHERNET, 25: 113, 198: 274, 210: 276}  # frame.encap_type to link type


def _nanoseconds(time: Time | str) -> int:
    if isinstance(time, datetime):
        aware = time if time.tzinfo else time.astimezone()
        microseconds = (aware - _EPOCH) // timedelta(microseconds=1)
        return microseconds * 1000 + int(getattr(time, "nanosecond", 0))  # pandas keeps more than datetime does
    # Through its text, a float is the number that was written and not the nearest binary fraction.
    seconds = Decimal(str(time))
    return round(seconds * SECOND) if seconds.is_finite() else NO_TIME


class _MemorySource(RecordSource):
    def __init__(self, frames: Iterable[tuple[int, int, bytes, int]], name: str, container: str, batch: int) -> None:
        self.info = CaptureInfo(name, container)
        self._frames, self._batch = frames, batch

    def _records(self) -> Iterator[Record]:
        numbered, by_link = Interfaces(self.info), dict[int, Interface]()
        for time, link_type, data, wire in self._frames:
            if link_type not in by_link:
                by_link[link_type] = numbered.add(Interface(link_type))
            yield time, by_link[link_type], data, wire, b""

    def events(self) -> Generator[Event, None, None]:
        records = self._records()
        while batch := list(islice(records, self._batch)):
            yield LooseChunk(batch)


def _from_pair(pair: tuple[Time, bytes]) -> tuple[int, int, bytes, int]:
    try:
        time, data = pair
        return _nanoseconds(time), ETHERNET, bytes(data), 0
    except (TypeError, ValueError, InvalidOperation):
        raise TypeError(f"each frame must be a (time, bytes) pair, not {reprlib.repr(pair)}") from None


def from_pairs(pairs: Iterable[tuple[Time, bytes]], name: str = "frames") -> RecordSource:
    """Read (time, Ethernet frame) pairs, as dpkt's readers give. Time is seconds since the epoch, or a datetime."""
    # An iterator may be a sniffer, whose next frame must not be waited for.
    return _MemorySource(map(_from_pair, pairs), name, "frames", BATCH if hasattr(pairs, "__len__") else 1)


def _from_packet(packet: Any, name: str) -> tuple[int, int, bytes, int]:
    try:
        data = bytes(packet.get_raw_packet())
    except (AssertionError, AttributeError):
        raise CaptureError(f"{name}: open the pyshark capture with use_json=True and include_raw=True") from None
    encapsulation = int(getattr(getattr(packet, "frame_info", None), "encap_type", 1))
    if encapsulation not in _WIRETAP_LINKS:
        raise CaptureError(f"{name}: Wireshark's encapsulation {encapsulation} is not supported")
    stamp = str(packet.sniff_timestamp)
    if "T" in stamp:  # newer releases of tshark write ISO 8601
        whole, _, fraction = stamp.removesuffix("Z").partition(".")
        time = _nanoseconds(datetime.fromisoformat(whole + "Z")) + _nanoseconds(f"0.{fraction}")
    else:
        time = _nanoseconds(stamp)
    return time, _WIRETAP_LINKS[encapsulation], data, int(packet.length)


def from_pyshark(capture: Iterable[Any], name: str | None = None) -> RecordSource:
    """Read a pyshark capture that was opened with `use_json=True, include_raw=True`."""
    name = name or str(getattr(capture, "input_filepath", "pyshark"))
    return _MemorySource((_from_packet(packet, name) for packet in capture), name, "pyshark", 1)
