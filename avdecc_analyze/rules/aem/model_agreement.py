"""Model agreement: what one message says of the entity model must agree with the others."""

from collections.abc import Callable
from functools import partial
from typing import cast

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import QUEUED
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, AemRefusal
from avdecc_analyze.machines.aem.hierarchy import STREAM_PORTS, STREAMS
from avdecc_analyze.machines.aem.model import (
    CONFIGURATION,
    ENTITY,
    DescriptorFound,
    DescriptorRead,
    DescriptorReread,
    Misread,
)
from avdecc_analyze.machines.aem.settings import advertised_configuration
from avdecc_analyze.machines.aem.static_models import static_differences
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS
from avdecc_analyze.protocol.aem.descriptors import Descriptor, EntityDescriptor, NamedDescriptor
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, AemStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import in_descriptor, in_every, relying_on, some, subject
from avdecc_analyze.rules.shared.responses import updated
from avdecc_analyze.rules.shared.wording import acmp_name, differences, place

_CONFIGURATION, _CONTROL = T.CONFIGURATION, T.CONTROL
_NO_SUCH_DESCRIPTOR = int(AemStatus.NO_SUCH_DESCRIPTOR)
_ADVERTISED = (
    "entity_id",
    "entity_model_id",
    "talker_stream_sources",
    "talker_capabilities",
    "listener_stream_sinks",
    "listener_capabilities",
    "controller_capabilities",
)
# The others describe the entity's present state, or of fields that only an advertisement has.
_FIXED_CAPABILITIES = (
    Can.ADDRESS_ACCESS_SUPPORTED
    | Can.AEM_SUPPORTED
    | Can.ASSOCIATION_ID_SUPPORTED
    | Can.VENDOR_UNIQUE_SUPPORTED
    | Can.CLASS_A_SUPPORTED
    | Can.CLASS_B_SUPPORTED
    | Can.GPTP_SUPPORTED
)
_MILAN_CAPABILITIES = Can.AEM_SUPPORTED | Can.VENDOR_UNIQUE_SUPPORTED | Can.CLASS_A_SUPPORTED | Can.GPTP_SUPPORTED
_NAMED = [type_ for type_, case in DESCRIPTORS.items() if issubclass(case.record, NamedDescriptor)]
# For any other type of descriptor, NO_SUCH_DESCRIPTOR is a valid way to say that the command does not apply.
_ADDRESSES: dict[int, tuple[int, ...]] = {
    AemCommand[name]: types
    for names, types in {
        "ACQUIRE_ENTITY LOCK_ENTITY": (T.ENTITY,),
        "SET_STREAM_FORMAT GET_STREAM_FORMAT GET_STREAM_INFO START_STREAMING STOP_STREAMING": STREAMS,
        "SET_STREAM_INFO SET_MAX_TRANSIT_TIME GET_MAX_TRANSIT_TIME": (T.STREAM_OUTPUT,),
        "SET_SAMPLING_RATE GET_SAMPLING_RATE": (T.AUDIO_UNIT,),
        "SET_CLOCK_SOURCE GET_CLOCK_SOURCE": (T.CLOCK_DOMAIN,),
        "SET_CONTROL GET_CONTROL INCREMENT_CONTROL DECREMENT_CONTROL": (T.CONTROL,),
        "SET_SIGNAL_SELECTOR GET_SIGNAL_SELECTOR": (T.SIGNAL_SELECTOR,),
        "SET_MIXER GET_MIXER": (T.MIXER,),
        "SET_MATRIX GET_MATRIX": (T.MATRIX,),
        "GET_AVB_INFO GET_AS_PATH": (T.AVB_INTERFACE,),
        "GET_COUNTERS": (T.ENTITY, T.AVB_INTERFACE, T.CLOCK_DOMAIN, *STREAMS),
        "GET_AUDIO_MAP ADD_AUDIO_MAPPINGS REMOVE_AUDIO_MAPPINGS": STREAM_PORTS,
        "SET_MEMORY_OBJECT_LENGTH GET_MEMORY_OBJECT_LENGTH START_OPERATION": (T.MEMORY_OBJECT,),
        "SET_NAME GET_NAME": (T.ENTITY, *_NAMED),
    }.items()
    for name in names.split()
}
_LISTENER_RESPONSES = (AcmpMessage.CONNECT_RX_RESPONSE, AcmpMessage.GET_RX_STATE_RESPONSE)
_TALKER_RESPONSES = (AcmpMessage.CONNECT_TX_RESPONSE, AcmpMessage.GET_TX_STATE_RESPONSE)


