import io

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.machines.gptp import grandmaster, link_delay, links, ports
from avdecc_analyze.machines.gptp.sync import Synchronized
from avdecc_analyze.report.data import network as summaries
from tests.gptp.link import ANNOUNCE, PDELAY_REQ, PDELAY_RESP, US, End, Link, link
from tests.scenario import Net


def neighbours(net, *ends):
    found = net.analyse().network.gptp.links
    return [found.neighbour(each.mac) for each in ends]


def together(*wires, seconds):
    net, start = wires[0].net, wires[0].net.now
    for wire in wires:
        net.now = start
        wire.run(seconds)
    net.frames.sort()


def test_each_of_several_links_has_its_own_pair():
    net = Net()
    (one, a, b), (other, c, d) = link(net), link(net, 4, 3)
    together(one, other, seconds=3)
    assert neighbours(net, a, b, c, d) == [b.mac, a.mac, d.mac, c.mac]


def test_a_bridge_with_one_address_on_all_its_ports():
    net = Net()
    (one, a, b), (other, c, d) = link(net), link(net, 4)
    c.number = 2
    c.sent.update(dict.fromkeys(c.periods, 900))
    together(one, other, seconds=15)
    assert neighbours(net, a, b, d) == [None, a.mac, a.mac]
    assert net.findings() == []


def test_one_direction_of_two_links_is_no_pair():
    net = Net()
    (one, a, _), (other, c, _) = link(net), link(net, 4, 3)
    one.captured = other.captured = lambda end, _: end in (a, c)
    together(one, other, seconds=3)
    assert neighbours(net, a, c) == [None, None]


@pytest.mark.parametrize("relays", [False, True])
def test_two_end_stations_that_hear_a_third_have_a_switch_between(relays):
    net = Net()
    wire, leader, follower = link(net, net.milan(), net.milan())
    leader.steps_removed = int(relays)
    wire.run(3)
    assert neighbours(net, follower) == [leader.mac if relays else None]


def test_a_port_that_is_plugged_into_another():
    wire, _, port = link(net := Net())
    wire.run(5)
    net.wait(5)
    Link(net, new := End(9, leads=True), port).run(5)
    assert neighbours(net, port, new) == [new.mac, port.mac]
    assert net.faults() == []


@pytest.mark.parametrize("two_step", [True, False])
def test_each_sync_gives_the_grandmasters_time(two_step):
    wire, leader, _ = link(net := Net())
    leader.set(two_step=two_step, ppm=25, time_base=7)
    wire.run(2)
    heard = []
    net.analyse(observers=[lambda network: network.bus.on(Synchronized, heard.append)])
    assert len(heard) == 16 and all(each.grandmaster_time == leader.time(each.frame.time) for each in heard)
    assert (heard[-1].grandmaster, heard[-1].time_base) == (leader.clock, 7)


@pytest.mark.parametrize("noise", [0, US, 100 * US])
@pytest.mark.parametrize("delay", [50, 700, 19_400])
def test_the_delay_comes_back_within_its_uncertainty(delay, noise):
    link(net := Net(), delay=delay, noise=noise)[0].run(40)
    (found,) = summaries.links(net.analyse())
    assert abs(found.delay_ns - delay) <= found.delay_uncertainty_ns <= (5 * noise + 5100 if noise else 50)


def test_a_capturing_hosts_latency_cancels():
    wire, _, host = link(net := Net())
    wire.run(20)
    net.frames = [(time + (-30 if data[6:12] == host.mac else 70) * US, data) for time, data in net.frames]
    assert summaries.links(net.analyse())[0].delay_ns == 300


def test_the_series_is_bounded_and_keeps_a_peak():
    wire = Link(net := Net(), End(1), End(2))
    for seconds, delay in ((300, 300), (3, 9000), (300, 300)):
        wire.delay = delay
        wire.run(seconds)
    series = summaries.links(net.analyse())[0].delay_series
    assert link_delay.MAX_POINTS // 2 <= len(series) <= link_delay.MAX_POINTS
    peak = max(series, key=lambda each: each.greatest_ns)
    assert (peak.greatest_ns, series[0].mean_ns) == (9000, 300)
    assert 296 <= peak.seconds <= 303 and series[-1].seconds > 595


def test_the_points_of_a_long_series_are_equally_far_apart():
    delay = link_delay.LinkDelay()
    for second in range(3 * link_delay.MAX_POINTS):
        delay.note(second * 10**9 + 1, second * 10**9 + 601, 0, None)
    assert {each.count for each in delay.series} == {4}


def test_floods_of_ports_peers_and_domains():
    net, one = Net(), End(1)
    for number in range(links.MAX_PORTS + 50):
        one.domain = number % 256
        net.frames.append((net.now, one.message(ANNOUNCE, number, bytes(19) + b"\1" * 11)))
        net.frames.append((net.now, one.message(PDELAY_RESP, number, bytes(10) + number.to_bytes(10))))
        other = End(2, mac=number.to_bytes(6), clock=number)
        net.frames.append((net.now, other.message(PDELAY_REQ, 0, bytes(20))))
    analysis = Analysis(open_capture(io.BytesIO(net.pcap()))).run()
    first, *others = analysis.network.gptp.ports.of.values()
    assert len(others) + 1 == links.MAX_PORTS and len(first.domains) == ports.MAX_DOMAINS
    assert len(first.port.peers) == len(first.responses) == links.MAX_PEERS
    assert len(analysis.warnings()) == 3


def test_a_flood_of_grandmasters():
    net = Net()
    device = net.ieee()
    for identity in range(1, grandmaster.MAX_CHANGES + 11):
        device.advertise(gptp_grandmaster_id=identity)
    (warning,) = Analysis(open_capture(io.BytesIO(net.pcap()))).run().warnings()
    assert warning.endswith("different changes of grandmaster: 10 more were not followed")
