"""Which notifications a change requires, and whether each registered controller got one."""

from collections.abc import Iterator

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.profile import MILAN, MILAN_1_2, MILAN_1_3, Profile
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.milan_reports import Started
from avdecc_analyze.machines.acmp.milan_sink import Bound
from avdecc_analyze.machines.aecp.mvu import MVU_SETS, MvuChanged
from avdecc_analyze.machines.aecp.ownership import LockChanged
from avdecc_analyze.machines.aecp.registrations import Registration, Registrations, Subject
from avdecc_analyze.machines.aem.model import (
    ENTITY,
    SETS,
    Changed,
    DescriptorAddress,
    MappingsChanged,
    Setting,
    StateChanged,
)
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.counters import SIGNAL_PRESENCE
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.display.values import name_of

_NOTIFY_WITHIN = 2 * SECOND  # "immediately", and a counter's notification may wait a second for its turn
_Place = DescriptorAddress | None
_Commands = tuple[int, ...]
_Expected = tuple[_Commands, int]  # any one of these commands, in these editions

# Any of these commands, sent unsolicited for the descriptor, tells a controller of the change. MVU's are negative.
_INPUT_INFO = (-1 - MvuCommand.GET_STREAM_INPUT_INFO_EX,)
_MVU_BINDING = -1 - MvuCommand.BIND_STREAM, -1 - MvuCommand.UNBIND_STREAM, *_INPUT_INFO
_SYSTEM_ID = -1 - MvuCommand.SET_SYSTEM_UNIQUE_ID, -1 - MvuCommand.GET_SYSTEM_UNIQUE_ID
_CLOCK_REFERENCE = -1 - MvuCommand.SET_MEDIA_CLOCK_REFERENCE_INFO, -1 - MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO
_STREAM_STATE = C.GET_STREAM_INFO, C.START_STREAMING, C.STOP_STREAMING, *_MVU_BINDING
_NOTIFIED_BY: dict[object, tuple[int, ...]] = {
    Setting.CONFIGURATION: (C.SET_CONFIGURATION, C.GET_CONFIGURATION),
    Setting.NAME: (C.SET_NAME, C.GET_NAME),
    Setting.GROUP_NAME: (C.SET_NAME, C.GET_NAME),
    Setting.STREAM_FORMAT: (C.SET_STREAM_FORMAT, C.GET_STREAM_FORMAT, C.SET_STREAM_INFO, C.GET_STREAM_INFO),
    Setting.PRESENTATION_TIME: (C.SET_STREAM_INFO, C.GET_STREAM_INFO, C.SET_MAX_TRANSIT_TIME, C.GET_MAX_TRANSIT_TIME),
    Setting.SAMPLING_RATE: (C.SET_SAMPLING_RATE, C.GET_SAMPLING_RATE),
    Setting.CLOCK_SOURCE: (C.SET_CLOCK_SOURCE, C.GET_CLOCK_SOURCE),
    Setting.CONTROL: (C.SET_CONTROL, C.GET_CONTROL, C.INCREMENT_CONTROL, C.DECREMENT_CONTROL),
}
_SELF_CHANGING = Setting.CONTROL, Setting.PRESENTATION_TIME  # they may change without a command
_MAPPINGS = C.ADD_AUDIO_MAPPINGS, C.REMOVE_AUDIO_MAPPINGS, C.GET_AUDIO_MAP

# The fields of a polled state whose change must be notified (Milan 7.5.2).
_WATCHED: dict[type[object], tuple[str, ...]] = {
    aem.StreamInfo: ("stream_id", "stream_dest_mac", "stream_vlan_id", "msrp_failure_code", "flags_ex"),
    aem.AvbInfo: ("gptp_grandmaster_id", "gptp_domain_number", "msrp_mappings"),
    aem.AsPath: ("path_sequence",),
}
_PROBING = "probing_status", "acmp_status"  # in Milan 1.2; 1.3 moved them to GET_STREAM_INPUT_INFO_EX
_REGISTRATION = StreamInfoFlags.CONNECTED | StreamInfoFlags.NOT_REGISTERING_SRP  # 1.3 has these in place of flags_ex
_BUSY_COUNTERS = DescriptorType.AVB_INTERFACE, DescriptorType.ENTITY  # frame and vendor counters change all the time


