import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from avdecc_analyze.capture import Frame, open_capture
from avdecc_analyze.capture.items import GPTP
from avdecc_analyze.protocol.avb import gptp
from avdecc_analyze.protocol.schema.records import Partial, ProblemKind
from tests.gptp.link import link
from tests.scenario import Net
from tests.support import CORPUS, require

# Wireshark's name for each of our fields, by the record that has it.
FIELDS = {
    gptp.Gptpdu: {
        "v2.majorsdoid": "major_sdo_id",
        "v2.messagetype": "message_type",
        "v2.versionptp": "version_ptp",
        "v2.messagelength": "message_length",
        "v2.domainnumber": "domain_number",
        "v2.flags": "flags",
        "v2.clockidentity": "source_clock_identity",
        "v2.sourceportid": "source_port_number",
        "v2.sequenceid": "sequence_id",
        "v2.controlfield": "control_field",
        "v2.logmessageperiod": "log_message_interval",
    },
    gptp.FollowUp: {
        "v2.fu.preciseorigintimestamp.seconds": "precise_origin_seconds",
        "v2.fu.preciseorigintimestamp.nanoseconds": "precise_origin_nanoseconds",
    },
    gptp.PdelayResp: {
        "v2.pdrs.requestreceipttimestamp.seconds": "request_receipt_seconds",
        "v2.pdrs.requestreceipttimestamp.nanoseconds": "request_receipt_nanoseconds",
        "v2.pdrs.requestingportidentity": "requesting_clock_identity",
        "v2.pdrs.requestingsourceportid": "requesting_port_number",
    },
    gptp.PdelayRespFollowUp: {
        "v2.pdfu.responseorigintimestamp.seconds": "response_origin_seconds",
        "v2.pdfu.responseorigintimestamp.nanoseconds": "response_origin_nanoseconds",
        "v2.pdfu.requestingportidentity": "requesting_clock_identity",
    },
    gptp.Announce: {
        "v2.an.origincurrentutcoffset": "current_utc_offset",
        "v2.an.priority1": "priority1",
        "v2.an.grandmasterclockclass": "clock_class",
        "v2.an.grandmasterclockaccuracy": "clock_accuracy",
        "v2.an.grandmasterclockvariance": "offset_scaled_log_variance",
        "v2.an.priority2": "priority2",
        "v2.an.grandmasterclockidentity": "grandmaster_identity",
        "v2.an.localstepsremoved": "steps_removed",
        "v2.timesource": "time_source",
    },
    gptp.Signaling: {"v2.sig.targetportidentity": "target_clock_identity", "v2.sig.targetportid": "target_port_number"},
    gptp.PathTrace: {"v2.an.pathsequence": "path_sequence"},
    gptp.FollowUpInformation: {
        "as.fu.cumulativeScaledRateOffset": "cumulative_scaled_rate_offset",
        "as.fu.gmTimeBaseIndicator": "gm_time_base_indicator",
        "as.fu.scaledLastGmFreqChange": "scaled_last_gm_freq_change",
    },
    gptp.MessageIntervalRequest: {
        "as.sig.tlv.linkdelayinterval": "link_delay_interval",
        "as.sig.tlv.timesyncinterval": "time_sync_interval",
        "as.sig.tlv.announceinterval": "announce_interval",
        "as.sig.tlv.flags": "flags",
    },
    gptp.GptpCapable: {"as.sig.tlv.gptpcapablemessageinterval": "log_gptp_capable_message_interval"},
}
NAMES = ["v2.correction.ns", *(name for fields in FIELDS.values() for name in fields)]


