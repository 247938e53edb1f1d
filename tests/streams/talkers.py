"""Streams at their full rate, with a known clock, margin and signal, packed by hand from the standards' layouts."""

import math
import random
import struct
from dataclasses import dataclass, field

from avdecc_analyze.report.data.streams import streams
from tests.scenario import Net

US, MS, SECOND = 1000, 10**6, 10**9
GPTP_AHEAD = 86_400 * SECOND + 123_456_789  # of the capture's clock
BRIDGE = bytes.fromhex("020000000bb1")
FLOAT, INT_32, INT_24, INT_16, AES3 = 1, 2, 3, 4, 5
_NSR = {44_100: 4, 48_000: 5, 96_000: 7, 192_000: 9}
_SFC = {44_100: 1, 48_000: 2, 96_000: 4, 192_000: 6}


def tone(dbfs, hertz=1000, rate=48_000):
    return lambda n: 10 ** (dbfs / 20) * math.sin(2 * math.pi * hertz * n / rate)


def whole(value, bits):
    return max(min(round(value * 2 ** (bits - 1)), 2 ** (bits - 1) - 1), -(2 ** (bits - 1)))


@dataclass
class Sent:
    """One frame, which a test may change before it is packed."""

    n: int
    time: int
    timestamp: int
    first: int  # sample
    count: int
    sequence_num: int
    tv: int = 1
    tu: int = 0
    mr: int = 0
    extra: bytes = b""


