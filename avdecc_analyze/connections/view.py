"""What MSRP, the stream's frames and the two ends' models say of one connection at this moment."""

from __future__ import annotations

from typing import TYPE_CHECKING

from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.sink import StreamParameters
from avdecc_analyze.machines.acmp.stream_state import OUTPUT, reports_failure
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.srp.declarations import Declaration, Port, Reservation, standing
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avb.mrp import ListenerAttribute, TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import MsrpFailureCode
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags, StreamInfoFlagsEx
from avdecc_analyze.protocol.display.values import eui64, name_of

if TYPE_CHECKING:
    from avdecc_analyze.network import Network

_NOTHING = Reservation()


def failure(code: int, bridge_id: int) -> str:
    return f"{name_of(MsrpFailureCode, code)} at bridge {eui64(bridge_id)}"


def registers(info: StreamInfo) -> bool | None:
    """Milan's REGISTERING; None in the IEEE forms."""
    return None if info.flags_ex is None else bool(info.flags_ex & StreamInfoFlagsEx.REGISTERING)


def matches(attribute: TalkerAttribute, parameters: StreamParameters) -> bool:
    """Outside Milan, VLAN 0 in ACMP stands for the default."""
    vlan_agrees = parameters.stream_vlan_id in (0, attribute.vlan_identifier)
    return vlan_agrees and attribute.destination_address == parameters.stream_dest_mac


class Evidence:
    """Whatever is None is not visible."""

    __slots__ = ("attribute", "network", "port", "ready", "reservation", "story", "stream", "talker")

    def __init__(self, network: Network, story: ConnectionHistory) -> None:
        self.network, self.story = network, story
        self.talker = network.directory.get(story.source.talker_entity_id) if story.source else None
        self.port = network.srp.port_of(story.listener, story.probed)
        self.reservation = network.srp.reservation(story.stream_id) if story.stream_id else _NOTHING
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
            through = self.owns_ready or bool(story.locked and story.locked.value)
            talkers = standing(self.reservation.talkers.values())
            self.attribute = max(talkers, key=lambda each: each.value.failed != through, default=None)
        streams = network.streams.with_id(story.stream_id) if story.stream_id else ()
        self.stream = None
        if streams:
            macs = self.talker.macs if self.talker else ()
            stream = max(streams, key=lambda each: (each.source in macs, each.flowing))
            self.stream = stream if stream.flowing or stream.heard >= story.opened else None

    def speaks_for_it(self, declaration: Declaration[ListenerAttribute]) -> bool:
        """Whether a listener attribute is this listener's, or a bridge's that may stand for it."""
        source = declaration.frame.source
        return source in self.story.listener.macs or not (self.port or self.network.directory.at(source))

    @property
    def owns_ready(self) -> bool:
        """Whether the listener itself declares Ready."""
        return self.ready is not None and self.ready.value.ready and self.ready.frame.source in self.story.listener.macs

    @property
    def flowing(self) -> bool:
        locked = self.story.locked
        return self.stream.flowing if self.stream else locked is not None and locked.value

    @property
    def failed(self) -> bool:
        story = self.story
        reported = story.failed or (story.info and reports_failure(story.info.value) and story.info.frame)
        if self.attribute and (not reported or self.attribute.value.failed):
            return self.attribute.value.failed
        # An Advertise may be on another link than the listener's, so only a new one outweighs its report.
        recovery = (
            self.attribute.frame if self.attribute else None,
            self.ready.last_frame if self.ready and self.owns_ready else None,
            story.locked.frame if story.locked and story.locked.value else None,
        )
        return bool(reported and not any(frame and frame.number > reported.number for frame in recovery))

    @property
    def talker_port(self) -> Port | None:
        answer = self.story.answer
        return self.network.srp.port_of(self.talker, answer.frame if answer else None) if self.talker else None

    @property
    def registered(self) -> bool:
        """Whether the listener says that it has the talker's attribute."""
        return self.story.info is not None and registers(self.story.info.value) is True

    @property
    def status(self) -> Status:
        story = self.story
        if story.offline:
            return Status.OFFLINE
        if not story.settled:
            return Status.PROBING if story.bound or story.probe else Status.ASKED
        if self.failed:
            return Status.FAILED
        if story.stopped:
            return Status.STOPPED
        if self.flowing:
            return Status.STREAMING
        if story.flowed:
            return Status.INTERRUPTED
        withdrawn = not self.attribute and self.reservation.talkers
        reserved = self.ready.value.ready if self.ready else self.registered
        return Status.RESERVED if reserved and not withdrawn else Status.CONNECTED

    def talker_setting(self, setting: Setting) -> Fact[int] | None:
        model, source = self.network.models.of.get(self.talker) if self.talker else None, self.story.source
        fact = model.setting(setting, OUTPUT, source.talker_unique_id) if model and source else None
        return Fact(fact.value, fact.frame, fact.time) if fact and isinstance(fact.value, int) else None

    def latency(self) -> tuple[Fact[int], Fact[int]] | None:
        """The accumulated latency of the path, and the talker's presentation time offset."""
        # Only Milan gives the offset in GET_STREAM_INFO, where IEEE has the talker's own latency.
        offset = self.talker_setting(Setting.PRESENTATION_TIME) if self.talker and self.talker.profile.milan else None
        info, attribute = self.story.info, self.attribute
        if not offset or not offset.value:
            return None
        if info and info.value.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID and info.value.msrp_accumulated_latency:
            return Fact(info.value.msrp_accumulated_latency, info.frame, info.time), offset
        if attribute:
            return Fact(attribute.value.accumulated_latency, attribute.frame, attribute.since), offset
        return None
