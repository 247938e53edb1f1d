"""Reads what ACMP, AEM and MVU say of a sink, once. The sink machines and the connections hear only these events."""

from collections.abc import Hashable
from typing import Any

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.pdu_events import Stray
from avdecc_analyze.engine.tolerances import QUEUED
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.dispatch import FROM_LISTENER, AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.sink import INPUT, Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, Answer, MvuAnswer
from avdecc_analyze.protocol.aem.commands import DescriptorRef, StreamInfo
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage as Message
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, AemCommand, MvuCommand, MvuStatus, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, BindStreamFlags, StreamInfoFlags, StreamInfoFlagsEx
from avdecc_analyze.protocol.avdecc.mvu import BindStream, StreamInputInfoEx, StreamInputRef
from avdecc_analyze.protocol.display.values import name_of

ACMP, MVU = "ACMP", "MVU"
_START_STOP = AemCommand.START_STREAMING, AemCommand.STOP_STREAMING
_MVU_BINDING = MvuCommand.BIND_STREAM, MvuCommand.UNBIND_STREAM
_Head = tuple[Entity, Frame, Hashable, int, Any, int]


class Observation(Event):
    """What one PDU says of one sink. The entity is the listener."""

    needs = Needs.CONNECTION

    index: int
    transaction: Transaction | None  # None for a notification, and where the capture lacks the command
    earliest: int  # the earliest time of which it may speak


class BindRequested(Observation):
    """A controller asks to bind or connect a sink; without a source, to unbind it. The topic is ACMP or MVU."""

    transaction: Transaction
    source: Source | None


class BindAnswered(Observation):
    """The response to that, or its notification. The values are the command's, where the capture has it."""

    source: Source | None
    streaming_wait: bool
    refusal: str | None  # the name of the status
    pdu: Acmpdu | None = None


class ProbeSent(Observation):
    """A listener's command to its talker. The topic is CONNECT_TX_COMMAND, or IEEE's DISCONNECT_TX_COMMAND."""

    transaction: Transaction
    pdu: Acmpdu

    @property
    def repeats(self) -> bool:
        return True


class ProbeAnswered(Observation):
    """The response to that. The topic is the message type."""

    talker: Entity | None  # None if it came from an unknown address, which may be the talker's second port
    pdu: Acmpdu
    source: Source  # that was asked for


class SinkStateReported(Observation):
    """What a sink says of itself. Whatever is None it did not say."""

    message: str
    bound: bool
    source: Source | None = None
    probing_status: int | None = None
    acmp_status: int | None = None
    streaming_wait: bool | None = None
    parameters: StreamParameters | None = None  # they count only if it is settled
    registering_failed: bool = False
    payload: Acmpdu | StreamInfo | None = None


class StreamingSet(Observation):
    """START_STREAMING or STOP_STREAMING, also of an output. The topic is the descriptor type."""

    started: bool | None  # None for the command, whose effect is not known yet


def registers(info: StreamInfo) -> bool | None:
    """Milan's REGISTERING; None in the IEEE forms."""
    return None if info.flags_ex is None else bool(info.flags_ex & StreamInfoFlagsEx.REGISTERING)


