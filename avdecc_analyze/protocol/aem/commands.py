"""The payloads of AEM commands and responses, from the byte after command_type. `command_table` assigns them."""

from __future__ import annotations

from typing import Annotated

from msgspec import field

from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS
from avdecc_analyze.protocol.aem.descriptors import AudioMapping, Descriptor, EntityDescriptor, UnknownDescriptor
from avdecc_analyze.protocol.aem.signal_descriptors import ColorSpaceCode, SensorMapping, VideoMapping
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpStatus,
    AemCommand,
    AemStatus,
    DescriptorType,
    MatrixDirection,
    MsrpFailureCode,
    OperationType,
    ProbingStatus,
)
from avdecc_analyze.protocol.avdecc.flags import (
    AcquireFlags,
    AvbInfoFlags,
    EntityAvailableFlags,
    LockFlags,
    RegisterFlags,
    StreamInfoFlags,
    StreamInfoFlagsEx,
)
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    BOTH_EDITIONS,
    IN_2021,
    NO_MAC,
    U1,
    U8,
    U16,
    U32,
    U64,
    Array,
    AspectRatio,
    Data,
    EntityId,
    Eui64,
    Form,
    Format,
    FrameSize,
    Hex16,
    Hex32,
    Hex64,
    IpAddress,
    Mac,
    Nanoseconds,
    Only,
    Rate,
    Scalar,
    Text,
    TypeCode,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.records import Empty, Partial, Payload, Record, Shapes, Variant

_IN_MILAN = Only(Form.MILAN)


class DescriptorRef(Record):
    descriptor_type: TypeCode = DescriptorType.ENTITY
    descriptor_index: U16 = 0


class AcquireEntity(Record):
    flags: Annotated[int, bitset(32, AcquireFlags)] = 0
    owner_id: EntityId = 0
    descriptor_type: TypeCode = DescriptorType.ENTITY
    descriptor_index: U16 = 0


class LockEntity(Record):
    flags: Annotated[int, bitset(32, LockFlags)] = 0
    locked_id: EntityId = 0
    descriptor_type: TypeCode = DescriptorType.ENTITY
    descriptor_index: U16 = 0


class EntityAvailable(Record):
    """The response, which is empty before IEEE 2021."""

    FORMS = BOTH_EDITIONS

    flags: Annotated[int | None, bitset(32, EntityAvailableFlags), IN_2021] = None
    acquired_controller_id: Annotated[EntityId | None, IN_2021] = None
    locked_controller_id: Annotated[EntityId | None, IN_2021] = None


class ReadDescriptorCommand(Record):
    """Also the payload of a READ_DESCRIPTOR response that failed."""

    configuration_index: U16 = 0
    reserved: U16 = 0
    descriptor_type: TypeCode = DescriptorType.ENTITY
    descriptor_index: U16 = 0


class DescriptorPayload(Record):
    configuration_index: U16 = 0
    reserved: U16 = 0
    descriptor: Annotated[Descriptor | Partial, Variant(DESCRIPTORS, UnknownDescriptor)] = field(
        default_factory=EntityDescriptor
    )


class ReadDescriptorResponse(DescriptorPayload):
    pass


class WriteDescriptor(DescriptorPayload):
    pass


class Configuration(Record):
    reserved: U16 = 0
    configuration_index: U16 = 0


