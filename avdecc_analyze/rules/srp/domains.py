"""SR classes: the MSRP Domain that the two ends of a link declare."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.srp.declarations import STABLE, PortReviewed
from avdecc_analyze.machines.srp.ports import UNREFRESHED, Declaration, Port, standing
from avdecc_analyze.machines.srp.timers import LEAVE_ALL_PERIOD
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.mrp import DomainAttribute, SrClass, TalkerAttribute
from avdecc_analyze.protocol.display.values import mac, name_of
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule

DEFAULT_PRIORITY: dict[int, int] = {SrClass.A: 3, SrClass.B: 2}
_DEFAULT_VID = 2
_SEVERAL_PERIODS = 8 * SECOND  # of the periodic timer
_ANSWERED_LEAVE_ALL = LEAVE_ALL_PERIOD[1] + 2 * SECOND

Pair = tuple[Declaration[DomainAttribute], Declaration[DomainAttribute]]


def _disagreements(port: Port, peer: Port) -> list[Pair]:
    """For each class that both declare, with no value in common: the port's and the peer's. Class A comes first."""
    ours, theirs = port.sr_classes(), peer.sr_classes()
    return [
        (ours[sr_class][0], theirs[sr_class][0])
        for sr_class in sorted(ours.keys() & theirs.keys(), reverse=True)
        if all(one.value != other.value for one in ours[sr_class] for other in theirs[sr_class])
    ]


def _without_domain_since(port: Port, peer: Port | None) -> int | None:
    """Since when a port has declared no Domain, or none for its neighbour's class A, if it has had the time to."""
    needs_a = peer is not None and SrClass.A in peer.sr_classes()
    times = [each.last for each in port.domains.values() if each.value.sr_class_id == SrClass.A or not needs_a]
    since = max([port.unbroken_from, *times])
    return since if port.last - since > (_SEVERAL_PERIODS if port.periodic and not times else UNREFRESHED) else None


def is_boundary(port: Port, peer: Port) -> bool:
    """Whether their Domains keep streams from crossing the link, which the rules here report."""
    differ = any(a.value.sr_class_priority != b.value.sr_class_priority for a, b in _disagreements(port, peer))
    return differ or any(_without_domain_since(*ends) is not None for ends in ((port, peer), (peer, port)))


def _must_follow(port: Port, domain: DomainAttribute, network: Network) -> tuple[object, ...]:
    """Of two neighbours, the greater is named: an end station before a bridge, then the one that left the defaults."""
    bridges = port.forwards or any(each.relays for each in network.gptp.links.at(port.mac))
    unusual = domain.sr_class_priority != DEFAULT_PRIORITY.get(domain.sr_class_id), domain.sr_class_vid != _DEFAULT_VID
    return not bridges, any(each.is_device for each in network.directory.at(port.mac)), unusual, port.mac


def _words(domain: DomainAttribute) -> str:
    return f"priority {domain.sr_class_priority} and VLAN {domain.sr_class_vid}"


@rule(WARNING, "Milan 1.3 4.2.7.2.1", category=NETWORK, blocks=Milestone.DECLARATION)
def srp_domain_mismatch(event: PortReviewed, network: Network) -> Verdict:
    """The two ends of a link declare the same priority and VLAN for an SR class in their MSRP Domain.

    With different priorities the link is outside the SRP domain, and each stream that would cross it becomes Talker
    Failed. With different VLANs, a talker sends on a VLAN that the switch may not carry. A Milan device starts with
    priority 3 and VLAN 2 for class A, and then takes its neighbour's values. The finding names the end station, or else
    the end that does not have these defaults.

    Fix: give every switch the same SR class settings. In a device, declare the Domain that the neighbour declares.
    """
    port, peer = event.port, event.peer
    if not peer or not port.domains or not peer.domains:
        return None
    if not (pairs := _disagreements(port, peer)):
        return PASS
    own, other = pairs[0]
    if _must_follow(port, own.value, network) < _must_follow(peer, other.value, network):
        return None
    # The frame in which one took the other's values may be lost, so both must have repeated their own since.
    began, talkers = max(own.since, other.since), _talkers(port, peer)
    confirmed = min(own.last, other.last) > began + SECOND or any(each.failed for each in talkers)
    if network.now - began < STABLE or not confirmed or not _surely_linked(port, peer, network):
        return None
    sr_class, priorities = own.value.sr_class_id, (own.value.sr_class_priority, other.value.sr_class_priority)
    used = sr_class == SrClass.A or any(each.priority in priorities for each in talkers)
    name = f"SR class {name_of(SrClass, sr_class)}"
    return Fault(
        f"The MSRP Domain of {mac(port.mac)} gives {name} {_words(own.value)}, but that of its neighbour "
        f"{mac(peer.mac)} gives {_words(other.value)}.",
        expected=_words(other.value),
        observed=_words(own.value),
        at=own.frame,
        related=[other.frame],
        severity=None if used else INFO,
        subject=f"{name} on {mac(port.mac)}",
        total=1,
        harms=_end_stations(port, peer) if used and priorities[0] != priorities[1] else (),
    )


