"""What the sources and sinks of every edition share: reservation, media, counters and GET_STREAM_INFO."""

from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as Flag

from . import counters
from .formats import avtpdu, channels_of
from .srp import ASKING_FAILED, READY, Stream, Talker
from .wire import AVTP, ethernet
from .world import Timer

OWN_LATENCY = 125_000
STREAM_VALID = Flag.STREAM_ID_VALID | Flag.STREAM_DEST_MAC_VALID | Flag.STREAM_VLAN_ID_VALID


def stream_of(pdu):
    return Stream(pdu.stream_id, pdu.stream_dest_mac, pdu.stream_vlan_id)


def stream_info(device, key, registering=False, probing=(0, 0), flags=0, **fields):
    """A GET_STREAM_INFO response in the form that the device's edition has."""
    milan = device.edition.milan
    if milan and milan < (1, 3):
        fields |= {"flags_ex": int(registering), "probing_status": probing[0], "acmp_status": probing[1]}
    elif device.edition.ieee_2021:
        flags |= Flag.NOT_REGISTERING_SRP * (not registering and not milan)
        fields |= {"ip_flags": 0} if device.habits.long_stream_info else {}
    return StreamInfo(*key, flags=flags, **fields)


class End:
    """`saved` is the stream's part of the non-volatile memory."""

    def __init__(self, device, descriptor, saved, counted):
        self.device, self.dice, self.habits = device, device.dice, device.habits
        self.descriptor, self.saved = descriptor, saved
        self.index = descriptor.descriptor_index
        self.key = descriptor.descriptor_type, self.index
        self.port = device.ports[descriptor.avb_interface_index]
        self.counters = counters.Counters(device, *self.key, counted)

    def _info(self, flags, stream, failure, latency, registering, probing=(0, 0)):
        flags |= Flag.STREAM_FORMAT_VALID | STREAM_VALID * bool(stream) | Flag.MSRP_FAILURE_VALID * bool(failure)
        flags |= Flag.MSRP_ACC_LAT_VALID * (latency is not None)
        bridge, code = failure or (0, 0)
        return stream_info(
            self.device,
            self.key,
            registering,
            probing,
            flags,
            stream_format=self.descriptor.current_format,
            msrp_accumulated_latency=latency or 0,
            msrp_failure_bridge_id=bridge,
            msrp_failure_code=code,
            **(stream or Stream())._asdict(),
        )


