"""Each second, the state of each port's link. The first cause that applies is the state, and hides what it explains."""

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.gptp.announce import NOT_GRANDMASTER_CAPABLE, is_better
from avdecc_analyze.machines.gptp.grandmaster import Grandmasters
from avdecc_analyze.machines.gptp.link_delay import estimate
from avdecc_analyze.machines.gptp.pdelay import ALLOWED_LOST_RESPONSES, CROWDED
from avdecc_analyze.machines.gptp.ports import Domain, LinkState, PortEvent, Ports, PtpPort
from avdecc_analyze.protocol.avb.gptp import NO_INTERVAL

SETTLING = 5 * SECOND  # for two ends to agree on a grandmaster once they hear each other
START_UP = 10 * SECOND  # from the first Pdelay exchange to the first Announce
_LOST_WITH_LOSSES = 10  # responses in a row, in a capture that loses frames
_HEALTHY = LinkState.UNKNOWN, LinkState.SYNCHRONIZED, LinkState.ONE_DIRECTION
_OF_BOTH_ENDS = LinkState.SEVERAL_RESPONDERS, LinkState.DELAY_TOO_LONG, LinkState.NOT_AS_CAPABLE
_NOTHING = Domain()

Judged = tuple[LinkState, bool]  # and whether the cause may lie at this end


class LinkReviewed(PortEvent):
    """The topic is the state. A state that is a fault is given at only one end of the link."""

    peers: list[PtpPort]
    ours: Domain
    theirs: Domain


def silence_limit(port: PtpPort) -> int:
    return max(port.requests.timeout, 3 * SECOND) + SLACK


class LinkStates:
    def __init__(self, ports: Ports, grandmasters: Grandmasters) -> None:
        self._ports = ports
        self._bus = ports.bus
        self._grandmasters = grandmasters

    def watch(self, port: PtpPort) -> None:
        port.reviewed = True
        self._bus.at(self._bus.now + SECOND, self._review, port)

    def domains(self, port: PtpPort) -> tuple[Domain, Domain]:
        """What this end and the other send in the link's lowest domain, which is the one that AVB uses."""
        peer = self._ports.peer(port)
        theirs = peer.domains if peer else {}
        number = min((*port.domains, *theirs), default=0)
        return port.domains.get(number, _NOTHING), theirs.get(number, _NOTHING)

    def _review(self, port: PtpPort) -> None:
        peer, peers, (ours, theirs) = self._ports.peer(port), self._ports.peers(port), self.domains(port)
        if peer and peer.reviewed and peer.first.number < port.first.number:  # once for both ends
            port.estimate = peer.estimate
        else:
            port.estimate = estimate([port.delay, peer.delay]) if peer else None
        port.port.distant = bool(port.estimate and port.estimate.too_long)
        state, here = self._exchange(port, peer) or self._time(port, peer, ours, theirs)
        begins = state is not port.state
        if begins:
            port.state, port.state_frame = state, port.latest.frame
        shared = state in _OF_BOTH_ENDS
        port.port.incapable |= shared or state is LinkState.UNANSWERED
        if state in _HEALTHY or (here and not (shared and any(each.episodes[state] for each in peers))):
            if state not in _HEALTHY:
                port.episodes[state] += begins or not port.episodes[state]
                port.troubled_at = self._bus.now
            self._ports.emit(LinkReviewed, port, port.state_frame or port.first, state, peers, ours, theirs)
        if state is LinkState.SYNCHRONIZED:
            self._follow(port, ours, theirs)
        port.reviewed = False
        if not self._silent(port) or (peer and not self._silent(peer)):
            self.watch(port)

    def _silent(self, port: PtpPort) -> bool:
        return self._bus.now - port.latest.time > silence_limit(port)

    def _exchange(self, port: PtpPort, peer: PtpPort | None) -> Judged | None:
        """The state by Pdelay, if that decides it."""
        now = self._bus.now
        if port.crowded >= CROWDED:
            return LinkState.SEVERAL_RESPONDERS, True
        if self._silent(port):
            # If its peer is still answering it, only the capture has lost sight of it.
            missed = peer is not None and peer.unanswered > 1 and not peer.blind_responses
            return LinkState.SILENT, missed and peer is not None and peer.latest.time > port.latest.time + 2 * SECOND
        if peer and self._silent(peer) and not port.blind_responses:
            port.unanswered = min(port.unanswered, 2)
            return LinkState.SILENT, False
        if len(port.port.peers) > 1 or any(now - each.unreadable_at < START_UP for each in (port, peer or port)):
            return LinkState.UNKNOWN, False
        lossy = self._ports.visibility.losses.overlaps(now, now)
        # The latest request may still be waiting.
        if port.unanswered - 1 > (_LOST_WITH_LOSSES if lossy else ALLOWED_LOST_RESPONSES) and not port.blind_responses:
            return LinkState.UNANSWERED, True
        return None

    def _time(self, port: PtpPort, peer: PtpPort | None, ours: Domain, theirs: Domain) -> Judged:
        """The state by Announce and Sync."""
        now = self._bus.now
        if any(asked.value == NO_INTERVAL for each in (port, peer or port) for asked in each.asked.values()):
            return LinkState.UNKNOWN, False
        since = max(port.since, peer.since if peer else 0)
        for own, other, here in ((ours, theirs, True), (theirs, ours, False)):
            # Without any Pdelay, a capture filter has picked out some types of message.
            if state := _contest(own, other, now, since) or (
                port.requests.latest and _incomplete(own, other, now, since)
            ):
                return state, here
        if ours.syncs.running(now) or theirs.syncs.running(now):
            return LinkState.SYNCHRONIZED, False
        if not peer:
            return LinkState.ONE_DIRECTION if port.blind_responses else LinkState.UNKNOWN, False
        if port.answered_since is None or peer.answered_since is None or port.blind_responses:
            return LinkState.UNKNOWN, False
        sent = (each for domain in (ours, theirs) for each in (domain.announces, domain.syncs))
        ends = (each.latest.time + each.timeout for each in sent if each.latest)
        quiet = now - max(port.answered_since, peer.answered_since, *ends)
        if port.port.distant and quiet > SETTLING:
            return LinkState.DELAY_TOO_LONG, True
        if quiet > max(START_UP, 2 * port.requests.timeout, 2 * peer.requests.timeout):
            return LinkState.NOT_AS_CAPABLE, True
        return LinkState.UNKNOWN, False

    def _follow(self, port: PtpPort, ours: Domain, theirs: Domain) -> None:
        """Note the link's grandmaster, once one end alone has led for a while: at start-up each offers its own."""
        now = self._bus.now
        leading = [each for each in (ours, theirs) if each.announces.running(now)]
        if len(leading) != 1 or not (announce := leading[0].announce) or now - leading[0].announced_since < 2 * SECOND:
            return
        before, port.grandmaster = port.grandmaster, announce
        if before and leading[0] is ours and before.value.grandmaster_identity != announce.value.grandmaster_identity:
            old = Fact(before.value.grandmaster_identity, before.frame, before.time)
            entity = self._ports.station(port)
            self._grandmasters.changed(entity, announce.frame, old, announce.value.grandmaster_identity)


