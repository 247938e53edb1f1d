"""The values that Milan's own commands set and report, and their changes."""

from collections.abc import Iterator

from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, MvuAnswer
from avdecc_analyze.machines.aem.model import Reconfigured
from avdecc_analyze.protocol.avdecc.enums import MvuCommand
from avdecc_analyze.protocol.avdecc.flags import MediaClockReferenceFlags
from avdecc_analyze.protocol.avdecc.mvu import MediaClockReferenceInfo, StreamInputInfoEx, SystemUniqueId
from avdecc_analyze.protocol.schema.records import field_of

MAX_MVU_VALUES = 20_000  # of one entity
MVU_SETS = MvuCommand.SET_SYSTEM_UNIQUE_ID, MvuCommand.SET_MEDIA_CLOCK_REFERENCE_INFO
FLAGGED = {  # the fields of a clock domain that count only with their flag
    "user_mcr_prio": MediaClockReferenceFlags.USER_MCR_PRIO_VALID,
    "media_clock_domain_name": MediaClockReferenceFlags.MEDIA_CLOCK_DOMAIN_NAME_VALID,
}
_FIELDS: dict[type[object], tuple[str, ...]] = {
    SystemUniqueId: ("short_system_unique_id", "system_unique_id", "system_name"),
    MediaClockReferenceInfo: ("default_mcr_prio", *FLAGGED),
    StreamInputInfoEx: ("talker_entity_id", "talker_stream_index", "probing_status", "acmp_status"),
}
Key = tuple[str, int]  # a field, and the index of its clock domain or input


class MvuChanged(Event):
    """An MVU response gives a new value. Of several in one response, only the first is an event."""

    needs = Needs.CHANGES

    answer: MvuAnswer
    key: Key
    before: Fact[object] | None  # None for a first SET to something other than the default


def values_in(payload: object) -> Iterator[tuple[Key, object]]:
    index = getattr(payload, "clock_domain_index", getattr(payload, "descriptor_index", 0))
    for name in _FIELDS.get(type(payload), ()):
        value = getattr(payload, name)
        if value is not None and (name not in FLAGGED or getattr(payload, "flags", 0) & FLAGGED[name]):
            yield (name, index), value


def _is_default(payload: object, key: Key, value: object) -> bool:
    return (
        value == getattr(payload, "default_mcr_prio", 0) if key[0] == "user_mcr_prio" else value in (0, "", "DEFAULT")
    )


class MvuValues:
    """They are kept across a restart: a controller may then set again what the entity had saved."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.of = bus.limits.per_entity(dict[Key, Fact[object]], len)
        self.last_set = bus.limits.per_entity(list[Fact[MediaClockReferenceInfo]])  # the latest two commands
        bus.on(AecpCommand, self._asked, [None])
        bus.on(MvuAnswer, self._answered)
        bus.on(Reconfigured, self._reconfigured)

    def _asked(self, event: AecpCommand) -> None:
        if isinstance(payload := field_of(event.pdu, "payload"), MediaClockReferenceInfo):
            commands = self.last_set[event.transaction.responder]
            commands[:] = [*commands[-1:], Fact(payload, event.frame, self._bus.now)]

    def _answered(self, event: MvuAnswer) -> None:
        if event.status or event.pdu.problems:
            return
        values, payload, change = self.of[event.entity], event.payload, None
        for key, value in values_in(payload):
            before = values.get(key)
            if before and event.asked_at < before.time and event.topic not in MVU_SETS:
                continue  # a slow response may be older than the last change
            first = before is None and key in dict(values_in(event.asked)) and not _is_default(payload, key, value)
            if key[0] != "default_mcr_prio" and (first or (before and before.value != value)):
                change = change or MvuChanged(event.entity, event.frame, None, event, key, before)
            if before or self._bus.limits.has_share(values, MAX_MVU_VALUES, "MVU values of one entity"):
                values[key] = Fact(value, event.frame, self._bus.now)
        if change:
            self._bus.emit(change)

    def _reconfigured(self, event: Reconfigured) -> None:
        self.of.pop(event.entity, None)