@rule(WARNING, "IEEE 1722.1-2021 6.2, 7.2.1", topics=[T.ENTITY])
def entity_descriptor_advert(event: DescriptorRead, network: Network) -> Verdict:
    """The ENTITY descriptor has the same IDs, stream counts and capabilities as the advertisement.

    A controller that finds another entity ID or model ID there rejects the model, or caches it under the wrong ID.

    Fix: fill both from one source.
    """
    entity, advertisement = event.descriptor, network.discovery.advertisement_at(event.entity, event.frame.source)
    if advertisement is None or not isinstance(entity, EntityDescriptor):
        return None
    names, mask = set(_ADVERTISED), _FIXED_CAPABILITIES
    if event.entity.profile.milan:  # what Milan fixes has rules of its own, for the side that is wrong
        mask &= ~_MILAN_CAPABILITIES
        if entity.entity_model_id in NO_ID or advertisement.value.entity_model_id in NO_ID:
            names.remove("entity_model_id")
    observed: dict[str, object] = {name: getattr(entity, name) for name in _ADVERTISED if name in names}
    expected: dict[str, object] = {name: getattr(advertisement.value, name) for name in observed}
    if (entity.entity_capabilities ^ advertisement.value.entity_capabilities) & mask:
        observed["entity_capabilities"] = f"0x{entity.entity_capabilities:08x}"
        expected["entity_capabilities"] = f"0x{advertisement.value.entity_capabilities:08x}"
    wrong = differences(observed, expected)
    if wrong is None:
        return PASS
    message = f"The ENTITY descriptor has {wrong[0]}, but the advertisement has {wrong[1]}."
    return in_descriptor(event, message, wrong[1], wrong[0], advertisement)


@rule(WARNING, "IEEE 1722.1-2021 6.2.2", needs=Needs.ENUMERATION)
def advertised_configuration_index(event: Advertisement, network: Network) -> Verdict:
    """The advertised current_configuration_index, where it is marked valid, is the current configuration.

    Controllers and listeners learn from it that the configuration has changed. It is judged when the advertisements
    before and after an AEM response give the same index, and the response gives another.

    Fix: fill the field from the same variable as GET_CONFIGURATION, or clear AEM_CONFIGURATION_INDEX_VALID.
    """
    advertised, previous = advertised_configuration(event.pdu), event.previous
    model = None if advertised is None else network.models.of.get(event.entity)
    known = model.setting(*CONFIGURATION) if model else None
    if model is None or known is None or known.value == advertised:
        return PASS if known else None
    if previous is None or advertised_configuration(previous.value) != advertised:
        return None
    if not previous.time < known.time <= network.now - QUEUED:
        return None
    expected = str(known.value)
    message = f"The advertised current_configuration_index is {advertised}, but AEM gives configuration {expected}."
    fault = Fault(message, expected=expected, observed=str(advertised), subject="ENTITY", changeable=True)
    # It may have been changed back unseen. The next response tells.
    fault.unless = lambda: (later := model.settings.get(CONFIGURATION)) is not None and later.value != known.value
    return relying_on(fault, known, previous)


@rule(ERROR, "Milan 2019 7.3.4; IEEE 1722.1-2013 7.4.5", passes_on=(DescriptorRead,))
def descriptor_not_the_one_asked(event: Misread, _: Network) -> Verdict:
    """A READ_DESCRIPTOR response holds the descriptor that was asked for.

    A controller stores the answer under the wrong index, or waits for the right one. The analysis leaves such a
    descriptor out of the model. Where only the configuration_index differs, it is a warning.

    Fix: write descriptor_type and descriptor_index from the command, also where descriptors share a template.
    """
    asked = event.asked
    expected, observed = (place(each.descriptor_type, each.descriptor_index) for each in (asked, event.descriptor))
    severity = None
    if expected == observed:
        expected += f" of configuration {asked.configuration_index}"
        observed += f" of configuration {event.configuration_index}"
        severity = WARNING
    message = f"READ_DESCRIPTOR for {expected} is answered with the descriptor {observed}."
    return Fault(
        message,
        expected=expected,
        observed=observed,
        related=event.report.evidence,
        since=event.report.asked_at,
        severity=severity,
    )


