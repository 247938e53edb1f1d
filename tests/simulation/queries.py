"""The AEM commands that only read (7.3). Each takes the device and the command's payload."""

from msgspec.structs import asdict, replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.aem.descriptors import AudioMapping, NamedDescriptor
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.avdecc.enums import AemCommand as Command
from avdecc_analyze.protocol.avdecc.enums import AemStatus as Status
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.schema.records import Empty

from .request import Refusal, require
from .streams import stream_info

STREAMS = Type.STREAM_INPUT, Type.STREAM_OUTPUT
RECORD_ROOM = 512  # what a control_data_length of 524 leaves for the records of GET_DYNAMIC_INFO


def key_of(payload):
    return payload.descriptor_type, payload.descriptor_index


def find(device, payload, *kinds):
    """The descriptor that a payload names, in the configuration that it names or else in the current one."""
    key = key_of(payload)
    index = getattr(payload, "configuration_index", device.entity.current_configuration)
    if key == (Type.ENTITY, 0):
        found = device.entity
    elif key[0] == Type.CONFIGURATION:
        found = key[1] < len(device.configurations) and device.configurations[key[1]].descriptor
    else:
        found = index < len(device.configurations) and device.configurations[index].descriptors.get(key)
    require(found, Status.NO_SUCH_DESCRIPTOR)
    require(not kinds or key[0] in kinds, Status.NOT_SUPPORTED)
    return found


def end_of(device, payload):
    find(device, payload, *STREAMS)
    return device.ends[key_of(payload)]


def name_field(device, payload):
    descriptor = find(device, payload)
    fields = ("entity_name", "group_name") if descriptor is device.entity else ("object_name",)
    require(descriptor is device.entity or isinstance(descriptor, NamedDescriptor), Status.NOT_SUPPORTED)
    require(payload.name_index < len(fields), Status.BAD_ARGUMENTS)
    return descriptor, fields[payload.name_index]


def mappings_of(device, payload):
    find(device, payload, Type.STREAM_PORT_INPUT, Type.STREAM_PORT_OUTPUT)
    require(payload.descriptor_type in device.configuration.mappings, Status.NOT_SUPPORTED)
    return device.configuration.mappings[payload.descriptor_type]


def read_descriptor(device, payload):
    descriptor = find(device, payload)
    if descriptor is device.entity:
        descriptor = replace(descriptor, available_index=device.ports[0].advertiser.available_index)
    return aem.ReadDescriptorResponse(payload.configuration_index, descriptor=descriptor)


def entity_available(device, _):
    if not device.edition.ieee_2021:
        return aem.EntityAvailable()
    owner, locker = device.ownership.owner, device.ownership.locker
    return aem.EntityAvailable(bool(owner) | bool(locker) << 1, owner, locker)


def configuration(device, _):
    return aem.Configuration(configuration_index=device.entity.current_configuration)


def stream_format(device, payload):
    return aem.StreamFormatPayload(*key_of(payload), find(device, payload, *STREAMS).current_format)


def name(device, payload):
    text = getattr(*name_field(device, payload))
    return aem.Name(*key_of(payload), payload.name_index, payload.configuration_index, text)


def sampling_rate(device, payload):
    return aem.SamplingRate(*key_of(payload), find(device, payload, Type.AUDIO_UNIT).current_sampling_rate)


def clock_source(device, payload):
    return aem.ClockSource(*key_of(payload), find(device, payload, Type.CLOCK_DOMAIN).clock_source_index)


def control(device, payload):
    value = find(device, payload, Type.CONTROL).value_details.values[0]
    return aem.ControlValues(*key_of(payload), bytes([value.current]))


def max_transit_time(device, payload):
    find(device, payload, Type.STREAM_OUTPUT)
    return aem.MaxTransitTime(*key_of(payload), end_of(device, payload).saved["presentation_time"])


