"""A small installation for scenarios: enumerated Milan devices that advertise on all their ports and count."""

from collections import Counter
from copy import copy

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.counters import COUNTER_NAMES
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from tests.models import REDUNDANT, changed, milan_model, read_model
from tests.scenario import GRANDMASTER

AUDIO, CLOCK, SECOND_LEG = 0, 1, 2  # stream indices; add the last for the other stream of a pair
CORE, EDGE, OTHER_EDGE = GRANDMASTER, 0x020000FFFEF00101, 0x020000FFFEF00201


class Site:
    def __init__(self, net):
        self.net, self.controller, self.ports, self.counters = net, net.controller, [], {}

    def add(self, name, *, redundant=False, behind=None, changes=()):
        """`changes` are (descriptor type, fields) for its model."""
        number = len(self.ports)
        device = self.net.milan(**{**(REDUNDANT if redundant else {}), "entity_model_id": 0x0200000000000100 + number})
        self.ports.append(device)
        device.ports = [device]
        if redundant:
            second = copy(device)
            second.mac, second.available_index = bytes([device.mac[0], 1]) + device.mac[2:], 0
            second.advertisement = {
                **device.advertisement,
                "interface_index": 1,
                "gptp_grandmaster_id": GRANDMASTER + 0x100,
            }
            second.advertise()
            device.ports.append(second)
            self.ports.append(second)
        model = changed(milan_model(device, redundant=redundant), Type.ENTITY, entity_name=name)
        for type_, fields in changes:
            model = changed(model, type_, **fields)
        read_model(device, model)
        for index in range(len(device.ports)):
            self.count(device, Type.AVB_INTERFACE, index, LINK_UP=1, LINK_DOWN=0, GPTP_GM_CHANGED=0)
        self.count(device, Type.CLOCK_DOMAIN, 0, LOCKED=1, UNLOCKED=0)
        for index in range(2 * len(device.ports)):
            self.controller.get_rx_state(device, index)
        path = aem.AsPath(0, path_sequence=(CORE, behind) if behind else (CORE,))
        self.controller.ask(device, AemCommand.GET_AS_PATH, aem.AsPathCommand(0), path)
        return device

    def wait(self, seconds, without=()):
        self.net.wait(seconds, *(port for port in self.ports if port not in without))

    def count(self, device, type_, index, **rises):
        """The controller reads counters that have risen by this much."""
        values = self.counters.setdefault((device, type_, index), Counter())
        values.update(rises)
        places = {name: place for place, name in COUNTER_NAMES[type_].items() if name in values}
        block = tuple(values[COUNTER_NAMES[type_].get(place)] for place in range(32))
        answer = aem.Counters(type_, index, sum(1 << place for place in places.values()), block)
        self.controller.ask(device, AemCommand.GET_COUNTERS, aem.DescriptorRef(type_, index), answer)

    def connect(self, listener, talker, sink=AUDIO, source=None, status=0):
        """Bind and probe. With no refusal, the listener then counts a lock."""
        ends = {"listener_unique_id": sink, "talker_unique_id": sink if source is None else source}
        own, theirs = listener.ports[sink // SECOND_LEG], talker.ports[ends["talker_unique_id"] // SECOND_LEG]
        self.controller.bind(listener, talker, **ends)
        address = bytes.fromhex("91e0f0") + theirs.mac[1:2] + theirs.mac[5:] + bytes([ends["talker_unique_id"]])
        stream = {"stream_id": int.from_bytes(theirs.mac) << 16 | ends["talker_unique_id"], "stream_dest_mac": address}
        answer = {"status": status} if status else {"flags": AcmpFlags.FAST_CONNECT, "stream_vlan_id": 2, **stream}
        theirs.reply(own.probe(talker, **ends), **answer)
        if not status:
            self.count(listener, Type.STREAM_INPUT, sink, MEDIA_LOCKED=1, MEDIA_UNLOCKED=0, LATE_TIMESTAMP=0)

    def follow(self, listener, talker=None, **how):
        """Select the clock input as the clock source, and bind it to this talker."""
        self.controller.ask(listener, AemCommand.SET_CLOCK_SOURCE, aem.ClockSource(clock_source_index=1))
        if talker:
            self.connect(listener, talker, CLOCK, **how)

    def play(self, talker, *listeners, legs=1):
        """Each listener takes the talker's audio and clock, and all has time to settle."""
        for listener in listeners:
            self.follow(listener, talker)
            self.connect(listener, talker)
            for stream in (AUDIO, CLOCK) * (legs - 1):
                self.connect(listener, talker, stream + SECOND_LEG)
        self.wait(15)
        for (device, type_, index), _ in list(self.counters.items()):
            self.count(device, type_, index)

    def drop_out(self, *listeners, sink=AUDIO, seconds=2):
        for listener in listeners:
            self.count(listener, Type.STREAM_INPUT, sink, MEDIA_UNLOCKED=1)
        self.wait(seconds)
        for listener in listeners:
            self.count(listener, Type.STREAM_INPUT, sink, MEDIA_LOCKED=1)

    def troubles(self):
        return [each for each in self.net.findings() if each.category == "network" and each.severity != "info"]


def show(net, amplifiers=2, **how):
    """A site in which a mixer plays to some amplifiers: (site, mixer, amplifiers)."""
    site = Site(net)
    mixer = site.add("Mixer", **how)
    edges = (EDGE, OTHER_EDGE) * amplifiers
    listeners = [site.add(f"Amp {number + 1}", behind=edges[number], **how) for number in range(amplifiers)]
    site.play(mixer, *listeners, legs=len(mixer.ports))
    return site, mixer, listeners
