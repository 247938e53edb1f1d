"""What the capture shows, and when it lost frames. Absence counts only where presence would have been seen."""

from bisect import bisect_left

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.tolerances import SECOND

MAX_PATHS = 200_000
MAX_SPANS = 10_000

# Loss is noticed only now and then, so one sign of it casts doubt on the time around.
_DOUBT = 30 * SECOND


class Spans:
    """Spans of time, added roughly in order. Past the limit the oldest two merge, which only widens them."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []

    def add(self, start: int, end: int) -> None:
        while self._ends and start <= self._ends[-1]:
            start, end = min(start, self._starts.pop()), max(end, self._ends.pop())
        self._starts.append(start)
        self._ends.append(end)
        if len(self._ends) > MAX_SPANS:
            del self._starts[1], self._ends[0]

    def overlaps(self, start: int, end: int) -> bool:
        first = bisect_left(self._ends, start)
        return first < len(self._ends) and self._starts[first] <= end


class Visibility:
    """The unicast paths that the capture is on, and the times at which it cannot be trusted."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.start = 0  # the time of the first frame
        self.paths: set[tuple[bytes, bytes]] = set()  # (commander, responder), seen in both directions
        self.partners: dict[bytes, bytes] = {}  # for each address, the latest new one that it has talked to
        self.unicast = False  # AECP to a single address was seen, though perhaps never with its response
        self.commanders: set[bytes] = set()
        self.responders: set[bytes] = set()
        self.doubled: set[bytes] = set()  # senders of frames that came twice, which receivers may have had twice too
        self.blackouts = Spans()  # the capture says itself that it missed frames
        self.losses = Spans()  # the traffic suggests so

    def shows(self, one: bytes, other: bytes) -> bool:
        """Whether unicast between two addresses has been seen in both directions."""
        return (one, other) in self.paths or (other, one) in self.paths

    def saw_transaction(self, commander: bytes, responder: bytes) -> None:
        if self._bus.limits.has_room(self.paths, MAX_PATHS, "pairs of addresses"):
            self.paths.add((commander, responder))
            self.partners |= {commander: responder, responder: commander}
            self.commanders.add(commander)
            self.responders.add(responder)

    def saw_copy(self, source: bytes) -> None:
        if len(self.doubled) < MAX_PATHS:
            self.doubled.add(source)

    def saw_loss(self) -> None:
        """Note that a frame which must have been sent is not in the capture."""
        self.losses.add(self._bus.now - _DOUBT, self._bus.now + _DOUBT)

    def saw_blackout(self, start: int, end: int) -> None:
        self.blackouts.add(start, end)
        self.losses.add(start, end)

    @property
    def vantage(self) -> str:
        """Where the capture seems to have been taken, for the report."""
        if not self.paths:
            if self.unicast:
                return "AECP is visible, but no command together with its response"
            return "multicast only (no AECP is visible)"
        common = set.intersection(*({*path} for path in self.paths))
        if not common:
            return "a bridge, hub or mirror port (AECP between several pairs is visible)"
        if len(common) > 1:
            return f"the path between {' and '.join(sorted(mac.hex(':') for mac in common))}"
        return f"the link of {common.pop().hex(':')}, or a mirror of it (all visible AECP is its own)"