class NotificationExpected(Event):
    """The time to notify the registered controllers of a change is over. The frame showed the change."""

    needs = Needs.CHANGES
    awaits = True

    what: str
    command: int  # the usual notification for it; negative for MVU, as in a Subject
    editions: int
    since: int
    not_notified: list[Registration]
    profile: Profile  # at the change, which may have been to another configuration
    presumed: bool = False  # the old value is not in the capture, and is taken to be the default
    changeable: bool = False  # a command on another network may have prevented the change


def _notified_changes(before: object, state: object) -> Iterator[tuple[str, int]]:
    """What differs between two readings of a state, with the editions in which that is notified."""
    if isinstance(before, aem.Counters) and isinstance(state, aem.Counters):
        valid = 0 if state.descriptor_type in _BUSY_COUNTERS else before.counters_valid & state.counters_valid
        standard = range(max(SIGNAL_PRESENCE) + 1)  # the vendor's own come after these
        if any(valid >> at & 1 and before.counters_block[at] != state.counters_block[at] for at in standard):
            yield "counters", MILAN
        return
    yield from ((name, MILAN) for name in _WATCHED[type(before)] if getattr(before, name) != getattr(state, name))
    if isinstance(before, aem.StreamInfo) and isinstance(state, aem.StreamInfo):
        yield from ((name, MILAN_1_2) for name in _PROBING if getattr(before, name) != getattr(state, name))
        if (before.flags ^ state.flags) & _REGISTRATION:
            yield "flags", MILAN_1_3


