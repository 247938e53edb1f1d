"""What MSRP, the stream's frames and the two ends' models say of one connection at this moment."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN_1_3
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.observations import registers
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT, StreamParameters
from avdecc_analyze.machines.acmp.stream_state import StreamState, reports_failure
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
_T = TypeVar("_T")
_R = TypeVar("_R", bound=Record)


class Machines(NamedTuple):
    """What the connections depend on."""

    bus: Bus
    capture_time: Callable[[], int]
    directory: Directory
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
        listener, visibility, stream_id = history.listener, machines.sinks.visibility, history.stream_id
        self.port = machines.srp.port_of(listener, history.probed)
        self.listener_mac = visibility.port(listener, INPUT, history.index, history.probed)
        self.hidden = not history.probe and not visibility.shows(listener, history.index, None)  # its network
        self.network = self._network()
        self.reservation = every = machines.srp.reservation(stream_id) if stream_id else _NOTHING
        if self.hidden or self.network is not None:  # some talkers use one stream ID on both networks
            self.reservation = Reservation(self._here(every.talkers), self._here(every.listeners))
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
            declared = standing(self.reservation.talkers.values())
            self.attribute = max(declared, key=lambda each: each.value.failed != through, default=None)
        streams = [each for each in machines.streams.with_id(stream_id) if self.has(each.source)] if stream_id else ()
        self.stream = None
        if streams:
            macs = self.talker.macs if self.talker else ()
            stream = max(streams, key=lambda each: (each.source in macs, each.flowing))
            self.stream = stream if stream.flowing or stream.heard >= history.opened else None

    def _network(self) -> int | None:
        networks, listener = self.machines.networks, self.history.listener
        if self.listener_mac and (found := networks.of(self.listener_mac)) is not None:
            return found
        return networks.interface_of(listener, INPUT, self.history.index) if networks.redundant(listener) else None

    def has(self, mac: bytes) -> bool:
        """Whether a port may be on the connection's network."""
        return not self.hidden and (self.network is None or self.machines.networks.of(mac) in (None, self.network))

    def _here(self, by_port: dict[bytes, _T]) -> dict[bytes, _T]:
        return {mac: each for mac, each in by_port.items() if self.has(mac)}

    def speaks_for_it(self, declaration: Declaration[ListenerAttribute]) -> bool:
        """Whether a listener attribute is this listener's, or a bridge's that may stand for it."""
        source = declaration.frame.source
        return source in self.history.listener.macs or not (self.port or self.machines.directory.at(source))

    @property
    def owns_ready(self) -> bool:
        """Whether the listener itself declares Ready."""
        ready = self.ready
        return ready is not None and ready.value.ready and ready.frame.source in self.history.listener.macs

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
    def _answer(self) -> Frame | None:
        """The talker's own answer."""
        answer = self.history.answer
        return answer.frame if answer and self.talker and answer.frame.source in self.talker.macs else None

    @property
    def talker_mac(self) -> bytes | None:
        if not self.talker:
            return None
        mac = self.machines.sinks.visibility.port(self.talker, OUTPUT, self.source_index, self._answer)
        return mac or (None if self.network is None else self.machines.networks.ports(self.talker).get(self.network))

    @property
    def talker_port(self) -> Port | None:
        return self.machines.srp.port_of(self.talker, self._answer) if self.talker and not self.hidden else None

    @property
    def talker_presence(self) -> Presence:
        """On the connection's network."""
        if not self.talker or self.hidden:
            return Presence.UNKNOWN
        ports = self.machines.sinks.visibility.advertisers(self.talker, self.talker_mac)
        by_port = len(ports) == 1 and self.machines.networks.redundant(self.talker)
        return ports[0].presence if by_port else self.talker.presence

    @property
    def registered(self) -> bool | None:
        """Whether the listener says that it has the talker's attribute."""
        info = self.history.info.value if self.history.info else None
        if not info or not self.history.listener.profile.within(MILAN_1_3) or info.flags_ex is not None:
            return registers(info) if info else None
        if info.flags & StreamInfoFlags.NOT_REGISTERING_SRP:
            return False
        return bool(info.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID and info.msrp_accumulated_latency) or None

    @property
    def status(self) -> Status:
        history = self.history
        if history.offline:
            return Status.OFFLINE
        if not history.settled and history.bound and self.hidden and not history.reported_probing:
            return Status.BOUND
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
        # Only Milan up to 1.2 gives the offset in GET_STREAM_INFO; the others have the talker's own latency there.
        offset = self.talker_setting(Setting.PRESENTATION_TIME) if self.talker and self.talker.profile.milan else None
        info, attribute = self.history.info, self.attribute
        if not offset:
            return None
        if info and info.value.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID and info.value.msrp_accumulated_latency:
            return Fact(info.value.msrp_accumulated_latency, info.frame, info.time), offset
        if attribute:
            return Fact(attribute.value.accumulated_latency, attribute.frame, attribute.since), offset
        return None
