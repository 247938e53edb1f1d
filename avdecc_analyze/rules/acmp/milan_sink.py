"""The Milan sink machine: when a listener probes, and whether it reports the state that it is in."""

from avdecc_analyze.connections.view import matches
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND, duration
from avdecc_analyze.machines.acmp.milan_reports import SinkReported
from avdecc_analyze.machines.acmp.milan_sink import Probed, ProbeOverdue, StaysSettled
from avdecc_analyze.machines.acmp.milan_table import SETTLED, State, Talker
from avdecc_analyze.machines.acmp.sink import Sink, SinkStep, Source, source_of
from avdecc_analyze.machines.adp.discovery import Interface, clock_of
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences

# What made a probe due, by the last thing that happened to the sink.
_AFTER_BACK_OFF = "a new probe is due after the back-off of 4 to 5 s", "8.3.5.30"
_OVERDUE = {
    SinkStep.BOUND: ("a probe is due at once", "8.3.5.3"),
    SinkStep.PROBED: ("the unanswered probe is due a retry after 200 ms", "8.3.5.16"),
    SinkStep.ADVERTISED: (
        "a probe is due within 1 s of the back-off or of discovering the talker",
        "8.3.5.9, 8.3.5.30",
    ),
    SinkStep.REFUSED: _AFTER_BACK_OFF,
    SinkStep.REPEATED: _AFTER_BACK_OFF,
}
_AFTER_RESTART = "a saved binding is due a probe, to connect again, within 1 s of discovering the talker", "8.3.5.2"


def _fault(sink: Sink, says: str, expected: str, observed: str, network: Network) -> Fault:
    """A fault that names the sink's state and the frames that put it there."""
    story = ", ".join(f"{step.value} in frame {step.frame.number}" for step in sink.trail)
    message = f"Sink {sink.index} {says} (state {sink.describe()}: {story or 'inferred'})."
    since = sink.confirmed.time if sink.confirmed else sink.trail[-1].time if sink.trail else None
    return _unless_hidden(
        Fault(message, expected=expected, observed=observed, related=[step.frame for step in sink.trail], since=since),
        sink,
        network,
    )


def _unless_hidden(fault: Fault, sink: Sink, network: Network) -> Fault:
    """A sink may be bound out of sight: by unicast with MVU_BINDING, or through the other port of a redundant pair."""
    entity, known = sink.entity, sink.entity.has_feature(MilanFeatures.MVU_BINDING)
    one_port = len(entity.macs) < 2
    if known or (one_port and entity.may_be_redundant):
        fault.severity = WARNING

    def hidden() -> bool:
        if one_port and entity.may_be_redundant and fault.severity is None:  # learnt too late to soften it
            return True
        if not entity.has_feature(MilanFeatures.MVU_BINDING):
            return False
        controllers = (each for each in network.directory.controllers if not each.is_device)
        return not known or any(network.visibility.commanders.isdisjoint(each.macs) for each in controllers)

    fault.unless = hidden
    return fault


def _source(source: Source) -> str:
    return f"source {source.talker_unique_id} of {eui64(source.talker_entity_id)}"


@rule(ERROR, "Milan 2019 8.3.5.4, 8.3.5.7, 7.3.10.1", MILAN)
def sink_binding_reported(event: SinkReported, network: Network) -> Verdict:
    """A sink reports the binding that it has acknowledged, until it is bound anew or unbound.

    Controllers show a connection that is not there, or miss one that is.

    Fix: answer GET_RX_STATE and GET_STREAM_INFO from the saved binding, and change that only on a bind or unbind.
    """
    sink, account = event.sink, event.account
    if sink.bound is None or sink.restarted:
        return None
    if sink.bound != account.bound:
        expected, observed = ("bound", "unbound") if sink.bound else ("unbound", "bound")
    elif sink.source and account.source and sink.source != account.source:
        expected, observed = (f"bound to {_source(each)}" for each in (sink.source, account.source))
    else:
        return PASS
    return _fault(
        sink, f"says in {account.message} that it is {observed}, but it is {expected}", expected, observed, network
    )


