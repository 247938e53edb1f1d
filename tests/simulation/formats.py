"""Stream formats, and the AVTPDUs that carry them."""

import struct

CRF = 0x041060010000BB80
UP_TO = 1 << 52


def aaf(channels, rate=48_000):
    return {48_000: 0x0205022000006000, 96_000: 0x020702200000C000}[rate] | channels << 22


def am824(channels, rate=48_000):
    return {48_000: 0x00A0020040000000, 96_000: 0x00A0040040000000}[rate] | channels << 32 | channels << 8


def is_aaf(value):
    return value >> 56 == 2


def channels_of(value):
    return 0 if value == CRF else value >> 22 & 0x3FF if is_aaf(value) else value >> 32 & 0xFF


def rate_of(value):
    return 96_000 if (value >> 48 & 15 == 7 if is_aaf(value) else value >> 40 & 7 == 4) else 48_000


def expand(formats):
    """Each format that a descriptor's list stands for."""
    return [
        each
        for value in formats
        for each in (
            [aaf(count, rate_of(value)) for count in (1, 2, 4, 6, 8)] if is_aaf(value) and value & UP_TO else [value]
        )
    ]


def avtpdu(value, stream_id, sequence, time):
    """One packet of silence, to be presented at `time` in nanoseconds."""
    channels, fast = channels_of(value), rate_of(value) == 96_000
    samples = 12 if fast else 6
    if value == CRF:
        return struct.pack(">BBBBQIHHQ", 4, 0x80, sequence, 1, stream_id, 48_000, 8, 96, time)
    header = struct.pack(">BBBBQI", 2 * is_aaf(value), 0x81, sequence, 0, stream_id, time % 2**32)
    if is_aaf(value):
        data = bytes(4 * channels * samples)
        return header + struct.pack(">BHBHH", 2, (7 if fast else 5) << 12 | channels, 32, len(data), 0) + data
    cip = struct.pack(">BBBBBBH", 0x3F, channels, 0, sequence * samples % 256, 0x90, 4 if fast else 2, 0xFFFF)
    data = cip + b"\x40\0\0\0" * channels * samples
    return header + struct.pack(">IHBB", 0, len(data), 0x5F, 0xA0) + data
