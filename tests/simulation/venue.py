"""A venue: a mixer feeds many amplifiers through a core switch and some edge switches, and one thing may break.

python -m tests.simulation.venue DEVICES FAULT OUT.pcapng writes one, as the controller's computer captures it.
"""

import sys
from functools import partial
from pathlib import Path

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand

from . import views
from .controller import Controller, acmp, aecp
from .device import Device
from .editions import MILAN_1_1, MILAN_1_2, MILAN_1_3
from .model import Plan
from .scripts import enumeration
from .wire import Bridge, Segment
from .world import World

SET_UP, TROUBLE, END = 12, 24, 75
FAULTS = "cable", "bridge", "grandmaster", "clock leader"


class Venue:
    """`culprits` are the ways in which a finding may name what was broken: entity IDs and clock identities."""

    def __init__(self, seed, fault=None, devices=None, redundant=None):
        self.world = World(seed)
        dice = self.dice = self.world.dice
        count = devices or dice.randint(8, 14)
        redundant = dice.chance(0.7) if redundant is None else redundant
        self.segments = [Segment(self.world, index, announce=dice.chance(0.5)) for index in range(1 + redundant)]
        self.edges = [[Bridge(segment, number) for number in range(1, 3 + count // 25)] for segment in self.segments]
        self.stage_box = self._device("Stage box", Plan(audio_inputs=0, clock_input=True, clock_output=True), None)
        self.mixer = self._device("FOH Mixer", Plan(clock_input=True), None)
        self.amplifiers = [self._device(f"Amp {n:02}", Plan(audio_outputs=0), n) for n in range(1, count - 1)]
        self.devices = [self.stage_box, self.mixer, *self.amplifiers]
        if dice.chance(0.3):
            for segment, port in zip(self.segments, self.mixer.ports, strict=True):
                segment.grandmaster = port.clock_identity
        for device in self.devices:
            device.power_on()
            for port in device.ports:
                port.advertiser.available_index = dice.randrange(1, 1000)
        self.controller = Controller(self.world, self.segments[0], self.devices, enumeration)
        self.world.at(dice.uniform(0, 1), self.controller.power_on)
        for listener, talker in (self.mixer, self.stage_box), *((each, self.mixer) for each in self.amplifiers):
            self.world.at(SET_UP + dice.random(), self.controller.start, self._connect(listener, talker))
        self.culprits, self.broken = set(), "healthy"
        if fault:
            getattr(self, "_break_" + fault.replace(" ", "_"))(TROUBLE + dice.uniform(0, 5))
        self.world.run(END)

    def _device(self, name, plan, number):
        device = Device(self.world, name, self.dice.choice((MILAN_1_1, MILAN_1_2, MILAN_1_3)), self.segments, [plan])
        habits = device.habits
        habits.slowness, habits.starts_as_grandmaster, habits.counts_frames = 0, False, False
        habits.refuses_records, habits.follows_clock_input = None, True
        for port, edges in zip(device.ports, self.edges, strict=True):
            port.bridge = None if number is None else edges[number % len(edges)]
        return device

    def _connect(self, listener, talker):
        yield aecp(listener, AemCommand.SET_CLOCK_SOURCE, aem.ClockSource(clock_source_index=1))
        for index in range(len(listener.sinks)):  # the audio, and for the mixer a clock stream, on each network
            yield acmp(listener, AcmpMessage.CONNECT_RX_COMMAND, (listener.id, index), (talker.id, index))

    def _now_and_then(self, start, stop, resume):
        """Once for good, or a few times for a while."""
        if self.dice.chance(0.25):
            self.world.at(start, stop)
            return "for good"
        times = self.dice.randint(1, 3)
        for turn in range(times):
            self.world.at(start + 14 * turn, stop)
            self.world.at(start + 14 * turn + self.dice.choice((1.5, 3, 6)), resume)
        return f"{times} times"

    def _break_cable(self, start):
        device = self.dice.choice((self.mixer, self.stage_box, *self.dice.sample(self.amplifiers, 2)))
        port = self.dice.choice(device.ports)
        self.culprits = {device.id}
        self.broken = f"cable {port.index} of {device.entity.entity_name}, " + self._now_and_then(
            start, port.unplug, port.plug
        )

    def _break_bridge(self, start):
        bridge = self.dice.choice(self.dice.choice(self.edges))
        self.culprits = {bridge.id}
        part, switch = self.dice.choice((("power", bridge.power), ("uplink", bridge.uplink)))
        how = self._now_and_then(start, partial(switch, False), partial(switch, True))
        self.broken = f"{part} of a bridge on network {bridge.segment.index}, {how}"

    def _break_grandmaster(self, start):
        segment = self.dice.choice(self.segments)
        first, other = segment.grandmaster, segment.id + 0x1000
        self.culprits = {first, *(self.mixer.id for port in self.mixer.ports if port.clock_identity == first)}
        how = self._now_and_then(start, partial(segment.elect, other), partial(segment.elect, first))
        self.broken = f"grandmaster of network {segment.index}, {how}"

    def _break_clock_leader(self, start):
        leader, how = self.stage_box, self.dice.choice(("unsteady", "unsteady", "off", "departs", "follows nothing"))
        self.culprits, self.broken = {leader.id}, f"clock leader {how}"
        if how == "unsteady":
            for turn in range(self.dice.randint(2, 4)):
                for follower in self.devices[1:]:
                    self.world.at(start + 9 * turn + self.dice.uniform(0, 0.5), follower.do, follower.unlock_clock)
        elif how == "follows nothing":
            source = aem.ClockSource(clock_source_index=1)
            self.world.at(start, leader.do, leader.front_panel, AemCommand.SET_CLOCK_SOURCE, source)
        else:
            self.world.at(start, leader.power_off, how == "departs")

    def at_the_controller(self):
        return views.at_port(self.world, self.controller.port)

    def seen(self):
        """In one of the ways in which a technician would capture it."""
        ways = self.at_the_controller, partial(views.whole, self.world), partial(views.joined, self.world)
        return self.dice.choice(ways)()


if __name__ == "__main__":
    count, fault, path = sys.argv[1:]
    venue = Venue(1, None if fault == "none" else fault, int(count), redundant=True)
    print(venue.broken)
    Path(path).write_bytes(views.pcapng(venue.at_the_controller()))
