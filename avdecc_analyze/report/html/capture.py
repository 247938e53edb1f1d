"""One capture, as every section of the page needs it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.connections import by_name
from avdecc_analyze.report.data.grouping import totals
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.data.result import EntitySummary, Result
from avdecc_analyze.report.data.sequence import Scene
from avdecc_analyze.report.html.recorder import History, Recorder
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import CONFORMANCE, ERROR, INFO, NETWORK, WARNING, Severity

T = TypeVar("T")


class Some(Generic[T]):
    """The first items of a list, and how many the page leaves out."""

    def __init__(self, items: Sequence[T], limit: int) -> None:
        self.shown = items[:limit]
        self.left_out = len(items) - len(self.shown)


@dataclass(frozen=True)
class EntityView:
    """An entity with its findings. Those about the network do not count against it."""

    entity: Entity
    summary: EntitySummary
    label: str
    cases: list[FindingEvidence]

    @cached_property
    def faults(self) -> Counter[Severity]:
        return totals(case.finding for case in self.cases if case.finding.category is CONFORMANCE)

    @property
    def is_culprit(self) -> bool:
        return any(case.finding.category is NETWORK and case.finding.severity is not INFO for case in self.cases)

    @property
    def verdict(self) -> str:
        """error, warning, clean, or untested where the capture exercised none of its rules."""
        worst = next((severity for severity in (ERROR, WARNING) if self.faults[severity]), None)
        return worst or ("clean" if self.summary.coverage.passed else "untested")


class CaptureView(Scene):
    """`entities` come worst first. `share` gives this capture's part of a limit on the whole page."""

    def __init__(self, number: int, result: Result, analysis: Analysis, share: Callable[[int], int]) -> None:
        self.names = result.names
        super().__init__(analysis, number)
        self.result, self.capture, self.share, self.options = result, result.capture, share, analysis.options
        self._recorder = next(each for each in analysis.observers if isinstance(each, Recorder))
        cases: dict[Entity, list[FindingEvidence]] = {entity: [] for entity in analysis.entities()}
        every = analysis.cases()
        for case in every:
            cases.setdefault(case.entity, []).append(case)
        # By place and not by address: one that returns after it was forgotten is there twice.
        pairs = zip(cases, result.entities, strict=True)
        entities = (EntityView(entity, summary, self.label(entity), cases[entity]) for entity, summary in pairs)
        self.entities = sorted(entities, key=_rank)
        self.overview = Overview(analysis, every, result.connections, result.names)

    def label(self, entity: Entity) -> str:
        return printable(self.names.get(entity.address) or super().label(entity))

    def history(self, entity: Entity) -> History:
        return self._recorder.histories.get(entity) or History()


def _rank(member: EntityView) -> tuple[object, ...]:
    faults = -member.faults[ERROR], -member.faults[WARNING]
    return *faults, not member.is_culprit, not member.entity.is_device, by_name(member.label)
