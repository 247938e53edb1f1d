"""Stream formats: the fields inside the 64-bit value, and what they mean to an audio engineer."""

from __future__ import annotations

from enum import Enum, IntEnum
from functools import lru_cache
from typing import Annotated

from msgspec import Struct
from msgspec.structs import asdict

from avdecc_analyze.protocol.display.values import PULL_SHIFT, eui64, frequency, name_of, sampling_rate
from avdecc_analyze.protocol.schema.fields import U1, U8, U16, Kind, Scalar, enum
from avdecc_analyze.protocol.schema.reader import Reader
from avdecc_analyze.protocol.schema.records import Record


class FormatKind(Enum):
    AAF = "AAF"
    CRF = "CRF"
    IEC_61883_6 = "IEC 61883-6"
    VIDEO = "video"
    OTHER = "other"


class StreamSubtype(IntEnum):
    IEC_61883_IIDC = 0x00
    MMA_STREAM = 0x01
    AAF = 0x02
    CVF = 0x03
    CRF = 0x04
    TSCF = 0x05
    SVF = 0x06
    RVF = 0x07
    VSF_STREAM = 0x6F
    EF_STREAM = 0x7F


class AafSampleFormat(IntEnum):
    USER = 0
    FLOAT_32BIT = 1
    INT_32BIT = 2
    INT_24BIT = 3
    INT_16BIT = 4
    AES3_32BIT = 5


class CrfType(IntEnum):
    USER = 0
    AUDIO_SAMPLE = 1
    VIDEO_FRAME = 2
    VIDEO_LINE = 3
    MACHINE_CYCLE = 4


class Packetization(IntEnum):
    AM824 = 0x00
    FLOAT_32BIT = 0x04
    INT_32BIT = 0x06


class CvfSubtype(IntEnum):
    MJPEG = 0
    H264 = 1
    JPEG2000 = 2


AAF_RATES = dict(enumerate((8000, 16000, 32000, 44100, 48000, 88200, 96000, 176400, 192000, 24000), start=1))
"""Hz by nsr."""
IEC_61883_6_RATES = dict(enumerate((32000, 44100, 48000, 88200, 96000, 176400, 192000)))
"""Hz by fdf_sfc."""
MILAN_SAMPLES_PER_FRAME = {48000: 6, 96000: 12, 192000: 24}
MILAN_CRF_FORMAT = 0x041060010000BB80
OPTIONAL_BASE_RATES = {44100: 6, 88200: 12, 176400: 24}
"""Of Milan 1.3, with their samples per frame."""
BASE_CHANNELS = (1, 2, 4, 6, 8)


class FormatHeader(Record):
    v: U1 = 0
    format_subtype: Annotated[int, enum(7, StreamSubtype)] = 0


class OtherFormat(FormatHeader):
    format_data: Annotated[int, Scalar(56, Kind.HEX)] = 0


class AafFormat(FormatHeader):
    format_subtype: Annotated[int, enum(7, StreamSubtype)] = StreamSubtype.AAF
    reserved: Annotated[int, Scalar(3)] = 0
    ut: U1 = 0
    nsr: Annotated[int, Scalar(4)] = 0
    sample_format: Annotated[int, enum(8, AafSampleFormat)] = 0
    bit_depth: U8 = 0
    channels_per_frame: Annotated[int, Scalar(10)] = 0
    samples_per_frame: Annotated[int, Scalar(10)] = 0
    reserved_2: Annotated[int, Scalar(12)] = 0


class CrfFormat(FormatHeader):
    format_subtype: Annotated[int, enum(7, StreamSubtype)] = StreamSubtype.CRF
    crf_type: Annotated[int, enum(4, CrfType)] = 0
    timestamp_interval: Annotated[int, Scalar(12)] = 0
    timestamps_per_pdu: U8 = 0
    pull: Annotated[int, Scalar(3)] = 0
    base_frequency: Annotated[int, Scalar(29, unit="Hz")] = 0


class Iec61883Header(FormatHeader):
    sf: U1 = 1
    fmt: Annotated[int, Scalar(6, Kind.HEX)] = 0
    reserved: U1 = 0


class Iec61883AudioFormat(Iec61883Header):
    """IEC 61883-6. The label counts are reserved unless it is AM824."""

    fmt: Annotated[int, Scalar(6, Kind.HEX)] = 0x10
    fdf_evt: Annotated[int, enum(5, Packetization)] = 0
    fdf_sfc: Annotated[int, Scalar(3)] = 0
    dbs: U8 = 0
    b: U1 = 0
    nb: U1 = 0
    ut: U1 = 0
    sc: U1 = 0
    reserved_2: Annotated[int, Scalar(4)] = 0
    label_iec_60958_cnt: U8 = 0
    label_mbla_cnt: U8 = 0
    label_midi_cnt: Annotated[int, Scalar(4)] = 0
    label_smpte_cnt: Annotated[int, Scalar(4)] = 0


