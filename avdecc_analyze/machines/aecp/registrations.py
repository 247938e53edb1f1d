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
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND, SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import TIMEOUT, AecpCommand, AemAnswer, Notification
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.schema.records import field_of

MAX_REGISTRATIONS = 256  # with one entity
MAX_TOPICS = 4096  # of the notifications to one controller
MONITOR = 30 * SECOND, 60 * SECOND
MONITOR_SLACK = 2 * SECOND
_WHAT = "controllers registered with one entity"
_TIME_LIMIT = 300 * SECOND
_BURST = 20 * MILLISECOND  # in which the copies of one notification go out
_REGISTER = int(AemCommand.REGISTER_UNSOLICITED_NOTIFICATION)
_DEREGISTER = int(AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION)
_IDENTIFY = int(AemCommand.IDENTIFY_NOTIFICATION)
_value = attrgetter("value")

Subject = tuple[int, int | None, int | None]  # a notification's command_type, descriptor_type and descriptor_index


class Standing(StrEnum):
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
    DOUBT = "DEREGISTER is asked, or a time limit ends"
    CHECK = "CONTROLLER_AVAILABLE"
    ALIVE = "the controller answers"
    DROP = "unsolicited DEREGISTER"
    RESTART = "restart"


LIVE = Standing.REGISTERED, Standing.CHECKED
GONE = Standing.DROPPED, Standing.DEREGISTERED, Standing.CLEARED
REGISTRATION = Table(
    "A controller's registration",
    "Milan 2019 6.4.2, 7.5.3",
    (tuple(Standing), Input.REGISTER, Standing.REGISTERED, "7.3.21"),
    ((Standing.UNKNOWN, *GONE), Input.NOTIFIED, Standing.REGISTERED, "7.5.1"),
    ((Standing.UNKNOWN, *LIVE), Input.DEREGISTER, Standing.DEREGISTERED, "7.3.22"),
    (LIVE, Input.DOUBT, Standing.UNKNOWN, ""),
    (Standing.REGISTERED, Input.CHECK, Standing.CHECKED, "7.5.3"),
    (Standing.CHECKED, Input.ALIVE, Standing.REGISTERED, "7.5.3"),
    ((Standing.UNKNOWN, *LIVE), Input.DROP, Standing.DROPPED, "7.5.3"),
    (LIVE, Input.RESTART, Standing.CLEARED, "6.4.2"),
)


class Registration(Struct, eq=False):
    """One entry in an entity's list of registered controllers."""

    controller_entity_id: int
    mac: bytes | None  # the controller's; a cooked capture does not show it
    port: bytes  # the entity's
    since: Fact[None]  # when it got its standing
    active: Fact[None]  # the latest that surely restarted the monitor timer
    standing: Standing = Standing.UNKNOWN
    sequences: dict[type[object], Fact[int]] = field(default_factory=dict)  # AEM and MVU count apart
    renewed: bool = False  # it has registered again since then, so the count may start again
    notified: dict[Subject, Fact[int]] = field(default_factory=dict)  # the latest of each, with its sequence_id
    check: Transaction | None = None  # the latest CONTROLLER_AVAILABLE
    early_checks: int = 0  # in a row
    watched: bool = False  # a timer is running for it
    registered_at: int = 0
    asked_at: int = 0  # its latest REGISTER command
    removed: Fact[None] | None = None  # what makes the entry a new one, until its first notification

    def continues(self, sequence_id: int) -> bool:
        """Whether a number follows the last of either kind: that MVU counts apart is known from one source only."""
        return (sequence_id - 1) % 2**16 in map(_value, self.sequences.values())


class Notified(Event, gc=False):
    """A notification to a controller. The topic is the AEM command_type, or None; the entry is as it was before."""

    needs = Needs.REGISTRATION

    pdu: AemPdu | MvuPdu
    registration: Registration
    subject: Subject


class Diverged(Event):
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


class Unaware(Event):
    """A controller that was dropped goes on with its commands, and does not register again. It is the entity."""

    needs = Needs.REGISTRATION
    awaits = True

    device: Entity
    dropped: Fact[None]
    again: bool


