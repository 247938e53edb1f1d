"""The network beneath AVDECC as plain data: grandmasters and links. Field names are the JSON's keys."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.gptp.intervals import Periodic
from avdecc_analyze.machines.gptp.link_delay import Point
from avdecc_analyze.machines.gptp.ports import LinkState, PtpPort
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.gptp import PathTrace
from avdecc_analyze.protocol.display.values import eui64, mac

_NOT_A_FAULT = LinkState.SYNCHRONIZED, LinkState.ONE_DIRECTION, LinkState.UNKNOWN


class Station(Struct, gc=False):
    mac: str | None
    entity_id: str | None
    entity_name: str | None


class GrandmasterSummary(Struct, gc=False):
    """A grandmaster that is followed at the end of the capture. Its priorities are known only from an Announce."""

    capture: str
    identity: str
    domain: int
    network: str | None  # "primary" or "secondary"
    entity_id: str | None
    entity_name: str | None
    priority1: int | None
    priority2: int | None
    clock_class: int | None
    followers: list[Station]  # the entities that name it


class PortSummary(Struct, gc=False):
    mac: str
    entity_id: str | None
    entity_name: str | None
    clock_identity: str | None
    port_number: int | None
    role: str | None  # "leader" or "follower"
    pdelay_requests: int
    syncs: int
    announces: int
    pdelay_interval_ms: float | None  # as measured
    sync_interval_ms: float | None
    announce_interval_ms: float | None
    sync_timeouts: int
    missing_from_capture: int


class DelayPoint(Struct, gc=False):
    """The readings from this time until the next point."""

    seconds: float
    mean_ns: int
    least_ns: int
    greatest_ns: int


class LinkSummary(Struct, gc=False):
    capture: str
    ports: list[PortSummary]
    network: str | None
    state: LinkState  # at the end of the capture, or when the link was last heard
    faulty: bool
    since_frame: int
    last_frame: int
    grandmaster: str | None
    domain: int | None
    steps_removed: int | None
    path: list[str]  # the path trace of the Announce: clock identities, from the grandmaster to the leader
    delay_ns: int | None  # a lower bound
    delay_uncertainty_ns: int | None
    delay_series: list[DelayPoint]


def links(analysis: Analysis) -> list[LinkSummary]:
    """Those with an end that the options ask for, the faulty ones first."""
    network = analysis.network
    wanted = (ends for ends in _ends(network) if any(analysis.options.wants(_station(network, end)) for end in ends))
    return sorted((_link(ends, analysis) for ends in wanted), key=lambda each: not each.faulty)


def grandmasters(analysis: Analysis) -> list[GrandmasterSummary]:
    """Those that a chosen entity or link follows, or that a chosen entity is."""
    network, wants = analysis.network, analysis.options.wants
    followers = defaultdict[tuple[int, int], list[tuple[Entity, bytes | None]]](list)
    for entity, clocks in network.gptp.clocks.items():
        for index, fact in clocks.items() if entity.presence in (Presence.ALIVE, Presence.UNKNOWN) else ():
            followers[fact.value.grandmaster, fact.value.domain].append(
                (entity, network.networks.ports(entity).get(index))
            )
    announced, ports = {}, defaultdict[tuple[int, int], list[PtpPort]](list)
    for port in network.gptp.ports.of.values():
        domain = network.gptp.states.domains(port)[0]
        if (announce := domain.announce) and domain.announces.running(network.now):
            key = announce.value.grandmaster_identity, announce.value.domain_number
            announced[key] = announce.value
            ports[key] += port, *network.gptp.ports.peers(port)
    summaries, owners = [], _owners(network)
    for key in dict.fromkeys((*followers, *announced)):
        own = owners.get(key[0]) or owners.get(key[0].to_bytes(8)[:6])
        involved = [own, *(entity for entity, _ in followers[key]), *(_station(network, port) for port in ports[key])]
        if any(wants(each) for each in involved if each):
            pdu = announced.get(key)
            summary = GrandmasterSummary(
                capture=analysis.info.name,
                identity=eui64(key[0]),
                domain=key[1],
                network=_network_name(network, [address for _, address in followers[key] if address]),
                entity_id=own.address if own else None,
                entity_name=own.name if own else None,
                priority1=pdu.priority1 if pdu else None,
                priority2=pdu.priority2 if pdu else None,
                clock_class=pdu.clock_class if pdu else None,
                followers=[Station(mac(at) if at else None, each.address, each.name) for each, at in followers[key]],
            )
            summaries.append(summary)
    return sorted(summaries, key=lambda each: (each.network or "", -len(each.followers)))


def _owners(network: Network) -> dict[int | bytes, Entity]:
    """The first entity with each clock identity, and with each address from which one may be made."""
    owners: dict[int | bytes, Entity] = {}
    for entity in reversed(network.directory.everyone()):
        if entity.entity_id is not None:
            owners.update((identity, entity) for identity in network.networks.clocks(entity))
            owners.update((address, entity) for address in entity.macs)
    return owners


def _ends(network: Network) -> Iterator[list[PtpPort]]:
    """The ports of each link. A port that its peer has left for another is a link by itself."""
    ports, taken = network.gptp.ports, set[PtpPort]()
    for port in ports.of.values():
        if port not in taken:
            ends = [port, *(each for each in ports.peers(port) if each not in taken and port in ports.peers(each))]
            taken.update(ends)
            yield ends


def _station(network: Network, port: PtpPort) -> Entity:
    return network.directory.resolve(network.gptp.ports.station(port))


def _network_name(network: Network, addresses: list[bytes]) -> str | None:
    found = {network.networks.of(each) for each in addresses} - {None}
    return NAMES.get(found.pop() or 0) if len(found) == 1 else None


def _link(ends: list[PtpPort], analysis: Analysis) -> LinkSummary:
    network, start = analysis.network, analysis.info.first_time or 0
    witness = max(ends, key=lambda each: (each.state not in _NOT_A_FAULT, each.episodes[each.state], each.latest.time))
    synchronized = witness.state is LinkState.SYNCHRONIZED
    offers = [each.announce for each in network.gptp.states.domains(witness) if each.announce]
    announce = max(offers, key=lambda each: each.time).value if witness.state in _NOT_A_FAULT and offers else None
    trace = announce.tlv(PathTrace) if announce else None
    estimate = witness.estimate
    series: list[Point] = max((each.delay.series for each in ends), key=len) if estimate else []
    return LinkSummary(
        capture=analysis.info.name,
        ports=[_port(each, network, synchronized) for each in ends],
        network=_network_name(network, [each.mac for each in ends]),
        state=witness.state,
        faulty=witness.state not in _NOT_A_FAULT,
        since_frame=(witness.state_frame or witness.first).number,
        last_frame=max(each.latest.frame.number for each in ends),
        grandmaster=eui64(announce.grandmaster_identity) if announce else None,
        domain=announce.domain_number if announce else None,
        steps_removed=announce.steps_removed if announce else None,
        path=list(map(eui64, trace.path_sequence)) if trace else [],
        delay_ns=estimate.delay if estimate else None,
        delay_uncertainty_ns=estimate.uncertainty if estimate else None,
        delay_series=[
            DelayPoint((each.time - start) / SECOND, *map(round, (each.total / each.count, each.least, each.greatest)))
            for each in series
        ],
    )


def _port(port: PtpPort, network: Network, synchronized: bool) -> PortSummary:
    entity, identity, domain = _station(network, port), port.port.identity, network.gptp.states.domains(port)[0]
    leads = domain.syncs.running(port.latest.time) or domain.announces.running(port.latest.time)
    return PortSummary(
        mac=mac(port.mac),
        entity_id=None if entity.entity_id is None else entity.address,
        entity_name=entity.name,
        clock_identity=eui64(identity[0]) if identity else None,
        port_number=identity[1] if identity else None,
        role="leader" if leads else "follower" if synchronized else None,
        pdelay_requests=port.requests.count,
        syncs=domain.syncs.count,
        announces=domain.announces.count,
        pdelay_interval_ms=_milliseconds(port.requests),
        sync_interval_ms=_milliseconds(domain.syncs),
        announce_interval_ms=_milliseconds(domain.announces),
        sync_timeouts=domain.syncs.timeouts,
        missing_from_capture=port.requests.lost + domain.syncs.lost + domain.announces.lost,
    )


def _milliseconds(messages: Periodic[Any]) -> float | None:
    return None if messages.measured is None else round(messages.measured / 1e6, 1)
