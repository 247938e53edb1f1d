"""Grandmasters: the one that an entity names, against gPTP and against its other interface, and its changes."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aem.model import DescriptorFound
from avdecc_analyze.machines.gptp.grandmaster import (
    ChangeCounted,
    ClockStated,
    GrandmasterAdvertised,
    GrandmasterChanged,
)
from avdecc_analyze.machines.gptp.link_state import LinkReviewed
from avdecc_analyze.machines.gptp.ports import LinkState
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import AvbInterfaceDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, InterfaceFlags, MilanFeatures
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.gptp.wording import times
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule

_GPTP_SUPPORTED = int(EntityCapabilities.GPTP_SUPPORTED)
_FLAPS = 3


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 6.6.1, 9.2", needs=Needs.STREAMS)
def grandmaster_not_announced(event: Advertisement, network: Network) -> Verdict:
    """The grandmaster in an advertisement is the one that gPTP announces on the entity's link.

    Controllers warn of a clock mismatch by this field, and a Milan listener does not probe a talker whose grandmaster
    differs from its own. Either the field is out of date, or the entity does not follow its link's gPTP.

    Fix: take gptp_grandmaster_id from the gPTP stack for each advertisement, and advertise again when it changes.
    """
    pdu, source, gptp = event.pdu, event.frame.source, network.gptp
    if not gptp.ports.of or not pdu.entity_capabilities & _GPTP_SUPPORTED:
        return None
    domain, where = gptp.announcing(source, pdu.gptp_domain_number), "its own port announces"
    if not domain:
        domain, where = gptp.announcing(gptp.links.neighbour(source), pdu.gptp_domain_number), "its neighbour announces"
    if not domain or not (announce := domain.announce):
        return None
    if announce.value.grandmaster_identity == pdu.gptp_grandmaster_id:
        return PASS
    now, timeout = network.now, domain.announces.timeout
    ends = [end for port in gptp.ports.at(source) for end in (port, *gptp.ports.peers(port))]
    if now - domain.announced_since < 2 * timeout:
        return None

    def excused() -> bool:
        """The grandmaster was just changing, or a fault of the link kept the entity from following it."""
        changing = now < domain.announced_since < now + 2 * SECOND
        ended = not domain.announces.sent_since(now + SECOND) and network.now > now + timeout
        return changing or ended or any(end.troubled_at > now - timeout for end in ends)

    advertised, announced = eui64(pdu.gptp_grandmaster_id), eui64(announce.value.grandmaster_identity)
    return Fault(
        f"The advertisement names grandmaster {advertised}, while {where} {announced}.",
        expected=announced,
        observed=advertised,
        related=[announce.frame],
        since=now - timeout,
        unless=excused,
        subject=f"interface {pdu.interface_index}",
    )


@rule(WARNING, "Milan 2019 6.6.1", MILAN, category=NETWORK)
def redundant_networks_joined(event: ClockStated, network: Network) -> Verdict:
    """The two interfaces of a redundant device follow different grandmasters.

    One grandmaster on both means that they are plugged into the same network, or that the two networks are joined.
    One failure then stops both streams. The fault is in the cabling rather than in the device.

    Fix: connect the primary and the secondary port to separate networks, with no link between them.
    """
    entity, clock, index = event.entity, event.clock, 1 - event.interface_index
    other = network.gptp.clocks[entity].get(index)
    if other is None:
        return None
    if other.value != clock:
        return PASS
    if network.networks.is_own_clock(entity, clock.grandmaster):  # neither port has found a better grandmaster yet
        return None
    interfaces = [each for (_, number), each in network.discovery.interfaces[entity].items() if number == index]

    def excused() -> bool:
        # One cable was moved from port to port, or a redundant device leads both networks under one identity.
        last = [each.advertisement for each in interfaces if each.presence is not Presence.ALIVE]
        moved = any(each and each.time <= other.time for each in last)
        leaders = (each for each in network.directory if each.may_be_redundant)
        shared = any(network.networks.is_own_clock(each, clock.grandmaster) for each in leaders)
        return moved or shared or not entity.has_feature(MilanFeatures.REDUNDANCY)

    grandmaster = eui64(clock.grandmaster)
    return Fault(
        f"Both redundant interfaces follow grandmaster {grandmaster}, so they seem to be on one network.",
        expected="two grandmasters",
        observed=grandmaster,
        related=[other.frame],
        since=other.time,
        unless=excused,
        subject="both interfaces",
        total=1,
        harms=tuple(entity.macs),
    )


@rule(WARNING, "Milan 1.2 8.3.4", MILAN, topics=[LinkState.SYNCHRONIZED])
def redundant_ports_bridged(event: LinkReviewed, network: Network) -> Verdict:
    """A redundant device does not pass gPTP from one of its ports to the other.

    That joins the two networks in one time, so the loss of one grandmaster disturbs both. This requirement is known
    from one source.

    Fix: run a separate gPTP instance on each port.
    """
    entity, announce = event.entity, event.ours.announce
    index = network.networks.interface_at(entity, event.port.mac)
    if index not in (0, 1) or not entity.has_feature(MilanFeatures.REDUNDANCY):
        return None
    other = network.gptp.clocks[entity].get(1 - index)
    if not announce or not announce.value.steps_removed or not event.ours.announces.running(network.now):
        return PASS
    if not other or other.value.grandmaster != announce.value.grandmaster_identity:
        return None  # it may have a switch of its own in each network
    grandmaster = eui64(other.value.grandmaster)
    return Fault(
        f"Interface {index} passes on grandmaster {grandmaster}, which the device follows on interface {1 - index}.",
        expected="its own clock, or no Announce",
        observed=f"{grandmaster}, {announce.value.steps_removed} steps removed",
        related=[other.frame],
        at=announce.frame,
        subject=f"port {mac(event.port.mac)}",
        total=1,
    )


@rule(WARNING, "Milan 1.3 4.3.1.1", MILAN, topics=[DescriptorType.AVB_INTERFACE])
def talker_not_grandmaster_capable(event: DescriptorFound, _: Network) -> Verdict:
    """A talker can be grandmaster.

    Otherwise a talker and a listener on one cable may have no clock between them.

    Fix: support the grandmaster role, and set GPTP_GRANDMASTER_SUPPORTED in each AVB_INTERFACE.
    """
    interface, advertised = event.descriptor, event.entity.advertisement
    if not isinstance(interface, AvbInterfaceDescriptor) or not advertised or not advertised.talker_stream_sources:
        return None
    if interface.interface_flags & InterfaceFlags.GPTP_GRANDMASTER_SUPPORTED:
        return PASS
    subject = f"AVB_INTERFACE {interface.descriptor_index}"
    message = f"{subject} of a talker lacks GPTP_GRANDMASTER_SUPPORTED."
    return Fault(message, expected="that flag set", observed=f"0x{interface.interface_flags:04x}", subject=subject)


@rule(INFO, "IEEE 1722.1-2013 6.2.1.17", category=NETWORK, symptom=True)
def grandmaster_changed(event: GrandmasterChanged | ChangeCounted, network: Network) -> Verdict:
    """The grandmaster has changed, by an Announce, an advertisement, GET_AVB_INFO or an interface's counter.

    Streams lose their time for a moment. All stations that see the same change share one finding.

    Fix: none, while the network is starting up or being rewired.
    """
    if isinstance(event, ChangeCounted):
        subject, now = f"AVB_INTERFACE {event.interface_index}", network.now
        return Fault(
            f"GPTP_GM_CHANGED of {subject} says that its grandmaster has changed {times(event.rise)}.",
            expected=str(event.before.value),
            observed=str(event.before.value + event.rise),
            related=[event.before.frame],
            unless=lambda: now <= network.gptp.grandmasters.changed_at < now + 10 * SECOND,
            subject=subject,
        )
    change = event.change
    before, after = eui64(change.before.value), eui64(change.after)
    whose = f"The grandmaster of {len(change.witnesses)} stations" if len(change.witnesses) > 1 else "Its grandmaster"
    return Fault(
        f"{whose} changes from {before} to {after}.",
        expected=before,
        observed=after,
        related=[change.before.frame, event.frame],
        subject=f"{before} to {after}",
        total=change.total,
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1.17", passes_on=(Advertisement,), category=NETWORK, symptom=True)
def grandmaster_flapping(event: GrandmasterAdvertised, network: Network) -> Verdict:
    """An entity's grandmaster does not keep changing while its neighbours' stays.

    The entity keeps losing gPTP and becoming its own grandmaster. Each change disturbs its streams, and Milan listeners
    do not probe a talker whose grandmaster is not theirs. If its own clock is not among them, the neighbour may only
    have missed brief changes of the whole network, which gives an info.

    Fix: look at its Announce timeout, its peer delay and its cable.
    """
    changes = event.changes[-_FLAPS:]
    if len(changes) < _FLAPS or network.now - changes[0].time > 120 * SECOND:
        return PASS
    grandmasters = {change.value for change in changes}
    steady = network.gptp.grandmasters.steady_follower(grandmasters - {0}, changes[0].time)
    if steady is None:
        return None
    return Fault(
        f"Its grandmaster keeps changing, while a neighbour stays with {eui64(steady.value)}.",
        expected="a steady grandmaster",
        observed=", ".join(eui64(change.value) for change in changes),
        related=[steady.frame, *(change.frame for change in changes)],
        severity=None if any(network.networks.is_own_clock(event.entity, each) for each in grandmasters) else INFO,
        subject=f"port {mac(event.frame.source)}",
        harms=[event.frame.source],
    )
