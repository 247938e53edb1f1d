"""Why a mapping is not valid for a stream port, as far as the descriptors and settings that are known can tell."""

from collections.abc import Iterable
from typing import NamedTuple

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT, Tree
from avdecc_analyze.machines.aem.mappings import Mapping, Port, mappings_in
from avdecc_analyze.machines.aem.model import DescriptorAddress, EntityModel, Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AudioMap, AudioMappings
from avdecc_analyze.protocol.aem.descriptors import AudioClusterDescriptor, StreamDescriptor, StreamPortDescriptor
from avdecc_analyze.protocol.aem.formats import FormatKind, describe, parse
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.rules.shared.wording import place


def channels(stream_format: int) -> int | None:
    """How many channels a format has to map; None if that is not known."""
    parsed = parse(stream_format)
    return 0 if parsed.kind is FormatKind.CRF else parsed.channels


class Flaw(NamedTuple):
    """What is wrong with a mapping."""

    text: str  # completes "a mapping that ..."
    evidence: Fact[object] | None
    static: bool = True  # no unseen change of a setting could make it valid


class Routing(NamedTuple):
    """A stream port, and what is known around it."""

    place: DescriptorAddress
    tree: Tree | None
    model: EntityModel
    state: Port | None

    @property
    def name(self) -> str:
        return place(*self.place)

    @property
    def is_input(self) -> bool:
        return self.place.descriptor_type == T.STREAM_PORT_INPUT

    @property
    def stream_type(self) -> int:
        return STREAM_OF_PORT[self.place.descriptor_type]

    @property
    def port(self) -> Fact[StreamPortDescriptor] | None:
        return self.tree.get(StreamPortDescriptor, *self.place) if self.tree else None

    def stream(self, index: int) -> Fact[StreamDescriptor] | None:
        return self.tree.get(StreamDescriptor, self.stream_type, index) if self.tree else None

    def current_format(self, index: int) -> Fact[int] | None:
        fact = self.model.setting(Setting.STREAM_FORMAT, self.stream_type, index)
        return Fact(fact.value, fact.frame, fact.time) if fact and isinstance(fact.value, int) else None

    def channel(self, mapping: Mapping) -> str:
        return f"channel {mapping.stream_channel} of {place(self.stream_type, mapping.stream_index)}"

    def out_of_range(self, mappings: Iterable[Mapping]) -> Flaw | None:
        """The first mapping that names a stream, a cluster or a cluster's channel that does not exist."""
        tree, port = self.tree, self.port
        if tree is None:
            return None
        streams = tree.count(self.stream_type)
        for stream, _, offset, channel in mappings:
            if streams is not None and stream >= streams:
                return Flaw(f"names {place(self.stream_type, stream)} in a configuration that has {streams}", tree.root)
            if port is None:
                continue
            if offset >= port.value.number_of_clusters:
                clusters = port.value.number_of_clusters
                return Flaw(f"names cluster_offset {offset} in a port whose number_of_clusters is {clusters}", port)
            cluster = tree.get(AudioClusterDescriptor, T.AUDIO_CLUSTER, port.value.base_cluster + offset)
            if cluster and channel >= cluster.value.channel_count:
                name = place(T.AUDIO_CLUSTER, cluster.value.descriptor_index)
                return Flaw(f"names channel {channel} of {name}, which has only {cluster.value.channel_count}", cluster)
        return None

    def beyond_format(self, mappings: Iterable[Mapping]) -> Flaw | None:
        """The first mapping of a channel that its stream's current format lacks."""
        for mapping in mappings:
            current, stream = self.current_format(mapping.stream_index), self.stream(mapping.stream_index)
            count = channels(current.value) if current else None
            if current is None or count is None or mapping.stream_channel < count:
                continue
            counts = [channels(each) for each in stream.value.formats] if stream else [None]
            never = all(each is not None and each <= mapping.stream_channel for each in counts)
            text = f"names {self.channel(mapping)}, whose format is {describe(current.value)}"
            return Flaw(text, stream if never else current, never)
        return None

    def conflict(self, mappings: Iterable[Mapping]) -> Flaw | None:
        """The first channel that two of the mappings feed from different origins."""
        origins: dict[tuple[int, int], Mapping] = {}
        for mapping in mappings:
            other = origins.setdefault(mapping.destination(self.place.descriptor_type), mapping)
            if other == mapping:
                continue
            if not self.is_input:
                return Flaw(f"feeds {self.channel(mapping)} from a second cluster channel", None)
            stream = self.stream(mapping.stream_index)
            paired = other.stream_channel == mapping.stream_channel and (
                stream is None or other.stream_index in (stream.value.redundant_streams or ())
            )
            if not paired:
                origin = f"{self.channel(mapping)} as well as {self.channel(other)}"
                return Flaw(f"feeds cluster {mapping.cluster_offset} from {origin}", stream)
        return None


def routing(event: AemAnswer, network: Network, place: DescriptorAddress) -> Routing | None:
    """The stream port that a message is about."""
    if place.descriptor_type not in STREAM_OF_PORT:
        return None
    state = network.mappings.ports.get(event.entity, {}).get(place)
    return Routing(place, network.trees.current(event.entity), network.models.of[event.entity], state)


def reported(event: AemAnswer, network: Network) -> tuple[Routing, AudioMap, list[Mapping]] | None:
    """The port, the page and the mappings of a successful GET_AUDIO_MAP."""
    page = event.payload
    if event.status or not isinstance(page, AudioMap):
        return None
    port = routing(event, network, DescriptorAddress(page.descriptor_type, page.descriptor_index))
    return (port, page, mappings_in(page.mappings)) if port else None


def requested(event: AemAnswer, network: Network) -> tuple[Routing, list[Mapping]] | None:
    """The port and the mappings of the ADD or REMOVE command that this answers."""
    change = event.asked
    if not isinstance(change, AudioMappings):
        return None
    port = routing(event, network, DescriptorAddress(change.descriptor_type, change.descriptor_index))
    return (port, mappings_in(change.mappings)) if port else None
