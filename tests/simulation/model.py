"""An entity model (6.2, 6.3). The descriptors also hold the settings, all of which outlast a power cycle."""

from collections import Counter
from dataclasses import dataclass

from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.control_types import ControlType
from avdecc_analyze.protocol.aem.controls import LinearValue, LinearValues
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.avdecc.flags import PortFlags, StreamFlags

from .editions import IEEE_2021
from .formats import CRF, UP_TO, aaf, am824, expand

PORT_OF = {Type.STREAM_INPUT: Type.STREAM_PORT_INPUT, Type.STREAM_OUTPUT: Type.STREAM_PORT_OUTPUT}
STREAM_OF = {port: stream for stream, port in PORT_OF.items()}
_NESTED = (*STREAM_OF, Type.AUDIO_CLUSTER, Type.AUDIO_MAP, Type.STRINGS)


@dataclass
class Plan:
    """The shape of one configuration. A redundant device has each stream twice."""

    audio_inputs: int = 1
    audio_outputs: int = 1
    clock_input: bool = False
    clock_output: bool = False
    channels: int = 2
    rates: tuple = (48_000,)
    static_map: bool = False
    converts_rate: bool = False
    up_to: bool = True
    pages: int = 1
    milan: bool = True  # from Milan 1.2, a configuration need not comply

    @classmethod
    def draw(cls, dice, milan):
        """A Milan talker takes a media clock stream, and a listener with several inputs takes and gives one."""
        inputs, outputs = dice.choice(((1, 1), (1, 1), (2, 1), (1, 2), (1, 0), (0, 1)))
        return cls(
            inputs,
            outputs,
            clock_input=(milan and bool(outputs)) or inputs > 1 or dice.chance(0.2),
            clock_output=(milan and inputs > 1) or dice.chance(0.15),
            channels=dice.choice((1, 2, 2, 4)),
            rates=dice.choice(((48_000,), (48_000, 96_000))),
            static_map=dice.chance(0.3),
            converts_rate=dice.chance(0.3),
            up_to=dice.chance(0.6),
            pages=dice.choice((1, 1, 2)),
            milan=milan,
        )


