"""The IEEE 1722.1 ACMP listener and talker. What they find counts only for entities known not to be Milan."""

from enum import StrEnum

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import SLACK
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.dispatch import FROM_LISTENER, IEEE_TIMEOUTS, AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, AnswerIgnored
from avdecc_analyze.machines.acmp.observations import (
    ACMP,
    BindAnswered,
    BindRequested,
    ProbeAnswered,
    ProbeSent,
    SinkStateReported,
)
from avdecc_analyze.machines.acmp.sink import source_of
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aem.model import Reconfigured
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags

COUNTING = AcmpMessage.CONNECT_TX_RESPONSE, AcmpMessage.DISCONNECT_TX_RESPONSE, AcmpMessage.GET_TX_STATE_RESPONSE
_CONNECT_TX = AcmpMessage.CONNECT_TX_COMMAND
_KEPT = 4  # of a listener's messages to its talker, and of the answers


class Link(StrEnum):
    UNKNOWN = "unknown"
    DISCONNECTED = "disconnected"
    CONNECTED = "connected"


class Input(StrEnum):
    ASKED = "a connect or disconnect is under way"
    CONNECTED = "it reports a connection"
    DISCONNECTED = "it reports none"
    RESTART = "a restart, or another configuration"


LISTENER = Table(
    "An IEEE listener's sink",
    "IEEE 1722.1-2013 8.2.2",
    ((Link.DISCONNECTED, Link.CONNECTED), Input.ASKED, Link.UNKNOWN, ""),
    ((Link.UNKNOWN, Link.DISCONNECTED), Input.CONNECTED, Link.CONNECTED, ""),
    ((Link.UNKNOWN, Link.CONNECTED), Input.DISCONNECTED, Link.DISCONNECTED, ""),
    ((Link.DISCONNECTED, Link.CONNECTED), Input.RESTART, Link.UNKNOWN, ""),
)


class IeeeSink(Struct):
    """A listener's sink, and its messages to and from the talker since the controller's last command."""

    state: Link = Link.UNKNOWN
    shown: Fact[Acmpdu] | None = None  # the response that gave the state
    was: Link = Link.UNKNOWN  # before the command under way
    requests: list[Fact[Acmpdu]] = field(default_factory=list)
    answers: list[Fact[Acmpdu]] = field(default_factory=list)
    command: Transaction | None = None  # the latest of a controller
    commands: int = 0  # under way; with more than one, the talker's answers cannot be told apart
    overlapped: bool = False
    waiting_until: int = 0  # for the talker, whichever command it was for


class IeeeSource(Struct):
    """A talker's source."""

    shown: Fact[Acmpdu] | None = None  # the response that gave the connection_count, while that is known
    listeners: set[tuple[int, int]] = field(default_factory=set)  # those seen to connect
    asked: list[AcmpCommand] = field(default_factory=list)


