import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import Net


@case("command-reserved-flags")
def test_unlock_in_the_wrong_byte_order(net, fault):
    net.controller.command(net.milan(), C.LOCK_ENTITY, aem.LockEntity(flags=0x01000000 if fault else 1))
    return net.controller


@pytest.mark.parametrize(
    ("command", "kind", "defined", "reserved"),
    [
        (C.ACQUIRE_ENTITY, aem.AcquireEntity, 0x80000001, 0x80),
        (C.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration, 1, 2),
        (C.SET_STREAM_INFO, aem.StreamInfo, 0x20000100, 0x400),
        (MvuCommand.BIND_STREAM, mvu.BindStream, 1, 0x100),
        (MvuCommand.SET_MEDIA_CLOCK_REFERENCE_INFO, mvu.MediaClockReferenceInfo, 3, 4),
    ],
)
def test_each_command_with_flags(command, kind, defined, reserved):
    net = Net()
    device = net.milan()
    for flags in (defined, reserved):
        net.controller.command(device, command, kind(flags=flags))
    assert [each.observed for each in net.findings() if each.rule == "command-reserved-flags"] == [hex(reserved)]


@case("acmp-reserved-flags")
def test_streaming_wait_in_the_wrong_byte_order(net, fault):
    net.controller.connect(net.ieee(), net.ieee(), flags=0x0800 if fault else 0x0008)
    return net.controller


@case("acmp-reserved-flags")
def test_a_milan_listener_chooses_its_own_flags(net, fault):
    listener = net.milan()
    listener.acmp(AcmpMessage.CONNECT_TX_COMMAND, listener, net.milan(), flags=0x8002 if fault else 2)
    return listener


@case("command-wrong-address")
def test_the_address_of_another_entity(net, fault):
    device, other = net.ieee(), net.ieee()
    command = net.controller.command(other if fault else device, C.GET_CONFIGURATION, target_entity_id=device.id)
    net.wait(0.25)
    net.controller.send(command, other if fault else device)
    return net.controller


def test_one_host_may_have_both_entities():
    net = Net()
    device, other = net.ieee(), net.ieee()
    other.respond(net.controller, net.controller.command(other, C.ENTITY_AVAILABLE, target_entity_id=device.id))
    assert found(net, "command-wrong-address") == []
