"""Declarations: the talker and listener attributes of MSRP, and the VLANs of MVRP."""

from collections.abc import Callable
from typing import Any

from avdecc_analyze.connections.summary import Harmed, Milestone
from avdecc_analyze.engine.profile import ANY, MILAN, MILAN_FROM_1_2, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.srp.declarations import (
    LEAVE_TIME,
    STABLE,
    DeclarationChanged,
    DeclarationStable,
    TalkerDeclared,
)
from avdecc_analyze.machines.srp.failures import Failure, ReservationFailed
from avdecc_analyze.machines.srp.ports import REJOIN, UNREFRESHED, Declaration, Port, others, standing
from avdecc_analyze.machines.srp.timers import LEAVE_ALL_PERIOD
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.mrp import MsrpType, SrClass, TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import MsrpFailureCode as Code
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.mrp import failure_of
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, listed
from avdecc_analyze.rules.srp.domains import DEFAULT_PRIORITY, is_boundary

_TALKERS = MsrpType.TALKER_ADVERTISE, MsrpType.TALKER_FAILED
_PROBE_WINDOW = 15 * SECOND
# A full link or bridge refuses every further stream, also those that nobody wants there.
_FOR_LACK_OF_ROOM = {
    Code.INSUFFICIENT_BANDWIDTH,
    Code.INSUFFICIENT_BRIDGE_RESOURCES,
    Code.INSUFFICIENT_TRAFFIC_CLASS_BANDWIDTH,
    Code.STREAM_PREEMPTED_BY_HIGHER_RANK,
    Code.OUT_OF_MSRP_RESOURCES,
    Code.OUT_OF_MMRP_RESOURCES,
    Code.CANNOT_STORE_DESTINATION_ADDRESS,
    Code.MAX_FAN_IN_PORTS_LIMIT_REACHED,
}
_AT_A_BOUNDARY = Code.EGRESS_PORT_NOT_AVB_CAPABLE, Code.SR_CLASS_PRIORITY_MISMATCH


def stream(declaration: Declaration[Any]) -> str:
    return f"stream {eui64(declaration.value.stream_id)}"


def declares(event: TalkerDeclared) -> str:
    """How a sentence on a talker attribute starts: who declares which stream."""
    if event.port.mac in event.entity.macs:
        return f"{mac(event.port.mac)} {'declares' if event.by_talker else 'passes on'} {stream(event.declaration)}"
    return f"As bridge port {mac(event.port.mac)} passes it on, the talker declares {stream(event.declaration)}"


def is_sent(declaration: Declaration[Any], network: Network) -> bool:
    """Whether the stream's frames are in the capture now."""
    return any(each.flowing for each in network.streams.with_id(declaration.value.stream_id))


def _sinks(stream_id: int, port: bytes | None, network: Network) -> list[Harmed]:
    """The sinks on a stream that a device with this port has."""
    histories = network.connections.of_stream(stream_id)
    return [(each.listener, each.index) for each in histories if port in each.listener.macs]


def _explained(failure: Failure, peer: Port | None, network: Network) -> Callable[[], bool]:
    """Whether the cause is in the capture, where it has a finding of its own."""
    value, port = failure.first.value, failure.port
    if value.failure_code in _AT_A_BOUNDARY and failure.station in (port.mac, peer and peer.mac):
        already = peer is not None and is_boundary(port, peer)
        gptp = network.gptp.links.at(port.mac) if value.failure_code == Code.EGRESS_PORT_NOT_AVB_CAPABLE else []
        return lambda: already or bool(peer and is_boundary(port, peer)) or any(each.incapable for each in gptp)
    talkers = others(network.srp.reservation(value.stream_id).talkers, port)
    named = value.failure_code == Code.PRIORITY_IS_NOT_AN_SR_CLASS and any(
        _wrong_priority(each, network) for each in talkers if not each.value.failed
    )
    return lambda: named


