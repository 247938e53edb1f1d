"""The Milan sink machine: when a listener probes, and whether it reports the state that it is in."""

from avdecc_analyze.connections.agreement_events import AttributeTimedOut
from avdecc_analyze.connections.view import matches
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.milan_reports import ReportCompared
from avdecc_analyze.machines.acmp.milan_sink import Probed, ProbeOverdue, StaysSettled
from avdecc_analyze.machines.acmp.milan_table import PROBING_ACTIVELY, SETTLED, State, Talker
from avdecc_analyze.machines.acmp.sink import Sink, SinkStep, Source, parameters_of, source_of
from avdecc_analyze.machines.acmp.visibility import binds_by_mvu
from avdecc_analyze.machines.adp.discovery import Interface, clock_of
from avdecc_analyze.machines.gptp.grandmaster import Advertised
from avdecc_analyze.machines.srp.declarations import LEAVE_TIME
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.acmp.unseen import (
    allow_for_new_firmware,
    allow_for_unseen_change,
    excuse,
    needs_probes,
    other_controller,
)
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


def _fault(sink: Sink, says: str, expected: str, observed: str) -> Fault:
    """A fault of a sink's state, with the frames that put it there."""
    related, since = [step.frame for step in sink.steps], sink.confirmed or (sink.steps[-1] if sink.steps else None)
    fault = Fault(f"Sink {sink.index} {says}.", expected=expected, observed=observed, subject=f"sink {sink.index}")
    fault.related, fault.since = related, since.time if since else None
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

    Otherwise controllers show a connection that does not exist, or miss one that does. A device that is not locked may
    be bound or unbound by other means, such as its front panel, and then notifies the registered controllers. If the
    capture shows no registered controller, such a change cannot be ruled out, and the finding is milder.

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
    fault = _fault(sink, says, expected, observed)
    if not report.transaction and not network.sinks.visibility.locked(sink.entity, sink.confirmed.time):
        return None  # a notification is how a change made elsewhere shows
    if report.bound:  # any bind would have shown by its probe
        return allow_for_unseen_change(needs_probes(fault, sink, network), sink, network, WARNING)
    return allow_for_unseen_change(fault, sink, network, INFO)


@rule(WARNING, "Milan 2019 6.8.2, 8.3.5.2", MILAN)
def sink_binding_lost(event: ReportCompared, network: Network) -> Verdict:
    """A sink keeps its binding through a power cycle.

    Without it the audio does not come back by itself. New firmware may clear it, and so may a reset to factory
    settings, which the capture cannot tell from a power cycle. Unless the capture shows a registered controller and the
    firmware_version before the restart, this is an info.

    Fix: save the binding in non-volatile memory before acknowledging it.
    """
    sink, report = event.sink, event.report
    if sink.restarted is None:
        return None
    if report.bound and (sink.source is None or report.source in (None, sink.source)):
        return PASS
    if not report.transaction:
        return None  # a notification says that the binding has changed since
    fault = _fault(sink, f"has lost its binding in the restart of frame {sink.restarted.number}", "bound", "lost")
    fault.related, fault.since = [*fault.related, sink.restarted], None
    return allow_for_new_firmware(fault, sink, network)


