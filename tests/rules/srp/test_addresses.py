import pytest

from avdecc_analyze.machines.srp import maap
from tests.avb import JOIN_IN, bridge, claim, declare, defend, station
from tests.rules.cases import case
from tests.rules.srp.links import found, link, repeat, stations
from tests.scenario import Net

ADDRESS, NEXT, ELSEWHERE = (bytes.fromhex(f"91e0f000{end}") for end in ("10ff", "1100", "7700"))
CONFLICT = [("maap-conflict", "warning")]


def holders(net):
    """Read from the last byte, the first has the lower address, and keeps a range that both hold."""
    return station(net, "020000003001"), station(net, "020000001002")


def acquire(node, address, addresses=1):
    repeat(node.net, 2.2, lambda: claim(node, address, addresses, message_type=1), every=0.55)
    claim(node, address, addresses)


@case("maap-conflict")
def test_a_holder_defends_its_addresses(net, fault):
    holder, newcomer = holders(net)
    claim(holder, ADDRESS, 2)
    net.wait(5)
    acquire(newcomer, NEXT if fault else ELSEWHERE, 4)
    net.wait(24)
    claim(holder, ADDRESS, 2)
    net.wait(7)
    claim(newcomer, NEXT if fault else ELSEWHERE, 4)
    return holder


@case("maap-conflict")
def test_a_defence_is_heeded(net, fault):
    holder, newcomer = holders(net)
    claim(newcomer, ADDRESS, message_type=1)
    defend(holder, newcomer, ADDRESS)
    net.wait(0.55)
    acquire(newcomer, ADDRESS if fault else ELSEWHERE)
    return newcomer


@case("maap-conflict")
def test_of_two_holders_that_meet_the_higher_gives_way(net, fault):
    winner, loser = holders(net)
    for node in (winner, loser, winner, loser)[: 3 + fault]:
        claim(node, ADDRESS)
        net.wait(15.5)
    return loser


@pytest.mark.parametrize("in_use", [True, False])
def test_only_a_sign_of_the_old_holder_proves_a_conflict(in_use):
    net = Net()
    holder, newcomer = holders(net)
    claim(holder, holder.stream["stream_dest_mac"])
    acquire(newcomer, holder.stream["stream_dest_mac"])
    repeat(net, 7, lambda: in_use and declare(bridge(net), holder.stream, JOIN_IN))
    assert found(net) == CONFLICT * in_use


@pytest.mark.parametrize("known_by", ["advertisements", "adjacent addresses"])
def test_two_networks_in_one_file_may_use_the_same_addresses(known_by):
    net = Net()
    if known_by == "advertisements":
        ends = [
            net.milan(features=1, interface_index=index, gptp_grandmaster_id=7 + index, entity_capabilities=0xC588)
            for index in (0, 1)
        ]
        for each in ends:
            each.advertise()
    else:
        ends = [station(net, "020000001001"), station(net, "020000001002")]
    for node in ends * 3:
        claim(node, ADDRESS)
        net.wait(15.5)
    assert not found(net)


@case("maap-interval")
def test_announcements_are_half_a_minute_apart(net, fault):
    holder, _ = holders(net)
    for gap in (4, 4, 4) if fault else (30, 62, 95, 32):
        claim(holder, ADDRESS)
        net.wait(gap)
    return holder


@case("maap-interval")
def test_probes_are_half_a_second_apart(net, fault):
    holder, _ = holders(net)
    for gap in (0.1, 0.1, 0.1) if fault else (0.5, 1.2, 0.6):
        claim(holder, ADDRESS, message_type=1)
        net.wait(gap)
    return holder


@case("srp-talker-address")
def test_a_stream_is_declared_to_a_stream_address(net, fault):
    talker, _, _ = stations(net)
    declare(talker, talker.stream, stream_dest_mac=bytes(6) if fault else ADDRESS)
    net.wait(4)
    return talker


@case("maap-address-unclaimed")
def test_an_address_in_the_pool_is_claimed(net, fault):
    talker, switch, _ = stations(net)
    claim(talker, ELSEWHERE if fault else talker.stream["stream_dest_mac"])
    repeat(net, 100, link(talker, switch, talker.stream), every=10)
    return talker


@pytest.mark.parametrize(("version", "findings"), [("1.3", [("maap-address-unclaimed", "warning")]), ("1.2", [])])
def test_a_fixed_address_is_a_fault_only_in_later_milan(version, findings):
    net = Net()
    talker = net.milan(version=version)
    declare(talker, talker.stream, stream_id=int.from_bytes(talker.mac) << 16, stream_dest_mac=b"\x91\xe0\xf0\0\xfe\0")
    net.wait(4)
    assert found(net) == findings


def test_a_flood_of_claims_is_bounded(monkeypatch):
    monkeypatch.setattr(maap, "MAX_PROBES", 8)
    monkeypatch.setattr(maap, "MAX_CLAIMS", 16)
    net = Net()
    crowd = [station(net, f"02000000{number:02x}10") for number in range(40)]
    for message_type in (1, 3, 3, 3):
        for each in crowd:
            claim(each, ADDRESS, message_type=message_type)
        net.wait(31)
    for each in crowd:
        claim(each, ELSEWHERE, message_type=1)
    machine = net.analyse().network.maap
    assert len(machine._probes) == 8 and len(machine.claims(ADDRESS)) == 16
    assert all(len(each.conflicts) <= maap.MAX_RIVALS for each in machine.claims(ADDRESS))
