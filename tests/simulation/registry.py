"""Registered controllers, their notifications and their monitoring (6.4.2, 7.3.21, 7.5)."""

from collections import Counter

from avdecc_analyze.protocol.aem.commands import DescriptorRef
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AecpMessage, AemCommand, AemStatus, DescriptorType, MvuCommand
from avdecc_analyze.protocol.schema.records import Empty

from .world import Timer

IDENTIFY_MULTICAST = bytes.fromhex("91e0f0010001")
IDENTIFY_CONTROLLER = 0x90E0F0FFFE010001


class Entry:
    def __init__(self, device):
        self.sequence = Counter()  # AEM and MVU count apart
        self.monitor = Timer(device)


class Registry:
    def __init__(self, device):
        self.device = device
        self.entries = {}  # by (controller, port, MAC address)
        self.published = {}

    def register(self, request, may_evict=True):
        device = self.device
        if request.sender in self.entries or len(self.entries) < device.habits.registrations:
            self.entries.setdefault(request.sender, Entry(device))
            self.heard(request.sender)
            request.answer()
        elif may_evict and device.edition.milan and device.habits.evicts:
            request.keep_waiting()
            self._check(next(iter(self.entries)), lambda: self.register(request, may_evict=False))
        else:
            request.answer(status=AemStatus.NO_RESOURCES)

    def deregister(self, request):
        if entry := self.entries.pop(request.sender, None):
            entry.monitor.stop()
        request.answer()
        if entry and self.device.habits.tells_of_deregistration:
            self.notify(AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION, Empty())

    def heard(self, key):
        if key in self.entries and self.device.edition.milan:
            self.entries[key].monitor.start(self.device.dice.within(30, 60), self._check, key)

    def _check(self, key, then=None):
        def checked(there):
            if there:
                self.heard(key)
            elif key in self.entries:
                self._send(key, AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION, Empty())
                self.entries.pop(key).monitor.stop()
            if then:
                then()

        self.device.check_controller(*key, checked)

    def notify(self, command, payload, but=None):
        for key in self.entries:
            if key != but:
                self._send(key, command, payload)

    def publish(self, command, key, payload, watched):
        """Notify if what is `watched` has changed since the last call."""
        if self.published.setdefault((command.name, key), watched) != watched:
            self.published[command.name, key] = watched
            self.notify(command, payload)

    def _send(self, key, command, payload):
        controller, port, mac = key
        kind, sequence = MvuPdu if isinstance(command, MvuCommand) else AemPdu, self.entries[key].sequence
        port.send(self._unsolicited(kind, controller, sequence[kind], command, payload), mac)
        sequence[kind] += 1

    def _unsolicited(self, kind, controller, sequence_id, command, payload):
        return kind(
            message_type=AecpMessage.AEM_RESPONSE if kind is AemPdu else AecpMessage.VENDOR_UNIQUE_RESPONSE,
            target_entity_id=self.device.id,
            controller_entity_id=controller,
            sequence_id=sequence_id,
            u=1,
            command_type=command,
            payload=payload,
        )

    def identify(self):
        """A press of the button: one notification, three times."""
        device, control = self.device, DescriptorRef(DescriptorType.CONTROL, 0)
        if device.identifying.token:
            return
        device.identifying.start(1, device.identifying.stop)
        sequence_id = device.next_sequence_id("identify")
        pdu = self._unsolicited(AemPdu, IDENTIFY_CONTROLLER, sequence_id, AemCommand.IDENTIFY_NOTIFICATION, control)
        for repeat in range(3):
            for port in device.ports:
                device.after(0.15 * repeat, port.send, pdu, IDENTIFY_MULTICAST)
