"""Acquire and lock: who holds an entity, and until when."""

from enum import StrEnum

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer
from avdecc_analyze.protocol.aem.commands import AcquireEntity, LockEntity
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import AcquireFlags, LockFlags
from avdecc_analyze.protocol.schema.records import field_of

LOCK_LIFE = 60 * SECOND
LOCK_SLACK = 2 * SECOND  # a minute is often counted in whole seconds
_CHANGING = ("SET_", "WRITE_", "ADD_", "REMOVE_", "INCREMENT_", "DECREMENT_", "REBOOT", "START_", "STOP_", "ABORT_")
CHANGES = [command for command in AemCommand if command.name.startswith(_CHANGING)]


class Hold(StrEnum):
    UNKNOWN = "unknown"
    FREE = "free"
    HELD = "held"
    LAPSING = "about to expire"


class Input(StrEnum):
    GRANTED = "granted"
    RELEASED = "released"
    ASKED = "the holder asks again"
    OTHERS = "refused: another holds it"
    CHECKED = "the entity checks on its owner"
    NEARLY_OVER = "58 s into a lock"
    OVER = "62 s into a lock"
    RESTART = "restart"


OWNERSHIP = Table(
    "Acquire and lock",
    "IEEE 1722.1-2013 7.4.1, 7.4.2; Milan 2019 6.4.1",
    (tuple(Hold), Input.GRANTED, Hold.HELD, ""),
    ((Hold.UNKNOWN, Hold.HELD, Hold.LAPSING), Input.RELEASED, Hold.FREE, ""),
    ((Hold.HELD, Hold.LAPSING), Input.ASKED, Hold.UNKNOWN, ""),
    (Hold.FREE, Input.OTHERS, Hold.UNKNOWN, ""),
    (Hold.HELD, Input.CHECKED, Hold.UNKNOWN, ""),
    (Hold.HELD, Input.NEARLY_OVER, Hold.LAPSING, ""),
    (Hold.LAPSING, Input.OVER, Hold.FREE, ""),
    ((Hold.HELD, Hold.LAPSING), Input.RESTART, Hold.FREE, ""),
)


class Claim(Struct):
    """An entity's lock, or its acquisition."""

    state: Hold = Hold.UNKNOWN
    holder: Fact[int] | None = None  # the last controller to get it, by the response that granted it
    seen_directly: bool = False  # that was the response to the holder, so its further commands would show too
    persistent: bool = False  # the holder asked to keep it even when it does not answer CONTROLLER_AVAILABLE
    checked_at: int | None = None  # the latest CONTROLLER_AVAILABLE to the holder
    ended: tuple[Input, Fact[int]] | None = None  # how it became free, with the last holder by the frame that shows it

    def move(self, move: Input) -> None:
        self.state, self.ended = OWNERSHIP.step(self.state, move), None

    def against(self, controller_entity_id: int | None, asked_at: int) -> Fact[int] | None:
        """The holder, if it is not this controller and surely held it when the command was sent."""
        holder = self.holder
        if self.state is Hold.HELD and holder and holder.value != controller_entity_id and holder.time < asked_at:
            return holder
        return None


class LockChanged(Event):
    """An entity was locked or unlocked, or its lock ran out."""

    needs = Needs.CHANGES

    since: int
    cause: int | None  # the controller that did it
    sure: bool = True  # otherwise it may renew a lock from before the capture


