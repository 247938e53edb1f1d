"""Descriptors: what each one must contain."""

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.profile import MILAN, MILAN_1_2, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_1
from avdecc_analyze.machines.aem.hierarchy import NESTED, STREAM_PORTS, STREAMS
from avdecc_analyze.machines.aem.model import DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.formats import FormatKind, describe, is_base_format, is_milan_aaf, is_milan_crf, parse
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.avdecc.flags import InterfaceFlags, StreamFlags
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Verdict, rule
from avdecc_analyze.rules.shared.model import in_descriptor, subject, supports
from avdecc_analyze.rules.shared.wording import flags, listed

_REQUIRED = Can.AEM_SUPPORTED | Can.VENDOR_UNIQUE_SUPPORTED | Can.CLASS_A_SUPPORTED | Can.GPTP_SUPPORTED
_FORBIDDEN = Can.AEM_PERSISTENT_ACQUIRE_SUPPORTED | Can.GENERAL_CONTROLLER_IGNORE | Can.ENTITY_NOT_READY
_INTERFACE_FLAGS = InterfaceFlags.GPTP_SUPPORTED | InterfaceFlags.SRP_SUPPORTED
_BACKUPS_VALID = (
    StreamFlags.PRIMARY_BACKUP_VALID | StreamFlags.SECONDARY_BACKUP_VALID | StreamFlags.TERTIARY_BACKUP_VALID
)
_LEAST_BUFFER = 2_126_000  # ns
_MOST_FORMATS, _MOST_REDUNDANT = 47, 8
_MILAN_FORMATS_OFFSET = 136
# A field that only the form of IEEE 2021 has, and the length of that form without its arrays.
_ADDED_IN_2021: dict[object, tuple[str, int]] = {
    **dict.fromkeys(STREAMS, ("timing", 138)),
    T.AVB_INTERFACE: ("number_of_controls", 102),
    T.AUDIO_CLUSTER: ("aes3_data_type", 90),
}


@rule(ERROR, "Milan 2019 6.3.1", MILAN, topics=[T.ENTITY])
def entity_descriptor_model_id(event: DescriptorRead, _: Network) -> Verdict:
    """The ENTITY descriptor's entity_model_id is neither all zeros nor all ones.

    Controllers cache the model under this ID.

    Fix: report the same valid EUI-64 here as in ADP.
    """
    entity = event.descriptor
    if not isinstance(entity, d.EntityDescriptor) or entity.entity_model_id not in NO_ID:
        return PASS
    observed = eui64(entity.entity_model_id)
    message = f"The ENTITY descriptor's entity_model_id is {observed}, not a valid EUI-64."
    return in_descriptor(event, message, "neither all zeros nor all ones", observed)


@rule(ERROR, "Milan 2019 6.3.1", MILAN, topics=[T.ENTITY])
def entity_descriptor_capabilities(event: DescriptorRead, _: Network) -> Verdict:
    """The ENTITY descriptor sets the four entity_capabilities that Milan requires, and none of the three it forbids.

    A controller may use the descriptor and not the advertisement.

    Fix: fill the field from the same source as ADP's.
    """
    entity = event.descriptor
    if not isinstance(entity, d.EntityDescriptor):
        return None
    has = entity.entity_capabilities
    wrong = (has ^ _REQUIRED) & (_REQUIRED | _FORBIDDEN)
    if not wrong:
        return PASS
    parts = [f"{verb} {flags(Can, bits)}" for verb, bits in (("lacks", wrong & ~has), ("sets", wrong & has)) if bits]
    message = f"The ENTITY descriptor's entity_capabilities {listed(parts)}."
    return in_descriptor(event, message, f"0x{has ^ wrong:08x}", f"0x{has:08x}")


