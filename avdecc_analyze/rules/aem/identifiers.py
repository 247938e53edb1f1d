"""Identifiers: the association ID, and the 2016 advice on how devices before Milan build their IDs."""

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aem.hierarchy import TypeRead
from avdecc_analyze.machines.aem.model import Changed, DescriptorRead, Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import AvbInterfaceDescriptor, ClockSourceDescriptor
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, ClockSourceType
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import in_descriptor, in_tree, named, relying_on, subject

_HAS_MODEL = int(EntityCapabilities.AEM_SUPPORTED)
_ASSOCIATES = int(EntityCapabilities.ASSOCIATION_ID_SUPPORTED)
_CLOCKS = (T.AVB_INTERFACE, T.CLOCK_SOURCE)


@rule(WARNING, "IEEE 1722.1-2021 6.2.2.9", topics=[None, Setting.ASSOCIATION_ID])
def association_id_unsupported(event: Advertisement | Changed, _: Network) -> Verdict:
    """An entity whose association ID changes advertises ASSOCIATION_ID_SUPPORTED.

    Controllers do not expect the ID to change otherwise, and some mark the entity as not conforming.

    Fix: set the capability, or keep the ID at 0 and refuse SET_ASSOCIATION_ID.
    """
    if isinstance(event, Advertisement):
        if event.previous is None:
            return None
        advertisement, before, now = event.pdu, event.previous.value.association_id, event.pdu.association_id
        shown: Fact[object] = event.previous
    elif event.entity.advertisement and isinstance(event.value, int) and isinstance(event.before.value, int):
        advertisement, before, now = event.entity.advertisement, event.before.value, event.value
        shown = event.before
    else:
        return None
    if before == now or advertisement.entity_capabilities & _ASSOCIATES:
        return PASS
    message = f"The association ID changes to {eui64(now)}, though the advertisement lacks ASSOCIATION_ID_SUPPORTED."
    return relying_on(Fault(message, expected=eui64(before), observed=eui64(now)), shown)


@rule(INFO, "AVDECC clarifications 2016 5.5", NOT_MILAN)
def association_id_not_zero(event: Advertisement, _: Network) -> Verdict:
    """An entity that does not support the association ID advertises it as 0.

    A controller may group entities that have the same left-over value.

    Fix: zero the field.
    """
    pdu = event.pdu
    if not pdu.association_id or pdu.entity_capabilities & _ASSOCIATES:
        return PASS
    observed = eui64(pdu.association_id)
    message = f"The advertisement has the association_id {observed} without ASSOCIATION_ID_SUPPORTED."
    return Fault(message, expected="0", observed=observed)


@rule(INFO, "AVDECC clarifications 2016 5.1, 5.4", NOT_MILAN)
def model_id_empty(event: Advertisement, _: Network) -> Verdict:
    """An entity that has a model advertises a valid entity_model_id.

    Controllers cannot cache the model without one, and read all of it from every unit.

    Fix: give each model an EUI-64 of its own.
    """
    pdu = event.pdu
    if pdu.entity_model_id not in NO_ID or not pdu.entity_capabilities & _HAS_MODEL:
        return PASS
    observed = eui64(pdu.entity_model_id)
    message = f"The advertised entity_model_id is {observed}, which identifies no model."
    return Fault(message, expected="a valid EUI-64", observed=observed)


@rule(INFO, "AVDECC clarifications 2016 5.2", NOT_MILAN, topics=[T.AVB_INTERFACE])
def clock_identity_derivation(event: DescriptorRead, _: Network) -> Verdict:
    """An interface's clock_identity is its MAC address with ff:fe in the middle.

    Tools use this to match an entity to a node of the gPTP path. The ports of one clock may share one identity.

    Fix: report the identity that the port uses in gPTP.
    """
    interface = event.descriptor
    if not isinstance(interface, AvbInterfaceDescriptor):
        return None
    expected, *others = (
        int.from_bytes(mac[:3] + b"\xff\xfe" + mac[3:]) for mac in (interface.mac_address, *event.entity.macs)
    )
    if interface.clock_identity == expected or (interface.descriptor_index and interface.clock_identity in others):
        return PASS
    observed = eui64(interface.clock_identity)
    message = f"The clock_identity of {subject(event)} is {observed}, which is not derived from its MAC address."
    return in_descriptor(event, message, eui64(expected), observed)


@rule(INFO, "AVDECC clarifications 2016 5.6", NOT_MILAN, topics=_CLOCKS)
def clock_source_identifier(event: TypeRead, _: Network) -> Verdict:
    """An INTERNAL clock source's identifier is the entity's lowest MAC address and a number that counts from 0.

    Controllers compare these identifiers to see whether two entities run from the same clock. Those of other types of
    source may have been overwritten by a controller, and are not judged.

    Fix: number the INTERNAL sources first, then the EXTERNAL ones, then the INPUT_STREAM ones.
    """
    if not event.has(*_CLOCKS):
        return None
    macs = [each.value.mac_address for each in event.tree.all(AvbInterfaceDescriptor, T.AVB_INTERFACE)]
    sources = event.tree.all(ClockSourceDescriptor, T.CLOCK_SOURCE)
    internal = [each for each in sources if each.value.clock_source_type == ClockSourceType.INTERNAL]
    if not macs or not internal:
        return None
    for number, source in enumerate(internal, int.from_bytes(min(macs)) << 16):
        if source.value.clock_source_identifier != number:
            expected, observed = eui64(number), eui64(source.value.clock_source_identifier)
            name = named(source.value, event.tree.index)
            message = f"The clock_source_identifier of {name} is {observed}, where {expected} is advised."
            return in_tree(event, message, expected, observed, source)
    return PASS


@rule(INFO, "AVDECC clarifications 2016 5.7", NOT_MILAN, topics=[AcmpMessage.CONNECT_TX_RESPONSE])
def stream_id_derivation(event: AcmpResponse, _: Network) -> Verdict:
    """A stream ID starts with the talker's MAC address.

    That is what keeps two talkers from reserving the same ID.

    Fix: build the ID from the sending port's address and 16 bits that you choose.
    """
    pdu = event.pdu
    if pdu.status:
        return None
    if pdu.stream_id.to_bytes(8)[:6] in event.entity.macs:
        return PASS
    observed, expected = eui64(pdu.stream_id), f"0x{event.frame.source.hex()}...."
    message = f"The stream ID {observed} does not start with the talker's MAC address."
    return Fault(message, expected=expected, observed=observed)
