"""The descriptors of an audio entity. `signal_descriptors` has those of signal processing, video and sensors."""

from __future__ import annotations

from typing import Annotated

from msgspec import field

from avdecc_analyze.protocol.aem.control_types import ControlValueType
from avdecc_analyze.protocol.aem.controls import ControlTypeId, LinearValues, ValueDetails
from avdecc_analyze.protocol.avdecc.enums import (
    AudioClusterFormat,
    ClockSourceType,
    DescriptorType,
    JackType,
    MemoryObjectType,
    PtpPortType,
    TimingAlgorithm,
)
from avdecc_analyze.protocol.avdecc.flags import (
    ClockSourceFlags,
    ControllerCapabilities,
    EntityCapabilities,
    InterfaceFlags,
    JackFlags,
    ListenerCapabilities,
    PortFlags,
    PtpInstanceFlags,
    PtpPortFlags,
    StreamFlags,
    TalkerCapabilities,
)
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    BOTH_EDITIONS,
    I8,
    IN_2021,
    NO_MAC,
    NO_STRING,
    U1,
    U8,
    U16,
    U32,
    U64,
    Array,
    Data,
    EntityId,
    Eui64,
    Form,
    Format,
    Hex48,
    Hex64,
    Mac,
    Nanoseconds,
    Only,
    Rate,
    StringRef,
    Text,
    TypeCode,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.records import Record

_REDUNDANT = Only(Form.MILAN, Form.IEEE_2021)
_IN_DRAFT = Only(Form.DRAFT)
_DRAFT_AND_2021 = Only(Form.DRAFT, Form.IEEE_2021)


class Descriptor(Record):
    """`extension` holds any bytes that the offset fields skip over: fields of an edition not known here."""

    NOUN = "the descriptor"

    descriptor_type: TypeCode = AUTO
    descriptor_index: U16 = 0
    extension: bytes = b""


class UnknownDescriptor(Descriptor):
    data: Annotated[bytes, Data()] = b""


class NamedDescriptor(Descriptor):
    object_name: Text = ""
    localized_description: StringRef = NO_STRING


class EntityDescriptor(Descriptor):
    entity_id: EntityId = 0
    entity_model_id: Eui64 = 0
    entity_capabilities: Annotated[int, bitset(32, EntityCapabilities)] = 0
    talker_stream_sources: U16 = 0
    talker_capabilities: Annotated[int, bitset(16, TalkerCapabilities)] = 0
    listener_stream_sinks: U16 = 0
    listener_capabilities: Annotated[int, bitset(16, ListenerCapabilities)] = 0
    controller_capabilities: Annotated[int, bitset(32, ControllerCapabilities)] = 0
    available_index: U32 = 0
    association_id: Eui64 = 0
    entity_name: Text = ""
    vendor_name_string: StringRef = NO_STRING
    model_name_string: StringRef = NO_STRING
    firmware_version: Text = ""
    group_name: Text = ""
    serial_number: Text = ""
    configurations_count: U16 = 0
    current_configuration: U16 = 0


class DescriptorCount(Record):
    descriptor_type: TypeCode = 0
    count: U16 = 0


class ConfigurationDescriptor(NamedDescriptor):
    descriptor_counts_count: U16 = AUTO
    descriptor_counts_offset: U16 = AUTO
    descriptor_counts: Annotated[
        tuple[DescriptorCount, ...], Array("descriptor_counts_count", "descriptor_counts_offset")
    ] = ()


class UnitDescriptor(NamedDescriptor):
    """VIDEO_UNIT and SENSOR_UNIT, and the start of AUDIO_UNIT."""

    clock_domain_index: U16 = 0
    number_of_stream_input_ports: U16 = 0
    base_stream_input_port: U16 = 0
    number_of_stream_output_ports: U16 = 0
    base_stream_output_port: U16 = 0
    number_of_external_input_ports: U16 = 0
    base_external_input_port: U16 = 0
    number_of_external_output_ports: U16 = 0
    base_external_output_port: U16 = 0
    number_of_internal_input_ports: U16 = 0
    base_internal_input_port: U16 = 0
    number_of_internal_output_ports: U16 = 0
    base_internal_output_port: U16 = 0
    number_of_controls: U16 = 0
    base_control: U16 = 0
    number_of_signal_selectors: U16 = 0
    base_signal_selector: U16 = 0
    number_of_mixers: U16 = 0
    base_mixer: U16 = 0
    number_of_matrices: U16 = 0
    base_matrix: U16 = 0
    number_of_splitters: U16 = 0
    base_splitter: U16 = 0
    number_of_combiners: U16 = 0
    base_combiner: U16 = 0
    number_of_demultiplexers: U16 = 0
    base_demultiplexer: U16 = 0
    number_of_multiplexers: U16 = 0
    base_multiplexer: U16 = 0
    number_of_transcoders: U16 = 0
    base_transcoder: U16 = 0
    number_of_control_blocks: U16 = 0
    base_control_block: U16 = 0


