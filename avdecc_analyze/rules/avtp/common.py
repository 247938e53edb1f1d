"""Streams: what their rules share."""

from collections.abc import Sequence

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import OUTPUT
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.avtp.streams import Stream
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import Fault, Severity

BELIEVED = 60 * SECOND  # how long before a stream starts a statement about it still counts
_NOT_STREAM_ADDRESSES = {
    "000000000000": "which is no address",
    "ffffffffffff": "the broadcast address",
    "0180c200000": "which no bridge forwards",
    "91e0f000ff00": "the address of MAAP",
    "91e0f001000": "an address of AVDECC",
}


def fault(
    stream: Stream,
    text: str,
    expected: str,
    observed: str,
    total: int = 1,
    at: Frame | None = None,
    severity: Severity | None = None,
    related: Sequence[Frame | None] = (),
) -> Fault:
    """One finding for a stream and a rule, however long the fault goes on. `text` follows the stream's name."""
    subject = f"stream {eui64(stream.stream_id)}"
    return Fault(
        f"S{subject[1:]} {text}.",
        expected=expected,
        observed=observed,
        related=[each for each in related if each],
        severity=severity,
        at=at,
        subject=subject,
        total=total,
        harms=[stream.stream_id],
    )


def frames(count: int) -> str:
    return f"{count:,} frame{'s' * (count != 1)}"


def times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def misuse(address: bytes) -> str | None:
    """What an address is, if no stream can have it."""
    return next((text for start, text in _NOT_STREAM_ADDRESSES.items() if address.hex().startswith(start)), None)


def reported(stream: Stream, setting: Setting, network: Network) -> Fact[int] | None:
    """What the talker has lately said of the stream's STREAM_OUTPUT."""
    talker, offer = network.agreement.source_of(stream)
    model = network.models.of.get(talker) if talker else None
    fact = model.setting(setting, OUTPUT, offer.index) if model and offer else None
    if not fact or not isinstance(fact.value, int) or fact.time < stream.flowing_since - BELIEVED:
        return None
    return Fact(fact.value, fact.frame, fact.time)
