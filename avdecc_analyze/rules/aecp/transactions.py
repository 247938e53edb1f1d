"""Commands and responses: timeouts, retries and sequence IDs, in AECP and ACMP."""

from msgspec.structs import replace

from avdecc_analyze.engine.profile import ANY, MILAN, MILAN_FROM_1_2, NOT_MILAN
from avdecc_analyze.engine.tolerances import MILLISECOND, ROUND_TRIP
from avdecc_analyze.engine.transactions import (
    Abandoned,
    Command,
    Repeated,
    Response,
    Stage,
    Transaction,
    Unanswered,
    Unasked,
    mismatched,
)
from avdecc_analyze.machines.acmp import dispatch as acmp
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.adp.discovery import valid_for
from avdecc_analyze.machines.aecp import dispatch as aecp
from avdecc_analyze.machines.aecp.dispatch import IrregularResponse, RoutineResponse
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.aecp import AddressAccessPdu, AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, AemStatus, DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import several_configurations
from avdecc_analyze.rules.shared.wording import differences, message_name

_AECP, _ACMP, _MILAN_ACMP = "IEEE 1722.1-2013 9.2.1.2.5", "IEEE 1722.1-2013 8.2.2", "Milan 2019 8.2.3"
_BOTH = "IEEE 1722.1-2013 8.2.2, 9.2.1.2.5; Milan 2019 7.2.4, 8.2.3"
_RETRIES = "IEEE 1722.1-2013 8.2.2, 9.2.2.3.2"
_IN_PROGRESS_EVERY = 120 * MILLISECOND

# The kinds of AECP whose timeout is known, and the capability that promises an answer.
_ANNOUNCED_BY = {
    AemPdu: EntityCapabilities.AEM_SUPPORTED,
    MvuPdu: EntityCapabilities.VENDOR_UNIQUE_SUPPORTED,
    AddressAccessPdu: EntityCapabilities.ADDRESS_ACCESS_SUPPORTED,
}


def _clause(transaction: Transaction) -> str:
    if isinstance(transaction.pdu, Acmpdu):
        return _MILAN_ACMP if transaction.responder.profile.milan else _ACMP
    return "Milan 2019 7.2.4" if isinstance(transaction.pdu, MvuPdu) else _AECP


def _name(transaction: Transaction) -> str:
    return message_name(transaction.pdu, transaction.responder)


def _fault(transaction: Transaction, message: str, expected: str, observed: str) -> Fault:
    """A fault whose evidence is the transaction, and which rests on none of its frames being lost."""
    related = [*transaction.attempts, *filter(None, [transaction.response])]
    return Fault(message, expected=expected, observed=observed, related=related, since=transaction.sent_at)


def _from_listener(transaction: Transaction) -> bool:
    """Whether this is a listener's command to its talker, whose repeats the listener's own machine judges."""
    return isinstance(transaction.pdu, Acmpdu) and transaction.pdu.message_type in acmp.FROM_LISTENER


def _other_port(event: Repeated) -> bool:
    """Whether the two commands left by two ports of a controller, which may count separately."""
    return event.frame.source != event.earlier.attempts[-1].source


def _reaches(transaction: Transaction, network: Network) -> bool | None:
    """Whether the command was sent on a network where its responder advertises. None if the capture cannot tell."""
    command, entity = transaction.attempts[0], transaction.responder
    ports = [command.destination] if command.destination in entity.macs else entity.macs
    advertisements = [
        advertisement for port in ports if port and (advertisement := network.discovery.advertisement_at(entity, port))
    ]
    valid = [each.frame for each in advertisements if each.time + valid_for(each.value) > transaction.sent_at]
    if not isinstance(transaction.pdu, Acmpdu):
        return True if valid or not advertisements else None
    together = {network.networks.together(command, frame) for frame in valid}
    return True if True in together or not advertisements else False if together == {False} else None


