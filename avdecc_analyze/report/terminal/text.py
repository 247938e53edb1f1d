"""Text for a terminal: wrapped, perhaps coloured, and with whatever came from the wire kept as text.

Reports are laid out here and not by rich, whose import alone would take a quarter of the time allowed for start-up.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TextIO

from avdecc_analyze.protocol.display.values import printable

PLAIN, BOLD, DIM, RED, GREEN, YELLOW, CYAN = "", "1", "2", "1;31", "32", "33", "36"
_NARROWEST, _WIDEST = 40, 132
_WORDS = re.compile(r" *[^ ]+| +")


class Span(NamedTuple):
    """Text in one style, which stays on one line if it can."""

    text: str
    style: str = PLAIN


Piece = str | Span


class Branch(NamedTuple):
    """A node of a tree. Notes are lines under its label."""

    label: Sequence[Piece]
    notes: Sequence[Sequence[Piece]] = ()
    children: Sequence["Branch"] = ()


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def cells(text: str) -> int:
    """How many columns the text takes."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _columns() -> int:
    """As `shutil.get_terminal_size`, whose module brings in every kind of compression."""
    try:
        return int(os.environ.get("COLUMNS") or 0) or os.get_terminal_size(1).columns or 80
    except (ValueError, OSError):
        return 80


class Page:
    """Makes lines that suit one stream. Every piece of text goes through `printable`."""

    def __init__(self, width: int = 80, colour: bool = False, encoding: str = "utf-8") -> None:
        self.width = width
        self.colour = colour
        self._encoding = encoding
        self._guides = ("├─ ", "└─ ", "│  ") if self.safe("├└│─") == "├└│─" else ("|- ", "`- ", "|  ")

    @classmethod
    def of(cls, stream: TextIO) -> "Page":
        """The page for a stream, by its terminal and by COLUMNS, NO_COLOR and FORCE_COLOR."""
        capable = os.environ.get("FORCE_COLOR") or (stream.isatty() and os.environ.get("TERM") != "dumb")
        width = min(max(_columns(), _NARROWEST), _WIDEST)
        return cls(width, bool(capable) and not os.environ.get("NO_COLOR"), stream.encoding or "utf-8")

    def safe(self, text: str) -> str:
        text = printable(text)
        return text if text.isascii() else text.encode(self._encoding, "backslashreplace").decode(self._encoding)

    def line(self, *pieces: Piece) -> str:
        """One line, however long."""
        return "".join(self.safe(p) if isinstance(p, str) else self._paint(self.safe(p.text), p.style) for p in pieces)

    def wrap(self, *pieces: Piece, first: str = "", rest: str | None = None) -> Iterator[str]:
        """Lines that fit the page. The first starts with `first`, the others with `rest`."""
        rest = first if rest is None else rest
        line, used, empty = first, len(first), True
        for word, style in self._words(pieces, self.width - len(rest)):
            if not empty and used + cells(word) > self.width:
                yield line.rstrip()
                line, used, word = rest, len(rest), word.lstrip()
            line += self._paint(word, style)
            used += cells(word)
            empty = False
        yield line.rstrip()

    def table(self, rows: Sequence[Sequence[Span]], align: str, indent: str = "  ") -> Iterator[str]:
        """Rows in columns. `align` has a letter for each: l, r, or s for the left-aligned one that may be shortened."""
        texts = [[self.safe(cell.text) for cell in row] for row in rows]
        widths = [max(map(cells, column)) for column in zip(*texts, strict=True)]
        if "s" in align:
            excess = len(indent) + sum(widths) + 2 * (len(widths) - 1) - self.width
            widths[align.index("s")] -= max(0, min(excess, widths[align.index("s")] - 10))
        for row, row_texts in zip(rows, texts, strict=True):
            columns = []
            for cell, text, width, side in zip(row, row_texts, widths, align, strict=True):
                text = shortened(text, width)
                padding, painted = " " * (width - cells(text)), self._paint(text, cell.style)
                columns.append(padding + painted if side == "r" else painted + padding)
            yield (indent + "  ".join(columns)).rstrip()

    def tree(self, branch: Branch, first: str = "", under: str = "") -> Iterator[str]:
        fork, end, trunk = self._guides
        inside = under + (trunk if branch.children else "   ")
        yield from self.wrap(*branch.label, first=first, rest=inside + "  ")
        for note in branch.notes:
            yield from self.wrap(*note, first=inside, rest=inside + "  ")
        for number, child in enumerate(branch.children, 1):
            last = number == len(branch.children)
            yield from self.tree(child, under + (end if last else fork), under + ("   " if last else trunk))

    def _words(self, pieces: Iterable[Piece], room: int) -> Iterator[tuple[str, str]]:
        for piece in pieces:
            text, style = (self.safe(piece), PLAIN) if isinstance(piece, str) else (self.safe(piece.text), piece.style)
            whole = isinstance(piece, Span) and cells(text) <= room
            for word in [text] if whole else _WORDS.findall(text):
                yield word, style

    def _paint(self, text: str, style: str) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if self.colour and style and text else text


def shortened(text: str, width: int) -> str:
    if cells(text) <= width:
        return text
    text = text[:width]
    while cells(text) > width - 3:
        text = text[:-1]
    return text + "..."


def in_full(name: str | None, entity_id: str) -> str:
    return f"{name} ({entity_id})" if name else entity_id
