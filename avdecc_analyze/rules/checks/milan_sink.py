"""The Milan sink machine: when a listener probes, and whether it reports the state that it is in."""

from avdecc_analyze.machines.network import Network
from avdecc_analyze.machines.profile import MILAN
from avdecc_analyze.machines.sink import Sink, Source, source_of
from avdecc_analyze.machines.sink_reports import SinkReported
from avdecc_analyze.machines.sink_table import State
from avdecc_analyze.machines.sinks import Probed, ProbeOverdue
from avdecc_analyze.machines.units import duration
from avdecc_analyze.protocol.enums import AcmpStatus
from avdecc_analyze.protocol.flags import MilanFeatures
from avdecc_analyze.protocol.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.wording import differences

# What made a probe due, by the last thing that happened to the sink.
_OVERDUE = {
    "bound": ("a probe is due at once", "8.3.5.3"),
    "probed": ("the unanswered probe is due again after 200 ms", "8.3.5.16"),
    "its talker advertised": (
        "a probe is due within 1 s of the back-off or of discovering the talker",
        "8.3.5.9, 8.3.5.30",
    ),
    "its probe was refused": ("a new probe is due after the back-off of 4 to 5 s", "8.3.5.30"),
    "repeated its probe": ("a new probe is due after the back-off of 4 to 5 s", "8.3.5.30"),
}


def _fault(sink: Sink, says: str, expected: str, observed: str, network: Network) -> Fault:
    """A fault that names the sink's state and the frames that put it there."""
    story = ", ".join(f"{step.value} in frame {step.frame.number}" for step in sink.trail)
    message = f"Sink {sink.index} {says} (state {sink.describe()}: {story or 'inferred'})."
    since = sink.confirmed.time if sink.confirmed else sink.trail[-1].time if sink.trail else None
    return _unless_hidden(Fault(message, expected, observed, [step.frame for step in sink.trail], since), sink, network)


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
        controllers = (each for each in network.directory if each.is_controller and not each.is_device)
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
    return fault


@rule(ERROR, "Milan 2019 6.8.9, 7.3.10.1, 8.3.5.38", MILAN)
def sink_stream_parameters(event: SinkReported | ProbeOverdue, network: Network) -> Verdict:
    """A settled sink reports the stream ID, address and VLAN of the last PROBE_TX_RESPONSE.

    Controllers compare them with the talker's to tell whether the connection is right. GET_RX_STATE does not say
    that the sink is settled, which only the lack of a new probe shows; that gives a warning.

    Fix: store the three values when the probe succeeds, and return them in GET_RX_STATE and GET_STREAM_INFO.
    """
    sink, known = event.sink, event.sink.parameters
    if isinstance(event, ProbeOverdue):
        said = sink.odd_report.value if sink.odd_report else None
    else:
        said = event.account.parameters
    if known is None or said is None:
        return None
    wrong = differences(said._asdict(), known.value._asdict())
    if wrong is None:
        return PASS
    if isinstance(event, SinkReported) and State.PRB_W_AVAIL in event.account.states:
        return None  # it may be probing again, and then these fields are undefined
    message = f"Sink {sink.index} is settled, by frame {known.frame.number}, on {wrong[1]}, but reports {wrong[0]}."
    severity = WARNING if isinstance(event, ProbeOverdue) else None
    return _unless_hidden(Fault(message, wrong[1], wrong[0], [known.frame], known.time, severity), sink, network)


@rule(WARNING, "Milan 2019 8.3.5.3, 8.3.5.16, 8.3.5.30", MILAN, passes_on=(Probed,))
def probe_overdue(event: ProbeOverdue, network: Network) -> Verdict:
    """A bound sink keeps probing a talker that it has discovered, until it has settled.

    It probes at once after a bind, once more after 200 ms of silence, and again 4 to 5 s after each failure. A sink
    that stops never gets its audio, even when the talker recovers.

    Fix: run TMR_NO_RESP, TMR_RETRY and TMR_DELAY, and treat a refusal like a timeout.
    """
    sink = event.sink
    if sink.odd_report:
        return None
    due, clause = _OVERDUE.get(sink.trail[-1].value, ("a probe is due within 1 s", "8.3.5.10"))
    fault = _fault(
        sink, f"does not probe again: {due}" if sink.probe else f"sends no probe: {due}", "a probe", "none", network
    )
    fault.reference = f"Milan 2019 {clause}"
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
