"""Milan connection messages: the value of each field in a bind, a probe or a state query."""

from collections.abc import Mapping
from functools import lru_cache

from msgspec.structs import asdict

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.acmp.dispatch import AcmpCommand, AcmpResponse
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import EntityDescriptor, StreamDescriptor
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage as Message
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus as Status
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, EntityCapabilities
from avdecc_analyze.protocol.display.values import mac, name_of
from avdecc_analyze.rules.acmp.unseen import shares_address
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import acmp_name, differences, flags, listed, place

_ECHO = object()  # as in the command
_FLAGS = {
    "FAST_CONNECT": AcmpFlags.FAST_CONNECT,
    "STREAMING_WAIT": AcmpFlags.STREAMING_WAIT,
    "REGISTERING_FAILED": AcmpFlags.TALKER_FAILED,
}
_UNUSED_FLAGS = AcmpFlags.CLASS_B | AcmpFlags.SAVED_STATE | AcmpFlags.SUPPORTS_ENCRYPTED | AcmpFlags.ENCRYPTED_PDU
_UNUSED_COMMANDS = Message.DISCONNECT_TX_COMMAND, Message.GET_TX_CONNECTION_COMMAND
_IDS = ("controller_entity_id", "talker_entity_id", "talker_unique_id", "listener_entity_id", "listener_unique_id")
_SAME_IDS = dict.fromkeys(_IDS, _ECHO)
_NO_TALKER = {"talker_entity_id": 0, "talker_unique_id": 0}
_NO_STREAM = {"stream_id": 0, "stream_dest_mac": bytes(6), "stream_vlan_id": 0}
_IDLE = {"connection_count": 0, "FAST_CONNECT": 0, "STREAMING_WAIT": 0, "REGISTERING_FAILED": 0}

# Fields that a table leaves undefined, or that depend on the state, are left out.
_BOUND = _SAME_IDS | _IDLE | _NO_STREAM | {"connection_count": 1, "STREAMING_WAIT": _ECHO}
_UNBOUND = _SAME_IDS | _NO_TALKER | _IDLE | _NO_STREAM
_STATE_UNBOUND = {name: value for name, value in _UNBOUND.items() if name != "FAST_CONNECT"}
_STATE_BOUND = {"listener_unique_id": _ECHO, "connection_count": 1, "FAST_CONNECT": 1}
_PROBE = _IDLE | _NO_STREAM | {"FAST_CONNECT": 1}
_PROBED = _SAME_IDS | _IDLE | {"FAST_CONNECT": _ECHO, "STREAMING_WAIT": _ECHO}
_DISCONNECTED = _SAME_IDS | _IDLE | _NO_STREAM
_TX_STATE = {
    "listener_entity_id": 0,
    "listener_unique_id": 0,
    "talker_unique_id": _ECHO,
    "connection_count": 0,
    "FAST_CONNECT": 0,
    "STREAMING_WAIT": 0,
}

_TO_BIND = (Status.SUCCESS, Status.LISTENER_UNKNOWN_ID, Status.CONTROLLER_NOT_AUTHORIZED)
_TO_PROBE = (Status.SUCCESS, Status.TALKER_UNKNOWN_ID, Status.INCOMPATIBLE_REQUEST, Status.TALKER_DEST_MAC_FAIL)
_STATUSES: dict[object, tuple[tuple[Status, ...], str]] = {
    Message.CONNECT_RX_RESPONSE: (_TO_BIND, "8.3.1, 8.3.5.3"),
    Message.DISCONNECT_RX_RESPONSE: (_TO_BIND, "8.3.1, 8.3.5.5"),
    Message.GET_RX_STATE_RESPONSE: ((Status.SUCCESS, Status.LISTENER_UNKNOWN_ID), "8.3.1, 8.3.5.4"),
    Message.CONNECT_TX_RESPONSE: (_TO_PROBE, "8.4.1"),
    Message.DISCONNECT_TX_RESPONSE: ((Status.SUCCESS, Status.TALKER_UNKNOWN_ID), "8.4.2"),
    Message.GET_TX_STATE_RESPONSE: ((Status.SUCCESS, Status.TALKER_UNKNOWN_ID), "8.4.3"),
    Message.GET_TX_CONNECTION_RESPONSE: ((Status.NOT_SUPPORTED,), "8.4.4"),
}


