"""What keeps the machines' state and work bounded, whatever the capture holds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, MutableMapping
from typing import Any, TypeVar

from avdecc_analyze.engine.entity import Entity

MAX_DETAILS = 1_000_000  # descriptors, settings, mappings, sinks and the like, of all entities together
_CENSUS_EVERY = 50_000  # new details

T = TypeVar("T")


class Limits:
    def __init__(self) -> None:
        self.cut_off: Counter[str] = Counter()  # what was not followed because a limit was reached, and how often
        self.effort = 0  # sinks, connections and registrations gone through, of which one frame can touch thousands
        self.full = False  # the entities' tables hold MAX_DETAILS between them
        self.sizes: list[Callable[[], int]] = []  # each counts the details in one machine
        self._until_census = _CENSUS_EVERY
        self._tables: list[MutableMapping[Entity, Any]] = []
        self._records: list[MutableMapping[Entity, Any]] = []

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

    def drop(self, entity: Entity) -> None:
        for table in self._tables:
            table.pop(entity, None)
