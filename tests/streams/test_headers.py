import shutil
import subprocess

import pytest

from avdecc_analyze.capture import open_capture
from avdecc_analyze.protocol.avb.avtp import decode_avtpdu, decode_stream_header
from avdecc_analyze.protocol.schema.records import Partial
from tests.scenario import Net
from tests.streams.talkers import AES3, INT_24, Talker, play
from tests.support import CORPUS, SAMPLES, needs_corpus, require

AAF = {
    "aaf.seqnum": "sequence_num",
    "aaf.stream_id": "stream_id",
    "aaf.avtp_timestamp": "avtp_timestamp",
    "aaf.tvfield": "tv",
    "aaf.format_info": "sample_format",
    "aaf.nominal_sample_rate": "nsr",
    "aaf.channels_per_frame": "channels_per_frame",
    "aaf.bit_depth": "bit_depth",
    "aaf.stream_data_len": "stream_data_length",
}
IEC = {
    "iec61883.seqnum": "sequence_num",
    "iec61883.tvfield": "tv",
    "iec61883.avtp_timestamp": "avtp_timestamp",
    "iec61883.stream_data_len": "stream_data_length",
    **{f"iec61883.{name}": name for name in ("tag", "channel", "tcode", "sid", "dbs", "dbc", "fmt", "syt")},
}
CRF = {
    "crf.seqnum": "sequence_num",
    "crf.stream_id": "stream_id",
    "crf.type": "crf_type",
    "crf.pull": "pull",
    "crf.base_frequency": "base_frequency",
    "crf.data_len": "crf_data_length",
    "crf.timestamp_interval": "timestamp_interval",
    "crf.timestamp": "timestamps",
}


def numbers(text):
    return tuple(int({"True": "1", "False": "0"}.get(each, each), 0) for each in text.split(","))


def agree_with_tshark(path, names):
    require(shutil.which("tshark"), "tshark")
    protocol = next(iter(names)).partition(".")[0]
    command = ["tshark", "-r", path, "-Y", protocol, "-T", "fields", "-eframe.number", *(f"-e{each}" for each in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.splitlines()
    frames = {each.number: each for each in open_capture(path).with_stream_frames() if hasattr(each, "payload")}
    for number, *values in (line.split("\t") for line in lines):
        header = decode_avtpdu(frames[int(number)].payload)
        ours = [getattr(header, name) for name in names.values()]
        assert [each if isinstance(each, tuple) else (each,) for each in ours] == list(map(numbers, values))
    return len(lines)


def test_aaf_against_tshark():
    assert agree_with_tshark(SAMPLES / "milan-bind-unbind.pcapng", AAF) == 2873


@needs_corpus
def test_crf_against_tshark():
    assert agree_with_tshark(CORPUS / "public" / "crf-stream.pcap", CRF) == 999


def test_iec_61883_against_tshark(tmp_path):
    (path := tmp_path / "iec.pcap").write_bytes(play(Net(), 0.01, Talker(kind="61883")).pcap())
    assert agree_with_tshark(path, IEC) == 80


@pytest.mark.parametrize(
    ("talker", "text"),
    [
        (Talker(), "AAF 48 kHz, 2 ch, 32 bit"),
        (Talker(sample_format=INT_24, per_second=4000), "AAF 48 kHz, 2 ch, 24 bit, 12 samples per frame"),
        (Talker(sample_format=AES3), "AAF 48 kHz, 2 ch, AES3"),
        (Talker(kind="61883", rate=96_000), "IEC 61883-6 96 kHz, 2 ch"),
        (Talker(kind="crf", per_second=500), "CRF 48 kHz, interval 96, 1 per PDU"),
    ],
)
def test_a_frames_format_whole_and_cut(talker, text):
    payload = next(talker.frames(0, 1))[1][18:]
    assert decode_stream_header(payload).text == text
    assert decode_stream_header(payload[:23]) is None
    assert all(isinstance(decode_avtpdu(payload[:size], len(payload) - size), Partial) for size in range(20))
