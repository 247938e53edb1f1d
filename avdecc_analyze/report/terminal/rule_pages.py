"""The catalogue of rules, and one rule's page."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from avdecc_analyze.engine import profile
from avdecc_analyze.report.terminal.findings import SEVERITY_STYLES
from avdecc_analyze.report.terminal.text import BOLD, DIM, Page, Span, counted
from avdecc_analyze.rules.lookup import examples
from avdecc_analyze.rules.rule import Rule


def listing(rules: Sequence[Rule], page: Page) -> Iterator[str]:
    for group, members in groupby(rules, key=lambda rule: rule.group):
        yield from page.wrap(Span(group, BOLD))
        for rule in members:
            severity = Span(f"{rule.severity:8}", SEVERITY_STYLES[rule.severity])
            clause = Span(f"  {rule.reference}", DIM)
            yield from page.wrap(severity, Span(rule.name, BOLD), clause, first="  ", rest=" " * 10)
            yield from page.wrap(rule.summary, first=" " * 10)
        yield ""
    yield f"{counted(len(rules), 'rule')}. 'avdecc-analyze rules RULE' explains one."


def explanation(rule: Rule, page: Page) -> Iterator[str]:
    yield page.line(Span(rule.name, BOLD))
    yield from page.wrap(rule.summary)
    yield ""
    facts = {
        "Severity": Span(rule.severity, SEVERITY_STYLES[rule.severity]),
        "Category": Span(rule.category),
        "Reference": Span(rule.reference),
        "Binds": Span(profile.label(rule.profiles)),
        "Needs": Span(rule.needs),
    }
    for label, fact in facts.items():
        yield from page.wrap(Span(f"{label:11}", DIM), fact, first="  ", rest=" " * 13)
    for paragraph in filter(None, rule.explanation.split("\n\n")):
        yield ""
        yield from page.wrap(paragraph)
    yield ""
    yield from page.wrap(Span("Example:", DIM), f" {examples().get(rule.name, '')}", rest="  ")


def as_json(rule: Rule) -> dict[str, object]:
    return {
        "rule": rule.name,
        "group": rule.group,
        "severity": rule.severity,
        "category": rule.category,
        "reference": rule.reference,
        "editions": profile.names(rule.profiles),
        "needs": rule.needs,
        "summary": rule.summary,
        "explanation": rule.explanation,
        "example": examples().get(rule.name, ""),
    }
