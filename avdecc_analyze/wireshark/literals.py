"""Python data as Lua source."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

Value: TypeAlias = int | float | str | bytes | Sequence["Value"] | Mapping[str, "Value"] | Mapping[int, "Value"] | None

_WIDTH = 118
# fmt: off
_KEYWORDS = {
    "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "goto", "if", "in", "local", "nil",
    "not", "or", "repeat", "return", "then", "true", "until", "while",
}
# fmt: on


def literal(value: Value, indent: int = 0, taken: int = 0) -> str:
    """A Lua expression in ASCII, with `taken` columns of its first line in use. Keys that hold None are left out."""
    if value is None:
        return "nil"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(+value)  # The sign turns an enum's member into its number.
    if isinstance(value, str):
        return literal(value.encode())
    if isinstance(value, bytes):
        return '"' + "".join(chr(b) if 32 <= b < 127 and b not in b'"\\' else f"\\{b:03}" for b in value) + '"'
    entries: list[tuple[str, Value]]
    if isinstance(value, Mapping):
        entries = [(f"{_key(key)} = ", item) for key, item in value.items() if item is not None]
    else:
        entries = [("", item) for item in value]
    items = [key + literal(item, indent + 2, len(key)) for key, item in entries]
    line = "{" + ", ".join(items) + "}"
    if indent + taken + len(line) <= _WIDTH and "\n" not in line:
        return line
    margin = " " * indent
    return "{\n" + "".join(f"{margin}  {item},\n" for item in items) + margin + "}"


def _key(key: str | int) -> str:
    plain = isinstance(key, str) and key.isascii() and key.isidentifier() and key not in _KEYWORDS
    return str(key) if plain else f"[{literal(key)}]"
