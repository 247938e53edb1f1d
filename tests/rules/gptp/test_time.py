import io

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from tests.gptp.link import ANNOUNCE, FOLLOW_UP, MS, SYNC, US, End, Link, S, link
from tests.rules.cases import case
from tests.scenario import Net


def pause(wire, end, name, seconds):
    end.set(**{name: False})
    wire.run(seconds)
    end.set(**{name: True})
    wire.run(3)


@case("sync-timeout")
def test_sync_pauses(net, fault):
    wire, leader, _ = link(net)
    wire.run(3)
    for _ in range(3):
        pause(wire, leader, "syncs", 0.75 if fault else 0.25)
    return leader


@case("sync-timeout")
def test_sync_ends_unless_it_was_asked_to(net, fault):
    wire, leader, follower = link(net)
    wire.run(3)
    if not fault:
        wire.signal(follower, sync=127)
    pause(wire, leader, "syncs", 10)
    return leader


@case("sync-timeout")
def test_lost_syncs_count_only_if_the_receiver_takes_over(net, fault):
    wire, leader, follower = link(net)
    wire.run(3)
    wire.captured = lambda _, kind: kind not in (SYNC, FOLLOW_UP)
    follower.announces = fault
    wire.run(1)
    wire.captured, follower.announces = lambda *_: True, False
    wire.run(3)
    return leader


@case("announce-timeout")
def test_announce_pauses(net, fault):
    wire, leader, _ = link(net)
    pause(wire.run(3), leader, "announces", 3 if fault else 2)
    return leader


@case("announce-timeout", "info")
def test_fixed_roles(net, fault):
    wire, leader, _ = link(net)
    leader.announces = not fault
    wire.run(10)
    return leader


@case("grandmaster-not-best")
def test_both_ends_lead_past_the_start(net, fault):
    wire, _, follower = link(net)
    follower.lead()
    wire.run(3)
    follower.lead(fault)
    wire.run(10)
    return follower


@case("grandmaster-not-best")
def test_the_better_clock_gives_way(net, fault):
    wire, leader, follower = link(net)
    follower.lead()
    leader.steps_removed = int(not fault)  # a grandmaster further away may simply have gone
    wire.run(2)
    leader.lead(False)
    wire.run(10)
    return follower


@case("grandmaster-missing")
def test_no_clock_can_be_grandmaster(net, fault):
    wire, leader, _ = link(net)
    leader.set(priority1=254 + fault, syncs=not fault)
    wire.run(10)
    return leader


@case("grandmaster-time-step")
def test_a_step_of_the_grandmaster_and_one_of_the_capture(net, fault):
    wire, leader, _ = link(net, noise=20 * US)
    leader.ppm = 80
    wire.run(4)
    if fault:
        leader.offset -= 2 * MS
    else:
        wire.late = lambda _: 2 * MS
    wire.run(4)
    return leader


@pytest.mark.parametrize(
    ("size", "shown"), [(-37 * S, "-37 s"), (-10 * US, "-10 us"), (500 * MS, "500 ms"), (3600 * S, "3,600 s")]
)
def test_a_step_is_measured(size, shown):
    wire, leader, _ = link(net := Net())
    wire.run(4)
    leader.offset += size
    wire.run(4)
    assert [(each.severity, each.observed) for each in net.findings()] == [("warning", shown)]


def test_a_better_clock_takes_over_and_gives_back():
    wire, leader, follower = link(net := Net())
    follower.offset += 5 * S
    wire.run(6)
    for better, worse in ((follower, leader), (leader, follower)):
        worse.priority1 = 250
        wire.run(1)
        better.set(priority1=246, announces=True, syncs=True)
        wire.run(1)
        worse.lead(False)
        wire.run(10)
    assert [(each.rule, each.severity) for each in net.findings()] == [("grandmaster-changed", "info")] * 2


def test_a_new_grandmaster_behind_a_bridge_is_no_step():
    wire, bridge, _ = link(net := Net())
    bridge.steps_removed = 1
    wire.run(6.125)
    bridge.set(grandmaster=7, offset=bridge.offset + S)
    wire.run(6)
    assert [each.rule for each in net.findings()] == ["grandmaster-changed"]


def test_each_domain_has_its_own_sequence_and_time():
    wire, *_ = link(net := Net())
    other = End(1, leads=True, domain=1, asks=False, answers=False, offset=-S, grandmaster=9)
    other.sent[SYNC] = other.sent[ANNOUNCE] = 500
    Link(net, *wire.ends, other).run(15)
    assert net.findings() == []


@pytest.mark.parametrize("noise", [0, 100 * US, 2 * MS])
@pytest.mark.parametrize("loss", [0, 0.05, 0.3])
def test_a_poor_capture_of_a_healthy_link(noise, loss):
    wire, leader, _ = link(net := Net(), noise=noise)
    leader.ppm = -90
    wire.captured = lambda *_: wire.random.random() >= loss
    wire.run(120)
    assert net.findings() == []


@pytest.mark.parametrize("length", [600 * MS, 5 * S])
def test_a_host_that_stalls(length):
    wire, *_ = link(net := Net())
    end = net.now + 10 * S
    wire.late = lambda time: (end - time) * 999 // 1000 if end - length < time < end else 0
    wire.run(25)
    assert net.findings() == []


@pytest.mark.parametrize("jump", [-20 * S, -400 * MS, 600 * MS, 100 * S])
def test_a_host_that_sets_its_clock(jump):
    wire, *_ = link(net := Net())
    wire.run(30).late = lambda _: jump
    wire.run(30)
    net.now += jump
    assert Analysis(open_capture(io.BytesIO(net.pcap()))).run().cases() == []  # `net.analyse` allows no warning


@pytest.mark.parametrize("delay", [US, 30 * MS])
def test_each_frame_twice(delay):
    link(net := Net())[0].run(20)
    net.frames = sorted([*net.frames, *((time + delay, data) for time, data in net.frames)])
    assert net.findings() == []


@pytest.mark.parametrize("kinds", [{SYNC, FOLLOW_UP}, {SYNC}, {ANNOUNCE}, range(16)])
@pytest.mark.parametrize("side", [0, 1])
def test_a_part_of_a_healthy_link(kinds, side):
    wire, *ends = link(net := Net())
    wire.captured = lambda end, kind: end is ends[side] and kind in kinds
    wire.run(20)
    assert net.faults() == []
