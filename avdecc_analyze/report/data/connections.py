"""Connections and streams as plain data. Field names are the JSON's keys."""

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.connections.summary import Cause, Connection, Milestone, Status, StepKind
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.display.values import eui64, mac


class StepSummary(Struct, gc=False):
    kind: StepKind
    frame: int
    seconds: float
    text: str
    count: int
    last_frame: int | None


class PhaseSummary(Struct, gc=False):
    status: Status
    frame: int
    seconds: float


class ConnectionSummary(Struct, gc=False):
    """A `Connection`, with its entities named and its times counted from the first frame."""

    capture: str
    listener_entity_id: str
    listener_entity_name: str | None
    listener_unique_id: int
    talker_entity_id: str | None
    talker_entity_name: str | None
    talker_unique_id: int | None
    stream_id: str | None
    status: Status
    reached: Status
    ended: bool
    stopped_at: Milestone | None
    causes: tuple[Cause, ...]
    not_visible: tuple[Milestone, ...]
    steps: list[StepSummary]
    omitted_steps: int
    phases: list[PhaseSummary]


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


def connections(analysis: Analysis) -> list[ConnectionSummary]:
    """Those with an end that the options ask for."""
    return [
        _connection(each, analysis.info.name, analysis.info.first_time or 0)
        for each in analysis.network.connections.all()
        if _wanted(analysis, each.listener) or _wanted(analysis, each.talker)
    ]


def streams(analysis: Analysis, shown: list[ConnectionSummary]) -> list[StreamSummary]:
    """Those whose talker the options ask for, and those of the connections shown."""
    summaries, connected = [], {each.stream_id for each in shown}
    for stream in analysis.network.streams:
        talker, _ = analysis.network.crosschecks.source_of(stream)
        if not _wanted(analysis, talker) and eui64(stream.stream_id) not in connected:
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


def _wanted(analysis: Analysis, entity: Entity | None) -> bool:
    return analysis.options.wants(entity) if entity else not analysis.options.entities


def _connection(connection: Connection, capture: str, start: int) -> ConnectionSummary:
    talker = connection.talker
    return ConnectionSummary(
        capture=capture,
        listener_entity_id=connection.listener.address,
        listener_entity_name=connection.listener.name,
        listener_unique_id=connection.listener_unique_id,
        talker_entity_id=talker.address if talker else None,
        talker_entity_name=talker.name if talker else None,
        talker_unique_id=connection.talker_unique_id,
        stream_id=eui64(connection.stream_id) if connection.stream_id else None,
        status=connection.status,
        reached=connection.reached,
        ended=connection.ended,
        stopped_at=connection.stopped_at,
        causes=connection.causes,
        not_visible=connection.not_visible,
        steps=[
            StepSummary(s.kind, s.frame, (s.time - start) / SECOND, s.text, s.count, s.last_frame or None)
            for s in connection.steps
        ],
        omitted_steps=connection.omitted,
        phases=[PhaseSummary(p.status, p.frame, (p.time - start) / SECOND) for p in connection.phases],
    )
