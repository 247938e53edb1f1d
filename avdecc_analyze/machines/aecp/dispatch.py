"""AECP: who sent each message, which command each response answers, and what it says."""

from collections.abc import Hashable

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import NO_ID, Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.pdu_events import Sent, Stray
from avdecc_analyze.engine.tolerances import MILLISECOND, QUEUED, SECOND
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
from avdecc_analyze.protocol.aem.commands import DynamicInfo
from avdecc_analyze.protocol.avdecc.aecp import Aecpdu, AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, MvuCommand
from avdecc_analyze.protocol.schema.records import Opaque, Partial, Record, field_of

TIMEOUT = 250 * MILLISECOND
ANSWER_WITHIN = 240 * MILLISECOND  # the entity's share of that
LENGTH_LIMIT = 524
_PROMPT = 200 * MILLISECOND
_UNSHOWN_KEPT = 16
_ADDRESSING = slice(4, 22)  # target, controller and sequence_id: as bytes they make a key that is hashed only once
_NEVER_UNSOLICITED = {
    (AemPdu, AemCommand.ENTITY_AVAILABLE),
    (AemPdu, AemCommand.CONTROLLER_AVAILABLE),
    (AemPdu, AemCommand.REGISTER_UNSOLICITED_NOTIFICATION),
    (MvuPdu, MvuCommand.GET_MILAN_INFO),
}
_IN_PROGRESS, _CONTROLLER_AVAILABLE = int(AemStatus.IN_PROGRESS), int(AemCommand.CONTROLLER_AVAILABLE)
_REREAD = AemCommand.READ_DESCRIPTOR, AemCommand.GET_AUDIO_MAP
_GET_DYNAMIC_INFO = int(AemCommand.GET_DYNAMIC_INFO)


class AecpCommand(Command):
    """The topic is the AEM command_type; None for the other kinds of AECP."""

    pdu: Aecpdu


class IrregularCommand(AecpCommand):
    """Any but AEM or MVU to its target's address, with status 0, no u bit and a length within the limit."""


class AecpResponse(Response):
    """A response that was asked for. What it says follows as an Answer."""

    pdu: Aecpdu


class RoutineResponse(AecpResponse):
    """The one prompt, successful response to its command, sent to where that came from, with a plain header."""


class IrregularResponse(AecpResponse):
    """Any other. The rules about headers and timing hear only these, and so skip nearly all traffic."""


class Notification(Sent):
    """An unsolicited response. The topic is the AEM command_type; None for MVU. What it says follows as an Answer."""

    needs = Needs.REGISTRATION

    pdu: AemPdu | MvuPdu


class Answer(Event, gc=False):
    """What an entity says in a final response or a notification. The topic is the command_type."""

    needs = Needs.ENUMERATION

    pdu: AemPdu | MvuPdu
    status: int
    payload: Record | Partial  # use isinstance: it is the command's after NOT_IMPLEMENTED, and Partial when cut
    asked: Record | Partial | None  # the command's payload, where the capture has it
    transaction: Transaction | None
    asked_at: int  # when the command was first sent; without one, now

    @property
    def earliest(self) -> int:
        """The earliest time of which it may speak: a notification can wait in a queue."""
        return self.asked_at if self.transaction else self.asked_at - QUEUED

    @property
    def evidence(self) -> list[Frame]:
        """The frames of the command."""
        return self.transaction.attempts[:] if self.transaction else []


class AemAnswer(Answer):
    """In AEM. Each record inside GET_DYNAMIC_INFO is one too, after that of the whole response."""

    @property
    def inner(self) -> bool:
        return self.topic != self.pdu.command_type

    @property
    def repeats(self) -> bool:
        return self.topic in _REREAD


class MvuAnswer(Answer):
    """In MVU."""


class AemRefusal(AemAnswer):
    """An AemAnswer whose status is not SUCCESS. A rule that hears only these skips nearly all traffic."""


class MvuRefusal(MvuAnswer):
    """An MvuAnswer whose status is not SUCCESS."""


