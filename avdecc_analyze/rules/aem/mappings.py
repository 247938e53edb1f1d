"""Mappings: the static maps, and the dynamic mappings that GET_AUDIO_MAP reports."""

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT, TypeRead
from avdecc_analyze.machines.aem.mappings import GET, Mapping, MappingsRestored, mappings_in, partners
from avdecc_analyze.machines.aem.model import DescriptorAddress, DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import MapRef
from avdecc_analyze.protocol.aem.descriptors import AudioMapDescriptor
from avdecc_analyze.protocol.aem.formats import describe, parse
from avdecc_analyze.protocol.avdecc.enums import AemStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.mappings import Routing, channels, reported, routing
from avdecc_analyze.rules.shared.model import in_current, in_descriptor, in_tree, named, subject, unseen_controller
from avdecc_analyze.rules.shared.responses import updated, watched_since
from avdecc_analyze.rules.shared.wording import place

_RECENT = 15 * SECOND  # time for a restart
_PAGE = 176  # mappings, and so channels; half as many input channels on a redundant device


def _static_map(event: DescriptorRead, network: Network) -> tuple[Routing, list[Mapping]] | None:
    """The port that the AUDIO_MAP belongs to, and its mappings."""
    audio_map, tree = event.descriptor, network.trees.get(event.entity, event.configuration_index)
    parent = tree.parent(T.AUDIO_MAP, audio_map.descriptor_index) if tree else None
    if not parent or parent.value.descriptor_type not in STREAM_OF_PORT:
        return None
    port = DescriptorAddress(parent.value.descriptor_type, parent.value.descriptor_index)
    mappings = mappings_in(audio_map.mappings) if isinstance(audio_map, AudioMapDescriptor) else []
    return Routing(port, tree, network.models.of[event.entity], None), mappings


@rule(WARNING, "IEEE 1722.1-2021 7.2.19, 7.4.44.2.1", topics=[T.AUDIO_MAP])
def static_mapping_range(event: DescriptorRead, network: Network) -> Verdict:
    """A static mapping names a stream, a cluster and a cluster channel that exist.

    Controllers discard the mapping and mark the entity as misbehaving.

    Fix: count mapping_cluster_offset from the port's base_cluster, not from AUDIO_CLUSTER 0.
    """
    found = _static_map(event, network)
    if found is None:
        return None
    flaw = found[0].out_of_range(found[1])
    if flaw is None or flaw.evidence is None:
        return PASS
    message = f"{subject(event)}, of {found[0].name}, has a mapping that {flaw.text}."
    return in_descriptor(event, message, "indices in range", flaw.text, flaw.evidence)


@rule(ERROR, "Milan 2019 6.3.4", MILAN, topics=[T.AUDIO_MAP])
def static_mapping_format(event: DescriptorRead, network: Network) -> Verdict:
    """A STREAM_OUTPUT lists only formats that have every channel that is statically mapped to it.

    A static mapping cannot be removed, so a format with fewer channels could never be selected. An "up to" format with
    enough channels gives a warning, because it also allows fewer.

    Fix: drop the smaller formats, or make the port's mappings dynamic.
    """
    found = _static_map(event, network)
    if found is None or found[0].is_input:
        return None
    port = found[0]
    verdict: Verdict = None
    highest = {mapping.stream_index: mapping for mapping in sorted(found[1])}
    for index, mapping in highest.items():
        stream = port.stream(index)
        for each in stream.value.formats if stream else ():
            count, verdict = channels(each), verdict or PASS
            short = count is not None and count <= mapping.stream_channel
            if stream and (short or (parse(each).up_to and mapping.stream_channel)):
                why = f"{describe(each)} {'lacks that channel' if short else 'also allows fewer channels'}"
                message = f"{subject(event)} maps {port.channel(mapping)}, but the listed format {why}."
                expected, severity = f"at least {mapping.stream_channel + 1} channels", None if short else WARNING
                verdict = in_descriptor(
                    event, message, expected, describe(each), stream, severity=severity, static=True
                )
                if short:
                    return verdict
    return verdict


@rule(ERROR, "Milan 2019 6.3.9", MILAN, topics=[T.AUDIO_MAP])
def static_mapping_twice(event: TypeRead, _: Network) -> Verdict:
    """A channel of a STREAM_OUTPUT is named by at most one static mapping, over all AUDIO_MAPs.

    A stream channel carries one signal, and controllers cannot tell which of the two it is.

    Fix: remove the second mapping.
    """
    tree = event.tree
    seen: dict[tuple[int, int], Fact[AudioMapDescriptor]] = {}
    for audio_map in tree.all(AudioMapDescriptor, T.AUDIO_MAP):
        parent = tree.parent(T.AUDIO_MAP, audio_map.value.descriptor_index)
        if parent is None or parent.value.descriptor_type != T.STREAM_PORT_OUTPUT:
            continue
        for stream, channel, *_rest in mappings_in(audio_map.value.mappings):
            if first := seen.get((stream, channel)):
                name = named(audio_map.value, tree.index)
                message = f"{name} maps channel {channel} of STREAM_OUTPUT {stream} a second time."
                return in_tree(event, message, "one mapping", "two", audio_map, first)
            seen[stream, channel] = audio_map
    return PASS if seen else None


