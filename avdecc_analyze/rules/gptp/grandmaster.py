"""Grandmasters: the one that an entity names, against gPTP and against its other interface."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.gptp.announce import RECEIPT_TIMEOUT
from avdecc_analyze.machines.gptp.grandmaster import ClockStated, GrandmasterAdvertised, is_own_clock
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, MilanFeatures
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule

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
    announcement, where = gptp.announced(source, pdu.gptp_domain_number), "its own port announces"
    if not announcement and (port := network.srp.ports.get(source)) and (peer := network.srp.peer_of(port)):
        announcement, where = gptp.announced(peer.mac, pdu.gptp_domain_number), "its neighbour announces"
    if not announcement or not pdu.entity_capabilities & _GPTP_SUPPORTED:
        return None
    if announcement.grandmaster == pdu.gptp_grandmaster_id:
        return PASS
    now = network.now
    if now - announcement.since < 2 * RECEIPT_TIMEOUT:
        return None
    advertised, announced = eui64(pdu.gptp_grandmaster_id), eui64(announcement.grandmaster)
    message = f"The advertisement names grandmaster {advertised}, while {where} {announced}."
    return Fault(
        message,
        expected=announced,
        observed=advertised,
        related=[announcement.frame],
        since=now - RECEIPT_TIMEOUT,
        unless=lambda: announcement.last < now + SECOND and network.now > now + RECEIPT_TIMEOUT,  # it was changing
    )


@rule(WARNING, "Milan 2019 6.6.1", MILAN)
def redundant_networks_joined(event: ClockStated, network: Network) -> Verdict:
    """The two interfaces of a redundant device follow different grandmasters.

    One grandmaster on both means that they are plugged into the same network, or that the two networks are joined.
    One failure then stops both streams. The fault is in the cabling rather than in the device.

    Fix: connect the primary and the secondary port to separate networks, with no link between them.
    """
    entity, clock = event.entity, event.clock
    other = network.gptp.clocks[entity].get(1 - event.interface_index)
    if other is None:
        return None
    if other.value != clock:
        return PASS
    # Ports that have found no better grandmaster yet both name the device's own clock, made from its address.
    if is_own_clock(entity, clock.grandmaster):
        return None
    grandmaster = eui64(clock.grandmaster)
    message = f"Both redundant interfaces follow grandmaster {grandmaster}, so they seem to be on one network."
    return Fault(
        message,
        expected="two grandmasters",
        observed=grandmaster,
        related=[other.frame],
        since=other.time,
        unless=lambda: not entity.has_feature(MilanFeatures.REDUNDANCY),
    )


@rule(INFO, "IEEE 1722.1-2013 6.2.1.17")
def grandmaster_changed(event: Advertisement, _: Network) -> Verdict:
    """An entity advertises another gPTP grandmaster than before.

    Its streams lose their time base for a moment.

    Fix: none, while the network is starting up or being rewired.
    """
    if event.previous is None or event.previous.value.gptp_grandmaster_id == event.pdu.gptp_grandmaster_id:
        return None
    before, now = eui64(event.previous.value.gptp_grandmaster_id), eui64(event.pdu.gptp_grandmaster_id)
    return Fault(
        f"Its grandmaster changes from {before} to {now}.",
        expected=before,
        observed=now,
        related=[event.previous.frame],
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1.17")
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
        severity=None if any(is_own_clock(event.entity, each) for each in grandmasters) else INFO,
    )