@dataclass
class Talker:
    mac: bytes = bytes.fromhex("020000001001")
    stream_id: int = 0x0200000010010000
    address: bytes = bytes.fromhex("91e0f0001000")
    kind: str = "aaf"  # or "61883", "61883 blocking", "crf"
    sample_format: int = INT_32
    rate: int = 48_000
    per_second: int = 8000
    signals: list = field(default_factory=lambda: [None, None])  # by channel: the sample's number to its value
    ppm: float = 0
    margin: int = 1500 * US
    phase: int = 0
    change: object = None  # gets each Sent; returns False to lose it

    @classmethod
    def of(cls, node, **others):
        return cls(node.mac, node.stream["stream_id"], node.stream["stream_dest_mac"], **others)

    @classmethod
    def second(cls, **others):
        return cls(
            bytes.fromhex("020000002001"), 0x0200000020010000, bytes.fromhex("91e0f0002000"), phase=40 * US, **others
        )

    def frames(self, start, seconds):
        period, block = SECOND / self.rate / (1 + self.ppm / 1e6), 8 * math.ceil(self.rate / 48_000)
        for n in range(round(seconds * self.per_second)):
            first, end = (each * self.rate // self.per_second for each in (n, n + 1))
            if self.kind == "61883 blocking":
                first, end = first // block * block, end // block * block
            lead = -first % block if self.kind.startswith("61883") else 0
            time = start + self.phase + round(n * self.rate / self.per_second * period)
            timestamp = start + self.phase + round((first + lead) * period) + GPTP_AHEAD + self.margin
            sent = Sent(n, time, timestamp, first, end - first, n, int(lead < end - first))
            if not self.change or self.change(sent) is not False:
                yield sent.time, self.address + self.mac + b"\x81\0\x60\x02\x22\xf0" + self._pack(sent)

    def _sample(self, value):
        if self.kind != "aaf" or self.sample_format == AES3:
            return (b"\x40" if self.kind != "aaf" else b"\x08") + whole(value, 24).to_bytes(3, signed=True)
        if self.sample_format == FLOAT:
            return struct.pack(">f", value)
        size = 6 - self.sample_format
        return whole(value, 8 * size).to_bytes(size, signed=True)

    def _pack(self, sent):
        number, channels = sent.sequence_num % 256, len(self.signals)
        if self.kind == "crf":
            flags = 0x80 | sent.mr << 3 | sent.tu
            return struct.pack(
                ">BBBBQIHHQ", 4, flags, number, 1, self.stream_id, self.rate, 8, sent.count, sent.timestamp
            )
        if any(self.signals):
            samples = range(sent.first, sent.first + sent.count)
            data = b"".join(self._sample(signal(n) if signal else 0) for n in samples for signal in self.signals)
        else:
            data = self._sample(0) * channels * sent.count
        data += sent.extra
        flags, timestamp = 0x80 | sent.mr << 3 | sent.tv, sent.timestamp % 2**32 * sent.tv
        head = struct.pack(">BBBBQI", 2 * (self.kind == "aaf"), flags, number, sent.tu, self.stream_id, timestamp)
        if self.kind == "aaf":
            channels //= 2 if self.sample_format == AES3 else 1
            depth = {INT_24: 24, INT_16: 16, AES3: 0}.get(self.sample_format, 32)
            return (
                head
                + struct.pack(">BHBH2x", self.sample_format, _NSR[self.rate] << 12 | channels, depth, len(data))
                + data
            )
        cip = bytes([63, channels, 0, sent.first % 256, 0x90, _SFC[self.rate] if sent.count else 0xFF, 0xFF, 0xFF])
        return head + struct.pack(">IHBB", 0, len(data) + 8, 0x5F, 0xA0) + cip + data


def syncs(start, seconds, source=BRIDGE, grandmaster=lambda time: 1, ahead=lambda time: 0):
    """Two-step Sync and Announce. Both functions get the time since the start."""

    def message(kind, size, flags, n, interval, body):
        identity = source[:3] + b"\xff\xfe" + source[3:]
        head = struct.pack(">BBHBBH12x8sHHBb", 0x10 | kind, 2, size, 0, 0, flags, identity, 1, n, 0, interval)
        return bytes.fromhex("0180c200000e") + source + b"\x88\xf7" + head + body

    for n in range(round(seconds * 8)):
        since = n * 125 * MS + 10_017 * US
        time, leader = start + since, grandmaster(since)
        if n % 8 == 0:
            body = struct.pack(">13xBIBQHBHHQ", 248, 0xF8FEFFFF, 248, leader, 1, 0xA0, 8, 8, leader)
            yield time - MS, message(0xB, 76, 8, n // 8, 0, body)
        seconds, nanoseconds = divmod(time + GPTP_AHEAD + ahead(since), SECOND)
        yield time, message(0, 44, 0x200, n, -3, bytes(10))
        information = bytes.fromhex("0003001c0080c2000001") + bytes(22)
        yield time + MS, message(8, 76, 0, n, -3, seconds.to_bytes(6) + nanoseconds.to_bytes(4) + information)


def play(net, seconds, *talkers, gptp=True, capture=None, **sync):
    """`capture` turns the time since the start into the one that is recorded, or into None for a drop."""
    start = net.now = (net.now // SECOND + 1) * SECOND
    frames = [frame for each in talkers for frame in each.frames(start, seconds)]
    frames = sorted([*frames, *(syncs(start, seconds, **sync) if gptp else ())], key=lambda frame: frame[0])
    if capture:
        frames = [(start + since, data) for time, data in frames if (since := capture(time - start)) is not None]
    net.frames += sorted(frames, key=lambda frame: frame[0])
    net.now = net.frames[-1][0]
    return net


def noisy(sigma, seed=1):
    dice = random.Random(seed)
    return lambda time: time + round(dice.gauss(0, sigma))


def stalled(start, length):
    """What arrives meanwhile is stamped in a rush afterwards."""
    return lambda time: start + length + (time - start) // 100 if start <= time < start + length * 100 // 99 else time


def held(start, length):
    """The same for one stream's frames, by their numbers."""

    def change(sent):
        if start <= sent.n < start + length:
            sent.time += (start + length - sent.n) * 122 * US

    return change


def measure(seconds, *talkers, **others):
    """The figures of each stream, and the findings on streams."""
    analysis = play(Net(), seconds, *talkers, **others).analyse()
    findings = [each.finding for each in analysis.cases() if each.finding.rule.startswith("stream-")]
    return *streams(analysis, []), {each.rule: each.severity for each in findings}