@rule(ERROR, "Milan 2019 6.10.1", MILAN, topics=[GET])
def mapping_redundant_missing(event: AemAnswer, network: Network) -> Verdict:
    """A cluster that is mapped to a channel of a redundant input is mapped to the same channel of its partner.

    Otherwise the audio stops when the mapped stream's network fails.

    Fix: add or remove each mapping for both streams of the pair, and report both on the same page.
    """
    found = reported(event, network)
    if found is None or not found[0].is_input or not event.entity.has_feature(MilanFeatures.REDUNDANCY):
        return None
    port, _, mappings = found
    present = set(mappings)
    for mapping in mappings:
        for partner in partners(port.tree, T.STREAM_PORT_INPUT, mapping):
            if partner not in present:
                expected = port.channel(partner)
                message = f"{port.name} maps {port.channel(mapping)}, but not the redundant {expected} with it."
                fault = Fault(message, expected=expected, observed="no such mapping on this page")
                return in_current(fault, event, network, port.stream(mapping.stream_index))
    return PASS


@rule(ERROR, "Milan 2019 7.3.26", MILAN, topics=[GET])
def audio_map_pages(event: AemAnswer, network: Network) -> Verdict:
    """GET_AUDIO_MAP divides a port's channels into a fixed set of pages of at most 176, and serves each of them.

    A controller reads page after page without locking the entity, so the number of pages and the channels on each
    must not depend on what is mapped. A redundant device's input pages have at most 88 channels.

    Fix: derive number_of_maps from the channel count, and return an empty page where nothing is mapped.
    """
    asked = event.asked if isinstance(event.asked, MapRef) else None
    if found := reported(event, network):
        port, page, mappings = found
    elif asked and event.status == AemStatus.BAD_ARGUMENTS:
        return _page_refused(event, network, asked)
    else:
        return None
    total, descriptor, state = page.number_of_maps, port.port, port.state
    start, before = f"GET_AUDIO_MAP on {port.name}", state.number_of_maps if state else None
    if len(mappings) > _PAGE:
        message = f"{start} has {len(mappings)} mappings on one page."
        return Fault(message, expected=f"at most {_PAGE}", observed=str(len(mappings)))
    if before and before.value != total:
        fault = Fault(
            f"{start} changes its number_of_maps from {before.value} to {total}.",
            expected=str(before.value),
            observed=str(total),
        )
        return in_current(fault, event, network, before)
    if port.is_input and descriptor and not descriptor.value.number_of_maps:
        clusters = descriptor.value.number_of_clusters
        least = -(-clusters // (_PAGE // 2 if event.entity.has_feature(MilanFeatures.REDUNDANCY) else _PAGE))
        if total < least:
            message = f"{start} has a number_of_maps of {total}, but its {clusters} clusters need at least {least}."
            fault = Fault(message, expected=f"at least {least}", observed=str(total))
            return in_current(fault, event, network, descriptor)
    port_type = port.place.descriptor_type
    elsewhere = {
        mapping.destination(port_type): fact
        for mapping, fact in (state.known.items() if state and total > 1 else ())
        if fact.value not in (None, page.map_index)
    }
    for mapping in mappings:
        for twin in (mapping, *partners(port.tree, port_type, mapping)) if elsewhere else ():
            if other := elsewhere.get(twin.destination(port_type)):
                channel = f"cluster {mapping.cluster_offset}" if port.is_input else port.channel(mapping)
                which = "it" if twin is mapping else "its redundant partner"
                message = f"{start} has {channel} on page {page.map_index}, after having {which} on page {other.value}."
                fault = Fault(message, expected=f"page {other.value}", observed=f"page {page.map_index}")
                return in_current(fault, event, network, other)
    return PASS


def _page_refused(event: AemAnswer, network: Network, asked: MapRef) -> Verdict:
    port = routing(event, network, DescriptorAddress(asked.descriptor_type, asked.descriptor_index))
    total = port.state.number_of_maps if port and port.state else None
    if port is None or total is None or asked.map_index >= total.value:
        return None
    message = (
        f"GET_AUDIO_MAP on {port.name} refuses page {asked.map_index}, though its number_of_maps is {total.value}."
    )
    fault = Fault(message, expected="SUCCESS", observed="BAD_ARGUMENTS", related=event.evidence)
    return in_current(fault, event, network, total)


@rule(WARNING, "Milan 2019 6.9.1, 6.10.1", MILAN)
def mappings_not_restored(event: MappingsRestored, network: Network) -> Verdict:
    """Dynamic mappings are restored after a power cycle.

    A system that loses its routing comes back silent. A factory reset, or an unseen controller, looks the same. A
    front panel may have changed them too, so it is a warning only if the lost mapping was added by a command, or if
    all mappings are lost and were read just before. Otherwise it is an info. A firmware update may lose them.

    Fix: save the mappings to non-volatile memory as they change, and restore them before advertising.
    """
    saved = event.saved
    lost, new = saved.known.keys() - event.mappings, {*event.mappings} - saved.known.keys()
    if not lost and not new:
        return PASS
    message = f"After a restart {place(*event.place)} has lost {len(lost)} of its mappings and gained {len(new)}."
    related = [saved.restart.frame, *(saved.known[each].frame for each in sorted(lost)[:1])]
    restart, facts = saved.restart.time, [saved.known[each] for each in lost]
    wiped = not event.mappings and all(restart - each.time < _RECENT for each in facts)
    added = any(each.value is None for each in facts)
    sure = (wiped or added) and watched_since(event.entity, network, restart)
    severity = None if sure and not unseen_controller(event.entity, network) else INFO
    fault = Fault(
        message, expected=f"the same {len(saved.known)}", observed=str(len(event.mappings)), severity=severity
    )
    fault.related, fault.since, fault.subject = related, restart, place(*event.place)
    fault.changeable, fault.unless = True, updated(event.entity, network)
    return fault
