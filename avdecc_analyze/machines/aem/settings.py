"""Follows each entity's settings and states through commands, responses and notifications."""

from collections.abc import Iterator

from avdecc_analyze.engine.bus import Bus, Event
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN_1_3, Profile
from avdecc_analyze.engine.tolerances import QUEUED, SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement, Restarted
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer
from avdecc_analyze.machines.aem.model import (
    CONFIGURATION,
    ENTITY,
    MAX_DESCRIPTORS,
    OUTSIDE_CONFIGURATIONS,
    SETS,
    Changed,
    DescriptorAddress,
    EntityModel,
    InForce,
    Recalled,
    Reconfigured,
    Setting,
    SettingKey,
    SettingValue,
    StateChanged,
    Value,
    has_room,
)
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import Descriptor
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, StreamInfoFlags

_AT_ONCE = 2 * SECOND  # too soon for an unseen change to be the likely reason
_CONFIGURATION_VALID = int(EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID)
_ENTITY_NAME = (Setting.NAME, *ENTITY)
_SET_STREAM_INFO, _ENTITY_TYPE = int(AemCommand.SET_STREAM_INFO), int(DescriptorType.ENTITY)
_AVB_INTERFACE = DescriptorType.AVB_INTERFACE
_PAYLOAD_SETTINGS: dict[type[object], tuple[Setting, str]] = {
    aem.Configuration: (Setting.CONFIGURATION, "configuration_index"),
    aem.AssociationId: (Setting.ASSOCIATION_ID, "association_id"),
    aem.StreamFormatPayload: (Setting.STREAM_FORMAT, "stream_format"),
    aem.SamplingRate: (Setting.SAMPLING_RATE, "sampling_rate"),
    aem.ClockSource: (Setting.CLOCK_SOURCE, "clock_source_index"),
    aem.ControlValues: (Setting.CONTROL, "values"),
    aem.MaxTransitTime: (Setting.PRESENTATION_TIME, "max_transit_time"),
}
_WITH_SETTINGS = {*_PAYLOAD_SETTINGS, aem.Name, aem.StreamInfo}
_STATES = aem.AvbInfo, aem.Counters, aem.StreamInfo, aem.AsPath


def settings_in(payload: object, configuration: int | None) -> Iterator[tuple[SettingKey, Value]]:
    """The settings of the current configuration that a payload gives."""
    type_, index = getattr(payload, "descriptor_type", _ENTITY_TYPE), getattr(payload, "descriptor_index", 0)
    if known := _PAYLOAD_SETTINGS.get(type(payload)):
        yield (known[0], type_, index), getattr(payload, known[1])
    elif type(payload) is aem.Name:
        if payload.name_index < 2 and (type_ in OUTSIDE_CONFIGURATIONS or payload.configuration_index == configuration):
            yield (Setting.GROUP_NAME if payload.name_index else Setting.NAME, type_, index), payload.name
    elif type(payload) is aem.StreamInfo:
        if payload.flags & StreamInfoFlags.STREAM_FORMAT_VALID:
            yield (Setting.STREAM_FORMAT, type_, index), payload.stream_format
        if payload.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID and type_ == DescriptorType.STREAM_OUTPUT:
            yield (Setting.PRESENTATION_TIME, type_, index), payload.msrp_accumulated_latency


def advertised_configuration(advertisement: Adpdu) -> int | None:
    return (
        advertisement.current_configuration_index if advertisement.entity_capabilities & _CONFIGURATION_VALID else None
    )


def _gives_offset(info: aem.StreamInfo, profile: Profile) -> bool:
    """Whether an output's latency field is its presentation time offset. In Milan 1.3 it is the latency in MSRP."""
    return not profile.possible & MILAN_1_3 or (info.flags_ex is not None and not profile.within(MILAN_1_3))


def _may_be_older(event: AemAnswer, before: Fact[object]) -> bool:
    """Whether a response may be older than a fact from the entity's other port: two captures have two clocks."""
    return before.frame.source != event.frame.source and not event.pdu.u and event.asked_at < before.time + QUEUED


