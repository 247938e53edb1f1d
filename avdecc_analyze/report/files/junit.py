"""The report as JUnit XML: a suite for each entity, and in it a test case for each rule that may bind it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.grouping import address
from avdecc_analyze.report.data.result import CaptureSummary, EntitySummary, Result
from avdecc_analyze.report.files.comments import statement
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.rule import CONFORMANCE, INFO

_LISTED = 50  # findings in the text of one element
_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def write(results: Sequence[Result], output: BinaryIO) -> None:
    output.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="avdecc-analyze">\n')
    for result in results:
        for suite in _suites(result, several=len(results) > 1):
            suite.set("tests", str(len(suite.findall("testcase"))))
            for attribute, tag in _COUNTS.items():
                suite.set(attribute, str(sum(1 for _ in suite.iter(tag))))
            indent(suite)
            output.write(tostring(suite, "unicode").encode() + b"\n")
    output.write(b"</testsuites>\n")


def _suites(result: Result, several: bool) -> Iterator[Element]:
    if result.capture.error or result.capture.warnings:
        yield _capture_suite(result.capture)
    by_entity: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in result.findings:
        by_entity[address(finding)].append(finding)
    for entity in result.entities:
        name = " ".join(filter(None, [f"{entity.capture}:" * several, entity.entity_name, entity.address]))
        yield _entity_suite(printable(name), entity, by_entity[entity.address])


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
    by_rule: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        if finding.severity is not INFO and finding.category is CONFORMANCE:
            by_rule[finding.rule].append(finding)
    for rule, faults in by_rule.items():
        worst = min(faults, key=lambda finding: finding.severity.rank)
        case = SubElement(suite, "testcase", classname=name, name=rule)
        SubElement(case, "failure", type=worst.severity.value, message=printable(worst.message)).text = _listing(faults)
    for rule in entity.coverage.passed:
        SubElement(suite, "testcase", classname=name, name=rule)
    for rule, advice in entity.coverage.not_exercised.items():
        case = SubElement(suite, "testcase", classname=name, name=rule)
        SubElement(case, "skipped", message=f"Never exercised. It needs {advice}.")
    if notes := [finding for finding in findings if finding.rule not in by_rule or finding.severity is INFO]:
        SubElement(suite, "system-out").text = _listing(notes)
    return suite


def _listing(findings: Sequence[Finding]) -> str:
    lines = [printable(f"frame {each.frame}: {statement(each)}") for each in findings[:_LISTED]]
    if len(findings) > _LISTED:
        lines.append(f"and {len(findings) - _LISTED:,} more")
    return "\n".join(lines)
