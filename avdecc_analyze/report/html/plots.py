"""The streams, and plots of their margins and of the links' delays. Places are percentages."""

from collections.abc import Sequence
from typing import NamedTuple

from avdecc_analyze.machines.gptp.link_delay import LIMIT
from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.html.capture import CaptureView, Some
from avdecc_analyze.rules.gptp.wording import briefly

MAX_STREAMS = 300
MAX_PLOTS = 64  # of each kind
_NEAR = 4  # a limit within so many times the range of the readings is drawn
_PADDING = 8

Reading = tuple[float, float, float, float]  # the time in seconds; the least, the mean and the greatest in nanoseconds


class Plot(NamedTuple):
    title: str
    caption: str
    bad: bool
    band: str  # this and the next are SVG's `points`
    line: str
    limit: float | None
    labels: list[tuple[float, str]]


def streams(view: CaptureView) -> Some[StreamSummary]:
    """Those that lost something first."""
    ranked = sorted(view.result.streams, key=lambda each: not (each.lost_frames or each.interruptions))
    return Some(ranked, view.share(MAX_STREAMS))


def margins(view: CaptureView) -> Some[Plot]:
    """Those with late frames first, and then those with the least margin."""
    plots = []
    for each in sorted(view.result.streams, key=lambda each: (not each.late_frames, each.margin_min_us or 0)):
        if each.margin_series:
            readings = [(p.seconds, p.min_us * 1e3, p.mean_us * 1e3, p.max_us * 1e3) for p in each.margin_series]
            title = f"Stream {each.stream_id} from {view.names[each.talker_entity_id or each.source]}"
            caption = f"margin {_signed((each.margin_us or 0) * 1e3)} ± {briefly((each.margin_error_us or 0) * 1e3)}"
            caption += f", late frames: {each.late_frames:,}" * bool(each.late_frames)
            plots.append(_plot(title, caption, bool(each.late_frames), readings, 0, view))
    return Some(plots, view.share(MAX_PLOTS))


def delays(view: CaptureView) -> Some[Plot]:
    """The faulty links first."""
    plots = []
    for each in view.overview.links:
        if each.delay_series:
            readings = [(p.seconds, p.least_ns, p.mean_ns, p.greatest_ns) for p in each.delay_series]
            title = f"Link {' - '.join(view.names[end.mac] for end in each.ports)}"
            caption = f"delay reads {_signed(each.delay_ns or 0)} ± {briefly(each.delay_uncertainty_ns or 0)}"
            plots.append(_plot(title, caption, each.faulty, readings, LIMIT, view))
    return Some(plots, view.share(MAX_PLOTS))


def _signed(nanoseconds: float) -> str:
    return "-" * (nanoseconds < 0) + briefly(abs(nanoseconds)) if nanoseconds else "0"


def _plot(title: str, caption: str, bad: bool, readings: Sequence[Reading], limit: int, view: CaptureView) -> Plot:
    low, high = min(each[1] for each in readings), max(each[3] for each in readings)
    reach = _NEAR * max(high - low, abs(limit), abs(high) * (not limit))
    shows_limit = low - reach <= limit <= high + reach
    low, high = (min(low, limit), max(high, limit)) if shows_limit else (low, high)

    def y(value: float) -> float:
        return round(100 - _PADDING - (100 - 2 * _PADDING) * ((value - low) / (high - low) if high > low else 0.5), 1)

    def points(some: Sequence[Reading], column: int) -> str:
        return " ".join(f"{100 * each[0] / (view.capture.seconds or 1):.2f},{y(each[column])}" for each in some)

    readings = [*readings, readings[0]] if len(readings) == 1 else readings  # a line needs two ends
    marked = [low, high, *[limit] * (shows_limit and 25 < y(limit) < 75)]
    labels = [(y(value), _signed(value)) for value in dict.fromkeys(marked)]
    band = f"{points(readings, 3)} {points(readings[::-1], 1)}"
    return Plot(title, caption, bad, band, points(readings, 2), y(limit) if shows_limit else None, labels)