class Source(End):
    """6.7. A subclass says whether a declaration is `wanted`."""

    def __init__(self, device, descriptor, saved):
        early = device.edition.milan and device.edition.milan < (1, 3)
        counted = counters.EARLY_OUTPUT if early else counters.OUTPUT
        if device.habits.features & MilanFeatures.TALKER_SIGNAL_PRESENCE:
            counted = counted | counters.SIGNAL_PRESENCE
        super().__init__(device, descriptor, saved, counted)
        saved.setdefault("presentation_time", 2_000_000)
        self.stream = self.attribute = self.listener = self.failure = None
        self.streaming = self.waiting = False
        self.sequence = 0
        self.packets, self.maap = Timer(device), Timer(device)
        self.maap.start(self.dice.choice((0, 0, 1.5, 5)), self._allocate)

    @property
    def running(self):
        return self.streaming

    def _allocate(self):
        address = bytes([0x91, 0xE0, 0xF0, *(self.device.number * 8 + self.dice.randrange(8)).to_bytes(2), self.index])
        address = self.device.addresses.setdefault(self.index, address)
        self.stream = Stream(int.from_bytes(self.port.mac) << 16 | self.index, address, 2)

    def lose_address(self):
        """A MAAP conflict, after which it waits for two LeaveAll periods (6.7.5)."""
        self.stream = None
        self.device.addresses.pop(self.index, None)
        self.maap.start(self.dice.within(20, 30), self._allocate)

    def toggle_failure(self):
        self.failure = None if self.failure else (self.port.clock_identity, 1)

    def react(self):
        self.attribute = self.listener = None
        if self.stream and self.port.up and self.wanted():
            milan = self.device.edition.milan
            size = len(avtpdu(self.descriptor.current_format, 0, 0, 0)) + (bool(milan) and milan < (1, 3))
            self.attribute = Talker(self.stream, size, OWN_LATENCY, self.failure, self)
            self.listener = self.port.srp.listeners.get(self.stream.stream_id)
        streaming = bool(self.listener and self.listener & READY and not self.failure and not self.waiting)
        if streaming == self.streaming:
            return
        self.streaming = streaming
        self.counters.bump("STREAM_START" if streaming else "STREAM_STOP")
        self.packets.stop()
        if streaming:
            self.counters.reset("MEDIA_RESET", "TIMESTAMP_UNCERTAIN", "FRAMES_TX")
            if self.port.segment.audio:
                self._send_packet()

    def _send_packet(self):
        segment, stream = self.port.segment, self.stream
        time = round(self.device.world.now * 1e9) + self.saved["presentation_time"]
        packet = avtpdu(self.descriptor.current_format, stream.stream_id, self.sequence, time)
        self.sequence = (self.sequence + 1) % 256
        frame = ethernet(stream.stream_dest_mac, self.port.mac, AVTP, packet, 0x6000 | stream.stream_vlan_id)
        self.port.transmit(frame, audience=segment.srp.audience(stream.stream_id))
        self.packets.start(1 / segment.audio, self._send_packet)

    def observe(self):
        """The end of an observation interval."""
        if self.streaming:
            self.counters.bump("FRAMES_TX")
        if "SIGNAL_PRESENCE" in self.counters.values:
            channels = channels_of(self.descriptor.current_format) * self.streaming
            self.counters.set("SIGNAL_PRESENCE", self.dice.getrandbits(channels) << 32 - channels)

    def info(self, flags=0):
        stream = self.stream if self.attribute or self.habits.fills_undefined else None
        flags |= Flag.TALKER_FAILED * (self.listener == ASKING_FAILED)
        failure = self.attribute and self.failure
        if self.device.edition.milan >= (1, 3):  # Table 5.9
            flags |= Flag.CONNECTED * bool(self.listener and self.listener & READY)
            flags |= Flag.NOT_REGISTERING_SRP * bool(self.attribute and not self.listener)
            return self._info(flags, stream, failure, OWN_LATENCY, bool(self.listener))
        return self._info(flags, stream, failure, self.saved["presentation_time"], bool(self.listener))


class Sink(End):
    """6.8. A subclass sets `stream` to the parameters that it got from the talker."""

    def __init__(self, device, descriptor, saved):
        super().__init__(device, descriptor, saved, counters.INPUT)
        self.stream = None
        self.locked = False

    @property
    def talker(self):
        """The matching attribute that is being registered."""
        attribute = self.stream and self.port.srp.talkers.get(self.stream.stream_id)
        return attribute if attribute and attribute.stream == self.stream else None

    @property
    def failure(self):
        return self.talker and self.talker.failure

    @property
    def declaration(self):
        if self.talker and not self.failure:
            return READY
        return ASKING_FAILED if self.stream and self.habits.asks_failed else None

    @property
    def receiving(self):
        source = self.declaration == READY and self.talker.source
        return source and source.streaming and source.port.up and not self.stopped

    def react(self):
        if self.locked and not self.receiving:
            self.locked = False
            self.counters.bump("MEDIA_UNLOCKED")
            if self.running:
                self.counters.bump("STREAM_INTERRUPTED")

    def observe(self):
        if not self.receiving:
            return
        self.counters.bump("FRAMES_RX")
        if self.talker.source.descriptor.current_format != self.descriptor.current_format:
            self.counters.bump("UNSUPPORTED_FORMAT")
        elif not self.locked:
            self.locked = True
            self.counters.bump("MEDIA_LOCKED")
        elif self.dice.chance(self.device.mishaps):
            self.counters.bump(self.dice.choice(list(counters.INPUT_MISHAPS)))

    def info(self, flags=0, probing=(0, 0)):
        talker = self.talker
        flags |= Flag.TALKER_FAILED * bool(self.failure)
        flags |= (Flag.CONNECTED | Flag.STREAMING_WAIT * self.stopped) * self.running
        flags |= Flag.NOT_REGISTERING_SRP * (self.device.edition.milan >= (1, 3) and self.running and not talker)
        latency = talker.latency + 8_000 if talker else 0 if self.habits.latency_always_valid else None
        return self._info(flags, self.stream, self.failure, latency, bool(talker), probing)
