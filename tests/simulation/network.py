"""Draws a network from a seed, and disturbs it for a while."""

from functools import partial

from .controller import Controller
from .device import Device
from .editions import EDITIONS
from .model import Plan
from .scripts import User, enumeration, setting
from .wire import Segment
from .world import World

CALM = 30  # at the end, so that every device that restarts is heard again


class Network:
    """With `faulty_links`, cables are pulled and frames are lost. The devices still conform, but may seem not to."""

    def __init__(self, seed, faulty_links=False):
        self.world = World(seed)
        dice = self.dice = self.world.dice
        self.busy_until = dice.choice((15, 30, 30, 60, 100))
        shown = {"msrp": dice.chance(0.5), "announce": dice.chance(0.3), "audio": 4 * dice.chance(0.3)}
        loss = dice.choice((0, 0.02, 0.1)) * faulty_links
        self.segments = [Segment(self.world, index, loss=loss, **shown) for index in range(1 + dice.chance(0.5))]
        self.devices = [self._device(number) for number in range(dice.randint(2, 4))]
        self.controllers = [self._controller(number) for number in range(dice.randint(1, 3))]
        self.disturbances = {
            self._front_panel: 6,
            self._panel_bind: 2,
            self._update: 0.5,
            self._identify: 1,
            self._elect: 1,
            self._restart_device: 3,
            self._restart_controller: 2,
            self._discover: 2,
            self._congest: 1,
            self._upset_source: 1,
            self._pull_cable: 3 * faulty_links,
        }
        self._now_and_then(dice.choice((2, 5, 20)), self.busy_until, lambda: dice.weighted(self.disturbances)())
        self.world.run(self.busy_until + CALM)

    def _device(self, number):
        dice, edition = self.dice, self.dice.choice(EDITIONS)
        segments = self.segments if edition.milan and dice.chance(0.7) else self.segments[:1]
        plans = [Plan.draw(dice, bool(edition.milan)) for _ in range(1 + dice.chance(0.25))]
        if edition.milan >= (1, 2) and plans[1:] and dice.chance(0.5):
            plans[1].milan = False
        device = Device(self.world, f"Device {number + 1}", edition, segments, plans)
        device.mishaps = dice.choice((0, 0.1))
        if dice.chance(0.5):
            self.world.after(dice.uniform(0, 8), device.power_on)
        else:  # It has been running for long.
            device.power_on()
            for port in device.ports:
                port.advertiser.available_index = dice.randrange(100_000)
        return device

    def _controller(self, number):
        dice = self.dice
        steps = {"claim": 0.9, "register": 0.8, "descriptors": 0.5 if number else 0.9, "state": 0.6}
        on_discovery = partial(enumeration, **{step: dice.chance(odds) for step, odds in steps.items()})
        segment = dice.choice(self.segments) if number else self.segments[0]
        controller = Controller(self.world, segment, self.devices, on_discovery, dice.choice((0, 5, 10, 31)))
        hosts = [port for device in self.devices for port in device.ports[:1] if port.segment is segment]
        if number and hosts and dice.chance(0.2):  # it runs on the computer that is also a device
            controller.port.mac = dice.choice(hosts).mac
        self.world.after(dice.uniform(0, 6), controller.power_on)
        # Some fall idle early, so that the devices have to ask whether they are still there.
        until = dice.choice((10, self.busy_until, self.busy_until + CALM - 6))
        self._now_and_then(dice.choice((0.4, 1, 3)), until, partial(controller.do, User(controller).act))
        return controller

    def _now_and_then(self, mean, until, call):
        time = 0
        while (time := time + self.dice.expovariate(1 / mean)) < until:
            self.world.at(time, call)

    def _front_panel(self):
        device = self.dice.choice(self.devices)
        device.do(device.front_panel, *setting(self.dice, device))

    def _panel_bind(self):
        listener, talker = self.dice.sample(self.devices, 2)
        index = self.dice.randrange(2)
        listener.do(listener.panel_bind, index, self.dice.choice((None, (talker.id, index))))

    def _update(self):
        device = self.dice.choice(self.devices)
        newer = [each for each in EDITIONS if each.milan > device.edition.milan > ()]
        if newer and device.life and self.world.now < self.busy_until - 5:
            device.power_off(departing=self.dice.chance(0.5))
            plans = [each.plan for each in device.configurations]
            device.install(device.entity.entity_name, self.dice.choice(newer), plans)
            self.world.after(self.dice.uniform(3, 8), device.power_on)

    def _identify(self):
        device = self.dice.choice(self.devices)
        device.do(lambda: device.registry.identify())

    def _elect(self):
        segment = self.dice.choice(self.segments)
        segment.elect(segment.id + 0x100 * self.dice.randrange(3))

    def _restart(self, node, longest):
        if node.life:
            node.power_off(departing=self.dice.chance(0.5))
            off = min(self.dice.choice((0.05, 0.5, 3, 10, 25, 70)) * self.dice.uniform(1, 1.5), longest)
            self.world.after(off, node.power_on)

    def _restart_device(self):
        self._restart(self.dice.choice(self.devices), self.busy_until + 3 - self.world.now)

    def _restart_controller(self):
        self._restart(self.dice.choice(self.controllers), longest=1000)

    def _discover(self):
        controller = self.dice.choice(self.controllers)
        controller.do(controller.discover, self.dice.choice((0, self.dice.choice(self.devices).id)))

    def _congest(self):
        port = self.dice.choice(self.dice.choice(self.devices).ports)
        port.segment.srp.congest(port)

    def _upset_source(self):
        device = self.dice.choice(self.devices)
        if device.life and device.edition.milan and device.sources:
            source = self.dice.choice(device.sources)
            device.do(self.dice.choice((source.lose_address, source.toggle_failure)))

    def _pull_cable(self):
        port = self.dice.choice(self.dice.choice(self.devices + self.controllers).ports)
        port.unplug()
        self.world.after(self.dice.choice((0.3, 2, 15, 40)), port.plug)
