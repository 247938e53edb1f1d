"""MRP: the form and the timers of MSRP and MVRP."""

from avdecc_analyze.capture.items import MSRP, MVRP
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.srp.declarations import JOINS_WITHIN, MrpduSent, Rejoined
from avdecc_analyze.machines.srp.timers import LEAVE_ALL_PERIOD, LeaveAllRepeated
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import mac
from avdecc_analyze.protocol.schema.records import ProblemKind
from avdecc_analyze.rules.rule import PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.srp.declarations import stream

_NAMES = {MSRP: "MSRP", MVRP: "MVRP"}


@rule(WARNING, "Milan 1.3 4.2.7.1.3; Milan 1.2 4.2.7.1.2")
def mrp_malformed(event: MrpduSent, _: Network) -> Verdict:
    """An MSRP or MVRP PDU has the lengths and events of its attribute types, and an end mark before any padding.

    A receiver discards a PDU from its first bad field on, so the declarations after that field time out. Padding that
    follows without an end mark is read as another message, unless it is all zeros.

    Fix: check the lengths and number_of_values, and end each list and the PDU with two zero bytes.
    """
    if not event.pdu.problems:
        return PASS
    problem, name = event.pdu.problems[0], _NAMES[event.frame.ethertype]
    if problem.kind is ProblemKind.SNAPPED or event.pdu.protocol_version:
        return None  # a later version may have other types
    message = f"An {name} PDU cannot be read to the end: {problem.text}."
    return Fault(message, expected="a well-formed PDU", observed=problem.text, subject=name)


@rule(WARNING, "Milan 1.3 4.2.7.1.1", MILAN)
def mrp_leave_all_early(event: LeaveAllRepeated, network: Network) -> Verdict:
    """A port sends LeaveAll no more often than every 10 s.

    Each LeaveAll makes both ends declare everything again, and one lost answer can end a reservation. A link that comes
    up starts the timer again, so only three short intervals in a row are reported.

    Fix: draw the LeaveAll timer from 10 to 15 s, and start it again when the neighbour's LeaveAll arrives.
    """
    if not event.early:
        return PASS
    port = network.srp.ports.get(event.frame.source)
    if event.early < 3 or (port and port.forwards and not network.srp.peer_of(port)):
        return None  # a bridge may use one address on several links
    name, gap = _NAMES[event.frame.ethertype], duration(network.now - event.before.time)
    expected = " to ".join(map(duration, LEAVE_ALL_PERIOD))
    return Fault(
        f"The port sends LeaveAll in {name} again after {gap} instead of {expected}.",
        expected=expected,
        observed=gap,
        related=[event.before.frame, event.frame],
        subject=f"{name} on {mac(event.frame.source)}",
        total=event.early,
    )


@rule(WARNING, "Milan 1.3 4.2.7.1.1")
def mrp_join_late(event: Rejoined, network: Network) -> Verdict:
    """After a LeaveAll, a port declares its streams again within the join time of 200 ms.

    The neighbour drops what is not declared again within its leave time: 5 s in Milan, and about 1 s elsewhere. The
    audio then stops at each LeaveAll. A lost frame looks the same, so this is reported only when the port takes more
    than 1.5 s at least twice, and after most LeaveAll messages.

    Fix: treat a LeaveAll, received or sent, as a request to declare every attribute of that type again.
    """
    port, asked = event.port, event.leave_all
    if (delay := network.now - asked.time) <= JOINS_WITHIN:
        return PASS
    if port.rejoins.late < 2 or 2 * port.rejoins.late <= port.rejoins.rounds or not network.srp.peer_of(port):
        return None
    return Fault(
        f"The port declares {stream(event.declaration)} again {duration(delay)} after a LeaveAll, not within 200 ms.",
        expected="200 ms",
        observed=duration(delay),
        related=[asked.frame, event.frame],
        since=asked.time,
        subject=mac(port.mac),
        total=port.rejoins.late,
        harms=[event.declaration.value.stream_id],
    )
