"""Discovery, per entity and interface: who is alive, who restarted, and what prompted each advertisement."""

from bisect import bisect_right
from enum import StrEnum
from operator import attrgetter

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import MAX_MACS, NO_ID, Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.pdu_events import Sent
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND, SLACK
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.enums import AdpMessage
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities


class Input(StrEnum):
    AVAILABLE = "ENTITY_AVAILABLE"
    DEPARTING = "ENTITY_DEPARTING"
    TIMEOUT = "valid_time passes"


PRESENCE = Table(
    "Discovery of an entity's interface",
    "IEEE 1722.1-2013 6.2.6",
    (tuple(Presence), Input.AVAILABLE, Presence.ALIVE, ""),
    ((Presence.UNKNOWN, Presence.ALIVE, Presence.EXPIRED), Input.DEPARTING, Presence.DEPARTED, ""),
    (Presence.ALIVE, Input.TIMEOUT, Presence.EXPIRED, ""),
)

_LONGEST_VALID = 62 * SECOND
_ADP_LENGTH = 56
_AVAILABLE, _DEPARTING = int(AdpMessage.ENTITY_AVAILABLE), int(AdpMessage.ENTITY_DEPARTING)
_INDEX_VALID = int(EntityCapabilities.AEM_INTERFACE_INDEX_VALID)
_GAPS_KEPT = 8
_DISCOVERS_KEPT, _DISCOVERS_GIVEN = 2000, 8
_CROSSING = 10 * MILLISECOND  # a discover and an advertisement this close may have passed each other on the wire
_time = attrgetter("time")


def valid_for(pdu: Adpdu) -> int:
    """How long an advertisement holds. An illegal valid_time of 0 is taken as the longest."""
    return pdu.valid_time * 2 * SECOND or _LONGEST_VALID


def can_count_to(index: int, gap: int) -> bool:
    """Whether an entity that restarted can have reached this available_index, at one advertisement a second."""
    return index <= 2 + gap // SECOND


def clock_of(pdu: Adpdu) -> tuple[int, int]:
    """What a listener and its talker must have in common."""
    return pdu.gptp_grandmaster_id, pdu.gptp_domain_number


class Interface:
    """One port of an entity, which advertises on its own."""

    __slots__ = ("advertisement", "discover", "gaps", "presence", "restarted_at", "stuck")

    def __init__(self, now: int) -> None:
        self.restarted_at = now
        self.presence = Presence.UNKNOWN
        self.advertisement: Fact[Adpdu] | None = None
        self.discover: Fact[None] | None = None  # the first for this entity alone since that advertisement
        self.gaps: list[int] = []  # between the latest consecutive advertisements that nothing prompted
        self.stuck = False  # the latest advertisement repeated its index


class Discover(Sent):
    """ENTITY_DISCOVER."""

    pdu: Adpdu

    @property
    def repeats(self) -> bool:
        return True


class Departing(Sent):
    """ENTITY_DEPARTING."""

    pdu: Adpdu


class Advertisement(Sent):
    """ENTITY_AVAILABLE."""

    pdu: Adpdu
    interface: Interface
    previous: Fact[Adpdu] | None  # on the same interface, since the last restart
    discovers: list[Fact[None]]  # the first few for it since then, on whichever network
    prompted: bool  # a discover or a new grandmaster may have made it early
    consecutive: bool  # no advertisement lies between this and the previous one

    @property
    def repeats(self) -> bool:
        return True

    @property
    def subject(self) -> str:
        return f"interface {self.pdu.interface_index}"


class Restarted(Event):
    """An advertisement shows that the entity started again. All that a power cycle clears is gone."""

    needs = Needs.ADVERTISEMENTS

    pdu: Adpdu
    before: Fact[Adpdu]
    gap: int  # since that advertisement

    @property
    def power_cycled(self) -> bool:
        """Whether the sign is sure. An entity may depart and return, or count from 0 on one port, and keep running."""
        dropped = self.pdu.available_index < self.before.value.available_index
        return dropped and can_count_to(self.pdu.available_index, self.gap) and not self.entity.may_be_redundant


