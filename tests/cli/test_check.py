"""The check command, as a user runs it."""

import json
import os
import re
import signal
import sys

import pytest

from avdecc_analyze import __version__, analyze
from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.cli import batch
from avdecc_analyze.cli.options import expanded
from avdecc_analyze.rules.finding import Finding
from tests.cli.program import BIND, ENUMERATE, RULE, faulty, refusal, report, run, saved, start
from tests.scenario import Net

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")


def test_the_sample_names_the_fault_and_blames_no_controller():
    text = run(ENUMERATE).out
    assert "1,772 frames in 36.4 s: 527 AVDECC" in text
    assert re.search(r"PipeWire #0a01 +0x020000fffe000a01 +Milan 1.0-1.2 +[1-9]", text)
    assert len(re.findall(r"\(controller\) +0x\w+ +IEEE +0 ", text)) == 2
    assert f"error {RULE}  13x from frames 356, 490  Milan 1.2 5.6.2" in text
    assert max(map(len, text.splitlines()[1:])) <= 80
    assert text.isascii()
    assert "\x1b" not in text


def test_the_json_follows_the_contract():
    whole = report(ENUMERATE, "--select", RULE)
    assert whole["format_version"] == 1
    assert [(each["capture"], each["frames"]) for each in whole["captures"]] == [(str(ENUMERATE), 1772)]
    first = whole["findings"][0]
    assert tuple(first) == Finding.__struct_fields__
    assert (first["frame"], first["entity_id"], first["mac"]) == (356, "0x020000fffe000a01", "02:00:00:00:0a:01")
    device = next(each for each in whole["entities"] if each["entity_id"] == first["entity_id"])
    assert (device["editions"], device["coverage"]["failed"]) == (["milan-1.0", "milan-1.1", "milan-1.2"], [RULE])
    assert 0 < device["responses"]["mean_seconds"] <= device["responses"]["longest_seconds"] < 0.25


def test_version_and_help():
    assert run("--version").out == f"avdecc-analyze {__version__}\n"
    assert {"check", "decode", "entities", "rules"} <= set(run("--help").out.split())


def test_a_check_imports_nothing_heavy():
    imported = run(ENUMERATE, env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    assert "avdecc_analyze.analysis" in imported
    assert not re.findall(r"\| +(pandas|numpy|rich|jinja2|dpkt|multiprocessing)$", imported, re.MULTILINE)


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (["nowhere.pcap"], "nowhere.pcap: No such file or directory"),
        ([__file__], "this is not a pcap or pcapng capture"),
        (["decod", ENUMERATE], "did you mean decode?"),
        ([ENUMERATE, "--select", "adp-entity-modle-id"], f"did you mean {RULE}?"),
        ([ENUMERATE, "--ignore", "zzz"], "--ignore: no rule is named zzz"),
        ([ENUMERATE, "--profile", "dante"], "dante is not one of ieee, "),
        ([ENUMERATE, "--profile", "Stagebox=milan"], "Stagebox is not an entity ID"),
        ([ENUMERATE, "--descriptor-type", "VENDOR"], "VENDOR is not NAME=CODE"),
        ([ENUMERATE, "--descriptor-type", "VENDOR=5"], "is STREAM_INPUT already"),
        ([ENUMERATE, BIND, "--annotate", os.devnull], "name one capture, or add --merge"),
        (["-"], "-: the file is empty"),
    ],
)
def test_bad_usage_or_input_gets_one_line(arguments, line):
    assert line in refusal(*arguments, input=b"")


def test_fail_on_weighs_severity(tmp_path):
    run(ENUMERATE, "--fail-on", "error", status=1)
    net = Net()
    net.ieee(valid_time=0)
    warned = saved(net, tmp_path / "warned.pcap")
    run(warned, "--select", "adp-valid-time-zero", "--fail-on", "error")
    run(warned, "--select", "adp-valid-time-zero", "--fail-on", "warning", status=1)


def test_fail_on_does_not_pass_what_it_could_not_check(tmp_path):
    empty, sound = saved(Net(), tmp_path / "arp.pcap"), saved(faulty("A"), tmp_path / "a.pcap")
    line = f"avdecc-analyze: {empty}: no rule could be checked, so --fail-on cannot pass it\n"
    assert run(sound, empty, "--select", "adp-entity-id", "--fail-on", "error", status=2).err == line
    run(sound, "--select", "probe-fields", "--fail-on", "error", status=2)
    run(sound, empty, "--select", "adp-entity-id", "--entity", "A", "--fail-on", "error")


def test_only_windows_leaves_patterns_to_the_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "b[1].pcap", "a.pcap", "b1.pcap":
        (tmp_path / name).touch()
    assert expanded(["b[1]*", "*.pcap", "none*", "-"], "win32") == ["b[1].pcap", "a.pcap", "b1.pcap", "none*", "-"]
    assert expanded(["*.pcap"], "linux") == ["*.pcap"]


def test_a_baseline_may_be_replaced_by_the_run_that_reads_it(tmp_path):
    capture, stored = saved(faulty("A"), tmp_path / "a.pcap"), tmp_path / "report.json"
    run(capture, "--json", stored, "--fail-on", "error", status=1)
    run(capture, "--baseline", stored, "--json", stored, "--fail-on", "error")
    assert refusal(capture, "--baseline", capture) == f"--baseline: {capture}: it is not a report of --json"


def test_select_and_ignore_take_lists_and_patterns():
    whole = report(ENUMERATE, "--select", "adp-entity-*,adp-capabilities", "--ignore", RULE)
    assert not whole["findings"]
    assert {rule for each in whole["entities"] for rule in each["coverage"]["passed"]} == {
        "adp-entity-id",
        "adp-capabilities",
    }


