"""Each sink's connections, told step by step. `connection_news` adds what happens to one while it lasts."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from msgspec import Struct, field
from msgspec.structs import replace

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.diagnosis import diagnose, not_visible
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import Connection, Status, Step, StepKind
from avdecc_analyze.connections.view import Evidence
from avdecc_analyze.engine.bus import Event, Forgotten, Needs
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.dispatch import AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.sink import Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, MvuAnswer
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, MvuCommand, MvuStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, BindStreamFlags
from avdecc_analyze.protocol.avdecc.mvu import BindStream, StreamInputRef
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

if TYPE_CHECKING:
    from avdecc_analyze.network import Network

MAX_SINKS = 20_000
MAX_STORIES = 64  # of one sink: the latest
MAX_PAST = 10_000  # connections that have ended, or whose listener was forgotten: the latest


class Settled(Event):
    """A sink has its talker's stream parameters."""

    needs = Needs.CONNECTION

    story: ConnectionHistory
    new_stream: bool


class Ending(Event):
    """A connection is unbound. Its story is still as it was."""

    needs = Needs.CONNECTION

    story: ConnectionHistory


class _Sink(Struct):
    stories: list[ConnectionHistory] = field(default_factory=list)
    bound: ConnectionHistory | None = None
    asked: ConnectionHistory | None = None  # for another source, which the listener may yet refuse

    def open(self) -> list[ConnectionHistory]:
        return [story for story in (self.asked, self.bound) if story]

    def find(self, source: Source | None) -> ConnectionHistory | None:
        asked, bound = self.asked, self.bound
        return asked if asked and asked.source == source else bound if bound and bound.source == source else None


_UNUSED = _Sink()


def _word(listener: Entity, milan: str, ieee: str) -> str:
    return ieee if listener.profile.within(NOT_MILAN) else milan


