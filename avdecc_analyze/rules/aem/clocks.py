"""Clocks in the model: the clock sources and CRF streams that a configuration must have."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3
from avdecc_analyze.machines.aem.hierarchy import (
    STREAMS,
    Tree,
    TypeRead,
)
from avdecc_analyze.machines.aem.model import DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.formats import (
    FormatKind,
    is_base_format,
    is_milan_aaf,
    is_milan_crf,
    parse,
)
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType, TimingAlgorithm
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import PtpInstanceFlags
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Verdict, rule
from avdecc_analyze.rules.shared.model import clocking_input, in_descriptor, in_tree, named, supports
from avdecc_analyze.rules.shared.wording import listed

_CLOCK_INPUTS = (T.STREAM_INPUT, T.CLOCK_SOURCE)
_CLOCK_PATH = (T.STREAM_OUTPUT, T.CLOCK_SOURCE, T.CLOCK_DOMAIN)
_GPTP_CLOCK = (T.CLOCK_SOURCE, T.TIMING, T.PTP_INSTANCE)
_SOURCES = 256  # those that are searched for the one that a TIMING belongs to
_Chain = tuple[Fact[d.Descriptor], ...]


def _is_clock(value: int) -> bool:
    """Whether this is Milan's CRF format, or CRF at the 44.1 kHz that Milan 1.3 also allows."""
    return is_milan_crf(value) or (parse(value).kind is FormatKind.CRF and parse(value).rate == 44100)


@rule(ERROR, "Milan 2019 6.3.6", MILAN, topics=_CLOCK_INPUTS)
def clock_source_for_input(event: TypeRead, _: Network) -> Verdict:
    """Each CRF input, or the only AAF input where there is no CRF input, has exactly one CLOCK_SOURCE.

    It is how a controller locks the device's media clock to that stream.

    Fix: add a CLOCK_SOURCE of type INPUT_STREAM whose location is that STREAM_INPUT.
    """
    tree = event.tree
    if not event.has(*_CLOCK_INPUTS) or not tree.count(T.CLOCK_SOURCE):
        return None
    inputs = tree.all(d.StreamDescriptor, T.STREAM_INPUT)
    clocks = [each for each in inputs if supports(each.value, is_milan_crf)]
    audio = [each for each in inputs if supports(each.value, is_milan_aaf)]
    sources = tree.all(d.ClockSourceDescriptor, T.CLOCK_SOURCE)
    numbers = Counter(clocking_input(each.value) for each in sources)
    most = max(tree.counts.get(T.CLOCK_DOMAIN, 1), 1)  # each domain may have a source of its own for the stream
    lone = len(audio) == 1 and supports(audio[0].value, is_base_format)
    for stream in clocks or (audio if lone and not any(supports(each.value, _is_clock) for each in inputs) else ()):
        number = numbers[stream.value.descriptor_index]
        if not 1 <= number <= most:
            kind = "a CRF input" if clocks else "the only AAF input"
            message = f"{named(stream.value, tree.index)} is {kind}, but has {number} CLOCK_SOURCE descriptors, not 1."
            return in_tree(event, message, "1", str(number), stream, *sources[:8])
    return PASS


@rule(ERROR, "Milan 2019 6.3.6", MILAN, topics=[T.CLOCK_SOURCE])
def clock_source_internal(event: TypeRead, _: Network) -> Verdict:
    """A configuration with a STREAM_OUTPUT has an INTERNAL clock source.

    A talker must be able to run with no stream coming in.

    Fix: add a CLOCK_SOURCE of type INTERNAL, and list it in the clock domain.
    """
    tree = event.tree
    sources = tree.all(d.ClockSourceDescriptor, T.CLOCK_SOURCE)
    if not sources or not tree.counts.get(T.STREAM_OUTPUT):
        return None
    types = {each.value.clock_source_type for each in sources}
    if ClockSourceType.INTERNAL in types:
        return PASS
    message = f"Configuration {tree.index} has a STREAM_OUTPUT, but no CLOCK_SOURCE of type INTERNAL."
    observed = listed(name_of(ClockSourceType, each) for each in sorted(types))
    return in_tree(event, message, "INTERNAL", observed, sources[-1], *sources[:8])


@rule(WARNING, "Milan 1.2 7.2.2, 7.2.3", MILAN, topics=STREAMS)
def media_clock_stream_missing(event: TypeRead, _: Network) -> Verdict:
    """A clock domain with an AAF output has a CRF input; one with two or more AAF inputs has a CRF input and output.

    Without them the device cannot share a media clock with the rest of the system. A redundant pair counts as one.

    Fix: add a stream of that direction to the domain, with Milan's CRF format.
    """
    if not event.has(*STREAMS):
        return None
    tree = event.tree
    audio: defaultdict[tuple[int, int], list[Fact[d.StreamDescriptor]]] = defaultdict(list)
    clocks = set()
    for fact in tree.all(d.StreamDescriptor, *STREAMS):
        stream = fact.value
        key = stream.clock_domain_index, stream.descriptor_type
        if supports(stream, _is_clock):
            clocks.add(key)
        elif supports(stream, is_base_format) and all(
            stream.descriptor_index <= other for other in stream.redundant_streams or ()
        ):
            audio[key].append(fact)
    for (domain, type_), streams in audio.items():
        needed = (T.STREAM_INPUT,) if type_ == T.STREAM_OUTPUT else STREAMS if len(streams) > 1 else ()
        if missing := [each.name for each in needed if (domain, each) not in clocks]:
            has = "an AAF output" if type_ == T.STREAM_OUTPUT else f"{len(streams)} AAF inputs"
            message = (
                f"CLOCK_DOMAIN {domain} of configuration {tree.index} has {has}, but no CRF {listed(missing, 'or')}."
            )
            return in_tree(event, message, f"a CRF {listed(missing)}", "none", streams[-1], streams[0])
    return PASS if audio else None


