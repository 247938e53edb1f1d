"""Follows a clock domain through its clock source and the stream behind that to its leader."""

from collections.abc import Iterator
from enum import StrEnum
from itertools import count, takewhile
from typing import NamedTuple

from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT
from avdecc_analyze.machines.acmp.stream_state import Binding, StreamState
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.redundancy.pairs import Pairs
from avdecc_analyze.protocol.aem.descriptors import ClockSourceDescriptor
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType, DescriptorType

MAX_HOPS = 64


class Domain(NamedTuple):
    entity: Entity
    number: int


class Source(StrEnum):
    """Where a domain takes its clock from."""

    INTERNAL = "internal"
    EXTERNAL = "external"
    STREAM = "stream"
    UNBOUND = "unbound"  # a stream input that is bound to nothing
    UNKNOWN = "unknown"


class Step(NamedTuple):
    """One domain's clock source."""

    domain: Domain
    source: Source
    selected: Fact[object] | None = None  # the clock source setting
    sinks: tuple[int, ...] = ()  # the input that it follows, and that input's redundant twin
    binding: Binding | None = None
    upstream: Domain | None = None


class MediaClocks:
    """Holds no state: each answer is from the models and bindings as they are now."""

    def __init__(self, directory: Directory, models: Models, pairs: Pairs, streams: StreamState) -> None:
        self._directory = directory
        self._models = models
        self._pairs = pairs
        self._streams = streams

    def domains(self, entity: Entity) -> Iterator[Domain]:
        """Those whose clock source is known."""
        model = self._models.of.get(entity)
        key = Setting.CLOCK_SOURCE, DescriptorType.CLOCK_DOMAIN
        for number in takewhile(lambda number: model and (*key, number) in model.settings, count()):
            yield Domain(entity, number)

    def of_stream(self, entity: Entity, type_: int, index: int) -> Domain | None:
        stream = self._pairs.stream(entity, type_, index)
        return Domain(entity, stream.clock_domain_index) if stream else None

    def step(self, domain: Domain) -> Step:
        entity, model = domain.entity, self._models.of[domain.entity]
        selected = model.setting(Setting.CLOCK_SOURCE, DescriptorType.CLOCK_DOMAIN, domain.number)
        if not selected or not isinstance(selected.value, int):
            return Step(domain, Source.UNKNOWN)
        place = ClockSourceDescriptor, DescriptorType.CLOCK_SOURCE, selected.value
        source = self._pairs.descriptor(entity, *place)
        if source is None:
            return Step(domain, Source.UNKNOWN, selected)
        if source.clock_source_type != ClockSourceType.INPUT_STREAM:
            internal = source.clock_source_type == ClockSourceType.INTERNAL
            return Step(domain, Source.INTERNAL if internal else Source.EXTERNAL, selected)
        if source.clock_source_location_type != INPUT:
            return Step(domain, Source.UNKNOWN, selected)
        first = source.clock_source_location_index
        sinks = (first,) if (twin := self._pairs.twin(entity, INPUT, first)) is None else (first, twin)
        bindings = [self._streams.binding(entity, index) for index in sinks]
        if bound := next((each for each in bindings if each and each.value and each.source), None):
            return Step(domain, Source.STREAM, selected, sinks, bound, self._upstream(bound))
        unbound = all(each and each.state and not each.value for each in bindings)
        return Step(domain, Source.UNBOUND if unbound else Source.UNKNOWN, selected, sinks, bindings[0])

    def _upstream(self, binding: Binding) -> Domain | None:
        if not binding.source or not (talker := self._directory.get(binding.source.talker_entity_id)):
            return None
        return self.of_stream(talker, OUTPUT, binding.source.talker_unique_id)

    def chain(self, domain: Domain) -> list[Step]:
        """From this domain to its leader, or as far as is known. In a loop, the last step leads to an earlier one."""
        steps = {domain: self.step(domain)}
        while (upstream := steps[domain].upstream) and upstream not in steps and len(steps) < MAX_HOPS:
            steps[domain := upstream] = self.step(upstream)
        return list(steps.values())
