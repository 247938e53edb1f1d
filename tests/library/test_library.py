"""The public Python API, and the examples in its manual."""

import doctest
import io
import subprocess
import sys

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import avdecc_analyze
from avdecc_analyze import CaptureError, analyze, decode_frame, read_messages, read_transactions
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from tests.capture.build import Trickle, commands, cooked, interface, packet, pcap, pcapng
from tests.capture.wrap import pktap
from tests.cli.program import BIND, ENUMERATE, RULE, faulty, run
from tests.scenario import START, Net
from tests.support import ROOT


@pytest.mark.usefixtures("pyshark")
def test_the_examples_in_the_manual(monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "docs" / "library.md").read_text("utf-8").replace("\n```", "\n\n```")
    examples = doctest.DocTestParser().get_doctest(text, {}, "library.md", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert attempted
    assert not failed


def test_the_public_names_load_on_use():
    code = "import sys, avdecc_analyze; print([name for name in sys.modules if 'avdecc_analyze.' in name])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "['avdecc_analyze.version']\n"
    assert [getattr(avdecc_analyze, name).__name__ for name in avdecc_analyze.__all__] == avdecc_analyze.__all__
    assert set(avdecc_analyze.__all__) <= set(dir(avdecc_analyze))
    assert not hasattr(avdecc_analyze, "analyse")


def test_every_kind_of_input_gives_the_same_findings():
    def found(capture):
        return [(each.frame, each.rule, each.entity_id) for each in analyze(capture).findings]

    content = ENUMERATE.read_bytes()
    expected = found(ENUMERATE)
    assert (356, RULE, "0x020000fffe000a01") in expected
    pairs = dpkt.pcapng.Reader(io.BytesIO(content))
    for capture in str(ENUMERATE), content, io.BytesIO(content), pairs, list(dpkt.pcapng.Reader(io.BytesIO(content))):
        assert found(capture) == expected


def test_bytes_and_files_are_read_twice_as_a_path_is():
    def summaries(capture):
        return [each.summary for each in read_messages(capture)]

    expected, behind_a_header = summaries(BIND), io.BytesIO(b"junk" + BIND.read_bytes())
    behind_a_header.read(4)
    with BIND.open("rb") as file:
        assert summaries(BIND.read_bytes()) == summaries(file) == summaries(behind_a_header) == expected
    assert summaries(Trickle(BIND.read_bytes(), 9999)) != expected


class Unseekable(io.BytesIO):
    def seek(self, *_):
        raise io.UnsupportedOperation("seek")


@pytest.mark.parametrize("file", [io.BytesIO, Unseekable])
@pytest.mark.parametrize(("link", "wrap", "snap"), [(1, bytes, 128), (113, cooked, None), (258, pktap, None)])
def test_a_dpkt_reader_keeps_its_link_type_and_snap_length(file, link, wrap, snap):
    with ENUMERATE.open("rb") as sample:
        frames = [(round(time * 1e6) * 1000, wrap(data)) for time, data in dpkt.pcapng.Reader(sample)][:600]
    content = pcap(frames, link, snap=snap)
    expected = [(each.frame, each.rule) for each in analyze(content).findings]
    assert [(each.frame, each.rule) for each in analyze(dpkt.pcap.Reader(file(content))).findings] == expected != []


def test_a_dpkt_reader_gives_all_interfaces_and_goes_on_from_where_it_is():
    first, second = commands(2)
    content = pcapng([first], link=105) + interface() + packet(*second, 1)
    assert [each.frame for each in read_messages(dpkt.pcapng.Reader(io.BytesIO(content)))] == [2]
    next(reader := dpkt.pcap.Reader(io.BytesIO(pcap(commands(3)))))
    assert [each.sequence_id for each in read_messages(reader)] == [1, 2]


def test_an_entity_that_is_not_there_gives_a_warning():
    with pytest.warns(UserWarning, match="no entity is called Stagebox") as caught:
        report = analyze(faulty("A").pcap(), entity="Stagebox")
    assert (report.findings, report.capture.warnings) == ([], ("no entity is called Stagebox",))
    assert caught[0].filename == __file__


def test_bad_input_raises_with_its_cause():
    with pytest.raises(CaptureError, match="No such file"):
        read_messages("nowhere.pcap")
    with pytest.raises(TypeError, match="a capture is a path"):
        analyze(7)
    for paths in [ENUMERATE, BIND], ["a.pcap"]:
        with pytest.raises(TypeError, match="merge=True"):
            analyze(paths)
    for frames in [(1, "text")], [(b"frame", 1.0)]:
        with pytest.raises(TypeError, match=r"each frame must be a \(time, bytes\) pair, not "):
            analyze(frames)
    with pytest.raises(ValueError, match="dante is not one of"):
        analyze(ENUMERATE, profile="dante")


def test_options_take_one_name_or_several():
    capture = faulty("A", "B").pcap()
    assert [each.entity_name for each in analyze(capture, select=RULE, entity="B").findings] == ["B"]
    excused = {0x020000FFFE000002: "ieee"}
    assert [each.entity_name for each in analyze(capture, select=[RULE], profile=excused).findings] == ["B"]
    assert f"error {RULE}" in str(analyze(capture))


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([b"\xfa", b"\xfb", b"\xfc"]), st.binary(max_size=100))
def test_decoding_a_frame_never_raises(subtype, rest):
    assert decode_frame(bytes(12) + b"\x22\xf0" + subtype + rest).protocol in ("adp", "aecp", "acmp")


