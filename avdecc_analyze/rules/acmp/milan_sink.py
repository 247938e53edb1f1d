"""The Milan sink machine: when a listener probes, and whether it reports the state that it is in."""

from avdecc_analyze.connections.view import matches
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.milan_reports import ReportCompared
from avdecc_analyze.machines.acmp.milan_sink import Probed, ProbeOverdue, StaysSettled
from avdecc_analyze.machines.acmp.milan_table import PROBING_ACTIVELY, SETTLED, State, Talker
from avdecc_analyze.machines.acmp.sink import Sink, SinkStep, Source, parameters_of, source_of
from avdecc_analyze.machines.adp.discovery import clock_of
from avdecc_analyze.machines.gptp.grandmaster import Advertised
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, listed

# When a probe is expected, by the last thing that happened to the sink.
_EXPECTED = {
    SinkStep.BOUND: ("at once", "8.3.5.3"),
    SinkStep.PROBED: ("after 200 ms without an answer", "8.3.5.16"),
    SinkStep.ADVERTISED: ("within 1 s, or after the back-off", "8.3.5.9, 8.3.5.30"),
    **dict.fromkeys((SinkStep.REFUSED, SinkStep.REPEATED), ("after the back-off of 4 to 5 s", "8.3.5.30")),
}
_AFTER_RESTART = "within 1 s, to restore the saved binding after the restart", "8.3.5.2"
_STATUS = {
    State.PRB_W_AVAIL: "PROBING_PASSIVE",
    **dict.fromkeys(PROBING_ACTIVELY, "PROBING_ACTIVE"),
    State.SETTLED_NO_RSV: "PROBING_COMPLETED without a talker attribute",
    State.SETTLED_RSV_OK: "PROBING_COMPLETED with a talker attribute",
}


def _fault(sink: Sink, says: str, expected: str, observed: str, network: Network) -> Fault:
    """A fault of a sink's state, with the frames that put it there."""
    related, since = [step.frame for step in sink.steps], sink.confirmed or (sink.steps[-1] if sink.steps else None)
    fault = Fault(f"Sink {sink.index} {says}.", expected=expected, observed=observed, subject=f"sink {sink.index}")
    fault.related, fault.since = related, since.time if since else None
    # A sink may be bound out of sight: by unicast with MVU_BINDING, or through the other port of a redundant pair.
    entity, known = sink.entity, sink.entity.has_feature(MilanFeatures.MVU_BINDING)
    one_port = len(entity.macs) < 2
    if known or (one_port and entity.may_be_redundant):
        fault.severity = WARNING

    def hidden() -> bool:
        if one_port and entity.may_be_redundant and fault.severity is None:  # learned too late to soften it
            return True
        if not entity.has_feature(MilanFeatures.MVU_BINDING):
            return False
        controllers = (each for each in network.directory.controllers if not each.is_device)
        return not known or any(network.visibility.commanders.isdisjoint(each.macs) for each in controllers)

    fault.unless = hidden
    return fault


def _last(sink: Sink, *kinds: SinkStep) -> str:
    """The latest step, or the latest of these kinds: "it was bound in frame 10"."""
    step = next((each for each in reversed(sink.steps) if each.value in kinds), sink.steps[-1] if sink.steps else None)
    return f"{step.value} in frame {step.frame.number}" if step else "earlier frames show otherwise"


def _bound_to(source: Source) -> str:
    return f"bound to source {source.talker_unique_id} of {eui64(source.talker_entity_id)}"


@rule(ERROR, "Milan 2019 8.3.5.4, 8.3.5.7, 7.3.10.1", MILAN)
def sink_binding_reported(event: ReportCompared, network: Network) -> Verdict:
    """A sink reports the binding that it has acknowledged, until it is bound again or unbound.

    Otherwise controllers show a connection that does not exist, or miss one that does.

    Fix: answer GET_RX_STATE and GET_STREAM_INFO from the saved binding, and change that only on a bind or unbind.
    """
    sink, report = event.sink, event.report
    if sink.bound is None or sink.restarted or not sink.confirmed:
        return None
    if sink.bound != report.bound:
        expected, observed = ("bound", "unbound") if sink.bound else ("unbound", "bound")
    elif sink.source and report.source and sink.source != report.source:
        expected, observed = _bound_to(sink.source), _bound_to(report.source)
    else:
        return PASS
    frame = next((each for each in reversed(sink.steps) if each.value is SinkStep.BOUND), sink.confirmed).frame
    says = f"reports in {report.message} that it is {observed}, but it was {expected} in frame {frame.number}"
    return _fault(sink, says, expected, observed, network)


