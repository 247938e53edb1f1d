"""IEEE connections: a listener passes on what its talker says, and both keep count."""

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.dispatch import IEEE_TIMEOUTS, TO_LISTENER, AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.ieee import COUNTING, IeeeSink, Link
from avdecc_analyze.machines.acmp.milan_sink import AnswerIgnored
from avdecc_analyze.machines.acmp.sink import parameters_of, source_of
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage as Message
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus as Status
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import acmp_name, differences

_CLAUSE = "IEEE 1722.1-2013 8.2.2"
_CONNECT_TX_TIMEOUT = IEEE_TIMEOUTS[Message.CONNECT_TX_COMMAND]


def _sink(event: AcmpCommand | AcmpResponse, network: Network) -> IeeeSink:
    return network.ieee.sink(event.entity, event.pdu.listener_unique_id)


def _fault(event: AcmpResponse, message: str, expected: str, observed: str, *before: Fact[Acmpdu]) -> Fault:
    """A fault of a response. It rests on these earlier messages, or else on its command."""
    related, command = [*event.evidence, *(each.frame for each in before)], event.transaction
    since = min((each.time for each in before), default=command.sent_at if command else None)
    return Fault(message, expected=expected, observed=observed, related=related, since=since, changeable=True)


def _talker_answer(event: AcmpResponse, network: Network) -> Fact[Acmpdu] | None:
    """The talker's answer that this response passes on: so recent that no retry can have brought another."""
    sink = _sink(event, network)
    answer = sink.answers[-1] if sink.answers and not sink.overlapped else None
    if answer is None or answer.value.message_type != Message.CONNECT_TX_RESPONSE:
        return None
    same = source_of(answer.value) == source_of(event.pdu)
    same &= answer.value.controller_entity_id == event.pdu.controller_entity_id
    last = answer.time >= sink.requests[-1].time and network.now - answer.time < SECOND
    return answer if same and last and event.transaction and event.transaction.responses == 1 else None


@rule(ERROR, _CLAUSE, NOT_MILAN, topics=[Message.CONNECT_RX_RESPONSE])
def listener_status_passed_on(event: AcmpResponse, network: Network) -> Verdict:
    """A listener whose talker refuses a connection does not report SUCCESS.

    The controller shows a connection that carries no audio, and the talker's reason is lost.

    Fix: copy the status of CONNECT_TX_RESPONSE into CONNECT_RX_RESPONSE, and connect only on SUCCESS.
    """
    answer = _talker_answer(event, network)
    if answer is None:
        return None
    if event.pdu.status or not answer.value.status:
        return PASS
    refusal = name_of(Status, answer.value.status)
    message = f"Sink {event.pdu.listener_unique_id} reports SUCCESS, though its talker refused with {refusal}."
    return Fault(message, expected=refusal, observed="SUCCESS", related=[*event.evidence, answer.frame])


@rule(ERROR, _CLAUSE, NOT_MILAN, topics=[Message.CONNECT_RX_RESPONSE])
def listener_stream_passed_on(event: AcmpResponse, network: Network) -> Verdict:
    """A listener's CONNECT_RX_RESPONSE carries the stream ID, address and VLAN that its talker gave.

    Controllers record the connection from it. A VLAN of 0 from the talker stands for the default, which the listener
    may fill in.

    Fix: build the response from the CONNECT_TX_RESPONSE, not from the controller's command.
    """
    answer = _talker_answer(event, network)
    if answer is None or event.pdu.status or answer.value.status:
        return None
    expected = {name: value for name, value in parameters_of(answer.value)._asdict().items() if value}
    if not (wrong := differences(parameters_of(event.pdu)._asdict(), expected)):
        return PASS
    message = f"Sink {event.pdu.listener_unique_id} reports {wrong[0]}, though its talker gave {wrong[1]}."
    return Fault(message, expected=wrong[1], observed=wrong[0], related=[*event.evidence, answer.frame])


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=[Message.CONNECT_RX_RESPONSE, Message.DISCONNECT_RX_RESPONSE])
def listener_skipped_talker(event: AcmpResponse, network: Network) -> Verdict:
    """An IEEE listener connects and disconnects through its talker.

    An IEEE talker starts its stream on CONNECT_TX and stops it on DISCONNECT_TX, and does neither by itself.

    Fix: send the command to the talker, and answer the controller when the talker has answered.
    """
    pdu, sink = event.pdu, _sink(event, network)
    connects = event.topic == Message.CONNECT_RX_RESPONSE
    changes = sink.was is (Link.DISCONNECTED if connects else Link.CONNECTED)
    if pdu.status or event.transaction is None or pdu.talker_entity_id == pdu.listener_entity_id or sink.overlapped:
        return None
    if sink.requests:
        return PASS
    if not changes or event.transaction.responses > 1:
        return None
    name = "CONNECT_TX_COMMAND" if connects else "DISCONNECT_TX_COMMAND"
    message = f"Sink {pdu.listener_unique_id} reports SUCCESS without sending a {name} to its talker."
    return _fault(event, message, name, "none")


