"""The headers of AVTP stream frames (IEEE 1722), and the format that they show in the terms of AVDECC."""

from enum import IntEnum
from functools import lru_cache
from typing import Annotated

from msgspec import Struct

from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.formats import AafSampleFormat, CrfType, FormatKind, StreamSubtype
from avdecc_analyze.protocol.display.values import frequency, name_of
from avdecc_analyze.protocol.schema.fields import (
    U1,
    U8,
    U16,
    U64,
    Array,
    Eui64,
    Hex8,
    Hex16,
    Hex32,
    Nanoseconds,
    Scalar,
    enum,
)
from avdecc_analyze.protocol.schema.reader import read_pdu
from avdecc_analyze.protocol.schema.records import Partial, Problem, Record

HEADER_BYTES, CRF_HEADER_BYTES, CIP_HEADER_BYTES = 24, 20, 8
CRF_TIMESTAMP_BYTES = 8
NO_DATA = 0xFF  # the FDF of an empty IEC 61883-6 packet
_HAS_CIP, _AUDIO_FMT = 1, 0x10
SAMPLE_BYTES: dict[int, int] = {
    AafSampleFormat.FLOAT_32BIT: 4,
    AafSampleFormat.INT_32BIT: 4,
    AafSampleFormat.INT_24BIT: 3,
    AafSampleFormat.INT_16BIT: 2,
    AafSampleFormat.AES3_32BIT: 4,
}
U2 = Annotated[int, Scalar(2)]
U3 = Annotated[int, Scalar(3)]
U4 = Annotated[int, Scalar(4)]
U6 = Annotated[int, Scalar(6)]


class NominalRate(IntEnum):
    USER = 0
    RATE_8_KHZ = 1
    RATE_16_KHZ = 2
    RATE_32_KHZ = 3
    RATE_44_1_KHZ = 4
    RATE_48_KHZ = 5
    RATE_88_2_KHZ = 6
    RATE_96_KHZ = 7
    RATE_176_4_KHZ = 8
    RATE_192_KHZ = 9
    RATE_24_KHZ = 10


class Avtpdu(Record):
    """Samples are not part of any record here: only `machines.avtp.samples` reads them."""

    NOUN = "the header"

    problems: tuple[Problem, ...] = ()
    subtype: Annotated[int, enum(8, StreamSubtype)] = 0
    sv: U1 = 1
    version: U3 = 0
    mr: U1 = 0


class StreamHeader(Avtpdu):
    reserved: U1 = 0
    gv: U1 = 0  # reserved except in IEC 61883
    tv: U1 = 0
    sequence_num: U8 = 0
    reserved_2: Annotated[int, Scalar(7)] = 0
    tu: U1 = 0
    stream_id: Eui64 = 0
    avtp_timestamp: Nanoseconds = 0


class OtherStream(StreamHeader):
    format_specific_data_2: Hex32 = 0
    stream_data_length: U16 = 0
    format_specific_data_3: Hex16 = 0


class Aaf(StreamHeader):
    sample_format: Annotated[int, enum(8, AafSampleFormat)] = 0
    nsr: Annotated[int, enum(4, NominalRate)] = 0
    reserved_3: U2 = 0
    channels_per_frame: Annotated[int, Scalar(10)] = 0  # with AES3: streams, of two channels each
    bit_depth: U8 = 0
    stream_data_length: U16 = 0
    reserved_4: U3 = 0
    sp: U1 = 0
    evt: U4 = 0
    reserved_5: U8 = 0


class Iec61883(StreamHeader):
    gateway_info: Hex32 = 0
    stream_data_length: U16 = 0
    tag: U2 = 0
    channel: U6 = 0
    tcode: U4 = 0
    sy: U4 = 0


class Iec61883Cip(Iec61883):
    qi_1: U2 = 0
    sid: U6 = 0
    dbs: U8 = 0
    fn: U2 = 0
    qpc: U3 = 0
    sph: U1 = 0
    reserved_3: U2 = 0
    dbc: U8 = 0
    qi_2: U2 = 0
    fmt: U6 = 0
    fdf: Hex8 = 0
    syt: Hex16 = 0


class Crf(Avtpdu):
    reserved: U1 = 0
    fs: U1 = 0
    tu: U1 = 0
    sequence_num: U8 = 0
    crf_type: Annotated[int, enum(8, CrfType)] = 0
    stream_id: Eui64 = 0
    pull: U3 = 0
    base_frequency: Annotated[int, Scalar(29, unit="Hz")] = 0
    crf_data_length: U16 = 0
    timestamp_interval: U16 = 0
    timestamps: Annotated[tuple[U64, ...], Array()] = ()