@rule(WARNING, "Milan 2019 6.8.2, 8.3.5.2", MILAN)
def sink_binding_lost(event: SinkReported, network: Network) -> Verdict:
    """A binding outlasts a power cycle.

    Without it the audio does not come back by itself. A reset to factory settings or new firmware may clear it.

    Fix: save the binding in non-volatile memory before acknowledging it.
    """
    sink, account = event.sink, event.account
    if sink.restarted is None:
        return None
    if account.bound and (sink.source is None or account.source in (None, sink.source)):
        return PASS
    fault = _fault(
        sink, f"has lost its binding in the restart of frame {sink.restarted.number}", "bound", "lost", network
    )
    fault.related, fault.since = [*fault.related, sink.restarted], None
    return fault


@rule(WARNING, "Milan 2019 6.8.6, 8.3.5", MILAN)
def sink_probing_status(event: SinkReported, network: Network) -> Verdict:
    """A bound sink's probing status and ACMP status are those of the state that its traffic puts it in.

    They are all that a controller has for telling the user why no audio comes.

    Fix: update both at each transition, and keep the talker's refusal or LISTENER_TALKER_TIMEOUT during the back-off.
    """
    sink, account = event.sink, event.account
    if not (sink.bound and account.bound) or account.acmp_status is None or sink.restarted:
        return None
    if sink.odd_report and account.states[0] in SETTLED:
        return None  # it was that report which made it seem to be probing
    if sink.states.keys().isdisjoint(account.states):
        observed = " or ".join(account.states)
        return _fault(
            sink, f"reports in {account.message} the status of {observed}", sink.describe(), observed, network
        )
    due = sink.answer.value.status if sink.answer else AcmpStatus.LISTENER_TALKER_TIMEOUT
    if sink.states.keys() != {State.PRB_W_RETRY} or account.acmp_status == due:
        return PASS
    expected, observed = name_of(AcmpStatus, due), name_of(AcmpStatus, account.acmp_status)
    return _fault(sink, f"reports the ACMP status {observed}, not {expected}", expected, observed, network)


@rule(WARNING, "Milan 2019 6.8.7, 7.3.19, 7.3.20, 8.3.5.7", MILAN)
def sink_streaming_wait(event: SinkReported, network: Network) -> Verdict:
    """A bound sink's STREAMING_WAIT flag follows its bind and later START_STREAMING and STOP_STREAMING.

    Controllers show a stopped sink as playing, or the reverse. A controller that the capture does not show could
    have changed it.

    Fix: keep one started flag with the binding, and report it in both GET_RX_STATE and GET_STREAM_INFO.
    """
    sink, said = event.sink, event.account.streaming_wait
    known = sink.streaming_wait
    if not sink.bound or known is None or said is None or network.visibility.responders.isdisjoint(event.entity.macs):
        return None
    if said == known.value:
        return PASS
    if not event.asked:  # a notification is how a change made elsewhere shows
        return None
    expected, observed = ("stopped", "started") if known.value else ("started", "stopped")
    says = f"says in {event.account.message} that it is {observed}, but frame {known.frame.number} left it {expected}"
    fault = _fault(sink, says, expected, observed, network)
    fault.related, fault.since = [*fault.related, known.frame], known.time
    if network.now - known.time > SECOND and not network.registrations.listening(event.entity, known.time):
        fault.severity = INFO  # nobody would have been told of a change at the front panel
    return fault


