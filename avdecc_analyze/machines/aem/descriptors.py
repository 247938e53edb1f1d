"""Builds each entity's model from the descriptors that are read."""

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import (
    MAX_DESCRIPTORS,
    OUTSIDE_CONFIGURATIONS,
    DescriptorFound,
    DescriptorReread,
    EntityModel,
    InForce,
    Misread,
    Setting,
)
from avdecc_analyze.machines.aem.settings import Settings
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.aem.descriptors import EntityDescriptor
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.schema.records import Partial

_DESCRIPTOR_SETTINGS: dict[type[object], tuple[tuple[Setting, str], ...]] = {
    EntityDescriptor: (
        (Setting.CONFIGURATION, "current_configuration"),
        (Setting.NAME, "entity_name"),
        (Setting.GROUP_NAME, "group_name"),
    ),
    descriptors.StreamDescriptor: ((Setting.STREAM_FORMAT, "current_format"),),
    descriptors.AudioUnitDescriptor: ((Setting.SAMPLING_RATE, "current_sampling_rate"),),
    descriptors.ClockDomainDescriptor: ((Setting.CLOCK_SOURCE, "clock_source_index"),),
}
_NAME = Setting.NAME


def _model_id(advertisement: Adpdu | None, own: EntityDescriptor | None) -> int | None:
    model_id = own.entity_model_id if own else advertisement.entity_model_id if advertisement else 0
    return None if model_id in NO_ID or (advertisement and advertisement.entity_model_id != model_id) else model_id


def _presume(model: EntityModel, configuration: int) -> None:
    """A capture that starts late lacks the ENTITY descriptor, and most entities have only one configuration."""
    if not model.presumed:
        model.presumed, model.configuration = True, None if configuration else 0
    elif configuration and model.configuration is not None:
        model.leave(None, surprise=True)


class Models:
    """The models of all entities."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.of = bus.limits.per_entity(EntityModel, EntityModel.size)
        self._settings = Settings(bus, self.of)
        bus.on(AemAnswer, self._read, [AemCommand.READ_DESCRIPTOR])

    def _read(self, event: AemAnswer) -> None:
        entity, payload, pdu = event.entity, event.payload, event.pdu
        model, bus = self.of[entity], self._bus
        if event.status or type(payload) is not aem.ReadDescriptorResponse or type(pdu) is not AemPdu or pdu.cr:
            return
        configuration, descriptor = payload.configuration_index, payload.descriptor
        if type(descriptor) is Partial:
            return
        type_, index = descriptor.descriptor_type, descriptor.descriptor_index
        outside, asked = type_ in OUTSIDE_CONFIGURATIONS, event.asked
        if type(asked) is aem.ReadDescriptorCommand and (
            asked.descriptor_type != type_
            or asked.descriptor_index != index
            or (asked.configuration_index != configuration and not outside)
        ):
            bus.emit(Misread(entity, event.frame, None, event, asked, descriptor, configuration))
            return
        if (model.presumed or model.configuration is None) and type_ != DescriptorType.ENTITY:
            _presume(model, index if outside else configuration)
        configuration = 0 if outside else configuration
        frame, key = event.frame, (configuration, type_, index)
        if (before := model.descriptors.get(key)) is not None:
            bus.emit(DescriptorReread(entity, frame, type_, descriptor, configuration, key, before, model))
        else:
            model_id = _model_id(
                entity.advertisement, descriptor if type(descriptor) is EntityDescriptor else model.entity
            )
            bus.emit(DescriptorFound(entity, frame, type_, descriptor, configuration, key, None, model, model_id))
            if not bus.limits.has_share(model.descriptors, MAX_DESCRIPTORS, "descriptors of one entity"):
                return
        fact = model.descriptors[key] = Fact(descriptor, frame, bus.now)
        current = outside or configuration == model.configuration
        if type(descriptor) is EntityDescriptor and not index:
            model.entity, model.configurations = descriptor, descriptor.configurations_count
        for setting, field in _DESCRIPTOR_SETTINGS.get(type(descriptor), ()):
            value, known = getattr(descriptor, field), model.settings.get((setting, type_, index)) if current else None
            if before is None or value != (known.value if known else getattr(before.value, field)):
                bus.emit(InForce(entity, frame, setting, fact, value, configuration=configuration))
            if current:
                self._settings.take(event, model, (setting, type_, index), value)
        if current and (name := getattr(descriptor, "object_name", None)) is not None:
            self._settings.take(event, model, (_NAME, type_, index), name)
