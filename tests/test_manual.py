"""The manual's links lead somewhere, and its examples show what the program prints."""

import re
import shlex
import shutil

import pytest

from tests.cli.program import BIND, ENUMERATE, run
from tests.support import ROOT, SAMPLES

MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "samples" / "README.md", *MANUAL]
EXAMPLES = {
    page.name: found
    for page in MANUAL
    if (found := re.findall(r"(?ms)^\$ avdecc-analyze (.*?)\n(.*?)(?=^```|^\$ )", page.read_text("utf-8")))
}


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


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_show_what_is_printed(page, tmp_path):
    """A page's commands run in order, in one folder. A line of three dots stands for any lines."""
    shutil.copytree(SAMPLES, tmp_path / "samples")
    for arguments, shown in EXAMPLES[page]:
        out = run(*shlex.split(arguments), cwd=tmp_path).out
        pattern = "(?:.*\n)*".join(map(re.escape, re.split(r"(?m)^\.\.\.\n", shown)))
        assert re.fullmatch(pattern, out), f"{arguments}\n{out}"


def test_the_ci_example_fails_only_a_build_with_a_new_fault(tmp_path):
    (command,) = re.findall(r"(?m)^avdecc-analyze (.*)", (ROOT / "docs" / "fixing.md").read_text("utf-8"))
    run(ENUMERATE, "--json", tmp_path / "baseline.json")
    for capture, status in (ENUMERATE, 0), (BIND, 1):
        shutil.copy(capture, tmp_path / "build.pcapng")
        run(*shlex.split(command), cwd=tmp_path, status=status)
    (tmp_path / "next.json").replace(tmp_path / "baseline.json")
    run(*shlex.split(command), cwd=tmp_path)