@rule(ERROR, "Milan 2019 6.8.9, 7.3.10.1, 8.3.5.38", MILAN)
def sink_stream_parameters(event: SinkReported | ProbeOverdue, network: Network) -> Verdict:
    """A settled sink reports the stream ID, address and VLAN of the last PROBE_TX_RESPONSE.

    Controllers compare them with the talker's to tell whether the connection is right. GET_RX_STATE does not say
    that the sink is settled: where only the lack of a new probe shows it, that gives a warning.

    Fix: store the three values when the probe succeeds, and return them in GET_RX_STATE and GET_STREAM_INFO.
    """
    sink, known, odd = event.sink, event.sink.parameters, event.sink.odd_report
    said, at = (odd.value, odd.frame) if odd else (None, None)
    if isinstance(event, SinkReported) and not (odd and event.account.states[0] in SETTLED):
        said, at = event.account.parameters, None
    if known is None or said is None:
        return None
    wrong = differences(said._asdict(), known.value._asdict())
    if wrong is None:
        return PASS
    if isinstance(event, SinkReported) and State.PRB_W_AVAIL in event.account.states:
        return None  # it may be probing again, and then these fields are undefined
    message = f"Sink {sink.index} is settled, by frame {known.frame.number}, on {wrong[1]}, but reports {wrong[0]}."
    severity = WARNING if isinstance(event, ProbeOverdue) else None
    fault = Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=[known.frame, event.frame],
        since=known.time,
        severity=severity,
        at=at,
    )
    return _unless_hidden(fault, sink, network)


@rule(ERROR, "Milan 2019 8.3.5.7, 8.3.5.38, 8.3.5.44", MILAN)
def sink_registering_failed(event: SinkReported, network: Network) -> Verdict:
    """GET_RX_STATE sets REGISTERING_FAILED only for a settled sink.

    The flag says that a Talker Failed attribute is registered, and sends the user to look at the network's bandwidth.

    Fix: take it from MSRP alone. A refused or unanswered probe goes into the ACMP status of GET_STREAM_INFO.
    """
    sink = event.sink
    if not (sink.bound and event.account.bound) or State.SETTLED_RSV_OK in sink.states or sink.odd_report:
        return None
    if not event.account.registering_failed:
        return PASS
    fault = _fault(sink, "sets REGISTERING_FAILED in GET_RX_STATE while it is probing", "0", "1", network)
    if sink.answer is None or sink.states.keys() != {State.PRB_W_RETRY}:  # a lost response may have settled it
        fault.severity = WARNING
    return fault


@rule(WARNING, "Milan 2019 8.3.5.3, 8.3.5.16, 8.3.5.30", MILAN, passes_on=(Probed,))
def probe_overdue(event: ProbeOverdue, network: Network) -> Verdict:
    """A bound sink keeps probing a talker that it has discovered, until it has settled.

    It probes at once after a bind, once more after 200 ms of silence, again 4 to 5 s after each failure, and after
    a power cycle. A sink that stops never gets its audio, even when the talker recovers.

    Fix: run TMR_NO_RESP, TMR_RETRY and TMR_DELAY, and treat a refusal like a timeout.
    """
    sink = event.sink
    if sink.odd_report:
        return None
    last = sink.trail[-1]
    due, clause = (
        _AFTER_RESTART if sink.restarted else _OVERDUE.get(last.value, ("a probe is due within 1 s", "8.3.5.10"))
    )
    fault = _fault(
        sink, f"does not probe again: {due}" if sink.probe else f"sends no probe: {due}", "a probe", "none", network
    )
    fault.reference = f"Milan 2019 {clause}"
    if sink.restarted:
        fault.since = last.time
    return fault


@rule(WARNING, "Milan 2019 8.3.5", MILAN)
def probe_unexpected(event: Probed, network: Network) -> Verdict:
    """A sink probes only when a bind or one of its timers calls for it.

    It does not probe while unbound or during the 4 s back-off, and it waits for a talker that has gone to advertise.
    On a large network, eager listeners swamp a talker that is starting.

    Fix: stop the timers on an unbind, and keep to one repeat and then the back-off.
    """
    sink = event.sink
    if event.allowed:
        return PASS if sink.bound else None
    after = f" {duration(network.now - sink.probe.time)} after its last probe" if sink.probe else ""
    return _fault(sink, f"probes{after}, when none is due", "no probe", "a probe", network)


def _only_port(entity: Entity | None, since: int, network: Network) -> Interface | None:
    """An entity's one interface, if it has kept its grandmaster from before that time."""
    if entity is None or entity.may_be_redundant:
        return None
    ports = network.discovery.interfaces.get(entity, {}).values()
    return next((each for each in ports if each.grandmaster_since < since), None)


