"""Events and timers: how machines tell each other, and the rules, what happened."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable
from enum import StrEnum
from itertools import count
from typing import Any, ClassVar, TypeVar

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.entity import Entity


class Needs(StrEnum):
    """What a capture must hold for an event to occur. The text is advice to the user."""

    ADVERTS = "a longer capture, with several adverts"
    UNICAST = "a mirror port or tap, to see its AECP"
    ENUMERATION = "an enumeration: start a controller during the capture"
    CHANGES = "changing its settings, and locking it, during the capture"
    REGISTRATION = "a registered controller, for a minute or more"
    CONNECTION = "connecting and disconnecting its streams"
    STREAMS = "a tap on its own link, to see its MSRP, gPTP and streams"


class Event(Struct, gc=False):
    """Something that an entity did, or failed to do."""

    needs: ClassVar[Needs] = Needs.UNICAST

    entity: Entity  # who answers for it
    frame: Frame  # where it happened; for something missing, the frame that made it due
    topic: Hashable  # what subscribers filter by: a command, a message type; None where there is no such thing

    @property
    def repeats(self) -> bool:
        """Whether this is a periodic advert or a re-read descriptor, whose unchanged faults are folded."""
        return False


class Forgotten(Event):
    """The entity has long been gone: let go of its state."""


E = TypeVar("E", bound=Event)
T = TypeVar("T")
Handler = Callable[[Any], None]
Route = tuple[type[Event], Hashable]


class Bus:
    """Delivers events and runs timers.

    Subscribers hear an event in the order in which they subscribed, but observers come first: so a rule sees the
    state as it was before the machines took the event in.
    """

    __slots__ = ("_handlers", "_observers", "_order", "_subscribers", "cut_off", "now", "timers")

    def __init__(self) -> None:
        self.now = 0  # never steps back
        self.timers: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self.cut_off: Counter[str] = Counter()  # what was not followed because a limit was reached, and how often
        self._order = count()
        self._observers: list[Callable[[Route], Handler | None]] = []
        self._subscribers: list[tuple[type[Event], Collection[Hashable], Handler]] = []
        self._handlers: dict[Route, list[Handler]] = {}

    def on(self, kind: type[E], handler: Callable[[E], None], topics: Collection[Hashable] = ()) -> None:
        """Subscribe to a kind of event and its subclasses, on all topics or on some."""
        self._subscribers.append((kind, topics, handler))
        self._handlers.clear()

    def observe(self, handler_for: Callable[[Route], Handler | None]) -> None:
        """Add an observer, which is asked once for each route what should hear it."""
        self._observers.append(handler_for)
        self._handlers.clear()

    def emit(self, event: Event) -> None:
        route = type(event), event.topic
        handlers = self._handlers.get(route)
        if handlers is None:
            handlers = self._handlers[route] = self._gather(route)
        for handler in handlers:
            handler(event)

    def at(self, time: int, action: Callable[..., None], *arguments: Any) -> None:
        """Call the action once that time has passed inside the capture. It checks for itself that it still applies."""
        heapq.heappush(self.timers, (time, next(self._order), action, arguments))

    def advance(self, time: int) -> None:
        timers = self.timers
        while timers and timers[0][0] < time:
            due, _, action, arguments = heapq.heappop(timers)
            if due > self.now:
                self.now = due
            action(*arguments)
        if time > self.now:
            self.now = time

    def per_entity(self, factory: Callable[[], T]) -> defaultdict[Entity, T]:
        """Make a machine's table of state, from which forgotten entities drop out."""
        table: defaultdict[Entity, T] = defaultdict(factory)

        def drop(event: Forgotten) -> None:
            table.pop(event.entity, None)

        self.on(Forgotten, drop)
        return table

    def has_room(self, table: Collection[Any], limit: int, what: str) -> bool:
        """Whether a table may take one more entry. A refusal is counted, for the report to state."""
        if len(table) < limit:
            return True
        self.cut_off[f"more than {limit:,} {what}"] += 1
        return False

    def _gather(self, route: Route) -> list[Handler]:
        observing = [handler for handler_for in self._observers if (handler := handler_for(route))]
        return observing + [handler for kind, topics, handler in self._subscribers if matches(route, kind, topics)]


def matches(route: Route, kinds: type[Event] | tuple[type[Event], ...], topics: Collection[Hashable]) -> bool:
    """Whether a subscription covers a route."""
    return issubclass(route[0], kinds) and (not topics or route[1] in topics)
