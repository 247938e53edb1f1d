"""Narrows each entity's profile by what it sends, or sets it as the user says."""

from collections.abc import Mapping

from avdecc_analyze.engine.bus import Bus, Event
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import (
    ANY,
    IEEE_2013,
    MILAN,
    MILAN_1_3,
    MILAN_FROM_1_2,
    MILAN_TO_1_2,
    NOT_MILAN,
    Profile,
)
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.adp.discovery import Advertisement, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, MvuAnswer
from avdecc_analyze.protocol.avdecc.enums import AemCommand, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo
from avdecc_analyze.protocol.schema.records import field_of

# Without these an entity could not answer GET_MILAN_INFO.
_MILAN_NEEDS = EntityCapabilities.AEM_SUPPORTED | EntityCapabilities.VENDOR_UNIQUE_SUPPORTED
_CAPABILITIES_OF_2021 = 0x3FC0000
_COMMANDS_OF_2021 = [command for command in AemCommand if command >= AemCommand.GET_DYNAMIC_INFO]
_FROM_MILAN_1_2 = range(MvuCommand.SET_SYSTEM_UNIQUE_ID, MvuCommand.GET_STREAM_INPUT_INFO_EX + 1)
_REFUSALS = (1, 11)  # NOT_IMPLEMENTED, and AEM's NOT_SUPPORTED, which some use here too


class ProfileNarrowed(Event):
    """Fewer editions are possible for the entity than before."""


class Editions:
    """Follows the evidence. `overrides` is by entity ID; under None, for every entity that is not just a controller."""

    def __init__(self, bus: Bus, directory: Directory, overrides: Mapping[int | None, int]) -> None:
        self._bus = bus
        self._directory = directory
        self._overrides = overrides
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)
        bus.on(MvuAnswer, self._mvu)
        bus.on(AemAnswer, self._of_2021, _COMMANDS_OF_2021)
        bus.on(AemAnswer, self._served, [AemCommand.GET_STREAM_INFO, AemCommand.GET_STREAM_FORMAT])
        bus.on(AcmpResponse, self._connects)
        if overrides:
            bus.on(Event, self._override)

    def _advertised(self, event: Advertisement) -> None:
        entity, pdu = event.entity, event.pdu
        if (
            pdu.talker_capabilities
            or pdu.listener_capabilities
            or pdu.talker_stream_sources
            or pdu.listener_stream_sinks
        ):
            entity.is_device = True
        if pdu.controller_capabilities:
            self._directory.note_controller(entity)
        editions = ANY if pdu.entity_capabilities & _MILAN_NEEDS == _MILAN_NEEDS else NOT_MILAN
        self._hint(event, editions & ~IEEE_2013 if pdu.entity_capabilities & _CAPABILITIES_OF_2021 else editions)

    def _restarted(self, event: Restarted) -> None:
        before, now = event.before.value, event.pdu
        if (
            before.entity_model_id != now.entity_model_id
            or (before.entity_capabilities ^ now.entity_capabilities) & _MILAN_NEEDS
        ):
            event.entity.profile = Profile()  # other firmware

    def _mvu(self, event: MvuAnswer) -> None:
        entity, info = event.entity, event.payload
        if event.topic != MvuCommand.GET_MILAN_INFO:
            if not event.status and event.topic in _FROM_MILAN_1_2 and entity.profile.milan:
                self._state(event, MILAN_FROM_1_2 & entity.profile.open or entity.profile.open)
        elif event.status in _REFUSALS:
            # A device that gets the command_type of its responses wrong may be refusing another command.
            if event.transaction or not entity.profile.milan:
                self._state(event, NOT_MILAN)
        elif (
            not event.status and field_of(info, "protocol_version") and (event.transaction or not entity.profile.milan)
        ):
            entity.is_device = True
            if isinstance(info, MilanInfo) and not event.pdu.problems:
                self._state(event, MILAN_TO_1_2 if info.specification_version is None else MILAN_1_3)
            else:
                self._state(event, MILAN)
            entity.profile.features = field_of(info, "features_flags")
            if isinstance(info, MilanInfo):
                entity.profile.info = Fact(info, event.frame, self._bus.now)

    def _of_2021(self, event: AemAnswer) -> None:
        if not event.status and not event.pdu.problems:
            self._hint(event, ANY & ~IEEE_2013)

    def _served(self, event: AemAnswer) -> None:
        if not event.status:
            event.entity.is_device = True

    def _connects(self, event: AcmpResponse) -> None:
        event.entity.is_device = True
        if event.pdu.control_data_length > 44 and not event.pdu.problems:
            self._hint(event, ANY & ~IEEE_2013)

    def _override(self, event: Event) -> None:
        entity = event.entity
        if not entity.profile.forced:
            editions = self._overrides.get(entity.entity_id) if entity.entity_id else None
            if editions := editions or (entity.is_device and self._overrides.get(None)):
                entity.profile.force(editions)
                self._bus.emit(ProfileNarrowed(entity, event.frame, None))

    def _hint(self, event: Event, editions: int) -> None:
        profile = event.entity.profile
        if profile.possible & ~editions and not profile.forced:
            before = profile.possible
            profile.hint(editions)
            if profile.possible != before:
                self._bus.emit(ProfileNarrowed(event.entity, event.frame, None))

    def _state(self, event: Event, editions: int) -> None:
        entity = event.entity
        if entity.profile.forced:
            return
        if not entity.profile.open & editions:  # it contradicts its earlier answer: other firmware
            entity.profile = Profile()
        before = entity.profile.possible
        entity.profile.narrow(editions)
        if entity.profile.possible != before:
            self._bus.emit(ProfileNarrowed(entity, event.frame, None))
