"""The static model that each entity_model_id stands for: the first descriptors that were read under it."""

from functools import cache
from typing import NamedTuple

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.aem.model import D, DescriptorFound, EntityModel
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.aem.controls import ArrayValues, LinearValue, LinearValues, SelectorValue
from avdecc_analyze.protocol.aem.descriptors import Descriptor, EntityDescriptor
from avdecc_analyze.protocol.schema.records import Record

MAX_STATIC_DESCRIPTORS = 250_000  # of all models

# Fields that are settings or state, that differ from unit to unit, or that may follow the sampling rate.
_DYNAMIC_PREFIXES = ("current", "backup_", "backedup_", "aes3_")
_DYNAMIC_NAMES = "extension object_name value_unknown path_latency block_latency control_latency"
_DYNAMIC_OF: dict[type[Record], str] = {
    EntityDescriptor: "entity_id entity_capabilities available_index association_id entity_name firmware_version "
    "group_name serial_number",
    descriptors.StreamDescriptor: "stream_flags buffer_length",
    descriptors.AvbInterfaceDescriptor: "mac_address clock_identity priority1 clock_class offset_scaled_log_variance "
    "clock_accuracy priority2 domain_number log_sync_interval log_announce_interval log_pdelay_interval port_number",
    descriptors.ClockSourceDescriptor: "clock_source_flags clock_source_identifier",
    descriptors.MemoryObjectDescriptor: "length",
    descriptors.ClockDomainDescriptor: "clock_source_index",
    descriptors.PtpInstanceDescriptor: "clock_identity",
    descriptors.GptpDomainDescriptor: "clock_identity domain_number",
    descriptors.VendorDescriptor: "vendor_data vendor_data_length",
    descriptors.UnknownDescriptor: "data",
}
_DETAILS_WITH_LIMITS = (LinearValues, LinearValue, SelectorValue, ArrayValues)


@cache
def _static_fields(kind: type[Record]) -> tuple[str, ...]:
    dynamic = f"{_DYNAMIC_NAMES} {_DYNAMIC_OF.get(kind, '')}".split()
    return tuple(n for n in kind.__struct_fields__ if n not in dynamic and not n.startswith(_DYNAMIC_PREFIXES))


def _static_details(details: object) -> object:
    if isinstance(details, LinearValues):
        return [_static_details(value) for value in details.values]
    if isinstance(details, _DETAILS_WITH_LIMITS):  # as text, so that a NaN equals itself
        return repr([getattr(details, name) for name in _static_fields(type(details))])
    return None


def static_differences(one: Descriptor, other: Descriptor) -> list[str]:
    """The names of the static fields in which two readings of a descriptor differ."""
    if one is other or one == other or type(one) is not type(other):
        return []
    # Other firmware may give the same model in another edition's form, with more fields and so with other offsets.
    pairs = ((name, getattr(one, name), getattr(other, name)) for name in _static_fields(type(one)))
    names = [name for name, a, b in pairs if a != b and None not in (a, b) and not name.endswith("_offset")]
    if "value_details" in names:
        first, second = (_static_details(getattr(each, "value_details", None)) for each in (one, other))
        if first == second:
            names.remove("value_details")
    return names


class FirstReading(NamedTuple):
    entity: Entity
    descriptor: Fact[Descriptor]
    firmware: str | None


class StaticModels:
    """Kept across restarts, and after an entity has gone."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        # By model ID and `DescriptorRead.key`.
        self.first: dict[tuple[int | None, tuple[int, int, int]], FirstReading] = {}
        bus.on(DescriptorFound, self._read)

    def descriptor(self, entity: Entity, model: EntityModel, kind: type[D], type_: int, index: int) -> D | None:
        """A descriptor of the current configuration: the entity's own, or else the first read under its model ID.

        Only the static fields of the second kind hold for this entity.
        """
        if own := model.descriptor(kind, type_, index):
            return own.value
        model_id = entity.advertisement.entity_model_id if entity.advertisement else None
        first = self.first.get((model_id, (model.configuration or 0, type_, index)))
        return first.descriptor.value if first and isinstance(first.descriptor.value, kind) else None

    def _read(self, event: DescriptorFound) -> None:
        key, bus = (event.model_id, event.key), self._bus
        if event.model_id is None or key in self.first:
            return
        if bus.limits.has_room(self.first, MAX_STATIC_DESCRIPTORS, "model descriptors"):
            self.first[key] = FirstReading(event.entity, Fact(event.descriptor, event.frame, bus.now), event.firmware)
