"""ACMP: who sent each message, and which command each response answers."""

from collections.abc import Hashable

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import NO_ID, Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.pdu_events import Stray
from avdecc_analyze.engine.tolerances import MILLISECOND
from avdecc_analyze.engine.transactions import (
    Command,
    Response,
    Statistics,
    Transaction,
    Transactions,
    Unanswered,
    Unasked,
)
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage

MILAN_TIMEOUT = 200 * MILLISECOND
IEEE_TIMEOUTS: dict[int, int] = {
    AcmpMessage.CONNECT_TX_COMMAND: 2000 * MILLISECOND,
    AcmpMessage.DISCONNECT_TX_COMMAND: 200 * MILLISECOND,
    AcmpMessage.GET_TX_STATE_COMMAND: 200 * MILLISECOND,
    AcmpMessage.CONNECT_RX_COMMAND: 4500 * MILLISECOND,
    AcmpMessage.DISCONNECT_RX_COMMAND: 500 * MILLISECOND,
    AcmpMessage.GET_RX_STATE_COMMAND: 200 * MILLISECOND,
    AcmpMessage.GET_TX_CONNECTION_COMMAND: 200 * MILLISECOND,
}
LONGEST_TIMEOUT = max(IEEE_TIMEOUTS.values())
TO_LISTENER = frozenset(
    {AcmpMessage.CONNECT_RX_COMMAND, AcmpMessage.DISCONNECT_RX_COMMAND, AcmpMessage.GET_RX_STATE_COMMAND}
)
FROM_LISTENER = frozenset({AcmpMessage.CONNECT_TX_COMMAND, AcmpMessage.DISCONNECT_TX_COMMAND})

_BINDING = (AcmpMessage.CONNECT_RX_RESPONSE, AcmpMessage.DISCONNECT_RX_RESPONSE)
_ALWAYS_ASKED = (AcmpMessage.GET_RX_STATE_RESPONSE, AcmpMessage.GET_TX_STATE_RESPONSE)


class AcmpCommand(Command):
    """The topic is the message type."""

    needs = Needs.CONNECTION

    pdu: Acmpdu


class AcmpResponse(Response):
    """The topic is the message type."""

    needs = Needs.CONNECTION

    pdu: Acmpdu

    @property
    def command(self) -> Acmpdu | None:
        asked = self.transaction
        return asked.pdu if asked and not asked.stale and isinstance(asked.pdu, Acmpdu) else None

    @property
    def evidence(self) -> list[Frame]:
        """The frames of the command."""
        return self.transaction.attempts[:] if self.transaction else []


class Misanswered(Stray):
    """A listener answers a controller with the talker's message type."""

    needs = Needs.CONNECTION

    pdu: Acmpdu


class BindUnasked(Event):
    """A listener's response to a bind or unbind has no command in the capture."""

    needs = Needs.CONNECTION

    pdu: Acmpdu


def _key(pdu: Acmpdu, command: int) -> Hashable:
    if command in FROM_LISTENER:  # a listener numbers these itself, perhaps for each sink
        return command, pdu.sequence_id, pdu.talker_entity_id, pdu.listener_entity_id, pdu.listener_unique_id
    responder = pdu.listener_entity_id if command in TO_LISTENER else pdu.talker_entity_id
    return command, pdu.sequence_id, responder, pdu.controller_entity_id


