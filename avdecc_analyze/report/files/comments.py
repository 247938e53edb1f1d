"""Findings as pcapng comments. The Lua plugin parses them, so their form is fixed."""

from collections import defaultdict
from collections.abc import Iterable

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.rules.finding import Finding


def statement(finding: Finding) -> str:
    return f"{finding.severity} {finding.rule}: {finding.message} ({finding.reference})"


def comments(findings: Iterable[Finding]) -> dict[int, list[str]]:
    """The comments to add, by frame number."""
    by_frame: defaultdict[int, list[str]] = defaultdict(list)
    for finding in findings:
        by_frame[finding.frame].append(printable(f"avdecc-analyze: {statement(finding)}"))
    return dict(by_frame)
