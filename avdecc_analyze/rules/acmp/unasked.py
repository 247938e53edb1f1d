"""Unasked connection messages: a listener acts in the name of a controller that sent no command."""

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import ANY, MILAN, NOT_MILAN
from avdecc_analyze.machines.acmp.dispatch import LONGEST_TIMEOUT, BindUnasked
from avdecc_analyze.machines.acmp.observations import BindAnswered, ProbeSent
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.acmp.unseen import other_controller
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import acmp_name


def _unasked(listener: Entity, pdu: Acmpdu, network: Network) -> Fault:
    """A controller in the device itself needs no frame, and a capture may lose one."""
    sink, name, now = f"sink {pdu.listener_unique_id}", acmp_name(pdu.message_type, listener), network.now
    message = (
        f"The listener sends {name} for {sink}, but controller {eui64(pdu.controller_entity_id)} has sent no command."
    )
    fault = Fault(message, expected="a command first", observed=name, since=now, changeable=True, subject=sink)
    fault.unless = lambda: not other_controller(pdu, listener, network) or network.visibility.losses.overlaps(now, now)
    return fault


@rule(WARNING, "IEEE 1722.1-2013 8.2.2", NOT_MILAN)
def listener_command_unasked(event: ProbeSent, network: Network) -> Verdict:
    """An IEEE listener sends CONNECT_TX_COMMAND only for a controller's command, or with FAST_CONNECT set.

    Otherwise the talker starts a stream that no user asked for, and controllers show it as that controller's work.
    A listener may disconnect by itself, for example when it shuts down, so an unasked DISCONNECT_TX_COMMAND is an info.

    Fix: set FAST_CONNECT when restoring a saved connection, and stop retrying once the controller has its response.
    """
    command = network.ieee.sink(event.entity, event.index).command
    if event.pdu.flags & AcmpFlags.FAST_CONNECT or (command and network.now - command.last_sent_at < LONGEST_TIMEOUT):
        return PASS
    if network.now - network.visibility.start < LONGEST_TIMEOUT or len(event.transaction.attempts) > 1:
        return None
    fault = _unasked(event.entity, event.pdu, network)
    fault.severity = None if event.topic == AcmpMessage.CONNECT_TX_COMMAND else INFO
    return fault


@rule(WARNING, "IEEE 1722.1-2013 8.2.2; Milan 2019 8.3.1", passes_on=(BindAnswered,))
def listener_response_unasked(event: BindUnasked, network: Network) -> Verdict:
    """A listener sends BIND_RX_RESPONSE or UNBIND_RX_RESPONSE only in answer to a command.

    Every controller updates its matrix from these responses, so they show a change that nobody made. An IEEE listener
    may report a fast connect or a fast disconnect in this way.

    Fix: answer each command once. Report a change made by other means with an unsolicited GET_STREAM_INFO.
    """
    sink, pdu = network.ieee.sink(event.entity, event.pdu.listener_unique_id), event.pdu
    command = sink.command if sink.command and sink.command.responses < len(sink.command.attempts) else None
    if command and network.now - command.last_sent_at < 2 * LONGEST_TIMEOUT:
        return None  # it is a garbled or late response to that
    relayed = sink.requests and network.now - sink.requests[-1].time < LONGEST_TIMEOUT  # see listener-command-unasked
    by_itself = relayed or pdu.flags & AcmpFlags.FAST_CONNECT or event.topic == AcmpMessage.DISCONNECT_RX_RESPONSE
    fault = _unasked(event.entity, pdu, network)
    fault.profiles = MILAN if by_itself else ANY
    return fault
