"""The generated file, its filter fields, and the generator's own checks."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.aem.commands import DescriptorRef
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.schema.fields import Nanoseconds, Text
from avdecc_analyze.protocol.schema.records import Shapes
from avdecc_analyze.wireshark.generate import generate
from avdecc_analyze.wireshark.literals import literal
from tests.support import ROOT, require
from tests.wireshark.tshark import pcap

PROMISED = Path(__file__).with_name("filter-fields.txt")


class Warmth(DescriptorRef):
    warm_up_time: Nanoseconds = 0


class Clash(DescriptorRef):
    sequence_id: Text = ""


def test_the_committed_file_is_fresh():
    fresh = (ROOT / "lua" / "avdecc.lua").read_text(encoding="ascii") == generate()
    assert fresh, "lua/avdecc.lua is stale: run `avdecc-analyze lua --output lua/avdecc.lua`"


def test_luacheck_finds_nothing(tmp_path):
    require(shutil.which("luacheck"), "luacheck (on Debian and Ubuntu: apt install lua-check)")
    (script := tmp_path / "avdecc.lua").write_text(generate())
    arguments = ["luacheck", "--no-color", "--quiet", "avdecc_analyze/wireshark/runtime", script]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_filter_field_is_promised_and_every_promise_kept(tshark):
    rows = [line.split("\t") for line in tshark.installed("-G", "fields").splitlines() if "\tavdecc." in line]
    # A number may grow wider without harm to a filter.
    found = {f"{row[2]} {re.sub(r'(32|64)$', '', row[3][3:].lower())}" for row in rows if row[0] == "F"}
    found = {line for line in found if not re.match(r"avdecc\.finding\.\w+\.", line)}  # a group for each rule
    promised = set(PROMISED.read_text().splitlines())
    assert not promised - found, "users' filters need these fields"
    assert not found - promised, f"add these lines to {PROMISED.name}:\n" + "\n".join(sorted(found - promised))
    assert len({line.split()[0] for line in found}) == len(found), "one name has two types"


def test_the_filters_in_the_manual_are_valid(tshark):
    manual = (ROOT / "docs" / "wireshark.md").read_text(encoding="utf-8")
    filters = re.findall(r"^\| `(.+?)` \|", manual.partition("## Display filters")[2].partition("\n#")[0], re.M)
    assert len(filters) > 5
    path = tshark.put("manual.pcap", pcap([encode(AemPdu(command_type=3))]))
    assert tshark.numbers(path, " || ".join(f"({each})" for each in ["avdecc", *filters])) == [1]


def test_a_new_command_needs_no_lua(tshark, monkeypatch):
    monkeypatch.setitem(AEM_PAYLOADS, 0x3000, Shapes(DescriptorRef, Warmth))
    script = tshark.put("extended.lua", generate().encode())
    path = tshark.put("new.pcap", pcap([encode(AemPdu(message_type=1, payload=Warmth(warm_up_time=5)))]))
    assert "warm_up_time: 5 ns" in tshark.bare("-X", f"lua_script:{script}", "-Vr", path)


def test_a_field_cannot_change_the_type_of_a_filter(monkeypatch):
    monkeypatch.setitem(AEM_PAYLOADS, 0x3000, Shapes(Clash, Clash))
    with pytest.raises(TypeError, match=r"avdecc\.sequence_id cannot be both string and uint32"):
        generate()


def test_literals_are_lua_in_ascii():
    value = {"end": 'µ"\\\n1', "plain": [True, 0.5], "absent": None}
    assert literal(value) == r'{["end"] = "\194\181\034\092\0101", plain = {true, 0.5}}'