def _other_interface(probe: Acmpdu, transaction: Transaction, network: Network) -> bool:
    """Whether a probe may have come to another port than that of its source, where a talker may ignore it."""
    talker, networks = transaction.responder, network.networks
    if transaction.commander.entity_id is None:  # it may be a second port that has not advertised yet
        return True
    redundant = networks.redundant(talker)
    if redundant is None and talker.advertisement and not talker.profile.within(NOT_MILAN):
        return 0 < probe.talker_unique_id < talker.advertisement.talker_stream_sources  # it may be a secondary stream
    if not redundant:
        return False
    interface = networks.interface_of(talker, DescriptorType.STREAM_OUTPUT, probe.talker_unique_id)
    return interface is None or interface != networks.of(transaction.attempts[0].source)


def _is_cleared(transaction: Transaction, network: Network) -> bool:
    """Whether later frames show that no response is missing. From Milan 1.2, a configuration may lack the claim."""
    pdu = transaction.pdu
    milan_info = isinstance(pdu, MvuPdu) and pdu.command_type == MvuCommand.GET_MILAN_INFO
    return transaction.response is not None or (milan_info and several_configurations(transaction.responder, network))


def _silence_is_legal(transaction: Transaction, network: Network) -> bool:
    pdu, entity = transaction.pdu, transaction.responder
    if isinstance(pdu, Acmpdu):
        return pdu.message_type == AcmpMessage.CONNECT_TX_COMMAND and _other_interface(pdu, transaction, network)
    if isinstance(pdu, AemPdu) and pdu.command_type == AemCommand.CONTROLLER_AVAILABLE:
        return entity.last_heard < transaction.sent_at  # its purpose is to find controllers that have gone
    return entity.advertisement is not None and not entity.advertisement.entity_capabilities & _ANNOUNCED_BY[type(pdu)]


@rule(WARNING, _BOTH, passes_on=(Response,))
def command_unanswered(event: Unanswered, network: Network) -> Verdict:
    """Every command is answered, even if it is refused.

    The controller waits, retries and gives up, which slows or stops its enumeration. A lost frame looks the same.
    Silence that may be legal, such as to a kind of AECP that is not advertised or on a network that the entity may not
    be on, gives an info.

    Fix: answer what is not implemented with NOT_IMPLEMENTED, and an unknown sink or source with LISTENER_UNKNOWN_ID
    or TALKER_UNKNOWN_ID.
    """
    transaction = event.transaction
    if transaction.pdu.problems or not (isinstance(transaction.pdu, Acmpdu) or type(transaction.pdu) in _ANNOUNCED_BY):
        return None
    reaches = _reaches(transaction, network)
    if transaction.near_match or reaches is False:
        return None
    retried = "and its retry are" if len(transaction.attempts) > 1 else "is"
    limit = duration(transaction.timeout)
    return Fault(
        f"The {_name(transaction)} {retried} never answered; a response is expected within {limit}.",
        expected=f"a response within {limit}",
        observed="none",
        related=transaction.attempts,
        since=transaction.sent_at,
        severity=INFO if reaches is None or _silence_is_legal(transaction, network) else None,
        reference=_clause(transaction),
        unless=lambda: _is_cleared(transaction, network),
        subject=_name(transaction),
    )


@rule(WARNING, "IEEE 1722.1-2013 8.2.1, 9.2.1.1.10; Milan 2019 8.3.5.18", passes_on=(Response,))
def response_mismatched(event: Unanswered, _: Network) -> Verdict:
    """A response has the type, the sequence_id and the IDs by which its command's sender knows it.

    The sender ignores any other, and times out as if none had come. It looks the same if the capture lost this
    command's response and also another command.

    Fix: copy the header from the command, and change only the message type and the status.
    """
    transaction, near_match = event.transaction, event.transaction.near_match
    if near_match is None:
        return None
    expected = mismatched(transaction.pdu, near_match.value)
    wrong = differences({name: getattr(near_match.value, name, None) for name in expected}, expected)
    if wrong is None:
        return None
    how = "is marked unsolicited, with" if "u" in expected else "has"
    message = f"The {_name(transaction)} is left unanswered: the response {how} {wrong[0]}, but {wrong[1]} is expected."
    return Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=transaction.attempts,
        since=transaction.sent_at,
        at=near_match.frame,
        unless=lambda: transaction.response is not None,
    )


