"""The audio mappings of each stream port: static ones from AUDIO_MAP, dynamic ones from the three mapping commands."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import starmap
from operator import attrgetter
from typing import NamedTuple

from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT, Tree, Trees
from avdecc_analyze.machines.aem.model import DescriptorAddress, MappingsChanged, Reconfigured
from avdecc_analyze.protocol.aem.commands import AudioMap, AudioMappings
from avdecc_analyze.protocol.aem.descriptors import (
    AudioMapDescriptor,
    AudioMapping,
    StreamDescriptor,
    StreamPortDescriptor,
)
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.schema.records import Partial, Record, field_of

MAX_PORTS = 1024  # of one entity
MAX_MAPPINGS = 16_384  # of one port; it also bounds its pages and its open commands
GET, ADD, REMOVE = AemCommand.GET_AUDIO_MAP, AemCommand.ADD_AUDIO_MAPPINGS, AemCommand.REMOVE_AUDIO_MAPPINGS
_PORT_OF_STREAM = {stream: port for port, stream in STREAM_OF_PORT.items()}


class Mapping(NamedTuple):
    """A channel of a stream, tied to a channel of one of the port's clusters."""

    stream_index: int
    stream_channel: int
    cluster_offset: int
    cluster_channel: int

    def destination(self, port_type: int) -> tuple[int, int]:
        """The channel that the audio goes to, which can have only one origin."""
        return self[2:] if port_type == DescriptorType.STREAM_PORT_INPUT else self[:2]


_mapping = lru_cache(1024)(Mapping)  # which is quicker than making one
_fields = attrgetter(*(f"mapping_{name}" for name in Mapping._fields))


def mappings_in(records: Iterable[AudioMapping]) -> list[Mapping]:
    return list(starmap(_mapping, map(_fields, records)))


def partners(tree: Tree | None, port_type: int, mapping: Mapping) -> list[Mapping]:
    """The same mapping for each stream that is known to be redundant with its own."""
    stream = tree.get(StreamDescriptor, STREAM_OF_PORT[port_type], mapping.stream_index) if tree else None
    others = stream.value.redundant_streams or () if stream else ()
    return [mapping._replace(stream_index=index) for index in others if index != mapping.stream_index]


class PortMap(NamedTuple):
    """What is known of a port's mappings."""

    mappings: dict[Mapping, Fact[object]]  # each with the frame that showed it
    complete: bool  # there are no others, as far as the capture shows
    static: bool


class Outcome(NamedTuple):
    """What the latest ADD or REMOVE should have left: these mappings present, or absent."""

    command: int
    refused: bool
    mappings: frozenset[Mapping]

    @property
    def present(self) -> bool:
        return (self.command == ADD) != self.refused


class Port:
    """The dynamic mappings of one stream port."""

    __slots__ = ("known", "number_of_maps", "open", "outcome", "pages", "saved", "whole")

    def __init__(self) -> None:
        self.known: dict[Mapping, Fact[int | None]] = {}  # with its page, where a GET_AUDIO_MAP showed it
        self.whole = False  # every page has been seen
        self.open: set[tuple[int, int]] = set()  # unanswered changes, by controller and sequence ID
        self.number_of_maps: Fact[int] | None = None
        self.pages: set[int] = set()  # those seen since all last were
        self.outcome: Fact[Outcome] | None = None  # until all pages have been seen again
        self.saved: Saved | None = None

    @property
    def complete(self) -> bool:
        return self.whole and not self.open


class Saved(NamedTuple):
    """A port's mappings before a restart."""

    known: dict[Mapping, Fact[int | None]]
    configuration: int
    restart: Fact[None]


class MappingsRestored(Event):
    """A port's mappings have been read after a restart, before any command changed them."""

    needs = Needs.CHANGES

    place: DescriptorAddress
    saved: Saved
    mappings: Collection[Mapping]


def _size(ports: dict[DescriptorAddress, Port]) -> int:
    return sum(1 + len(port.known) + len(port.open) for port in ports.values())