def test_other_frames_decode_to_none():
    assert [decode_frame(data) for data in (b"", bytes(60), bytes(12) + b"\x22\xf0\xfe" + bytes(45))] == [None] * 3


def test_transactions_tell_what_became_of_each_command():
    net = Net()
    device, controller = net.ieee(), net.controller
    retried = controller.command(device, AemCommand.GET_CONFIGURATION)
    net.wait(0.25)
    controller.send(retried, device)
    device.respond(controller, retried, status=AemStatus.IN_PROGRESS)
    device.respond(controller, retried, status=AemStatus.NOT_IMPLEMENTED)
    controller.command(device, AemCommand.ENTITY_AVAILABLE)
    controller.get_rx_state(device)
    net.wait(30, device)
    last = controller.command(device, AemCommand.ENTITY_AVAILABLE)
    found = list(read_transactions(net.pcap()))
    assert [(each.name, each.attempts, each.outcome, each.status, each.response_seconds) for each in found] == [
        ("GET_CONFIGURATION", 2, "answered", "NOT_IMPLEMENTED", 0.2506),
        ("ENTITY_AVAILABLE", 1, "timed out", None, None),
        ("GET_RX_STATE", 1, "answered", "SUCCESS", 0.0002),
        ("ENTITY_AVAILABLE", 1, "waiting", None, None),
    ]
    assert found[-1].command.sequence_id == last.sequence_id
    assert read_transactions(net.pcap()).to_dataframe()["response_frame"].dropna().tolist() == [5, 8]


@pytest.mark.parametrize("table", [analyze, read_messages, read_transactions])
def test_dataframes_are_exact_and_keep_their_dtypes_when_empty(table):
    net = Net()
    net.now += 123
    net.milan(entity_model_id=0)
    full, empty = table(net.pcap()).to_dataframe(), table(Net().pcap()).to_dataframe()
    first = full.iloc[0]
    assert first["time"].value == START + 123 + 200_000 * first["frame"]
    assert first["entity_id"] == "0x020000fffe000002"
    assert empty.empty
    assert empty.dtypes.to_dict() == full.dtypes.to_dict()


def test_a_report_prints_as_the_command_does():
    report = analyze(BIND)
    assert report.connections
    assert f"{report}\n" == run(BIND).out