@rule(WARNING, "Milan 2019 6.8.2, 8.3.5.2", MILAN)
def sink_binding_lost(event: ReportCompared, network: Network) -> Verdict:
    """A sink keeps its binding through a power cycle.

    Without it the audio does not come back by itself. A reset to factory settings or new firmware may clear it.

    Fix: save the binding in non-volatile memory before acknowledging it.
    """
    sink, report = event.sink, event.report
    if sink.restarted is None:
        return None
    if report.bound and (sink.source is None or report.source in (None, sink.source)):
        return PASS
    fault = _fault(
        sink, f"has lost its binding in the restart of frame {sink.restarted.number}", "bound", "lost", network
    )
    fault.related, fault.since = [*fault.related, sink.restarted], None
    return fault


@rule(WARNING, "Milan 2019 6.8.6, 8.3.5", MILAN)
def sink_probing_status(event: ReportCompared, network: Network) -> Verdict:
    """A bound sink's probing status and ACMP status agree with its probes and their answers.

    They are all that a controller has for telling the user why no audio comes.

    Fix: update both at each transition, and keep the talker's refusal or LISTENER_TALKER_TIMEOUT during the back-off.
    """
    sink, report = event.sink, event.report
    if not (sink.bound and report.bound) or report.acmp_status is None or sink.restarted:
        return None
    if sink.other_parameters and event.states[0] in SETTLED:
        return None  # it was that report which made it seem to be probing
    status = sink.answer.value.status if sink.answer else AcmpStatus.LISTENER_TALKER_TIMEOUT
    if sink.states.keys().isdisjoint(event.states):
        expected = listed(sorted({_STATUS[state] for state in sink.states}), "or")
        observed = "PROBING_COMPLETED" if event.states is SETTLED else _STATUS[event.states[0]]
    elif sink.states.keys() == {State.PRB_W_RETRY} and report.acmp_status != status:
        expected, observed = (f"the ACMP status {name_of(AcmpStatus, each)}" for each in (status, report.acmp_status))
    else:
        return PASS
    last = _last(sink, SinkStep.ACCEPTED, SinkStep.REFUSED, SinkStep.PROBED, SinkStep.REPEATED)
    says = f"reports {observed} in {report.message}, but {last}, so {expected} is expected"
    return _fault(sink, says, expected, observed, network)


@rule(WARNING, "Milan 2019 6.8.7, 7.3.19, 7.3.20, 8.3.5.7", MILAN)
def sink_streaming_wait(event: ReportCompared, network: Network) -> Verdict:
    """A bound sink's STREAMING_WAIT flag follows its bind and later START_STREAMING and STOP_STREAMING.

    Otherwise controllers show a stopped sink as playing, or the reverse. Where a front panel or a controller that the
    capture does not show could have changed it, this is an info.

    Fix: keep one started flag with the binding, and report it in both GET_RX_STATE and GET_STREAM_INFO.
    """
    sink, said, known = event.sink, event.report.streaming_wait, event.sink.streaming_wait
    if not sink.bound or known is None or said is None or network.visibility.responders.isdisjoint(event.entity.macs):
        return None
    if said == known.value:
        return PASS
    if not event.report.transaction:  # a notification is how a change made elsewhere shows
        return None
    expected, observed = ("stopped", "started") if known.value else ("started", "stopped")
    says = (
        f"reports in {event.report.message} that it is {observed}, but it was {expected} in frame {known.frame.number}"
    )
    fault = _fault(sink, says, expected, observed, network)
    fault.related, fault.since = [*fault.related, known.frame], known.time
    if network.now - known.time > SECOND and not network.registrations.listening(event.entity, known.time):
        fault.severity = INFO  # nobody would have been told of a change at the front panel
    return fault