@rule(WARNING, "Milan 2019 6.7.2, 6.8.8", category=NETWORK, passes_on=(DeclarationStable,))
def srp_talker_failed(event: ReservationFailed, network: Network) -> Verdict:
    """A stream is declared as Talker Advertise, not as Talker Failed.

    Talker Failed means that a bridge, or the talker itself, cannot reserve the path, so no listener behind it gets the
    stream. The code says why, and the bridge ID says where. All streams that fail for one reason at one bridge are one
    finding. It is an info where nobody on the link can want the stream: a bridge also declares Talker Failed to a port
    that is full, or that has a computer without AVB. Where the capture shows the cause in gPTP or in the Domains of the
    link, only that is reported.

    Fix: look at the bridge that is named. For a bandwidth code, remove streams from the link or raise its limit. For
    EGRESS_PORT_NOT_AVB_CAPABLE, check gPTP and the AVB setting of the port. For a VLAN code, let the port carry the
    stream's VLAN with a tag.
    """
    failure, srp = event.failure, network.srp
    first, port, streams = failure.first, failure.port, failure.streams
    peer, own = srp.peer_of(port), srp.originates(first)
    harms: list[Harmed] = []
    for stream_id, asker in streams.items():
        sinks = _sinks(stream_id, asker or (peer.mac if peer else None), network)
        harms += [stream_id] if own or (asker and not sinks) else sinks
    at_risk = harms or (peer and first.value.failure_code not in _FOR_LACK_OF_ROOM)
    more = f" and {len(streams) - 1:,} more" if len(streams) > 1 else ""
    return Fault(
        f"{'The talker' if own else 'Bridge port'} {mac(port.mac)} declares Talker Failed for {stream(first)}{more}: "
        f"{failure_of(first.value)}.",
        expected="Talker Advertise",
        observed="Talker Failed",
        severity=None if at_risk else INFO,
        unless=_explained(failure, peer, network),
        subject=failure_of(first.value),
        total=len(streams),
        harms=harms,
    )


def _wrong_priority(declaration: Declaration[TalkerAttribute], network: Network) -> set[int] | None:
    """The priorities of the SR classes on the declaration's link, if they are known and its own is not among them."""
    port = network.srp.ports[declaration.frame.source]
    ends = filter(None, (port, network.srp.peer_of(port)))
    domains = [each.value for end in ends for same in end.sr_classes().values() for each in same]
    if not domains:
        return None
    # The Domain of the other class may not have come by yet.
    unseen = DEFAULT_PRIORITY.keys() - {each.sr_class_id for each in domains}
    declared = {each.sr_class_priority for each in domains}
    return None if declaration.value.priority in declared | {DEFAULT_PRIORITY[each] for each in unseen} else declared


@rule(WARNING, "Milan 2019 6.7.4; Milan 1.3 4.2.7.2.1", blocks=Milestone.DECLARATION)
def srp_talker_priority(event: TalkerDeclared, network: Network) -> Verdict:
    """A stream is declared with the priority of an SR class, and from Milan 1.2 with that of class A.

    A bridge reserves bandwidth only for the priorities in its MSRP Domain, and turns any other declaration into Talker
    Failed. A bridge that passes such a declaration on as Talker Advertise has the same fault.

    Fix: take the priority from the Domain that the neighbour declares for the stream's class.
    """
    declaration, port = event.declaration, event.port
    class_a = [each.value.sr_class_priority for each in port.sr_classes().get(SrClass.A, ())]
    if (priority := declaration.value.priority) in class_a:
        return PASS
    own = network.srp.originates(declaration)
    if not port.domains or (declaration.value.failed and not own):
        return None
    changed = max(each.since for each in port.domains.values())
    if declaration.last < changed + STABLE and changed > port.first + UNREFRESHED:
        return None  # the class has a new priority, and the stream is about to be withdrawn
    peer = network.srp.peer_of(port)
    if classes := _wrong_priority(declaration, network):
        expected, reason, editions = classes, "which no SR class on its link has", ANY
    elif own and class_a and not (peer and is_boundary(port, peer)):
        expected, reason, editions = set(class_a), "which is not that of SR class A", MILAN_FROM_1_2
    else:
        return PASS
    priorities = f"priority {listed(map(str, sorted(expected)), 'or')}"
    return Fault(
        f"{declares(event)} with priority {priority}, {reason}; it should have {priorities}.",
        expected=priorities,
        observed=f"priority {priority}",
        related=[each.frame for each in standing(port.domains.values())],
        profiles=editions,
        subject=stream(declaration),
        total=1,
        harms=[declaration.value.stream_id] if classes else (),
    )


