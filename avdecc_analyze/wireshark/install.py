"""Puts the plugin where Wireshark looks for a user's own Lua plugins, and takes it away again."""

import os
import sys
from pathlib import Path

from avdecc_analyze.wireshark.generate import SIGNATURE, generate


class ForeignFileError(Exception):
    """Somebody else's plugin has our name."""


def plugin_path() -> Path:
    """Where the plugin goes: the "Personal Lua Plugins" folder of Wireshark's About dialog."""
    folder = _configuration() if sys.platform == "win32" else Path.home() / ".local" / "lib" / "wireshark"
    return folder / "plugins" / "avdecc.lua"


def profile_path() -> Path:
    return _configuration() / "profiles" / "Milan"


def _configuration() -> Path:
    """The "Personal configuration" folder of that dialog."""
    if chosen := os.environ.get("WIRESHARK_CONFIG_DIR"):
        return Path(chosen)
    if sys.platform == "win32":
        roaming = Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
        return Path(os.environ.get("WIRESHARK_APPDATA") or roaming / "Wireshark")
    new, old = (
        Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "wireshark",
        Path.home() / ".wireshark",
    )
    # Wireshark reads the old folder only while the new one does not exist, so making that would hide all settings.
    return old if old.is_dir() and not new.is_dir() else new


def analyzer() -> list[str]:
    """The command for the plugin's menu. -P keeps Python from importing what lies in Wireshark's working folder."""
    return [sys.executable, "-P", "-m", "avdecc_analyze.cli.wireshark"]


def install(path: Path) -> str:
    """Write the plugin, and say what that did."""
    before, source = _ours(path), generate(analyzer()).encode()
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
    """Remove the plugin, and say what that did."""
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
