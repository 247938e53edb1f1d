"""One connection while it is followed: its steps so far, and what is known of it."""

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Connection, Phase, Step, StepKind
from avdecc_analyze.connections.text import IEEE_WORDS, MILAN_WORDS, StepText
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.profile import NOT_MILAN
from avdecc_analyze.engine.transactions import Transaction
from avdecc_analyze.machines.acmp.sink import Source, StreamParameters
from avdecc_analyze.protocol.aem.commands import StreamInfo

MAX_STEPS = 48
MAX_PHASES = 64
FIRST_KEPT = 16  # of either; the rest are the latest
_LOOP = 8  # the most steps in a loop that is folded
_LATE = frozenset((StepKind.AUDIO, StepKind.INTERRUPTED))  # stream frames are summed up, and so heard of late
# No step after one of these folds into a step before it.
_DIVIDING = frozenset((StepKind.BIND, StepKind.STOPPED, StepKind.STARTED, StepKind.RESTARTED))


class ConnectionHistory(Struct, eq=False):
    listener: Entity
    index: int
    source: Source | None
    opened: int
    steps: list[Step] = field(default_factory=list)
    omitted: int = 0
    foldable: int = 0  # how many of the latest steps
    phases: list[Phase] = field(default_factory=list)
    before_unbind: Fact[Connection] | None = None  # as it stood when a controller last asked to unbind it
    ended: bool = False
    summary: Connection | None = None  # once it has ended

    command: Transaction | None = None  # the bind, until it is answered
    unanswered: Frame | None = None  # a bind whose time ran out
    bound: bool = False
    refusal: Fact[str] | None = None  # the listener's status
    probe: Transaction | None = None  # the latest
    answer: Fact[int] | None = None  # the talker's status, or the listener's word for it
    silence: Frame | None = None  # a probe that went unanswered, since the last answer
    reported_probing: bool = False
    settled: Fact[StreamParameters] | None = None
    stream_id: int | None = None  # kept while it probes again
    stopped: Frame | None = None
    commanded: int | None = None  # when it was last told to bind, start or stop
    offline: Frame | None = None
    info: Fact[StreamInfo] | None = None  # its latest, since it settled
    failed: Frame | None = None  # its word in ACMP that the reservation failed
    flowed: bool = False  # frames were seen, or the listener reported a lock
    locked: Fact[bool] | None = None
    counters: dict[str, int] = field(default_factory=dict)
    rises: dict[str, Fact[int]] = field(default_factory=dict)  # error counters, and by how much in all
    latency: tuple[int, int] | None = None  # with the presentation time offset, as last compared

    @property
    def probed(self) -> Frame | None:
        return self.probe.attempts[-1] if self.probe else None

    def unsettle(self) -> None:
        self.settled = self.info = self.failed = self.locked = None

    def note(self, what: StepText, frame: int, time: int, **values: object) -> None:
        words = IEEE_WORDS if self.listener.profile.within(NOT_MILAN) else MILAN_WORDS
        steps, kind, text = self.steps, what.kind, what.text.format_map(words | values)
        if kind in _DIVIDING:
            self.foldable = 0
        for step in steps[len(steps) - self.foldable :]:
            if step.kind is kind and step.text == text:
                if frame not in (step.frame, step.last_frame):
                    step.count, step.last_frame = step.count + 1, frame
                return
        at = len(steps)
        while kind in _LATE and at > 1 and steps[at - 1].frame > frame:
            at -= 1
        steps.insert(at, Step(kind, frame, time, text))
        self.foldable = min(self.foldable + 1, _LOOP)
        if len(steps) > MAX_STEPS:
            del steps[FIRST_KEPT]
            self.omitted += 1