def avb_info(device, payload):
    port = device.ports[find(device, payload, Type.AVB_INTERFACE).descriptor_index]
    return aem.AvbInfo(
        *key_of(payload),
        gptp_grandmaster_id=port.grandmaster,
        propagation_delay=400 * port.up,
        flags=6 | port.up,
        msrp_mappings=(aem.MsrpMapping(0, 3, 2),),
    )


def as_path(device, payload):
    require(payload.descriptor_index < len(device.ports), Status.NO_SUCH_DESCRIPTOR)
    port = device.ports[payload.descriptor_index]
    path = [port.grandmaster]
    if port.grandmaster != port.clock_identity:
        path += [port.segment.id] * (not port.island) + ([port.bridge.id] if port.bridge else [])
        path += [port.clock_identity] * device.habits.path_has_self
    return aem.AsPath(port.index, path_sequence=tuple(dict.fromkeys(path)))


def counters(device, payload):
    find(device, payload, Type.AVB_INTERFACE, Type.CLOCK_DOMAIN, *STREAMS)
    return device.counters[key_of(payload)].payload()


def audio_map(device, payload):
    """An input port's pages divide the clusters, and an output port's the stream channels (7.3.26)."""
    mappings, pages = mappings_of(device, payload), device.configuration.plan.pages
    require(payload.map_index < pages, Status.BAD_ARGUMENTS)
    by = 2 if payload.descriptor_type == Type.STREAM_PORT_INPUT else 1
    page = tuple(AudioMapping(*each) for each in sorted(mappings) if each[by] % pages == payload.map_index)
    return aem.AudioMap(*key_of(payload), payload.map_index, pages, mappings=page)


def dynamic_info(device, payload):
    records, room = [], RECORD_ROOM
    for each in payload.records:
        status, answer = query(device, each.command_type, each.payload)
        if each.command_type == Command.GET_COUNTERS and (how := device.habits.refuses_records):
            status, answer = Status.NOT_SUPPORTED, each.payload if how == "with their data" else Empty()
        record = aem.DynamicInfoRecord(status=status, command_type=each.command_type, payload=answer)
        size = 8 + len(encode(answer))
        if size <= room:
            records.append(record)
            room -= size
    return aem.DynamicInfo(tuple(records))


QUERIES = {
    Command.ENTITY_AVAILABLE: entity_available,
    Command.READ_DESCRIPTOR: read_descriptor,
    Command.GET_CONFIGURATION: configuration,
    Command.GET_STREAM_FORMAT: stream_format,
    Command.GET_STREAM_INFO: lambda device, payload: end_of(device, payload).info(),
    Command.GET_NAME: name,
    Command.GET_SAMPLING_RATE: sampling_rate,
    Command.GET_CLOCK_SOURCE: clock_source,
    Command.GET_CONTROL: control,
    Command.GET_AVB_INFO: avb_info,
    Command.GET_AS_PATH: as_path,
    Command.GET_COUNTERS: counters,
    Command.GET_AUDIO_MAP: audio_map,
    Command.GET_DYNAMIC_INFO: dynamic_info,
    Command.GET_MAX_TRANSIT_TIME: max_transit_time,
}


def implements(device, command):
    if command in (Command.GET_MAX_TRANSIT_TIME, Command.SET_MAX_TRANSIT_TIME):
        return device.edition.ieee_2021 and device.edition.milan != (1, 2)
    if command == Command.SET_STREAM_INFO:
        return device.habits.sets_stream_info
    return command != Command.GET_DYNAMIC_INFO or device.edition.ieee_2021


def query(device, command, payload):
    """The status and the payload of the answer. NOT_IMPLEMENTED mirrors the command; other errors do not."""
    if command not in QUERIES or not implements(device, command):
        return Status.NOT_IMPLEMENTED, payload
    try:
        return Status.SUCCESS, QUERIES[command](device, payload)
    except Refusal as refusal:
        if command == Command.READ_DESCRIPTOR:
            return refusal.status, payload
        if command == Command.GET_STREAM_INFO:
            return refusal.status, stream_info(device, key_of(payload))
        return refusal.status, AEM_PAYLOADS[command].response(**asdict(payload))
