"""gPTP links: whether the two ends of a cable measure it and accept each other."""

from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.gptp.link_delay import LIMIT
from avdecc_analyze.machines.gptp.link_state import LinkReviewed
from avdecc_analyze.machines.gptp.pdelay import CROWDED, RESPONSE_TIME, RequestSent, RespondedLate
from avdecc_analyze.machines.gptp.ports import LinkState
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import AvbInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import AvbInfoFlags
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.gptp.wording import briefly, link_fault, listed
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule

_ANY_LINK = (LinkReviewed,)
_PLAYBACK = Milestone.PLAYBACK
_LEAST_DELAY = -80  # ns: timestamp errors can make the delay of a short cable negative


@rule(
    WARNING,
    "IEEE 802.1AS",
    topics=[LinkState.UNANSWERED],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
    symptom=True,
)
def pdelay_no_response(event: LinkReviewed, _: Network) -> Verdict:
    """A port's Pdelay_Req is answered by the other end of its link.

    A port that gets no answer is not asCapable: it has no network time, and no stream can be reserved through it. The
    other end is usually a switch or a computer that does not run gPTP. A capture that holds only one direction of a
    working link is not reported, because the port's own answers show the other end.

    Fix: connect the port to an AVB switch, and enable gPTP on that switch port.
    """
    port = event.port
    count = port.unanswered - 1
    silent = f" from {listed(event.peers)}" if event.peers else ""
    message = (
        f"{count} Pdelay_Req in a row from {mac(port.mac)} get no Pdelay_Resp{silent}, so the port is not asCapable."
    )
    fault = link_fault(event, message, "a Pdelay_Resp to each", "none", [port.latest.frame])
    fault.unless = lambda: bool(port.blind_responses) and not port.delay.readings
    return fault


@rule(
    WARNING,
    "IEEE 802.1AS; Milan 1.3 4.2.6.2.5",
    topics=[LinkState.SEVERAL_RESPONDERS],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
)
def pdelay_several_responders(event: LinkReviewed, _: Network) -> Verdict:
    """Only one port answers a Pdelay_Req.

    gPTP frames must not pass a switch. When several stations answer, a switch without AVB is forwarding them, and none
    of these ports is asCapable.

    Fix: replace the switch between these stations with an AVB switch, or enable gPTP on it.
    """
    if len(event.peers) < 2:
        return None
    asker, responders = mac(event.port.mac), listed(event.peers)
    message = f"Pdelay_Req from {asker} is answered by {responders}, so a switch without AVB joins them."
    related = [each.latest.frame for each in event.peers]
    return link_fault(event, message, "1 responder", f"{len(event.peers)} responders", related)


@rule(WARNING, "Milan 1.3 4.2.6.2.5", MILAN)
def pdelay_not_paused(event: RequestSent, _: Network) -> Verdict:
    """After several ports have answered three Pdelay_Req in a row, a port stops asking for 5 minutes.

    On a switch without AVB each request goes to all stations and each of them answers, so the traffic grows with the
    square of their number. This requirement is known from one source.

    Fix: stop sending Pdelay_Req for 5 minutes, or until the link goes down and up.
    """
    port = event.port
    if port.crowded < CROWDED + 2:  # the timer of the next one may have been running
        return PASS
    return Fault(
        f"Pdelay_Req goes on after {port.crowded} in a row had several responders; it must pause after {CROWDED}.",
        expected="a pause of 5 minutes",
        observed=f"another request after {duration(port.requests.gap)}",
        subject=f"port {mac(port.mac)}",
        total=port.crowded - CROWDED + 1,
    )


