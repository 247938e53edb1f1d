"""Any frame, dissected: where its fields lie, and how `decode` shows the protocols around AVDECC."""

import json
from collections import Counter

import pytest

from avdecc_analyze import read_messages
from avdecc_analyze.capture import open_capture
from avdecc_analyze.capture.items import Frame
from avdecc_analyze.protocol.display.durations import duration, precisely, roughly
from avdecc_analyze.protocol.display.frames import dissect
from tests import avb
from tests.cli.program import run
from tests.scenario import Net
from tests.support import SAMPLES


def leaves(nodes):
    for node in nodes:
        yield node
        yield from leaves(node.children)


def test_each_field_lies_where_its_value_is():
    seen, checked = set(), Counter()
    for frame in open_capture(SAMPLES / "milan-bind-unbind.pcapng"):
        if not isinstance(frame, Frame) or (kind := (frame.payload[:4], frame.payload[22:30])) in seen:
            continue
        seen.add(kind)
        shown = dissect(frame)
        for node in leaves(shown.tree()):
            if node.offset is None or node.value is None:
                continue
            data = frame.payload[node.offset : node.offset + node.size]
            whole = int.from_bytes(data)
            if node.raw.startswith('"'):
                assert data.partition(b"\0")[0].decode() == node.value
            elif isinstance(node.value, str):
                assert node.value.replace(":", "").removeprefix("0x") == data.hex(), node
            elif node.label == "event":
                assert node.value in (whole // 36, whole // 6 % 6, whole % 6)
            elif node.value < 0:
                assert node.value == int.from_bytes(data, signed=True)
            else:  # perhaps only some of the bits
                assert f"{node.value:b}" in f"{whole:b}" or not node.value, (frame.number, node)
            checked[shown.protocol] += 1
    assert checked.keys() >= {"adp", "acmp", "aecp", "msrp", "mvrp", "maap", "gptp"} and checked["aecp"] > 1000


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    net = Net()
    talker = net.device(entity_capabilities=0)
    avb.declare(avb.bridge(net), talker.stream, failure=1)
    avb.join_vlan(talker, 2)
    avb.claim(talker, bytes.fromhex("91e0f0001000"), 8)
    avb.announce(talker, 1)
    avb.play(0.3, avb.Audio(talker))
    path = tmp_path_factory.mktemp("decode") / "in.pcap"
    path.write_bytes(net.pcap())
    return path


def decoded(*arguments):
    return [json.loads(line) for line in run("decode", "--json", *arguments).out.splitlines()]


@pytest.mark.parametrize(
    ("filters", "frames"),
    [
        ([], [1]),
        (["--protocol", "all"], [1, 2, 3, 4, 5, 6, 7, 8]),
        (["--protocol", "MSRP,avtp"], [2, 6, 7, 8]),
        (["--protocol", "all", "--command", "announce,talker_failed"], [2, 4, 5]),
        (["--protocol", "msrp,mvrp", "--entity", "0x020000fffe000002"], [3]),
    ],
)
def test_other_protocols_are_shown_only_when_asked_for(capture, filters, frames):
    assert [each["frame"] for each in decoded(capture, *filters)] == frames


def test_the_library_yields_avdecc_only(capture):
    assert [each.protocol for each in read_messages(capture)] == ["adp"]


def test_lines_trees_and_json(capture, snapshot):
    assert run("decode", capture, "--protocol", "msrp,mvrp,maap", "-v").out == snapshot
    lines = run("decode", capture, "--protocol", "gptp,avtp").out
    assert "GPTP Announce from 02:00:00:00:00:02" in lines and lines.count("AVTP AAF") == 3
    (message,) = decoded(capture, "--protocol", "msrp")[0]["fields"]["messages"]
    assert message["vectors"][0]["first_value"]["failure_code_text"] == "INSUFFICIENT_BANDWIDTH"


def test_durations():
    assert [duration(each) for each in (250_000, 200 * 10**6, 4_256 * 10**6)] == ["0.2 ms", "200 ms", "4.26 s"]
    assert [precisely(each) for each in (2_000_001, 3 * 10**9)] == ["2 ms", "3 s"]
    assert [roughly(each * 10**9) for each in (61.65, 150, 7500)] == ["61.6 s", "2.5 min", "2 h 5 min"]
