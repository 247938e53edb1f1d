"""Each entity's model and last known state, as the data that `entities --json` writes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from msgspec import to_builtins

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.machines.aecp.ownership import Claim, Hold
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT, parents
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorAddress, EntityModel, Setting, Value
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.descriptors import Descriptor
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.display import present, values
from avdecc_analyze.protocol.schema.records import Record
from avdecc_analyze.report.data.names import NetworkContext, Survey
from avdecc_analyze.report.data.result import identify

Json = dict[str, Any]

_SETTING_KEYS = {
    Setting.STREAM_FORMAT: "stream_format",
    Setting.PRESENTATION_TIME: "presentation_time_offset",
    Setting.SAMPLING_RATE: "sampling_rate",
    Setting.CLOCK_SOURCE: "clock_source_index",
    Setting.GROUP_NAME: "group_name",
    Setting.ASSOCIATION_ID: "association_id",
}
_STATE_KEYS: dict[type[object], str] = {aem.StreamInfo: "stream_info", aem.AvbInfo: "avb_info", aem.AsPath: "as_path"}
_WHOLE_ENTITY = DescriptorType.ENTITY, DescriptorType.CONFIGURATION


def describe_entity(entity: Entity, survey: Survey, capture: str) -> Json:
    return _EntityState(entity, survey).describe(capture)


class _EntityState:
    def __init__(self, entity: Entity, survey: Survey) -> None:
        self._entity, self._network, self._context = entity, survey.network, NetworkContext(survey.network, survey)
        self._now = survey.network.models.of.get(entity) or EntityModel()
        self._read = survey.models.get(entity.entity_id or 0, self._now)  # before a restart, if none was read since
        self._parents = parents(self._read)
        self._names: dict[DescriptorAddress, Value] = {}
        self._states: defaultdict[DescriptorAddress, Json] = defaultdict(dict)  # of the current configuration
        self._gather_settings()
        self._gather_reports()
        self._gather_sinks()

    def describe(self, capture: str) -> Json:
        entity, network = self._entity, self._network
        model = self._read if self._now.configuration is None else self._now
        current = None if model.presumed else model.configuration
        return {
            **to_builtins(identify(entity, capture)),
            "advert": entity.advertisement and present.to_fields(entity.advertisement, self._context),
            "locked_by": _holder(network.ownership.locks.get(entity)),
            "acquired_by": _holder(network.ownership.acquisitions.get(entity)),
            "read_before_restart": self._read is not self._now,
            "current_configuration": current,
            "descriptor": self._descriptor(0, ENTITY),
            "state": self._states[ENTITY],
            "configurations": list(self._configurations(current)),
        }

    def _configurations(self, current: int | None) -> Iterator[Json]:
        places: defaultdict[int | None, set[DescriptorAddress]] = defaultdict(set)
        for configuration, type_, index in self._read.descriptors:
            if type_ == DescriptorType.CONFIGURATION:
                places.setdefault(index, set())
            elif type_ != DescriptorType.ENTITY:
                places[configuration].add(DescriptorAddress(type_, index))
        if current is None and len(places) == 1:
            current = next(iter(places))
        for place in [*self._states, *self._names]:
            if place.descriptor_type not in _WHOLE_ENTITY:
                places[current].add(place)
        for number in sorted(places, key=lambda number: (number != current, number or 0)):
            own = DescriptorAddress(DescriptorType.CONFIGURATION, number or 0)
            descriptor = None if number is None else self._descriptor(0, own)
            yield {
                "configuration_index": number,
                "name": None if number is None else _name(self._names.get(own), descriptor),
                "descriptor": descriptor,
                "descriptors": [self._part(number, place, number == current) for place in sorted(places[number])],
            }

    def _part(self, configuration: int | None, place: DescriptorAddress, is_current: bool) -> Json:
        descriptor = self._descriptor(configuration, place)
        state = self._states[place] | self._mappings(place) if is_current else {}
        kind = descriptor["descriptor_type_text"] if descriptor else values.name_of(DescriptorType, place[0])
        parent = self._parents.get((configuration or 0, *place)) if descriptor else None
        return {
            "descriptor_type": kind,
            "descriptor_index": place.descriptor_index,
            "parent": parent
            and {"descriptor_type": values.name_of(DescriptorType, parent[0]), "descriptor_index": parent[1]},
            "name": _name(self._names.get(place) if is_current else None, descriptor),
            "descriptor": descriptor,
            "state": state,
        }

    def _descriptor(self, configuration: int | None, place: DescriptorAddress) -> Json | None:
        fact = None if configuration is None else self._read.descriptor(Descriptor, *place, configuration)
        return self._fields(fact.value) if fact else None

    def _fields(self, record: Record) -> Json:
        # The PDU around it says whose names, strings and edition apply.
        pdu = AemPdu(target_entity_id=self._entity.entity_id or 0, payload=record)
        fields: Json = present.to_fields(pdu, self._context)["payload"]
        return fields

    def _gather_settings(self) -> None:
        for (setting, type_, index), fact in self._now.settings.items():
            place, value = DescriptorAddress(type_, index), fact.value
            if setting is Setting.NAME:
                self._names[place] = value
            elif isinstance(value, bytes):
                fields = self._fields(aem.ControlValues(descriptor_type=type_, descriptor_index=index, values=value))
                self._states[place] |= {key: fields[key] for key in fields if key.startswith(("values", "current"))}
            elif key := _SETTING_KEYS.get(setting):
                self._states[place] |= _setting(setting, key, value)

    def _gather_reports(self) -> None:
        for (kind, type_, index), fact in self._now.states.items():
            fields, state = self._fields(fact.value), self._states[DescriptorAddress(type_, index)]
            if kind is aem.Counters:
                state |= {key: fields[key] for key in ("counters", "signal_presence") if key in fields}
            else:
                state[_STATE_KEYS[kind]] = fields
        for place in self._network.mappings.ports.get(self._entity, ()):
            self._states.setdefault(place, {})

    def _gather_sinks(self) -> None:
        for index, binding in self._network.stream_state.bindings(self._entity).items():
            source = binding.source
            self._states[DescriptorAddress(DescriptorType.STREAM_INPUT, index)]["connection"] = {
                "state": binding.state,
                "talker_entity_id": source and values.eui64(source.talker_entity_id),
                "talker_name": source and self._context.entity_name(source.talker_entity_id),
                "talker_unique_id": source and source.talker_unique_id,
            }

    def _mappings(self, place: DescriptorAddress) -> Json:
        if place.descriptor_type not in STREAM_OF_PORT:
            return {}
        port = self._network.mappings.of_port(self._entity, *place)
        mappings = [mapping._asdict() for mapping in sorted(port.mappings)]
        return {"mappings": mappings, "mappings_complete": port.complete, "mappings_static": port.static}


def _setting(setting: Setting, key: str, value: int | str) -> Json:
    if isinstance(value, int) and setting is Setting.STREAM_FORMAT:
        return {key: values.eui64(value), f"{key}_text": formats.describe(value)}
    if isinstance(value, int) and setting is Setting.SAMPLING_RATE:
        return {key: value, f"{key}_text": values.sampling_rate(value)}
    return {key: values.eui64(value) if isinstance(value, int) and setting is Setting.ASSOCIATION_ID else value}


def localized(descriptor: Json | None, field: str) -> str | None:
    """The string that a descriptor's field refers to, if it was read."""
    text: str = (descriptor or {}).get(f"{field}_text", "")
    return text[1:-1] or None if text.startswith('"') else None


def _name(latest: Value | None, descriptor: Json | None) -> str | None:
    own = (descriptor or {}).get("object_name") if latest is None else latest
    return str(own) if own else localized(descriptor, "localized_description")


def _holder(claim: Claim | None) -> str | None:
    return values.eui64(claim.holder.value) if claim and claim.holder and claim.state is Hold.HELD else None
