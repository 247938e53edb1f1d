"""Narrows each entity's profile by what it sends, or sets it as the user says."""

from collections.abc import Mapping

from msgspec import Struct

from avdecc_analyze.engine.bus import Bus, Event
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import (
    ANY,
    IEEE_2013,
    MILAN,
    MILAN_1_0,
    MILAN_1_1,
    MILAN_1_2,
    MILAN_1_3,
    MILAN_FROM_1_2,
    MILAN_TO_1_1,
    MILAN_TO_1_2,
    NOT_MILAN,
    Profile,
)
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import Unanswered
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.adp.discovery import Advertisement, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, MvuAnswer
from avdecc_analyze.machines.aem.model import DescriptorFound, EntityModel, Reconfigured
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo
from avdecc_analyze.protocol.schema.records import field_of

# Without these an entity could not answer GET_MILAN_INFO.
_MILAN_NEEDS = EntityCapabilities.AEM_SUPPORTED | EntityCapabilities.VENDOR_UNIQUE_SUPPORTED
_CAPABILITIES_OF_2021 = 0x3FC0000
_COMMANDS_OF_2021 = [command for command in AemCommand if command >= AemCommand.GET_DYNAMIC_INFO]
_SINCE: dict[object, int] = {  # the editions that have an MVU command
    **dict.fromkeys(range(MvuCommand.SET_SYSTEM_UNIQUE_ID, MvuCommand.BIND_STREAM), MILAN_FROM_1_2),
    **dict.fromkeys(range(MvuCommand.BIND_STREAM, MvuCommand.GET_STREAM_INPUT_INFO_EX + 1), MILAN_1_3),
}
_VERSIONS = {0x0100: MILAN_1_0, 0x0101: MILAN_1_1, 0x0102: MILAN_1_2, 0x0103: MILAN_1_3}  # by major and minor number
_REFUSALS = (1, 11)  # NOT_IMPLEMENTED, and AEM's NOT_SUPPORTED, which some use here too


def stated_editions(info: MilanInfo) -> int:
    """By specification_version. An edition after the last one known counts as that one."""
    if info.specification_version is None:
        return MILAN_TO_1_2
    return _VERSIONS.get(min(info.specification_version >> 16, max(_VERSIONS)), MILAN)


def _certified_editions(info: MilanInfo) -> int:
    """Firmware may be newer than its certification, but not older: one certified to 1.1 now follows 1.3."""
    return MILAN & -_VERSIONS.get(info.certification_version >> 16, MILAN_1_0)


class ProfileNarrowed(Event):
    """Fewer editions are possible for the entity than before."""


class _Claims(Struct):
    """What an entity has answered to GET_MILAN_INFO since it started."""

    answered_at: int = 0
    model: EntityModel | None = None  # once its ENTITY descriptor has been read
    contradicted: Fact[Profile] | None = None  # the profile that an answer ended
    milan_in: tuple[int, int] | None = None  # the last Milan configuration that it left, and its editions


