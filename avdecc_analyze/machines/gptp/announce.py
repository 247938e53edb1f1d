"""Announce: the grandmaster that each port offers, and which of two offers is the better."""

from operator import attrgetter

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SLACK
from avdecc_analyze.machines.gptp.ports import PortEvent, Ports, PtpPort
from avdecc_analyze.protocol.avb.gptp import Announce

NOT_GRANDMASTER_CAPABLE = 255  # as priority1

# The best master clock algorithm compares these in turn, and the lower value wins.
PRIORITY_VECTOR = (
    "priority1",
    "clock_class",
    "clock_accuracy",
    "offset_scaled_log_variance",
    "priority2",
    "grandmaster_identity",
    "steps_removed",
    "source_clock_identity",
    "source_port_number",
)
priority_vector = attrgetter(*PRIORITY_VECTOR)


class InvalidAnnounce(PortEvent):
    """Its grandmaster identity is no EUI-64."""

    pdu: Announce

    @property
    def repeats(self) -> bool:
        return True


def is_better(one: Fact[Announce], other: Fact[Announce]) -> bool:
    return bool(priority_vector(one.value) < priority_vector(other.value))


def take_announce(ports: Ports, port: PtpPort, announce: Fact[Announce]) -> None:
    pdu, domain = announce.value, ports.domain(port, announce.value.domain_number)
    if not domain or not ports.note(port, domain.announces, announce):
        return
    announces, before = domain.announces, domain.announces.previous
    port.port.relays |= pdu.steps_removed > 0
    if pdu.grandmaster_identity in NO_ID:
        ports.emit(InvalidAnnounce, port, announce.frame, None, pdu)
    if not before or announces.gap > announces.timeout or priority_vector(before.value) != priority_vector(pdu):
        domain.announced_since = announce.time
    if before and before.value.grandmaster_identity != pdu.grandmaster_identity:
        domain.time_steps.samples.clear()
    # Where Sync stopped as well, the port was not leading, or that is the finding.
    leading = before and domain.syncs.since < before.time and domain.syncs.running(announce.time)
    if leading and announces.gap > announces.timeout + SLACK and not announces.skipped:
        ports.paused(port, announces, announces.gap)
