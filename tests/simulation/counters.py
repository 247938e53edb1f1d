"""Diagnostic counters, and the limit on how often they are notified (7.5.2)."""

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand

INTERFACE = {"LINK_UP": 0, "LINK_DOWN": 1, "GPTP_GM_CHANGED": 5}
INTERFACE_FRAMES = {"FRAMES_TX": 2, "FRAMES_RX": 3, "RX_CRC_ERROR": 4}
CLOCK_DOMAIN = {"LOCKED": 0, "UNLOCKED": 1}
INPUT_MISHAPS = {
    "SEQ_NUM_MISMATCH": 3,
    "MEDIA_RESET": 4,
    "TIMESTAMP_UNCERTAIN": 5,
    "LATE_TIMESTAMP": 9,
    "EARLY_TIMESTAMP": 10,
}
INPUT = {"MEDIA_LOCKED": 0, "MEDIA_UNLOCKED": 1, "STREAM_INTERRUPTED": 2, "UNSUPPORTED_FORMAT": 8, "FRAMES_RX": 11}
INPUT |= INPUT_MISHAPS
EARLY_OUTPUT = {"STREAM_START": 0, "STREAM_STOP": 1, "MEDIA_RESET": 2, "TIMESTAMP_UNCERTAIN": 3, "FRAMES_TX": 4}
OUTPUT = {"STREAM_START": 0, "STREAM_STOP": 1, "MEDIA_RESET": 3, "TIMESTAMP_UNCERTAIN": 4, "FRAMES_TX": 7}
SIGNAL_PRESENCE = {"SIGNAL_PRESENCE": 23}


class Counters:
    def __init__(self, device, kind, index, positions):
        self.device, self.key, self.positions = device, (kind, index), positions
        self.values = dict.fromkeys(positions, 0)
        self.changed = self.resting = False

    def bump(self, name, by=1):
        self.set(name, (self.values[name] + by) % 2**32)

    def set(self, name, value):
        if self.values[name] != value:
            self.values[name] = value
            self.changed = True

    def reset(self, *names):
        for name in names or self.values:
            self.set(name, 0)

    def payload(self):
        block = [0] * 32
        for name, value in self.values.items():
            block[self.positions[name]] = value
        return aem.Counters(*self.key, sum(1 << bit for bit in self.positions.values()), tuple(block))

    def publish(self):
        if self.changed and not self.resting:
            self.changed, self.resting = False, True
            self.device.registry.notify(AemCommand.GET_COUNTERS, self.payload())
            self.device.after(1, setattr, self, "resting", False)