@rule(
    ERROR,
    "Milan 2019 6.2, 7.3.4; IEEE 1722.1-2013 7.2, 7.4.5",
    topics=[AemCommand.READ_DESCRIPTOR],
    passes_on=(DescriptorRead,),
)
def descriptor_missing(event: AemRefusal, network: Network) -> Verdict:
    """A descriptor that its parent announces, or that was read before, can be read.

    Controllers read the model by descriptor_counts and by each parent's base and number, and most give up on an entity
    at the first NO_SUCH_DESCRIPTOR. It is an error for a Milan device in its current configuration, else a warning.

    Fix: make the counts match the descriptors that exist, and do not advertise before the model is built.
    """
    if event.status != _NO_SUCH_DESCRIPTOR:
        return None
    asked, model = event.asked, network.models.of[event.entity]
    if not isinstance(asked, aem.ReadDescriptorCommand):
        return None
    type_, index, configuration = asked.descriptor_type, asked.descriptor_index, asked.configuration_index
    outside = type_ in (T.ENTITY, T.CONFIGURATION)
    if outside and configuration:
        return None  # a device may check the configuration_index even where it means nothing
    name = place(type_, index) + (f" of configuration {configuration}" if configuration else "")
    witness: Fact[object] | None
    if witness := model.descriptor(Descriptor, type_, index, configuration):
        why = "was read before"
    elif (type_, index) == ENTITY:
        witness = network.discovery.advertisement_at(event.entity, event.frame.source)
        ready = witness and witness.value.entity_capabilities & (Can.AEM_SUPPORTED | Can.ENTITY_NOT_READY)
        witness, why = witness if ready == Can.AEM_SUPPORTED else None, "the entity advertises with AEM_SUPPORTED"
    elif type_ == T.CONFIGURATION:
        witness = model.descriptor(Descriptor, *ENTITY) if index < model.configurations else None
        why = "the ENTITY descriptor announces"
    elif (tree := network.trees.get(event.entity, configuration)) and (witness := tree.parent(type_, index)):
        why = f"{place(witness.value.descriptor_type, witness.value.descriptor_index)} announces"
    if witness is None:
        return None
    severity = None if outside or (configuration == model.configuration and not model.presumed) else WARNING
    # The descriptors of one parent tend to be missing together, and fold into one finding.
    message = f"READ_DESCRIPTOR gives NO_SUCH_DESCRIPTOR for a descriptor of type {name_of(T, type_)} that {why}."
    related = [witness.frame, *event.evidence]
    observed, starting = f"NO_SUCH_DESCRIPTOR for {name}", _starting(event, network, witness)
    return Fault(
        message,
        expected=name,
        observed=observed,
        related=related,
        since=witness.time,
        severity=severity,
        unless=starting,
        error_in=MILAN,
        static=True,
    )


def _starting(event: AemAnswer, network: Network, witness: Fact[object]) -> Callable[[], bool]:
    """Whether the entity turns out to have restarted since the witness, and may not have built its model yet."""
    return partial(event.entity.was_away, witness.time, network.now)


@rule(WARNING, "IEEE 1722.1-2013 7.2.2, 7.4.5")
def descriptor_unannounced(event: DescriptorRead, network: Network) -> Verdict:
    """A descriptor that can be read is announced by the CONFIGURATION's descriptor_counts or by a parent.

    Either the count is too low, so controllers never find the descriptor, or the device answers for any index.

    Fix: correct the count, or answer NO_SUCH_DESCRIPTOR beyond it.
    """
    configuration, type_, index = event.key
    model, tree = event.model, network.trees.of[event.entity].get(configuration)
    if tree is not None and index < tree.extent.get(type_, 0) and configuration < model.configurations:
        return PASS
    witness: Fact[object] | None
    if type_ == _CONFIGURATION or 0 < model.configurations <= configuration:
        type_, index = T.CONFIGURATION, index if type_ == T.CONFIGURATION else configuration
        count, witness = model.configurations or None, model.descriptor(Descriptor, *ENTITY)
    elif tree and not (type_ == _CONTROL and tree.extent.get(T.CONTROL_BLOCK)):  # a block may be their only mention
        count, witness = tree.count(type_), tree.root
    else:
        return None
    if count is None or witness is None:
        return None
    if index < count:
        return PASS
    message = f"A {name_of(T, type_)} is read beyond the {count} that the model announces."
    return relying_on(Fault(message, expected="NO_SUCH_DESCRIPTOR", observed=subject(event)), witness)


@rule(ERROR, "Milan 2019 6.1, 7.3; IEEE 1722.1-2013 7.4", topics=_ADDRESSES)
def descriptor_denied(event: AemAnswer, network: Network) -> Verdict:
    """A command gets NO_SUCH_DESCRIPTOR only for a descriptor that does not exist.

    The controller has read the descriptor, and is now told that it is not there; some stop enumerating at that. It is
    an error for a Milan device that has the descriptor in every configuration, and otherwise a warning.

    Fix: look descriptors up in the same table as READ_DESCRIPTOR does; refuse an unwanted command with NOT_SUPPORTED.
    """
    if event.status != _NO_SUCH_DESCRIPTOR:
        return None if event.status else PASS
    asked, command, model = event.asked, cast(int, event.topic), network.models.of[event.entity]
    if asked is None or field_of(asked, "name_index") or CONFIGURATION in model.unsettled:
        return None
    types, type_ = _ADDRESSES[command], field_of(asked, "descriptor_type")
    type_, index = types[0] if type_ is None else type_, field_of(asked, "descriptor_index")
    read = model.descriptor(Descriptor, type_, index, field_of(asked, "configuration_index"))
    if read is None or type_ not in types or (command == AemCommand.SET_CLOCK_SOURCE and _names_no_source(asked, read)):
        return None
    if (type_ in STREAM_PORTS and field_of(asked, "mappings")) or field_of(asked, "map_index"):
        return None  # what is missing may be the stream, the cluster or the page
    message = (
        f"{name_of(AemCommand, command)} gives NO_SUCH_DESCRIPTOR for {place(type_, index)}, whose descriptor was read."
    )
    fault = Fault(
        message, expected="another status", observed="NO_SUCH_DESCRIPTOR", related=event.evidence, error_in=MILAN
    )
    fault.unless = _starting(event, network, read)
    return in_every(fault, event, network, read, lambda _: True)


