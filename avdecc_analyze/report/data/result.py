"""What an analysis came to, as the plain data from which every output is written. Field names are the JSON's keys."""

from collections.abc import Iterable, Sequence

from msgspec import Struct, field
from msgspec.structs import asdict

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import CaptureError
from avdecc_analyze.engine import profile
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import Statistics
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo
from avdecc_analyze.protocol.display.values import eui64, flag_names, version
from avdecc_analyze.report.data.baseline import absent, absent_from_all
from avdecc_analyze.report.data.connections import ConnectionSummary, connections
from avdecc_analyze.report.data.streams import StreamSummary, streams
from avdecc_analyze.rules.coverage import Coverage
from avdecc_analyze.rules.finding import Change, Finding, iso_time
from avdecc_analyze.rules.names import Names, Naming
from avdecc_analyze.rules.rule import Severity


class CaptureSummary(Struct, gc=False):
    """What was read."""

    capture: str
    error: str | None = None  # why it could not be read at all
    format: str | None = None
    frames: int = 0
    protocols: dict[str, int] = {}
    copies: int = 0
    snapped: int = 0
    dropped: int = 0
    start: str | None = None
    seconds: float = 0.0
    vantage: str | None = None
    warnings: tuple[str, ...] = ()


class RuleOutcomes(Struct, gc=False):
    """The names of the rules that may bind an entity, by outcome."""

    failed: list[str]
    passed: list[str]
    not_exercised: dict[str, str]  # with what would exercise each
    unlocks: dict[str, int]  # how many rules each of those would exercise, most first


class Responses(Struct, gc=False):
    """How an entity answered the AECP and ACMP commands sent to it."""

    commands: int
    retries: int
    timeouts: int
    responses: int
    unexpected_responses: int
    mean_seconds: float | None
    longest_seconds: float | None


class MilanSummary(Struct, gc=False):
    """What an entity gave in GET_MILAN_INFO."""

    specification_version: str | None  # only later editions have it
    certification_version: str | None  # None: not certified
    features: list[str]


class Identity(Struct, gc=False):
    """Who an entity is."""

    capture: str
    entity_id: str | None
    entity_name: str | None
    mac: str | None
    macs: list[str]
    roles: list[str]
    profile: str
    editions: list[str]
    presence: str
    restarts: int
    milan_info: MilanSummary | None

    @property
    def address(self) -> str:
        return self.entity_id or self.mac or ""


class EntitySummary(Identity):
    """Who an entity is, and how it did."""

    coverage: RuleOutcomes
    responses: Responses


class Result(Struct):
    """One capture's part of a report."""

    capture: CaptureSummary
    entities: list[EntitySummary] = []
    findings: list[Finding] = []
    # For an output that shows frames and models as well. It is let go where no such output is asked for.
    analysis: Analysis | None = None
    connections: list[ConnectionSummary] = []
    streams: list[StreamSummary] = []
    absent: list[Finding] | None = None  # the findings of a baseline that this capture does not have
    names: Names = field(default_factory=Names)
    checked: bool = False  # whether any rule was exercised


def summarise(analysis: Analysis) -> Result:
    """The result of an analysis as it stands."""
    cases, name = analysis.cases(), analysis.info.name
    # An entity that has dropped out of the list still answers for what it did.
    entities = list(dict.fromkeys([*analysis.entities(), *(case.entity for case in cases)]))
    statistics = analysis.network.statistics
    coverages = analysis.coverage(cases, entities)
    outcomes = {id(each): _outcomes(each) for each in {id(each): each for each in coverages.values()}.values()}
    summaries = [
        EntitySummary(
            **asdict(identify(entity, name)),
            coverage=outcomes[id(coverage)],
            responses=_responses(statistics.get(entity) or Statistics()),
        )
        for entity, coverage in coverages.items()
    ]
    findings, told = [case.finding for case in cases], connections(analysis, cases)
    senders = filter(analysis.options.wants, analysis.network.directory.senders())
    checked = bool(cases) or any(map(analysis.runner.passed, senders))
    names = Naming(analysis.network).names
    gone = absent(analysis, analysis.options.baseline, cases) if analysis.options.baseline else None
    return Result(
        describe(analysis), summaries, findings, analysis, told, streams(analysis, told), gone, names, checked
    )


def changes(results: Sequence[Result]) -> dict[Change, list[Finding]]:
    """The findings by how they stand to the baseline. Without one, nothing."""
    compared = [result.absent for result in results if result.absent is not None]
    findings = [*(each for result in results for each in result.findings), *absent_from_all(compared)]
    return {change: [each for each in findings if each.baseline is change] for change in Change} if compared else {}


def unreadable(name: str, error: CaptureError) -> Result:
    return Result(CaptureSummary(name, str(error).removeprefix(f"{name}: ")))


def reaches(results: Iterable[Result], severity: Severity) -> bool:
    """Whether some finding that is not in the baseline is at least this bad."""
    findings = (each for result in results for each in result.findings if each.baseline is not Change.STILL_THERE)
    return any(finding.severity.rank <= severity.rank for finding in findings)


def describe(analysis: Analysis) -> CaptureSummary:
    info = analysis.info
    return CaptureSummary(
        capture=info.name,
        format=info.container,
        frames=info.frames,
        protocols=dict(info.kinds.most_common()),
        copies=info.copies + analysis.network.streams.copies,
        snapped=info.snapped,
        dropped=info.dropped,
        start=None if info.first_time is None else iso_time(info.first_time),
        seconds=max((info.last_time or 0) - (info.first_time or 0), 0) / SECOND,
        vantage=analysis.network.visibility.vantage,
        warnings=tuple(analysis.warnings()),
    )


def identify(entity: Entity, capture: str) -> Identity:
    macs = [mac.hex(":") for mac in entity.macs]
    return Identity(
        capture=capture,
        entity_id=None if entity.entity_id is None else eui64(entity.entity_id),
        entity_name=entity.name,
        mac=macs[0] if macs else None,
        macs=macs,
        roles=[role for role, has in (("device", entity.is_device), ("controller", entity.is_controller)) if has],
        profile=profile.label(entity.profile.possible),
        editions=profile.names(entity.profile.possible),
        presence=entity.presence.value,
        restarts=entity.restarts,
        milan_info=_milan(entity.profile.info.value) if entity.profile.info else None,
    )


def _milan(info: MilanInfo) -> MilanSummary:
    versions = info.specification_version, info.certification_version
    specification, certification = (version(each) if each else None for each in versions)
    return MilanSummary(specification, certification, flag_names(MilanFeatures, info.features_flags))


def _outcomes(coverage: Coverage) -> RuleOutcomes:
    return RuleOutcomes(
        [rule.name for rule in coverage.failed],
        [rule.name for rule in coverage.passed],
        {rule.name: advice for rule, advice in coverage.not_exercised.items()},
        dict(coverage.unlocks),
    )


def _responses(counted: Statistics) -> Responses:
    answered = counted.responses
    return Responses(
        counted.commands,
        counted.retries,
        counted.timeouts,
        answered,
        counted.unexpected_responses,
        counted.total_response_time // answered / SECOND if answered else None,
        counted.longest_response_time / SECOND if answered else None,
    )
