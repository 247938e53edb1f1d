"""Registered controllers: the sequence of their notifications, and the entity's monitoring of them."""

from enum import StrEnum
from operator import attrgetter

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import MAX_MACS
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import MILLISECOND, QUEUED, SECOND, SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import TIMEOUT, AecpCommand, AemAnswer, Notification
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import RegisterFlags
from avdecc_analyze.protocol.schema.records import field_of

MAX_REGISTRATIONS = 256  # with one entity
MAX_TOPICS = 4096  # of the notifications to one controller
MONITOR = 30 * SECOND, 60 * SECOND
MONITOR_SLACK = 2 * SECOND
_WHAT, _ADDRESSES = "controllers registered with one entity", "addresses of one controller"
TIME_LIMIT = 300 * SECOND
_BURST = 20 * MILLISECOND  # in which the copies of one notification go out
_REGISTER = int(AemCommand.REGISTER_UNSOLICITED_NOTIFICATION)
_DEREGISTER = int(AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION)
_IDENTIFY = int(AemCommand.IDENTIFY_NOTIFICATION)
_value = attrgetter("value")

Subject = tuple[int, int | None, int | None]  # a notification's command_type, descriptor_type and descriptor_index


class State(StrEnum):
    UNKNOWN = "unknown"
    REGISTERED = "registered"
    CHECKED = "being checked"
    DROPPED = "dropped"
    DEREGISTERED = "deregistered"
    CLEARED = "cleared by a restart"


class Input(StrEnum):
    REGISTER = "REGISTER succeeds"
    NOTIFIED = "a notification"
    DEREGISTER = "DEREGISTER succeeds"
    DOUBT = "DEREGISTER is asked or may be another's, or a time limit ends"
    CHECK = "CONTROLLER_AVAILABLE"
    ALIVE = "the controller answers"
    DROP = "unsolicited DEREGISTER"
    RESTART = "restart"


ACTIVE = State.REGISTERED, State.CHECKED
ENDED = State.DROPPED, State.DEREGISTERED, State.CLEARED
REGISTRATION = Table(
    "A controller's registration",
    "Milan 2019 6.4.2, 7.5.3",
    (tuple(State), Input.REGISTER, State.REGISTERED, "7.3.21"),
    ((State.UNKNOWN, *ENDED), Input.NOTIFIED, State.REGISTERED, "7.5.1"),
    ((State.UNKNOWN, *ACTIVE), Input.DEREGISTER, State.DEREGISTERED, "7.3.22"),
    (ACTIVE, Input.DOUBT, State.UNKNOWN, ""),
    (State.REGISTERED, Input.CHECK, State.CHECKED, "7.5.3"),
    (State.CHECKED, Input.ALIVE, State.REGISTERED, "7.5.3"),
    ((State.UNKNOWN, *ACTIVE), Input.DROP, State.DROPPED, "7.5.3"),
    (ACTIVE, Input.RESTART, State.CLEARED, "6.4.2"),
)


class Registration(Struct, eq=False):
    """One entry in an entity's list of registered controllers."""

    controller_entity_id: int
    mac: bytes | None  # the controller's; a cooked capture does not show it
    port: bytes  # the entity's
    since: Fact[None]  # when it entered its state
    active: Fact[None]  # the latest that surely restarted the monitor timer
    state: State = State.UNKNOWN
    sequences: dict[type[object], Fact[int]] = field(default_factory=dict)  # of AEM and of MVU
    renewed: bool = False  # it has registered again since then, so the count may start again
    notified: dict[Subject, Fact[int]] = field(default_factory=dict)  # the latest of each, with its sequence_id
    check: Transaction | None = None  # the latest CONTROLLER_AVAILABLE
    early_checks: int = 0  # in a row
    watched: bool = False  # a timer is running for it
    registered_at: int = 0
    asked_at: int = 0  # its latest REGISTER command
    limited: bool = False  # that asked for a time limit
    active_elsewhere: int = 0  # its controller's latest command from another address or to another port
    removed: Fact[None] | None = None  # what makes the entry a new one, until its first notification

    def expired(self, now: int) -> bool:
        return self.limited and now > self.registered_at + TIME_LIMIT - MONITOR_SLACK

    def continues(self, sequence_id: int) -> bool:
        """Whether a number follows the last of either kind: a device may count AEM and MVU together or separately."""
        return (sequence_id - 1) % 2**16 in map(_value, self.sequences.values())


