"""What is reported of a connection. `network.connections.all()` gives these, as they stand at the time of the call.

Times are the frames' own: nanoseconds since the epoch. Frames are Wireshark's numbers. Texts hold nothing from the
wire but numbers, so they need no escaping; an entity's name does.
"""

from enum import StrEnum

from msgspec import Struct

from avdecc_analyze.engine.entity import Entity

# What a connection depends on: its stream's ID, the MAC address of a port at either end, or its sink (listener, index).
Harmed = int | bytes | tuple[Entity, int]


class Milestone(StrEnum):
    """What a connection must get through, in order."""

    BIND = "bind"
    PROBE = "probe"
    DECLARATION = "talker declaration"
    READY = "listener ready"
    AUDIO = "audio"
    PLAYBACK = "playback"


class Status(StrEnum):
    """How far a connection is known to have come."""

    ASKED = "asked"  # the listener has not answered the bind
    REFUSED = "refused"
    BOUND = "bound"  # on a network that the capture does not show, and the listener has said no more
    PROBING = "probing"  # bound, and without the talker's stream parameters
    CONNECTED = "connected"  # ACMP has finished, and nothing shows more
    FAILED = "reservation failed"
    RESERVED = "reserved"
    STREAMING = "streaming"
    INTERRUPTED = "interrupted"
    STOPPED = "stopped"  # by STOP_STREAMING or STREAMING_WAIT
    OFFLINE = "offline"  # the listener has left
    UNBOUND = "unbound"


class StepKind(StrEnum):
    BIND = "bind"  # or connect: the controller's command
    BOUND = "bound"
    FOUND = "found"  # the bind itself is not in the capture
    REFUSED = "refused"  # by the listener
    UNANSWERED = "unanswered"  # by the listener
    PROBE = "probe"
    PROBE_ACCEPTED = "probe-accepted"
    PROBE_REFUSED = "probe-refused"
    PROBE_UNANSWERED = "probe-unanswered"
    TALKER_ADVERTISE = "talker-advertise"
    TALKER_FAILED = "talker-failed"
    TALKER_WITHDRAWN = "talker-withdrawn"
    TALKER_TIMED_OUT = "talker-timed-out"
    LISTENER_READY = "listener-ready"
    LISTENER_ASKING_FAILED = "listener-asking-failed"
    LISTENER_WITHDRAWN = "listener-withdrawn"
    LISTENER_TIMED_OUT = "listener-timed-out"
    AUDIO = "audio"
    INTERRUPTED = "interrupted"
    STOPPED = "stopped"
    STARTED = "started"
    COUNTERS = "counters"
    LEFT = "left"  # either end departed, or its advertisement expired
    RESTARTED = "restarted"
    UNBOUND = "unbound"


class Reason(StrEnum):
    """The kinds of cause."""

    LISTENER_SILENT = "listener-silent"
    LISTENER_REFUSES = "listener-refuses"
    LISTENER_GONE = "listener-gone"
    LISTENER_NOT_PROBING = "listener-not-probing"
    ANSWER_IGNORED = "answer-ignored"
    TALKER_SILENT = "talker-silent"
    TALKER_REFUSES = "talker-refuses"
    TALKER_GONE = "talker-gone"
    GRANDMASTERS_DIFFER = "grandmasters-differ"
    RESERVATION_FAILED = "reservation-failed"
    NOT_DECLARED = "not-declared"
    PARAMETERS_DIFFER = "parameters-differ"
    ADDRESS_CONFLICT = "address-conflict"
    NOT_READY = "not-ready"
    VLAN_NOT_JOINED = "vlan-not-joined"
    NO_FRAMES = "no-frames"
    FORMATS_DIFFER = "formats-differ"
    SINK_STOPPED = "sink-stopped"
    NO_MAPPING = "no-mapping"
    NO_SIGNAL = "no-signal"
    LATENCY = "latency"
    NOT_LOCKED = "not-locked"
    COUNTERS_RISING = "counters-rising"


class Step(Struct, gc=False):
    """One thing that happened. When it happens again in a loop, such as probe and refusal, only `count` rises."""

    kind: StepKind
    frame: int
    time: int
    text: str
    count: int = 1
    last_frame: int = 0  # of the repeats; 0 without any


class Cause(Struct, gc=False, frozen=True):
    """A likely reason why there is no audio."""

    reason: str  # a Reason, or the rule of a finding
    milestone: Milestone  # the one that it blocks
    text: str  # whole sentences
    frames: tuple[int, ...] = ()


class Phase(Struct, gc=False, frozen=True):
    """A piece of a timeline lane. It lasts until the next begins; the last, until the connection's or capture's end."""

    status: Status
    frame: int
    time: int


class Connection(Struct, gc=False, frozen=True):
    """One sink's binding to one source, from the bind to the unbind."""

    listener: Entity
    listener_unique_id: int
    talker: Entity | None  # None where the listener said only that it is bound
    talker_unique_id: int | None
    stream_id: int | None
    network: int | None  # PRIMARY or SECONDARY, where there are redundant devices
    listener_port: bytes | None  # the MAC addresses that the two ends use for it
    talker_port: bytes | None
    status: Status  # now
    reached: Status  # the same; for a connection that has ended, what it was just before
    ended: bool
    steps: tuple[Step, ...]  # in order; a timeout has its own time, and the frame that began the wait
    omitted: int  # steps left out of the middle of a long history
    phases: tuple[Phase, ...]  # in order; of a sink that keeps changing, the first and the latest
    causes: tuple[Cause, ...]  # the earliest milestone first; for a connection that has ended, as they were then
    not_visible: tuple[Milestone, ...]  # of these the capture shows nothing, for or against

    @property
    def ports(self) -> tuple[bytes, ...]:
        return tuple(filter(None, (self.listener_port, self.talker_port)))

    @property
    def depends_on(self) -> tuple[Harmed, ...]:
        return ((self.listener, self.listener_unique_id), *self.ports, *filter(None, [self.stream_id]))

    def overlaps(self, start: int, end: int) -> bool:
        """Whether it may have existed at some time in this span. One that was found, not bound, is older."""
        first, last = self.steps[0], self.steps[-1]
        return (first.kind is StepKind.FOUND or first.time <= end) and (not self.ended or start <= last.time)

    @property
    def stopped_at(self) -> Milestone | None:
        """The first milestone that something is seen to block."""
        return self.causes[0].milestone if self.causes else None

    @property
    def cause(self) -> str | None:
        """The likeliest cause, in plain words."""
        return self.causes[0].text if self.causes else None