class Acmp:
    """Follows ACMP transactions."""

    def __init__(
        self, bus: Bus, directory: Directory, visibility: Visibility, statistics: dict[Entity, Statistics]
    ) -> None:
        self._bus = bus
        self._directory = directory
        self._visibility = visibility
        self._transactions = Transactions(bus, statistics, self._timed_out, self._unasked)

    def take(self, frame: Frame, pdu: Acmpdu) -> Entity:
        """Take in an ACMPDU and return its sender."""
        command = pdu.message_type & ~1
        if command not in IEEE_TIMEOUTS:
            return self._directory.host(frame)
        responder_id = pdu.listener_entity_id if command in TO_LISTENER else pdu.talker_entity_id
        if pdu.message_type & 1:
            return self._response(frame, pdu, command, responder_id)
        sender, responder = self._commander(frame, pdu), self._directory.named(responder_id)
        timeout = MILAN_TIMEOUT if responder.profile.milan else IEEE_TIMEOUTS[command]
        transaction = self._transactions.command(_key(pdu, command), sender, responder, frame, pdu, timeout)
        self._bus.emit(AcmpCommand(sender, frame, command, pdu, transaction))
        return sender

    def _commander(self, frame: Frame, pdu: Acmpdu) -> Entity:
        directory = self._directory
        if pdu.message_type in FROM_LISTENER:
            # A controller may send DISCONNECT_TX too, to clear a talker's old connection, even from the same address.
            listener, controller = directory.get(pdu.listener_entity_id), directory.get(pdu.controller_entity_id)
            connects = pdu.message_type == AcmpMessage.CONNECT_TX_COMMAND and listener and frame.source in listener.macs
            if connects or not controller or frame.source not in controller.macs:
                return directory.sender(pdu.listener_entity_id, frame)
        sender = directory.sender(pdu.controller_entity_id, frame, vouched=True)
        directory.note_controller(sender)
        return sender

    def _response(self, frame: Frame, pdu: Acmpdu, command: int, responder_id: int) -> Entity:
        key = _key(pdu, command)
        if command in FROM_LISTENER and (pending := self._misanswered(frame, pdu, command)):
            named = self._directory.named(responder_id)
            self._bus.emit(Misanswered(pending.responder, frame, None, pdu, named, pending.attempts[0]))
            return pending.responder
        sender = self._directory.sender(responder_id, frame)
        if sender.entity_id == responder_id:
            transaction, waited = self._transactions.response(key, sender, frame, pdu)
            self._bus.emit(AcmpResponse(sender, frame, pdu.message_type, pdu, transaction, waited))
        elif responder_id not in NO_ID:
            named, asked = self._directory.named(responder_id), self._transactions.get(key)
            if asked and sender.entity_id is None:  # perhaps its second port, which has not advertised yet
                asked.reported = True
            self._bus.emit(Stray(sender, frame, None, pdu, named, asked.attempts[0] if asked else None))
        return sender

    def _misanswered(self, frame: Frame, pdu: Acmpdu, command: int) -> Transaction | None:
        """The controller's open command, if this is its listener replying with the talker's message type."""
        to_listener = command + AcmpMessage.CONNECT_RX_COMMAND - AcmpMessage.CONNECT_TX_COMMAND
        pending = self._transactions.get(_key(pdu, to_listener))
        if not pending or pending.response or frame.source not in pending.responder.macs:
            return None
        talker = self._directory.get(pdu.talker_entity_id)
        if (talker and frame.source in talker.macs) or (not pdu.status and not (talker and talker.macs)):
            return None  # the talker lives at that address, or may
        pending.reported = True  # one fault, one finding
        return pending

    def _timed_out(self, transaction: Transaction) -> None:
        # Responses are multicast, so they show wherever the entity's other frames do.
        responder = transaction.responder
        if responder.first_frame and responder.presence in (Presence.ALIVE, Presence.UNKNOWN):
            transaction.shown = True
            self._bus.emit(Unanswered(responder, transaction.attempts[0], None, transaction))

    def _unasked(self, event: Unasked) -> None:
        pdu, waited = event.pdu, self._bus.now - self._visibility.start  # the command may be older than the capture
        if pdu.message_type in _ALWAYS_ASKED and waited > MILAN_TIMEOUT * 5:
            self._visibility.saw_loss()
            self._bus.emit(event)
        elif pdu.message_type in _BINDING and isinstance(pdu, Acmpdu) and waited > LONGEST_TIMEOUT:
            self._bus.emit(BindUnasked(event.entity, event.frame, pdu.message_type, pdu))