class Aes3Format(FormatHeader):
    """AAF that carries AES3 subframes, two channels to a stream."""

    format_subtype: Annotated[int, enum(7, StreamSubtype)] = StreamSubtype.AAF
    reserved: Annotated[int, Scalar(3)] = 0
    ut: U1 = 0
    nsr: Annotated[int, Scalar(4)] = 0
    sample_format: Annotated[int, enum(8, AafSampleFormat)] = AafSampleFormat.AES3_32BIT
    frames_per_frame: U8 = 0
    streams_per_frame: Annotated[int, Scalar(10)] = 0
    reserved_2: Annotated[int, Scalar(3)] = 0
    aes3_data_type_reference: Annotated[int, Scalar(3)] = 0
    aes3_data_type: U16 = 0


class IidcFormat(Iec61883Header):
    sf: U1 = 0
    reserved_2: Annotated[int, Scalar(24)] = 0
    iidc_format: U8 = 0
    iidc_mode: U8 = 0
    iidc_rate: U8 = 0


class Iec61883TransportFormat(Iec61883Header):
    """IEC 61883-4: an MPEG-2 transport stream."""

    fmt: Annotated[int, Scalar(6, Kind.HEX)] = 0x20
    reserved_2: Annotated[int, Scalar(48)] = 0


class Iec61883VideoFormat(Iec61883Header):
    """IEC 61883-8: BT.601 video."""

    fmt: Annotated[int, Scalar(6, Kind.HEX)] = 0x01
    reserved_2: Annotated[int, Scalar(24)] = 0
    video_mode: U8 = 0
    compress_mode: U8 = 0
    video_color_space: U8 = 0


class CvfFormat(FormatHeader):
    format_subtype: Annotated[int, enum(7, StreamSubtype)] = StreamSubtype.CVF
    cvf_format: U8 = 2
    cvf_subtype: Annotated[int, enum(8, CvfSubtype)] = 0
    cvf_parameters: Annotated[int, Scalar(40, Kind.HEX)] = 0


# Formats whose few words are their fields' values in a template.
VIDEO_TEXTS: dict[type[FormatHeader], str] = {
    IidcFormat: "IIDC format {iidc_format}, mode {iidc_mode}, rate {iidc_rate}",
    Iec61883TransportFormat: "IEC 61883-4 MPEG-2 transport stream",
    Iec61883VideoFormat: "IEC 61883-8 video mode {video_mode}, compression {compress_mode}, colour {video_color_space}",
}

FORMAT_LAYOUTS: tuple[tuple[int, int, type[FormatHeader]], ...] = (
    (0xFF00, 0x0200, AafFormat),
    (0xFF00, 0x0400, CrfFormat),
    (0xFFFE, 0x00A0, Iec61883AudioFormat),
    (0xFFFE, 0x00C0, Iec61883TransportFormat),
    (0xFFFE, 0x0082, Iec61883VideoFormat),
    (0xFF80, 0x0000, IidcFormat),
    (0xFFFF, 0x0302, CvfFormat),
    (0x0000, 0x0000, OtherFormat),
)
"""(mask, value, record): the first row whose value is in the masked top 16 bits of a format gives its fields.

An AafFormat whose sample_format is AES3_32BIT is an Aes3Format.
"""

_VIDEO_SUBTYPES = (StreamSubtype.CVF, StreamSubtype.SVF, StreamSubtype.RVF)
# The "up to" bit and the channel counts, which may differ between a listed format and one that it covers.
_CHANNEL_BITS = {FormatKind.AAF: 1 << 52 | 0x3FF << 22, FormatKind.IEC_61883_6: 1 << 29 | 0xFF << 32 | 0xFF << 8}


class StreamFormat(Struct, frozen=True):
    """A stream format's meaning. What it does not say is None; `fields` has every bit of it."""

    value: int
    kind: FormatKind
    fields: FormatHeader
    rate: int | None = None  # Hz; for CRF the base frequency.
    channels: int | None = None
    bit_depth: int | None = None
    samples_per_frame: int | None = None
    up_to: bool = False


