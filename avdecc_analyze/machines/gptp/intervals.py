"""When a port sends each of its periodic messages: Sync, Announce and Pdelay_Req."""

from functools import cache
from typing import Generic, TypeVar

from msgspec import Struct, field

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.protocol.avb.gptp import Gptpdu, GptpMessage

DEFAULT_INTERVALS = {GptpMessage.SYNC: 125 * MILLISECOND, GptpMessage.ANNOUNCE: SECOND, GptpMessage.PDELAY_REQ: SECOND}
RECEIPT_TIMEOUT = 3  # intervals
_WINDOW = 8  # gaps that make one measurement
_SEQUENCE = 1 << 16

M = TypeVar("M", bound=Gptpdu)


@cache
def interval_of(log_interval: int) -> int | None:
    """None for a value that stands for no interval."""
    return round(SECOND * 2.0**log_interval) if -10 <= log_interval <= 10 else None


def steps(earlier: Gptpdu, later: Gptpdu) -> int:
    """How far the sequenceId has moved on."""
    return (later.sequence_id - earlier.sequence_id) % _SEQUENCE


class Periodic(Struct, Generic[M]):
    kind: GptpMessage
    stated: int | None = None  # the interval, by the latest logMessageInterval
    interval: int = 0  # that, or the default
    timeout: int = 0  # the receiver's; around a change of interval, the longer one
    latest: Fact[M] | None = None
    previous: Fact[M] | None = None
    since: int = 0  # from when the messages have come on time
    count: int = 0
    skipped: int = 0  # sent just before the latest, by its sequenceId and its time, but not in the capture
    lost: int = 0  # all such
    timeouts: int = 0
    longest: int = 0  # of those
    gaps: list[int] = field(default_factory=list)  # toward the next measurement
    behind: int = 0  # by how much the messages are later than their interval explains
    measured: int | None = None  # the mean gap in the latest

    def __post_init__(self) -> None:
        self.interval = DEFAULT_INTERVALS[self.kind]
        self.timeout = RECEIPT_TIMEOUT * self.interval

    @property
    def gap(self) -> int:
        return self.latest.time - self.previous.time if self.latest and self.previous else 0

    def sent_since(self, time: int) -> bool:
        return self.latest is not None and self.latest.time >= time

    def running(self, now: int) -> bool:
        return self.sent_since(now - self.timeout)

    def is_repeat(self, pdu: M, now: int) -> bool:
        """Whether it is the latest message again, as a loop or a second tap delivers it."""
        latest = self.latest
        return latest is not None and not steps(latest.value, pdu) and now - latest.time < self.interval // 2

    def note(self, message: Fact[M]) -> list[int] | None:
        """Take in the next message. Now and then, return the gaps of a measurement."""
        previous, self.previous, self.latest = self.latest, self.latest, message
        self.count += 1
        before, self.stated = self.stated, interval_of(message.value.log_message_interval)
        gap, interval = self.gap, self.stated or DEFAULT_INTERVALS[self.kind]
        self.interval, self.timeout = interval, RECEIPT_TIMEOUT * max(interval, before or 0)
        step = steps(previous.value, message.value) if previous else 0
        self.skipped = step - 1 if step > 1 and 0.6 * step * interval < gap < 1.6 * step * interval else 0
        self.lost += self.skipped
        if not previous or (gap > 1.6 * interval and not self.skipped):
            self.since = message.time
        catching_up = gap < interval // 2 < self.behind  # a host that has stalled delivers what it held in a burst
        self.behind = max(self.behind + gap - interval * (self.skipped + 1), 0) if previous else 0
        if not previous or catching_up or before != self.stated:
            self.gaps = []
        elif step == 1 and (gap < self.timeout or self.kind is GptpMessage.PDELAY_REQ):
            self.gaps.append(gap)
        if len(self.gaps) < _WINDOW:
            return None
        gaps, self.gaps = self.gaps, []
        self.measured = sum(gaps) // _WINDOW
        return gaps
