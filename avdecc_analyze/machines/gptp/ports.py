"""What is known of each port that sends gPTP, and the events that more than one of its machines gives."""

from collections import Counter
from enum import StrEnum
from typing import Any

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import NO_ID, Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.gptp.intervals import M, Periodic
from avdecc_analyze.machines.gptp.link_delay import Estimate, LinkDelay
from avdecc_analyze.machines.gptp.links import Links, Port, PortIdentity
from avdecc_analyze.machines.gptp.time_steps import TimeSteps
from avdecc_analyze.machines.gptp.two_step import Mismatch, TwoStep
from avdecc_analyze.protocol.avb import gptp
from avdecc_analyze.protocol.avb.gptp import GptpMessage

MAX_DOMAINS = 8  # of one port


class LinkState(StrEnum):
    """What the gPTP of a link shows. The words are for the user."""

    UNKNOWN = "unknown"
    SYNCHRONIZED = "synchronized"
    ONE_DIRECTION = "one direction captured"
    SILENT = "silent"
    UNANSWERED = "Pdelay unanswered"
    SEVERAL_RESPONDERS = "several responders"
    DELAY_TOO_LONG = "link delay too long"
    NOT_AS_CAPABLE = "not asCapable"
    NO_GRANDMASTER = "no grandmaster"
    NO_SYNC = "no Sync"
    NO_ANNOUNCE = "no Announce"
    BOTH_LEAD = "both ends lead"
    WORSE_LEADS = "the worse clock leads"


class Domain(Struct):
    """What a port sends in one domain."""

    announces: Periodic[gptp.Announce] = field(default_factory=lambda: Periodic(GptpMessage.ANNOUNCE))
    announced_since: int = 0  # its present priority vector
    syncs: Periodic[gptp.Sync] = field(default_factory=lambda: Periodic(GptpMessage.SYNC))
    two_step: TwoStep[gptp.Sync, gptp.FollowUp] = field(default_factory=TwoStep)
    time_steps: TimeSteps = field(default_factory=TimeSteps)
    steps: Counter[bool] = field(default_factory=Counter)  # those reported, by `Step.sure`

    @property
    def announce(self) -> Fact[gptp.Announce] | None:
        """The latest, if a receiver can use it."""
        latest = self.announces.latest
        return latest if latest and latest.value.grandmaster_identity not in NO_ID else None


class PtpPort(Struct, eq=False):
    port: Port
    first: Frame
    latest: Fact[object]  # its latest gPTP
    since: int  # it has been heard without a break
    unreadable_at: int = 0  # its latest message that was cut short
    domains: dict[int, Domain] = field(default_factory=dict)
    asked: dict[GptpMessage, Fact[int]] = field(default_factory=dict)  # the intervals that it asked of its peer
    # As a requester:
    requests: Periodic[gptp.PdelayReq] = field(default_factory=lambda: Periodic(GptpMessage.PDELAY_REQ))
    unanswered: int = 0  # requests since the last response
    answered_since: int | None = None
    responders: set[Port] = field(default_factory=set)  # to the latest request
    crowded: int = 0  # requests in a row with several responders
    delay: LinkDelay = field(default_factory=LinkDelay)
    # As a responder:
    responses: dict[PortIdentity, TwoStep[gptp.PdelayResp, gptp.PdelayRespFollowUp]] = field(default_factory=dict)
    blind_responses: int = 0  # in a row, to requests that are not in the capture
    late_responses: int = 0
    slowest_response: int = 0
    # Of its link:
    state: LinkState = LinkState.UNKNOWN
    state_frame: Frame | None = None  # its latest when that state began
    estimate: Estimate | None = None
    grandmaster: Fact[gptp.Announce] | None = None  # by which it was last synchronized
    episodes: Counter[LinkState] = field(default_factory=Counter)  # of the states that were reported at this end
    troubled_at: int = 0  # the latest time in such a state
    reviewed: bool = False  # a timer is running

    @property
    def mac(self) -> bytes:
        return self.port.mac


class PortEvent(Event):
    needs = Needs.STREAMS

    port: PtpPort


class IntervalMeasured(PortEvent):
    """The topic is the message type."""

    messages: Periodic[Any]
    gaps: list[int]


class TimedOut(PortEvent):
    """Sync or Announce, which is the topic, came again after the receiver's timeout."""

    messages: Periodic[Any]


class Mismatched(PortEvent):
    """A message and the one that follows it up do not agree. The topic is the flaw."""

    mismatch: Mismatch
    two_step: TwoStep[Any, Any]


class Ports:
    def __init__(self, bus: Bus, directory: Directory, visibility: Visibility, links: Links) -> None:
        self.bus = bus
        self.links = links
        self.visibility = visibility
        self._directory = directory
        self.of: dict[Port, PtpPort] = {}

    def at(self, mac: bytes) -> list[PtpPort]:
        return [self.of[port] for port in self.links.at(mac) if port in self.of]

    def peers(self, port: PtpPort) -> list[PtpPort]:
        return [self.of[peer] for peer in self.links.peers(port.port)]

    def peer(self, port: PtpPort) -> PtpPort | None:
        """The other end, if there is just one and it has not turned to another."""
        peers = self.peers(port)
        return peers[0] if len(peers) == 1 and self.peers(peers[0]) == [port] else None

    def domain(self, port: PtpPort, number: int) -> Domain | None:
        if number not in port.domains and self.bus.limits.has_room(port.domains, MAX_DOMAINS, "domains of one port"):
            port.domains[number] = Domain()
        return port.domains.get(number)

    def asked_of(self, port: PtpPort, kind: GptpMessage) -> Fact[int] | None:
        """The logarithm of the interval that a Signaling message has asked a port for."""
        return next((peer.asked[kind] for peer in self.peers(port) if kind in peer.asked), None)

    def station(self, port: PtpPort) -> Entity:
        return self._directory.station(port.mac)

    def emit(self, kind: type[PortEvent], port: PtpPort, frame: Frame, topic: Any, *values: Any) -> None:
        self.bus.emit(kind(self.station(port), frame, topic, port, *values))

    def note(self, port: PtpPort, messages: Periodic[M], message: Fact[M]) -> bool:
        """Take in a periodic message, unless it is the latest again."""
        if messages.is_repeat(message.value, message.time):
            return False
        if gaps := messages.note(message):
            self.emit(IntervalMeasured, port, message.frame, messages.kind, messages, gaps)
        if messages.skipped:
            self.visibility.saw_loss()
        return True

    def paused(self, port: PtpPort, messages: Periodic[Any], gap: int) -> None:
        """Count a gap as a timeout, unless the peer asked for it or a state of the link covers it."""
        start, latest, asked = messages.previous, messages.latest, self.asked_of(port, messages.kind)
        if not start or not latest or (asked and asked.time > start.time - messages.timeout):
            return
        if all(each.troubled_at < start.time and each.unreadable_at < start.time for each in (port, *self.peers(port))):
            messages.timeouts, messages.longest = messages.timeouts + 1, max(messages.longest, gap)
            self.emit(TimedOut, port, latest.frame, messages.kind, messages)

    def report(self, port: PtpPort, two_step: TwoStep[Any, Any]) -> None:
        while two_step.found:
            mismatch = two_step.found.pop(0)
            if port.unreadable_at < mismatch.first.time:
                self.emit(Mismatched, port, mismatch.first.frame, mismatch.flaw, mismatch, two_step)
