"""MAAP (IEEE 1722): how talkers claim multicast addresses for their streams."""

from enum import IntEnum
from typing import Annotated

from avdecc_analyze.protocol.schema.fields import NO_MAC, U1, U16, ControlDataLength, Eui64, Hex8, Mac, Scalar, enum
from avdecc_analyze.protocol.schema.reader import read_pdu
from avdecc_analyze.protocol.schema.records import Partial, Problem, Record

SUBTYPE = 0xFE
POOL = range(0x91E0F0000000, 0x91E0F000FE00)  # the addresses that MAAP hands out


class MaapMessage(IntEnum):
    PROBE = 1
    DEFEND = 2
    ANNOUNCE = 3


class MaapPdu(Record):
    """control_data_length is not relied on: some stacks count the header in it, and receivers take those PDUs too."""

    NOUN = "the PDU"

    problems: tuple[Problem, ...] = ()
    subtype: Hex8 = SUBTYPE
    sv: U1 = 0
    version: Annotated[int, Scalar(3)] = 0
    message_type: Annotated[int, enum(4, MaapMessage)] = MaapMessage.ANNOUNCE
    maap_version: Annotated[int, Scalar(5)] = 1
    control_data_length: ControlDataLength = 16
    stream_id: Eui64 = 0
    requested_start_address: Mac = NO_MAC
    requested_count: U16 = 0
    conflict_start_address: Mac = NO_MAC
    conflict_count: U16 = 0

    @property
    def addresses(self) -> range:
        """Those that the sender wants or holds. In a DEFEND, the requested range is the other station's."""
        defends = self.message_type == MaapMessage.DEFEND
        start = int.from_bytes(self.conflict_start_address if defends else self.requested_start_address)
        return range(start, start + (self.conflict_count if defends else self.requested_count))


def decode_maap(payload: bytes, missing: int = 0) -> MaapPdu | Partial:
    return read_pdu(MaapPdu, payload, missing)


def address_range(addresses: range) -> str:
    """Write "91:e0:f0:00:10:00 to 91:e0:f0:00:10:07", or one address alone."""
    if not addresses:
        return "no address"
    return " to ".join(dict.fromkeys((each % 2**48).to_bytes(6).hex(":") for each in (addresses[0], addresses[-1])))
