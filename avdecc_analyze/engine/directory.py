"""Which entity sent a frame. The sender answers for a frame, whatever entity the frame names."""

from collections.abc import Iterator

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Forgotten
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND

MAX_ENTITIES = 20_000
MAX_GONE = 5000  # forgotten entities that the report still lists: the latest
MAX_MACS = 16  # of one entity
FORGET_AFTER = 3600 * SECOND
_IN_USE = 60 * SECOND  # after a command to an entity, whose timers would bring its state back
NO_ID = (0, 2**64 - 1)


class DirectoryFullError(Exception):
    """The frame concerns one entity more than is followed, and is passed over."""


class Directory:
    """All entities, by ID and by MAC address."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._entities: dict[int | bytes, Entity] = {}  # by MAC address where the ID is not known
        self._hosts: dict[bytes, list[Entity]] = {}
        self.controllers: dict[Entity, None] = {}  # those that have long been gone too
        self._gone: dict[int | bytes, Entity] = {}
        self._last_resident: dict[bytes, int] = {}  # of the addresses of those gone

    def __iter__(self) -> Iterator[Entity]:
        """The entities that sent something, in order of appearance."""
        return (entity for entity in self._entities.values() if entity.first_frame)

    def everyone(self) -> list[Entity]:
        """Each sender once, those that were forgotten too, in order of appearance."""
        senders = (each for each in (*self._gone.values(), *self) if self.resolve(each) is each)
        return sorted(senders, key=lambda each: (each.first_frame or _NO_FRAME).number)

    def is_gone(self, entity: Entity) -> bool:
        return self._entities.get(_key(entity)) is not entity

    def get(self, entity_id: int) -> Entity | None:
        return self._entities.get(entity_id)

    def at(self, mac: bytes) -> list[Entity]:
        """The entities with an ID that are known to use this MAC address."""
        return self._hosts.get(mac, [])

    def named(self, entity_id: int) -> Entity:
        """The entity with this ID, which may not have been heard yet."""
        entity = self._entities.get(entity_id) or self._add(entity_id)
        entity.last_named = self._bus.now
        return entity

    def addressee(self, entity_id: int, frame: Frame) -> Entity:
        """`named`, for the target of a unicast frame. Addresses hash better than IDs, which may differ only high up."""
        residents = self._hosts.get(frame.destination or b"")
        return residents[0] if residents and residents[0].entity_id == entity_id else self.named(entity_id)

    def advertiser(self, entity_id: int, frame: Frame) -> Entity:
        """The sender of an advertisement. That is the best evidence of an address, and overrules what was inferred."""
        entity, source = self.named(entity_id), frame.source
        if source not in entity.advertised_macs and len(entity.advertised_macs) < MAX_MACS:
            if not entity.advertised_macs:
                for mac in [mac for mac in entity.macs if mac != source]:
                    self._unlink(entity, mac)
            entity.advertised_macs.append(source)
            self._link(entity, source)
        return self._heard(entity, frame)

    def sender(self, entity_id: int, frame: Frame, vouched: bool = False) -> Entity:
        """The sender of a frame that speaks for an entity: that entity, unless it is known to live elsewhere.

        `vouched` says that the frame's source is the entity's, wherever else it has been seen.
        """
        residents = self._hosts.get(frame.source)
        if residents and (first := residents[0]).entity_id == entity_id and first.first_frame:
            first.last_heard = self._bus.now  # nearly every frame ends here
            return first
        entity = self._entities.get(entity_id)
        if entity is None or frame.source not in entity.macs:
            if entity_id in NO_ID or (entity is not None and entity.macs and not vouched):
                return self.host(frame)
            entity = entity or self._add(entity_id)
            self._link(entity, frame.source)
        return self._heard(entity, frame)

    def host(self, frame: Frame) -> Entity:
        """The sender of a frame that names none: the one entity at its source address, or else that address."""
        residents = self._hosts.get(frame.source, ())
        entity = residents[0] if len(residents) == 1 else self._entities.get(frame.source) or self._add(frame.source)
        return self._heard(entity, frame)

    def station(self, mac: bytes) -> Entity:
        """Who answers for a port's gPTP, MRP, MAAP or streams: the device there, or else that address.

        Such frames do not show that its AVDECC is running, so it does not count as heard.
        """
        residents = self._hosts.get(mac, [])
        devices = [each for each in residents if each.is_device] or residents
        entity = devices[0] if len(devices) == 1 else self._entities.get(mac) or self._add(mac)
        entity.last_named = self._bus.now
        return entity

    def senders(self) -> list[Entity]:
        """`everyone`, after the stations that send no AVDECC."""
        stations = (each for each in self._entities.values() if each.entity_id is None and not each.first_frame)
        return [*(each for each in stations if self.resolve(each) is each), *self.everyone()]

    def known(self) -> list[Entity]:
        """All that are followed now, also those that were only named and the stations without AVDECC."""
        return list(self._entities.values())

    def note_controller(self, entity: Entity) -> None:
        entity.is_controller, self.controllers[entity] = True, None

    def resolve(self, entity: Entity) -> Entity:
        """The entity that a bare MAC address has since turned out to be, or that a forgotten one came back as."""
        key = _key(entity)
        if isinstance(key, bytes):
            if len(residents := self.at(key)) == 1:
                return residents[0]
            key = key if residents else self._last_resident.get(key, key)
        latest = self._gone.get(key) or self._entities.get(key)
        return latest if latest and latest.first_frame else entity

    def _heard(self, entity: Entity, frame: Frame) -> Entity:
        entity.last_heard = self._bus.now
        if entity.first_frame is None:
            entity.first_frame = frame
            if before := self._gone.get(_key(entity)):  # nothing else that was known of it need hold any longer
                entity.name, entity.restarts = before.name, before.restarts
                self._strike_off(before, entity)
        return entity

    def _add(self, key: int | bytes) -> Entity:
        if not self._bus.limits.has_room(self._entities, MAX_ENTITIES, "entities"):
            raise DirectoryFullError
        entity = self._entities[key] = Entity(key if isinstance(key, int) else None)
        if isinstance(key, bytes):
            entity.macs.append(key)
        self._bus.at(self._bus.now + FORGET_AFTER, self._forget, key)
        return entity

    def _link(self, entity: Entity, mac: bytes) -> None:
        if mac not in entity.macs and len(entity.macs) < MAX_MACS:
            entity.macs.append(mac)
            entity.disowned_macs.discard(mac)
            self._hosts.setdefault(mac, []).append(entity)

    def _unlink(self, entity: Entity, mac: bytes) -> None:
        entity.macs.remove(mac)
        entity.disowned_macs.add(mac)
        self._move_out(entity, mac)

    def _move_out(self, entity: Entity, mac: bytes) -> None:
        self._hosts[mac].remove(entity)
        if not self._hosts[mac]:
            del self._hosts[mac]

    def _forget(self, key: int | bytes) -> None:
        entity = self._entities[key]
        deadline = max(entity.last_heard + FORGET_AFTER, entity.last_named + _IN_USE)
        if deadline > self._bus.now:
            self._bus.at(deadline, self._forget, key)
            return
        del self._entities[key]
        if isinstance(key, int):
            for mac in entity.macs:
                self._move_out(entity, mac)
                if mac not in self._hosts and entity.first_frame:
                    self._last_resident[mac] = key
        if entity.first_frame:
            if not self._bus.limits.has_room(self._gone, MAX_GONE, "entities that have long been gone"):
                self._strike_off(next(iter(self._gone.values())), None)
            self._gone[key] = entity
        else:
            self._bus.limits.hand_over(entity, None)
        self._bus.forget(Forgotten(entity, entity.first_frame or _NO_FRAME, None))

    def _strike_off(self, entity: Entity, heir: Entity | None) -> None:
        key = _key(entity)
        del self._gone[key]
        self.controllers.pop(entity, None)
        for mac in entity.macs:
            if self._last_resident.get(mac) == key:
                del self._last_resident[mac]
        self._bus.limits.hand_over(entity, heir)


def _key(entity: Entity) -> int | bytes:
    return entity.macs[0] if entity.entity_id is None else entity.entity_id


_NO_FRAME = Frame(0, 0, bytes(6), None, 0, b"")
