"""The check, as a function."""

import io
import operator
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis, Options, is_called
from avdecc_analyze.capture.files import holds_capture
from avdecc_analyze.library.inputs import Capture, Profiles, merged_source_of, profiles_of, source_of
from avdecc_analyze.library.notebook import as_html
from avdecc_analyze.library.tables import TIME, to_dataframe
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report import html
from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.data.entities import describe_entity
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result, summarise
from avdecc_analyze.report.data.sequence import Scene
from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.files import baseline as baseline_file
from avdecc_analyze.report.files import csv, json
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.text import Page
from avdecc_analyze.rules.baseline import Baseline
from avdecc_analyze.rules.finding import COLUMNS, Change, Finding
from avdecc_analyze.rules.rule import Severity

if TYPE_CHECKING:
    from pandas import DataFrame

FilePath: TypeAlias = str | os.PathLike[str]

_DTYPES = dict.fromkeys(COLUMNS, "string") | {
    "frame": "int64",
    "time": TIME,
    "seconds": "float64",
    "related_frames": "object",
    "count": "int64",
    "affected": "object",
}
_COMPARED_DTYPES = _DTYPES | dict.fromkeys(("subject", "baseline"), "string")


@dataclass(frozen=True)
class _Origin:
    """The result behind a report. Its machines cannot be pickled, and copies share them."""

    result: Result

    def __reduce__(self) -> tuple[object, ...]:
        return _Origin, (replace(self.result, analysis=None),)

    def __deepcopy__(self, _memo: object) -> "_Origin":
        return self

    @property
    def analysis(self) -> Analysis:
        if self.result.analysis is None:
            raise ValueError("a report that was pickled has no entity models or frames: analyze the capture again")
        return self.result.analysis


@dataclass(frozen=True, slots=True, repr=False)
class Report:
    """What `analyze` found. Attributes have the names of the JSON report's keys; `str` gives the terminal's report."""

    capture: CaptureSummary
    entities: list[EntitySummary]
    findings: list[Finding]
    connections: list[ConnectionSummary]
    streams: list[StreamSummary]
    fixed: list[Finding]  # this and the next are the baseline's
    not_exercised: list[Finding]
    _origin: _Origin = field(compare=False)

    def at_least(self, severity: str) -> list[Finding]:
        """The findings that --fail-on counts: of this severity or worse, and not in the baseline."""
        if severity not in list(Severity):
            raise ValueError(f"{severity} is not one of {', '.join(Severity)}")
        if not self._origin.result.checked:  # lest a capture of the wrong port pass a test
            warnings.warn(f"{self.capture.capture}: no rule could be checked", stacklevel=2)
        rank = Severity(severity).rank
        return [
            each for each in self.findings if each.severity.rank <= rank and each.baseline is not Change.STILL_THERE
        ]

    def model(self, entity: str | int) -> dict[str, Any]:
        """One entity's model and last known state, as in `entities --json`. Raises ValueError unless one matches."""
        scene, text = Scene(self._origin.analysis), _entity_text(entity)
        found = [each for each in scene.survey.everyone() if is_called(each, text)]
        found = [each for each in found if each.is_device] or found  # a controller may share its MAC address
        if not found:
            raise ValueError(f"no entity is called {text}")
        if found[1:]:
            raise ValueError(f"{len(found)} entities are called {text}: name one, such as {found[0].address}")
        return describe_entity(found[0], scene.survey, self.capture.capture)

    def to_dataframe(self) -> "DataFrame":
        """The CSV's rows and columns."""
        dtypes = _DTYPES if self._origin.result.absent is None else _COMPARED_DTYPES
        return to_dataframe([*self.findings, *self.fixed, *self.not_exercised], dtypes)

    def to_json(self, path: FilePath | None = None) -> str | None:
        """Write what --json writes. With no path, return it."""
        return _written(json.write, self._result(), path)

    def to_csv(self, path: FilePath | None = None) -> str | None:
        """Write what --csv writes. With no path, return it."""
        return _written(csv.write, self._result(), path)

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write the page that --html writes. With no path, return it."""
        return _written(html.write, replace(self._origin.result, analysis=self._origin.analysis), path)

    def _result(self) -> Result:
        own = {name: getattr(self, name) for name in ("capture", "entities", "findings", "connections", "streams")}
        return replace(self._origin.result, **own)

    def __str__(self) -> str:
        return "\n".join(terminal.render([self._result()], Page()))

    def __repr__(self) -> str:
        return f"<Report of {self.capture.capture!r}: {len(self.entities)} entities, {len(self.findings)} findings>"

    def _repr_html_(self) -> str:
        return as_html(self._result())


def analyze(
    capture: Capture,
    *,
    select: str | Iterable[str] = (),
    ignore: str | Iterable[str] = (),
    entity: str | int | Iterable[str | int] = (),
    profile: Profiles = None,
    descriptor_types: Mapping[str, int] | None = None,
    merge: bool = False,
    baseline: FilePath | Report | None = None,
) -> Report:
    """Check a capture: a path, a binary file, (time, Ethernet frame) pairs, a dpkt reader or a pyshark capture.

    The options are those of the command line; with `merge`, `capture` is a list of captures. Raises CaptureError for
    an input that cannot be read at all, and ValueError for a bad option.
    """
    entities = entity if isinstance(entity, Iterable) and not isinstance(entity, str) else [entity]
    options = Options(
        select=_listed(select),
        ignore=_listed(ignore),
        entities=[_entity_text(each) for each in entities],
        profiles=profiles_of(profile),
        descriptor_codes=descriptor_types or {},
        observers=[html.Recorder],
        baseline=None if baseline is None else _baseline_of(baseline),
    )
    result = summarise(Analysis(merged_source_of(capture) if merge else source_of(capture), options).run())
    if options.entities and not result.entities:  # lest a typing error pass for a clean result
        warning = f"no entity is called {' or '.join(options.entities)}"
        result.capture.warnings += (warning,)
        warnings.warn(warning, stacklevel=2)
    return Report(
        result.capture,
        result.entities,
        result.findings,
        result.connections,
        result.streams,
        [each for each in result.absent or () if each.baseline is Change.FIXED],
        [each for each in result.absent or () if each.baseline is Change.NOT_EXERCISED],
        _Origin(result),
    )


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _entity_text(entity: str | int) -> str:
    if isinstance(entity, str):
        return entity
    if not 0 <= (number := operator.index(entity)) < 1 << 64:
        raise ValueError(f"{number:#x} is not an entity ID")
    return eui64(number)


def _baseline_of(earlier: FilePath | Report) -> Baseline:
    if not isinstance(earlier, Report):
        return baseline_file.read(earlier)
    commands = {each.address: each.responses.commands for each in earlier.entities}
    return Baseline([*earlier.findings, *earlier.not_exercised], commands)


def _written(write: Callable[[Sequence[Result], BinaryIO], None], result: Result, path: FilePath | None) -> str | None:
    write([result], output := io.BytesIO())
    if path is None:
        return output.getvalue().decode("utf-8-sig")
    if (file := Path(path)).is_file() and holds_capture(file):
        raise FileExistsError(f"{file} holds a capture: name another file")
    file.write_bytes(output.getvalue())
    return None
