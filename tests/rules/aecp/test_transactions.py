import pytest

from avdecc_analyze.protocol.aem.commands import Configuration
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, AemStatus, MvuCommand
from avdecc_analyze.protocol.avdecc.mvu import MvuQuery
from tests.models import REDUNDANT, milan_model, read_model
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import GRANDMASTER, MILAN_CAPABILITIES, Net, Node

AVAILABLE = AemCommand.ENTITY_AVAILABLE


def talking(net):
    """A Milan device, whose claim shows that its unicast is visible, and a command to it."""
    device = net.milan()
    return device, net.controller.command(device, AVAILABLE)


@case("command-unanswered")
def test_command_and_retry_unanswered(net, fault):
    device, command = talking(net)
    net.wait(0.25)
    net.controller.send(command, device)
    if not fault:
        device.respond(net.controller, command)
    net.wait(1)
    return device


@case("command-unanswered")
def test_the_deadline_must_pass_inside_the_capture(net, fault):
    talking(net)
    net.wait(0.5 if fault else 0.2)


@case("command-unanswered")
def test_a_restart_excuses_silence(net, fault):
    device, _ = talking(net)
    net.wait(3)
    device.advertise() if fault else device.restart()


@case("command-unanswered")
def test_the_first_command_counts_once_the_path_shows(net, fault):
    device, other = net.ieee(), net.ieee()
    net.controller.command(device, AVAILABLE)
    net.wait(1)
    (net.controller if fault else net.add_controller()).ask(other, AVAILABLE)
    return device


@case("command-unanswered", "info")
def test_mvu_to_a_device_that_does_not_offer_it(net, fault):
    device = net.ieee()
    net.controller.ask(device, AVAILABLE)
    if fault:
        net.controller.command(device, MvuCommand.GET_MILAN_INFO, MvuQuery())
    net.wait(1)


@case("response-late")
def test_slow_aem(net, fault):
    device, command = talking(net)
    net.wait(0.3 if fault else 0.24)
    device.respond(net.controller, command)
    return device


@case("response-late")
def test_in_progress_buys_time(net, fault):
    device, command = talking(net)
    for _ in range(5):
        net.wait(0.12)
        if not fault:
            device.respond(net.controller, command, status=AemStatus.IN_PROGRESS)
    device.respond(net.controller, command)


@case("response-late")
def test_milan_shortens_the_acmp_timeout(net, fault):
    milan, ieee = net.milan(), net.ieee()
    listener = milan if fault else ieee
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener)
    net.wait(0.3)
    listener.reply(command)


def test_a_late_response_is_not_also_a_missing_one():
    net = Net()
    device, command = talking(net)
    net.wait(2)
    device.respond(net.controller, command)
    assert net.faults() == [("response-late", "warning")]


@case("in-progress-interval")
def test_slow_in_progress(net, fault):
    device, command = talking(net)
    for _ in range(2):
        net.wait(0.2 if fault else 0.12)
        device.respond(net.controller, command, status=AemStatus.IN_PROGRESS)


@case("response-repeated")
def test_two_responses(net, fault):
    device, command = talking(net)
    if not fault:
        net.wait(0.25)
        net.controller.send(command, device)
    device.respond(net.controller, command)
    device.respond(net.controller, command, status=AemStatus.NOT_SUPPORTED)


@case("response-command-type")
def test_other_command_type(net, fault):
    device = net.ieee()
    command_type = AemCommand.SET_CONFIGURATION if fault else AemCommand.GET_CONFIGURATION
    net.controller.ask(device, AemCommand.GET_CONFIGURATION, answer=Configuration(), command_type=command_type)
    return device


@case("response-command-type", "warning")
def test_other_mvu_command_type(net, fault):
    command, device = MvuCommand.GET_SYSTEM_UNIQUE_ID, net.milan(version="1.3")
    net.controller.ask(device, command, MvuQuery(), status=1, command_type=0 if fault else command)


@case("response-command-type", "info")
def test_as_certified_devices_refuse(net, fault):
    command = MvuCommand.GET_SYSTEM_UNIQUE_ID
    net.controller.ask(net.milan(), command, MvuQuery(), status=1, command_type=0 if fault else command)


@case("response-unasked")
def test_wrong_sequence_id(net, fault):
    device = net.milan()
    net.wait(2)
    net.controller.ask(device, AVAILABLE, **({"sequence_id": 99} if fault else {}))
    net.wait(0.1)


