"""What a review finds: each outage, and what is wrong with the clocks and redundant pairs as they stand."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from enum import StrEnum
from functools import cache, partial
from itertools import count, takewhile

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Reason
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.installation.assessment import Assessment, Trouble
from avdecc_analyze.installation.outages import Culprit, Outage
from avdecc_analyze.installation.protection import Leg, LegState, Pair, state_of
from avdecc_analyze.installation.symptoms import Ends, Port
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT
from avdecc_analyze.machines.gptp.grandmaster import Clock
from avdecc_analyze.machines.media_clock.domains import Domain, Source, Step
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.descriptors import StreamPortDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import PortFlags

_APART = 3  # more listeners than this with one talker and one fault are a single finding
_CONVERTS = PortFlags.ASYNC_SAMPLE_RATE_CONV | PortFlags.SYNC_SAMPLE_RATE_CONV


class OutageFound(Trouble):
    """The topic is the Culprit."""

    outage: Outage


class ClockFault(StrEnum):
    LOOP = "loop"
    UNBOUND = "unbound"
    FAILED = "failed"


class ClockBroken(Trouble):
    """A clock domain has no leader. The topic is the ClockFault."""

    steps: Sequence[Step]  # the domain's own; for a loop, all in it
    followers: Sequence[Domain]
    audio: Sequence[Ends]


class LeadersDiffer(Trouble):
    """Audio goes from one media clock to others."""

    talkers_leader: Step
    listeners_leaders: Sequence[Step]
    audio: Sequence[Ends]


class LegFault(StrEnum):
    UNBOUND = "unbound"
    DEAD = "dead"
    OTHER_TALKER = "other talker"


class LegBroken(Trouble):
    """The topic is the LegFault."""

    legs: Sequence[tuple[Leg, Leg]]  # of each pair, the one at fault and the other


class GrandmastersDiffer(Trouble):
    """Listeners and their talkers follow two grandmasters on one network."""

    few: dict[Port, Fact[Clock]]  # the ports on the side with fewer
    many: dict[Port, Fact[Clock]]
    connections: Sequence[Ends]


def troubles(assessment: Assessment) -> Iterator[Trouble]:
    for find in _outages, _clocks, _leaders, _legs, _grandmasters:
        yield from find(assessment)


def _outages(assessment: Assessment) -> Iterator[Trouble]:
    for outage in assessment.reported:
        subject, first = outage.subject, outage.signs[0]
        if isinstance(subject, Port | Domain):
            kind = "AVB_INTERFACE" if isinstance(subject, Port) else "CLOCK_DOMAIN"
            entity, about = subject.entity, f"{kind} {subject[1]}"
        elif isinstance(subject, Entity):
            entity, about = subject, ""
        elif outage.culprit is Culprit.BRIDGE and isinstance(subject, int):
            entity, about = _owner(assessment, subject), ""
        else:
            lost = next((each.grandmasters[0] for each in outage.signs if each.grandmasters), None)
            entity, about = _owner(assessment, lost) if lost else first.port.entity, f"network {subject}"
        yield OutageFound(entity, first.frame, outage.culprit, about, assessment, outage)


def _owner(assessment: Assessment, identity: int) -> Entity:
    """The device with this clock identity, or else the station whose address it is made from."""
    if port := assessment.topology.port_of(identity):
        return port.entity
    octets = identity.to_bytes(8)
    mac = octets[:3] + octets[5:] if octets[3:5] == b"\xff\xfe" else octets[:6]
    return assessment.topology.machines.directory.station(mac)


def _audio(assessment: Assessment) -> Iterator[tuple[Ends, list[Domain]]]:
    """The connections that carry no clock stream, with the clock domains of their ends."""
    topology = assessment.topology
    for ends in assessment.settled(topology.connected):
        stream = topology.pairs.stream(ends.listener.entity, INPUT, ends.history.index)
        if stream and formats.parse(stream.current_format).channels is not None:
            yield ends, topology.domains_of(ends)


def _clocks(assessment: Assessment) -> Iterator[Trouble]:
    topology, audio = assessment.topology, defaultdict[Domain, list[Ends]](list)
    for ends, domains in _audio(assessment):
        for domain in domains:
            audio[domain].append(ends)
    for domain, followers in assessment.followers.items():
        chain = topology.chain(domain)
        own, steps = chain[0], chain[:1]
        if chain[-1].upstream == domain:
            fault, steps = ClockFault.LOOP, chain
            if own is not max(chain, key=lambda step: _decided(step).number):  # said once, where it was closed
                continue
        elif own.source is Source.UNBOUND:
            fault = ClockFault.UNBOUND
        elif own.source is Source.STREAM and _has_failed(assessment, own):
            fault = ClockFault.FAILED
        else:
            continue
        harmed = list({each.history: each for follower in followers for each in audio[follower]}.values())
        about = f"CLOCK_DOMAIN {domain.number}"
        yield ClockBroken(domain.entity, _decided(own), fault, about, assessment, steps, followers, harmed)


def _decided(step: Step) -> Frame:
    """The later of the frames that give a domain's clock source and that input's binding."""
    return max((fact.frame for fact in (step.selected, step.binding) if fact), key=lambda frame: frame.number)


def _has_failed(assessment: Assessment, step: Step) -> bool:
    inputs = assessment.topology.clock_inputs(step)
    connections = [assessment.standing.get((step.domain.entity, each.history.index)) for each in inputs]
    dead = all(each and state_of(each) is LegState.DEAD for each in connections)
    return dead and len(assessment.settled(inputs)) == len(inputs) > 0 and not any(map(assessment.is_explained, inputs))


def _leaders(assessment: Assessment) -> Iterator[Trouble]:
    topology, converts = assessment.topology, cache(partial(_converts, assessment))
    found = defaultdict[Step, defaultdict[Step, list[Ends]]](lambda: defaultdict(list))
    for ends, domains in _audio(assessment):
        if len(domains) == 2:
            ours, theirs = (topology.chain(each)[-1] for each in domains)
            # Two external inputs may well be fed from one word clock, and so may one from the other's output.
            free = ours.source is theirs.source is Source.INTERNAL and ours.domain.entity is not theirs.domain.entity
            if free and not converts(ends.listener.entity):
                found[theirs._replace(selected=None)][ours._replace(selected=None)].append(ends)
    for theirs, by_leader in found.items():
        for some in [list(by_leader)] if len(by_leader) > _APART else [[each] for each in by_leader]:
            steps = [topology.chain(each.domain)[0] for each in (theirs, *some)]
            culprit, other = (steps[0], "") if len(some) > 1 else (steps[1], f" and {theirs.domain.entity.address}")
            harmed, about = [ends for each in some for ends in by_leader[each]], f"CLOCK_DOMAIN {culprit.domain.number}"
            yield LeadersDiffer(
                culprit.domain.entity, _decided(culprit), None, about + other, assessment, steps[0], steps[1:], harmed
            )


def _converts(assessment: Assessment, listener: Entity) -> bool:
    place = StreamPortDescriptor, DescriptorType.STREAM_PORT_INPUT
    ports = takewhile(bool, (assessment.topology.pairs.descriptor(listener, *place, index) for index in count()))
    return any(port and port.port_flags & _CONVERTS for port in ports)


def _legs(assessment: Assessment) -> Iterator[Trouble]:
    found = defaultdict[tuple[LegFault, Entity | None, int], list[tuple[Leg, Leg]]](list)
    for pair in assessment.pairs:
        bound = [leg.ends for leg in pair if leg.ends]
        if len(assessment.settled(bound)) == len(bound) and (broken := _broken_leg(assessment, pair)):
            fault, leg, other = broken
            talker = bound[0].talker.entity if bound[0].talker else None
            found[fault, talker, leg.port.interface].append((leg, other))
    for (fault, talker, interface), legs in found.items():
        for some in [legs] if talker and len(legs) > _APART else [[each] for each in legs]:
            leg = some[0][0]
            entity, about = leg.port.entity, f"STREAM_INPUT {leg.sink}"
            if talker and len(some) > 1:
                entity, about = talker, f"AVB_INTERFACE {interface}"
            if word := assessment.topology.machines.stream_state.binding(leg.port.entity, leg.sink):
                yield LegBroken(entity, word.frame, fault, about, assessment, some)


def _broken_leg(assessment: Assessment, pair: Pair) -> tuple[LegFault, Leg, Leg] | None:
    twin = assessment.topology.pairs.twin
    first, second = (leg.ends.history.source if leg.ends else None for leg in pair)
    if first and second and pair.primary.ends:
        talker = pair.primary.ends.talker
        expected = twin(talker.entity, OUTPUT, first.talker_unique_id) if talker else None
        if first.talker_entity_id != second.talker_entity_id or expected not in (None, second.talker_unique_id):
            return LegFault.OTHER_TALKER, pair.secondary, pair.primary
    for leg, other in (pair.primary, pair.secondary), (pair.secondary, pair.primary):
        if leg.state is LegState.DEAD and other.state is LegState.UP and leg.ends:
            if not assessment.is_explained(leg.ends):
                return LegFault.DEAD, leg, other
        elif leg.state is LegState.UNBOUND and other.ends and other.ends.talker and (source := first or second):
            talker_entity = other.ends.talker.entity
            # With no cable in that port, the second network is plainly not in use.
            unused = not assessment.dead_ports.isdisjoint((leg.port, Port(talker_entity, leg.port.interface)))
            if twin(talker_entity, OUTPUT, source.talker_unique_id) is not None and not unused:
                return LegFault.UNBOUND, leg, other
    return None


def _grandmasters(assessment: Assessment) -> Iterator[Trouble]:
    topology, clocks = assessment.topology, assessment.topology.machines.gptp.clocks
    found = defaultdict[Hashable, list[Ends]](list)
    for ends in assessment.settled(topology.connected):
        connection = assessment.standing.get((ends.listener.entity, ends.history.index))
        differ = connection and any(cause.reason == Reason.GRANDMASTERS_DIFFER for cause in connection.causes)
        if differ and ends.talker and not assessment.is_explained(ends):
            facts = [clocks[port.entity].get(port.interface) for port in (ends.listener, ends.talker)]
            if len(sides := frozenset(fact.value for fact in facts if fact)) == 2:
                found[sides].append(ends)
    following = Counter(fact.value for own in clocks.values() for fact in own.values()) if found else Counter()
    for connections in found.values():
        by_clock = defaultdict[Clock, dict[Port, Fact[Clock]]](dict)
        for port in (port for ends in connections for port in (ends.listener, ends.talker) if port):
            fact = clocks[port.entity][port.interface]
            by_clock[fact.value][port] = fact
        few, many = (by_clock[clock] for clock in sorted(by_clock, key=following.__getitem__))
        port, fact = next(iter(few.items()))
        about = f"AVB_INTERFACE {port.interface}"
        yield GrandmastersDiffer(port.entity, fact.frame, None, about, assessment, few, many, connections)
