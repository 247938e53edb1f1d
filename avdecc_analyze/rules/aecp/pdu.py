"""Message format: lengths, addresses and reserved values, whatever the message means."""

from msgspec.structs import replace

from avdecc_analyze.engine.pdu_events import Malformed, Sent, Stray
from avdecc_analyze.engine.profile import IEEE_2013, MILAN, MILAN_TO_1_1, NOT_MILAN
from avdecc_analyze.machines.acmp.dispatch import AcmpCommand, AcmpResponse, Misanswered
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Discover
from avdecc_analyze.machines.aecp.dispatch import (
    LENGTH_LIMIT,
    AecpCommand,
    AecpResponse,
    IrregularCommand,
    IrregularResponse,
    Notification,
    RoutineResponse,
)
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import Aecpdu, AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, MvuStatus
from avdecc_analyze.protocol.avdecc.mvu import MVU_PAYLOADS
from avdecc_analyze.protocol.display.values import mac, name_of
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.records import ProblemKind, field_of, layout_class
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import acmp_name, message_name

ADP_ACMP_ADDRESS = bytes.fromhex("91e0f0010000")
_CLAUSES = "IEEE 1722.1-2013 6.2.1.7, 8.2.1.7, 9.2.1.1.7"
_ACMP_LENGTH = 44
# Their layouts are known from one implementation only, or may differ between the editions.
_UNSURE_LAYOUTS = {
    *range(AemCommand.AUTH_ADD_KEY, AemCommand.SET_MEMORY_OBJECT_LENGTH),
    *range(AemCommand.SET_SAMPLING_RATE_RANGE, max(AemCommand) + 1),
}
_LENGTH_IN_DOUBT = {ProblemKind.OVERRUN, ProblemKind.LENGTH}
_NOT_IMPLEMENTED, _IN_PROGRESS = int(AemStatus.NOT_IMPLEMENTED), int(AemStatus.IN_PROGRESS)
_AECP = AecpCommand, AecpResponse


def _malformed(event: Malformed, clauses: tuple[str, str, str] | None = None) -> Fault:
    problem, layout = event.problem, layout_class(event.pdu)
    fault = Fault(
        f"In the {message_name(event.pdu, event.entity)}, {problem.text}.",
        expected="" if problem.expected is None else str(problem.expected),
        observed="" if problem.observed is None else str(problem.observed),
    )
    for protocol, clause in zip((Adpdu, Acmpdu, Aecpdu), clauses or (), strict=False):
        if issubclass(layout, protocol):
            fault.reference = f"IEEE 1722.1-2013 {clause}"
    return fault


def _failed(event: Malformed) -> bool:
    """Whether the PDU is an AECP response with a status other than SUCCESS."""
    aecp = issubclass(layout_class(event.pdu), Aecpdu)
    return bool(aecp and (field_of(event.pdu, "message_type") or 0) & 1 and field_of(event.pdu, "status"))


@rule(ERROR, _CLAUSES, topics=[ProblemKind.OVERRUN], passes_on=(Sent,))
def pdu_length_overrun(event: Malformed, _: Network) -> Verdict:
    """A frame holds all the bytes that its control_data_length declares.

    Strict receivers drop the message, and others read past its end.

    Fix: count from the byte after the 64-bit ID in the header, and send all that is counted.
    """
    return _malformed(event, ("6.2.1.7", "8.2.1.7", "9.2.1.1.7"))


@rule(ERROR, _CLAUSES, topics=[ProblemKind.LENGTH], passes_on=(Sent,))
def pdu_length_illegal(event: Malformed, _: Network) -> Verdict:
    """The control_data_length is 56 in ADP, 44 or 84 in ACMP, and covers at least the header in AECP.

    Receivers that check it drop the message.

    Fix: count from the byte after the 64-bit ID in the header, and leave out the padding.
    """
    return _malformed(event, ("6.2.1.7", "8.2.1.7", "9.2.1.1.7"))


@rule(ERROR, "IEEE 1722.1-2013 7.4", topics=[ProblemKind.SHORT], passes_on=_AECP)
def payload_short(event: Malformed, _: Network) -> Verdict:
    """A command or a successful response holds its whole payload, arrays included.

    Receivers reject it, or read the padding as the missing fields. It is a warning for the authentication and PTP
    commands, whose layouts are known from one implementation only.

    Fix: send every field, and let control_data_length count the entries that the payload announces.
    """
    unsure = layout_class(event.pdu) is AemPdu and field_of(event.pdu, "command_type") in _UNSURE_LAYOUTS
    return None if _failed(event) else replace(_malformed(event), severity=WARNING if unsure else None)


