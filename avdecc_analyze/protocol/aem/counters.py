"""What the 32 counters of GET_COUNTERS are called, by descriptor type and edition."""

from __future__ import annotations

from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.enums import DescriptorType


def _named(names: str) -> dict[int, str]:
    return dict(enumerate(names.split())) | {32 - number: f"ENTITY_SPECIFIC_{number}" for number in range(8, 0, -1)}


SIGNAL_PRESENCE = {23: 0, 22: 32}
"""The positions in a Milan 1.3 STREAM_OUTPUT's block that are bitmaps, and the channel of each one's top bit."""

COUNTER_NAMES: dict[int, dict[int, str]] = {
    DescriptorType.ENTITY: _named(""),
    DescriptorType.AVB_INTERFACE: _named("LINK_UP LINK_DOWN FRAMES_TX FRAMES_RX RX_CRC_ERROR GPTP_GM_CHANGED"),
    DescriptorType.CLOCK_DOMAIN: _named("LOCKED UNLOCKED"),
    DescriptorType.STREAM_INPUT: _named(
        "MEDIA_LOCKED MEDIA_UNLOCKED STREAM_INTERRUPTED SEQ_NUM_MISMATCH MEDIA_RESET TIMESTAMP_UNCERTAIN "
        "TIMESTAMP_VALID TIMESTAMP_NOT_VALID UNSUPPORTED_FORMAT LATE_TIMESTAMP EARLY_TIMESTAMP FRAMES_RX FRAMES_TX"
    ),
    DescriptorType.STREAM_OUTPUT: _named(
        "STREAM_START STREAM_STOP STREAM_INTERRUPTED MEDIA_RESET TIMESTAMP_UNCERTAIN TIMESTAMP_VALID "
        "TIMESTAMP_NOT_VALID FRAMES_TX"
    )
    | {22: "SIGNAL_PRESENCE_2", 23: "SIGNAL_PRESENCE_1"},
    DescriptorType.PTP_PORT: _named(
        "RX_SYNC RX_ONE_STEP_SYNC RX_FOLLOWUP RX_PDELAY_REQUEST RX_PDELAY_RESPONSE RX_PDELAY_RESPONSE_FOLLOWUP "
        "RX_ANNOUNCE RX_SIGNAL RX_PACKET_DISCARD RX_DELAY_REQUEST RX_DELAY_RESPONSE SYNC_RECEIPT_TIMEOUT "
        "ANNOUNCE_RECEIPT_TIMEOUT PDELAY_ALLOWED_EXCEEDED TX_SYNC TX_ONE_STEP_SYNC TX_FOLLOWUP TX_PDELAY_REQUEST "
        "TX_PDELAY_RESPONSE TX_PDELAY_RESPONSE_FOLLOWUP TX_ANNOUNCE TX_SIGNAL TX_DELAY_REQUEST TX_DELAY_RESPONSE"
    ),
}
"""Names by position in counters_block, as in IEEE 2021 and Milan 1.3."""

EARLY_MILAN_STREAM_OUTPUT = _named("STREAM_START STREAM_STOP MEDIA_RESET TIMESTAMP_UNCERTAIN FRAMES_TX")
"""A STREAM_OUTPUT's names in Milan 1.0 to 1.2."""


def counter_names(descriptor_type: int, early_milan: bool = False) -> dict[int, str]:
    """Names by position. `early_milan` says that the entity follows a Milan edition before 1.3."""
    if early_milan and descriptor_type == DescriptorType.STREAM_OUTPUT:
        return EARLY_MILAN_STREAM_OUTPUT
    return COUNTER_NAMES.get(descriptor_type, COUNTER_NAMES[DescriptorType.ENTITY])


def looks_early_milan(counters_valid: int) -> bool:
    """A guess for an entity whose edition is not known: a STREAM_OUTPUT has just the five counters of early Milan."""
    return counters_valid & 0xFFFFFF == 0x1F


def valid_counters(counters: Counters, early_milan: bool = False) -> dict[str, int]:
    """Every counter that is marked valid, by name; one that has no name is COUNTER_ and its position."""
    names = counter_names(counters.descriptor_type, early_milan)
    return {
        names.get(position, f"COUNTER_{position}"): value
        for position, value in enumerate(counters.counters_block)
        if counters.counters_valid >> position & 1
    }


def signal_presence(counters: Counters) -> tuple[int, ...] | None:
    """The channels of a STREAM_OUTPUT that carry a signal, counted from 0; None if it does not say."""
    bitmaps = [position for position in SIGNAL_PRESENCE if counters.counters_valid >> position & 1]
    if counters.descriptor_type != DescriptorType.STREAM_OUTPUT or not bitmaps:
        return None
    return tuple(
        SIGNAL_PRESENCE[position] + channel
        for position in bitmaps
        for channel in range(32)
        if counters.counters_block[position] >> (31 - channel) & 1
    )
