"""Changes to an input that leave most of it valid, so that the machines are led into their deep states."""

import json
import random
import struct
from contextlib import suppress

from msgspec import Struct, structs

from avdecc_analyze.protocol.avdecc.codec import Decoder, encode

SHORT, LONG = 120, 1500  # frames
_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)
_RECORD = struct.Struct("<IIII")
_NUMBERS = [0, 1, 2, 3, 5, 6, 9, 20, 26, 31, 127, 255, 0x7FFF, 0xFFFF, 2**31, 2**32 - 1, 2**64 - 1]
_TEXTS = ["", "\x1b[2J\n", "=1+1", "<b>&", "\u202e\uffff", "{0}%s", "é" * 32]
_PAUSES = [0.01, 0.21, 0.3, 1.1, 4.6, 11, 31, 65, 310, 3700, 7300, 1e9, -0.5, -2, -4000]
_JSON = [None, True, -1, 1e308, float("nan"), 10**30, "\ud800", "error", "fixed", [], {}, [[]], [None], *_TEXTS]
_decode = Decoder().decode


def pack(frames):
    """A pcap file of (nanoseconds, bytes, length on the wire)."""
    return _HEADER + b"".join(
        _RECORD.pack(*divmod(time % (2**32 * 10**9), 10**9), len(data), wire) + data for time, data, wire in frames
    )


def unpack(capture):
    frames, at = [], len(_HEADER)
    while at + _RECORD.size <= len(capture):
        seconds, nanoseconds, length, wire = _RECORD.unpack_from(capture, at)
        at += _RECORD.size + length
        frames.append((seconds * 10**9 + nanoseconds, capture[at - length : at], wire))
    return frames


def _changed(value):
    """The value with one of its leaves changed."""
    if isinstance(value, Struct) and value.__struct_fields__:
        nested = [name for name in value.__struct_fields__ if isinstance(getattr(value, name), Struct)]
        name = random.choice(nested if nested and random.random() < 0.7 else value.__struct_fields__)
        return structs.replace(value, **{name: _changed(getattr(value, name))})
    if isinstance(value, tuple) and value:
        at = random.randrange(len(value))
        return (*value[:at], *random.choice([(), (value[at],) * 2, (_changed(value[at]),)]), *value[at + 1 :])
    if isinstance(value, int):
        return random.choice([random.choice(_NUMBERS), value + 1, value - 1, value ^ 1 << random.randrange(32)])
    if isinstance(value, bytes):
        return random.choice([bytes(len(value)), random.randbytes(len(value))])
    return random.choice(_TEXTS) if isinstance(value, str) else value


def _field(frames, at):
    time, data, _ = frames[at]
    if data[12:15] not in (b"\x22\xf0\xfa", b"\x22\xf0\xfb", b"\x22\xf0\xfc"):
        return _byte(frames, at)
    pdu = _changed(_decode(data[14:], 0))
    with suppress(Exception):  # the value does not fit its field
        data = data[:14] + encode(pdu)
        frames[at] = time, data, len(data)
    return None


def _byte(frames, at):
    time, data, wire = frames[at]
    frames[at] = time, _overwriter(len(data))(data), wire


def _overwriter(length):
    place, size = random.randint(0, min(length, random.choice([64, 128, length]))), random.choice([1, 1, 1, 2, 4, 8])
    new = random.choice([random.randbytes(size), random.randrange(8).to_bytes(size), b"\xff" * size, bytes(size)])
    return lambda data: (data[:place] + new + data[place + size :])[: len(data)]


def _alike(frames, at, end=None):
    """The places of this frame and of some later ones of the same sender and kind."""
    kind, span = frames[at][1][6 : end or 15], random.choice([10, 100, LONG])
    return [place for place in range(at, min(at + span, len(frames))) if frames[place][1].startswith(kind, 6)]


def _habit(frames, at):
    """gPTP, MRP and streams are judged by what goes on, not by one frame."""
    overwrite = _overwriter(len(frames[at][1]))
    for place in _alike(frames, at):
        time, data, wire = frames[place]
        frames[place] = time, overwrite(data), wire


def _silence(frames, at):
    for place in reversed(_alike(frames, at, random.choice([12, 15]))):
        del frames[place]


def _stand_still(frames, at):
    places = slice(at, at + random.choice([3, 30, LONG]))
    frames[places] = [(frames[at][0], data, wire) for _, data, wire in frames[places]]


def _cut(frames, at):
    time, data, wire = frames[at]
    length = random.randint(min(14, len(data)), len(data))
    frames[at] = time, data[:length], random.choice([wire, length])


def _swap_party(frames, at):
    time, data, wire = frames[at]
    other = random.choice(frames)[1]
    start, end = random.choice([(0, 6), (6, 12), (18, 26), (26, 34), (34, 42), (42, 50)])
    frames[at] = time, data[:start] + other[start:end] + data[end:], wire


def _pause(frames, at):
    pause = round(random.choice(_PAUSES) * 10**9)
    frames[at:] = [(time + pause, data, wire) for time, data, wire in frames[at:]]


def _lose(frames, at):
    del frames[at : at + random.choice([1, 1, 2, 8])]


def _repeat(frames, at):
    start = random.randrange(len(frames))
    _insert(frames, at, frames[start : start + random.choice([1, 2, 4, 20])])


def _insert(frames, at, others):
    shift = frames[at][0] - others[0][0] + 10**6
    taken = others[-1][0] - others[0][0] + 10**6
    later = [(time + taken, data, wire) for time, data, wire in frames[at + 1 :]]
    frames[at + 1 :] = [(time + shift, data, wire) for time, data, wire in others] + later


def mutate(capture, _size, seed):
    random.seed(seed)
    frames = unpack(capture)
    changes = [*[_field] * 6, *[_habit] * 3, _byte, _cut, _swap_party, _pause, _lose, _repeat, _silence, _stand_still]
    most = _most(frames)
    for change in random.choices(changes, k=4 + len(frames) // 200):
        if frames:
            change(frames, random.randrange(len(frames)))
    return pack(frames[:most])


def cross(capture, other, _size, seed):
    """A stretch of one capture, put into another."""
    random.seed(seed)
    frames, others = unpack(capture), unpack(other)
    most = _most(frames)
    if frames and others:
        _insert(frames, random.randrange(len(frames)), others[random.randrange(len(others)) :])
    return pack(frames[:most])


def _most(frames):
    return SHORT if len(frames) <= SHORT else LONG


def _changed_json(value):
    if not value or not isinstance(value, dict | list) or random.random() < 0.05:
        return random.choice(_JSON)
    key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    key = "findings" if isinstance(value, dict) and "findings" in value and random.random() < 0.8 else key
    if random.random() < 0.05:
        del value[key]
    else:
        value[key] = _changed_json(value[key])
    return value


def mutate_report(data, _size, seed):
    random.seed(seed)
    if random.random() < 0.9:
        with suppress(ValueError):
            return json.dumps(_changed_json(json.loads(data))).encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return mutate_bytes(data, 0, seed)


def mutate_bytes(data, _size, seed):
    random.seed(seed)
    return data[: random.randint(0, len(data))] if random.random() < 0.15 else _overwriter(len(data))(data)


_OF_CAPTURES = {"custom_mutator": mutate, "custom_crossover": cross}
MUTATORS = {"machines": _OF_CAPTURES, "networks": _OF_CAPTURES, "baselines": {"custom_mutator": mutate_report}}
