"""Reads a JSON report of this or an earlier release, also after PowerShell or an editor has saved it again."""

import json
import os
import re
from pathlib import Path
from typing import Any

import msgspec

from avdecc_analyze.report.files.json import FORMAT_VERSION
from avdecc_analyze.rules.baseline import Baseline
from avdecc_analyze.rules.finding import Finding

MAX_REPORT_BYTES = 256 << 20
_PLAIN = re.compile(r"(\w([\w .,:/()+-]|; \w)*)?", re.ASCII)
_NO_REPORT = "it is not a report of --json"


def read(path: str | os.PathLike[str]) -> Baseline:
    """Raises ValueError, with a line that names the file and the cause."""
    try:
        return _baseline(_load(Path(path)))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        data = file.read(1024)
        encoding = json.detect_encoding(data)
        if not data.decode(encoding, "replace").lstrip().startswith("{"):
            raise ValueError(_NO_REPORT if data else "it is empty")
        too_large = os.fstat(file.fileno()).st_size > MAX_REPORT_BYTES
        if too_large or len(data := data + file.read(MAX_REPORT_BYTES)) > MAX_REPORT_BYTES:
            raise ValueError(f"it is too large for a report: more than {MAX_REPORT_BYTES >> 20} MiB")
    text = data.decode(encoding, "replace").rstrip()  # another code page can only spoil names, which are not matched
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" or "format_version" not in text:
            raise ValueError(_NO_REPORT) from None
        rest = text[error.pos :]  # of a cut file, at most the start of a word such as "false"
        cut = (len(rest) <= len("false") and "}" not in rest) or error.msg.startswith("Unterminated")
        raise ValueError(f"the report is {'cut short' if cut else 'damaged'} at line {error.lineno}") from None
    except (RecursionError, ValueError):  # absurd nesting, or a number of thousands of digits
        raise ValueError(_NO_REPORT) from None


def _baseline(report: dict[str, Any]) -> Baseline:
    version = report.get("format_version")
    if type(version) is not int or not 0 < version < 1000 or "findings" not in report:
        raise ValueError(_NO_REPORT)
    if version > FORMAT_VERSION:
        raise ValueError(f"it has format version {version}, which needs a later release of avdecc-analyze")
    # What a report could not exercise still stands, so that one baseline can follow another.
    rows = [*_rows(report, "findings"), *_rows(report, "not_exercised")]
    commands = {
        str(each.get("entity_id") or each.get("mac")): count
        for each in _rows(report, "entities")
        if isinstance(each.get("responses"), dict) and isinstance(count := each["responses"].get("commands"), int)
    }
    return Baseline(map(_finding, rows), commands)


def _rows(report: dict[str, Any], key: str) -> list[dict[str, Any]]:
    rows = report.get(key, [])
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise ValueError(f"the report is damaged: {key} is not a list of objects")
    return rows


def _finding(row: dict[str, Any]) -> Finding:
    # ConvertTo-Json writes lists at this depth as one string.
    lists = {key: row[key].split() for key in ("related_frames", "affected") if isinstance(row.get(key), str)}
    try:
        finding = msgspec.convert({"subject": None, **row, **lists}, Finding, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise ValueError(f"the report is damaged: in a finding, {error}") from None
    # The outputs trust these fields to be our own words.
    for text in finding.rule, finding.time, finding.reference, finding.address, finding.mac or "", *finding.affected:
        if not _PLAIN.fullmatch(text):
            raise ValueError(f"the report is damaged: a finding holds {text[:40]!r}")
    return finding
