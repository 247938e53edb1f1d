"""Frames that a program already holds."""

import reprlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from . import blocks
from .files import open_capture
from .frames import BATCH, RecordSource
from .items import CaptureError, CaptureInfo, Frame
from .links import ETHERNET, FULL_FRAME_BYTES, LINKS, classify, untag
from .records import NO_TIME, NOT_A_PACKET, SECOND, Damaged, Event, Interface, Interfaces, LooseChunk, Record, warn
from .tunnels import WRAPPING_ETHERTYPES, may_wrap

Time = float | Decimal | datetime
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# frame.encap_type to link type. Of ERF, Wireshark hands over the frame alone.
_WIRETAP_LINKS = {1: 1, 7: 101, 15: 0, 25: 113, 97: 192, 98: 1, 129: 228, 130: 229, 135: 240, 136: 241, 171: 258}
_WIRETAP_LINKS |= {174: 108, 198: 274, 210: 276}


class _Held(NamedTuple):
    time: int
    data: bytes
    wire: int = 0
    link_type: int = ETHERNET
    interface: int = 0
    flags: int = 0  # as epb_flags


def _nanoseconds(time: Time | str) -> int:
    if isinstance(time, datetime):
        aware = time if time.tzinfo else time.astimezone()
        microseconds = (aware - _EPOCH) // timedelta(microseconds=1)
        return microseconds * 1000 + int(getattr(time, "nanosecond", 0))  # pandas keeps more than datetime does
    # Through its text, a float is the number that was written and not the nearest binary fraction.
    seconds = Decimal(str(time))
    return round(seconds * SECOND) if seconds.is_finite() else NO_TIME


class _MemorySource(RecordSource):
    def __init__(self, frames: Iterable[_Held], name: str, container: str, batch: int) -> None:
        self.info = CaptureInfo(name, container)
        self._frames, self._batch = frames, batch

    def _records(self) -> Iterator[Record]:
        numbered, interfaces = Interfaces(self.info), dict[tuple[int, int], Interface]()
        try:
            for time, data, wire, link_type, index, flags in self._frames:
                if (interface := interfaces.get((index, link_type))) is None:
                    interface = interfaces[index, link_type] = Interface(link_type)
                    if link_type != NOT_A_PACKET:
                        numbered.add(interface)
                    else:
                        warn(
                            self.info, "frames of a link layer other than Ethernet cannot be read, and are only counted"
                        )
                yield time, interface, data, wire, blocks.marks(0, flags) if flags else b""
        except Damaged as damage:
            warn(self.info, f"reading stopped: {damage}")
        if interfaces and not self.info.link_types:
            raise CaptureError(f"{self.info.name}: its link layer is not supported: capture on an Ethernet interface")

    def events(self) -> Generator[Event, None, None]:
        records = self._records()
        while batch := list(islice(records, self._batch)):
            yield LooseChunk(batch)


def _from_pair(pair: tuple[Time, bytes]) -> _Held:
    try:
        time, data = pair
        return _Held(_nanoseconds(time), bytes(data))
    except (TypeError, ValueError, InvalidOperation):
        raise TypeError(f"each frame must be a (time, bytes) pair, not {reprlib.repr(pair)}") from None


def from_pairs(pairs: Iterable[tuple[Time, bytes]], name: str = "frames") -> RecordSource:
    """Read (time, Ethernet frame) pairs. Time is seconds since the epoch, or a datetime."""
    # An iterator may be a sniffer, whose next frame must not be waited for.
    return _MemorySource(map(_from_pair, pairs), name, "frames", BATCH if hasattr(pairs, "__len__") else 1)


def parse_ethernet(data: bytes) -> Frame | None:
    """One Ethernet frame as frame 1 at time 0, or None if it is no control frame."""
    link, data = LINKS[ETHERNET], bytes(data)
    if len(data) < link.payload:
        return None
    ethertype, _, at = untag(data, link)
    if not (classify(ethertype, data, at)[1] or (ethertype in WRAPPING_ETHERTYPES and may_wrap(ethertype, data, at))):
        return None
    source = _MemorySource([_Held(0, data)], "frame", "frames", 1)
    return next((item for item in source if isinstance(item, Frame)), None)


def from_dpkt(reader: Any) -> RecordSource:
    """Read what one of dpkt's readers has yet to give.

    It leaves out interfaces, lengths and drops, so the file of one that has given nothing is read from its start.
    """
    with suppress(AttributeError, OSError, ValueError):
        file = reader._Reader__f
        position = file.tell()
        try:
            file.seek(0)
            type(reader)(file)
            position = 0 if file.tell() == position else position
        finally:
            file.seek(position)
        if not position:
            return open_capture(file)
    link_type, snap_length = reader.datalink() & 0xFFFF, reader.snaplen
    frames = (
        _Held(time, data, max(FULL_FRAME_BYTES, len(data) + 1) if len(data) == snap_length else 0, link_type)
        for time, data, *_ in map(_from_pair, reader)
    )
    return _MemorySource(frames, "frames", "frames", BATCH)


def _from_packet(packet: Any, name: str) -> _Held:
    try:
        data = bytes(packet.get_raw_packet())
    except (AssertionError, AttributeError):
        raise CaptureError(f"{name}: open the pyshark capture with use_json=True and include_raw=True") from None
    stamp, about = str(packet.sniff_timestamp), getattr(packet, "frame_info", None)
    if "T" in stamp:  # newer releases of tshark write ISO 8601
        whole, _, fraction = stamp.removesuffix("Z").partition(".")
        time = _nanoseconds(datetime.fromisoformat(whole + "Z")) + _nanoseconds(f"0.{fraction}")
    else:
        time = _nanoseconds(stamp)
    link_type = _WIRETAP_LINKS.get(int(getattr(about, "encap_type", 1)), NOT_A_PACKET)
    interface, flags = (int(str(getattr(about, field, 0)), 0) for field in ("interface_id", "packet_flags"))
    return _Held(time, data, int(packet.length), link_type, interface, flags)


def _from_packets(capture: Iterable[Any], name: str) -> Iterator[_Held]:
    try:
        for packet in capture:
            yield _from_packet(packet, name)
    except KeyError:
        raise Damaged("pyshark cannot read a block that holds no frame; pass the file's path instead") from None


def from_pyshark(capture: Any, name: str | None = None) -> RecordSource:
    """Read a pyshark capture that was opened with `use_json=True, include_raw=True`.

    pyshark leaves out drops and fails on custom blocks, so a file that it would read whole is read without it.
    """
    path = getattr(capture, "input_filepath", None)
    if path and Path(path).is_file() and set(capture.get_parameters()[:-1]) <= {"-x", "-r"}:
        with suppress(CaptureError):  # a format that only Wireshark reads
            return open_capture(path, name)
    name = name or str(path or "pyshark")
    return _MemorySource(
        _from_packets(capture, name), name, "pyshark", BATCH if path or isinstance(capture, list) else 1
    )
