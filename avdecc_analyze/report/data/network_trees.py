"""The topology and the media clocks as flat lists, in which each item names its parent. Field names are JSON keys."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import islice

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.connections.summary import Connection
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.installation.assessment import Assessment
from avdecc_analyze.installation.outages import Culprit
from avdecc_analyze.installation.symptoms import Port
from avdecc_analyze.machines.acmp.sink import INPUT
from avdecc_analyze.machines.media_clock.domains import Domain, Source
from avdecc_analyze.machines.redundancy.networks import NAMES, PRIMARY
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.report.data.network import GrandmasterSummary, LinkSummary
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import INFO, NETWORK

_GONE = Presence.EXPIRED, Presence.DEPARTED
_NUMBERS = {name: number for number, name in NAMES.items()}


class Role(StrEnum):
    GRANDMASTER = "grandmaster"
    FORMER_GRANDMASTER = "former grandmaster"
    BRIDGE = "bridge"
    END_STATION = "end station"


class Place(Struct, gc=False, kw_only=True):
    capture: str
    node: int
    parent: int | None = None
    entity_id: str | None = None
    entity_name: str | None = None
    offline: bool = False
    culprit_of: list[str] = []  # rules
    affected: bool = False


class TopologyNode(Place, kw_only=True):
    """A time-aware system on one network."""

    network: str | None
    role: Role
    clock_identity: str | None = None
    mac: str | None = None
    interface: int | None = None
    path_known: bool = True  # if not, there may be bridges between it and its parent
    grandmaster: str | None = None  # the one that it names now
    link_down: bool = False
    link_down_count: int | None = None  # LINK_DOWN, since the device started


class ClockNode(Place, kw_only=True):
    """A clock domain. One member of a loop has no parent."""

    clock_domain: int
    source: Source
    sink: int | None
    talker_entity_id: str | None
    loop: bool = False


def _troubles(cases: Iterable[FindingEvidence]) -> Iterator[FindingEvidence]:
    return (case for case in cases if case.rule.category is NETWORK and case.finding.severity is not INFO)


def _is_about_a_clock(case: FindingEvidence) -> bool:
    return (case.finding.subject or "").startswith("CLOCK_DOMAIN") or case.rule.name.startswith("media-clock")


def _trace(link: LinkSummary) -> list[int]:
    """The clock identities from a link's grandmaster to its leading end, as far as they are known."""
    leaders = (end.clock_identity for end in link.ports if end.role == "leader")
    hops = [*(link.path or [link.grandmaster]), *islice(leaders, bool(link.steps_removed))] if link.grandmaster else []
    return [int(each, 16) for each in dict.fromkeys(hops) if each]


def _is_whole(link: LinkSummary) -> bool:
    return len(_trace(link)) > (link.steps_removed or 0)


def _blame(places: Iterable[Place], rule: str) -> None:
    for place in places:
        if rule not in place.culprit_of:
            place.culprit_of.append(rule)


def _describe(place: Place, entity: Entity) -> None:
    place.entity_id, place.entity_name, place.offline = entity.address, entity.name, entity.presence in _GONE


