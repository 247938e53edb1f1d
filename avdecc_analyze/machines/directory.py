"""Which entity sent a frame. The sender answers for a frame, whatever entity the frame names."""

from collections.abc import Iterator

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.bus import Bus, Forgotten
from avdecc_analyze.machines.entity import Entity
from avdecc_analyze.machines.units import SECOND

MAX_ENTITIES = 50_000
MAX_MACS = 16  # of one entity
FORGET_AFTER = 3600 * SECOND
NO_ID = (0, 2**64 - 1)


class DirectoryFullError(Exception):
    """The frame concerns one entity more than is followed, and is passed over."""


class Directory:
    """All entities, by ID and by MAC address."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._entities: dict[int | bytes, Entity] = {}  # by MAC address where the ID is not known
        self._hosts: dict[bytes, list[Entity]] = {}

    def __iter__(self) -> Iterator[Entity]:
        """The entities that sent something, in order of appearance."""
        return (entity for entity in self._entities.values() if entity.first_frame)

    def get(self, entity_id: int) -> Entity | None:
        return self._entities.get(entity_id)

    def at(self, mac: bytes) -> list[Entity]:
        """The entities with an ID that are known to use this MAC address."""
        return self._hosts.get(mac, [])

    def named(self, entity_id: int) -> Entity:
        """The entity with this ID, which may not have been heard yet."""
        return self._entities.get(entity_id) or self._add(entity_id)

    def advertiser(self, entity_id: int, frame: Frame) -> Entity:
        """The sender of an advert. Adverts are the best evidence of an address, and overrule what was inferred."""
        entity, source = self.named(entity_id), frame.source
        if source not in entity.advertised_macs and len(entity.advertised_macs) < MAX_MACS:
            if not entity.advertised_macs:
                for mac in [mac for mac in entity.macs if mac != source]:
                    self._unlink(entity, mac)
            entity.advertised_macs.append(source)
            self._link(entity, source)
        return self._heard(entity, frame)

    def sender(self, entity_id: int, frame: Frame, *, vouched: bool = False) -> Entity:
        """The sender of a frame that speaks for an entity: that entity, unless it is known to live elsewhere.

        `vouched` says that the frame's source is the entity's, wherever else it has been seen.
        """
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

    def resolve(self, entity: Entity) -> Entity:
        """The entity that a bare MAC address has since turned out to be."""
        residents = self.at(entity.macs[0]) if entity.entity_id is None else []
        return residents[0] if len(residents) == 1 else entity

    def _heard(self, entity: Entity, frame: Frame) -> Entity:
        entity.last_heard = self._bus.now
        if entity.first_frame is None:
            entity.first_frame = frame
        return entity

    def _add(self, key: int | bytes) -> Entity:
        if not self._bus.has_room(self._entities, MAX_ENTITIES, "entities"):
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
        if entity.last_heard + FORGET_AFTER > self._bus.now:
            self._bus.at(entity.last_heard + FORGET_AFTER, self._forget, key)
            return
        del self._entities[key]
        for mac in entity.macs if entity.entity_id is not None else ():
            self._move_out(entity, mac)
        self._bus.emit(Forgotten(entity, entity.first_frame or _NO_FRAME, None))


_NO_FRAME = Frame(0, 0, bytes(6), None, 0, b"")
