"""Reads: an entity answers for all that it has."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import ANY, IEEE_2013, MILAN, MILAN_FROM_1_2
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, AemRefusal, Answer, MvuAnswer, MvuRefusal
from avdecc_analyze.machines.aem.hierarchy import STREAM_PORTS, STREAMS
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorAddress
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import EntityAvailable
from avdecc_analyze.protocol.aem.descriptors import Descriptor, StreamPortDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import EntityAvailableFlags, EntityCapabilities
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.aecp.commands import MANDATORY, aem_mandatory_command
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import (
    exists,
    in_other_configuration,
    several_configurations,
    status_fault,
    surely_exists,
    target_of,
)

# The descriptor types that each read is for.
_AEM_READS: dict[object, tuple[int, ...]] = {
    **{command: each.types for command, each in MANDATORY.items() if C(command).name.startswith(("GET_", "READ_"))},
    C.ENTITY_AVAILABLE: (),
    C.GET_AUDIO_MAP: STREAM_PORTS,
    C.GET_VIDEO_FORMAT: (T.VIDEO_CLUSTER,),
    C.GET_SENSOR_FORMAT: (T.SENSOR_CLUSTER,),
    C.GET_SIGNAL_SELECTOR: (T.SIGNAL_SELECTOR,),
    C.GET_MIXER: (T.MIXER,),
    C.GET_MEMORY_OBJECT_LENGTH: (T.MEMORY_OBJECT,),
    C.GET_STREAM_BACKUP: STREAMS,
}
del _AEM_READS[C.GET_DYNAMIC_INFO]  # each of its records is a read
_MVU_READS: dict[object, tuple[int, ...]] = {
    M.GET_SYSTEM_UNIQUE_ID: (),
    M.GET_MEDIA_CLOCK_REFERENCE_INFO: (T.CLOCK_DOMAIN,),
    M.GET_STREAM_INPUT_INFO_EX: (INPUT,),
}
_OWN_RULES = S.ENTITY_MISBEHAVING, S.STREAM_IS_RUNNING, S.ENTITY_LOCKED, S.ENTITY_ACQUIRED, S.IN_PROGRESS
_NOT_AVAILABLE = S.NOT_IMPLEMENTED, S.NOT_SUPPORTED


def _has_excuse(event: Answer) -> bool:
    capabilities = event.entity.advertisement.entity_capabilities if event.entity.advertisement else 0
    guarded = event.status == S.NOT_AUTHENTICATED and capabilities & EntityCapabilities.AEM_AUTHENTICATION_SUPPORTED
    return bool(guarded or capabilities & (EntityCapabilities.ENTITY_NOT_READY | EntityCapabilities.EFU_MODE))


def _reads_what_exists(event: Answer, network: Network, types: tuple[int, ...]) -> bool:
    target, configuration = target_of(event), field_of(event.asked or event.payload, "configuration_index")
    if not types:
        return True
    if target is None or target.descriptor_type not in types:
        return False
    if (field_of(event.asked or event.payload, "name_index") or 0) > (target == ENTITY):
        return False
    if configuration and target.descriptor_type in (T.ENTITY, T.CONFIGURATION):
        return False  # a device may check the configuration_index even where it means nothing
    if event.topic != C.READ_DESCRIPTOR and in_other_configuration(event, network):
        return False
    if event.topic == C.GET_AUDIO_MAP:
        return _has_first_page(event, network, target)
    if event.status != S.NO_SUCH_DESCRIPTOR:
        return bool(surely_exists(event.entity, network, target, configuration))
    read = network.models.of[event.entity].descriptor(Descriptor, *target, configuration)
    if isinstance(event, AemAnswer) and (read or event.topic == C.READ_DESCRIPTOR):
        return False  # descriptor-denied and descriptor-missing report these
    return not several_configurations(event.entity, network) and bool(exists(event.entity, network, target))


def _has_first_page(event: Answer, network: Network, target: DescriptorAddress) -> bool:
    """Whether it asks for page 0 of dynamic mappings that have not been read. The mapping rules judge the rest."""
    port = network.models.of[event.entity].descriptor(StreamPortDescriptor, *target)
    state = network.mappings.ports[event.entity].get(target)
    if port is None or port.value.number_of_maps or (state and state.number_of_maps):
        return False
    # In IEEE 1722.1 a port with nothing mapped may have no pages.
    may_be_empty = event.status == S.BAD_ARGUMENTS and not event.entity.profile.milan
    return not (getattr(event.asked, "map_index", 0) or event.status == S.NO_SUCH_DESCRIPTOR or may_be_empty)


@rule(WARNING, "IEEE 1722.1-2013 7.4; Milan 2019 7.3.4, 7.3.12", passes_on=(AemAnswer, MvuAnswer))
def read_refused(event: AemRefusal | MvuRefusal, network: Network) -> Verdict:
    """A read of something that exists does not fail, unless the command is optional and not implemented.

    Controllers stop enumerating the entity, or mark it as not compatible. A Milan entity that has no GET_CONTROL for
    one of its controls gets an info: only the identify control needs it, but controllers read them all.

    Fix: look the descriptor up in the table that announces it. Answer an optional command with NOT_IMPLEMENTED.
    """
    aem, status, transaction = isinstance(event, AemAnswer), event.status, event.transaction
    types = (_AEM_READS if aem else _MVU_READS).get(event.topic)
    if types is None or transaction is None or transaction.pdu.problems or event.asked is None:
        return None
    if status in _OWN_RULES or _has_excuse(event):
        return None
    if not _reads_what_exists(event, network, types):
        return None
    fault = status_fault(event, ", although that descriptor exists" if types else ", although it only reads", "SUCCESS")
    if status in _NOT_AVAILABLE and not (aem and event.topic == C.READ_DESCRIPTOR):
        if event.topic != C.GET_CONTROL:
            return None
        fault.severity, fault.profiles = INFO, MILAN
    elif event.topic in (C.GET_COUNTERS, C.GET_MAX_TRANSIT_TIME) and field_of(event.asked, "descriptor_type") == OUTPUT:
        fault.profiles = ANY & ~IEEE_2013  # which has neither for an output
    model, profile = network.models.of[event.entity], event.entity.profile
    mandatory = aem_mandatory_command.check(event, network) if aem and event.topic in MANDATORY else None
    reported, surprises = MILAN & mandatory.profiles if isinstance(mandatory, Fault) else 0, model.surprises
    fault.unless = lambda: model.surprises != surprises or profile.within(reported)
    fault.since = event.asked_at
    return fault


@rule(WARNING, "Milan 1.2 5.4.2.3; IEEE 1722.1-2021 7.4.3", topics=[C.ENTITY_AVAILABLE], needs=Needs.CHANGES)
def entity_available_response(event: AemAnswer, network: Network) -> Verdict:
    """From Milan 1.2, the response to ENTITY_AVAILABLE has the 20 bytes that name the controller that holds the lock.

    A controller asks this way who has locked the entity, without trying to lock it.

    Fix: send the flags and both controller IDs, with ENTITY_LOCKED and the holder's ID while the entity is locked.
    """
    answer = event.payload
    if event.status or not event.transaction or not isinstance(answer, EntityAvailable) or event.pdu.problems:
        return None
    if answer.flags is None:
        if not event.entity.profile.possible & MILAN_FROM_1_2:
            return None
        message = "The ENTITY_AVAILABLE response has no payload, but 20 bytes are expected from Milan 1.2."
        return Fault(message, expected="20 bytes", observed="0 bytes", profiles=MILAN_FROM_1_2, subject="the payload")
    holder = network.ownership.locks[event.entity].against(None, event.asked_at)
    named = answer.locked_controller_id if answer.flags & EntityAvailableFlags.ENTITY_LOCKED else None
    if holder is None or named == holder.value:
        return PASS
    expected, observed = (
        f"locked by {eui64(holder.value)}",
        "not locked" if named is None else f"locked by {eui64(named)}",
    )
    return Fault(
        f"ENTITY_AVAILABLE reports the entity as {observed}, but it was {expected} in frame {holder.frame.number}.",
        expected=expected,
        observed=observed,
        related=[holder.frame, *event.evidence],
        since=holder.time,
        changeable=True,
        subject="the lock",
    )
