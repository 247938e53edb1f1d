"""Streams as plain data. Field names are the JSON's keys."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from msgspec import UNSET, Struct, UnsetType

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.avtp.figures import Estimate, total
from avdecc_analyze.machines.avtp.streams import Stream
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.report.data.connections import ConnectionSummary

if TYPE_CHECKING:
    from avdecc_analyze.machines.avtp.samples import Channel


class MarginPoint(Struct, gc=False):
    seconds: float  # from the capture's first frame to the start of the span
    min_us: float
    mean_us: float
    max_us: float


class ChannelSummary(Struct, gc=False):
    channel: int  # from 0, as in audio mappings
    peak_dbfs: float | None  # None if it is silent
    rms_dbfs: float | None
    silent: bool
    longest_silence_seconds: float
    clipped_samples: int


class StreamSummary(Struct, gc=False):
    """One sender's frames with one stream ID. Address, tag and format are the latest."""

    capture: str
    stream_id: str
    talker_entity_id: str | None
    talker_entity_name: str | None
    source: str
    destination: str | None
    vlan_id: int | None
    priority: int | None
    format: str | None
    frames: int
    frames_per_second: float | None
    first_frame: int
    last_frame: int
    flowing: bool
    interruptions: int
    sequence_gaps: int
    media_resets: int
    timestamps_uncertain: int
    timed: bool  # if not, the figures from here on are None or 0
    lost_frames: int
    lost_or_dropped_frames: int  # the capture may have dropped them itself
    other_sender_frames: int
    samples_per_frame_min: int | None
    samples_per_frame_max: int | None
    timestamps: int
    timestamps_repeated: int
    timestamp_jumps: int
    timestamp_jitter_ns: float | None
    tv_mismatches: int
    rate_ppm: float | None
    rate_error_ppm: float | None
    margin_us: float | None
    margin_min_us: float | None
    margin_max_us: float | None
    margin_error_us: float | None
    margin_drift_ppm: float | None
    margin_drift_error_ppm: float | None
    late_frames: int
    capture_noise_us: float | None
    bursts: int
    largest_burst_frames: int
    capture_stalls: int
    unexplained_pauses: int
    margin_series: list[MarginPoint]
    channels: list[ChannelSummary] | UnsetType = UNSET  # only where the samples were read
    wav_files: list[str] | UnsetType = UNSET


def chosen(analysis: Analysis, shown: Iterable[ConnectionSummary]) -> list[Stream]:
    """Those whose talker the options ask for, and those of the connections shown."""
    connected = {each.stream_id for each in shown}
    return [each for each in analysis.network.streams if is_from(analysis, each) or eui64(each.stream_id) in connected]


def is_from(analysis: Analysis, stream: Stream) -> bool:
    """Whether the options ask for its talker, which may be only an address."""
    network = analysis.network
    return analysis.options.wants(network.agreement.source_of(stream)[0] or network.directory.station(stream.source))


def streams(analysis: Analysis, shown: Iterable[ConnectionSummary]) -> list[StreamSummary]:
    return [summary(analysis, each) for each in chosen(analysis, shown)]


def _us(nanoseconds: float) -> float:
    return round(nanoseconds / 1000, 1)


def _ppm(name: str, estimate: Estimate | None) -> dict[str, Any]:
    value, error = (round(each, 3) + 0.0 for each in estimate) if estimate else (None, None)
    return {f"{name}_ppm": value, f"{name}_error_ppm": error}


def summary(analysis: Analysis, stream: Stream) -> StreamSummary:
    talker, _ = analysis.network.agreement.source_of(stream)
    destination, rate, figures = stream.shape.destination, stream.rate, stream.figures
    margin, whole, jitter, start = figures.margin, figures.margin.whole, figures.clock.jitter, analysis.info.first_time
    lost, doubtful = analysis.network.streams.losses(stream)
    return StreamSummary(
        capture=analysis.info.name,
        stream_id=eui64(stream.stream_id),
        talker_entity_id=talker.address if talker else None,
        talker_entity_name=talker.name if talker else None,
        source=mac(stream.source),
        destination=mac(destination) if destination else None,
        vlan_id=stream.vlan_id,
        priority=stream.priority,
        format=stream.encoding.text if stream.encoding else None,
        frames=stream.frames,
        frames_per_second=None if rate is None else round(rate, 1),
        first_frame=stream.first.number,
        last_frame=stream.last_number,
        flowing=stream.flowing,
        interruptions=stream.interruptions,
        sequence_gaps=stream.sequence_gaps,
        media_resets=figures.media_resets,
        timestamps_uncertain=total(figures.uncertain),
        timed=figures.timed,
        lost_frames=total(lost),
        lost_or_dropped_frames=total(doubtful),
        other_sender_frames=figures.other_sender.count,
        samples_per_frame_min=figures.fewest_samples,
        samples_per_frame_max=figures.most_samples,
        timestamps=figures.timestamps,
        timestamps_repeated=figures.repeats.count,
        timestamp_jumps=total(figures.jumps),
        timestamp_jitter_ns=None if jitter is None else round(jitter, 1),
        tv_mismatches=figures.wrong_tv.count,
        **_ppm("rate", figures.clock.ppm),
        margin_us=_us(whole.mean) if whole else None,
        margin_min_us=_us(whole.least) if whole else None,
        margin_max_us=_us(whole.greatest) if whole else None,
        margin_error_us=_us(margin.error) if whole else None,
        **_ppm("margin_drift", margin.trend.ppm),
        late_frames=figures.late.count,
        capture_noise_us=_us(margin.noise) if whole else None,
        bursts=figures.bursts.count,
        largest_burst_frames=int(figures.bursts.worst),
        capture_stalls=figures.capture_stalls,
        unexplained_pauses=figures.unexplained_pauses,
        margin_series=[
            MarginPoint((each.time - (start or 0)) / SECOND, _us(each.least), _us(each.mean), _us(each.greatest))
            for each in margin.points
        ],
    )


def channel_summaries(channels: "Iterable[Channel]") -> list[ChannelSummary]:
    def rounded(level: float | None) -> float | None:
        return None if level is None else round(level, 2) + 0.0

    return [
        ChannelSummary(
            number,
            rounded(each.peak_dbfs),
            rounded(each.rms_dbfs),
            not each.peak,
            round(each.longest_silence, 6),
            each.clipped,
        )
        for number, each in enumerate(channels)
    ]
