import pytest

from avdecc_analyze.protocol.avb.gptp import PdelayReq, encode_gptp
from tests import avb
from tests.avb import ASKING_FAILED, JOIN_IN, JOIN_MT, bridge, declare, domain, listen, pair, station
from tests.rules.cases import case
from tests.rules.srp.links import found, link, repeat, stations
from tests.scenario import Net

MISMATCH = [("srp-domain-mismatch", "warning")]


def domains(net, seconds, *ends, **how):
    repeat(net, seconds, *(lambda end=end: domain(*end) for end in ends), **how)


@case("srp-domain-mismatch")
def test_the_end_that_left_the_default_is_named(net, fault):
    _, switch, listener = stations(net)
    domains(net, 6, (switch,), (listener, 0 if fault else 3))
    return listener


@case("srp-domain-mismatch")
def test_an_end_station_must_follow_its_bridge(net, fault):
    talker, switch, listener = stations(net)
    declare(switch, talker.stream, priority=5)
    domains(net, 6, (switch, 5, 7), (listener, 5, 2 if fault else 7))
    return listener


def test_a_mismatch_is_the_one_finding_and_the_first_cause():
    net = Net()
    (listener, talker), switch = pair(net), bridge(net)
    net.controller.settle(listener, talker)
    declare(switch, talker.stream, failure=19)
    listen(listener, talker.stream, ASKING_FAILED)
    domains(net, 12, (switch,), (listener, 0), alive=(listener, talker))
    assert found(net) == MISMATCH
    (finding,) = net.findings(select=["srp-domain-mismatch"])
    assert finding.affected == (f"0x{listener.id:016x}",) and finding.category == "network"


@pytest.mark.parametrize("adoption_is_captured", [True, False])
def test_a_station_has_time_to_follow(adoption_is_captured):
    net = Net()
    _, switch, listener = stations(net)
    domain(listener)
    if adoption_is_captured:
        domains(net, 1, (switch, 5))
        domain(listener, 5)
    domains(net, 8, (switch, 5), *[(listener, 5)] * adoption_is_captured)
    assert not found(net)


def test_a_domain_that_changes_without_a_leave_replaces_the_old_one():
    net = Net()
    _, switch, listener = stations(net)
    domains(net, 3, (switch,), (listener,))
    domains(net, 7, (switch,), (listener, 0))
    assert found(net) == MISMATCH


def test_class_b_matters_only_where_it_is_used():
    net = Net()
    _, switch, listener = stations(net)
    domains(net, 6, (switch,), (listener,), (switch, 2, 2, 5), (listener, 4, 2, 5))
    assert found(net) == [("srp-domain-mismatch", "info")]


def test_stations_that_are_not_known_to_be_neighbours_are_not_compared():
    three, flooded = Net(), Net()
    talker, switch, listener = stations(three)
    domains(three, 6, (switch,), (listener, 5), (talker, 5))
    listener, talker = pair(flooded)  # and the controller's frames show a switch between them
    domains(flooded, 6, (talker,), (listener, 5))
    assert not found(three) and not found(flooded)


@case("srp-domain-missing")
def test_a_listener_declares_a_domain(net, fault):
    talker, switch, listener = stations(net)
    ends = [switch] if fault else [switch, listener]
    repeat(
        net,
        12,
        lambda: declare(switch, talker.stream, JOIN_IN, failure=8 if fault else None),
        lambda: listen(listener, talker.stream, ASKING_FAILED, JOIN_IN),
        *(lambda end=end: domain(end) for end in ends),
    )
    assert len(found(net)) == fault, "the Talker Failed that follows from it is no second finding"
    return listener


@pytest.mark.parametrize(("seconds", "missing"), [(30, False), (60, True)])
def test_a_port_without_the_periodic_timer_gets_two_leave_all_periods(seconds, missing):
    net = Net()
    talker, _, listener = stations(net)
    repeat(net, seconds, lambda: listen(listener, talker.stream, event=JOIN_IN), every=15)
    assert found(net) == [("srp-domain-missing", "warning")] * missing


def test_a_domain_that_comes_with_the_next_leave_all_was_not_missing():
    net = Net()
    talker, _, listener = stations(net)
    repeat(net, 14, lambda: listen(listener, talker.stream, event=JOIN_IN))
    domain(listener)
    assert not found(net)


def test_a_link_that_was_down_starts_anew():
    net = Net()
    talker, switch, listener = stations(net)
    repeat(net, 3, link(switch, listener, talker.stream))
    net.wait(45)
    listen(listener, talker.stream)
    net.wait(3)
    assert not found(net)


@case("srp-neighbour-silent")
def test_a_switch_with_gptp_takes_part_in_msrp(net, fault):
    talker, switch, _ = stations(net)
    request = encode_gptp(PdelayReq(source_clock_identity=1))
    repeat(
        net,
        22,
        lambda: net.send(switch.mac, bytes.fromhex("0180c200000e"), request, 0x88F7),
        lambda: domain(talker),
        lambda: declare(talker, talker.stream, JOIN_IN),
        lambda: fault or domain(switch),
    )
    return talker


@pytest.mark.parametrize(("event", "findings"), [(JOIN_MT, [("srp-neighbour-silent", "info")]), (JOIN_IN, [])])
def test_in_one_direction_only_a_join_mt_shows_a_silent_neighbour(event, findings):
    net = Net()
    talker = station(net, "020000001001")
    repeat(net, 50, lambda: domain(talker, event=event), lambda: avb.declare(talker, talker.stream, event), every=10)
    assert found(net) == findings


def test_a_bridge_without_a_domain_on_a_spare_port_harms_nobody():
    net = Net()
    talker, switch, _ = stations(net)
    repeat(net, 12, lambda: declare(switch, talker.stream, JOIN_IN))
    assert found(net) == [("srp-domain-missing", "info")]