class Ownership:
    """Follows locks and acquisitions of whole entities."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.locks = bus.limits.per_entity(Claim)
        self.acquisitions = bus.limits.per_entity(Claim)
        commands = [AemCommand.ACQUIRE_ENTITY, AemCommand.LOCK_ENTITY]
        bus.on(AecpCommand, self._asked, commands)
        bus.on(AecpCommand, self._checked, [AemCommand.CONTROLLER_AVAILABLE])
        bus.on(AemAnswer, self._reported, commands)
        bus.on(AemAnswer, self._refused, CHANGES)
        bus.on(Restarted, self._restarted)

    def claim(self, entity: Entity, command: object) -> Claim:
        """The entity's lock for LOCK_ENTITY, and otherwise its acquisition."""
        return (self.locks if command == AemCommand.LOCK_ENTITY else self.acquisitions)[entity]

    def _asked(self, event: AecpCommand) -> None:
        claim = self.claim(event.transaction.responder, event.topic)
        holder = claim.ended[1] if claim.ended else claim.holder
        if holder and holder.value == event.pdu.controller_entity_id:
            claim.move(Input.ASKED)
            claim.persistent |= _persistent(field_of(event.pdu, "payload"))

    def _refused(self, event: AemAnswer) -> None:
        if event.status == AemStatus.ENTITY_LOCKED:
            self.locks[event.entity].move(Input.OTHERS)

    def _checked(self, event: AecpCommand) -> None:
        claim = self.acquisitions[event.entity]
        if not claim.holder or claim.holder.value == event.pdu.target_entity_id:
            claim.move(Input.CHECKED)
            claim.checked_at = self._bus.now

    def _reported(self, event: AemAnswer) -> None:
        payload, claim = event.payload, self.claim(event.entity, event.topic)
        if not isinstance(payload, LockEntity | AcquireEntity) or payload.descriptor_type != DescriptorType.ENTITY:
            return
        if event.status in (AemStatus.ENTITY_LOCKED, AemStatus.ENTITY_ACQUIRED):
            claim.move(Input.OTHERS)
            if not claim.holder and holder_in(payload) not in (0, event.pdu.controller_entity_id):
                claim.holder = Fact(holder_in(payload), event.frame, self._bus.now)  # its next grant is no change
                claim.seen_directly = False
        if event.status:
            return
        asker, named = event.pdu.controller_entity_id, holder_in(payload)
        holder = named if event.pdu.u else asker
        # A release by another changes nothing, and some devices answer SUCCESS but name the true owner.
        if not event.pdu.u and named not in (0, asker):
            if not (claim.holder and claim.holder.value == named):
                claim.state = Hold.UNKNOWN
        elif releases(payload) or not holder:
            own = claim.state is not Hold.FREE and claim.holder and claim.holder.value == asker and not event.pdu.u
            if own:
                self._announce(event, event.frame, event.asked_at, asker)
            claim.move(Input.RELEASED)
            claim.holder = None
            claim.ended = (Input.RELEASED, Fact(asker, event.frame, self._bus.now)) if own else None
        elif not (event.pdu.u and claim.state is Hold.HELD and claim.holder and claim.holder.value == holder):
            if (claim.state is Hold.FREE or not claim.holder) and not event.pdu.u:
                self._announce(event, event.frame, event.asked_at, asker, sure=claim.state is Hold.FREE)
            claim.move(Input.GRANTED)
            claim.holder, claim.seen_directly = Fact(holder, event.frame, self._bus.now), not event.pdu.u
            claim.persistent = _persistent(payload) or _persistent(event.asked)
            if isinstance(payload, LockEntity):
                self._bus.at(self._bus.now + LOCK_LIFE - LOCK_SLACK, self._age, event, claim.holder, Input.NEARLY_OVER)
                self._bus.at(self._bus.now + LOCK_LIFE + LOCK_SLACK, self._age, event, claim.holder, Input.OVER)

    def _age(self, grant: AemAnswer, holder: Fact[int], move: Input) -> None:
        claim = self.locks[grant.entity]
        if claim.holder is not holder or claim.state not in (Hold.HELD, Hold.LAPSING):
            return
        if move is Input.OVER and not claim.seen_directly:
            claim.state = Hold.UNKNOWN  # the holder may have renewed it out of sight
            return
        claim.move(move)
        if move is Input.OVER:
            claim.ended = move, holder
            self._announce(grant, holder.frame, holder.time + LOCK_LIFE - LOCK_SLACK, None)

    def _announce(self, event: AemAnswer, frame: Frame, since: int, cause: int | None, *, sure: bool = True) -> None:
        if event.topic == AemCommand.LOCK_ENTITY:
            self._bus.emit(LockChanged(event.entity, frame, None, since, cause, sure))

    def _restarted(self, event: Restarted) -> None:
        lock = self.locks[event.entity]
        holder = lock.holder if lock.state is Hold.HELD and lock.seen_directly else None
        lock.move(Input.RESTART)
        lock.holder = None
        if holder and event.power_cycled and holder.time < event.before.time:  # else it may have been granted since
            lock.ended = Input.RESTART, Fact(holder.value, event.frame, self._bus.now)
        self.acquisitions.pop(event.entity, None)  # a persistent one survives a restart


def holder_in(payload: LockEntity | AcquireEntity) -> int:
    return payload.locked_id if isinstance(payload, LockEntity) else payload.owner_id


def _persistent(payload: object) -> bool:
    return isinstance(payload, AcquireEntity) and bool(payload.flags & AcquireFlags.PERSISTENT)


def releases(payload: LockEntity | AcquireEntity) -> bool:
    return bool(payload.flags & (LockFlags.UNLOCK if isinstance(payload, LockEntity) else AcquireFlags.RELEASE))
