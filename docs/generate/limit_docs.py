"""docs/limits.md: the words of limits.md.in, with each {constant} replaced by its value."""

import importlib
import re
from datetime import UTC, datetime
from pathlib import Path

import avdecc_analyze

PACKAGE = Path(avdecc_analyze.__file__).parent
TEMPLATE = Path(__file__).with_name("limits.md.in")
_UNITS = {"GiB": 2**30, "MiB": 2**20, "KiB": 2**10, "bytes": 1}
_PLACE = re.compile(r"\{([\w.]+)\}")
_DEFINITION = re.compile(r"^(?:local |const )?(_?MAX_\w+(?:, \w+)*)(?:: [^=]+)? = (\d*)", re.MULTILINE)


def _definitions() -> dict[str, tuple[Path, str]]:
    """Each limit of the package, with its file and the digits with which its value begins."""
    return {
        ".".join([*path.relative_to(PACKAGE).with_suffix("").parts, name]): (path, digits)
        for suffix in ("py", "lua", "js")
        for path in PACKAGE.rglob(f"*.{suffix}")
        for names, digits in _DEFINITION.findall(path.read_text("utf-8"))
        for name in names.split(", ")
    }


def unlisted() -> set[str]:
    return _definitions().keys() - set(_PLACE.findall(TEMPLATE.read_text("utf-8")))


def page() -> str:
    in_scripts = {name: int(digits) for name, (path, digits) in _definitions().items() if path.suffix != ".py"}

    def value(place: re.Match[str]) -> str:
        module, _, name = place[1].rpartition(".")
        number = in_scripts.get(place[1]) or getattr(importlib.import_module(f"avdecc_analyze.{module}"), name)
        return _worded(name, number)

    return _PLACE.sub(value, TEMPLATE.read_text("utf-8"))


def _worded(name: str, number: int) -> str:
    if name == "MAX_TIME":
        return str(datetime.fromtimestamp(number // 10**9, UTC).year)
    if not name.endswith("_BYTES"):
        return f"{number:,}"
    unit, size = next(each for each in _UNITS.items() if number >= each[1])
    return f"{number / size:.3g} {unit}"
