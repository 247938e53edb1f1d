"""Time, chance, and what every powered thing on the network has in common."""

import heapq
from itertools import count
from random import Random

from msgspec.structs import replace


class Dice(Random):
    def chance(self, probability):
        return self.random() < probability

    def within(self, low, high):
        """A value in the range, quite often at one of its ends."""
        return self.choice((low, high)) if self.chance(0.15) else self.uniform(low, high)

    def weighted(self, table):
        return self.choices(list(table), list(table.values()))[0]


class Timer:
    """A call to come. Starting it again forgets the earlier one."""

    def __init__(self, node):
        self.node = node
        self.token = None

    def start(self, delay, call, *arguments):
        token = self.token = object()
        self.node.after(delay, self._expire, token, call, arguments)

    def stop(self):
        self.token = None

    def _expire(self, token, call, arguments):
        if token is self.token:
            self.token = None
            call(*arguments)


class World:
    def __init__(self, seed):
        self.dice = Dice(seed)
        self.now = 0.0
        self.frames = []
        self.numbers = count(1)
        self._events = []
        self._order = count()

    def at(self, time, call, *arguments):
        heapq.heappush(self._events, (time, next(self._order), call, arguments))

    def after(self, delay, call, *arguments):
        self.at(self.now + delay, call, *arguments)

    def run(self, until):
        while self._events and self._events[0][0] <= until:
            self.now, _, call, arguments = heapq.heappop(self._events)
            call(*arguments)
        self.now = until


class Node:
    """An end station. What it has scheduled is lost with its power."""

    def __init__(self, world):
        self.world = world
        self.dice = world.dice
        self.number = next(world.numbers)
        self.id = 0x020000FFFE000001 | self.number << 8
        self.ports = []
        self.life = None

    def after(self, delay, call, *arguments):
        self.world.after(delay, self._wake, self.life, call, arguments)

    def _wake(self, life, call, arguments):
        if life is self.life:
            self.do(call, *arguments)

    def do(self, call, *arguments):
        """One indivisible step, and then all that follows from it."""
        if self.life:
            self.idle = False  # a step that changes nothing says so, which saves half of the time
            call(*arguments)
            if not self.idle:
                self.react()

    def react(self):
        """Bring whatever depends on the node's state up to date."""

    def power_on(self):
        self.life = object()
        self.boot()
        for port in self.ports:
            port.plug()

    def power_off(self, departing):
        for port in self.ports:
            if departing:
                port.advertiser.depart()
            port.unplug()
        self.life = None


def response_to(command, **fields):
    """An AECP or ACMP command, turned round."""
    return replace(command, message_type=command.message_type + 1, **fields)
