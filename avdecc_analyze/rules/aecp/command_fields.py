"""Fields of a command: its address and its flags, for which the controller answers."""

from collections.abc import Mapping

from avdecc_analyze.machines.acmp.dispatch import FROM_LISTENER, AcmpCommand
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, IrregularCommand
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import flags, mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.display.values import mac
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import listed, message_name

_DEFINED: Mapping[type[object], int] = {  # the bits that any edition defines
    aem.AcquireEntity: sum(flags.AcquireFlags),
    aem.LockEntity: sum(flags.LockFlags),
    aem.Registration: sum(flags.RegisterFlags),
    aem.StreamInfo: sum(flags.StreamInfoFlags),
    mvu.BindStream: sum(flags.BindStreamFlags),
    mvu.MediaClockReferenceInfo: sum(flags.MediaClockReferenceFlags),
}
_WITH_FLAGS = C.ACQUIRE_ENTITY, C.LOCK_ENTITY, C.REGISTER_UNSOLICITED_NOTIFICATION, C.SET_STREAM_INFO, None  # None: MVU
_DEFINED_IN_ACMP = sum(flags.AcmpFlags)


def _reserved_flags(event: AecpCommand | AcmpCommand, value: int, defined: int) -> Verdict:
    if not value & ~defined:
        return PASS
    name = message_name(event.pdu, event.transaction.responder)
    message = f"The {name} sets the reserved bits {value & ~defined:#x} in its flags; they must be 0."
    return Fault(message, expected=f"{value & defined:#x}", observed=f"{value:#x}", subject=name)


@rule(WARNING, "IEEE 1722.1-2013 7.4.1, 7.4.2, 7.4.15; Milan 1.3 5.4.4.4, 5.4.4.6", topics=_WITH_FLAGS)
def command_reserved_flags(event: AecpCommand, _: Network) -> Verdict:
    """The reserved bits in the flags of an AECP command are 0.

    The entity ignores them, so a flag in the wrong place has no effect: an UNLOCK in the wrong byte order locks.

    Fix: write the flags with the most significant byte first. The standard counts bits from the most significant.
    """
    payload = field_of(event.pdu, "payload")
    value = field_of(payload, "flags") if type(payload) in _DEFINED else None
    return None if value is None or event.pdu.problems else _reserved_flags(event, value, _DEFINED[type(payload)])


@rule(WARNING, "IEEE 1722.1-2013 8.2.1")
def acmp_reserved_flags(event: AcmpCommand, _: Network) -> Verdict:
    """The reserved bits in the flags of an ACMP command are 0.

    The receiver ignores them, so a flag in the wrong place has no effect. A listener that is not Milan may copy them
    from the controller's command, and is not judged.

    Fix: write the flags with the most significant byte first. The standard counts bits from the most significant.
    """
    entity = event.entity
    if event.topic in FROM_LISTENER and entity.entity_id == event.pdu.listener_entity_id and not entity.profile.milan:
        return None
    return _reserved_flags(event, event.pdu.flags, _DEFINED_IN_ACMP)


@rule(WARNING, "IEEE 1722.1-2013 9.2.1", passes_on=(AecpCommand,))
def command_wrong_address(event: IrregularCommand, network: Network) -> Verdict:
    """An AECP command goes to the MAC address of the entity that it names.

    Its target never gets it, and seems not to answer.

    Fix: store the source address of each entity's advertisements with its entity ID, and update it when it changes.
    """
    target, destination = event.transaction.responder, event.frame.destination
    if destination is None or destination in target.macs or not target.advertised_macs:
        return None
    others = [each for each in network.directory.at(destination) if destination in each.advertised_macs]
    if not others or len(event.transaction.attempts) > 1:
        return None
    expected = listed(map(mac, target.advertised_macs), "or")
    return Fault(
        f"The {message_name(event.pdu, event.entity)} for {target.address} goes to {mac(destination)}, "
        f"the address of {others[0].address}; {expected} is expected.",
        expected=expected,
        observed=mac(destination),
        unless=lambda: destination in target.macs,  # one host with two ports may have both entities
        subject=target.address,
    )