def _contest(own: Domain, other: Domain, now: int, since: int) -> LinkState | None:
    """What is wrong if a port goes on announcing a worse clock than the other end has offered."""
    mine, offer = own.announce, other.announce
    if not mine or not offer or not own.announces.running(now) or is_better(mine, offer):
        return None
    began = max(own.announced_since, own.announces.since, since)
    patience = max(SETTLING, own.announces.timeout)
    if other.announces.running(now):
        # If Sync keeps failing, the port is right to take over.
        justified = other.syncs.since > now - patience or not (other.syncs.running(now) or own.syncs.running(now))
        lasts = min(mine.time, offer.time) - max(began, other.announced_since) > patience
        return LinkState.BOTH_LEAD if lasts and not justified else None
    # An offer from further away may have been lost, and an old one may have been reconfigured since.
    gave_way = not offer.value.steps_removed and offer.time > max(own.announced_since, since)
    return LinkState.WORSE_LEADS if gave_way and mine.time - max(began, offer.time) > patience else None


def _incomplete(own: Domain, other: Domain, now: int, since: int) -> LinkState | None:
    """What is wrong if a port sends only one of Announce and Sync."""
    announces, syncs = own.announces, own.syncs
    mine, offer = own.announce, other.announce if other.announces.running(now) else None
    if mine and offer and announces.running(now) and (other.syncs.running(now) or is_better(offer, mine)):
        return None  # the roles are in dispute
    for sent, absent, state in ((announces, syncs, LinkState.NO_SYNC), (syncs, announces, LinkState.NO_ANNOUNCE)):
        if sent.latest and sent.running(now):
            last = absent.latest.time if absent.latest else 0
            if sent.latest.time - max(sent.since, since, last) > max(SETTLING, 2 * absent.timeout):
                unable = announces.latest and announces.latest.value.priority1 == NOT_GRANDMASTER_CAPABLE
                return LinkState.NO_GRANDMASTER if unable and sent is announces else state
    return None
