"""The format that an AVTP stream's own frames show (IEEE 1722), in the terms of AVDECC's stream formats."""

from functools import lru_cache

from msgspec import Struct

from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.formats import AafSampleFormat, FormatKind, StreamSubtype
from avdecc_analyze.protocol.display.values import frequency, name_of

_HEADER = 24
_CIP_HEADER = 8
_AUDIO_FMT, _NO_DATA = 0x10, 0xFF
_SAMPLE_BYTES: dict[int, int] = {
    AafSampleFormat.FLOAT_32BIT: 4,
    AafSampleFormat.INT_32BIT: 4,
    AafSampleFormat.INT_24BIT: 3,
    AafSampleFormat.INT_16BIT: 2,
}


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
    """Of a stream frame; None if it is cut short."""
    if len(payload) < _HEADER:
        return None
    subtype = payload[0]
    if subtype == StreamSubtype.AAF and payload[16] in _SAMPLE_BYTES:
        return encoding_of(_aaf(payload))
    if subtype == StreamSubtype.CRF:
        interval, timestamps = int.from_bytes(payload[18:20]), int.from_bytes(payload[16:18]) // 8
        head = subtype << 24 | (payload[3] & 0xF) << 20 | (interval & 0xFFF) << 8 | timestamps & 0xFF
        return encoding_of(head << 32 | int.from_bytes(payload[12:16]))
    if subtype == StreamSubtype.IEC_61883_IIDC and len(payload) >= _HEADER + _CIP_HEADER:
        has_cip, channels, fmt, fdf = payload[22] >> 6 == 1, payload[25], payload[28] & 0x3F, payload[29]
        if has_cip and fmt == _AUDIO_FMT:
            rate = None if fdf == _NO_DATA else formats.IEC_61883_6_RATES.get(fdf & 7)
            return Encoding(
                subtype, f"IEC 61883-6{f' {frequency(rate)}' if rate else ''}, {channels} ch", rate, channels
            )
    return Encoding(subtype, name_of(StreamSubtype, subtype))


def _aaf(payload: bytes) -> int:
    sample_format, depth = payload[16], payload[19]
    nsr, channels = payload[17] >> 4, int.from_bytes(payload[17:19]) & 0x3FF
    samples = int.from_bytes(payload[20:22]) // (_SAMPLE_BYTES[sample_format] * channels or 1)
    head = StreamSubtype.AAF << 24 | nsr << 16 | sample_format << 8 | depth
    return head << 32 | channels << 22 | (samples & 0x3FF) << 12