@rule(WARNING, "Milan 2019 8.3.5.30, 9.4.5.1", MILAN)
def probe_other_grandmaster(event: Probed, network: Network) -> Verdict:
    """After the probe that a bind calls for, a sink probes only a talker with its own grandmaster and domain.

    It otherwise settles on a stream whose timestamps mean nothing to it.

    Fix: ignore an advert whose gptp_grandmaster_id or gptp_domain_number is not the port's own.
    """
    sink, since = event.sink, event.sink.searching_since
    if since is None or sink.probe is None or network.now - sink.probe.time < SECOND or not event.allowed:
        return None
    if network.now - sink.rebound_at < SECOND:
        return None  # a bind to the same source may start the sink again
    own = _only_port(sink.entity, since, network)
    other = _only_port(network.directory.get(event.pdu.talker_entity_id), since, network)
    if not (own and other and own.advert and other.advert):
        return None
    adverts = own.advert, other.advert
    if clock_of(own.advert.value) == clock_of(other.advert.value):
        return PASS
    expected, observed = (
        f"{eui64(each.value.gptp_grandmaster_id)} in domain {each.value.gptp_domain_number}" for each in adverts
    )
    fault = _fault(
        sink, f"probes again a talker whose grandmaster is {observed}, not {expected}", expected, observed, network
    )
    fault.related, fault.since, hidden = [*fault.related, *(each.frame for each in adverts)], since, fault.unless
    # An advert lags behind a new grandmaster, so each end has to confirm the old one afterwards.
    now, ports = network.now, (own, other)
    fault.unless = lambda: bool(hidden and hidden()) or not all(each.keeps_grandmaster(since, now) for each in ports)
    return fault


@rule(WARNING, "Milan 2019 8.3.5.36", MILAN)
def sink_settled_without_attribute(event: StaysSettled, network: Network) -> Verdict:
    """A sink that has had no matching talker attribute for 10 s goes back to probing.

    The talker may have changed its stream's address since it was probed. A sink that goes on waiting never finds out.

    Fix: start TMR_NO_TK when a probe succeeds, and stop it only for an attribute with the same ID, address and VLAN.
    """
    sink, settled = event.sink, event.parameters
    port = network.srp.port_of(sink.entity, sink.probe.frame if sink.probe else None)
    peer = network.srp.peer_of(port) if port else None
    if peer is None or peer.whole_from > network.now or sink.talker is not Talker.DISCOVERED:
        return None
    attributes = network.srp.reservation(settled.value.stream_id).talkers.values()
    if any(matches(each.value, settled.value) for each in attributes):
        return PASS
    late = sink.trail[-1].value is SinkStep.ADVERTISED and network.now - sink.trail[-1].time < 2 * SECOND
    if late or State.SETTLED_RSV_OK not in sink.states:
        return None  # it has only just discovered its talker, or probe-overdue is waiting for it
    says = "stays settled for more than 10 s with no matching MSRP talker attribute, and does not probe again"
    return _fault(sink, says, "a new probe", "none", network)


@rule(ERROR, "Milan 2019 8.3.5.3, 8.3.5.10, 8.3.5.16", MILAN)
def probe_binding(event: Probed, network: Network) -> Verdict:
    """A probe names the source and the controller of the binding, and its repeat is an exact copy.

    The sink otherwise settles on another stream than the user chose, or does not recognise a late answer to its
    first probe.

    Fix: build probes from the saved binding, and keep a copy of the last one to send again.
    """
    sink, pdu = event.sink, event.pdu
    if not sink.bound or sink.source is None or sink.restarted:
        return None
    expected: dict[str, object] = sink.source._asdict()
    if sink.controller_entity_id is not None:
        expected["controller_entity_id"] = sink.controller_entity_id
    if sink.probe and event.allowed and sink.states.keys() == {State.PRB_W_RESP} and source_of(pdu) == sink.source:
        expected["sequence_id"] = sink.probe.value.sequence_id
    wrong = differences({name: getattr(pdu, name) for name in expected}, expected)
    if wrong is None:
        return PASS
    return _fault(sink, f"probes with {wrong[0]}, where {wrong[1]} is due", wrong[1], wrong[0], network)
