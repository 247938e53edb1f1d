"""Whether each stream is running: a Milan input bound, an IEEE stream connected, an output streaming."""

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.dispatch import AcmpCommand, AcmpResponse
from avdecc_analyze.machines.acmp.ieee import Count, IeeeAcmp, Link
from avdecc_analyze.machines.acmp.milan_reports import SinkReported
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, Bound, Probed, Sinks
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aecp.registrations import Registrations
from avdecc_analyze.machines.aem.model import Changed, DescriptorAddress, Setting
from avdecc_analyze.protocol.aem.commands import Counters, DescriptorRef, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, MilanFeatures, StreamInfoFlags, StreamInfoFlagsEx

INPUT, OUTPUT = int(DescriptorType.STREAM_INPUT), int(DescriptorType.STREAM_OUTPUT)
_FRESH = SECOND  # how long a state that can change out of sight is believed, unless a change would be notified
_FAILED = StreamInfoFlags.TALKER_FAILED | StreamInfoFlags.MSRP_FAILURE_VALID
_REGISTERING = int(StreamInfoFlagsEx.REGISTERING)


def reports_failure(info: StreamInfo) -> bool:
    return bool(info.flags & _FAILED)


class LaterEvidence(Struct):
    """What the next evidence on a stream says of the present."""

    contradicts: bool = False


class Running(Fact[bool], frozen=True, gc=False):
    """Whether a stream is running. A fault that relies on it passes `refuted` as its `unless`."""

    firm: bool  # it changes only by ACMP, which every capture shows; otherwise it supports a warning at most
    sequel: LaterEvidence

    def refuted(self) -> bool:
        """Whether the next evidence showed the opposite, with no frame to say when it changed."""
        return self.sequel.contradicts


def streaming_by(payload: object) -> bool | None:
    """What a STREAM_OUTPUT's Milan stream info (7.3.10.2) or counters (6.7.7) say of its streaming."""
    if isinstance(payload, StreamInfo):
        if payload.descriptor_type == OUTPUT and payload.flags_ex is not None:
            return bool(payload.flags_ex & _REGISTERING) and not reports_failure(payload)
    elif isinstance(payload, Counters) and payload.descriptor_type == OUTPUT and payload.counters_valid & 3 == 3:
        lead = (payload.counters_block[0] - payload.counters_block[1]) % 2**32
        return bool(lead) if lead < 2 else None
    return None


def binds_unseen(entity: Entity) -> bool:
    """Whether the entity may be bound by MVU, which is unicast."""
    profile = entity.profile
    if profile.features is None:
        return not profile.within(MILAN_TO_1_2 | NOT_MILAN)
    return entity.has_feature(MilanFeatures.MVU_BINDING)


class StreamState:
    """Answers for a time, such as that of a command: None if the state is not known, or was learnt only later."""

    def __init__(self, bus: Bus, sinks: Sinks, ieee: IeeeAcmp, registrations: Registrations) -> None:
        self._bus = bus
        self._sinks = sinks
        self._ieee = ieee
        self._registrations = registrations
        self._outputs = bus.limits.per_entity(dict[int, Running], len)
        self._sequels = bus.limits.per_entity(
            dict[int, LaterEvidence], len
        )  # of the inputs that a rule has asked about
        self._starts = bus.limits.per_entity(dict[DescriptorAddress, Fact[bool]], len)
        self._stirred = bus.limits.per_entity(dict[int, int], len)
        bus.on(AemAnswer, self._reported, [AemCommand.GET_STREAM_INFO, AemCommand.GET_COUNTERS])
        bus.on(AemAnswer, self._started, [AemCommand.START_STREAMING, AemCommand.STOP_STREAMING])
        bus.on(Bound, self._bound)
        bus.on(SinkReported, self._sink_reported)
        bus.on(Probed, self._probed)
        bus.on(AcmpCommand, self._bind_seen, [AcmpMessage.CONNECT_RX_COMMAND])
        bus.on(AcmpResponse, self._bind_seen, [AcmpMessage.CONNECT_RX_RESPONSE])
        bus.on(Restarted, self._reset)
        bus.on(Changed, self._reset, [Setting.CONFIGURATION])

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
        known = index in self._sinks.of.get(entity, ()) and not entity.profile.within(NOT_MILAN)
        fact = self._sinks.bound(entity, index) if known else None
        if fact is None:
            return None
        sequel = self._sequels[entity].setdefault(index, LaterEvidence())
        return self._at(entity, Running(fact.value, fact.frame, fact.time, not binds_unseen(entity), sequel), at)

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
            source = self._ieee.source(entity, index)
            shown = source.shown if source.state is Count.KNOWN else None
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
        return binds_unseen(entity) or self._stirred.get(entity, {}).get(index, since - 1) >= since

    def saw_streaming(self, entity: Entity, index: int, streaming: bool, frame: Frame) -> None:
        """Take evidence of whether a STREAM_OUTPUT is streaming now."""
        outputs = self._outputs[entity]
        if before := outputs.get(index):
            before.sequel.contradicts = before.value != streaming
        if before or self._bus.limits.has_share(outputs, MAX_SINKS, "sources of one entity"):
            outputs[index] = Running(streaming, frame, self._bus.now, False, LaterEvidence())

    def _at(self, entity: Entity, fact: Running, at: int) -> Running | None:
        if fact.time > at:
            return None
        believed = fact.firm or self._bus.now - fact.time < _FRESH or self._registrations.listening(entity, fact.time)
        return fact if believed else None

    def _reported(self, event: AemAnswer) -> None:
        payload = event.payload
        if not event.status and (type(payload) is Counters or type(payload) is StreamInfo):
            streaming = streaming_by(payload)
            if streaming is not None:
                self.saw_streaming(event.entity, payload.descriptor_index, streaming, event.frame)

    def _started(self, event: AemAnswer) -> None:
        target, starts = event.payload, self._starts[event.entity]
        if not event.status and isinstance(target, DescriptorRef):
            place = DescriptorAddress(target.descriptor_type, target.descriptor_index)
            if place in starts or self._bus.limits.has_share(starts, MAX_SINKS, "started streams of one entity"):
                starts[place] = Fact(event.topic == AemCommand.START_STREAMING, event.frame, self._bus.now)

    def _bound(self, event: Bound) -> None:
        self._follows(event.entity, event.sink.index, False)

    def _sink_reported(self, event: SinkReported) -> None:
        self._follows(event.entity, event.sink.index, event.sink.bound is (not event.account.bound))
        if event.account.bound and not event.sink.bound:
            self._stir(event.entity, event.sink.index)

    def _probed(self, event: Probed) -> None:
        self._follows(event.entity, event.sink.index, event.sink.bound is False)
        self._stir(event.entity, event.sink.index)  # it may be the only sign of a bind from a front panel

    def _bind_seen(self, event: AcmpCommand | AcmpResponse) -> None:
        listener = event.transaction.responder if event.transaction else event.entity
        self._stir(listener, event.pdu.listener_unique_id)

    def _stir(self, entity: Entity, index: int) -> None:
        stirred = self._stirred[entity]
        if index in stirred or self._bus.limits.has_share(stirred, MAX_SINKS, "sinks of one entity"):
            stirred[index] = self._bus.now

    def _follows(self, entity: Entity, index: int, contradicts: bool) -> None:
        sequels = self._sequels.get(entity)
        if sequels and (sequel := sequels.pop(index, None)):
            sequel.contradicts = contradicts

    def _reset(self, event: Restarted | Changed) -> None:
        self._outputs.pop(event.entity, None)
        self._starts.pop(event.entity, None)
        self._sequels.pop(event.entity, None)
