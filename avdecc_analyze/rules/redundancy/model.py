"""Redundancy: stream pairs, the interfaces that they use, and the feature bit that announces them."""

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.aem.hierarchy import STREAMS, Tree, TypeRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import StreamDescriptor
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.rules.rule import PASS, WARNING, Verdict, rule
from avdecc_analyze.rules.shared.model import in_tree, named, some

_REDUNDANCY = MilanFeatures.REDUNDANCY
_Stream = Fact[StreamDescriptor]


def _redundant(tree: Tree, *types: int) -> list[_Stream]:
    return [each for each in tree.all(StreamDescriptor, *types) if each.value.redundant_streams]


def _group(stream: _Stream) -> set[int]:
    return {stream.value.descriptor_index, *(stream.value.redundant_streams or ())}


def _pairs(event: TypeRead) -> list[tuple[_Stream, _Stream]]:
    """Each stream of the type that was read, with each that it names as redundant."""
    return [
        (stream, other)
        for stream in _redundant(event.tree, event.topic)
        for index in stream.value.redundant_streams or ()
        if (other := event.tree.get(StreamDescriptor, event.topic, index))
    ]


@rule(WARNING, "Milan 2019 6.3.4; IEEE 1722.1 revision draft 7.2.6", topics=STREAMS)
def redundant_pair_mutual(event: TypeRead, _: Network) -> Verdict:
    """The streams of a redundant set name each other, and none names itself.

    Controllers drop a set that does not agree, and then connect only one of its streams.

    Fix: in each stream's redundant_streams, list all the other streams of its set.
    """
    pairs = _pairs(event)
    for stream, other in pairs:
        name = named(stream.value, event.tree.index)
        if other is stream:
            return in_tree(event, f"{name} lists itself as its redundant stream.", "another stream", name, stream)
        if _group(other) != _group(stream):
            observed = some([str(each) for each in other.value.redundant_streams or ("none",)])
            expected = some([str(each) for each in sorted(_group(stream) - {other.value.descriptor_index})])
            message = f"{name} is redundant with {named(other.value)}, whose own list has {observed}, not {expected}."
            return in_tree(event, message, expected, observed, other, stream)
    return PASS if pairs else None


@rule(WARNING, "Milan 1.3 8.2.2", MILAN, topics=STREAMS)
def redundant_pair_interfaces(event: TypeRead, _: Network) -> Verdict:
    """The two streams of a redundant pair are on AVB_INTERFACE 0 and AVB_INTERFACE 1.

    For controllers, 0 is the primary network and 1 the secondary. A pair on one port protects nothing.

    Fix: give the device both interfaces, and set each stream's avb_interface_index.
    """
    pairs = [pair for pair in _pairs(event) if pair[0] is not pair[1] and len(_group(pair[0])) == 2]
    for stream, other in pairs:
        used = [each.value.avb_interface_index for each in (stream, other)]
        if sorted(used) != [0, 1]:
            names = f"{named(stream.value)} and {named(other.value, event.tree.index)}"
            observed = some([*map(str, used)])
            message = f"The redundant pair {names} uses the interfaces {observed}, not 0 and 1."
            return in_tree(event, message, "0 and 1", observed, other, stream)
    return PASS if pairs else None


@rule(WARNING, "Milan 2019 7.4.1; Milan 1.3 5.4.4.1", MILAN, topics=STREAMS)
def redundancy_feature(event: TypeRead, network: Network) -> Verdict:
    """The REDUNDANCY feature of GET_MILAN_INFO is set if the model has redundant streams, and only then.

    Controllers use the bit to decide whether to pair the streams. A device with the bit set is judged only once the
    streams of all its configurations have been read.

    Fix: set the bit on a redundant device, and list each stream's partner in its descriptor.
    """
    entity = event.entity
    if entity.profile.features is None or not event.has(*STREAMS):
        return None
    streams, claimed = _redundant(event.tree, *STREAMS), entity.has_feature(_REDUNDANCY)
    if bool(streams) == claimed:
        return PASS
    if streams:
        message = f"{named(streams[0].value, event.tree.index)} is redundant, but GET_MILAN_INFO lacks REDUNDANCY."
        return in_tree(event, message, "REDUNDANCY", f"0x{entity.profile.features:08x}", streams[0])
    trees = network.trees.every(entity, *STREAMS)
    if trees is None or any(_redundant(tree, *STREAMS) for tree in trees):
        return None
    message = "GET_MILAN_INFO has the REDUNDANCY feature, but no stream of any configuration lists a redundant one."
    return in_tree(event, message, "a redundant pair", "none", None, claimed=None)
