"""The decoders of MSRP, MVRP and MAAP, against recorded bytes and against Wireshark."""

import json
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from avdecc_analyze.capture import open_capture
from avdecc_analyze.capture.items import AVTP, GPTP, MSRP, MVRP, Frame
from avdecc_analyze.protocol.avb import mrp
from avdecc_analyze.protocol.avb.maap import decode_maap
from avdecc_analyze.protocol.display.frames import dissect, protocol_of
from tests import avb
from tests.scenario import Net
from tests.support import CORPUS, SAMPLES, needs_corpus, require

STREAM = 0x020000000A010000
# Frames 2832, 1086, 142 and 19 of milan-bind-unbind.pcapng.
ADVERTISE = bytes.fromhex(
    "000119001e0001020000000a01000091e0f000489f000200d90001700000005f000000040400090001060300022400000000"
)
AAF = bytes.fromhex("02810000020000000a01000081e132350250082000c00000")
MAAP = bytes.fromhex("fe01081c000000000000000091e0f000489f00010000000000000000")
ANNOUNCE = bytes.fromhex(
    "1b02004c00000000000000000000000000000000020000fffe000a0100010000050000000000000000000000002500f6f8fefffff8"
    "020000fffe000a010000a000080008020000fffe000a01"
)


def test_recorded_frames():
    talker = mrp.TalkerAttribute(STREAM, bytes.fromhex("91e0f000489f"), 2, 217, 1, 3, 1, 0, 95)
    assert mrp.decode_msrp(ADVERTISE).events == ((talker, 0), (mrp.DomainAttribute(6, 3, 2), 1))
    assert decode_maap(MAAP).addresses == range(0x91E0F000489F, 0x91E0F00048A0)


def test_a_vector_counts_up_from_its_first_value():
    events, states = bytes([(0 * 6 + 1) * 6 + 5, (3 * 6 + 4) * 6]), bytes([0b10_01_11_00, 0b10_000000])
    pdu = mrp.decode_msrp(b"\0" + avb.message(3, STREAM.to_bytes(8), events + states, 5, leave_all=True))
    assert pdu.leave_all == (3,)
    assert [(value.stream_id - STREAM, value.state, event) for value, event in pdu.events] == [
        (0, 2, 0),
        (1, 1, 1),
        (2, 3, 5),
        (3, 0, 3),
        (4, 2, 4),
    ]


def test_a_long_vector_is_cut_and_an_unknown_type_is_skipped():
    long = avb.message(1, bytes(25), bytes(1400), 4200)
    pdu = mrp.decode_msrp(b"\0" + avb.message(9, b"abc", b"\0") + long)
    assert len(pdu.events) == mrp.MAX_VALUES and "more than" in pdu.problems[0].text
    assert pdu.events[255][0].destination_address.hex() == "0000000000ff"


@pytest.mark.parametrize(
    ("payload", "missing", "kinds", "events"),
    [
        (ADVERTISE + b"\xaa" * 8, 0, [], 2),  # padding after the end mark
        (ADVERTISE[:-4], 0, [], 2),  # the end of the frame is an end mark too
        (ADVERTISE[:-2] + b"\xaa" * 8, 0, ["short"], 2),
        (ADVERTISE[:42], 0, ["short"], 1),
        (ADVERTISE[:42], 8, ["snapped"], 1),
        (ADVERTISE[:35], 15, ["snapped"], 1),  # cut between two messages
        (ADVERTISE + bytes(2), 8, [], 2),  # only padding is cut
        (ADVERTISE[:2] + b"\x18" + ADVERTISE[3:], 0, ["length"], 0),
        (ADVERTISE[:32] + b"\xd8" + ADVERTISE[33:], 0, ["reserved"], 0),
    ],
)
def test_what_cannot_be_read_is_named_and_what_came_before_is_kept(payload, missing, kinds, events):
    pdu = mrp.decode_msrp(payload, missing)
    assert ([each.kind.value for each in pdu.problems], len(pdu.events)) == (kinds, events)


def test_a_cut_maap_pdu_keeps_its_fields():
    cut, short = decode_maap(MAAP[:19], 9), decode_maap(MAAP[:19])
    assert cut.fields["requested_start_address"].hex() == "91e0f000489f" and "requested_count" not in cut.fields
    assert [each.problems[0].kind.value for each in (cut, short)] == ["snapped", "short"]


