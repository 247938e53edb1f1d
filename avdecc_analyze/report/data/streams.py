"""Streams as plain data. Field names are the JSON's keys."""

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.report.data.connections import ConnectionSummary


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


def streams(analysis: Analysis, shown: list[ConnectionSummary]) -> list[StreamSummary]:
    """Those whose talker the options ask for, and those of the connections shown."""
    summaries, connected = [], {each.stream_id for each in shown}
    for stream in analysis.network.streams:
        talker, _ = analysis.network.crosschecks.source_of(stream)
        if not analysis.options.wants_end(talker) and eui64(stream.stream_id) not in connected:
            continue
        destination, rate = stream.shape.destination, stream.rate
        summary = StreamSummary(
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
            media_resets=stream.media_resets,
            timestamps_uncertain=stream.timestamps_uncertain,
        )
        summaries.append(summary)
    return summaries
