"""The static tree of each configuration: which descriptors are announced, by whom, and when all have been read."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple, TypeVar

from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import MAX_DESCRIPTORS, DescriptorAddress, DescriptorFound, EntityModel
from avdecc_analyze.protocol.aem.descriptors import ConfigurationDescriptor, Descriptor, StreamPortDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T

MAX_CONFIGURATIONS = 256  # of one entity
D = TypeVar("D", bound=Descriptor)

STREAMS = (T.STREAM_INPUT, T.STREAM_OUTPUT)
STREAM_PORTS = (T.STREAM_PORT_INPUT, T.STREAM_PORT_OUTPUT)
STREAM_OF_PORT: dict[int, int] = dict(zip(STREAM_PORTS, STREAMS, strict=True))
JACKS = (T.JACK_INPUT, T.JACK_OUTPUT)

# A parent's children are `number_of_<first name>` descriptors from `base_<second name>`.
_Fields = dict[int, tuple[str, str]]
_CONTROLS: _Fields = {T.CONTROL: ("controls", "control")}
_PORTS: _Fields = {
    T[f"{kind}_PORT_{way}".upper()]: (f"{kind}_{way}_ports", f"{kind}_{way}_port")
    for kind in ("stream", "external", "internal")
    for way in ("input", "output")
}
_BLOCKS: _Fields = {
    **_CONTROLS,
    T.SIGNAL_SELECTOR: ("signal_selectors", "signal_selector"),
    T.MIXER: ("mixers", "mixer"),
    T.MATRIX: ("matrices", "matrix"),
    T.SIGNAL_SPLITTER: ("splitters", "splitter"),
    T.SIGNAL_COMBINER: ("combiners", "combiner"),
    T.SIGNAL_DEMULTIPLEXER: ("demultiplexers", "demultiplexer"),
    T.SIGNAL_MULTIPLEXER: ("multiplexers", "multiplexer"),
    T.SIGNAL_TRANSCODER: ("transcoders", "transcoder"),
    T.CONTROL_BLOCK: ("control_blocks", "control_block"),
}
_MEDIA: dict[int, _Fields] = {  # what a stream port holds depends on its unit
    T[f"{medium}_UNIT"]: {T[f"{medium}_CLUSTER"]: ("clusters", "cluster"), T[f"{medium}_MAP"]: ("maps", "map")}
    for medium in ("AUDIO", "VIDEO", "SENSOR")
}
_CHILDREN: dict[int, _Fields] = {
    **dict.fromkeys(_MEDIA, _PORTS | _BLOCKS),
    **dict.fromkeys((*_PORTS, *JACKS, T.AVB_INTERFACE), _CONTROLS),
    T.LOCALE: {T.STRINGS: ("strings", "strings")},
    T.PTP_INSTANCE: {**_CONTROLS, T.PTP_PORT: ("ptp_ports", "ptp_port")},
}
_IN_STREAM_PORTS = [type_ for fields in _MEDIA.values() for type_ in fields]
NESTED = frozenset({*_PORTS, *_IN_STREAM_PORTS, T.STRINGS, T.PTP_PORT})
"""The types that only ever have another parent than the CONFIGURATION."""

_PARENTS: dict[int, frozenset[int]] = {
    type_: frozenset(
        {T.CONFIGURATION}
        | {parent for parent, fields in _CHILDREN.items() if type_ in fields}
        | set(STREAM_PORTS if type_ in _IN_STREAM_PORTS else ())
    )
    for type_ in T
    if T.CONFIGURATION < type_ <= T.PTP_PORT and type_ != T.MATRIX_SIGNAL
}
_OFFSPRING: dict[int, list[tuple[int, frozenset[int]]]] = {  # each with all its parents
    parent: [(type_, parents) for type_, parents in _PARENTS.items() if parent in parents]
    for parent in (T.CONFIGURATION, *_PARENTS)
}
PARENT_TYPES = frozenset(parent for parent, children in _OFFSPRING.items() if children)
_ENTITY, _CONFIGURATION = int(T.ENTITY), int(T.CONFIGURATION)
_start = attrgetter("indices.start")


class Claim(NamedTuple):
    """The children of one type that a descriptor announces."""

    indices: range
    parent: Fact[Descriptor]


class Tree:
    """One configuration, as each of its descriptors was first read."""

    def __init__(self, index: int) -> None:
        self.index = index
        self.root: Fact[ConfigurationDescriptor] | None = None
        self.counts: dict[int, int] = {}  # its descriptor_counts
        self.claims: defaultdict[int, list[Claim]] = defaultdict(list)  # of parents other than the root, by base
        self.extent: dict[int, int] = {}  # one more than the highest index announced
        self.complete: set[int] = set()  # the types of which every announced descriptor has been read
        self.just_settled: list[int] = []  # the types whose count became known when the latest was complete
        self._settled: set[int] = set()  # all whose count is known
        self._read: defaultdict[int, dict[int, Fact[Descriptor]]] = defaultdict(dict)
        self._unbroken: dict[int, int] = {}  # how many have been read from index 0 without a gap
        self._adopted: set[tuple[int, int]] = set()  # the stream ports whose medium is known

    def get(self, kind: type[D], type_: int, index: int) -> Fact[D] | None:
        fact = self._read[type_].get(index) if type_ in self._read else None
        return fact if fact and isinstance(fact.value, kind) else None  # type: ignore[return-value]

    def all(self, kind: type[D], *types: int) -> list[Fact[D]]:
        """The announced descriptors of these types that have been read from index 0 on: all, if they are complete."""
        return [
            fact  # type: ignore[misc]
            for type_ in types
            if type_ in self._unbroken
            for index in range(min(self._unbroken[type_], self.extent.get(type_, 0)))
            if isinstance((fact := self._read[type_][index]).value, kind)
        ]

    def count(self, type_: int) -> int | None:
        """How many descriptors of a type are announced; None until all that could announce one have been read."""
        return self.extent.get(type_, 0) if type_ in self._settled else None

    def parent(self, type_: int, index: int) -> Fact[Descriptor] | None:
        """The descriptor that announces this one."""
        claims = self.claims.get(type_, [])
        position = bisect_right(claims, index, key=_start)
        if position and index in claims[position - 1].indices:
            return claims[position - 1].parent
        return self.root if index < self.counts.get(type_, 0) else None

    def unit(self, port: Descriptor) -> Fact[Descriptor] | None:
        """The unit that holds a port."""
        parent = self.parent(port.descriptor_type, port.descriptor_index)
        return None if parent is self.root else parent

    def add(self, fact: Fact[Descriptor]) -> bool:
        """Take in a descriptor. Return whether it is the last of its type, which is then to be finished."""
        descriptor = fact.value
        type_, read = descriptor.descriptor_type, self._read[descriptor.descriptor_type]
        if descriptor.descriptor_index in read:
            return False
        read[descriptor.descriptor_index] = fact
        if type(descriptor) is ConfigurationDescriptor:
            self.root = Fact(descriptor, fact.frame, fact.time)
            self.counts = {each.descriptor_type: each.count for each in descriptor.descriptor_counts}
            for counted, count in self.counts.items():
                self.extent[counted] = max(count, self.extent.get(counted, 0))
            return True
        if type_ in _CHILDREN:
            self._announce(fact, _CHILDREN[type_])
            if type(descriptor) is StreamPortDescriptor:
                self.adopt(fact)
        unbroken = self._unbroken.get(type_, 0)
        while unbroken in read:
            unbroken += 1
        self._unbroken[type_] = unbroken
        return unbroken >= self.extent.get(type_, 0) and type_ in self._settled and type_ not in self.complete

    def finish(self, type_: int) -> Iterator[int]:
        """Yield this type and each that it completes in turn, as soon as `complete` holds it."""
        pending, complete = [type_], self.complete
        while pending:
            type_ = pending.pop()
            if self._unbroken.get(type_, 0) < self.extent.get(type_, 0) and type_ != _CONFIGURATION:
                continue
            if type_ in STREAM_PORTS:  # some may have been read before their unit
                for port in self.all(StreamPortDescriptor, type_):
                    self.adopt(port, T.AUDIO_UNIT)
            complete.add(type_)
            self.just_settled = settled = []
            for child, parents in _OFFSPRING[type_]:
                if parents <= complete:
                    settled.append(child)
            self._settled.update(settled)
            yield type_
            pending += reversed(settled)

    def _announce(self, parent: Fact[Descriptor], children: _Fields) -> None:
        for type_, (plural, singular) in children.items():
            if number := getattr(parent.value, f"number_of_{plural}"):
                base = getattr(parent.value, f"base_{singular}")
                insort(self.claims[type_], Claim(range(base, base + number), parent), key=_start)
                self.extent[type_] = max(base + number, self.extent.get(type_, 0))

    def adopt(self, port: Fact[Descriptor], medium: int | None = None) -> None:
        """Announce a stream port's clusters and maps, once its unit or else `medium` tells their type."""
        key, unit = (port.value.descriptor_type, port.value.descriptor_index), self.unit(port.value)
        medium = unit.value.descriptor_type if unit else medium
        if medium is not None and key not in self._adopted:
            self._adopted.add(key)
            self._announce(port, _MEDIA[medium])


