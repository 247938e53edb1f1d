"""What the rules on a link's gPTP have in common."""

from collections.abc import Sequence

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.gptp.link_state import LinkReviewed
from avdecc_analyze.machines.gptp.ports import PtpPort
from avdecc_analyze.protocol.display.values import mac
from avdecc_analyze.rules.rule import Fault, Severity

_UNITS = (10**9, "s"), (10**6, "ms"), (1000, "us"), (1, "ns")


def listed(ports: Sequence[PtpPort]) -> str:
    *others, last = sorted(mac(each.mac) for each in ports)
    return f"{', '.join(others)} and {last}" if others else last


def briefly(nanoseconds: float) -> str:
    """A delay or an offset of any size, to three digits."""
    size, unit = next(each for each in _UNITS if abs(nanoseconds) >= each[0] * 0.9995 or each[0] == 1)
    value = nanoseconds / size
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"


def times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


def link_fault(
    event: LinkReviewed,
    message: str,
    expected: str,
    observed: str,
    related: Sequence[Frame] = (),
    severity: Severity | None = None,
) -> Fault:
    """One finding for a state of the link, however long it lasts and however often it returns."""
    port = event.port
    return Fault(
        message,
        expected=expected,
        observed=observed,
        related=related,
        severity=severity,
        subject=f"port {mac(port.mac)}",
        total=port.episodes[port.state],
        harms=[each.mac for each in (port, *event.peers)],
    )