class Observations:
    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._bus = bus
        self._directory = directory
        bus.on(AcmpCommand, self._acmp_asked, [Message.CONNECT_RX_COMMAND, Message.DISCONNECT_RX_COMMAND])
        bus.on(AcmpResponse, self._acmp_answered, [Message.CONNECT_RX_RESPONSE, Message.DISCONNECT_RX_RESPONSE])
        bus.on(AecpCommand, self._aecp_asked, [None, *_START_STOP])
        bus.on(MvuAnswer, self._mvu_answered, _MVU_BINDING)
        bus.on(AcmpCommand, self._probed, FROM_LISTENER)
        bus.on(AcmpResponse, self._probe_answered, [Message.CONNECT_TX_RESPONSE, Message.DISCONNECT_TX_RESPONSE])
        bus.on(Stray, self._stray)
        bus.on(AcmpResponse, self._rx_state, [Message.GET_RX_STATE_RESPONSE])
        bus.on(AemAnswer, self._stream_info, [AemCommand.GET_STREAM_INFO])
        bus.on(MvuAnswer, self._info_ex, [MvuCommand.GET_STREAM_INPUT_INFO_EX])
        bus.on(AemAnswer, self._started, _START_STOP)

    def _head(self, event: AcmpCommand | AcmpResponse | AecpCommand | Answer, topic: Hashable, index: int) -> _Head:
        """The fields of an Observation, for a message to or from the listener."""
        asked = event.transaction
        if asked:
            return asked.responder, event.frame, topic, index, asked, asked.sent_at
        return event.entity, event.frame, topic, index, None, self._bus.now - QUEUED

    def _acmp_asked(self, event: AcmpCommand) -> None:
        source = source_of(event.pdu) if event.topic == Message.CONNECT_RX_COMMAND else None
        self._bus.emit(BindRequested(*self._head(event, ACMP, event.pdu.listener_unique_id), source))

    def _acmp_answered(self, event: AcmpResponse) -> None:
        asked, status = event.command or event.pdu, event.pdu.status  # garbled fields are a fault of their own
        source = source_of(asked) if event.topic == Message.CONNECT_RX_RESPONSE else None
        waits, refusal = bool(asked.flags & AcmpFlags.STREAMING_WAIT), name_of(AcmpStatus, status) if status else None
        head = self._head(event, ACMP, asked.listener_unique_id)
        self._bus.emit(BindAnswered(*head, source, waits, refusal, event.pdu))

    def _aecp_asked(self, event: AecpCommand) -> None:
        target, command = getattr(event.pdu, "payload", None), getattr(event.pdu, "command_type", None)
        if isinstance(target, DescriptorRef) and event.topic is not None:
            self._bus.emit(StreamingSet(*self._head(event, target.descriptor_type, target.descriptor_index), None))
        elif isinstance(target, BindStream | StreamInputRef) and command in _MVU_BINDING and _is_input(target):
            self._bus.emit(BindRequested(*self._head(event, MVU, target.descriptor_index), _named_source(target)))

    def _mvu_answered(self, event: MvuAnswer) -> None:
        if isinstance(target := event.asked or event.payload, BindStream | StreamInputRef) and _is_input(target):
            waits = isinstance(target, BindStream) and bool(target.flags & BindStreamFlags.STREAMING_WAIT)
            refusal = name_of(MvuStatus, event.status) if event.status else None
            head = self._head(event, MVU, target.descriptor_index)
            self._bus.emit(BindAnswered(*head, _named_source(target), waits, refusal))

    def _probed(self, event: AcmpCommand) -> None:
        pdu, listener = event.pdu, self._directory.get(event.pdu.listener_entity_id)
        # An address that is not known may be the listener's second port, which has yet to advertise.
        if listener and (event.entity.entity_id is None or event.frame.source in listener.macs):
            self._bus.emit(ProbeSent(listener, *self._head(event, event.topic, pdu.listener_unique_id)[1:], pdu))

    def _probe_answered(self, event: AcmpResponse) -> None:
        asked = event.command or event.pdu
        if listener := self._directory.get(asked.listener_entity_id):
            head = self._head(event, event.topic, asked.listener_unique_id)[1:]
            self._bus.emit(ProbeAnswered(listener, *head, event.entity, event.pdu, source_of(asked)))

    def _stray(self, event: Stray) -> None:
        pdu, unknown = event.pdu, event.entity.entity_id is None
        if unknown and isinstance(pdu, Acmpdu) and (listener := self._directory.get(pdu.listener_entity_id)):
            head = listener, event.frame, pdu.message_type, pdu.listener_unique_id, None, self._bus.now
            self._bus.emit(ProbeAnswered(*head, None, pdu, source_of(pdu)))

    def _rx_state(self, event: AcmpResponse) -> None:
        pdu, head = event.pdu, self._head(event, event.topic, event.pdu.listener_unique_id)
        report = SinkStateReported(*head, "GET_RX_STATE", pdu.connection_count > 0, payload=pdu)
        if report.bound:
            report.source, report.parameters = source_of(pdu), parameters_of(pdu)
            report.streaming_wait = bool(pdu.flags & AcmpFlags.STREAMING_WAIT)
            report.registering_failed = bool(pdu.flags & AcmpFlags.TALKER_FAILED)
        if not pdu.status:
            self._bus.emit(report)

    def _stream_info(self, event: AemAnswer) -> None:
        info = event.payload
        if event.status or not isinstance(info, StreamInfo) or not _is_input(info):
            return
        head, status = self._head(event, None, info.descriptor_index), info.probing_status or None
        report = SinkStateReported(*head, "GET_STREAM_INFO", bool(info.flags & StreamInfoFlags.CONNECTED), payload=info)
        if report.bound:  # a probing status that the flag contradicts is a fault of its own
            report.probing_status, report.acmp_status = status, info.acmp_status
            report.streaming_wait = bool(info.flags & StreamInfoFlags.STREAMING_WAIT)
            if status == ProbingStatus.PROBING_COMPLETED if status else info.flags & StreamInfoFlags.STREAM_ID_VALID:
                report.parameters = StreamParameters(info.stream_id, info.stream_dest_mac, info.stream_vlan_id)
        if report.bound or info.flags_ex is not None or event.entity.profile.milan:  # many IEEE sinks never set it
            self._bus.emit(report)

    def _info_ex(self, event: MvuAnswer) -> None:
        info = event.payload
        if not event.status and isinstance(info, StreamInputInfoEx) and _is_input(info):
            head, status = self._head(event, None, info.descriptor_index), info.probing_status
            said = bool(status), _named_source(info) if status else None, status, info.acmp_status
            self._bus.emit(SinkStateReported(*head, "GET_STREAM_INPUT_INFO_EX", *said))

    def _started(self, event: AemAnswer) -> None:
        if not event.status and isinstance(target := event.payload, DescriptorRef):
            head = self._head(event, target.descriptor_type, target.descriptor_index)
            self._bus.emit(StreamingSet(*head, event.topic == AemCommand.START_STREAMING))


def _is_input(payload: BindStream | StreamInputRef | StreamInputInfoEx | StreamInfo) -> bool:
    return payload.descriptor_type == INPUT


def _named_source(mvu: BindStream | StreamInputRef | StreamInputInfoEx) -> Source | None:
    if isinstance(mvu, BindStream | StreamInputInfoEx):
        return Source(mvu.talker_entity_id, mvu.talker_stream_index)
    return None
