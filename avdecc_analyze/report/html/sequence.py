"""A case as a sequence diagram. Nothing here knows any one rule: all follows from the frames and who is blamed."""

from typing import Literal

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.display.values import eui64, printable
from avdecc_analyze.report.data.messages import vlan_tag
from avdecc_analyze.report.html import frames
from avdecc_analyze.report.html.capture import CaptureView
from avdecc_analyze.rules.finding import FindingEvidence

MAX_ARROWS = 8  # of one diagram
_MULTICAST = "multicast"

End = Entity | str  # one that is no known entity is a MAC address, an entity ID, or everyone
Mark = Literal["", "wrong", "due", "cited"]


class Shown(Struct, gc=False):
    """A frame. Its fields are indices into `Evidence.lines`, since most recur from frame to frame."""

    number: int
    seconds: float
    name: str
    role: str
    details: str
    link: str
    fields: list[int]


class Arrow(Struct, gc=False):
    frame: int  # an index into `Evidence.frames`
    sender: int  # this and the next are indices into `Diagram.lanes`
    receiver: int
    mark: Mark


class Diagram(Struct, gc=False):
    lanes: list[tuple[str, str]]  # label and address
    blamed: int
    arrows: list[Arrow]
    missing_to: int | None  # where a message is missing, the lane that awaited it; the blamed one if that is unknown
    left_out: int  # frames


class Evidence:
    """The frames of all diagrams on the page, each decoded once."""

    def __init__(self) -> None:
        self.frames: list[Shown] = []
        self.lines: dict[tuple[int, str, str], int] = {}
        self._known: dict[tuple[int, int], tuple[int, frames.Decoded]] = {}

    def draw(self, case: FindingEvidence, sheet: CaptureView) -> Diagram:
        nearest = sorted(case.related, key=lambda frame: abs(frame.number - case.frame.number))[: MAX_ARROWS - 1]
        lanes: dict[End, int] = {}
        arrows, awaited_by = [], None
        for frame in sorted([case.frame, *nearest], key=lambda frame: frame.number):
            index, decoded = self._decoded(frame, sheet)
            sender = _end(frame.source, decoded.speaker, case, sheet)
            receiver = _receiver(frame, decoded, case, sheet)
            mark = _mark(case, sender) if frame is case.frame else ""
            if mark == "due":
                awaited_by = sender if decoded.is_command and receiver is case.entity else case.entity
            ends = [lanes.setdefault(end, len(lanes)) for end in (sender, receiver)]
            arrows.append(Arrow(index, ends[0], ends[1], mark))
        blamed = lanes.setdefault(case.entity, len(lanes))
        names = [(end, "") if isinstance(end, str) else (sheet.label(end), end.address) for end in lanes]
        missing_to = None if awaited_by is None else lanes[awaited_by]
        return Diagram(names, blamed, arrows, missing_to, len(case.related) - len(nearest))

    def _decoded(self, frame: Frame, sheet: CaptureView) -> tuple[int, frames.Decoded]:
        key = sheet.number, frame.number
        if key not in self._known:
            decoded, lines = frames.decode(frame, sheet), self.lines
            fields = [lines.setdefault(line, len(lines)) for line in frames.lines(decoded.fields)]
            self._known[key] = len(self.frames), decoded._replace(fields=[])
            seconds = (frame.time - sheet.start) / SECOND
            details = printable(decoded.details)
            self.frames.append(Shown(frame.number, seconds, decoded.name, decoded.role, details, _link(frame), fields))
        return self._known[key]


def _mark(case: FindingEvidence, sender: End) -> Mark:
    """A case's frame is either the one at fault, or the one that made something due which never came."""
    if case.awaits:
        return "due"
    if sender is case.entity:
        return "wrong"
    return "due" if case.finding.observed == "none" else "cited"


def _end(mac: bytes, entity_id: int | None, case: FindingEvidence, sheet: CaptureView) -> End:
    """Who is at an address. Where several entities share it, the one that the PDU names, or else the blamed one."""
    residents = [*[case.entity] * (mac in case.entity.macs), *sheet.network.directory.at(mac)]
    named = (each for each in residents if each.entity_id == entity_id)
    return next(named, residents[0] if residents else mac.hex(":"))


def _receiver(frame: Frame, decoded: frames.Decoded, case: FindingEvidence, sheet: CaptureView) -> End:
    """ACMP is multicast, but its arrows go to the entity that has to act on it."""
    if frame.destination and not frame.destination[0] & 1:
        return _end(frame.destination, decoded.addressee, case, sheet)
    if not decoded.addressee:
        return _MULTICAST
    if decoded.addressee == case.entity.entity_id:
        return case.entity
    return sheet.context.entity(decoded.addressee) or eui64(decoded.addressee)


def _link(frame: Frame) -> str:
    destination = f" to {frame.destination.hex(':')}" if frame.destination else ""
    return f"from {frame.source.hex(':')}{destination}{vlan_tag(frame)}"
