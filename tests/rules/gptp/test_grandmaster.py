from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AvbInterfaceDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.avb import announce, bridge, counts, leave_all
from tests.gptp.link import End, Link, link
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, Net


@case("grandmaster-not-announced")
def test_the_advertisement_follows_the_neighbours_announce(net, fault):
    device = net.milan()
    wire, leader, _ = link(net, device)
    leader.set(grandmaster=GRANDMASTER + fault, steps_removed=1)
    wire.run(8)
    device.advertise()
    wire.run(4)
    return device


@case("grandmaster-not-announced")
def test_the_advertisement_follows_its_own_announce(net, fault):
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


def second_port(device, grandmaster=GRANDMASTER + 1):
    port = device.net.add_controller()
    port.advertisement = {**device.advertisement, "interface_index": 1, "gptp_grandmaster_id": grandmaster}
    port.advertise()
    return port


def test_a_cable_that_is_moved_to_the_other_port_joins_nothing():
    net = Net()
    device = net.milan(features=MilanFeatures.REDUNDANCY)
    net.wait(8)
    net.wait(30, second_port(device, GRANDMASTER))
    assert net.faults() == []


@case("redundant-ports-bridged")
def test_a_redundant_device_passes_time_on(net, fault):
    device = net.milan(features=MilanFeatures.REDUNDANCY)
    port = End(second_port(device), leads=True)
    if fault:
        port.set(grandmaster=GRANDMASTER, steps_removed=2)
    Link(net, port, End(2)).run(3)


def test_a_redundant_device_may_pass_on_a_grandmaster_that_its_other_port_does_not_follow():
    device = (net := Net()).milan(features=MilanFeatures.REDUNDANCY)
    port = End(second_port(device), leads=True)
    port.set(grandmaster=GRANDMASTER + 77, steps_removed=2)
    Link(net, port, End(2)).run(3)
    assert "redundant-ports-bridged" not in dict(net.faults())


@case("talker-not-grandmaster-capable")
def test_a_talker_can_be_grandmaster(net, fault):
    listener, talker = net.milan(talker_stream_sources=0), net.milan()
    for device, flags in ((listener, 6), (talker, 7 - fault)):
        interface = AvbInterfaceDescriptor(DescriptorType.AVB_INTERFACE, mac_address=device.mac, interface_flags=flags)
        net.controller.read(device, interface)
    return talker


@case("grandmaster-changed")
def test_all_who_see_a_change_share_one_finding(net, fault):
    devices = [net.milan(gptp_grandmaster_id=0) for _ in range(3)]
    net.wait(6)
    for device in devices:
        device.advertise(gptp_grandmaster_id=GRANDMASTER * fault)


@case("grandmaster-changed")
def test_only_a_notification_shows_the_change(net, fault):
    device = net.milan()
    device.notify(net.controller, AemCommand.GET_AVB_INFO, aem.AvbInfo(gptp_grandmaster_id=GRANDMASTER + fault))
    return device


@case("grandmaster-changed")
def test_only_the_counter_shows_the_change(net, fault):
    device = net.milan()
    for count in (1, 1 + 2 * fault):
        counts(device, DescriptorType.AVB_INTERFACE, {0: 1, 1: 0, 5: count})
        net.wait(5)
    return device


def test_a_change_that_happens_again_is_counted():
    net = Net()
    device = net.milan()
    for grandmaster in (7, GRANDMASTER, 7):
        net.wait(6)
        device.notify(net.controller, AemCommand.GET_AVB_INFO, aem.AvbInfo(gptp_grandmaster_id=grandmaster))
        device.advertise(gptp_grandmaster_id=grandmaster)
    assert [each.count for each in net.findings(select=["grandmaster-changed"])] == [2, 1]