class AudioUnitDescriptor(UnitDescriptor):
    current_sampling_rate: Rate = 0
    sampling_rates_offset: U16 = AUTO
    sampling_rates_count: U16 = AUTO
    sampling_rates: Annotated[tuple[Rate, ...], Array("sampling_rates_count", "sampling_rates_offset")] = ()


class StreamDescriptor(NamedDescriptor):
    """formats_offset tells the forms apart: 132, 134 (a proposal), 136 (Milan's redundancy) and 138."""

    FORMS = (Form.IEEE_2013, Form.DRAFT, Form.MILAN, Form.IEEE_2021)

    clock_domain_index: U16 = 0
    stream_flags: Annotated[int, bitset(16, StreamFlags)] = 0
    current_format: Format = 0
    formats_offset: U16 = AUTO
    number_of_formats: U16 = AUTO
    backup_talker_entity_id_0: EntityId = 0
    backup_talker_unique_id_0: U16 = 0
    backup_talker_entity_id_1: EntityId = 0
    backup_talker_unique_id_1: U16 = 0
    backup_talker_entity_id_2: EntityId = 0
    backup_talker_unique_id_2: U16 = 0
    backedup_talker_entity_id: EntityId = 0
    backedup_talker_unique_id: U16 = 0
    avb_interface_index: U16 = 0
    buffer_length: Nanoseconds = 0
    redundant_offset: Annotated[U16 | None, _REDUNDANT] = None
    number_of_redundant_streams: Annotated[U16 | None, _REDUNDANT] = None
    timing: Annotated[U16 | None, _DRAFT_AND_2021] = None
    formats: Annotated[tuple[Format, ...], Array("number_of_formats", "formats_offset")] = ()
    redundant_streams: Annotated[
        tuple[U16, ...] | None, Array("number_of_redundant_streams", "redundant_offset"), _REDUNDANT
    ] = None


class JackDescriptor(NamedDescriptor):
    jack_flags: Annotated[int, bitset(16, JackFlags)] = 0
    jack_type: Annotated[int, enum(16, JackType)] = 0
    number_of_controls: U16 = 0
    base_control: U16 = 0


class AvbInterfaceDescriptor(NamedDescriptor):
    FORMS = (Form.IEEE_2013, Form.IEEE_2021, Form.DRAFT)

    mac_address: Mac = NO_MAC
    interface_flags: Annotated[int, bitset(16, InterfaceFlags)] = 0
    clock_identity: Eui64 = 0
    priority1: U8 = 0
    clock_class: U8 = 0
    offset_scaled_log_variance: U16 = 0
    clock_accuracy: U8 = 0
    priority2: U8 = 0
    domain_number: U8 = 0
    log_sync_interval: I8 = 0
    log_announce_interval: I8 = 0
    log_pdelay_interval: I8 = 0
    port_number: U16 = 0
    number_of_controls: Annotated[U16 | None, _DRAFT_AND_2021] = None
    base_control: Annotated[U16 | None, _DRAFT_AND_2021] = None
    gptp_domains_offset: Annotated[U16 | None, _IN_DRAFT] = None
    number_of_gptp_domains: Annotated[U16 | None, _IN_DRAFT] = None
    gptp_domains: Annotated[
        tuple[U16, ...] | None, Array("number_of_gptp_domains", "gptp_domains_offset"), _IN_DRAFT
    ] = None


class ClockSourceDescriptor(NamedDescriptor):
    clock_source_flags: Annotated[int, bitset(16, ClockSourceFlags)] = 0
    clock_source_type: Annotated[int, enum(16, ClockSourceType)] = 0
    clock_source_identifier: Eui64 = 0
    clock_source_location_type: TypeCode = 0
    clock_source_location_index: U16 = 0


class MemoryObjectDescriptor(NamedDescriptor):
    FORMS = BOTH_EDITIONS

    memory_object_type: Annotated[int, enum(16, MemoryObjectType)] = 0
    target_descriptor_type: TypeCode = 0
    target_descriptor_index: U16 = 0
    start_address: Hex64 = 0
    maximum_length: U64 = 0
    length: U64 = 0
    maximum_segment_length: Annotated[U64 | None, IN_2021] = None


class LocaleDescriptor(Descriptor):
    locale_identifier: Text = ""
    number_of_strings: U16 = 0
    base_strings: U16 = 0


class StringsDescriptor(Descriptor):
    string_0: Text = ""
    string_1: Text = ""
    string_2: Text = ""
    string_3: Text = ""
    string_4: Text = ""
    string_5: Text = ""
    string_6: Text = ""

    @property
    def strings(self) -> tuple[str, ...]:
        return self.string_0, self.string_1, self.string_2, self.string_3, self.string_4, self.string_5, self.string_6


