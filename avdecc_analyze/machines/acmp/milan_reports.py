"""What a Milan sink says of itself, in ACMP, AEM or MVU, held against the state that it should be in."""

from msgspec import Struct

from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.milan_table import BOUND, PROBING, PROBING_ACTIVELY, SETTLED, State
from avdecc_analyze.machines.acmp.sink import Sink, SinkStep, Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, MvuAnswer
from avdecc_analyze.machines.aem.model import Changed, Setting
from avdecc_analyze.protocol.aem.commands import DescriptorRef, StreamInfo
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, DescriptorType, MvuCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, BindStreamFlags, StreamInfoFlags, StreamInfoFlagsEx
from avdecc_analyze.protocol.avdecc.mvu import BindStream, StreamInputInfoEx, StreamInputRef

PROBING_STATUS: dict[int | None, tuple[State, ...]] = {
    ProbingStatus.PROBING_DISABLED: (State.UNBOUND,),
    ProbingStatus.PROBING_PASSIVE: (State.PRB_W_AVAIL,),
    ProbingStatus.PROBING_ACTIVE: PROBING_ACTIVELY,
    ProbingStatus.PROBING_COMPLETED: SETTLED,
}
_START_STOP = AemCommand.START_STREAMING, AemCommand.STOP_STREAMING
_MVU_BINDING = MvuCommand.BIND_STREAM, MvuCommand.UNBIND_STREAM


class Account(Struct, gc=False):
    """A sink's account of itself. Whatever is None it did not say."""

    message: str
    bound: bool
    states: tuple[State, ...]
    source: Source | None = None
    streaming_wait: bool | None = None
    parameters: StreamParameters | None = None  # they count only if it is settled
    acmp_status: int | None = None
    registering_failed: bool = False

    def binding(self) -> "Account":
        """The same, less all that a probe or a start may be changing."""
        return Account(self.message, self.bound, BOUND if self.bound else (State.UNBOUND,), self.source)


class SinkReported(Event):
    """A sink gave an account, and nothing was changing at the time. The sink is still as it was before."""

    needs = Needs.CONNECTION

    sink: Sink
    account: Account
    asked: bool  # it is no notification


class Started(Event):
    """START_STREAMING or STOP_STREAMING changed a bound sink."""

    needs = Needs.CHANGES

    sink: Sink
    asked_at: int
    cause: int