@rule(WARNING, _BOTH, passes_on=(RoutineResponse,))
def response_late(event: IrregularResponse | AcmpResponse, _: Network) -> Verdict:
    """A response comes within its command's timeout.

    That is 250 ms in AECP, of which the entity may use 240 ms. In ACMP it is 200 ms for a Milan device, and for
    others 4.5 s to CONNECT_RX, 2 s to CONNECT_TX, 500 ms to DISCONNECT_RX and 200 ms to the rest. A late response
    is ignored, or arrives after a retry.

    Fix: answer first and do slow work afterwards, or send IN_PROGRESS in AEM.
    """
    transaction = event.transaction
    if transaction is None or transaction.responses > 1:
        return None
    if event.waited <= acmp.MILAN_TIMEOUT:
        return PASS
    limit, profiles = aecp.ANSWER_WITHIN, ANY
    if isinstance(transaction.pdu, Acmpdu):
        limit = acmp.IEEE_TIMEOUTS[transaction.pdu.message_type]
        if event.waited <= limit + ROUND_TRIP or event.entity.profile.milan:
            limit, profiles = acmp.MILAN_TIMEOUT, MILAN
    elif type(transaction.pdu) not in _ANNOUNCED_BY:
        return None
    if event.waited <= limit + ROUND_TRIP or not event.entity.profile.open & profiles:
        return PASS
    retried = ", and after a retry" if len(transaction.attempts) > 1 else ""
    waited = duration(event.waited)
    return Fault(
        f"The {_name(transaction)} is answered after {waited}{retried}; {duration(limit)} is the limit.",
        expected=f"at most {duration(limit)}",
        observed=waited,
        related=transaction.attempts[:],
        since=transaction.sent_at,
        reference=_MILAN_ACMP if profiles == MILAN else _clause(transaction),
        profiles=profiles,
    )


@rule(WARNING, _AECP)
def in_progress_interval(event: IrregularResponse, network: Network) -> Verdict:
    """While a command is in progress, IN_PROGRESS is repeated every 120 ms.

    At that rate the controller's 250 ms timeout does not expire if one is lost.

    Fix: send it from a timer, not from the code that does the slow work.
    """
    transaction = event.transaction
    if (
        event.pdu.status != AemStatus.IN_PROGRESS
        or transaction is None
        or network.now - event.waited <= transaction.sent_at
    ):
        return None
    if not _IN_PROGRESS_EVERY + 3 * ROUND_TRIP < event.waited <= aecp.TIMEOUT:  # beyond that it is a late response
        return PASS
    message = f"IN_PROGRESS to the {_name(transaction)} is repeated after {duration(event.waited)}, not within 120 ms."
    return _fault(transaction, message, "at most 120 ms", duration(event.waited))


@rule(WARNING, _RETRIES, passes_on=(RoutineResponse,))
def response_repeated(event: IrregularResponse | AcmpResponse, network: Network) -> Verdict:
    """A command gets one final response.

    The controller takes the first. If they differ, it may hold the wrong one.

    Fix: look for a second handler of the command, or a second program on the device that answers for the entity.
    """
    transaction = event.transaction
    if transaction is None or transaction.response is None:
        return None
    if transaction.responses <= len(transaction.attempts) or event.frame.source != transaction.response.source:
        return PASS
    if transaction.attempts[0].source in network.visibility.doubled:
        return None
    message = f"The {_name(transaction)} is answered {transaction.responses} times."
    return _fault(transaction, message, "one response", str(transaction.responses))


@rule(ERROR, "IEEE 1722.1-2013 9.2.1.2; Milan 2019 7.2.2.3", passes_on=(RoutineResponse,))
def response_command_type(event: IrregularResponse, _: Network) -> Verdict:
    """A response has the command_type of its command.

    The controller reads the payload as that of another command, or drops it. The first edition of MVU does not state
    the rule, so there it gives a warning. Some certified Milan 1.0 devices refuse an unknown MVU command this way, and
    controllers accept it: that is an info unless the entity is known to follow Milan 1.2 or later.

    Fix: copy command_type from the command, also when refusing it.
    """
    pdu, transaction = event.pdu, event.transaction
    if transaction is None or transaction.responses > 1 or transaction.stale:
        return None
    if getattr(pdu, "command_type", None) == getattr(transaction.pdu, "command_type", None):
        return PASS
    if type(pdu) is not type(transaction.pdu):
        return None
    observed = message_name(pdu, event.entity)
    message = f"The {_name(transaction)} is answered with a {observed}."
    fault = _fault(transaction, message, _name(transaction), observed)
    if not isinstance(pdu, MvuPdu):
        return fault
    if pdu.status and not pdu.command_type and not event.entity.profile.within(MILAN_FROM_1_2):
        return replace(fault, message=f"{message[:-1]}, as some certified Milan 1.0 devices do.", severity=INFO)
    return replace(fault, severity=WARNING)


