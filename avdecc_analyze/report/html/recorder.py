"""What the page shows and the machines do not keep: who was present when, and how long responses took."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from math import log10
from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event
from avdecc_analyze.engine.directory import MAX_ENTITIES
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.transactions import Response
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, Restarted
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.aecp import AddressAccessPdu, AemPdu, MvuPdu
from avdecc_analyze.report.data.names import Survey

MAX_CHANGES = 64  # of one entity's presence; later ones are counted
# Response times are counted in bins of a logarithmic scale, from 10 microseconds to 10 seconds.
SHORTEST, DECADES, BINS_PER_DECADE = 10_000, 6, 10
BINS = DECADES * BINS_PER_DECADE
_TIMED_AECP = AemPdu, MvuPdu, AddressAccessPdu  # other kinds have no known timeout
_ALIVE = Presence.ALIVE


def place(nanoseconds: int) -> float:
    """Where a duration lies on the scale, from 0 to 1."""
    return min(log10(nanoseconds / SHORTEST) / DECADES, 1.0) if nanoseconds > SHORTEST else 0.0


class Change(NamedTuple):
    time: int
    frame: int
    presence: Presence
    restart: bool = False


@dataclass(slots=True)
class Times:
    """The responses to one kind of command."""

    bins: Counter[int] = field(default_factory=Counter)
    total: int = 0
    longest: int = -1
    slowest: Frame | None = None


@dataclass(slots=True)
class History:
    """One entity's record."""

    changes: list[Change] = field(default_factory=list)
    omitted: int = 0  # changes
    first_omitted: int | None = None  # the time from which its presence is not recorded
    presence: Presence = Presence.UNKNOWN
    # By ACMP command, whose limit depends on an edition that may be settled later; None is AECP.
    times: defaultdict[int | None, Times] = field(default_factory=lambda: defaultdict(Times))


class Recorder:
    """Listens to a network from before its first frame. Its memory does not grow with the capture's length."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.survey = Survey(network)
        self.histories: dict[Entity, History] = {}
        bus = network.bus
        bus.on(Advertisement, lambda event: self._enter(event, _ALIVE))
        bus.on(Restarted, lambda event: self._enter(event, _ALIVE, restart=True))
        bus.on(Expired, lambda event: self._enter(event, event.entity.presence))
        bus.on(Departing, self._departing)
        bus.on(Response, self._responded)

    def _history(self, entity: Entity) -> History:
        history = self.histories.get(entity)
        if history is None:
            history = History()
            if len(self.histories) < MAX_ENTITIES:
                self.histories[entity] = history
        return history

    def _departing(self, event: Departing) -> None:
        interfaces = self._network.discovery.interfaces.get(event.entity, {})
        if not any(each.presence is _ALIVE for (mac, _), each in interfaces.items() if mac != event.frame.source):
            self._enter(event, Presence.DEPARTED)

    def _enter(self, event: Event, presence: Presence, restart: bool = False) -> None:
        history = self._history(event.entity)
        if presence is history.presence and not restart:
            return
        history.presence, now = presence, self._network.capture_time
        if len(history.changes) < MAX_CHANGES:
            history.changes.append(Change(now, event.frame.number, presence, restart))
        else:
            history.omitted += 1
            history.first_omitted = history.first_omitted or now

    def _responded(self, event: Response) -> None:
        transaction, waited = event.transaction, event.waited
        if transaction is None or transaction.responses > 1:
            return
        command = transaction.pdu
        if isinstance(command, _TIMED_AECP):
            kind = None
        elif isinstance(command, Acmpdu):
            kind = command.message_type
        else:
            return
        times = self._history(event.entity).times[kind]
        times.bins[min(int(place(waited) * BINS), BINS - 1)] += 1
        times.total += waited
        if waited > times.longest:
            times.longest, times.slowest = waited, event.frame
