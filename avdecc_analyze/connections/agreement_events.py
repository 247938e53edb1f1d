"""The events of `agreement`: each brings together what two protocols say of one stream."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.view import ConnectionView
from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.sink import StreamParameters
from avdecc_analyze.machines.aem.model import Value
from avdecc_analyze.machines.avtp.streams import Stream
from avdecc_analyze.machines.srp.declarations import Declaration
from avdecc_analyze.protocol.avb.mrp import ListenerAttribute, TalkerAttribute


class Offer(Struct, eq=False):
    """What a talker last said of one source."""

    talker: Entity
    index: int
    parameters: StreamParameters
    message: str
    accepts: bool  # it answers a probe or a connect; the other messages mean nothing while the source is idle
    frame: Frame
    time: int
    superseded: bool = False  # by a later one, or by a restart
    watched: bool = False


class Use(NamedTuple):
    """A stream's hold on its ID and address, as one protocol shows it."""

    talker: Entity | None
    holder: Hashable  # the source; None where the protocol does not tell, as when a bridge declares for a talker
    stream_id: int
    address: bytes | None
    vlan_id: int | None
    frame: Frame
    lasts: Callable[[], bool]


class _Check(Event):
    needs = Needs.STREAMS

    @property
    def repeats(self) -> bool:
        return True


class ConnectionEvent(Event):
    """The entity is the listener."""

    needs = Needs.CONNECTION

    history: ConnectionHistory


class LatencyKnown(ConnectionEvent):
    """A connection's latency, or its talker's presentation time offset, has a new value."""

    latency: Fact[int]
    offset: Fact[int]


class TalkerParametersStable(_Check):
    """A talker stated a source's parameters a few seconds ago, and has not stated others since."""

    offer: Offer


class StreamIdInUse(_Check):
    """A stream has used its ID (topic "id") or its address ("address") for a few seconds, perhaps beside another."""

    needs = Needs.CONNECTION

    use: Use
    rival: Use | None
    since: int


class StreamStable(_Check):
    """A stream, and what is said of it, have stayed the same for a second. Whatever is None is not visible."""

    stream: Stream
    declaration: Declaration[TalkerAttribute] | None
    offer: Offer | None
    stream_format: Fact[Value] | None


class Sending(_Check):
    """A talker whose own MSRP is visible sends a stream, which a listener surely wants or surely does not."""

    stream: Stream
    wanted: bool
    withdrawal: Frame | None
    since: int


class Reserved(_Check):
    """A talker's own Advertise and a Ready from another port have both lasted a few seconds."""

    awaits = True

    advertise: Declaration[TalkerAttribute]
    ready: Declaration[ListenerAttribute]
    since: int


class Advertised(_Check):
    """A settled sink, and a Talker Advertise that matches it, have both lasted a few seconds."""

    awaits = True

    view: ConnectionView
    since: int


class _SinkCheck(_Check, ConnectionEvent):
    awaits = True


class Unadvertised(_SinkCheck):
    """The talker attribute of a sink that had declared Ready was withdrawn, for longer than it can stay registered."""

    settled: Fact[StreamParameters]
    since: int


class AttributeTimedOut(_SinkCheck):
    """The same, where it was not renewed; and again one LeaveAll period later."""

    settled: Fact[StreamParameters]
    since: int
    last: Frame  # that declared it


class Released(_SinkCheck):
    """A sink was unbound a few seconds ago, and again one LeaveAll period later."""

    stream_id: int
    since: int