def _talkers(*ports: Port) -> list[TalkerAttribute]:
    declared = (each for port in ports for (talks, _), each in port.declarations.items() if talks)
    return [each.value for each in standing(declared)]


def _surely_linked(port: Port, peer: Port, network: Network) -> bool:
    """The only two senders in a file may be one on each of two networks."""
    by_pdelay = any(each.peers for each in network.gptp.links.at(port.mac))
    meet = any((not talks, stream_id) in peer.declarations for talks, stream_id in port.declarations)
    return by_pdelay or meet or bool(network.networks.together(port.frame, peer.frame))


def _end_stations(*ports: Port | None) -> list[int | bytes]:
    """What suffers on a link: the connections of its ends, and the streams that somebody asks for across it."""
    asked = [
        stream_id for port in ports if port and port.forwards for talks, stream_id in port.declarations if not talks
    ]
    return [*(port.mac for port in ports if port), *asked]


@rule(WARNING, "Milan 1.3 4.2.7.2.1", category=NETWORK, blocks=Milestone.DECLARATION)
def srp_domain_missing(event: PortReviewed, network: Network) -> Verdict:
    """A port that takes part in MSRP declares a Domain for its SR classes.

    Until it does, its neighbour treats the link as outside the SRP domain and turns each stream into Talker Failed. It
    is an info on a link where no end station declares a stream.

    Fix: turn AVB on for that switch port. In a device, declare the Domain at link-up and again after each LeaveAll.
    """
    port, peer = event.port, event.peer
    if (since := _without_domain_since(port, peer)) is None:
        return PASS if port.domains else None
    what = "MSRP Domain for SR class A" if port.sr_classes() else "MSRP Domain"
    known = {each: each.last for each in port.domains.values() if each.value.sr_class_id == SrClass.A}
    # A bridge declares every stream on every port, so that alone shows no use.
    ends = [end for end in (port, peer) if end and end.reserves]
    used = len(ends) > 1 or any(not end.forwards for end in ends)
    return Fault(
        f"{mac(port.mac)} sends MSRP but declares no {what}, without which no stream can cross its link.",
        expected="a Domain",
        observed="none",
        since=network.now - STABLE,
        # It repeats its Domain only after a LeaveAll, or the capture has lost some.
        unless=lambda: any(
            each not in known and each.value.sr_class_id == SrClass.A and each.since < since + UNREFRESHED
            for each in port.domains.values()
        ),
        severity=None if used else INFO,
        subject=mac(port.mac),
        total=1,
        harms=_end_stations(port, peer),
    )


@rule(WARNING, "Milan 1.3 4.2.7.2.1", category=NETWORK, blocks=Milestone.DECLARATION)
def srp_neighbour_silent(event: PortReviewed, network: Network) -> Verdict:
    """The neighbour of an end station takes part in MSRP.

    A switch with MSRP turned off reserves nothing, so no talker hears that a listener is Ready. It is a warning where
    the neighbour sends gPTP and the station has declared a stream. Otherwise it is an info: the neighbour may be the
    computer that takes the capture.

    Fix: connect the station to a switch port that has AVB turned on.
    """
    port, srp, links = event.port, network.srp, network.gptp.links
    if event.peer:
        return PASS
    neighbour, domains = links.neighbour(port.mac), standing(port.domains.values())
    # A bridge may send MSRP from another address than gPTP.
    if len(srp.ports) > 1 or port.forwards or not domains or not (port.reserves or event.entity.is_device):
        return None
    alone = not any(each.echoed for each in domains)
    if port.last - port.unbroken_from < (_ANSWERED_LEAVE_ALL if neighbour else UNREFRESHED) or not (neighbour or alone):
        return None
    who = f"The neighbour of {mac(port.mac)}" + (f", {mac(neighbour)}," if neighbour else "")
    return Fault(
        f"{who} sends no MSRP, not even a Domain, so no stream can be reserved on this link.",
        expected="MSRP from both ends",
        observed="none",
        related=[domains[0].last_frame],
        since=network.now - STABLE,
        unless=lambda: len(srp.ports) > 1 and not alone,
        severity=None if neighbour and port.reserves else INFO,
        subject=mac(port.mac),
        total=1,
        harms=[port.mac],
    )
