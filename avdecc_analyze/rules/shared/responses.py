"""Questions that several rules ask of a response."""

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.dispatch import Answer, MvuAnswer
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorAddress
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AsPath, AsPathCommand
from avdecc_analyze.protocol.aem.control_types import ControlType
from avdecc_analyze.protocol.aem.descriptors import ConfigurationDescriptor, ControlDescriptor, Descriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.protocol.schema.records import field_of

_STARTING = 2 * SECOND
_ADVERTISED: dict[int, str] = {
    DescriptorType.STREAM_INPUT: "listener_stream_sinks",
    DescriptorType.STREAM_OUTPUT: "talker_stream_sources",
}


def command_name(event: Answer) -> str:
    """The command that is answered; for a record of GET_DYNAMIC_INFO, the record's own."""
    command = event.topic if isinstance(event.topic, int) else event.pdu.command_type
    return name_of(MvuCommand if isinstance(event, MvuAnswer) else AemCommand, command)


def first_answer(event: Answer) -> bool:
    """Whether this is the first response to a command in the capture. A later one may be to a command that is not."""
    return event.transaction is not None and event.transaction.responses == 1


def target_of(event: Answer) -> DescriptorAddress | None:
    """The descriptor that the command named, or without the command the response."""
    payload = event.asked or event.payload
    interface = isinstance(payload, AsPath | AsPathCommand)
    type_ = DescriptorType.AVB_INTERFACE if interface else field_of(payload, "descriptor_type")
    index = field_of(payload, "descriptor_index")
    return None if type_ is None or index is None else DescriptorAddress(type_, index)


def exists(
    entity: Entity, network: Network, target: DescriptorAddress, configuration: int | None = None
) -> bool | None:
    """Whether a descriptor exists in a configuration, by default the current one; None if nothing says."""
    model, (type_, index) = network.models.of[entity], target
    if type_ == DescriptorType.ENTITY:
        return target == ENTITY
    if model.descriptor(Descriptor, type_, index, configuration):
        return True
    configuration = model.configuration if configuration is None else configuration
    if configuration is not None:
        listing = model.descriptor(ConfigurationDescriptor, DescriptorType.CONFIGURATION, configuration)
        for entry in listing.value.descriptor_counts if listing else ():
            if entry.descriptor_type == type_ and (index < entry.count or type_ != DescriptorType.CONTROL):
                return index < entry.count
    return False if advertises(entity, target) is False else None


def advertises(entity: Entity, stream: DescriptorAddress) -> bool | None:
    """Whether a stream is within the advertised count, which is that of the largest configuration."""
    name = _ADVERTISED.get(stream.descriptor_type)
    return stream.descriptor_index < getattr(entity.advert, name) if entity.advert and name else None


def watched_since(entity: Entity, network: Network, restart: int) -> bool:
    """Whether any change since a restart would have been notified, or there was no time for one."""
    return network.now < restart + _STARTING or bool(network.registrations.listening(entity, restart + _STARTING))


def is_identify(entity: Entity, network: Network, index: int) -> bool:
    """Whether a control is known to be the identify control: by its descriptor, or else by the advertisement."""
    if control := network.models.of[entity].descriptor(ControlDescriptor, DescriptorType.CONTROL, index):
        return control.value.control_type == ControlType.IDENTIFY
    advert = entity.advert
    if advert is None or not advert.entity_capabilities & EntityCapabilities.AEM_IDENTIFY_CONTROL_INDEX_VALID:
        return False
    return advert.identify_control_index == index
