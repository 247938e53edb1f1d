"""Connections as plain data. Field names are the JSON's keys."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from msgspec import Struct
from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.connections.summary import Cause, Connection, Milestone, Status, StepKind
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import INFO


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
    found = defaultdict[Hashable, list[Cause]](list)
    for case in cases:
        finding = case.finding
        if case.rule.blocks and finding.severity is not INFO:
            cause = Cause(finding.rule, case.rule.blocks, finding.message, (finding.frame,))
            for each in case.harmed:
                found[_identity(each)].append(cause)
    return [
        _connection(_with_causes(each, found[_identity(each)]), analysis.info.name, analysis.info.first_time or 0)
        for each in analysis.network.connections.all()
        if analysis.options.wants_end(each.listener) or analysis.options.wants_end(each.talker)
    ]


def _identity(connection: Connection) -> Hashable:
    return connection.listener, connection.listener_unique_id, connection.steps[0].frame


def _with_causes(connection: Connection, found: list[Cause]) -> Connection:
    """A finding goes before the symptoms that block the same milestone."""
    order = list(Milestone)
    causes = sorted([*found, *connection.causes], key=lambda cause: order.index(cause.milestone))
    return replace(connection, causes=tuple(causes)) if found else connection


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
