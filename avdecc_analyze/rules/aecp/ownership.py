"""Acquire and lock: who gets an entity, and what others may then not do."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import ANY, MILAN, MILAN_1_3, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, AemRefusal, MvuAnswer, MvuRefusal
from avdecc_analyze.machines.aecp.ownership import CHANGES, Hold, Input, holder_in, releases
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AcquireEntity, LockEntity
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpMessage,
    AcmpStatus,
    AemCommand,
    AemStatus,
    DescriptorType,
    MvuCommand,
)
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import status_fault
from avdecc_analyze.rules.shared.wording import message_name

# The commands that Milan says a lock blocks, with the clause. For the others it is known only second-hand.
_BLOCKED: dict[object, str] = {
    AemCommand.SET_CONFIGURATION: "7.3.5",
    AemCommand.SET_STREAM_FORMAT: "7.3.7",
    AemCommand.SET_STREAM_INFO: "7.3.9",
    AemCommand.SET_NAME: "7.3.11",
    AemCommand.SET_SAMPLING_RATE: "7.3.13",
    AemCommand.SET_CLOCK_SOURCE: "7.3.15",
    AemCommand.SET_CONTROL: "7.3.17",
    AemCommand.START_STREAMING: "7.3.19",
    AemCommand.STOP_STREAMING: "7.3.20",
    AemCommand.ADD_AUDIO_MAPPINGS: "7.3.27",
    AemCommand.REMOVE_AUDIO_MAPPINGS: "7.3.28",
}
_MVU_CHANGES = [command for command in MvuCommand if not command.name.startswith("GET_")]
_ENDINGS = {Input.OVER: "granted it for a minute", Input.RELEASED: "unlocked it", Input.RESTART: "showed a restart"}
_CLAIMS = _ACQUIRE, _LOCK = AemCommand.ACQUIRE_ENTITY, AemCommand.LOCK_ENTITY
_BINDS = AcmpMessage.CONNECT_RX_RESPONSE, AcmpMessage.DISCONNECT_RX_RESPONSE


def _may_have_other_port(entity: Entity, network: Network) -> bool:
    """Whether its holder could have given it up on another network. Without a sign of one, only Milan has two."""
    return bool(network.networks.redundant(entity)) or not entity.profile.within(NOT_MILAN)


def _not_blocked(event: AemAnswer | MvuAnswer | AcmpResponse, network: Network, by: object, sure: bool) -> Verdict:
    """Judge the response to a command that another controller's lock or acquisition should block."""
    transaction, claim, asker = (
        event.transaction,
        network.ownership.claim(event.entity, by),
        event.pdu.controller_entity_id,
    )
    holder = claim.against(asker, transaction.sent_at) if transaction else None
    if transaction is None or holder is None:
        return None
    if event.pdu.status:
        return PASS
    entity, responders = event.entity, network.visibility.responders
    if not claim.seen_directly and not network.registrations.listening(entity, holder.time + 1):
        return None  # neither a release nor its notification would be in the capture
    if network.networks.redundant(entity) and sum(mac in responders for mac in entity.macs) < 2:
        sure = False  # nor need the capture hold the unicast of the other port
    held, refusal = ("locked", "ENTITY_LOCKED") if by == _LOCK else ("acquired", "ENTITY_ACQUIRED")
    refusal = "CONTROLLER_NOT_AUTHORIZED" if isinstance(event, AcmpResponse) else refusal
    return Fault(
        f"The {message_name(transaction.pdu, event.entity)} of {eui64(asker)} succeeds, although {eui64(holder.value)} "
        f"{held} the entity in frame {holder.frame.number}; {refusal} is expected.",
        expected=refusal,
        observed="SUCCESS",
        related=[holder.frame, *transaction.attempts],
        since=holder.time,
        severity=None if sure and claim.seen_directly else WARNING,
        changeable=_may_have_other_port(entity, network),
        subject=message_name(transaction.pdu, entity),
    )


def _releases(event: AemAnswer) -> bool | None:
    """Whether it releases or claims the whole entity. None if neither, or if SUCCESS names another holder."""
    payload = event.payload
    if not isinstance(payload, LockEntity | AcquireEntity) or payload.descriptor_type != DescriptorType.ENTITY:
        return None
    return releases(payload) if event.status or holder_in(payload) in (0, event.pdu.controller_entity_id) else None


@rule(ERROR, "IEEE 1722.1-2013 7.4.2; Milan 2019 7.3", topics=CHANGES, needs=Needs.CHANGES)
def lock_not_enforced(event: AemAnswer, network: Network) -> Verdict:
    """A locked entity refuses changes from other controllers.

    The lock lets a controller make several changes without interference.

    Fix: compare the controller's ID with the lock's holder in every command that changes something.
    """
    verdict = _not_blocked(event, network, _LOCK, sure=event.topic in _BLOCKED)
    if isinstance(verdict, Fault) and event.entity.profile.milan and event.topic in _BLOCKED:
        verdict.reference = f"Milan 2019 {_BLOCKED[event.topic]}"
    return verdict


