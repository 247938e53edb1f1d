"""How the terminal report folds, and how a page lays text out."""

from msgspec.structs import replace

from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.text import BOLD, Branch, Page, Span, cells
from avdecc_analyze.rules.rule import ERROR, INFO, WARNING
from tests.cli.program import RULE, faulty


def shown(result, verbose=False):
    return "\n".join(terminal.render([result], Page(), verbose))


def result_of(*names):
    return summarise(faulty(*names).analyse(select=[RULE]))


def test_entities_that_fail_alike_share_a_block():
    text = shown(result_of("A", "B"))
    assert f"A and B\n  error {RULE}  2x at frames 1, 6" in text
    assert text.count("all zeros") == 1


def test_entities_with_different_messages_do_not():
    result = result_of("A", "B")
    result.findings[1].message = "Something else."
    text = shown(result)
    assert f"B 0x020000fffe000003\n  error {RULE}  1x at frame 6  Milan 1.2 5.6.2\n    Something else." in text


def test_the_worst_comes_first():
    result = result_of("A")
    (fault,) = result.findings
    result.findings = [replace(fault, rule=f"is-{each}", severity=each) for each in (INFO, WARNING, ERROR)]
    assert [word for word in shown(result).split() if word.startswith("is-")] == ["is-error", "is-warning", "is-info"]


def test_a_large_network_folds_to_a_screen():
    result = result_of("A")
    device, (fault,) = next(each for each in result.entities if each.entity_name), result.findings
    result.entities = [replace(device, entity_id=f"0x{number:016x}") for number in range(1500)]
    result.findings = [
        replace(fault, entity_id=f"0x{number % 1500:016x}", rule=f"rule-{number // 25_000}", message=f"No. {number}.")
        for number in range(100_000)
    ]
    text = shown(result)
    assert len(text.splitlines()) < 40
    assert "and 1,499 like it" in text
    assert "0x0000000000000000: No. 0. (+24,999 similar)" in text
    assert "6,000 errors" in text  # four rules for each entity, however often it broke them


def test_verbose_gives_each_finding_its_evidence():
    text = shown(result_of("A", "B"), verbose=True)
    assert text.count("observed: 0x0000000000000000") == 2


def test_long_and_wide_names_keep_to_the_page():
    text = shown(result_of("舞台" * 10, "x" * 64, "two words " * 6))
    assert max(map(cells, text.splitlines())) <= 80


def test_wrapping_keeps_a_span_whole_and_does_not_count_colour():
    lines = list(Page(20, colour=True).wrap("one two three", Span(" four five", BOLD), " six", rest="  "))
    assert lines == ["one two three", "  \x1b[1mfour five\x1b[0m six"]


def test_a_tree_falls_back_to_ascii():
    tree = Branch(["root"], children=[Branch(["a"], notes=[["note"]]), Branch(["b"])])
    assert list(Page(encoding="ascii").tree(tree)) == ["root", "|- a", "|     note", "`- b"]
