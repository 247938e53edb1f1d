"""Findings held against those of an earlier report. They match by rule, entity and subject."""

from collections.abc import Hashable, Iterable, Iterator, Mapping

from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.rule import INFO


class Baseline:
    """The worst finding of each rule, entity and subject in an earlier report."""

    def __init__(self, findings: Iterable[Finding], commands: Mapping[str, int]) -> None:
        self.commands = commands  # how many each entity was sent, by its address
        self.findings: dict[Hashable, Finding] = {}
        for finding in sorted(findings, key=lambda each: each.severity.rank):
            self.findings.setdefault(key_of(finding), finding)
        self.rules = {finding.rule for finding in self.findings.values()}
        # The entity behind an address may be known in only one of the two captures.
        self._ids = {each.mac: each.entity_id for each in self.findings.values() if each.entity_id}

    def matches(self, finding: Finding) -> Iterator[Hashable]:
        """The keys of the earlier findings that are the same as this one."""
        for entity in {finding.entity_id or self._ids.get(finding.mac), finding.mac}:
            for subject in {finding.subject, None}:
                if (key := (finding.rule, entity, subject)) in self.findings:
                    yield key

    def knows(self, finding: Finding) -> bool:
        """Whether a finding is not new. An info does not excuse an error or a warning."""
        return any(finding.severity is INFO or self.findings[key].severity is not INFO for key in self.matches(finding))


def key_of(finding: Finding) -> Hashable:
    return finding.rule, finding.address, finding.subject
