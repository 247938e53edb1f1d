"""The timeline: a lane for each entity, and under it one for each of its sinks. Places are percentages."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import floor, log10
from typing import NamedTuple

from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.html.capture import CaptureView, EntityView
from avdecc_analyze.report.terminal.text import counted
from avdecc_analyze.rules.finding import Finding

MAX_LANES = 300
MAX_SPANS = 128  # of one sink
MAX_MARKS = 2000
_SLOTS = 60  # at most, in a lane; the findings in one share a mark
_TICKS = 8

TONES = {
    Status.ASKED: "waiting",
    Status.BOUND: "idle",
    Status.PROBING: "waiting",
    Status.CONNECTED: "connected",
    Status.RESERVED: "connected",
    Status.STREAMING: "streaming",
    Status.REFUSED: "broken",
    Status.FAILED: "broken",
    Status.INTERRUPTED: "broken",
    Status.STOPPED: "idle",
    Status.OFFLINE: "idle",
    Status.UNBOUND: "idle",
}
_PRESENCES = {
    Presence.ALIVE: ("present", "advertising"),
    Presence.EXPIRED: ("idle", "advert expired"),
    Presence.DEPARTED: ("idle", "departed"),
}


class Span(NamedTuple):
    left: float
    width: float
    tone: str
    text: str
    title: str


class Mark(NamedTuple):
    left: float
    tone: str  # a severity, or "restart"
    title: str


class Lane(NamedTuple):
    label: str
    is_sink: bool
    spans: list[Span]
    marks: list[Mark]
    left_out: int  # changes of state


class Timeline:
    def __init__(self, sheet: CaptureView) -> None:
        self._sheet, self._length = sheet, sheet.capture.seconds or 1.0
        sinks: defaultdict[str, defaultdict[int, list[ConnectionSummary]]] = defaultdict(lambda: defaultdict(list))
        for each in sheet.result.connections:
            sinks[each.listener_entity_id][each.listener_unique_id].append(each)
        self.lanes: list[Lane] = []
        self.left_out, room = 0, sheet.share(MAX_LANES)
        marked = sum(bool(party.cases) for party in sheet.parties[:room])
        self._slots = min(sheet.share(MAX_MARKS) // (marked or 1), _SLOTS)
        for party in sheet.parties:
            own = sorted(sinks[party.entity.address].items())
            self.left_out += 1 + len(own)
            if len(self.lanes) < room:
                self.lanes.append(self._entity(party))
                self.lanes += (self._sink(index, connections) for index, connections in own[: room - len(self.lanes)])
        self.left_out -= len(self.lanes)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round times along the axis."""
        power = 10.0 ** floor(log10(self._length / _TICKS))
        step = next(power * each for each in (1, 2, 5, 10) if self._length / (power * each) <= _TICKS)
        times = (number * step for number in range(_TICKS + 1))
        return [(self._place(time), f"{time:,g} s") for time in times if time < self._length * 0.95]

    def _place(self, seconds: float) -> float:
        return round(min(max(seconds / self._length, 0), 1) * 100, 2)

    def _span(self, start: float, end: float, tone: str, text: str, frame: int) -> Span:
        left = self._place(start)
        width = max(round(self._place(end) - left, 2), 0.2)
        return Span(left, width, tone, text, f"{text} from {start:.3f} s (frame {frame}) to {end:.3f} s")

    def _entity(self, party: EntityView) -> Lane:
        history, origin = self._sheet.history(party.entity), self._sheet.start
        times = [(change.time - origin) / SECOND for change in history.changes]
        times.append((history.first_omitted - origin) / SECOND if history.first_omitted else self._length)
        spans, marks = [], []
        for change, start, end in zip(history.changes, times, times[1:], strict=False):
            spans.append(self._span(start, end, *_PRESENCES[change.presence], change.frame))
            if change.restart:
                marks.append(Mark(self._place(start), "restart", f"restarted, seen at frame {change.frame}"))
        return Lane(party.label, False, spans, [*marks, *self._findings(party)], history.omitted)

    def _findings(self, party: EntityView) -> Iterator[Mark]:
        slots: defaultdict[int, list[Finding]] = defaultdict(list)
        for case in party.cases:
            slots[int(self._place(case.finding.seconds) * self._slots / 100)].append(case.finding)
        for findings in slots.values():
            worst = min(findings, key=lambda finding: finding.severity.rank)
            others = f", and {counted(len(findings) - 1, 'more finding')}" if len(findings) > 1 else ""
            title = f"{worst.severity} {worst.rule} at frame {worst.frame}{others}"
            yield Mark(self._place(worst.seconds), worst.severity, title)

    def _sink(self, index: int, connections: Sequence[ConnectionSummary]) -> Lane:
        phases = sorted((phase for each in connections for phase in each.phases), key=lambda phase: phase.seconds)
        ends = [*(phase.seconds for phase in phases[1:]), self._length]
        spans = [
            self._span(phase.seconds, end, TONES[phase.status], phase.status, phase.frame)
            for phase, end in zip(phases[:MAX_SPANS], ends, strict=False)
        ]
        return Lane(f"sink {index}", True, spans, [], len(phases) - len(spans))