@rule(WARNING, "Milan 2019 6.7.2, 6.8.5", topics=[*_TALKERS, MsrpType.LISTENER], blocks=Milestone.DECLARATION)
def srp_listener_declares_talker(event: DeclarationStable, network: Network) -> Verdict:
    """A listener does not declare a talker attribute for a stream that it receives.

    The bridge then sees two talkers with one stream ID. It may fail the reservation, or stop forwarding the real stream
    to other listeners too.

    Fix: keep the attributes that are registered from the neighbour apart from those that the port declares.
    """
    declaration, port, srp = event.declaration, event.port, network.srp
    stream_id = declaration.value.stream_id
    if event.topic == MsrpType.LISTENER:
        return None if (True, stream_id) in port.declarations else PASS
    listens = port.declarations.get((False, stream_id))
    if not listens or srp.originates(declaration) or listens.frame.interface != declaration.frame.interface:
        return None
    # A bridge with one address on all its ports declares both, but on different links.
    peer = srp.peer_of(port)
    received = peer.declarations.get((True, stream_id)) if peer else None
    # If the talker has moved to this side of the link, the other two declarations end.
    going_on = [each for each in (received, listens) if each and each.last > declaration.since + REJOIN]
    if not peer or not received or not going_on:
        return None
    kind = "Talker Failed" if declaration.value.failed else "Talker Advertise"
    return Fault(
        f"{mac(port.mac)} declares {kind} for {stream(declaration)}, which it receives from {mac(peer.mac)}.",
        expected="a listener attribute only",
        observed=kind,
        related=[received.frame, listens.frame],
        subject=stream(declaration),
        total=1,
        harms=[stream_id],
    )


def _user_of_vlan(event: DeclarationStable, network: Network) -> Declaration[TalkerAttribute] | None:
    """The talker attribute of the stream that an end station sends or is Ready for. A bridge may have static VLANs."""
    declaration, port, srp = event.declaration, event.port, network.srp
    reservation = srp.reservation(declaration.value.stream_id)
    if event.topic != MsrpType.LISTENER:
        wanted = any(each.value.ready for each in others(reservation.listeners, port))
        return declaration if srp.originates(declaration) and (wanted or is_sent(declaration, network)) else None
    if not declaration.value.ready or port.forwards or any(each.relays for each in network.gptp.links.at(port.mac)):
        return None
    peer = srp.peer_of(port)
    talker = reservation.talkers.get(peer.mac) if peer else next(iter(others(reservation.talkers, port)), None)
    listens = _sinks(declaration.value.stream_id, port.mac, network) or (peer and peer.forwards)
    return talker if talker and not talker.ended and listens else None


@rule(
    WARNING,
    "Milan 1.3 4.3.2, 4.4.1; AVDECC clarifications 2016 3.4, 4.4",
    topics=[MsrpType.TALKER_ADVERTISE, MsrpType.LISTENER],
    blocks=Milestone.READY,
)
def srp_vlan_undeclared(event: DeclarationStable, network: Network) -> Verdict:
    """A talker that sends a stream, and a listener that is Ready for it, declare the stream's VLAN in MVRP.

    A switch forwards a VLAN only on the ports that have joined it, unless the VLAN is set there by hand. The
    reservation then looks right, but no frame arrives. This is judged only if the capture holds some MVRP, since a
    filter may have left it out. For a talker that is known not to be Milan it is an info.

    Fix: declare the VLAN before the first frame is sent, and for as long as a sink is settled on it.
    """
    declaration, port, srp = event.declaration, event.port, network.srp
    talker = _user_of_vlan(event, network) if srp.vlan_ports else None
    if not talker or not (vid := talker.value.vlan_identifier):
        return None
    if vid in (joined := srp.vlans(port.mac)):
        return PASS
    own, neighbour = srp.vlan_ports.get(port.mac), srp.vlan_ports.get(network.gptp.links.neighbour(port.mac) or b"")
    before = own.vlans.get(vid) if own else None
    left = (before.ended.time if before.ended else before.last) if before else 0
    since = max(declaration.since, talker.since, left, (own and own.cut) or 0)
    asked = any(end and end.leave_all and end.leave_all.time < network.now - 2 * REJOIN for end in (own, neighbour))
    # A declaration from before the capture shows only after a LeaveAll, or when the periodic timer fires.
    shown = before or asked or declaration.periodic or declaration.last - since > UNREFRESHED
    if not shown or declaration.last < since + SECOND:
        return None

    def turns_up() -> bool:
        later = srp.vlan_ports[port.mac].vlans.get(vid) if port.mac in srp.vlan_ports else None
        return later is not None and later is not before and later.since < since + UNREFRESHED

    listens = event.topic == MsrpType.LISTENER
    observed = f"VLAN {listed(map(str, joined))}" if joined else "none"
    # A connection has its own cause for a listener that joins only other VLANs.
    unharmed = listens and (is_sent(declaration, network) or (joined and port.whole_from < network.now))
    return Fault(
        f"{mac(port.mac)} {'is Ready for' if listens else 'is the talker of'} {stream(declaration)} on VLAN {vid}, "
        "but does not declare that VLAN in MVRP.",
        expected=f"VLAN {vid}",
        observed=observed,
        related=[talker.frame, *(each.last_frame for each in joined.values())],
        since=network.now - STABLE,
        unless=turns_up,
        severity=INFO if not listens and event.entity.profile.within(NOT_MILAN) else None,
        subject=f"VLAN {vid} on {mac(port.mac)}",
        total=1,
        harms=() if unharmed else [port.mac],
    )


