"""Reservations: MSRP against what ACMP and GET_STREAM_INFO say."""

from collections.abc import Callable
from typing import Any

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.agreement_events import (
    Advertised,
    LatencyKnown,
    Released,
    TalkerParametersStable,
    Unadvertised,
)
from avdecc_analyze.connections.view import matches
from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import PATIENCE, SECOND
from avdecc_analyze.machines.acmp.observations import registers
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT, StreamParameters
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.srp.ports import Declaration, Port, standing
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avb.mrp import TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.display.durations import duration, precisely
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, place
from avdecc_analyze.rules.srp.domains import is_boundary

_PROBES_AGAIN = 10 * SECOND  # a settled sink that has no talker attribute


def _lossy(network: Network, since: int) -> Callable[[], bool]:
    """A declaration is two or three frames, and then none for 10 s: where frames are lost, its absence says little."""
    now = network.now
    return lambda: network.visibility.losses.overlaps(since, now)


def _stale(declaration: Declaration[Any], time: int) -> bool:
    """Whether it was never repeated after that time and then timed out, as it does when the capture lacks its Lv."""
    return declaration.timed_out and declaration.last < time


def _port_of_stream(entity: Entity, type_: int, index: int, sent: Frame | None, network: Network) -> Port | None:
    """The port that a stream uses. `sent` is a frame that surely left by it; AECP may use the other port."""
    if not network.networks.redundant(entity):
        return network.srp.port_of(entity, sent)
    mac = network.networks.port_of(entity, type_, index)
    return network.srp.heard(mac or (sent.source if sent else None))


def _own_declaration(port: Port, stated: StreamParameters) -> Declaration[TalkerAttribute] | None:
    """The port's talker attribute with this stream ID, or failing that with this address."""
    same = port.declarations.get((True, stated.stream_id))
    if same and not same.ended:
        return same
    talkers = standing(each for (talks, _), each in port.declarations.items() if talks)
    return next((each for each in talkers if each.value.destination_address == stated.stream_dest_mac), None)


@rule(WARNING, "Milan 2019 6.7.4, 7.3.10.2, 8.4.1, 8.4.3")
def srp_talker_parameters(event: TalkerParametersStable, network: Network) -> Verdict:
    """A talker gives the same stream ID, address and VLAN in ACMP and GET_STREAM_INFO as it declares in MSRP.

    A Milan listener ignores a talker attribute that differs from the answer to its probe, so it never declares Ready
    and probes again every 10 s. An IEEE talker may give VLAN 0 for the default.

    Fix: keep one set of parameters for each source, and fill both the responses and the attribute from it.
    """
    offer = event.offer
    stated, srp, networks = offer.parameters, network.srp, network.networks
    port = _port_of_stream(event.entity, OUTPUT, offer.index, offer.frame if offer.accepts else None, network)
    # Bridges pass the attribute on. A redundant talker's other stream may have the same ID, on the other network.
    passed_on = [
        each
        for each in standing(srp.reservation(stated.stream_id).talkers.values())
        if not srp.originates(each)
        and (not networks.redundant(event.entity) or (offer.accepts and networks.together(offer.frame, each.frame)))
    ]
    declaration = _own_declaration(port, stated) if port else None
    if not port:
        declaration = max(passed_on, key=lambda each: matches(each.value, stated), default=None)
    if not declaration or (not offer.accepts and declaration.since > offer.time - SECOND):
        return None
    attribute = declaration.value
    if declaration.since > offer.time + SECOND and not matches(attribute, stated):
        return None  # it may have new parameters since
    declared = StreamParameters(attribute.stream_id, attribute.destination_address, attribute.vlan_identifier)
    if not stated.stream_vlan_id and not event.entity.profile.milan:
        declared = declared._replace(stream_vlan_id=0)
    if not (wrong := differences(stated._asdict(), declared._asdict())):
        return PASS
    message = f"{place(OUTPUT, offer.index)} has {wrong[0]} in {offer.message}, but {wrong[1]} in MSRP."
    since = min(offer.time, declaration.last if port else declaration.since)  # a bridge's copy outlives a restart
    return Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=[declaration.frame, declaration.last_frame],
        since=since,
        unless=lambda: _stale(declaration, offer.time),
        subject=place(OUTPUT, offer.index),
        harms=[stated.stream_id],
    )


