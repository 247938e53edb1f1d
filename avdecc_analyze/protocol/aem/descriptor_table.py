"""Which record each descriptor type has."""

from avdecc_analyze.protocol.aem import descriptors, signal_descriptors
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.schema.records import Case

DESCRIPTORS: dict[int, Case] = {
    DescriptorType.ENTITY: Case(descriptors.EntityDescriptor),
    DescriptorType.CONFIGURATION: Case(descriptors.ConfigurationDescriptor),
    DescriptorType.AUDIO_UNIT: Case(descriptors.AudioUnitDescriptor),
    DescriptorType.VIDEO_UNIT: Case(descriptors.UnitDescriptor),
    DescriptorType.SENSOR_UNIT: Case(descriptors.UnitDescriptor),
    DescriptorType.STREAM_INPUT: Case(descriptors.StreamDescriptor),
    DescriptorType.STREAM_OUTPUT: Case(descriptors.StreamDescriptor),
    DescriptorType.JACK_INPUT: Case(descriptors.JackDescriptor),
    DescriptorType.JACK_OUTPUT: Case(descriptors.JackDescriptor),
    DescriptorType.AVB_INTERFACE: Case(descriptors.AvbInterfaceDescriptor),
    DescriptorType.CLOCK_SOURCE: Case(descriptors.ClockSourceDescriptor),
    DescriptorType.MEMORY_OBJECT: Case(descriptors.MemoryObjectDescriptor),
    DescriptorType.LOCALE: Case(descriptors.LocaleDescriptor),
    DescriptorType.STRINGS: Case(descriptors.StringsDescriptor),
    DescriptorType.STREAM_PORT_INPUT: Case(descriptors.StreamPortDescriptor),
    DescriptorType.STREAM_PORT_OUTPUT: Case(descriptors.StreamPortDescriptor),
    DescriptorType.EXTERNAL_PORT_INPUT: Case(descriptors.ExternalPortDescriptor),
    DescriptorType.EXTERNAL_PORT_OUTPUT: Case(descriptors.ExternalPortDescriptor),
    DescriptorType.INTERNAL_PORT_INPUT: Case(descriptors.InternalPortDescriptor),
    DescriptorType.INTERNAL_PORT_OUTPUT: Case(descriptors.InternalPortDescriptor),
    DescriptorType.AUDIO_CLUSTER: Case(descriptors.AudioClusterDescriptor),
    DescriptorType.VIDEO_CLUSTER: Case(signal_descriptors.VideoClusterDescriptor),
    DescriptorType.SENSOR_CLUSTER: Case(signal_descriptors.SensorClusterDescriptor),
    DescriptorType.AUDIO_MAP: Case(descriptors.AudioMapDescriptor),
    DescriptorType.VIDEO_MAP: Case(signal_descriptors.VideoMapDescriptor),
    DescriptorType.SENSOR_MAP: Case(signal_descriptors.SensorMapDescriptor),
    DescriptorType.CONTROL: Case(descriptors.ControlDescriptor),
    DescriptorType.SIGNAL_SELECTOR: Case(signal_descriptors.SignalSelectorDescriptor),
    DescriptorType.MIXER: Case(signal_descriptors.MixerDescriptor),
    DescriptorType.MATRIX: Case(signal_descriptors.MatrixDescriptor),
    DescriptorType.MATRIX_SIGNAL: Case(signal_descriptors.MatrixSignalDescriptor),
    DescriptorType.SIGNAL_SPLITTER: Case(signal_descriptors.SignalSplitterDescriptor),
    DescriptorType.SIGNAL_COMBINER: Case(signal_descriptors.SignalCombinerDescriptor),
    DescriptorType.SIGNAL_DEMULTIPLEXER: Case(signal_descriptors.SignalDemultiplexerDescriptor),
    DescriptorType.SIGNAL_MULTIPLEXER: Case(signal_descriptors.SignalMultiplexerDescriptor),
    DescriptorType.SIGNAL_TRANSCODER: Case(signal_descriptors.SignalTranscoderDescriptor),
    DescriptorType.CLOCK_DOMAIN: Case(descriptors.ClockDomainDescriptor),
    DescriptorType.CONTROL_BLOCK: Case(signal_descriptors.ControlBlockDescriptor),
    DescriptorType.TIMING: Case(descriptors.TimingDescriptor),
    DescriptorType.PTP_INSTANCE: Case(descriptors.PtpInstanceDescriptor),
    DescriptorType.PTP_PORT: Case(descriptors.PtpPortDescriptor),
}

UNASSIGNED_DESCRIPTORS: dict[str, type[descriptors.Descriptor]] = {
    "GPTP_DOMAIN": descriptors.GptpDomainDescriptor,
    "VENDOR": descriptors.VendorDescriptor,
}
"""Proposed descriptors that have no type code, unless the user gives `codec.Decoder` one."""