class Editions:
    """Follows the evidence. `overrides` is by entity ID; under None, for every entity that is not just a controller."""

    def __init__(self, bus: Bus, directory: Directory, overrides: Mapping[int | None, int]) -> None:
        self._bus = bus
        self._directory = directory
        self._overrides = overrides
        self._claims = bus.limits.per_entity(_Claims)
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)
        bus.on(Reconfigured, self._reconfigured)
        bus.on(DescriptorFound, self._described, [DescriptorType.ENTITY])
        bus.on(Unanswered, self._unanswered)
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
        self._hint(event, editions)
        if pdu.entity_capabilities & _CAPABILITIES_OF_2021:
            self._shows_2021(event)

    def _restarted(self, event: Restarted) -> None:
        entity, before, now = event.entity, event.before.value, event.pdu
        ended = self._claims.pop(entity, _Claims()).contradicted
        if ended and ended.time > event.before.time:  # the new firmware spoke before it advertised
            ended.value.give_way(entity.profile, event.before.time, ended.time + 1)
        capabilities = before.entity_capabilities ^ now.entity_capabilities
        if before.entity_model_id != now.entity_model_id or capabilities & _MILAN_NEEDS:
            self._replace(entity, Profile(), 0)  # other firmware
        elif not entity.profile.forced:
            self._replace(entity, entity.profile.after_restart(), 0)

    def _replace(self, entity: Entity, profile: Profile, stated_at: int) -> None:
        """New firmware may answer commands before an advertisement or GET_MILAN_INFO shows that it is there."""
        if entity.absences and entity.absences[-1][1] > stated_at and not entity.profile.forced:
            entity.profile.give_way(profile, entity.absences[-1][0], self._bus.now)
        entity.profile = profile

    def _reconfigured(self, event: Reconfigured) -> None:
        entity, profile, now = event.entity, event.entity.profile, self._bus.now
        claims = self._claims[entity]
        if profile.forced:
            return
        # An enumeration asks GET_MILAN_INFO first, and only then reads which configuration it was answered in.
        answered = claims.answered_at > max(event.since, now - SECOND)
        ended = claims.contradicted if claims.contradicted and claims.contradicted.time > event.since else None
        old = ended.value if ended else profile
        if old.within(MILAN_TO_1_1):
            return
        if ended:
            old.give_way(profile, event.since, ended.time + 1)
        returns = claims.milan_in[1] if claims.milan_in and claims.milan_in[0] == event.new else None
        never_milan = profile.open == ANY and profile.within(NOT_MILAN) and not returns  # by its capabilities
        if not (answered or never_milan):
            entity.profile = profile.after_reconfiguration()
            profile.give_way(entity.profile, event.since, now if event.commanded else now + 1)
            self._hint(event, returns or ANY)
        if old.milan and event.old is not None:
            claims.milan_in = event.old, old.possible

    def _described(self, event: DescriptorFound) -> None:
        profile = event.entity.profile
        if event.firmware and event.firmware == event.model.old_firmware and profile.milan:
            self._hint(event, profile.before_restart)
        profile.before_restart, self._claims[event.entity].model = ANY, event.model

    def _unanswered(self, event: Unanswered) -> None:
        pdu = event.transaction.pdu
        if isinstance(pdu, MvuPdu) and pdu.command_type == MvuCommand.GET_MILAN_INFO:
            self._not_claimed(event.entity, event.transaction.sent_at)

    def _not_claimed(self, entity: Entity, asked_at: int) -> None:
        """A Milan entity that no longer says so may have changed to another of its configurations."""
        profile, claims = entity.profile, self._claims[entity]
        if not claims.model or claims.model.configurations < 2 or claims.answered_at > asked_at:
            return
        if profile.milan and not (profile.forced or profile.within(MILAN_TO_1_1)):
            entity.profile, since = (
                profile.after_reconfiguration(),
                max(claims.answered_at, claims.model.configuration_seen),
            )
            profile.give_way(entity.profile, since, self._bus.now + 1)
            if claims.model.configuration is not None:
                claims.milan_in = claims.model.configuration, profile.possible

    def _mvu(self, event: MvuAnswer) -> None:
        entity, info = event.entity, event.payload
        if event.topic != MvuCommand.GET_MILAN_INFO:
            if not event.status and event.topic in _SINCE and entity.profile.milan:
                self._state(event, _SINCE[event.topic] & entity.profile.open or entity.profile.open)
        elif entity.profile.milan and not event.transaction:
            return  # a device that gets the command_type of its responses wrong may be answering another command
        elif event.status in _REFUSALS:
            self._not_claimed(entity, event.asked_at)
            self._state(event, NOT_MILAN)
            self._claims[entity].answered_at = self._bus.now
            if not entity.profile.forced:
                entity.profile.info = entity.profile.features = None
        elif not event.status and field_of(info, "protocol_version"):
            if isinstance(info, MilanInfo) and not event.pdu.problems:
                stated, earlier = stated_editions(info), entity.profile.info
                self._state(event, stated & _certified_editions(info) or stated)
                if earlier and stated_editions(earlier.value) != stated:
                    entity.profile.firmware, entity.profile.updated = object(), True
                entity.profile.info = Fact(info, event.frame, self._bus.now)
            else:
                self._state(event, MILAN)
            entity.profile.features = field_of(info, "features_flags")
            self._claims[entity].answered_at, entity.is_device = self._bus.now, True

    def _of_2021(self, event: AemAnswer) -> None:
        if not event.status and not event.pdu.problems:
            self._shows_2021(event)

    def _shows_2021(self, event: Event) -> None:
        event.entity.profile.shows_2021 = True
        self._hint(event, ANY & ~IEEE_2013)

    def _served(self, event: AemAnswer) -> None:
        if not event.status:
            event.entity.is_device = True

    def _connects(self, event: AcmpResponse) -> None:
        event.entity.is_device = True
        if event.pdu.control_data_length > 44 and not event.pdu.problems:
            self._shows_2021(event)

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
        if not entity.profile.open & editions:  # a contradiction: other firmware, or another configuration
            self._claims[entity].contradicted = Fact(entity.profile, event.frame, self._bus.now)
            self._replace(entity, Profile(), self._claims[entity].answered_at)
        before = entity.profile.possible
        entity.profile.narrow(editions)
        if entity.profile.possible != before:
            self._bus.emit(ProfileNarrowed(entity, event.frame, None))
