"""Who talks AECP to whom from where, once that is settled, so that it need not be looked up for each frame."""

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.directory import MAX_ENTITIES, Directory
from avdecc_analyze.engine.entity import Entity

PARTIES = slice(4, 20)  # of an AECPDU: target_entity_id and controller_entity_id


class Conversation(Struct, eq=False, gc=False):
    """A controller and an entity, each the first resident of its address, on a path that the capture shows."""

    commander: Entity
    responder: Entity
    source: bytes  # of the commands
    destination: bytes


class Conversations:
    """Only a shortcut: all of them end when the table is full or an entity leaves an address, and begin anew."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._all: dict[bytes, Conversation] = {}
        self.get = self._all.get  # by PARTIES
        directory.on_move = self._all.clear

    def begin(self, commander: Entity, responder: Entity, command: Frame) -> None:
        """Note a command that had its routine response, where both speak in their own names."""
        source, destination, at = command.source, command.destination, self._directory.at
        if not destination or destination[0] & 1 or not commander.is_controller:
            return
        if at(source)[:1] == [commander] and at(destination)[:1] == [responder]:
            if len(self._all) >= MAX_ENTITIES:
                self._all.clear()
            self._all.setdefault(command.payload[PARTIES], Conversation(commander, responder, source, destination))