HEADERS: dict[int, type[Avtpdu]] = {
    StreamSubtype.AAF: Aaf,
    StreamSubtype.CRF: Crf,
    StreamSubtype.IEC_61883_IIDC: Iec61883,
}
HEADLINES = {"stream_id": "stream {}", "sequence_num": "seq {}", "avtp_timestamp": "timestamp {}", "dbc": "dbc {}"}


def decode_avtpdu(payload: bytes, missing: int = 0) -> Avtpdu | Partial:
    """The header of a stream frame; a Partial if it is cut short."""
    kind, end = HEADERS.get(payload[0], OtherStream) if payload else OtherStream, None
    if kind is Iec61883 and len(payload) >= HEADER_BYTES and payload[22] >> 6 == _HAS_CIP:
        kind = Iec61883Cip
    elif kind is Crf:
        end = CRF_HEADER_BYTES + int.from_bytes(payload[16:18])
    return read_pdu(kind, payload, missing, end)


class Encoding(Struct, frozen=True, gc=False):
    """What must agree for a listener to play a stream. What a header or a format does not say is None."""

    subtype: int
    text: str
    rate: int | None = None
    channels: int | None = None
    sample: int | None = None  # AAF's sample format; for CRF, all of its format

    def conflicts(self, other: "Encoding") -> bool:
        """Bit depth is left out: it changes only how many of a sample's bits matter."""
        pairs = (self.rate, other.rate), (self.channels, other.channels), (self.sample, other.sample)
        return self.subtype != other.subtype or any(None not in pair and pair[0] != pair[1] for pair in pairs)


@lru_cache(maxsize=1024)
def encoding_of(stream_format: int) -> Encoding:
    """Of a 64-bit stream format. One that is "up to" some channels does not say how many."""
    parsed = formats.parse(stream_format)
    sample = stream_format if parsed.kind is FormatKind.CRF else getattr(parsed.fields, "sample_format", None)
    channels = None if parsed.up_to else parsed.channels
    return Encoding(parsed.fields.format_subtype, formats.describe(stream_format), parsed.rate, channels, sample)


def decode_stream_header(payload: bytes) -> Encoding | None:
    """The format of a stream frame; None if it is cut short."""
    return _encoding_once(_format_bytes(payload)) if len(payload) >= HEADER_BYTES else None


@lru_cache(maxsize=1024)
def _encoding_once(payload: bytes) -> Encoding:
    header = _decode_once(payload)
    if isinstance(header, Aaf) and header.sample_format in SAMPLE_BYTES:
        return encoding_of(_aaf_format(header))
    if isinstance(header, Crf):
        head = header.subtype << 24 | (header.crf_type & 0xF) << 20 | (header.timestamp_interval & 0xFFF) << 8
        head |= header.crf_data_length // CRF_TIMESTAMP_BYTES & 0xFF
        return encoding_of(head << 32 | header.pull << 29 | header.base_frequency)
    if isinstance(header, Iec61883Cip) and header.fmt == _AUDIO_FMT:
        rate = None if header.fdf == NO_DATA else formats.IEC_61883_6_RATES.get(header.fdf & 7)
        text = f"IEC 61883-6{f' {frequency(rate)}' if rate else ''}, {header.dbs} ch"
        return Encoding(header.subtype, text, rate, header.dbs)
    return Encoding(payload[0], name_of(StreamSubtype, payload[0]))


def format_header(payload: bytes) -> Avtpdu | Partial:
    return _decode_once(_format_bytes(payload))


def _format_bytes(payload: bytes) -> bytes:
    """A frame's header without the fields that change from frame to frame, which lets a cache serve most calls."""
    if payload[0] == StreamSubtype.CRF:
        return payload[:1] + bytes(2) + payload[3:4] + bytes(8) + payload[12:CRF_HEADER_BYTES]
    cip = payload[24:27] + b"\0" + payload[28:30] + bytes(2) if payload[0] == StreamSubtype.IEC_61883_IIDC else b""
    return (payload[:1] + bytes(15) + payload[16:HEADER_BYTES] + cip)[: len(payload)]


@lru_cache(maxsize=1024)
def _decode_once(header: bytes) -> Avtpdu | Partial:
    return read_pdu(Crf, header) if header[0] == StreamSubtype.CRF else decode_avtpdu(header)


def aaf_channels(header: Aaf) -> int:
    return header.channels_per_frame * (2 if header.sample_format == AafSampleFormat.AES3_32BIT else 1)


def _aaf_format(header: Aaf) -> int:
    samples = header.stream_data_length // (SAMPLE_BYTES[header.sample_format] * aaf_channels(header) or 1)
    head = (header.subtype << 24 | header.nsr << 16 | header.sample_format << 8) << 32 | header.channels_per_frame << 22
    if header.sample_format == AafSampleFormat.AES3_32BIT:
        return head | (samples & 0xFF) << 32
    return head | header.bit_depth << 32 | (samples & 0x3FF) << 12
