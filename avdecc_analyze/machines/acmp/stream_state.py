"""Whether a sink is bound and to what, in any edition; and whether a stream is connected, or an output streaming."""

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN_1_3, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.ieee import IeeeAcmp, Link
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, Sinks
from avdecc_analyze.machines.acmp.milan_table import ALL, BOUND
from avdecc_analyze.machines.acmp.observations import StreamingSet, registers
from avdecc_analyze.machines.acmp.sink import INPUT as INPUT
from avdecc_analyze.machines.acmp.sink import OUTPUT as OUTPUT
from avdecc_analyze.machines.acmp.sink import LaterEvidence, Source, source_of
from avdecc_analyze.machines.acmp.visibility import binds_by_mvu
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import DescriptorAddress, Reconfigured
from avdecc_analyze.protocol.aem.commands import Counters, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, StreamInfoFlags

_FRESH = SECOND  # how long a state that can change out of sight is believed, unless a change would be notified
_FAILED = StreamInfoFlags.TALKER_FAILED | StreamInfoFlags.MSRP_FAILURE_VALID


def reports_failure(info: StreamInfo) -> bool:
    return bool(info.flags & _FAILED)


class Binding(Fact[bool], frozen=True, gc=False):
    """A sink's latest word on whether it is bound or connected."""

    source: Source | None
    state: str | None  # in the words of its standard; None if it may have changed since


class Running(Fact[bool], frozen=True, gc=False):
    """Whether a stream is running. A fault that relies on it passes `refuted` as its `unless`."""

    firm: bool  # no unicast and no MSRP can have changed it; otherwise it supports a warning at most
    later: LaterEvidence

    def refuted(self) -> bool:
        """Whether the next evidence showed the opposite, with no frame to say when it changed."""
        return self.later.contradicts


def streaming_by(payload: object, entity: Entity | None = None) -> bool | None:
    """What a STREAM_OUTPUT's Milan stream info or counters say of its streaming."""
    if isinstance(payload, StreamInfo):
        if payload.descriptor_type == OUTPUT and payload.flags_ex is not None:
            return bool(registers(payload)) and not reports_failure(payload)
        if payload.descriptor_type == OUTPUT and entity and entity.profile.within(MILAN_1_3):
            return bool(payload.flags & StreamInfoFlags.CONNECTED) and not reports_failure(payload)
    elif isinstance(payload, Counters) and payload.descriptor_type == OUTPUT and payload.counters_valid & 3 == 3:
        lead = (payload.counters_block[0] - payload.counters_block[1]) % 2**32
        return bool(lead) if lead < 2 else None
    return None


def _named(source: Source | None) -> Source | None:
    return source if source and source.talker_entity_id not in NO_ID else None


