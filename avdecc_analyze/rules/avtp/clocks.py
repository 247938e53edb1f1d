"""Stream clocks: the rate that the timestamps show."""

from itertools import islice, takewhile

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.avtp.figures import PPM, Estimate
from avdecc_analyze.machines.avtp.streams import Stream, StreamMeasured
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.descriptors import ClockDomainDescriptor, StreamPortDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import PortFlags
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.avtp.common import fault
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Verdict, rule

_TOLERANCE = 50  # ppm, of a media clock and of a Milan grandmaster alike
_SAME_CLOCK = 1  # ppm
_SETTLED = SECOND // 2  # of timestamps, before their rate is judged
_SEARCHED, _COMPARED = 256, 16  # of the streams that began earlier


def _rate(stream: Stream) -> Estimate | None:
    return stream.figures.clock.ppm if stream.figures.clock.nominal >= _SETTLED else None


@rule(WARNING, "Milan 1.3 7.4", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_clock_rate(event: StreamMeasured, _: Network) -> Verdict:
    """A media clock is within 50 ppm of its nominal rate.

    A listener need not lock to one that is further off. The rate is measured in gPTP time, and the grandmaster may
    itself be 50 ppm off. So up to 100 ppm it is an info, unless the capture's clock agrees with the grandmaster.

    Fix: check the clock source of the talker, such as a word clock input, and then the grandmaster's oscillator.
    """
    stream, skew = event.stream, event.window.skew
    if not (ppm := _rate(stream)):
        return None
    excess = abs(ppm.value) - ppm.error - _TOLERANCE
    if excess <= 0:
        return PASS if abs(ppm.value) + ppm.error <= _TOLERANCE else None
    doubt = min(abs(skew.value) + skew.error, _TOLERANCE) if skew else _TOLERANCE
    observed = f"{ppm.value:+,.1f} ppm"
    text = f"has a media clock rate of {observed} (+/- {ppm.error:.1f}) in gPTP time, where 50 ppm is the limit"
    found = fault(stream, text, "within 50 ppm", observed, severity=None if excess > doubt else INFO)
    found.unless = lambda: abs((_rate(stream) or ppm).value) <= _TOLERANCE  # it was still locking
    return found


def _apart(one: Stream, other: Stream) -> float | None:
    """By how many ppm two streams' clocks surely differ: 0 if they may be the same."""
    ours, theirs = _rate(one), _rate(other)
    if not ours or not theirs:
        return None
    difference = ours.value - theirs.value
    # Averages over different times also differ by the wander of the clock.
    together = abs(one.first.time - other.first.time) < SECOND and abs(one.last_time - other.last_time) < SECOND
    return difference if abs(difference) > ours.error + theirs.error + _SAME_CLOCK * (1 if together else 5) else 0


def _has_one_clock(listener: Entity, network: Network) -> bool:
    """Unless its model says that it has several, or converts the rate of its inputs."""
    model = network.models.of.get(listener)
    if not model:
        return True
    port = model.descriptor(StreamPortDescriptor, DescriptorType.STREAM_PORT_INPUT, 0)
    converts = port and port.value.port_flags & PortFlags.ASYNC_SAMPLE_RATE_CONV
    return not converts and not model.descriptor(ClockDomainDescriptor, DescriptorType.CLOCK_DOMAIN, 1)


@rule(WARNING, "Milan 1.2 7.2.2", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_clocks_differ(event: StreamMeasured, network: Network) -> Verdict:
    """Streams that meet in one listener have the same media clock.

    The listener follows one clock. From a stream with another, it must drop or repeat a sample again and again, which
    clicks. It is an info unless the capture shows a listener with one clock domain that is connected to both.

    Fix: make one device the media clock source, and let the other talkers follow it by a CRF or audio stream.
    """
    stream = event.stream
    verdict: Verdict = None
    if not _rate(stream):
        return None
    mine = {each.listener for each in network.connections.of_stream(stream.stream_id)}
    older = takewhile(lambda each: each is not stream, network.streams)
    earlier = (each for each in islice(older, _SEARCHED) if each.last_time > stream.first.time and _rate(each))
    found = None
    for other in islice(earlier, _COMPARED):
        if network.networks.together(stream.first, other.first) is not True:
            continue
        if not (difference := _apart(stream, other)):
            verdict = PASS
            continue
        theirs = {each.listener for each in network.connections.of_stream(other.stream_id)} if mine else set()
        shared = next((each for each in mine & theirs if _has_one_clock(each, network)), None)
        if shared or not found:
            found = other, difference, shared
        if shared:
            break
    if not found or (verdict and not found[2]):  # of a group with one clock, only the first is listed
        return verdict
    other, difference, shared = found
    slip = SECOND * PPM / abs(difference) / ((stream.encoding and stream.encoding.rate) or 48_000)
    who = f"listener {shared.address}, which has both," if shared else "a listener of both"
    text = (
        f"has a media clock that differs by {difference:+,.1f} ppm from that of stream {eui64(other.stream_id)}, so "
        f"{who} slips a sample every {duration(slip)}"
    )
    result = fault(stream, text, "0 ppm", f"{difference:+,.1f} ppm", 1, None, None if shared else INFO, [other.first])
    result.unless = lambda: not _apart(stream, other)
    return result