class SinkReports:
    """Narrows each sink by its accounts, or resynchronises to them; and follows its AEM and MVU commands."""

    def __init__(self, bus: Bus, sinks: Sinks) -> None:
        self._bus = bus
        self._sinks = sinks
        bus.on(AcmpResponse, self._rx_state, [AcmpMessage.GET_RX_STATE_RESPONSE])
        bus.on(AemAnswer, self._stream_info, [AemCommand.GET_STREAM_INFO])
        bus.on(MvuAnswer, self._info_ex, [MvuCommand.GET_STREAM_INPUT_INFO_EX])
        bus.on(AecpCommand, self._start_asked, _START_STOP)
        bus.on(AemAnswer, self._started, _START_STOP)
        bus.on(AecpCommand, self._bind_asked, [None])
        bus.on(MvuAnswer, self._bound, _MVU_BINDING)
        bus.on(Changed, self._reconfigured, [Setting.CONFIGURATION])

    def _rx_state(self, event: AcmpResponse) -> None:
        pdu = event.pdu
        if pdu.status:
            return
        account = Account("GET_RX_STATE", False, (State.UNBOUND,))
        if pdu.connection_count:
            waits = bool(pdu.flags & AcmpFlags.STREAMING_WAIT)
            account = Account(account.message, True, BOUND, source_of(pdu), waits, parameters_of(pdu))
            account.registering_failed = bool(pdu.flags & AcmpFlags.TALKER_FAILED)
        self._take(event, pdu.listener_unique_id, account, event.transaction.sent_at if event.transaction else None)

    def _stream_info(self, event: AemAnswer) -> None:
        info = event.payload
        if event.status or not isinstance(info, StreamInfo) or info.descriptor_type != DescriptorType.STREAM_INPUT:
            return
        account = Account("GET_STREAM_INFO", False, (State.UNBOUND,))
        if info.flags & StreamInfoFlags.CONNECTED:
            # A probing status that the flags contradict is a fault of its own.
            states = PROBING_STATUS.get(info.probing_status or None, BOUND)
            if states is SETTLED:
                registering = (info.flags_ex or 0) & StreamInfoFlagsEx.REGISTERING
                states = (State.SETTLED_RSV_OK,) if registering else (State.SETTLED_NO_RSV,)
            waits = bool(info.flags & StreamInfoFlags.STREAMING_WAIT)
            account = Account(account.message, True, states, None, waits, None, info.acmp_status)
            if states[0] in SETTLED or (states is BOUND and info.flags & StreamInfoFlags.STREAM_ID_VALID):
                account.parameters = StreamParameters(info.stream_id, info.stream_dest_mac, info.stream_vlan_id)
        self._take(event, info.descriptor_index, account, event.asked_at if event.transaction else None)

    def _info_ex(self, event: MvuAnswer) -> None:
        info = event.payload
        if not event.status and isinstance(info, StreamInputInfoEx) and info.probing_status in PROBING_STATUS:
            bound, states = bool(info.probing_status), PROBING_STATUS[info.probing_status]
            source = Source(info.talker_entity_id, info.talker_stream_index) if bound else None
            account = Account("GET_STREAM_INPUT_INFO_EX", bound, states, source, None, None, info.acmp_status)
            self._take(event, info.descriptor_index, account, event.asked_at if event.transaction else None)

    def _take(self, event: Event, index: int, account: Account, asked_at: int | None) -> None:
        sink, now = self._sinks.get(event.entity, index), self._bus.now
        # An account may have been drawn up before the last change: a notification can wait in a queue.
        drawn_up = now - SECOND if asked_at is None else asked_at - SLACK / 10
        if sink.commands:
            return
        if max(sink.changed_at, sink.started_at) >= drawn_up:
            if asked_at is None or asked_at <= sink.rebound_at or not sink.confirmed or sink.confirmed.time > asked_at:
                return
            account = account.binding()  # that much it had acknowledged before it was asked
        self._bus.emit(SinkReported(event.entity, event.frame, None, sink, account, asked_at is not None))
        before, moved = set(sink.states), sink.source is not None and account.source not in (None, sink.source)
        if moved or not sink.narrow(account.states):
            self._sinks.lose_track(sink, account.states)
        if account.source:
            self._sinks.follow(sink, account.source)
        sink.restarted = None
        if account.streaming_wait is not None:
            sink.streaming_wait = Fact(account.streaming_wait, event.frame, now)
        self._compare(sink, account, event)
        if before != sink.states.keys() or not sink.trail:
            sink.note(SinkStep.REPORTED, event.frame, now)
            self._sinks.watch(sink)
        sink.confirmed = Fact(account.bound, event.frame, now)

    def _compare(self, sink: Sink, account: Account, event: Event) -> None:
        if account.parameters is None:
            return
        reported = Fact(account.parameters, event.frame, self._bus.now)
        if account.states[0] in SETTLED:
            sink.parameters = reported
        elif sink.parameters and sink.parameters.value != account.parameters and sink.narrow(PROBING):
            # These fields are undefined while it probes, so they are wrong only if no probe follows.
            sink.odd_report = sink.odd_report or reported

    def _start_asked(self, event: AecpCommand) -> None:
        target = getattr(event.pdu, "payload", None)
        if isinstance(target, DescriptorRef) and target.descriptor_type == DescriptorType.STREAM_INPUT:
            sink = self._sinks.get(event.transaction.responder, target.descriptor_index)
            sink.waited, sink.streaming_wait, sink.started_at = sink.streaming_wait, None, self._bus.now

    def _started(self, event: AemAnswer) -> None:
        target = event.payload
        if (
            event.status
            or not isinstance(target, DescriptorRef)
            or target.descriptor_type != DescriptorType.STREAM_INPUT
        ):
            return
        sink, waits = self._sinks.get(event.entity, target.descriptor_index), event.topic == AemCommand.STOP_STREAMING
        if sink.bound and event.transaction and sink.waited and sink.waited.value != waits:
            self._bus.emit(
                Started(event.entity, event.frame, None, sink, event.asked_at, event.pdu.controller_entity_id)
            )
        sink.streaming_wait = Fact(waits, event.frame, self._bus.now) if sink.bound else None
        sink.waited, sink.started_at = None, self._bus.now

    def _bind_asked(self, event: AecpCommand) -> None:
        pdu = event.pdu
        binds = isinstance(pdu, MvuPdu) and pdu.command_type in _MVU_BINDING
        if binds and isinstance(target := getattr(pdu, "payload", None), BindStream | StreamInputRef):
            self._sinks.expect(self._sinks.get(event.transaction.responder, target.descriptor_index), event.transaction)

    def _bound(self, event: MvuAnswer) -> None:
        target = event.payload
        if not isinstance(target, BindStream | StreamInputRef):
            return
        sink, source, waits = self._sinks.get(event.entity, target.descriptor_index), None, False
        if isinstance(target, BindStream):
            source = Source(target.talker_entity_id, target.talker_stream_index)
            waits = bool(target.flags & BindStreamFlags.STREAMING_WAIT)
        if not event.pdu.u:
            self._sinks.resolve(sink, event.frame, event.transaction, not event.status, source, waits)
        elif not sink.commands and self._bus.now - sink.changed_at > SECOND:  # it was done out of sight
            self._sinks.lose_track(sink, BOUND if source else [State.UNBOUND])
            self._sinks.follow(sink, source)
            sink.note(SinkStep.TOLD, event.frame, self._bus.now)

    def _reconfigured(self, event: Changed) -> None:
        for sink in self._sinks.of[event.entity].values():
            self._sinks.lose_track(sink)