@case("retry-early")
def test_eager_retry(net, fault):
    device, command = talking(net)
    net.wait(0.1 if fault else 0.25)
    net.controller.send(command, device)
    return net.controller


@case("retry-after-response")
def test_retry_of_an_answered_command(net, fault):
    device, command = talking(net)
    net.wait(0.01 if fault else 0.24)
    device.respond(net.controller, command)
    net.wait(0.24 if fault else 0.01)
    net.controller.send(command, device)
    return net.controller


@case("sequence-id-reused")
def test_sequence_id_stands_still(net, fault):
    device, command = talking(net)
    net.controller.command(device, AemCommand.GET_CONFIGURATION, sequence_id=command.sequence_id + (not fault))
    return net.controller


@case("command-not-retried")
def test_no_retry(net, fault):
    device, command = talking(net)
    net.wait(0.25)
    if not fault:
        net.controller.send(command, device)
    net.wait(12, device)
    return net.controller


@case("response-mismatched")
def test_a_probe_response_for_another_sink(net, fault):
    listener, talker = net.ieee(), net.ieee()
    talker.reply(listener.probe(talker), listener_unique_id=int(fault))
    net.wait(3)
    return talker


@pytest.mark.parametrize("wrong", [{"sequence_id": 77}, {"controller_entity_id": 0}, {"u": 1}], ids=str)
def test_a_garbled_response_gives_one_finding_at_its_own_frame(wrong):
    net = Net()
    device = net.milan()
    frame = net.controller.ask(device, AemCommand.GET_CONFIGURATION, None, Configuration(), **wrong)
    net.wait(1)
    [finding] = [each for each in net.findings() if each.severity != "info"]
    assert (finding.rule, finding.frame, finding.related_frames) == ("response-mismatched", frame, (frame - 1,))
    assert f"{next(iter(wrong))} " in finding.message


def test_a_lost_response_and_a_lost_command_are_cleared_by_the_retry():
    net = Net()
    device, command = talking(net)
    device.respond(net.controller, command, sequence_id=command.sequence_id + 1)
    net.wait(0.4)
    net.controller.send(command, device)
    device.respond(net.controller, command)
    assert net.faults(select=["response-mismatched", "command-unanswered"]) == []


def test_two_ports_of_a_controller_may_count_apart():
    net = Net()
    device, other_port = net.milan(), net.add_controller()
    other_port.id = net.controller.id
    net.wait(0.1)
    other_port.ask(device, AVAILABLE)
    net.wait(0.1)
    net.controller.command(device, AVAILABLE, sequence_id=0)
    assert net.faults() == []


@pytest.mark.parametrize("retried", [True, False])
def test_a_retry_shows_the_path_to_a_device_that_never_answers(retried):
    net = Net()
    device = net.ieee()
    command = net.controller.command(device, AVAILABLE)
    net.wait(0.25)
    if retried:
        net.controller.send(command, device)
    net.wait(1)
    assert net.faults() == [("command-unanswered", "warning")] * retried


def second_port(device):
    """The same entity on the secondary network, which has a grandmaster of its own."""
    port = Node(device.net, 0, **{**device.advertisement, "interface_index": 1, "gptp_grandmaster_id": GRANDMASTER + 1})
    port.mac, port.id = bytes([2, 1]) + device.mac[2:], device.id
    port.advertise()
    device.advertise()
    return port


@pytest.mark.parametrize(
    ("redundant", "secondary", "source", "severities"),
    [
        (False, False, 0, ["warning"]),
        (False, True, 0, []),
        (True, False, 0, ["warning"]),
        (True, True, 2, ["warning"]),
        (True, True, 0, ["info"]),
    ],
)
def test_a_probe_must_be_answered_only_on_the_network_of_its_source(redundant, secondary, source, severities):
    net = Net()
    listener, talker = net.milan(**REDUNDANT), net.milan(**REDUNDANT if redundant else {})
    port = second_port(listener)
    if redundant:
        second_port(talker)
        read_model(talker, milan_model(talker, redundant=True))
    (port if secondary else listener).probe(talker, talker_unique_id=source)
    net.wait(1)
    assert found(net, "command-unanswered") == severities


@pytest.mark.parametrize(("source", "severities"), [(0, ["warning"]), (1, ["info"]), (2, ["warning"])])
def test_a_talker_that_is_not_enumerated_may_have_a_secondary_source(source, severities):
    net = Net()
    net.milan().probe(net.device(entity_capabilities=MILAN_CAPABILITIES), talker_unique_id=source)
    net.wait(3)
    assert found(net, "command-unanswered") == severities
