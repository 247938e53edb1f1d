"""Looks at the whole installation, at the end of a capture and now and then during a live one."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from avdecc_analyze.connections.tracker import Connections
from avdecc_analyze.connections.view import Machines
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.installation import conditions
from avdecc_analyze.installation.assessment import Assessment, Trouble
from avdecc_analyze.installation.outages import Culprit, Outage
from avdecc_analyze.installation.symptoms import Symptoms
from avdecc_analyze.installation.topology import Topology
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.media_clock.domains import MediaClocks
from avdecc_analyze.machines.redundancy.pairs import Pairs

_EVERY = 3 * SECOND
_FRAMES_PER_ITEM = 0.05  # between two reviews, so that their cost stays in proportion to the traffic


class _Part(NamedTuple):
    """An entity's part in an outage."""

    outage: Outage
    network: int | None  # from which it was cut off; None if it only suffered


class Installation:
    """Each review emits all trouble anew. What a later review explains better, or no longer finds, does not stand."""

    def __init__(
        self, machines: Machines, connections: Connections, symptoms: Symptoms, pairs: Pairs, clocks: MediaClocks
    ) -> None:
        self._machines, self._connections, self._pairs, self._clocks = machines, connections, pairs, clocks
        self._bus = machines.bus
        self.symptoms = symptoms
        self.assessment: Assessment | None = None  # the latest
        self._standing: set[Hashable] = set()
        self._parts: dict[Entity, list[_Part]] = {}
        self._next = 0, 0.0  # the time and the frame number
        self._bus.at_end.append(self.review)

    def keep_reviewing(self) -> None:
        """For a listener that wants findings as they come."""
        self._bus.on(Advertisement, self._advertised)

    def _advertised(self, event: Advertisement) -> None:
        if self._bus.now >= self._next[0] and event.frame.number >= self._next[1]:
            self.review()
            items = self.assessment.size if self.assessment else 0
            self._next = self._bus.now + _EVERY, event.frame.number + items * _FRAMES_PER_ITEM

    def review(self) -> None:
        effort = self._bus.limits.effort  # no frame is to be charged for this
        topology = Topology(self._machines, self._connections, self.symptoms, self._pairs, self._clocks)
        assessment = self.assessment = Assessment(topology)
        troubles = list(conditions.troubles(assessment))
        self._standing = set(map(self.key, troubles))
        self._parts = _parts(assessment)
        for trouble in troubles:
            self._bus.emit(trouble)
        self._bus.limits.effort = effort

    @staticmethod
    def key(trouble: Trouble) -> Hashable:
        lasts = isinstance(trouble, conditions.OutageFound) and trouble.outage.lasts  # which may change its rule
        return type(trouble), trouble.topic, trouble.entity, trouble.about, lasts

    def stands(self, key: Hashable) -> bool:
        return key in self._standing

    def cut_off(self, entity: Entity, port: bytes, start: int, end: int) -> bool:
        """Whether a dead link or bridge kept an entity from the network of this port, at some time in this span."""
        return any(
            part.network is not None
            and part.outage.spans.overlaps(start, end)
            and self._machines.networks.of(port) in (None, part.network)
            for part in self._parts.get(entity, ())
        )

    def explains(self, entity: Entity, time: int, cutting: bool) -> bool:
        """Whether an entity had a part in an outage at this time; with `cutting`, in one that stops all frames."""
        outages = (part.outage for part in self._parts.get(entity, ()))
        return any(
            each.spans.overlaps(time, time) and (not cutting or each.culprit in Culprit.cutting()) for each in outages
        )


def _parts(assessment: Assessment) -> dict[Entity, list[_Part]]:
    parts = defaultdict[Entity, list[_Part]](list)
    for outage in assessment.reported:
        for port in assessment.ports_of(outage) if outage.culprit in Culprit.cutting() else ():
            parts[port.entity].append(_Part(outage, assessment.topology.network(port)))
        for entity in {each.port.entity for each in outage.symptoms}:
            parts[entity].append(_Part(outage, None))
    return parts
