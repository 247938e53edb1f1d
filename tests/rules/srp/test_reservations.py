import pytest

from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as Flags
from tests import avb
from tests.avb import BRIDGE_ID, JOIN_IN, LV, bridge, declare, leave_all, listen, pair, reserve
from tests.rules.acmp.test_unseen import redundant
from tests.rules.cases import case
from tests.scenario import Net

FAILED = Flags.TALKER_FAILED | Flags.MSRP_FAILURE_VALID


def srp_faults(net):
    return [rule for rule, _ in net.faults() if rule.startswith("srp-") and rule != "srp-talker-failed"]


@case("srp-talker-parameters")
def test_the_address_in_the_probe_is_the_declared_one(net, fault):
    listener, talker = pair(net)
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream, **({"stream_dest_mac": bytes.fromhex("91e0f0001234")} if fault else {}))
    net.wait(4)
    return talker


@case("srp-talker-parameters")
def test_the_id_in_the_probe_is_the_declared_one(net, fault):
    listener, talker = pair(net)
    declare(talker, talker.stream, stream_id=talker.stream["stream_id"] + fault)
    net.controller.settle(listener, talker)
    net.wait(4)
    return talker


@case("srp-talker-parameters")
def test_stream_info_has_the_declared_vlan(net, fault):
    talker = net.milan()
    declare(talker, talker.stream)
    net.wait(2)
    avb.source_info(talker, stream_vlan_id=2 + fault)
    net.wait(4)
    return talker


@case("srp-talker-parameters")
def test_a_bridge_may_still_declare_the_address_from_before_a_restart(net, fault):
    talker, switch = net.milan(), bridge(net)
    talker.advertise(available_index=8)
    declare(switch, talker.stream)
    net.wait(3)
    talker.advertise(available_index=9 if fault else 0)
    net.wait(2)
    declare(switch, talker.stream, avb.JOIN_IN)
    avb.source_info(talker, stream_dest_mac=bytes.fromhex("91e0f0001234"))
    net.wait(1)
    declare(switch, talker.stream, avb.JOIN_IN)
    net.wait(4)
    avb.source_info(talker)
    net.wait(4)
    return talker


@case("srp-talker-parameters")
def test_a_secondary_stream_is_held_against_the_secondary_port(net, fault):
    """The response leaves by the primary port, whose own stream has the same ID and the stated VLAN."""
    talker, secondary = redundant(net)
    declare(talker, talker.stream)
    declare(secondary, talker.stream, stream_vlan_id=2 + fault)
    net.wait(2)
    avb.source_info(talker, descriptor_index=1)
    net.wait(4)


def test_an_ieee_talker_may_give_vlan_0_for_the_default():
    net = Net()
    listener, talker = net.ieee(), net.ieee()
    declare(talker, talker.stream)
    talker.reply(listener.probe(talker), **{**talker.stream, "stream_vlan_id": 0})
    net.wait(4)
    assert not srp_faults(net)


@case("srp-talker-undeclared")
def test_a_talker_declares_once_it_is_probed(net, fault):
    listener, talker = pair(net)
    leave_all(talker)
    net.wait(8)  # from Milan 1.2 it need not declare while idle
    net.controller.settle(listener, talker)
    if not fault:
        declare(talker, talker.stream)
    net.wait(4)
    return talker


def test_a_declaration_from_before_the_capture_is_not_missed_until_a_leave_all():
    net = Net()
    listener, talker = pair(net)
    listen(talker, listener.stream)
    net.controller.settle(listener, talker)
    net.wait(5)
    assert not srp_faults(net)


@case("srp-listener-not-ready")
def test_a_settled_sink_declares_ready(net, fault):
    listener, talker = pair(net)
    leave_all(listener)
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream)
    listen(listener, talker.stream, avb.ASKING_FAILED if fault else avb.READY)
    net.wait(4)
    return listener


def test_ready_is_not_missed_on_the_talkers_link_or_after_talker_failed():
    for own_link in (True, False):
        net = Net()
        listener, talker = pair(net)
        leave_all(listener if own_link else talker, bridge(net))
        net.controller.settle(listener, talker)
        declare(bridge(net) if own_link else talker, talker.stream, failure=1 if own_link else None)
        net.wait(7)
        assert not srp_faults(net)


@case("srp-ready-not-withdrawn")
def test_an_unbind_withdraws_ready(net, fault):
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    net.controller.unbind(listener)
    net.wait(2 if fault else 0.2)
    listen(listener, talker.stream, event=JOIN_IN if fault else LV)
    net.wait(4)
    return listener


