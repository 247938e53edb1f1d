"""The AEM commands that change a setting (7.3).

Each takes the device and the payload, refuses or makes the change, and says whether anything changed. What the
device changes of its own accord goes into `also`, to be notified to everybody.
"""

from contextlib import suppress

from msgspec.structs import astuple, replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapping
from avdecc_analyze.protocol.avdecc.enums import AemCommand as Command
from avdecc_analyze.protocol.avdecc.enums import AemStatus as Status
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, StreamInfoFlags

from . import queries
from .formats import channels_of, expand, rate_of
from .model import PORT_OF, STREAM_OF
from .queries import end_of, find, key_of
from .request import Refusal, require


def _assign(record, field, value):
    changed = getattr(record, field) != value
    setattr(record, field, value)
    return changed


def _pair(device, end):
    """A stream, and its redundant twin if it has one."""
    return [end, *(device.ends[end.key[0], index] for index in end.descriptor.redundant_streams or ())]


def configuration(device, payload, also):
    require(payload.configuration_index < len(device.configurations), Status.NO_SUCH_DESCRIPTOR)
    busy = any(end.running or getattr(end, "inflight", None) for end in device.ends.values())
    require(not busy, Status.STREAM_IS_RUNNING)
    changed = _assign(device.entity, "current_configuration", payload.configuration_index)
    if changed:
        device.reconfigure()
    return changed


def stream_format(device, payload, also):
    end, *twins = pair = _pair(device, end_of(device, payload))
    require(not any(each.running for each in pair), Status.STREAM_IS_RUNNING)
    require(payload.stream_format in expand(end.descriptor.formats), Status.BAD_ARGUMENTS)
    mappings = device.configuration.mappings.get(PORT_OF[end.key[0]], ())
    used = [channel for stream, channel, *_ in mappings if stream == end.index]
    require(max(used, default=-1) < channels_of(payload.stream_format), Status.BAD_ARGUMENTS)
    for twin in twins:
        if _assign(twin.descriptor, "current_format", payload.stream_format):
            also.append((Command.SET_STREAM_FORMAT, replace(payload, descriptor_index=twin.index)))
    return _assign(end.descriptor, "current_format", payload.stream_format)


def _presentation_time(device, payload, value, command, also):
    end, *twins = pair = _pair(device, end_of(device, payload))
    require(end.key[0] == Type.STREAM_OUTPUT, Status.NOT_SUPPORTED)
    require(not any(each.running for each in pair), Status.STREAM_IS_RUNNING)
    require(value is not None, Status.NOT_SUPPORTED)
    require(value <= 0x7FFFFFFF, Status.BAD_ARGUMENTS)
    changed = end.saved["presentation_time"] != value
    for each in pair:
        each.saved["presentation_time"] = value
    for twin in twins * changed:
        also.append((command, CHANGES[command][1](device, replace(payload, descriptor_index=twin.index))))
    return changed


def stream_info(device, payload, also):
    value = payload.msrp_accumulated_latency if payload.flags == StreamInfoFlags.MSRP_ACC_LAT_VALID else None
    return _presentation_time(device, payload, value, Command.SET_STREAM_INFO, also)


def current_stream_info(device, payload):
    """Milan's extension belongs to GET_STREAM_INFO alone."""
    end = end_of(device, payload)
    info = replace(end.info(), flags_ex=None, probing_status=None, acmp_status=None)
    return replace(info, msrp_accumulated_latency=end.saved.get("presentation_time", info.msrp_accumulated_latency))


def max_transit_time(device, payload, also):
    return _presentation_time(device, payload, payload.max_transit_time, Command.SET_MAX_TRANSIT_TIME, also)


def name(device, payload, also):
    return _assign(*queries.name_field(device, payload), payload.name)


def sampling_rate(device, payload, also):
    unit, setup = find(device, payload, Type.AUDIO_UNIT), device.configuration
    require(payload.sampling_rate in unit.sampling_rates, Status.BAD_ARGUMENTS)
    if device.habits.guards_sampling_rate and not setup.plan.converts_rate:
        mapped = [device.ends[STREAM_OF[port], each[0]] for port, some in setup.mappings.items() for each in some]
        rates = {rate_of(end.descriptor.current_format) for end in mapped}
        require(rates <= {payload.sampling_rate}, Status.NOT_SUPPORTED)
    return _assign(unit, "current_sampling_rate", payload.sampling_rate)


def clock_source(device, payload, also):
    domain = find(device, payload, Type.CLOCK_DOMAIN)
    require(payload.clock_source_index in domain.clock_sources, Status.BAD_ARGUMENTS)
    changed = _assign(domain, "clock_source_index", payload.clock_source_index)
    if changed:
        device.unlock_clock()
    return changed


