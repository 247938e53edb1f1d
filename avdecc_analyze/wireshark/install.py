"""Puts the dissector where Wireshark looks for a user's own Lua plugins, and takes it away again."""

import os
import sys
from pathlib import Path

from avdecc_analyze.wireshark.generate import SIGNATURE, generate


class ForeignFileError(Exception):
    """Somebody else's plugin has our name."""


def plugin_path() -> Path:
    """Where the dissector goes: the "Personal Lua Plugins" folder of Wireshark's About dialog."""
    if sys.platform == "win32":
        roaming = Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
        chosen = os.environ.get("WIRESHARK_CONFIG_DIR") or os.environ.get("WIRESHARK_APPDATA")
        folder = Path(chosen) if chosen else roaming / "Wireshark"
    else:
        folder = Path.home() / ".local" / "lib" / "wireshark"
    return folder / "plugins" / "avdecc.lua"


def install(path: Path) -> str:
    """Write the dissector, and say what that did."""
    before, source = _ours(path), generate().encode()
    if before == source:
        return f"{path} is up to date."
    path.parent.mkdir(parents=True, exist_ok=True)
    # Half a plugin would greet the user with an error at every start of Wireshark.
    draft = path.with_suffix(".tmp")
    try:
        draft.write_bytes(source)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return f"{'Installed' if before is None else 'Updated'} {path}. Restart Wireshark to load it."


def uninstall(path: Path) -> str:
    """Remove the dissector, and say what that did."""
    if _ours(path) is None:
        return f"Nothing to remove: there is no {path}."
    path.unlink()
    return f"Removed {path}."


def _ours(path: Path) -> bytes | None:
    """What is installed, if anything."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    if not content.startswith(SIGNATURE.encode()):
        raise ForeignFileError(f"{path} is not avdecc-analyze's dissector, and was left alone: move it away first")
    return content