def subject_of(pdu: AemPdu | MvuPdu) -> Subject:
    command = pdu.command_type if type(pdu) is AemPdu else -1 - pdu.command_type
    return command, field_of(pdu.payload, "descriptor_type"), field_of(pdu.payload, "descriptor_index")


def _size(entries: dict[int, list[Registration]]) -> int:
    return sum(1 + len(each.notified) for own in entries.values() for each in own)


class Registrations:
    """All entities' lists of registered controllers."""

    def __init__(self, bus: Bus, visibility: Visibility) -> None:
        self._bus = bus
        self._visibility = visibility
        self.of = bus.limits.per_entity(dict[int, list[Registration]], _size)  # by controller
        self.crowded = bus.limits.per_entity(int)  # when a REGISTER or ACQUIRE last gave it cause to check early
        self._latest = bus.limits.per_entity(list[Notified])  # none or one
        bus.on(AecpCommand, self._checked, [AemCommand.CONTROLLER_AVAILABLE])
        bus.on(AecpCommand, self._crowded, [_REGISTER, AemCommand.ACQUIRE_ENTITY])
        bus.on(AemAnswer, self._registered, [_REGISTER, _DEREGISTER])
        bus.on(Notification, self._notified)
        bus.on(Restarted, self._restarted)
        bus.on(AecpCommand, self._commanded)

    def listening(self, entity: Entity, since: int) -> list[Registration]:
        """The entries that have surely stood since that time."""
        entries = [entry for entries in self.of.get(entity, {}).values() for entry in entries]
        self._bus.limits.effort += len(entries)
        return [entry for entry in entries if entry.standing is Standing.REGISTERED and entry.since.time < since]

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
            if room(entries, MAX_REGISTRATIONS, _WHAT) and room(
                entries.get(controller, ()), MAX_MACS, "addresses of one controller"
            ):
                entries.setdefault(controller, []).append(entry)
        return entry

    def _move(self, entry: Registration, move: Input, frame: Frame) -> None:
        standing = REGISTRATION.step(entry.standing, move)
        if standing is not entry.standing and not (standing in LIVE and entry.standing in LIVE):
            entry.since = entry.active = Fact(None, frame, self._bus.now)
        entry.standing = standing

    def _commanded(self, event: AecpCommand) -> None:
        """Any AECP command restarts the monitor timer."""
        transaction, frame, topic = event.transaction, event.frame, event.topic
        device = transaction.responder
        entry = self.find(device, event.pdu.controller_entity_id, frame.source, frame.destination)
        if entry is None:
            return
        entry.active = Fact(None, frame, self._bus.now)
        if topic == _DEREGISTER:
            self._move(entry, Input.DOUBT, frame)
        elif topic == _REGISTER:
            entry.renewed, entry.asked_at = True, self._bus.now
            if entry.standing in GONE:
                entry.removed = entry.since
            if entry.standing not in LIVE:
                entry.standing = Standing.UNKNOWN
        elif entry.check is not None and entry.standing is Standing.DROPPED:
            entry.check = None  # say it once
            self._bus.at(self._bus.now + 5 * SECOND, self._aware, transaction, frame, entry, entry.since)
        if not entry.watched:
            self._watch(device, entry)

    def _aware(self, transaction: Transaction, frame: Frame, entry: Registration, dropped: Fact[None]) -> None:
        again = entry.standing is not Standing.DROPPED
        self._bus.emit(Unaware(transaction.commander, frame, None, transaction.responder, dropped, again))

    def _crowded(self, event: AecpCommand) -> None:
        self.crowded[event.transaction.responder] = self._bus.now

    def _registered(self, event: AemAnswer) -> None:
        if event.status or event.pdu.u:
            return
        entry, now = self._entry(event), self._bus.now
        self._move(entry, Input.REGISTER if event.topic == _REGISTER else Input.DEREGISTER, event.frame)
        entry.registered_at, entry.active = now, Fact(None, event.frame, now)
        for each in self.of[event.entity].get(entry.controller_entity_id, ()):  # it may notify at another address
            each.renewed = True
        if event.topic == _REGISTER and (
            field_of(event.payload, "flags") or (event.asked and field_of(event.asked, "flags"))
        ):
            self._bus.at(now + _TIME_LIMIT - MONITOR_SLACK, self._lapse, entry, now, event.frame)
        self._watch(event.entity, entry)

    def _lapse(self, entry: Registration, registered_at: int, frame: Frame) -> None:
        if entry.registered_at == registered_at:
            self._move(entry, Input.DOUBT, frame)
            entry.check = None

    def _notified(self, event: Notification) -> None:
        if event.topic == _IDENTIFY:
            return
        pdu, frame, entry, now = event.pdu, event.frame, self._entry(event), self._bus.now
        subject = subject_of(pdu)
        notified = Notified(event.entity, frame, event.topic, pdu, entry, subject)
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
            self._move(entry, Input.DROP, frame)
        elif entry.standing not in LIVE and (entry.since.frame is frame or now - entry.since.time > SLACK):
            self._move(entry, Input.NOTIFIED, frame)  # one that was on its way when the entry went does not count
            self._watch(event.entity, entry)

    def _compare(self, second: Notified) -> None:
        """Hold a notification against the one just before, if that is its copy for another controller."""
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
            self._bus.at(
                now + SECOND, self._diverged, Diverged(second.entity, second.frame, None, first, second, told.time)
            )

    def _diverged(self, event: Diverged) -> None:
        latest = [(each.registration.notified.get(each.subject), each.frame) for each in (event.first, event.second)]
        if all(told and told.frame is frame for told, frame in latest):  # else they were of two changes
            self._bus.emit(event)

    def _checked(self, event: AecpCommand) -> None:
        entry = self.find(event.entity, event.pdu.target_entity_id, event.frame.destination, event.frame.source)
        if entry is None or entry.check is event.transaction:
            return
        if entry.check and not entry.check.response and self._bus.now - entry.check.sent_at < 2 * TIMEOUT:
            return  # its timer and a full list may each cause one; the first decides
        if entry.standing is Standing.REGISTERED:
            early = self._bus.now - entry.active.time < MONITOR[0] - MONITOR_SLACK
            excused = self._bus.now - self.crowded[event.entity] < SECOND or entry.active is entry.since
            entry.early_checks = entry.early_checks + 1 if early and not excused else 0
            self._bus.emit(Checked(event.entity, event.frame, None, entry))
        entry.check = event.transaction
        self._move(entry, Input.CHECK, event.frame)
        self._bus.at(self._bus.now + 2 * TIMEOUT + SECOND, self._check_over, event.entity, entry, event.transaction)

    def _check_over(self, entity: Entity, entry: Registration, check: Transaction) -> None:
        if entry.standing is not Standing.CHECKED or entry.check is not check:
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
        if entry.standing is Standing.REGISTERED and not entry.watched:
            entry.watched = True
            self._bus.at(entry.active.time + MONITOR[1] + MONITOR_SLACK, self._monitor, entity, entry)

    def _monitor(self, entity: Entity, entry: Registration) -> None:
        entry.watched = False
        if entry.standing is not Standing.REGISTERED:
            return
        if self._bus.now < entry.active.time + MONITOR[1] + MONITOR_SLACK:
            self._watch(entity, entry)
        elif entry.mac is None or self._visibility.shows(entry.mac, entry.port) or len(entry.notified) > 1:
            self._bus.emit(Unchecked(entity, entry.active.frame, None, entry))

    def _restarted(self, event: Restarted) -> None:
        for entries in self.of.pop(event.entity, {}).values():
            for entry in entries:
                # One that registered since the last advert may have done so after the restart.
                cleared = event.power_cycled and max(entry.registered_at, entry.asked_at) <= event.before.time
                if cleared and entry.standing in LIVE:
                    self._clear(event, entry)
                entry.standing = Standing.UNKNOWN  # its timers find it so

    def _clear(self, event: Restarted, entry: Registration) -> None:
        since, controller = Fact(None, event.frame, self._bus.now), entry.controller_entity_id
        standing = REGISTRATION.step(entry.standing, Input.RESTART)
        cleared = Registration(controller, entry.mac, entry.port, since, since, standing)
        self.of[event.entity].setdefault(controller, []).append(cleared)
