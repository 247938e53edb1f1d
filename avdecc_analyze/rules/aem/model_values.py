"""Current values: formats, rates, clock sources and lengths, against the descriptors that limit them."""

from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.hierarchy import STREAM_OF_PORT, STREAM_PORTS, STREAMS, Tree, TypeRead
from avdecc_analyze.machines.aem.model import DescriptorRead, InForce, Setting, Value
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.commands import MemoryObjectLength
from avdecc_analyze.protocol.aem.formats import covers, describe
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.display.values import PULL_SHIFT, eui64, frequency, sampling_rate
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.model import audio_rate, converts, in_every, in_tree, named, some

_BASE = (1 << PULL_SHIFT) - 1
_STANDARD_RATES = frozenset(base << doublings for base in (8000, 11025, 12000) for doublings in range(8))
_CUT_RATES = {rate & 0xFFFF: rate for rate in sorted(_STANDARD_RATES, reverse=True) if rate > 0xFFFF}
_AUDIO_PATH = (T.AUDIO_UNIT, *STREAMS, *STREAM_PORTS)


def _lists(descriptor: d.Descriptor, value: Value) -> bool:
    if isinstance(descriptor, d.StreamDescriptor):
        return isinstance(value, int) and any(covers(each, value) for each in descriptor.formats)
    if isinstance(descriptor, d.AudioUnitDescriptor):
        return value in descriptor.sampling_rates
    return isinstance(descriptor, d.ClockDomainDescriptor) and value in descriptor.clock_sources


def _unlisted(event: InForce, network: Network, expected: str, observed: str) -> Fault:
    """One rule judges a value however it was set, because a capture may lack the command that set it."""
    what = f"{event.topic} of {named(event.descriptor.value, event.configuration or 0)}"
    if event.commanded:
        message = f"A command to set the {what} to {observed} is accepted, though that is not in its list."
    else:
        message = f"The current {what} is {observed}, which is not in its list."
    fault = Fault(message, expected=expected, observed=observed, related=event.evidence, error_in=MILAN)
    fault.subject = named(event.descriptor.value, event.configuration or 0)
    if event.configuration is not None:
        fault.claimed = network.models.of[event.entity].claim(event.configuration)
    return in_every(fault, event, network, event.descriptor, lambda each: not _lists(each, event.value))


@rule(ERROR, "Milan 2019 6.3.4, 6.7.1, 6.8.1", topics=[Setting.STREAM_FORMAT])
def current_format_unlisted(event: InForce, network: Network) -> Verdict:
    """A stream's current format is one that its descriptor lists, or that an "up to" entry there covers.

    Controllers offer the listed formats, and cannot show or restore another. Devices that are not Milan get a warning.

    Fix: add the format to the list, or start the stream in a listed one; answer BAD_ARGUMENTS to any other.
    """
    stream, value = event.descriptor.value, event.value
    if not isinstance(stream, d.StreamDescriptor) or not isinstance(value, int):
        return None
    if _lists(stream, value):
        return PASS
    if not value and event.descriptor.frame is not event.frame:
        return None  # no format was reported at all, which is a fault of that response
    expected = some([describe(each) for each in stream.formats] or ["a listed format"])
    return _unlisted(event, network, expected, f"{eui64(value)} ({describe(value)})")


@rule(ERROR, "Milan 2019 6.3.3, 6.5.1", topics=[Setting.SAMPLING_RATE])
def current_rate_unlisted(event: InForce, network: Network) -> Verdict:
    """An AUDIO_UNIT runs at one of the sampling rates that its descriptor lists.

    Controllers offer the listed rates, and cannot show or restore another. Devices that are not Milan get a warning.

    Fix: add the rate to the list, or start the unit at a listed one; answer BAD_ARGUMENTS to any other.
    """
    unit, value = event.descriptor.value, event.value
    if not isinstance(unit, d.AudioUnitDescriptor) or not isinstance(value, int):
        return None
    if _lists(unit, value):
        return PASS
    expected = some([sampling_rate(each) for each in unit.sampling_rates] or ["a listed rate"])
    return _unlisted(event, network, expected, sampling_rate(value))


@rule(ERROR, "Milan 2019 6.11.1", topics=[Setting.CLOCK_SOURCE])
def current_clock_source_unlisted(event: InForce, network: Network) -> Verdict:
    """A CLOCK_DOMAIN runs from one of the clock sources that its descriptor lists.

    Controllers cannot tell what the device is locked to. Devices that are not Milan get a warning.

    Fix: report the CLOCK_SOURCE's descriptor index, not its position in the domain's list; answer BAD_ARGUMENTS to a
    source that is not listed.
    """
    domain = event.descriptor.value
    if not isinstance(domain, d.ClockDomainDescriptor) or not domain.clock_sources:
        return None
    if _lists(domain, event.value):
        return PASS
    return _unlisted(event, network, some([str(each) for each in domain.clock_sources]), str(event.value))


