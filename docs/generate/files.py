"""Each generated file, and what writes it."""

from pathlib import Path

from avdecc_analyze.wireshark.generate import generate
from docs.generate import decoding_docs, limit_docs, rule_docs

ROOT = Path(__file__).resolve().parents[2]
WRITERS = {
    "avdecc_analyze/rules/examples.json": rule_docs.examples_file,  # first: the page of rules reads it
    "docs/rules.md": rule_docs.rules_page,
    "docs/coverage.md": rule_docs.coverage_page,
    "docs/machines.md": rule_docs.machines_page,
    "docs/decoding.md": decoding_docs.page,
    "docs/limits.md": limit_docs.page,
    "lua/avdecc.lua": generate,
}
