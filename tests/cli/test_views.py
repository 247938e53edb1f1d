"""The decode, entities and rules commands."""

import json

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.rules import catalogue
from tests.cli.program import BIND, ENUMERATE, RULE, christen, faulty, refusal, run, saved
from tests.models import mappings, milan_model, read_model
from tests.scenario import Net


def decoded(*arguments, **how):
    return [json.loads(line) for line in run("decode", "--json", *arguments, **how).out.splitlines()]


def test_decode_gives_a_line_for_each_pdu_with_names_from_the_start():
    lines = run("decode", ENUMERATE).out.splitlines()
    assert len(lines) == 527
    assert next(line for line in lines if 'AVAILABLE "' in line).startswith(
        '   356   12.715940 ADP  ENTITY_AVAILABLE "PipeWire #0a01", '
    )


def test_decode_json_follows_the_contract():
    (advertisement,) = decoded(ENUMERATE, "--frames", "356")
    assert list(advertisement) == ["frame", "time", "source", "destination", "protocol", "name", "fields", "problems"]
    assert (advertisement["protocol"], advertisement["name"], advertisement["problems"]) == (
        "adp",
        "ENTITY_AVAILABLE",
        [],
    )
    assert (advertisement["fields"]["entity_id"], advertisement["destination"]) == (
        "0x020000fffe000a01",
        "91:e0:f0:01:00:00",
    )


def test_a_file_is_read_ahead_and_a_pipe_is_not(tmp_path):
    net = Net()
    device = net.device(entity_capabilities=0xC588)
    net.controller.unbind(device)
    device.claim_milan()
    christen(device, "Old")
    christen(device, "New")
    device.advertise()
    from_file, from_pipe = decoded(saved(net, tmp_path / "in.pcap")), decoded("-", input=net.pcap())
    assert (from_file[1]["name"], from_pipe[1]["name"]) == ("UNBIND_RX_COMMAND", "DISCONNECT_RX_COMMAND")
    assert [each["fields"]["entity_id_text"] for each in (from_file[0], from_file[-1])] == ['"Old"', '"New"']
    assert "entity_id_text" not in from_pipe[0]["fields"]


@pytest.mark.parametrize(
    ("filters", "frames"),
    [
        (["--command", "bind_rx"], [1080, 1081]),
        (["--command", "CONNECT_RX_COMMAND,PROBE_*"], [1080, 1084, 1085]),
        (["--protocol", "acmp", "--frames", "1081-"], [1081, 1084, 1085]),
        (["--protocol", "ADP,acmp", "--frames", "342,414,1085"], [342, 1085]),
        (["--frames", "-366,402"], [342, 366, 402]),
        (["--frames", "-406", "--entity", "0x020000fffe000a02"], [366, 404, 406]),
        (["--frames", "-406", "--entity", "02:00:00:00:0c:01"], [401, 403, 405, 406]),
        (["--frames", "-403", "--entity", "pipewire"], [342, 366, 402]),
    ],
)
def test_decode_filters(filters, frames):
    assert [each["frame"] for each in decoded(BIND, *filters)] == frames


def test_decode_refuses_a_filter_that_cannot_match():
    assert "did you mean GET_NAME?" in refusal("decode", BIND, "--command", "GET_NAEM")
    assert "lldp is not one of adp, acmp, aecp, msrp" in refusal("decode", BIND, "--protocol", "adp,lldp")
    assert "20-10 is not a frame number" in refusal("decode", BIND, "--frames", "20-10")
    assert "no PDU meets the filters" in run("decode", BIND, "--frames", "1").err


def test_decode_shows_the_field_tree():
    text = run("decode", "-v", BIND, "--frames", "1085").out
    assert "\n    stream_dest_mac: 91:e0:f0:00:48:9f\n" in text


def test_decode_marks_copies_and_problems(tmp_path):
    net = faulty("A")
    net.frames = [net.frames[0], (net.frames[0][0] + 1000, net.frames[0][1]), (net.now, net.frames[0][1][:40])]
    _, copy, short = decoded(saved(net, tmp_path / "in.pcap"))
    assert copy["copy_of"] == 1
    assert [problem["kind"] for problem in short["problems"]] == ["overrun"]


def test_entities_shows_a_real_device():
    text = run("entities", BIND, "--entity", "0x020000fffe000a02").out
    for line in (
        "vendor: Kebag Logic",
        'STREAM_INPUT 0 "Stream 1"',
        "format: AAF 48 kHz, 8 ch, 32 bit",
        'talker: "PipeWire" 0x020000fffe000a01, output 0',
        "mapping: stream 0, channel 0-7 = cluster offset 0-7",
        'clock source: 0 "Internal"',
        "counters: MEDIA_LOCKED 1, FRAMES_RX 226",
    ):
        assert line in text
    assert max(map(len, text.splitlines())) <= 80


def parts(capture):
    (device,) = [each for each in json.loads(run("entities", capture, "--json").out)["entities"] if each["descriptor"]]
    descriptors = device["configurations"][0]["descriptors"]
    return device, {(each["descriptor_type"], each["descriptor_index"]): each for each in descriptors}


def test_entities_follows_responses_and_notifications(tmp_path):
    net = Net()
    device = net.milan(version="1.3")
    read_model(device, milan_model(device, redundant=True))
    port, output = DescriptorType.STREAM_PORT_INPUT, DescriptorType.STREAM_OUTPUT
    net.controller.ask(device, AemCommand.ADD_AUDIO_MAPPINGS, aem.AudioMappings(port, 0, mappings=mappings()[:1]))
    device.notify(net.controller, AemCommand.SET_NAME, aem.Name(output, 0, name="Vocals"))
    block = (0,) * 23 + (0xC0000000,)
    device.notify(net.controller, AemCommand.GET_COUNTERS, aem.Counters(output, 0, 1 << 23, block))
    capture = saved(net, tmp_path / "in.pcap")
    _, found = parts(capture)
    assert found["STREAM_OUTPUT", 0]["name"] == "Vocals"
    assert found["STREAM_OUTPUT", 0]["state"]["signal_presence"] == [0, 1]
    assert [each["stream_index"] for each in found["STREAM_PORT_INPUT", 0]["state"]["mappings"]] == [0, 2]
    text = run("entities", capture).out
    assert "redundant with stream: 2" in text
    assert "signal on channels: 0-1" in text


def test_entities_keeps_the_model_over_a_restart(tmp_path):
    net = Net()
    device = read_model(net.milan())
    device.advertise()
    device.advertise()
    device.restart(30)
    state, found = parts(saved(net, tmp_path / "in.pcap"))
    assert (state["restarts"], state["read_before_restart"]) == (1, True)
    assert found["STREAM_INPUT", 0]["descriptor"]["number_of_formats"]


def test_rules_lists_all_and_explains_one():
    listing = run("rules").out
    assert set(catalogue()) <= set(listing.split())
    assert max(map(len, listing.splitlines())) <= 80
    page = run("rules", RULE).out
    assert "Milan 1.3/1.2 5.6.2; Milan 1.1/1.0 9.2" in page
    assert "\nFix: " in page
    assert [each["rule"] for each in json.loads(run("rules", "--json").out)["rules"]] == list(catalogue())
    assert f"did you mean {RULE}?" in refusal("rules", "adp-entity-modle-id")
