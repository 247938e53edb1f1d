"""The port that each stream uses, and whether the capture would show a sink's probes and a change of its binding."""

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.profile import MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.machines.acmp.sink import INPUT, Sink
from avdecc_analyze.machines.adp.discovery import Discovery, Interface
from avdecc_analyze.machines.aecp.ownership import Hold, Ownership
from avdecc_analyze.machines.aecp.registrations import Registrations
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures


def binds_by_mvu(entity: Entity) -> bool:
    """Whether the entity may be bound by BIND_STREAM, which is unicast."""
    if entity.profile.features is None:
        return not entity.profile.within(MILAN_TO_1_2 | NOT_MILAN)
    return entity.has_feature(MilanFeatures.MVU_BINDING)


class SinkVisibility:
    def __init__(
        self, discovery: Discovery, networks: Networks, ownership: Ownership, registrations: Registrations
    ) -> None:
        self._discovery = discovery
        self._ownership = ownership
        self._registrations = registrations
        self.networks = networks

    def port(self, entity: Entity, descriptor_type: int, index: int, sent: Frame | None) -> bytes | None:
        """The MAC address of a stream's port: the one that `sent` a probe or its answer, or else its interface's."""
        if sent or not self.networks.redundant(entity):
            return sent.source if sent else entity.mac
        return self.networks.port_of(entity, descriptor_type, index)

    def advertisers(self, entity: Entity, port: bytes | None) -> list[Interface]:
        """What advertises from this port. If it is not known which port is meant, both, or none unless both do."""
        interfaces = self._discovery.interfaces.get(entity, {})
        found = [each for (mac, _), each in interfaces.items() if port in (mac, None)]
        return found if port or len(found) > 1 else []

    def own(self, sink: Sink) -> list[Interface]:
        return self.advertisers(sink.entity, self.port(sink.entity, INPUT, sink.index, sink.sent))

    def shows(self, entity: Entity, index: int, sent: Frame | None) -> bool:
        """Whether the capture shows the multicast of a sink's port now."""
        if not self.networks.redundant(entity):
            return True
        port = self.port(entity, INPUT, index, sent)
        return {each.presence for each in self.advertisers(entity, port)} == {Presence.ALIVE}

    def showed_probes(self, sink: Sink, time: int) -> bool:
        """Whether a probe at that time would be in the capture. Ask at its end, when most is known."""
        if not (redundant := self.networks.redundant(sink.entity)):
            return redundant is False or sink.sent is not None
        later = [
            each.advertisement if each.advertisement and each.advertisement.time > time else None
            for each in self.own(sink)
        ]
        shown = [each and self.networks.shows(sink.entity, each.value.interface_index, time) for each in later]
        return bool(shown) and all(shown)  # the port has advertised since, so it had not lost its link for good

    def hears(self, sink: Sink, talker: Entity, frame: Frame) -> bool | None:
        """Whether a frame of the talker was on the sink's network. None if the capture cannot tell."""
        if not self.networks.redundant(sink.entity) and not self.networks.redundant(talker):
            return True
        own = self.own(sink)
        return (
            self.networks.together(own[0].advertisement.frame, frame)
            if len(own) == 1 and own[0].advertisement
            else None
        )

    def notifies(self, entity: Entity, since: int) -> bool:
        """Whether a change since that time, however it was made, must show as a notification."""
        return bool(self._registrations.listening(entity, since))

    def locked(self, entity: Entity, since: int) -> bool:
        """Whether it has been locked since that time, by a controller whose binds and unbinds would be visible."""
        lock = self._ownership.locks.get(entity)
        if not lock or lock.state is not Hold.HELD or not lock.holder or lock.holder.time > since:
            return False
        built_in = lock.holder.value == entity.entity_id or lock.holder.frame.destination in entity.macs
        by_unicast = binds_by_mvu(entity) and not lock.seen_directly
        return not (built_in or by_unicast or self.networks.hidden(entity, since))
