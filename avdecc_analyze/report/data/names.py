"""What the machines have learnt, lent to the presentation of PDUs: names, editions, descriptors and strings."""

from collections import defaultdict

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Source
from avdecc_analyze.engine.directory import MAX_ENTITIES
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import ANY, MILAN_TO_1_2
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import DescriptorRead, EntityModel
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import Descriptor, LocaleDescriptor, StringsDescriptor
from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.display.context import Context
from avdecc_analyze.rules.names import digits_to_tell, numbered

_NAMING = AemCommand.READ_DESCRIPTOR, AemCommand.GET_NAME, AemCommand.SET_NAME


def network_for(options: Options) -> Network:
    """The machines alone, with no rule."""
    return Network(options.profiles, Decoder(options.descriptor_codes))


class Survey:
    """A whole capture, read ahead. It keeps what the machines let go of at a restart or after a long absence."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.entities: dict[int, Entity] = {}
        self.first_names: dict[int, str] = {}
        self.models: dict[int, EntityModel] = {}  # the latest that had a descriptor
        network.bus.on(AemAnswer, self._named, _NAMING)
        network.bus.on(DescriptorRead, self._read)
        network.bus.limits.sizes.append(self._size)

    @classmethod
    def of(cls, source: Source, options: Options) -> "Survey":
        survey = cls(network_for(options))
        for item in source:
            survey.network.take(item)
        survey.complete()
        return survey

    def complete(self) -> None:
        """Call this once the network has taken its last frame."""
        directory = self.network.directory
        self.entities |= {each.entity_id: each for each in directory.everyone() if each.entity_id is not None}

    def everyone(self) -> list[Entity]:
        """The entities that sent something, in order of appearance."""
        bare = [each for each in self.network.directory.everyone() if each.entity_id is None]
        return sorted(
            [*self.entities.values(), *bare], key=lambda each: each.first_frame.number if each.first_frame else 0
        )

    def _size(self) -> int:
        """The details of the models that only the survey still holds."""
        current = self.network.models.of
        return sum(model.size() for key, model in self.models.items() if current.get(self.entities[key]) is not model)

    def _named(self, event: AemAnswer) -> None:
        entity = event.entity
        if entity.name and entity.entity_id is not None and len(self.first_names) < MAX_ENTITIES:
            self.first_names.setdefault(entity.entity_id, entity.name)

    def _read(self, event: DescriptorRead) -> None:
        entity = event.entity
        if entity.entity_id is not None and len(self.models) < MAX_ENTITIES:
            self.entities[entity.entity_id] = entity
            self.models[entity.entity_id] = self.network.models.of[entity]


class NetworkContext(Context):
    """Answers from a network as it is now, and where that does not know yet, from a survey of the same capture."""

    def __init__(self, network: Network, survey: Survey | None = None) -> None:
        self._network = network
        self._survey = survey

    def entity(self, entity_id: int) -> Entity | None:
        """The entity as far as it is ever known."""
        surveyed = self._survey.entities.get(entity_id) if self._survey else None
        return surveyed or self._network.directory.get(entity_id)

    def entity_name(self, entity_id: int) -> str | None:
        entity = self._network.directory.get(entity_id)
        return (entity and entity.name) or (self._survey.first_names.get(entity_id) if self._survey else None)

    def is_milan(self, entity_id: int) -> bool:
        entity = self.entity(entity_id)
        return entity is not None and entity.profile.milan

    def is_early_milan(self, entity_id: int) -> bool | None:
        entity = self.entity(entity_id)
        possible = entity.profile.possible if entity else ANY
        if not possible & MILAN_TO_1_2:
            return False
        return None if possible & ~MILAN_TO_1_2 else True

    def descriptor(self, entity_id: int, descriptor_type: int, descriptor_index: int) -> Descriptor | None:
        entity = self._network.directory.get(entity_id)
        now = self._network.models.of.get(entity) if entity else None
        for model in filter(None, [now, self._survey.models.get(entity_id) if self._survey else None]):
            if fact := model.descriptor(Descriptor, descriptor_type, descriptor_index, model.configuration or 0):
                return fact.value
        return None

    def localized_string(self, entity_id: int, offset: int, index: int) -> str | None:
        locale = self.descriptor(entity_id, DescriptorType.LOCALE, 0)
        if isinstance(locale, LocaleDescriptor):
            strings = self.descriptor(entity_id, DescriptorType.STRINGS, locale.base_strings + offset)
            if isinstance(strings, StringsDescriptor):
                return strings.strings[index]
        return None


class DistinctNames(NetworkContext):
    """For lines that show only a name: entities that share one get the end of their ID after it."""

    def __init__(self, network: Network, survey: Survey | None = None) -> None:
        super().__init__(network, survey)
        self._bearers: defaultdict[str, set[int]] = defaultdict(set)
        self._digits: dict[str, int] = {}  # how many tell the bearers of a name apart
        for entity_id, name in survey.first_names.items() if survey else ():
            self._bearers[name].add(entity_id)

    def entity_name(self, entity_id: int) -> str | None:
        name = super().entity_name(entity_id)
        if name is None:
            return None
        if len(self._bearers) >= MAX_ENTITIES and name not in self._bearers:
            return name
        bearers = self._bearers[name]
        if entity_id not in bearers:
            bearers.add(entity_id)
            self._digits.pop(name, None)
        if len(bearers) == 1:
            return name
        if name not in self._digits:
            self._digits[name] = digits_to_tell(bearers)
        return numbered(name, entity_id, self._digits[name])
