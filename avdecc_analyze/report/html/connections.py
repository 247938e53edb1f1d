"""The connections: groups of like ones with the history of each, and a matrix with sinks down and sources across."""

from avdecc_analyze.connections.summary import Status
from avdecc_analyze.installation.protection import Protection
from avdecc_analyze.report.data.connections import ConnectionSummary, Group, Health, Legs, by_name, groups, joined
from avdecc_analyze.report.html.capture import CaptureView, Some
from avdecc_analyze.report.html.timeline import TONES

MAX_HISTORIES = 300
MAX_SINKS, MAX_SOURCES = 64, 32
MAX_CHANNELS = 10_000

End = tuple[str, int | None]  # an entity's name, and the index of its sink or source


class Connections:
    """Where there is no room for all, each group gets one history before any gets two, and the worst come first."""

    def __init__(self, view: CaptureView) -> None:
        self._names = view.names
        every = groups(joined(view.result.connections))
        by_turn = sorted(((turn, legs) for each in every for turn, legs in enumerate(each.members)), key=lambda x: x[0])
        self.histories = Some([legs for _, legs in by_turn], view.share(MAX_HISTORIES))
        self.numbers = {id(legs): number for number, legs in enumerate(self.histories.shown)}
        self.groups = [group for group in every if id(group.first) in self.numbers]
        self.traced: set[int] = set()  # the numbers of those whose channels have room
        self.cells: dict[tuple[End, End], tuple[int, ConnectionSummary]] = {}  # the latest, with its history's number
        sinks: set[End] = set()
        sources: set[End] = set()
        self.left_out, room = len(view.result.connections), view.share(MAX_CHANNELS)
        for number, legs in enumerate(self.histories.shown):
            if (room := room - len(legs.channels)) >= 0:
                self.traced.add(number)
            for each in legs:
                sink, source = ends = self._ends(each)
                if len(sinks | {sink}) <= MAX_SINKS and len(sources | {source}) <= MAX_SOURCES:
                    self.left_out -= 1
                    sinks.add(sink)
                    sources.add(source)
                    if ends not in self.cells or _recency(each) > _recency(self.cells[ends][1]):
                        self.cells[ends] = number, each
        self.sinks, self.sources = (sorted(ends, key=_order) for ends in (sinks, sources))

    def shown(self, group: Group) -> list[tuple[int, Group]]:
        """Its members that have room, with their numbers."""
        return [(self.numbers[id(legs)], Group([legs])) for legs in group.members if id(legs) in self.numbers]

    def _ends(self, each: ConnectionSummary) -> tuple[End, End]:
        sink = self._names[each.listener_entity_id], each.listener_unique_id
        return sink, (self._names[each.talker_entity_id or "unknown talker"], each.talker_unique_id)


def tone(legs: Legs) -> tuple[str, str]:
    """Its colour, and its state in a word or two."""
    first = legs[0]
    captured = next((leg for leg in legs if leg.status is not Status.BOUND), first)
    word = captured.status if first.protection in (None, Protection.NOT_CAPTURED) else first.protection
    by_health = {Health.DOWN: "broken", Health.AT_RISK: "waiting"}
    return by_health.get(legs.health, "waiting" if word is Protection.ONE_LEG else TONES[captured.status]), word or ""


def _order(end: End) -> tuple[str, int]:
    return by_name(end[0]), end[1] or 0


def _recency(connection: ConnectionSummary) -> int:
    return max((step.frame for step in connection.steps), default=0)
