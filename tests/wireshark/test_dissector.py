"""What the dissector adds to the decoded fields: links, names, expert items, filters and preferences."""

import json
import random
import re
import shutil

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import controls, descriptors
from avdecc_analyze.protocol.aem.control_types import ControlValueType
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, AemStatus, DescriptorType, MvuCommand
from avdecc_analyze.protocol.schema.records import Empty, Opaque
from tests.support import SAMPLES, require
from tests.wireshark.tshark import pcap

DEVICE, OTHER, CONTROLLER = 0x020000FFFE000A01, 0x020000FFFE000A02, 0x020000000C010001
LINKS = ("response_to", "response_time", "retry_of", "copy_of")


def command(command_type=AemCommand.CONTROLLER_AVAILABLE, payload=None, pdu=AemPdu, **fields):
    fields = {"target_entity_id": DEVICE, "controller_entity_id": CONTROLLER} | fields
    return encode(pdu(command_type=command_type, payload=payload or Empty(), **fields))


def response(*arguments, **fields):
    return command(*arguments, message_type=1, **fields)


def descriptor(record):
    return response(AemCommand.READ_DESCRIPTOR, aem.ReadDescriptorResponse(descriptor=record))


def milan_info(**fields):
    return command(MvuCommand.GET_MILAN_INFO, mvu.MilanInfo(protocol_version=1, **fields), MvuPdu, message_type=7)


def acmp(message_type, **fields):
    ends = {"controller_entity_id": CONTROLLER, "talker_entity_id": OTHER, "listener_entity_id": DEVICE}
    return encode(Acmpdu(message_type=message_type, **ends | fields))


@pytest.fixture
def capture(tshark, request):
    return lambda pdus, seconds=None: tshark.put(f"{request.node.originalname}.pcap", pcap(pdus, seconds))


def test_commands_retries_copies_and_responses_are_linked(tshark, capture):
    probe, probed = AcmpMessage.CONNECT_TX_COMMAND, AcmpMessage.CONNECT_TX_RESPONSE
    story = [  # seconds, PDU, the links back, then response_in and retry_in
        (0.000, command(), ("", "", "", ""), ("6", "3")),
        (0.001, command(), ("", "", "", "1"), ("6", "")),
        (0.250, command(), ("", "", "1", ""), ("6", "")),
        (0.260, response(status=AemStatus.IN_PROGRESS), ("1", "0.260000000", "", ""), ("", "")),
        (0.270, response(u=1), ("", "", "", ""), ("", "")),
        (0.300, response(), ("1", "0.300000000", "", ""), ("", "")),
        (0.301, response(), ("1", "", "", "6"), ("", "")),
        (0.400, response(target_entity_id=OTHER), ("", "", "", ""), ("", "")),
        (1.000, command(), ("", "", "", ""), ("", "")),  # Answered before, so this one is new.
        (30.00, response(), ("", "", "", ""), ("", "")),  # Too late to be its answer.
        (40.00, acmp(probe), ("", "", "", ""), ("14", "")),
        (40.01, acmp(probe, listener_unique_id=1), ("", "", "", ""), ("13", "")),
        (40.02, acmp(probed, listener_unique_id=1), ("12", "0.010000000", "", ""), ("", "")),
        (40.03, acmp(probed), ("11", "0.030000000", "", ""), ("", "")),
        (50.00, acmp(AcmpMessage.GET_TX_CONNECTION_COMMAND, listener_entity_id=0), ("", "", "", ""), ("16", "")),
        (49.50, acmp(AcmpMessage.GET_TX_CONNECTION_RESPONSE), ("15", "-0.500000000", "", ""), ("", "")),
    ]
    seconds, pdus, back, forward = zip(*story, strict=True)
    path = capture(pdus, seconds)
    assert tshark.fields(path, *LINKS) == list(back)
    both = tshark.fields(path, *LINKS, "response_in", "retry_in", options=["-2"])
    assert both == [earlier + later for earlier, later in zip(back, forward, strict=True)]
    lines = tshark.info(path)
    assert lines[1].endswith("[copy of frame 1]")
    assert lines[2].endswith("[retry of frame 1]")
    assert tshark.numbers(path, "avdecc.expert.retry") == [3]
    assert tshark.numbers(path, "avdecc.response_time > 0.28") == [6]


def test_a_second_pass_changes_nothing_that_the_first_showed(tshark):
    path = tshark.put("passes.pcapng", (SAMPLES / "milan-bind-unbind.pcapng").read_bytes())
    columns = ("_ws.col.Info", *LINKS, "pdu_name")
    once = tshark.fields(path, *columns, where="avdecc")
    assert sum(bool(row[1]) for row in once) > 100
    assert tshark.fields(path, *columns, where="avdecc", options=["-2"]) == once


