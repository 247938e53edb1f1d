"""The entity model of a small conforming Milan device.

Stream 0 is audio and stream 1 a media clock, in each direction; a redundant device repeats them as 2 and 3 on a second
interface. Each stream port has two clusters of one channel, and dynamic mappings. Every listed audio format has at
least two channels, so the mappings of `mappings()` hold in all of them.

    device = net.milan()                                  # or net.milan(**REDUNDANT)
    read_model(device, changed(milan_model(device), STREAM_INPUT, 0, buffer_length=1))
"""

from msgspec.structs import replace

from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.control_types import ControlType
from avdecc_analyze.protocol.aem.controls import LinearValue, LinearValues
from avdecc_analyze.protocol.aem.formats import MILAN_CRF_FORMAT
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, StreamFlags
from avdecc_analyze.protocol.schema.fields import AUTO

REDUNDANT = {
    "features": MilanFeatures.REDUNDANCY,
    "entity_model_id": 0x0200000000000002,
    "talker_stream_sources": 4,
    "listener_stream_sinks": 4,
}
"""What `Net.milan` needs for a device with the redundant model."""

CLUSTERS = 2  # of each stream port
_ADVERTISED = (
    "entity_id entity_model_id entity_capabilities talker_stream_sources talker_capabilities listener_stream_sinks "
    "listener_capabilities controller_capabilities"
)
_TOP_LEVEL = (
    Type.AUDIO_UNIT,
    Type.STREAM_INPUT,
    Type.STREAM_OUTPUT,
    Type.AVB_INTERFACE,
    Type.CLOCK_SOURCE,
    Type.CONTROL,
    Type.CLOCK_DOMAIN,
    Type.TIMING,
    Type.PTP_INSTANCE,
)
_ADDED_IN_2021 = {
    d.StreamDescriptor: {"timing": 0, "number_of_redundant_streams": AUTO},
    d.AvbInterfaceDescriptor: {"number_of_controls": 0, "base_control": 0},
    d.AudioClusterDescriptor: {"aes3_data_type_reference": 0, "aes3_data_type": 0},
}


def aaf(channels=8, rate=48000):
    """A Milan audio format."""
    return 0x0200022000000000 | {48000: 5, 96000: 7, 192000: 9}[rate] << 48 | channels << 22 | rate // 8000 << 12


CRF = MILAN_CRF_FORMAT
UP_TO = 1 << 52
AUDIO_FORMATS = (aaf(8), aaf(2), aaf(8, 96000), aaf(2, 96000))
RATES = (48000, 96000)


def milan_model(device, *, redundant=False, forms_2021=None):
    """The descriptors of a scenario's node, parents first. They agree with its advertisement and its Milan version."""
    later = getattr(device, "version", None) == "1.3"
    model = _model(device, redundant)
    for index in range(0, 4 if redundant else 2, 2) if later else ():
        model = changed(model, Type.STREAM_INPUT, index, formats=tuple(aaf(8, rate) | UP_TO for rate in RATES))
    in_2021 = later if forms_2021 is None else forms_2021
    return [replace(each, **_ADDED_IN_2021.get(type(each), {})) for each in model] if in_2021 else model


def _model(device, redundant):
    interfaces = range(2 if redundant else 1)
    sources = [d.ClockSourceDescriptor(Type.CLOCK_SOURCE, 0, clock_source_type=ClockSourceType.INTERNAL)] + [
        d.ClockSourceDescriptor(
            Type.CLOCK_SOURCE,
            1 + interface,
            clock_source_type=ClockSourceType.INPUT_STREAM,
            clock_source_location_type=Type.STREAM_INPUT,
            clock_source_location_index=2 * interface + 1,
        )
        for interface in interfaces
    ]
    identify = LinearValues(values=(LinearValue(maximum=255, step=255),))
    advertised = {name: device.advertisement.get(name, 0) for name in _ADVERTISED.split()}
    return recounted(
        [
            d.EntityDescriptor(Type.ENTITY, **advertised, entity_name="Stage box", configurations_count=1),
            d.ConfigurationDescriptor(Type.CONFIGURATION),
            d.AudioUnitDescriptor(
                Type.AUDIO_UNIT,
                number_of_stream_input_ports=1,
                number_of_stream_output_ports=1,
                current_sampling_rate=RATES[0],
                sampling_rates=RATES,
            ),
            *(
                _stream(type_, index, redundant)
                for type_ in (Type.STREAM_INPUT, Type.STREAM_OUTPUT)
                for index in range(2 * len(interfaces))
            ),
            *(_interface(device, index) for index in interfaces),
            *sources,
            d.ControlDescriptor(Type.CONTROL, control_type=ControlType.IDENTIFY, value_details=identify),
            d.ClockDomainDescriptor(Type.CLOCK_DOMAIN, clock_sources=tuple(range(len(sources)))),
            d.StreamPortDescriptor(Type.STREAM_PORT_INPUT, number_of_clusters=CLUSTERS),
            d.StreamPortDescriptor(Type.STREAM_PORT_OUTPUT, number_of_clusters=CLUSTERS, base_cluster=CLUSTERS),
            *(d.AudioClusterDescriptor(Type.AUDIO_CLUSTER, index, channel_count=1) for index in range(2 * CLUSTERS)),
        ]
    )


def _stream(type_, index, redundant):
    formats = (CRF,) if index % 2 else AUDIO_FORMATS
    return d.StreamDescriptor(
        type_,
        index,
        stream_flags=StreamFlags.CLASS_A,
        current_format=formats[0],
        formats=formats,
        avb_interface_index=index // 2,
        buffer_length=2_126_000,
        redundant_streams=(index ^ 2,) if redundant else None,
    )


def _interface(device, index):
    mac = bytes([device.mac[0], index]) + device.mac[2:]
    identity = int.from_bytes(mac[:3] + b"\xff\xfe" + mac[3:])
    return d.AvbInterfaceDescriptor(
        Type.AVB_INTERFACE, index, mac_address=mac, interface_flags=7, clock_identity=identity, port_number=1 + index
    )


def mappings(*, redundant=False):
    """A legal set of mappings for either stream port: each cluster to the audio stream's channel of that number."""
    streams = (0, 2) if redundant else (0,)
    return tuple(d.AudioMapping(stream, channel, channel, 0) for stream in streams for channel in range(CLUSTERS))


def find(model, type_, index=0):
    return next(each for each in model if (each.descriptor_type, each.descriptor_index) == (type_, index))


def changed(model, type_, index=0, **fields):
    """The model with other values in one descriptor."""
    target = find(model, type_, index)
    return [replace(each, **fields) if each is target else each for each in model]


def recounted(model):
    """The model with descriptor_counts to match, after descriptors were added or taken out."""
    types = [each.descriptor_type for each in model]
    counts = tuple(d.DescriptorCount(type_, types.count(type_)) for type_ in _TOP_LEVEL if type_ in types)
    return changed(model, Type.CONFIGURATION, descriptor_counts=counts)


def read_model(device, model=None, configuration=0):
    """Let the network's controller read a model, by default the conforming one. Return the device."""
    for descriptor in milan_model(device) if model is None else model:
        device.net.controller.read(device, descriptor, configuration)
    return device