@rule(WARNING, "Milan 1.3 5.4.4", MILAN_1_3, topics=_MVU_CHANGES, needs=Needs.CHANGES)
def lock_not_enforced_mvu(event: MvuAnswer, network: Network) -> Verdict:
    """A locked entity refuses changes by MVU from other controllers, including binding.

    The lock lets a controller make several changes without interference.

    Fix: answer ENTITY_LOCKED in MVU as in AEM.
    """
    return _not_blocked(event, network, _LOCK, sure=False)


@rule(ERROR, "Milan 2019 8.2.4, 8.2.5", MILAN, topics=_BINDS, needs=Needs.CHANGES)
def lock_not_enforced_bind(event: AcmpResponse, network: Network) -> Verdict:
    """A locked listener refuses binds and unbinds from other controllers.

    Another controller could otherwise change its connections in the middle of a change.

    Fix: check the lock before anything else in BIND_RX and UNBIND_RX.
    """
    return _not_blocked(event, network, _LOCK, sure=True)


@rule(ERROR, "IEEE 1722.1-2013 7.4.1", NOT_MILAN, topics=CHANGES, needs=Needs.CHANGES)
def acquire_not_enforced(event: AemAnswer, network: Network) -> Verdict:
    """An acquired entity refuses changes from other controllers.

    Its owner relies on being the only controller that changes it.

    Fix: compare the controller's ID with the owner's in every command that changes something.
    """
    return _not_blocked(event, network, _ACQUIRE, sure=event.topic in _BLOCKED)


@rule(ERROR, "IEEE 1722.1-2013 7.4.1, 7.4.2; Milan 2019 6.4.1", topics=_CLAIMS, needs=Needs.CHANGES)
def ownership_granted_twice(event: AemAnswer, network: Network) -> Verdict:
    """An entity is locked, or acquired, by one controller at a time.

    Both controllers otherwise believe that they have it. An owner may be replaced only after it has failed to answer
    CONTROLLER_AVAILABLE, and a lock only after 60 s.

    Fix: answer ENTITY_LOCKED or ENTITY_ACQUIRED, with the holder's ID.
    """
    # For an acquisition it rests on no CONTROLLER_AVAILABLE having been sent.
    return _not_blocked(event, network, event.topic, sure=event.topic == _LOCK) if _releases(event) is False else None


@rule(WARNING, "IEEE 1722.1-2013 7.4.1, 7.4.2", topics=_CLAIMS, needs=Needs.CHANGES)
def ownership_holder_named(event: AemAnswer, network: Network) -> Verdict:
    """The response to a lock or an acquire names the controller that holds the entity.

    Controllers use that field, not the status, to show who has it.

    Fix: put the asking controller's ID there when granting, and the holder's when refusing.
    """
    payload, asker = event.payload, event.pdu.controller_entity_id
    if not isinstance(payload, LockEntity | AcquireEntity) or event.pdu.u or releases(payload):
        return None
    holder: Fact[int] | None = None
    if event.status == (AemStatus.ENTITY_LOCKED if event.topic == _LOCK else AemStatus.ENTITY_ACQUIRED):
        holder = network.ownership.claim(event.entity, event.topic).against(asker, event.asked_at)
    if event.status and holder is None:
        return None
    expected, named = holder.value if holder else asker, holder_in(payload)
    if named == expected:
        return PASS
    outcome = "refuses" if holder else "has status SUCCESS"
    message = f"The {message_name(event.pdu, event.entity)} {outcome} but names {eui64(named)}, not {eui64(expected)}."
    related = [*event.evidence, *([holder.frame] if holder else [])]
    fault = Fault(message, expected=eui64(expected), observed=eui64(named), related=related)
    fault.since, fault.changeable = holder.time if holder else None, holder is not None
    return fault


@rule(
    WARNING,
    "IEEE 1722.1-2013 7.4.2; Milan 2019 6.4.1, 7.3.2",
    topics=[AemCommand.LOCK_ENTITY, *CHANGES],
    needs=Needs.CHANGES,
)
def lock_not_expired(event: AemAnswer, network: Network) -> Verdict:
    """A lock ends a minute after it was last granted, when its holder unlocks it, and at a power cycle.

    A controller that crashes would otherwise block all others until the device is restarted. Only the response to
    LOCK_ENTITY names the holder, so other commands are not judged where a third controller may have locked it unseen.

    Fix: start a 60 s timer at each granted LOCK_ENTITY, and do not save the lock.
    """
    ended = network.ownership.locks[event.entity].ended
    if ended is None or event.pdu.u or event.asked_at < ended[1].time:
        return None
    how, holder = ended
    if event.status != AemStatus.ENTITY_LOCKED or field_of(event.payload, "locked_id") not in (None, holder.value):
        return PASS
    age = duration(network.now - holder.time)
    message = (
        f"The entity is still locked by {eui64(holder.value)} {age} after frame {holder.frame.number} {_ENDINGS[how]}."
    )
    related = [holder.frame, *event.evidence]
    fault = Fault(
        message, expected="no lock", observed="ENTITY_LOCKED", related=related, since=holder.time, changeable=True
    )
    if event.topic != _LOCK and not network.registrations.listening(event.entity, holder.time):
        seen = holder.value, event.pdu.controller_entity_id
        fault.unless = lambda: any(each.entity_id not in seen for each in network.directory.controllers)
    return fault


