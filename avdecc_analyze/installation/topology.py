"""How the installation hangs together at one moment: ports behind bridges, connections, and media clocks."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, cached_property

from avdecc_analyze.connections.tracker import Connections
from avdecc_analyze.connections.view import Machines
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.installation.symptoms import Ends, Port, Symptoms
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT
from avdecc_analyze.machines.media_clock.domains import Domain, MediaClocks, Step
from avdecc_analyze.machines.redundancy.networks import PRIMARY
from avdecc_analyze.machines.redundancy.pairs import Pairs


class Topology:
    """It remembers its answers, so make a new one after further frames."""

    def __init__(
        self, machines: Machines, connections: Connections, symptoms: Symptoms, pairs: Pairs, clocks: MediaClocks
    ) -> None:
        self.machines, self.connections, self.symptoms = machines, connections, symptoms
        self.pairs, self.clocks = pairs, clocks
        self.chain, self.network = cache(clocks.chain), cache(self._network)
        self.port_of, self.reaches_past = cache(self._port_of), cache(self._reaches_past)

    @cached_property
    def devices(self) -> list[Entity]:
        return [each for each in self.machines.directory if each.is_device]

    def ports(self, entity: Entity) -> list[Port]:
        known = {*self.machines.networks.ports(entity), *self.symptoms.paths.get(entity, ())}
        return [Port(entity, index) for index in sorted(known)]

    def mac(self, port: Port) -> bytes | None:
        return self.machines.networks.ports(port.entity).get(port.interface)

    def _network(self, port: Port) -> int:
        networks = self.machines.networks
        return port.interface if networks.redundant(port.entity) else networks.of(self.mac(port) or b"") or PRIMARY

    def has_other_port(self, port: Port) -> bool:
        """Whether the capture shows the entity on another network too."""
        interfaces = self.symptoms.discovery.interfaces.get(port.entity, {})
        return any(mac != self.mac(port) for mac, _ in interfaces)

    def path(self, port: Port) -> tuple[int, ...]:
        """The clock identities from the grandmaster to the port's own bridge."""
        return self.symptoms.paths.get(port.entity, {}).get(port.interface, ())

    @cached_property
    def behind(self) -> defaultdict[int, list[Port]]:
        return self._by_bridge(self._placed)

    @cached_property
    def listeners_behind(self) -> defaultdict[int, list[Port]]:
        listeners = {each.listener for each in self.connected}
        return self._by_bridge(port for port in self._placed if port in listeners)

    @cached_property
    def _placed(self) -> list[Port]:
        """Those with a known path."""
        return [Port(entity, index) for entity, own in self.symptoms.paths.items() for index in own if own[index]]

    def _by_bridge(self, ports: Iterable[Port]) -> defaultdict[int, list[Port]]:
        behind = defaultdict[int, list[Port]](list)
        for port in ports:
            for bridge in dict.fromkeys(self.path(port)):
                behind[bridge].append(port)
        return behind

    def is_edge(self, bridge: int) -> bool:
        """Whether its network has ports with a known path that are not behind it."""
        own = self.behind[bridge]
        return len(own) < self._placed_on[self.network(own[0])]

    @cached_property
    def _placed_on(self) -> Counter[int]:
        return Counter(map(self.network, self._placed))

    def _reaches_past(self, talker: Port | None, bridge: int) -> bool:
        """Whether a talker has a listener that is not behind this bridge."""
        return any(bridge not in self.path(each) for each in self._listeners_of[talker])

    @cached_property
    def _listeners_of(self) -> defaultdict[Port | None, list[Port]]:
        listeners = defaultdict[Port | None, list[Port]](list)
        for ends in self.connected:
            listeners[ends.talker].append(ends.listener)
        return listeners

    def _port_of(self, identity: int) -> Port | None:
        """The device's port that has this clock identity."""
        if port := self._clocks.get(identity):
            return port
        octets, directory = identity.to_bytes(8), self.machines.directory
        for mac in octets[:3] + octets[5:], octets[:6]:
            for entity in directory.at(mac):
                return Port(entity, self.machines.networks.interface_at(entity, mac) or 0)
        return None

    @cached_property
    def _clocks(self) -> dict[int, Port]:
        clocks = self.machines.networks.clocks
        return {identity: Port(each, index) for each in self.devices for identity, index in clocks(each).items()}

    @cached_property
    def connected(self) -> list[Ends]:
        """The connections that stand."""
        histories = (each for entity in self.machines.directory for each in self.connections.of_listener(entity))
        return [self.symptoms.ends(each) for each in histories if each.bound and not each.summary]

    @cached_property
    def using(self) -> defaultdict[Port, list[Ends]]:
        """The connections at each port."""
        using = defaultdict[Port, list[Ends]](list)
        for ends in self.connected:
            for port in filter(None, (ends.listener, ends.talker)):
                using[port].append(ends)
        return using

    def at_sink(self, entity: Entity, index: int | None) -> Ends | None:
        history = None if index is None else self.connections.of_sink(entity, index)
        return self.symptoms.ends(history) if history else None

    def twin(self, ends: Ends) -> Ends | None:
        """The connection of the other sink of a redundant pair."""
        return self.at_sink(ends.listener.entity, self.pairs.twin(ends.listener.entity, INPUT, ends.history.index))

    def domains_of(self, ends: Ends) -> list[Domain]:
        """The listener's clock domain and the talker's, as far as they are known."""
        history, domains = ends.history, [self.clocks.of_stream(ends.listener.entity, INPUT, ends.history.index)]
        if ends.talker and history.source:
            domains.append(self.clocks.of_stream(ends.talker.entity, OUTPUT, history.source.talker_unique_id))
        return list(filter(None, domains))

    def leader(self, domain: Domain) -> Domain:
        """The last domain that it is known to follow."""
        return self.chain(domain)[-1].domain

    def clock_inputs(self, step: Step) -> list[Ends]:
        return [ends for index in step.sinks if (ends := self.at_sink(step.domain.entity, index))]