_ANSWERS = {AemPdu: (AemAnswer, AemRefusal), MvuPdu: (MvuAnswer, MvuRefusal)}


def _answers(pdu: AemPdu | MvuPdu, asked: Transaction) -> bool:
    """Whether a response with the u bit is no notification: it copies its command's bit, or cannot be one."""
    same = pdu.command_type == field_of(asked.pdu, "command_type")
    if field_of(asked.pdu, "u"):
        return True
    return same and asked.response is None and (type(pdu), pdu.command_type) in _NEVER_UNSOLICITED


class Aecp:
    """Follows AECP transactions."""

    def __init__(
        self, bus: Bus, directory: Directory, visibility: Visibility, statistics: dict[Entity, Statistics]
    ) -> None:
        self._bus = bus
        self._directory = directory
        self._visibility = visibility
        self._transactions = Transactions(bus, statistics, self._timed_out, self._unasked)
        # Unanswered commands, until something shows that the capture would hold their responses.
        self._unshown = bus.limits.per_entity(list[Transaction])

    def take_aem(self, frame: Frame, pdu: AemPdu) -> Entity:
        """Take in AEM and return its sender."""
        plain = not (pdu.status or pdu.u or pdu.control_data_length > LENGTH_LIMIT)
        if pdu.message_type:
            return self._response(frame, pdu, frame.payload[_ADDRESSING], pdu, plain)
        return self._command(frame, pdu, frame.payload[_ADDRESSING], pdu.command_type, plain)

    def take(self, frame: Frame, pdu: Aecpdu) -> Entity:
        """Take in an AECPDU that is not AEM, and return its sender."""
        key, typed = (frame.payload[_ADDRESSING], pdu.message_type | 1), pdu if type(pdu) is MvuPdu else None
        plain = typed is not None and not (typed.status or typed.u or typed.control_data_length > LENGTH_LIMIT)
        if pdu.message_type & 1:
            return self._response(frame, pdu, key, typed, plain)
        return self._command(frame, pdu, key, None, plain)

    def _command(self, frame: Frame, pdu: Aecpdu, key: Hashable, topic: int | None, plain: bool) -> Entity:
        directory, unicast = self._directory, frame.destination and not frame.destination[0] & 1
        if unicast:
            self._visibility.unicast = True
        sender = directory.sender(pdu.controller_entity_id, frame, True)
        if not sender.is_controller and topic != _CONTROLLER_AVAILABLE:
            directory.note_controller(sender)
        target = directory.addressee(pdu.target_entity_id, frame)
        transaction = self._transactions.command(key, sender, target, frame, pdu, TIMEOUT)
        regular = plain and unicast and frame.destination in target.macs
        self._bus.emit((AecpCommand if regular else IrregularCommand)(sender, frame, topic, pdu, transaction))
        return sender

    def _response(self, frame: Frame, pdu: Aecpdu, key: Hashable, typed: AemPdu | MvuPdu | None, plain: bool) -> Entity:
        bus, asked = self._bus, self._transactions.get(key)
        command = asked.attempts[0] if asked is not None else None
        if command is None and frame.destination and not frame.destination[0] & 1:
            self._visibility.unicast = True
        addressed = command is not None and command.destination == frame.source
        sender = self._directory.sender(pdu.target_entity_id, frame, addressed)
        if sender.entity_id != pdu.target_entity_id:
            if pdu.target_entity_id not in NO_ID:
                bus.emit(Stray(sender, frame, None, pdu, self._directory.named(pdu.target_entity_id), command))
            elif asked:
                asked.reported = True
            return sender
        if typed is not None and typed.u and not (asked and _answers(typed, asked)):
            if asked:
                self._transactions.note_near_match(sender, frame, pdu)
            bus.emit(Notification(sender, frame, typed.command_type if type(typed) is AemPdu else None, typed))
            self._emit_answer(sender, frame, typed, None, None)
            return sender
        final = pdu.status != _IN_PROGRESS or type(pdu) is not AemPdu
        transaction, waited = self._transactions.response(key, sender, frame, pdu, final)
        question, routine = None, False
        if transaction is not None and command is not None:
            if (path := (command.source, frame.source)) not in self._visibility.paths:
                self._saw(transaction.commander, path)
            own = transaction.pdu
            if typed and (type(own) is AemPdu or type(own) is MvuPdu) and own.command_type == typed.command_type:
                question = None if transaction.stale else own.payload
                prompt = waited <= _PROMPT and transaction.responses == 1
                routine = plain and prompt and frame.destination == command.source
        bus.emit((RoutineResponse if routine else IrregularResponse)(sender, frame, None, pdu, transaction, waited))
        if final and typed is not None:
            self._emit_answer(sender, frame, typed, None if question is None else transaction, question)
        return sender

    def _emit_answer(
        self,
        entity: Entity,
        frame: Frame,
        pdu: AemPdu | MvuPdu,
        transaction: Transaction | None,
        asked: Record | Partial | None,
    ) -> None:
        bus, payload = self._bus, pdu.payload
        asked_at = bus.now if transaction is None else transaction.sent_at
        kind = _ANSWERS[type(pdu)][pdu.status != 0]
        answer = kind(entity, frame, pdu.command_type, pdu, pdu.status, payload, asked, transaction, asked_at)
        bus.emit(answer)
        if answer.topic == _GET_DYNAMIC_INFO:
            self._emit_records(answer)

    def _emit_records(self, whole: Answer) -> None:
        payload, pdu = whole.payload, whole.pdu
        if type(payload) is not DynamicInfo or pdu.status or pdu.problems:
            return
        questions = whole.asked.records if isinstance(whole.asked, DynamicInfo) else ()
        # Records that do not fit are left out, so the two lists line up only when they are equally long.
        paired = len(questions) == len(payload.records)
        for position, record in enumerate(payload.records):
            question = questions[position] if paired else None
            asked = question.payload if question and question.command_type == record.command_type else None
            if record.command_type != pdu.command_type and not isinstance(record.payload, Opaque):
                said = record.command_type, pdu, record.status, record.payload, asked
                kind = AemRefusal if record.status else AemAnswer
                self._bus.emit(kind(whole.entity, whole.frame, *said, whole.transaction, whole.asked_at))

    def _saw(self, commander: Entity, path: tuple[bytes, bytes]) -> None:
        self._visibility.saw_transaction(*path)
        for earlier in self._unshown.pop(commander, ()):
            self._timed_out(earlier)

    def _timed_out(self, transaction: Transaction) -> None:
        target, command = transaction.responder, transaction.attempts[0]
        if not target.first_frame or target.presence in (Presence.EXPIRED, Presence.DEPARTED):
            return
        if command.destination is not None and command.destination not in target.macs:
            return  # it went somewhere else
        # A bridge floods a frame to an address that it has not learned, so a single command does not show its path.
        shown = transaction.near_match or any(self._visibility.shows(command.source, mac) for mac in target.macs)
        retried = transaction.last_sent_at - transaction.sent_at > TIMEOUT // 2  # so its sender had no response either
        if shown or (target.presence is Presence.ALIVE and (retried or command.source in self._visibility.commanders)):
            transaction.shown = True
            if len(transaction.attempts) == 1:  # a controller that does not retry has most likely had its answer
                self._visibility.saw_loss()
            self._bus.emit(Unanswered(target, command, None, transaction))
        elif len(self._unshown[transaction.commander]) < _UNSHOWN_KEPT:
            self._unshown[transaction.commander].append(transaction)

    def _unasked(self, event: Unasked) -> None:
        frame, visibility = event.frame, self._visibility
        asked_before_the_start = self._bus.now - visibility.start < SECOND
        if frame.destination and visibility.shows(frame.destination, frame.source) and not asked_before_the_start:
            visibility.saw_loss()
            self._bus.emit(event)
