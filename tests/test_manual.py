"""The manual's links lead somewhere, and its examples show what the program prints."""

import re
import shlex

import pytest

from tests.cli.program import run
from tests.support import ROOT

MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "samples" / "README.md", *MANUAL]
EXAMPLES = [
    each
    for page in MANUAL
    for each in re.findall(r"^\$ avdecc-analyze (.*?)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    known = {each: anchors(each) for each in PAGES}
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        assert not anchor or anchor in known[target], f"{name}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(("arguments", "shown"), EXAMPLES, ids=[arguments for arguments, _ in EXAMPLES])
def test_an_example_shows_what_is_printed(arguments, shown):
    assert run(*shlex.split(arguments), cwd=ROOT).out == shown