class Configuration:
    def __init__(self, device, index, plan):
        self.device, self.plan = device, plan
        self.descriptors = {}
        self.counts = Counter()
        self.mappings = {}  # by the type of each port that has dynamic ones: a set of 4-tuples
        self._streams(Type.STREAM_INPUT, plan.audio_inputs, plan.clock_input)
        self._streams(Type.STREAM_OUTPUT, plan.audio_outputs, plan.clock_output)
        self._audio_unit()
        self._clocks()
        self._interfaces()
        identify = LinearValues(values=(LinearValue(maximum=255, step=255),))
        self._add(Type.CONTROL, d.ControlDescriptor, control_type=ControlType.IDENTIFY, value_details=identify)
        self._add(Type.LOCALE, d.LocaleDescriptor, locale_identifier="en-US", number_of_strings=1)
        self._add(Type.STRINGS, d.StringsDescriptor, string_0="Example Audio", string_1=f"{device.edition.name} device")
        self.descriptor = d.ConfigurationDescriptor(
            descriptor_type=Type.CONFIGURATION,
            descriptor_index=index,
            object_name=f"Configuration {index + 1}",
            descriptor_counts=tuple(
                d.DescriptorCount(kind, number) for kind, number in sorted(self.counts.items()) if kind not in _NESTED
            ),
        )

    def all(self, kind):
        return [self.descriptors[kind, index] for index in range(self.counts[kind])]

    def _add(self, kind, record, **fields):
        index = self.counts[kind]
        self.counts[kind] += 1
        if issubclass(record, d.NamedDescriptor):
            fields["object_name"] = f"{kind.name.replace('_', ' ').capitalize()} {index + 1}"
        self.descriptors[kind, index] = record(descriptor_type=kind, descriptor_index=index, **fields)

    def _audio_formats(self, kind):
        plan, make = self.plan, aaf if self.plan.milan or self.plan.up_to else am824
        if kind is Type.STREAM_OUTPUT and plan.static_map:
            return tuple(make(count, rate) for rate in plan.rates for count in (plan.channels, 8))
        if plan.up_to:
            return tuple(aaf(8, rate) | UP_TO for rate in plan.rates)
        return tuple(make(count, rate) for rate in plan.rates for count in (1, 2, 4, 6, 8))

    def _streams(self, kind, audio, clock):
        device, ports = self.device, len(self.device.ports)
        for formats in [self._audio_formats(kind)] * audio + [(CRF,)] * clock:
            usual = {aaf(self.plan.channels), am824(self.plan.channels), CRF}
            current = next(each for each in expand(formats) if each in usual)
            first = self.counts[kind]
            for port in range(ports):
                form = {"redundant_streams": (first + 1 - port,)} if ports > 1 else {}
                if device.edition.ieee_2021:
                    form = {"redundant_streams": (), "timing": 0, **form}
                self._add(
                    kind,
                    d.StreamDescriptor,
                    stream_flags=StreamFlags.CLASS_A | StreamFlags.CLOCK_SYNC_SOURCE * (kind is Type.STREAM_INPUT),
                    current_format=current,
                    formats=formats,
                    avb_interface_index=port,
                    buffer_length=2_126_000 if self.plan.milan else 500_000,
                    **form,
                )

    def _audio_unit(self):
        plan, ports = self.plan, len(self.device.ports)
        long_cluster = {"aes3_data_type_reference": 0, "aes3_data_type": 0} if self.device.edition.ieee_2021 else {}
        for kind, streams in (Type.STREAM_PORT_INPUT, plan.audio_inputs), (Type.STREAM_PORT_OUTPUT, plan.audio_outputs):
            if not streams:
                continue
            static = plan.static_map and kind is Type.STREAM_PORT_OUTPUT
            self._add(
                kind,
                d.StreamPortDescriptor,
                port_flags=PortFlags.SYNC_SAMPLE_RATE_CONV * plan.converts_rate,
                number_of_clusters=plan.channels,
                base_cluster=self.counts[Type.AUDIO_CLUSTER],
                number_of_maps=int(static),
            )
            for _ in range(plan.channels):
                self._add(Type.AUDIO_CLUSTER, d.AudioClusterDescriptor, channel_count=1, **long_cluster)
            straight = [(stream, channel, channel, 0) for stream in range(ports) for channel in range(plan.channels)]
            if static:
                self._add(Type.AUDIO_MAP, d.AudioMapDescriptor, mappings=tuple(d.AudioMapping(*m) for m in straight))
            else:
                self.mappings[kind] = set(straight)
        self._add(
            Type.AUDIO_UNIT,
            d.AudioUnitDescriptor,
            number_of_stream_input_ports=self.counts[Type.STREAM_PORT_INPUT],
            number_of_stream_output_ports=self.counts[Type.STREAM_PORT_OUTPUT],
            current_sampling_rate=48_000,
            sampling_rates=plan.rates,
        )

    def _clocks(self):
        self._add(
            Type.CLOCK_SOURCE,
            d.ClockSourceDescriptor,
            clock_source_identifier=int.from_bytes(self.device.ports[0].mac) << 16,
            clock_source_location_type=Type.CLOCK_SOURCE,
        )
        for stream in self.all(Type.STREAM_INPUT):
            if stream.current_format == CRF or not self.plan.clock_input:
                self._add(
                    Type.CLOCK_SOURCE,
                    d.ClockSourceDescriptor,
                    clock_source_type=ClockSourceType.INPUT_STREAM,
                    clock_source_location_type=Type.STREAM_INPUT,
                    clock_source_location_index=stream.descriptor_index,
                )
        self._add(Type.CLOCK_DOMAIN, d.ClockDomainDescriptor, clock_sources=(*range(self.counts[Type.CLOCK_SOURCE]),))

    def _interfaces(self):
        for port in self.device.ports:
            self._add(
                Type.AVB_INTERFACE,
                d.AvbInterfaceDescriptor,
                mac_address=port.mac,
                interface_flags=7,
                clock_identity=port.clock_identity,
                priority1=248,
                clock_class=248,
                offset_scaled_log_variance=0x436A,
                clock_accuracy=0xFE,
                priority2=248,
                log_sync_interval=-3,
                port_number=1,
                **({"number_of_controls": 0, "base_control": 0} if self.device.edition.ieee_2021 else {}),
            )


def entity_descriptor(device, name):
    habits = device.habits
    capabilities = Can.AEM_SUPPORTED | Can.CLASS_A_SUPPORTED | Can.GPTP_SUPPORTED
    capabilities |= Can.AEM_INTERFACE_INDEX_VALID | Can.AEM_IDENTIFY_CONTROL_INDEX_VALID * habits.advertises_identify
    capabilities |= Can.AEM_CONFIGURATION_INDEX_VALID * habits.advertises_configuration
    if device.edition.milan or device.dice.chance(0.4):
        capabilities |= Can.VENDOR_UNIQUE_SUPPORTED
    if not device.edition.milan and device.dice.chance(0.4):
        capabilities |= Can.AEM_PERSISTENT_ACQUIRE_SUPPORTED
    if device.edition is IEEE_2021:
        capabilities |= Can.ACMP_ACQUIRE_WITH_AEM

    def streams(kind):
        each = [configuration.all(kind) for configuration in device.configurations]
        media = {0x0801 if stream.current_format == CRF else 0x4001 for streams in each for stream in streams}
        return max(map(len, each)), 0x4801 if len(media) > 1 else max(media, default=0)

    sources, sinks = streams(Type.STREAM_OUTPUT), streams(Type.STREAM_INPUT)
    return d.EntityDescriptor(
        descriptor_type=Type.ENTITY,
        entity_id=device.id,
        entity_model_id=0x0200000000000000 + device.number,
        entity_capabilities=capabilities,
        talker_stream_sources=sources[0],
        talker_capabilities=sources[1],
        listener_stream_sinks=sinks[0],
        listener_capabilities=sinks[1],
        entity_name=name,
        vendor_name_string=0,
        model_name_string=1,
        firmware_version=device.edition.name,
        serial_number=f"{device.number:06}",
        configurations_count=len(device.configurations),
    )
