"""The fields of a stream info payload, each known by the flag that marks it valid."""

from collections.abc import Callable
from functools import lru_cache

from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.avdecc.milan_names import MILAN_NAMES
from avdecc_analyze.protocol.avdecc.mvu import StreamInputRef
from avdecc_analyze.protocol.display.values import flag_names
from avdecc_analyze.protocol.schema.fields import NO_MAC
from avdecc_analyze.rules.shared.wording import differences, listed, place

STREAM_ID, ADDRESS = int(StreamInfoFlags.STREAM_ID_VALID), int(StreamInfoFlags.STREAM_DEST_MAC_VALID)
VLAN = int(StreamInfoFlags.STREAM_VLAN_ID_VALID)
LATENCY, FAILURE = int(StreamInfoFlags.MSRP_ACC_LAT_VALID), int(StreamInfoFlags.MSRP_FAILURE_VALID)
PARAMETERS = STREAM_ID | ADDRESS | VLAN

_FIELDS = {
    "stream_id": STREAM_ID,
    "stream_dest_mac": ADDRESS,
    "stream_vlan_id": VLAN,
    "msrp_accumulated_latency": LATENCY,
    "msrp_failure_code": FAILURE,
    "msrp_failure_bridge_id": FAILURE,
}
_BLANK = StreamInfo()


def stream_info(event: AemAnswer, descriptor_type: int | None = None) -> StreamInfo | None:
    """The payload of a successful response for a stream, or for one type of stream."""
    info = event.payload
    if event.status or type(info) is not StreamInfo:
        return None
    wanted = info.descriptor_type == descriptor_type if descriptor_type else INPUT <= info.descriptor_type <= OUTPUT
    return info if wanted else None


def is_new(event: AemAnswer, network: Network, info: StreamInfo, holds: Callable[[StreamInfo], bool]) -> bool:
    """Whether something holds of this response, and did not of the stream's last one: an info is given once."""
    before = network.models.of[event.entity].state(StreamInfo, info.descriptor_type, info.descriptor_index)
    return holds(info) and not (before and holds(before.value))


def is_first(event: AemAnswer, network: Network, info: StreamInfo, holds: Callable[[StreamInfo], bool]) -> bool:
    """As `is_new`, for a habit of the firmware: it is not given again for the stream of the next index."""
    if not is_new(event, network, info, holds):
        return False
    before = network.models.of[event.entity].state(StreamInfo, info.descriptor_type, info.descriptor_index - 1)
    return not (before and holds(before.value))


def stream_name(info: StreamInfo | StreamInputRef) -> str:
    return place(info.descriptor_type, info.descriptor_index)


def filled(info: StreamInfo) -> int:
    """The flags of the fields that are not zero."""
    return (
        (STREAM_ID if info.stream_id else 0)
        | (ADDRESS if info.stream_dest_mac != NO_MAC else 0)
        | (VLAN if info.stream_vlan_id else 0)
        | (LATENCY if info.msrp_accumulated_latency else 0)
        | (FAILURE if info.msrp_failure_code or info.msrp_failure_bridge_id else 0)
    )


def not_zero(info: StreamInfo, flags: int) -> str:
    """Those fields of these flags that are not zero, with their values."""
    names = [name for name, flag in _FIELDS.items() if flag & flags]
    wrong = differences(*({name: getattr(each, name) for name in names} for each in (info, _BLANK)))
    return wrong[0] if wrong else ""


def flag_list(flags: int, milan: bool = False) -> str:
    return listed(MILAN_NAMES.get(name, name) if milan else name for name in flag_names(StreamInfoFlags, flags))


@lru_cache(256)
def wrong_flags(flags: int, expected: int, milan: bool = False) -> str:
    """How flags differ from the expected ones: "sets BOUND and lacks STREAM_ID_VALID"."""
    parts = ("sets", flags & ~expected), ("lacks", expected & ~flags)
    return ", and ".join(f"{verb} {flag_list(bits, milan)}" for verb, bits in parts if bits)
