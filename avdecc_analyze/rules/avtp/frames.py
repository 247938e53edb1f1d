"""Stream frames: their address, size and number."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import MILLISECOND, PATIENCE, SECOND
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.avtp.figures import total
from avdecc_analyze.machines.avtp.streams import StreamChanged, StreamMeasured
from avdecc_analyze.machines.srp.ports import standing
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.formats import (
    MILAN_CRF_FORMAT,
    MILAN_SAMPLES_PER_FRAME,
    AafSampleFormat,
    StreamSubtype,
)
from avdecc_analyze.protocol.avb.avtp import encoding_of
from avdecc_analyze.protocol.display.durations import precisely
from avdecc_analyze.protocol.display.values import mac
from avdecc_analyze.rules.avtp.common import fault, frames, misuse, reported, times
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Verdict, rule

_CLASS_A_FRAMES = 8000  # intervals a second; other classes have fewer
_GROUP, _LOCAL = 1, 2  # in the first byte of an address
_HARMFUL_BURSTS, _HARMFUL_PAUSE = 3, 2 * MILLISECOND


@rule(WARNING, "Milan 2019 6.7.5", blocks=Milestone.AUDIO)
def stream_destination(event: StreamChanged, _: Network) -> Verdict:
    """A stream is sent to an address that can be reserved: a multicast address, usually from MAAP.

    Bridges do not forward other frames as a stream, and listeners do not accept them. Address zero usually means that
    the talker started before it had an address. A station's own unicast address is an info: it works on a fixed
    network without reservations.

    Fix: send only after MAAP has given the source an address, and use that address.
    """
    stream = event.stream
    if (address := stream.shape.destination) is None:
        return None
    what = misuse(address)
    if not what and address[0] & (_GROUP | _LOCAL):
        return PASS
    text = f"is sent to {mac(address)}, {what or 'a unicast address'}, instead of a multicast address for streams"
    severity = None if what or event.entity.profile.milan else INFO
    return fault(stream, text, "a stream address", mac(address), 1, stream.shape, severity)


@rule(WARNING, "Milan 2019 6.8.10", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_frames_lost(event: StreamMeasured, network: Network) -> Verdict:
    """Every frame of a stream arrives.

    Each lost frame is a click. It is only an info where the capture may have lost the frames itself: it reports drops
    at the time, it was late for the frames around the gap, or other talkers' streams have the same gap.

    Fix: look for a bad cable, an overloaded link, or a switch without AVB between the talker and the capture point.
    """
    stream = event.stream
    if not stream.figures.timed:
        return None
    lost, doubtful = network.streams.losses(stream)
    if not (told := lost or doubtful):
        return PASS
    count = total(told)
    text = f"lacks {frames(count)} by its sequence_num, up to {max(each.size for each in told):,} in a row"
    text += ", lost before the capture point" if lost else ", but the capture itself may have dropped them"
    return fault(stream, text, "no lost frames", f"{frames(count)} lost", count, told[0].frame, None if lost else INFO)


@rule(WARNING, "Milan 2019 6.8.10", blocks=Milestone.PLAYBACK)
def stream_sequence_num(event: StreamMeasured, _: Network) -> Verdict:
    """sequence_num rises by one with each frame of a stream.

    A listener takes any other step for a lost frame, and may mute or restart. Here the timestamps show that no samples
    are missing, or the number does not change at all.

    Fix: keep one counter for each stream, and raise it for every frame that is sent.
    """
    wrong = event.stream.figures.misnumbered
    if not event.stream.figures.timed:
        return None
    if not wrong.count:
        return PASS
    text = f"has a step other than 1 in sequence_num {times(wrong.count)}, although no samples are missing"
    return fault(event.stream, text, "steps of 1", "other steps", wrong.count, wrong.frame)


@rule(WARNING, "Milan 2019 6.7.4", blocks=Milestone.PLAYBACK)
def stream_senders_interleaved(event: StreamMeasured, _: Network) -> Verdict:
    """The frames with one stream ID and source address form one sequence.

    A listener sees a sequence error in nearly every frame, and two sets of timestamps. Only the first sequence is
    measured and written as audio.

    Fix: look for a second instance of the talker's software, or two sources with the same ID.
    """
    other = event.stream.figures.other_sender
    if not other.count:
        return PASS
    text = f"has two senders interleaved under one ID: {frames(other.count)} have a sequence_num of their own"
    return fault(event.stream, text, "one sequence", "two sequences", other.count, other.frame)


@rule(WARNING, "Milan 2019 6.7.1", blocks=Milestone.PLAYBACK)
def stream_samples_per_frame(event: StreamMeasured, network: Network) -> Verdict:
    """Each frame holds whole samples for all channels, and in AAF as many as the stream's format says.

    A listener discards a frame of another size, or plays its samples on the wrong channels.

    Fix: make stream_data_length from the channels, the sample size and the format's samples_per_frame.
    """
    stream, ragged = event.stream, event.stream.figures.ragged
    if ragged.count:
        text = f"has {frames(ragged.count)} whose data, up to {ragged.worst:.0f} bytes, is no whole number of samples"
        return fault(stream, text, "whole samples", f"{ragged.worst:.0f} bytes", ragged.count, ragged.frame)
    if not event.window.samples or not stream.encoding:
        return None
    stated = reported(stream, Setting.STREAM_FORMAT, network)
    if (
        not stated
        or stream.encoding.subtype != StreamSubtype.AAF
        or stream.encoding.conflicts(encoding_of(stated.value))
    ):
        return PASS
    (fewest, most), expected = event.window.samples, formats.parse(stated.value).samples_per_frame
    uneven = bool((stream.encoding.rate or 0) % _CLASS_A_FRAMES)  # the format can only give the number rounded up
    if not expected or expected - uneven <= fewest <= most <= expected:
        return PASS
    sent = most if most != expected else fewest
    text = f"has frames of {sent} samples, but its talker reports a format with {expected}"
    return fault(stream, text, f"{expected} samples", f"{sent} samples", related=[stated.frame])


@rule(WARNING, "Milan 1.3 6.2, 7.3.1", MILAN, blocks=Milestone.PLAYBACK)
def stream_milan_framing(event: StreamMeasured, network: Network) -> Verdict:
    """Milan's AAF has 6, 12 or 24 samples in a frame, and its CRF one timestamp for each 96 samples at 48 kHz.

    That makes 8,000 and 500 frames a second, which is all that a Milan listener must accept. A talker that reports
    another format for the stream is not judged here.

    Fix: send one AAF frame every 125 us, and one CRF frame every 2 ms.
    """
    stream, encoding, samples = event.stream, event.stream.encoding, event.window.samples
    if not encoding or not samples:
        return None
    if encoding.subtype == StreamSubtype.CRF:
        right, expected, observed = (
            encoding.sample == MILAN_CRF_FORMAT,
            formats.describe(MILAN_CRF_FORMAT),
            encoding.text,
        )
    elif encoding.sample == AafSampleFormat.INT_32BIT and (count := MILAN_SAMPLES_PER_FRAME.get(encoding.rate or 0)):
        right, expected = samples == (count, count), f"{count} samples in a frame"
        observed = f"{samples[samples[1] != count]} samples in a frame"
    else:
        return None
    if right:
        return PASS
    if reported(stream, Setting.STREAM_FORMAT, network):
        return None  # another format, or else the fault of stream-frames-format or stream-samples-per-frame
    found = fault(stream, f"has {observed}, where Milan has {expected}", expected, observed)
    found.unless = lambda: reported(stream, Setting.STREAM_FORMAT, network) is not None
    return found


@rule(WARNING, "Milan 1.3 4.3.3.2", blocks=Milestone.PLAYBACK)
def stream_over_reservation(event: StreamMeasured, network: Network) -> Verdict:
    """A stream's frames are no larger than the MaxFrameSize of its talker attribute, nor more than MaxIntervalFrames.

    Bridges give the stream only the bandwidth that was reserved. The rest waits in their queues and is then dropped,
    along with frames of other streams.

    Fix: declare the size of the largest AVTPDU, and declare it again before the format changes.
    """
    stream, window = event.stream, event.window
    talkers = standing(network.srp.reservation(stream.stream_id).talkers.values())
    near = [each for each in talkers if network.networks.together(each.frame, stream.recent) is not False]
    declaration = max(
        near, key=lambda each: (each.frame.source == stream.source, each.value.max_frame_size), default=None
    )
    if not declaration or not stream.flowing or declaration.since > window.end + stream.offset:
        return None
    attribute, rate = declaration.value, SECOND / window.interval if window.interval else 0
    if window.size > attribute.max_frame_size:
        expected, observed = f"MaxFrameSize {attribute.max_frame_size}", f"frames of {window.size} bytes"
    elif rate > _CLASS_A_FRAMES * max(attribute.max_interval_frames, 1) * 1.1:
        expected, observed = f"MaxIntervalFrames {attribute.max_interval_frames}", f"{rate:,.0f} frames a second"
    else:
        return PASS
    text = f"has {observed}, more than its reservation with {expected} allows"
    found = fault(stream, text, expected, observed, related=[declaration.frame])
    changed = stream.shape.time + stream.offset  # a new declaration may follow a new format by a moment
    found.unless = lambda: stream.shape is not stream.first and declaration.ended_by(changed + PATIENCE)
    return found


@rule(WARNING, "Milan 1.3 4.3.3.2", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_bursts(event: StreamMeasured, network: Network) -> Verdict:
    """A stream's frames come evenly, as they were reserved, and not in bursts.

    A burst fills the queues of the bridges, which delays or drops frames of every stream. A pause followed by four or
    more frames back to back counts only where the capture is seen to have gone on: it holds other streams or a Sync
    from the pause, or its Syncs are on time while the stream pauses all along. One or two short bursts are an info.

    Fix: turn on the talker's credit-based shaper or launch time, and look for a switch without AVB on the way.
    """
    stream, bursts, interval = event.stream, event.stream.figures.bursts, event.window.interval
    if not interval:
        return None
    talkers = standing(network.srp.reservation(stream.stream_id).talkers.values())
    allowed = max((each.value.max_interval_frames for each in talkers), default=1)
    if bursts.worst <= allowed:
        return None if stream.figures.unexplained_pauses else PASS
    largest, pause = f"{bursts.worst:,.0f} frames", bursts.worst * interval
    text = (
        f"comes in bursts {times(bursts.count)}, with up to {largest} after a pause of {precisely(round(pause, -3))}, "
        f"instead of one frame every {precisely(round(interval, -3))}"
    )
    severity = None if bursts.count >= _HARMFUL_BURSTS or pause > _HARMFUL_PAUSE else INFO
    return fault(stream, text, "even frames", f"bursts of {largest}", bursts.count, bursts.frame, severity)
