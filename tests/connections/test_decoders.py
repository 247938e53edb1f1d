"""The decoders of the protocols around AVDECC, against recorded bytes and against Wireshark."""

import json
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from avdecc_analyze.capture import open_capture
from avdecc_analyze.capture.items import GPTP, MSRP, MVRP, Frame
from avdecc_analyze.protocol.aem.formats import MILAN_CRF_FORMAT
from avdecc_analyze.protocol.avb import mrp
from avdecc_analyze.protocol.avb.avtp import decode_stream_header, encoding_of
from avdecc_analyze.protocol.avb.gptp import decode_announce
from avdecc_analyze.protocol.avb.maap import decode_maap
from tests import avb
from tests.models import aaf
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
DECODERS = mrp.decode_msrp, mrp.decode_mvrp, decode_maap, decode_announce, decode_stream_header


def test_recorded_frames():
    talker = mrp.TalkerAttribute(STREAM, bytes.fromhex("91e0f000489f"), 2, 217, 1, 3, 1, 95)
    assert mrp.decode_msrp(ADVERTISE) == mrp.Mrpdu((), ((talker, 0), (mrp.DomainAttribute(6, 3, 2), 1)))
    assert decode_stream_header(AAF) == encoding_of(aaf(8))
    assert decode_maap(MAAP).requested_start_address.hex() == "91e0f000489f"
    assert (decode_announce(ANNOUNCE).grandmaster_identity, decode_announce(ANNOUNCE).priority1) == (
        0x020000FFFE000A01,
        246,
    )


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
    assert len(pdu.events) == mrp.MAX_VALUES and "more than" in pdu.problem
    assert pdu.events[255][0].destination_address.hex() == "0000000000ff"


def test_crf_and_iec_61883_headers():
    crf = bytes.fromhex("04800001" + "00" * 8 + "0000bb80" + "0008" + "0060") + bytes(8)
    assert decode_stream_header(crf) == encoding_of(MILAN_CRF_FORMAT)
    am824 = bytes.fromhex("00810000" + "00" * 16 + "00c85fa0" + "3f080000" + "9002ffff")
    empty = am824[:29] + b"\xff" + am824[30:]
    assert decode_stream_header(am824).text == "IEC 61883-6 48 kHz, 8 ch"
    for header in (am824, empty):
        assert not decode_stream_header(header).conflicts(encoding_of(0x00A0020840000800))
        assert decode_stream_header(header).conflicts(encoding_of(0x00A0020240000200))


def damaged(original):
    edits = st.dictionaries(st.integers(0, len(original) - 1), st.integers(0, 255), max_size=4)
    return st.builds(
        lambda changes, end: bytes(changes.get(at, byte) for at, byte in enumerate(original))[:end],
        edits,
        st.integers(1, len(original)),
    )


@given(st.lists(st.one_of(st.binary(min_size=1), *map(damaged, (ADVERTISE, AAF, MAAP, ANNOUNCE))), max_size=8))
def test_no_bytes_raise(payloads):
    net = Net()
    for payload in payloads:
        for decode in DECODERS:
            decode(payload)
        for ethertype in (0x22EA, 0x88F5, 0x88F7, 0x22F0):
            net.send(net.controller.mac, bytes(6), payload, ethertype)
    net.wait(100)
    assert not net.analyse().network.connections.all()


def ours(frame):
    """By Wireshark's field names. It shows a vector's first value only, and every event."""
    if frame.ethertype == GPTP:
        if not (pdu := decode_announce(frame.payload)):
            return {}
        return {
            "ptp.v2.an.grandmasterclockidentity": [pdu.grandmaster_identity],
            "ptp.v2.an.priority2": [pdu.priority2],
        }
    if frame.ethertype not in (MSRP, MVRP):
        pdu = decode_maap(frame.payload)
        return {
            "maap.req_start_addr": [int.from_bytes(pdu.requested_start_address)],
            "maap.req_count": [pdu.requested_count],
        }
    pdu = (mrp.decode_msrp if frame.ethertype == MSRP else mrp.decode_mvrp)(frame.payload)
    assert pdu.problem is None
    values, events = [value for value, _ in pdu.events], [event for _, event in pdu.events]
    if frame.ethertype == MVRP:
        return {"mrp-mvrp.three_packed_event": events, "mrp-mvrp.vid": [value.vid for value in values]}
    talkers = [each for each in values if isinstance(each, mrp.TalkerAttribute)]
    return {
        "mrp-msrp.three_packed_event": events,
        "mrp-msrp.four_packed_event": [each.state for each in values if isinstance(each, mrp.ListenerAttribute)],
        "mrp-msrp.stream_da": [int.from_bytes(each.destination_address) for each in talkers],
        "mrp-msrp.accumulated_latency": [each.accumulated_latency for each in talkers],
        "mrp-msrp.failure_code": [each.failure_code for each in talkers if each.failed],
        "mrp-msrp.failure_bridge_id": [each.failure_bridge_id for each in talkers if each.failed],
    }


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
    frames = [each for each in open_capture(path) if isinstance(each, Frame) and not each.missing]
    decoded = {each.number: ours(each) for each in frames if each.payload[0] not in (0xFA, 0xFB, 0xFC)}
    names = {"frame.number"}.union(*decoded.values())
    command = ["tshark", "-r", path, "-T", "json", *(word for name in names for word in ("-e", name))]
    packets = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    theirs = {int(layers["frame.number"][0]): layers for layers in (each["_source"]["layers"] for each in packets)}
    assert len(decoded) > 50
    for number, fields in decoded.items():
        for name, values in fields.items():
            texts = theirs[number].get(name, [])
            shown = [int(text.replace(":", ""), 16) if ":" in text else int(text, 0) for text in texts]
            if not name.endswith("event"):  # a LeaveAll with no values has a first value of zeros
                values, shown = [each for each in values if each], [each for each in shown if each]
            assert values == shown, (number, name)
