from tests.gptp.link import ANNOUNCE, FOLLOW_UP, MS, SYNC, S, link
from tests.rules.cases import case
from tests.scenario import Net


@case("gptp-malformed")
def test_an_announce_that_lacks_its_end(net, fault):
    wire, leader, _ = link(net)
    wire.run(3)
    if fault:
        net.frames = [(time, data[:78] if data[14] & 15 == ANNOUNCE else data) for time, data in net.frames]
    return leader


@case("gptp-malformed", "warning")
def test_a_follow_up_without_its_tlv(net, fault):
    wire, leader, _ = link(net)
    leader.information = not fault
    wire.run(2)
    return leader


@case("grandmaster-identity-invalid")
def test_grandmaster_of_all_ones(net, fault):
    wire, leader, _ = link(net)
    leader.grandmaster = 2**64 - 2 + fault
    wire.run(3)
    return leader


@case("follow-up-mismatch")
def test_the_flag_is_clear_only_in_one_step(net, fault):
    wire, leader, _ = link(net)
    leader.set(two_step=fault, two_step_flag=False)
    wire.run(2)
    return leader


@case("follow-up-mismatch")
def test_another_sequence_id(net, fault):
    wire, leader, _ = link(net)
    leader.sent[SYNC] = 65530
    leader.sequence_error = int(fault)
    wire.run(2)
    return leader


@case("follow-up-mismatch")
def test_no_follow_up(net, fault):
    wire, leader, _ = link(net)
    leader.follows_up = False
    wire.run(2 if fault else 0.5)
    leader.follows_up = True
    wire.run(2)
    return leader


def test_a_follow_up_may_overtake_its_sync_in_the_capture():
    link(net := Net())[0].run(5)
    net.frames = sorted((time - MS * (data[14] & 15 == FOLLOW_UP), data) for time, data in net.frames)
    assert net.findings() == []


@case("gptp-interval")
def test_sync_is_slower_than_it_says(net, fault):
    wire, leader, _ = link(net)
    leader.periods[SYNC] = (200 if fault else 185) * MS
    wire.run(5)
    return leader


@case("gptp-interval")
def test_milan_has_its_own_intervals_unless_asked(net, fault):
    wire, leader, follower = link(net, leader=net.milan())
    if not fault:
        wire.signal(follower, sync=0)
    leader.periods[SYNC], leader.stated[SYNC] = S, 0
    wire.run(12)
    return leader


def test_a_change_of_interval_is_no_timeout():
    wire, leader, _ = link(net := Net())
    for period, stated in ((125 * MS, -3), (S, 0), (125 * MS, -3)):
        leader.periods[SYNC], leader.stated[SYNC] = period, stated
        wire.run(12)
    assert net.findings() == []
