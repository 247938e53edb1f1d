from types import SimpleNamespace

import pytest

from avdecc_analyze.protocol.aem.commands import AvbInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, MilanFeatures
from avdecc_analyze.protocol.avdecc.mvu import ClockDomainRef, MediaClockReferenceInfo
from tests.avb import counts
from tests.gptp.link import link
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, MILAN_CAPABILITIES, Net


def advertise_every(device, *gaps):
    for gap in gaps:
        device.net.wait(gap)
        device.advertise()
    return device


@case("adp-entity-id")
def test_entity_id(net, fault):
    return net.ieee(entity_id=0 if fault else 1)


@case("adp-entity-model-id")
def test_model_id(net, fault):
    return net.milan(entity_model_id=2**64 - (1 if fault else 2))


@case("adp-capabilities")
def test_a_claim_of_milan_outweighs_capabilities(net, fault):
    return net.milan(entity_capabilities=MILAN_CAPABILITIES & ~(EntityCapabilities.VENDOR_UNIQUE_SUPPORTED * fault))


@case("adp-capabilities", "warning")
def test_acquire_with_aem_is_barred_only_from_1_2(net, fault):
    device = net.milan(entity_capabilities=MILAN_CAPABILITIES | EntityCapabilities.ACMP_ACQUIRE_WITH_AEM)
    if fault:
        command = MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO
        net.controller.ask(device, command, ClockDomainRef(), MediaClockReferenceInfo())
    net.milan()
    return device


@case("adp-milan-valid-time")
def test_valid_time(net, fault):
    net.ieee(valid_time=31)
    return net.milan(valid_time=31 if fault else 10)


@case("adp-valid-time-zero")
def test_valid_time_zero(net, fault):
    return net.ieee(valid_time=0 if fault else 1)


@case("adp-unused-fields")
def test_departing_index(net, fault):
    net.ieee().depart(available_index=7 * fault)


@case("adp-available-index")
def test_index_repeats(net, fault):
    device = advertise_every(net.ieee(), 5)
    net.wait(5)
    device.advertise(available_index=1 if fault else 3)
    return device


@case("adp-available-index")
def test_index_stuck_at_zero(net, fault):
    device = net.ieee()
    for index in (0, 0 if fault else 1):
        net.wait(5)
        device.advertise(available_index=index)


@case("adp-static-fields")
def test_stream_count_changes(net, fault):
    device = advertise_every(net.ieee(), 5, 5)
    net.wait(5)
    device.advertise(talker_stream_sources=4, available_index=3 if fault else 0)


@case("adp-duplicate-entity-id")
def test_two_devices_with_one_id(net, fault):
    one = net.ieee()
    advertise_every(one, 5)
    net.ieee(entity_id=one.id, interface_index=0 if fault else 1)
    advertise_every(one, 5)


@case("adp-interval-long")
def test_advert_every_ten_seconds(net, fault):
    return advertise_every(net.milan(), 10 if fault else 9)


@case("adp-interval-long")
def test_a_lost_advert_is_not_a_slow_one(net, fault):
    device = advertise_every(net.milan(), 6)
    net.wait(12)
    device.advertise(available_index=2 if fault else 3)


@case("adp-interval-short")
def test_advert_every_two_seconds(net, fault):
    return advertise_every(net.milan(), 2, 2, 2 if fault else 5)


@case("adp-no-random-delay")
def test_steady_adverts(net, fault):
    return advertise_every(net.milan(), 5.0, 5.08, 4.99, 5.05, 5.02 if fault else 7)


@case("adp-discover-ignored")
def test_discover_ignored(net, fault):
    device = net.milan()
    net.wait(1)
    net.controller.discover()
    return advertise_every(device, 4.32 if fault else 4)


@case("adp-advert-lapsed")
def test_advert_lapses(net, fault):
    return advertise_every(net.ieee(valid_time=2), 5 if fault else 3.9)


@case("entity-restarted")
def test_restart_is_not_a_wrap(net, fault):
    device = net.ieee(available_index=0)
    net.wait(5)
    device.advertise(available_index=900 if fault else 2**32 - 1)
    device.restart()


@case("entity-departed")
def test_departure(net, fault):
    device = net.ieee()
    device.depart() if fault else device.discover()


@case("entity-expired")
def test_expiry(net, fault):
    net.ieee()
    net.wait(21 if fault else 19)


@case("grandmaster-changed")
def test_new_grandmaster(net, fault):
    device = net.ieee()
    net.wait(5)
    device.advertise(gptp_grandmaster_id=GRANDMASTER + fault)


@case("grandmaster-flapping")
def test_flapping_alone(net, fault):
    device, neighbour = net.ieee(), net.ieee()
    for grandmaster in (device.id, GRANDMASTER, device.id):
        net.wait(5)
        neighbour.advertise(gptp_grandmaster_id=GRANDMASTER if fault else grandmaster)
        device.advertise(gptp_grandmaster_id=grandmaster)
    return device


def test_a_neighbour_without_a_grandmaster_is_no_witness():
    net = Net()
    device, neighbour = net.ieee(), net.ieee(gptp_grandmaster_id=0)
    for grandmaster in (device.id, 0, device.id, 0, device.id):
        net.wait(5)
        neighbour.advertise(gptp_grandmaster_id=0)
        device.advertise(gptp_grandmaster_id=grandmaster)
    assert "grandmaster-flapping" not in dict(net.faults())