class StreamFormatPayload(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.STREAM_INPUT
    stream_format: Format = 0


class VideoFormat(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.VIDEO_CLUSTER
    format_specific: Hex32 = 0
    aspect_ratio: AspectRatio = 0
    color_space: ColorSpaceCode = 0
    frame_size: FrameSize = 0


class SensorFormat(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.SENSOR_CLUSTER
    sensor_format: Hex64 = 0


class StreamInfo(DescriptorRef):
    """48 bytes; 56 with Milan's extension (up to 1.2), whose pbsta and acmpsta are spelt out here; 84 with IP."""

    FORMS = (Form.IEEE_2013, Form.MILAN, Form.IEEE_2021)

    descriptor_type: TypeCode = DescriptorType.STREAM_INPUT
    flags: Annotated[int, bitset(32, StreamInfoFlags)] = 0
    stream_format: Format = 0
    stream_id: Eui64 = 0
    msrp_accumulated_latency: Nanoseconds = 0
    stream_dest_mac: Mac = NO_MAC
    msrp_failure_code: Annotated[int, enum(8, MsrpFailureCode)] = 0
    reserved: U8 = 0
    msrp_failure_bridge_id: Eui64 = 0
    stream_vlan_id: U16 = 0
    reserved_2: Annotated[U16 | None, Only(Form.IEEE_2013, Form.MILAN)] = None
    flags_ex: Annotated[int | None, bitset(32, StreamInfoFlagsEx), _IN_MILAN] = None
    probing_status: Annotated[int | None, enum(3, ProbingStatus), _IN_MILAN] = None
    acmp_status: Annotated[int | None, enum(5, AcmpStatus), _IN_MILAN] = None
    reserved_3: Annotated[int | None, Scalar(24), _IN_MILAN] = None
    ip_flags: Annotated[Hex16 | None, IN_2021] = None
    source_port: Annotated[U16 | None, IN_2021] = None
    destination_port: Annotated[U16 | None, IN_2021] = None
    source_ip_address: Annotated[IpAddress | None, IN_2021] = None
    destination_ip_address: Annotated[IpAddress | None, IN_2021] = None


class NameRef(DescriptorRef):
    name_index: U16 = 0
    configuration_index: U16 = 0


class Name(NameRef):
    name: Text = ""


class AssociationId(Record):
    association_id: Eui64 = 0


class SamplingRate(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.AUDIO_UNIT
    sampling_rate: Rate = 0


class ClockSource(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.CLOCK_DOMAIN
    clock_source_index: U16 = 0
    reserved: U16 = 0


class ControlValues(DescriptorRef):
    """A control's or mixer's values. Only its descriptor says their type: see `controls.read_values`."""

    descriptor_type: TypeCode = DescriptorType.CONTROL
    values: Annotated[bytes, Data()] = b""


class ControlStep(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.CONTROL
    index_count: U16 = 0
    reserved: U16 = 0
    index_list: Annotated[bytes, Data()] = b""


class SignalSelector(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.SIGNAL_SELECTOR
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    reserved: U16 = 0


class MatrixRegion(DescriptorRef):
    """`rep` is reserved in GET_MATRIX."""

    descriptor_type: TypeCode = DescriptorType.MATRIX
    matrix_column: U16 = 0
    matrix_row: U16 = 0
    region_width: U16 = 0
    region_height: U16 = 0
    rep: U1 = 0
    direction: Annotated[int, enum(3, MatrixDirection)] = 0
    value_count: Annotated[int, Scalar(12)] = 0
    item_offset: U16 = 0


class MatrixValues(MatrixRegion):
    values: Annotated[bytes, Data()] = b""


class Registration(Record):
    """REGISTER_UNSOLICITED_NOTIFICATION, which is empty before IEEE 2021 and may be so after."""

    FORMS = BOTH_EDITIONS

    flags: Annotated[int | None, bitset(32, RegisterFlags), IN_2021] = None


class MsrpMapping(Record):
    traffic_class: U8 = 0
    priority: U8 = 0
    vlan_id: U16 = 0


class AvbInfo(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.AVB_INTERFACE
    gptp_grandmaster_id: Eui64 = 0
    propagation_delay: Nanoseconds = 0
    gptp_domain_number: U8 = 0
    flags: Annotated[int, bitset(8, AvbInfoFlags)] = 0
    msrp_mappings_count: U16 = AUTO
    msrp_mappings: Annotated[tuple[MsrpMapping, ...], Array("msrp_mappings_count")] = ()


class AsPathCommand(Record):
    descriptor_index: U16 = 0
    reserved: U16 = 0


class AsPath(Record):
    descriptor_index: U16 = 0
    count: U16 = AUTO
    path_sequence: Annotated[tuple[Eui64, ...], Array("count")] = ()


class Counters(DescriptorRef):
    """Bit n of counters_valid marks counters_block[n] valid; `counters` names them. The encoder fills up to 32."""

    counters_valid: Hex32 = 0
    counters_block: Annotated[tuple[U32, ...], Array(32)] = (0,) * 32


class MapRef(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.STREAM_PORT_INPUT
    map_index: U16 = 0
    reserved: U16 = 0


class MapPage(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.STREAM_PORT_INPUT
    map_index: U16 = 0
    number_of_maps: U16 = 0
    number_of_mappings: U16 = AUTO
    reserved: U16 = 0


class MapChange(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.STREAM_PORT_INPUT
    number_of_mappings: U16 = AUTO
    reserved: U16 = 0


class AudioMap(MapPage):
    mappings: Annotated[tuple[AudioMapping, ...], Array("number_of_mappings")] = ()


class AudioMappings(MapChange):
    mappings: Annotated[tuple[AudioMapping, ...], Array("number_of_mappings")] = ()


class VideoMap(MapPage):
    mappings: Annotated[tuple[VideoMapping, ...], Array("number_of_mappings")] = ()


class VideoMappings(MapChange):
    mappings: Annotated[tuple[VideoMapping, ...], Array("number_of_mappings")] = ()


class SensorMap(MapPage):
    mappings: Annotated[tuple[SensorMapping, ...], Array("number_of_mappings")] = ()


class SensorMappings(MapChange):
    mappings: Annotated[tuple[SensorMapping, ...], Array("number_of_mappings")] = ()


class OperationRef(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.MEMORY_OBJECT
    operation_id: U16 = 0


class StartOperation(OperationRef):
    operation_type: Annotated[int, enum(16, OperationType)] = 0
    data: Annotated[bytes, Data()] = b""


class AbortOperation(OperationRef):
    reserved: U16 = 0


class OperationStatus(OperationRef):
    percent_complete: Annotated[int, Scalar(16, unit="x 0.1 %")] = 0


class MemoryObjectRef(Record):
    descriptor_index: U16 = 0
    configuration_index: U16 = 0


class MemoryObjectLength(MemoryObjectRef):
    length: U64 = 0


class StreamBackup(DescriptorRef):
    descriptor_type: TypeCode = DescriptorType.STREAM_INPUT
    backup_talker_entity_id_0: EntityId = 0
    backup_talker_unique_id_0: U16 = 0
    reserved: U16 = 0
    backup_talker_entity_id_1: EntityId = 0
    backup_talker_unique_id_1: U16 = 0
    reserved_2: U16 = 0
    backup_talker_entity_id_2: EntityId = 0
    backup_talker_unique_id_2: U16 = 0
    reserved_3: U16 = 0
    backedup_talker_entity_id: EntityId = 0
    backedup_talker_unique_id: U16 = 0
    reserved_4: U16 = 0


class MaxTransitTime(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    descriptor_type: TypeCode = DescriptorType.STREAM_OUTPUT
    max_transit_time: Annotated[int, Scalar(64, unit="ns")] = 0


class SamplingRateRange(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    descriptor_type: TypeCode = DescriptorType.VIDEO_CLUSTER
    minimum_sampling_rate: Rate = 0
    maximum_sampling_rate: Rate = 0


class PathLatency(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    path_latency: Nanoseconds = 0


DYNAMIC_INFO_PAYLOADS: dict[int, Shapes] = {
    AemCommand.GET_CONFIGURATION: Shapes(Empty, Configuration),
    AemCommand.GET_STREAM_FORMAT: Shapes(DescriptorRef, StreamFormatPayload),
    AemCommand.GET_VIDEO_FORMAT: Shapes(DescriptorRef, VideoFormat),
    AemCommand.GET_SENSOR_FORMAT: Shapes(DescriptorRef, SensorFormat),
    AemCommand.GET_STREAM_INFO: Shapes(DescriptorRef, StreamInfo),
    AemCommand.GET_NAME: Shapes(NameRef, Name),
    AemCommand.GET_ASSOCIATION_ID: Shapes(Empty, AssociationId),
    AemCommand.GET_SAMPLING_RATE: Shapes(DescriptorRef, SamplingRate),
    AemCommand.GET_CLOCK_SOURCE: Shapes(DescriptorRef, ClockSource),
    AemCommand.GET_SIGNAL_SELECTOR: Shapes(DescriptorRef, SignalSelector),
    AemCommand.GET_COUNTERS: Shapes(DescriptorRef, Counters),
    AemCommand.GET_MEMORY_OBJECT_LENGTH: Shapes(MemoryObjectRef, MemoryObjectLength),
    AemCommand.GET_STREAM_BACKUP: Shapes(DescriptorRef, StreamBackup),
}
"""The commands that GET_DYNAMIC_INFO may hold. Any other inside it is left Opaque."""


class DynamicInfoRecord(Record):
    """One command or response inside GET_DYNAMIC_INFO. `trailing` holds what its payload's layout leaves over."""

    FORMS = (Form.IEEE_2021,)
    NOUN = "a record"

    payload_length: U16 = AUTO
    reserved: U16 = 0
    status: Annotated[int, enum(8, AemStatus)] = AemStatus.SUCCESS
    reserved_2: U8 = 0
    command_type: Annotated[int, enum(16, AemCommand)] = AUTO
    payload: Annotated[Record | Partial, Payload(DYNAMIC_INFO_PAYLOADS, "payload_length")] = field(
        default_factory=Empty
    )
    trailing: bytes = b""


class DynamicInfo(Record):
    FORMS = (Form.IEEE_2021,)

    records: Annotated[tuple[DynamicInfoRecord, ...], Array()] = ()