class Expired(Event):
    """An advertisement expired with no other after it. The frame is that advertisement."""

    needs = Needs.ADVERTISEMENTS
    awaits = True

    advertisement: Fact[Adpdu]
    interface: Interface


class Discovery:
    """Follows ADP."""

    def __init__(self, bus: Bus, directory: Directory, visibility: Visibility) -> None:
        self._bus = bus
        self._directory = directory
        self._visibility = visibility
        self.interfaces = bus.limits.per_entity(dict[tuple[bytes, int], Interface])  # by MAC address and index
        self._discovers: list[Fact[None]] = []  # those for all entities

    def take(self, frame: Frame, pdu: Adpdu) -> Entity:
        """Take in an ADPDU and return its sender."""
        if pdu.control_data_length < _ADP_LENGTH:  # by its own word, the bytes that were read are not its fields
            return self._directory.host(frame)
        if pdu.message_type not in (_AVAILABLE, _DEPARTING):
            # A controller may share a device's address, so this does not show that the device is running.
            shared = any(each.is_device for each in self._directory.at(frame.source))
            entity = self._directory.station(frame.source) if shared else self._directory.host(frame)
            if pdu.message_type == AdpMessage.ENTITY_DISCOVER:
                self._discover(entity, frame, pdu)
            return entity
        known = pdu.entity_id not in NO_ID
        entity = self._directory.advertiser(pdu.entity_id, frame) if known else self._directory.host(frame)
        if pdu.message_type == _AVAILABLE:
            self._available(entity, frame, pdu)
        else:
            self._departing(entity, frame, pdu)
        return entity

    def advertisement_at(self, entity: Entity, mac: bytes) -> Fact[Adpdu] | None:
        """The latest advertisement of an entity from one of its addresses."""
        interfaces = self.interfaces.get(entity, {})
        return next(
            (each.advertisement for (source, _), each in interfaces.items() if source == mac and each.advertisement),
            None,
        )

    def _discover(self, sender: Entity, frame: Frame, pdu: Adpdu) -> None:
        seen = Fact(None, frame, self._bus.now)
        if (
            sender.advertisement is None and not sender.is_device
        ):  # a controller that never advertises shows no other start
            sender.note_away(seen.time - SECOND, seen.time)
        if not pdu.entity_id:
            self._discovers.append(seen)
            if len(self._discovers) > 2 * _DISCOVERS_KEPT:
                del self._discovers[:_DISCOVERS_KEPT]
        elif entity := self._directory.get(pdu.entity_id):
            for interface in self.interfaces[entity].values():
                interface.discover = interface.discover or seen
        self._bus.emit(Discover(sender, frame, None, pdu))

    def _available(self, entity: Entity, frame: Frame, pdu: Adpdu) -> None:
        now, interfaces = self._bus.now, self.interfaces[entity]
        indexed = pdu.entity_capabilities & _INDEX_VALID
        key = frame.source, pdu.interface_index if indexed else 0
        interface = interfaces.get(key)
        if interface is None:
            if not self._bus.limits.has_room(interfaces, MAX_MACS, "interfaces of one entity"):
                return
            interface = interfaces[key] = Interface(now)
        previous = interface.advertisement
        if previous and self._restarted(interface, previous.value, pdu):
            self._restart(entity, frame, pdu, previous)
            previous = None
        elif entity.advertisement is None and pdu.available_index == 0:  # it has only just started
            entity.note_away(0, now)
        elif previous:
            self._follow_index(entity, interface, previous, pdu)
        discovers, prompted = self._prompt(interface, previous, pdu) if previous else ([], True)
        consecutive = previous is not None and pdu.available_index == previous.value.available_index + 1
        event = Advertisement(entity, frame, None, pdu, interface, previous, discovers, prompted, consecutive)
        if previous and consecutive and not prompted:
            interface.gaps = [*interface.gaps[1 - _GAPS_KEPT :], now - previous.time]
        seen = Fact(pdu, frame, now)
        self._bus.emit(event)
        entity.advertisement, interface.advertisement = pdu, seen
        entity.valid_until = now + valid_for(pdu)
        if interface.discover and interface.discover.time < now - SLACK:
            interface.discover = None
        self._step(entity, interface, Input.AVAILABLE)
        self._bus.at(entity.valid_until + SLACK, self._expire, entity, interface, interface.advertisement)

    def _follow_index(self, entity: Entity, interface: Interface, previous: Fact[Adpdu], pdu: Adpdu) -> None:
        before, index = previous.value.available_index, pdu.available_index
        if interface.stuck and (before, index) == (0, 1):  # not stuck after all: it kept restarting
            entity.note_away(interface.restarted_at, previous.time)
        interface.stuck = index == before
        # Some stacks skip indices, so only a skip across a long gap is a sign of loss.
        if index > before + 1 and self._bus.now - previous.time > valid_for(previous.value) * 0.45:
            self._visibility.saw_loss()

    @staticmethod
    def _restarted(interface: Interface, before: Adpdu, pdu: Adpdu) -> bool:
        if interface.presence is Presence.DEPARTED:
            interface.stuck = False
            return True
        if pdu.available_index == before.available_index == 0:  # once is a quick restart; again is a stuck index
            was_stuck, interface.stuck = interface.stuck, True
            return not was_stuck
        wrapped = before.available_index - pdu.available_index > 2**32 - 16
        return pdu.available_index < before.available_index and not wrapped

    def _restart(self, entity: Entity, frame: Frame, pdu: Adpdu, before: Fact[Adpdu]) -> None:
        entity.note_back(self._bus.now)
        entity.note_away(before.time, self._bus.now)
        entity.restarts += 1
        for interface in self.interfaces[entity].values():  # the other ports would each show the same restart
            interface.advertisement, interface.gaps, interface.restarted_at = None, [], self._bus.now
        self._bus.emit(Restarted(entity, frame, None, pdu, before, self._bus.now - before.time))

    def _prompt(self, interface: Interface, previous: Fact[Adpdu], pdu: Adpdu) -> tuple[list[Fact[None]], bool]:
        """The discovers that this advertisement may answer, and whether anything may have made it early."""
        discovers = self._discovers
        prompted = interface.discover is not None or (bool(discovers) and discovers[-1].time > previous.time - SLACK)
        if not prompted:
            return [], pdu.gptp_grandmaster_id != previous.value.gptp_grandmaster_id
        first = bisect_right(discovers, previous.time + _CROSSING, key=_time)
        own = [interface.discover] if interface.discover and interface.discover.time > previous.time + _CROSSING else []
        return sorted((*discovers[first : first + _DISCOVERS_GIVEN], *own), key=_time), True

    def _departing(self, entity: Entity, frame: Frame, pdu: Adpdu) -> None:
        self._bus.emit(Departing(entity, frame, None, pdu))
        entity.presence = Presence.DEPARTED
        for (source, _), interface in self.interfaces[entity].items():
            if source == frame.source:
                self._step(entity, interface, Input.DEPARTING)
        if entity.presence is Presence.DEPARTED:
            entity.note_away(self._bus.now - SLACK)

    def _expire(self, entity: Entity, interface: Interface, advertisement: Fact[Adpdu]) -> None:
        if interface.advertisement is advertisement and interface.presence is Presence.ALIVE:
            self._step(entity, interface, Input.TIMEOUT)
            if entity.presence is not Presence.ALIVE and entity.last_heard < self._bus.now - 2 * SECOND:
                entity.note_away(entity.last_heard + 1)
            self._bus.emit(Expired(entity, advertisement.frame, None, advertisement, interface))

    def _step(self, entity: Entity, interface: Interface, input_: Input) -> None:
        interface.presence = PRESENCE.step(interface.presence, input_)
        alive = input_ is Input.AVAILABLE or any(
            each.presence is Presence.ALIVE and each.advertisement for each in self.interfaces[entity].values()
        )
        entity.presence = Presence.ALIVE if alive else interface.presence
        if alive:
            entity.note_back(self._bus.now)
