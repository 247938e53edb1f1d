"""The files that a check writes."""

import csv
import gzip
import io
import json
import os
import shutil
import subprocess
import sys
from itertools import chain
from pathlib import Path
from threading import Event
from xml.etree import ElementTree

import pytest

from avdecc_analyze.capture.writer import PcapngWriter
from avdecc_analyze.cli import console
from avdecc_analyze.cli.group import Refusal
from avdecc_analyze.cli.outputs import FORMATS, Outputs
from avdecc_analyze.rules.finding import COLUMNS
from tests.capture.build import zipped
from tests.cli.program import ENUMERATE, RULE, faulty, refusal, report, run, saved
from tests.support import require

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices, limits and file names")
AWKWARD = ["=1+1", " @SUM(A1)", "a;-2", 'Bühne, "links"', "<b>&]]>\x01\x9b\ufffe"]


def test_the_csv_opens_rightly_in_a_spreadsheet(tmp_path):
    run(saved(faulty(*AWKWARD), tmp_path / "in.pcap"), "--select", RULE, "--csv", tmp_path / "out.csv")
    content = (tmp_path / "out.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert tuple(rows[0]) == COLUMNS
    assert (rows[0]["entity_id"], rows[0]["seconds"]) == ("0x020000fffe000002", "0.000000000")
    names = ["'=1+1", "' @SUM(A1)", "a;'-2", 'Bühne, "links"', "<b>&]]>\\x01\\x9b\\ufffe"]
    assert [row["entity_name"] for row in rows] == names


def test_csv_on_a_pipe_is_the_findings_and_nothing_else():
    rows = list(csv.DictReader(io.StringIO(run(ENUMERATE, "--csv", "-").out)))
    assert [(row["capture"], int(row["frame"]), row["rule"]) for row in rows] == [
        (each["capture"], each["frame"], each["rule"]) for each in report(ENUMERATE)["findings"]
    ]


def test_json_keeps_names_exactly_and_is_safe_to_print(tmp_path):
    text = run(saved(faulty(*AWKWARD), tmp_path / "in.pcap"), "--select", RULE, "--json", "-").out
    assert [each["entity_name"] for each in json.loads(text)["findings"]] == AWKWARD
    assert text.replace("\n", "").isprintable()


def test_junit_has_a_case_for_each_outcome(tmp_path):
    capture = saved(faulty(AWKWARD[-1]), tmp_path / "in.pcap")
    rules = f"{RULE},adp-entity-id,adp-available-index"
    root = ElementTree.fromstring(run(capture, "missing.pcap", "--select", rules, "--junit", "-", status=2).stdout)
    suite = next(each for each in root if each.get("name").endswith("<b>&]]>\\x01\\x9b\\ufffe 0x020000fffe000002"))
    outcomes = {case.get("name"): [child.tag for child in case] for case in suite.iter("testcase")}
    assert outcomes == {RULE: ["failure"], "adp-entity-id": [], "adp-available-index": ["skipped"]}
    assert [suite.get(count) for count in ("tests", "failures", "skipped", "errors")] == ["3", "1", "1", "0"]
    assert root[-1].find("testcase/error").get("message") == "No such file or directory"


@pytest.mark.parametrize("piped", [False, True])
def test_wireshark_shows_each_finding_as_a_comment(tmp_path, piped):
    require(shutil.which("tshark"), "tshark")
    annotated = tmp_path / "out.pcapng"
    run("-" if piped else ENUMERATE, "--select", RULE, "--annotate", annotated, input=ENUMERATE.read_bytes() * piped)
    fields = ["-T", "fields", "-Eoccurrence=f", "-e", "frame.number", "-e", "frame.comment"]
    shown = subprocess.run(["tshark", "-r", annotated, *fields], capture_output=True, text=True, check=True).stdout
    comments = dict(line.split("\t") for line in shown.splitlines())
    assert len(comments) == 1772
    assert {int(frame): text for frame, text in comments.items() if text} == {
        each["frame"]: f"avdecc-analyze: error {RULE}: {each['message']} ({each['reference']})"
        for each in report(ENUMERATE, "--select", RULE)["findings"]
    }


@linux
@pytest.mark.parametrize("alias", [lambda path, _: path, Path.symlink_to, Path.hardlink_to])
def test_an_output_never_overwrites_an_input(tmp_path, alias):
    capture, other = saved(faulty("A"), tmp_path / "in.pcap"), tmp_path / "other"
    before = capture.read_bytes()
    target = other if alias(other, capture) is None else capture
    assert "would overwrite the input" in refusal(capture, "--annotate", target)
    with capture.open("rb") as file:
        assert "would overwrite the input" in refusal("-", "--csv", target, stdin=file)
    assert capture.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (["--csv", "out", "--json", "./out"], "--json ./out would overwrite the output of --csv"),
        (["--csv", "-", "--json", "-"], "--json - would overwrite the output of --csv"),
        (["--csv", "absent/out.csv"], "--csv absent/out.csv: No such file or directory"),
        (["--junit", "."], "--junit .: this is a directory"),
        (["--json", ""], "--json needs the name of a file"),
    ],
)
def test_a_bad_output_is_refused_before_the_input_is_read(tmp_path, arguments, line):
    assert refusal("missing.pcap", *arguments, cwd=tmp_path) == line
    assert not list(tmp_path.iterdir())


CAPTURES = {
    "pcapng": ENUMERATE.read_bytes,
    "cut": lambda: ENUMERATE.read_bytes()[:10],
    "gzip": lambda: gzip.compress(faulty("A").pcap()),
    "zip of two": lambda: zipped(a=faulty("A").pcap(), b=faulty("B").pcap()),
    "BLF": lambda: b"LOGG" + bytes(200),
    "hex dump": lambda: b"0000  91 e0 f0 01 00 00 02 00 00 00 0c 01 22 f0 fa 02\n",
}


