"""What an entity is called in a report: its name, and the end of its ID if another has the same name."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.values import eui64

_ADDRESS = re.compile(r"\b0x[0-9a-f]{16}\b|\b[0-9a-f]{2}(?::[0-9a-f]{2}){5}\b")


def digits_to_tell(bearers: Collection[int]) -> int:
    """How many digits at the end of these entity IDs tell them apart."""
    return next(digits for digits in (4, 8, 12, 16) if len({each % 16**digits for each in bearers}) == len(bearers))


def numbered(name: str, entity_id: int, digits: int) -> str:
    return f"{name} #{f'{entity_id:016x}'[-digits:]}"


class Names(dict[str, str]):
    """By entity ID, MAC address or clock identity, as a report writes them. One with no name stands for itself."""

    def __missing__(self, address: str) -> str:
        return address

    def spell(self, text: str) -> str:
        """The text with names in place of addresses."""
        return _ADDRESS.sub(lambda match: self[match[0]], text) if self else text


class Naming:
    """Works out the names of a network as it stands when they are first needed."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def names(self) -> Names:
        bearers = defaultdict[str, dict[int, Entity]](dict)
        for entity in self._network.directory.everyone():
            if entity.name and entity.entity_id is not None:
                bearers[entity.name][entity.entity_id] = entity
        names, ids = Names(), {}
        for name, entities in bearers.items():
            digits = digits_to_tell(entities)
            for entity_id, entity in entities.items():
                ids[entity.address] = label = name if len(entities) == 1 else numbered(name, entity_id, digits)
                if entity.is_device:  # a controller may share its address
                    names |= dict.fromkeys(self._addresses(entity), label)
        names |= ids
        return names

    def _addresses(self, entity: Entity) -> list[str]:
        return [*(mac.hex(":") for mac in entity.macs), *map(eui64, self._network.networks.clocks(entity))]
