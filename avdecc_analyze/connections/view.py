"""What MSRP, the stream's frames and the two ends' models say of one connection at this moment."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.observations import registers as registers
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT, StreamParameters
from avdecc_analyze.machines.acmp.stream_state import StreamState, reports_failure
from avdecc_analyze.machines.adp.discovery import Discovery
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.mappings import Mappings
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.avtp.streams import Streams
from avdecc_analyze.machines.gptp.dispatch import Gptp
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.machines.srp.declarations import Declaration, Port, Reservation, Srp, standing
from avdecc_analyze.machines.srp.maap import Maap
from avdecc_analyze.protocol.avb.mrp import ListenerAttribute, TalkerAttribute
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.schema.records import Record

_NOTHING = Reservation()
_R = TypeVar("_R", bound=Record)


class Machines(NamedTuple):
    """What the connections depend on."""

    bus: Bus
    capture_time: Callable[[], int]
    directory: Directory
    discovery: Discovery
    networks: Networks
    models: Models
    mappings: Mappings
    sinks: Sinks
    stream_state: StreamState
    gptp: Gptp
    srp: Srp
    maap: Maap
    streams: Streams


def matches(attribute: TalkerAttribute, parameters: StreamParameters) -> bool:
    """Outside Milan, VLAN 0 in ACMP stands for the default."""
    vlan_agrees = parameters.stream_vlan_id in (0, attribute.vlan_identifier)
    return vlan_agrees and attribute.destination_address == parameters.stream_dest_mac


class ConnectionView:
    """Whatever is None is not visible."""

    def __init__(self, machines: Machines, history: ConnectionHistory) -> None:
        self.machines, self.history, self.now = machines, history, machines.bus.now
        self.talker = machines.directory.get(history.source.talker_entity_id) if history.source else None
        self.source_index = history.source.talker_unique_id if history.source else 0
        self.locked = history.locked is not None and history.locked.value
        self.port = machines.srp.port_of(history.listener, history.probed)
        self.reservation = machines.srp.reservation(history.stream_id) if history.stream_id else _NOTHING
        self.ready: Declaration[ListenerAttribute] | None = None
        self.attribute: Declaration[TalkerAttribute] | None = None
        if self.port:
            own = self.reservation.listeners.get(self.port.mac)
            self.ready = own if own and not own.ended else None
        elif self.reservation.listeners:
            listeners = [each for each in standing(self.reservation.listeners.values()) if self.speaks_for_it(each)]
            self.ready = max(listeners, key=lambda each: each.value.ready, default=None)
        if self.reservation.talkers:
            # Of several ports' declarations a failure matters most, unless the listener shows that it is elsewhere.
            through = self.owns_ready or self.locked
            talkers = standing(self.reservation.talkers.values())
            self.attribute = max(talkers, key=lambda each: each.value.failed != through, default=None)
        streams = machines.streams.with_id(history.stream_id) if history.stream_id else ()
        self.stream = None
        if streams:
            macs = self.talker.macs if self.talker else ()
            stream = max(streams, key=lambda each: (each.source in macs, each.flowing))
            self.stream = stream if stream.flowing or stream.heard >= history.opened else None

    @property
    def story(self) -> ConnectionHistory:
        return self.history

    def speaks_for_it(self, declaration: Declaration[ListenerAttribute]) -> bool:
        """Whether a listener attribute is this listener's, or a bridge's that may stand for it."""
        source = declaration.frame.source
        return source in self.history.listener.macs or not (self.port or self.machines.directory.at(source))

    @property
    def owns_ready(self) -> bool:
        """Whether the listener itself declares Ready."""
        return (
            self.ready is not None and self.ready.value.ready and self.ready.frame.source in self.history.listener.macs
        )

    @property
    def flowing(self) -> bool:
        return self.stream.flowing if self.stream else self.locked

    @property
    def failed(self) -> bool:
        history = self.history
        reported = history.failed or (history.info and reports_failure(history.info.value) and history.info.frame)
        if self.attribute and (not reported or self.attribute.value.failed):
            return self.attribute.value.failed
        # An Advertise may be on another link than the listener's, so only a new one outweighs its report.
        recovery = (
            self.attribute.frame if self.attribute else None,
            self.ready.last_frame if self.ready and self.owns_ready else None,
            history.locked.frame if history.locked and history.locked.value else None,
        )
        return bool(reported and not any(frame and frame.number > reported.number for frame in recovery))

    @property
    def talker_port(self) -> Port | None:
        answer = self.history.answer
        return self.machines.srp.port_of(self.talker, answer.frame if answer else None) if self.talker else None

    @property
    def talker_presence(self) -> Presence:
        return self.talker.presence if self.talker else Presence.UNKNOWN

    @property
    def registered(self) -> bool | None:
        """Whether the listener says that it has the talker's attribute."""
        return registers(self.history.info.value) if self.history.info else None

    @property
    def status(self) -> Status:
        history = self.history
        if history.offline:
            return Status.OFFLINE
        if not history.settled:
            return Status.PROBING if history.bound or history.probe else Status.ASKED
        if self.failed:
            return Status.FAILED
        if history.stopped:
            return Status.STOPPED
        if self.flowing:
            return Status.STREAMING
        if history.flowed:
            return Status.INTERRUPTED
        withdrawn = not self.attribute and self.reservation.talkers
        reserved = self.ready.value.ready if self.ready else self.registered
        return Status.RESERVED if reserved and not withdrawn else Status.CONNECTED

    @property
    def sink_format(self) -> Fact[int] | None:
        return self._setting(self.history.listener, Setting.STREAM_FORMAT, INPUT, self.history.index)

    def talker_setting(self, setting: Setting) -> Fact[int] | None:
        return self._setting(self.talker, setting, OUTPUT, self.source_index) if self.talker else None

    def _setting(self, entity: Entity, setting: Setting, type_: int, index: int) -> Fact[int] | None:
        fact = model.setting(setting, type_, index) if (model := self.machines.models.of.get(entity)) else None
        return Fact(fact.value, fact.frame, fact.time) if fact and fact.value and isinstance(fact.value, int) else None

    def talker_state(self, kind: type[_R]) -> Fact[_R] | None:
        """What the talker has reported of its source since the connection began."""
        model = self.machines.models.of.get(self.talker) if self.talker else None
        fact = model.state(kind, OUTPUT, self.source_index) if model else None
        return fact if fact and fact.time >= self.history.opened else None

    def latency(self) -> tuple[Fact[int], Fact[int]] | None:
        """The accumulated latency of the path, and the talker's presentation time offset."""
        # Only Milan gives the offset in GET_STREAM_INFO, where IEEE has the talker's own latency.
        offset = self.talker_setting(Setting.PRESENTATION_TIME) if self.talker and self.talker.profile.milan else None
        info, attribute = self.history.info, self.attribute
        if not offset:
            return None
        if info and info.value.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID and info.value.msrp_accumulated_latency:
            return Fact(info.value.msrp_accumulated_latency, info.frame, info.time), offset
        if attribute:
            return Fact(attribute.value.accumulated_latency, attribute.frame, attribute.since), offset
        return None