def test_frames_read_the_same_in_any_order(tshark):
    """sharkd dissects a frame again whenever it is asked for one, as the GUI does at a click."""
    require(shutil.which("sharkd"), "sharkd, which comes with tshark")
    path = tshark.put("clicks.pcapng", (SAMPLES / "milan-bind-unbind.pcapng").read_bytes())
    rows = {int(row[0]): row[1:] for row in tshark.fields(path, "frame.number", "_ws.col.Info", *LINKS, where="avdecc")}
    clicks = random.Random(5).choices(list(rows), k=300)
    calls = [("load", {"file": str(path)}), *(("frame", {"frame": n, "proto": True, "columns": True}) for n in clicks)]
    requests = [{"jsonrpc": "2.0", "id": n, "method": name, "params": p} for n, (name, p) in enumerate(calls, start=1)]
    replies = tshark.installed("-", program="sharkd", stdin="".join(json.dumps(each) + "\n" for each in requests))
    for number, reply in zip(clicks, replies.splitlines()[1:], strict=True):
        info, response_to = rows[number][:2]
        assert json.loads(reply)["result"]["col"][-1] == info
        assert re.findall(r"avdecc.response_to == (\d+)", reply) == [response_to] * bool(response_to)


def test_a_name_holds_from_the_frame_after_it_was_given(tshark, capture):
    advertisement = encode(Adpdu(entity_id=DEVICE))

    def rename(name, **fields):
        return response(AemCommand.SET_NAME, aem.Name(name=name), **fields)

    entity = descriptor(descriptors.EntityDescriptor(entity_name="Bühne 100%s"))
    refused = rename("Never", status=AemStatus.ENTITY_LOCKED)
    path = capture(
        [
            advertisement,
            entity,
            advertisement,
            refused,
            advertisement,
            rename("a\n\x1b[2J"),
            advertisement,
            rename(""),
            advertisement,
        ]
    )
    names = [f"{DEVICE:#018x}", '"Bühne 100%s"', '"Bühne 100%s"', r'"a\n\x1b[2J"', f"{DEVICE:#018x}"]
    for passes in ([], ["-2"]):
        assert tshark.info(path, passes)[::2] == [f"ENTITY_AVAILABLE {name}, index 0, valid 0 s" for name in names]


def test_a_name_that_two_entities_share_comes_with_the_id(tshark, capture):
    def named(entity_id):
        return response(AemCommand.GET_NAME, aem.Name(name="Amp"), target_entity_id=entity_id)

    gone = encode(Adpdu(message_type=1, entity_id=DEVICE))
    lines = tshark.info(capture([named(DEVICE), named(DEVICE), gone, named(OTHER), gone]))
    assert lines[2::2] == ['ENTITY_DEPARTING "Amp"', f'ENTITY_DEPARTING "Amp" ({DEVICE:#018x})']


def test_a_milan_entity_has_milans_names(tshark, capture):
    bind = acmp(AcmpMessage.CONNECT_RX_COMMAND)
    block = aem.Counters(DescriptorType.STREAM_OUTPUT, counters_valid=0b100, counters_block=(0, 0, 7))
    counters = response(AemCommand.GET_COUNTERS, block)
    path = capture([bind, milan_info(), bind, counters, milan_info(specification_version=0x01030000), counters])
    rows = tshark.fields(path, "pdu_name", "counters.media_reset", "counters.stream_interrupted")
    assert [rows[index] for index in (0, 2, 3, 5)] == [
        ("CONNECT_RX_COMMAND", "", ""),
        ("BIND_RX_COMMAND", "", ""),
        ("GET_COUNTERS", "7", ""),
        ("GET_COUNTERS", "", "7"),
    ]


