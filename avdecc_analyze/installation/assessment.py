"""The state of the installation at one review: its outages, and who suffers from each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.tolerances import PATIENCE
from avdecc_analyze.engine.visibility import Spans
from avdecc_analyze.installation.outages import Culprit, Diagnosis, Outage
from avdecc_analyze.installation.protection import LegState, Pair, pairs, state_of
from avdecc_analyze.installation.symptoms import Ends, Kind, Port, Symptom
from avdecc_analyze.installation.topology import Topology
from avdecc_analyze.machines.media_clock.domains import Domain
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.aem.counters import valid_counters
from avdecc_analyze.protocol.avdecc.enums import DescriptorType


class Trouble(Event):
    """Something that a review found wrong."""

    needs = Needs.CONNECTION

    about: str  # tells it from other trouble of the same kind and entity
    assessment: "Assessment"


class Losses(NamedTuple):
    """What the listeners made of an outage."""

    silenced: list[Symptom]  # dropouts with no other leg to play from
    covered: list[Symptom]  # the other leg went on
    uncertain: list[Symptom]  # the other leg is not captured


class Assessment:
    def __init__(self, topology: Topology) -> None:
        self.topology, machines = topology, topology.machines
        self.now = machines.bus.now
        self._offset = machines.capture_time() - self.now
        connections = topology.connections.all()
        self.standing = {(each.listener, each.listener_unique_id): each for each in connections if not each.ended}
        self.symptoms = [*topology.symptoms.journal, *self._links_found_down()]
        self.outages = list(Diagnosis(self.symptoms, topology, self.now).outages.values())
        self.size = len(topology.devices) + len(connections) + len(self.symptoms)  # what it had to go through

    def by_the_clock(self, time: int) -> int:
        return time + self._offset

    def link_counters(self, port: Port) -> dict[str, int]:
        model = self.topology.machines.models.of.get(port.entity)
        fact = model.state(Counters, DescriptorType.AVB_INTERFACE, port.interface) if model else None
        return valid_counters(fact.value) if fact else {}

    def _links_found_down(self) -> Iterator[Symptom]:
        """Those that were down before their counters were first read."""
        topology, machines = self.topology, self.topology.machines
        known = {each.port for each in topology.symptoms.journal if each.kind is Kind.LINK_DOWN}
        for port in (port for entity in topology.devices for port in topology.ports(entity) if port not in known):
            counters, mac = self.link_counters(port), topology.mac(port)
            fact = machines.models.of[port.entity].state(Counters, DescriptorType.AVB_INTERFACE, port.interface)
            if not fact or counters.get("LINK_UP", -1) != counters.get("LINK_DOWN") or mac == fact.frame.source:
                continue
            advertisement = topology.symptoms.discovery.advertisement_at(port.entity, mac) if mac else None
            if not (advertisement and advertisement.time > fact.time) and not topology.symptoms.is_heard(
                port, fact.time
            ):
                yield Symptom(Kind.LINK_DOWN, port, fact.frame, fact.time, fact.time, None, count=0)

    @cached_property
    def reported(self) -> list[Outage]:
        """Those that are worth a finding. A device that leaves with nobody depending on it is not."""
        return [each for each in self.outages if each.culprit is not Culprit.DEVICE or self.dependants(each)]

    def ports_of(self, outage: Outage) -> list[Port]:
        """The ports that a culprit stands between and the rest of their network."""
        subject = outage.subject
        if isinstance(subject, Entity):
            return self.topology.ports(subject)
        if isinstance(subject, Port):
            return [subject]
        return self.topology.behind[subject] if outage.culprit is Culprit.BRIDGE and isinstance(subject, int) else []

    def dependants(self, outage: Outage) -> list[Ends]:
        """The connections that suffered, and those that the culprit carries."""
        found = [each.ends for each in outage.symptoms if each.ends]
        unlocked = {each.port.entity for each in outage.symptoms if each.kind is Kind.UNLOCK}
        found += (ends for entity in unlocked for ends in self._of_entity(entity))
        if outage.culprit in Culprit.cutting():
            carried = (ends for port in self.ports_of(outage) for ends in self.topology.using.get(port, ()))
            found += (ends for ends in carried if outage.spans.overlaps(ends.history.opened, self.now))
        if outage.culprit is Culprit.DEVICE:  # what it listened to itself is no loss to others
            found = [each for each in found if each.listener.entity is not outage.subject]
        return list({each.history: each for each in found}.values())

    def _of_entity(self, entity: Entity) -> Iterator[Ends]:
        return (ends for port in self.topology.ports(entity) for ends in self.topology.using.get(port, ()))

    def losses(self, outage: Outage) -> Losses:
        losses = Losses([], [], [])
        for symptom in outage.symptoms:
            if symptom.kind is Kind.DROPOUT and symptom.ends:
                twin = self.topology.twin(symptom.ends)
                other = twin and self.standing.get((twin.listener.entity, twin.history.index))
                if (
                    not twin
                    or not other
                    or self._lost[twin.history].overlaps(symptom.earliest, symptom.end or self.now)
                    or ((state := state_of(other)) is LegState.DEAD and twin.history not in self._lost)
                ):
                    losses.silenced.append(symptom)
                else:
                    (losses.uncertain if state is LegState.NOT_CAPTURED else losses.covered).append(symptom)
        return losses

    @cached_property
    def _lost(self) -> "_Lost":
        lost = _Lost()
        for each in self.symptoms:
            if each.kind is Kind.DROPOUT and each.ends and each.count:
                lost.setdefault(each.ends.history, Spans()).add(each.latest, each.end or self.now)
        return lost

    def is_explained(self, ends: Ends) -> bool:
        """Whether an outage that still lasts accounts for what is wrong with a connection now."""
        return ends.history in self._explained

    @cached_property
    def _explained(self) -> set[object]:
        lasting = (each for each in self.reported if each.lasts)
        unhealed = (each.ends for outage in self.reported for each in outage.consequences if each.end is None)
        return {
            ends.history for ends in (*(ends for each in lasting for ends in self.dependants(each)), *unhealed) if ends
        }

    @cached_property
    def dead_ports(self) -> set[Port]:
        lasting = (each for each in self.outages if each.lasts and each.culprit in Culprit.cutting())
        return {port for outage in lasting for port in self.ports_of(outage)}

    @cached_property
    def pairs(self) -> list[Pair]:
        return list(pairs(self.topology, self.standing))

    @cached_property
    def followers(self) -> defaultdict[Domain, list[Domain]]:
        """For each clock domain, itself and all that follow it, directly or not."""
        followers = defaultdict[Domain, list[Domain]](list)
        for entity in self.topology.devices:
            for domain in self.topology.clocks.domains(entity) if entity.presence is not Presence.DEPARTED else ():
                for step in self.topology.chain(domain):
                    followers[step.domain].append(domain)
        return followers

    def settled(self, connections: Iterable[Ends]) -> list[Ends]:
        """Without those that may still be being set up, or whose listener has left."""
        return [each for each in connections if self.now - each.history.opened > PATIENCE and not each.history.offline]


class _Lost(dict[object, Spans]):
    def __missing__(self, _: object) -> Spans:
        return Spans()
