import pytest

from avdecc_analyze.engine.profile import MILAN_1_0, MILAN_1_1, MILAN_1_2, MILAN_1_3
from avdecc_analyze.protocol.aem.commands import DescriptorRef, StreamInfo
from avdecc_analyze.protocol.aem.descriptors import EntityDescriptor
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpMessage,
    AcmpStatus,
    AemCommand,
    DescriptorType,
    MvuCommand,
    ProbingStatus,
)
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, EntityCapabilities, MilanFeatures, StreamInfoFlags
from avdecc_analyze.protocol.avdecc.mvu import BindStream
from tests import avb
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, SILENCE, Net

SINK = DescriptorRef(descriptor_type=DescriptorType.STREAM_INPUT)
FAST = AcmpFlags.FAST_CONNECT
SINK_RULES = ["sink-*", "probe-*"]


def settled(net, registered=False):
    listener, talker = net.milan(), net.milan()
    if registered:
        net.controller.register(listener)
    net.controller.settle(listener, talker)
    net.wait(0.5)
    return listener, talker


def restarts(listener, version="1.0"):
    """A power cycle, with the firmware_version read before and after it."""
    listener.net.controller.read(listener, EntityDescriptor(DescriptorType.ENTITY, firmware_version="1.0"))
    listener.advertise()
    listener.restart()
    listener.net.controller.read(listener, EntityDescriptor(DescriptorType.ENTITY, firmware_version=version))


def refused(net, registered=False):
    listener, talker = net.milan(), net.milan()
    if registered:
        net.controller.register(listener)
    net.controller.bind(listener, talker)
    talker.reply(listener.probe(talker), status=AcmpStatus.TALKER_DEST_MAC_FAIL)
    return listener, talker


def says_bound(net, listener, talker, flags=FAST, **stream):
    net.controller.get_rx_state(listener, connection_count=1, talker_entity_id=talker.id, flags=flags, **stream)
    return listener


def says_status(net, listener, probing_status, acmp_status=0, flags_ex=0, **stream):
    status = {"probing_status": probing_status, "acmp_status": acmp_status, "flags_ex": flags_ex}
    info = StreamInfo(flags=StreamInfoFlags.CONNECTED, **status, **stream)
    net.controller.ask(listener, AemCommand.GET_STREAM_INFO, SINK, info)
    return listener


@case("sink-binding-reported")
def test_rx_state_left_blank(net, fault):
    listener, talker = settled(net)
    net.controller.get_rx_state(listener) if fault else says_bound(net, listener, talker, **talker.stream)
    return listener


@case("sink-binding-reported")
def test_rx_state_always_says_connected(net, fault):
    listener, talker = settled(net)
    if fault:
        net.controller.unbind(listener)
    net.wait(0.5)
    return says_bound(net, listener, talker, **talker.stream)


def test_an_unanswered_unbind_leaves_the_state_unknown():
    net = Net()
    listener, _ = settled(net)
    net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener)
    net.wait(1)
    net.controller.get_rx_state(listener)
    assert net.faults(select=SINK_RULES) == []


def test_a_capture_that_loses_frames_softens_an_error_of_state():
    net = Net()
    listener, talker = settled(net, registered=True)
    net.wait(11)
    talker.advertise(available_index=2)
    net.wait(0.1)
    net.controller.get_rx_state(listener)
    assert net.faults(select=SINK_RULES) == [("sink-binding-reported", "warning")]


def test_one_fault_gives_one_finding_that_names_the_bind():
    net = Net()
    listener, _ = settled(net)
    for _ in range(3):
        net.controller.get_rx_state(listener)
    [finding] = net.findings(select=SINK_RULES)
    assert finding.message.endswith("it is unbound, but it was bound in frame 8.")
    assert finding.related_frames == (8, 9, 10)


@case("sink-binding-lost")
def test_binding_after_a_power_cycle(net, fault):
    listener, talker = settled(net, registered=True)
    restarts(listener)
    net.controller.get_rx_state(listener) if fault else says_bound(net, listener, talker)


