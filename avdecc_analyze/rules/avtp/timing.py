"""Stream timing: timestamps and presentation times."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.avtp.figures import PPM, Estimate, Incident, total
from avdecc_analyze.machines.avtp.streams import Stream, StreamMeasured
from avdecc_analyze.machines.gptp.timebase import SETTLING
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.formats import StreamSubtype
from avdecc_analyze.protocol.display.durations import duration, precisely
from avdecc_analyze.rules.avtp.common import fault, frames, reported, times
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Verdict, rule

_UNCERTAINTY = 125_000  # ns, which a talker may add to its offset
_DEFAULT_OFFSET = 2 * MILLISECOND
_LONG_OFFSET = 10 * MILLISECOND  # nobody sets more for class A
_OTHER_TIME = 100 * MILLISECOND  # twice the transit time of class B
_DRIFT = 2 * _UNCERTAINTY  # a talker that sends by gPTP time moves its margin to and fro by one interval
_JITTER = 2000  # ns RMS: a tenth of a sample at 48 kHz


def _us(nanoseconds: float) -> str:
    micros = round(abs(nanoseconds) / 1000)
    return f"{micros} us" if micros < 1000 else precisely(micros * 1000)


def _is(stream: Stream, subtype: StreamSubtype) -> bool:
    return stream.encoding is not None and stream.encoding.subtype == subtype


def _drift(stream: Stream) -> float | None:
    """In ppm, if the margin has surely moved."""
    trend = stream.figures.margin.trend
    ppm = trend.ppm
    return ppm.value if ppm and (abs(ppm.value) - ppm.error) / PPM * trend.span > _DRIFT else None


def _by_sync(stream: Stream, margin: Estimate) -> str:
    text = f"by the Sync on the link (+/- {_us(margin.error)})"
    if abs(margin.value) > _OTHER_TIME:
        return f"{text}, so its timestamps do not seem to be in this gPTP time"
    drift = _drift(stream)
    return f"{text}, and its margin drifts by {drift:+.0f} us a second" if drift else text


def _unexplained(stream: Stream, incidents: list[Incident], network: Network) -> list[Incident]:
    """Those away from any change of gPTP time, which has a finding of its own."""
    changes = [change.frame.time for each in network.streams.time_sources(stream) for change in each.changes]
    return [e for e in incidents if not any(t - SETTLING <= e.start and e.end <= t + SETTLING for t in changes)]


@rule(WARNING, "Milan 2019 6.7.6", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_late(event: StreamMeasured, _: Network) -> Verdict:
    """A frame arrives before its presentation time.

    A listener drops late samples or mutes. Arrival is put into gPTP time by the Sync on the link, and a frame counts
    only if it is later than the error of that, and the capturing host did not stall. For CRF it is an info, since its
    timestamps still give the clock.

    Fix: raise the talker's presentation time offset, shorten the path, and check that the talker follows gPTP.
    """
    stream, late, margin = event.stream, event.stream.figures.late, event.window.margin
    if not margin:
        return None
    if not late.count:
        return PASS if margin.value > margin.error else None
    worst = Estimate(late.worst, margin.error)
    text = f"is late in {frames(late.count)}: presentation times are up to {_us(late.worst)} in the past "
    severity = INFO if _is(stream, StreamSubtype.CRF) and -late.worst < _OTHER_TIME else None
    expected, observed = "arrival before the presentation time", f"{_us(late.worst)} late"
    return fault(
        stream,
        text + _by_sync(stream, worst),
        expected,
        observed,
        late.count,
        late.frame,
        severity,
        [event.window.sync],
    )


@rule(WARNING, "Milan 2019 6.7.6", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_early(event: StreamMeasured, network: Network) -> Verdict:
    """A frame's presentation time is no further ahead than the talker's presentation time offset, plus 125 us.

    A listener must hold the samples until then, and drops what its buffer has no room for. Where the capture does not
    show the offset, more than the default of 2 ms is an info, and more than 10 ms a warning. A stream of fewer than
    8,000 frames a second is then allowed 100 ms.

    Fix: add the offset to the gPTP time at which the sample was taken, and check that the talker follows gPTP.
    """
    stream, window, margin = event.stream, event.window, event.window.margin
    if not margin or not window.interval:
        return None
    stated = reported(stream, Setting.PRESENTATION_TIME, network) if event.entity.profile.milan else None
    offset, least = stated.value if stated else _DEFAULT_OFFSET, margin.value - margin.error
    # In IEC 61883-6, a timestamp may be of a frame's last sample.
    if least <= offset + _UNCERTAINTY + window.interval * _is(stream, StreamSubtype.IEC_61883_IIDC):
        return PASS if stated else None
    class_a = window.interval < 1.5 * _UNCERTAINTY
    severity = None if stated or least > (_LONG_OFFSET if class_a else _OTHER_TIME) else INFO
    if severity and not class_a:
        return None
    allowed = f"{'its' if stated else 'the default'} presentation time offset of {precisely(offset)}"
    text = (
        f"is early: presentation times are {_us(margin.value)} ahead, more than {allowed}, {_by_sync(stream, margin)}"
    )
    related = [window.sync, stated.frame if stated else None]
    found = fault(
        stream, text, f"at most {precisely(offset + _UNCERTAINTY)}", _us(margin.value), 1, None, severity, related
    )

    def is_set_so() -> bool:
        later = reported(stream, Setting.PRESENTATION_TIME, network)
        return later is not None and later.time > window.end + stream.offset and least <= later.value + 2 * _UNCERTAINTY

    found.unless = is_set_so
    return found


@rule(WARNING, "Milan 2019 6.7.6", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_margin_drift(event: StreamMeasured, _: Network) -> Verdict:
    """The time from a frame's arrival to its presentation time stays the same.

    If it drifts, the frames are sooner or later too late or too early. The talker then counts its timestamps on from
    a start value, or its gPTP time does not follow the grandmaster. Once frames are late, that finding has the drift.

    Fix: take each timestamp from gPTP time at the moment of the sample.
    """
    stream, trend = event.stream, event.stream.figures.margin.trend
    if not event.window.margin or not trend.ppm:
        return None
    if (drift := _drift(stream)) is None:
        return PASS
    text = (
        f"drifts against gPTP time: its margin to the presentation time {'grows' if drift > 0 else 'shrinks'} by "
        f"{abs(drift):.0f} us a second (+/- {trend.ppm.error:.0f}) for {duration(trend.span)}, "
        "instead of staying the same"
    )
    found = fault(stream, text, "0 ppm", f"{drift:+.0f} ppm", related=[event.window.sync])
    margin = event.window.margin.value
    found.unless = lambda: (drift < 0 and stream.figures.late.count > 0) or abs(margin) > _OTHER_TIME
    return found


@rule(WARNING, "Milan 2019 6.7.6", blocks=Milestone.PLAYBACK)
def stream_timestamps_repeat(event: StreamMeasured, _: Network) -> Verdict:
    """Each frame has the presentation time of its own samples.

    A listener recovers the media clock from the timestamps. It cannot lock to one that stops and then jumps.

    Fix: work out the timestamp for each frame, not once for each buffer of several frames.
    """
    figures = event.stream.figures
    if not figures.repeats.count:
        return PASS if figures.clock.steps else None
    text = (
        f"repeats its timestamp in {frames(figures.repeats.count)}, with the same presentation time in up to "
        f"{figures.repeats.worst:,.0f} in a row, instead of advancing with the samples"
    )
    return fault(
        event.stream, text, "a new timestamp", "the same timestamp", figures.repeats.count, figures.repeats.frame
    )


@rule(WARNING, "Milan 2019 6.7.6", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_timestamps_jump(event: StreamMeasured, network: Network) -> Verdict:
    """A stream's timestamps advance by the time that its samples take.

    At a jump of more than 10 us the listener loses its lock, or drops or repeats samples. A jump is not counted if the
    talker announces it with mr or tu, or if gPTP time changes within 5 s.

    Fix: look for a step in the talker's gPTP time or media clock, or an overrun of its audio buffer.
    """
    stream = event.stream
    if not (jumps := _unexplained(stream, stream.figures.jumps, network) if stream.figures.jumps else []):
        return PASS if stream.figures.clock.steps else None
    count, size = total(jumps), max((each.size for each in jumps), key=abs)
    observed = f"{_us(size)} {'forward' if size > 0 else 'back'}"
    text = f"has timestamps that jump {times(count)}, by up to {observed}, instead of advancing with the samples"
    found = fault(stream, text, "no jump", observed, count, jumps[0].frame)
    found.unless = lambda: not _unexplained(stream, jumps, network)
    return found


@rule(WARNING, "Milan 2019 6.7.6", blocks=Milestone.PLAYBACK)
def stream_timestamps_jitter(event: StreamMeasured, _: Network) -> Verdict:
    """A stream's timestamps are those of a steady media clock.

    Their jitter goes into the listener's clock, or keeps it from locking. The limit is ours: 2 us RMS, a tenth of a
    sample at 48 kHz. It is measured from the timestamps alone, so the capture's clock does not matter.

    Fix: take the timestamps from the media clock's edges, not from the time at which software runs.
    """
    clock = event.stream.figures.clock
    if (jitter := clock.jitter) is None or clock.steps < 20:
        return None
    if jitter <= _JITTER:
        return PASS
    observed = f"{jitter / 1000:,.1f} us RMS"
    text = f"has timestamps with a jitter of {observed}, where a steady media clock has less than 2 us"
    return fault(event.stream, text, "at most 2 us RMS", observed)


@rule(WARNING, "Milan 2019 6.7.6", blocks=Milestone.PLAYBACK)
def stream_timestamp_valid(event: StreamMeasured, _: Network) -> Verdict:
    """tv is set in the frames that must have a timestamp, and in no others.

    In IEC 61883-6 those hold a data block whose count is a multiple of SYT_INTERVAL (8 up to 48 kHz, then 16 and 32).
    A listener gives the timestamp to that block, so a wrong tv shifts its clock. In AAF they are all frames, or each
    eighth with sp. There it is an info unless the stream has no timestamps at all: a listener can skip a few.

    Fix: set tv from the data block count, and keep that count running.
    """
    stream, figures = event.stream, event.stream.figures
    if not event.window.interval or _is(stream, StreamSubtype.CRF):
        return None
    if not (wrong := figures.wrong_tv).count:
        return PASS
    if _is(stream, StreamSubtype.AAF):
        text = f"has tv clear, and so no timestamp, in {frames(wrong.count)} that should have one"
        return fault(stream, text, "tv 1", "tv 0", wrong.count, wrong.frame, INFO if figures.timestamps else None)
    text = f"has {frames(wrong.count)} whose tv does not agree with the data block count (DBC)"
    return fault(stream, text, "tv at each multiple of SYT_INTERVAL", "tv elsewhere", wrong.count, wrong.frame)


@rule(WARNING, "Milan 1.3 4.3.5.2", category=NETWORK, blocks=Milestone.PLAYBACK)
def stream_timestamps_uncertain(event: StreamMeasured, network: Network) -> Verdict:
    """A talker's gPTP time is steady, so that it need not set tu.

    While tu is set, listeners run on without the stream's clock, and then mute. It is an info if it lasts less than a
    second in all, or only around a change of gPTP time that the capture shows, unless it is still set at the end.

    Fix: find out why the talker loses gPTP time: `avdecc-analyze network` shows its link and grandmaster.
    """
    stream, uncertain = event.stream, event.stream.figures.uncertain
    if not uncertain:
        return PASS
    others, count = _unexplained(stream, uncertain, network), total(uncertain)
    lasting = sum(each.end - each.start for each in others) >= SECOND or (others and others[-1].end >= event.window.end)
    text = f"has tu set in {frames(count)}: its talker marks the timestamps as uncertain"
    text += ", since its gPTP time is not steady" if others else " around a change of gPTP time"
    return fault(stream, text, "tu 0", "tu 1", count, uncertain[0].frame, None if lasting else INFO)


@rule(WARNING, "Milan 1.3 4.3.5.2", MILAN)
def stream_tu_missing(event: StreamMeasured, network: Network) -> Verdict:
    """A talker sets tu when its grandmaster changes.

    Listeners then hold their clock until the time is steady again. Without tu they follow timestamps that may jump.
    This is judged only on the talker's own link, and where no frames were lost around the change.

    Fix: set tu in every stream for at least 0.25 s from a change of grandmaster.
    """
    stream, figures, end = event.stream, event.stream.figures, event.window.end
    if not figures.timed:
        return None
    start = stream.flowing_since - stream.offset
    changes = (change for each in network.streams.own_link(stream) for change in each.changes if change.new_grandmaster)
    verdict: Verdict = None
    for frame in (each.frame for each in changes if start + SECOND < each.frame.time < end - SECOND):
        early, late = frame.time - SETTLING, frame.time + SETTLING
        if any(early <= each.end and each.start <= late for each in figures.uncertain):
            verdict = PASS
        elif not any(early <= e.end and e.start <= late for e in (*figures.losses, *figures.doubtful_losses)):
            found = fault(
                stream, "does not have tu set when its talker's grandmaster changes", "tu 1", "tu 0", 1, frame
            )
            found.unless = lambda: any(early <= e.end and e.start <= late for e in figures.uncertain)  # noqa: B023
            return found
    return verdict
