import pytest

from avdecc_analyze.protocol.avdecc.enums import AcmpMessage
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from tests.rules.cases import case
from tests.scenario import Net

UNASKED = ["listener-*-unasked"]


def started(net, make):
    listener, talker = make(), make()
    net.controller.get_rx_state(listener)
    net.wait(6, listener, talker)
    return listener, talker


def answers(listener, talker, controller, message_type=AcmpMessage.CONNECT_RX_RESPONSE, **fields):
    listener.acmp(message_type, listener, talker, controller_entity_id=controller.id, connection_count=1, **fields)


@case("listener-command-unasked")
def test_a_connect_of_its_own_sets_fast_connect(net, fault):
    listener, talker = started(net, net.ieee)
    probe = listener.probe(talker, flags=0 if fault else AcmpFlags.FAST_CONNECT)
    talker.reply(probe, connection_count=1, **talker.stream)
    return listener


@case("listener-response-unasked")
def test_a_bind_response_with_no_command(net, fault):
    listener, talker = started(net, net.milan)
    answers(listener, talker, net.controller) if fault else net.controller.bind(listener, talker)
    net.wait(0.1)
    return listener


@pytest.mark.parametrize(("standard", "count"), [("milan", 1), ("ieee", 0)])
@pytest.mark.parametrize(
    "how", [{"flags": AcmpFlags.FAST_CONNECT}, {"message_type": AcmpMessage.DISCONNECT_RX_RESPONSE}]
)
def test_only_an_ieee_listener_reports_a_fast_connect_or_disconnect(standard, count, how):
    net = Net()
    answers(*started(net, getattr(net, standard)), net.controller, **how)
    net.wait(0.1)
    assert len(net.faults(select=UNASKED)) == count


@pytest.mark.parametrize("controller", ["itself", "same address", "never heard"])
def test_a_controller_in_the_device_needs_no_frame(controller):
    net = Net()
    listener, talker = started(net, net.ieee)
    inside = listener if controller == "itself" else net.add_controller()
    listener.probe(talker, flags=0, controller_entity_id=inside.id)
    if controller == "same address":
        inside.mac = listener.mac
        inside.advertise()
    assert net.findings(select=UNASKED) == []


def test_the_command_may_be_older_than_the_capture():
    net = Net()
    listener, talker = net.milan(), net.milan()
    answers(listener, talker, net.controller)
    net.wait(1)
    assert net.findings(select=UNASKED) == []


def test_a_disconnect_of_its_own_is_an_info():
    net = Net()
    listener, talker = started(net, net.ieee)
    listener.acmp(AcmpMessage.DISCONNECT_TX_COMMAND, listener, talker, controller_entity_id=net.controller.id)
    assert [each.severity for each in net.findings(select=UNASKED)] == ["info"]


@pytest.mark.parametrize(
    ("heard", "faults"), [("before", []), ("afterwards", []), ("never", [("acmp-unused-command", "warning")])]
)
def test_a_controller_at_the_listeners_address_may_send_disconnect_tx(heard, faults):
    net = Net()
    listener, talker, controller = net.milan(), net.milan(), net.add_controller()
    controller.mac = listener.mac
    if heard == "before":
        controller.advertise()
    controller.acmp(AcmpMessage.DISCONNECT_TX_COMMAND, listener, talker)
    if heard == "afterwards":
        controller.advertise()
    assert net.faults(select=["acmp-unused-command"]) == faults
