import json

from tests.cli.program import BIND, ENUMERATE, christen, report, run, saved
from tests.scenario import Net
from tests.support import CORPUS, needs_corpus

NARROW = {"COLUMNS": "80"}


def test_the_sample_reaches_flowing_audio():
    whole = report(BIND)
    (connection,), (stream,) = whole["connections"], whole["streams"]
    assert (connection["listener_entity_id"], connection["talker_entity_id"], connection["status"]) == (
        "0x020000fffe000a02",
        "0x020000fffe000a01",
        "streaming",
    )
    steps = [(step["kind"], step["frame"]) for step in connection["steps"]]
    assert {("bind", 1080), ("probe", 1084), ("audio", 1086), ("talker-advertise", 2018)} < set(steps)
    assert steps[-1] == ("listener-ready", 2182)
    assert [cause["reason"] for cause in connection["causes"]] == ["stream-early"], "PipeWire stamps in another time"
    assert (stream["stream_id"], stream["frames"], stream["vlan_id"]) == ("0x020000000a010000", 2873, 2)
    assert round(stream["frames_per_second"], -1) == 8000
    assert json.loads(run("connections", BIND, "--json").out)["connections"] == [connection]


@needs_corpus
def test_the_bind_to_a_missing_source_is_explained():
    path = CORPUS / "recorded" / "milan-bind-unbind.bridge.pcapng"
    text = run("connections", path, env=NARROW).out
    assert max(map(len, text.splitlines())) <= 80
    words = " ".join(text.split())
    assert "Stopped at: probe Likely cause: The talker refuses with TALKER_UNKNOWN_ID: it has no source 7." in words
    assert "The formats differ" in words and "The listener does not answer the controller." in words


def test_entity_matches_either_end_and_names_stay_text(tmp_path):
    net = Net()
    listener, talker, other = net.milan(), net.milan(), net.milan()
    christen(listener, "Amp\x1b[2J")
    christen(talker, "Desk")
    net.controller.settle(listener, talker)
    net.controller.settle(other, listener)
    path = saved(net, tmp_path / "two.pcap")
    text = run("connections", path, "--entity", "desk").out
    assert text.count("State: connected") == 1 and "Not visible from here" in text and "\x1b" not in text
    assert "Amp\\x1b[2J sink 0 <- Desk source 0: connected" in run(path).out


def test_a_capture_without_connections_says_so():
    done = run("connections", ENUMERATE)
    assert not done.out and "no connection" in done.err