class Connections:
    """Opens and ends stories, by ACMP and MVU. It takes devices at their word: judging them is for the rules."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._bus = bus = network.bus
        self._count = 0
        self._sinks: dict[Entity, dict[int, _Sink]] = {}
        self._past: dict[ConnectionHistory, None] = {}
        self._by_talker: dict[int, dict[ConnectionHistory, None]] = {}
        self._by_stream: dict[int, dict[ConnectionHistory, None]] = {}
        message = AcmpMessage
        bus.on(AcmpCommand, self._acmp_asked, [message.CONNECT_RX_COMMAND])
        bus.on(AcmpResponse, self._acmp_answered, [message.CONNECT_RX_RESPONSE])
        bus.on(AcmpCommand, self._acmp_parting, [message.DISCONNECT_RX_COMMAND])
        bus.on(AcmpResponse, self._acmp_unbound, [message.DISCONNECT_RX_RESPONSE])
        bus.on(AcmpCommand, self._probed, [message.CONNECT_TX_COMMAND])
        bus.on(AcmpResponse, self._probe_answered, [message.CONNECT_TX_RESPONSE])
        bus.on(Forgotten, self._forget)
        bus.on(AecpCommand, self._mvu_asked, [None])
        bus.on(MvuAnswer, self._mvu_answered, [MvuCommand.BIND_STREAM, MvuCommand.UNBIND_STREAM])

    def all(self) -> list[Connection]:
        """Every connection as it stands: listener by listener, sink by sink, each sink's in turn."""
        resolve = self._network.directory.resolve
        stories = [story for story in self._past if story.listener not in self._sinks]
        stories += (story for sinks in self._sinks.values() for sink in sinks.values() for story in sink.stories)
        by_listener: dict[Entity, list[Connection]] = {}
        for story in stories:
            told = story.told or self._tell(story)
            told = replace(told, listener=resolve(told.listener), talker=told.talker and resolve(told.talker))
            by_listener.setdefault(told.listener, []).append(told)
        return [each for own in by_listener.values() for each in sorted(own, key=lambda e: e.listener_unique_id)]

    def of_sink(self, listener: Entity, index: int) -> ConnectionHistory | None:
        sinks = self._sinks.get(listener)
        return sinks.get(index, _UNUSED).bound if sinks else None

    def of_listener(self, listener: Entity) -> list[ConnectionHistory]:
        return self._listed([story for sink in self._sinks.get(listener, {}).values() for story in sink.open()])

    def of_talker(self, talker: Entity) -> list[ConnectionHistory]:
        return self._listed(self._by_talker.get(talker.entity_id or 0, ()))

    def of_stream(self, stream_id: int) -> list[ConnectionHistory]:
        return self._listed(self._by_stream.get(stream_id, ()))

    def _listed(self, stories: Collection[ConnectionHistory]) -> list[ConnectionHistory]:
        self._bus.limits.effort += len(stories)
        return list(stories)

    def rebound(self, story: ConnectionHistory) -> bool:
        """Whether its listener has since been asked for the same source again, or has had another sink on it."""
        stories = self._listed([each for sink in self._sinks.get(story.listener, {}).values() for each in sink.stories])
        return any(
            each.source == story.source and (each.opened > story.opened or each.index != story.index)
            for each in stories
        )

    def note(self, story: ConnectionHistory, kind: StepKind, frame: Frame, text: str) -> None:
        """Add a step, once the story holds what it changed."""
        story.note(kind, frame.number, frame.time, text)
        self.review(story, frame)

    def note_timeout(self, story: ConnectionHistory, kind: StepKind, frame: Frame, text: str) -> None:
        """Add a step that no frame marks: the wait that this frame began is over now."""
        time = self._network.capture_time
        story.note(kind, frame.number, time, text)
        story.enter(Evidence(self._network, story).status, frame.number, time)

    def review(self, story: ConnectionHistory, frame: Frame) -> None:
        story.enter(Evidence(self._network, story).status, frame.number, frame.time)

    def found(self, listener: Entity, index: int, source: Source | None, frame: Frame) -> ConnectionHistory | None:
        """Take a sign that a sink is bound, to this source if the sign names one."""
        sink = self._sink(listener, index)
        if sink is None:
            return None
        story = sink.bound
        if story and source and story.source is None:
            story.source = source
            self._by_talker.setdefault(source.talker_entity_id, {})[story] = None
        elif not story or source not in (None, story.source):
            story = (sink.find(source) if source else sink.asked) or self._open(sink, listener, index, source, frame)
            if not story.command:
                bound, bind = _word(listener, "bound", "connected"), _word(listener, "bind", "connect")
                story.note(StepKind.FOUND, frame.number, frame.time, f"Already {bound}: the {bind} is not visible")
            self._promote(sink, story, frame)
        return story

    def settle(self, story: ConnectionHistory, parameters: StreamParameters, frame: Frame) -> None:
        story.settled, story.silence = Fact(parameters, frame, self._bus.now), None
        if new_stream := story.stream_id != parameters.stream_id:
            _remove(self._by_stream, story.stream_id, story)
            story.stream_id, story.flowed = parameters.stream_id or None, False
            if story.stream_id:
                self._by_stream.setdefault(story.stream_id, {})[story] = None
        self._bus.emit(Settled(story.listener, frame, None, story, new_stream))
        self.review(story, frame)

    def unsettle(self, story: ConnectionHistory) -> None:
        story.settled = story.info = story.failed = story.locked = None

    def set_stopped(self, story: ConnectionHistory, stopped: bool, frame: Frame, why: str) -> None:
        if stopped != bool(story.stopped):
            story.stopped = frame if stopped else None
            kind = StepKind.STOPPED if stopped else StepKind.STARTED
            self.note(story, kind, frame, f"The sink is {kind} ({why})")

    def end(self, story: ConnectionHistory, frame: Frame, text: str, kind: StepKind = StepKind.UNBOUND) -> None:
        sink = self._sinks[story.listener][story.index]
        status = Status.UNBOUND if kind is not StepKind.REFUSED else Status.REFUSED
        self._bus.emit(Ending(story.listener, frame, None, story))
        story.note(kind, frame.number, frame.time, text)
        story.enter(status, frame.number, frame.time)
        # A listener may tear the reservation down before it answers, which is no fault to be explained.
        parting = story.parting if story.parting and self._bus.now - story.parting.time < SECOND else None
        told = parting.value if parting else self._tell(story)
        reached = status if status is Status.REFUSED else told.status
        steps, phases, story.parting = _steps(story), tuple(story.phases), None
        story.told = replace(
            told, status=status, reached=reached, ended=True, steps=steps, omitted=story.omitted, phases=phases
        )
        sink.asked, sink.bound = (None, sink.bound) if story is sink.asked else (sink.asked, None)
        self._shelve(story)

    def _shelve(self, story: ConnectionHistory) -> None:
        _remove(self._by_stream, story.stream_id, story)
        _remove(self._by_talker, story.source and story.source.talker_entity_id, story)
        if not self._bus.limits.has_room(self._past, MAX_PAST, "past connections"):
            self._discard(next(iter(self._past)))
        self._past[story] = None

    def _discard(self, story: ConnectionHistory) -> None:
        del self._past[story]
        if sinks := self._sinks.get(story.listener):
            sinks[story.index].stories.remove(story)

    def _forget(self, event: Forgotten) -> None:
        """A connection whose listener has long been gone is told as it stood then."""
        for story in self.of_listener(event.entity):
            story.told = self._tell(story)
            self._shelve(story)
        self._count -= len(self._sinks.pop(event.entity, ()))

    def _tell(self, story: ConnectionHistory) -> Connection:
        evidence, source = Evidence(self._network, story), story.source
        status = evidence.status
        return Connection(
            listener=story.listener,
            listener_unique_id=story.index,
            talker=source and (evidence.talker or Entity(source.talker_entity_id)),
            talker_unique_id=source.talker_unique_id if source else None,
            stream_id=story.stream_id,
            ports=tuple(end.mac for end in (story.listener, evidence.talker) if end and end.mac),
            status=status,
            reached=status,
            ended=False,
            steps=_steps(story),
            omitted=story.omitted,
            phases=tuple(story.phases),
            causes=diagnose(evidence),
            not_visible=not_visible(evidence),
        )

    def _sink(self, listener: Entity, index: int) -> _Sink | None:
        sink = self._sinks.get(listener, {}).get(index)
        if sink is None and self._bus.limits.has_room(range(self._count), MAX_SINKS, "sinks with a connection"):
            self._count += 1
            sink = self._sinks.setdefault(listener, {})[index] = _Sink()
        return sink

    def _open(
        self, sink: _Sink, listener: Entity, index: int, source: Source | None, frame: Frame
    ) -> ConnectionHistory:
        """Begin a story as `sink.asked`. Another try after a refusal goes on with the same one."""
        if stale := sink.asked:
            self.end(stale, frame, "Given up for another source")
        story = sink.stories[-1] if sink.stories else None
        if story and story.refusal and story.source == source:
            self.unsettle(story)
            del self._past[story]
            story.told = story.refusal = story.probe = story.answer = story.silence = story.stream_id = None
        else:
            if not self._bus.limits.has_room(sink.stories, MAX_STORIES, "connections of one sink"):
                self._discard(next(each for each in sink.stories if each.told))
            story = ConnectionHistory(listener, index, source, self._bus.now)
            sink.stories.append(story)
        sink.asked = story
        if source:
            self._by_talker.setdefault(source.talker_entity_id, {})[story] = None
        return story

    def _promote(self, sink: _Sink, story: ConnectionHistory, frame: Frame) -> None:
        if story is not sink.bound:
            if sink.bound:
                self.end(sink.bound, frame, f"{_word(story.listener, 'Bound', 'Connected')} to another source")
            sink.bound, sink.asked = story, None
        story.bound = True
        story.command = story.unanswered = story.offline = None
        self.review(story, frame)

    def _story(
        self, listener: Entity, index: int, source: Source, frame: Frame
    ) -> tuple[_Sink, ConnectionHistory] | None:
        sink = self._sink(listener, index)
        return (sink, sink.find(source) or self._open(sink, listener, index, source, frame)) if sink else None

    def _asked(self, transaction: Transaction, index: int, source: Source, frame: Frame, by: str = "") -> None:
        if found := self._story(transaction.responder, index, source, frame):
            story, verb = found[1], _word(transaction.responder, "bind", "connect")
            story.command, story.commanded = transaction, self._bus.now
            self._bus.at(self._bus.now + transaction.timeout, self._bind_due, story, transaction, frame)
            again = " again" if story.bound else ""
            self.note(
                story, StepKind.BIND, frame, f"Controller {transaction.commander.address} asks to {verb}{again}{by}"
            )

    def _bind_due(self, story: ConnectionHistory, command: Transaction, frame: Frame) -> None:
        if story.command and not story.told and not command.response:
            story.unanswered = frame
            self.note_timeout(story, StepKind.UNANSWERED, frame, "The listener does not answer")

    def _answered(
        self, event: Event, index: int, source: Source, refusal: str | None, waits: bool
    ) -> ConnectionHistory | None:
        listener, frame = event.entity, event.frame
        if (found := self._story(listener, index, source, frame)) is None:
            return None
        sink, story = found
        story.unanswered = None
        if refusal is None:
            story.note(StepKind.BOUND, frame.number, frame.time, _word(listener, "Bound", "Connected"))
            self._promote(sink, story, frame)
            self.set_stopped(story, waits, frame, f"STREAMING_WAIT is {'set' if waits else 'clear'}")
            return story
        story.command, text = None, f"The listener answers {refusal}"
        if story.bound:
            self.note(story, StepKind.REFUSED, frame, text)
        else:
            story.refusal = Fact(refusal, frame, self._bus.now)
            self.end(story, frame, text, StepKind.REFUSED)
        return None

    def _unbound(self, listener: Entity, index: int, frame: Frame) -> None:
        for story in self._sinks.get(listener, {}).get(index, _UNUSED).open():
            self.end(story, frame, _word(listener, "Unbound", "Disconnected"))

    def _acmp_asked(self, event: AcmpCommand) -> None:
        self._asked(event.transaction, event.pdu.listener_unique_id, source_of(event.pdu), event.frame)

    def _acmp_answered(self, event: AcmpResponse) -> None:
        pdu, answer = event.command or event.pdu, event.pdu
        refusal = name_of(AcmpStatus, answer.status) if answer.status else None
        waits = bool(pdu.flags & AcmpFlags.STREAMING_WAIT)
        story = self._answered(event, pdu.listener_unique_id, source_of(pdu), refusal, waits)
        # An IEEE listener answers only when its talker has.
        ieee = event.entity.profile.within(NOT_MILAN) or (answer.stream_id and not event.entity.profile.milan)
        if story and not story.settled and ieee:
            self.settle(story, parameters_of(answer), event.frame)

    def _acmp_parting(self, event: AcmpCommand) -> None:
        if story := self.of_sink(event.transaction.responder, event.pdu.listener_unique_id):
            story.parting = Fact(self._tell(story), event.frame, self._bus.now)

    def _acmp_unbound(self, event: AcmpResponse) -> None:
        if not event.pdu.status:
            self._unbound(event.entity, (event.command or event.pdu).listener_unique_id, event.frame)

    def _mvu_asked(self, event: AecpCommand) -> None:
        if isinstance(event.pdu, MvuPdu) and isinstance(bind := event.pdu.payload, BindStream):
            source = Source(bind.talker_entity_id, bind.talker_stream_index)
            self._asked(event.transaction, bind.descriptor_index, source, event.frame, ", by MVU")

    def _mvu_answered(self, event: MvuAnswer) -> None:
        target = event.asked or event.payload
        if isinstance(target, BindStream):
            index, source = target.descriptor_index, Source(target.talker_entity_id, target.talker_stream_index)
            story = self.of_sink(event.entity, index)
            if not (event.pdu.u and story and story.source == source):  # else the same bind, notified
                refusal = name_of(MvuStatus, event.status) if event.status else None
                self._answered(event, index, source, refusal, bool(target.flags & BindStreamFlags.STREAMING_WAIT))
        elif isinstance(target, StreamInputRef) and not event.status:
            self._unbound(event.entity, target.descriptor_index, event.frame)

    def _probed(self, event: AcmpCommand) -> None:
        pdu, listener, frame = event.pdu, event.entity, event.frame
        if listener.entity_id != pdu.listener_entity_id or pdu.talker_entity_id in NO_ID:
            return
        if pdu.flags & AcmpFlags.FAST_CONNECT or listener.profile.milan:
            story = self.found(listener, pdu.listener_unique_id, source_of(pdu), frame)
        else:
            story = (found := self._story(listener, pdu.listener_unique_id, source_of(pdu), frame)) and found[1]
        if story:
            self.unsettle(story)
            story.probe, story.offline = event.transaction, None
            self.note(story, StepKind.PROBE, frame, f"The listener {_word(listener, 'probes', 'asks')} the talker")
            self._bus.at(self._bus.now + event.transaction.timeout, self._probe_due, story, event.transaction, frame)

    def _probe_due(self, story: ConnectionHistory, probe: Transaction, frame: Frame) -> None:
        answered = probe.response or (story.answer and story.answer.frame.number > frame.number)
        if not story.told and not story.settled and not answered:
            story.silence = frame
            self.note_timeout(story, StepKind.PROBE_UNANSWERED, frame, "The talker does not answer")

    def _probe_answered(self, event: AcmpResponse) -> None:
        pdu, frame, asked = event.pdu, event.frame, event.command or event.pdu
        listener = self._network.directory.get(asked.listener_entity_id)
        sink = self._sinks.get(listener, {}).get(asked.listener_unique_id) if listener else None
        if not (story := sink and sink.find(source_of(asked))):
            return
        story.answer, story.silence = Fact(pdu.status, frame, self._bus.now), None
        if pdu.status:
            self.unsettle(story)
            self.note(story, StepKind.PROBE_REFUSED, frame, f"The talker refuses: {name_of(AcmpStatus, pdu.status)}")
            return
        stream = f"stream {eui64(pdu.stream_id)} to {mac(pdu.stream_dest_mac)}, VLAN {pdu.stream_vlan_id}"
        story.note(StepKind.PROBE_ACCEPTED, frame.number, frame.time, f"The talker offers {stream}")
        self.settle(story, parameters_of(pdu), frame)


def _steps(story: ConnectionHistory) -> tuple[Step, ...]:
    """Copies, which later repeats leave alone."""
    return tuple(replace(step) for step in story.steps)


def _remove(index: dict[int, dict[ConnectionHistory, None]], key: int | None, story: ConnectionHistory) -> None:
    if key is not None and (stories := index.get(key)):
        stories.pop(story, None)
        if not stories:
            del index[key]