class StreamState:
    """Answers for a time, such as that of a command: None if the state is not known, or was learned only later."""

    def __init__(self, bus: Bus, sinks: Sinks, ieee: IeeeAcmp) -> None:
        self._bus = bus
        self._sinks = sinks
        self._ieee = ieee
        self._visibility = sinks.visibility
        self._outputs = bus.limits.per_entity(dict[int, Running], len)
        self._starts = bus.limits.per_entity(dict[tuple[object, int], Fact[bool]], len)
        bus.on(AemAnswer, self._reported, [AemCommand.GET_STREAM_INFO, AemCommand.GET_COUNTERS])
        bus.on(StreamingSet, self._started)
        bus.on(Restarted, self._reset)
        bus.on(Reconfigured, self._reset)

    def binding(self, entity: Entity, index: int) -> Binding | None:
        """By the machine of the entity's standard. While that is not known, by the one with the later word."""
        words = self._ieee_binding(entity, index), self._milan_binding(entity, index)
        return max(filter(None, words), key=lambda each: (each.time, each.state is not None), default=None)

    def _ieee_binding(self, entity: Entity, index: int) -> Binding | None:
        sink = None if entity.profile.milan else self._ieee.sinks.get(entity, {}).get(index)
        if not sink or not (word := sink.shown):
            return None
        connected, state = sink.state is Link.CONNECTED, None if sink.state is Link.UNKNOWN else sink.state
        return Binding(connected, word.frame, word.time, _named(source_of(word.value) if connected else None), state)

    def _milan_binding(self, entity: Entity, index: int) -> Binding | None:
        known = not entity.profile.within(NOT_MILAN) and index in self._sinks.of.get(entity, ())
        if not known or not (word := (sink := self._sinks.get(entity, index)).confirmed):
            return None
        state = "bound" if word.value else "unbound"
        if entity.profile.milan and len(sink.states) < len(BOUND):
            state = " or ".join(each for each in ALL if each in sink.states)
        return Binding(
            word.value, word.frame, word.time, _named(sink.source), state if word.value is sink.bound else None
        )

    def bindings(self, entity: Entity) -> dict[int, Binding]:
        """Of all its sinks whose state is known."""
        indices = sorted({*self._sinks.of.get(entity, ()), *self._ieee.sinks.get(entity, ())})
        return {index: each for index in indices if (each := self.binding(entity, index)) and each.state}

    def running(self, entity: Entity, descriptor_type: int, index: int, at: int) -> Running | None:
        """Milan's sense of running: an input is bound, an output streaming."""
        if descriptor_type == INPUT:
            return self.bound(entity, index, at)
        return self.streaming(entity, index, at) if descriptor_type == OUTPUT else None

    def any_running(self, entity: Entity, at: int) -> tuple[DescriptorAddress, Running] | None:
        """A stream that is running, a firm one if there is any."""
        places = [DescriptorAddress(INPUT, index) for index in self._sinks.of.get(entity, ())]
        places += [DescriptorAddress(OUTPUT, index) for index in self._outputs.get(entity, ())]
        found = [(place, fact) for place in places if (fact := self.running(entity, *place, at)) and fact.value]
        return max(found, key=lambda each: each[1].firm, default=None)

    def bound(self, entity: Entity, index: int, at: int) -> Running | None:
        """Whether a Milan STREAM_INPUT is bound."""
        fact = None if entity.profile.within(NOT_MILAN) else self.binding(entity, index)
        if not fact or not fact.state or (sink := self._sinks.get(entity, index)).restarted:
            return None
        return self._at(entity, Running(fact.value, fact.frame, fact.time, not binds_by_mvu(entity), sink.later), at)

    def streaming(self, entity: Entity, index: int, at: int) -> Running | None:
        """Whether a STREAM_OUTPUT is streaming. It starts and stops on MSRP alone, so this is never firm."""
        fact = self._outputs.get(entity, {}).get(index)
        return self._at(entity, fact, at) if fact else None

    def connected(self, entity: Entity, descriptor_type: int, index: int, at: int) -> Fact[bool] | None:
        """Whether an IEEE sink is connected, or an IEEE source has a listener. Neither says that data flows."""
        shown, value = None, False
        if descriptor_type == INPUT and (sink := self._ieee.sinks.get(entity, {}).get(index)):
            shown, value = None if sink.state is Link.UNKNOWN else sink.shown, sink.state is Link.CONNECTED
        elif descriptor_type == OUTPUT and index in self._ieee.sources.get(entity, ()):
            shown = self._ieee.source(entity, index).shown
            value = shown is not None and shown.value.connection_count > 0
        return Fact(value, shown.frame, shown.time) if shown and shown.time <= at else None

    def active(self, entity: Entity, descriptor_type: int, index: int, at: int) -> Fact[bool] | None:
        """Whether an IEEE stream is connected and not told to wait, as far as START and STOP_STREAMING are in sight."""
        connected = self.connected(entity, descriptor_type, index, at)
        if not connected or not connected.value:
            return connected
        command = self._starts.get(entity, {}).get(DescriptorAddress(descriptor_type, index))
        if command and command.time > connected.time:
            return command
        ends = self._ieee.sinks if descriptor_type == INPUT else self._ieee.sources
        shown = ends[entity][index].shown
        waits = command or (shown and shown.value.flags & AcmpFlags.STREAMING_WAIT)
        return None if waits else connected

    def may_have_bound(self, entity: Entity, index: int, since: int) -> bool:
        """Whether a STREAM_INPUT may have gone from unbound to bound since that time."""
        sink = self._sinks.of.get(entity, {}).get(index)
        shown = self._visibility.shows(entity, index, sink.sent if sink else None)
        return binds_by_mvu(entity) or not shown or (sink is not None and sink.maybe_bound_at >= since)

    def saw_streaming(self, entity: Entity, index: int, streaming: bool, frame: Frame) -> None:
        """Take evidence of whether a STREAM_OUTPUT is streaming now."""
        outputs = self._outputs[entity]
        if before := outputs.get(index):
            before.later.contradicts = before.value != streaming
        if before or self._bus.limits.has_share(outputs, MAX_SINKS, "sources of one entity"):
            outputs[index] = Running(streaming, frame, self._bus.now, False, LaterEvidence())

    def _at(self, entity: Entity, fact: Running, at: int) -> Running | None:
        if fact.time > at:
            return None
        believed = self._bus.now - fact.time < _FRESH or self._visibility.notifies(entity, fact.time)
        believed = believed or (fact.firm and self._visibility.locked(entity, fact.time))
        return fact if believed else None

    def _reported(self, event: AemAnswer) -> None:
        payload = event.payload
        if not event.status and (type(payload) is Counters or type(payload) is StreamInfo):
            streaming = streaming_by(payload, event.entity)
            if streaming is not None:
                self.saw_streaming(event.entity, payload.descriptor_index, streaming, event.frame)

    def _started(self, event: StreamingSet) -> None:
        starts, place = self._starts[event.entity], (event.topic, event.index)
        room = place in starts or self._bus.limits.has_share(starts, MAX_SINKS, "started streams of one entity")
        if room and event.started is not None:
            starts[place] = Fact(event.started, event.frame, self._bus.now)

    def _reset(self, event: Restarted | Reconfigured) -> None:
        self._outputs.pop(event.entity, None)
        self._starts.pop(event.entity, None)
