"""Which ports are neighbours. gPTP and MRP are link-local, so a port that sends them is on a link that is captured."""

from itertools import islice

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.redundancy.networks import Networks

MAX_PORTS = 2000
MAX_PEERS = 16  # of one port: more than one only behind a switch that lacks AVB
_REPLACED_AFTER = 3 * SECOND  # a peer that has not been heard for so long while another has
_PRESENT_FOR = 60 * SECOND  # MRP is heard at least once in each LeaveAll period

PortIdentity = tuple[int, int]  # clockIdentity and portNumber


class Port(Struct, eq=False):
    """A sender of link-local frames. Some bridges use one MAC address on all their ports."""

    mac: bytes
    frame: Frame  # the latest
    heard: int
    identity: PortIdentity | None = None
    peers: dict[PortIdentity, int] = field(default_factory=dict)  # with whom it exchanged Pdelay, and when last
    relays: bool = False  # it has announced a grandmaster from further away, so it is a bridge's
    distant: bool = False  # the link delay is surely more than a copper cable's
    incapable: bool = False  # a finding says why its link is not asCapable, or was not for a time


class Links:
    def __init__(self, bus: Bus, directory: Directory, networks: Networks) -> None:
        self._bus = bus
        self._directory = directory
        self._networks = networks
        self._at: dict[bytes, list[Port]] = {}
        self._named: dict[PortIdentity, Port] = {}
        self.ports: list[Port] = []

    def neighbour(self, mac: bytes) -> bytes | None:
        """The port at the other end of this port's cable. None if the capture does not show it, or cannot tell.

        Pdelay shows the pair. Without Pdelay, they are the only two senders of link-local frames.
        """
        ports = self.at(mac)
        if len(ports) != 1:
            return None
        port = ports[0]
        others = self.peers(port) if port.peers else self._others(port)
        if len(others) != 1 or len(port.peers) > 1 or len(others[0].peers) > bool(port.peers):
            return None
        return None if self.switch_between(port, others[0]) else others[0].mac

    def at(self, mac: bytes) -> list[Port]:
        return self._at.get(mac, [])

    def named(self, identity: PortIdentity) -> Port | None:
        return self._named.get(identity)

    def peers(self, port: Port) -> list[Port]:
        """Those with which a port exchanges Pdelay, as far as the capture holds their frames."""
        return [peer for identity in port.peers if (peer := self._named.get(identity)) and peer is not port]

    def switch_between(self, one: Port, other: Port) -> bool:
        """Whether two ports that hear each other seem to be end stations on a switch that floods their frames."""
        if one.relays or other.relays:
            return False
        ends = self._directory.at(one.mac), self._directory.at(other.mac)
        if one.distant or other.distant:
            return True
        macs = {mac for end in ends for entity in end for mac in entity.macs}
        return all(ends) and any(macs.isdisjoint(entity.macs) for entity in self._directory)

    def heard(self, frame: Frame, identity: PortIdentity | None = None) -> Port | None:
        """Note a link-local frame, and return its port. Only gPTP has an identity."""
        ports = self._at.get(frame.source, ())
        port = next((each for each in ports if each.identity == identity), None)
        # Some bridges pass Sync on in the grandmaster's name, so only another port of the same clock is a new one.
        if not port and ports and not (identity and ports[0].identity and ports[0].identity[0] == identity[0]):
            port = ports[0]
        if not port:
            if not self._bus.limits.has_room(self.ports, MAX_PORTS, "ports that send gPTP or MRP"):
                return None
            port = Port(frame.source, frame, self._bus.now)
            self.ports.append(port)
            self._at.setdefault(frame.source, []).append(port)
        port.frame, port.heard, port.identity = frame, self._bus.now, port.identity or identity
        return port

    def identify(self, port: Port, identity: PortIdentity) -> None:
        """Note the identity that a port gives in Pdelay, by which its peer addresses it."""
        if port.identity != identity and port.identity and self._named.get(port.identity) is port:
            del self._named[port.identity]
        port.identity, self._named[identity] = identity, port

    def answered(self, responder: Port, requester: PortIdentity) -> None:
        """Note a Pdelay_Resp."""
        self._pair(responder, requester)
        if (other := self._named.get(requester)) and responder.identity:
            self._pair(other, responder.identity)

    def _pair(self, port: Port, peer: PortIdentity) -> None:
        now = self._bus.now
        if len(port.peers) > (peer in port.peers):
            port.peers = {each: time for each, time in port.peers.items() if now - time < _REPLACED_AFTER}
        if peer in port.peers or self._bus.limits.has_room(port.peers, MAX_PEERS, "gPTP peers of one port"):
            port.peers[peer] = now

    def _others(self, port: Port) -> list[Port]:
        """The other senders that may be on a port's link; two are enough to know that it is not one."""
        own = {mac for entity in self._directory.at(port.mac) for mac in entity.macs}
        others = (
            each
            for each in self.ports
            if each is not port
            and each.mac not in own
            and self._bus.now - each.heard < _PRESENT_FOR
            and self._networks.together(port.frame, each.frame) is not False
        )
        return list(islice(others, 2))
