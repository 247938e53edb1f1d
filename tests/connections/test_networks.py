"""Connections of redundant devices, seen on one network or on both."""

import pytest

from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from tests import avb
from tests.connections.test_connections import kinds, told
from tests.rules.acmp.test_unseen import redundant
from tests.scenario import Net

SECOND_STREAM = {"listener_unique_id": 1, "talker_unique_id": 1}


def both_bound(net):
    (listener, listener_2), (talker, talker_2) = ends = redundant(net), redundant(net)
    net.controller.settle(listener, talker)
    net.controller.bind(listener, talker, **SECOND_STREAM)
    talker_2.reply(listener_2.probe(talker, **SECOND_STREAM), flags=AcmpFlags.FAST_CONNECT, **talker.stream)
    return ends


def test_each_connection_has_its_own_network_and_ports():
    net = Net()
    listener, talker = both_bound(net)
    assert [(each.network, each.ports) for each in told(net)] == [(n, (listener[n].mac, talker[n].mac)) for n in (0, 1)]


def test_the_ports_are_known_before_any_probe():
    net = Net()
    listener, talker = redundant(net), redundant(net)
    net.controller.bind(listener[0], talker[0], **SECOND_STREAM)
    assert [(each.network, each.ports) for each in told(net)] == [(1, (listener[1].mac, talker[1].mac))]


def test_a_failure_on_one_network_is_not_the_others_even_with_the_same_stream_id():
    net = Net()
    _, talker = both_bound(net)
    avb.declare(talker[1], talker[0].stream, failure=1)
    assert [each.status for each in told(net)] == ["connected", "reservation failed"]


def test_one_port_leaves_and_returns():
    net = Net()
    listener, talker = both_bound(net)
    net.wait(25, listener[0], *talker)
    assert [(each.status, kinds(each).endswith("left")) for each in told(net)] == [
        ("connected", False),
        ("offline", True),
    ]
    listener[0].advertise()
    assert [each.status for each in told(net)] == ["connected", "offline"]
    listener[1].advertise()
    assert [each.status for each in told(net)] == ["connected", "connected"]


def test_grandmasters_are_compared_on_the_connections_network():
    net = Net()
    _, talker = both_bound(net)
    talker[1].advertise(gptp_grandmaster_id=7)
    assert [[cause.reason for cause in each.causes] for each in told(net)] == [[], ["grandmasters-differ"]]


def test_of_a_network_that_is_not_shown_only_the_listeners_word_is_known():
    net = Net()
    (listener, _), (talker, _) = redundant(net, secondary=False), redundant(net, secondary=False)
    net.controller.bind(listener, talker, **SECOND_STREAM)
    net.wait(30, listener)
    (connection,) = told(net)
    assert (connection.status, connection.network, connection.causes) == ("bound", 1, ())
    assert connection.not_visible[0] == "probe"
    avb.sink_info(listener, talker, descriptor_index=1)
    assert [(each.status, each.causes) for each in told(net)] == [("reserved", ())]


@pytest.mark.parametrize(("network", "count"), [(0, 1), (1, 0)])
def test_two_networks_in_one_file_may_use_the_same_stream_address(network, count):
    net = Net()
    listener, first, second = (redundant(net) for _ in range(3))
    net.controller.settle(listener[0], first[0])
    stream = second[0].stream | {"stream_dest_mac": first[0].stream["stream_dest_mac"]}
    second[network].reply(listener[network].probe(second[0], listener_unique_id=1), **stream)
    net.wait(4)
    assert len(net.faults(select=["stream-address-*"])) == count
