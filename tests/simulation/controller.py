"""A controller's discovery and transactions. What it does is a script: a generator that yields commands."""

from msgspec.structs import replace

from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AdpMessage, AemCommand, AemStatus, MvuCommand
from avdecc_analyze.protocol.schema.records import Empty

from .advertise import Advertiser, ieee_pace
from .ieee_acmp import SHORT_TIMEOUT, TIMEOUTS
from .wire import AVDECC_MULTICAST, Port
from .world import Node, Timer, response_to


def aecp(device, command, payload=None):
    kind = MvuPdu if isinstance(command, MvuCommand) else AemPdu
    return device, kind(target_entity_id=device.id, command_type=command, payload=payload or Empty())


def acmp(device, message_type, listener=(0, 0), talker=(0, 0), **fields):
    """`device` is the one that is to answer, if there is one."""
    ends = {"listener_entity_id": listener[0], "listener_unique_id": listener[1]}
    ends |= {"talker_entity_id": talker[0], "talker_unique_id": talker[1]}
    return device, Acmpdu(message_type=message_type, **ends, **fields)


class Controller(Node):
    """A script is sent each command's response, or None after a timeout."""

    def __init__(self, world, segment, devices, on_discovery, valid_time=10):
        super().__init__(world)
        self.port = Port(self, segment)
        self.devices = {device.id: device for device in devices}
        self.on_discovery, self.valid_time = on_discovery, valid_time  # with a valid_time of 0 it never advertises
        self.shares_sequence = self.dice.chance(0.5)
        self.online = {}

    def boot(self):
        self.port.advertiser = Advertiser(self.port, self.valid_time, ieee_pace(self.valid_time, False))
        self.online = {}  # by device: its last advertisement, its address, and when it is given up
        self.inflight = {}
        self.first_sequence_id = self.dice.choice((0, 0, 65_500, self.dice.randrange(65_536)))
        self.sequence = {}
        self.after(self.dice.uniform(0.01, 0.5), self.discover)

    def advertisement(self, port):
        return {"entity_model_id": 0x0200000000000100, "controller_capabilities": 1}

    def link_changed(self, port):
        port.advertiser.link_changed()

    def follow_grandmaster(self, port):
        """A controller needs no gPTP."""

    def discover(self, entity_id=0):
        self.port.send(Adpdu(message_type=AdpMessage.ENTITY_DISCOVER, entity_id=entity_id))

    def start(self, script, response=None):
        try:
            device, pdu = script.send(response)
        except StopIteration:
            return
        connection = isinstance(pdu, Acmpdu)
        if not connection and device not in self.online:
            return
        counter = self.shares_sequence or connection
        sequence_id = self.sequence[counter] = (self.sequence.get(counter, self.first_sequence_id - 1) + 1) % 65_536
        pdu = replace(pdu, controller_entity_id=self.id, sequence_id=sequence_id)
        if connection:
            milan = device and device.edition.milan
            to, timeout = AVDECC_MULTICAST, SHORT_TIMEOUT if milan else TIMEOUTS.get(pdu.message_type, SHORT_TIMEOUT)
        else:
            to, timeout = self.online[device][1], 0.25
        self.inflight[type(pdu), pdu.message_type, sequence_id] = script, Timer(self), pdu, to, timeout
        self._transmit((type(pdu), pdu.message_type, sequence_id), tries=2)

    def _transmit(self, key, tries):
        script, timer, pdu, to, timeout = self.inflight[key]
        if tries:
            self.port.send(pdu, to)
            timer.start(timeout, self._transmit, key, tries - 1)
        else:
            del self.inflight[key]
            self.start(script)

    def receive(self, port, mac, pdu):
        if isinstance(pdu, Adpdu):
            port.advertiser.take(pdu)
            self._advertisement(mac, pdu)
        elif pdu.is_response:
            self._response(pdu)
        elif getattr(pdu, "target_entity_id", None) == self.id and pdu.command_type == AemCommand.CONTROLLER_AVAILABLE:
            self.after(self.dice.choice((0.001, 0.02, 0.23)), port.send, response_to(pdu), mac)

    def _response(self, pdu):
        key = type(pdu), pdu.message_type - 1, pdu.sequence_id
        if pdu.controller_entity_id != self.id or getattr(pdu, "u", 0) or key not in self.inflight:
            return
        script, timer, *_ = self.inflight[key]
        if isinstance(pdu, AemPdu) and pdu.status == AemStatus.IN_PROGRESS:
            timer.start(0.25, self._transmit, key, 0)
        else:
            timer.stop()
            del self.inflight[key]
            self.after(self.dice.uniform(0.0001, 0.004), self.start, script, pdu)

    def _advertisement(self, mac, pdu):
        device = self.devices.get(pdu.entity_id)
        if not device or pdu.message_type == AdpMessage.ENTITY_DISCOVER:
            return
        last, _, expiry = self.online.pop(device, (None, None, Timer(self)))
        expiry.stop()
        if pdu.message_type == AdpMessage.ENTITY_AVAILABLE:
            self.online[device] = pdu, mac, expiry
            expiry.start(2 * pdu.valid_time, self.online.pop, device)
            if not last or pdu.available_index <= last.available_index:
                self.start(self.on_discovery(device))