@rule(ERROR, "Milan 2019 6.8.9, 7.3.10.1, 8.3.5.38", MILAN)
def sink_stream_parameters(event: ReportCompared | ProbeOverdue, network: Network) -> Verdict:
    """A settled sink reports the stream ID, address and VLAN of the last PROBE_TX_RESPONSE.

    Controllers compare them with the talker's to check the connection. GET_RX_STATE does not say whether the sink is
    settled. If only the lack of a new probe shows that, the finding is a warning.

    Fix: store the three values when the probe succeeds, and return them in GET_RX_STATE and GET_STREAM_INFO.
    """
    sink, known, other = event.sink, event.sink.parameters, event.sink.other_parameters
    said, at = (other.value, other.frame) if other else (None, None)
    if isinstance(event, ReportCompared) and not (other and event.states[0] in SETTLED):
        said, at = event.report.parameters, None
    if known is None or said is None:
        return None
    if not (wrong := differences(said._asdict(), known.value._asdict())):
        return PASS
    if isinstance(event, ReportCompared) and State.PRB_W_AVAIL in event.states:
        return None  # it may be probing again, and then these fields are undefined
    says = f"reports {wrong[0]}, but it settled on {wrong[1]} in frame {known.frame.number}"
    fault = _fault(sink, says, wrong[1], wrong[0], network)
    fault.related, fault.since, fault.at = [known.frame, event.frame], known.time, at
    fault.severity = fault.severity or (WARNING if isinstance(event, ProbeOverdue) else None)
    return fault


@rule(ERROR, "Milan 2019 8.3.5.7, 8.3.5.38, 8.3.5.44", MILAN)
def sink_registering_failed(event: ReportCompared, network: Network) -> Verdict:
    """GET_RX_STATE sets REGISTERING_FAILED only for a settled sink.

    The flag says that a Talker Failed attribute is registered, so the user looks for a lack of bandwidth.

    Fix: take it from MSRP alone. A refused or unanswered probe goes into the ACMP status of GET_STREAM_INFO.
    """
    sink = event.sink
    if not (sink.bound and event.report.bound) or State.SETTLED_RSV_OK in sink.states or sink.other_parameters:
        return None
    if not event.report.registering_failed:
        return PASS
    fault = _fault(
        sink, f"sets REGISTERING_FAILED in GET_RX_STATE while it is probing ({_last(sink)})", "0", "1", network
    )
    if sink.answer is None or sink.states.keys() != {State.PRB_W_RETRY}:  # a lost response may have settled it
        fault.severity = fault.severity or WARNING
    return fault


@rule(WARNING, "Milan 2019 8.3.5.3, 8.3.5.16, 8.3.5.30", MILAN, passes_on=(Probed,))
def probe_overdue(event: ProbeOverdue, network: Network) -> Verdict:
    """A bound sink keeps probing a talker that it has discovered, until it has settled.

    It probes at once after a bind, again after 200 ms without an answer, 4 to 5 s after each failure, and after a
    power cycle. A sink that stops probing never gets its audio, even when the talker recovers.

    Fix: run TMR_NO_RESP, TMR_RETRY and TMR_DELAY, and treat a refusal like a timeout.
    """
    sink = event.sink
    if sink.other_parameters:
        return None
    when, clause = _AFTER_RESTART if sink.restarted else _EXPECTED.get(sink.steps[-1].value, ("within 1 s", "8.3.5.10"))
    fault = _fault(sink, f"sends no probe after {_last(sink)}; one is expected {when}", "a probe", "none", network)
    fault.reference, fault.since = f"Milan 2019 {clause}", sink.steps[-1].time if sink.restarted else fault.since
    return fault


@rule(WARNING, "Milan 2019 8.3.5", MILAN)
def probe_unexpected(event: Probed, network: Network) -> Verdict:
    """A sink probes only after a bind, or when one of its timers expires.

    It does not probe while it is unbound or during the 4 s back-off, and it waits until a talker that has left
    advertises again. On a large network, listeners that probe too often overload a talker that is starting.

    Fix: stop the timers on an unbind. Repeat a probe only once, and then wait for the back-off.
    """
    sink = event.sink
    if event.allowed:
        return PASS if sink.bound else None
    says = "probes although it is unbound"
    if State.PRB_W_AVAIL in sink.states:
        says = "probes a talker that is not advertising, and is expected to wait for its ENTITY_AVAILABLE"
    elif sink.bound and sink.steps:
        says = f"probes {duration(network.now - sink.steps[-1].time)} after {_last(sink)}, before its timer has expired"
    return _fault(sink, says, "no probe", "a probe", network)


def _only_port(entity: Entity | None, since: int, network: Network) -> Advertised | None:
    """An entity's one interface, if it has kept its grandmaster from before that time."""
    if entity is None or entity.may_be_redundant:
        return None
    ports = (
        network.gptp.grandmasters.advertised(entity, each) for each in network.discovery.interfaces[entity].values()
    )
    return next((each for each in ports if each.since < since), None)


