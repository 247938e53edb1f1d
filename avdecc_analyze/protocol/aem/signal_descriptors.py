"""The descriptors of signal processing, video and sensors."""

from __future__ import annotations

from typing import Annotated

from msgspec import field

from avdecc_analyze.protocol.aem.controls import VALUE_DETAILS, ControlTypeId, LinearValue, LinearValues, ValueDetails
from avdecc_analyze.protocol.aem.descriptors import (
    BlockDescriptor,
    ClusterDescriptor,
    Descriptor,
    MapDescriptor,
    NamedDescriptor,
    ValuedDescriptor,
)
from avdecc_analyze.protocol.avdecc.enums import ColorSpace, DescriptorType, VideoClusterFormat
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    BOTH_EDITIONS,
    IN_2021,
    U16,
    Array,
    AspectRatio,
    Eui64,
    FrameSize,
    Hex32,
    Hex64,
    Rate,
    TypeCode,
    enum,
)
from avdecc_analyze.protocol.schema.records import Opaque, Partial, Record, Variant


class Signal(Record):
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0


class OutputRange(Record):
    """An entry of a splitter's or demultiplexer's map."""

    sub_signal_start: U16 = 0
    sub_signal_count: U16 = 0
    output_index: U16 = 0


class InputRange(Record):
    """An entry of a combiner's or multiplexer's map."""

    sub_signal_start: U16 = 0
    sub_signal_count: U16 = 0
    input_index: U16 = 0


Sources = Annotated[tuple[Signal, ...], Array("number_of_sources", "sources_offset")]
ColorSpaceCode = Annotated[int, enum(16, ColorSpace)]


class SignalSelectorDescriptor(BlockDescriptor):
    sources_offset: U16 = AUTO
    number_of_sources: U16 = AUTO
    current_signal_type: TypeCode = DescriptorType.INVALID
    current_signal_index: U16 = 0
    current_signal_output: U16 = 0
    default_signal_type: TypeCode = DescriptorType.INVALID
    default_signal_index: U16 = 0
    default_signal_output: U16 = 0
    sources: Sources = ()


class MixerDescriptor(ValuedDescriptor):
    sources_offset: U16 = AUTO
    number_of_sources: U16 = AUTO
    value_offset: U16 = AUTO
    sources: Sources = ()
    value_details: Annotated[Record | Partial, Variant(VALUE_DETAILS, Opaque, "control_value_type", "value_offset")] = (
        field(default_factory=lambda: LinearValues((LinearValue(),)))
    )


class MatrixDescriptor(ValuedDescriptor):
    control_type: ControlTypeId = 0
    width: U16 = 0
    height: U16 = 0
    values_offset: U16 = AUTO
    number_of_values: U16 = AUTO
    number_of_sources: U16 = 0
    base_source: U16 = 0
    value_details: ValueDetails = field(default_factory=LinearValues)


class MatrixSignalDescriptor(Descriptor):
    signals_count: U16 = AUTO
    signals_offset: U16 = AUTO
    signals: Annotated[tuple[Signal, ...], Array("signals_count", "signals_offset")] = ()


class FanOutDescriptor(BlockDescriptor):
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    number_of_outputs: U16 = 0


class SignalSplitterDescriptor(FanOutDescriptor):
    splitter_map_count: U16 = AUTO
    splitter_map_offset: U16 = AUTO
    splitter_map: Annotated[tuple[OutputRange, ...], Array("splitter_map_count", "splitter_map_offset")] = ()


class SignalDemultiplexerDescriptor(FanOutDescriptor):
    demultiplexer_map_count: U16 = AUTO
    demultiplexer_map_offset: U16 = AUTO
    demultiplexer_map: Annotated[
        tuple[OutputRange, ...], Array("demultiplexer_map_count", "demultiplexer_map_offset")
    ] = ()


class SignalCombinerDescriptor(BlockDescriptor):
    combiner_map_count: U16 = AUTO
    combiner_map_offset: U16 = AUTO
    sources_offset: U16 = AUTO
    number_of_sources: U16 = AUTO
    combiner_map: Annotated[tuple[InputRange, ...], Array("combiner_map_count", "combiner_map_offset")] = ()
    sources: Sources = ()


class SignalMultiplexerDescriptor(BlockDescriptor):
    multiplexer_map_count: U16 = AUTO
    multiplexer_map_offset: U16 = AUTO
    sources_offset: U16 = AUTO
    number_of_sources: U16 = AUTO
    multiplexer_map: Annotated[tuple[InputRange, ...], Array("multiplexer_map_count", "multiplexer_map_offset")] = ()
    sources: Sources = ()


