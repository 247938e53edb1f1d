"""The "Milan" configuration profile: its files, and how they are installed without harm to the user's changes."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

_TEXT = "1c2024"
# Name, filter, background and text. The first that matches colours the frame.
_COLOURS = [
    ("Error", "avdecc.finding.error", "b42318", "ffffff"),
    ("Warning", "avdecc.finding.warning", "ffd45e", _TEXT),
    ("Refused command", "avdecc.expert.failure", "fbdcd5", _TEXT),
    ("Notification", "avdecc.u == 1", "e9defa", _TEXT),
    ("ADP", "ieee1722.subtype == 0xfa", "e2f5e0", _TEXT),
    ("ACMP", "ieee1722.subtype == 0xfc", "cfe5ff", _TEXT),
    ("AECP", "ieee1722.subtype == 0xfb", "f2f8ff", _TEXT),
    ("Reservation", "mrp-msrp || mrp-mvrp || maap", "fcf6e3", _TEXT),
    ("gPTP", "ptp", "e3f4f4", "3f5555"),
    ("Stream", "ieee1722", "f1f1f1", "555555"),
]
# Title, content and width.
_COLUMNS = [
    ("No.", "%m", 95),
    ("Time", "%t", 115),
    ("Source", "%s", 160),
    ("Protocol", "%p", 85),
    ("Entity", "%Cus:avdecc.entity_label:0:R", 165),
    ("Response time", "%Cus:avdecc.response_time:0:R", 110),
    ("Info", "%i", 1200),
]
_BUTTONS = {
    "Errors": "avdecc.finding.error",
    "Findings": "avdecc.finding",
    "AVDECC": "avdecc",
    "Connections": "ieee1722.subtype == 0xfc || mrp-msrp",
    "Refused": "avdecc.expert.failure",
    "Notifications": "avdecc.u == 1",
    "No audio": "!ieee1722 || avdecc || maap || avdecc.finding",
}
_RECORD = ".avdecc-analyze"  # the digest and name of each file as we wrote it
_STATE = "recent"  # Wireshark keeps the sizes of its panes and columns in every profile that is used


def _colour(rgb: str) -> str:
    return "[" + ",".join(str(part * 257) for part in bytes.fromhex(rgb)) + "]"


def files() -> dict[str, str]:
    columns = ", ".join(f'"{title}", "{source}"' for title, source, _ in _COLUMNS)
    return {
        "colorfilters": "".join(
            f"@{name}@{rule}@{_colour(back)}{_colour(text)}\n" for name, rule, back, text in _COLOURS
        ),
        "dfilter_buttons": "".join(f'"TRUE","{label}","{rule}",""\n' for label, rule in _BUTTONS.items()),
        "preferences": f"gui.column.format: {columns}\n",
    }


def install(folder: Path) -> Iterator[str]:
    """Write the files that are absent or still as we left them, and say what that did."""
    record = folder / _RECORD
    if not record.exists() and any(folder.glob("*")):
        yield f"Left your own profile in {folder} as it is."
        return
    folder.mkdir(parents=True, exist_ok=True)
    ours, wanted = _unchanged(folder), {name: text.encode() for name, text in files().items()}
    kept = [name for name in wanted if name not in ours and (folder / name).exists()]
    stale = [name for name in wanted if name not in kept and ours.get(name) != wanted[name]]
    record.write_text("".join(f"{_digest(content)} {name}\n" for name, content in wanted.items()), "ascii")
    for name in stale:
        (folder / name).write_bytes(wanted[name])
    if not (folder / _STATE).exists():
        widths = ", ".join('"{}", {}'.format(source.removesuffix(":0:R"), width) for _, source, width in _COLUMNS)
        (folder / _STATE).write_text(f"column.width: {widths}\n", "ascii")
    if stale:
        yield f"Wrote the profile {folder}. Choose it under Edit > Configuration Profiles."
    if kept:
        yield f"Kept what you changed in {folder}: {', '.join(kept)}."


def uninstall(folder: Path) -> Iterator[str]:
    """Remove what is still as we left it, and say what that did."""
    if not (folder / _RECORD).exists():
        return
    for name in _unchanged(folder):
        (folder / name).unlink()
    if kept := sorted(path.name for path in folder.iterdir() if path.name not in (_RECORD, _STATE)):
        yield f"Kept what you changed in {folder}: {', '.join(kept)}."
        return
    for path in folder.iterdir():
        path.unlink()
    folder.rmdir()
    yield f"Removed the profile {folder}."


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _unchanged(folder: Path) -> dict[str, bytes]:
    """The files that some release wrote and nobody has changed."""
    record = folder / _RECORD
    written = record.read_text("ascii", "replace").splitlines() if record.exists() else []
    present = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    return {name: content for name, content in present.items() if f"{_digest(content)} {name}" in written}
