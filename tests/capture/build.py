"""Captures built byte by byte, without the product's own writer."""

import io
import struct
import zipfile
import zlib

from avdecc_analyze.capture import Frame, StreamRun, open_capture

MS = 10**6
T0 = 1_700_000_000 * 10**9
TALKER, LISTENER = bytes.fromhex("020000000a01"), bytes.fromhex("020000000a02")
MULTICAST = bytes.fromhex("91e0f0010000")


def ethernet(payload, source=TALKER, destination=MULTICAST, ethertype=0x22F0, tags=()):
    return destination + source + b"".join(struct.pack(">HH", *tag) for tag in tags) + ethertype.to_bytes(2) + payload


def aecp(sequence_id=1):
    return b"\xfb\x00\x00\x0c" + bytes(range(1, 17)) + struct.pack(">HH", sequence_id, 2)


def aaf(sequence_num, timestamp=0, stream_id=1, channels=2, mr=0, tu=0, size=24):
    fields = (2, 0x81 | mr << 3, sequence_num % 256, tu, stream_id, timestamp % 2**32, 2, 0x50, channels, 32, size, 0)
    return struct.pack(">BBBBQIBBBBHH", *fields) + bytes(size)


def crf(sequence_num, stream_id=2, mr=0, tu=0):
    return struct.pack(">BBBBQIHHQ", 4, 0x80 | mr << 3 | tu, sequence_num % 256, 1, stream_id, 48000, 8, 96, 0)


def with_fcs(frame):
    return frame + struct.pack("<I", zlib.crc32(frame))


def cooked(frame, direction=0):
    return struct.pack(">HHH8s", direction, 1, 6, frame[6:12]) + frame[12:]


def cooked2(frame, ifindex=1):
    return frame[12:14] + struct.pack(">HIHBB8s", 0, ifindex, 1, 0, 6, frame[6:12]) + frame[14:]


def preamble(frame, length=7):
    return b"\x55" * length + b"\xd5" + with_fcs(frame)


def pcap(frames, link=1, order="<", tick=1, snap=None):
    head = struct.pack(order + "IHHiIII", 0xA1B23C4D if tick == 1 else 0xA1B2C3D4, 2, 4, 0, 0, snap or 65535, link)
    return head + b"".join(
        struct.pack(order + "IIII", time // 10**9, time % 10**9 // tick, len(data[:snap]), len(data)) + data[:snap]
        for time, data in frames
    )


def pad(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, options=(), order="<"):
    body = pad(body) + b"".join(struct.pack(order + "HH", code, len(value)) + pad(value) for code, value in options)
    body += bytes(4 if options else 0)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section(options=(), order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), options, order)


def interface(link=1, resolution=9, options=(), order="<"):
    return block(1, struct.pack(order + "HHI", link, 0, 0), [(9, bytes([resolution])), *options], order)


def packet(ticks, data, index=0, options=(), order="<"):
    head = struct.pack(order + "5I", index, *divmod(ticks, 2**32), len(data), len(data))
    return block(6, head + data, options, order)


def pcapng(frames, link=1, order="<"):
    packets = b"".join(packet(time, data, order=order) for time, data in frames)
    return section(order=order) + interface(link, order=order) + packets


def zipped(method=zipfile.ZIP_DEFLATED, **members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def commands(count, start=0, step=MS):
    return [(T0 + n * step, ethernet(aecp(n))) for n in range(start, start + count)]


class Trickle(io.BytesIO):
    """A pipe that gives a few bytes at a time."""

    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def seekable(self):
        return False

    def read1(self, _):
        return self.read(self.size)


def read(content):
    source = open_capture(io.BytesIO(content) if isinstance(content, bytes) else content)
    return list(source), source.info


def frames_of(content):
    return [item for item in read(content)[0] if isinstance(item, Frame)]


def runs_of(content):
    return [item for item in read(content)[0] if isinstance(item, StreamRun)]
