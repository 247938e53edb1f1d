"""Each sink's connections, step by step. `progress` adds what happens to one while it lasts."""

from collections.abc import Collection

from msgspec import Struct, field
from msgspec.structs import replace

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections import text
from avdecc_analyze.connections.agreement_events import ConnectionEvent
from avdecc_analyze.connections.diagnosis import diagnose, not_visible
from avdecc_analyze.connections.history import FIRST_KEPT, MAX_PHASES, ConnectionHistory
from avdecc_analyze.connections.summary import Connection, Phase, Status
from avdecc_analyze.connections.view import ConnectionView, Machines
from avdecc_analyze.engine.bus import Forgotten
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.observations import MVU, BindAnswered, BindRequested, ProbeAnswered, ProbeSent
from avdecc_analyze.machines.acmp.sink import Source, StreamParameters, parameters_of, source_of
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from avdecc_analyze.protocol.display.values import eui64, mac, name_of

MAX_SINKS = 20_000
MAX_HISTORIES = 64  # of one sink: the latest
MAX_PAST = 10_000  # connections that have ended, or whose listener was forgotten: the latest


class Settled(ConnectionEvent):
    """A sink has its talker's stream parameters."""

    new_stream: bool


class StatusChanged(ConnectionEvent):
    """A connection has entered its latest phase."""

    status: Status
    before: Phase | None


class Ending(ConnectionEvent):
    """A connection is unbound. Its history is still as it was."""


class _Sink(Struct):
    histories: list[ConnectionHistory] = field(default_factory=list)
    bound: ConnectionHistory | None = None
    asked: ConnectionHistory | None = None  # for another source, which the listener may yet refuse

    def open(self) -> list[ConnectionHistory]:
        return [history for history in (self.asked, self.bound) if history]

    def find(self, source: Source | None) -> ConnectionHistory | None:
        asked, bound = self.asked, self.bound
        return asked if asked and asked.source == source else bound if bound and bound.source == source else None


_UNUSED = _Sink()


