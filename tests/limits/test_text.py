"""Whatever a name holds, it stays text in every output; and every command ends cleanly where it cannot write."""

import csv
import io
import json
import os
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from tests.cli.program import christen, run, saved, start
from tests.scenario import Net

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="file names and devices of Linux")

NAME = "=1+1\x1b[2J\x9b\r\n\u202e[red]<script>x(1)</script>é"
COMMANDS = [
    [],
    ["check", "-v"],
    ["decode"],
    ["decode", "-v"],
    ["decode", "--json"],
    ["entities", "-v"],
    ["entities", "--json"],
    ["connections"],
    ["connections", "--json"],
    *(["check", flag, "-"] for flag in ("--csv", "--json", "--junit", "--html")),
]
every_command = pytest.mark.parametrize("command", COMMANDS, ids=" ".join)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    net = Net()
    talker, listener = net.milan(entity_model_id=0), net.milan()
    for device in talker, listener:
        texts = dict.fromkeys(("entity_name", "group_name", "firmware_version", "serial_number"), NAME)
        net.controller.read(device, descriptors.EntityDescriptor(descriptor_type=0, entity_id=device.id, **texts))
        for kind, record in (
            (DescriptorType.STREAM_INPUT, descriptors.StreamDescriptor),
            (DescriptorType.AVB_INTERFACE, descriptors.AvbInterfaceDescriptor),
        ):
            net.controller.read(device, record(descriptor_type=kind, object_name=NAME))
            net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(kind), aem.Name(kind, name=NAME[::-1]))
        net.controller.read(
            device, descriptors.StringsDescriptor(descriptor_type=DescriptorType.STRINGS, string_0=NAME)
        )
        christen(device, NAME)
    net.controller.settle(listener, talker)
    path = tmp_path_factory.mktemp("text") / os.fsdecode(NAME.replace("/", "").encode() + b"\xff")
    path.write_bytes(net.pcap())
    return path


def assert_inert(text):
    assert not [each for each in text if not each.isprintable() and each not in "\n"]


@every_command
def test_names_stay_text(capture, command):
    done = run(*command, capture.name, cwd=capture.parent)
    out = done.stdout.decode("utf-8-sig")
    assert "[2J" in out
    assert_inert(done.err)
    if "--csv" in command:
        cells = [cell for row in csv.reader(io.StringIO(out)) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
        out = "".join(cells)
    elif "--junit" in command:
        assert not list(ElementTree.fromstring(out).iter("script"))
    elif "--html" in command:
        assert "<script>x(1)" not in out
    elif "--json" in command:
        assert all(map(json.loads, out.splitlines() if "decode" in command else [out]))
    assert_inert(out)


def test_a_missing_file_is_named_as_text():
    (line,) = run(NAME, status=2).err.splitlines()
    assert_inert(line)


def test_a_usage_error_names_its_cause_as_text():
    assert_inert(run("decode", "in.pcap", NAME, status=2).err)


@pytest.mark.parametrize("command", [[], ["decode", "-v"], ["entities"], ["connections"]], ids=" ".join)
def test_a_terminal_without_unicode(capture, command):
    assert run(*command, capture, env={"PYTHONIOENCODING": "ascii"}).stdout.isascii()


@pytest.mark.parametrize("command", [*COMMANDS[2:10:2], [], ["check", "--annotate", "-"], ["--help"]], ids=" ".join)
def test_a_full_disk_and_a_closed_pipe(capture, command):
    with Path("/dev/full").open("wb") as full:
        assert "No space left on device" in run(*command, capture, stdout=full, status=2).err
    reader, writer = os.pipe()
    os.close(reader)
    assert not run(*command, capture, stdout=writer, status=141).err
    os.close(writer)


@pytest.mark.parametrize("command", ["decode", "entities", "connections"])
def test_ctrl_c(capture, command):
    with start(command, "-") as process:
        other_traffic = Net().pcap()[24:]
        process.stdin.write(capture.read_bytes()[:24] + other_traffic * 30_000)  # more than a pipe holds
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read() == b"avdecc-analyze: interrupted\n"


def test_comments_in_an_annotated_capture_stay_text(tmp_path):
    net = Net()
    device = net.milan()
    question = aem.Name(DescriptorType.ENTITY, name="Plain")
    net.controller.ask(device, AemCommand.SET_NAME, question)
    net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(0), aem.Name(0, name=NAME))
    annotated = run(saved(net, tmp_path / "in.pcap"), "--annotate", "-").stdout
    assert b"avdecc-analyze: " in annotated
    assert annotated.count(b"\x1b[2J") == 1  # in the frame itself
