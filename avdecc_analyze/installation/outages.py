"""Sorts the journal's symptoms by their cause. Where many suffer at once, the cause is what they share."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from enum import StrEnum
from operator import attrgetter

from msgspec import Struct, field

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.visibility import Spans
from avdecc_analyze.installation.symptoms import Kind, Port, Symptom
from avdecc_analyze.installation.topology import Topology
from avdecc_analyze.machines.media_clock.domains import Domain

_AT_ONCE = 8 * SECOND  # devices report one event up to so far apart, since each must first be reachable again
LAG = 15 * SECOND  # a bridge may keep a lost reservation until its next LeaveAll
_MOST = 0.75


class Culprit(StrEnum):
    BRIDGE = "bridge"
    DEVICE = "device"  # it vanished, restarted or departed
    LINK = "link"
    GRANDMASTER = "grandmaster"
    TALKER = "talker"  # this and the next two are only what the sufferers have in common
    LISTENER = "listener"
    CLOCK = "clock"

    @classmethod
    def cutting(cls) -> tuple["Culprit", ...]:
        """Those that no frame gets past."""
        return cls.BRIDGE, cls.DEVICE, cls.LINK


Key = tuple[Culprit, Hashable]


class Outage(Struct, eq=False):
    """All that one culprit did, however often."""

    culprit: Culprit
    subject: Hashable  # a clock identity, an entity, a port, a network or a clock domain
    signs: list[Symptom] = field(default_factory=list)  # the symptoms that show it
    consequences: list[Symptom] = field(default_factory=list)
    spans: Spans = field(default_factory=Spans)

    @property
    def symptoms(self) -> list[Symptom]:
        return [*self.signs, *self.consequences]

    @property
    def lasts(self) -> bool:
        return any(each.end is None for each in self.signs)

    def is_felt(self, now: int) -> bool:
        """Whether it lasts, or ended so lately that a connection need not be back yet."""
        return any(each.end is None or now - each.end < LAG for each in self.signs)


class Diagnosis:
    """Direct evidence comes first, and each cause takes the later symptoms that it explains."""

    def __init__(self, symptoms: Iterable[Symptom], topology: Topology, now: int) -> None:
        self._topology, self._now = topology, now
        self.outages: dict[Key, Outage] = {}
        of = defaultdict[Kind, list[Symptom]](list)
        for symptom in sorted(symptoms, key=attrgetter("latest")):
            of[symptom.kind].append(symptom)
        off = self._switched_off(of[Kind.SILENT])
        for symptom in sorted([*of[Kind.DEPARTURE], *of[Kind.RESTART], *off], key=attrgetter("latest")):
            self._open((Culprit.DEVICE, symptom.port.entity), [symptom])
        cut = [each for each in (*of[Kind.LINK_DOWN], *of[Kind.SILENT]) if each not in off]
        self._explain(sorted(cut, key=attrgetter("latest")), self._cut)
        self._explain(of[Kind.GRANDMASTER], self._regrouped)
        self._explain([each for each in of[Kind.DROPOUT] if each.count], self._dropped)
        self._explain(of[Kind.UNLOCK], self._unlocked)
        self._explain(of[Kind.GLITCH], self._dropped)

    def _switched_off(self, silent: Sequence[Symptom]) -> dict[Symptom, None]:
        """Of devices that fell silent on two networks at once: no one cable or bridge does that."""
        by_entity = defaultdict[Entity, list[Symptom]](list)
        for symptom in silent:
            by_entity[symptom.port.entity].append(symptom)
        groups = (group for own in by_entity.values() for group in _at_once(own))
        return {each: None for group in groups if len({each.port for each in group}) > 1 for each in group}

    def _explain(self, symptoms: Sequence[Symptom], find: Callable[[list[Symptom]], None]) -> None:
        by_network = defaultdict[int, list[Symptom]](list)
        for symptom in symptoms:
            by_network[0 if symptom.kind is Kind.UNLOCK else self._topology.network(symptom.port)].append(symptom)
        for own in by_network.values():
            for group in _at_once(own):
                if unexplained := [each for each in group if not self._claim(each)]:
                    find(unexplained)

    def _open(self, key: Key, signs: Iterable[Symptom]) -> None:
        outage = self.outages.get(key) or self.outages.setdefault(key, Outage(*key))
        for sign in signs:
            outage.signs.append(sign)
            outage.spans.add(sign.earliest - SECOND, self._now if sign.end is None else sign.end + LAG)

    def _claim(self, symptom: Symptom) -> bool:
        for key in self._depends_on(symptom):
            outage = self.outages.get(key)
            if outage and outage.spans.overlaps(symptom.earliest, symptom.latest):
                if symptom.kind in (Kind.LINK_DOWN, Kind.SILENT) or symptom.kind is outage.signs[0].kind:
                    self._open(key, [symptom])
                else:
                    outage.consequences.append(symptom)
                return True
        return False

    def _depends_on(self, symptom: Symptom) -> Iterator[Key]:
        topology, port = self._topology, symptom.port
        if symptom.kind in (Kind.LINK_DOWN, Kind.SILENT):
            yield Culprit.DEVICE, port.entity
            yield from ((Culprit.BRIDGE, each) for each in reversed(topology.path(port)))
        elif symptom.kind is Kind.GRANDMASTER:
            for each in port, *filter(None, map(topology.port_of, symptom.grandmasters)):
                yield from self._carries(each)
        elif symptom.ends:
            for each in filter(None, (symptom.ends.listener, symptom.ends.talker)):
                yield from self._carries(each)
            yield Culprit.GRANDMASTER, topology.network(port)
            for domain in topology.domains_of(symptom.ends):
                yield from self._clocks(domain)
        else:
            yield from self._clocks(Domain(*port))

    def _carries(self, port: Port) -> Iterator[Key]:
        yield Culprit.DEVICE, port.entity
        yield Culprit.LINK, port
        yield from ((Culprit.BRIDGE, each) for each in reversed(self._topology.path(port)))

    def _clocks(self, domain: Domain) -> Iterator[Key]:
        """What a media clock depends on, along its way from the leader."""
        for step in self._topology.chain(domain):
            yield Culprit.DEVICE, step.domain.entity
            yield Culprit.CLOCK, step.domain
            for ends in self._topology.clock_inputs(step):
                for port in filter(None, (ends.listener, ends.talker)):
                    yield from self._carries(port)
                yield Culprit.GRANDMASTER, self._topology.network(ends.listener)
                yield from ((Culprit.TALKER, ends.talker), (Culprit.LISTENER, ends.listener))

    def _bridge(self, ports: Collection[Port], listening: bool = False) -> int | None:
        """The bridge that most of these ports are behind, if they are most of those (`listening`) behind it."""
        hits = Counter(bridge for port in ports for bridge in self._topology.path(port))
        best, behind = None, self._topology.listeners_behind if listening else self._topology.behind
        for bridge, hit in hits.items():  # from the grandmaster outwards
            if hit >= max(2, _MOST * len(ports), _MOST * len(behind[bridge])):
                best = bridge
        return best

    def _split(self, group: Sequence[Symptom], bridge: int | None) -> list[Symptom]:
        """Give a bridge the symptoms of the ports behind it, and return the others."""
        if bridge is None:
            return list(group)
        self._open((Culprit.BRIDGE, bridge), (each for each in group if bridge in self._topology.path(each.port)))
        return [each for each in group if bridge not in self._topology.path(each.port)]

    def _cut(self, group: list[Symptom]) -> None:
        for symptom in self._split(group, self._bridge({each.port for each in group})):
            alone = symptom.kind is Kind.SILENT and not self._topology.has_other_port(symptom.port)
            by_link = (Culprit.LINK, symptom.port) in self.outages or not alone
            self._open((Culprit.LINK, symptom.port) if by_link else (Culprit.DEVICE, symptom.port.entity), [symptom])

    def _regrouped(self, group: list[Symptom]) -> None:
        ports, network = {each.port for each in group}, self._topology.network(group[0].port)
        bridge = self._bridge(ports)
        if bridge is not None and self._topology.is_edge(bridge):
            self._split(group, bridge)
        elif len({port.entity for port in ports}) > 1:  # one port alone is a matter for the rules on gPTP
            self._open((Culprit.GRANDMASTER, network), group)

    def _dropped(self, group: list[Symptom]) -> None:
        topology = self._topology
        bridge = self._bridge({each.port for each in group}, listening=True)
        if bridge is not None and self._spares_others(group, bridge):
            group = self._split(group, bridge)
        by_talker = defaultdict[Port | None, list[Symptom]](list)
        for symptom in group:
            by_talker[symptom.ends.talker if symptom.ends else None].append(symptom)
        leaders = {topology.leader(each) for one in group if one.ends for each in topology.domains_of(one.ends)}
        listeners = {each.port.entity for each in group}
        if len(by_talker) > 1 and len(listeners) > 1 and len(leaders) == 1:
            self._open((Culprit.CLOCK, leaders.pop()), group)
            return
        for talker, own in by_talker.items():
            shared = talker if len({each.port.entity for each in own}) > 1 else None
            for symptom in own:
                # A link that is known to drop is the likely cause also when its counters were not reported.
                if link := self.outages.get((Culprit.LINK, shared or symptom.port)):
                    link.consequences.append(symptom)
                    link.spans.add(symptom.earliest - LAG, (symptom.end or self._now) + LAG)
                else:
                    self._open((Culprit.TALKER, shared) if shared else (Culprit.LISTENER, symptom.port), [symptom])

    def _spares_others(self, group: Sequence[Symptom], bridge: int) -> bool:
        """Whether the sufferers have several talkers, or their one talker still reaches listeners elsewhere."""
        talkers = {each.ends.talker for each in group if each.ends}
        elsewhere = (self._topology.reaches_past(talker, bridge) for talker in talkers)
        return self._topology.is_edge(bridge) and (len(talkers) > 1 or any(elsewhere))

    def _unlocked(self, group: list[Symptom]) -> None:
        """The culprit is the nearest clock that all the sufferers of one tree follow; for one alone, itself."""
        trees = defaultdict[Domain, list[Symptom]](list)
        for symptom in group:
            trees[self._topology.leader(Domain(*symptom.port))].append(symptom)
        for own in trees.values():
            chains = [[step.domain for step in self._topology.chain(Domain(*each.port))] for each in own]
            upstream = [chain[1:] or chain for chain in chains] if len({each.port for each in own}) > 1 else chains
            shared = next((each for each in upstream[0] if all(each in chain for chain in upstream)), chains[0][-1])
            self._open((Culprit.CLOCK, shared), own)


def _at_once(symptoms: Iterable[Symptom]) -> Iterator[list[Symptom]]:
    """Symptoms in the order of their latest time, in groups that may have begun together."""
    group: list[Symptom] = []
    for symptom in symptoms:
        if group and symptom.earliest > group[0].latest + _AT_ONCE:
            yield group
            group = []
        group.append(symptom)
    if group:
        yield group
