"""Questions that several rules ask of a response."""

from collections.abc import Callable
from functools import cache

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.dispatch import Answer, MvuAnswer
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorAddress
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AsPath, AsPathCommand, MemoryObjectRef
from avdecc_analyze.protocol.aem.control_types import ControlType
from avdecc_analyze.protocol.aem.descriptors import ConfigurationDescriptor, ControlDescriptor, Descriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType, MvuCommand, MvuStatus
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from avdecc_analyze.protocol.avdecc.mvu import ClockDomainRef
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import Fault
from avdecc_analyze.rules.shared.wording import place

_STARTING = 2 * SECOND
_IMPLIED = (  # the descriptor type, for the payloads that have no field for it
    ((AsPath, AsPathCommand), DescriptorType.AVB_INTERFACE),
    (MemoryObjectRef, DescriptorType.MEMORY_OBJECT),
    (ClockDomainRef, DescriptorType.CLOCK_DOMAIN),
)
IN_EVERY_MILAN_MODEL = (
    (DescriptorType.AVB_INTERFACE, 0),
    (DescriptorType.CLOCK_DOMAIN, 0),
    (DescriptorType.CONFIGURATION, 0),
)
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


@cache
def _implied_type(payload: type[object]) -> int | None:
    return next((type_ for kind, type_ in _IMPLIED if issubclass(payload, kind)), None)


def target_of(event: Answer) -> DescriptorAddress | None:
    """The descriptor that the command named, or without the command the response."""
    payload = event.asked or event.payload
    type_ = _implied_type(type(payload))
    type_ = field_of(payload, "descriptor_type") if type_ is None else type_
    index = field_of(payload, "clock_domain_index" if isinstance(payload, ClockDomainRef) else "descriptor_index")
    return None if type_ is None or index is None else DescriptorAddress(type_, index)


def status_fault(event: Answer, text: str, expected: str = "") -> Fault:
    """The text follows "GET_NAME for STREAM_INPUT 0 is refused with BAD_ARGUMENTS"."""
    target, observed = target_of(event), name_of(MvuStatus if isinstance(event, MvuAnswer) else AemStatus, event.status)
    subject = command_name(event) + (f" for {place(*target)}" if target and target != ENTITY else "")
    message = f"{subject} is {'refused' if event.status else 'answered'} with {observed}{text}."
    return Fault(message, expected=expected, observed=observed, related=event.evidence, subject=subject)


def in_other_configuration(event: Answer, network: Network) -> bool:
    """Whether the command names a descriptor of a configuration that is not known to be the current one."""
    target, configuration = target_of(event), field_of(event.asked or event.payload, "configuration_index")
    if target is None or target.descriptor_type in (DescriptorType.ENTITY, DescriptorType.CONFIGURATION):
        return False
    return configuration not in (None, network.models.of[event.entity].configuration or 0)


def several_configurations(entity: Entity, network: Network) -> bool:
    """Whether the entity is known to have another configuration, which may have been selected unseen."""
    model, advertisement = network.models.of[entity], entity.advertisement
    indexed = advertisement and advertisement.entity_capabilities & EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
    later = model.configuration or (advertisement and indexed and advertisement.current_configuration_index)
    return bool(model.configurations > 1 or model.surprises or later)


def exists(
    entity: Entity, network: Network, target: DescriptorAddress, configuration: int | None = None
) -> bool | None:
    """Whether a descriptor exists in a configuration, by default the current one; None if nothing says."""
    model, (type_, index) = network.models.of[entity], target
    if type_ == DescriptorType.ENTITY:
        return target == ENTITY
    if model.descriptor(Descriptor, type_, index, configuration):
        return True
    if type_ == DescriptorType.CONFIGURATION:
        return index < model.configurations if model.configurations else None
    configuration = model.configuration if configuration is None else configuration
    if configuration is not None:
        listing = model.descriptor(ConfigurationDescriptor, DescriptorType.CONFIGURATION, configuration)
        for entry in listing.value.descriptor_counts if listing else ():
            if entry.descriptor_type == type_ and (index < entry.count or type_ != DescriptorType.CONTROL):
                return index < entry.count
    if (tree := network.trees.get(entity, configuration)) and tree.parent(type_, index):
        return True
    return False if advertises(entity, target) is False else None


def surely_exists(
    entity: Entity, network: Network, target: DescriptorAddress, configuration: int | None = None
) -> bool | None:
    """As `exists`, but also true for what needs no enumeration: an advertised first stream, and Milan's minimum."""
    known = exists(entity, network, target, configuration)
    if known is not None or configuration or target.descriptor_index:
        return known
    return advertises(entity, target) or (entity.profile.milan and target in IN_EVERY_MILAN_MODEL) or None


def advertises(entity: Entity, stream: DescriptorAddress) -> bool | None:
    """Whether a stream is within the advertised count, which is that of the largest configuration."""
    name = _ADVERTISED.get(stream.descriptor_type)
    return stream.descriptor_index < getattr(entity.advertisement, name) if entity.advertisement and name else None


def watched_since(entity: Entity, network: Network, restart: int) -> bool:
    """Whether any change since a restart would have been notified, or there was no time for one."""
    return network.now < restart + _STARTING or bool(network.registrations.listening(entity, restart + _STARTING))


def updated(entity: Entity, network: Network) -> Callable[[], bool]:
    """For `Fault.unless`: whether its ENTITY descriptor or its edition shows that its last restart was an update."""
    model, profile = network.models.of[entity], entity.profile
    return lambda: model.updated() or profile.updated


def is_identify(entity: Entity, network: Network, index: int) -> bool:
    """Whether a control is known to be the identify control: by its descriptor, or else by the advertisement."""
    if control := network.models.of[entity].descriptor(ControlDescriptor, DescriptorType.CONTROL, index):
        return control.value.control_type == ControlType.IDENTIFY
    advertisement = entity.advertisement
    if (
        advertisement is None
        or not advertisement.entity_capabilities & EntityCapabilities.AEM_IDENTIFY_CONTROL_INDEX_VALID
    ):
        return False
    return advertisement.identify_control_index == index