@pytest.mark.parametrize("flag", [*FORMATS, "--annotate", "--write"])
@pytest.mark.parametrize("kind", CAPTURES)
def test_no_output_replaces_a_capture_whatever_its_name(tmp_path, flag, kind):
    (path := tmp_path / "named.csv").write_bytes(CAPTURES[kind]())
    with pytest.raises(Refusal, match="would overwrite a capture"):
        Outputs({flag: str(path)})


def test_a_pattern_after_an_option_costs_no_capture(tmp_path):
    for name in "ab":
        saved(faulty(name), tmp_path / f"{name}.pcap")
    assert refusal("--csv", "a.pcap", "b.pcap", cwd=tmp_path) == (
        "--csv a.pcap would overwrite a capture: "
        "to read it, give --csv a file of its own, as in `--csv report.csv a.pcap`"
    )
    assert (tmp_path / "a.pcap").read_bytes() == faulty("a").pcap()


@pytest.mark.parametrize("capture", [ENUMERATE, "in.pcap"])
def test_each_output_replaces_its_own_earlier_file(tmp_path, capture):
    saved(faulty("A"), tmp_path / "in.pcap")
    paths = {flag: str(tmp_path / flag[2:]) for flag in (*FORMATS, "--annotate")}
    run(capture, *chain(*paths.items()), cwd=tmp_path)
    Outputs(paths)
    with pytest.raises(Refusal, match="would overwrite a capture"):
        Outputs({"--json": paths["--annotate"]})


def test_a_live_recording_gives_way_only_to_another(tmp_path):
    with (path := tmp_path / "show").open("wb") as file:
        PcapngWriter(file)
    Outputs({"--write": str(path)})
    with pytest.raises(Refusal, match="would overwrite a capture"):
        Outputs({"--annotate": str(path)})


def test_an_output_that_cannot_be_written_is_told_once_and_does_not_cost_the_others(tmp_path):
    done = run(ENUMERATE, "--csv", "absent/x", "--json", "j", "--annotate", "a", status=2, cwd=tmp_path)
    assert done.err == "avdecc-analyze: --csv absent/x: No such file or directory\n"
    assert json.loads((tmp_path / "j").read_text("utf-8"))["findings"]
    assert (tmp_path / "a").exists()
    assert RULE in done.out


def test_a_capture_that_appears_during_the_analysis_is_spared_too(tmp_path):
    outputs = Outputs({"--csv": str(tmp_path / "x")})
    saved(faulty("A"), tmp_path / "x")
    outputs.write([])
    assert (outputs.failed, (tmp_path / "x").read_bytes()) == (True, faulty("A").pcap())


def test_a_failure_that_comes_late_does_not_cost_the_others_either(tmp_path):
    (tmp_path / "gone").mkdir()
    outputs = Outputs({"--csv": str(tmp_path / "gone" / "x"), "--json": str(tmp_path / "j")})
    (tmp_path / "gone").rmdir()
    outputs.write([])
    assert outputs.failed
    assert json.loads((tmp_path / "j").read_text())["findings"] == []


@linux
def test_a_failed_write_leaves_the_old_file_and_still_reports(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    for flag in "--json", "--annotate":
        (tmp_path / "out").write_text("old")
        done = run(
            ENUMERATE, flag, "out", status=2, cwd=tmp_path, preexec_fn=limit, env={"PYTHONDONTWRITEBYTECODE": "1"}
        )
        assert done.err == f"avdecc-analyze: {flag} out: File too large\n"
        assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]
        assert RULE in done.out


@linux
@pytest.mark.parametrize("arguments", [[], ["--json", "-"]])
def test_a_full_disk_gets_one_line(arguments):
    with Path("/dev/full").open("wb") as full:
        assert refusal(ENUMERATE, *arguments, stdout=full) == "cannot write: No space left on device"


@linux
def test_links_and_devices_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    text = run(ENUMERATE, "--json", tmp_path / "link", "--csv", os.devnull, "--junit", "/dev/stdout").out
    assert json.loads((tmp_path / "real").read_text())["findings"]
    assert ElementTree.fromstring(text).tag == "testsuites"


@linux
def test_a_file_name_need_not_be_utf8(tmp_path):
    capture = saved(faulty("A"), tmp_path / os.fsdecode(b"B\xfchne.pcap"))
    assert report(capture, "--csv", tmp_path / "c", "--junit", tmp_path / "j")["captures"][0]["capture"] == str(capture)
    assert "B\\udcfchne.pcap" in run(capture).out


def test_a_growing_file_is_replaced_by_the_last_word(tmp_path):
    path = tmp_path / "out.csv"
    outputs = Outputs({"--csv": str(path)})
    with outputs.growing("--csv") as file:
        file.write(b"so far")
        file.flush()
        assert path.read_bytes() == b"so far"
    outputs.write([])
    assert path.read_text("utf-8-sig").startswith("capture,frame,")


def test_progress_shows_on_a_terminal_and_is_wiped(monkeypatch):
    drawn = Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            drawn.set()

    monkeypatch.setattr(console, "PROGRESS_AFTER", 0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with console.progress(lambda: 50, 100):
        assert drawn.wait(30)
    _, bar, *_, wiped, rest = terminal.getvalue().split("\r")
    assert bar == f"[{'#' * 15}{'-' * 15}]  50%"
    assert (wiped.strip(), rest) == ("", "")
