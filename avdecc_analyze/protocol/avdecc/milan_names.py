"""Names that depend on which edition a device follows."""

from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.aem.descriptors import AvbInterfaceDescriptor
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.schema.records import Partial, Record

MILAN_NAMES = {
    "CONNECT_RX_COMMAND": "BIND_RX_COMMAND",
    "CONNECT_RX_RESPONSE": "BIND_RX_RESPONSE",
    "DISCONNECT_RX_COMMAND": "UNBIND_RX_COMMAND",
    "DISCONNECT_RX_RESPONSE": "UNBIND_RX_RESPONSE",
    "CONNECT_TX_COMMAND": "PROBE_TX_COMMAND",
    "CONNECT_TX_RESPONSE": "PROBE_TX_RESPONSE",
    "TALKER_FAILED": "REGISTERING_FAILED",
    "CONNECTED": "BOUND",
}
"""What Milan calls IEEE's ACMP messages, ACMP flags and stream info flags."""

DRAFT_STREAM_INFO_NAMES = {
    "IP_SRC_ADDR_VALID": "REGISTERING",
    "IP_DST_ADDR_VALID": "REGISTERING_VALID",
    "NOT_REGISTERING_SRP": "FC_STATUS_VALID",
}
DRAFT_INTERFACE_NAMES = {
    "FQTSS_NOT_SUPPORTED": "CAN_LISTEN_TO_SELF",
    "SCHEDULED_TRAFFIC_SUPPORTED": "CAN_LISTEN_TO_OTHER_SELF",
    "CAN_LISTEN_TO_SELF": "UNKNOWN_0x0020",
    "CAN_LISTEN_TO_OTHER_SELF": "UNKNOWN_0x0040",
}


def is_draft_stream_info(info: StreamInfo) -> bool:
    """The draft's REGISTERING_VALID is the bit that shipped as IP_DST_ADDR_VALID, which 48 bytes have no room for."""
    return info.flags_ex is None and info.ip_flags is None and bool(info.flags & StreamInfoFlags.IP_DST_ADDR_VALID)


def draft_names(record: Record | Partial) -> dict[str, str]:
    """What a draft calls a record's flags, where the record cannot be one that shipped."""
    if isinstance(record, StreamInfo) and is_draft_stream_info(record):
        return DRAFT_STREAM_INFO_NAMES
    if isinstance(record, AvbInterfaceDescriptor) and record.gptp_domains is not None:
        return DRAFT_INTERFACE_NAMES
    return {}


def draft_fast_connect(info: StreamInfo) -> tuple[int, int] | None:
    """The draft's fc_status and acmp_status, if they are marked valid.

    They share one byte, but the figure that places it was not available. It can only be one of the three bytes that
    IEEE 2013 reserves, and the other two are then zero.
    """
    if not (is_draft_stream_info(info) and info.flags & StreamInfoFlags.NOT_REGISTERING_SRP):
        return None
    used = [byte for byte in (info.reserved, *(info.reserved_2 or 0).to_bytes(2)) if byte]
    return divmod(sum(used), 32) if len(used) < 2 else None