def damaged(original):
    edits = st.dictionaries(st.integers(0, len(original) - 1), st.integers(0, 255), max_size=4)
    return st.builds(
        lambda changes, end: bytes(changes.get(at, byte) for at, byte in enumerate(original))[:end],
        edits,
        st.integers(1, len(original)),
    )


@given(st.lists(st.one_of(st.binary(min_size=1), *map(damaged, (ADVERTISE, AAF, MAAP, ANNOUNCE))), max_size=6))
def test_no_bytes_raise(payloads):
    net = Net()
    for payload in payloads:
        for ethertype in (MSRP, MVRP, GPTP, AVTP):
            net.send(net.controller.mac, bytes(6), payload, ethertype)
            if shown := dissect(Frame(1, 0, bytes(6), None, ethertype, payload, len(payloads) % 2)):
                assert f"{shown.name()} {shown.details()}".isprintable()
                assert all((node.offset or 0) + node.size <= len(payload) for node in shown.tree() if node.size)
                json.dumps(shown.fields())
    net.wait(100)
    assert not net.analyse().network.connections.all()


# Wireshark's name for each of our fields.
WIRESHARK = {
    "msrp": {
        **{name: name for name in ("protocol_version", "attribute_type", "attribute_length", "attribute_list_length")},
        **{name: name for name in ("leave_all_event", "number_of_values", "stream_id", "priority", "rank")},
        **{name: name for name in ("accumulated_latency", "failure_bridge_id", "failure_code")},
        **{name: name for name in ("sr_class_id", "sr_class_priority", "sr_class_vid")},
        "destination_address": "stream_da",
        "vlan_identifier": "vlan_id",
        "max_frame_size": "tspec_max_frame_size",
        "max_interval_frames": "tspec_max_interval_frames",
        "event": "three_packed_event",
        "state": "four_packed_event",
    },
    "mvrp": {
        **{name: name for name in ("protocol_version", "attribute_type", "attribute_length", "vid")},
        **{name: name for name in ("leave_all_event", "number_of_values")},
        "event": "three_packed_event",
    },
    "maap": {
        **{name: name for name in ("message_type", "stream_id", "conflict_count")},
        "maap_version": "version",
        "control_data_length": "data_length",
        "requested_start_address": "req_start_addr",
        "requested_count": "req_count",
        "conflict_start_address": "conflict_start_addr",
    },
}


def theirs(protocol, field):
    return f"{'mrp-' * (protocol != 'maap')}{protocol}.{WIRESHARK[protocol][field]}"


def on_the_wire(nodes):
    for node in nodes:
        if node.children:
            yield from on_the_wire(node.children)
        elif node.offset is not None:
            yield node


def number(value):
    return value if isinstance(value, int) else int(value.replace(":", ""), 16) if ":" in value else int(value, 0)


@pytest.mark.parametrize(
    "path",
    [
        SAMPLES / "milan-bind-unbind.pcapng",
        *(
            pytest.param(CORPUS / "public" / f"{name}.pcapng", marks=needs_corpus)
            for name in ("macos-presonus", "xmos-connect-timeout", "rme-broken-neighbour")
        ),
    ],
    ids=lambda path: path.stem,
)
def test_wireshark_agrees(path):
    require(shutil.which("tshark"), "tshark")
    frames = [each for each in open_capture(path) if isinstance(each, Frame) and protocol_of(each) in WIRESHARK]
    names = ["frame.number", *(theirs(protocol, field) for protocol in WIRESHARK for field in WIRESHARK[protocol])]
    command = ["tshark", "-r", path, "-Y", "mrp-msrp or mrp-mvrp or maap", "-T", "json", *(f"-e{n}" for n in names)]
    packets = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout)
    layers = {int(each["_source"]["layers"]["frame.number"][0]): each["_source"]["layers"] for each in packets}
    assert len(frames) == len(layers) > 50
    for frame in frames:
        shown = dissect(frame)
        nodes = list(on_the_wire(shown.tree()))
        assert not shown.problems
        for field in WIRESHARK[shown.protocol]:
            ours = [number(node.value) for node in nodes if node.label == field]
            wiresharks = [number(text) for text in layers[frame.number].get(theirs(shown.protocol, field), [])]
            assert ours == wiresharks, (frame.number, field)
