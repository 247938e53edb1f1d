"""The ACMP listener and talker of IEEE 1722.1."""

from msgspec.structs import replace

from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage as Message
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus as Status
from avdecc_analyze.protocol.avdecc.enums import AdpMessage
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags as Flag
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags

from .srp import Stream
from .streams import Sink, Source, stream_of
from .world import response_to

TIMEOUTS = {
    Message.CONNECT_TX_COMMAND: 2.0,
    Message.CONNECT_RX_COMMAND: 4.5,
    Message.DISCONNECT_RX_COMMAND: 0.5,
}
SHORT_TIMEOUT = 0.2  # of every other command, and of all in Milan


def in_form(device, pdu):
    """An ACMPDU at the length of the device's edition, whatever the length of the one that it was made from."""
    return replace(pdu, ip_flags=0 if device.edition.ieee_2021 and not device.edition.milan else None)


def _barred(end, pdu):
    return end.habits.owner_guards_acmp and end.device.ownership.bars(pdu.controller_entity_id)


class IeeeSink(Sink):
    def __init__(self, device, descriptor, saved):
        super().__init__(device, descriptor, saved)
        self.source = None
        self.stopped = False
        self.flags = 0
        self.inflight = {}  # by its own sequence_id: the command to the talker, and the controller's if there was one

    @property
    def running(self):
        return self.source is not None

    def set_stopped(self, stopped):
        self.stopped = stopped and self.running

    def info(self):
        return super().info(self.flags)

    def command(self, port, pdu):
        source = pdu.talker_entity_id, pdu.talker_unique_id
        connecting = {
            (sent.talker_entity_id, sent.talker_unique_id)
            for sent, _ in self.inflight.values()
            if sent.message_type == Message.CONNECT_TX_COMMAND
        }
        if pdu.message_type == Message.GET_RX_STATE_COMMAND:
            port.send(self._rx_state(pdu))
        elif _barred(self, pdu):
            port.send(response_to(pdu, status=Status.CONTROLLER_NOT_AUTHORIZED))
        elif pdu.message_type == Message.CONNECT_RX_COMMAND:
            if ({self.source} | connecting) - {None, source}:
                port.send(response_to(pdu, status=Status.LISTENER_EXCLUSIVE))
            else:
                self._ask_talker(Message.CONNECT_TX_COMMAND, pdu, pdu)
        elif source == self.source:
            self.source, self.stream, self.stopped, self.flags = None, None, False, 0
            self.saved.clear()
            self._ask_talker(Message.DISCONNECT_TX_COMMAND, pdu, pdu)
        else:
            port.send(response_to(pdu, status=Status.NOT_CONNECTED))

    def _rx_state(self, pdu):
        talker, index = self.source or (0, 0)
        return response_to(
            pdu,
            talker_entity_id=talker,
            talker_unique_id=index,
            connection_count=int(self.running),
            flags=self.flags | Flag.STREAMING_WAIT * self.stopped | Flag.TALKER_FAILED * bool(self.failure),
            **(self.stream or Stream())._asdict(),
        )

    def _ask_talker(self, message_type, pdu, asked):
        sent = replace(pdu, message_type=message_type, sequence_id=self.device.next_sequence_id("acmp"))
        self.inflight[sent.sequence_id] = sent, asked
        self._transmit(sent, tries=2)

    def _transmit(self, sent, tries):
        if sent.sequence_id not in self.inflight:
            return
        if tries:
            self.port.send(sent)
            self.device.after(TIMEOUTS.get(sent.message_type, SHORT_TIMEOUT), self._transmit, sent, tries - 1)
        elif asked := self.inflight.pop(sent.sequence_id)[1]:
            self.port.send(response_to(asked, status=Status.LISTENER_TALKER_TIMEOUT))

    def response(self, port, pdu):
        sent, asked = self.inflight.get(pdu.sequence_id, (None, None))
        if not sent or (pdu.message_type, pdu.talker_entity_id) != (sent.message_type + 1, sent.talker_entity_id):
            return
        del self.inflight[pdu.sequence_id]
        if sent.message_type == Message.CONNECT_TX_COMMAND and not pdu.status:
            self.source, self.stream = (pdu.talker_entity_id, pdu.talker_unique_id), stream_of(pdu)
            self.stopped = bool(pdu.flags & Flag.STREAMING_WAIT)
            self.flags = pdu.flags & Flag.FAST_CONNECT
            if self.habits.fast_connect:
                self.saved.update(controller=pdu.controller_entity_id, source=self.source)
                self.flags |= Flag.SAVED_STATE
        if asked:
            port.send(replace(pdu, message_type=asked.message_type + 1, sequence_id=asked.sequence_id))

    def advertisement(self, port, pdu):
        """Fast connect: a saved connection is made again when its talker is heard."""
        talker, index = self.saved.get("source", (None, 0))
        if pdu.entity_id != talker or pdu.message_type != AdpMessage.ENTITY_AVAILABLE or self.running or self.inflight:
            return
        command = Acmpdu(
            controller_entity_id=self.saved["controller"],
            talker_entity_id=talker,
            talker_unique_id=index,
            listener_entity_id=self.device.id,
            listener_unique_id=self.index,
            flags=Flag.FAST_CONNECT,
        )
        self._ask_talker(Message.CONNECT_TX_COMMAND, in_form(self.device, command), None)


class IeeeSource(Source):
    def __init__(self, device, descriptor, saved):
        super().__init__(device, descriptor, saved)
        self.listeners = []

    @property
    def running(self):
        return bool(self.listeners)

    def wanted(self):
        return self.running

    def set_stopped(self, stopped):
        self.waiting = stopped and self.running

    def info(self):
        info = super().info(StreamInfoFlags.CONNECTED * self.running | StreamInfoFlags.STREAMING_WAIT * self.waiting)
        return replace(info, flags=info.flags & ~StreamInfoFlags.TALKER_FAILED)

    def command(self, port, pdu):
        status, fields = self._serve(pdu)
        stream = self.stream if self.stream and not status else Stream()
        fields = {"connection_count": len(self.listeners), **stream._asdict(), **fields}
        port.send(response_to(pdu, status=status, **fields))

    def _serve(self, pdu):
        listener = pdu.listener_entity_id, pdu.listener_unique_id
        if pdu.message_type == Message.GET_TX_STATE_COMMAND:
            return Status.SUCCESS, {}
        if pdu.message_type == Message.GET_TX_CONNECTION_COMMAND:
            if pdu.connection_count >= len(self.listeners):
                return Status.NO_SUCH_CONNECTION, {}
            entity, index = self.listeners[pdu.connection_count]
            return Status.SUCCESS, {"listener_entity_id": entity, "listener_unique_id": index}
        if _barred(self, pdu):
            return Status.CONTROLLER_NOT_AUTHORIZED, {}
        if pdu.message_type == Message.DISCONNECT_TX_COMMAND:
            if listener in self.listeners:
                self.listeners.remove(listener)
            self.set_stopped(self.waiting)
        elif not self.stream:
            return Status.TALKER_DEST_MAC_FAIL, {}
        elif listener not in self.listeners:
            self.listeners.append(listener)
            if len(self.listeners) == 1:
                self.set_stopped(bool(pdu.flags & Flag.STREAMING_WAIT))
        return Status.SUCCESS, {}
