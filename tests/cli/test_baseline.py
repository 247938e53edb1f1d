"""What is new, fixed, still there and not exercised since an earlier report."""

import csv
import io
import json
from collections import Counter
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import from_pairs
from avdecc_analyze.capture.files import open_capture
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.report.data.result import changes, summarise
from avdecc_analyze.report.files import baseline as reader
from avdecc_analyze.report.files import json as json_report
from avdecc_analyze.rules.baseline import Baseline
from tests.cli.program import refusal, report, run, saved
from tests.models import changed, milan_model, read_model
from tests.rules.cases import all_cases
from tests.scenario import Net
from tests.support import ROOT, SAMPLES

RELEASED = ROOT / "tests" / "released" / "report.json"  # of openavnu-connect, by the first release
NAMES = sorted(path.stem for path in SAMPLES.glob("*.pcapng"))
SHORT = "stream-buffer-length"


def frames_of(name):
    chunks = (each for each in open_capture(SAMPLES / f"{name}.pcapng").events() if hasattr(each, "records"))
    return [(time / 1e9, bytes(data)) for chunk in chunks for time, _, data, *_ in chunk.records()]


def result(frames, baseline=None):
    return summarise(Analysis(from_pairs(frames), Options(baseline=baseline)).run())


def baseline_of(frames, path):
    with path.open("wb") as file:
        json_report.write([result(frames)], file)
    return reader.read(path)


def compared(frames, baseline):
    found = changes([result(frames, baseline)])
    return {change: sorted({(each.rule, each.subject) for each in findings}) for change, findings in found.items()}


def with_fault(frames):
    """The first ACMP command gets the sv bit."""
    at = next(number for number, (_, data) in enumerate(frames) if data[12:15] == b"\x22\xf0\xfc" and not data[15] & 1)
    time, data = frames[at]
    return [*frames[:at], (time, data[:15] + bytes([data[15] | 0x80]) + data[16:]), *frames[at + 1 :]]


@pytest.mark.parametrize("name", NAMES)
def test_a_planted_fault_is_the_only_new_finding_and_a_repaired_one_the_only_fixed(name, tmp_path):
    frames = frames_of(name)
    planted = compared(with_fault(frames), baseline_of(frames, tmp_path / "before.json"))
    assert [rule for rule, _ in planted["new"]] == ["pdu-reserved-value"]
    assert planted["fixed"] == planted["not exercised"] == []
    repaired = compared(frames, baseline_of(with_fault(frames), tmp_path / "after.json"))
    assert repaired["fixed"] == planted["new"]
    assert repaired["new"] == repaired["not exercised"] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_capture_fixes_nothing(name, tmp_path):
    frames = frames_of(name)
    baselines = [baseline_of(frames, tmp_path / "whole.json"), *[reader.read(RELEASED)] * (name == "openavnu-connect")]
    for percent in 5, 30, 60, 90:
        cut = len(frames) * percent // 100
        for part in frames[:cut], frames[cut:]:
            assert [compared(part, each)["fixed"] for each in baselines] == [[]] * len(baselines), percent


def build(*short, read=(0, 1), wait=0):
    """A device whose inputs of these indices have a buffer that is too short."""
    net = Net()
    net.wait(wait)
    model = milan_model(device := net.milan())
    for index in short:
        model = changed(model, Type.STREAM_INPUT, index, buffer_length=1 + wait)
    read_model(
        device, [each for each in model if each.descriptor_type != Type.STREAM_INPUT or each.descriptor_index in read]
    )
    return net


@pytest.fixture
def before(tmp_path):
    run(saved(build(0), tmp_path / "before.pcap"), "--json", tmp_path / "before.json")
    return tmp_path / "before.json"


def check(net, before, *options, **how):
    return run(saved(net, before.with_name("now.pcap")), "--baseline", before, *options, **how)


def test_frame_time_and_wording_do_not_matter_and_only_new_findings_fail(before):
    out = check(build(0, wait=7), before, "--fail-on", "warning").out
    assert "Since the baseline: 0 new, 0 fixed, 1 still there, 0 not exercised." in out
    out = check(build(0, 1), before, "--fail-on", "error", status=1).out
    assert f"new error {SHORT}" in out and "STREAM_INPUT 1 " in out and "1 new, 0 fixed, 1 still there" in out


def test_a_subject_that_was_not_read_is_not_fixed(before):
    assert "0 fixed, 0 still there, 1 not exercised" in check(build(read=[1]), before).out
    assert "1 new, 1 fixed" in check(build(1), before).out


def test_a_capture_that_ends_before_the_time_of_a_network_finding_does_not_fix_it(before):
    old = json.loads(before.read_text())
    for seconds, outcome in (0, "1 fixed"), (600, "1 not exercised"):
        old["findings"][0] |= {"category": "network", "seconds": seconds}
        before.write_text(json.dumps(old))
        assert outcome in check(build(), before).out