class Notified(Event, gc=False):
    """A notification to a controller. The topic is the AEM command_type, or None; the entry is as it was before."""

    needs = Needs.REGISTRATION

    pdu: AemPdu | MvuPdu
    registration: Registration
    subject: Subject
    other_left: Fact[int] | None  # for DEREGISTER: another controller that has just deregistered
    drops: bool  # it surely ends this registration


class ContentDiffers(Event):
    """Two controllers were told different things of one change. The frame is the later notification."""

    needs = Needs.REGISTRATION

    first: Notified
    second: Notified
    since: int


class Checked(Event):
    """An entity asks a registered controller whether it is still there."""

    needs = Needs.REGISTRATION

    registration: Registration


class Unchecked(Event):
    """A registered controller has been silent for longer than the monitor timer runs."""

    needs = Needs.REGISTRATION
    awaits = True

    registration: Registration


class CheckFailed(Event):
    """A controller did not answer its check, and the time for dropping it has passed."""

    needs = Needs.REGISTRATION
    awaits = True

    registration: Registration
    check: Transaction


class TimeLimitOver(Event):
    """The entity accepted a registration with a time limit, and it was not renewed. The frame is that response."""

    needs = Needs.REGISTRATION
    awaits = True

    registration: Registration


class DropIgnored(Event):
    """A controller that was dropped goes on with its commands, and does not register again. It is the entity."""

    needs = Needs.REGISTRATION
    awaits = True

    device: Entity
    dropped: Fact[None]
    again: bool


def subject_of(pdu: AemPdu | MvuPdu) -> Subject:
    command = pdu.command_type if type(pdu) is AemPdu else -1 - pdu.command_type
    return command, field_of(pdu.payload, "descriptor_type"), field_of(pdu.payload, "descriptor_index")


def _monitor_ends(entry: Registration) -> int:
    return max(entry.active.time, entry.active_elsewhere) + MONITOR[1] + MONITOR_SLACK


def _size(entries: dict[int, list[Registration]]) -> int:
    return sum(1 + len(each.notified) for own in entries.values() for each in own)