@rule(WARNING, "Milan 1.3 7.2.3", MILAN_1_3, topics=_CLOCK_PATH)
def media_clock_output_missing(event: TypeRead, _: Network) -> Verdict:
    """A clock domain that has an AAF output and can follow an external clock has a CRF output.

    It is how the rest of the system gets that clock, such as a word clock. A source that is gPTP does not count,
    because every device has gPTP.

    Fix: add a STREAM_OUTPUT with Milan's CRF format to the domain.
    """
    if not event.has(*_CLOCK_PATH):
        return None
    tree = event.tree
    outputs = [each.value for each in tree.all(d.StreamDescriptor, T.STREAM_OUTPUT)]
    audio = {each.clock_domain_index for each in outputs if supports(each, is_base_format)}
    clocked = {each.clock_domain_index for each in outputs if supports(each, _is_clock)}
    external = {
        each.value.descriptor_index: each
        for each in tree.all(d.ClockSourceDescriptor, T.CLOCK_SOURCE)
        if each.value.clock_source_type == ClockSourceType.EXTERNAL
        and each.value.clock_source_location_type != T.TIMING
    }
    for domain in tree.all(d.ClockDomainDescriptor, T.CLOCK_DOMAIN):
        source = next((external[each] for each in domain.value.clock_sources if each in external), None)
        if source and domain.value.descriptor_index in audio and domain.value.descriptor_index not in clocked:
            name = named(domain.value, tree.index)
            message = f"{name} has an AAF output and can follow the external {named(source.value)}, but no CRF output."
            return in_tree(event, message, "a CRF STREAM_OUTPUT", "none", domain, source)
    return PASS if audio and external else None


def _gptp_fields(
    get: Callable[[int, int], Fact[d.Descriptor] | None], source: Fact[d.Descriptor], tree: Tree | None
) -> Iterator[tuple[_Chain, str, object, object]]:
    """What Milan fixes about a clock source that is gPTP: the descriptors up to a field, its value, the right one."""
    own = source.value
    if not isinstance(own, d.ClockSourceDescriptor) or own.clock_source_location_type != T.TIMING:
        return
    yield (source,), "clock_source_type", name_of(ClockSourceType, own.clock_source_type), "EXTERNAL"
    if tree and tree.root:
        yield (source, tree.root), "AVB_INTERFACE count", tree.counts.get(T.AVB_INTERFACE, 0), 1
    timing = get(T.TIMING, own.clock_source_location_index)
    if timing and isinstance(timing.value, d.TimingDescriptor):
        yield (source, timing), "algorithm", name_of(TimingAlgorithm, timing.value.algorithm), "SINGLE"
        yield (source, timing), "number_of_ptp_instances", len(timing.value.ptp_instances), 1
        for instance in filter(None, (get(T.PTP_INSTANCE, index) for index in timing.value.ptp_instances[:1])):
            if isinstance(instance.value, d.PtpInstanceDescriptor):
                chain, capable = (source, timing, instance), instance.value.flags & PtpInstanceFlags.GRANDMASTER_CAPABLE
                yield chain, "GRANDMASTER_CAPABLE flag", "set" if capable else "clear", "set"
                yield chain, "number_of_ptp_ports", instance.value.number_of_ptp_ports, 1


@rule(WARNING, "Milan 1.3 5.3.3.12, 5.3.3.13, 5.3.3.14, 7.5", MILAN_1_3, topics=_GPTP_CLOCK)
def clock_source_gptp(event: DescriptorRead, network: Network) -> Verdict:
    """A clock source that is gPTP is EXTERNAL, at a SINGLE TIMING with one PTP_INSTANCE that has one PTP_PORT.

    Controllers recognise gPTP as a media clock by this chain. The instance can be grandmaster. The configuration has
    only one AVB_INTERFACE, because the two networks of a redundant device have different times.

    Fix: describe the source in this way, and do not offer it in a redundant configuration.
    """
    if event.before:
        return None
    read, configuration = Fact(event.descriptor, event.frame, network.now), event.configuration_index

    def get(type_: int, index: int) -> Fact[d.Descriptor] | None:
        own = event.key == (configuration, type_, index)
        return read if own else event.model.descriptor(d.Descriptor, type_, index, configuration)

    sources = [read] if event.topic == T.CLOCK_SOURCE else (get(T.CLOCK_SOURCE, index) for index in range(_SOURCES))
    verdict: Verdict = None
    for source in filter(None, sources):
        for chain, field, observed, expected in _gptp_fields(
            get, source, network.trees.get(event.entity, configuration)
        ):
            verdict = PASS
            if observed != expected and any(each is read for each in chain):  # it is judged with its last descriptor
                message = (
                    f"{named(source.value, configuration)} uses gPTP as a media clock, "
                    f"but the {field} of {named(chain[-1].value)} is {observed}, not {expected}."
                )
                return in_descriptor(event, message, str(expected), str(observed), *chain)
    return verdict