class PortDescriptor(Descriptor):
    clock_domain_index: U16 = 0
    port_flags: Annotated[int, bitset(16, PortFlags)] = 0
    number_of_controls: U16 = 0
    base_control: U16 = 0


class StreamPortDescriptor(PortDescriptor):
    number_of_clusters: U16 = 0
    base_cluster: U16 = 0
    number_of_maps: U16 = 0
    base_map: U16 = 0


class SignalPortDescriptor(PortDescriptor):
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    block_latency: Nanoseconds = 0


class ExternalPortDescriptor(SignalPortDescriptor):
    jack_index: U16 = 0


class InternalPortDescriptor(SignalPortDescriptor):
    internal_index: U16 = 0


class ClusterDescriptor(NamedDescriptor):
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    path_latency: Nanoseconds = 0
    block_latency: Nanoseconds = 0


class AudioClusterDescriptor(ClusterDescriptor):
    FORMS = BOTH_EDITIONS

    channel_count: U16 = 0
    format: Annotated[int, enum(8, AudioClusterFormat)] = AudioClusterFormat.MBLA
    aes3_data_type_reference: Annotated[U8 | None, IN_2021] = None
    aes3_data_type: Annotated[U16 | None, IN_2021] = None


class AudioMapping(Record):
    mapping_stream_index: U16 = 0
    mapping_stream_channel: U16 = 0
    mapping_cluster_offset: U16 = 0
    mapping_cluster_channel: U16 = 0


class MapDescriptor(Descriptor):
    mappings_offset: U16 = AUTO
    number_of_mappings: U16 = AUTO


class AudioMapDescriptor(MapDescriptor):
    mappings: Annotated[tuple[AudioMapping, ...], Array("number_of_mappings", "mappings_offset")] = ()


class BlockDescriptor(NamedDescriptor):
    """What controls and the blocks of a signal chain start with."""

    block_latency: Nanoseconds = 0
    control_latency: U32 = 0
    control_domain: U16 = 0


class ValuedDescriptor(BlockDescriptor):
    """The standard's 16-bit control_value_type, with its two flags apart from the type."""

    read_only: U1 = 0
    value_unknown: U1 = 0
    control_value_type: Annotated[int, enum(14, ControlValueType)] = ControlValueType.CONTROL_LINEAR_UINT8


class ControlDescriptor(ValuedDescriptor):
    control_type: ControlTypeId = 0
    reset_time: U32 = 0
    values_offset: U16 = AUTO
    number_of_values: U16 = AUTO
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    value_details: ValueDetails = field(default_factory=LinearValues)


class ClockDomainDescriptor(NamedDescriptor):
    clock_source_index: U16 = 0
    clock_sources_offset: U16 = AUTO
    clock_sources_count: U16 = AUTO
    clock_sources: Annotated[tuple[U16, ...], Array("clock_sources_count", "clock_sources_offset")] = ()


class TimingDescriptor(NamedDescriptor):
    FORMS = (Form.IEEE_2021,)

    algorithm: Annotated[int, enum(16, TimingAlgorithm)] = 0
    ptp_instances_offset: U16 = AUTO
    number_of_ptp_instances: U16 = AUTO
    ptp_instances: Annotated[tuple[U16, ...], Array("number_of_ptp_instances", "ptp_instances_offset")] = ()


class PtpInstanceDescriptor(NamedDescriptor):
    FORMS = (Form.IEEE_2021,)

    clock_identity: Eui64 = 0
    flags: Annotated[int, bitset(32, PtpInstanceFlags)] = 0
    number_of_controls: U16 = 0
    base_control: U16 = 0
    number_of_ptp_ports: U16 = 0
    base_ptp_port: U16 = 0


class PtpPortDescriptor(NamedDescriptor):
    FORMS = (Form.IEEE_2021,)

    port_number: U16 = 0
    port_type: Annotated[int, enum(16, PtpPortType)] = 0
    flags: Annotated[int, bitset(32, PtpPortFlags)] = 0
    avb_interface_index: U16 = 0
    profile_identifier: Hex48 = 0


class GptpDomainDescriptor(NamedDescriptor):
    """Proposed, and never given a type code. Its domain_number is twice as wide as an interface's."""

    FORMS = (Form.DRAFT,)

    clock_identity: Eui64 = 0
    domain_number: U16 = 0
    number_of_controls: U16 = 0
    base_control: U16 = 0


class VendorDescriptor(NamedDescriptor):
    """Proposed, and never given a type code."""

    FORMS = (Form.DRAFT,)

    vendor_id: Eui64 = 0
    vendor_data_offset: U16 = AUTO
    vendor_data_length: U16 = AUTO
    vendor_data: Annotated[bytes, Data("vendor_data_length", "vendor_data_offset")] = b""
