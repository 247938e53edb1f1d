"""Large captures for timing, grown from the recordings in samples/ and written as they are made."""

import heapq
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import dpkt

SAMPLES = Path(__file__).resolve().parent.parent / "samples"
ENUMERATION = SAMPLES / "milan-enumerate.pcapng"
Timed = tuple[int, bytes]  # nanoseconds, and an Ethernet frame

_STREAMS = 4
_CLASS_A_INTERVAL = 125_000
# The entity IDs of the recording's devices, then all four addresses, with which the controllers' IDs begin.
_IDENTITIES = [
    bytes.fromhex(each)
    for each in ("020000fffe000a01", "020000fffe000a02", "020000000a01", "020000000a02", "020000000c01", "020000000c02")
]


def _read(path: Path) -> list[Timed]:
    with path.open("rb") as file:
        return [(round(float(time) * 1e6) * 1000, data) for time, data in dpkt.pcapng.Reader(file)]


def streams(count: int) -> Iterator[Timed]:
    """One enumeration amid about this many frames of four 8-channel AAF streams."""
    control = sorted(_read(ENUMERATION), key=lambda frame: frame[0])
    recorded = _read(SAMPLES / "milan-bind-unbind.pcapng")
    audio = bytearray(next(data for _, data in recorded if data[16:19] == b"\x22\xf0\x02"))

    def frames() -> Iterator[Timed]:
        for number in range(count):
            interval, stream = divmod(number, _STREAMS)
            time = control[0][0] + interval * _CLASS_A_INTERVAL + stream * 2000
            audio[5] = audio[29] = stream  # the last byte of the address and of the stream ID
            audio[20] = interval % 256
            audio[30:34] = ((time + 2_000_000) % 2**32).to_bytes(4)
            yield time, bytes(audio)

    return heapq.merge(control, frames(), key=lambda frame: frame[0])


def control(count: int) -> Iterator[Timed]:
    """About this many AVDECC frames: copies of the recorded network, all enumerating at once."""
    recorded = sorted((frame for frame in _read(ENUMERATION) if _is_avdecc(frame[1])), key=lambda frame: frame[0])

    def network(copy: int) -> Iterator[Timed]:
        renamed = [(old, b"\x02" + copy.to_bytes(2) + old[3:]) for old in _IDENTITIES]
        for time, data in recorded:
            if copy == 0 or data[14:16] != b"\xfa\x02":  # one ENTITY_DISCOVER serves them all
                for old, new in renamed:
                    data = data.replace(old, new)
                yield time + copy * 1000, data

    return heapq.merge(*map(network, range(max(1, count // len(recorded)))), key=lambda frame: frame[0])


def _is_avdecc(frame: bytes) -> bool:
    return frame[12:14] == b"\x22\xf0" and 0xFA <= frame[14] <= 0xFC


def write(path: Path, frames: Iterable[Timed]) -> Path:
    """Write a pcapng file with nanosecond times."""
    nanoseconds = [dpkt.pcapng.PcapngOptionLE(code=9, data=b"\x09"), dpkt.pcapng.PcapngOptionLE()]
    header = struct.Struct("<7I").pack
    with path.open("wb") as file:
        file.write(bytes(dpkt.pcapng.SectionHeaderBlockLE()))
        file.write(bytes(dpkt.pcapng.InterfaceDescriptionBlockLE(snaplen=262144, opts=nanoseconds)))
        for time, data in frames:
            padding = -len(data) % 4
            size = 32 + len(data) + padding
            file.write(header(6, size, 0, *divmod(time, 2**32), len(data), len(data)))
            file.write(data + bytes(padding) + size.to_bytes(4, "little"))
    return path
