"""Events and timers: how machines tell each other, and the rules, what happened."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, MutableMapping, Sequence
from enum import StrEnum
from itertools import count
from typing import Any, ClassVar, Protocol, TypeVar

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.profile import ANY
from avdecc_analyze.engine.tolerances import SECOND

MAX_DETAILS = 1_000_000  # descriptors, settings, mappings, sinks and the like, of all entities together
_CENSUS_EVERY = 50_000  # new details
_LONGEST_TIMER = 600 * SECOND


class Needs(StrEnum):
    """What a capture must hold for an event to occur. The text is advice to the user."""

    ADVERTS = "a longer capture, with several adverts"
    UNICAST = "a mirror port or tap, to see its AECP"
    ENUMERATION = "an enumeration: start a controller during the capture"
    CHANGES = "changing its settings, and locking it, during the capture"
    REGISTRATION = "a registered controller, for a minute or more"
    CONNECTION = "connecting and disconnecting its streams"
    STREAMS = "a tap on its own link, to see its MSRP, gPTP and streams"


class Event(Struct):
    """Something that an entity did, or failed to do."""

    needs: ClassVar[Needs] = Needs.UNICAST
    awaits: ClassVar[bool] = False  # a wait has ended: the frame is not at fault, but made something due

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
Route = tuple[type[Event], Hashable, int]  # and the editions that are open for the event's entity


class Observer(Protocol):
    """Hears events ahead of the subscribers."""

    def ahead_of(self, route: Route, handlers: Sequence[Handler]) -> Sequence[Handler]:
        """What should hear the events of a route in place of these handlers, which it calls when it is done."""

    def examines(self, route: Route) -> bool:
        """Whether more matters of these events than that an entity has had one."""


class Idle(Struct):
    """Events of one kind that would tell nobody anything, and so need not be emitted."""

    topics: set[Hashable]  # that no rule examines and no machine hears,
    entities: dict[Entity, None]  # from those that have had such an event already


def _in_turn(handlers: Sequence[Handler]) -> Handler:
    def hear(event: Event) -> None:
        for handler in handlers:
            handler(event)

    return handlers[0] if len(handlers) == 1 else hear


class Bus:
    """Delivers events and runs timers.

    Subscribers hear an event in the order in which they subscribed, but observers come first: so a rule sees the
    state as it was before the machines took the event in.
    """

    def __init__(self) -> None:
        self.now = 0  # never steps back
        self.timers: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self.cut_off: Counter[str] = Counter()  # what was not followed because a limit was reached, and how often
        self.effort = 0  # sinks, connections and registrations gone through, of which one frame can touch thousands
        self.full = False  # the entities' tables hold MAX_DETAILS between them
        self.sizes: list[Callable[[], int]] = []  # each counts the details in one machine
        self._until_census = _CENSUS_EVERY
        self._tables: list[MutableMapping[Entity, Any]] = []
        self._records: list[MutableMapping[Entity, Any]] = []
        self._order = count()
        self._observers: list[Observer] = []
        self._subscribers: list[tuple[type[Event], Collection[Hashable], Handler]] = []
        self._handlers: dict[type[Event], dict[Hashable, dict[int, Handler]]] = {}  # by the parts of a route
        self._idle: dict[type[Event], Idle] = {}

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
        for idle in self._idle.values():
            idle.topics.clear()

    def emit(self, event: Event) -> None:
        try:
            handler = self._handlers[type(event)][event.topic][event.entity.profile.open]
        except KeyError:
            handler = self._gather(type(event), event.topic, event.entity.profile.open)
        handler(event)

    def idle(self, kind: type[Event]) -> Idle:
        """What the machine that emits a very frequent kind of event may leave out. The bus keeps it up to date."""
        idle = self._idle[kind] = Idle(set(), {})
        self._tables.append(idle.entities)
        return idle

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

    def per_entity(self, factory: Callable[[], T], size: Callable[[T], int] | None = None) -> defaultdict[Entity, T]:
        """Make a machine's table of state, from which forgotten entities drop out. `size` counts one's details."""
        table: defaultdict[Entity, T] = defaultdict(factory)
        self._tables.append(table)
        if size:
            self.sizes.append(lambda: sum(map(size, table.values())))
        return table

    def on_record(self, factory: Callable[[], T]) -> defaultdict[Entity, T]:
        """Make a table of what the report says of each entity, which outlasts its state."""
        table: defaultdict[Entity, T] = defaultdict(factory)
        self._records.append(table)
        return table

    def forget(self, event: Forgotten) -> None:
        """Let go of an entity's state, once the machines have had a last look at it."""
        self.emit(event)
        self._drop(event.entity)
        self.at(self.now + _LONGEST_TIMER, self._drop, event.entity)  # what its last timers may bring back

    def hand_over(self, entity: Entity, heir: Entity | None) -> None:
        """Move what is on record of a forgotten entity to the one that it came back as, or to nobody."""
        for table in self._records:
            if (record := table.pop(entity, None)) is not None and heir:
                table[heir] = record

    def has_room(self, table: Collection[Any], limit: int, what: str) -> bool:
        """Whether a table may take one more entry. A refusal is counted, for the report to state."""
        if len(table) < limit:
            return True
        self.cut_off[f"more than {limit:,} {what}"] += 1
        return False

    def has_share(self, table: Collection[Any], limit: int, what: str) -> bool:
        """`has_room` for a table of one entity, whose limit alone would multiply with the number of entities."""
        self._until_census -= 1
        if not self._until_census:
            self._until_census, self.full = _CENSUS_EVERY, sum(size() for size in self.sizes) >= MAX_DETAILS
        if self.full:
            return self.has_room(range(MAX_DETAILS), MAX_DETAILS, "details of all entities")
        return len(table) < limit or self.has_room(table, limit, what)

    def _drop(self, entity: Entity) -> None:
        for table in self._tables:
            table.pop(entity, None)

    def _gather(self, kind: type[Event], topic: Hashable, editions: int) -> Handler:
        bases = set(kind.__mro__)
        handlers: Sequence[Handler] = [
            each for base, topics, each in self._subscribers if base in bases and (not topics or topic in topics)
        ]
        idle = self._idle.get(kind)
        if idle and not handlers and not any(each.examines((kind, topic, ANY)) for each in self._observers):
            idle.topics.add(topic)
            handlers = [lambda event: idle.entities.setdefault(event.entity)]
        for observer in reversed(self._observers):
            handlers = observer.ahead_of((kind, topic, editions), handlers)
        handler = _in_turn(handlers)
        self._handlers.setdefault(kind, {}).setdefault(topic, {})[editions] = handler
        return handler
