"""What is known of each port that sends MRP, and of its declarations."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, Generic, TypeVar

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.avb.mrp import DomainAttribute, ListenerAttribute, MsrpType, TalkerAttribute, VlanAttribute

MAX_OTHERS = 64
UNREFRESHED = 35 * SECOND  # two LeaveAll periods at their longest, and a little more
REJOIN = 2 * SECOND  # after a LeaveAll, by when all that stands has been declared again
_PERIODIC = 4  # repeats, of which LeaveAll alone would not bring so many in so short a time

A = TypeVar("A", TalkerAttribute, ListenerAttribute, DomainAttribute, VlanAttribute)


class Declaration(Struct, Generic[A], eq=False):
    """One port's declaration of an attribute, for as long as its value stays the same."""

    value: A
    frame: Frame  # the first; its source is the port
    since: int
    last_frame: Frame
    last: int
    # True: by this frame, with an Lv or another value. False: it timed out, and the frame is the LeaveAll that it did
    # not answer, or else the last that declared it.
    ended: Fact[bool] | None = None
    new: bool = False  # it began with New, so it is not from before the capture
    repeats: int = 0  # not counting the second transmission of each
    echoed: bool = True  # False after a JoinMt, by which the port says that its neighbour does not declare the same
    reviewed: int = 0  # when rules last heard that it stands

    @property
    def timed_out(self) -> bool:
        return self.ended is not None and not self.ended.value

    @property
    def periodic(self) -> bool:
        """Whether its port declares everything each second or so, as in Milan, and not only after a LeaveAll."""
        return self.repeats >= _PERIODIC and self.last - self.since < self.repeats * 2 * SECOND

    def ended_by(self, time: int) -> bool:
        return self.ended is not None and self.ended.time <= time

    def refresh(self, frame: Frame, now: int) -> None:
        self.repeats += now - self.last > SECOND // 2
        self.last, self.last_frame = now, frame


class Reservation(Struct):
    """Each port's latest declarations for one stream, with those that ended in the last minute."""

    talkers: dict[bytes, Declaration[TalkerAttribute]] = field(default_factory=dict)
    listeners: dict[bytes, Declaration[ListenerAttribute]] = field(default_factory=dict)
    changed: int = 0


class Rejoins(Struct):
    """How a port has answered LeaveAll."""

    rounds: int = 0
    late: int = 0  # of those
    latest: Frame | None = None  # the LeaveAll that was last counted in `rounds`
    latest_late: Frame | None = None


class Port(Struct, eq=False):
    """A source of MSRP."""

    mac: bytes
    frame: Frame  # the latest
    first: int
    last: int
    whole_from: int  # from this time on, the capture holds all that it declares
    unbroken_from: int  # since then it has not fallen silent, and each of its PDUs could be read
    leave_all: dict[int, Fact[None]] = field(default_factory=dict)  # the latest on its link, by attribute type
    declarations: dict[tuple[bool, int], Declaration[Any]] = field(default_factory=dict)  # by "is a talker's" and ID
    domains: dict[tuple[int, int, int], Declaration[DomainAttribute]] = field(default_factory=dict)  # by value
    rejoins: Rejoins = field(default_factory=Rejoins)
    reserves: bool = False  # it has declared a talker or listener attribute
    forwards: bool = False  # it has declared another station's stream, as a bridge does
    periodic: bool = False  # one of its declarations has been

    def sr_classes(self) -> dict[int, list[Declaration[DomainAttribute]]]:
        """Its Domain declarations by SR class. One that it no longer repeats beside a newer one is left out."""
        classes: dict[int, list[Declaration[DomainAttribute]]] = {}
        for each in sorted(standing(self.domains.values()), key=lambda each: -each.last):
            newer = classes.get(each.value.sr_class_id)
            if self.last - each.last < UNREFRESHED and not (newer and newer[0].last - each.last > REJOIN):
                classes.setdefault(each.value.sr_class_id, []).append(each)
        return classes


class VlanPort(Struct):
    """A source of MVRP."""

    vlans: dict[int, Declaration[VlanAttribute]] = field(default_factory=dict)
    leave_all: Fact[None] | None = None  # the first that it sent since it was last cut
    cut: int | None = None  # when a PDU of its could last not be read


def standing(declarations: Iterable[Declaration[A]]) -> list[Declaration[A]]:
    return [each for each in declarations if not each.ended]


def others(declarations: dict[bytes, Declaration[A]], port: Port) -> list[Declaration[A]]:
    """What other ports declare for a stream. Where a flood has brought thousands, only the first are looked at."""
    return standing(each for mac, each in islice(declarations.items(), MAX_OTHERS) if mac != port.mac)


def type_of(value: TalkerAttribute | ListenerAttribute) -> int:
    if isinstance(value, ListenerAttribute):
        return MsrpType.LISTENER
    return MsrpType.TALKER_FAILED if value.failed else MsrpType.TALKER_ADVERTISE


def origin(stream_id: int) -> bytes:
    """The MAC address with which a stream's ID starts: by convention, its talker's."""
    return stream_id.to_bytes(8)[:6]
