"""The Announce message of gPTP (IEEE 802.1AS)."""

import struct

from msgspec import Struct

_GPTP_ANNOUNCE = 0x1B  # majorSdoId 1 tells it from other profiles of PTP
_LAYOUT = struct.Struct(">B3xB15xQH17xBBBHBQH")


class Announce(Struct, frozen=True, gc=False):
    domain_number: int
    source_clock_identity: int
    source_port_number: int
    priority1: int
    clock_class: int
    clock_accuracy: int
    offset_scaled_log_variance: int
    priority2: int
    grandmaster_identity: int
    steps_removed: int


def decode_announce(payload: bytes) -> Announce | None:
    """None if it is cut short, or is no gPTP Announce."""
    if len(payload) < _LAYOUT.size or payload[0] != _GPTP_ANNOUNCE:
        return None
    return Announce(*_LAYOUT.unpack_from(payload)[1:])