def parents(model: EntityModel) -> dict[tuple[int, int, int], DescriptorAddress]:
    """The parent of each descriptor below the top level, by the keys of `EntityModel.descriptors`."""
    trees: defaultdict[int, Tree] = defaultdict(lambda: Tree(0))
    for (configuration, type_, _), fact in sorted(model.descriptors.items()):  # units come before their ports
        if type_ > _CONFIGURATION:
            trees[configuration].add(fact)
        if type_ in STREAM_PORTS:
            trees[configuration].adopt(fact, T.AUDIO_UNIT)
    found = ((key, trees[key[0]].parent(*key[1:])) for key in model.descriptors)
    return {key: DescriptorAddress(f.value.descriptor_type, f.value.descriptor_index) for key, f in found if f}


class TypeRead(Event, gc=False):
    """All announced descriptors of a type in one configuration have been read, perhaps none. The topic is the type.

    It comes once for each type, and the tree gains one complete type at a time. So a rule that subscribes to the types
    it needs finds them all complete exactly once.
    """

    needs = Needs.ENUMERATION

    topic: int
    tree: Tree
    model: EntityModel
    since: int  # when the first descriptor of the entity was read

    def has(self, *types: int) -> bool:
        return self.tree.complete.issuperset(types)

    @property
    def repeats(self) -> bool:
        return True  # after each restart