@pytest.mark.parametrize("called", ["b, Left", "0x020000fffe000003", "02-00-00-00-00-03"])
def test_entity_keeps_one_entity(tmp_path, called):
    whole = report(saved(faulty("A", "B, left"), tmp_path / "two.pcap"), "--entity", called)
    assert {each["entity_name"] for each in whole["entities"] + whole["findings"]} == {"B, left"}


def test_a_culprit_that_is_listed_beside_the_chosen_entity_keeps_its_verdict():
    def failed(*options):
        return {each["entity_id"]: each["coverage"]["failed"] for each in report(BIND, *options)["entities"]}

    talker = "0x020000fffe000a01"
    assert failed("--entity", "#0a02")[talker] == failed()[talker] != []


def test_an_entity_that_is_not_there_is_pointed_out():
    assert "no entity is called Stagebox" in run(ENUMERATE, "--entity", "Stagebox").err
    assert "Stagebox" in run(ENUMERATE, "--entity", "Stagebox", "--fail-on", "error", status=2).err


def test_a_profile_for_an_entity_that_is_not_there_is_pointed_out():
    done = run(ENUMERATE, "--profile", "0x020000fffe000a01=milan,0x020000fffe000a03=milan")
    assert done.err == "avdecc-analyze: --profile: no entity has the ID 0x020000fffe000a03\n"


def test_profile_overrides_the_evidence():
    whole = report(ENUMERATE, "--select", RULE, "--profile", "milan-1.3", "--profile", "0x020000fffe000a01=ieee")
    assert [each["profile"] for each in whole["entities"] if each["entity_name"]] == ["IEEE", "Milan 1.3"]
    assert [each["entity_id"] for each in whole["findings"]] == ["0x020000fffe000a02"]


def test_an_unreadable_capture_does_not_cost_the_others():
    done = run(ENUMERATE, "nowhere.pcap", BIND, "--json", "-", "--fail-on", "error", status=2)
    whole = json.loads(done.out)
    assert [each["error"] for each in whole["captures"]] == [None, "No such file or directory", None]
    assert {each["capture"] for each in whole["findings"]} == {str(ENUMERATE), str(BIND)}
    assert done.err == "avdecc-analyze: nowhere.pcap: No such file or directory\n"


def test_processes_give_the_same_results_as_one(monkeypatch):
    def results():
        return batch.analyse_all([open_capture(ENUMERATE), open_capture(BIND)], Options(), keep_analysis=False)

    in_turn = results()
    monkeypatch.setattr(batch, "PARALLEL_FROM", 0)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert results() == in_turn
    assert in_turn[0].findings == analyze(ENUMERATE).findings


def test_merge_reads_a_ring_buffer_as_one(tmp_path):
    net = faulty("A")
    frames = net.frames
    net.frames = frames[1:]
    second = saved(net, tmp_path / "2.pcap")
    net.frames, net.now = frames[:1], frames[0][0]
    first = saved(net, tmp_path / "1.pcap")
    assert not report(first, second, "--select", RULE)["findings"]  # the advertisement and the claim of Milan are apart
    (finding,) = report(second, first, "--select", RULE, "--merge")["findings"]
    assert (finding["frame"], finding["entity_name"]) == (1, "A")


def test_a_capture_without_avdecc_says_what_it_holds(tmp_path):
    text = run(saved(Net(), tmp_path / "arp.pcap")).out
    assert "1 ARP" in text
    assert "No AVDECC in this capture" in text


def test_a_cut_capture_is_reported_with_a_warning(tmp_path):
    cut = tmp_path / "cut.pcapng"
    cut.write_bytes(ENUMERATE.read_bytes()[:-30])
    assert re.search("Incomplete: reading stopped after frame 177.: the file is cut short", run(cut).out)
    assert "the file is cut short" in run(cut, "--json", "-").err


def test_colour_follows_the_environment():
    assert "\x1b[1;31merror\x1b[0m" in run(ENUMERATE, env={"FORCE_COLOR": "1"}).out
    assert "\x1b" not in run(ENUMERATE, env={"FORCE_COLOR": "1", "NO_COLOR": "1"}).out


@pytest.mark.parametrize("command", [["check", "-v"], ["decode", "-v"], ["entities", "-v"]])
def test_names_stay_text_on_any_terminal(tmp_path, command):
    capture = saved(faulty("Bühne 舞台\x1b[2J\r\u202e"), tmp_path / "name.pcap")
    assert "Bühne 舞台\\x1b[2J\\r\\u202e" in run(*command, capture).out
    narrow = run(*command, capture, env={"PYTHONIOENCODING": "latin-1"}).stdout.decode("latin-1")
    assert "Bühne \\u821e\\u53f0\\x1b[2J" in narrow


@posix
def test_a_pipe_reports_as_it_goes_and_ctrl_c_gives_the_report():
    with start("-", "--select", RULE) as process:
        process.stdin.write(faulty("A").pcap())
        process.stdin.flush()
        assert process.stdout.readline().startswith(f"frame 1: error {RULE}: ".encode())
        process.send_signal(signal.SIGINT)
        text = process.stdout.read().decode()
        assert (process.wait(), process.stderr.read()) == (0, b"")
    assert "Incomplete: interrupted after frame" in text
    assert "1 error, 0 warnings" in text


@posix
def test_closed_standard_streams_are_survived():
    run(ENUMERATE, "--fail-on", "error", status=1, preexec_fn=lambda: os.close(1))
    assert refusal("-", preexec_fn=lambda: os.close(0)) == "-: the file is empty"


@posix
def test_a_closed_pipe_ends_quietly():
    with start("decode", "-v", ENUMERATE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (141, b"")
