"""`avdecc-analyze lua`."""

import sys

import pytest
from click.testing import CliRunner

from avdecc_analyze.cli import main
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.wireshark.generate import SIGNATURE, generate
from avdecc_analyze.wireshark.install import plugin_path
from tests.wireshark.tshark import pcap


def move_home(monkeypatch, home):
    for name in ("HOME", "USERPROFILE", "APPDATA"):
        monkeypatch.setenv(name, str(home))
    for name in ("WIRESHARK_CONFIG_DIR", "WIRESHARK_APPDATA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    move_home(monkeypatch, tmp_path)
    return tmp_path


def lua(*arguments):
    return CliRunner().invoke(main, ["lua", *map(str, arguments)], catch_exceptions=False)


def test_wireshark_loads_what_is_installed(tshark, monkeypatch):
    move_home(monkeypatch, home := tshark.home / "user")
    arguments = ("-r", tshark.put("advert.pcap", pcap([encode(Adpdu())])), "-Tfields", "-eframe.protocols")
    assert lua("--install").exit_code == 0
    assert tshark.bare(*arguments, home=home).strip().endswith(":avdecc")
    assert lua("--uninstall").exit_code == 0
    assert tshark.bare(*arguments, home=home).strip().endswith(":ieee17221")


def test_each_step_says_what_it_did():
    path = plugin_path()
    assert lua("--uninstall").stdout == f"Nothing to remove: there is no {path}.\n"
    assert lua("--install").stdout == f"Installed {path}. Restart Wireshark to load it.\n"
    assert lua("--install").stdout == f"{path} is up to date.\n"
    path.write_text(f"{SIGNATURE}\n-- an earlier release\n")
    assert lua("--install").stdout.startswith(f"Updated {path}.")
    assert path.read_text() == generate()
    assert lua("--uninstall").stdout == f"Removed {path}.\n"
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize("option", ["--install", "--uninstall"])
def test_another_plugin_of_the_same_name_is_left_alone(option):
    path = plugin_path()
    path.parent.mkdir(parents=True)
    path.write_text("-- my own\n")
    result = lua(option)
    assert (result.exit_code, path.read_text()) == (2, "-- my own\n")
    assert "was left alone" in result.stderr


def test_output_goes_to_a_file_or_standard_output(home):
    assert lua("--output", home / "a.lua").exit_code == 0
    assert (home / "a.lua").read_bytes() == lua("--output", "-").stdout_bytes == generate().encode()


def test_bad_usage_is_refused(home):
    assert lua().exit_code == lua("--install", "--uninstall").exit_code == 2
    result = lua("--output", home / "absent" / "a.lua")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize(
    ("platform", "folder"),
    [("linux", ".local/lib/wireshark"), ("darwin", ".local/lib/wireshark"), ("win32", "Wireshark")],
)
def test_the_folder_is_the_platforms(home, monkeypatch, platform, folder):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        path = plugin_path()
    assert path == home / folder / "plugins" / "avdecc.lua"