def test_values_and_strings_are_read_by_earlier_descriptors(tshark, capture):
    def control(index, value_type, details):
        fields = {"control_value_type": value_type, "value_details": details, "localized_description": 1}
        return descriptor(descriptors.ControlDescriptor(descriptor_index=index, **fields))

    def values(index, data):
        return response(AemCommand.GET_CONTROL, aem.ControlValues(descriptor_index=index, values=data))

    gain = controls.LinearValues((controls.LinearValue(unit=0xFFB0), controls.LinearValue()))
    pdus = [
        values(0, bytes.fromhex("fda80003")),
        descriptor(descriptors.StringsDescriptor(string_1="Gain")),
        control(0, ControlValueType.CONTROL_LINEAR_INT16, gain),
        control(1, ControlValueType.CONTROL_UTF8, controls.Utf8Value("")),
        control(2, ControlValueType.CONTROL_GPTP_TIME, controls.GptpTime()),
        values(0, bytes.fromhex("fda80003")),
        values(0, b"\1"),
        values(1, b"Hi\0"),
        values(2, bytes.fromhex("00010000000000000009")),
    ]
    path = capture(pdus)
    said = [line.split(", ", 4)[-1] for line in tshark.info(path)]
    assert said[0] == "values fda80003"
    assert said[5:] == ["-60 dB, 3", "values 01", '"Hi"', "gptp_seconds 4294967296, gptp_nanoseconds 9"]
    assert tshark.numbers(path, "avdecc.current_values == -600") == [6]
    assert 'localized_description: "Gain" (0x0001)' in tshark.run("-Vr", path)
    assert tshark.fields(path, "frame.number", where="_ws.lua.error") == []


def test_expert_items_say_what_one_frame_shows(tshark, capture):
    whole = response(AemCommand.GET_NAME, aem.Name(name=b"\xff"))
    pdus = [whole, (whole[:30], len(whole) - 30), whole[:30], response(status=AemStatus.NO_SUCH_DESCRIPTOR)]
    pdus += [response(status=31), command(0x3000), encode(Adpdu(control_data_length=55)), response(), milan_info()]
    lines = tshark.run("-r", capture(pdus), "-q", "-z", "expert").splitlines()
    found = [
        " ".join(line.split()[1:]) if line[0] == " " else line for line in lines if "AVDECC" in line or line[-1:] == ")"
    ]
    assert found == [
        "Errors (2)",
        "Malformed AVDECC control_data_length is 84, but the frame has room for 18",
        "Malformed AVDECC control_data_length is 55, not 56",
        "Warns (2)",
        "Protocol AVDECC name is not UTF-8 at byte 0",
        "Protocol AVDECC status has the reserved value 31",
        "Notes (4)",
        "Undecoded AVDECC the capture holds 30 of the PDU's 96 bytes",
        "Response AVDECC The command failed with NO_SUCH_DESCRIPTOR",
        "Response AVDECC The command failed with UNKNOWN_0x001f",
        "Undecoded AVDECC command_type 0x3000 is not known",
    ]


def test_fields_highlight_their_own_bytes(tshark, capture):
    stream = descriptors.StreamDescriptor(current_format=0x0205022002006000, formats=(1, 2), buffer_length=2126000)
    ((_, tree),) = tshark.trees(capture([descriptor(stream) + bytes(4)]))
    places = {field.get("name"): (int(field.get("pos", 0)) - 14, int(field.get("size", 0))) for field in tree.iter()}
    start = 28  # Of the descriptor.
    assert places["avdecc"] == (0, start + 132 + 16)
    assert places["avdecc.status"] == (2, 1)
    assert places["avdecc.control_data_length"] == (2, 2)
    assert places["avdecc.object_name"] == (start + 4, 64)
    assert places["avdecc.channels_per_frame"] == (start + 78, 2)
    assert places["avdecc.buffer_length"] == (start + 128, 4)
    assert places["avdecc.formats"] == (start + 140, 8)


def test_filters_work_across_the_uses_of_one_name(tshark, capture):
    pdus = [
        acmp(AcmpMessage.CONNECT_RX_RESPONSE, flags=0x0008, status=5),
        response(AemCommand.GET_STREAM_INFO, aem.StreamInfo(flags=0x80000008, stream_format=0x0205022002006000)),
        response(AemCommand.LOCK_ENTITY, aem.LockEntity(flags=1), status=AemStatus.ENTITY_LOCKED),
        milan_info(),
        encode(Adpdu(entity_id=OTHER)),
    ]
    path = capture(pdus)
    for where, frames in {
        "avdecc.flags.streaming_wait == 1": [1, 2],
        "avdecc.flags.stream_format_valid == 1 && avdecc.channels_per_frame == 8": [2],
        'avdecc.command_type == "LOCK_ENTITY" && avdecc.status == "ENTITY_LOCKED"': [3],
        'avdecc.pdu_name == "GET_MILAN_INFO" || avdecc.status_name == "TALKER_NO_BANDWIDTH"': [1, 4],
        f"avdecc.entity == {OTHER:#x}": [1, 5],
        "avdecc.expert.failure": [1, 3],
        "avdecc.protocol_version == 1 && avdecc.payload": [4],
    }.items():
        assert tshark.numbers(path, where) == frames, where


