"""Streams for a terminal."""

from collections.abc import Iterable, Iterator

from avdecc_analyze.report.data.streams import ChannelSummary, StreamSummary
from avdecc_analyze.report.terminal.text import BOLD, DIM, PLAIN, RED, YELLOW, Page, Span, counted, in_full
from avdecc_analyze.rules.finding import Finding


def stream_lines(each: StreamSummary, page: Page) -> Iterator[str]:
    sender = in_full(each.talker_entity_name, each.talker_entity_id or each.source)
    yield from page.wrap(Span(f"Stream {each.stream_id}", BOLD), Span(f" from {sender}", BOLD), rest="  ")
    where = f" to {each.destination}" if each.destination else ""
    tag = "no VLAN tag in the capture" if each.vlan_id is None else f"VLAN {each.vlan_id}, priority {each.priority}"
    rate = f" at {each.frames_per_second:,.0f} a second" if each.frames_per_second else ""
    ending = "still flowing" if each.flowing else "then silent"
    flaws = (
        counted(each.interruptions, "interruption"),
        counted(each.sequence_gaps, "sequence gap"),
        counted(each.media_resets, "media reset"),
        counted(each.timestamps_uncertain, "uncertain timestamp"),
    )
    for line in (
        f"{each.format or 'Unknown format'}{where}, {tag}",
        f"{counted(each.frames, 'frame')}{rate}, frame {each.first_frame} to {each.last_frame}, {ending}",
        ", ".join(flaws),
    ):
        yield from page.wrap(line, first="  ", rest="    ")


def stream_pages(streams: Iterable[tuple[StreamSummary, list[Finding]]], page: Page) -> Iterator[str]:
    """All that is known of each stream, with its findings."""
    for number, (each, findings) in enumerate(streams):
        yield from [""] * bool(number)
        yield from stream_lines(each, page)
        for label, text in _figures(each):
            yield from page.wrap(Span(f"{label:12}", DIM), text, first="  ", rest=" " * 14)
        if isinstance(each.channels, list) and each.channels:
            head = [Span(text, DIM) for text in ("channel", "peak dBFS", "RMS dBFS", "longest silence", "clipped")]
            yield from page.table([head, *map(_channel, each.channels)], "rrrrr")
        for path in each.wav_files if isinstance(each.wav_files, list) else ():
            yield page.line("  ", Span(f"{'written to':12}", DIM), path)
        for finding in findings:
            severity = Span(finding.severity, DIM if finding.severity == "info" else YELLOW)
            yield from page.wrap(
                severity, f" {finding.rule}, frame {finding.frame}: {finding.message}", first="  ", rest="    "
            )


def _figures(each: StreamSummary) -> Iterator[tuple[str, str]]:
    if each.samples_per_frame_max:
        counts = dict.fromkeys((each.samples_per_frame_min, each.samples_per_frame_max))
        yield "samples", f"{' to '.join(map(str, counts))} for each frame"
    if not each.timed:
        yield "timing", "not measured: the capture holds only some of its frames, or it is no audio or clock stream"
        return
    doubtful = each.lost_or_dropped_frames
    yield (
        "lost",
        counted(each.lost_frames, "frame") + f", and {doubtful:,} that the capture may have dropped" * bool(doubtful),
    )
    if each.other_sender_frames:
        yield "left out", f"{counted(each.other_sender_frames, 'frame')} of a second sender"
    jitter = "" if each.timestamp_jitter_ns is None else f", jitter {each.timestamp_jitter_ns:,.0f} ns RMS"
    flaws = f"{each.timestamps_repeated:,} repeated, {counted(each.timestamp_jumps, 'jump')}"
    yield "timestamps", f"{each.timestamps:,} valid, {flaws}{jitter}"
    rate = "not known: too few steady timestamps"
    yield (
        "clock",
        rate if each.rate_ppm is None else f"{each.rate_ppm:+,.2f} ppm (+/- {each.rate_error_ppm:,.2f}) in gPTP time",
    )
    yield "margin", _margin(each)
    if each.margin_drift_ppm is not None:
        yield "drift", f"{each.margin_drift_ppm:+,.1f} us a second (+/- {each.margin_drift_error_ppm:,.1f})"
    arrival = [counted(each.bursts, "burst") + f" of up to {each.largest_burst_frames:,} frames" * bool(each.bursts)]
    if each.capture_stalls:
        arrival.append(f"{counted(each.capture_stalls, 'stall')} of the capture, in which other talkers pause too")
    if each.unexplained_pauses:
        arrival.append(f"{counted(each.unexplained_pauses, 'pause')} that this capture cannot tell from its own stalls")
    if each.capture_noise_us is not None:
        arrival.append(f"the capture's timestamps have a noise of {each.capture_noise_us:,.1f} us")
    yield "arrival", "; ".join(arrival)


def _margin(each: StreamSummary) -> str:
    if each.margin_us is None or each.margin_error_us is None:
        return "this capture cannot tell: that takes valid timestamps, steady Syncs on the link, and few stalls"
    text = f"{each.margin_us:,.0f} us (+/- {each.margin_error_us:,.0f}) to the presentation time"
    text += f", from {each.margin_min_us:,.0f} to {each.margin_max_us:,.0f}"
    if abs(each.margin_us) <= each.margin_error_us:
        return f"{text}; this capture cannot tell whether frames are late"
    return f"{text}; {counted(each.late_frames, 'late frame')}"


def _channel(each: ChannelSummary) -> list[Span]:
    return [
        Span(str(each.channel)),
        Span("silent", YELLOW) if each.silent else Span(f"{each.peak_dbfs:.1f}"),
        Span("" if each.rms_dbfs is None else f"{each.rms_dbfs:.1f}"),
        Span(f"{each.longest_silence_seconds:,.3f} s"),
        Span(f"{each.clipped_samples:,}", RED if each.clipped_samples else PLAIN),
    ]