@rule(ERROR, "Milan 2019 6.2; IEEE 1722.1-2021 7.2.1", topics=[T.ENTITY])
def entity_configurations(event: DescriptorRead, _: Network) -> Verdict:
    """An entity has one ENTITY descriptor, at least one configuration, and a current one that is among them.

    A controller cannot get past the first descriptor otherwise. Devices that are not Milan get a warning.

    Fix: count configurations from 1 and index them from 0; answer NO_SUCH_DESCRIPTOR for an ENTITY other than 0.
    """
    entity = event.descriptor
    if not isinstance(entity, d.EntityDescriptor):
        return None
    count, current = entity.configurations_count, entity.current_configuration
    if entity.descriptor_index:
        message = f"An ENTITY descriptor has index {entity.descriptor_index}; there is only one, with index 0."
        return in_descriptor(event, message, "0", str(entity.descriptor_index), error_in=MILAN)
    if current < count:
        return PASS
    if not count:
        message = "The ENTITY descriptor's configurations_count is 0."
        return in_descriptor(event, message, "at least 1", "0", error_in=MILAN)
    message = f"The ENTITY descriptor's current_configuration is {current}, but its configurations_count is {count}."
    return in_descriptor(event, message, f"less than {count}", str(current), error_in=MILAN)


@rule(WARNING, "IEEE 1722.1-2021 7.2.2", topics=[T.CONFIGURATION])
def descriptor_counts_top_level(event: DescriptorRead, _: Network) -> Verdict:
    """A CONFIGURATION's descriptor_counts lists only top-level types, and each of them once.

    Ports, clusters, maps and strings are found through their parents. A controller that also follows the counts reads
    them twice, or puts them in the wrong place in the tree.

    Fix: leave out the types that belong to a unit, a port or a locale.
    """
    if not isinstance(event.descriptor, d.ConfigurationDescriptor):
        return None
    types = [each.descriptor_type for each in event.descriptor.descriptor_counts if each.count]
    if nested := sorted(NESTED.intersection(types)):
        observed, why = listed(name_of(T, each) for each in nested), ", which belongs under another descriptor"
    elif len(set(types)) < len(types):
        observed, why = listed(name_of(T, each) for each in sorted(set(types)) if types.count(each) > 1), " twice"
    else:
        return PASS
    message = f"The descriptor_counts of {subject(event)} lists {observed}{why}."
    return in_descriptor(event, message, "top-level types, once", observed)


@rule(ERROR, "Milan 2019 6.3.4", MILAN, topics=[T.STREAM_INPUT])
def stream_buffer_length(event: DescriptorRead, _: Network) -> Verdict:
    """A STREAM_INPUT's buffer_length is at least 2,126,000 ns.

    The listener must be able to hold samples from a nearby talker for the whole default presentation time.

    Fix: provide that much buffer, and report it in nanoseconds.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor) or stream.buffer_length >= _LEAST_BUFFER:
        return PASS
    expected, observed = f"at least {_LEAST_BUFFER:,} ns", f"{stream.buffer_length:,} ns"
    message = f"{subject(event)} has a buffer_length of {observed}; {expected} is required."
    return in_descriptor(event, message, expected, observed)


@rule(ERROR, "Milan 2019 6.3.4", MILAN, topics=STREAMS)
def stream_class_a(event: DescriptorRead, _: Network) -> Verdict:
    """A stream descriptor sets CLASS_A in its stream_flags.

    All Milan streams are class A, clock streams included. A controller may refuse to connect one that lacks the flag.

    Fix: set 0x0002 in stream_flags.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor) or stream.stream_flags & StreamFlags.CLASS_A:
        return PASS
    message = f"{subject(event)} lacks CLASS_A in its stream_flags."
    return in_descriptor(event, message, "CLASS_A", f"0x{stream.stream_flags:04x}")