@rule(WARNING, "IEEE 1722.1-2013 7.4, 9.2.1.1.7", topics=[ProblemKind.LONG], passes_on=_AECP)
def payload_long(event: Malformed, _: Network) -> Verdict:
    """The control_data_length counts no bytes beyond the payload.

    Controllers recognise the edition by the length, so extra bytes are read as fields. An edition that is not known
    here could explain them.

    Fix: leave the Ethernet padding and the 64-bit target ID out of the count.
    """
    return None if _failed(event) else _malformed(event)


@rule(ERROR, "IEEE 1722.1-2013 7.2", topics=[ProblemKind.OFFSET], passes_on=(AecpResponse,))
def descriptor_offset(event: Malformed, _: Network) -> Verdict:
    """A descriptor's offset fields point at its arrays.

    Controllers follow the offsets, and find other data there or none.

    Fix: count each offset from the first byte of the descriptor, which is its descriptor_type.
    """
    return _malformed(event)


def _has_response_size(pdu: AemPdu | MvuPdu) -> bool:
    payloads, header = (AEM_PAYLOADS, 12) if isinstance(pdu, AemPdu) else (MVU_PAYLOADS, 18)
    shapes = payloads.get(pdu.command_type)
    sizes = [shape.size for shape in layout_of(shapes.response).shapes] if shapes and not shapes.echoes else []
    return pdu.control_data_length - header in sizes


@rule(WARNING, "IEEE 1722.1-2013 7.4, 9.2.1.2")
def aecp_failure_length(event: IrregularResponse, _: Network) -> Verdict:
    """NOT_IMPLEMENTED has the size of its command; any other failure has the layout of the response.

    Controllers check the size before the status, and drop a response of the wrong size as if none had come. IEEE
    1722.1-2021 can also be read to give NOT_IMPLEMENTED the size of the response, so that is an info for an entity that
    shows that edition or may follow Milan 1.2.

    Fix: for NOT_IMPLEMENTED, return the command with only the message type and status changed.
    """
    pdu = event.pdu
    if not pdu.status or not isinstance(pdu, (AemPdu, MvuPdu)) or pdu.status == _IN_PROGRESS:
        return None
    kinds = {problem.kind: problem for problem in pdu.problems}
    if not kinds.keys().isdisjoint(_LENGTH_IN_DOUBT) or (event.transaction and event.transaction.pdu.problems):
        return None
    name, length = message_name(pdu, event.entity), pdu.control_data_length
    if pdu.status != _NOT_IMPLEMENTED:
        short = kinds.get(ProblemKind.SHORT)
        if short is None:
            return PASS
        status = name_of(MvuStatus if isinstance(pdu, MvuPdu) else AemStatus, pdu.status)
        message = f"The {name} with status {status} is too short: {short.text}."
        return Fault(message, expected=str(short.expected), observed=str(short.observed))
    if event.transaction is None:
        return None
    command = event.transaction.pdu
    if length == command.control_data_length:
        return PASS
    message = f"The NOT_IMPLEMENTED {name} has a length of {length}, not its command's {command.control_data_length}."
    fault = Fault(
        message, expected=str(command.control_data_length), observed=str(length), related=event.transaction.attempts[:1]
    )
    profile = event.entity.profile
    disputed = _has_response_size(pdu) and not (profile.possible & IEEE_2013 or profile.within(MILAN_TO_1_1))
    return replace(fault, severity=INFO if disputed else None)


@rule(ERROR, "IEEE 1722.1-2013 9.2.1.1.7", passes_on=(AecpCommand, RoutineResponse))
def aecp_length_limit(event: IrregularCommand | IrregularResponse | Notification, _: Network) -> Verdict:
    """An AECP message has a control_data_length of at most 524.

    Receivers size their buffers by it. Milan removes the limit for responses. GET_DYNAMIC_INFO keeps it, which gives a
    warning.

    Fix: split audio maps into pages, and long lists of mappings into several commands.
    """
    pdu = event.pdu
    if pdu.control_data_length <= LENGTH_LIMIT:
        return PASS
    if any(problem.kind is ProblemKind.OVERRUN for problem in pdu.problems):
        return None
    message = (
        f"The {message_name(pdu, event.entity)} has a length of {pdu.control_data_length}, above the limit of 524."
    )
    fault = Fault(message, expected="at most 524", observed=str(pdu.control_data_length))
    if pdu.is_response and event.entity.profile.milan:
        fault.severity, fault.reference = WARNING, "IEEE 1722.1-2021 7.4.76"
        return fault if isinstance(pdu, AemPdu) and pdu.command_type == AemCommand.GET_DYNAMIC_INFO else PASS
    if pdu.is_response:
        fault.profiles = NOT_MILAN
    return fault


