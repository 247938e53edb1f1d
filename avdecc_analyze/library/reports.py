"""The check, as a function."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.library.inputs import Capture, Profiles, profiles_of, source_of
from avdecc_analyze.library.tables import TIME, to_dataframe
from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result, summarise
from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.finding import COLUMNS, Finding
from avdecc_analyze.rules.names import Names

if TYPE_CHECKING:
    from pandas import DataFrame

_DTYPES = dict.fromkeys(COLUMNS, "string") | {
    "frame": "int64",
    "time": TIME,
    "seconds": "float64",
    "related_frames": "object",
    "count": "int64",
    "affected": "object",
}


@dataclass(frozen=True, slots=True, repr=False)
class Report:
    """What `analyze` found. Attributes have the names of the JSON report's keys; `str` gives the terminal's report."""

    capture: CaptureSummary
    entities: list[EntitySummary]
    findings: list[Finding]
    connections: list[ConnectionSummary]
    streams: list[StreamSummary]
    _names: Names = field(default_factory=Names, compare=False)

    def to_dataframe(self) -> "DataFrame":
        """A row for each finding, with the CSV's columns."""
        return to_dataframe(self.findings, _DTYPES)

    def __str__(self) -> str:
        result = Result(
            self.capture,
            self.entities,
            self.findings,
            connections=self.connections,
            streams=self.streams,
            names=self._names,
        )
        return "\n".join(terminal.render([result], Page()))

    def __repr__(self) -> str:
        return f"<Report of {self.capture.capture!r}: {len(self.entities)} entities, {len(self.findings)} findings>"


def analyze(
    capture: Capture,
    *,
    select: str | Iterable[str] = (),
    ignore: str | Iterable[str] = (),
    entity: str | Iterable[str] = (),
    profile: Profiles = None,
    descriptor_types: Mapping[str, int] | None = None,
) -> Report:
    """Check a capture: a path, a binary file, (time, Ethernet frame) pairs, a dpkt reader or a pyshark capture.

    The options are those of the command line. Raises CaptureError for an input that cannot be read at all, and
    ValueError for a bad option.
    """
    options = Options(_listed(select), _listed(ignore), _listed(entity), profiles_of(profile), descriptor_types or {})
    result = summarise(Analysis(source_of(capture), options).run())
    if options.entities and not result.entities:  # lest a typing error pass for a clean result
        warning = f"no entity is called {' or '.join(options.entities)}"
        result.capture.warnings += (warning,)
        warnings.warn(warning, stacklevel=2)
    return Report(result.capture, result.entities, result.findings, result.connections, result.streams, result.names)


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
