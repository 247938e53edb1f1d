"""A stream's descriptor, and the other stream of its redundant pair."""

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import D
from avdecc_analyze.machines.aem.static_models import StaticModels
from avdecc_analyze.protocol.aem.descriptors import StreamDescriptor


class Pairs:
    def __init__(self, models: Models, static_models: StaticModels) -> None:
        self._models = models
        self._static_models = static_models

    def stream(self, entity: Entity, type_: int, index: int) -> StreamDescriptor | None:
        return self.descriptor(entity, StreamDescriptor, type_, index)

    def descriptor(self, entity: Entity, kind: type[D], type_: int, index: int) -> D | None:
        return self._static_models.descriptor(entity, self._models.of[entity], kind, type_, index)

    def twin(self, entity: Entity, type_: int, index: int) -> int | None:
        stream = self.stream(entity, type_, index)
        return next((each for each in stream.redundant_streams or () if each != index), None) if stream else None