@rule(INFO, _RETRIES)
def response_unasked(event: Unasked, _: Network) -> Verdict:
    """A response has no command in the capture, on a path that the capture shows.

    Most often the capture lost the command. Otherwise the entity sends a wrong sequence or controller ID, or sends a
    notification without the u bit.

    Fix: if the capture has no drops, compare the response's IDs with the command before it.
    """
    name = message_name(event.pdu, event.entity)
    return Fault(f"The {name} with sequence_id {event.pdu.sequence_id} answers no command in the capture.")


@rule(WARNING, _RETRIES, passes_on=(Command,))
def retry_early(event: Repeated, network: Network) -> Verdict:
    """A controller retries a command only after its timeout.

    An early retry doubles the work of a device that is not late, and may be carried out twice.

    Fix: wait 250 ms in AECP, counted from the last IN_PROGRESS, and at least 200 ms in ACMP.
    """
    earlier = event.earlier
    if not event.same or earlier.stage is not Stage.WAITING or _from_listener(earlier):
        return None
    gap = network.now - earlier.last_sent_at
    limit = acmp.MILAN_TIMEOUT if isinstance(earlier.pdu, Acmpdu) else aecp.TIMEOUT
    if gap >= limit - 3 * ROUND_TRIP or _other_port(event):
        return PASS
    message = f"The {_name(earlier)} is retried after {duration(gap)}, before its timeout of {duration(limit)}."
    return Fault(message, expected=f"at least {duration(limit)}", observed=duration(gap), related=earlier.attempts[:])


@rule(WARNING, _RETRIES, passes_on=(Command,))
def retry_after_response(event: Repeated, network: Network) -> Verdict:
    """A controller does not repeat a command that has been answered.

    Either the response did not reach it, or it rejected the response, or it does not advance its sequence_id.

    Fix: check the response first: a controller drops one of the wrong size or from the wrong address.
    """
    earlier = event.earlier
    if not event.same or earlier.response is None or _from_listener(earlier) or _other_port(event):
        return None
    if network.now - earlier.answered_at < 3 * ROUND_TRIP or earlier.faulty:  # the two crossed, or the response was bad
        return None
    message = (
        f"The {_name(earlier)} is sent again with sequence_id {earlier.pdu.sequence_id}, although it was answered."
    )
    return _fault(earlier, message, "no retry", "a retry")


@rule(WARNING, "IEEE 1722.1-2013 8.2.1, 9.2.1.1.10", passes_on=(Command,))
def sequence_id_reused(event: Repeated, _: Network) -> Verdict:
    """Each new command has a new sequence_id.

    It is the only way to match a response to its command, and to recognise a retry.

    Fix: add one for each command, and keep the number only for a retry.
    """
    earlier = event.earlier
    if event.same or _from_listener(earlier) or earlier.stage is Stage.TIMED_OUT or _other_port(event):
        return None
    message = f"A new command reuses sequence_id {earlier.pdu.sequence_id} of the {_name(earlier)} just before."
    return _fault(earlier, message, "a new sequence_id", str(earlier.pdu.sequence_id))


@rule(INFO, _RETRIES)
def command_not_retried(event: Abandoned, _: Network) -> Verdict:
    """A command that timed out was not retried.

    One retry is usual, so either the sender gives up early or it got a response that the capture lacks.

    Fix: retry once, with the same sequence_id.
    """
    transaction = event.transaction
    if _from_listener(transaction):
        return None
    return _fault(transaction, f"The {_name(transaction)} times out and is not retried.", "one retry", "none")
