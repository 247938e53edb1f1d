"""Large captures for timing, grown from the recordings in samples/ and written as they are made."""

import heapq
import random
import struct
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path

import dpkt

SAMPLES = Path(__file__).resolve().parent.parent / "samples"
ENUMERATION = SAMPLES / "milan-enumerate.pcapng"
Timed = tuple[int, bytes]  # nanoseconds, and an Ethernet frame

_time = itemgetter(0)
_STREAMS = 4
_MIXED = (8, 2, 16, 8, 4, 1, 32, 6) * 3  # channels
_CLASS_A_INTERVAL = 125_000
# The entity IDs of the recording's devices, then all four addresses, with which the controllers' IDs begin.
_IDENTITIES = [
    bytes.fromhex(each)
    for each in ("020000fffe000a01", "020000fffe000a02", "020000000a01", "020000000a02", "020000000c01", "020000000c02")
]


def _read(path: Path) -> list[Timed]:
    with path.open("rb") as file:
        return [(round(float(time) * 1e6) * 1000, data) for time, data in dpkt.pcapng.Reader(file)]


def _audio(count: int, start: int, stream: int, channels: int, jitter: int = 0) -> Iterator[Timed]:
    """One class A stream of 32-bit AAF, whose frames come up to `jitter` ns late."""
    recorded = _read(SAMPLES / "milan-bind-unbind.pcapng")
    header = next(data for _, data in recorded if data[16:19] == b"\x22\xf0\x02")[:42]
    frame, dice = bytearray(header + bytes(24 * channels)), random.Random(stream)
    frame[5] = frame[29] = stream  # the last byte of the address and of the stream ID
    struct.pack_into(">HBH", frame, 35, 0x5000 | channels, 32, 24 * channels)
    for interval in range(count):
        time = start + interval * _CLASS_A_INTERVAL + stream * 2000
        frame[20], frame[30:34] = interval % 256, ((time + 2_000_000) % 2**32).to_bytes(4)
        yield time + dice.randrange(jitter + 1), bytes(frame)


def streams(count: int) -> Iterator[Timed]:
    """One enumeration amid about this many frames of four 8-channel AAF streams."""
    control = sorted(_read(ENUMERATION), key=_time)
    return heapq.merge(control, *(_audio(count // _STREAMS, control[0][0], n, 8) for n in range(_STREAMS)), key=_time)


def mixed(count: int) -> Iterator[Timed]:
    """The same with 24 streams of 1 to 32 channels, and an IP packet for every 50 frames."""
    control, dice = sorted(_read(ENUMERATION), key=_time), random.Random(1)
    start, each = control[0][0], count // len(_MIXED)
    audio = (_audio(each, start, number, channels, 20_000) for number, channels in enumerate(_MIXED))
    times = sorted(start + dice.randrange(each * _CLASS_A_INTERVAL) for _ in range(count // 50))
    ip = ((time, _IDENTITIES[2] + _IDENTITIES[4] + b"\x08\x00" + bytes(dice.randrange(46, 1400))) for time in times)
    return heapq.merge(control, *audio, ip, key=_time)


def audio(each: int) -> Iterator[Timed]:
    """Those 24 streams alone, with this many frames each: 192,000 a second."""
    return heapq.merge(*(_audio(each, 0, number, channels) for number, channels in enumerate(_MIXED)), key=_time)


def control(count: int) -> Iterator[Timed]:
    """About this many AVDECC frames: copies of the recorded network, all enumerating at once."""
    recorded = sorted((frame for frame in _read(ENUMERATION) if _is_avdecc(frame[1])), key=_time)

    def network(copy: int) -> Iterator[Timed]:
        renamed = [(old, b"\x02" + copy.to_bytes(2) + old[3:]) for old in _IDENTITIES]
        for time, data in recorded:
            if copy == 0 or data[14:16] != b"\xfa\x02":  # one ENTITY_DISCOVER serves them all
                for old, new in renamed:
                    data = data.replace(old, new)
                yield time + copy * 1000, data

    return heapq.merge(*map(network, range(max(1, count // len(recorded)))), key=_time)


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