def control(device, payload, also):
    value = find(device, payload, Type.CONTROL).value_details.values[0]
    require(payload.values in (b"\0", b"\xff"), Status.BAD_ARGUMENTS)
    return _assign(value, "current", payload.values[0])


def _streaming(stopped):
    def change(device, payload, also):
        end = end_of(device, payload)
        require(not device.edition.milan or end.key[0] == Type.STREAM_INPUT, Status.NOT_SUPPORTED)
        before = end.info()
        end.set_stopped(stopped)
        return before != end.info()

    return change


def _with_twins(device, payload, adding):
    """The mappings of a command, once they are known to be valid, and the same for the redundant streams."""
    setup, kind = device.configuration, STREAM_OF[payload.descriptor_type]
    live = device.habits.features & MilanFeatures.TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING or kind == Type.STREAM_INPUT
    whole = set()
    for stream, channel, cluster, cluster_channel in map(astuple, payload.mappings):
        end = device.ends.get((kind, stream))
        require(end and cluster < setup.plan.channels and not cluster_channel, Status.BAD_ARGUMENTS)
        current, pair = end.descriptor.current_format, _pair(device, end)
        require(channel < channels_of(current), Status.BAD_ARGUMENTS)
        require(live or not any(each.running for each in pair), Status.BAD_ARGUMENTS)
        same_rate = rate_of(current) == setup.descriptors[Type.AUDIO_UNIT, 0].current_sampling_rate
        require(same_rate or setup.plan.converts_rate or not adding, Status.BAD_ARGUMENTS)
        whole |= {(each.index, channel, cluster, 0) for each in pair}
    return whole


def _clash(device, port, one, other):
    """Whether two mappings feed the same channel from different ones."""
    if port == Type.STREAM_PORT_OUTPUT:
        return one[:2] == other[:2] and one[2] != other[2]
    twins = [end.index for end in _pair(device, device.ends[Type.STREAM_INPUT, one[0]])]
    return one[2] == other[2] and (one[1] != other[1] or other[0] not in twins)


def _tell(command, payload, mappings, also):
    if mappings:
        listed = tuple(AudioMapping(*each) for each in sorted(mappings))
        also.append((command, aem.AudioMappings(*key_of(payload), mappings=listed)))


def add_mappings(device, payload, also):
    mappings, port = queries.mappings_of(device, payload), payload.descriptor_type
    new = _with_twins(device, payload, adding=True)
    require(not any(_clash(device, port, one, other) for one in new for other in new), Status.BAD_ARGUMENTS)
    displaced = {old for old in mappings if any(_clash(device, port, old, one) for one in new)}
    require(not displaced or device.habits.replaces_mappings, Status.BAD_ARGUMENTS)
    added = new - mappings
    _tell(Command.REMOVE_AUDIO_MAPPINGS, payload, displaced, also)
    _tell(Command.ADD_AUDIO_MAPPINGS, payload, added - set(map(astuple, payload.mappings)), also)
    mappings -= displaced
    mappings |= new
    return bool(added)


def remove_mappings(device, payload, also):
    mappings, old = queries.mappings_of(device, payload), _with_twins(device, payload, adding=False)
    require(old <= mappings, Status.BAD_ARGUMENTS)
    _tell(Command.REMOVE_AUDIO_MAPPINGS, payload, old - set(map(astuple, payload.mappings)), also)
    mappings -= old
    return bool(old)


# With the query whose answer is the response's payload: the new value, or the old one after a refusal.
CHANGES = {
    Command.SET_CONFIGURATION: (configuration, queries.configuration),
    Command.SET_STREAM_FORMAT: (stream_format, queries.stream_format),
    Command.SET_STREAM_INFO: (stream_info, current_stream_info),
    Command.SET_MAX_TRANSIT_TIME: (max_transit_time, queries.max_transit_time),
    Command.SET_NAME: (name, queries.name),
    Command.SET_SAMPLING_RATE: (sampling_rate, queries.sampling_rate),
    Command.SET_CLOCK_SOURCE: (clock_source, queries.clock_source),
    Command.SET_CONTROL: (control, queries.control),
    Command.START_STREAMING: (_streaming(stopped=False), None),
    Command.STOP_STREAMING: (_streaming(stopped=True), None),
    Command.ADD_AUDIO_MAPPINGS: (add_mappings, None),
    Command.REMOVE_AUDIO_MAPPINGS: (remove_mappings, None),
}


def change(request):
    device, payload = request.device, request.payload
    make, current = CHANGES[request.command]
    status, changed, also = device.ownership.bars(request.controller), False, []
    try:
        changed = not status and make(device, payload, also)
    except Refusal as refusal:
        status = refusal.status
    with suppress(Refusal):
        payload = current(device, payload) if current else payload
    request.answer(payload, status, changed)
    for command, consequence in also:
        device.registry.notify(command, consequence)
