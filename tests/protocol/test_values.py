"""Stream formats, rates, names and counters as people read them."""

import pytest

from avdecc_analyze.protocol.aem import counters, formats
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from avdecc_analyze.protocol.display import values
from avdecc_analyze.protocol.schema.layout import layout_of

AAF_8, AAF_UP_TO_8, CRF = 0x0205022002006000, 0x0215022002006000, 0x041060010000BB80


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (AAF_8, "AAF 48 kHz, 8 ch, 32 bit"),
        (0x021702201000C000, "AAF 96 kHz, up to 64 ch, 32 bit"),
        (0x0204021800806000, "AAF 44.1 kHz, 2 ch, 24 in 32 bit"),
        (0x0205041000840000, "AAF 48 kHz, 2 ch, 16 bit, 64 samples per frame"),
        (0x0200012000406000, "AAF unspecified rate, 1 ch, FLOAT_32BIT"),
        (0x0205050600400000, "AAF 48 kHz, 2 ch, AES3"),
        (CRF, "CRF 48 kHz, interval 96, 1 per PDU"),
        (0x042001012000001E, "CRF VIDEO_FRAME 30 Hz x 1000/1001, interval 1, 1 per PDU"),
        (0x00A0020840000800, "IEC 61883-6 AM824 48 kHz, 8 ch, 24 bit"),
        (0x00A0240860000000, "IEC 61883-6 FLOAT_32BIT 96 kHz, up to 8 ch, 32 bit"),
        (0x00C0000000000000, "IEC 61883-4 MPEG-2 transport stream"),
        (0x0082000000010203, "IEC 61883-8 video mode 1, compression 2, colour 3"),
        (0x0000000000010203, "IIDC format 1, mode 2, rate 3"),
        (0x0302010000000000, "CVF H264"),
        (0x0700000000000001, "RVF 0x0700000000000001"),
        (0x8200112233445566, "vendor 0x8200112233445566"),
        (0, "none"),
    ],
)
def test_describing_a_format(value, text):
    assert formats.describe(value) == text


def test_every_format_layout_has_64_bits():
    layouts = [formats.Aes3Format, *(record for *_, record in formats.FORMAT_LAYOUTS)]
    assert {shape.size for record in layouts for shape in layout_of(record).shapes} == {8}


@pytest.mark.parametrize(
    ("listed", "actual", "covered"),
    [
        (AAF_8, AAF_8, True),
        (AAF_8, 0x0205022000806000, False),
        (AAF_UP_TO_8, AAF_8, True),
        (AAF_UP_TO_8, 0x0205022000806000, True),
        (AAF_UP_TO_8, 0x0205022002406000, False),
        (AAF_UP_TO_8, 0x0205022000006000, False),
        (AAF_UP_TO_8, 0x020702200200C000, False),
        (AAF_UP_TO_8, CRF, False),
        (0x00A0020860000800, 0x00A0020240000200, True),
        (0x00A0020860000800, 0x00A0040240000200, False),
    ],
)
def test_what_a_listed_format_covers(listed, actual, covered):
    assert formats.covers(listed, actual) is covered


def test_milans_formats():
    candidates = (AAF_8, AAF_UP_TO_8, 0x0209022002018000, 0x0205021802006000, 0x020502200200C000, CRF)
    assert [formats.is_milan_aaf(value) for value in candidates] == [True, True, True, False, False, False]
    assert [formats.is_milan_crf(value) for value in (CRF, 0x041060010000AC44)] == [True, False]


def test_sampling_rates():
    assert values.sampling_rate(44100) == "44.1 kHz"
    assert values.sampling_rate(1 << 29 | 48000) == "48 kHz x 1000/1001"
    assert values.sampling_rate(4 << 29 | 48000) == "48 kHz x 25/24"
    assert values.sampling_rate(7 << 29 | 48000) == "48 kHz, reserved pull 7"


def test_codes_and_bits_without_a_name_are_shown():
    assert values.name_of(AemCommand, 0x1234) == "UNKNOWN_0x1234"
    assert values.flag_names(AcmpFlags, 0x8002) == ["FAST_CONNECT", "UNKNOWN_0x8000"]


def test_string_references():
    assert [values.string_reference(value) for value in (0, 0x13, 0x0F, 0xFFFF)] == [(0, 0), (2, 3), None, None]


def test_stream_output_counters_depend_on_the_edition():
    block = Counters(6, 0, 0x80000110, tuple(range(32)))
    assert counters.valid_counters(block) == {"TIMESTAMP_UNCERTAIN": 4, "COUNTER_8": 8, "ENTITY_SPECIFIC_1": 31}
    assert counters.valid_counters(block, early_milan=True)["FRAMES_TX"] == 4


def test_signal_presence_starts_at_the_top_bit():
    block = (0,) * 22 + (0x80000001, 0xC0000000) + (0,) * 8
    assert counters.signal_presence(Counters(6, 0, 0x00C00000, block)) == (0, 1, 32, 63)
    assert counters.signal_presence(Counters(6, 0, 0x00800000, block)) == (0, 1)
    assert counters.signal_presence(Counters(6, 0, 0x9B, block)) is None
    assert counters.signal_presence(Counters(5, 0, 0x00C00000, block)) is None