class Mappings:
    """Follows the mappings of each entity's current configuration."""

    def __init__(self, bus: Bus, trees: Trees) -> None:
        self._bus = bus
        self._trees = trees
        self.ports = bus.limits.per_entity(dict[DescriptorAddress, Port], _size)
        self._configuration = bus.limits.per_entity(dict[DescriptorAddress, int])  # in which each port was last read
        bus.on(AecpCommand, self._asked, [ADD, REMOVE])
        bus.on(AemAnswer, self._page, [GET])
        bus.on(AemAnswer, self._answered, [ADD, REMOVE])
        bus.on(Reconfigured, self._reconfigured)
        bus.on(Restarted, self._restarted)

    def of_port(self, entity: Entity, port_type: int, index: int) -> PortMap:
        """The mappings of a STREAM_PORT_INPUT or STREAM_PORT_OUTPUT."""
        tree = self._trees.current(entity)
        descriptor = tree.get(StreamPortDescriptor, port_type, index) if tree else None
        if tree and descriptor and descriptor.value.number_of_maps:
            indices = range(descriptor.value.base_map, descriptor.value.base_map + descriptor.value.number_of_maps)
            maps = [fact for each in indices if (fact := tree.get(AudioMapDescriptor, DescriptorType.AUDIO_MAP, each))]
            mappings: dict[Mapping, Fact[object]] = {m: fact for fact in maps for m in mappings_in(fact.value.mappings)}
            return PortMap(mappings, len(maps) == len(indices), static=True)
        port = self.ports.get(entity, {}).get(DescriptorAddress(port_type, index))
        return PortMap(dict(port.known) if port else {}, bool(port and port.complete), static=False)

    def of_stream(self, entity: Entity, stream_type: int, index: int) -> PortMap:
        """The mappings of a STREAM_INPUT or STREAM_OUTPUT over all ports; static if all of those ports' are."""
        tree, port_type = self._trees.current(entity), _PORT_OF_STREAM[stream_type]
        indices = {place.descriptor_index for place in self.ports.get(entity, ()) if place[0] == port_type}
        indices.update(p.value.descriptor_index for p in (tree.all(StreamPortDescriptor, port_type) if tree else ()))
        ports = [self.of_port(entity, port_type, each) for each in sorted(indices)]
        mappings = {m: fact for port in ports for m, fact in port.mappings.items() if m.stream_index == index}
        complete = bool(tree and port_type in tree.complete) and all(port.complete for port in ports)
        return PortMap(mappings, complete, all(port.static for port in ports))

    def _port(self, entity: Entity, payload: Record | Partial) -> tuple[DescriptorAddress, Port] | None:
        place = DescriptorAddress(field_of(payload, "descriptor_type"), field_of(payload, "descriptor_index"))
        ports = self.ports[entity]
        if place not in ports:
            named = place.descriptor_type in STREAM_OF_PORT and None not in place  # a cut payload may lack the index
            if not named or not self._bus.limits.has_share(ports, MAX_PORTS, "stream ports of one entity"):
                return None
            ports[place] = Port()
        return place, ports[place]

    def _asked(self, event: AecpCommand) -> None:
        pdu = event.pdu
        if isinstance(pdu, AemPdu) and (found := self._port(event.transaction.responder, pdu.payload)):
            port = found[1]
            port.saved = port.outcome = None
            if self._bus.limits.has_share(port.open, MAX_MAPPINGS, "open mapping commands of one port"):
                port.open.add((pdu.controller_entity_id, pdu.sequence_id))

    def _page(self, event: AemAnswer) -> None:
        page, bus = event.payload, self._bus
        if event.status or not isinstance(page, AudioMap) or not (found := self._port(event.entity, page)):
            return
        place, port = found
        total = max(page.number_of_maps, 1)
        if port.number_of_maps and port.number_of_maps.value != page.number_of_maps:
            port.pages.clear()
        port.number_of_maps = Fact(page.number_of_maps, event.frame, bus.now)
        if page.map_index >= total:
            return
        port.known = {m: fact for m, fact in port.known.items() if fact.value != page.map_index}
        self._keep(port, mappings_in(page.mappings), Fact(page.map_index, event.frame, bus.now))
        port.pages.add(page.map_index)
        if len(port.pages) < total:
            return
        # Whatever a command added has by now been shown on its page, or is gone.
        port.known = {m: fact for m, fact in port.known.items() if fact.value in port.pages}
        port.whole, port.outcome = len(port.known) < MAX_MAPPINGS, None
        port.pages.clear()
        port.open.clear()
        if tree := self._trees.current(event.entity):
            self._configuration[event.entity][place] = tree.index
            if port.saved and port.saved.configuration == tree.index:
                bus.emit(MappingsRestored(event.entity, event.frame, None, place, port.saved, port.known))
        port.saved = None

    def _answered(self, event: AemAnswer) -> None:
        pdu, now = event.pdu, self._bus.now
        # The command says what was asked; a notification has no command.
        change = event.asked if isinstance(event.asked, AudioMappings) else event.payload
        if field_of(pdu, "cr") or not (found := self._port(event.entity, change)):
            return
        place, port = found
        if not pdu.u:
            port.open.discard((pdu.controller_entity_id, pdu.sequence_id))
        if not isinstance(change, AudioMappings):
            port.whole, port.outcome, port.saved = port.whole and bool(event.status), None, None
            return
        command, mappings = pdu.command_type, mappings_in(change.mappings)
        # Those that it would change, if all that is known still holds.
        effective = [m for m in mappings if (m in port.known) == (command == REMOVE)]
        sure = not port.open and (command == REMOVE or port.whole)
        if event.status:
            outcome = Outcome(command, True, frozenset(effective))
            retried = len(event.evidence) != 1  # the first attempt may have succeeded
            port.outcome = Fact(outcome, event.frame, now) if sure and not retried else None
            port.whole = port.whole and not retried
            return
        outcome = Outcome(command, False, frozenset(mappings))
        if not (port.outcome and port.outcome.value == outcome):  # else it is the same change, notified
            port.outcome = None if pdu.u or port.open else Fact(outcome, event.frame, now)
        port.saved = None
        port.pages.clear()
        self._apply(event, place, port, mappings)
        if effective and sure and event.transaction:
            cause = pdu.controller_entity_id
            self._bus.emit(MappingsChanged(event.entity, event.frame, None, place, event.asked_at, cause))

    def _apply(self, event: AemAnswer, place: DescriptorAddress, port: Port, mappings: list[Mapping]) -> None:
        tree, port_type = self._trees.current(event.entity), place.descriptor_type
        # A redundant device applies a change also to the other stream of the pair.
        touched = {*mappings, *(other for each in mappings for other in partners(tree, port_type, each))}
        if event.topic == REMOVE:
            port.known = {m: fact for m, fact in port.known.items() if m not in touched}
            return
        # Whether a new mapping replaces an old one to the same channel is up to the device.
        destinations = {each.destination(port_type) for each in touched}
        doubtful = {m for m in port.known if m not in touched and m.destination(port_type) in destinations}
        port.known = {m: fact for m, fact in port.known.items() if m not in doubtful}
        port.whole = port.whole and not doubtful
        self._keep(port, sorted(touched - port.known.keys()), Fact(None, event.frame, self._bus.now))

    def _keep(self, port: Port, mappings: Iterable[Mapping], fact: Fact[int | None]) -> None:
        for mapping in mappings:
            if mapping in port.known or self._bus.limits.has_share(port.known, MAX_MAPPINGS, "mappings of one port"):
                port.known[mapping] = fact
            else:
                port.whole = False

    def _reconfigured(self, event: Reconfigured) -> None:
        self.ports.pop(event.entity, None)
        self._configuration.pop(event.entity, None)

    def _restarted(self, event: Restarted) -> None:
        before, configurations = self.ports.pop(event.entity, {}), self._configuration.pop(event.entity, {})
        if event.pdu.entity_model_id != event.before.value.entity_model_id:
            return
        for place, configuration in configurations.items():
            if before[place].complete:
                port = self.ports[event.entity][place] = Port()
                port.saved = Saved(before[place].known, configuration, Fact(None, event.frame, self._bus.now))
