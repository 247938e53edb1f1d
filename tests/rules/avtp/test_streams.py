import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from tests import avb
from tests.avb import JOIN_IN, LV, Audio, bridge, declare, listen, pair, play, reserve
from tests.models import aaf
from tests.rules.cases import case
from tests.scenario import Net
from tests.support import SAMPLES


def stream_faults(net):
    return [rule for rule, _ in net.faults() if rule.startswith(("stream-", "grandmaster-not"))]


@case("stream-parameters")
def test_frames_have_the_declared_priority(net, fault):
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    play(3, Audio(talker, priority=3 - fault))
    return talker


@pytest.mark.parametrize(
    "change", [{"stream_id": 7}, {"stream_dest_mac": b"\x91\xe0\xf0\0\1\1"}, {"stream_vlan_id": 3}]
)
def test_without_msrp_frames_are_held_against_the_probe(change):
    net = Net()
    listener, talker = pair(net)
    net.controller.settle(listener, talker)
    play(5, Audio(talker, **change))
    assert stream_faults(net) == ["stream-parameters"]


@case("stream-frames-format")
def test_frames_have_the_reported_format(net, fault):
    listener, talker = pair(net)
    avb.has_format(talker, avb.OUTPUT, aaf(8))
    net.controller.settle(listener, talker)
    play(3, Audio(talker, channels=2 if fault else 8))
    return talker


@case("stream-without-listener")
def test_a_talker_stops_when_its_last_listener_has_left(net, fault):
    listener, talker = pair(net)
    switch, audio = reserve(listener, talker, talker), Audio(talker)
    play(2, audio)
    listen(switch, talker.stream, event=LV)
    play(10 if fault else 6, audio)
    net.wait(3)
    return talker


@case("stream-without-listener")
def test_a_talker_waits_for_its_first_listener(net, fault):
    talker, switch = net.milan(), bridge(net)
    avb.leave_all(talker, switch)
    net.wait(6)
    declare(talker, talker.stream)
    if not fault:
        listen(switch, talker.stream)
    play(8, Audio(talker))
    return talker


def test_pipewire_starts_its_stream_on_the_probe():
    cases = Analysis(open_capture(SAMPLES / "milan-bind-unbind.pcapng")).run().cases()
    found = [(each.finding.frame, each.finding.mac) for each in cases if each.finding.rule == "stream-without-listener"]
    assert found == [(1086, "02:00:00:00:0a:01")]


@case("stream-not-sent")
def test_a_talker_sends_while_the_reservation_stands(net, fault):
    listener, talker = pair(net)
    switch, audio = reserve(listener, talker, talker), Audio(talker)
    play(1, audio)
    net.wait(5) if fault else play(5, audio)
    declare(talker, talker.stream, JOIN_IN)
    listen(switch, talker.stream, event=JOIN_IN)
    return talker


@case("stream-not-sent")
def test_a_stream_is_missed_beside_the_talkers_others(net, fault):
    listener, talker = pair(net)
    reserve(listener, talker, talker)
    other = Audio(talker, stream_id=9, stream_dest_mac=b"\x91\xe0\xf0\0\1\1")
    play(4, other, *[Audio(talker)] * (not fault))
    return talker


def test_a_capture_without_stream_frames_may_have_been_filtered():
    net = Net()
    listener, talker = pair(net)
    reserve(listener, talker, talker)
    net.wait(7)
    assert not stream_faults(net)


def test_a_stream_on_the_listeners_link_says_nothing_of_the_talkers_listeners():
    net = Net()
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    listen(listener, talker.stream, event=LV)
    play(12, Audio(talker))
    assert not stream_faults(net)


@case("stream-id-shared")
def test_two_talkers_offer_one_id(net, fault):
    listener, first = pair(net)
    second = net.milan()
    net.controller.settle(listener, first)
    stream = {**second.stream, **({"stream_id": first.stream["stream_id"]} if fault else {})}
    second.reply(listener.probe(second, listener_unique_id=1), **stream)
    net.wait(4)
    return second


@case("stream-id-shared")
def test_two_talkers_send_one_id(net, fault):
    first, second = pair(net)
    streams = Audio(first), Audio(second, stream_id=first.stream["stream_id"])
    play(1, *streams[: 1 + fault])
    play(4, *streams[not fault :])  # one after the other is a handover
    return second


@case("stream-address-shared")
def test_two_streams_are_declared_to_one_address(net, fault):
    first, second = pair(net)
    declare(bridge(net), first.stream)
    declare(bridge(net), second.stream, stream_dest_mac=first.stream["stream_dest_mac"])
    if not fault:  # as after a conflict in MAAP
        declare(bridge(net), first.stream, LV)
    net.wait(4)
    return second


def test_a_stream_that_resumes_once_its_talker_is_known_is_not_its_own_rival():
    net = Net()
    talker = net.add_controller()
    play(1, audio := Audio(talker))
    talker.advertise()
    net.wait(1)
    play(4, audio)
    assert not stream_faults(net)