@rule(WARNING, "IEEE 1722.1-2013 8.2.2; Milan 2019 8.3.5.18", passes_on=(AcmpCommand,))
def listener_ignored_talker(event: AnswerIgnored, _: Network) -> Verdict:
    """A listener acts on its talker's answer.

    This one continues as if none had come, so the connection fails while the talker counts it as made. The answer may
    not have reached it: a bridge does not return a frame to the port that it came from.

    Fix: match the response by sequence_id and IDs. Loop ACMP back inside a device that may be connected to itself.
    """
    answer, does = event.answer, "reports LISTENER_TALKER_TIMEOUT" if event.gives_up else "asks again"
    answered = f"{name_of(Status, answer.value.status)} in frame {answer.frame.number}"
    message = f"Sink {event.index} {does}, though its talker answered {answered}."
    fault = Fault(message, expected="the answer used", observed=does, related=[answer.frame], since=answer.time)
    fault.profiles, fault.subject = event.editions, f"STREAM_INPUT {event.index}"
    return fault


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=[Message.CONNECT_RX_RESPONSE])
def listener_timeout_early(event: AcmpResponse, network: Network) -> Verdict:
    """A listener waits 2 s for its talker, retries once, and waits 2 s more before LISTENER_TALKER_TIMEOUT.

    Otherwise a slow talker, or one lost frame, makes the connection fail.

    Fix: use the CONNECT_TX timeout of 2000 ms for both attempts.
    """
    sink, transaction = _sink(event, network), event.transaction
    if event.pdu.status != Status.LISTENER_TALKER_TIMEOUT or transaction is None or sink.overlapped:
        return None
    waited = network.now - transaction.sent_at
    if waited >= 2 * (_CONNECT_TX_TIMEOUT - 2 * SLACK):
        return PASS
    message = f"Sink {event.pdu.listener_unique_id} gives up on its talker after {duration(waited)}, not after 4 s."
    return _fault(event, message, "two attempts of 2 s", duration(waited), *sink.requests)


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=[Message.GET_RX_STATE_RESPONSE])
def listener_state_reported(event: AcmpResponse, network: Network) -> Verdict:
    """GET_RX_STATE reports the connection that the listener last acknowledged.

    Controllers that join later learn the connections from it.

    Fix: fill the response from the sink's stored talker and stream, with a connection_count of 1 while connected.
    """
    pdu, sink, command = event.pdu, _sink(event, network), event.transaction
    shown = None if sink.state is Link.UNKNOWN else sink.shown
    if pdu.status or not shown or (command and command.sent_at < shown.time):
        return None
    expected: dict[str, object] = {"connection_count": int(sink.state is Link.CONNECTED)}
    if sink.state is Link.CONNECTED:
        expected |= source_of(shown.value)._asdict()
    observed = {"connection_count": min(pdu.connection_count, 1), **source_of(pdu)._asdict()}
    if not (wrong := differences(observed, expected)):
        return PASS
    was = f"it was {sink.state} in frame {shown.frame.number}"
    message = f"Sink {pdu.listener_unique_id} reports {wrong[0]} instead of {wrong[1]}; {was}."
    return _fault(event, message, wrong[1], wrong[0], shown)


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=[Message.CONNECT_RX_RESPONSE, Message.DISCONNECT_RX_RESPONSE])
def listener_status_state(event: AcmpResponse, network: Network) -> Verdict:
    """A listener says LISTENER_EXCLUSIVE when it is connected elsewhere, and NOT_CONNECTED only when it is not.

    A sink that changes talkers without a disconnect leaves the first one streaming. One that denies its connection
    cannot be disconnected. One that says LISTENER_EXCLUSIVE while it has no connection may still be waiting for a
    talker, so that is an info.

    Fix: compare the command's talker and source with the sink's stored connection.
    """
    sink, command = _sink(event, network), event.command
    shown, status = sink.shown, event.pdu.status
    if command is None or shown is None or sink.was is Link.UNKNOWN or sink.overlapped or not sink.commands:
        return None
    connected = sink.was is Link.CONNECTED
    here = connected and source_of(shown.value) == source_of(command)
    left = any(each.value.message_type == Message.DISCONNECT_TX_COMMAND for each in sink.requests)
    if event.topic == Message.DISCONNECT_RX_RESPONSE:
        wrong, expected = here and status == Status.NOT_CONNECTED and not left, "SUCCESS"
    elif connected:
        wrong, expected = not (here or status or left), "LISTENER_EXCLUSIVE"
    else:
        wrong, expected = status == Status.LISTENER_EXCLUSIVE, "another status"
    if not wrong:
        return PASS
    observed, talker = name_of(Status, status), eui64(command.talker_entity_id)
    was = f"it was {sink.was} in frame {shown.frame.number}"
    message = f"Sink {command.listener_unique_id} answers {observed} for talker {talker} instead of {expected}; {was}."
    fault = _fault(event, message, expected, observed, shown)
    fault.severity = None if connected else INFO
    return fault