def test_ready_stays_for_another_sink_on_the_same_stream():
    net = Net()
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    net.controller.settle(listener, talker, listener_unique_id=1)
    net.controller.unbind(listener)
    net.wait(2)
    listen(listener, talker.stream, event=JOIN_IN)
    net.wait(4)
    assert not srp_faults(net)


@case("srp-withdrawal-ignored")
def test_a_sink_lets_go_of_a_withdrawn_stream(net, fault):
    listener, talker = pair(net)
    declare(reserve(listener, talker, listener), talker.stream, LV)
    net.wait(1)
    if not fault:
        listen(listener, talker.stream, event=LV)
    net.wait(11, listener, talker)
    return listener


def test_the_listeners_own_ready_tells_the_sink_machine():
    for tap, states in (("listener", False), ("talker", True)):
        net = Net()
        listener, talker = pair(net)
        reserve(listener, talker, listener if tap == "listener" else talker)
        network = net.analyse().network
        assert ("SETTLED_NO_RSV" in network.sinks.get(network.directory.get(listener.id), 0).states) is states


@case("srp-stream-info")
def test_an_input_passes_on_the_failure(net, fault):
    listener, talker = pair(net)
    leave_all(listener)
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream, failure=1)
    net.wait(3)
    for _ in range(2):
        avb.sink_info(listener, talker, FAILED, msrp_failure_code=1 + fault, msrp_failure_bridge_id=BRIDGE_ID)
    assert len(srp_faults(net)) == fault, "a fault that is read again is one finding"
    return listener


@case("srp-stream-info")
def test_an_inputs_latency_is_at_least_the_attributes(net, fault):
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    net.wait(3)
    avb.sink_info(listener, talker, msrp_accumulated_latency=500_000 - fault)
    return listener


@case("srp-stream-info")
def test_an_output_registers_its_listener(net, fault):
    listener, talker = pair(net)
    reserve(listener, talker, talker)
    net.wait(3)
    avb.source_info(talker, registering=not fault)
    return talker


@case("latency-over-presentation-time")
def test_latency(net, fault):
    listener, talker = pair(net)
    avb.source_info(talker)
    net.controller.settle(listener, talker)
    avb.sink_info(listener, talker, msrp_accumulated_latency=2_000_000 + fault)
    return listener


def severities(net, rule):
    return [each.severity for each in net.findings(select=[rule])]


@pytest.mark.parametrize("declarer", ["the other port", "a bridge on the other network"])
def test_the_two_streams_of_a_redundant_talker_are_not_compared(declarer):
    net = Net()
    talker = net.milan(features=1)
    declare(talker if declarer == "the other port" else bridge(net), talker.stream, failure=1)
    net.wait(3)
    avb.source_info(talker, stream_dest_mac=bytes.fromhex("91e0f0001234"))  # of a stream whose interface is not known
    net.wait(4)
    assert not srp_faults(net)


def test_a_declaration_whose_leave_was_lost_is_no_evidence():
    net = Net()
    listener, talker = pair(net)
    declare(bridge(net), talker.stream, stream_dest_mac=bytes.fromhex("91e0f0001234"))
    net.wait(2)
    net.controller.settle(listener, talker)
    net.wait(40, listener, talker)
    assert not severities(net, "srp-talker-parameters")


def test_a_ready_whose_leave_was_lost_is_no_evidence():
    net = Net()
    listener, talker = pair(net)
    declare(reserve(listener, talker, listener), talker.stream, LV)
    net.wait(40, listener, talker)
    assert not severities(net, "srp-withdrawal-ignored")


def test_a_sink_that_has_withdrawn_may_have_been_unbound_at_its_panel():
    net = Net()
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    listen(listener, talker.stream, event=LV)
    net.wait(4)
    assert severities(net, "srp-listener-not-ready") == ["info"]


def test_ready_is_not_missed_across_a_domain_boundary():
    net = Net()
    listener, talker = pair(net)
    leave_all(listener, priority=5)
    leave_all(bridge(net))
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream)
    net.wait(4)
    assert not severities(net, "srp-listener-not-ready")


@pytest.mark.parametrize(("bridges", "expected"), [(False, ["info"]), (True, [])])
def test_ready_may_be_for_a_sink_that_the_capture_does_not_show(bridges, expected):
    net = Net()
    listener, talker = pair(net)
    listen(listener, talker.stream, event=JOIN_IN)
    if bridges:
        declare(listener, avb.station(net, "020000003001").stream)
    net.controller.settle(listener, talker)
    net.controller.unbind(listener)
    net.wait(2)
    listen(listener, talker.stream, event=JOIN_IN)
    net.wait(4)
    assert severities(net, "srp-ready-not-withdrawn") == expected
