"""Findings as pcapng comments. Wireshark plugins of every release parse them, so their form is fixed."""

from collections import defaultdict
from collections.abc import Iterable

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.finding import Finding


def statement(finding: Finding) -> str:
    return f"{finding.severity} {finding.rule}: {finding.message} ({finding.reference})"


def comments(findings: Iterable[Finding]) -> dict[int, list[str]]:
    """The comments to add, by frame number: for each finding its statement, and then its details."""
    fixes = {name: rule.explanation.partition("Fix: ")[2] for name, rule in catalogue().items()}
    by_frame: defaultdict[int, list[str]] = defaultdict(list)
    for finding in findings:
        by_frame[finding.frame] += (
            printable(f"avdecc-analyze: {statement(finding)}"),
            _details(finding, fixes[finding.rule].replace("\n\n", " ")),
        )
    return dict(by_frame)


def _details(finding: Finding, fix: str) -> str:
    """One line, as Wireshark's releases split several in different ways. A plugin ignores unknown keys."""
    values = [
        ("frame", finding.frame),
        ("entity", f'"{finding.entity_name}" ({finding.address})' if finding.entity_name else finding.address),
        ("category", finding.category),
        ("expected", finding.expected),
        ("observed", finding.observed),
        ("count", finding.count),
        ("related_frames", ", ".join(map(str, finding.related_frames))),
        ("affected", ", ".join(finding.affected)),
        ("fix", fix),
    ]
    pairs = (f" | {key}: {str(value).replace('|', '||')}" for key, value in values if value)
    return printable("avdecc-analyze details" + "".join(pairs))