@pytest.mark.parametrize("answers", [True, False])
def test_an_entity_that_answers_is_not_away_when_its_advertisement_runs_out(answers):
    net = Net()
    device = net.ieee(valid_time=2)
    for _ in range(6):
        net.wait(1)
        net.controller.ask(device, AemCommand.ENTITY_AVAILABLE) if answers else net.controller.advertise()
    entity = net.analyse().network.directory.get(device.id)
    assert entity.was_away(net.now - 10**9, net.now) is not answers


def test_an_unchanged_fault_in_adverts_is_one_finding():
    net = Net()
    advertise_every(net.milan(entity_model_id=0), 6, 7)
    assert [(each.frame, each.count, each.related_frames) for each in net.findings()] == [(1, 3, (4, 5))]


@case("adp-grandmaster-late")
def test_a_new_grandmaster_waits_for_the_next_advert(net, fault):
    device = net.milan()
    net.wait(1)
    device.notify(net.controller, AemCommand.GET_AVB_INFO, AvbInfo(gptp_grandmaster_id=7))
    device.advertisement["gptp_grandmaster_id"] = 7
    return advertise_every(device, 6 if fault else 3.9)


@case("adp-adverts-stopped")
def test_a_running_device_stops_advertising(net, fault):
    device = net.milan()
    net.wait(18)
    if fault:
        net.controller.ask(device, AemCommand.ENTITY_AVAILABLE)
    net.wait(5)
    return device


def test_a_device_need_not_hear_the_discover_of_its_own_host():
    net = Net()
    device = net.milan()
    net.controller.mac = device.mac
    net.wait(0.5)
    net.controller.discover()
    net.wait(10, device)
    assert net.faults() == []


@case("adp-index-backwards")
def test_an_index_that_no_restart_explains(net, fault):
    device = net.milan()
    device.advertise(available_index=50)
    net.wait(6)
    device.advertise(available_index=40 if fault else 1)
    return device


@case("adp-capabilities")
def test_milan_1_3_needs_no_identify_bit(net, fault):
    net.milan()
    capabilities = MILAN_CAPABILITIES & ~EntityCapabilities.AEM_IDENTIFY_CONTROL_INDEX_VALID
    return net.milan(version="1.2" if fault else "1.3", entity_capabilities=capabilities)


def redundant(net):
    device = net.milan(features=MilanFeatures.REDUNDANCY)
    port = net.add_controller()
    port.advertisement = {**device.advertisement, "interface_index": 1, "gptp_grandmaster_id": GRANDMASTER + 1}
    return device, port


@pytest.mark.parametrize("second_is_seen_first", [True, False])
def test_a_discover_on_the_other_network_of_a_merged_capture(second_is_seen_first):
    net = Net()
    device, port = redundant(net)
    if second_is_seen_first:
        port.advertise()
    elsewhere = net.add_controller()
    net.wait(0.5)
    elsewhere.discover()
    net.wait(3)
    if second_is_seen_first:
        port.advertise()
    advertise_every(device, 3)
    port.advertise()
    port.respond(elsewhere, elsewhere.command(SimpleNamespace(id=device.id, mac=port.mac), AemCommand.ENTITY_AVAILABLE))
    assert net.findings(select=["adp"]) == []


@case("adp-interval-long")
def test_one_port_of_a_redundant_device_is_down_for_a_while(net, fault):
    device, _ = redundant(net)
    net.wait(1)
    net.controller.discover()
    advertise_every(device, 11, 11 if fault else 7, 12)
    assert not net.findings(select=["adp-discover-ignored"])


@case("adp-interval-long")
def test_the_counters_show_that_the_link_was_down(net, fault):
    device = net.milan()
    counts(device, DescriptorType.AVB_INTERFACE, {0: 3, 1: 2})
    advertise_every(device, 6, 14)
    counts(device, DescriptorType.AVB_INTERFACE, {0: 3, 1: 2} if fault else {0: 4, 1: 3})


def test_one_port_that_goes_silent_or_starts_again_is_not_the_entity():
    net = Net()
    device, port = redundant(net)
    port.advertise(available_index=9)
    net.wait(25, device)
    port.restart(0)
    assert [each.message.partition(":")[0] for each in net.findings()] == [
        "Its interface 1 went silent",
        "The entity, or only its interface 1, restarted",
    ]


def test_a_controller_at_the_address_of_a_device_that_has_stopped():
    net = Net()
    device = net.milan()
    net.controller.mac = device.mac
    net.wait(18)
    net.controller.discover()
    net.wait(5)
    assert [each.rule for each in net.findings()] == ["entity-expired"]


@case("adp-static-fields")
def test_new_firmware_whose_first_advertisements_are_lost(net, fault):
    device = advertise_every(net.ieee(), 5)
    net.wait(15)
    device.advertise(talker_stream_sources=4, available_index=2 if fault else 4)
    advertise_every(net.ieee(), 5)


@case("adp-adverts-stopped")
def test_gptp_goes_on_without_advertisements(net, fault):
    device = net.milan()
    link(net, device)[0].run(25 if fault else 10)
    net.wait(15)
    assert not fault or "stopped advertising" in net.findings(select=["entity-expired"])[0].message
    return device
