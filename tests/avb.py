"""MSRP, MVRP, MAAP, gPTP and stream frames for scenarios, packed by hand from the standards' layouts."""

import struct
from itertools import count
from types import SimpleNamespace

from avdecc_analyze.protocol.aem.commands import Counters, StreamFormatPayload, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as Flags
from tests.scenario import GRANDMASTER

NEW, JOIN_IN, IN, JOIN_MT, MT, LV = range(6)
ASKING_FAILED, READY = 1, 2
BRIDGE_ID = 0x8000020000000BB1
INPUT, OUTPUT = DescriptorType.STREAM_INPUT, DescriptorType.STREAM_OUTPUT
_LINK_LOCAL = bytes.fromhex("0180c200000e")


def bridge(net):
    return station(net, "020000000bb1")


def station(net, mac):
    """One that sends no AVDECC."""
    stream = {"stream_id": int(mac, 16) << 16, "stream_dest_mac": bytes.fromhex(f"91e0f000{mac[-4:]}")}
    return SimpleNamespace(net=net, mac=bytes.fromhex(mac), stream={**stream, "stream_vlan_id": 2})


def message(attribute_type, first_value, packed, values=1, leave_all=False):
    vector = struct.pack(">H", leave_all << 13 | values) + first_value + packed
    return struct.pack(">BBH", attribute_type, len(first_value), len(vector) + 2) + vector + b"\0\0"


def msrp(node, *messages):
    return node.net.send(node.mac, _LINK_LOCAL, b"\0" + b"".join(messages) + b"\0\0", 0x22EA)


def leave_all(*nodes, priority=3):
    """Each shows itself on the link, with class A's domain and nothing else."""
    for node in nodes:
        empty = [message(type_, bytes(size), b"", 0, True) for type_, size in ((1, 25), (2, 34), (3, 8))]
        msrp(node, *empty, message(4, struct.pack(">BBH", 6, priority, 2), bytes([JOIN_MT * 36]), 1, True))


def domain(node, priority=3, vid=2, sr_class=6, event=JOIN_IN):
    return msrp(node, message(4, struct.pack(">BBH", sr_class, priority, vid), bytes([event * 36])))


def declare(node, stream, event=NEW, *, failure=None, latency=500_000, priority=3, size=217, frames=1, **changes):
    """Talker Advertise, or with a failure code Talker Failed."""
    stream_id, address, vlan_id = {**stream, **changes}.values()
    value = struct.pack(">Q6sHHHBI", stream_id, address, vlan_id, size, frames, priority << 5 | 0x10, latency)
    value += struct.pack(">QB", BRIDGE_ID, failure) if failure else b""
    return msrp(node, message(2 if failure else 1, value, bytes([event * 36])))


def listen(node, stream, state=READY, event=NEW):
    return msrp(node, message(3, stream["stream_id"].to_bytes(8), bytes([event * 36, state << 6])))


def join_vlan(node, vid, event=JOIN_IN, leave_all=False):
    payload = struct.pack(">BBBHHBHH", 0, 1, 2, leave_all << 13 | 1, vid, event * 36, 0, 0)
    return node.net.send(node.mac, bytes.fromhex("0180c2000021"), payload, 0x88F5)


def claim(node, address, addresses=1, message_type=3):
    """A MAAP announcement, or with message type 1 a probe."""
    payload = struct.pack(">BBH8x6sH8x", 0xFE, message_type, 0x0810, address, addresses)
    return node.net.send(node.mac, bytes.fromhex("91e0f000ff00"), payload, 0x22F0)


def defend(node, prober, address, addresses=1):
    payload = struct.pack(">BBH8x6sH6sH", 0xFE, 2, 0x0810, address, addresses, address, addresses)
    return node.net.send(node.mac, prober.mac, payload, 0x22F0)


def announce(node, seconds, grandmaster=GRANDMASTER):
    for _ in range(seconds):
        payload = struct.pack(">BBH43xBIBQHB", 0x1B, 2, 64, 248, 0xF8FEFFFF, 248, grandmaster, 1, 0xA0)
        node.net.send(node.mac, _LINK_LOCAL, payload, 0x88F7)
        node.net.wait(1)


class Audio:
    """An AAF stream, thinned to ten frames a second."""

    def __init__(self, talker, channels=8, priority=3, **changes):
        self.talker, self.channels, self.priority = talker, channels, priority
        self.stream_id, self.address, self.vlan_id = {**talker.stream, **changes}.values()
        self.sequence = count()

    def send(self, uncertain=False):
        number, size = next(self.sequence), 24 * self.channels
        head = struct.pack(">BBBBQI", 2, 0x81, number % 256, uncertain, self.stream_id, number)
        payload = head + struct.pack(">BHBH2x", 2, 5 << 12 | self.channels, 32, size) + bytes(size)
        return self.talker.net.send(self.talker.mac, self.address, payload, tci=self.priority << 13 | self.vlan_id)


def play(seconds, *streams):
    for _ in range(round(seconds * 10)):
        for each in streams:
            each.send()
        streams[0].talker.net.wait(0.1)


def pair(net, **talker):
    """A Milan listener and talker."""
    return net.milan(), net.milan(**talker)


def reserve(listener, talker, tap):
    """Settle a sink and reserve its stream, as seen on the link of `tap`, which is one of the two."""
    net, switch = listener.net, bridge(listener.net)
    leave_all(tap, switch)
    net.controller.settle(listener, talker)
    declare(talker if tap is talker else switch, talker.stream)
    listen(listener if tap is listener else switch, talker.stream)
    return switch


def ask(device, command, answer):
    return device.net.controller.ask(device, command, answer)


def sink_info(listener, talker, flags=0, registering=True, **fields):
    """A settled Milan sink's GET_STREAM_INFO."""
    flags |= Flags.CONNECTED | Flags.STREAM_ID_VALID | Flags.MSRP_ACC_LAT_VALID * registering
    fields = {"msrp_accumulated_latency": 600_000 * registering, "probing_status": 3, **talker.stream, **fields}
    return ask(listener, AemCommand.GET_STREAM_INFO, _info(INPUT, flags, registering, fields))


def source_info(talker, flags=0, registering=True, **fields):
    fields = {"msrp_accumulated_latency": 2_000_000, "probing_status": 0, **talker.stream, **fields}
    return ask(talker, AemCommand.GET_STREAM_INFO, _info(OUTPUT, flags | Flags.MSRP_ACC_LAT_VALID, registering, fields))


def _info(type_, flags, registering, fields):
    milan = {"reserved_2": 0, "flags_ex": int(registering), "acmp_status": 0, "reserved_3": 0}
    return StreamInfo(descriptor_type=type_, flags=flags, **{**milan, **fields})


def has_format(device, type_, stream_format):
    answer = StreamFormatPayload(descriptor_type=type_, stream_format=stream_format)
    return ask(device, AemCommand.GET_STREAM_FORMAT, answer)


def counts(device, type_, values):
    """GET_COUNTERS, with values by position."""
    block = tuple(values.get(position, 0) for position in range(32))
    answer = Counters(descriptor_type=type_, counters_valid=sum(1 << each for each in values), counters_block=block)
    return ask(device, AemCommand.GET_COUNTERS, answer)
