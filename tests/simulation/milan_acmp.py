"""Milan's listener (8.3), its discovery of the talker (9.4), and Milan's talker (8.4)."""

from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage as Message
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus as Status
from avdecc_analyze.protocol.avdecc.enums import AdpMessage, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags as Flag
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags

from .srp import ASKING_FAILED, Stream
from .streams import Sink, Source, stream_of
from .world import Timer, response_to

PROBING = {
    "UNBOUND": ProbingStatus.PROBING_DISABLED,
    "PRB_W_AVAIL": ProbingStatus.PROBING_PASSIVE,
    "PRB_W_DELAY": ProbingStatus.PROBING_ACTIVE,
    "PRB_W_RESP": ProbingStatus.PROBING_ACTIVE,
    "PRB_W_RESP2": ProbingStatus.PROBING_ACTIVE,
    "PRB_W_RETRY": ProbingStatus.PROBING_ACTIVE,
    "SETTLED_NO_RSV": ProbingStatus.PROBING_COMPLETED,
    "SETTLED_RSV_OK": ProbingStatus.PROBING_COMPLETED,
}
_MATCHED = ("controller_entity_id", "talker_entity_id", "talker_unique_id", "sequence_id")


def _success(command, stream=None, **fields):
    return response_to(command, **{"connection_count": 0, "flags": 0, **(stream or Stream())._asdict(), **fields})


def _undefined(end):
    """Parameters for fields that the receiver must ignore."""
    return Stream(end.dice.getrandbits(64), end.dice.randbytes(6), 7) if end.habits.fills_undefined else None


