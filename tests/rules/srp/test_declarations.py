import io

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.machines.srp import failures, timers
from avdecc_analyze.protocol.aem.formats import MILAN_CRF_FORMAT
from avdecc_analyze.protocol.avb.gptp import PdelayReq, encode_gptp
from tests import avb
from tests.avb import ASKING_FAILED, JOIN_IN, LV, bridge, declare, domain, join_vlan, leave_all, listen, pair, station
from tests.models import aaf
from tests.rules.cases import case
from tests.rules.srp.links import found, link, repeat, stations
from tests.scenario import Net

ELSEWHERE = bytes.fromhex("91e0f0007777")


def own(talker, number=0):
    """A stream whose ID starts with its talker's MAC address."""
    return {**talker.stream, "stream_id": int.from_bytes(talker.mac) << 16 | number}


@case("srp-talker-failed")
def test_streams_that_fail_for_one_cause_are_one_finding(net, fault):
    talker, switch, listener = stations(net)
    failure = 1 if fault else None
    repeat(net, 6, *(link(switch, listener, own(talker, n), ASKING_FAILED, failure=failure) for n in range(3)))
    return switch


@pytest.mark.parametrize(
    ("code", "neighbour", "severity"), [(8, False, "info"), (1, True, "info"), (18, True, "warning")]
)
def test_a_failure_that_nobody_asks_about(code, neighbour, severity):
    net = Net()
    talker, switch, listener = stations(net)
    declare(switch, talker.stream, failure=code)
    repeat(net, 6, lambda: domain(switch), lambda: neighbour and domain(listener))
    assert found(net) == [("srp-talker-failed", severity)]


@pytest.mark.parametrize("in_use", [True, False])
def test_a_short_failure_counts_only_if_it_interrupts(in_use):
    net = Net()
    talker, switch, listener = stations(net)
    repeat(net, 2 * in_use, link(switch, listener, talker.stream))
    repeat(net, 1, link(switch, listener, talker.stream, ASKING_FAILED, failure=6))
    repeat(net, 5, link(switch, listener, talker.stream))
    assert found(net) == [("srp-talker-failed", "warning")] * in_use


def test_a_failure_is_listed_under_its_bridge_wherever_it_is_passed_on():
    net = Net()
    talker, switch, listener = stations(net)
    domain(switch)
    repeat(net, 5, link(station(net, "020000000cc1"), listener, talker.stream, ASKING_FAILED, failure=1))
    declare(switch, talker.stream, failure=1)
    net.wait(5)
    assert [each.mac for each in net.findings(select=["srp-talker-failed"])] == [switch.mac.hex(":")]


def test_a_failure_harms_only_the_listener_behind_it():
    net = Net()
    (listener, talker), other = pair(net), net.milan()
    net.controller.settle(listener, talker)
    net.controller.settle(other, talker)
    repeat(net, 5, link(bridge(net), listener, talker.stream, ASKING_FAILED, failure=1))
    (finding,) = net.findings(select=["srp-talker-failed"])
    assert finding.affected == (f"0x{listener.id:016x}",)


@case("srp-talker-priority")
def test_a_stream_has_the_priority_of_a_class(net, fault):
    talker, switch, _ = stations(net)
    repeat(net, 5, link(talker, switch, talker.stream, priority=5 if fault else 3))
    return talker


def test_class_b_is_no_fault_before_its_domain_has_come_by():
    net = Net()
    talker, switch, _ = stations(net)
    repeat(net, 5, link(talker, switch, talker.stream, priority=2))
    assert not found(net)


@case("srp-talker-priority")
def test_the_talker_answers_for_a_priority_that_a_bridge_passes_on(net, fault):
    listener, talker = pair(net)
    repeat(net, 5, link(bridge(net), listener, own(talker), priority=0 if fault else 3))
    return talker


@case("srp-talker-priority")
def test_a_milan_stream_is_class_a(net, fault):
    talker = net.milan(version="1.3")
    repeat(net, 5, link(talker, bridge(net), own(talker), priority=2 if fault else 3))
    return talker


def test_a_wrong_priority_and_the_failure_that_follows_are_one_finding():
    net = Net()
    talker, switch, listener = stations(net)
    far = link(station(net, "020000000bb2"), listener, talker.stream, ASKING_FAILED, priority=5, failure=13)
    repeat(net, 6, link(talker, switch, talker.stream, ASKING_FAILED, priority=5), far)
    assert found(net) == [("srp-talker-priority", "warning")]