def test_a_refused_record_of_dynamic_info_may_have_any_size(tshark, capture):
    def records(status):
        """A GET_CONFIGURATION record with two bytes too many."""
        record = bytes.fromhex(f"0006 0000 {status:02x} 00 0007") + bytes(6)
        return response(AemCommand.GET_DYNAMIC_INFO, Opaque(record))

    assert tshark.numbers(capture([records(0), records(7)]), "avdecc.expert.long") == [1]


def test_a_repeated_pdu_has_its_own_count(tshark, capture):
    def three(count):
        advertisement = encode(Adpdu(entity_id=DEVICE, available_index=count))
        return [advertisement, response(sequence_id=count), acmp(AcmpMessage.GET_RX_STATE_COMMAND, sequence_id=count)]

    path, counts = capture(three(1) + three(65535)), ["1"] * 3 + ["65535"] * 3
    assert [re.search(r"(index|seq) (\d+)", line)[2] for line in tshark.info(path)] == counts
    assert re.findall(r"(?:available_index|sequence_id): (\d+)", tshark.run("-Vr", path)) == counts


def test_a_flood_of_different_pdus_is_read_whole(tshark, capture):
    entities = [DEVICE + number for number in range(2500)] * 2  # more than MAX_PDUS
    lines = tshark.info(capture([encode(Adpdu(message_type=1, entity_id=each)) for each in entities]))
    assert lines == [f"ENTITY_DEPARTING {each:#018x}" for each in entities]


def test_the_entity_label_is_of_the_entity_that_answers(tshark, capture):
    pdus = [response(AemCommand.GET_NAME, aem.Name(name="Amp")), encode(Adpdu(entity_id=DEVICE)), encode(Adpdu())]
    pdus += [acmp(AcmpMessage.CONNECT_RX_COMMAND), acmp(AcmpMessage.CONNECT_TX_RESPONSE)]
    pdus += [response(AemCommand.GET_NAME, aem.Name(name="Amp"), target_entity_id=OTHER), command()]
    labels = [label for (label,) in tshark.fields(capture(pdus), "entity_label")]
    assert labels == [f"{DEVICE:#018x}", "Amp", "", "Amp", *[f"{OTHER:#018x}"] * 2, "Amp #0a01"]


@pytest.mark.parametrize("where", ["ieee17221", "ieee17221.message_type == 1", "ieee17221.command_type == 4"])
def test_the_built_in_filters_match_as_without_the_plugin(tshark, where):
    path = tshark.put("filters.pcapng", (SAMPLES / "milan-bind-unbind.pcapng").read_bytes())
    without = [int(each) for each in tshark.bare("-r", path, "-Y", where, "-Tfields", "-eframe.number").split()]
    assert len(without) > 50
    assert tshark.numbers(path, where) == tshark.numbers(path, where, ["-2"]) == without


def test_the_built_in_tree_is_shown_only_by_preference(tshark, capture):
    whole = response(AemCommand.GET_NAME, aem.Name())
    path = capture([encode(Adpdu(entity_id=DEVICE)), whole[:30], (whole[:30], len(whole) - 30)] * 250)
    keep = ["-o", "avdecc.builtin:TRUE"]
    for options, count in ([], 0), (keep, 750):
        tops = re.findall(r"^(?!Frame|Ethernet|IEEE 1722 Audio|AVDECC)\S.*", tshark.run(*options, "-Vr", path), re.M)
        assert (tops.count("IEEE 1722.1 Protocol"), bool(tops)) == (count, bool(count))
        assert len(tshark.numbers(path, "ieee17221.message_type && avdecc && !_ws.lua.error", options)) == 750
    assert tshark.info(path, keep) == tshark.info(path, ["-Y", "ieee17221"]) == tshark.info(path)


def test_another_plugin_gets_the_built_in_fields_that_it_reads(tshark, capture):
    source = b"""
        local proto, field = Proto("mvu", "A stand-in"), Field.new("ieee17221.protocol_id")
        function proto.dissector(_, pinfo) pinfo.cols.info:set(field() and "read" or "absent") end
        register_postdissector(proto)"""
    beside = ["-X", f"lua_script:{tshark.put('mvu.lua', source)}"]
    assert tshark.info(capture([response(), milan_info()]), beside) == ["absent", "read"]


def test_a_second_copy_gives_way(tshark, capture):
    second = ["-X", f"lua_script:{tshark.put('second.lua', tshark.script.read_bytes())}"]
    assert tshark.fields(capture([response()]), "pdu_name", options=second) == [("CONTROLLER_AVAILABLE",)]