def _values(pdu: Acmpdu) -> dict[str, object]:
    """Its fields and its flags, by name."""
    return asdict(pdu) | _flag_values(pdu.flags)


@lru_cache(64)
def _flag_values(flags: int) -> dict[str, int]:
    return {name: int(bool(flags & flag)) for name, flag in _FLAGS.items()}


def _compare(event: AcmpCommand | AcmpResponse, table: Mapping[str, object], whose: str = "") -> Verdict:
    """Compare a message with its table. A refusal only has to echo the command's IDs."""
    pdu, command = event.pdu, event.command if isinstance(event, AcmpResponse) else None
    if isinstance(event, AcmpResponse) and pdu.status:
        table, whose = _SAME_IDS, ""
    expected = {name: value for name, value in table.items() if value is not _ECHO}
    if command:
        asked = _values(command)
        expected |= {name: asked[name] for name, value in table.items() if value is _ECHO}
    if not (wrong := differences(_values(pdu), expected)):
        return PASS if expected else None
    message = f"The {acmp_name(pdu.message_type, event.entity)}{whose} has {wrong[0]} instead of {wrong[1]}."
    related = event.evidence if isinstance(event, AcmpResponse) else ()
    return Fault(message, expected=wrong[1], observed=wrong[0], related=related)


@rule(ERROR, "Milan 2019 8.3.5.3", MILAN, topics=[Message.CONNECT_RX_RESPONSE])
def bind_response_fields(event: AcmpResponse, _: Network) -> Verdict:
    """BIND_RX_RESPONSE echoes the command, with a connection_count of 1 and no stream parameters.

    Every controller on the network updates its matrix from this message.

    Fix: answer at once from the command alone. The stream's parameters come later, from the probe.
    """
    return _compare(event, _BOUND)


@rule(ERROR, "Milan 2019 8.3.5.5", MILAN, topics=[Message.DISCONNECT_RX_RESPONSE])
def unbind_response_fields(event: AcmpResponse, _: Network) -> Verdict:
    """UNBIND_RX_RESPONSE names the sink, and has zeros for the talker, the count, the flags and the stream.

    Every controller on the network updates its matrix from this message.

    Fix: clear those fields rather than copying them from the command or from the old binding.
    """
    return _compare(event, _UNBOUND)


@rule(ERROR, "Milan 2019 8.3.5.4, 8.3.5.7, 8.3.5.38", MILAN, topics=[Message.GET_RX_STATE_RESPONSE])
def rx_state_fields(event: AcmpResponse, _: Network) -> Verdict:
    """GET_RX_STATE_RESPONSE has a connection_count of 1 and FAST_CONNECT for a bound sink, and zeros for another.

    Controllers that join later learn the connections from it.

    Fix: fill the response from the saved binding, and from the probed parameters once the sink has settled.
    """
    if event.pdu.connection_count:
        return _compare(event, _STATE_BOUND, " of a bound sink")
    return _compare(event, _STATE_UNBOUND, " of an unbound sink")


@rule(ERROR, "Milan 2019 8.3.5.3, 8.3.5.10", MILAN, topics=[Message.CONNECT_TX_COMMAND])
def probe_fields(event: AcmpCommand, _: Network) -> Verdict:
    """PROBE_TX_COMMAND sets FAST_CONNECT, and has zeros for the count, the other flags and the stream.

    FAST_CONNECT tells talkers and controllers that the listener acts by itself.

    Fix: build the probe from the saved binding rather than from a copy of the BIND_RX_COMMAND.
    """
    return _compare(event, _PROBE) if event.entity.entity_id == event.pdu.listener_entity_id else None


@rule(ERROR, "Milan 2019 8.4.1", MILAN, topics=[Message.CONNECT_TX_RESPONSE])
def probe_response_fields(event: AcmpResponse, _: Network) -> Verdict:
    """PROBE_TX_RESPONSE echoes the probe's IDs and flags, with a connection_count of 0.

    The listener ignores a response that does not match its probe.

    Fix: copy the probe, and fill in only the status and the stream's parameters.
    """
    return _compare(event, _PROBED)


@rule(ERROR, "Milan 2019 8.4.2", MILAN, topics=[Message.DISCONNECT_TX_RESPONSE])
def disconnect_tx_fields(event: AcmpResponse, _: Network) -> Verdict:
    """DISCONNECT_TX_RESPONSE echoes the command's IDs, and has zeros for the rest.

    A Milan talker keeps no connections, so it has none to report to an IEEE listener.

    Fix: answer SUCCESS for any valid source, and change nothing.
    """
    return _compare(event, _DISCONNECTED)