@case("srp-listener-declares-talker")
def test_a_listener_does_not_declare_its_input(net, fault):
    talker, switch, listener = stations(net)
    healthy = link(switch, listener, talker.stream)
    repeat(net, 4, healthy)
    repeat(net, 6, healthy, lambda: declare(listener, talker.stream if fault else listener.stream, JOIN_IN))
    return listener


def test_who_may_declare_both_attributes():
    moved, mirrored, looped = Net(), Net(), Net()
    talker, switch, _ = stations(moved)
    other = station(moved, "020000000cc1")
    repeat(moved, 4, link(switch, other, talker.stream))
    declare(switch, talker.stream, LV)
    listen(other, talker.stream, event=LV)
    repeat(moved, 8, link(other, switch, talker.stream))
    talker, switch, listener = stations(mirrored)  # one address on both of the bridge's links
    repeat(mirrored, 8, link(talker, switch, talker.stream), link(switch, listener, talker.stream))
    talker, switch, _ = stations(looped)
    repeat(looped, 8, link(talker, switch, talker.stream), lambda: listen(talker, talker.stream, event=JOIN_IN))
    assert not found(moved) and not found(mirrored) and not found(looped)


@case("srp-vlan-undeclared")
def test_a_listener_joins_the_vlan(net, fault):
    talker, switch, listener = stations(net)
    repeat(net, 9, link(switch, listener, talker.stream), lambda: join_vlan(listener, 3 if fault else 2))
    return listener


@case("srp-vlan-undeclared")
def test_a_talker_joins_the_vlan(net, fault):
    talker, switch, _ = stations(net)
    repeat(net, 9, link(talker, switch, talker.stream), lambda: join_vlan(switch if fault else talker, 2))
    return talker


@pytest.mark.parametrize("reason", ["no MVRP is captured", "no LeaveAll yet", "it comes later", "nobody listens"])
def test_a_vlan_is_not_missed(reason):
    net = Net()
    talker, switch, _ = stations(net)
    if reason != "no MVRP is captured":
        join_vlan(switch, 2)
    state, every = 0 if reason == "nobody listens" else 2, 6 if reason == "no LeaveAll yet" else 1
    repeat(net, 12, link(talker, switch, talker.stream, state), every=every)
    if reason == "it comes later":
        join_vlan(talker, 2)
    assert not found(net)


@pytest.mark.parametrize("how", ["LeaveAll", "Lv"])
def test_a_vlan_is_missed_without_the_periodic_timer(how):
    net = Net()
    talker, switch, _ = stations(net)
    join_vlan(switch if how == "LeaveAll" else talker, 2, leave_all=how == "LeaveAll")
    join_vlan(talker, 2, LV)
    repeat(net, 20, link(talker, switch, talker.stream), every=10)
    assert found(net) == [("srp-vlan-undeclared", "warning")]


@case("srp-talker-not-withdrawn")
def test_a_talker_withdraws_a_stream_that_nobody_takes(net, fault):
    listener, talker = pair(net, version="1.3")
    leave_all(talker, bridge(net))
    net.controller.settle(listener, talker)
    repeat(net, 34, link(talker, bridge(net), talker.stream, 0 if fault else ASKING_FAILED), alive=(listener, talker))
    return talker


@case("srp-redeclared-early")
def test_a_talker_waits_after_a_conflict(net, fault):
    talker = net.milan()
    declare(talker, own(talker))
    declare(talker, own(talker), LV)
    net.wait(3 if fault else 20, talker)
    declare(talker, own(talker), stream_dest_mac=ELSEWHERE)
    return talker


def declares_size(net, stream_format, size, milan=True):
    listener, talker = net.milan(), net.milan() if milan else net.ieee()
    avb.has_format(talker, avb.OUTPUT, stream_format)
    net.controller.settle(listener, talker)
    repeat(net, 5, lambda: declare(bridge(net), talker.stream, JOIN_IN, size=size))
    return talker


@case("srp-frame-size")
def test_the_frames_fit_the_declaration(net, fault):
    return declares_size(net, aaf(8), 216 - fault)


@pytest.mark.parametrize(
    ("stream_format", "size", "milan", "severity"),
    [
        (aaf(8), 217, True, None),
        (aaf(8), 218, True, "info"),
        (aaf(8), 1500, True, "warning"),
        (aaf(8), 1500, False, None),
        (MILAN_CRF_FORMAT, 28, True, None),
        (MILAN_CRF_FORMAT, 27, True, "warning"),
        (0x00A0020840000800, 224, False, None),
        (0x00A0020840000800, 223, False, "warning"),
    ],
)
def test_frame_sizes(stream_format, size, milan, severity):
    net = Net()
    declares_size(net, stream_format, size, milan)
    assert [each.severity for each in net.findings(select=["srp-frame-size"])] == [severity] * bool(severity)