@case("sink-probing-status")
def test_completed_after_a_refusal(net, fault):
    listener, _ = refused(net)
    net.wait(1)
    status = ProbingStatus.PROBING_COMPLETED if fault else ProbingStatus.PROBING_ACTIVE
    return says_status(net, listener, status, 0 if fault else AcmpStatus.TALKER_DEST_MAC_FAIL)


@case("sink-probing-status")
def test_the_refusal_is_kept(net, fault):
    listener, _ = refused(net)
    net.wait(1)
    says_status(net, listener, ProbingStatus.PROBING_ACTIVE, 0 if fault else AcmpStatus.TALKER_DEST_MAC_FAIL)


@case("sink-probing-status")
def test_ten_seconds_without_a_talker_attribute(net, fault):
    listener, talker = settled(net)
    net.wait(11 if fault else 9, listener, talker)
    says_status(net, listener, ProbingStatus.PROBING_COMPLETED, **talker.stream)


@case("sink-streaming-wait")
def test_stop_is_not_reported(net, fault):
    listener, talker = settled(net)
    net.controller.ask(listener, AemCommand.STOP_STREAMING, SINK)
    net.wait(0.5)
    says_bound(net, listener, talker, FAST if fault else FAST | AcmpFlags.STREAMING_WAIT, **talker.stream)


@pytest.mark.parametrize("asked", [True, False])
def test_a_stop_without_a_response_may_have_been_carried_out(asked):
    listener, talker = settled(net := Net())
    net.controller.ask(listener, AemCommand.START_STREAMING, SINK)
    if asked:
        net.controller.ask(listener, AemCommand.STOP_STREAMING, SINK, SILENCE)
    net.wait(0.1)
    says_bound(net, listener, talker, FAST | AcmpFlags.STREAMING_WAIT, **talker.stream)
    assert ("sink-streaming-wait" in dict(net.faults())) is not asked


@pytest.mark.parametrize(("command", "missing"), [(AemCommand.STOP_STREAMING, 1), (AemCommand.START_STREAMING, 0)])
def test_only_a_change_of_the_started_state_is_notified(command, missing):
    listener, _ = settled(net := Net())
    net.controller.ask(listener, AemCommand.START_STREAMING, SINK)
    net.add_controller().register(listener)
    net.wait(3)
    net.controller.ask(listener, command, SINK)
    net.wait(4)
    assert sum("the started state" in each.message for each in net.findings()) == missing


@case("sink-stream-parameters")
def test_stream_info_with_another_vlan(net, fault):
    listener, talker = settled(net)
    says_status(net, listener, ProbingStatus.PROBING_COMPLETED, **talker.stream | {"stream_vlan_id": 2 + fault})


@case("sink-stream-parameters", "warning")
def test_rx_state_without_the_stream(net, fault):
    listener, talker = settled(net)
    talker.advertise()
    net.wait(0.1)
    says_bound(net, listener, talker, **talker.stream)
    net.wait(0.5)
    says_bound(net, listener, talker)
    net.wait(0.5)
    if not fault:  # it had lost the talker attribute, and was probing again
        talker.reply(listener.probe(talker), flags=FAST, **talker.stream)
    net.wait(2)


@case("probe-overdue")
def test_no_probe_after_the_bind(net, fault):
    listener, talker = settled(net)
    net.controller.unbind(listener)
    (net.controller.bind if fault else net.controller.settle)(listener, talker)
    net.wait(2)
    return listener


@case("probe-overdue")
def test_no_repeat(net, fault):
    listener, talker = settled(net)
    net.controller.unbind(listener)
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    net.wait(0.2)
    if not fault:
        listener.send(probe)
    net.wait(2)


@case("probe-overdue")
def test_no_probe_after_the_back_off(net, fault):
    listener, talker = refused(net, registered=True)
    net.wait(2)
    talker.advertise(gptp_grandmaster_id=listener.advertisement["gptp_grandmaster_id"] + (not fault))
    net.wait(5)


