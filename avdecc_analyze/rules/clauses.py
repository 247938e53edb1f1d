"""A clause's number in each edition. A rule cites the text that it was written from; a user looks up another."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from avdecc_analyze.engine.profile import IEEE_2013, IEEE_2021, MILAN_1_0, MILAN_1_1, MILAN_1_2, MILAN_1_3


class _Edition(NamedTuple):
    name: str
    column: int  # of the table
    followers: int  # the profiles that it binds


class _Standard(NamedTuple):
    title: str  # up to the edition's name
    editions: Sequence[_Edition]  # newest first
    # A clause's number in each column, "-" where it has none. A subclause keeps the rest of its number. The longest
    # match counts.
    rows: Sequence[Sequence[str]]


def _rows(text: str) -> list[list[str]]:
    return [row.split() for row in re.split(r"[;\n]", text) if row.strip()]


# The January 2019 text is Milan 1.0, and 1.1 keeps its numbers. Those of 1.2 and 1.3 are from open implementations.
_MILAN = _Standard(
    "Milan ",
    [
        _Edition("1.3", 2, MILAN_1_3),
        _Edition("1.2", 1, MILAN_1_2),
        _Edition("1.1", 0, MILAN_1_1),
        _Edition("1.0", 0, MILAN_1_0),
    ],
    _rows("""
        6 5.3 5.3;  - 5.3.3.12 5.3.3.12;  - 5.3.3.13 5.3.3.13;  - 5.3.3.14 5.3.3.14;  - - 5.3.7.7.1
        7 5.4 5.4;  7.1 5.4.1 5.4.1;  7.2 5.4.3 5.4.3;  7.3 5.4.2 5.4.2
        - 5.4.2.29 5.4.2.29;  - - 5.4.2.30;  - - 5.4.2.31
        7.4 5.4.4 5.4.4;  - 5.4.4.2 5.4.4.2;  - 5.4.4.3 5.4.4.3;  - 5.4.4.4 5.4.4.4;  - 5.4.4.5 5.4.4.5
        - - 5.4.4.6;  - - 5.4.4.7;  - - 5.4.4.8
        7.5 5.4.5 5.4.5;  - - 5.4.5.2;  7.5.2 5.4.5.2 5.4.5.3;  7.5.3 5.4.5.3 5.4.5.4;  7.5.4 5.4.5.4 5.4.5.5
        8 5.5 5.5;  - - 5.5.3.2;  8.3.2 5.5.3.2 5.5.3.3;  8.3.3 5.5.3.3 5.5.3.4;  8.3.4 5.5.3.4 5.5.3.5
        8.3.5 5.5.3.5 5.5.3.6
        9 5.6 5.6
        - 6.3 6.4;  - 6.4 6.5;  - 6.5 6.6;  - 7.2.2 7.2.2;  - 7.2.3 7.2.3;  - 7.3.2 7.3.1
        - 4.2.7 4.2.7;  - 4.3 4.3;  - 4.4.1 4.4.1
    """),
)
_IEEE = _Standard(
    "IEEE 1722.1-",
    [_Edition("2021", 1, IEEE_2021 | MILAN_1_2 | MILAN_1_3), _Edition("2013", 0, IEEE_2013 | MILAN_1_0 | MILAN_1_1)],
    _rows("""
        7.2 7.2;  7.4 7.4;  - 7.4.76
        6.2.1.9 6.2.2.8;  6.2.1.17 6.2.2.16;  6.2.1.18 6.2.2.17;  6.2.1.19 6.2.2.19;  6.2.1.20 6.2.2.20
        9.2.1.2 9.3;  9.2.1.2.5 9.3.2.6;  9.2.2.3.2 9.3.6;  9.2.1.5 9.6
    """),
)
_NUMBER = r"[A-Z\d]+(?:\.\d+)*"
_CITATION = re.compile(rf"(Milan |IEEE 1722\.1-)(2019|1\.[0-3]|2013|2021)(?: and 1\.3)? ({_NUMBER}(?:, {_NUMBER})*)")


def is_within(clause: str, outer: str) -> bool:
    """Whether a clause is this one, or a part of it."""
    return f"{clause}.".startswith(f"{outer}.")


def _renumbered(standard: _Standard, clause: str, cited: _Edition, wanted: _Edition) -> str | None:
    if wanted.column == cited.column:
        return clause
    rows = [row for row in standard.rows if is_within(clause, row[cited.column])]
    row = max(rows, key=lambda row: len(row[cited.column]), default=None)
    if row is None or row[wanted.column] == "-":
        return None
    return row[wanted.column] + clause.removeprefix(row[cited.column])


def _cited(reference: str) -> Iterator[tuple[_Standard, _Edition, str]]:
    for part in reference.split("; "):
        if match := _CITATION.fullmatch(part):
            standard = _MILAN if match[1] == _MILAN.title else _IEEE
            edition = next(each for each in standard.editions if each.name == match[2].replace("2019", "1.0"))
            yield from ((standard, edition, clause) for clause in match[3].split(", "))


@lru_cache(4096)
def in_editions(reference: str, profiles: int) -> str:
    """A reference with the numbers of the editions that these profiles follow, newest first.

    A clause whose number in those is not known stays as it is cited. Milan is left out for a device that is not Milan,
    unless nothing else is cited.
    """
    found: dict[tuple[str, str], dict[str, None]] = {}
    cited = list(_cited(reference))
    others = [part for part in reference.split("; ") if not _CITATION.fullmatch(part)]
    binding = [each for each in cited if any(edition.followers & profiles for edition in each[0].editions)]
    for standard, edition, clause in binding or ([] if others else cited):
        followed = [each for each in standard.editions if each.followers & profiles] or standard.editions
        numbers = {each: number for each in followed if (number := _renumbered(standard, clause, edition, each))}
        for each, number in (numbers or {edition: clause}).items():
            found.setdefault((standard.title, each.name), {})[number] = None
    parts = []
    for standard in _MILAN, _IEEE:
        alike: dict[str, list[str]] = {}
        for edition in standard.editions:
            if clauses := found.get((standard.title, edition.name)):
                alike.setdefault(", ".join(clauses), []).append(edition.name)
        parts += [f"{standard.title}{'/'.join(names)} {clauses}" for clauses, names in alike.items()]
    return "; ".join([*parts, *others])


def numbers_in(reference: str) -> set[str]:
    """Every number that the clauses of a reference have in some edition."""
    renumbered = (
        _renumbered(standard, clause, edition, other)
        for standard, edition, clause in _cited(reference)
        for other in standard.editions
    )
    return {*filter(None, renumbered), *re.findall(r"(?<= )\d+(?:\.\d+)+(?=,|;|$)", reference)}