class IeeeAcmp:
    """Follows connections as IEEE 1722.1 makes them."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.sinks = bus.limits.per_entity(dict[int, IeeeSink], len)
        self.sources = bus.limits.per_entity(
            dict[int, IeeeSource], lambda sources: sum(1 + len(each.listeners) for each in sources.values())
        )
        bus.on(BindRequested, self._asked, [ACMP])
        bus.on(ProbeSent, self._requested)
        bus.on(ProbeAnswered, self._talker_answered)
        bus.on(BindAnswered, self._answered, [ACMP])
        bus.on(SinkStateReported, self._sink_reported, [AcmpMessage.GET_RX_STATE_RESPONSE])
        bus.on(AcmpCommand, self._source_asked, FROM_LISTENER)
        bus.on(AcmpResponse, self._counted, COUNTING)
        bus.on(Restarted, self._reset)
        bus.on(Reconfigured, self._reset)

    def sink(self, entity: Entity, index: int) -> IeeeSink:
        sinks = self.sinks[entity]
        if index not in sinks and self._bus.limits.has_share(sinks, MAX_SINKS, "sinks of one entity"):
            sinks[index] = IeeeSink()
        return sinks.get(index) or IeeeSink()

    def source(self, entity: Entity, index: int) -> IeeeSource:
        """A source, less its count if a command may have changed it unseen."""
        sources = self.sources[entity]
        if index not in sources and self._bus.limits.has_share(sources, MAX_SINKS, "sources of one entity"):
            sources[index] = IeeeSource()
        source = sources.get(index) or IeeeSource()
        source.asked = [each for each in source.asked if not each.transaction.response]
        if source.asked:
            source.shown, source.listeners = None, set()
        return source

    def _asked(self, event: BindRequested) -> None:
        sink, now = self.sink(event.entity, event.index), self._bus.now
        if sink.requests and now - sink.requests[-1].time > IEEE_TIMEOUTS[AcmpMessage.CONNECT_RX_COMMAND]:
            sink.commands = 0
        sink.command, sink.commands = event.transaction, sink.commands + 1
        sink.overlapped = sink.commands > 1
        sink.was, sink.state = sink.state, LISTENER.step(sink.state, Input.ASKED)
        if not sink.overlapped:  # else the earlier command's request is still under way
            sink.requests, sink.answers = [], []

    def _requested(self, event: ProbeSent) -> None:
        sink, pdu, now = self.sink(event.entity, event.index), event.pdu, self._bus.now
        sink.state = LISTENER.step(sink.state, Input.ASKED)  # fast connect needs no controller
        if sink.commands and not pdu.flags & AcmpFlags.FAST_CONNECT and pdu.message_type == _CONNECT_TX:
            self._check_ignored(sink, event, pdu)
        sink.requests = [*sink.requests[1 - _KEPT :], Fact(pdu, event.frame, now)]
        sink.waiting_until = now + IEEE_TIMEOUTS[_CONNECT_TX] + SLACK

    def _talker_answered(self, event: ProbeAnswered) -> None:
        sink = self.sink(event.entity, event.index)
        if event.talker and any(each.value.sequence_id == event.pdu.sequence_id for each in sink.requests):
            sink.answers = [*sink.answers[1 - _KEPT :], Fact(event.pdu, event.frame, self._bus.now)]

    def _answered(self, event: BindAnswered) -> None:
        sink, pdu = self.sink(event.entity, event.index), event.pdu
        if pdu and pdu.status == AcmpStatus.LISTENER_TALKER_TIMEOUT and len(sink.requests) < 2:
            self._check_ignored(sink, event, pdu)
        sink.commands = max(0, sink.commands - 1)
        if pdu and not pdu.status and not sink.commands:
            _show(sink, Fact(pdu, event.frame, self._bus.now), event.source is not None)

    def _sink_reported(self, event: SinkStateReported) -> None:
        sink = self.sink(event.entity, event.index)
        busy = sink.commands or (sink.requests and sink.state is Link.UNKNOWN)
        if isinstance(event.payload, Acmpdu) and (not busy or self._bus.now > sink.waiting_until):
            sink.commands = 0
            _show(sink, Fact(event.payload, event.frame, self._bus.now), event.bound)

    def _check_ignored(self, sink: IeeeSink, event: ProbeSent | BindAnswered, pdu: Acmpdu) -> None:
        answer, gives_up = sink.answers[-1] if sink.answers else None, isinstance(event, BindAnswered)
        same = answer and not sink.overlapped and source_of(answer.value) == source_of(pdu)
        if answer and same and self._bus.now - answer.time > SLACK:
            self._bus.emit(AnswerIgnored(event.entity, event.frame, None, event.index, answer, NOT_MILAN, gives_up))

    def _source_asked(self, event: AcmpCommand) -> None:
        source = self.source(event.transaction.responder, event.pdu.talker_unique_id)
        source.asked = [*source.asked[1 - _KEPT :], event]

    def _counted(self, event: AcmpResponse) -> None:
        source, pdu = self.source(event.entity, event.pdu.talker_unique_id), event.pdu
        if pdu.status:
            return
        listeners, connects = source.listeners, event.topic == AcmpMessage.CONNECT_TX_RESPONSE
        if event.topic == AcmpMessage.DISCONNECT_TX_RESPONSE:
            listeners.discard((pdu.listener_entity_id, pdu.listener_unique_id))
        elif connects and self._bus.limits.has_share(listeners, MAX_SINKS, "listeners of one source"):
            listeners.add((pdu.listener_entity_id, pdu.listener_unique_id))
        source.asked = [each for each in source.asked if not each.transaction.reported]
        source.shown = Fact(pdu, event.frame, self._bus.now)
        if len(listeners) > pdu.connection_count:
            listeners.clear()

    def _reset(self, event: Restarted | Reconfigured) -> None:
        for sink in self.sinks[event.entity].values():
            sink.state, sink.commands = LISTENER.step(sink.state, Input.RESTART), 0
        for source in self.sources[event.entity].values():
            source.shown, source.listeners = None, set()


def _show(sink: IeeeSink, response: Fact[Acmpdu], connected: bool) -> None:
    sink.state, sink.shown = LISTENER.step(sink.state, Input.CONNECTED if connected else Input.DISCONNECTED), response
