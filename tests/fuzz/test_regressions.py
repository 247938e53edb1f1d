"""What fuzzing found, each cut down to its cause."""

import pytest

from avdecc_analyze.protocol.aem.descriptors import StreamDescriptor
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.avdecc.enums import DescriptorType


def test_an_absurd_offset_is_refused_before_it_is_padded_out():
    stream = StreamDescriptor(descriptor_type=DescriptorType.STREAM_INPUT, formats_offset=2**50, formats=(1,))
    with pytest.raises(ValueError, match=r"formats_offset = \d+ does not fit in 16 bits"):
        encode(stream)
