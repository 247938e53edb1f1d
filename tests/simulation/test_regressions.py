"""Conforming behaviour that the simulation found accused, each cut down to a scenario."""

import pytest

from avdecc_analyze.protocol.enums import AcmpMessage
from avdecc_analyze.protocol.flags import MilanFeatures
from tests.scenario import GRANDMASTER, Net


@pytest.fixture
def net():
    return Net()


def errors(net):
    return [rule for rule, severity in net.faults() if severity == "error"]


def test_a_command_sent_before_a_device_started(net):
    talker = net.add_controller()
    net.controller.acmp(AcmpMessage.CONNECT_TX_COMMAND, None, talker)
    net.wait(1)
    talker.advertise()
    net.wait(5)
    assert not net.faults()


def test_a_device_that_restarts_after_each_first_advert(net):
    device = net.ieee()
    device.restart()
    device.restart()
    net.wait(12, device)
    assert not net.faults()


def test_a_grandmaster_of_its_own_after_each_restart(net):
    device, neighbour = net.ieee(), net.ieee()
    for _ in range(3):
        net.wait(6, neighbour)
        device.advertise(available_index=0, gptp_grandmaster_id=device.id)
        device.advertise()
    assert not net.faults()


def test_brief_changes_of_grandmaster_that_a_neighbour_misses(net):
    device, neighbour = net.ieee(), net.ieee()
    for grandmaster in GRANDMASTER + 1, GRANDMASTER, GRANDMASTER + 2:
        net.wait(6, neighbour)
        device.advertise(gptp_grandmaster_id=grandmaster)
    assert not net.faults()


def test_a_redundant_listener_probes_a_talker_of_its_other_network(net):
    listener, talker = net.milan(features=MilanFeatures.REDUNDANCY), net.milan()
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    net.wait(0.2)
    listener.send(probe)
    net.wait(2)
    assert not net.faults()


def test_a_redundant_listener_is_bound_through_its_other_port(net):
    listener, talker = net.milan(features=MilanFeatures.REDUNDANCY), net.milan()
    net.controller.settle(listener, talker)
    net.wait(2)
    listener.probe(talker, talker_unique_id=1)
    assert not errors(net)
