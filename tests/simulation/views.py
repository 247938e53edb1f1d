"""What a capture holds of the frames that were sent, and what the product makes of it."""

import io
from typing import NamedTuple

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.capture.records import Interface
from avdecc_analyze.capture.writer import PcapngWriter

EPOCH = 1_750_000_000 * 10**9


class Seen(NamedTuple):
    time: float
    interface: int
    data: bytes
    length: int


def _seen(frame, time):
    return Seen(time, frame.segment.index, frame.data, len(frame.data))


def whole(world, _=None):
    """From a mirror of every port of every switch."""
    return [_seen(frame, frame.time) for frame in world.frames if frame.mirrored]


def joined(world, _=None):
    """The same, after mergecap has made one interface of the two networks."""
    return [frame._replace(interface=0) for frame in whole(world)]


def primary(world, _=None):
    """From a mirror of every port of one network's switch."""
    return [frame for frame in whole(world) if frame.interface == 0]


def secondary(world, _=None):
    return [frame._replace(interface=0) for frame in whole(world) if frame.interface == 1]


def one_port(world, dice):
    """From a tap on one station's cable."""
    ports = dict.fromkeys(port for frame in world.frames for port in frame.passed)
    return at_port(world, dice.choice(list(ports)))


def at_port(world, port):
    return sorted(_seen(frame, frame.passed[port]) for frame in world.frames if port in frame.passed)


def bystander(world, dice):
    """From a spare port of one switch, which gets only what is flooded."""
    segment = dice.choice(world.frames).segment
    return [_seen(frame, frame.time) for frame in world.frames if frame.flooded and frame.segment is segment]


def cut(world, dice):
    frames = whole(world)
    start, end = sorted(dice.randrange(len(frames)) for _ in range(2))
    return dice.choice((frames[start:], frames[: end + 1], frames[start : end + 1]))


def thinned(world, dice):
    share = dice.choice((0.02, 0.1, 0.3))
    return [frame for frame in whole(world) if not dice.chance(share)]


def doubled(world, dice):
    """From a mirror of both the port that a frame comes in by and the one that it leaves by."""
    lag, share, frames = dice.choice((0, 2e-6, 2e-4)), dice.choice((1, 1, 0.3)), whole(world)
    copies = [frame._replace(time=frame.time + lag) for frame in frames if dice.chance(share)]
    return sorted(frames + copies, key=lambda frame: frame.time)


def snapped(world, dice):
    length = dice.choice((40, 54, 64, 68, 96, 128, 200))
    return [frame._replace(data=frame.data[:length]) for frame in whole(world)]


COMPLETE_VIEWS = whole, joined, primary, secondary, bystander  # each holds all that passed its place
PARTIAL_VIEWS = cut, thinned, doubled, snapped, one_port


def pcapng(frames):
    file = io.BytesIO()
    writer = PcapngWriter(file)
    interfaces = [Interface(name=name, index=index) for index, name in enumerate(("primary", "secondary"))]
    for time, interface, data, length in frames:
        writer.record((EPOCH + round(time * 1e9), interfaces[interface], data, length, b""))
    return file.getvalue()


def analyse(frames):
    return Analysis(open_capture(io.BytesIO(pcapng(frames)), name="simulation")).run()
