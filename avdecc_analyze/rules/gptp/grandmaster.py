"""Grandmasters: the one that an entity names, against gPTP and against its other interface."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.gptp.announce import RECEIPT_TIMEOUT, ClockStated
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, MilanFeatures
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import PASS, WARNING, Fault, Verdict, rule

_GPTP_SUPPORTED = int(EntityCapabilities.GPTP_SUPPORTED)


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 6.6.1, 9.2", needs=Needs.STREAMS)
def grandmaster_not_announced(event: Advertisement, network: Network) -> Verdict:
    """The grandmaster in an advert is the one that gPTP announces on the entity's link.

    Controllers warn of a clock mismatch by this field, and a Milan listener does not probe a talker whose grandmaster
    differs from its own. Either the field is stale, or the entity does not follow its link's gPTP.

    Fix: take gptp_grandmaster_id from the gPTP stack for each advert, and advertise again when it changes.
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
    message = f"The advert names grandmaster {advertised}, while {where} {announced}."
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
    One failure then takes both streams. The fault is in the cabling rather than in the device.

    Fix: connect the primary and the secondary port to separate networks, with no link between them.
    """
    entity, clock = event.entity, event.clock
    other = network.gptp.clocks[entity].get(1 - event.interface_index)
    if other is None:
        return None
    if other.value != clock:
        return PASS
    # Ports that have found no better grandmaster yet both name the device's own clock, made from its address.
    if any(clock.grandmaster.to_bytes(8) == each[:3] + b"\xff\xfe" + each[3:] for each in entity.macs):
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