@rule(ERROR, "Milan 2019 8.4.3", MILAN, topics=[Message.GET_TX_STATE_RESPONSE])
def tx_state_fields(event: AcmpResponse, _: Network) -> Verdict:
    """GET_TX_STATE_RESPONSE has a connection_count of 0 and names no listener.

    A Milan talker does not know its listeners. Controllers that see a count then ask for each connection.

    Fix: do not count probes.
    """
    return _compare(event, _TX_STATE)


@rule(ERROR, "Milan 2019 8.3.1, 8.3.5, 8.4", MILAN)
def acmp_milan_status(event: AcmpResponse, _: Network) -> Verdict:
    """An ACMP response has one of the statuses that Milan gives for it.

    A bind does not depend on the talker, an unbind succeeds on an unbound sink, and GET_TX_CONNECTION is
    NOT_SUPPORTED. Controllers that rely on this may not handle IEEE's other statuses.

    Fix: follow Milan's tables rather than the IEEE listener and talker machines.
    """
    allowed, clause = _STATUSES[event.topic]
    if event.pdu.status in allowed:
        return PASS
    observed, expected = name_of(Status, event.pdu.status), listed((each.name for each in allowed), "or")
    message = f"The {acmp_name(event.pdu.message_type, event.entity)} has status {observed}, not {expected}."
    return Fault(
        message, expected=expected, observed=observed, related=event.evidence, reference=f"Milan 2019 {clause}"
    )


@rule(WARNING, "Milan 2019 8.2.2", MILAN)
def acmp_unused_flags(event: AcmpCommand | AcmpResponse, _: Network) -> Verdict:
    """CLASS_B, SAVED_STATE, the two encryption flags and the reserved field should be 0 in a Milan device's ACMP.

    Milan does not use them, but IEEE devices and controllers act on them.

    Fix: clear them, also where the command had them set.
    """
    unused = event.pdu.flags & _UNUSED_FLAGS
    if not unused and not event.pdu.connected_listeners_entries:
        return PASS
    names = flags(AcmpFlags, unused) if unused else "its reserved field"
    message = f"The {acmp_name(event.pdu.message_type, event.entity)} sets {names}, which should be 0."
    return Fault(message, expected="0", observed=names)


@rule(ERROR, "Milan 2019 8.2.7", MILAN, topics=_UNUSED_COMMANDS, passes_on=(AcmpCommand,))
def acmp_unused_command(event: AcmpCommand, network: Network) -> Verdict:
    """A Milan device never sends DISCONNECT_TX_COMMAND or GET_TX_CONNECTION_COMMAND.

    An unbind does not involve the talker, which learns of it from MSRP. A controller may send these commands, also
    from the device's own MAC address. If the capture does not show where the controller is, this is a warning.

    Fix: on UNBIND_RX_COMMAND, withdraw the Listener attribute and answer at once.
    """
    if event.entity.entity_id == event.pdu.controller_entity_id:  # it is a controller too, and acts as one
        return None
    name = name_of(Message, event.pdu.message_type)
    fault = Fault(f"The listener sends {name}, which Milan does not use.", expected="no such command", observed=name)
    controller = network.directory.get(event.pdu.controller_entity_id)
    fault.severity = None if (controller and controller.macs) or event.pdu.controller_entity_id in NO_ID else WARNING
    fault.unless = lambda: shares_address(event.pdu, event.entity, network)
    return fault