@rule(ERROR, "Milan 2019 8.2.2; Milan 1.2 5.5.2.2", MILAN)
def acmp_milan_length(event: AcmpCommand | AcmpResponse, _: Network) -> Verdict:
    """A Milan device sends ACMP in the short form, with a control_data_length of 44.

    Other Milan devices need not accept the 84 bytes of IEEE 1722.1-2021.

    Fix: leave out the IP fields.
    """
    length = event.pdu.control_data_length
    if length == _ACMP_LENGTH or event.pdu.problems:
        return PASS
    name = acmp_name(event.pdu.message_type, event.entity)
    return Fault(f"The {name} has a length of {length}; Milan requires 44.", expected="44", observed=str(length))


@rule(ERROR, "IEEE 1722.1-2013 6.2.1, 8.2.1, 9.2.1", topics=[ProblemKind.RESERVED], passes_on=(Sent,))
def pdu_reserved_value(event: Malformed, _: Network) -> Verdict:
    """The version and sv fields are 0, and the message type and status have values that are defined.

    Receivers drop the message or cannot tell what it means. A later edition could define a type or a status, so
    those give a warning.

    Fix: check the packing of the second and third byte.
    """
    fault = _malformed(event, ("6.2.1", "8.2.1", "9.2.1"))
    if event.problem.field not in ("sv", "version"):
        fault.severity = WARNING
    return fault


@rule(INFO, "IEEE 1722.1-2013 6.2.1")
def adp_reserved_bytes(event: Advertisement, _: Network) -> Verdict:
    """The reserved bytes of ENTITY_AVAILABLE are zero.

    A later edition may give them a meaning, as IEEE 1722.1-2021 did to two of them.

    Fix: clear the buffer before filling it.
    """
    if not event.pdu.reserved and not event.pdu.reserved_2:
        return PASS
    observed = f"{event.pdu.reserved:#x}, {event.pdu.reserved_2:#x}"
    return Fault("The reserved bytes of ENTITY_AVAILABLE are not zero.", expected="0", observed=observed)


@rule(WARNING, "IEEE 1722.1-2013 7.2", topics=[ProblemKind.TEXT], passes_on=(AecpResponse,))
def text_encoding(event: Malformed, _: Network) -> Verdict:
    """Names and strings are UTF-8.

    Controllers show wrong characters for other encodings, and some refuse the whole descriptor.

    Fix: convert to UTF-8, and cut a long name between characters.
    """
    return _malformed(event)


@rule(ERROR, "IEEE 1722.1-2013 B.1")
def multicast_destination(
    event: Advertisement | Departing | Discover | AcmpCommand | AcmpResponse, _: Network
) -> Verdict:
    """ADP and ACMP go to the multicast address 91:e0:f0:01:00:00.

    Controllers learn of connections by listening to all ACMP, and miss whatever is sent to one of them alone. ADP sent
    elsewhere gives a warning.

    Fix: send responses to the multicast address too, not back to the command's source.
    """
    destination = event.frame.destination
    if destination is None:
        return None
    if destination == ADP_ACMP_ADDRESS:
        return PASS
    message = f"The {message_name(event.pdu, event.entity)} goes to {mac(destination)}, not to the multicast address."
    severity = WARNING if isinstance(event.pdu, Adpdu) else None
    return Fault(message, expected=mac(ADP_ACMP_ADDRESS), observed=mac(destination), severity=severity)


@rule(ERROR, "IEEE 802.3")
def multicast_source(event: Advertisement | Departing | Discover, _: Network) -> Verdict:
    """An entity's source address is not a group address.

    Bridges drop such frames, and commands that are sent to the address go to every port.

    Fix: use the port's own MAC address, whose first byte is even.
    """
    source = event.frame.source
    if not source[0] & 1:
        return PASS
    message = f"The {message_name(event.pdu, event.entity)} has the multicast address {mac(source)} as its source."
    return Fault(message, expected="a unicast address", observed=mac(source))


@rule(WARNING, "IEEE 1722.1-2013 9.2.1", passes_on=(RoutineResponse, AecpCommand))
def aecp_destination(event: IrregularCommand | IrregularResponse | Notification, _: Network) -> Verdict:
    """AECP is unicast, and a response goes back to where its command came from.

    A multicast command or response loads every device on the network, and many ignore it.

    Fix: address commands to the source of the entity's advertisements, and responses to the source of the command.
    """
    destination = event.frame.destination
    if destination is None:
        return None
    if destination[0] & 1:
        if field_of(event.pdu, "command_type") == AemCommand.IDENTIFY_NOTIFICATION:
            return None
        message = f"The {message_name(event.pdu, event.entity)} goes to the group address {mac(destination)}."
        return Fault(message, expected="a unicast address", observed=mac(destination))
    transaction = event.transaction if type(event) is IrregularResponse else None
    if (
        transaction is None
        or destination == transaction.attempts[0].source
        or destination in transaction.commander.macs
    ):
        return PASS
    expected = mac(transaction.attempts[0].source)
    message = (
        f"The {message_name(event.pdu, event.entity)} goes to {mac(destination)}; its command came from {expected}."
    )
    return Fault(message, expected=expected, observed=mac(destination), related=transaction.attempts[:1])


