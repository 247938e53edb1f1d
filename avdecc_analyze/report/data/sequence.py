"""A case as a sequence diagram. Nothing here knows any one rule: all follows from the frames and who is blamed."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.display.values import eui64, printable
from avdecc_analyze.report.data import frames
from avdecc_analyze.report.data.marks import wrong_fields
from avdecc_analyze.report.data.names import DistinctNames, Survey
from avdecc_analyze.rules.finding import FindingEvidence

MAX_ARROWS = 8  # of one diagram
_MULTICAST = "multicast"

End = Entity | str  # one that is no known entity is a MAC address, an entity ID, or everyone
Mark = Literal["", "wrong", "required", "cited"]


class Scene:
    """What the frames of one capture are shown against. The analysis must have had a `Survey` among its observers."""

    def __init__(self, analysis: Analysis, number: int = 0) -> None:
        self.number, self.network, self.start = number, analysis.network, analysis.info.first_time or 0
        surveys = (getattr(each, "survey", each) for each in analysis.observers)
        self.survey = next(each for each in surveys if isinstance(each, Survey))
        self.survey.complete()
        self.context = DistinctNames(self.network, self.survey)
        for entity in self.survey.everyone():  # all names must have been seen before any is told apart
            self.label(entity)

    def label(self, entity: Entity) -> str:
        """Its name, made distinct; failing that, its address."""
        name = None if entity.entity_id is None else self.context.entity_name(entity.entity_id)
        return printable(name or entity.name or entity.address)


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
    wrong: list[str]  # the labels of the fields at fault


class Evidence:
    """The frames of all diagrams on the page, each decoded once."""

    def __init__(self) -> None:
        self.frames: list[Shown] = []
        self.lines: dict[tuple[int, str, str], int] = {}
        self._known: dict[tuple[int, int], tuple[int, frames.Decoded]] = {}

    def draw(self, case: FindingEvidence, scene: Scene) -> Diagram:
        return self.draw_frames(case.frame, case.related, scene, case)

    def draw_frames(
        self, main: Frame, others: Sequence[Frame], scene: Scene, case: FindingEvidence | None = None
    ) -> Diagram:
        """Without a case, nobody is blamed and the first lane stands for that."""
        others = [each for each in others if each.number != main.number]
        nearest = sorted(others, key=lambda frame: abs(frame.number - main.number))[: MAX_ARROWS - 1]
        lanes: dict[End, int] = {}
        arrows, awaited_by, named, culprit = [], None, [], case.entity if case else None
        for frame in sorted([main, *nearest], key=lambda frame: frame.number):
            index, decoded = self._decoded(frame, scene)
            sender = _end(frame.source, decoded.speaker, culprit, scene)
            receiver = _receiver(frame, decoded, culprit, scene)
            mark: Mark = "" if frame is not main else _mark(case, sender) if case else "cited"
            if mark == "required":
                awaited_by = sender if decoded.is_command and receiver is culprit else culprit
            elif mark == "wrong" and case:
                named = [node.label for node in wrong_fields(decoded.fields, case.finding)]
            ends = [lanes.setdefault(end, len(lanes)) for end in (sender, receiver)]
            arrows.append(Arrow(index, ends[0], ends[1], mark))
        blamed = lanes.setdefault(culprit, len(lanes)) if culprit else 0
        names = [(end, "") if isinstance(end, str) else (scene.label(end), end.address) for end in lanes]
        missing_to = None if awaited_by is None else lanes[awaited_by]
        return Diagram(names, blamed, arrows, missing_to, len(others) - len(nearest), named)

    def _decoded(self, frame: Frame, scene: Scene) -> tuple[int, frames.Decoded]:
        key = scene.number, frame.number
        if key not in self._known:
            decoded, lines = frames.decode(frame, scene.context, scene.network.decode), self.lines
            fields = [lines.setdefault(line, len(lines)) for line in frames.lines(decoded.fields)]
            self._known[key] = len(self.frames), decoded
            seconds = (frame.time - scene.start) / SECOND
            details = printable(decoded.details)
            self.frames.append(
                Shown(frame.number, seconds, decoded.name, decoded.role, details, frames.link(frame), fields)
            )
        return self._known[key]


def _mark(case: FindingEvidence, sender: End) -> Mark:
    """A case's frame is either the one at fault, or the one that required a message which never came."""
    if case.awaits:
        return "required"
    if sender is case.entity:
        return "wrong"
    return "required" if case.finding.observed == "none" else "cited"


def _end(mac: bytes, entity_id: int | None, culprit: Entity | None, scene: Scene) -> End:
    """Who is at an address. Where several entities share it, the one that the PDU names, or else the blamed one."""
    residents = [*([culprit] if culprit and mac in culprit.macs else []), *scene.network.directory.at(mac)]
    named = (each for each in residents if each.entity_id == entity_id)
    return next(named, residents[0] if residents else mac.hex(":"))


def _receiver(frame: Frame, decoded: frames.Decoded, culprit: Entity | None, scene: Scene) -> End:
    """ACMP is multicast, but its arrows go to the entity that has to act on it."""
    if frame.destination and not frame.destination[0] & 1:
        return _end(frame.destination, decoded.addressee, culprit, scene)
    if not decoded.addressee:
        return _MULTICAST
    if culprit and decoded.addressee == culprit.entity_id:
        return culprit
    return scene.context.entity(decoded.addressee) or eui64(decoded.addressee)