class MilanSink(Sink):
    def __init__(self, device, descriptor, saved):
        super().__init__(device, descriptor, saved)
        self.timer, self.no_adp = Timer(device), Timer(device)
        self.discovered = None  # the talker's last advertisement
        self.probe = None
        self._enter("PRB_W_AVAIL" if saved else "UNBOUND")

    @property
    def running(self):
        return self.state != "UNBOUND"

    @property
    def stopped(self):
        return self.saved.get("stopped", False)

    @property
    def source(self):
        return self.saved.get("source", (0, 0))

    @property
    def probing(self):
        return PROBING[self.state], self.acmp_status

    def set_stopped(self, stopped):
        if self.running:
            self.saved["stopped"] = stopped

    def info(self):
        flags = (StreamInfoFlags.FAST_CONNECT | StreamInfoFlags.SAVED_STATE) * self.running
        return super().info(flags, self.probing)

    def _enter(self, state, acmp_status=0):
        self.state, self.acmp_status = state, acmp_status
        self.timer.stop()
        if not state.startswith("SETTLED"):
            self.stream = None

    # What controllers ask

    def command(self, port, pdu):
        if pdu.message_type == Message.GET_RX_STATE_COMMAND:
            port.send(self._rx_state(pdu))
        elif self.device.ownership.bars(pdu.controller_entity_id):
            port.send(response_to(pdu, status=Status.CONTROLLER_NOT_AUTHORIZED))
        elif pdu.message_type == Message.CONNECT_RX_COMMAND:
            wait = pdu.flags & Flag.STREAMING_WAIT
            port.send(_success(pdu, connection_count=1, flags=wait))
            self.bind(pdu.controller_entity_id, (pdu.talker_entity_id, pdu.talker_unique_id), bool(wait))
        else:
            self.unbind()
            port.send(_success(pdu, talker_entity_id=0, talker_unique_id=0))

    def _rx_state(self, pdu):
        flags = Flag.FAST_CONNECT * self.running | Flag.STREAMING_WAIT * self.stopped
        return _success(
            pdu,
            self.stream or (self.running and _undefined(self)),
            talker_entity_id=self.source[0],
            talker_unique_id=self.source[1],
            connection_count=int(self.running),
            flags=flags | Flag.TALKER_FAILED * bool(self.failure),
        )

    def bind(self, controller, source, stopped):
        same = self.running and source == self.source
        if not self.running:
            self.counters.reset()
        self.saved.update(controller=controller, source=source, stopped=stopped)
        if not (same and self.habits.keeps_same_binding):
            self._forget_talker()
            self.acmp_status = 0
            self._probe()

    def unbind(self):
        self._forget_talker()
        self.saved.clear()
        self._enter("UNBOUND")

    # Probing

    def _probe(self):
        self.probe = Acmpdu(
            message_type=Message.CONNECT_TX_COMMAND,
            controller_entity_id=self.saved["controller"],
            talker_entity_id=self.source[0],
            talker_unique_id=self.source[1],
            listener_entity_id=self.device.id,
            listener_unique_id=self.index,
            sequence_id=self.device.next_sequence_id("acmp"),
            flags=Flag.FAST_CONNECT,
        )
        self._send_probe("PRB_W_RESP", self._send_probe, "PRB_W_RESP2", self._back_off, Status.LISTENER_TALKER_TIMEOUT)

    def _send_probe(self, state, *on_timeout):
        self.port.send(self.probe)
        self._enter(state, self.acmp_status)
        self.timer.start(0.2, *on_timeout)

    def _back_off(self, status):
        self._enter("PRB_W_RETRY", status)
        self.timer.start(4, self._try_again, status)

    def _try_again(self, acmp_status=0):
        if self.discovered:
            self._enter("PRB_W_DELAY", acmp_status)
            self.timer.start(self.dice.within(0, 1), self._probe)
        else:
            self._enter("PRB_W_AVAIL")

    def response(self, port, pdu):
        if pdu.message_type != Message.CONNECT_TX_RESPONSE or self.state not in ("PRB_W_RESP", "PRB_W_RESP2"):
            return
        if any(getattr(pdu, name) != getattr(self.probe, name) for name in _MATCHED):
            return
        if pdu.status:
            self._back_off(pdu.status)
        else:
            self._enter("SETTLED_NO_RSV")
            self.stream = stream_of(pdu)
            self.timer.start(10, self._try_again)

    def react(self):
        if self.state == "SETTLED_NO_RSV" and self.talker:
            self._enter("SETTLED_RSV_OK")
        elif self.state == "SETTLED_RSV_OK" and not self.talker:
            self._try_again()
        super().react()

    # Discovery

    def advertisement(self, port, pdu):
        last = self.discovered
        if port is not self.port or not self.running or pdu.entity_id != self.source[0]:
            return
        if last and pdu.interface_index != last.interface_index:
            return
        departing = pdu.message_type == AdpMessage.ENTITY_DEPARTING
        if last and (departing or pdu.available_index <= last.available_index):
            self._talker_departed()
        if departing or (not self.discovered and pdu.gptp_grandmaster_id != port.grandmaster):
            return
        self.discovered = pdu
        self.no_adp.start(2 * pdu.valid_time, self._talker_departed)
        if self.state == "PRB_W_AVAIL":
            self._try_again()

    def _forget_talker(self):
        self.discovered = None
        self.no_adp.stop()

    def _talker_departed(self):
        self._forget_talker()
        if self.state.startswith("PRB"):
            self._enter("PRB_W_AVAIL")


class MilanSource(Source):
    def __init__(self, device, descriptor, saved):
        super().__init__(device, descriptor, saved)
        self.probed = Timer(device)

    def wanted(self):
        """From 1.2, a source that nobody has asked for in 15 s need not be declared."""
        listened = self.stream.stream_id in self.port.srp.listeners
        return not self.habits.declares_on_demand or self.probed.token or listened

    def command(self, port, pdu):
        if pdu.message_type == Message.DISCONNECT_TX_COMMAND:
            port.send(_success(pdu))
        elif pdu.message_type == Message.GET_TX_STATE_COMMAND:
            stream = self.stream if self.attribute else _undefined(self)
            flags = Flag.TALKER_FAILED * (self.listener == ASKING_FAILED)
            port.send(_success(pdu, stream, listener_entity_id=0, listener_unique_id=0, flags=flags))
        elif port is not self.port:
            if not self.habits.ignores_wrong_port:
                port.send(response_to(pdu, status=Status.INCOMPATIBLE_REQUEST))
        elif not self.stream:
            port.send(response_to(pdu, status=Status.TALKER_DEST_MAC_FAIL))
        else:
            self.probed.start(15, self.probed.stop)
            port.send(_success(pdu, self.stream, flags=pdu.flags & (Flag.FAST_CONNECT | Flag.STREAMING_WAIT)))
