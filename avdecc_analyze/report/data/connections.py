"""Connections as plain data. Field names are the JSON's keys."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.connections.summary import Cause, Connection, Milestone, Status, StepKind
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.names import Names, Naming
from avdecc_analyze.rules.rule import INFO

_ORDER = {milestone: place for place, milestone in enumerate(Milestone)}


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
    network: str | None
    listener_mac: str | None
    talker_mac: str | None
    status: Status
    reached: Status
    ended: bool
    stopped_at: Milestone | None
    causes: tuple[Cause, ...]
    not_visible: tuple[Milestone, ...]
    steps: list[StepSummary]
    omitted_steps: int
    phases: list[PhaseSummary]


def connections(analysis: Analysis, cases: Iterable[FindingEvidence]) -> list[ConnectionSummary]:
    """Those with an end that the options ask for. The findings that harm one are among its causes."""
    found, names = defaultdict[Hashable, list[FindingEvidence]](list), Naming(analysis.network).names
    for case in cases:
        if case.rule.blocks and case.finding.severity is not INFO:
            for each in case.harmed:
                found[_identity(each)].append(case)
    return [
        _connection(
            _with_causes(each, found[_identity(each)], names), analysis.info.name, analysis.info.first_time or 0
        )
        for each in analysis.network.connections.all()
        if analysis.options.wants_end(each.listener) or analysis.options.wants_end(each.talker)
    ]


def _identity(connection: Connection) -> Hashable:
    return connection.listener, connection.listener_unique_id, connection.steps[0].frame


def _with_causes(connection: Connection, cases: Sequence[FindingEvidence], names: Names) -> Connection:
    """A finding replaces the connection's own causes that it explains, and goes before others of its milestone."""
    if not cases and not connection.causes:
        return connection
    explained = {reason for case in cases for reason in case.explains}
    found = [
        Cause(case.rule.name, case.rule.blocks, case.finding.message, (case.finding.frame,))
        for case in cases
        if case.rule.blocks
    ]
    own = (replace(each, text=names.spell(each.text)) for each in connection.causes if each.reason not in explained)
    return replace(connection, causes=tuple(sorted([*found, *own], key=lambda cause: _ORDER[cause.milestone])))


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
        network=None if connection.network is None else NAMES.get(connection.network),
        listener_mac=connection.listener_port.hex(":") if connection.listener_port else None,
        talker_mac=connection.talker_port.hex(":") if connection.talker_port else None,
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