class Settings:
    def __init__(self, bus: Bus, models: dict[Entity, EntityModel]) -> None:
        self._bus = bus
        self._of = models
        bus.on(AemAnswer, self._reported, set(AemCommand) - {AemCommand.READ_DESCRIPTOR})
        bus.on(AecpCommand, self._asked, SETS)
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)

    def take(self, event: AemAnswer, model: EntityModel, key: SettingKey, value: Value) -> None:
        """Take in the value that a message gives to a setting."""
        before, now = model.settings.get(key), self._bus.now
        if before is None:
            if not self._bus.limits.has_share(model.settings, MAX_DESCRIPTORS, "settings of one entity"):
                return
        elif before.value != value:
            if (event.asked_at < before.time or _may_be_older(event, before)) and event.topic not in SETS:
                model.unsettled.add(key)  # a slow response may have been built before the last change
                return
            self._changed(event, model, key, before, value)
        if model.saved:
            self._recall(event, model, key, value)
        if event.pdu.u:
            model.announced[key] = now
        if key[1] == _ENTITY_TYPE:
            if key == CONFIGURATION and isinstance(value, int):
                self._configure(event, model, value, event.asked_at if event.topic in SETS else None)
            elif key == _ENTITY_NAME and isinstance(value, str):
                event.entity.name = value or None
        model.settings[key] = SettingValue(value, event.frame, now, event.pdu.command_type)
        if model.unsettled:
            model.unsettled.discard(key)

    def _asked(self, event: AecpCommand) -> None:
        model = self._of[event.transaction.responder]
        model.last_set = self._bus.now
        for key, _ in settings_in(getattr(event.pdu, "payload", None), model.configuration):
            if has_room(self._bus.limits, model.unsettled, "settings of one entity"):
                model.unsettled.add(key)

    def _reported(self, event: AemAnswer) -> None:
        payload, model = event.payload, self._of[event.entity]
        if event.status:
            # If the command was sent again, the first attempt may have succeeded.
            if model.unsettled and event.topic in SETS and len(event.evidence) == 1:
                model.unsettled.difference_update(key for key, _ in settings_in(event.asked, model.configuration))
            return
        if type(event.pdu) is AemPdu and event.pdu.cr:
            return
        # Padding that the sender counted as payload would look like a control's value.
        if type(payload) in _WITH_SETTINGS and not (event.pdu.problems and isinstance(payload, aem.ControlValues)):
            for key, value in settings_in(payload, model.configuration):
                offset = key[0] is Setting.PRESENTATION_TIME
                if offset and type(payload) is aem.StreamInfo and not _gives_offset(payload, event.entity.profile):
                    if event.topic == _SET_STREAM_INFO:  # it may still have set the offset
                        model.settings.pop(key, None)
                    continue
                known = model.settings.get(key)
                if known is None or known.value != value:
                    self._announce(event, model, key, value)
                self.take(event, model, key, value)
        if isinstance(payload, _STATES) and event.topic != _SET_STREAM_INFO:
            place = getattr(payload, "descriptor_type", _AVB_INTERFACE), payload.descriptor_index
            before = model.states.get(state := (type(payload), *place))
            if before and before.value is not payload and before.value != payload:
                if _may_be_older(event, before):
                    return
                address = DescriptorAddress(*place)
                self._bus.emit(StateChanged(event.entity, event.frame, event.topic, event, address, before))
            if before or has_room(self._bus.limits, model.states, "states of one entity"):
                model.states[state] = Fact(payload, event.frame, self._bus.now)

    def _announce(self, event: AemAnswer, model: EntityModel, key: SettingKey, value: Value) -> None:
        descriptor = model.descriptor(Descriptor, key[1], key[2])
        commanded = key in model.unsettled or (event.topic in SETS and not event.pdu.u)
        if descriptor and CONFIGURATION not in model.unsettled:
            evidence = event.evidence if commanded else ()
            self._bus.emit(InForce(event.entity, event.frame, key[0], descriptor, value, commanded, evidence))

    def _changed(self, event: AemAnswer, model: EntityModel, key: SettingKey, old: SettingValue, new: Value) -> None:
        explained, place = key in model.unsettled, DescriptorAddress(*key[1:])
        # Setting one thing may change another.
        coupled = model.last_set is not None and model.last_set > old.time - (0 if old.command in SETS else _AT_ONCE)
        earlier = None if explained or coupled or event.pdu.u or event.topic in SETS else old.command
        contradicts = self._bus.now - old.time < _AT_ONCE and earlier not in (None, event.pdu.command_type)
        change = Changed(event.entity, event.frame, key[0], event, place, old, new, explained, earlier, contradicts)
        self._bus.emit(change)

    def _advertised(self, event: Advertisement) -> None:
        advertised = advertised_configuration(event.pdu)
        if advertised is None:
            return
        model = self._of[event.entity]
        known = None if model.presumed else model.configuration
        if known != advertised:
            # The same index as before is no news. Where AEM has given another since, one of the two is wrong.
            repeated = event.previous is not None and advertised_configuration(event.previous.value) == advertised
            if repeated and (known is None or self._bus.now - model.configuration_seen < QUEUED):
                return
            if CONFIGURATION not in model.unsettled:
                model.settings.pop(CONFIGURATION, None)
            if repeated:
                model.leave(None, surprise=False)
                self._bus.emit(Reconfigured(event.entity, event.frame, None, model.configuration_seen, known, None))
                return
        if (saved := model.saved.get(CONFIGURATION)) and saved.value != advertised:
            model.saved.clear()
        self._configure(event, model, advertised, None)

    def _configure(self, event: Event, model: EntityModel, configuration: int, set_at: int | None) -> None:
        known = None if model.presumed else model.configuration
        # A command that replaces an unknown configuration may have changed it.
        changed = set_at is not None and model.configurations != 1 if known is None else known != configuration
        if model.configuration not in (None, configuration):
            model.leave(configuration, surprise=set_at is None or model.presumed)
        if known is None and set_at is None:
            model.found_in = configuration
        model.configuration, model.presumed = configuration, False
        if changed:
            since = model.configuration_seen if set_at is None else set_at
            self._bus.emit(
                Reconfigured(event.entity, event.frame, None, since, known, configuration, set_at is not None)
            )
        model.configuration_seen = self._bus.now

    def _recall(self, event: AemAnswer, model: EntityModel, key: SettingKey, value: Value) -> None:
        saved = model.saved.pop(key, None)
        if saved and key == CONFIGURATION and saved.value != value:
            model.saved.clear()  # the indices now mean other things
        elif saved and model.restart and key not in model.unsettled and event.topic not in SETS:
            place = DescriptorAddress(*key[1:])
            self._bus.emit(Recalled(event.entity, event.frame, key[0], place, saved, value, model.restart))

    def _restarted(self, event: Restarted) -> None:
        old = self._of.pop(event.entity, None)
        if old and event.before.value.entity_model_id == event.pdu.entity_model_id:
            model = self._of[event.entity]
            model.saved = {key: fact for key, fact in old.settings.items() if key not in old.unsettled}
            model.restart = Fact(event.power_cycled, event.frame, self._bus.now)
            model.old_firmware = old.entity.firmware_version if old.entity else old.old_firmware
