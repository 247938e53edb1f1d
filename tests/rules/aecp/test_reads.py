import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import EntityAvailableFlags, EntityCapabilities
from tests.models import changed, milan_model, read_model
from tests.rules.aecp.test_ownership import lock
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import IEEE_CAPABILITIES, Net


def announced(device):
    """The ENTITY, CONFIGURATION and AUDIO_UNIT descriptors are read, and announce others."""
    return read_model(device, milan_model(device)[:3])


def read(type_, index=0):
    return aem.ReadDescriptorCommand(descriptor_type=type_, descriptor_index=index)


@case("read-refused")
def test_an_announced_descriptor_is_refused(net, fault):
    device = announced(net.milan())
    net.controller.ask(device, C.READ_DESCRIPTOR, read(T.STREAM_INPUT, 1 if fault else 2), status=S.BAD_ARGUMENTS)
    return device


@case("read-refused", "info")
def test_controllers_read_every_control(net, fault):
    device = net.milan()
    read_model(device, changed(milan_model(device), T.CONTROL, control_type=0x90E0F00000000002))
    net.controller.ask(device, C.GET_CONTROL, aem.DescriptorRef(T.CONTROL), status=int(fault))
    return device


@pytest.mark.parametrize(
    ("command", "payload", "status", "severities"),
    [
        (C.READ_DESCRIPTOR, read(T.STREAM_PORT_INPUT), S.NO_RESOURCES, ["warning"]),
        (C.READ_DESCRIPTOR, read(T.STREAM_PORT_INPUT, 1), S.NO_RESOURCES, []),
        (C.READ_DESCRIPTOR, read(T.CONFIGURATION), S.NOT_IMPLEMENTED, ["warning"]),
        (C.READ_DESCRIPTOR, read(T.CONFIGURATION, 1), S.BAD_ARGUMENTS, []),
        (C.READ_DESCRIPTOR, read(T.STREAM_INPUT), S.NO_SUCH_DESCRIPTOR, []),
        (C.GET_NAME, aem.NameRef(T.STREAM_INPUT), S.BAD_ARGUMENTS, ["warning"]),
        (C.GET_NAME, aem.NameRef(T.STREAM_INPUT, name_index=1), S.BAD_ARGUMENTS, []),
        (C.GET_NAME, aem.NameRef(T.STREAM_PORT_INPUT), S.BAD_ARGUMENTS, []),
        (C.GET_NAME, aem.NameRef(T.STREAM_INPUT), S.NOT_IMPLEMENTED, []),
        (C.GET_CONFIGURATION, None, S.NOT_AUTHENTICATED, ["warning"]),
        (C.GET_AS_PATH, aem.AsPathCommand(), S.BAD_ARGUMENTS, ["warning"]),
        (C.GET_COUNTERS, aem.DescriptorRef(T.STREAM_INPUT), S.BAD_ARGUMENTS, ["warning"]),
        (C.GET_COUNTERS, aem.DescriptorRef(T.STREAM_OUTPUT), S.BAD_ARGUMENTS, []),
        (C.GET_CONTROL, aem.DescriptorRef(T.CONTROL), S.NOT_SUPPORTED, []),
    ],
)
def test_reads_of_a_device_that_is_not_milan(command, payload, status, severities):
    net = Net()
    net.controller.ask(announced(net.ieee()), command, payload, status=status)
    assert found(net, "read-refused") == severities


@pytest.mark.parametrize(
    "capability", [EntityCapabilities.AEM_AUTHENTICATION_SUPPORTED, EntityCapabilities.ENTITY_NOT_READY]
)
def test_the_advertisement_may_explain_the_refusal(capability):
    net = Net()
    device = net.ieee(entity_capabilities=IEEE_CAPABILITIES | capability)
    net.controller.ask(device, C.GET_CONFIGURATION, status=S.NOT_AUTHENTICATED)
    assert found(net, "read-refused") == []


def test_a_mandatory_read_gives_one_finding():
    net = Net()
    net.controller.ask(announced(net.milan()), C.READ_DESCRIPTOR, read(T.STREAM_INPUT), status=S.NOT_IMPLEMENTED)
    assert net.faults() == [("aem-mandatory-command", "error")]


@case("read-refused")
def test_an_mvu_read_of_an_existing_clock_domain(net, fault):
    device, index = announced(net.milan(version="1.3")), int(not fault)
    question, answer = mvu.ClockDomainRef(index), mvu.MediaClockReferenceInfo(index)
    net.controller.ask(device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, question, answer, status=S.NO_SUCH_DESCRIPTOR)
    return device


@case("entity-available-response")
def test_the_empty_form_is_from_before_1_2(net, fault):
    device = net.milan(version="1.3")
    net.controller.ask(device, C.ENTITY_AVAILABLE, None, None if fault else aem.EntityAvailable(0, 0, 0))
    net.controller.ask(net.milan(), C.ENTITY_AVAILABLE)
    return device


@case("entity-available-response")
def test_the_holder_is_named(net, fault):
    device = lock(net.controller, net.milan())
    answer = (
        aem.EntityAvailable(0, 0, 0)
        if fault
        else aem.EntityAvailable(EntityAvailableFlags.ENTITY_LOCKED, 0, net.controller.id)
    )
    net.controller.ask(device, C.ENTITY_AVAILABLE, None, answer)
    return device