def agree_with_tshark(path):
    """Return how many messages were compared. Signs are not: Wireshark shows some signed fields as unsigned."""
    require(shutil.which("tshark"), "tshark")
    command = ["tshark", "-r", path, "-Y", "eth.type == 0x88f7", "-T", "fields", *(f"-eptp.{name}" for name in NAMES)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.splitlines()
    frames = [each for each in open_capture(path) if type(each) is Frame and each.ethertype == GPTP]
    for frame, line in zip(frames, lines, strict=True):
        pdu, theirs = gptp.decode_gptp(frame.payload), dict(zip(NAMES, line.split("\t"), strict=True))
        assert frame.payload.startswith(gptp.encode_gptp(pdu))
        assert pdu.correction_field >> 16 == int(theirs["v2.correction.ns"])
        records = ((record, kind) for record in (pdu, *pdu.tlvs) for kind in FIELDS if isinstance(record, kind))
        for record, kind in records:
            for name, ours in FIELDS[kind].items():
                values = value if type(value := getattr(record, ours)) is tuple else [value]
                shown = [int(each, 0) for each in theirs[name].split(",")]
                assert all(b in (a, a + 2**32) for a, b in zip(values, shown, strict=True)), (frame.number, name)
    return len(frames)


@pytest.mark.parametrize(
    "name", ["public/macos-presonus.pcapng", "public/crf-stream.pcap", "recorded/milan-enumerate.bridge.pcapng"]
)
def test_real_captures_against_tshark(name):
    if not (CORPUS / name).exists():
        pytest.skip("needs the real captures")
    assert agree_with_tshark(CORPUS / name) >= 80


def test_what_they_lack_against_tshark(tmp_path):
    net = Net()
    information = gptp.FollowUpInformation(
        cumulative_scaled_rate_offset=-9, gm_time_base_indicator=3, scaled_last_gm_freq_change=-4
    )
    for pdu in (
        gptp.Signaling(tlvs=(gptp.MessageIntervalRequest(link_delay_interval=1, time_sync_interval=-5),)),
        gptp.Signaling(target_port_number=2, tlvs=(gptp.GptpCapable(log_gptp_capable_message_interval=-1),)),
        gptp.Announce(grandmaster_identity=5, steps_removed=2, tlvs=(gptp.PathTrace(path_sequence=(5, 6, 7)),)),
        gptp.FollowUp(tlvs=(information,)),
    ):
        net.send(bytes(6), bytes.fromhex("0180c200000e"), gptp.encode_gptp(pdu), GPTP)
    (path := tmp_path / "gptp.pcap").write_bytes(net.pcap())
    assert agree_with_tshark(path) == 4


def samples():
    wire, _, follower = link(net := Net())
    wire.run(0.1).signal(follower, sync=0)
    return [data[14:] for _, data in net.frames]


def problems(payload, missing=0):
    return [each.kind for each in gptp.decode_gptp(payload, missing).problems]


@pytest.mark.parametrize("payload", samples(), ids=lambda payload: gptp.message_name(payload[0] & 15))
def test_a_cut_is_the_captures_or_the_senders(payload):
    assert problems(payload + bytes(20)) == []
    for end in range(4, len(payload)):
        assert problems(payload[:end], len(payload) - end) == [ProblemKind.SNAPPED]
        assert problems(payload[:end]) == [ProblemKind.OVERRUN]
    short = payload[:2] + b"\0\x28" + payload[4:]
    assert type(gptp.decode_gptp(short)) is Partial and problems(short) == [ProblemKind.SHORT]


def test_tlvs_that_are_unknown_or_too_short():
    tlvs = gptp.UnknownTlv(0x7777, value=b"ab"), gptp.DriftTracking(sync_steps_removed=4), gptp.Csn()
    pdu = gptp.decode_gptp(gptp.encode_gptp(gptp.FollowUp(tlvs=tlvs)))
    assert list(map(type, pdu.tlvs)) == list(map(type, tlvs))
    assert [each.length_field for each in pdu.tlvs] == [2, 32, 46]
    short = gptp.UnknownTlv(3, value=bytes.fromhex("0080c2000001") + bytes(8))
    assert problems(gptp.encode_gptp(gptp.FollowUp(tlvs=(short,)))) == [ProblemKind.SHORT]


@given(st.lists(st.tuples(st.sampled_from(samples()), st.integers(0, 75), st.integers(0, 255), st.integers(0, 12))))
def test_no_bytes_raise(edits):
    net = Net()
    for payload, at, byte, tenths in edits:
        net.send(bytes([2, 0, 0, 0, 0, payload[27]]), bytes(6), payload[:at] + bytes([byte]) + payload[at + 1 :], GPTP)
        net.wait(tenths / 10)
    net.wait(20)
    assert len(net.analyse().network.gptp.ports.of) <= len(edits)
