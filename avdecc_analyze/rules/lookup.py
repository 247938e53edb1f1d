"""Finds rules by a clause of any edition, or by a word. Each rule's example of a message is kept here too."""

import json
import re
from collections import defaultdict
from functools import cache
from importlib.resources import files

from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.clauses import is_within, numbers_in
from avdecc_analyze.rules.requirements import Requirement, requirements
from avdecc_analyze.rules.rule import Rule


@cache
def examples() -> dict[str, str]:
    """By rule: the message that it gives in its test."""
    loaded: dict[str, str] = json.loads((files(__package__) / "examples.json").read_text("utf-8"))
    return loaded


def search(text: str) -> list[Rule]:
    """The rules that check a clause or a part of it, or whose page holds these words."""
    checked = defaultdict[str, list[Requirement]](list)
    for requirement in requirements():
        for name in requirement.rules:
            checked[name].append(requirement)
    if not re.fullmatch(r"\d+(\.\d+)+", text):
        return [rule for name, rule in catalogue().items() if text.casefold() in _words(rule, checked[name])]
    numbers = {
        rule: numbers_in("; ".join([rule.cited, *(each.reference for each in checked[name])]))
        for name, rule in catalogue().items()
    }
    found = [rule for rule, own in numbers.items() if any(is_within(each, text) for each in own)]
    return found or [rule for rule, own in numbers.items() if text.rpartition(".")[0] in own and text.count(".") > 1]


def _words(rule: Rule, checked: list[Requirement]) -> str:
    topics = (getattr(topic, "name", "") for topic in rule.topics)
    texts = rule.name, rule.summary, rule.explanation, examples().get(rule.name, ""), *topics
    return "\n".join([*texts, *(each.text for each in checked)]).casefold()
