"""The IEEE 1722.1 ACMP listener and talker. What they find counts only for entities known not to be Milan."""

from enum import StrEnum

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.table import Table
from avdecc_analyze.engine.tolerances import SLACK
from avdecc_analyze.machines.acmp.dispatch import IEEE_TIMEOUTS, AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, AnswerIgnored, Cause
from avdecc_analyze.machines.acmp.sink import source_of
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags

_CONNECT_TX = AcmpMessage.CONNECT_TX_COMMAND
_KEPT = 4  # of a listener's messages to its talker, and of the answers


class Link(StrEnum):
    UNKNOWN = "unknown"
    DISCONNECTED = "disconnected"
    CONNECTED = "connected"


class Move(StrEnum):
    ASKED = "a connect or disconnect is under way"
    CONNECTED = "it reports a connection"
    DISCONNECTED = "it reports none"
    RESTART = "restart"


LISTENER = Table(
    "An IEEE listener's sink",
    "IEEE 1722.1-2013 8.2.2",
    ((Link.DISCONNECTED, Link.CONNECTED), Move.ASKED, Link.UNKNOWN, ""),
    ((Link.UNKNOWN, Link.DISCONNECTED), Move.CONNECTED, Link.CONNECTED, ""),
    ((Link.UNKNOWN, Link.CONNECTED), Move.DISCONNECTED, Link.DISCONNECTED, ""),
    ((Link.DISCONNECTED, Link.CONNECTED), Move.RESTART, Link.UNKNOWN, ""),
)


class Count(StrEnum):
    UNKNOWN = "connection_count unknown"
    KNOWN = "connection_count known"


class Tally(StrEnum):
    REPORTED = "a response gives the count"
    LOST = "a command goes unanswered, or a restart"


TALKER = Table(
    "An IEEE talker's source",
    "IEEE 1722.1-2013 8.2.2",
    (Count.UNKNOWN, Tally.REPORTED, Count.KNOWN, ""),
    (Count.KNOWN, Tally.LOST, Count.UNKNOWN, ""),
)


class IeeeSink(Struct):
    """A listener's sink, and its dealings with the talker since the controller's last command."""

    state: Link = Link.UNKNOWN
    shown: Fact[Acmpdu] | None = None  # the response that gave the state
    was: Link = Link.UNKNOWN  # before the command under way
    requests: list[Fact[Acmpdu]] = field(default_factory=list)
    answers: list[Fact[Acmpdu]] = field(default_factory=list)
    commands: int = 0  # under way; with more than one, the talker's answers cannot be told apart
    overlapped: bool = False
    waiting_until: int = 0  # for the talker, whichever command it was for


class IeeeSource(Struct):
    """A talker's source."""

    state: Count = Count.UNKNOWN
    shown: Fact[Acmpdu] | None = None  # the response that gave the count
    listeners: set[tuple[int, int]] = field(default_factory=set)  # those seen to connect
    asked: list[AcmpCommand] = field(default_factory=list)