@case("srp-interval-frames")
def test_a_milan_talker_sends_one_frame_in_an_interval(net, fault):
    talker = net.milan()
    declare(talker, own(talker), frames=1 + fault)
    net.wait(4)
    return talker


@case("srp-interval-frames")
def test_no_talker_reserves_nothing(net, fault):
    talker, _, _ = stations(net)
    declare(talker, talker.stream, frames=1 - fault)
    net.wait(4)
    return talker


@case("mrp-malformed")
def test_an_end_mark_comes_before_the_padding(net, fault):
    talker, _, _ = stations(net)
    payload = b"\0" + avb.message(4, bytes.fromhex("06030002"), b"\x24") + bytes(0 if fault else 2) + b"\xaa" * 30
    for _ in range(2):
        net.send(talker.mac, bytes.fromhex("0180c200000e"), payload, 0x22EA)
        net.wait(1)
    return talker


@case("mrp-leave-all-early")
def test_leave_all_comes_every_ten_seconds_at_most(net, fault):
    device = net.milan()
    repeat(net, 40, lambda: leave_all(device), every=8 if fault else 10, alive=[device])
    return device


def rejoins(net, delays):
    talker, switch, _ = stations(net)
    declare(talker, talker.stream)
    for delay in delays:
        net.wait(12 - delay)
        leave_all(switch)
        net.wait(delay)
        domain(talker)
        declare(talker, talker.stream, JOIN_IN)
    return talker


@case("mrp-join-late")
def test_a_port_answers_leave_all_in_time(net, fault):
    return rejoins(net, [6 if fault else 0.2] * 3)


def test_a_few_late_joins_are_taken_for_lost_frames():
    net = Net()
    rejoins(net, [0.2, 0.2, 3, 0.2, 3])
    assert not found(net)


@pytest.mark.parametrize("end", ["Lv", "LeaveAll", "silence"])
def test_a_timeout_is_told_from_a_withdrawal(end):
    net = Net()
    talker, switch, _ = stations(net)
    joined = declare(talker, talker.stream, JOIN_IN)
    net.wait(1)
    if end == "Lv":
        declare(talker, talker.stream, LV)
    elif end == "LeaveAll":
        leave_all(switch)
    net.wait(40)
    (declaration,) = net.analyse().network.srp.reservation(talker.stream["stream_id"]).talkers.values()
    assert (declaration.timed_out, declaration.ended.frame.number) == (end != "Lv", joined + (end != "silence"))


def test_floods_of_failures_and_timers_are_bounded(monkeypatch):
    monkeypatch.setattr(failures, "MAX_FAILURES", 2)
    monkeypatch.setattr(failures, "MAX_STREAMS", 3)
    monkeypatch.setattr(timers, "MAX_TIMERS", 2)
    net = Net()
    listener, switch = net.milan(), bridge(net)
    for number in range(20):
        declare(switch, own(switch, number), failure=1 + number % 4)
    for _ in range(4):
        net.controller.settle(listener, talker := net.milan())
        join_vlan(talker, 2, leave_all=True)
    net.wait(4)
    network = Analysis(open_capture(io.BytesIO(net.pcap()))).run().network
    assert {"more than 2 causes of Talker Failed", "more than 3 streams that fail for one cause"} <= {
        *network.bus.limits.cut_off
    }
    assert len(network.srp_timers.probed) == len(network.srp_timers._leave_all) == 2


@pytest.mark.parametrize(("code", "findings"), [(8, []), (1, [("srp-talker-failed", "warning")])])
def test_a_failure_for_lack_of_gptp_is_left_to_that_finding(code, findings):
    net = Net()
    talker, _, _ = stations(net)
    for number in range(15):
        request = PdelayReq(source_clock_identity=1, sequence_id=number, log_message_interval=0)
        net.send(talker.mac, bytes.fromhex("0180c200000e"), encode_gptp(request), 0x88F7)
        net.send(bridge(net).mac, bytes.fromhex("0180c200000e"), encode_gptp(PdelayReq(sequence_id=number)), 0x88F7)
        repeat(net, 1, lambda: domain(talker), lambda: declare(talker, talker.stream, JOIN_IN, failure=code))
    assert found(net) == findings
    assert any("pdelay" in rule for rule, _ in net.faults())