@rule(ERROR, "IEEE 1722.1-2013 8.2.2; Milan 2019 8.3.1, 8.4")
def acmp_response_stream(event: AcmpResponse, _: Network) -> Verdict:
    """An ACMP response is about the sink or the source that its command named.

    Otherwise controllers record the answer for the wrong stream. For a Milan device, other rules check every field.

    Fix: copy listener_unique_id and talker_unique_id from the command.
    """
    command, transaction, profile = event.command, event.transaction, event.entity.profile
    if command is None or transaction is None or profile.milan:
        return None
    name = "listener_unique_id" if command.message_type in TO_LISTENER else "talker_unique_id"
    expected, observed = getattr(command, name), getattr(event.pdu, name)
    if observed == expected:
        return PASS
    message = f"The {acmp_name(event.pdu.message_type, event.entity)} has {name} {observed} instead of {expected}."
    fault = _fault(event, message, str(expected), str(observed))
    fault.unless, fault.changeable = lambda: profile.milan, False
    return fault


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=[Message.GET_TX_CONNECTION_RESPONSE])
def talker_connection_listed(event: AcmpResponse, network: Network) -> Verdict:
    """GET_TX_CONNECTION gives a connected listener for each index below the connection_count, and none beyond.

    Controllers use it to find the connections that a listener has forgotten, and to clear them.

    Fix: answer from the list that gives the connection_count, with NO_SUCH_CONNECTION past its end.
    """
    pdu, command = event.pdu, event.command
    source = network.ieee.source(event.entity, pdu.talker_unique_id)
    shown, answered = source.shown, pdu.status in (Status.SUCCESS, Status.NO_SUCH_CONNECTION)
    if command is None or not answered or shown is None:
        return None
    index, count = command.connection_count, shown.value.connection_count
    listener, sink = pdu.listener_entity_id, pdu.listener_unique_id
    unlisted = len(source.listeners) == count and (listener, sink) not in source.listeners
    if (index >= count) if pdu.status else (index < count and not unlisted):
        return PASS
    expected = "a connected listener" if index < count else "NO_SUCH_CONNECTION"
    observed = "NO_SUCH_CONNECTION" if pdu.status else f"sink {sink} of {eui64(listener)}"
    was = f"its connection_count was {count} in frame {shown.frame.number}"
    message = f"GET_TX_CONNECTION {index} of source {pdu.talker_unique_id} gives {observed}, not {expected}; {was}."
    return _fault(event, message, expected, observed, shown)


@rule(WARNING, _CLAUSE, NOT_MILAN, topics=COUNTING)
def talker_connection_count(event: AcmpResponse, network: Network) -> Verdict:
    """A talker's connection_count goes up by one for each new listener, and down by one for each that leaves.

    The talker stops its stream when the count reaches 0, so a wrong count stops the stream too early or never.

    Fix: keep a list of the connected listeners, and report its length.
    """
    pdu, source = event.pdu, network.ieee.source(event.entity, event.pdu.talker_unique_id)
    if pdu.status:
        return None
    count, connects, shown = pdu.connection_count, event.topic == Message.CONNECT_TX_RESPONSE, source.shown
    if shown is None:
        if not connects:
            return None
        message = f"Source {pdu.talker_unique_id} accepts a listener with a connection_count of 0."
        return PASS if count else Fault(message, expected="at least 1", observed="0", related=event.evidence)
    before = shown.value.connection_count
    member = (pdu.listener_entity_id, pdu.listener_unique_id) in source.listeners
    unlisted = not member and len(source.listeners) == before
    if connects:
        allowed = {before} if member else {before + 1} if unlisted else {before, before + 1}
    elif event.topic == Message.DISCONNECT_TX_RESPONSE:
        allowed = {before - 1} if member else {before} if unlisted else {before - 1, before}
    else:
        allowed = {before}
    if count in allowed:
        return PASS
    expected = " or ".join(map(str, sorted(allowed)))
    response = f"{acmp_name(pdu.message_type, event.entity)} of source {pdu.talker_unique_id}"
    was = f"it was {before} in frame {shown.frame.number}"
    message = f"The {response} has connection_count {count} instead of {expected}; {was}."
    return _fault(event, message, expected, str(count), shown)


@rule(INFO, "IEEE 1722.1-2013 8.2.1.6", topics=[Message.CONNECT_RX_RESPONSE, Message.CONNECT_TX_RESPONSE])
def connection_refused(event: AcmpResponse, network: Network) -> Verdict:
    """A connect, a bind or a probe was refused.

    The status says why. A Milan listener probes again every few seconds, which is reported once.

    Fix: check the stream's index, the entity's lock and the talker's address allocation.
    """
    pdu = event.pdu
    listener = network.directory.get(pdu.listener_entity_id)
    sink = network.sinks.of.get(listener, {}).get(pdu.listener_unique_id) if listener else None
    if not pdu.status or (sink and event.topic == Message.CONNECT_TX_RESPONSE and sink.refusal == pdu.status):
        return None
    status = name_of(Status, pdu.status)
    streams = f"source {pdu.talker_unique_id} to sink {pdu.listener_unique_id}"
    message = f"The {acmp_name(pdu.message_type, event.entity)} for {streams} is {status}."
    return Fault(message, observed=status, related=event.evidence)
