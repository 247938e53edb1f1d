"""Interface state: what GET_AVB_INFO and GET_AS_PATH say of gPTP and the MSRP domain."""

from operator import attrgetter

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AsPath, AvbInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import AvbInfoFlags, EntityCapabilities
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.adp.outages import link_was_down
from avdecc_analyze.rules.rule import PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences

_INTERFACE = int(DescriptorType.AVB_INTERFACE)
_SPEAKS_FOR_INTERFACE = EntityCapabilities.GPTP_SUPPORTED | EntityCapabilities.AEM_INTERFACE_INDEX_VALID
_CLOCK = "gptp_grandmaster_id", "gptp_domain_number"
_clock = attrgetter(*_CLOCK)
_LONGEST_GAP = 10 * SECOND  # between two advertisements


@rule(WARNING, "Milan 2019 6.6.1; IEEE 1722.1-2013 7.4.40", needs=Needs.ENUMERATION)
def avb_info_grandmaster(event: Advertisement, network: Network) -> Verdict:
    """GET_AVB_INFO gives the grandmaster and domain that the advertisements before and after it give.

    Listeners compare grandmasters by ADP, while controllers show the one from GET_AVB_INFO. When the two differ, a
    connection fails though everything looks right, or works though it looks wrong.

    Fix: fill in both from the gPTP stack's current state.
    """
    pdu, previous, model = event.pdu, event.previous, network.models.of.get(event.entity)
    info = model.state(AvbInfo, _INTERFACE, pdu.interface_index) if model else None
    if not info or not previous or info.time < previous.time or not event.consecutive:
        return None
    speaks = pdu.entity_capabilities & _SPEAKS_FOR_INTERFACE == _SPEAKS_FOR_INTERFACE
    if not speaks or _clock(previous.value) != _clock(pdu) or not info.value.flags & AvbInfoFlags.GPTP_ENABLED:
        return None
    between, after = (dict(zip(_CLOCK, _clock(each), strict=True)) for each in (info.value, pdu))
    wrong = differences(between, after)
    if not wrong:
        return PASS
    if network.now - previous.time > _LONGEST_GAP and network.networks.redundant(event.entity):
        return None  # it was read through the other port while this one was down
    name = f"AVB_INTERFACE {pdu.interface_index}"
    message = f"GET_AVB_INFO for {name} gave {wrong[0]}, between two advertisements with {wrong[1]}."
    return Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=[previous.frame, info.frame],
        since=previous.time,
        unless=link_was_down(event.entity, previous, network),
        subject=name,
    )


@rule(WARNING, "Milan 2019 6.6.1; IEEE 1722.1-2013 7.4.41", topics=[AemCommand.GET_AS_PATH])
def as_path_grandmaster(event: AemAnswer, network: Network) -> Verdict:
    """GET_AS_PATH lists each clock once, starting with the grandmaster that GET_AVB_INFO has just given.

    Controllers draw the network from these paths. One that is out of date or reversed gives a wrong drawing.

    Fix: return the path trace of the latest Announce, grandmaster first, and update it with the grandmaster.
    """
    path = event.payload
    if event.status or not isinstance(path, AsPath) or not path.path_sequence:
        return None
    clocks, index, model = path.path_sequence, path.descriptor_index, network.models.of[event.entity]
    opening = f"GET_AS_PATH for AVB_INTERFACE {index}"
    if len(set(clocks)) < len(clocks):
        return Fault(
            f"{opening} lists a clock twice.", expected="each clock once", observed=", ".join(map(eui64, clocks))
        )
    info = model.state(AvbInfo, _INTERFACE, index)
    if not info or event.pdu.u or network.now - info.time > SECOND:  # a notification may be the first sign of a change
        return None
    if clocks[0] == info.value.gptp_grandmaster_id:
        return PASS
    if not info.value.flags & AvbInfoFlags.AS_CAPABLE:  # its link may be down, and its last path kept
        return None

    def moved() -> bool:
        latest = model.state(AvbInfo, _INTERFACE, index)
        heard = [each.value for port in ports for each in port.changes if each.time > info.time]
        return clocks[0] in heard or not latest or latest.value.gptp_grandmaster_id != info.value.gptp_grandmaster_id

    interfaces = network.discovery.interfaces[event.entity].values()
    ports = [network.gptp.grandmasters.advertised(event.entity, each) for each in interfaces]
    expected, observed = eui64(info.value.gptp_grandmaster_id), eui64(clocks[0])
    message = f"{opening} starts at {observed}, not at the grandmaster {expected} that GET_AVB_INFO gave."
    return Fault(message, expected=expected, observed=observed, related=[info.frame], since=info.time, unless=moved)


@rule(WARNING, "Milan 2019 6.6.2, 7.3.23", MILAN, topics=[AemCommand.GET_AVB_INFO])
def avb_info_msrp_mappings(event: AemAnswer, _: Network) -> Verdict:
    """An interface that runs gPTP and SRP with its neighbour reports the priority and VLAN of its stream class.

    The mappings are the only way for a controller to see that two devices are in different SRP domains.

    Fix: add an msrp_mappings entry for each SR class, from the MSRP Domain attribute in use.
    """
    info, working = event.payload, AvbInfoFlags.AS_CAPABLE | AvbInfoFlags.SRP_ENABLED
    if event.status or not isinstance(info, AvbInfo) or info.flags & working != working:
        return None
    if info.msrp_mappings:
        return PASS
    message = f"GET_AVB_INFO for AVB_INTERFACE {info.descriptor_index} has SRP enabled but no MSRP mappings."
    return Fault(message, expected="one for each SR class", observed="none", related=event.evidence)