@rule(WARNING, "Milan 2019 6.3.3; IEEE 1722.1-2013 7.2.3", topics=[Setting.SAMPLING_RATE])
def sampling_rate_nonstandard(event: InForce, _: Network) -> Verdict:
    """An AUDIO_UNIT's sampling rates are ones that audio uses: 8, 11.025 or 12 kHz times a power of two.

    No stream format carries any other. Such a rate is nearly always a mistake, as when 96000 passes through a 16-bit
    variable and comes out as 30464.

    Fix: keep the rate in 32 bits: three of pull, then 29 of base frequency in Hz.
    """
    unit, value = event.descriptor.value, event.value
    if not isinstance(unit, d.AudioUnitDescriptor) or not isinstance(value, int) or event.commanded:
        return None
    rates = {value, *unit.sampling_rates} if event.descriptor.frame is event.frame else {value} - {*unit.sampling_rates}
    odd = sorted({rate & _BASE for rate in rates} - _STANDARD_RATES)
    if not odd:
        return PASS
    observed = some([f"{hz} Hz" + (f" ({_CUT_RATES[hz]} cut to 16 bits)" if hz in _CUT_RATES else "") for hz in odd])
    message = f"{named(unit)} reports a non-standard sampling rate: {observed}."
    return Fault(message, expected="a standard rate", observed=observed)


@rule(WARNING, "Milan 2019 6.3.3, 6.3.4, 6.3.7", topics=_AUDIO_PATH)
def sampling_rate_mismatch(event: TypeRead, _: Network) -> Verdict:
    """An AUDIO_UNIT without sample rate conversion shares a sampling rate with the audio streams of its clock domain.

    Otherwise no setting lets audio pass, so one of the lists is wrong or a conversion flag is missing. It is an info if
    the lists share a rate but no stream now has the unit's rate: that is legal while they are set one after the other.

    Fix: correct the rates or the formats, or set SYNC_SAMPLE_RATE_CONV or ASYNC_SAMPLE_RATE_CONV on the stream ports.
    """
    if not event.has(*_AUDIO_PATH):
        return None
    tree, verdict = event.tree, None
    offered, current = _stream_rates(tree)
    for port in tree.all(d.StreamPortDescriptor, *STREAM_PORTS):
        unit = tree.unit(port.value)
        if unit is None or not isinstance(unit.value, d.AudioUnitDescriptor) or converts(port.value):
            continue
        key = STREAM_OF_PORT[port.value.descriptor_type], unit.value.clock_domain_index
        if key not in offered:
            continue
        name, rate, streams = named(unit.value, tree.index), unit.value.current_sampling_rate, T(key[0]).name
        own = {each & _BASE for each in (rate, *unit.value.sampling_rates)}
        if own.isdisjoint(offered[key]):
            expected, observed = _rates(offered[key]), _rates(own)
            message = f"{name} has the sampling rate {observed}, but the {streams} formats offer only {expected}."
            return in_tree(event, message, expected, observed, unit, port)
        if key in current and rate & _BASE not in current[key] and not isinstance(verdict, Fault):
            expected, observed = _rates(current[key]), sampling_rate(rate)
            message = f"{name} runs at a sampling rate of {observed}, but its {streams} formats are at {expected}."
            verdict = in_tree(event, message, expected, observed, unit, port, severity=INFO)
    return verdict or PASS


_Rates = dict[tuple[int, int], set[int]]


def _stream_rates(tree: Tree) -> tuple[_Rates, _Rates]:
    """The audio rates that the streams list, and those they are at, by stream type and clock domain."""
    offered: _Rates = {}
    current: _Rates = {}
    for fact in tree.all(d.StreamDescriptor, *STREAMS):
        stream = fact.value
        for table, formats in (offered, (stream.current_format, *stream.formats)), (current, (stream.current_format,)):
            if rates := {rate for each in formats if (rate := audio_rate(each))}:
                table.setdefault((stream.descriptor_type, stream.clock_domain_index), set()).update(rates)
    return offered, current


def _rates(rates: set[int]) -> str:
    return some([frequency(each) for each in sorted(rates)])


@rule(
    WARNING,
    "IEEE 1722.1-2021 7.4.72, 7.4.73",
    topics=[T.MEMORY_OBJECT, AemCommand.GET_MEMORY_OBJECT_LENGTH, AemCommand.SET_MEMORY_OBJECT_LENGTH],
)
def memory_object_length(event: DescriptorRead | AemAnswer, network: Network) -> Verdict:
    """A memory object's length is at most its maximum_length.

    A controller that downloads the object reads past its end, and one that uploads cannot tell what fits.

    Fix: report the bytes in use as length, and refuse to set a greater length than there is room for.
    """
    fact = None
    if isinstance(event, DescriptorRead):
        memory, length = event.descriptor, getattr(event.descriptor, "length", 0)
    elif isinstance(said := event.payload, MemoryObjectLength) and not event.status:
        model = network.models.of[event.entity]
        fact = model.descriptor(d.Descriptor, T.MEMORY_OBJECT, said.descriptor_index, said.configuration_index)
        if fact is None:
            return None
        memory, length = fact.value, said.length
    else:
        return None
    if not isinstance(memory, d.MemoryObjectDescriptor):
        return None
    if length <= memory.maximum_length:
        return PASS
    if fact and length == memory.length:
        return None  # reported with the descriptor
    message = (
        f"{named(memory)} has a length of {length:,} bytes, above its maximum_length of {memory.maximum_length:,}."
    )
    related, since = ([fact.frame], fact.time) if fact else ([], None)
    return Fault(
        message, expected=f"at most {memory.maximum_length}", observed=str(length), related=related, since=since
    )
