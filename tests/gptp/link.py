"""gPTP on a link for scenarios, packed by hand from the standard's layouts. Times are in nanoseconds."""

import random
import struct
from collections import Counter

from tests.scenario import START

US, MS, S = 10**3, 10**6, 10**9
SYNC, PDELAY_REQ, PDELAY_RESP, FOLLOW_UP, PDELAY_FOLLOW_UP, ANNOUNCE, SIGNALING = 0, 2, 3, 8, 10, 11, 12
_DESTINATION = bytes.fromhex("0180c200000e")
_INFORMATION = struct.pack(">HH3s3s", 3, 28, b"\x00\x80\xc2", b"\0\0\1")


def _timestamp(time):
    return (time // S).to_bytes(6) + (time % S).to_bytes(4)


class End:
    """A port. A scenario changes these attributes between runs of the link."""

    def __init__(self, node, leads=False, **changes):
        self.mac = getattr(node, "mac", None) or bytes([2, 0, 0, 0, 0xB0, node])
        self.clock = self.grandmaster = int.from_bytes(self.mac[:3] + b"\xff\xfe" + self.mac[3:])
        self.number, self.domain, self.steps_removed = 1, 0, 0
        self.priority1 = 246 if leads else 248
        self.announces = self.syncs = leads
        self.asks = self.answers = self.follows_up = self.two_step = self.two_step_flag = self.information = True
        self.periods = {SYNC: 125 * MS, ANNOUNCE: S, PDELAY_REQ: S}
        self.stated = {SYNC: -3, ANNOUNCE: 0, PDELAY_REQ: 0}
        self.turnaround = 400 * US
        self.offset, self.time_base, self.ppm = -1_600_000_000 * S, 0, 0  # of its time against the capture's
        self.sequence_error = 0
        self.sent, self.next = Counter(), {}
        self.set(**changes)

    def set(self, **changes):
        assert changes.keys() <= vars(self).keys()
        vars(self).update(changes)

    def lead(self, leads=True):
        self.set(announces=leads, syncs=leads)

    def time(self, now):
        return now + self.offset + round((now - START) * self.ppm / 1e6)

    def message(self, kind, sequence, body, flags=0, correction=0):
        interval = self.stated.get(SYNC if kind == FOLLOW_UP else kind, 127)
        head = struct.pack(">BBHBxHq4x", 0x10 | kind, 2, 34 + len(body), self.domain, flags, correction << 16)
        head += struct.pack(">QHHBb", self.clock, self.number, sequence % 65536, 5, interval)
        return _DESTINATION + self.mac + b"\x88\xf7" + head + body


class Link:
    """Ports that hear each other. The capture point is `delay` away from each."""

    def __init__(self, net, *ends, delay=300, noise=0):
        self.net, self.ends, self.delay, self.noise = net, ends, delay, noise
        self.captured = lambda _end, _kind: True
        self.late = lambda _time: 0  # how much later than the wire the capture stamps a frame
        self.random = random.Random(1)

    def run(self, seconds):
        start, frames = self.net.now, []
        until = self.net.now = start + round(seconds * S)
        for place, end in enumerate(self.ends):
            for kind, sends, make in (
                (SYNC, end.syncs, self._sync),
                (ANNOUNCE, end.announces, self._announce),
                (PDELAY_REQ, end.asks, self._pdelay),
            ):
                time = end.next.get(kind, start + (3 + 7 * kind + 100 * place) * MS + 17)
                while time < until:
                    if sends and time >= start:
                        frames += make(end, time, end.sent[kind])
                        end.sent[kind] += 1
                    time += end.periods[kind]
                end.next[kind] = time
        for time, end, data in sorted(frames, key=lambda each: each[0]):
            if self.captured(end, data[14] & 15):
                self.net.frames.append((time + self.late(time) + round(abs(self.random.gauss(0, self.noise))), data))
        return self

    def signal(self, end, pdelay=-128, sync=-128, announce=-128):
        tlv = struct.pack(">HH3s3sbbbB2x", 3, 12, b"\x00\x80\xc2", b"\0\0\2", pdelay, sync, announce, 3)
        self.net.frames.append((self.net.now, end.message(SIGNALING, 0, b"\xff" * 10 + tlv)))

    def _sync(self, end, time, sequence):
        body = _timestamp(end.time(time) - 1000)
        body += _INFORMATION + struct.pack(">iH16x", 0, end.time_base) if end.information else b""
        if not end.two_step:
            return [(time, end, end.message(SYNC, sequence, body, correction=1000))]
        sync = end.message(SYNC, sequence, bytes(10), 0x200 * end.two_step_flag, correction=400)
        follow_up = end.message(FOLLOW_UP, sequence + end.sequence_error, body, correction=600)
        return [(time, end, sync), (time + 300 * US, end, follow_up)][: 1 + end.follows_up]

    def _announce(self, end, time, sequence):
        body = struct.pack(">10xhxBBBHB", 37, end.priority1, 248, 0xFE, 0x436A, 248)
        body += struct.pack(">QHBHHQ", end.grandmaster, end.steps_removed, 0xA0, 8, 8, end.grandmaster)
        return [(time, end, end.message(ANNOUNCE, sequence, body))]

    def _pdelay(self, end, time, sequence):
        yield time, end, end.message(PDELAY_REQ, sequence, bytes(20))
        asker = struct.pack(">QH", end.clock, end.number)
        for other in (each for each in self.ends if each is not end and each.answers):
            received = time + self.delay
            sent = received + other.turnaround
            response = other.message(PDELAY_RESP, sequence, _timestamp(other.time(received)) + asker, 0x200)
            follow_up = other.message(PDELAY_FOLLOW_UP, sequence, _timestamp(other.time(sent)) + asker)
            yield sent + self.delay, other, response
            yield sent + 100 * US, other, follow_up


def link(net, follower=2, leader=1, **options):
    """A healthy link that has not run yet, with its leading and its following end. Each is a node, or a number."""
    ends = End(leader, leads=True), End(follower)
    return Link(net, *ends, **options), *ends