@rule(WARNING, "Milan 2019 6.8.6, 8.3.5", MILAN)
def sink_probing_status(event: ReportCompared, network: Network) -> Verdict:
    """A bound sink's probing status and ACMP status agree with its probes and their answers.

    They are all that a controller has for telling the user why no audio comes.

    Fix: update both at each transition, and keep the talker's refusal or LISTENER_TALKER_TIMEOUT during the back-off.
    """
    sink, report, now = event.sink, event.report, network.now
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
    fault, change = needs_probes(_fault(sink, says, expected, observed), sink, network), sink.unseen_change
    return excuse(fault, lambda: change.confirmed and change.until > now)  # a bind out of sight, whose probe followed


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
    fault = _fault(sink, says, expected, observed)
    fault.related, fault.since = [*fault.related, known.frame], known.time
    if network.now - known.time > SECOND and not network.sinks.visibility.notifies(event.entity, known.time):
        fault.severity, fault.changeable = INFO, True  # nobody would have been told of a change made elsewhere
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
    fault = _fault(sink, says, wrong[1], wrong[0])
    fault.related, fault.since, fault.at = [known.frame, event.frame], known.time, at
    if isinstance(event, ProbeOverdue):
        fault.severity = WARNING
    return needs_probes(fault, sink, network)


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
    fault = _fault(sink, f"sets REGISTERING_FAILED in GET_RX_STATE while it is probing ({_last(sink)})", "0", "1")
    if sink.answer is None or sink.states.keys() != {State.PRB_W_RETRY}:  # a lost response may have settled it
        fault.severity = WARNING
    return needs_probes(fault, sink, network)


@rule(WARNING, "Milan 2019 8.3.5.3, 8.3.5.16, 8.3.5.30", MILAN, passes_on=(Probed,))
def probe_overdue(event: ProbeOverdue, network: Network) -> Verdict:
    """A bound sink keeps probing a talker that it has discovered, until it has settled.

    It probes at once after a bind, again after 200 ms without an answer, 4 to 5 s after each failure, and after a
    power cycle. A sink that stops probing never gets its audio, even when the talker recovers. Where it could
    have been unbound out of sight, this is an info. Nothing is expected on a network that the capture does not show.

    Fix: run TMR_NO_RESP, TMR_RETRY and TMR_DELAY, and treat a refusal like a timeout.
    """
    sink = event.sink
    if sink.other_parameters:
        return None
    when, clause = _AFTER_RESTART if sink.restarted else _EXPECTED.get(sink.steps[-1].value, ("within 1 s", "8.3.5.10"))
    fault = _fault(sink, f"sends no probe after {_last(sink)}; one is expected {when}", "a probe", "none")
    fault.reference, later = f"Milan 2019 {clause}", sink.later
    excuse(needs_probes(fault, sink, network), lambda: later.contradicts)  # it had been unbound
    if sink.restarted:
        fault.since = sink.steps[-1].time
        return allow_for_new_firmware(fault, sink, network)
    last = sink.steps[-1].value
    fault.changeable = last is SinkStep.PROBED
    too_soon = last is SinkStep.BOUND or (last is SinkStep.PROBED and not binds_by_mvu(sink.entity))  # for a person
    return fault if too_soon else allow_for_unseen_change(fault, sink, network, INFO)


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
    fault = _fault(sink, says, "no probe", "a probe")
    if sink.bound and sink.found_bound_at == network.now:
        return None  # it is the probe of another binding: see probe-binding
    fault.changeable = bool(sink.bound)  # a bind to the same source changes nothing that must be notified
    # A front panel does not bind in the name of another controller.
    panel = binds_by_mvu(sink.entity) or not other_controller(event.pdu, sink.entity, network)
    return allow_for_unseen_change(fault, sink, network, INFO if panel else WARNING)


def _steady(entity: Entity, interfaces: list[Interface], since: int, network: Network) -> Advertised | None:
    """The one interface, if it has kept its grandmaster from before that time."""
    advertised = network.gptp.grandmasters.advertised(entity, interfaces[0]) if len(interfaces) == 1 else None
    return advertised if advertised and advertised.since < since else None


