from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.avb import announce, bridge, leave_all
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, Net


@case("grandmaster-not-announced")
def test_the_advert_follows_the_neighbours_announce(net, fault):
    device = net.milan()
    leave_all(device, bridge(net))
    announce(bridge(net), 7, GRANDMASTER + fault)
    device.advertise()
    announce(bridge(net), 4, GRANDMASTER + fault)
    return device


@case("grandmaster-not-announced")
def test_the_advert_follows_its_own_announce(net, fault):
    device = net.ieee()
    announce(device, 7, GRANDMASTER + fault)
    device.advertise()
    return device


def test_an_announce_says_nothing_of_another_link_or_of_a_change_under_way():
    net = Net()
    near, far = net.milan(), net.milan(gptp_grandmaster_id=7)
    leave_all(near, bridge(net))
    announce(bridge(net), 7)
    far.advertise()
    near.advertise(gptp_grandmaster_id=7)
    announce(bridge(net), 4, 7)
    assert not [rule for rule, _ in net.faults() if rule.startswith("grandmaster")]


@case("redundant-networks-joined")
def test_redundant_networks_have_two_grandmasters(net, fault):
    device = net.milan(features=MilanFeatures.REDUNDANCY)
    device.advertise(interface_index=1, available_index=0, gptp_grandmaster_id=GRANDMASTER + (not fault))
    return device