class GptpTree:
    """From GET_AS_PATH, the path trace of Announce, and failing those, the grandmaster that a port names."""

    def __init__(
        self,
        analysis: Analysis,
        assessment: Assessment,
        cases: Sequence[FindingEvidence],
        links: Sequence[LinkSummary],
        grandmasters: Sequence[GrandmasterSummary],
    ) -> None:
        self._capture, self._assessment, self._topology = analysis.info.name, assessment, assessment.topology
        self.nodes: list[TopologyNode] = []
        self._steps: dict[tuple[int, int | None, int], TopologyNode] = {}  # by network, parent and clock identity
        self._clocks: dict[tuple[int, int], TopologyNode] = {}  # the first of those, by network and clock identity
        self._ports: dict[Port, TopologyNode] = {}
        self._current = {each.identity for each in grandmasters}
        self._links_down = {each.subject for each in assessment.outages if each.culprit is Culprit.LINK and each.lasts}
        topology, blamed = self._topology, {case.entity for case in _troubles(cases)}
        wanted = (each for each in topology.devices if analysis.options.wants(each) or each in blamed)
        ports = [port for entity in wanted for port in topology.ports(entity)]
        self._redundant = any(map(topology.network, ports)) or any(each.network for each in grandmasters)
        traces = {end.mac: _trace(link) for link in links if _is_whole(link) for end in link.ports}
        ends = {port: self._along(topology.network(port), self._path(port, traces)) for port in ports}
        for port in ports:  # only now is it known which of them are bridges too
            self._add_port(port, ends[port])
        for link in links:
            self._add_link(link)
        for each in grandmasters:
            if self._network_of(int(each.identity, 16)) is None:
                self._along(_NUMBERS.get(each.network or "", PRIMARY), [int(each.identity, 16)])
        for outage in assessment.reported:
            lost = next((sign for sign in outage.signs if sign.grandmasters), None)
            if lost and outage.culprit is Culprit.GRANDMASTER and self._network_of(lost.grandmasters[0]) is None:
                self._along(topology.network(lost.port), lost.grandmasters[:1])
        self._mark(cases)

    def _owner(self, identity: int) -> Entity | None:
        port = self._topology.port_of(identity)
        return port.entity if port and port.entity.entity_id is not None else None

    def _grandmaster(self, port: Port) -> int | None:
        clock = self._topology.machines.gptp.clocks[port.entity].get(port.interface)
        return clock.value.grandmaster if clock else None

    def _path(self, port: Port, traces: Mapping[str, Sequence[int]]) -> Sequence[int]:
        """Without its own clock. The longest that was reported may begin at a grandmaster that has left since."""
        path = self._topology.path(port) or traces.get(mac(self._topology.mac(port) or b""), ())
        if (leader := self._grandmaster(port)) and self._owner(leader) is port.entity:
            return []
        start = path.index(leader) if leader and leader in path else 0
        return [each for each in path[start:] if self._owner(each) is not port.entity]

    def _network_of(self, identity: int) -> int | None:
        return next((network for network in NAMES if (network, identity) in self._clocks), None)

    def _add(self, network: int, role: Role, parent: TopologyNode | None) -> TopologyNode:
        name = NAMES.get(network, f"interface {network}") if self._redundant else None
        node = TopologyNode(capture=self._capture, node=len(self.nodes), network=name, role=role)
        node.parent = parent.node if parent else None
        self.nodes.append(node)
        return node

    def _along(self, network: int, path: Iterable[int]) -> TopologyNode | None:
        """The last node of a path from a grandmaster."""
        node = None
        for identity in path:
            key = network, node.node if node else None, identity
            if key not in self._steps:
                leads = Role.GRANDMASTER if eui64(identity) in self._current else Role.FORMER_GRANDMASTER
                new = self._steps[key] = self._add(network, Role.BRIDGE if node else leads, node)
                new.clock_identity = eui64(identity)
                self._clocks.setdefault((network, identity), new)
                if owner := self._owner(identity):
                    _describe(new, owner)
                    for port in self._topology.ports(owner):
                        if self._topology.network(port) == network:
                            self._ports.setdefault(port, new)
            node = self._steps[key]
        return node

    def _add_port(self, port: Port, parent: TopologyNode | None) -> None:
        topology, network = self._topology, self._topology.network(port)
        leader, known = self._grandmaster(port), parent is not None
        if leader and not known and port not in self._ports:
            parent = self._along(network, [leader])
        if not (node := self._ports.get(port)):
            node = self._ports[port] = self._add(network, Role.END_STATION, parent)
            node.path_known = known
        _describe(node, port.entity)
        node.mac, node.interface = mac(own) if (own := topology.mac(port)) else None, port.interface
        node.grandmaster = eui64(leader) if leader else None
        node.link_down = port in self._links_down
        shown = topology.machines.networks.shows(*port, self._assessment.now)
        node.offline = (node.offline and shown) or (port in self._assessment.dead_ports and not node.link_down)
        node.link_down_count = self._assessment.link_counters(port).get("LINK_DOWN")

    def _add_link(self, link: LinkSummary) -> None:
        """The ends that are no entity."""
        path = _trace(link)
        network = _NUMBERS.get(link.network or "", (self._network_of(path[0]) if path else None) or PRIMARY)
        for end in link.ports:
            if path and not end.entity_id:
                last, identity = self._along(network, path), int(end.clock_identity or "0", 16)
                if node := self._clocks.get((network, identity)):
                    node.path_known &= _is_whole(link)
                else:
                    node = self._add(network, Role.END_STATION, last)
                    node.clock_identity = end.clock_identity
                node.mac = node.mac or end.mac

    def _mark(self, cases: Iterable[FindingEvidence]) -> None:
        by_address = defaultdict[str | None, list[TopologyNode]](list)
        for node in self.nodes:
            octets = bytes.fromhex((node.clock_identity or "0x")[2:])
            for address in {node.entity_id, node.mac, mac(octets[:3] + octets[5:]), mac(octets[:6])}:
                by_address[address].append(node)
        for case in _troubles(cases):
            if _is_about_a_clock(case):
                continue
            harmed = list(filter(None, (self._ports.get(self._port_of_sink(each)) for each in case.harmed)))
            own, networks = by_address[case.finding.address], {each.network for each in harmed}
            named = [each for each in own if case.finding.subject == f"AVB_INTERFACE {each.interface}"]
            if sink := re.fullmatch(r"STREAM_INPUT (\d+)", case.finding.subject or ""):
                interface = self._topology.machines.networks.interface_of(case.entity, INPUT, int(sink[1]))
                named = [each for each in own if each.interface == interface]
            _blame(named or [each for each in own if each.network in networks] or own, case.rule.name)
            for node in harmed:
                node.affected = True

    def _port_of_sink(self, connection: Connection) -> Port:
        listener, networks = connection.listener, self._topology.machines.networks
        interface = networks.interface_of(listener, INPUT, connection.listener_unique_id)
        return Port(listener, (connection.network or 0) if interface is None else interface)


