"""One capture, as every section of the page needs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.report.data.result import EntitySummary, Result
from avdecc_analyze.report.data.sequence import Scene
from avdecc_analyze.report.html.recorder import History, Recorder
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import ERROR, WARNING, Severity

T = TypeVar("T")


class Some(Generic[T]):
    """The first items of a list, and how many the page leaves out."""

    def __init__(self, items: Sequence[T], limit: int) -> None:
        self.shown = items[:limit]
        self.left_out = len(items) - len(self.shown)


@dataclass(frozen=True, slots=True)
class EntityView:
    """An entity with its findings."""

    entity: Entity
    summary: EntitySummary
    label: str
    cases: list[FindingEvidence]

    def count(self, severity: Severity) -> int:
        return sum(case.finding.severity is severity for case in self.cases)

    @property
    def verdict(self) -> str:
        """error, warning, clean, or untested where the capture exercised none of its rules."""
        worst = next((severity for severity in (ERROR, WARNING) if self.count(severity)), None)
        return worst or ("clean" if self.summary.coverage.passed else "untested")


class CaptureView(Scene):
    """`parties` are the entities, worst first. `share` gives this capture's part of a limit on the whole page."""

    def __init__(self, number: int, result: Result, analysis: Analysis, share: Callable[[int], int]) -> None:
        super().__init__(analysis, number)
        self.result, self.capture, self.share, self.options = result, result.capture, share, analysis.options
        self._recorder = next(each for each in analysis.observers if isinstance(each, Recorder))
        cases: dict[Entity, list[FindingEvidence]] = {entity: [] for entity in analysis.entities()}
        for case in analysis.cases():
            cases.setdefault(case.entity, []).append(case)
        # By place and not by address: one that returns after it was forgotten is there twice.
        pairs = zip(cases, result.entities, strict=True)
        parties = (EntityView(entity, summary, self.label(entity), cases[entity]) for entity, summary in pairs)
        self.parties = sorted(parties, key=_rank)

    def called(self, entity_id: str | None) -> str:
        """The same, for an entity that a summary names by its address."""
        if entity_id is None or not entity_id.startswith("0x"):
            return entity_id or "unknown talker"
        return self.context.entity_name(int(entity_id, 16)) or entity_id

    def history(self, entity: Entity) -> History:
        return self._recorder.histories.get(entity) or History()


def _rank(party: EntityView) -> tuple[object, ...]:
    return -party.count(ERROR), -party.count(WARNING), not party.entity.is_device, party.label