@rule(WARNING, "Milan 2019 8.3.5.30, 9.4.5.1", MILAN)
def probe_other_grandmaster(event: Probed, network: Network) -> Verdict:
    """Except straight after a bind, a sink probes only a talker that has the same grandmaster and domain.

    Otherwise it settles on a stream whose timestamps it cannot use.

    Fix: ignore an ENTITY_AVAILABLE whose gptp_grandmaster_id or gptp_domain_number is not the port's own.
    """
    sink, since, now = event.sink, event.sink.searching_since, network.now
    # A bind to the same source may start the sink again.
    if since is None or sink.probe is None or now - max(sink.probe.time, sink.rebound_at) < SECOND or not event.allowed:
        return None
    own = _only_port(sink.entity, since, network)
    other = _only_port(network.directory.get(event.pdu.talker_entity_id), since, network)
    if not (own and other and (ours := own.interface.advert) and (theirs := other.interface.advert)):
        return None
    if clock_of(ours.value) == clock_of(theirs.value):
        return PASS
    expected, observed = (
        f"{eui64(id_)} in domain {domain}" for id_, domain in map(clock_of, (ours.value, theirs.value))
    )
    fault = _fault(
        sink, f"keeps probing a talker whose grandmaster is {observed}, not {expected}", expected, observed, network
    )
    fault.related, fault.since, hidden = [*fault.related, ours.frame, theirs.frame], since, fault.unless
    # An advertisement names a new grandmaster only later, so each end has to confirm the old one afterwards.
    fault.unless = lambda: bool(hidden and hidden()) or not all(each.unchanged(since, now) for each in (own, other))
    return fault


@rule(WARNING, "Milan 2019 8.3.5.36", MILAN)
def sink_settled_without_attribute(event: StaysSettled, network: Network) -> Verdict:
    """A sink that has had no matching talker attribute for 10 s goes back to probing.

    The talker may have changed its stream's address since the probe. A sink that goes on waiting never learns that.

    Fix: start TMR_NO_TK when a probe succeeds, and stop it only for an attribute with the same ID, address and VLAN.
    """
    sink, settled = event.sink, parameters_of(event.answer.value)
    port = network.srp.port_of(sink.entity, sink.probe.frame if sink.probe else None)
    peer = network.srp.peer_of(port) if port else None
    if peer is None or peer.whole_from > network.now or sink.talker is not Talker.DISCOVERED:
        return None
    if any(matches(each.value, settled) for each in network.srp.reservation(settled.stream_id).talkers.values()):
        return PASS
    late = sink.steps[-1].value is SinkStep.ADVERTISED and network.now - sink.steps[-1].time < 2 * SECOND
    if late or State.SETTLED_RSV_OK not in sink.states:
        return None  # it has only just discovered its talker, or probe-overdue is waiting for it
    says = "stays settled for more than 10 s with no matching MSRP talker attribute, and does not probe again"
    return _fault(sink, says, "a new probe", "none", network)


@rule(ERROR, "Milan 2019 8.3.5.3, 8.3.5.10, 8.3.5.16", MILAN)
def probe_binding(event: Probed, network: Network) -> Verdict:
    """A probe names the source and the controller of the binding, and a repeated probe is an exact copy.

    Otherwise the sink settles on another stream than the user chose, or ignores a late answer to its first probe.

    Fix: build probes from the saved binding, and keep a copy of the last one to send again.
    """
    sink, pdu = event.sink, event.pdu
    if not sink.bound or sink.source is None or sink.restarted:
        return None
    expected: dict[str, object] = sink.source._asdict()
    if sink.controller_entity_id is not None:
        expected["controller_entity_id"] = sink.controller_entity_id
    repeats = event.allowed and sink.states.keys() == {State.PRB_W_RESP} and sink.probe_by < network.now
    if sink.probe and repeats and source_of(pdu) == sink.source:
        expected["sequence_id"] = sink.probe.value.sequence_id
    if not (wrong := differences({name: getattr(pdu, name) for name in expected}, expected)):
        return PASS
    says = f"probes with {wrong[0]} instead of {wrong[1]} ({_last(sink, SinkStep.BOUND, SinkStep.PROBED)})"
    return _fault(sink, says, wrong[1], wrong[0], network)