@lru_cache(maxsize=1024)
def parse(value: int) -> StreamFormat:
    record = next(record for mask, match, record in FORMAT_LAYOUTS if value >> 48 & mask == match)
    if record is AafFormat and value >> 40 & 0xFF == AafSampleFormat.AES3_32BIT:
        record = Aes3Format
    f, _ = Reader(value.to_bytes(8)).record(record, 0, 8)
    if isinstance(f, AafFormat):
        rate, depth = AAF_RATES.get(f.nsr), f.bit_depth
        return StreamFormat(
            value, FormatKind.AAF, f, rate, f.channels_per_frame, depth, f.samples_per_frame, bool(f.ut)
        )
    if isinstance(f, Aes3Format):
        rate, channels = AAF_RATES.get(f.nsr), 2 * f.streams_per_frame
        return StreamFormat(value, FormatKind.AAF, f, rate, channels, None, f.frames_per_frame, bool(f.ut))
    if isinstance(f, CrfFormat):
        return StreamFormat(value, FormatKind.CRF, f, f.base_frequency)
    if isinstance(f, Iec61883AudioFormat):
        depth = 24 if f.fdf_evt == Packetization.AM824 else 32
        rate = IEC_61883_6_RATES.get(f.fdf_sfc)
        return StreamFormat(value, FormatKind.IEC_61883_6, f, rate, f.dbs, depth, up_to=bool(f.ut))
    video = value and (record in VIDEO_TEXTS or (not f.v and f.format_subtype in _VIDEO_SUBTYPES))
    return StreamFormat(value, FormatKind.VIDEO if video else FormatKind.OTHER, f)


@lru_cache(maxsize=1024)
def describe(value: int) -> str:
    """A format in a few words: "AAF 48 kHz, 8 ch, 32 bit"."""
    parsed = parse(value)
    fields = parsed.fields
    if isinstance(fields, CrfFormat):
        rate = sampling_rate(fields.pull << PULL_SHIFT | fields.base_frequency)
        kind = "" if fields.crf_type == CrfType.AUDIO_SAMPLE else f" {name_of(CrfType, fields.crf_type)}"
        return f"CRF{kind} {rate}, interval {fields.timestamp_interval}, {fields.timestamps_per_pdu} per PDU"
    if isinstance(fields, AafFormat):
        name, sample = "AAF", _aaf_sample(fields)
        if parsed.rate and fields.samples_per_frame != -(-parsed.rate // 8000):  # Other than class A's.
            sample += f", {fields.samples_per_frame} samples per frame"
    elif isinstance(fields, Aes3Format):
        name, sample = "AAF", "AES3"
    elif isinstance(fields, Iec61883AudioFormat):
        name, sample = f"IEC 61883-6 {name_of(Packetization, fields.fdf_evt)}", f"{parsed.bit_depth} bit"
    elif value == 0:
        return "none"
    elif isinstance(fields, CvfFormat):
        return f"CVF {name_of(CvfSubtype, fields.cvf_subtype)}"
    elif type(fields) in VIDEO_TEXTS:
        return VIDEO_TEXTS[type(fields)].format(**asdict(fields))
    else:
        return f"{'vendor' if fields.v else name_of(StreamSubtype, fields.format_subtype)} {eui64(value)}"
    rate = frequency(parsed.rate) if parsed.rate else "unspecified rate"
    return f"{name} {rate}, {'up to ' * parsed.up_to}{parsed.channels} ch, {sample}"


def _aaf_sample(fields: AafFormat) -> str:
    width = {AafSampleFormat.INT_32BIT: 32, AafSampleFormat.INT_24BIT: 24, AafSampleFormat.INT_16BIT: 16}
    for code, bits in width.items():
        if fields.sample_format == code:
            return f"{bits} bit" if fields.bit_depth == bits else f"{fields.bit_depth} in {bits} bit"
    return name_of(AafSampleFormat, fields.sample_format)


def covers(listed: int, actual: int) -> bool:
    """Whether a format that a descriptor lists allows `actual`: the same, or "up to" at least its channels."""
    if listed == actual:
        return True
    offer, wanted = parse(listed), parse(actual)
    if not offer.up_to or offer.kind is not wanted.kind:
        return False
    return not (listed ^ actual) & ~_CHANNEL_BITS[offer.kind] and 0 < (wanted.channels or 0) <= (offer.channels or 0)


def is_milan_aaf(value: int, rates: dict[int, int] = MILAN_SAMPLES_PER_FRAME) -> bool:
    """Whether this is 32-bit AAF in class A frames, with any number of channels; by default at 48, 96 or 192 kHz."""
    parsed = parse(value)
    return (
        isinstance(parsed.fields, AafFormat)
        and parsed.fields.sample_format == AafSampleFormat.INT_32BIT
        and parsed.bit_depth == 32
        and parsed.samples_per_frame == rates.get(parsed.rate or 0)
    )


def base_channels(value: int, rates: dict[int, int] = MILAN_SAMPLES_PER_FRAME) -> list[int]:
    """The channel counts of Milan's Base formats that this format is, or covers as an "up to" format."""
    parsed = parse(value)
    most = (parsed.channels or 0) if is_milan_aaf(value, rates) else 0
    return [count for count in BASE_CHANNELS if count == most or (parsed.up_to and count < most)]


@lru_cache(maxsize=1024)
def is_base_format(value: int) -> bool:
    return bool(base_channels(value))


def is_milan_crf(value: int) -> bool:
    return value == MILAN_CRF_FORMAT
