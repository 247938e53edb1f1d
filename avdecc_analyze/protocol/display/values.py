"""Single values as people read them."""

from enum import IntEnum
from functools import cache, lru_cache

from avdecc_analyze.protocol.schema.fields import NO_STRING

PULLS = {0: (1, 1), 1: (1000, 1001), 2: (1001, 1000), 3: (24, 25), 4: (25, 24), 5: (1, 8)}
"""What a pull code multiplies a base frequency by, as numerator and denominator. Only CRF has the last."""

PULL_SHIFT = 29
STRINGS_PER_DESCRIPTOR = 7


@cache
def names_by_value(enum: type[IntEnum]) -> dict[int, str]:
    return {member.value: member.name for member in enum}


def name_of(enum: type[IntEnum], value: int) -> str:
    """The standard's name for a code, or UNKNOWN_0x1234."""
    return names_by_value(enum).get(value) or f"UNKNOWN_0x{value:04x}"


def flag_names(enum: type[IntEnum], value: int) -> list[str]:
    """The names of the bits that are set, lowest first."""
    return list(_flag_names(enum, value))


@lru_cache(1024)
def _flag_names(enum: type[IntEnum], value: int) -> tuple[str, ...]:
    return tuple(name_of(enum, 1 << bit) for bit in range(value.bit_length()) if value >> bit & 1)


def eui64(value: int) -> str:
    return f"0x{value:016x}"


def mac(value: bytes) -> str:
    return value.hex(":")


def version(value: int) -> str:
    """A Milan certification or specification version: 1.3.0.0."""
    return ".".join(map(str, value.to_bytes(4)))


def frequency(hz: float) -> str:
    return f"{hz / 1000:.9g} kHz" if hz >= 1000 else f"{hz:.6g} Hz"


def sampling_rate(value: int) -> str:
    """A sampling rate field as text: "48 kHz", "48 kHz x 1000/1001"."""
    pull, base = divmod(value, 1 << PULL_SHIFT)
    if pull not in PULLS:
        return f"{frequency(base)}, reserved pull {pull}"
    return frequency(base) + (" x {}/{}".format(*PULLS[pull]) if pull else "")


def string_reference(value: int) -> tuple[int, int] | None:
    """Which STRINGS descriptor, counted from the locale's base_strings, and which string in it; None for no string."""
    offset, index = divmod(value, 8)
    return None if offset == NO_STRING >> 3 or index >= STRINGS_PER_DESCRIPTOR else (offset, index)


def printable(text: str) -> str:
    """Escape whatever would move a cursor, start an escape sequence, reorder a line or not be valid Unicode."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def quoted(text: str) -> str:
    """Text from the wire in quotes, with whatever a terminal would act on written as an escape."""
    return f'"{printable(text)}"'
