"""Which editions of which standard an entity may be following. A set of editions is a bit mask."""

from collections.abc import Iterable

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo

IEEE_2013, IEEE_2021, MILAN_1_0, MILAN_1_1, MILAN_1_2, MILAN_1_3 = 1, 2, 4, 8, 16, 32

NOT_MILAN = IEEE_2013 | IEEE_2021
MILAN_TO_1_1 = MILAN_1_0 | MILAN_1_1
MILAN_TO_1_2 = MILAN_TO_1_1 | MILAN_1_2
MILAN_FROM_1_2 = MILAN_1_2 | MILAN_1_3
MILAN = MILAN_TO_1_2 | MILAN_1_3
ANY = NOT_MILAN | MILAN

PROFILES = {
    "ieee": NOT_MILAN,
    "ieee-2013": IEEE_2013,
    "ieee-2021": IEEE_2021,
    "milan": MILAN,
    "milan-1.0": MILAN_1_0,
    "milan-1.1": MILAN_1_1,
    "milan-1.2": MILAN_1_2,
    "milan-1.3": MILAN_1_3,
}

_LABELS = {
    IEEE_2013: "IEEE 2013",
    IEEE_2021: "IEEE 2021",
    NOT_MILAN: "IEEE",
    MILAN_1_0: "Milan 1.0",
    MILAN_1_1: "Milan 1.1",
    MILAN_TO_1_1: "Milan 1.0-1.1",
    MILAN_1_2: "Milan 1.2",
    MILAN_1_3: "Milan 1.3",
    MILAN_TO_1_2: "Milan 1.0-1.2",
    MILAN_FROM_1_2: "Milan 1.2-1.3",
    MILAN: "Milan",
    ANY: "IEEE or Milan",
}


def label(editions: int) -> str:
    """Name a set of editions."""
    parts = (editions & NOT_MILAN, editions & MILAN)
    return _LABELS.get(editions) or " or ".join(_LABELS.get(part, "Milan") for part in parts if part)


def names(editions: int) -> list[str]:
    """List a set of editions as --profile spells them."""
    return [name for name, mask in PROFILES.items() if mask.bit_count() == 1 and mask & editions]


def editions_by_entity(choices: Iterable[tuple[int | str | None, str]]) -> dict[int | None, int]:
    """Read the user's (entity ID, profile name) pairs. Raises ValueError, with a message for the user."""
    editions: dict[int | None, int] = {}
    for entity, name in choices:
        if name.lower() not in PROFILES:
            raise ValueError(f"{name} is not one of {', '.join(PROFILES)}")
        try:
            entity_id = int(entity.replace(":", "").replace("-", ""), 16) if isinstance(entity, str) else entity
        except ValueError:
            raise ValueError(f"{entity} is not an entity ID such as 0x020000fffe000a01") from None
        editions[entity_id] = PROFILES[name.lower()]
    return editions


class Profile:
    """The editions that the evidence leaves open for one entity, as long as it runs the same firmware."""

    __slots__ = ("_hinted", "features", "forced", "info", "open", "possible")

    def __init__(self) -> None:
        self.open = ANY  # by what the entity has stated
        self.possible = ANY  # the same, without those that its capabilities make unlikely
        self.info: Fact[MilanInfo] | None = None  # the latest whole GET_MILAN_INFO response
        self.features: int | None = None  # also from one that is cut short
        self.forced = False
        self._hinted = ANY

    @property
    def milan(self) -> bool:
        """Whether the entity is known to claim Milan."""
        return self.within(MILAN)

    def within(self, editions: int) -> bool:
        """Whether the entity surely follows one of these editions."""
        return not self.possible & ~editions

    def narrow(self, editions: int) -> None:
        """Take a statement by the entity. One that would leave no edition is not believed."""
        if self.open & editions and not self.forced:
            self.open &= editions
            self.hint(ANY)

    def hint(self, editions: int) -> None:
        """Take evidence that a statement overrules: a Milan device may get its capabilities wrong."""
        self._hinted &= editions
        self.possible = self.open & self._hinted or self.open

    def force(self, editions: int) -> None:
        """Take the editions that the user gives."""
        self.open = self.possible = editions
        self._hinted, self.forced = ANY, True
