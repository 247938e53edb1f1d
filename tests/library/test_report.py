"""What a Report offers to a test or a notebook."""

import copy
import dataclasses
import html
import json
import pickle
import re
import shutil

import pytest

from avdecc_analyze import CaptureError, analyze
from tests.capture.build import pcap
from tests.cli.program import BIND, ENUMERATE, RULE, faulty, run
from tests.cli.test_baseline import SHORT, build, frames_of
from tests.scenario import Net

SECOND = 0x020000FFFE000A02


@pytest.fixture(scope="module")
def report():
    return analyze(BIND)


@pytest.mark.parametrize("compared", [False, True])
def test_the_files_are_those_of_the_command(tmp_path, compared):
    before = tmp_path / "before.json" if compared else None
    analyze(ENUMERATE).to_json(before)
    paths = {kind: tmp_path / f"out.{kind}" for kind in ("json", "csv", "html")}
    run(BIND, *(f"--{kind}={path}" for kind, path in paths.items()), *["--baseline", before] * compared)
    report = analyze(BIND, baseline=before)
    for kind, path in paths.items():
        write = getattr(report, f"to_{kind}")
        assert write(tmp_path / "own") is None
        assert (tmp_path / "own").read_bytes() == path.read_bytes()
        assert write() == path.read_bytes().decode("utf-8-sig")


@pytest.mark.parametrize("method", ["to_json", "to_csv", "to_html"])
def test_a_capture_is_never_overwritten(report, tmp_path, method):
    (link := tmp_path / "report.out").hardlink_to(shutil.copy(ENUMERATE, tmp_path))
    with pytest.raises(FileExistsError, match="holds a capture"):
        getattr(report, method)(link)
    assert link.read_bytes() == ENUMERATE.read_bytes()


def test_merged_parts_give_the_findings_of_the_whole(tmp_path):
    frames = [(round(time * 1e6) * 1000, data) for time, data in frames_of("milan-enumerate")]
    (late := tmp_path / "late.pcap").write_bytes(pcap(frames[700:]))
    merged, whole = analyze([late, pcap(frames[:700])], merge=True), analyze(pcap(frames), merge=True)
    assert [repr(each) for each in merged.findings] == [repr(each) for each in whole.findings] != []
    with pytest.raises(CaptureError, match="no capture to merge"):
        analyze(tmp_path.glob("*.none"), merge=True)


def test_an_entity_id_may_be_an_integer():
    for entity in SECOND, [SECOND], [SECOND, "#0a02"]:
        assert [each.entity_id for each in analyze(ENUMERATE, entity=entity).entities] == ["0x020000fffe000a02"]
    with pytest.raises(ValueError, match="-0x1 is not an entity ID"):
        analyze(ENUMERATE, entity=-1)


def test_a_baseline_is_a_path_or_a_report(tmp_path):
    before = analyze(build(0).pcap())
    before.to_json(path := tmp_path / "before.json")
    for baseline in before, path, str(path):
        now = analyze(build(1).pcap(), baseline=baseline)
        assert [each.subject for each in (*now.at_least("error"), *now.fixed)] == ["STREAM_INPUT 1", "STREAM_INPUT 0"]
    assert now.to_dataframe()["baseline"].tolist() == ["new", "fixed"]
    unread = analyze(build(read=[1]).pcap(), baseline=before)
    assert ([each.rule for each in unread.not_exercised], unread.fixed) == ([SHORT], [])
    again = analyze(build(0).pcap(), baseline=unread)
    assert ([each.baseline for each in again.findings], again.at_least("info")) == (["still there"], [])
    assert [each.baseline for each in before.findings] == [None]
    with pytest.raises(ValueError, match="not a report"):
        analyze(BIND, baseline=BIND)


def test_findings_of_at_least_a_severity(report):
    assert {each.severity for each in report.at_least("error")} == {"error"}
    assert {each.severity for each in report.at_least("warning")} == {"error", "warning"}
    assert report.at_least("info") == report.findings
    with pytest.raises(ValueError, match="fatal is not one of error, warning, info"):
        report.at_least("fatal")
    with pytest.warns(UserWarning, match="no rule could be checked"):
        assert not analyze(Net().pcap()).at_least("error")


def test_a_model_is_that_of_the_entities_command(report):
    for expected in json.loads(run("entities", BIND, "--json").out)["entities"]:
        assert json.loads(json.dumps(report.model(expected["entity_id"]))) == expected
    assert report.model(SECOND) == report.model("PipeWire #0a02")
    for name, cause in ("PipeWire", "2 entities are called"), ("Mixer", "no entity is called"):
        with pytest.raises(ValueError, match=cause):
            report.model(name)


def test_a_notebook_shows_the_report_and_wire_text_stays_text():
    shown = analyze(faulty("<img src=x>\x1b[31m$a$\x1b[0m").pcap())._repr_html_()
    assert set(re.findall(r"<(\w+)", shown)) == {"pre", "span"} and "\x1b" not in shown
    text = html.unescape(re.sub("<.*?>", "", shown))
    assert r"<img src=x>\x1b[31m$a$" in text and f"error {RULE}" in text


def test_a_finding_is_one_line_in_a_failed_assert():
    with pytest.raises(AssertionError, match=rf"assert not \[<error {RULE} at frame \d+: A\\.*B \(0x.*all zeros"):
        assert not analyze(faulty("A\nB").pcap(), select=RULE).findings


def test_a_report_can_be_copied_and_pickled(report):
    assert copy.deepcopy(report).model(SECOND) == report.model(SECOND)
    assert json.loads(dataclasses.replace(report, findings=[]).to_json())["findings"] == []
    again = pickle.loads(pickle.dumps(report))
    assert (again, str(again), again.to_json()) == (report, str(report), report.to_json())
    with pytest.raises(ValueError, match="pickled"):
        again.to_html()