@rule(ERROR, "IEEE 1722.1-2013 9.2.1.2; Milan 2019 7.2.2.2", passes_on=(AecpCommand,))
def command_unsolicited_bit(event: IrregularCommand, _: Network) -> Verdict:
    """A command has the u bit clear.

    The bit marks an unsolicited response. Entities copy it, so the answer looks like a notification.

    Fix: clear the top bit of the command_type word in commands, and check its byte order.
    """
    if not getattr(event.pdu, "u", 0):
        return PASS
    return Fault(
        f"The {message_name(event.pdu, event.entity)} has the unsolicited bit set.", expected="u 0", observed="u 1"
    )


@rule(ERROR, "IEEE 1722.1-2013 9.2.1.2; Milan 2019 7.2.2.2", passes_on=(RoutineResponse,))
def response_unsolicited_bit(event: IrregularResponse, _: Network) -> Verdict:
    """The response to a command has the u bit clear, which in MVU's first edition is the reserved bit r.

    The controller reads it as a notification, or as another command_type, and its command times out.

    Fix: clear the top bit of the command_type word, except in a notification.
    """
    if not getattr(event.pdu, "u", 0):
        return PASS
    if event.transaction is None or field_of(event.transaction.pdu, "u"):  # the controller's fault, copied
        return None
    bit = "reserved r bit, later the unsolicited bit," if isinstance(event.pdu, MvuPdu) else "unsolicited bit"
    message = f"The response to the {message_name(event.transaction.pdu, event.entity)} has the {bit} set."
    return Fault(message, expected="u 0", observed="u 1", related=event.transaction.attempts[:])


@rule(WARNING, "IEEE 1722.1-2013 8.2.1.6, 9.2.1.1.6; Milan 2019 7.2.3", passes_on=(AecpCommand,))
def command_status(event: IrregularCommand | AcmpCommand, _: Network) -> Verdict:
    """A command has the status SUCCESS.

    Receivers that reuse the command's buffer return the status unchanged, and seem to fail.

    Fix: set the status to 0 when building a command.
    """
    status = event.pdu.status
    if not status:
        return PASS
    message = f"The {message_name(event.pdu, event.entity)} has status {status}, not SUCCESS."
    return Fault(message, expected="0", observed=str(status))


@rule(WARNING, "IEEE 1722.1-2013 8.2.2, 9.2.1.1", passes_on=(AecpResponse, AcmpResponse))
def response_for_another(event: Stray, _: Network) -> Verdict:
    """A device answers only the commands that are addressed to its own entity.

    The controller takes the first answer that comes, which may be from the wrong device.

    Fix: compare the command's target, talker or listener ID with your own before answering.
    """
    named, source, command = event.named, event.frame.source, event.command
    misdirected = command is not None and command.destination not in (None, source, ADP_ACMP_ADDRESS)
    # An address that is new may be the second port of the entity that is named.
    if isinstance(event, Misanswered) or (event.entity.entity_id is None and not misdirected):
        return None
    name, home = message_name(event.pdu, event.entity), " and ".join(map(mac, named.macs))
    message = f"The device sends a {name} in the name of {named.address}, whose address is {home}."
    related = [command] if command else []
    return Fault(message, expected="no response", observed=name, related=related, unless=lambda: source in named.macs)


@rule(ERROR, "IEEE 1722.1-2013 8.2.1.5", passes_on=(AcmpResponse,))
def acmp_response_type(event: Misanswered, _: Network) -> Verdict:
    """A listener answers a controller's command with the matching response.

    The controller does not recognise a talker's message type as its answer. It retries, and then times out.

    Fix: answer CONNECT_RX_COMMAND with CONNECT_RX_RESPONSE, and the same for a disconnect, also when refusing.
    """
    talker, source, sent = event.named, event.frame.source, event.pdu.message_type
    observed, expected = acmp_name(sent, event.entity), acmp_name(sent + 6, event.entity)
    return Fault(
        f"The listener answers the controller with {observed}, but {expected} is expected.",
        expected=expected,
        observed=observed,
        related=[event.command] if event.command else [],
        severity=None if talker.advertised_macs else WARNING,  # a talker that is not known may share its address
        unless=lambda: source in talker.macs,
    )