@rule(WARNING, "Milan 1.3 4.3.3.1", MILAN_FROM_1_2, topics=_TALKERS)
def srp_talker_not_withdrawn(event: DeclarationStable, network: Network) -> Verdict:
    """A talker withdraws its talker attribute 15 s after the last probe, unless a listener is registered.

    Each declaration takes room in every bridge, and a bridge that has no room left refuses streams that are wanted. A
    talker that declares a stream which was never probed in the capture is not judged.

    Fix: keep the attribute only while a listener attribute is registered or a probe came in the last 15 s.
    """
    declaration, port, srp = event.declaration, event.port, network.srp
    probed, peer = network.srp_timers.probed.get(declaration.value.stream_id), srp.peer_of(port)
    if not probed or probed.frame.source != port.mac or not peer:
        return None
    listener = peer.declarations.get((False, declaration.value.stream_id))
    if listener and not listener.ended:
        return PASS
    since = max(probed.time, listener.ended.time if listener and listener.ended else 0)
    if declaration.last - since < _PROBE_WINDOW + LEAVE_TIME:
        return PASS
    if peer.whole_from > declaration.last or is_sent(declaration, network):
        return None
    now = network.now
    return Fault(
        f"The talker still declares {stream(declaration)} {duration(declaration.last - probed.time)} after the last "
        f"probe, with no listener; it should withdraw it after {duration(_PROBE_WINDOW)}.",
        expected="the attribute withdrawn",
        observed="declared again",
        related=[probed.frame, declaration.last_frame],
        since=now - _PROBE_WINDOW - LEAVE_TIME,
        unless=lambda: network.visibility.losses.overlaps(now - _PROBE_WINDOW - LEAVE_TIME, now),
        subject=stream(declaration),
        total=1,
    )


@rule(WARNING, "Milan 1.3 4.3.3.1; IEEE 802.1Q-2018 35.2.2.8", MILAN)
def srp_redeclared_early(event: DeclarationChanged, network: Network) -> Verdict:
    """A talker waits two LeaveAll periods before it declares a stream ID again with another address or priority.

    A bridge may still hold the old values, and then answers with FIRST_VALUE_CHANGED_FOR_STREAM_ID. This follows a
    MAAP conflict, or a new priority in the Domain.

    Fix: withdraw the attribute and wait, or declare the stream under a new ID.
    """
    new, old = event.declaration, event.before
    if not old or not old.ended or not isinstance(new.value, TalkerAttribute) or not network.srp.originates(new):
        return None
    values = ({"address": each.value.destination_address, "priority": each.value.priority} for each in (new, old))
    if not (changed := differences(*values)) or not any(old.value.destination_address):
        return None
    # An Lv that the capture lacks may have come right after the last Join.
    withdrawn = old.ended.time if old.ended.value and old.ended.frame is not new.frame else old.last
    waited, least = new.since - withdrawn, 2 * LEAVE_ALL_PERIOD[0]
    if waited > least - SECOND:
        return PASS
    return Fault(
        f"The talker declares {stream(new)} with {changed[0]} only {duration(waited)} after it had {changed[1]}; "
        f"it should wait at least {duration(least)}.",
        expected=f"at least {duration(least)}",
        observed=duration(waited),
        related=[old.last_frame, old.ended.frame],
        since=old.last,
        subject=stream(new),
    )
