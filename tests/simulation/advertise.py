"""One port's advertising: Milan's machine (9.3), and IEEE's."""

from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.enums import AdpMessage

from .world import Timer


class Advertiser:
    """`pace` is the fixed wait, the longest random delay after it, and the longest delay at start-up."""

    def __init__(self, port, valid_time, pace):
        self.port, self.node, self.valid_time = port, port.node, valid_time
        self.wait, self.delay, self.first_delay = pace
        self.timer = Timer(port.node)
        self.available_index = 0
        self.delaying = self.started = False

    def link_changed(self):
        self.timer.stop()
        self.delaying = False
        if self.port.up:
            self.hurry(None if self.started else self.first_delay)
        self.started = True

    def hurry(self, longest=None):
        """The wait is over: it ran out, or a discover or a new grandmaster cut it short."""
        if self.port.up and not self.delaying:
            self.delaying = True
            self.timer.start(self.node.dice.within(0, longest or self.delay), self._advertise)

    def take(self, pdu):
        if pdu.message_type == AdpMessage.ENTITY_DISCOVER and pdu.entity_id in (0, self.node.id):
            self.hurry()

    def depart(self):
        self._send(message_type=AdpMessage.ENTITY_DEPARTING)

    def _advertise(self):
        self._send(valid_time=self.valid_time, available_index=self.available_index)
        self.available_index = (self.available_index + 1) % 2**32
        self.delaying = False
        self.timer.start(self.wait, self.hurry)

    def _send(self, **fields):
        if self.valid_time:
            self.port.send(Adpdu(entity_id=self.node.id, **self.node.advertisement(self.port), **fields))


MILAN_PACE = 5, 4, 2


def ieee_pace(valid_time, random_delay):
    """A quarter of the valid time. IEEE 2021 adds a random delay of up to a fifth of it."""
    delay = valid_time * 2 / 5 if random_delay else 0.005
    return max(1, valid_time / 2), delay, delay
