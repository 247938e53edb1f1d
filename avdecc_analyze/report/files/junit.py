"""The report as JUnit XML: a suite for each entity, and in it a test case for each rule that may bind it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result, changes
from avdecc_analyze.report.files.comments import statement
from avdecc_analyze.rules.finding import Change, Finding
from avdecc_analyze.rules.rule import CONFORMANCE, INFO, NETWORK

_LISTED = 50  # findings in the text of one element
_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def write(results: Sequence[Result], output: BinaryIO) -> None:
    output.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="avdecc-analyze">\n')
    own = (suite for result in results for suite in _suites(result, several=len(results) > 1))
    for suite in chain(own, _baseline_suite(changes(results))):
        suite.set("tests", str(len(suite.findall("testcase"))))
        for attribute, tag in _COUNTS.items():
            suite.set(attribute, str(sum(1 for _ in suite.iter(tag))))
        suite[:] = sorted(suite, key=lambda child: child.tag == "system-out")  # the schema has it last
        indent(suite)
        output.write(tostring(suite, "unicode").encode() + b"\n")
    output.write(b"</testsuites>\n")


def _suites(result: Result, several: bool) -> Iterator[Element]:
    if result.capture.error or result.capture.warnings:
        yield _capture_suite(result.capture)
    by_entity: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in result.findings:
        by_entity[finding.address if finding.category is CONFORMANCE else NETWORK].append(finding)
    if troubles := by_entity[NETWORK]:
        yield _network_suite(printable(f"{result.capture.capture}: " * several + NETWORK), troubles)
    for entity in result.entities:
        name = " ".join(filter(None, [f"{entity.capture}:" * several, entity.entity_name, entity.address]))
        yield _entity_suite(printable(name), entity, by_entity[entity.address])


def _baseline_suite(changed: Mapping[Change, Sequence[Finding]]) -> Iterator[Element]:
    """The findings of a baseline that are gone: a fixed one passes, and one that was not exercised is skipped."""
    if gone := [*changed.get(Change.FIXED, ()), *changed.get(Change.NOT_EXERCISED, ())]:
        suite = Element("testsuite", name="baseline")
        for finding in gone:
            name = printable(f"{finding.baseline}: {finding.rule} {finding.subject or ''}".rstrip())
            case = SubElement(suite, "testcase", classname=f"baseline {finding.address}", name=name)
            if finding.baseline is Change.NOT_EXERCISED:
                SubElement(case, "skipped", message=printable(finding.message))
        yield suite


def _network_suite(name: str, findings: Sequence[Finding]) -> Element:
    """Trouble in the installation counts against no entity."""
    suite = Element("testsuite", name=name)
    _add_findings(suite, name, findings)
    return suite


def _capture_suite(capture: CaptureSummary) -> Element:
    name = printable(capture.capture)
    suite = Element("testsuite", name=name)
    case = SubElement(suite, "testcase", classname=name, name="read the whole capture")
    SubElement(
        case, "error" if capture.error else "skipped", message=printable(capture.error or "; ".join(capture.warnings))
    )
    return suite


def _entity_suite(name: str, entity: EntitySummary, findings: Sequence[Finding]) -> Element:
    suite = Element("testsuite", name=name)
    properties = SubElement(suite, "properties")
    for key in ("capture", "entity_id", "entity_name", "mac", "profile"):
        if value := getattr(entity, key):
            SubElement(properties, "property", name=key, value=printable(value))
    _add_findings(suite, name, findings)
    for rule in entity.coverage.passed:
        SubElement(suite, "testcase", classname=name, name=rule)
    for rule, advice in entity.coverage.not_exercised.items():
        case = SubElement(suite, "testcase", classname=name, name=rule)
        SubElement(case, "skipped", message=f"Never exercised. It needs {advice}.")
    return suite


def _add_findings(suite: Element, name: str, findings: Sequence[Finding]) -> None:
    """A test case for each rule that failed. The infos are the suite's output."""
    by_rule: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        if finding.severity is not INFO:
            by_rule[finding.rule].append(finding)
    for rule, faults in by_rule.items():
        new = [each for each in faults if each.baseline is not Change.STILL_THERE]
        worst = min(new or faults, key=lambda finding: finding.severity.rank)
        case, message = SubElement(suite, "testcase", classname=name, name=rule), printable(worst.message)
        if new:
            SubElement(case, "failure", type=worst.severity.value, message=message).text = _listing(faults)
        else:
            SubElement(case, "skipped", message=f"Still there since the baseline: {message}").text = _listing(faults)
    if notes := [finding for finding in findings if finding.severity is INFO]:
        SubElement(suite, "system-out").text = _listing(notes)


def _listing(findings: Sequence[Finding]) -> str:
    shown = ((each, f"[{each.baseline}] " if each.baseline else "") for each in findings[:_LISTED])
    lines = [printable(f"{mark}frame {each.frame}: {statement(each)}") for each, mark in shown]
    if len(findings) > _LISTED:
        lines.append(f"and {len(findings) - _LISTED:,} more")
    return "\n".join(lines)
