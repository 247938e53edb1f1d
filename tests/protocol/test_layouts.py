"""Properties that hold for every declared layout."""

import json
from typing import Annotated

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import Struct

from avdecc_analyze.protocol.avdecc.codec import Decoder, decode, encode
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.schema.fields import AUTO, U8, Scalar
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.records import Partial, ProblemKind, Record, field_of, layout_class
from tests.protocol.traffic import ASSIGNED, every_layout

LAYOUTS = every_layout()
DECODER = Decoder(ASSIGNED)


def assert_part_of(some, whole):
    """Whatever `some` states, `whole` states too."""
    if isinstance(some, Struct):
        for name in layout_of(layout_class(some)).members:
            value = field_of(some, name)
            if value is None or (value == AUTO and field_of(layout_class(some)(), name) == AUTO):
                continue
            if isinstance(some, Partial) and isinstance(value, tuple | bytes | str):
                start = value.rstrip("\ufffd") if isinstance(value, str) else value
                assert_part_of(start, field_of(whole, name)[: len(start)])
            else:
                assert_part_of(value, field_of(whole, name))
    elif isinstance(some, tuple):
        for item, other in zip(some, whole, strict=True):
            assert_part_of(item, other)
    else:
        assert some == whole


def show(pdu):
    assert present.summary(pdu).isprintable()
    json.dumps(present.to_fields(pdu), allow_nan=False)
    present.tree(pdu)


def with_length(data, size):
    return data[:2] + (data[2] >> 3 << 11 | size - 12).to_bytes(2) + data[4:size]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_round_trips_and_survives_damage(name):
    samples = []

    @settings(max_examples=6)
    @given(LAYOUTS[name], st.randoms(use_true_random=False))
    def check(pdu, random):
        data = encode(pdu)
        whole = DECODER.decode(data + bytes(5))
        assert whole.problems == ()
        assert type(whole) is type(pdu)
        assert_part_of(pdu, whole)
        assert encode(whole) == data
        assert DECODER.decode(data) == whole  # This time from the cache.
        show(whole)
        samples.append(data)

        start = random.randrange(len(data))
        show(DECODER.decode(data[:start] + random.randbytes(4) + data[start + 4 :]))
        show(DECODER.decode(data[:24] + random.randbytes(len(data))))

    check()
    data = max(samples, key=len)
    whole = DECODER.decode(data)
    for size in range(len(data)):
        snapped = DECODER.decode(data[:size], len(data) - size)
        assert [problem.kind for problem in snapped.problems] == [ProblemKind.SNAPPED]
        assert_part_of(snapped, whole)
        cut = [DECODER.decode(data[:size])]
        assert cut[0].problems
        if size >= 12:
            cut.append(DECODER.decode(with_length(data, size)))
        if size % 7 == len(data) % 7:
            for pdu in (snapped, *cut):
                show(pdu)


@settings(max_examples=1000)
@given(st.sampled_from([b"", b"\xfa", b"\xfb", b"\xfc"]), st.binary(max_size=120), st.integers(0, 50))
def test_random_bytes_decode(subtype, rest, missing):
    show(decode(subtype + rest, missing))


def test_a_declaration_must_fill_whole_bytes():
    class Ragged(Record):
        first: U8 = 0
        second: Annotated[int, Scalar(3)] = 0

    with pytest.raises(TypeError, match="11 bits"):
        layout_of(Ragged)