@rule(ERROR, "Milan 2019 6.3.4", MILAN, topics=STREAMS)
def stream_audio_and_clock(event: DescriptorRead, _: Network) -> Verdict:
    """One stream does not list both Milan's CRF format and an AAF audio format.

    Controllers sort streams into audio and media clock by their formats. Every edition forbids a Base format beside
    CRF. The 2019 text also forbids Milan's AAF formats with more channels, which Milan 1.2 allows. Milan 1.3 is said
    to forbid any AAF format, which gives a warning.

    Fix: give the media clock a stream descriptor of its own.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor) or not supports(stream, is_milan_crf):
        return PASS
    audio = [each for each in stream.formats if parse(each).kind is FormatKind.AAF]
    if not audio:
        return PASS
    worst = max(audio, key=lambda each: (is_base_format(each), is_milan_aaf(each)))
    observed = f"CRF and {describe(worst)}"
    fault = in_descriptor(event, f"{subject(event)} lists both {observed}.", "audio or clock formats", observed)
    if not is_base_format(worst):
        fault.profiles, fault.error_in = MILAN & ~MILAN_1_2 if is_milan_aaf(worst) else MILAN_1_3, MILAN_TO_1_1
    return fault


@rule(ERROR, "Milan 2019 6.3.4; IEEE 1722.1 revision draft 7.2.6", topics=STREAMS)
def stream_descriptor_arrays(event: DescriptorRead, _: Network) -> Verdict:
    """A stream descriptor lists at most 47 formats and 8 redundant streams, which directly follow the formats.

    Controllers size their buffers by these limits. It is an error in Milan's own form of the descriptor, whose formats
    start at 136, and a warning in the others.

    Fix: cover a range of channel counts with one "up to" format; set redundant_offset to the end of the formats.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor):
        return None
    formats, redundant = len(stream.formats), len(stream.redundant_streams or ())
    end = stream.formats_offset + 8 * formats
    if formats > _MOST_FORMATS:
        name, observed, expected = "number_of_formats", formats, f"at most {_MOST_FORMATS}"
    elif redundant > _MOST_REDUNDANT:
        name, observed, expected = "number_of_redundant_streams", redundant, f"at most {_MOST_REDUNDANT}"
    elif redundant and stream.redundant_offset != end:
        name, observed, expected = "redundant_offset", stream.redundant_offset or 0, str(end)
    else:
        return PASS
    severity = None if stream.formats_offset == _MILAN_FORMATS_OFFSET else WARNING
    message = f"The {name} of {subject(event)} is {observed}, but must be {expected}."
    return in_descriptor(event, message, expected, str(observed), severity=severity, error_in=MILAN)


