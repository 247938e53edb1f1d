"""The connections that suffer from a fault."""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

from avdecc_analyze.connections.summary import Connection, Harmed
from avdecc_analyze.network import Network


class Victims:
    """Looks connections up by what they depend on, as they stand when it is first asked."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def of(self, harms: Collection[Harmed], start: int, end: int) -> tuple[Connection, ...]:
        """Those that existed at some time in this span, by the capture's clock."""
        found = {id(each): each for harmed in harms for each in self._index.get(harmed, ())}
        return tuple(each for each in found.values() if each.overlaps(start, end))

    @cached_property
    def _index(self) -> dict[Harmed, list[Connection]]:
        index = defaultdict(list)
        for connection in self._network.connections.all():
            for harmed in connection.depends_on:
                index[harmed].append(connection)
        return index
