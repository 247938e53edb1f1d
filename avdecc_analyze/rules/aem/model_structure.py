"""Model structure: what a configuration must contain, and how its descriptors refer to each other."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.aem.hierarchy import (
    NESTED,
    PARENT_TYPES,
    STREAM_OF_PORT,
    STREAM_PORTS,
    STREAMS,
    Tree,
    TypeRead,
)
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.formats import is_base_format
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import clocking_input, in_descriptor, in_tree, named, subject, supports
from avdecc_analyze.rules.shared.wording import listed, place

_REQUIRED = {STREAMS: "6.3.4", (T.AVB_INTERFACE,): "6.3.5", (T.CLOCK_SOURCE,): "6.3.6", (T.CLOCK_DOMAIN,): "6.3.11"}
_ONE_PARENT_IN_MILAN = (*STREAM_PORTS, T.AUDIO_CLUSTER, T.AUDIO_MAP)
_AUDIO_PATH = (*STREAMS, T.AUDIO_UNIT)

_ADVERTISED_COUNTS = {T.STREAM_OUTPUT: "talker_stream_sources", T.STREAM_INPUT: "listener_stream_sinks"}


@rule(ERROR, "Milan 2019 6.2, 6.3", MILAN, topics=[T.CONFIGURATION])
def required_descriptors(event: DescriptorRead, _: Network) -> Verdict:
    """Each configuration has a stream, an AVB_INTERFACE, a CLOCK_SOURCE and a CLOCK_DOMAIN.

    A Milan controller builds its view of the device on these, and does not accept it as Milan without them.

    Fix: add what is missing, and count it in the CONFIGURATION's descriptor_counts.
    """
    if not isinstance(event.descriptor, d.ConfigurationDescriptor):
        return None
    counted = {each.descriptor_type for each in event.descriptor.descriptor_counts if each.count}
    missing = [types for types in _REQUIRED if counted.isdisjoint(types)]
    if not missing:
        return PASS
    names = listed((each.name for types in missing for each in types), "or")
    reference = f"Milan 2019 {', '.join(_REQUIRED[types] for types in missing)}"
    message = f"{subject(event)} counts no {names} descriptor."
    return in_descriptor(event, message, "at least 1", "0", reference=reference)


@rule(ERROR, "Milan 2019 6.3.3, 6.3.7", MILAN, topics=_AUDIO_PATH)
def audio_stream_port_missing(event: TypeRead, _: Network) -> Verdict:
    """A configuration with an AAF stream has an AUDIO_UNIT, and in it a stream port of the same direction.

    The port's clusters are the channels that the stream is mapped to. Without them a controller can route nothing.

    Fix: add an AUDIO_UNIT, with a STREAM_PORT_INPUT for audio inputs and a STREAM_PORT_OUTPUT for audio outputs.
    """
    if not event.has(*_AUDIO_PATH):
        return None
    tree = event.tree
    units = tree.all(d.AudioUnitDescriptor, T.AUDIO_UNIT)
    for port_type, stream_type in STREAM_OF_PORT.items():
        stream = next((s for s in tree.all(d.StreamDescriptor, stream_type) if supports(s.value, is_base_format)), None)
        parents = (claim.parent.value.descriptor_type for claim in tree.claims.get(port_type, ()))
        if stream and T.AUDIO_UNIT not in parents:
            missing = f"{name_of(T, port_type)} in any AUDIO_UNIT" if units else "AUDIO_UNIT"
            message = f"{named(stream.value, tree.index)} supports AAF audio, but there is no {missing}."
            return in_tree(event, message, "at least 1", "0", units[0] if units else tree.root, stream)
    return PASS


@rule(ERROR, "Milan 2019 6.2; IEEE 1722.1-2013 7.2", topics=[*NESTED, T.CONTROL])
def descriptor_two_parents(event: TypeRead, _: Network) -> Verdict:
    """A port, cluster, map or control belongs to one parent.

    A descriptor that two parents claim appears twice in a controller, and renaming one renames both. It is an error
    for a Milan device's stream ports, audio clusters and audio maps, and otherwise a warning.

    Fix: give each parent a range of its own: its base is the previous parent's base plus that parent's number.
    """
    type_, tree = event.topic, event.tree
    claims = tree.claims.get(type_)
    if not claims or type_ == T.STRINGS:  # locales may share their strings
        return None
    for first, second in pairwise(claims):
        if second.indices.start < first.indices.stop:
            shared = place(type_, second.indices.start)
            parents = f"{named(first.parent.value)} and {named(second.parent.value, tree.index)}"
            severity = None if type_ in _ONE_PARENT_IN_MILAN else WARNING
            message = f"{shared} belongs to both {parents}."
            return in_tree(
                event, message, "one parent", parents, second.parent, first.parent, severity=severity, error_in=MILAN
            )
    return PASS


@rule(WARNING, "IEEE 1722.1-2013 7.2", topics=PARENT_TYPES)
def descriptor_numbering(event: TypeRead, _: Network) -> Verdict:
    """The descriptors of a type are numbered from 0 without a gap.

    Controllers that store a model by counting through it cannot load or cache one with gaps.

    Fix: start the first parent's range at 0, and each next one where the last ended.
    """
    tree = event.tree
    verdict: Verdict = None
    for type_ in tree.just_settled:
        covered = tree.counts.get(type_, 0)
        for claim in tree.claims.get(type_, ()):
            if claim.indices.start > covered:
                message = (
                    f"The {name_of(T, type_)} descriptors of {named(claim.parent.value, tree.index)} start at "
                    f"{claim.indices.start}, but nothing announces {place(type_, covered)}."
                )
                return in_tree(event, message, str(covered), str(claim.indices.start), claim.parent)
            covered, verdict = max(covered, claim.indices.stop), PASS
    return verdict


_CLOCKED = d.StreamDescriptor, d.StreamPortDescriptor, d.UnitDescriptor


def _references(descriptor: d.Descriptor) -> Iterator[tuple[str, int, int]]:
    """The fields that name a top-level descriptor, each with its type and index."""
    if isinstance(descriptor, _CLOCKED):
        yield "clock_domain_index", T.CLOCK_DOMAIN, descriptor.clock_domain_index
    if isinstance(descriptor, d.StreamDescriptor):
        yield "avb_interface_index", T.AVB_INTERFACE, descriptor.avb_interface_index
        for index in descriptor.redundant_streams or ():
            yield "redundant_streams", descriptor.descriptor_type, index
    elif isinstance(descriptor, d.ClockDomainDescriptor):
        for index in descriptor.clock_sources:
            yield "clock_sources", T.CLOCK_SOURCE, index
    elif (stream := clocking_input(descriptor)) is not None:
        yield "clock_source_location_index", T.STREAM_INPUT, stream
    elif isinstance(descriptor, d.ClockSourceDescriptor) and descriptor.clock_source_location_type == T.TIMING:
        yield "clock_source_location_index", T.TIMING, descriptor.clock_source_location_index
    elif isinstance(descriptor, d.TimingDescriptor):
        for index in descriptor.ptp_instances:
            yield "ptp_instances", T.PTP_INSTANCE, index


@rule(
    WARNING,
    "Milan 2019 6.3.4, 6.3.6; IEEE 1722.1-2013 7.2",
    topics=[
        *STREAMS,
        *STREAM_PORTS,
        T.AUDIO_UNIT,
        T.VIDEO_UNIT,
        T.SENSOR_UNIT,
        T.CLOCK_SOURCE,
        T.CLOCK_DOMAIN,
        T.TIMING,
    ],
)
def descriptor_reference(event: DescriptorRead, network: Network) -> Verdict:
    """The clock domains, interfaces, clock sources and streams that a descriptor refers to exist.

    A controller that follows the index finds nothing, and may give up on the model.

    Fix: correct the index, or the CONFIGURATION's descriptor_counts.
    """
    tree = network.trees.get(event.entity, event.configuration_index)
    if tree is None or tree.root is None:
        return None
    for name, type_, index in _references(event.descriptor):
        count = tree.counts.get(type_, 0)
        # An index has no way to say "none", so a model without any such descriptor is not checked here.
        if index >= count and (count or type_ in (T.STREAM_INPUT, T.TIMING, T.PTP_INSTANCE)):
            message = f"The {name} of {subject(event)} names {place(type_, index)}, but only {count} are counted."
            return in_descriptor(event, message, f"less than {count}", str(index), tree.root)
    return PASS


@rule(ERROR, "Milan 2019 6.3.5", MILAN, topics=[T.AVB_INTERFACE])
def interface_index_moves(event: TypeRead, network: Network) -> Verdict:
    """A physical port has the same AVB_INTERFACE index in every configuration.

    Advertisements name the port by this index in every configuration, and controllers keep their state by it.
    From Milan 1.2 a configuration need not be Milan, so it is an error only for a device known to be older.

    Fix: number the interfaces once, for all configurations.
    """
    own = _ports(event.tree)
    verdict: Verdict = None
    for tree in network.trees.of[event.entity].values():
        if tree is event.tree or T.AVB_INTERFACE not in tree.complete:
            continue
        others = _ports(tree)
        for address in sorted(own.keys() & others.keys()):
            here, there = own[address], others[address]
            if here.value.descriptor_index == there.value.descriptor_index:
                verdict = PASS
            # Two ports may share an address: then only their numbers tell them apart.
            elif here.value.port_number == there.value.port_number or len(own.keys() | others.keys()) > 1:
                expected, observed = str(there.value.descriptor_index), str(here.value.descriptor_index)
                message = (
                    f"The port {address.hex(':')} is AVB_INTERFACE {observed} in configuration {event.tree.index}, "
                    f"but {expected} in configuration {tree.index}."
                )
                return in_tree(event, message, expected, observed, here, there, claimed=lambda: None)
    return verdict


def _ports(tree: Tree) -> dict[bytes, Fact[d.AvbInterfaceDescriptor]]:
    """The interfaces that their address tells apart."""
    interfaces = tree.all(d.AvbInterfaceDescriptor, T.AVB_INTERFACE)
    uses = Counter(each.value.mac_address for each in interfaces)
    return {mac: each for each in interfaces if uses[mac := each.value.mac_address] == 1 and any(mac)}


@rule(ERROR, "Milan 2019 6.3.1, 9.2", MILAN, topics=[T.ENTITY, T.CONFIGURATION])
def entity_stream_counts(event: DescriptorRead | TypeRead, network: Network) -> Verdict:
    """The talker_stream_sources and listener_stream_sinks are the largest numbers of streams in any configuration.

    Controllers size their connection matrix by them, and ask for the state of each. More than any configuration
    describes is an error. Fewer is a warning, as the device may be unable to run all its streams at once.

    Fix: take the greatest count of STREAM_OUTPUT, and of STREAM_INPUT, over all configurations.
    """
    entity = network.models.of[event.entity].descriptor(d.EntityDescriptor, *ENTITY)
    if isinstance(event, DescriptorRead):  # it may come after the configurations
        if entity or not isinstance(event.descriptor, d.EntityDescriptor):
            return None
        entity = Fact(event.descriptor, event.frame, network.now)
    if entity is None:
        return None
    number = entity.value.configurations_count
    trees = [tree for tree in network.trees.of[event.entity].values() if tree.root and tree.index < number]
    if not trees:
        return None
    excess, lack = [], []
    for type_, name in _ADVERTISED_COUNTS.items():
        stated, most = getattr(entity.value, name), max(tree.counts.get(type_, 0) for tree in trees)
        if stated > most and len(trees) == number:
            excess.append((f"{name} {stated}", f"{most} {type_.name}"))
        elif stated < most:
            lack.append((f"{name} {stated}", f"{most} {type_.name}"))
    if not excess and not lack:
        return PASS if len(trees) == number else None
    observed, expected = (listed(each) for each in zip(*(excess or lack), strict=True))
    has = "no configuration has more than" if excess else "a configuration has"
    message = f"The ENTITY descriptor gives {observed}, but {has} {expected}."
    roots = [tree.root for tree in trees if tree.root]
    frames, since = [root.frame for root in roots[:8]], min(fact.time for fact in (entity, *roots))
    return Fault(
        message,
        expected=expected,
        observed=observed,
        related=frames,
        since=since,
        severity=None if excess else WARNING,
        at=entity.frame,
        static=True,
    )