@rule(WARNING, "Milan 2019 6.7.2, 6.7.4", MILAN)
def srp_talker_undeclared(event: TalkerParametersStable, network: Network) -> Verdict:
    """A talker that has accepted a probe declares a talker attribute for the stream.

    Without it no bridge reserves a path, and the listener never declares Ready. From Milan 1.2 a talker may stay
    undeclared until it is probed, so nothing is asked of it before that.

    Fix: declare Talker Advertise, or Talker Failed, at the latest when a probe succeeds.
    """
    offer = event.offer
    if not offer.accepts or not (port := _port_of_stream(event.entity, OUTPUT, offer.index, event.frame, network)):
        return None
    earlier = port.declarations.get((True, offer.parameters.stream_id))
    if _own_declaration(port, offer.parameters) or (earlier and not earlier.ended_by(offer.time)):
        return PASS
    if port.whole_from > network.now:
        return None
    stream = eui64(offer.parameters.stream_id)
    message = f"The talker accepts a probe for stream {stream}, but has not declared it {duration(PATIENCE)} later."
    return Fault(
        message,
        expected="Talker Advertise or Talker Failed",
        observed="other MSRP only",
        since=offer.time,
        unless=_lossy(network, offer.time),
        subject=place(OUTPUT, offer.index),
        harms=[offer.parameters.stream_id],
    )


@rule(WARNING, "Milan 2019 6.8.5", MILAN)
def srp_listener_not_ready(event: Advertised, network: Network) -> Verdict:
    """A settled sink that receives a matching Talker Advertise declares Listener Ready.

    The talker sends, and the bridges forward, only once they see Ready. A sink that is stopped must declare it too. It
    is an info where the sink may have been unbound at a front panel.

    Fix: declare Ready as soon as the attribute matches the probe's stream ID, address and VLAN.
    """
    view = event.view
    history, port, attribute, ready = view.history, view.port, view.attribute, view.ready
    if view.owns_ready:
        return PASS
    if not port or not attribute or not history.settled or attribute.frame.source == port.mac:
        return None
    peer = network.srp.peer_of(port)
    if not peer or attribute.frame.source != peer.mac or is_boundary(port, peer):
        return None  # the attribute may be on another link, or cannot cross this one
    if not (ready or history.answer or port.whole_from < network.now):
        return None
    if history.settled.value.stream_vlan_id != attribute.value.vlan_identifier:
        return None
    # A sink that is unbound at a front panel withdraws its attribute, and does not probe when its time is up.
    own = view.reservation.listeners.get(port.mac)
    let_go = own is not None and own.ended is not None and own.ended.time > history.settled.time
    unseen = not ready and (let_go or attribute.since > history.settled.time + _PROBES_AGAIN)
    told = network.registrations.listening(event.entity, history.settled.time)
    observed = "Asking Failed" if ready else "no listener attribute"
    message = (
        f"{place(INPUT, history.index)} is settled on stream {eui64(attribute.value.stream_id)}, which is advertised "
        f"to it, but declares {observed} instead of Listener Ready."
    )
    related = [attribute.frame, history.settled.frame, *([ready.frame] if ready else [])]
    return Fault(
        message,
        expected="Listener Ready",
        observed=observed,
        related=related,
        since=event.since,
        unless=_lossy(network, event.since),
        severity=INFO if unseen and not told else None,
        changeable=unseen,
        subject=place(INPUT, history.index),
        harms=[(event.entity, history.index)],
    )


