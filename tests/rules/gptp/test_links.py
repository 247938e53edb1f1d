from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from tests.gptp.link import MS, US, End, Link, link
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, Net


def avb_info(device, delay, as_capable):
    answer = aem.AvbInfo(gptp_grandmaster_id=GRANDMASTER, propagation_delay=delay % 2**32, flags=2 | as_capable)
    device.net.controller.ask(device, AemCommand.GET_AVB_INFO, aem.DescriptorRef(DescriptorType.AVB_INTERFACE), answer)
    return device


@case("pdelay-no-response")
def test_nobody_answers(net, fault):
    station = End(2)
    Link(net, station).run(8 if fault else 4)
    return station


@case("pdelay-no-response")
def test_one_direction_is_not_a_silent_neighbour(net, fault):
    wire, leader, follower = link(net)
    if fault:
        leader.set(answers=False, announces=False, syncs=False)
    else:
        wire.captured = lambda end, _: end is follower
    wire.run(10)
    return follower


@case("pdelay-several-responders")
def test_three_stations_on_a_plain_switch(net, fault):
    Link(net, End(1, leads=True), *map(End, range(2, 3 + fault))).run(6)


@case("pdelay-not-paused")
def test_requests_go_on_among_several_responders(net, fault):
    device = End(net.milan())
    wire = Link(net, device, End(2), End(3)).run(3)
    device.asks = fault
    wire.run(5)
    return device


@case("pdelay-response-late")
def test_a_slow_responder(net, fault):
    wire, leader, _ = link(net)
    leader.turnaround = (16 if fault else 14) * MS
    wire.run(3)
    return leader


@case("link-delay-too-long")
def test_two_stations_on_a_plain_switch(net, fault):
    Link(net, End(1, leads=not fault), End(2), delay=19_400 if fault else 780).run(15)


@case("link-delay-too-long", "info")
def test_a_long_link_that_carries_time(net, fault):
    link(net, delay=5 * US, noise=0 if fault else 20 * US)[0].run(15)


@case("link-delay-too-long")
def test_the_device_reports_the_delay(net, fault):
    return avb_info(net.milan(), 801 if fault else -50, as_capable=False)


@case("as-capable-threshold")
def test_a_slightly_negative_delay_is_accepted(net, fault):
    return avb_info(avb_info(net.milan(), -20, as_capable=False), -25, as_capable=not fault)


@case("as-capable-threshold", "info")
def test_a_long_delay_may_be_a_fibre(net, fault):
    return avb_info(net.milan(), 801 if fault else 800, as_capable=True)


@case("link-not-as-capable")
def test_pdelay_but_no_time(net, fault):
    one = End(1)
    wire = Link(net, one, End(2), delay=900, noise=US).run(8)
    one.lead(not fault)
    wire.run(8)


@case("gptp-stopped")
def test_the_grandmaster_stops_for_a_while(net, fault):
    wire, leader, follower = link(net)
    wire.run(5)
    if fault:
        leader.set(announces=False, syncs=False, asks=False, answers=False)
        leader.sent.clear()
    else:
        wire.captured = lambda end, _: end is follower
    wire.run(10)
    wire.captured = lambda *_: True
    leader.set(announces=True, syncs=True, asks=True, answers=True)
    wire.run(10)
    assert [rule for rule, _ in net.faults()] == ["gptp-stopped"] * fault
    return leader


def test_a_long_delay_is_one_finding_that_harms_the_connection():
    net = Net()
    listener, talker = net.milan(), net.milan()
    net.controller.settle(listener, talker)
    Link(net, End(talker), End(listener), delay=19_400).run(15)
    avb_info(listener, 19_400, as_capable=False)
    (finding,) = net.findings(select=["network"])
    assert (finding.rule, finding.affected) == ("link-delay-too-long", (f"0x{listener.id:016x}",))


def test_a_plain_switch_is_one_finding():
    net = Net()
    Link(net, *map(End, (5, 4, 3, 2)), delay=20 * US).run(30)
    assert net.faults() == [("pdelay-several-responders", "warning")]
