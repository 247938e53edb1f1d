"""A finding, as the user gets it."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import lru_cache

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Connection
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.rules.rule import CONFORMANCE, Category, Rule, Severity

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Change(StrEnum):
    """How a finding stands to a baseline."""

    NEW = "new"
    STILL_THERE = "still there"
    FIXED = "fixed"  # exercised, and now passed
    NOT_EXERCISED = "not exercised"


class Finding(Struct, gc=False):
    """Which entity broke which clause at which frame. The fields are the JSON's keys."""

    capture: str
    frame: int
    time: str
    seconds: float
    severity: Severity
    rule: str
    entity_id: str | None
    entity_name: str | None
    mac: str | None
    message: str
    expected: str
    observed: str
    reference: str
    related_frames: tuple[int, ...]
    count: int
    category: Category = CONFORMANCE
    affected: tuple[str, ...] = ()
    subject: str | None = ""  # None in a report from a release that gave none
    passes_to_fix: int = 1  # how often the entity must pass the rule in a later capture for this to count as fixed
    baseline: Change | None = None

    @property
    def address(self) -> str:
        """Who answers for it: the entity ID, or failing that the MAC address."""
        return self.entity_id or self.mac or ""

    def __repr__(self) -> str:
        who = f"{self.entity_name} ({self.address})" if self.entity_name else self.address
        change = f"[{self.baseline}] " if self.baseline else ""
        return printable(f"<{change}{self.severity} {self.rule} at frame {self.frame}: {who}: {self.message}>")


COLUMNS = Finding.__struct_fields__[: Finding.__struct_fields__.index("subject")]  # of a table with no baseline


class FindingEvidence(Struct, gc=False):
    """A finding with what a report needs to show its evidence."""

    finding: Finding
    entity: Entity
    frame: Frame
    related: tuple[Frame, ...]
    awaits: bool  # the frame is not at fault, but required a message
    rule: Rule
    harmed: tuple[Connection, ...]
    explains: Collection[str]  # which of their own causes it replaces
    decided: int  # when the fault was clear, by the capture's clock
    ongoing: bool  # its words sum up a condition that went on


def iso_time(nanoseconds: int) -> str:
    """Write a time as ISO 8601 in UTC, to the nanosecond."""
    seconds, fraction = divmod(nanoseconds, SECOND)
    return f"{_iso_second(seconds)}.{fraction:09d}Z"


@lru_cache(1)
def _iso_second(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]
