"""MSRP: stations declare, the bridge merges and passes on, and stations register."""

import struct
from typing import NamedTuple

ASKING_FAILED, READY, READY_FAILED = 1, 2, 3
NEW, JOIN_IN, LEAVE = 0, 1, 5
JOIN_TIME = 0.2


class Stream(NamedTuple):
    stream_id: int = 0
    stream_dest_mac: bytes = bytes(6)
    stream_vlan_id: int = 0


class Talker(NamedTuple):
    """Talker Advertise, or Talker Failed if it has a failure: (bridge ID, code)."""

    stream: Stream
    frame_size: int
    latency: int
    failure: tuple | None
    source: object


def _message(stream_id, value, event, leave_all):
    events = bytes([event * 36])
    if isinstance(value, Talker):
        kind = 2 if value.failure else 1
        first = struct.pack(">Q6sHHHBI", *value.stream, value.frame_size, 1, 0x70, value.latency)
        first += struct.pack(">QB", *value.failure) if value.failure else b""
    else:
        kind, first, events = 3, stream_id.to_bytes(8), events + bytes([value << 6])
    vector = (leave_all << 13 | 1).to_bytes(2) + first + events + bytes(2)
    return struct.pack(">BBH", kind, len(first), len(vector)) + vector


def mrpdu(old, new, leave_all=False):
    """What takes a peer from one (talkers, listeners) to the other. With LeaveAll, all of it is declared again."""
    messages = []
    for before, after in zip(old, new, strict=True):
        for key, value in before.items():
            if key not in after or (isinstance(value, Talker) and bool(value.failure) != bool(after[key].failure)):
                messages.append(_message(key, value, LEAVE, False))
        for position, (key, value) in enumerate(after.items()):
            if leave_all or before.get(key) != value:
                messages.append(_message(key, value, JOIN_IN if leave_all else NEW, leave_all and not position))
    # The Domain: class A, priority 3, VLAN 2.
    messages.append(bytes.fromhex(f"0404 0009 {leave_all << 13 | 1:04x} 06030002 24 0000"))
    return b"\0" + b"".join(messages) + bytes(2)


class Declarations:
    """A station's port: what it declares, and the `talkers` and `listeners` that it registers, by stream ID."""

    def __init__(self, port):
        self.port = port
        self.wanted = self.declared = ({}, {})
        self.talkers, self.listeners = {}, {}

    def declare(self, talkers, listeners):
        if self.port.up and (talkers, listeners) != self.wanted:
            self.wanted = talkers, listeners
            self.port.node.after(self.port.node.dice.within(0.001, JOIN_TIME), self._join)

    def _join(self):
        if self.port.up and self.wanted != self.declared:
            self.port.segment.srp.hear(self.port, self.declared, self.wanted)
            self.declared = self.wanted

    def forget(self):
        self.__init__(self.port)
        self.port.segment.srp.lose(self.port)

    def register(self, talkers, listeners):
        self.talkers, self.listeners = talkers, listeners


class SrpBridge:
    def __init__(self, segment, transmit):
        self.segment, self.world, self.transmit = segment, segment.world, transmit
        self.heard = {}  # (talkers, listeners) by port
        self.told = {}
        self.congested = set()  # the ports that have no bandwidth left
        if transmit:
            self._leave_all()

    def hear(self, port, old, new):
        if self.transmit:
            self.transmit(port, mrpdu(old, new), True)
        self.heard[port] = new
        self.propagate()

    def lose(self, port):
        """A station that restarts behind a link that stays up is only missed at the next LeaveAll."""
        self.told.pop(port, None)
        self.world.after(self.world.dice.choice((0.01, 0.5, 12)), self._flush, port, self.heard.get(port))

    def _flush(self, port, stale):
        if stale and self.heard.get(port) is stale:
            del self.heard[port]
            self.propagate()

    def congest(self, port):
        self.congested ^= {port}
        self.propagate()

    def propagate(self):
        for port in (None, *self.segment.ports):
            self.world.after(self.world.dice.within(0.005, JOIN_TIME), self._tell, port)

    def audience(self, stream_id):
        return [port for port, (_, listeners) in self.heard.items() if listeners.get(stream_id) == READY]

    def _tell(self, port):
        if port and not port.up:
            return
        talkers, listeners = {}, {}
        own = self.heard.get(port, ({}, {}))[0]
        failure = (self.segment.id, 1) if port in self.congested else None
        for other, (declared, asked) in self.heard.items():
            if other is port or other.island is not (port and port.island):
                continue
            for key, talker in declared.items():
                talkers[key] = talker._replace(latency=talker.latency + 137_000, failure=talker.failure or failure)
            for key, state in asked.items():
                if key in own:
                    listeners[key] = listeners.get(key, 0) | (ASKING_FAILED if other in self.congested else state)
        old, new = self.told.get(port, ({}, {})), (talkers, listeners)
        if old != new:
            self.told[port] = new
            if self.transmit:
                self.transmit(port, mrpdu(old, new), False)
            if port:
                port.node.do(port.srp.register, talkers, listeners)

    def _leave_all(self):
        for port in (None, *(port for port in self.segment.ports if port.up)):
            told = self.told.get(port, ({}, {}))
            self.transmit(port, mrpdu(told, told, leave_all=True), False)
            if port and any(port.srp.declared):
                self.transmit(port, mrpdu(({}, {}), port.srp.declared), True)
        self.world.after(self.world.dice.within(10, 15), self._leave_all)
