"""Response times against their limits: a row for each entity, protocol and limit. Places are percentages."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

from avdecc_analyze.engine.tolerances import ROUND_TRIP, SECOND
from avdecc_analyze.machines.acmp import dispatch as acmp
from avdecc_analyze.machines.aecp import dispatch as aecp
from avdecc_analyze.report.data import frames
from avdecc_analyze.report.data.connections import by_name
from avdecc_analyze.report.html.capture import CaptureView, EntityView, Some
from avdecc_analyze.report.html.recorder import BINS, DECADES, SHORTEST, Times, place

MAX_ROWS = 300
_UNITS = (SECOND, "s"), (1_000_000, "ms"), (1000, "µs")


class Row(NamedTuple):
    view: CaptureView
    label: str
    protocol: str
    limit: int
    parts: list[Times]

    @property
    def responses(self) -> int:
        return sum(part.bins.total() for part in self.parts)

    @property
    def mean(self) -> int:
        return sum(part.total for part in self.parts) // self.responses

    @property
    def longest(self) -> int:
        return max(part.longest for part in self.parts)

    @property
    def late(self) -> bool:
        """Whether the longest is late by the measure of `response-late`."""
        return self.longest > self.limit + ROUND_TRIP

    @property
    def slowest(self) -> str:
        """Which response that was."""
        frame = max(self.parts, key=lambda part: part.longest).slowest
        if not frame:
            return ""
        return f"{frames.decode(frame, self.view.context, self.view.network.decode).name}, frame {frame.number}"

    @property
    def bars(self) -> list[tuple[float, int, bool]]:
        """The histogram: left edge, height, and whether the bin lies wholly past the limit or holds a late longest."""
        bins = sum((part.bins for part in self.parts), Counter[int]())
        tallest, last = max(bins.values()), max(bins)
        return [
            (
                round(100 * number / BINS, 2),
                round(15 + 85 * sqrt(count / tallest)),  # one slow response among thousands must still show
                number > place(self.limit + ROUND_TRIP) * BINS or (number == last and self.late),
            )
            for number, count in sorted(bins.items())
        ]


def rows(view: CaptureView) -> Some[Row]:
    """Those nearest to their limit, or past it, get the room. They are shown by entity, the late ones first."""
    found = [row for member in view.entities for row in _rows(view, member)]
    some = Some(sorted(found, key=lambda row: -row.longest / row.limit), view.share(MAX_ROWS))
    some.shown = sorted(some.shown, key=lambda row: (not row.late, by_name(row.label), row.protocol, row.limit))
    return some


def _rows(view: CaptureView, member: EntityView) -> Iterator[Row]:
    by_limit: defaultdict[tuple[str, int], list[Times]] = defaultdict(list)
    for command, times in view.history(member.entity).times.items():
        if command is None:
            by_limit["AECP", aecp.ANSWER_WITHIN].append(times)
        else:
            limit = acmp.MILAN_TIMEOUT if member.entity.profile.milan else acmp.IEEE_TIMEOUTS[command]
            by_limit["ACMP", limit].append(times)
    return (Row(view, member.label, protocol, limit, parts) for (protocol, limit), parts in by_limit.items())


def percent(nanoseconds: int) -> float:
    return round(100 * place(nanoseconds), 2)


def brief(nanoseconds: int) -> str:
    """A duration to three digits."""
    size, unit = next((each for each in _UNITS if nanoseconds >= each[0] * 0.9995), _UNITS[-1])
    return f"{float(f'{nanoseconds / size:.3g}'):g} {unit}"


TICKS = [(percent(SHORTEST * 10**decade), brief(SHORTEST * 10**decade)) for decade in range(DECADES)]
