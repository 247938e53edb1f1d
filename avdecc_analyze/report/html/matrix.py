"""The connection matrix: sinks down, sources across, and the story behind each cell."""

from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.html.capture import CaptureView, Some

MAX_STORIES = 300
MAX_SINKS, MAX_SOURCES = 64, 32
MAX_STREAMS = 300

End = tuple[str, int | None]  # an entity's label, and the index of its sink or source


class Matrix:
    """Where there is no room for all, those in trouble come first, and then those that still stand."""

    def __init__(self, sheet: CaptureView) -> None:
        self._sheet = sheet
        ranked = sorted(sheet.result.connections, key=lambda each: (not each.causes, each.ended))
        self.stories = Some(ranked, sheet.share(MAX_STORIES))
        self.streams = Some(sheet.result.streams, sheet.share(MAX_STREAMS))
        self.cells: dict[tuple[End, End], tuple[int, ConnectionSummary]] = {}  # the latest, with its story's number
        sinks: set[End] = set()
        sources: set[End] = set()
        self.left_out = self.stories.left_out
        for number, each in enumerate(self.stories.shown):
            sink, source = ends = self.ends(each)
            if len(sinks | {sink}) > MAX_SINKS or len(sources | {source}) > MAX_SOURCES:
                self.left_out += 1
                continue
            sinks.add(sink)
            sources.add(source)
            if ends not in self.cells or _recency(each) > _recency(self.cells[ends][1]):
                self.cells[ends] = number, each
        self.sinks, self.sources = (sorted(ends, key=lambda end: (end[0], end[1] or 0)) for ends in (sinks, sources))

    def ends(self, each: ConnectionSummary) -> tuple[End, End]:
        called = self._sheet.called
        sink = called(each.listener_entity_id), each.listener_unique_id
        return sink, (called(each.talker_entity_id), each.talker_unique_id)


def _recency(connection: ConnectionSummary) -> int:
    return max((step.frame for step in connection.steps), default=0)