@rule(WARNING, "Milan 1.3 4.2.6.2.6; IEEE 802.1AS", passes_on=_ANY_LINK)
def pdelay_response_late(event: RespondedLate, _: Network) -> Verdict:
    """A Pdelay_Req is answered within 15 ms.

    The error of the measured link delay grows with the wait, and some ports count a late response as lost. A response
    counts as late only if the responder's own timestamps and the capture's both say so.

    Fix: answer Pdelay_Req from a task with a higher priority.
    """
    port, slowest = event.port, duration(event.port.slowest_response)
    return Fault(
        f"A Pdelay_Req is answered after up to {slowest}; the limit is {duration(RESPONSE_TIME)}.",
        expected=f"at most {duration(RESPONSE_TIME)}",
        observed=slowest,
        related=[event.request.frame, event.frame],
        subject=f"port {mac(port.mac)}",
        total=port.late_responses,
    )


@rule(
    WARNING,
    "Milan 1.3 4.2.6.1.1; IEEE 802.1AS",
    topics=[LinkState.DELAY_TOO_LONG, LinkState.SYNCHRONIZED, AemCommand.GET_AVB_INFO],
    category=NETWORK,
    blocks=_PLAYBACK,
)
def link_delay_too_long(event: LinkReviewed | AemAnswer, network: Network) -> Verdict:
    """The link delay is at most 800 ns.

    A port with a longer delay is not asCapable. 100 m of cable take about 500 ns, so more means that a switch without
    AVB, a media converter or an extender is in the link. The delay is taken from GET_AVB_INFO, or from the capture's
    times of Pdelay if it lies well outside their noise. If the link carries time all the same, as a fibre or a port
    with a raised limit does, the finding is an info.

    Fix: remove what is between the two ports, or raise neighborPropDelayThresh at both ends of a long fibre.
    """
    if isinstance(event, AemAnswer):
        return _reported_delay(event, network)
    port, estimate = event.port, event.port.estimate
    if not estimate or not estimate.too_long:
        return estimate and PASS
    ends, delay = listed([port, *event.peers]), briefly(estimate.delay)
    measured = f"The link delay between {ends} is at least {delay} (+/- {briefly(estimate.uncertainty)})"
    if event.topic is LinkState.DELAY_TOO_LONG:
        message = f"{measured}, above the limit of {LIMIT} ns, and neither end is asCapable."
        return link_fault(event, message, f"at most {LIMIT} ns", delay)
    if any(each.episodes[LinkState.DELAY_TOO_LONG] for each in (port, *event.peers)) or port.mac > event.peers[0].mac:
        return None
    message = f"{measured}, above the usual limit of {LIMIT} ns, but both ends accept it."
    fault = link_fault(event, message, f"at most {LIMIT} ns", delay, severity=INFO)
    fault.total, fault.harms = 1, ()
    return fault


def _reported_delay(event: AemAnswer, network: Network) -> Verdict:
    info = event.payload
    if event.status or not isinstance(info, AvbInfo) or not info.flags & AvbInfoFlags.GPTP_ENABLED:
        return None
    delay, index = _signed(info.propagation_delay), info.descriptor_index
    if delay <= LIMIT or info.flags & AvbInfoFlags.AS_CAPABLE:
        return PASS
    address = network.networks.ports(event.entity).get(index)

    def seen_on_link() -> bool:
        ends = [
            end for port in network.gptp.ports.at(address or b"") for end in (port, *network.gptp.ports.peers(port))
        ]
        return any(end.episodes[LinkState.DELAY_TOO_LONG] or end.episodes[LinkState.SEVERAL_RESPONDERS] for end in ends)

    return Fault(
        f"AVB_INTERFACE {index} reports a link delay of {briefly(delay)}, above the limit of {LIMIT} ns, and is not "
        "asCapable.",
        expected=f"at most {LIMIT} ns",
        observed=briefly(delay),
        unless=seen_on_link,
        subject=f"AVB_INTERFACE {index}",
        total=1,
        harms=[address] if address else (),
    )


def _signed(delay: int) -> int:
    return delay - (delay >> 31 << 32)