@rule(INFO, "IEEE 1722.1 revision draft 7.2.6.1", topics=STREAMS)
def stream_backup_flags(event: DescriptorRead, _: Network) -> Verdict:
    """A stream marks a backup talker valid only if it also marks it supported.

    A controller cannot tell which of the two flags to believe.

    Fix: set the matching BACKUP_SUPPORTED flag, or clear the BACKUP_VALID one.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor):
        return None
    unsupported = stream.stream_flags & _BACKUPS_VALID & ~(stream.stream_flags << 1)
    if not unsupported:
        return PASS
    observed, expected = flags(StreamFlags, unsupported), flags(StreamFlags, unsupported >> 1)
    return in_descriptor(event, f"{subject(event)} sets {observed} without {expected}.", expected, observed)


@rule(ERROR, "Milan 2019 6.3.5", MILAN, topics=[T.AVB_INTERFACE])
def interface_flags(event: DescriptorRead, _: Network) -> Verdict:
    """An AVB_INTERFACE sets GPTP_SUPPORTED and SRP_SUPPORTED.

    Without them a controller assumes that the port cannot carry reserved, timed streams.

    Fix: set 0x0006 in interface_flags.
    """
    interface = event.descriptor
    if not isinstance(interface, d.AvbInterfaceDescriptor):
        return None
    missing = _INTERFACE_FLAGS & ~interface.interface_flags
    if not missing:
        return PASS
    expected, observed = flags(InterfaceFlags, missing), f"0x{interface.interface_flags:04x}"
    return in_descriptor(event, f"{subject(event)} lacks {expected} in its interface_flags.", expected, observed)


@rule(ERROR, "Milan 2019 6.3.7, 6.3.9", MILAN, topics=[T.STREAM_PORT_INPUT])
def input_port_static_map(event: DescriptorRead, network: Network) -> Verdict:
    """A STREAM_PORT_INPUT has no static AUDIO_MAP.

    Input mappings are dynamic in Milan. A controller that finds a static map does not let the user route channels.

    Fix: report a number_of_maps of 0, and implement GET_AUDIO_MAP, ADD_AUDIO_MAPPINGS and REMOVE_AUDIO_MAPPINGS.
    """
    port = _audio_port(event, network)
    if port is None:
        return None
    if not port.number_of_maps:
        return PASS
    message = f"{subject(event)} has a static AUDIO_MAP: its number_of_maps is {port.number_of_maps}, not 0."
    return in_descriptor(event, message, "0", str(port.number_of_maps))


@rule(ERROR, "Milan 2019 6.3.8", MILAN, topics=STREAM_PORTS)
def stream_port_clusters(event: DescriptorRead, network: Network) -> Verdict:
    """A stream port has at least one AUDIO_CLUSTER.

    Clusters are the channels that a user maps to streams: a port without one can carry nothing.

    Fix: add a cluster for each channel, or leave the port out.
    """
    port = _audio_port(event, network)
    if port is None:
        return None
    return (
        PASS
        if port.number_of_clusters
        else in_descriptor(event, f"{subject(event)} has no AUDIO_CLUSTER.", "at least 1", "0")
    )


def _audio_port(event: DescriptorRead, network: Network) -> d.StreamPortDescriptor | None:
    """The stream port that was read, unless it is known to belong to a video or sensor unit."""
    port, tree = event.descriptor, network.trees.get(event.entity, event.configuration_index)
    unit = tree.unit(port) if tree else None
    audio = unit is None or unit.value.descriptor_type == T.AUDIO_UNIT
    return port if audio and isinstance(port, d.StreamPortDescriptor) else None


@rule(ERROR, "Milan 2019 6.3.8", MILAN, topics=[T.AUDIO_CLUSTER])
def cluster_channel_count(event: DescriptorRead, _: Network) -> Verdict:
    """An AUDIO_CLUSTER has exactly one channel.

    A name belongs to a cluster, and the user must be able to name every channel.

    Fix: describe each channel with a cluster of its own.
    """
    cluster = event.descriptor
    if not isinstance(cluster, d.AudioClusterDescriptor) or cluster.channel_count == 1:
        return PASS
    # A device that gets this wrong does so in all its clusters, which fold into one finding.
    message = f"An AUDIO_CLUSTER has a channel_count of {cluster.channel_count}, not 1."
    return in_descriptor(event, message, "1", f"{cluster.channel_count} in {subject(event)}")


@rule(ERROR, "Milan 2019 6.3.6", MILAN, topics=[T.CLOCK_DOMAIN])
def clock_domain_sources(event: DescriptorRead, _: Network) -> Verdict:
    """A CLOCK_DOMAIN lists at least one CLOCK_SOURCE.

    A controller cannot show or choose what the domain runs from.

    Fix: list the internal clock and each stream input that the domain can follow.
    """
    domain = event.descriptor
    if not isinstance(domain, d.ClockDomainDescriptor) or domain.clock_sources:
        return PASS
    return in_descriptor(event, f"{subject(event)} lists no CLOCK_SOURCE.", "at least 1", "0")


@rule(INFO, "Milan 1.3 5.3.3", MILAN_FROM_1_2, topics=_ADDED_IN_2021)
def descriptor_form(event: DescriptorRead, network: Network) -> Verdict:
    """Stream, interface and cluster descriptors have the longer form of IEEE 1722.1-2021.

    Milan 1.2 and 1.3 are built on that edition, but controllers accept the older forms too, so this is an info.
    The streams of a redundant device may keep Milan's own form, whose formats start at 136.

    Fix: add the fields of 2021: timing and the redundancy fields to a stream, the controls to an interface, and the
    AES3 data type to a cluster.
    """
    descriptor, (field, length) = event.descriptor, _ADDED_IN_2021[event.topic]
    if getattr(descriptor, field, None) is not None:
        return PASS
    milan_form = getattr(descriptor, "formats_offset", None) == _MILAN_FORMATS_OFFSET
    if milan_form and network.networks.redundant(event.entity) is not False:
        return PASS
    # A device uses one form for all descriptors of a type, which fold into one finding.
    type_ = name_of(T, descriptor.descriptor_type)
    message = f"The {type_} descriptors have an older form than the {length} bytes of IEEE 1722.1-2021."
    fault = in_descriptor(event, message, f"{length} bytes before any array", f"no {field} field in {subject(event)}")
    fault.subject = type_
    return fault
