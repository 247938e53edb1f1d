"""The requirements of the standards in our own words, each with the rules that check it."""

import re
import tomllib
from importlib.resources import files

from msgspec import Struct, field


class Requirement(Struct, frozen=True):
    """One requirement, with the rules that check it or the reason that none can."""

    clause: str
    text: str
    rules: list[str] = field(default_factory=list)
    why_not: str = ""
    edition: str = "2019"  # whose clause it is: one of Milan's, or "IEEE 2021"

    @property
    def numbers(self) -> list[str]:
        """Its clauses; of a range, both ends."""
        return re.findall(r"[A-Z]?\.?\d+(?:\.\d+)*", self.clause)

    @property
    def reference(self) -> str:
        standard = self.edition.replace("IEEE ", "IEEE 1722.1-") if " " in self.edition else f"Milan {self.edition}"
        return f"{standard} {', '.join(self.numbers)}"


def requirements() -> list[Requirement]:
    """All of them, in the order of their clauses."""
    sources = sorted((each for each in files(__package__).iterdir() if each.name.endswith(".toml")), key=str)
    found = [Requirement(**row) for each in sources for row in tomllib.loads(each.read_text("utf-8"))["requirement"]]
    return sorted(found, key=lambda each: [part.zfill(3) for part in each.numbers[0].split(".")])