@rule(WARNING, "Milan 1.3 4.2.6.1.1, 4.2.6.2.7", MILAN, topics=[AemCommand.GET_AVB_INFO])
def as_capable_threshold(event: AemAnswer, network: Network) -> Verdict:
    """A port is asCapable with a link delay of -80 to 0 ns, and on copper is not asCapable above 800 ns.

    Timestamp errors can make the delay of a short cable negative, and the port must work on it. A port that accepts a
    long delay hides a switch without AVB. That gives only an info, because the link may be a fibre.

    Fix: treat the delay as a signed number, and accept -80 to 800 ns.
    """
    info = event.payload
    if event.status or not isinstance(info, AvbInfo) or not info.flags & AvbInfoFlags.GPTP_ENABLED:
        return None
    delay, capable = _signed(info.propagation_delay), info.flags & AvbInfoFlags.AS_CAPABLE
    subject = f"AVB_INTERFACE {info.descriptor_index}"
    if capable and delay > LIMIT:
        message = f"{subject} is asCapable with a link delay of {briefly(delay)}; on copper the limit is {LIMIT} ns."
        return Fault(message, expected="not asCapable", observed="asCapable", severity=INFO, subject=subject, total=1)
    if capable or not _LEAST_DELAY <= delay < 0:
        return PASS
    model = network.models.of[event.entity]
    before = model.state(AvbInfo, info.descriptor_type, info.descriptor_index)
    # One reading may be from the start of the link, or be left from before it went down.
    if not before or before.value.flags & AvbInfoFlags.AS_CAPABLE or _signed(before.value.propagation_delay) == delay:
        return None
    message = f"{subject} stays not asCapable with a link delay of {delay} ns; down to {_LEAST_DELAY} ns is allowed."
    return Fault(
        message, expected="asCapable", observed="not asCapable", related=[before.frame], subject=subject, total=1
    )


@rule(
    WARNING, "IEEE 802.1AS", topics=[LinkState.NOT_AS_CAPABLE], passes_on=_ANY_LINK, category=NETWORK, blocks=_PLAYBACK
)
def link_not_as_capable(event: LinkReviewed, network: Network) -> Verdict:
    """Two ports that answer each other's Pdelay become asCapable, and one of them sends Announce and Sync.

    Without that the link carries no time, and no stream can be reserved over it. Usually the link delay is above the
    ports' limit, by less than this capture can measure. Two ports that are both set never to lead look the same.

    Fix: look at the link delay and its limit at both ends, and at what is between them.
    """
    port = event.port
    ends = [port, *event.peers]
    quiet = duration(round(network.now - max(each.answered_since or 0 for each in ends), -9))
    lasts = "any more" if event.ours.announces.count or event.theirs.announces.count else f"in {quiet}"
    message = f"{listed(ends)} exchange Pdelay but send no Announce or Sync {lasts}, so they seem not to be asCapable."
    fault = link_fault(event, message, "Announce and Sync from one end", "none", [each.latest.frame for each in ends])
    fault.unless = lambda: any(each.episodes[LinkState.DELAY_TOO_LONG] for each in ends)
    return fault


@rule(
    WARNING,
    "IEEE 802.1AS",
    topics=[LinkState.SILENT],
    passes_on=_ANY_LINK,
    category=NETWORK,
    blocks=_PLAYBACK,
    symptom=True,
)
def gptp_stopped(event: LinkReviewed, _: Network) -> Verdict:
    """A port goes on sending gPTP while the other end of its link does.

    The link is still up, so the port's gPTP has stopped or restarted, or a link behind a switch without AVB is down.
    If that port brought the grandmaster's time, the other end has lost it. After ENTITY_DEPARTING this is an info.

    Fix: find out why the device or its gPTP stopped at this frame.
    """
    port, announce = event.port, event.ours.announce
    last, other = port.latest.time, listed(event.peers)
    lost = ""
    if announce and event.ours.announces.running(last):
        lost = f", and loses grandmaster {eui64(announce.value.grandmaster_identity)}"
    silence = duration(round(event.peers[0].latest.time - last, -9))
    message = f"{mac(port.mac)} sends no gPTP for {silence}: {other} gets no answer to Pdelay_Req{lost}."
    departed = event.entity.presence is Presence.DEPARTED and not lost
    related = [event.peers[0].latest.frame]
    return link_fault(event, message, "gPTP every second", f"none for {silence}", related, INFO if departed else None)