class Trees:
    """The trees of all entities, by configuration."""

    def __init__(self, bus: Bus, models: Models) -> None:
        self._bus = bus
        self._models = models
        self.of = bus.limits.per_entity(dict[int, Tree])
        self._since = bus.limits.per_entity(lambda: bus.now)
        bus.on(DescriptorFound, self._read)
        bus.on(Restarted, self._restarted)

    def get(self, entity: Entity, configuration: int | None) -> Tree | None:
        trees = self.of.get(entity)
        return trees.get(configuration) if trees and configuration is not None else None

    def current(self, entity: Entity) -> Tree | None:
        """The tree of the current configuration, if that is known."""
        model = self._models.of.get(entity)
        return self.get(entity, model.configuration) if model else None

    def every(self, entity: Entity, *types: int) -> list[Tree] | None:
        """The trees of all configurations, if these types are complete in each."""
        count, trees = self._models.of[entity].configurations, self.of[entity]
        whole = count and all(index in trees and trees[index].complete.issuperset(types) for index in range(count))
        return [trees[index] for index in range(count)] if whole else None

    def _read(self, event: DescriptorFound) -> None:
        entity, descriptor, bus = event.entity, event.descriptor, self._bus
        type_, trees, since = descriptor.descriptor_type, self.of[entity], self._since[entity]
        if type_ == _ENTITY or bus.limits.full or len(event.model.descriptors) >= MAX_DESCRIPTORS:
            return
        index = event.configuration
        if index not in trees:
            if not bus.limits.has_room(trees, MAX_CONFIGURATIONS, "configurations of one entity"):
                return
            trees[index] = Tree(index)
        if (tree := trees[index]).add(Fact(descriptor, event.frame, bus.now)):
            for finished in tree.finish(type_):
                bus.emit(TypeRead(entity, event.frame, finished, tree, event.model, since))

    def _restarted(self, event: Restarted) -> None:
        self.of.pop(event.entity, None)
        self._since.pop(event.entity, None)