class SignalTranscoderDescriptor(ValuedDescriptor):
    FORMS = BOTH_EDITIONS

    values_offset: U16 = AUTO
    number_of_values: U16 = AUTO
    signal_type: TypeCode = DescriptorType.INVALID
    signal_index: U16 = 0
    signal_output: U16 = 0
    transcoder_type: Annotated[Eui64 | None, IN_2021] = None
    value_details: ValueDetails = field(default_factory=LinearValues)


class ControlBlockDescriptor(NamedDescriptor):
    FORMS = BOTH_EDITIONS

    number_of_controls: U16 = 0
    base_control: U16 = 0
    final_control_index: U16 = 0
    signal_type: Annotated[TypeCode | None, IN_2021] = None
    signal_index: Annotated[U16 | None, IN_2021] = None
    signal_output: Annotated[U16 | None, IN_2021] = None


class VideoClusterDescriptor(ClusterDescriptor):
    FORMS = BOTH_EDITIONS

    format: Annotated[int, enum(8, VideoClusterFormat)] = 0
    current_format_specific: Hex32 = 0
    supported_format_specifics_offset: U16 = AUTO
    supported_format_specifics_count: U16 = AUTO
    current_sampling_rate: Rate = 0
    supported_sampling_rates_offset: U16 = AUTO
    supported_sampling_rates_count: U16 = AUTO
    current_aspect_ratio: AspectRatio = 0
    supported_aspect_ratios_offset: U16 = AUTO
    supported_aspect_ratios_count: U16 = AUTO
    current_size: FrameSize = 0
    supported_sizes_offset: U16 = AUTO
    supported_sizes_count: U16 = AUTO
    current_color_space: ColorSpaceCode = 0
    supported_color_spaces_offset: U16 = AUTO
    supported_color_spaces_count: U16 = AUTO
    current_sampling_rate_range: Annotated[Hex64 | None, IN_2021] = None
    supported_sampling_rate_ranges_offset: Annotated[U16 | None, IN_2021] = None
    supported_sampling_rate_ranges_count: Annotated[U16 | None, IN_2021] = None
    supported_format_specifics: Annotated[
        tuple[Hex32, ...], Array("supported_format_specifics_count", "supported_format_specifics_offset")
    ] = ()
    supported_sampling_rates: Annotated[
        tuple[Rate, ...], Array("supported_sampling_rates_count", "supported_sampling_rates_offset")
    ] = ()
    supported_aspect_ratios: Annotated[
        tuple[AspectRatio, ...], Array("supported_aspect_ratios_count", "supported_aspect_ratios_offset")
    ] = ()
    supported_sizes: Annotated[tuple[FrameSize, ...], Array("supported_sizes_count", "supported_sizes_offset")] = ()
    supported_color_spaces: Annotated[
        tuple[ColorSpaceCode, ...], Array("supported_color_spaces_count", "supported_color_spaces_offset")
    ] = ()
    supported_sampling_rate_ranges: Annotated[
        tuple[Hex64, ...] | None,
        Array("supported_sampling_rate_ranges_count", "supported_sampling_rate_ranges_offset"),
        IN_2021,
    ] = None


class SensorClusterDescriptor(ClusterDescriptor):
    current_sensor_format: Hex64 = 0
    supported_formats_offset: U16 = AUTO
    supported_formats_count: U16 = AUTO
    current_sampling_rate: Rate = 0
    supported_sampling_rates_offset: U16 = AUTO
    supported_sampling_rates_count: U16 = AUTO
    supported_formats: Annotated[tuple[Hex64, ...], Array("supported_formats_count", "supported_formats_offset")] = ()
    supported_sampling_rates: Annotated[
        tuple[Rate, ...], Array("supported_sampling_rates_count", "supported_sampling_rates_offset")
    ] = ()


class VideoMapping(Record):
    mapping_stream_index: U16 = 0
    mapping_program_stream: U16 = 0
    mapping_elementary_stream: U16 = 0
    mapping_cluster_offset: U16 = 0


class VideoMapDescriptor(MapDescriptor):
    mappings: Annotated[tuple[VideoMapping, ...], Array("number_of_mappings", "mappings_offset")] = ()


class SensorMapping(Record):
    mapping_stream_index: U16 = 0
    mapping_stream_signal: U16 = 0
    mapping_cluster_offset: U16 = 0


class SensorMapDescriptor(MapDescriptor):
    mappings: Annotated[tuple[SensorMapping, ...], Array("number_of_mappings", "mappings_offset")] = ()