@pytest.mark.parametrize(
    ("edition", "faults"),
    [(MILAN_1_0, [("probe-overdue", "warning")]), *((each, []) for each in (MILAN_1_1, MILAN_1_2, MILAN_1_3, 0))],
)
def test_a_second_bind_to_the_same_source_restarts_only_in_milan_1_0(edition, faults):
    net = Net()
    listener, talker = settled(net)
    net.controller.bind(listener, talker)
    net.wait(2)
    assert net.faults(select=SINK_RULES, profiles={listener.id: edition}) == faults


@case("probe-unexpected")
def test_no_back_off(net, fault):
    listener, talker = refused(net)
    net.wait(1 if fault else 4)
    listener.probe(talker)
    return listener


@case("probe-unexpected")
def test_binding_by_mvu_may_be_out_of_sight(net, fault):
    listener, talker = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING), net.milan()
    net.controller.register(listener)
    net.controller.settle(listener, talker)
    net.controller.unbind(listener)
    net.wait(2)
    listener.probe(talker)
    if not fault:
        listener.notify(net.controller, MvuCommand.BIND_STREAM, BindStream(talker_entity_id=talker.id))


@case("probe-overdue")
def test_binding_by_mvu_starts_the_machine(net, fault):
    listener, talker = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING), net.milan()
    net.controller.get_rx_state(listener)
    net.controller.ask(listener, MvuCommand.BIND_STREAM, BindStream(talker_entity_id=talker.id))
    if not fault:
        talker.reply(listener.probe(talker), flags=FAST, **talker.stream)
    net.wait(2)


@case("sink-settled-after-timeout")
def test_the_talker_attribute_is_not_renewed(net, fault):
    listener, talker = avb.pair(net)
    switch = avb.reserve(listener, talker, listener)
    for round_ in range(3):
        net.wait(10, listener)
        avb.leave_all(switch)
        if fault or not round_:
            avb.listen(listener, talker.stream, event=avb.JOIN_IN)
    net.wait(10, listener)
    return listener


@case("probe-binding")
def test_probe_for_another_source(net, fault):
    listener, talker = net.milan(), net.milan()
    net.controller.bind(listener, talker)
    listener.probe(talker, talker_unique_id=int(fault))


@case("probe-binding")
def test_the_repeat_is_a_copy(net, fault):
    listener, talker = net.milan(), net.milan()
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    net.wait(0.2)
    listener.probe(talker) if fault else listener.send(probe)


@case("listener-ignored-talker")
def test_repeat_after_an_answer(net, fault):
    listener, talker = net.milan(), net.milan()
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    net.wait(0.01 if fault else 0.199)
    talker.reply(probe, flags=FAST, **talker.stream)
    net.wait(0.19 if fault else 0)
    listener.send(probe)
    return listener


@case("sink-binding-reported")
def test_asked_straight_after_the_bind(net, fault):
    listener, talker = net.milan(), net.milan()
    net.controller.settle(listener, talker)
    net.controller.get_rx_state(listener) if fault else says_bound(net, listener, talker)
    return listener


def test_a_query_that_crosses_the_bind_may_have_the_old_answer():
    net = Net()
    listener, talker = net.milan(), net.milan()
    query = net.add_controller().acmp(AcmpMessage.GET_RX_STATE_COMMAND, listener)
    net.controller.settle(listener, talker)
    listener.reply(query)
    assert net.faults() == []


@case("sink-stream-parameters")
def test_stream_info_shows_that_rx_state_was_of_a_settled_sink(net, fault):
    listener, talker = settled(net)
    says_bound(net, listener, talker, **({} if fault else talker.stream))
    says_status(net, listener, ProbingStatus.PROBING_COMPLETED, **talker.stream)
    assert [each.frame for each in net.findings(select=SINK_RULES)] == [12] * fault


@case("sink-registering-failed")
def test_a_refusal_is_no_talker_failed(net, fault):
    listener, talker = refused(net)
    net.wait(1)
    return says_bound(net, listener, talker, FAST | AcmpFlags.TALKER_FAILED * fault)


