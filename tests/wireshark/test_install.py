"""`avdecc-analyze lua`."""

import csv
import sys

import pytest
from click.testing import CliRunner

from avdecc_analyze.cli import main
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.wireshark import profile
from avdecc_analyze.wireshark.generate import SIGNATURE, generate
from avdecc_analyze.wireshark.install import analyzer, plugin_path, profile_path
from tests.wireshark.test_dissector import DEVICE, acmp, command, response
from tests.wireshark.tshark import commented, pcap


def move_home(monkeypatch, home):
    for name in ("HOME", "USERPROFILE", "APPDATA"):
        monkeypatch.setenv(name, str(home))
    for name in ("WIRESHARK_CONFIG_DIR", "WIRESHARK_APPDATA", "XDG_CONFIG_HOME"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    move_home(monkeypatch, tmp_path)
    return tmp_path


def lua(*arguments):
    return CliRunner().invoke(main, ["lua", *map(str, arguments)], catch_exceptions=False)


def test_wireshark_loads_what_is_installed(tshark, monkeypatch):
    move_home(monkeypatch, home := tshark.home / "user")
    arguments = ("-r", tshark.put("adp.pcap", pcap([encode(Adpdu())])), "-Tfields", "-eframe.protocols")
    assert lua("--install").exit_code == 0
    assert ":avdecc" in tshark.bare(*arguments, home=home)
    assert lua("--uninstall").exit_code == 0
    assert tshark.bare(*arguments, home=home).strip().endswith(":ieee1722:ieee17221")


def test_each_step_says_what_it_did():
    path, folder = plugin_path(), profile_path()
    assert lua("--uninstall").stdout == f"Nothing to remove: there is no {path}.\n"
    assert lua("--install").stdout.splitlines() == [
        f"Installed {path}. Restart Wireshark to load it.",
        f"Wrote the profile {folder}. Choose it under Edit > Configuration Profiles.",
    ]
    assert lua("--install").stdout == f"{path} is up to date.\n"
    path.write_text(f"{SIGNATURE}\n-- an earlier release\n")
    assert lua("--install").stdout.startswith(f"Updated {path}.")
    assert path.read_text() == generate(analyzer())
    (folder / "recent").write_text("as Wireshark leaves it\n")
    assert lua("--uninstall").stdout == f"Removed {path}.\nRemoved the profile {folder}.\n"
    assert list(path.parent.iterdir()) == list(folder.parent.iterdir()) == []


def test_the_profile_is_updated_and_removed_but_for_what_the_user_changed(monkeypatch):
    folder, current = profile_path(), profile.files()
    with monkeypatch.context() as patch:
        patch.setattr(profile, "files", lambda: dict.fromkeys(current, "of an earlier release"))
        lua("--install")
    (folder / "colorfilters").write_text("mine")
    for option in ("--install", "--install", "--uninstall", "--install"):
        assert f"Kept what you changed in {folder}: colorfilters." in lua(option).stdout
        present = {name: (folder / name).read_text() for name in current if (folder / name).exists()}
        assert present == (current if option == "--install" else {}) | {"colorfilters": "mine"}


def test_the_users_own_profile_of_that_name_is_left_alone():
    (folder := profile_path()).mkdir(parents=True)
    (folder / "preferences").write_text("mine")
    assert "Left your own profile" in lua("--install").stdout
    lua("--uninstall")
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"preferences": "mine"}


def test_the_profile_has_its_colours_columns_and_buttons(tshark, monkeypatch):
    move_home(monkeypatch, home := tshark.home / "milan")
    lua("--install")
    pdus = [encode(Adpdu(entity_id=DEVICE)), command(), response(status=1), response(u=1), acmp(0), *[command()] * 2]
    notes = {6: ["avdecc-analyze: error a: b (c)"], 7: ["avdecc-analyze: warning a: b (c)"]}
    arguments = ("-CMilan", "--color", "-nr", commented(tshark, pcap(pdus), notes))
    colours = tshark.bare(*arguments, "-Tfields", "-eframe.coloring_rule.name", home=home).splitlines()
    assert colours == ["ADP", "AECP", "Refused command", "Notification", "ACMP", "Error", "Warning"]
    assert f"AECP {DEVICE:#018x} 1.000000000 CONTROLLER_AVAILABLE response" in tshark.bare(*arguments, home=home)
    buttons = [row[2] for row in csv.reader(profile.files()["dfilter_buttons"].splitlines())]
    assert tshark.bare(*arguments, "-Y", " || ".join(f"({each})" for each in buttons), home=home).count("\n") == 7


def test_the_profile_goes_where_wireshark_looks(home, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert profile_path() == home / ".config/wireshark/profiles/Milan"
    (home / ".wireshark").mkdir()
    assert profile_path() == home / ".wireshark/profiles/Milan"
    (home / "xdg/wireshark").mkdir(parents=True)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home / "xdg"))
    assert profile_path() == home / "xdg/wireshark/profiles/Milan"
    monkeypatch.setattr(sys, "platform", "win32")
    assert profile_path() == home / "Wireshark/profiles/Milan"
    monkeypatch.setenv("WIRESHARK_CONFIG_DIR", str(home / "own"))
    assert profile_path() == home / "own/profiles/Milan"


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