class ExpectedNotifications:
    """Waits after each change for its notifications."""

    def __init__(self, bus: Bus, registrations: Registrations) -> None:
        self._bus = bus
        self._registrations = registrations
        self._bound_at = bus.limits.per_entity(int)  # the latest bind or unbind of any of its inputs
        bus.on(Changed, self._changed, _NOTIFIED_BY)
        bus.on(StateChanged, self._state_changed)
        bus.on(MvuChanged, self._mvu_changed)
        bus.on(Bound, self._bound)
        bus.on(Started, self._started)
        bus.on(LockChanged, self._locked)
        bus.on(MappingsChanged, self._mapped)

    def _changed(self, event: Changed) -> None:
        report = event.report
        if event.topic not in _SELF_CHANGING and event.contradicts:
            return  # nothing changed: two messages disagree
        if not report.pdu.u:
            commanded = report.topic in SETS
            # The controller that asked is told by its response; it may also have made a change that polling shows.
            cause = report.pdu.controller_entity_id if commanded or event.explained else None
            since = report.asked_at if commanded and report.transaction else event.before.time
            place = None if event.topic is Setting.CONFIGURATION else event.place
            self._expect(event, f"the {event.topic}", place, since, cause, (_NOTIFIED_BY[event.topic], MILAN))

    def _state_changed(self, event: StateChanged) -> None:
        change = None if event.report.pdu.u else next(_notified_changes(event.before.value, event.report.payload), None)
        if change is None or not isinstance(event.topic, int):
            return
        (name, editions), since = change, event.before.time
        commands: _Commands = (event.topic,)
        if name == "flags" and event.place.descriptor_type == DescriptorType.STREAM_INPUT:
            if self._bound_at[event.entity] > since:
                return  # the bind has its own notifications
            commands += _MVU_BINDING
        self._expect(event, f"the {name}", event.place, since, None, (commands, editions))

    def _mvu_changed(self, event: MvuChanged) -> None:
        answer, (name, index) = event.answer, event.key
        if answer.pdu.u:
            return
        commanded = answer.topic in MVU_SETS and answer.transaction
        since = answer.asked_at if commanded or not event.before else event.before.time
        commands: _Commands
        if answer.topic == MvuCommand.GET_STREAM_INPUT_INFO_EX:
            if self._bound_at[event.entity] > since:
                return  # the bind has its own notifications
            commands, place = (*_INPUT_INFO, *_MVU_BINDING), DescriptorAddress(DescriptorType.STREAM_INPUT, index)
        elif -1 - answer.pdu.command_type in _CLOCK_REFERENCE:
            commands, place = _CLOCK_REFERENCE, DescriptorAddress(DescriptorType.CLOCK_DOMAIN, index)
        else:
            commands, place = _SYSTEM_ID, None
        by = None if place and place.descriptor_type == DescriptorType.STREAM_INPUT else answer.pdu.controller_entity_id
        if duty := self._expect(event, f"the {name}", place, since, by, (commands, MILAN_1_3)):
            duty.presumed = duty.changeable = event.before is None

    def _bound(self, event: Bound) -> None:
        place, before = DescriptorAddress(DescriptorType.STREAM_INPUT, event.sink.index), event.sink.source
        self._bound_at[event.entity] = self._bus.now
        expected: list[_Expected] = [(_INPUT_INFO, MILAN_1_3)]
        if event.cause is not None:
            expected.append((_MVU_BINDING[:1] if event.source else _MVU_BINDING[1:2], MILAN_1_3))
        if event.was_bound == (event.source is None):
            self._expect(
                event, "the bound state", place, event.asked_at, event.cause, (_STREAM_STATE, MILAN), *expected
            )
        elif event.was_bound and before and before != event.source:
            self._expect(event, "the talker", place, event.asked_at, event.cause, *expected)
        elif event.was_bound is None and event.source and event.cause is not None:
            self._bus.at(self._bus.now + SLACK, self._first_bind, event, event.sink.sent, place, expected)

    def _first_bind(self, event: Bound, last_probe: Frame | None, place: _Place, expected: list[_Expected]) -> None:
        """A bind to the same source restarts nothing, so a probe that follows at once shows a change."""
        if event.sink.sent is not last_probe:
            self._expect(event, "the talker", place, event.asked_at, event.cause, *expected)

    def _started(self, event: Started) -> None:
        place = DescriptorAddress(DescriptorType.STREAM_INPUT, event.sink.index)
        self._expect(event, "the started state", place, event.asked_at, event.cause, (_STREAM_STATE, MILAN))

    def _locked(self, event: LockChanged) -> None:
        # A controller that has only just registered has not been holding a lock from before the capture.
        entries = self._registrations.of[event.entity].get(event.cause or 0, ())
        if not event.sure and not any(each.registered_at for each in entries):
            return
        if duty := self._expect(event, "the lock", ENTITY, event.since, event.cause, ((C.LOCK_ENTITY,), MILAN)):
            duty.changeable = event.cause is None or not event.sure  # a renewal is not notified

    def _mapped(self, event: MappingsChanged) -> None:
        self._expect(event, "the mappings", event.place, event.since, event.cause, (_MAPPINGS, MILAN))

    def _expect(
        self, event: Event, what: str, place: _Place, since: int, by: int | None, *expected: _Expected
    ) -> NotificationExpected | None:
        """Expect notifications for all but `by`, the controller that made the change. The first one missing counts."""
        listening = self._registrations.listening(event.entity, since)
        recipients = [each for each in listening if each.controller_entity_id != by]
        if not recipients:
            return None
        if place and place != ENTITY:
            what += f" of {name_of(DescriptorType, place.descriptor_type)} {place.descriptor_index}"
        duty = NotificationExpected(
            event.entity, event.frame, None, what, 0, 0, since, recipients, event.entity.profile
        )
        self._bus.at(self._bus.now + _NOTIFY_WITHIN, self._review, duty, place, expected)
        return duty

    def _review(self, duty: NotificationExpected, place: _Place, expected: tuple[_Expected, ...]) -> None:
        # Some payloads name no descriptor, and a notification may be too short to.
        places = [(None, None), place, (None, place.descriptor_index)] if place else [(None, None)]
        registered = set(self._registrations.listening(duty.entity, duty.since))
        recipients = [each for each in duty.not_notified if each in registered]
        for commands, editions in expected:
            subjects: list[Subject] = [(command, *each) for command in commands for each in places]
            duty.not_notified = [
                each
                for each in recipients
                if not any((told := each.notified.get(key)) and told.time >= duty.since for key in subjects)
            ]
            if duty.not_notified and duty.profile.open & editions:
                duty.command, duty.editions = commands[0], editions
                break
            duty.not_notified = []
        if recipients:
            self._bus.emit(duty)
