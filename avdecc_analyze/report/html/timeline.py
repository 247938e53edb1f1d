"""The timeline: a lane for each entity, and under it one for each of its sinks. Places are percentages."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from math import floor, log10
from typing import NamedTuple

from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.html.capture import CaptureView, EntityView
from avdecc_analyze.report.terminal.text import counted
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.rule import ERROR, WARNING

MAX_LANES = 300
MAX_SPANS = 128  # of one sink
MAX_MARKS = 2000
_SLOTS = 60  # at most, in a lane; the findings in one share a mark
_TICKS, _OPEN = 8, 10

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
    Presence.EXPIRED: ("idle", "advertisement expired"),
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


def ticks(length: float) -> list[tuple[float, str]]:
    """Round times along an axis of so many seconds."""
    power = 10.0 ** floor(log10(length / _TICKS))
    step = next(power * each for each in (1, 2, 5, 10) if length / (power * each) <= _TICKS)
    times = (number * step for number in range(_TICKS + 1))
    return [(round(100 * time / length, 2), f"{time:,g} s") for time in times if time < length * 0.95]


def _rank(member: EntityView, troubled: Collection[str]) -> tuple[bool, ...]:
    faulty = member.verdict in (ERROR, WARNING)
    return not member.is_culprit, not faulty, member.entity.address not in troubled


class Timeline:
    def __init__(self, view: CaptureView) -> None:
        self._view, self._length = view, view.capture.seconds or 1.0
        sinks: defaultdict[str, defaultdict[int, list[ConnectionSummary]]] = defaultdict(lambda: defaultdict(list))
        for each in view.result.connections:
            sinks[each.listener_entity_id][each.listener_unique_id].append(each)
        self.lanes: list[Lane] = []
        self.first = 0  # so many lanes are shown before the reader asks for the rest
        self.left_out, room = 0, view.share(MAX_LANES)
        troubled = {each.listener_entity_id for each in view.result.connections if each.causes}
        marked = sum(bool(member.cases) for member in view.entities[:room])
        self._slots = min(view.share(MAX_MARKS) // (marked or 1), _SLOTS)
        for member in sorted(view.entities, key=lambda each: _rank(each, troubled)):
            own = sorted(sinks[member.entity.address].items())
            self.left_out += 1 + len(own)
            if len(self.lanes) < room:
                self.lanes.append(self._entity(member))
                self.lanes += (self._sink(index, connections) for index, connections in own[: room - len(self.lanes)])
                self.first = len(self.lanes) if self.first < _OPEN else self.first
        self.left_out -= len(self.lanes)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return ticks(self._length)

    def _place(self, seconds: float) -> float:
        return round(min(max(seconds / self._length, 0), 1) * 100, 2)

    def _span(self, start: float, end: float, tone: str, text: str, frame: int) -> Span:
        left = self._place(start)
        width = max(round(self._place(end) - left, 2), 0.2)
        return Span(left, width, tone, text, f"{text} from {start:.3f} s (frame {frame}) to {end:.3f} s")

    def _entity(self, member: EntityView) -> Lane:
        history, origin = self._view.history(member.entity), self._view.start
        times = [(change.time - origin) / SECOND for change in history.changes]
        times.append((history.first_omitted - origin) / SECOND if history.first_omitted else self._length)
        spans, marks = [], []
        for change, start, end in zip(history.changes, times, times[1:], strict=False):
            spans.append(self._span(start, end, *_PRESENCES[change.presence], change.frame))
            if change.restart:
                marks.append(Mark(self._place(start), "restart", f"restarted, seen at frame {change.frame}"))
        return Lane(member.label, False, spans, [*marks, *self._findings(member)], history.omitted)

    def _findings(self, member: EntityView) -> Iterator[Mark]:
        slots: defaultdict[int, list[Finding]] = defaultdict(list)
        for case in member.cases:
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