@rule(WARNING, "Milan 2019 8.1.3, 8.2.5", MILAN)
def srp_ready_not_withdrawn(event: Released, network: Network) -> Verdict:
    """A listener stops declaring Ready for a stream once the sink is unbound.

    Otherwise the stream keeps flowing and keeps its bandwidth, until later connections fail for want of it. It is an
    info if the declaration is older than the capture, since another sink may want the stream too. A device with a
    bridge inside is not judged: it may declare for a listener behind it.

    Fix: withdraw the listener attribute on an unbind, and on a bind to another source.
    """
    srp = network.srp
    port = srp.port_of(event.entity, event.history.probed)
    # Another sink may want the stream: the listener's own, or one that is out of sight behind it.
    others = network.connections.of_stream(event.stream_id)
    unsettled = any(not history.stream_id for history in network.connections.of_listener(event.entity))
    if (
        not port
        or port.forwards
        or any(each.relays for each in network.gptp.links.at(port.mac))
        or unsettled
        or any(s.listener is event.entity or not srp.port_of(s.listener, s.probed) for s in others)
    ):
        return None
    ready = port.declarations.get((False, event.stream_id))
    if not ready or not ready.value.ready or ready.last < event.since + SECOND:
        return PASS
    if ready.since > event.since + SECOND:
        return None  # a new declaration, for a later bind
    if network.connections.rebound(event.history):
        return None
    message = (
        f"The listener goes on declaring Ready for stream {eui64(event.stream_id)} after "
        f"{place(INPUT, event.history.index)} is unbound."
    )
    observed = f"declared again {duration(ready.last - event.since)} later"
    advertisement = event.entity.advertisement
    alone = advertisement is not None and advertisement.listener_stream_sinks == 1
    for_this_sink = ready.since >= event.history.opened and (ready.new or port.whole_from < ready.since)
    return Fault(
        message,
        expected="the attribute withdrawn",
        observed=observed,
        related=[ready.last_frame],
        since=event.since,
        severity=None if alone or for_this_sink else INFO,
        subject=place(INPUT, event.history.index),
    )


@rule(WARNING, "Milan 2019 6.8.5, 8.3.5.48", MILAN)
def srp_withdrawal_ignored(event: Unadvertised, network: Network) -> Verdict:
    """A sink whose talker attribute is withdrawn gives up its reservation and goes back to probing.

    A talker that comes back may have another address. A sink that keeps the old one stays silent until somebody
    binds it again.

    Fix: when the attribute is no longer registered, clear the stream parameters, stop SRP and probe.
    """
    history, port = event.history, network.srp.port_of(event.entity, event.history.probed)
    ready = port.declarations.get((False, event.settled.value.stream_id)) if port else None
    if history.settled is not event.settled or not ready or ready.ended or not ready.value.ready:
        return PASS
    message = (
        f"{place(INPUT, history.index)} has neither probed nor withdrawn Ready {duration(network.now - event.since)} "
        f"after the talker attribute of stream {eui64(event.settled.value.stream_id)} was withdrawn."
    )
    return Fault(
        message,
        expected="Ready withdrawn, and a new probe",
        observed="neither",
        related=[ready.last_frame],
        since=event.since,
        unless=lambda: _stale(ready, event.since + SECOND),
        subject=place(INPUT, history.index),
    )


def _failure_fields(info: StreamInfo, attribute: TalkerAttribute) -> tuple[dict[str, object], dict[str, object]]:
    observed: dict[str, object] = {"MSRP_FAILURE_VALID": bool(info.flags & StreamInfoFlags.MSRP_FAILURE_VALID)}
    expected: dict[str, object] = {"MSRP_FAILURE_VALID": attribute.failed}
    if attribute.failed:
        observed |= {"msrp_failure_code": info.msrp_failure_code, "msrp_failure_bridge_id": info.msrp_failure_bridge_id}
        expected |= {"msrp_failure_code": attribute.failure_code, "msrp_failure_bridge_id": attribute.failure_bridge_id}
    return observed, expected


