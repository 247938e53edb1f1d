"""Events and timers: how machines tell each other, and the rules, what happened."""

import heapq
from collections.abc import Callable, Collection, Hashable
from enum import StrEnum
from itertools import count
from typing import Any, ClassVar, TypeVar

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.limits import Limits
from avdecc_analyze.engine.tolerances import SECOND

_LONGEST_TIMER = 600 * SECOND


class Needs(StrEnum):
    """What a capture must hold for an event to occur. The text is advice to the user."""

    ADVERTISEMENTS = "a longer capture, with several advertisements"
    UNICAST = "a mirror port or tap, to see its AECP"
    ENUMERATION = "an enumeration: start a controller during the capture"
    CHANGES = "changing its settings, and locking it, during the capture"
    REGISTRATION = "a registered controller, for a minute or more"
    CONNECTION = "connecting and disconnecting its streams"
    STREAMS = "a tap on its own link, to see its MSRP, gPTP and streams"


class Event(Struct):
    """Something that an entity did, or failed to do."""

    needs: ClassVar[Needs] = Needs.UNICAST
    awaits: ClassVar[bool] = False  # a wait has ended: the frame is not at fault, but required a message

    entity: Entity  # who answers for it
    frame: Frame  # where it happened; for something missing, the frame that required it
    topic: Hashable  # what subscribers filter by: a command, a message type; None where there is no such thing

    @property
    def repeats(self) -> bool:
        """Whether this is a periodic advertisement or a re-read descriptor, whose unchanged faults are folded."""
        return False


class Forgotten(Event):
    """The entity has long been gone: let go of its state."""


E = TypeVar("E", bound=Event)
Handler = Callable[[Any], None]
Route = tuple[type[Event], Hashable, int]  # and the editions that are open for the event's entity
Observer = Callable[[Route], Handler | None]  # says what should hear the events of a route, ahead of the subscribers


class Bus:
    """Delivers events and runs timers.

    Subscribers hear an event in the order in which they subscribed, but observers come first: so a rule sees the
    state as it was before the machines took the event in.
    """

    def __init__(self) -> None:
        self.now = 0  # never steps back
        self.timers: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self.limits = Limits()
        self.at_end: list[Callable[[], None]] = []  # for a measurement that is still open when the capture ends
        self.takers: dict[int, Callable[[Frame], None]] = {}  # the machine for each EtherType; AVDECC is decoded first
        self._order = count()
        self._observers: list[Observer] = []
        self._subscribers: list[tuple[type[Event], Collection[Hashable], Handler]] = []
        self._handlers: dict[type[Event], dict[Hashable, dict[int, list[Handler]]]] = {}  # by the parts of a route
        self._of_kind: dict[type[Event], list[tuple[Collection[Hashable], Handler]]] = {}

    def on(self, kind: type[E], handler: Callable[[E], None], topics: Collection[Hashable] = ()) -> None:
        """Subscribe to a kind of event and its subclasses, on all topics or on some."""
        self._subscribers.append((kind, topics, handler))
        self.reroute()

    def observe(self, observer: Observer) -> None:
        """Add an observer, which is asked once for each route what should hear it."""
        self._observers.append(observer)
        self.reroute()

    def reroute(self) -> None:
        """Work out anew who hears what."""
        self._handlers.clear()
        self._of_kind.clear()

    def emit(self, event: Event) -> None:
        try:
            handlers = self._handlers[type(event)][event.topic][event.entity.profile.open]
        except KeyError:
            handlers = self._gather(type(event), event.topic, event.entity.profile.open)
        for handler in handlers:
            handler(event)

    def at(self, time: int, action: Callable[..., None], *arguments: Any) -> None:
        """Call the action once that time has passed inside the capture. It checks for itself that it still applies."""
        heapq.heappush(self.timers, (time, next(self._order), action, arguments))

    def advance(self, time: int) -> None:
        timers = self.timers
        while timers and timers[0][0] < time:
            deadline, _, action, arguments = heapq.heappop(timers)
            if deadline > self.now:
                self.now = deadline
            action(*arguments)
        if time > self.now:
            self.now = time

    def forget(self, event: Forgotten) -> None:
        """Let go of an entity's state, once the machines have had a last look at it."""
        self.emit(event)
        self.limits.drop(event.entity)
        self.at(self.now + _LONGEST_TIMER, self.limits.drop, event.entity)  # what its last timers may bring back

    def _gather(self, kind: type[Event], topic: Hashable, editions: int) -> list[Handler]:
        if kind not in self._of_kind:
            bases = set(kind.__mro__)
            self._of_kind[kind] = [(topics, each) for base, topics, each in self._subscribers if base in bases]
        handlers = [each for observer in self._observers if (each := observer((kind, topic, editions)))]
        handlers += [each for topics, each in self._of_kind[kind] if not topics or topic in topics]
        self._handlers.setdefault(kind, {}).setdefault(topic, {})[editions] = handlers
        return handlers
