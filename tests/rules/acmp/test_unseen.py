"""A binding changes at a front panel, by MVU unicast, on another network, or with new firmware."""

import pytest

from avdecc_analyze.engine.profile import MILAN_1_3
from avdecc_analyze.protocol.aem.commands import LockEntity, StreamInfo
from avdecc_analyze.protocol.aem.descriptors import StreamDescriptor
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, StreamInfoFlags
from tests.rules.acmp.test_milan_sink import FAST, SINK_RULES, refused, restarts, says_bound, settled
from tests.scenario import GRANDMASTER, Net


def found(net, **options):
    return [(each.rule, each.severity) for each in net.findings(select=SINK_RULES, **options)]


def notifies(listener, bound):
    info = StreamInfo(flags=StreamInfoFlags.CONNECTED * bound, flags_ex=0, probing_status=2 * bound, acmp_status=0)
    listener.notify(listener.net.controller, AemCommand.GET_STREAM_INFO, info)


def redundant(net, secondary=True):
    """A device whose stream 1 is on interface 1, and that port. It advertises there only if `secondary`."""
    device, port = net.milan(features=MilanFeatures.REDUNDANCY), net.add_controller()
    port.id, port.advertisement = (
        device.id,
        device.advertisement | {"interface_index": 1, "gptp_grandmaster_id": GRANDMASTER + 1},
    )
    for type_ in (DescriptorType.STREAM_INPUT, DescriptorType.STREAM_OUTPUT):
        for index in (0, 1):
            net.controller.read(device, StreamDescriptor(type_, index, avb_interface_index=index))
    for each in (device, port)[: 1 + secondary]:
        each.advertise()
    return device, port


@pytest.mark.parametrize(
    ("registered", "notification", "severities"),
    [(True, "before", []), (True, "queued", []), (True, "none", ["error"]), (False, "none", ["info"])],
)
def test_an_unbind_at_the_front_panel(registered, notification, severities):
    net = Net()
    listener, _ = settled(net, registered)
    net.wait(3)
    if notification == "before":
        notifies(listener, False)
    net.controller.get_rx_state(listener)
    if notification == "queued":
        net.wait(0.5)
        notifies(listener, False)
    assert found(net) == [("sink-binding-reported", each) for each in severities]


def test_an_unbind_at_the_front_panel_straight_after_a_probe():
    net = Net()
    listener, talker = refused(net, registered=True)
    notifies(listener, False)
    net.wait(8, listener, talker)
    assert found(net) == []


def test_a_lock_rules_the_front_panel_out():
    net = Net()
    listener, talker = net.milan(), net.milan()
    net.controller.ask(listener, AemCommand.LOCK_ENTITY, LockEntity(), LockEntity(locked_id=net.controller.id))
    net.controller.settle(listener, talker)
    net.wait(3)
    net.controller.get_rx_state(listener)
    assert found(net) == [("sink-binding-reported", "error")]


@pytest.mark.parametrize(("registered", "notified", "severities"), [(1, 1, []), (1, 0, ["warning"]), (0, 0, ["info"])])
def test_a_bind_at_the_front_panel(registered, notified, severities):
    net = Net()
    listener, talker = settled(net, registered)
    net.controller.unbind(listener)
    net.wait(3)
    talker.reply(listener.probe(talker, controller_entity_id=listener.id), flags=FAST, **talker.stream)
    if notified:
        notifies(listener, True)
    assert found(net) == [("probe-unexpected", each) for each in severities]


def test_a_bind_out_of_sight_would_have_shown_by_its_probe():
    net = Net()
    listener, talker = settled(net)
    net.controller.unbind(listener)
    net.wait(3)
    says_bound(net, listener, talker, **talker.stream)
    assert found(net) == [("sink-binding-reported", "warning")]


def test_a_bystander_sees_only_the_probes_of_binds_by_mvu():
    net = Net()
    listener, talker = (net.device(entity_capabilities=0xC588) for _ in range(2))
    net.controller.get_rx_state(listener)
    for source in (0, 1):
        net.wait(3)
        talker.reply(listener.probe(talker, talker_unique_id=source), flags=FAST, **talker.stream)
    net.wait(3)
    net.controller.get_rx_state(listener)
    assert net.faults(select=SINK_RULES, profiles={None: MILAN_1_3}) == []


@pytest.mark.parametrize(("sink", "secondary", "count"), [(0, False, 1), (1, False, 0), (1, True, 1)])
def test_a_probe_is_expected_only_on_a_network_that_is_shown(sink, secondary, count):
    net = Net()
    (listener, port), (talker, _) = redundant(net, secondary), redundant(net, secondary)
    net.controller.get_rx_state(listener, sink)
    net.controller.bind(listener, talker, listener_unique_id=sink, talker_unique_id=sink)
    net.wait(9, *(listener, port)[: 1 + secondary])
    assert found(net) == [("probe-overdue", "warning")] * count


def test_a_port_that_has_lost_its_link_cannot_probe():
    net = Net()
    (listener, _), (talker, _) = redundant(net), redundant(net)
    net.controller.get_rx_state(listener, 1)
    net.controller.bind(listener, talker, listener_unique_id=1, talker_unique_id=1)
    net.wait(9, listener)
    assert found(net) == []


@pytest.mark.parametrize(("talker_port", "count"), [(0, 1), (1, 0)])
def test_a_sink_discovers_its_talker_only_on_its_own_network(talker_port, count):
    net = Net()
    (listener, port), talker = redundant(net), redundant(net)
    net.controller.register(listener)
    net.controller.bind(listener, talker[0])
    talker[0].reply(listener.probe(talker[0]), status=AcmpStatus.TALKER_DEST_MAC_FAIL)
    net.wait(2)
    talker[talker_port].advertise()
    net.wait(10, listener, port)
    assert found(net) == [("probe-overdue", "warning")] * count


def test_an_unbind_may_have_come_by_the_other_network():
    net = Net()
    (listener, _), talker = redundant(net, secondary=False), net.milan()
    net.controller.settle(listener, talker)
    net.wait(3)
    net.controller.get_rx_state(listener)
    assert found(net) == []


@pytest.mark.parametrize(("version", "count"), [("1.0", 1), ("2.0", 0)])
def test_new_firmware_need_not_keep_a_binding(version, count):
    net = Net()
    listener, _ = settled(net, registered=True)
    restarts(listener, version)
    net.controller.get_rx_state(listener)
    assert found(net) == [("sink-binding-lost", "warning")] * count


@pytest.mark.parametrize(("registered", "asked", "severities"), [(1, 1, ["warning"]), (0, 1, ["info"]), (1, 0, [])])
def test_a_sink_may_be_unbound_out_of_sight_around_a_restart(registered, asked, severities):
    net = Net()
    listener, _ = settled(net, registered)
    restarts(listener)
    net.controller.get_rx_state(listener) if asked else notifies(listener, False)
    assert found(net) == [("sink-binding-lost", each) for each in severities]


@pytest.mark.parametrize(("features", "severity"), [(0, "error"), (MilanFeatures.MVU_BINDING, "info")])
def test_only_a_controller_is_quick_enough_to_bind_again_at_once(features, severity):
    net = Net()
    listener, talker = net.milan(version="1.3", features=features), net.milan()
    net.controller.settle(listener, talker)
    net.wait(0.3)
    listener.probe(talker, talker_unique_id=1)
    assert found(net) == [("probe-binding", severity)]