@rule(ERROR, "Milan 2019 8.3.1, 8.4.1; IEEE 1722.1-2013 8.2.1.6")
def acmp_stream_denied(event: AcmpResponse, network: Network) -> Verdict:
    """LISTENER_UNKNOWN_ID and TALKER_UNKNOWN_ID are only for streams that do not exist.

    The stream has a descriptor, so controllers offer it, but it cannot be connected. Only Milan says clearly that the
    unique ID is the descriptor's index, so other devices get a warning.

    Fix: take the unique ID as the index of the STREAM_INPUT or STREAM_OUTPUT in the current configuration.
    """
    pdu = event.pdu
    if event.topic in (Message.CONNECT_RX_RESPONSE, Message.DISCONNECT_RX_RESPONSE, Message.GET_RX_STATE_RESPONSE):
        denial, stream = Status.LISTENER_UNKNOWN_ID, (DescriptorType.STREAM_INPUT, pdu.listener_unique_id)
    else:
        denial, stream = Status.TALKER_UNKNOWN_ID, (DescriptorType.STREAM_OUTPUT, pdu.talker_unique_id)
    model = network.models.of[event.entity]
    read = model.descriptor(StreamDescriptor, *stream)
    if read is None:
        return None
    if pdu.status != denial:
        return PASS
    # With several configurations, another may have been selected out of sight.
    entity = model.descriptor(EntityDescriptor, DescriptorType.ENTITY, 0)
    sure = event.entity.profile.milan and entity is not None and entity.value.configurations_count == 1
    message = f"The {acmp_name(pdu.message_type, event.entity)} has {denial.name}, but {place(*stream)} exists."
    fault = Fault(message, expected="another status", observed=denial.name, severity=None if sure else WARNING)
    fault.related, fault.since, surprises = [read.frame, *event.evidence], read.time, model.surprises
    if model.configurations > 1 and not network.sinks.visibility.notifies(event.entity, read.time):
        fault.severity = INFO
    fault.unless = lambda: model.surprises > surprises
    return fault


@rule(ERROR, "Milan 2019 8.3.5.3, 8.4.1", MILAN, topics=[Message.CONNECT_TX_COMMAND, Message.CONNECT_TX_RESPONSE])
def probe_wrong_port(event: AcmpCommand | AcmpResponse, network: Network) -> Verdict:
    """A probe is sent, and accepted, only on the port that its stream belongs to.

    Otherwise a sink settles on a stream that flows on the other network of a redundant pair.

    Fix: send on the STREAM_INPUT's interface. As a talker, ignore a probe from the other port or answer
    INCOMPATIBLE_REQUEST.
    """
    pdu, entity = event.pdu, event.entity
    stream = DescriptorType.STREAM_OUTPUT, pdu.talker_unique_id
    if isinstance(event, AcmpCommand):
        stream = DescriptorType.STREAM_INPUT, pdu.listener_unique_id
    read = network.models.of[entity].descriptor(StreamDescriptor, *stream)
    ports = {index for source, index in network.discovery.interfaces[entity] if source == event.frame.source}
    indexed = (
        entity.advertisement and entity.advertisement.entity_capabilities & EntityCapabilities.AEM_INTERFACE_INDEX_VALID
    )
    if pdu.status or read is None or len(ports) != 1 or not indexed or len(entity.advertised_macs) < 2:
        return None
    observed, expected = f"interface {ports.pop()}", f"interface {read.value.avb_interface_index}"
    if observed == expected:
        return PASS
    name = acmp_name(pdu.message_type, entity)
    message = f"The {name} for {place(*stream)} comes from {observed}; the stream belongs to {expected}."
    return Fault(message, expected=expected, observed=observed, related=[read.frame], since=read.time)


@rule(ERROR, "Milan 2019 8.4.1; IEEE 1722.1-2013 8.2.2", topics=[Message.CONNECT_TX_RESPONSE])
def talker_stream_unusable(event: AcmpResponse, _: Network) -> Verdict:
    """A talker that accepts a probe or a connect gives its stream's ID and destination address.

    Otherwise the listener waits for a stream that cannot exist. For an ID of 0, or a device that is not Milan, this is
    a warning.

    Fix: answer TALKER_DEST_MAC_FAIL until MAAP has given an address.
    """
    pdu = event.pdu
    if pdu.status or pdu.flags & AcmpFlags.UDP:
        return None
    if pdu.stream_dest_mac not in (bytes(6), b"\xff" * 6):
        if pdu.stream_id:
            return PASS
        message = f"The {acmp_name(pdu.message_type, event.entity)} has status SUCCESS, but a stream_id of 0."
        return Fault(message, expected="the stream's ID", observed="0", related=event.evidence, severity=WARNING)
    address = mac(pdu.stream_dest_mac)
    message = f"The {acmp_name(pdu.message_type, event.entity)} has status SUCCESS, but {address} for the address."
    severity = None if event.entity.profile.milan else WARNING
    return Fault(message, expected="the stream's address", observed=address, related=event.evidence, severity=severity)
