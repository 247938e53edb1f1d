"""Stream formats: the Base formats, with which any two Milan devices can exchange audio."""

from functools import lru_cache

from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_2
from avdecc_analyze.machines.aem.hierarchy import (
    STREAMS,
    TypeRead,
)
from avdecc_analyze.machines.aem.model import DescriptorRead
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.formats import (
    BASE_CHANNELS,
    MILAN_SAMPLES_PER_FRAME,
    OPTIONAL_BASE_RATES,
    FormatKind,
    base_channels,
    is_base_format,
    parse,
)
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.display.values import frequency
from avdecc_analyze.rules.rule import PASS, WARNING, Verdict, rule
from avdecc_analyze.rules.shared.model import in_descriptor, in_tree, named, subject, supports
from avdecc_analyze.rules.shared.wording import listed

_COMPARED = 64  # the inputs among which the first with Base formats is looked for
_ALL_BASE_RATES = MILAN_SAMPLES_PER_FRAME | OPTIONAL_BASE_RATES


@lru_cache(256)  # the streams of one device, and devices of one model, list the same
def _base_formats(formats: tuple[int, ...], optional: bool = False) -> dict[int, set[int]]:
    """The channel counts of the Base formats in a list, by rate; with `optional`, also at the optional rates."""
    counts: dict[int, set[int]] = {}
    for each in formats:
        if channels := base_channels(each, _ALL_BASE_RATES if optional else MILAN_SAMPLES_PER_FRAME):
            counts.setdefault(parse(each).rate or 0, set()).update(channels)
    return counts


@rule(WARNING, "Milan 1.2 6.3, 6.4", MILAN, topics=STREAMS)
def base_format_missing(event: TypeRead, network: Network) -> Verdict:
    """Some stream of some configuration lists a Base format: 32-bit AAF at 48, 96 or 192 kHz, 1, 2, 4, 6 or 8 channels.

    With these formats any Milan listener can receive audio from any Milan talker. A device that has only clock streams
    is not judged. Milan 1.3 also counts 44.1, 88.2 and 176.4 kHz as Base rates.

    Fix: offer them on at least one stream.
    """
    if not event.has(*STREAMS):
        return None
    if any(supports(each.value, is_base_format) for each in event.tree.all(d.StreamDescriptor, *STREAMS)):
        return PASS
    trees = network.trees.every(event.entity, *STREAMS) or ()
    streams = [each for tree in trees for each in tree.all(d.StreamDescriptor, *STREAMS)]
    offered = {value for each in streams for value in each.value.formats}
    if all(parse(each).kind is FormatKind.CRF for each in offered) or any(map(is_base_format, offered)):
        return None
    message = "No stream of any configuration lists a Milan Base audio format."
    editions = MILAN_TO_1_2 if any(base_channels(each, OPTIONAL_BASE_RATES) for each in offered) else MILAN
    return in_tree(event, message, "at least 1", "0", streams[-1], *streams[:8], claimed=None, profiles=editions)


@rule(WARNING, "Milan 1.2 6.4", MILAN_FROM_1_2, topics=[T.STREAM_INPUT])
def base_format_channels(event: DescriptorRead, _: Network) -> Verdict:
    """An input that lists a Base format at a sampling rate lists 1, 2, 4, 6 and 8 channels at that rate.

    A talker needs only one of these channel counts, so a listener must accept them all. In Milan 1.3 this also holds
    for the optional rates of 44.1, 88.2 and 176.4 kHz.

    Fix: list all five, or one "up to" format of at least 8 channels, at each rate.
    """
    stream = event.descriptor
    if not isinstance(stream, d.StreamDescriptor) or not (offered := _base_formats(stream.formats, optional=True)):
        return None
    for rate in _ALL_BASE_RATES:
        if rate in offered and (missing := [str(each) for each in BASE_CHANNELS if each not in offered[rate]]):
            observed = f"{listed(map(str, sorted(offered[rate])))} channels"
            message = (
                f"{subject(event)} lists Base formats at {frequency(rate)} with {observed}, "
                f"but not with {listed(missing, 'or')}."
            )
            editions = MILAN_1_3 if rate in OPTIONAL_BASE_RATES else MILAN
            return in_descriptor(event, message, "1, 2, 4, 6 and 8 channels", observed, profiles=editions)
    return PASS


@rule(WARNING, "Milan 1.2 6.4", MILAN_FROM_1_2, topics=[T.STREAM_INPUT])
def base_format_rates(event: DescriptorRead, _: Network) -> Verdict:
    """The inputs of a configuration that list Base formats all list them at the same sampling rates.

    A user who changes the system's sampling rate would otherwise lose some of the inputs. The optional rates of
    Milan 1.3 are not compared.

    Fix: offer the same rates on each of these inputs.
    """
    stream, configuration = event.descriptor, event.configuration_index
    if not isinstance(stream, d.StreamDescriptor) or not (rates := _base_formats(stream.formats)):
        return None
    type_, read = stream.descriptor_type, event.model.descriptors
    for index in () if event.before else [each for each in range(_COMPARED) if (configuration, type_, each) in read]:
        other = event.model.descriptor(d.StreamDescriptor, type_, index, configuration)
        if other and (wanted := _base_formats(other.value.formats)):
            if rates.keys() == wanted.keys():
                break
            expected, observed = (listed(map(frequency, sorted(each))) for each in (wanted, rates))
            theirs = f"{named(other.value)} lists them at {expected}"
            message = f"{subject(event)} lists Base formats at {observed}, but {theirs}."
            return in_descriptor(event, message, expected, observed, other)
    return PASS
