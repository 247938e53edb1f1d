"""A connection's channels, traced from the talker's cluster to the listener's. Field names are the JSON's keys."""

from collections import defaultdict
from functools import cache
from itertools import count, islice, takewhile
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.connections.summary import Connection
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import AudioClusterDescriptor, StreamPortDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.display.values import string_reference
from avdecc_analyze.report.data.names import NetworkContext

MAX_CHANNELS = 256  # of one connection
_CLUSTER = DescriptorType.AUDIO_CLUSTER
_PORT_OF_STREAM = {stream: port for port, stream in STREAM_OF_PORT.items()}


class ClusterChannel(Struct, gc=False):
    stream_port: int
    cluster_offset: int
    cluster_channel: int
    name: str | None  # the cluster's

    @property
    def text(self) -> str:
        cluster = self.name or f"port {self.stream_port} cluster {self.cluster_offset}"
        return f"{cluster}, channel {self.cluster_channel}" if self.cluster_channel else cluster


class ChannelTrace(Struct, gc=False):
    """An end is None where it has no mapping. It is then `unmapped`, unless its mappings were not all read."""

    stream_channel: int
    talker: ClusterChannel | None
    listener: ClusterChannel | None
    unmapped: bool

    @property
    def ends(self) -> tuple[str, str]:
        missing = "(not mapped)" if self.unmapped else "(not known)"
        return self.talker.text if self.talker else missing, self.listener.text if self.listener else missing


class _Map(NamedTuple):
    streams: dict[int, dict[int, list[ClusterChannel]]]  # by stream index and stream channel
    complete: bool


class Channels:
    """From the mappings as they are now, which it reads once for each entity."""

    def __init__(self, network: Network) -> None:
        self._network, self._context = network, NetworkContext(network)
        self._map = cache(self._read)

    def of(self, connection: Connection) -> list[ChannelTrace]:
        talker, source, listener = connection.talker, connection.talker_unique_id, connection.listener
        if connection.ended or not talker or source is None:
            return []
        sent = self._stream(talker, OUTPUT, source)
        played = self._stream(listener, INPUT, connection.listener_unique_id)
        traces = (
            ChannelTrace(
                channel,
                sent[channel][0] if channel in sent else None,
                target,
                self._map(talker, OUTPUT).complete
                if channel not in sent
                else not target and self._map(listener, INPUT).complete,
            )
            for channel in sorted(sent.keys() | played.keys())
            for target in played.get(channel) or [None]  # type: ignore[list-item]
        )
        return list(islice(traces, MAX_CHANNELS))

    def _stream(self, entity: Entity, type_: int, index: int) -> dict[int, list[ClusterChannel]]:
        """A device may list its mappings for only one stream of a redundant pair."""
        streams, twin = self._map(entity, type_).streams, self._network.pairs.twin(entity, type_, index)
        return streams.get(index) or streams.get(index if twin is None else twin, {})

    def _read(self, entity: Entity, stream_type: int) -> _Map:
        network, port_type = self._network, _PORT_OF_STREAM[stream_type]
        described = (network.pairs.descriptor(entity, StreamPortDescriptor, port_type, index) for index in count())
        ports = dict(enumerate(takewhile(bool, described)))
        mapped = {index for type_, index in network.mappings.ports.get(entity, ()) if type_ == port_type}
        streams = defaultdict[int, dict[int, list[ClusterChannel]]](dict)
        complete = bool(ports)
        for index in sorted(ports.keys() | mapped):
            known, port = network.mappings.of_port(entity, port_type, index), ports.get(index)
            complete &= known.complete
            for each in sorted(known.mappings):
                name = self._name(entity, port.base_cluster + each.cluster_offset) if port else None
                end = ClusterChannel(index, each.cluster_offset, each.cluster_channel, name)
                streams[each.stream_index].setdefault(each.stream_channel, []).append(end)
        return _Map(streams, complete)

    def _name(self, entity: Entity, index: int) -> str | None:
        model = self._network.models.of[entity]
        if (named := model.setting(Setting.NAME, _CLUSTER, index)) and named.value:
            return str(named.value)
        if not (cluster := model.descriptor(AudioClusterDescriptor, _CLUSTER, index)):
            return None
        place = string_reference(cluster.value.localized_description)
        localized = self._context.localized_string(entity.entity_id or 0, *place) if place else None
        return (None if named else cluster.value.object_name) or localized or None
