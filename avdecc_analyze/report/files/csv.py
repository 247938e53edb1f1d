"""Findings as CSV that a spreadsheet opens rightly."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.result import Result, changes
from avdecc_analyze.rules.finding import COLUMNS, Change, Finding

_BATCH = 1000
# In many locales a spreadsheet starts a new cell at a semicolon.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-+=@])')


class FindingRows:
    """Writes the header at once, then whole rows as they are given. With a baseline, there are two more columns."""

    def __init__(self, output: BinaryIO, compared: bool = False) -> None:
        self._output = output
        if output.seekable():  # without the mark, Excel misreads a file in UTF-8; a program on a pipe trips over it
            output.write(codecs.BOM_UTF8)
        self._write([(*COLUMNS, "subject", "baseline") if compared else COLUMNS])

    def add(self, *findings: Finding) -> None:
        """Write a row for each finding, and flush."""
        self._write(map(_row, findings))

    def _write(self, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        self._output.write(text.getvalue().encode())
        self._output.flush()


def write(results: Sequence[Result], output: BinaryIO) -> None:
    changed = changes(results)
    rows = FindingRows(output, compared=bool(changed))
    for result in results:
        for start in range(0, len(result.findings), _BATCH):
            rows.add(*result.findings[start : start + _BATCH])
    if changed:
        rows.add(*changed[Change.FIXED], *changed[Change.NOT_EXERCISED])


def _row(finding: Finding) -> Sequence[object]:
    row = (
        finding.capture if finding.capture == "-" else _cell(finding.capture),
        finding.frame,
        finding.time,
        f"{finding.seconds:.9f}",
        finding.severity,
        finding.rule,
        finding.entity_id,
        _cell(finding.entity_name or ""),
        finding.mac,
        _cell(finding.message),
        _cell(finding.expected),
        _cell(finding.observed),
        finding.reference,
        " ".join(map(str, finding.related_frames)),
        finding.count,
        finding.category,
        " ".join(finding.affected),
    )
    return (*row, _cell(finding.subject or ""), finding.baseline) if finding.baseline else row


def _cell(text: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running the text as a formula."""
    text = printable(text)
    harmless = ";" not in text and (not text or text[0].isalnum())  # nearly all, and the pattern is slow
    return text if harmless else _FORMULA.sub(r"\1'", text)
