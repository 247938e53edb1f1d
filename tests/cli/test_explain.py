"""From a finding to its evidence, and to a file for a bug report."""

import io
import shutil

import pytest

from avdecc_analyze import analyze
from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.report.data.names import Survey
from avdecc_analyze.report.data.sequence import Scene
from avdecc_analyze.report.files import evidence
from avdecc_analyze.report.terminal import explain
from avdecc_analyze.report.terminal.text import Page
from tests.cli.program import BIND, ENUMERATE, RULE, faulty, refusal, run, saved
from tests.rules.cases import all_cases
from tests.scenario import Net
from tests.support import SAMPLES

FIRST_CASES = {rule.name: (rule, scenario) for _, (rule, scenario) in reversed(all_cases())}


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(("rule", "scenario"), FIRST_CASES.values(), ids=FIRST_CASES)
def test_every_rule_can_be_explained_and_its_evidence_gives_it_again(rule, scenario):
    scenario(net := Net(), True)
    analysis, capture = net.analyse(observers=[Survey]), net.pcap()
    cases = analysis.cases()
    case = next(each for each in cases if each.rule is rule)
    shown = words(" ".join(explain.finding(case, Scene(analysis), Page())))
    assert case.finding.message in shown and "Fix: " in shown and f"Frame {case.frame.number} " in shown
    found = [each.finding for each in cases]
    saved = evidence.excerpt(case, found, lambda: open_capture(io.BytesIO(capture)), Options())
    again = [each for each in analyze(saved.pcapng).findings if each.rule == rule.name]
    assert (case.finding.address, case.finding.severity, case.frame.number) in [
        (each.address, each.severity, saved.numbers[each.frame - 1]) for each in again
    ]


def test_the_wrong_field_and_its_bytes_are_marked():
    lines = run("explain", BIND, "1084").out.splitlines()
    assert [line for line in lines if line.startswith(">")] == ["> flags: 0x0000"]
    row = lines.index("  0030  00 00 00 00 00 00 00 00")
    assert lines[row + 1] == "              ^^ ^^"
    assert "PROBE_TX_COMMAND  [at fault]" in "\n".join(lines)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("stream-timestamps-repeat", {"avtp_timestamp"}),
        ("stream-timestamps-uncertain", {"tu"}),
        ("srp-domain-mismatch", {"sr_class_priority", "sr_class_vid"}),
    ],
)
def test_a_field_is_marked_though_the_message_calls_it_something_else(name, fields):
    rule, scenario = FIRST_CASES[name]
    scenario(net := Net(), True)
    analysis = net.analyse(observers=[Survey])
    case = next(each for each in analysis.cases() if each.rule is rule)
    lines = explain.finding(case, Scene(analysis), Page())
    assert {line.split()[1].rstrip(":") for line in lines if line.startswith(">")} == fields


def test_a_missing_response_is_drawn(tmp_path):
    net = Net()
    device = net.milan()
    command = net.controller.command(device, AemCommand.ENTITY_AVAILABLE)
    net.wait(0.25)
    net.controller.send(command, device)
    net.wait(1)
    out = run("explain", saved(net, tmp_path / "in.pcap"), "command-unanswered").out
    assert "[required a message]" in out and "[missing]" in out and "<...." in out and "^^" not in out


def test_long_names_are_still_told_apart_in_a_narrow_diagram():
    out = run("explain", SAMPLES / "openavnu-connect.pcapng", "listener-status-passed-on").out
    (heading,) = (line for line in out.splitlines() if line.split()[:2] == ["frame", "seconds"])
    assert "...#0b01" in heading and "...#0b02" in heading and len(heading) <= 80


def test_a_frame_with_no_finding_is_shown_with_its_exchange():
    out = run("explain", BIND, "1080").out
    assert out.startswith("Frame 1080 has no finding.")
    assert "BIND_RX_COMMAND" in out and "BIND_RX_RESPONSE" in out and "controller_entity_id" in out


def test_a_rule_shows_the_first_finding_of_each_entity_and_counts_the_rest():
    out = run("explain", ENUMERATE, "stream-info-input-flags", "--entity", "PipeWire #0a02").out
    assert "more findings at frames" in out and out.count(" stream-info-input-flags ") == 1 and out.count("Fix: ") == 1


def test_write_saves_a_few_frames_with_their_numbers(tmp_path):
    path = tmp_path / "bug.pcapng"
    for _ in range(2):  # it may replace its own file
        out = run("explain", "-", "1084", "--write", path, input=BIND.read_bytes()).out
    report = analyze(path)
    assert report.capture.frames < 8 and "it gives probe-fields again" in words(out)
    assert [each.rule for each in report.findings if each.severity == "error"].count("probe-fields") == 1
    assert b"Frame 1084 of -" in path.read_bytes() and b"avdecc-analyze: error probe-fields" in path.read_bytes()


def test_write_never_replaces_another_capture(tmp_path):
    other = shutil.copy(ENUMERATE, tmp_path)
    assert "would overwrite a capture" in refusal("explain", BIND, "1084", "--write", other)
    assert "would overwrite the input" in refusal("explain", other, RULE, "--write", other)


def test_write_says_why_it_cannot(monkeypatch):
    monkeypatch.setattr(evidence, "MAX_CANDIDATES", 1)
    net = Net()
    net.milan(valid_time=31)
    (case,) = net.analyse(select=["adp-milan-valid-time"]).cases()
    with pytest.raises(evidence.NoEvidenceError, match="more than the 1 frames"):
        evidence.excerpt(case, [case.finding], lambda: open_capture(io.BytesIO(net.pcap())), Options())


@pytest.mark.parametrize(
    ("what", "line"),
    [
        ("0", "not a frame number"),
        ("9" * 5000, "not a frame number"),
        ("99", "has only"),
        ("probe-feilds", "did you mean"),
    ],
    ids=["zero", "huge", "beyond", "misspelt"],
)
def test_what_is_no_frame_or_rule_gets_one_line(tmp_path, what, line):
    assert line in refusal("explain", saved(faulty("One"), tmp_path / "in.pcap"), what)


def test_a_missing_argument_and_an_unknown_entity_are_named(tmp_path):
    path = saved(faulty("One"), tmp_path / "in.pcap")
    assert "a frame number or a rule" in refusal("explain", path)
    assert "no entity is called Two" in run("explain", path, RULE, "--entity", "Two").err


def test_text_from_the_wire_stays_text(tmp_path):
    out = run("explain", saved(faulty("\x1b[2J\n"), tmp_path / "in.pcap"), RULE).out
    assert "\x1b" not in out and "\\x1b[2J" in out


def test_the_reports_last_line_points_here():
    assert "avdecc-analyze explain CAPTURE " in run(ENUMERATE).out.splitlines()[-1]