def media_clocks(analysis: Analysis, assessment: Assessment, cases: Sequence[FindingEvidence]) -> list[ClockNode]:
    """Each domain that the options ask for, and those that it follows."""
    topology, nodes = assessment.topology, dict[Domain, ClockNode]()
    devices = filter(analysis.options.wants, topology.devices)
    for domain in (domain for entity in devices for domain in topology.clocks.domains(entity)):
        for step in reversed(topology.chain(domain)):  # the leader first
            if step.domain not in nodes:
                source, parent = step.binding and step.binding.source, step.upstream and nodes.get(step.upstream)
                node = nodes[step.domain] = ClockNode(
                    capture=analysis.info.name,
                    node=len(nodes),
                    parent=parent.node if parent else None,
                    clock_domain=step.domain.number,
                    source=step.source,
                    sink=step.sinks[0] if step.sinks else None,
                    talker_entity_id=eui64(source.talker_entity_id)
                    if source and step.source is Source.STREAM
                    else None,
                    loop=topology.chain(step.domain)[-1].upstream == step.domain,
                )
                _describe(node, step.domain.entity)
                node.offline &= not topology.machines.networks.hidden(step.domain.entity, assessment.now)
    by_entity = defaultdict[Entity, list[ClockNode]](list)
    for domain, node in nodes.items():
        by_entity[domain.entity].append(node)
    followed = {node.parent for node in nodes.values()}
    for case in _troubles(cases):
        own = by_entity[case.entity]
        if _is_about_a_clock(case):
            named = [each for each in own if case.finding.subject == f"CLOCK_DOMAIN {each.clock_domain}"]
            _blame(named or own, case.rule.name)
        elif Culprit.DEVICE in case.rule.topics and (leading := [each for each in own if each.node in followed]):
            _blame(leading, case.rule.name)
        else:
            continue
        for node in (node for each in case.harmed for node in by_entity[each.listener]):
            node.affected = True
    return list(nodes.values())