@rule(WARNING, "Milan 2019 8.3.5.30, 9.4.5.1", MILAN)
def probe_other_grandmaster(event: Probed, network: Network) -> Verdict:
    """Except straight after a bind, a sink probes only a talker that has the same grandmaster and domain.

    Otherwise it settles on a stream whose timestamps it cannot use.

    Fix: ignore an ENTITY_AVAILABLE whose gptp_grandmaster_id or gptp_domain_number is not the port's own.
    """
    sink, since, now = event.sink, event.sink.searching_since, network.now
    # A bind to the same source may start the sink again.
    started = max(sink.probe.time if sink.probe else now, sink.rebound_at, sink.found_bound_at)
    if since is None or now - started < SECOND or not event.allowed:
        return None
    visibility, talker = network.sinks.visibility, network.directory.get(event.pdu.talker_entity_id)
    if not talker:
        return None
    ports = network.discovery.interfaces.get(talker, {}).values()
    near = [each for each in ports if each.advertisement and visibility.hears(sink, talker, each.advertisement.frame)]
    own, other = _steady(sink.entity, visibility.own(sink), since, network), _steady(talker, near, since, network)
    if not (own and other and (ours := own.interface.advertisement) and (theirs := other.interface.advertisement)):
        return None
    if clock_of(ours.value) == clock_of(theirs.value):
        return PASS
    clocks = clock_of(ours.value), clock_of(theirs.value)
    expected, observed = (f"{eui64(grandmaster)} in domain {domain}" for grandmaster, domain in clocks)
    fault = _fault(sink, f"keeps probing a talker whose grandmaster is {observed}, not {expected}", expected, observed)
    fault.related, fault.since = [*fault.related, ours.frame, theirs.frame], since
    # An advertisement names a new grandmaster only later, so each end has to confirm the old one afterwards.
    return excuse(fault, lambda: not all(each.unchanged(since, now) for each in (own, other)))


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
    later = sink.later
    return excuse(_fault(sink, says, "a new probe", "none"), lambda: later.contradicts)  # it had been unbound


@rule(WARNING, "Milan 2019 6.8.5, 8.3.5.48", MILAN)
def sink_settled_after_timeout(event: AttributeTimedOut, network: Network) -> Verdict:
    """A sink whose talker attribute times out stops declaring Ready, and goes back to probing.

    A talker that loses power withdraws nothing: its attribute is just not renewed after the next LeaveAll. When it
    comes back it may have another address, and a sink that keeps the old one stays silent until it is bound again.

    Fix: run the MRP leave timer after each LeaveAll, and treat its expiry like a withdrawal.
    """
    history, stream_id, now = event.history, event.settled.value.stream_id, network.now
    port = network.srp.port_of(event.entity, history.probed)
    ready = port.declarations.get((False, stream_id)) if port else None
    if history.settled is not event.settled or not ready or ready.ended or not ready.value.ready:
        return PASS
    if ready.last < event.since + LEAVE_TIME / 2 or any(each.flowing for each in network.streams.with_id(stream_id)):
        return None  # its own registration may have lasted so long, or the capture has missed the renewal
    message = (
        f"Sink {history.index} still declares Ready for stream {eui64(stream_id)} and does not probe, though the "
        f"talker attribute was last declared in frame {event.last.number} and has timed out."
    )
    fault = Fault(
        message, expected="Ready withdrawn, and a new probe", observed="neither", subject=f"sink {history.index}"
    )
    fault.related, fault.since, fault.total = [event.last, ready.last_frame], event.since, 1
    return excuse(fault, lambda: network.visibility.losses.overlaps(event.since, now))


@rule(ERROR, "Milan 2019 8.3.5.3, 8.3.5.10, 8.3.5.16", MILAN)
def probe_binding(event: Probed, network: Network) -> Verdict:
    """A probe names the source and the controller of the binding, and a repeated probe is an exact copy.

    Otherwise the sink settles on another stream than the user chose, or ignores a late answer to its first probe.
    Where the sink could have been bound again by other means, such as its front panel, this is an info.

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
    fault = _fault(sink, says, wrong[1], wrong[0])
    if sink.found_bound_at != network.now:
        return fault
    # A new source need not be notified, so a registered controller rules nothing out.
    return allow_for_unseen_change(fault, sink, network, INFO, notified=False)
