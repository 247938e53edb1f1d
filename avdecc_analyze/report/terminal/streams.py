"""Streams for a terminal."""

from collections.abc import Iterator

from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.terminal.text import BOLD, Page, Span, counted, in_full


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