def _names_no_source(asked: object, domain: Fact[Descriptor]) -> bool:
    return getattr(asked, "clock_source_index", None) not in field_of(domain.value, "clock_sources")


@rule(ERROR, "Milan 2019 6.1; AVDECC clarifications 2016 5.4")
def descriptor_changed(event: DescriptorReread, _: Network) -> Verdict:
    """The static fields of a descriptor stay the same while the entity is online.

    Controllers read them once, and nothing tells them of a change. It is an error for a Milan device whose
    advertisements show that it has not restarted, and otherwise a warning.

    Fix: describe each variant as a configuration, or depart and come back with another entity_model_id.
    """
    before = event.before
    if before.value is event.descriptor or not (names := static_differences(before.value, event.descriptor)):
        return PASS
    expected, observed = _values(before.value, names), _values(event.descriptor, names)
    message = f"The static {some(names)} of {subject(event)} changed between two reads, with no restart."
    severity = None if event.entity.advertisement else WARNING
    return in_descriptor(event, message, expected, observed, before, severity=severity, error_in=MILAN)


def _values(descriptor: Descriptor, names: list[str]) -> str:
    values = [(name, getattr(descriptor, name)) for name in names]
    return some([f"{name} {value}" if isinstance(value, int) else name for name, value in values])


@rule(WARNING, "Milan 2019 6.1; AVDECC clarifications 2016 5.4")
def model_id_reused(event: DescriptorFound, network: Network) -> Verdict:
    """One entity_model_id stands for one static model, across restarts and across entities.

    A controller that has cached the model under the ID does not read it again, and shows the wrong channels. The
    2019 text says this only in a note, and devices do keep their ID over an update. So it is a warning only if both
    models come with the same firmware_version, and otherwise an info. A new edition of Milan shows an update.

    Fix: change the ID with every change to the static model, and give each product variant its own.
    """
    first = network.static_models.first.get((event.model_id, event.key))
    if first is None:
        return None
    owner, before, firmware = first
    if before.value is event.descriptor or not (names := static_differences(before.value, event.descriptor)):
        return PASS
    whose = "the one before the restart" if owner is event.entity else f"that of {owner.address}"
    model_id = eui64(event.model_id or 0)
    message = f"The static model differs from {whose}, but both have the entity_model_id {model_id}."
    expected, observed = _values(before.value, names), f"{subject(event)}: {_values(event.descriptor, names)}"
    severity = None if firmware is not None and firmware == event.firmware else INFO
    fault = Fault(message, expected=expected, observed=observed, related=[before.frame], severity=severity)
    fault.subject = subject(event)
    if severity is None and owner is event.entity:
        fault.unless = updated(owner, network)
    return fault


@rule(WARNING, "IEEE 1722.1-2021 6.2.2.12; Milan 2019 9.2", topics=_LISTENER_RESPONSES + _TALKER_RESPONSES)
def acmp_stream_index(event: AcmpResponse, network: Network) -> Verdict:
    """ACMP succeeds only for a stream index below the count in the entity's advertisement.

    Controllers have no place for the connection, and mark the entity as misbehaving.

    Fix: answer LISTENER_UNKNOWN_ID or TALKER_UNKNOWN_ID for an index beyond the count, or correct the count.
    """
    pdu, advertisement = event.pdu, event.entity.advertisement
    if advertisement is None or pdu.status:
        return None
    if event.topic in _LISTENER_RESPONSES:
        name, index, count = "listener_stream_sinks", pdu.listener_unique_id, advertisement.listener_stream_sinks
    else:
        name, index, count = "talker_stream_sources", pdu.talker_unique_id, advertisement.talker_stream_sources
    if index < count:
        return PASS
    seen = network.discovery.advertisement_at(event.entity, event.frame.source)
    if seen is None:
        return None
    response = acmp_name(pdu.message_type, event.entity)
    message = f"The {response} reports SUCCESS for stream {index}, but the advertised {name} is {count}."
    return relying_on(Fault(message, expected=f"less than {count}", observed=str(index), related=event.evidence), seen)
