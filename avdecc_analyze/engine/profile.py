"""Which editions of which standard an entity may be following. A set of editions is a bit mask."""

import re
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

_RUNS_LINKED = 8  # how many restarts back a claim of Milan reaches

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
    MILAN_1_1 | MILAN_1_2: "Milan 1.1-1.2",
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


def _spelt(name: str) -> str:
    """The name in PROFILES of "Milan 1.2", "milan-v1.2", "1.2", "Milan 1.1a", "IEEE 1722.1-2021" and the like."""
    text = re.sub(r"[\s_-]+", ".", name.strip().lower())
    if milan := re.fullmatch(r"(?:milan\.?)?v?\.?1\.(\d)a?(?:\.0)*", text):
        return f"milan-1.{milan[1]}"
    if ieee := re.fullmatch(r"(?:ieee\.?)?(?:1722\.1[.:]?)?(2013|2021)?", text):
        return f"ieee-{ieee[1]}" if ieee[1] else text and "ieee"
    return "milan-1.0" if text == "milan.2019" else text


def editions_by_entity(choices: Iterable[tuple[int | str | None, str]]) -> dict[int | None, int]:
    """Read the user's (entity ID, profile name) pairs. Raises ValueError, with a message for the user."""
    editions: dict[int | None, int] = {}
    for entity, name in choices:
        if _spelt(name) not in PROFILES:
            raise ValueError(f"{name} is not one of {', '.join(PROFILES)}")
        try:
            entity_id = int(entity.replace(":", "").replace("-", ""), 16) if isinstance(entity, str) else entity
        except ValueError:
            raise ValueError(f"{entity} is not an entity ID such as 0x020000fffe000a01") from None
        editions[entity_id] = PROFILES[_spelt(name)]
    return editions


class Profile:
    """The editions that the evidence leaves open for one entity, until it restarts or changes its configuration."""

    __slots__ = (
        "_earlier",
        "_hinted",
        "_left",
        "before_restart",
        "features",
        "firmware",
        "forced",
        "info",
        "milan_elsewhere",
        "open",
        "possible",
        "shows_2021",
        "updated",
    )

    def __init__(self) -> None:
        self.open = ANY  # by what the entity has stated
        self.possible = ANY  # the same, without those that weaker evidence makes unlikely
        self.info: Fact[MilanInfo] | None = None  # the latest whole GET_MILAN_INFO response, also of an earlier profile
        self.features: int | None = None  # also from one that is cut short
        self.forced = False
        self.firmware = object()  # an entity's profiles share it while nothing shows an update
        self.updated = False  # since its restart it has stated another edition than before
        self.before_restart = ANY  # the editions of Milan that it had then, which the same firmware still has
        self.milan_elsewhere = False  # in another configuration it claims Milan, and may keep Milan's ways here
        self.shows_2021 = False  # it uses something of IEEE 1722.1-2021, whatever its edition of Milan
        self._hinted = ANY
        self._earlier: list[Profile] = []  # from before restarts, and still without a statement
        self._left: tuple[int, int, Profile] | None = None  # the span in which the next one took over

    @property
    def milan(self) -> bool:
        """Whether the entity is known to claim Milan."""
        return not self.possible & NOT_MILAN

    def within(self, editions: int) -> bool:
        """Whether the entity surely follows one of these editions."""
        return not self.possible & ~editions

    def at(self, time: int) -> "Profile":
        """The profile for something seen at this time, when new firmware or a new configuration may have taken over."""
        if self._left is None or not self._left[0] < time < self._left[1]:
            return self
        either, successor = Profile(), self._left[2]
        either.open, either.possible = self.open | successor.open, self.possible | successor.possible
        return either

    def narrow(self, editions: int) -> None:
        """Take a statement by the entity. One that would leave no edition is not believed."""
        if self.open & editions and not self.forced:
            self.open &= editions
            self.hint(ANY)
            while self._earlier:
                self._earlier.pop().hint(self._family)

    def hint(self, editions: int) -> None:
        """Take evidence that a statement overrules: a Milan device may get its capabilities wrong."""
        self._hinted = self._hinted & editions or self._hinted
        self.possible = self.open & self._hinted or self.open

    def force(self, editions: int) -> None:
        """Take the editions that the user gives."""
        self.open = self.possible = editions
        self._hinted, self.forced = ANY, True

    def after_restart(self) -> "Profile":
        """Any restart may be an update under the same model ID. Only Milan or not Milan is presumed to stay."""
        profile = self._successor()
        profile.hint(self._family)
        if self.milan:
            profile.before_restart = self.possible & self.before_restart or self.possible
        elif self._family == ANY:
            profile._earlier, self._earlier = [*self._earlier[1 - _RUNS_LINKED :], self], []
        return profile

    def after_reconfiguration(self) -> "Profile":
        """From 1.2 Milan is claimed for each configuration, so the claim is open again. Its edition is the same."""
        profile = self._successor()
        profile.hint(self.possible & MILAN | NOT_MILAN if self.milan else ANY)
        profile.shows_2021 = self.shows_2021
        profile.milan_elsewhere |= self.milan
        return profile

    def give_way(self, successor: "Profile", since: int, until: int) -> None:
        """Note that the profile of new firmware or a new configuration took over at some time between these two."""
        self._left = since, until, successor

    @property
    def _family(self) -> int:
        return next(family for family in (MILAN, NOT_MILAN, ANY) if self.within(family))

    def _successor(self) -> "Profile":
        profile = Profile()
        profile.info, profile.features, profile.firmware = self.info, self.features, self.firmware
        profile.milan_elsewhere = self.milan_elsewhere
        return profile
