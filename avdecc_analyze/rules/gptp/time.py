"""gPTP time: whether Sync and Announce keep coming, from the right end, and the time in them is steady."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.machines.gptp.announce import PRIORITY_VECTOR
from avdecc_analyze.machines.gptp.link_state import LinkReviewed
from avdecc_analyze.machines.gptp.ports import LinkState, TimedOut
from avdecc_analyze.machines.gptp.sync import TimeStepped
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.gptp import GptpMessage, message_name
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.gptp.wording import briefly, link_fault, listed, times
from avdecc_analyze.rules.rule import INFO, NETWORK, WARNING, Fault, Verdict, rule

_ANY_LINK = (LinkReviewed,)
_PLAYBACK = Milestone.PLAYBACK
_TIMEOUTS = "Milan 1.3 4.2.6.2.3; IEEE 802.1AS"


def _timed_out(event: TimedOut, network: Network, state: LinkState) -> Fault:
    port, messages = event.port, event.messages
    longest, limit = duration(messages.longest), duration(messages.timeout)
    return Fault(
        f"{message_name(messages.kind)} from {mac(port.mac)} pauses {times(messages.timeouts)}, for "
        f"{'up to ' * (messages.timeouts > 1)}{longest}; the receiver times out after {limit}.",
        expected=f"one every {duration(messages.interval)}",
        observed=f"none for {longest}",
        related=[messages.previous.frame, event.frame] if messages.previous else (),
        subject=f"port {mac(port.mac)}",
        total=messages.timeouts + port.episodes[state],
        harms=[each.mac for each in (port, *network.gptp.ports.peers(port))],
    )


@rule(
    WARNING,
    _TIMEOUTS,
    topics=[GptpMessage.SYNC, LinkState.NO_SYNC],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
    symptom=True,
)
def sync_timeout(event: TimedOut | LinkReviewed, network: Network) -> Verdict:
    """The leading end of a link sends Sync without a pause of three intervals, which is usually 375 ms.

    After that time the other end gives up the grandmaster and uses its own clock, and its streams lose their time. A
    bridge also stops sending Sync when it gets none itself. A pause counts only if the sequenceId and the
    grandmaster's time show that it is not the capture's.

    Fix: look at the load of the sender, and at the links between it and the grandmaster.
    """
    if isinstance(event, TimedOut):
        return _timed_out(event, network, LinkState.NO_SYNC)
    syncs = event.ours.syncs
    message = f"{mac(event.port.mac)} announces a grandmaster but sends no Sync, so the other end gets no time."
    related = [syncs.latest.frame] if syncs.latest else ()
    return link_fault(event, message, f"one every {duration(syncs.interval)}", "none", related)


@rule(
    WARNING,
    _TIMEOUTS,
    topics=[GptpMessage.ANNOUNCE, LinkState.NO_ANNOUNCE],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
    symptom=True,
)
def announce_timeout(event: TimedOut | LinkReviewed, network: Network) -> Verdict:
    """The leading end of a link sends Announce without a pause of three intervals, which is usually 3 s.

    After that time the other end gives up the grandmaster, even though Sync goes on. Some networks, as in cars, fix
    the role of each port and use no Announce at all. That gives an info: a Milan device does not follow such a port.

    Fix: look at the load of the sender, and enable the best master clock algorithm on it.
    """
    if isinstance(event, TimedOut):
        return _timed_out(event, network, LinkState.NO_ANNOUNCE)
    announces, sender = event.ours.announces, mac(event.port.mac)
    expected = f"one every {duration(announces.interval)}"
    if announces.latest:
        message = (
            f"{sender} goes on sending Sync but stops sending Announce, so the other end gives up its grandmaster."
        )
        return link_fault(event, message, expected, "none", [announces.latest.frame])
    if event.theirs.announces.running(network.now):
        message = f"{sender} sends Sync but no Announce, so {listed(event.peers)} does not follow it."
        return link_fault(event, message, expected, "none")
    message = f"{sender} sends Sync but no Announce, so only a port with a fixed role can follow it."
    return link_fault(event, message, expected, "none", severity=INFO)


@rule(
    WARNING,
    "IEEE 802.1AS",
    topics=[LinkState.BOTH_LEAD, LinkState.WORSE_LEADS],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
)
def grandmaster_not_best(event: LinkReviewed, _: Network) -> Verdict:
    """Of the two ends of a link, only the one with the better grandmaster goes on announcing.

    If both lead, the network has two times, and streams between the two parts are refused or click. If only the worse
    one leads, the clock that was chosen as grandmaster is not in use. The first seconds of a link do not count.

    Fix: look for a fixed port role, or a filter on Announce, at the end with the worse clock.
    """
    ours, theirs = event.ours.announce, event.theirs.announce
    if not ours or not theirs:
        return None
    worse, better = (eui64(each.value.grandmaster_identity) for each in (ours, theirs))
    name = next(name for name in PRIORITY_VECTOR if getattr(ours.value, name) != getattr(theirs.value, name))
    values = f"{name} {getattr(theirs.value, name)} against {getattr(ours.value, name)}"
    why = "the lower identity" if name.endswith("identity") else values
    sender, other = mac(event.port.mac), listed(event.peers)
    if event.topic is LinkState.BOTH_LEAD:
        message = f"Both ends lead: {sender} announces grandmaster {worse}, though {other} announces the better"
    else:
        message = f"{sender} leads with grandmaster {worse}, though {other} has announced the better"
    return link_fault(event, f"{message} grandmaster {better} ({why}).", better, worse, [ours.frame, theirs.frame])


@rule(
    WARNING,
    "IEEE 802.1AS; Milan 1.3 4.3.1.1",
    topics=[LinkState.NO_GRANDMASTER],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
)
def grandmaster_missing(event: LinkReviewed, _: Network) -> Verdict:
    """At least one clock in the network can be grandmaster.

    A priority1 of 255 says that a clock cannot. If the best clock has it, nobody sends Sync and there is no time.

    Fix: give one device or switch a priority1 below 255.
    """
    announce = event.ours.announces.latest
    message = f"The best clock that {mac(event.port.mac)} knows has priority1 255, so there is no grandmaster."
    return link_fault(event, message, "priority1 below 255", "255", [announce.frame] if announce else ())


@rule(WARNING, "IEEE 802.1AS", passes_on=_ANY_LINK, category=NETWORK, blocks=_PLAYBACK)
def grandmaster_time_step(event: TimeStepped, network: Network) -> Verdict:
    """The grandmaster's time runs without steps.

    After a step the presentation times of all streams are wrong until each device has followed it, and media clocks
    lose their lock. A step of the capture's own clock is told apart by the steady pace of Sync. Where that pace is too
    uneven to tell, the finding is an info.

    Fix: stop whatever sets the grandmaster's clock, such as NTP or a GPS receiver that gains lock, from stepping it.
    """
    port, step = event.port, event.step
    size = f"{briefly(abs(step.size))} (+/- {briefly(step.uncertainty)})"
    message = (
        f"The grandmaster's time in Sync from {mac(port.mac)} steps {'forward' if step.size > 0 else 'back'} by {size}"
    )
    return Fault(
        f"{message}." if step.sure else f"{message}, unless the capture's clock stepped the other way.",
        expected="no step",
        observed=briefly(step.size),
        related=[step.before, step.after],
        severity=None if step.sure else INFO,
        subject=f"port {mac(port.mac)}" + " or the capture" * (not step.sure),
        total=event.domain.steps[step.sure],
        harms=[each.mac for each in (port, *network.gptp.ports.peers(port))],
    )
