"""Which PDUs `decode` shows."""

import fnmatch
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from msgspec import Struct

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AdpMessage, AecpMessage, AemCommand, MvuCommand
from avdecc_analyze.protocol.avdecc.milan_names import MILAN_NAMES
from avdecc_analyze.protocol.display.frames import AVDECC, NAMED_BY, PROTOCOLS, Dissection
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.report.data.messages import Messages

_PARTIES = "entity_id", "target_entity_id", "controller_entity_id", "talker_entity_id", "listener_entity_id"
_GROUPS = {"avdecc": AVDECC, "all": PROTOCOLS}
_RANGE = re.compile(r"(\d{0,18})(-?)(\d{0,18})")


def frame_ranges(texts: Sequence[str]) -> list[range]:
    """Read "7", "10-20", "100-" and "-50". Raises ValueError for anything else."""
    ranges = []
    for text in texts:
        match = _RANGE.fullmatch(text)
        first, dash, last = match.groups() if match else ("", "", "")
        numbers = range(int(first or 1), int(last or sys.maxsize - 1 if dash else first or 0) + 1)
        if not numbers or not (first or last) or (last and not dash):
            raise ValueError(f"{text} is not a frame number or a range such as 10-20, 100- or -50")
        ranges.append(numbers)
    return ranges


def protocol_names(names: Sequence[str]) -> list[str]:
    """The protocols, in lower case. Raises ValueError for a name that is not known."""
    for name in names:
        if name.lower() not in (*PROTOCOLS, *_GROUPS):
            raise ValueError(f"{name} is not one of {', '.join((*PROTOCOLS, *_GROUPS))}")
    return [each for name in map(str.lower, names) for each in _GROUPS.get(name, (name,))]


def command_names(patterns: Sequence[str]) -> set[str]:
    """IEEE's names of the messages and commands that match, by its names or Milan's. Raises ValueError if none does."""
    enums = AdpMessage, AcmpMessage, AecpMessage, AemCommand, MvuCommand, *NAMED_BY
    names = {each.name: each.name for enum in enums for each in enum}
    names |= {milan: ieee for ieee, milan in MILAN_NAMES.items() if ieee in names}
    chosen = set()
    for pattern in (text.upper().replace("-", "_") for text in patterns):
        found = [name for end in ("", "_COMMAND", "_RESPONSE") for name in fnmatch.filter(names, pattern + end)]
        if pattern.startswith("UNKNOWN_0X"):
            chosen.add(pattern)
        elif not found:
            close = get_close_matches(pattern, names, 1)
            raise ValueError(f"no command is named {pattern}" + (f"; did you mean {close[0]}?" if close else ""))
        chosen.update(names[name] for name in found)
    return chosen


class Selection(Struct, frozen=True):
    """A PDU must meet every criterion that is given."""

    options: Options
    commands: Collection[str]
    frames: Sequence[range]

    def is_over(self, frame: Frame) -> bool:
        return bool(self.frames) and all(frame.number >= numbers.stop for numbers in self.frames)

    def admits(self, frame: Frame, shown: Dissection, messages: Messages) -> bool:
        return (
            (not self.frames or any(frame.number in numbers for numbers in self.frames))
            and (not self.commands or any(kind in self.commands for kind in shown.kinds()))
            and (not self.options.entities or any(map(self.options.wants, _parties(frame, shown, messages))))
        )


def _parties(frame: Frame, shown: Dissection, messages: Messages) -> Iterator[Entity]:
    """The entities that a PDU names, or outside AVDECC those that may have sent it; and the addresses of its frame."""
    if shown.protocol not in AVDECC:
        yield from messages.entities_at(frame.source)
    for field in _PARTIES:
        if entity_id := field_of(shown.pdu, field):
            yield messages.context.entity(entity_id) or Entity(entity_id)
    addresses = Entity(None)
    addresses.macs += filter(None, [frame.source, frame.destination])
    yield addresses
