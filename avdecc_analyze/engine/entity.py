"""Who is on the network."""

from enum import StrEnum

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.profile import Profile
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.display.values import eui64, mac

_FOREVER = 2**80
_MAX_ABSENCES = 64


class Presence(StrEnum):
    """What discovery knows of an entity or one of its interfaces."""

    UNKNOWN = "unknown"  # no advertisement seen
    ALIVE = "alive"
    EXPIRED = "expired"
    DEPARTED = "departed"


class Entity:
    """An AVDECC entity, or a MAC address whose entity is not known. Equal only to itself."""

    __slots__ = (
        "absences",
        "advertised_macs",
        "advertisement",
        "disowned_macs",
        "entity_id",
        "first_frame",
        "is_controller",
        "is_device",
        "last_heard",
        "last_named",
        "macs",
        "name",
        "presence",
        "profile",
        "restarts",
        "valid_until",
    )

    def __init__(self, entity_id: int | None) -> None:
        self.entity_id = entity_id
        self.name: str | None = None  # text from the wire
        self.macs: list[bytes] = []  # empty for an entity that others only spoke of
        self.advertised_macs: list[bytes] = []
        self.disowned_macs: set[bytes] = set()  # taken for its own until it advertised from another
        self.profile = Profile()
        self.presence = Presence.UNKNOWN
        self.advertisement: Adpdu | None = None  # the latest ENTITY_AVAILABLE
        self.valid_until = 0  # when that runs out
        self.first_frame: Frame | None = None  # the first that it sent
        self.last_heard = 0
        self.last_named = 0  # by another, as in a command to it
        self.is_device = False  # it has streams, or answers as an entity with a model does
        self.is_controller = False
        self.restarts = 0
        self.absences: list[tuple[int, int]] = []  # spans in which it may have been off or restarting

    @property
    def mac(self) -> bytes | None:
        return self.macs[0] if self.macs else None

    @property
    def address(self) -> str:
        """Its entity ID, or failing that its MAC address."""
        return mac(self.macs[0]) if self.entity_id is None else eui64(self.entity_id)

    @property
    def may_be_redundant(self) -> bool:
        """Whether it shows any sign of a second port, whose network the capture may lack."""
        second = len(self.macs) > 1 or (self.advertisement is not None and self.advertisement.interface_index > 0)
        return second or self.has_feature(MilanFeatures.REDUNDANCY)

    def has_feature(self, feature: MilanFeatures) -> bool:
        """Whether its GET_MILAN_INFO response set this bit."""
        return bool((self.profile.features or 0) & feature)

    def was_away(self, start: int, end: int) -> bool:
        """Whether it may have been off or restarting at some time in this span."""
        return any(left <= end and start < back for left, back in self.absences)

    def note_away(self, left: int, back: int = _FOREVER) -> None:
        """Note a span in which it may have been off. Without an end, it lasts until `note_back`."""
        absences = self.absences
        absences.append((left, back))
        if len(absences) > _MAX_ABSENCES:  # merging widens, which errs towards acquittal
            absences[:2] = [(min(absences[0][0], absences[1][0]), max(absences[0][1], absences[1][1]))]

    def note_back(self, now: int) -> None:
        if self.absences and self.absences[-1][1] == _FOREVER:
            self.absences = [(left, min(back, now)) for left, back in self.absences]

    def __repr__(self) -> str:
        return f"<Entity {self.address}>"