def test_network_trouble_that_now_names_another_station_is_not_fixed():
    rule, scenario = next(each for _, each in all_cases() if each[0].name == "maap-conflict")
    scenario(faulty := Net(), True)
    found = next(each.finding for each in faulty.analyse(select=[rule.name]).cases())
    scenario(net := Net(), False)
    earlier = Baseline([replace(found, subject="conflict with another", seconds=0, passes_to_fix=0)], {})
    for each, change in (net, "fixed"), (faulty, "not exercised"):
        (gone,) = summarise(Analysis(open_capture(io.BytesIO(each.pcap())), Options(baseline=earlier)).run()).absent
        assert gone.baseline == change


def test_what_was_not_exercised_carries_over_to_the_next_baseline(before):
    check(build(read=[1]), before, "--json", before)
    assert "0 new, 0 fixed, 1 still there" in check(build(0), before).out


def test_an_info_in_the_baseline_does_not_excuse_an_error(before):
    before.write_text(before.read_text().replace('"error"', '"info"'))
    check(build(0), before, "--fail-on", "error", status=1)


def test_every_output_carries_the_distinction(before):
    paths = {flag: before.with_name(f"out.{flag[2:]}") for flag in ("--json", "--csv", "--junit")}
    check(build(1), before, *(word for item in paths.items() for word in item))
    written = json.loads(paths["--json"].read_text())
    assert [(each["subject"], each["baseline"]) for each in written["findings"]] == [("STREAM_INPUT 1", "new")]
    assert ([each["subject"] for each in written["fixed"]], written["not_exercised"]) == (["STREAM_INPUT 0"], [])
    rows = csv.DictReader(io.StringIO(paths["--csv"].read_text("utf-8-sig")))
    assert [(row["subject"], row["baseline"]) for row in rows] == [
        ("STREAM_INPUT 1", "new"),
        ("STREAM_INPUT 0", "fixed"),
    ]
    cases = {each.get("name"): each for each in ElementTree.parse(paths["--junit"]).iter("testcase")}
    assert "[new]" in cases[SHORT].find("failure").text and len(cases[f"fixed: {SHORT} STREAM_INPUT 0"]) == 0
    check(build(0), before, "--junit", paths["--junit"])
    assert not list(ElementTree.parse(paths["--junit"]).iter("failure"))
    assert "Still there since the baseline" in paths["--junit"].read_text()


def test_a_report_of_the_first_release_is_matched_by_rule_and_entity():
    old = json.loads(RELEASED.read_text())["findings"]
    now = report(SAMPLES / "openavnu-connect.pcapng", "--baseline", RELEASED)
    known = {(each["rule"], each["entity_id"]) for each in old}
    statuses = Counter((each["baseline"], (each["rule"], each["entity_id"]) in known) for each in now["findings"])
    assert statuses["still there", True] > 30 and not statuses["still there", False] and not statuses["new", True]


def test_an_older_report_shows_a_fix_too(before):
    old = json.loads(before.read_text())
    for key in "subject", "passes_to_fix", "baseline", "category", "affected":
        del old["findings"][0][key]
    before.write_text(json.dumps(old))
    assert "0 new, 1 fixed" in check(build(), before).out
    assert "0 fixed, 0 still there, 1 not exercised" in check(build(read=[1]), before).out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_report_that_was_saved_again_reads_the_same(tmp_path, encoding):
    old = json.loads(RELEASED.read_text()) | {"note": "Bühne"}
    for finding in old["findings"]:  # as ConvertTo-Json writes a list at this depth
        finding["related_frames"] = " ".join(map(str, finding["related_frames"]))
    path = tmp_path / "again.json"
    path.write_bytes(json.dumps(old, indent=4, ensure_ascii=False).replace("\n", "\r\n").encode(encoding))
    assert reader.read(path).findings == reader.read(RELEASED).findings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        ((SAMPLES / "milan-enumerate.pcapng").read_bytes(), "not a report"),
        (b'{"format_version": 1, "entities": []}', "not a report"),
        (b'{"frame": 1}\n{"frame": 2}\n', "not a report"),
        (b'{"a":' * 100_000, "not a report"),
        (RELEASED.read_bytes()[:20_000], "cut short"),
        (RELEASED.read_bytes().replace(b'"findings": [', b'"findings": [,'), "damaged at line"),
        (b'{"format_version": 1, "findings": [1]}', "not a list of objects"),
        (b'{"format_version": 1, "findings": [{"rule": "x"}]}', "damaged: in a finding"),
        (RELEASED.read_bytes().replace(b'"rule":"', b'"rule":"=cmd|'), "damaged: a finding holds"),
        (b'{"format_version": 2, "findings": []}', "needs a later release"),
        (b'{"format_version": true, "findings": []}', "not a report"),
        (b'{"format_version": %s}' % (b"9" * 9000), "not a report"),
        (b'{"format_version": 1, "findings": [],}', "damaged at line 1"),
    ],
    ids=range(14),
)
def test_a_file_that_is_no_whole_report_gets_one_line(tmp_path, content, cause):
    (path := tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(ValueError, match=cause) as error:
        reader.read(path)
    assert str(error.value).startswith(str(path)) and "\n" not in str(error.value)


def test_an_absurd_size_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.json").open("wb") as file:
        file.write(b"{")
        file.truncate(reader.MAX_REPORT_BYTES + 1)
    assert "too large for a report" in refusal(SAMPLES / "milan-enumerate.pcapng", "--baseline", path)
