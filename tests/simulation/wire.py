"""Ports, and the switched segments that join them."""

import struct
from dataclasses import dataclass, field

from avdecc_analyze.protocol.avdecc.codec import encode

from .srp import Declarations, SrpBridge

AVTP, GPTP = 0x22F0, 0x88F7
AVDECC_MULTICAST = bytes.fromhex("91e0f0010000")
NEAREST_BRIDGE = bytes.fromhex("0180c200000e")


@dataclass(slots=True)
class Sent:
    """A frame, with when it passed the switch and when it passed each port that it did."""

    time: float
    data: bytes
    segment: "Segment"
    passed: dict = field(default_factory=dict)
    mirrored: bool = True  # False for what the switch says to one neighbour alone
    flooded: bool = False


def ethernet(destination, source, ethertype, payload, tci=None):
    tag = b"" if tci is None else struct.pack(">HH", 0x8100, tci)
    return (destination + source + tag + ethertype.to_bytes(2) + payload).ljust(60, b"\0")


class Port:
    def __init__(self, node, segment):
        self.node, self.segment, self.world = node, segment, node.world
        self.index = len(node.ports)
        self.mac = bytes([2, 0, 0, *node.number.to_bytes(2), self.index + 1])
        self.clock_identity = int.from_bytes(self.mac[:3] + b"\xff\xfe" + self.mac[3:])
        self.up = False
        self.bridge = None  # the edge switch that it is plugged into, if not the core
        self.grandmaster = segment.grandmaster
        self.srp = Declarations(self)
        self.stack_delay = node.dice.choice((0.0001, 0.0005, 0.002))
        self.hop = segment.hop()
        self.last_out = self.last_in = 0.0
        node.ports.append(self)
        segment.ports.append(self)

    @property
    def island(self):
        """Its switch, while that is cut off from the core."""
        return self.bridge if self.bridge and not self.bridge.joined else None

    @property
    def best_clock(self):
        return self.island.id if self.island else self.segment.grandmaster

    def plug(self):
        if self.node.life and not self.up:
            self.up = True
            self.node.do(self.node.link_changed, self)
            self.segment.srp.propagate()

    def unplug(self):
        if self.up:
            self.up = False
            self.srp.forget()
            self.node.do(self.node.link_changed, self)

    def send(self, pdu, to=AVDECC_MULTICAST):
        self.transmit(ethernet(to, self.mac, AVTP, encode(pdu)), pdu)

    def transmit(self, data, pdu=None, audience=None):
        """Frames leave in order. `audience` is who gets a multicast frame that the switch does not flood."""
        if self.up:
            world = self.world
            self.last_out = max(self.last_out + 1e-5, world.now + world.dice.uniform(2e-5, self.stack_delay))
            world.at(self.last_out + self.hop, self.segment.forward, self, self.last_out, data, pdu, audience)


class Bridge:
    """An edge switch, on an uplink to its segment's core."""

    def __init__(self, segment, number):
        self.segment, self.joined = segment, True
        self.id = 0x020000FFFEF00000 | number << 8 | segment.index + 1

    @property
    def ports(self):
        return [port for port in self.segment.ports if port.bridge is self]

    def power(self, on):
        for port in self.ports:
            self.segment.world.after(self.segment.world.dice.uniform(0, 0.4), port.plug if on else port.unplug)

    def uplink(self, up):
        self.joined = up
        self.segment.srp.propagate()
        for port in self.ports:
            port.node.after(self.segment.world.dice.uniform(0.3, 1), port.node.follow_grandmaster, port)


class Segment:
    """One network: a switch, which is also the way to the grandmaster."""

    def __init__(self, world, index, *, msrp=False, announce=False, audio=0, loss=0):
        self.world, self.index = world, index
        self.audio, self.loss = audio, loss  # stream frames a second; the share of AVDECC frames that never arrive
        self.mac = bytes([2, 0, 0, 0, 0xF0, index + 1])
        self.id = 0x020000FFFE00F001 + index
        self.grandmaster = self.id
        self.ports = []
        self.delay = world.dice.choice((2e-5, 2e-4, 1e-3))
        self.srp = SrpBridge(self, self._msrp_frame if msrp else None)
        self.announces = 0 if announce else None
        if announce:
            self._keep_announcing()

    def hop(self):
        return self.world.dice.uniform(5e-6, self.delay)

    def forward(self, sender, left, data, pdu, audience):
        world, multicast = self.world, bool(data[0] & 1)
        frame = Sent(world.now, data, self, {sender: left}, flooded=multicast and audience is None)
        if (
            data[:6] != data[6:12] and not sender.island
        ):  # what two programs on one computer say to each other stays inside it
            world.frames.append(frame)
        for port in self.ports if audience is None else audience:
            if (
                port is sender
                or not port.up
                or not (multicast or data[:6] == port.mac)
                or port.island is not sender.island
            ):
                continue
            if self.loss and world.dice.chance(self.loss):
                continue
            frame.passed[port] = port.last_in = max(port.last_in + 1e-6, world.now + self.hop())
            if pdu is not None:
                port.node.after(port.last_in - world.now, port.node.receive, port, sender.mac, pdu)

    def _msrp_frame(self, port, payload, from_station):
        """`port` is None for the port that a capture of the whole network is taken from."""
        data = ethernet(NEAREST_BRIDGE, port.mac if from_station else self.mac, 0x22EA, payload)
        if from_station:
            port.transmit(data, audience=())
        else:
            passed = {port: self.world.now} if port else {}
            self.world.frames.append(Sent(self.world.now, data, self, passed, mirrored=not port, flooded=not port))

    def elect(self, grandmaster):
        self.grandmaster = grandmaster
        self._announce()
        for port in self.ports:
            port.node.after(self.world.dice.uniform(0.001, 0.3), port.node.follow_grandmaster, port)

    @property
    def path(self):
        return tuple(dict.fromkeys((self.grandmaster, self.id)))

    def _keep_announcing(self):
        self._announce()
        self.world.after(1, self._keep_announcing)

    def _announce(self):
        if self.announces is None:
            return
        self.announces += 1
        trace = b"".join(clock.to_bytes(8) for clock in self.path)
        body = struct.pack(
            ">10xhxBBBHBQHB", 37, 246, 248, 0xFE, 0x4100, 248, self.grandmaster, len(self.path) - 1, 0xA0
        )
        body += struct.pack(">HH", 8, len(trace)) + trace
        header = struct.pack(">BBHxxH12xQHHBb", 0x1B, 2, 34 + len(body), 8, self.id, 1, self.announces, 5, 0)
        passed = {port: self.world.now for port in self.ports if port.up}
        data = ethernet(NEAREST_BRIDGE, self.mac, GPTP, header + body)
        self.world.frames.append(Sent(self.world.now, data, self, passed, flooded=True))
