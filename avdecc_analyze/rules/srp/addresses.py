"""Stream addresses: MAAP, and the addresses that talkers declare."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.profile import ANY, MILAN_FROM_1_2
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.srp.declarations import TalkerDeclared
from avdecc_analyze.machines.srp.maap import INTERVALS, AddressesHeld, Lapse, MaapRepeated
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.maap import POOL, MaapMessage, address_range
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import mac
from avdecc_analyze.rules.rule import NETWORK, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.srp.declarations import declares, stream

_TWO_ANNOUNCEMENTS = 70 * SECOND
# The message, and what was expected.
_LAPSES = {
    Lapse.DEFEND: (
        "{own} holds {addresses} by MAAP, but no DEFEND has stopped {other} from taking the same.",
        "a DEFEND that makes the other station choose new addresses",
    ),
    Lapse.HEED_DEFENCE: (
        "{own} announces {addresses} in MAAP, although {other} has answered its probe with a DEFEND.",
        "a probe for other addresses",
    ),
    Lapse.YIELD: (
        "{own} keeps {addresses} after {other} has announced the same in MAAP, instead of giving way.",
        "a probe for other addresses",
    ),
}


@rule(WARNING, "Milan 1.3 4.3.5.1; IEEE 1722-2016 B.3.5", category=NETWORK)
def maap_conflict(event: AddressesHeld, _: Network) -> Verdict:
    """No two stations on a network go on holding the same multicast addresses.

    Bridges forward streams by address, so they refuse the second stream or send both to each listener. A holder must
    answer a probe with DEFEND. If two holders meet, as when networks are joined, the one whose MAC address is higher
    when read from the last byte must give way. DEFEND is unicast, so it may be missing only from the capture: the
    finding needs proof that both stations kept the addresses.

    Fix: restart one of the two, so that it chooses new addresses. Check that switches pass 91:e0:f0:00:ff:00, and that
    the device listens to that address.
    """
    if not (conflict := event.conflict):
        return PASS
    (message, expected), other = _LAPSES[conflict.lapse], mac(conflict.other.holder)
    addresses = address_range(conflict.addresses)
    return Fault(
        message.format(own=mac(conflict.blamed.holder), addresses=addresses, other=other),
        expected=expected,
        observed="two holders",
        related=conflict.evidence,
        subject=f"conflict with {other}",
        total=1,
        harms=conflict.blamed.streams | conflict.other.streams,
    )


@rule(WARNING, "Milan 1.3 4.3.5.1; IEEE 1722-2016 B.3.4")
def maap_interval(event: MaapRepeated, network: Network) -> Verdict:
    """MAAP probes are 500 to 600 ms apart, and announcements 30 to 32 s.

    Probes that come too fast leave a holder too little time to defend its addresses. Announcements that come too seldom
    let a conflict last, and too many only add load. Two wrong intervals in a row are needed, and an interval that lost
    frames explain is not wrong.

    Fix: draw each interval at random from its range.
    """
    if not event.irregular:
        return PASS
    if event.irregular < 2:
        return None
    probes = event.topic == MaapMessage.PROBE
    least, most, _ = INTERVALS[MaapMessage.PROBE if probes else MaapMessage.ANNOUNCE]
    what, gap = "probes" if probes else "announcements", duration(network.now - event.before.time)
    expected = f"{duration(least)} to {duration(most)}"
    return Fault(
        f"MAAP {what} are {gap} apart instead of {expected}.",
        expected=expected,
        observed=gap,
        related=[event.before.frame, event.frame],
        subject=what,
        total=event.irregular,
    )


@rule(WARNING, "Milan 2019 6.7.4", blocks=Milestone.DECLARATION)
def srp_talker_address(event: TalkerDeclared, network: Network) -> Verdict:
    """A talker declares its stream to a multicast or locally administered address.

    Bridges reserve a path for no other address. Zero shows that the talker declared the stream before MAAP had given it
    an address.

    Fix: declare a stream only while it has a valid address, and withdraw it when MAAP reports a conflict.
    """
    declaration = event.declaration
    address, stream_id = declaration.value.destination_address, declaration.value.stream_id
    if address[0] & 3 and address != b"\xff" * 6:
        return PASS
    if declaration.value.failed and not event.by_talker:
        return None  # the bridge has rightly refused it
    if any(each.shape.destination == address for each in network.streams.with_id(stream_id)):
        return None  # its frames have a finding of their own
    return Fault(
        f"{declares(event)} to {mac(address)}, which is no stream address.",
        expected="a multicast address",
        observed=mac(address),
        subject=stream(declaration),
        total=1,
        harms=[stream_id],
    )


@rule(WARNING, "Milan 1.3 4.3.5.1; IEEE 1722-2016 B.1")
def maap_address_unclaimed(event: TalkerDeclared, network: Network) -> Verdict:
    """A stream's address in the MAAP pool is claimed by MAAP; from Milan 1.2 every stream's address is.

    Nothing stops another talker from taking an address that nobody announces or defends. An address in the pool is
    judged once the stream has been declared for two announcement intervals, in a capture that holds some MAAP.

    Fix: get each stream's address from MAAP, and keep announcing it.
    """
    declaration, maap = event.declaration, network.maap
    address = declaration.value.destination_address
    if not event.by_talker or not address[0] & 1:
        return None
    if maap.claims(address):
        return PASS
    pooled = int.from_bytes(address) in POOL
    if pooled and (not maap.shown or declaration.last - declaration.since < _TWO_ANNOUNCEMENTS):
        return None
    reason = "which nobody announces in MAAP" if pooled else "which is not in the MAAP pool"
    return Fault(
        f"{declares(event)} to {mac(address)}, {reason}.",
        expected="an address from MAAP",
        observed=mac(address),
        since=network.now - _TWO_ANNOUNCEMENTS if pooled else None,
        profiles=ANY if pooled else MILAN_FROM_1_2,
        unless=lambda: bool(maap.claims(address)),
        subject=stream(declaration),
        total=1,
    )
