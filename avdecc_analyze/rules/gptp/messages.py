"""gPTP messages: their form, their pairs and their intervals."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.median import median
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.gptp.announce import InvalidAnnounce
from avdecc_analyze.machines.gptp.dispatch import BadMessage
from avdecc_analyze.machines.gptp.intervals import DEFAULT_INTERVALS, steps
from avdecc_analyze.machines.gptp.link_state import LinkReviewed
from avdecc_analyze.machines.gptp.ports import IntervalMeasured, Mismatched
from avdecc_analyze.machines.gptp.two_step import Flaw
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.gptp import GptpMessage, Sync, message_name
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule

_ANY_LINK = (LinkReviewed,)
_PLAYBACK = Milestone.PLAYBACK
_SHORTEST, _MILAN_SHORTEST, _LONGEST = 0.7, 0.88, 1.52  # of an interval; Milan's -10 and +50 %, with 2 % for noise


@rule(ERROR, "IEEE 802.1AS", passes_on=_ANY_LINK)
def gptp_malformed(event: BadMessage, _: Network) -> Verdict:
    """A gPTP message is as long as it says and as its fields need, and a Follow_Up has its information TLV.

    A strict receiver drops such a message, and then has no time. Without the TLV, which gives a warning, a receiver
    does not know the grandmaster's rate or when its time has jumped.

    Fix: send each message whole with its TLVs, and set messageLength to the number of bytes sent.
    """
    name = message_name(field_of(event.pdu, "message_type"))
    if not event.pdu.problems:
        message = "Follow_Up lacks the Follow_Up information TLV."
        return Fault(message, expected="that TLV", observed="none", severity=WARNING, subject=name)
    problem = event.pdu.problems[0]
    expected, observed = f"{problem.expected} bytes", f"{problem.observed} bytes"
    return Fault(f"{name} is malformed: {problem.text}.", expected=expected, observed=observed, subject=name)


@rule(WARNING, "IEEE 802.1AS", passes_on=_ANY_LINK, blocks=_PLAYBACK)
def grandmaster_identity_invalid(event: InvalidAnnounce, network: Network) -> Verdict:
    """The grandmaster identity in an Announce is a valid EUI-64.

    All zeros and all ones identify no clock. Devices pass the value on in their advertisements, where it means that
    they have no grandmaster, so listeners and controllers cannot tell who shares their time.

    Fix: make the clock identity from the MAC address before gPTP starts.
    """
    identity, port = eui64(event.pdu.grandmaster_identity), event.port
    return Fault(
        f"Announce gives the grandmaster identity {identity}, which is not a valid EUI-64.",
        expected="a valid EUI-64",
        observed=identity,
        subject=f"port {mac(port.mac)}",
        harms=[each.mac for each in (port, *network.gptp.ports.peers(port))],
    )


@rule(WARNING, "IEEE 802.1AS", passes_on=_ANY_LINK, blocks=_PLAYBACK)
def follow_up_mismatch(event: Mismatched, network: Network) -> Verdict:
    """A Sync or Pdelay_Resp has the twoStepFlag exactly if a follow-up message comes, with the same sequenceId.

    A receiver takes the timestamp from the wrong message, or gets none, and does not synchronize. Missing follow-ups
    count only if there are many more than the capture's own losses explain.

    Fix: set the twoStepFlag, and send one follow-up for each message, with that message's sequenceId.
    """
    (flaw, first, second), two_step, port = event.mismatch, event.two_step, event.port
    name = message_name(first.value.message_type)
    follower = message_name(GptpMessage.FOLLOW_UP if type(first.value) is Sync else GptpMessage.PDELAY_RESP_FOLLOW_UP)
    ahead = (steps(first.value, second.value) + 2**15) % 2**16 - 2**15 if second else 0
    message, expected, observed = {
        Flaw.FLAG_CLEAR: (f"{name} has the twoStepFlag clear, but a {follower} follows.", "the flag set", "clear"),
        Flaw.OTHER_SEQUENCE: (
            f"{name} is followed by a {follower} whose sequenceId differs by {ahead:+}; the same is expected.",
            "the same sequenceId",
            f"{ahead:+}",
        ),
        Flaw.MISSING: (f"{name} is not followed by its {follower}, so its time is not known.", f"a {follower}", "none"),
    }[flaw]

    def not_captured() -> bool:
        """By loss, or by a filter that passes only the messages that are timestamped."""
        pairs = two_step, *port.responses.values()
        others = any(each.announces.count for each in port.domains.values()) or any(each.complete for each in pairs)
        return not others or two_step.flaws[flaw] < 8 + 4 * two_step.skips

    return Fault(
        message,
        expected=expected,
        observed=observed,
        related=[first.frame, second.frame] if second else (),
        unless=not_captured if flaw is Flaw.MISSING else None,
        subject=f"{name} of port {mac(port.mac)}: {flaw.value}",
        total=two_step.flaws[flaw],
        harms=[each.mac for each in (port, *network.gptp.ports.peers(port))],
    )


@rule(WARNING, "Milan 1.3 4.2.6.2.2; IEEE 802.1AS")
def gptp_interval(event: IntervalMeasured, network: Network) -> Verdict:
    """Sync, Announce and Pdelay_Req come at the interval that they state; in Milan, every 125 ms, 1 s and 1 s.

    Receivers set their timeouts by the stated interval, and follow the grandmaster less closely with a slow Sync. Any
    port may be 30 % faster or 50 % slower, but a Milan device only 10 % faster. A bridge may pass Sync on as fast as
    it gets it, and a Signaling message may ask for another interval.

    Fix: use the default intervals, and put the one in use into logMessageInterval.
    """
    port, messages, kind = event.port, event.messages, event.messages.kind
    mean, middle = sum(event.gaps) / len(event.gaps), median(event.gaps)  # a stall of the capture moves only one

    def outside(interval: int, shortest: float) -> bool:
        relayed = kind is GptpMessage.SYNC and port.port.relays
        return min(mean, middle) > _LONGEST * interval or (max(mean, middle) < shortest * interval and not relayed)

    name, observed = message_name(kind), duration(float(f"{middle:.2g}"))
    fault = Fault("", observed=observed, subject=f"{name} of port {mac(port.mac)}", total=1)
    if messages.stated and outside(messages.stated, _SHORTEST):
        fault.expected = duration(messages.stated)
        fault.message = f"{name} comes every {observed}, but its logMessageInterval says {fault.expected}."
        return fault
    if not outside(DEFAULT_INTERVALS[kind], _MILAN_SHORTEST):
        return PASS
    if port.blind_responses or port.port.relays or network.gptp.ports.asked_of(port, kind):
        return None
    fault.expected, fault.profiles = duration(DEFAULT_INTERVALS[kind]), MILAN
    fault.message = f"{name} comes every {observed}; Milan requires {fault.expected}, from 10 % less to 50 % more."
    fault.subject += " in Milan"
    return fault