@rule(WARNING, "Milan 2019 6.8.8, 7.3.10.1, 7.3.10.2", MILAN, topics=[AemCommand.GET_STREAM_INFO], needs=Needs.STREAMS)
def srp_stream_info(event: AemAnswer, network: Network) -> Verdict:
    """GET_STREAM_INFO's MSRP flags, failure and latency agree with the attributes on the device's link.

    These fields are all that a controller knows of a reservation: if they are wrong, it shows a dead stream as healthy
    or a healthy one as dead.

    Fix: fill them from the registered and declared attributes. An input's latency is the attribute's plus its own.
    """
    info, srp = event.payload, network.srp
    if not srp.ports or event.status or not isinstance(info, StreamInfo):
        return None
    if not (port := _port_of_stream(event.entity, info.descriptor_type, info.descriptor_index, None, network)):
        return None
    settled_by, peer, is_input = event.asked_at - 2 * SECOND, srp.peer_of(port), info.descriptor_type == INPUT
    declarer = peer if is_input else port
    declaration = declarer.declarations.get((True, info.stream_id)) if declarer else None
    if not declaration or declaration.ended or declaration.since > settled_by:
        return None
    attribute, used = declaration.value, [declaration]
    observed, expected = _failure_fields(info, attribute)
    registering = registers(info)
    observed |= {"REGISTERING": registering, "REGISTERING_FAILED": bool(info.flags & StreamInfoFlags.TALKER_FAILED)}
    if is_input:
        history = network.connections.of_sink(event.entity, info.descriptor_index)
        if (
            not history
            or not history.settled
            or history.settled.time > settled_by
            or history.stream_id != info.stream_id
        ):
            return None
        if not matches(attribute, history.settled.value) or not history.settled.value.stream_vlan_id:
            return None
        expected["REGISTERING_FAILED"] = attribute.failed
        if registering is not None:
            own = port.declarations.get((False, info.stream_id))
            if not registering and own and not own.ended and own.value.ready:
                return None  # sink-probing-status has it
            expected["REGISTERING"] = True
    elif peer and registering is not None:
        listener = peer.declarations.get((False, info.stream_id))
        if listener and not listener.ended and listener.since <= settled_by:
            expected |= {"REGISTERING": True, "REGISTERING_FAILED": not listener.value.ready}
            used.append(listener)
    wrong = differences(observed, expected)
    if not wrong and is_input and registering and info.msrp_accumulated_latency < attribute.accumulated_latency:
        wrong = f"msrp_accumulated_latency {info.msrp_accumulated_latency}", f"at least {attribute.accumulated_latency}"
    if not wrong:
        return PASS
    model = network.models.of.get(event.entity)
    before = model.state(StreamInfo, info.descriptor_type, info.descriptor_index) if model else None
    if before and before.value == info and before.time > max(each.since for each in used) + 2 * SECOND:
        return None  # the same fault, read again
    message = f"{place(info.descriptor_type, info.descriptor_index)} reports {wrong[0]}, but MSRP shows {wrong[1]}."
    changed_by = network.now + 2 * SECOND  # the device may have known of a change before its MSRP showed it
    frames, since = [each.last_frame for each in used], min(each.last for each in used)
    return Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=frames,
        since=since,
        unless=lambda: any(each.ended_by(changed_by) or _stale(each, event.asked_at) for each in used),
        subject=place(info.descriptor_type, info.descriptor_index),
    )


@rule(WARNING, "Milan 2019 6.7.6, 7.3.10.1", category=NETWORK)
def latency_over_presentation_time(event: LatencyKnown, _: Network) -> Verdict:
    """A stream's accumulated latency is within its talker's presentation time offset.

    Otherwise samples can reach the listener after the time at which they were to be played. The fault is in the
    installation, not in either device. It is listed under the listener, where it is heard.

    Fix: raise the talker's presentation time offset, or shorten the path.
    """
    if event.latency.value <= event.offset.value:
        return PASS
    latency, offset = precisely(event.latency.value), precisely(event.offset.value)
    message = (
        f"The stream of {place(INPUT, event.history.index)} has an accumulated latency of {latency}, above its "
        f"talker's presentation time offset of {offset}."
    )
    frames, since = [event.latency.frame, event.offset.frame], min(event.latency.time, event.offset.time)
    return Fault(
        message,
        expected=f"at most {offset}",
        observed=latency,
        related=frames,
        since=since,
        subject=place(INPUT, event.history.index),
        harms=[(event.entity, event.history.index)],
    )