class Connections:
    """Opens and ends connections. It believes what devices say: judging them is for the rules."""

    def __init__(self, machines: Machines) -> None:
        self._machines = machines
        self._bus = bus = machines.bus
        self._count = 0
        self._sinks: dict[Entity, dict[int, _Sink]] = {}
        self._past: dict[ConnectionHistory, None] = {}
        self._by_talker: dict[int, dict[ConnectionHistory, None]] = {}
        self._by_stream: dict[int, dict[ConnectionHistory, None]] = {}
        bus.on(BindRequested, self._asked)
        bus.on(BindAnswered, self._answered)
        bus.on(ProbeSent, self._probed, [AcmpMessage.CONNECT_TX_COMMAND])
        bus.on(ProbeAnswered, self._probe_answered, [AcmpMessage.CONNECT_TX_RESPONSE])
        bus.on(Forgotten, self._forget)

    def all(self) -> list[Connection]:
        """Every connection as it stands: listener by listener, sink by sink, each sink's in turn."""
        resolve = self._machines.directory.resolve
        histories = [history for history in self._past if history.listener not in self._sinks]
        histories += (each for sinks in self._sinks.values() for sink in sinks.values() for each in sink.histories)
        by_listener: dict[Entity, list[Connection]] = {}
        for history in histories:
            each = history.summary or self._summarise(history)
            each = replace(each, listener=resolve(each.listener), talker=each.talker and resolve(each.talker))
            by_listener.setdefault(each.listener, []).append(each)
        return [each for own in by_listener.values() for each in sorted(own, key=lambda e: e.listener_unique_id)]

    def of_sink(self, listener: Entity, index: int) -> ConnectionHistory | None:
        return self._sinks.get(listener, {}).get(index, _UNUSED).bound

    def of_listener(self, listener: Entity) -> list[ConnectionHistory]:
        return self._listed([history for sink in self._sinks.get(listener, {}).values() for history in sink.open()])

    def of_talker(self, talker: Entity) -> list[ConnectionHistory]:
        return self._listed(self._by_talker.get(talker.entity_id or 0, ()))

    def of_stream(self, stream_id: int) -> list[ConnectionHistory]:
        return self._listed(self._by_stream.get(stream_id, ()))

    def _listed(self, histories: Collection[ConnectionHistory]) -> list[ConnectionHistory]:
        self._bus.limits.effort += len(histories)
        return list(histories)

    def rebound(self, history: ConnectionHistory) -> bool:
        """Whether its listener has since been asked for the same source again, or has had another sink on it."""
        own = self._listed([each for sink in self._sinks.get(history.listener, {}).values() for each in sink.histories])
        same = (each for each in own if each.source == history.source)
        return any(each.opened > history.opened or each.index != history.index for each in same)

    def note(self, history: ConnectionHistory, step: text.StepText, frame: Frame, **values: object) -> None:
        """Add a step, once the history holds what it changed."""
        time = self._machines.capture_time() if step.timeout else frame.time
        history.note(step, frame.number, time, **values)
        self.review(history, frame, (frame.number, time))

    def status(self, history: ConnectionHistory) -> Status:
        if history.ended:
            return Status.REFUSED if history.refusal else Status.UNBOUND
        return ConnectionView(self._machines, history).status

    def review(self, history: ConnectionHistory, frame: Frame, at: tuple[int, int] | None = None) -> None:
        """Begin a new phase if the status has changed: at the frame, or `at` another number and time."""
        phases, status, (number, time) = history.phases, self.status(history), at or (frame.number, frame.time)
        before = phases[-1] if phases else None
        if not before or before.status is not status:
            phases.append(Phase(status, number, max(time, before.time) if before else time))
            if len(phases) > MAX_PHASES:
                del phases[FIRST_KEPT]
            self._bus.emit(StatusChanged(history.listener, frame, None, history, status, before))

    def found(self, listener: Entity, index: int, source: Source | None, frame: Frame) -> ConnectionHistory | None:
        """Take a sign that a sink is bound, to this source if the sign names one."""
        sink = self._sink(listener, index)
        if sink is None:
            return None
        history = sink.bound
        if history and source and history.source is None:
            history.source = source
            self._by_talker.setdefault(source.talker_entity_id, {})[history] = None
        elif not history or source not in (None, history.source):
            history = (sink.find(source) if source else sink.asked) or self._open(sink, listener, index, source, frame)
            if not history.command:
                history.note(text.FOUND, frame.number, frame.time)
            self._promote(sink, history, frame)
        return history

    def settle(self, history: ConnectionHistory, parameters: StreamParameters, frame: Frame) -> None:
        history.settled, history.silence = Fact(parameters, frame, self._bus.now), None
        if new_stream := history.stream_id != parameters.stream_id:
            _remove(self._by_stream, history.stream_id, history)
            history.stream_id, history.flowed = parameters.stream_id or None, False
            if history.stream_id:
                self._by_stream.setdefault(history.stream_id, {})[history] = None
        self._bus.emit(Settled(history.listener, frame, None, history, new_stream))
        self.review(history, frame)

    def set_stopped(self, history: ConnectionHistory, stopped: bool, frame: Frame, why: str) -> None:
        if stopped != bool(history.stopped):
            history.stopped = frame if stopped else None
            self.note(history, text.STOPPED if stopped else text.STARTED, frame, why=why)

    def end(self, history: ConnectionHistory, step: text.StepText, frame: Frame, **values: object) -> None:
        self._bus.emit(Ending(history.listener, frame, None, history))
        sink, history.ended = self._sinks[history.listener][history.index], True
        self.note(history, step, frame, **values)
        status = self.status(history)
        # A listener may end the reservation before it answers, which is no fault to be explained.
        last, before, history.before_unbind = self._summarise(history), history.before_unbind, None
        if before and self._bus.now - before.time < SECOND:
            last = replace(before.value, steps=last.steps, omitted=last.omitted, phases=last.phases)
        history.summary = replace(last, status=status, reached=status if history.refusal else last.status, ended=True)
        sink.asked, sink.bound = (None, sink.bound) if history is sink.asked else (sink.asked, None)
        self._archive(history)

    def _archive(self, history: ConnectionHistory) -> None:
        _remove(self._by_stream, history.stream_id, history)
        _remove(self._by_talker, history.source and history.source.talker_entity_id, history)
        if not self._bus.limits.has_room(self._past, MAX_PAST, "past connections"):
            self._discard(next(iter(self._past)))
        self._past[history] = None

    def _discard(self, history: ConnectionHistory) -> None:
        del self._past[history]
        if sinks := self._sinks.get(history.listener):
            sinks[history.index].histories.remove(history)

    def _forget(self, event: Forgotten) -> None:
        """A connection whose listener has long been gone is reported as it stood then."""
        for history in self.of_listener(event.entity):
            history.summary = self._summarise(history)
            self._archive(history)
        self._count -= len(self._sinks.pop(event.entity, ()))

    def _summarise(self, history: ConnectionHistory) -> Connection:
        view, source = ConnectionView(self._machines, history), history.source
        status = view.status
        return Connection(
            listener=history.listener,
            listener_unique_id=history.index,
            talker=source and (view.talker or Entity(source.talker_entity_id)),
            talker_unique_id=source.talker_unique_id if source else None,
            stream_id=history.stream_id,
            network=view.network,
            listener_port=view.listener_mac,
            talker_port=view.talker_mac,
            status=status,
            reached=status,
            ended=False,
            steps=tuple(map(replace, history.steps)),  # copies, which later repeats leave alone
            omitted=history.omitted,
            phases=tuple(history.phases),
            causes=diagnose(view),
            not_visible=not_visible(view),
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
        """Begin a history as `sink.asked`. Another try after a refusal goes on with the same one."""
        if stale := sink.asked:
            self.end(stale, text.REPLACED, frame)
        history = sink.histories[-1] if sink.histories else None
        if history and history.refusal and history.source == source:
            history.unsettle()
            del self._past[history]
            history.ended, history.summary, history.stream_id = False, None, None
            history.refusal = history.probe = history.answer = history.silence = None
        else:
            if not self._bus.limits.has_room(sink.histories, MAX_HISTORIES, "connections of one sink"):
                self._discard(next(each for each in sink.histories if each.summary))
            history = ConnectionHistory(listener, index, source, self._bus.now)
            sink.histories.append(history)
        sink.asked = history
        if source:
            self._by_talker.setdefault(source.talker_entity_id, {})[history] = None
        return history

    def _promote(self, sink: _Sink, history: ConnectionHistory, frame: Frame) -> None:
        if history is not sink.bound:
            if sink.bound:
                self.end(sink.bound, text.REBOUND, frame)
            sink.bound, sink.asked = history, None
        history.bound = True
        history.command = history.unanswered = history.offline = None
        self.review(history, frame)

    def _history(self, event: BindRequested | BindAnswered | ProbeSent, source: Source) -> ConnectionHistory | None:
        sink = self._sink(event.entity, event.index)
        return sink.find(source) or self._open(sink, event.entity, event.index, source, event.frame) if sink else None

    def _asked(self, event: BindRequested) -> None:
        command, now = event.transaction, self._bus.now
        if not event.source or event.source.talker_entity_id in NO_ID:
            if history := self.of_sink(event.entity, event.index):
                history.before_unbind = Fact(self._summarise(history), event.frame, now)
        elif history := self._history(event, event.source):
            history.command, history.commanded = command, now
            self._bus.at(now + command.timeout, self._bind_timed_out, history, event)
            again, by = " again" if history.bound else "", ", by MVU" if event.topic == MVU else ""
            self.note(history, text.BIND, event.frame, controller=command.commander.address, again=again, by=by)

    def _bind_timed_out(self, history: ConnectionHistory, bind: BindRequested) -> None:
        if history.command and not history.summary and not bind.transaction.response:
            history.unanswered = bind.frame
            self.note(history, text.UNANSWERED, bind.frame)

    def _answered(self, event: BindAnswered) -> None:
        listener, frame, waits, pdu = event.entity, event.frame, event.streaming_wait, event.pdu
        sink = self._sinks.get(listener, {}).get(event.index, _UNUSED)
        if not event.source or event.source.talker_entity_id in NO_ID:
            for each in () if event.refusal else sink.open():
                self.end(each, text.UNBOUND, frame)
            return
        notified = not pdu and not event.transaction and sink.bound and sink.bound.source == event.source
        if notified or not (history := self._history(event, event.source)):
            return
        history.unanswered = history.command = None
        if event.refusal and history.bound:
            self.note(history, text.REFUSED, frame, status=event.refusal)
        elif event.refusal:
            history.refusal = Fact(event.refusal, frame, self._bus.now)
            self.end(history, text.REFUSED, frame, status=event.refusal)
        else:
            history.note(text.BOUND, frame.number, frame.time)
            self._promote(self._sinks[listener][event.index], history, frame)
            self.set_stopped(history, waits, frame, f"STREAMING_WAIT is {'set' if waits else 'clear'}")
            # An IEEE listener answers only when its talker has.
            ieee = listener.profile.within(NOT_MILAN) or (pdu and pdu.stream_id and not listener.profile.milan)
            if pdu and ieee and not history.settled:
                self.settle(history, parameters_of(pdu), frame)

    def _probed(self, event: ProbeSent) -> None:
        listener, source = event.entity, source_of(event.pdu)
        if source.talker_entity_id in NO_ID:
            return
        bound = event.pdu.flags & AcmpFlags.FAST_CONNECT or listener.profile.milan
        if history := self.found(listener, event.index, source, event.frame) if bound else self._history(event, source):
            history.unsettle()
            history.probe, history.offline = event.transaction, None
            self.note(history, text.PROBE, event.frame)
            self._bus.at(self._bus.now + event.transaction.timeout, self._probe_timed_out, history, event)

    def _probe_timed_out(self, history: ConnectionHistory, probe: ProbeSent) -> None:
        answered = probe.transaction.response or (history.answer and history.answer.frame.number > probe.frame.number)
        if not history.summary and not history.settled and not answered:
            history.silence = probe.frame
            self.note(history, text.PROBE_UNANSWERED, probe.frame)

    def _probe_answered(self, event: ProbeAnswered) -> None:
        pdu, frame = event.pdu, event.frame
        if not (history := self._sinks.get(event.entity, {}).get(event.index, _UNUSED).find(event.source)):
            return
        history.answer, history.silence = Fact(pdu.status, frame, self._bus.now), None
        if pdu.status:
            history.unsettle()
            self.note(history, text.PROBE_REFUSED, frame, status=name_of(AcmpStatus, pdu.status))
        else:
            stream = {"stream": eui64(pdu.stream_id), "address": mac(pdu.stream_dest_mac), "vlan": pdu.stream_vlan_id}
            history.note(text.OFFERED, frame.number, frame.time, **stream)
            self.settle(history, parameters_of(pdu), frame)


def _remove(index: dict[int, dict[ConnectionHistory, None]], key: int | None, history: ConnectionHistory) -> None:
    if key is not None and (histories := index.get(key)):
        histories.pop(history, None)
        if not histories:
            del index[key]
