"""A redundant pair of sinks is one connection with two legs."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from avdecc_analyze.connections.summary import Connection, Milestone, Reason, Status
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.installation.symptoms import Ends, Port
from avdecc_analyze.installation.topology import Topology
from avdecc_analyze.machines.acmp.sink import INPUT

_THROUGH = Status.CONNECTED, Status.RESERVED, Status.STREAMING, Status.STOPPED
Standing = Mapping[tuple[Entity, int], Connection]  # the connections that have not ended, by sink


class LegState(StrEnum):
    UP = "up"
    DEAD = "dead"
    UNBOUND = "unbound"
    NOT_CAPTURED = "not captured"


class Protection(StrEnum):
    DOWN = "down"
    ONE_LEG = "on one leg"
    NOT_CAPTURED = "not fully captured"
    PROTECTED = "protected"


class Leg(NamedTuple):
    port: Port
    sink: int
    state: LegState
    ends: Ends | None = None
    connection: Connection | None = None


class Pair(NamedTuple):
    primary: Leg
    secondary: Leg

    @property
    def protection(self) -> Protection:
        states = {leg.state for leg in self}
        if LegState.NOT_CAPTURED in states:
            return Protection.NOT_CAPTURED
        if LegState.UP not in states:
            return Protection.DOWN
        return Protection.PROTECTED if len(states) == 1 else Protection.ONE_LEG


def state_of(connection: Connection) -> LegState:
    """Dead only where frames show why: a connection that is merely not seen to work is not captured."""
    if connection.status in _THROUGH:
        blocked = connection.status is not Status.STREAMING and connection.stopped_at not in (None, Milestone.PLAYBACK)
        return LegState.DEAD if blocked else LegState.UP
    shown = any(cause.reason != Reason.COUNTERS_RISING for cause in connection.causes)  # that one is of the past
    return LegState.DEAD if shown else LegState.NOT_CAPTURED


def pairs(topology: Topology, standing: Standing) -> Iterator[Pair]:
    """Those with at least one leg bound."""
    seen = set[tuple[Entity, int]]()
    for ends in topology.connected:
        listener, index = ends.listener.entity, ends.history.index
        twin = topology.pairs.twin(listener, INPUT, index)
        if twin is not None and (listener, index) not in seen:
            seen.add((listener, twin))
            legs = (_leg(topology, standing, listener, each, ends.history.opened) for each in (index, twin))
            yield Pair(*sorted(legs, key=lambda leg: leg.port.interface))


def _leg(topology: Topology, standing: Standing, listener: Entity, sink: int, since: int) -> Leg:
    machines, ends, connection = topology.machines, topology.at_sink(listener, sink), standing.get((listener, sink))
    if ends and connection:
        return Leg(ends.listener, sink, state_of(connection), ends, connection)
    port = Port(listener, machines.networks.interface_of(listener, INPUT, sink) or 0)
    word = machines.stream_state.binding(listener, sink)
    # On a network that is not captured, it may have been bound together with the other leg.
    known = word and word.state and (word.time >= since or machines.networks.shows(*port, machines.bus.now))
    return Leg(port, sink, LegState.UNBOUND if known and word and not word.value else LegState.NOT_CAPTURED)