@rule(WARNING, "IEEE 1722.1-2013 7.4.1, 7.4.2; Milan 2019 7.3.2", topics=_CLAIMS, needs=Needs.CHANGES)
def ownership_released_by_another(event: AemAnswer, network: Network) -> Verdict:
    """Only its holder ends a lock or an acquisition.

    Controllers send UNLOCK just to ask whether an entity is locked, and are then told that it is free.

    Fix: answer another controller with ENTITY_LOCKED or ENTITY_ACQUIRED and the holder's ID, and change nothing.
    """
    return _not_blocked(event, network, event.topic, sure=False) if _releases(event) else None


@rule(WARNING, "IEEE 1722.1-2013 7.4.1, 7.4.2; Milan 2019 8.3.5.3", needs=Needs.CHANGES)
def ownership_refusal_wrong(event: AemRefusal | MvuRefusal | AcmpResponse, network: Network) -> Verdict:
    """A lock or an acquisition does not block its holder, and does not block reads.

    The holder cannot use what it asked for, and other controllers cannot enumerate the entity.

    Fix: check the holder only in commands that change something, and let the holder through.
    """
    status, acmp = event.pdu.status, isinstance(event, AcmpResponse)
    if not status:
        return PASS if event.transaction and network.ownership.locks[event.entity].state is Hold.HELD else None
    locked = status == (AcmpStatus.CONTROLLER_NOT_AUTHORIZED if acmp else AemStatus.ENTITY_LOCKED)
    if event.transaction is None or not (locked or (not acmp and status == AemStatus.ENTITY_ACQUIRED)):
        return None
    claim, held = (
        network.ownership.claim(event.entity, _LOCK if locked else _ACQUIRE),
        "locked" if locked else "acquired",
    )
    name, holder = message_name(event.transaction.pdu, event.entity), claim.holder
    if name.startswith(("GET_", "READ_")):
        message = f"The {name} only reads, but is refused because the entity is {held}."
        return Fault(message, expected="an answer", observed=held, related=event.evidence)
    if claim.state is not Hold.HELD or holder is None or holder.value != event.pdu.controller_entity_id:
        return PASS
    if holder.time > event.transaction.sent_at:
        return None
    message = (
        f"The {name} is refused because the entity is {held}, but its sender {held} it in frame {holder.frame.number}."
    )
    related, profiles = [holder.frame, *event.evidence], MILAN if acmp else ANY
    fault = Fault(message, expected="no refusal", observed=held, related=related, since=holder.time, profiles=profiles)
    fault.changeable = True
    return fault


@rule(WARNING, "IEEE 1722.1-2013 7.4.1", topics=[_ACQUIRE], needs=Needs.CHANGES)
def acquire_owner_not_checked(event: AemAnswer, network: Network) -> Verdict:
    """Before an entity refuses ACQUIRE_ENTITY, it sends CONTROLLER_AVAILABLE to its owner.

    An owner that has crashed otherwise keeps the entity until it is restarted. A persistent owner is not asked.
    A Milan entity must have no owner at all, which is another rule.

    Fix: answer IN_PROGRESS, ask the owner, and refuse only if the owner answers.
    """
    claim, payload = network.ownership.acquisitions[event.entity], event.payload
    owner = claim.holder if claim.seen_directly and not claim.persistent else None
    if event.status != AemStatus.ENTITY_ACQUIRED or not event.transaction or _releases(event) is not False:
        return None
    if owner is None or owner.time >= event.asked_at or owner.value == event.pdu.controller_entity_id:
        return None
    if field_of(payload, "owner_id") not in (0, owner.value, event.pdu.controller_entity_id):
        return None  # it has another owner now
    if claim.checked_at is not None and claim.checked_at > event.asked_at - SECOND:
        return PASS
    fault = status_fault(event, f", but no CONTROLLER_AVAILABLE was sent to the owner {eui64(owner.value)}")
    fault.expected, fault.observed = "CONTROLLER_AVAILABLE to the owner", "none"
    fault.related, fault.since, fault.changeable = [owner.frame, *event.evidence], event.asked_at, True
    profile = event.entity.profile
    fault.unless = lambda: profile.milan
    return fault