class Registrations:
    """All entities' lists of registered controllers."""

    def __init__(self, bus: Bus, visibility: Visibility) -> None:
        self._bus = bus
        self._visibility = visibility
        self.of = bus.limits.per_entity(dict[int, list[Registration]], _size)  # by controller
        self.asked_for_room = bus.limits.per_entity(int)  # the latest REGISTER or ACQUIRE: it may check early
        self._left = bus.limits.per_entity(list[Fact[int]])  # the latest controller to deregister, if any
        self._latest = bus.limits.per_entity(list[Notified])  # none or one
        bus.on(AecpCommand, self._checked, [AemCommand.CONTROLLER_AVAILABLE])
        bus.on(AecpCommand, self._asked_for_room, [_REGISTER, AemCommand.ACQUIRE_ENTITY])
        bus.on(AemAnswer, self._registered, [_REGISTER, _DEREGISTER])
        bus.on(Notification, self._notified)
        bus.on(Restarted, self._restarted)
        bus.on(AecpCommand, self._commanded)

    def listening(self, entity: Entity, since: int) -> list[Registration]:
        """The entries that have surely been registered since that time."""
        entries = [entry for entries in self.of.get(entity, {}).values() for entry in entries]
        self._bus.limits.effort += len(entries)
        return [entry for entry in entries if entry.state is State.REGISTERED and entry.since.time < since]

    def find(self, entity: Entity, controller: int, mac: bytes | None, port: bytes | None) -> Registration | None:
        for entry in self.of[entity].get(controller, ()):
            if (entry.mac == mac or mac is None or entry.mac is None) and (entry.port == port or port is None):
                return entry
        return None

    def _entry(self, event: AemAnswer | Notification) -> Registration:
        frame, controller, entries = event.frame, event.pdu.controller_entity_id, self.of[event.entity]
        entry = self.find(event.entity, controller, frame.destination, frame.source)
        if entry is None:
            seen = Fact(None, frame, self._bus.now)
            entry = Registration(controller, frame.destination, frame.source, seen, seen)
            room = self._bus.limits.has_share
            if room(entries, MAX_REGISTRATIONS, _WHAT) and room(entries.get(controller, ()), MAX_MACS, _ADDRESSES):
                entries.setdefault(controller, []).append(entry)
        return entry

    def _move(self, entry: Registration, move: Input, frame: Frame) -> None:
        state = REGISTRATION.step(entry.state, move)
        if state is not entry.state and not (state in ACTIVE and entry.state in ACTIVE):
            entry.since = entry.active = Fact(None, frame, self._bus.now)
        entry.state = state

    def _commanded(self, event: AecpCommand) -> None:
        """Any AECP command restarts the monitor timer."""
        transaction, frame, topic = event.transaction, event.frame, event.topic
        device, controller = transaction.responder, event.pdu.controller_entity_id
        if topic == _DEREGISTER:
            self._left[device][:] = [Fact(controller, frame, self._bus.now)]
        entries = self.of[device].get(controller)
        if not entries:
            return
        entry: Registration | None = entries[0]
        if len(entries) > 1 or entries[0].mac != frame.source or entries[0].port != frame.destination:
            entry = self.find(device, controller, frame.source, frame.destination)
            for each in entries:  # an entity may keep one timer for each controller, and not one for each entry
                if each is not entry:
                    each.active_elsewhere = self._bus.now
        if entry is None:
            return
        entry.active = Fact(None, frame, self._bus.now)
        if topic == _DEREGISTER:
            self._move(entry, Input.DOUBT, frame)
        elif topic == _REGISTER:
            entry.renewed, entry.asked_at = True, self._bus.now
            if entry.state in ENDED:
                entry.removed = entry.since
            if entry.state not in ACTIVE:
                entry.state = State.UNKNOWN
        elif entry.check is not None and not entry.check.response and entry.state is State.DROPPED:
            entry.check = None  # say it once
            self._bus.at(self._bus.now + 5 * SECOND, self._review_drop, transaction, frame, entry, entry.since)
        if not entry.watched:
            self._watch(device, entry)

    def _review_drop(self, transaction: Transaction, frame: Frame, entry: Registration, dropped: Fact[None]) -> None:
        again = entry.state is not State.DROPPED
        self._bus.emit(DropIgnored(transaction.commander, frame, None, transaction.responder, dropped, again))

    def _asked_for_room(self, event: AecpCommand) -> None:
        self.asked_for_room[event.transaction.responder] = self._bus.now

    def _registered(self, event: AemAnswer) -> None:
        if event.status or event.pdu.u:
            return
        entry, now = self._entry(event), self._bus.now
        self._move(entry, Input.REGISTER if event.topic == _REGISTER else Input.DEREGISTER, event.frame)
        entry.registered_at, entry.active = now, Fact(None, event.frame, now)
        for each in self.of[event.entity].get(entry.controller_entity_id, ()):  # it may notify at another address
            each.renewed = True
        asked, echoed = ((field_of(each, "flags") or 0) if each else 0 for each in (event.asked, event.payload))
        entry.limited = bool((asked | echoed) & RegisterFlags.TIME_LIMITED)
        if entry.limited:
            over = TimeLimitOver(event.entity, event.frame, None, entry)
            self._bus.at(now + TIME_LIMIT + MONITOR_SLACK, self._expire, over, now, bool(echoed))
        self._watch(event.entity, entry)

    def _expire(self, event: TimeLimitOver, registered_at: int, accepted: bool) -> None:
        entry = event.registration
        if entry.registered_at != registered_at:
            return
        if accepted and entry.asked_at <= registered_at and entry.state in (*ACTIVE, State.DROPPED):
            self._bus.emit(event)
        self._move(entry, Input.DOUBT, event.frame)
        entry.check = None

    def _notified(self, event: Notification) -> None:
        if event.topic == _IDENTIFY:
            return
        pdu, frame, entry, now = event.pdu, event.frame, self._entry(event), self._bus.now
        subject = subject_of(pdu)
        other, drops = None, False
        if event.topic == _DEREGISTER:
            recent = (each for each in self._left[event.entity] if now - each.time < QUEUED)
            other = next((each for each in recent if each.value != entry.controller_entity_id), None)
            # An entity that is not Milan also tells the remaining controllers when one of them deregisters.
            unanswered = entry.state is State.CHECKED and entry.check is not None and not entry.check.response
            drops = unanswered or entry.expired(now) or (event.entity.profile.milan and other is None)
        notified = Notified(event.entity, frame, event.topic, pdu, entry, subject, other, drops)
        self._bus.emit(notified)
        self._compare(notified)
        last, counted = entry.sequences.get(type(pdu)), Fact(pdu.sequence_id, frame, now)
        skips = last is not None and 1 < (pdu.sequence_id - last.value) % 2**16 < 2**15
        if skips and not entry.renewed and not entry.continues(pdu.sequence_id):
            self._visibility.saw_loss()
        if entry.renewed:
            entry.sequences.clear()
        entry.sequences[type(pdu)], entry.renewed, entry.removed = counted, False, None
        if subject in entry.notified or self._bus.limits.has_share(entry.notified, MAX_TOPICS, "kinds of notification"):
            entry.notified[subject] = counted
        if event.topic == _DEREGISTER:
            self._move(entry, Input.DROP if drops else Input.DOUBT, frame)
        elif entry.state not in ACTIVE and (entry.since.frame is frame or now - entry.since.time > SLACK):
            self._move(entry, Input.NOTIFIED, frame)  # one that was on its way when the entry went does not count
            self._watch(event.entity, entry)

    def _compare(self, second: Notified) -> None:
        """Compare a notification with the one just before, if that is its copy for another controller."""
        latest, now, subject = self._latest[second.entity], self._bus.now, second.subject
        first = latest.pop() if latest else None
        latest.append(second)
        if first is None or first.registration is second.registration or first.subject != subject:
            return
        if first.pdu.payload == second.pdu.payload:
            return
        told, before = first.registration.notified.get(subject), second.registration.notified.get(subject)
        alone = told and now - told.time < _BURST and not (before and now - before.time < SECOND)
        # Each of two controllers that change the same thing is told only of the other's change.
        both_busy = all(now - each.registration.active.time < SECOND for each in (first, second))
        if told and alone and not both_busy and second.topic != AemCommand.GET_COUNTERS:
            differs = ContentDiffers(second.entity, second.frame, None, first, second, told.time)
            self._bus.at(now + SECOND, self._differed, differs)

    def _differed(self, event: ContentDiffers) -> None:
        latest = [(each.registration.notified.get(each.subject), each.frame) for each in (event.first, event.second)]
        if all(told and told.frame is frame for told, frame in latest):  # else they were of two changes
            self._bus.emit(event)

    def _checked(self, event: AecpCommand) -> None:
        entry = self.find(event.entity, event.pdu.target_entity_id, event.frame.destination, event.frame.source)
        if entry is None or entry.check is event.transaction:
            return
        if entry.check and not entry.check.response and self._bus.now - entry.check.sent_at < 2 * TIMEOUT:
            return  # its timer and a full list may each cause one; the first decides
        if entry.state is State.REGISTERED:
            early = self._bus.now - entry.active.time < MONITOR[0] - MONITOR_SLACK
            excused = self._bus.now - self.asked_for_room[event.entity] < SECOND or entry.active is entry.since
            entry.early_checks = entry.early_checks + 1 if early and not excused else 0
            self._bus.emit(Checked(event.entity, event.frame, None, entry))
        entry.check = event.transaction
        self._move(entry, Input.CHECK, event.frame)
        self._bus.at(self._bus.now + 2 * TIMEOUT + SECOND, self._check_over, event.entity, entry, event.transaction)

    def _check_over(self, entity: Entity, entry: Registration, check: Transaction) -> None:
        if entry.state is not State.CHECKED or entry.check is not check:
            return
        if check.response:
            self._move(entry, Input.ALIVE, check.response)
            if entry.active.time < check.answered_at:
                entry.active = Fact(None, check.response, check.answered_at)
            self._watch(entity, entry)
            return
        if entry.active.time < check.sent_at:
            self._bus.emit(CheckFailed(entity, check.attempts[0], None, entry, check))
        self._move(entry, Input.DOUBT, check.attempts[0])

    def _watch(self, entity: Entity, entry: Registration) -> None:
        if entry.state is State.REGISTERED and not entry.watched:
            entry.watched = True
            self._bus.at(_monitor_ends(entry), self._monitor, entity, entry)

    def _monitor(self, entity: Entity, entry: Registration) -> None:
        entry.watched = False
        if entry.state is not State.REGISTERED:
            return
        if self._bus.now < _monitor_ends(entry):
            self._watch(entity, entry)
        elif entry.mac is None or self._visibility.shows(entry.mac, entry.port) or len(entry.notified) > 1:
            self._bus.emit(Unchecked(entity, entry.active.frame, None, entry))

    def _restarted(self, event: Restarted) -> None:
        for entries in self.of.pop(event.entity, {}).values():
            for entry in entries:
                # One that registered since the last advertisement may have done so after the restart.
                cleared = event.power_cycled and max(entry.registered_at, entry.asked_at) <= event.before.time
                if cleared and entry.state in ACTIVE:
                    self._clear(event, entry)
                entry.state = State.UNKNOWN  # this stops its timers

    def _clear(self, event: Restarted, entry: Registration) -> None:
        since, controller = Fact(None, event.frame, self._bus.now), entry.controller_entity_id
        state = REGISTRATION.step(entry.state, Input.RESTART)
        cleared = Registration(controller, entry.mac, entry.port, since, since, state)
        self.of[event.entity].setdefault(controller, []).append(cleared)