class IeeeAcmp:
    """Follows connections as IEEE 1722.1 makes them."""

    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._bus = bus
        self._directory = directory
        self.sinks = bus.limits.per_entity(dict[int, IeeeSink], len)
        self.sources = bus.limits.per_entity(
            dict[int, IeeeSource], lambda sources: sum(1 + len(each.listeners) for each in sources.values())
        )
        message = AcmpMessage
        bus.on(AcmpCommand, self._asked, [message.CONNECT_RX_COMMAND, message.DISCONNECT_RX_COMMAND])
        bus.on(AcmpCommand, self._requested, [message.CONNECT_TX_COMMAND, message.DISCONNECT_TX_COMMAND])
        bus.on(AcmpResponse, self._talker_answered, [message.CONNECT_TX_RESPONSE, message.DISCONNECT_TX_RESPONSE])
        bus.on(AcmpResponse, self._answered, [message.CONNECT_RX_RESPONSE, message.DISCONNECT_RX_RESPONSE])
        bus.on(AcmpResponse, self._sink_reported, [message.GET_RX_STATE_RESPONSE])
        bus.on(AcmpResponse, self._source_reported, [message.GET_TX_STATE_RESPONSE])
        bus.on(Restarted, self._restarted)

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
            source.state, source.listeners = TALKER.step(source.state, Tally.LOST), set()
        return source

    def _asked(self, event: AcmpCommand) -> None:
        sink, now = self.sink(event.transaction.responder, event.pdu.listener_unique_id), self._bus.now
        if sink.requests and now - sink.requests[-1].time > IEEE_TIMEOUTS[AcmpMessage.CONNECT_RX_COMMAND]:
            sink.commands = 0
        sink.commands += 1
        sink.overlapped = sink.commands > 1
        sink.was, sink.state = sink.state, LISTENER.step(sink.state, Move.ASKED)
        if not sink.overlapped:  # else the earlier command's request is still under way
            sink.requests, sink.answers = [], []

    def _requested(self, event: AcmpCommand) -> None:
        pdu, now = event.pdu, self._bus.now
        source = self.source(event.transaction.responder, pdu.talker_unique_id)
        source.asked = [*source.asked[1 - _KEPT :], event]
        if event.entity.entity_id != pdu.listener_entity_id:
            return
        sink = self.sink(event.entity, pdu.listener_unique_id)
        sink.state = LISTENER.step(sink.state, Move.ASKED)  # fast connect needs no controller
        if sink.commands and not pdu.flags & AcmpFlags.FAST_CONNECT and pdu.message_type == _CONNECT_TX:
            self._check_ignored(sink, event, Cause.RETRY)
        sink.requests = [*sink.requests[1 - _KEPT :], Fact(pdu, event.frame, now)]
        sink.waiting_until = now + IEEE_TIMEOUTS[_CONNECT_TX] + SLACK

    def _talker_answered(self, event: AcmpResponse) -> None:
        pdu = event.pdu
        answer = Fact(pdu, event.frame, self._bus.now)
        if listener := self._directory.get(pdu.listener_entity_id):
            sink = self.sink(listener, pdu.listener_unique_id)
            if any(each.value.sequence_id == pdu.sequence_id for each in sink.requests):
                sink.answers = [*sink.answers[1 - _KEPT :], answer]
        source = self.source(event.entity, pdu.talker_unique_id)
        if not pdu.status:
            peer = pdu.listener_entity_id, pdu.listener_unique_id
            if pdu.message_type == AcmpMessage.DISCONNECT_TX_RESPONSE:
                source.listeners.discard(peer)
            elif self._bus.limits.has_share(source.listeners, MAX_SINKS, "listeners of one source"):
                source.listeners.add(peer)
            self._count(source, answer)

    def _answered(self, event: AcmpResponse) -> None:
        pdu = event.pdu
        sink = self.sink(event.entity, pdu.listener_unique_id)
        if pdu.status == AcmpStatus.LISTENER_TALKER_TIMEOUT and len(sink.requests) < 2:
            self._check_ignored(sink, event, Cause.TIMEOUT)
        sink.commands = max(0, sink.commands - 1)
        if not pdu.status and not sink.commands:
            self._show(sink, event, pdu.message_type == AcmpMessage.CONNECT_RX_RESPONSE)

    def _sink_reported(self, event: AcmpResponse) -> None:
        sink = self.sink(event.entity, event.pdu.listener_unique_id)
        busy = sink.commands or (sink.requests and sink.state is Link.UNKNOWN)
        if not event.pdu.status and (not busy or self._bus.now > sink.waiting_until):
            sink.commands = 0
            self._show(sink, event, event.pdu.connection_count > 0)

    def _source_reported(self, event: AcmpResponse) -> None:
        source = self.source(event.entity, event.pdu.talker_unique_id)
        if not event.pdu.status:
            self._count(source, Fact(event.pdu, event.frame, self._bus.now))

    def _count(self, source: IeeeSource, response: Fact[Acmpdu]) -> None:
        source.asked = [each for each in source.asked if not each.transaction.reported]
        source.state, source.shown = TALKER.step(source.state, Tally.REPORTED), response
        if len(source.listeners) > response.value.connection_count:
            source.listeners.clear()

    def _show(self, sink: IeeeSink, event: AcmpResponse, connected: bool) -> None:
        sink.state = LISTENER.step(sink.state, Move.CONNECTED if connected else Move.DISCONNECTED)
        sink.shown = Fact(event.pdu, event.frame, self._bus.now)

    def _check_ignored(self, sink: IeeeSink, event: AcmpCommand | AcmpResponse, cause: Cause) -> None:
        answer = sink.answers[-1] if sink.answers else None
        if not answer or sink.overlapped or source_of(answer.value) != source_of(event.pdu):
            return
        if self._bus.now - answer.time > SLACK:
            index = event.pdu.listener_unique_id
            self._bus.emit(AnswerIgnored(event.entity, event.frame, NOT_MILAN, index, answer, cause))

    def _restarted(self, event: Restarted) -> None:
        for sink in self.sinks[event.entity].values():
            sink.state, sink.commands = LISTENER.step(sink.state, Move.RESTART), 0
        for source in self.sources[event.entity].values():
            source.state, source.listeners = TALKER.step(source.state, Tally.LOST), set()