@case("probe-overdue")
def test_no_probe_after_a_power_cycle(net, fault):
    listener, talker = settled(net, registered=True)
    restarts(listener)
    net.wait(2)
    talker.advertise()
    if not fault:
        talker.reply(listener.probe(talker), flags=FAST, **talker.stream)
    net.wait(2)
    return listener


def test_a_sink_may_settle_again_before_the_advert_that_shows_its_restart():
    net = Net()
    listener, talker = settled(net)
    listener.advertise()
    net.wait(5, talker)
    talker.reply(listener.probe(talker), flags=FAST, **talker.stream)
    listener.restart(1)
    net.wait(15, listener, talker)
    assert net.faults() == []


@case("probe-unexpected")
def test_probing_a_talker_that_has_departed(net, fault):
    listener, talker = refused(net)
    net.wait(1)
    talker.depart() if fault else talker.advertise()
    net.wait(3.5)
    listener.probe(talker)
    return listener


def probe_twice(net, listener, talker):
    """Bind, and probe again after the back-off."""
    net.controller.get_rx_state(listener)
    net.controller.bind(listener, talker)
    for _ in range(2):
        talker.reply(listener.probe(talker), status=AcmpStatus.TALKER_DEST_MAC_FAIL)
        net.wait(4.2, listener, talker)
    return listener


@case("probe-other-grandmaster")
def test_probing_a_talker_on_another_clock(net, fault):
    return probe_twice(net, net.milan(), net.milan(gptp_grandmaster_id=GRANDMASTER + fault))


def test_the_listener_may_have_joined_the_talkers_clock_since_its_last_advert():
    net = Net()
    listener, talker = net.milan(), net.milan(gptp_grandmaster_id=7)
    listener.advertisement["gptp_grandmaster_id"] = 7
    probe_twice(net, listener, talker)
    assert net.faults() == []
    listener.restart()  # which wipes the record of its grandmasters
    net.wait(7, listener, talker)
    assert net.faults(select=["probe-other-grandmaster"]) == []


@case("sink-settled-without-attribute")
def test_no_talker_attribute_ever_comes(net, fault):
    listener, talker, switch = net.milan(), net.milan(), avb.bridge(net)
    avb.leave_all(listener, switch)
    net.controller.settle(listener, talker)
    if not fault:
        avb.declare(switch, talker.stream)
    net.wait(12, listener, talker)
    return listener


def test_a_second_port_may_probe_before_it_has_advertised():
    net = Net()
    listener, talker, second = net.milan(), net.milan(), net.add_controller()
    second.id = listener.id
    net.controller.get_rx_state(listener)
    net.controller.bind(listener, talker)
    talker.reply(second.probe(talker), flags=FAST, **talker.stream)
    net.wait(2)
    assert net.faults() == []


@case("probe-unexpected")
def test_probing_a_talker_that_has_never_advertised(net, fault):
    listener, talker = net.milan(), net.add_controller()
    net.controller.get_rx_state(listener)
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    net.wait(0.2)
    listener.send(probe)
    net.wait(4.5)
    if not fault:
        talker.advertise()
    listener.probe(talker)
    return listener


@pytest.mark.parametrize(
    ("seconds", "rules"), [(3.7, ["probe-unexpected"]), (3.95, []), (5.1, []), (5.4, ["probe-overdue"])]
)
def test_the_back_off_lasts_4_to_5_seconds(seconds, rules):
    net = Net()
    listener, talker = refused(net, registered=True)
    net.wait(0.5)
    talker.advertise()
    net.wait(seconds - 0.5)
    listener.probe(talker)
    assert [name for name, _ in net.faults(select=SINK_RULES)] == rules


@pytest.mark.parametrize(("configuration", "rules"), [(0, ["probe-unexpected"]), (1, [])])
def test_a_sink_may_probe_early_when_its_talker_has_another_configuration(configuration, rules):
    net = Net()
    listener, talker = refused(net)
    talker.advertisement["entity_capabilities"] |= EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
    for index in (0, configuration):
        net.wait(0.5)
        talker.advertise(current_configuration_index=index)
    listener.probe(talker)
    assert [name for name, _ in net.faults(select=SINK_RULES)] == rules
