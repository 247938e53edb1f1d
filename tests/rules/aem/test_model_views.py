"""A fault of the entity model gets the same verdict however much else the capture shows."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapDescriptor, AudioMapping, StreamDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.models import aaf, changed, find, milan_model, read_model
from tests.rules.answers import found
from tests.scenario import MILAN_CAPABILITIES, Net

UNLISTED = aem.StreamFormatPayload(T.STREAM_INPUT, 0, aaf(3))


def with_static_faults(net):
    device = net.milan(talker_stream_sources=3)
    model = changed(milan_model(device), T.STREAM_PORT_OUTPUT, number_of_maps=1)
    return read_model(device, [*model, AudioMapDescriptor(T.AUDIO_MAP, mappings=(AudioMapping(0, 7, 0, 0),))])


def lose_an_advert(device):
    device.net.wait(14)
    device.advertise(available_index=device.available_index + 1)


def restart(device):
    device.restart()


@pytest.mark.parametrize("mishap", [lose_an_advert, restart])
def test_loss_and_restarts_do_not_excuse_the_static_model(mishap):
    net = Net()
    mishap(with_static_faults(net))
    assert found(net, "entity-stream-counts") == found(net, "static-mapping-format") == ["error"]


def test_other_firmware_may_have_mixed_two_models():
    net = Net()
    device = with_static_faults(net)
    device.advertisement["entity_model_id"] += 1
    device.restart()
    assert found(net, "entity-stream-counts") == []


def test_the_entity_descriptor_may_be_read_last():
    net = Net()
    device = net.milan(talker_stream_sources=3)
    read_model(device, milan_model(device)[::-1])
    assert net.faults() == [("entity-stream-counts", "error")]


def test_a_descriptor_read_before_the_claim_of_milan():
    net = Net()
    device = net.device(entity_capabilities=MILAN_CAPABILITIES)
    read_model(device, changed(milan_model(device), T.STREAM_INPUT, current_format=aaf(3)))
    assert net.faults() == [("current-format-unlisted", "warning")]
    device.claim_milan()
    assert net.faults() == [("current-format-unlisted", "error")]


@pytest.mark.parametrize("commanded", [True, False])
def test_an_unlisted_format_with_and_without_its_command(commanded):
    net = Net()
    device = read_model(net.milan())
    if commanded:
        net.controller.ask(device, C.SET_STREAM_FORMAT, UNLISTED)
    device.notify(net.add_controller(), C.SET_STREAM_FORMAT, UNLISTED)
    assert net.faults() == [("current-format-unlisted", "error")]


@pytest.mark.parametrize(("configurations", "severities"), [((0,), ["warning"]), ((0, 1), []), ((1, 0), [])])
def test_a_lone_descriptor_is_taken_for_the_current_configuration(configurations, severities):
    net = Net()
    device = net.milan()
    for configuration in configurations:
        net.controller.read(device, find(milan_model(device), T.STREAM_INPUT), configuration)
    net.controller.ask(device, C.SET_STREAM_FORMAT, UNLISTED)
    assert found(net, "current-format-unlisted") == severities


def test_a_wrong_presumption_is_withdrawn():
    net = Net()
    device = net.milan()
    net.controller.read(device, find(milan_model(device), T.STREAM_INPUT))
    net.controller.ask(device, C.SET_STREAM_FORMAT, UNLISTED)
    net.controller.ask(device, C.GET_CONFIGURATION, None, aem.Configuration(configuration_index=1))
    assert net.faults() == []


@pytest.mark.parametrize(("other_formats", "severity"), [((aaf(8),), "error"), ((aaf(8), aaf(3)), "warning")])
def test_a_format_that_no_configuration_lists(other_formats, severity):
    net = Net()
    device = net.milan()
    model = changed(milan_model(device), T.ENTITY, configurations_count=2)
    other = changed(changed(model, T.CONFIGURATION, descriptor_index=1), T.STREAM_INPUT, formats=other_formats)
    read_model(read_model(device, model), other[1:], configuration=1)
    net.controller.ask(device, C.SET_STREAM_FORMAT, UNLISTED)
    assert found(net, "current-format-unlisted") == [severity]


@pytest.mark.parametrize(("model_id", "known"), [(0x0200000000000001, True), (0x0200000000000009, False)])
def test_an_entity_that_was_not_read_has_the_descriptors_of_its_model(model_id, known):
    net = Net()
    read_model(net.milan())
    device = net.milan(entity_model_id=model_id)
    network = net.analyse().network
    entity = network.directory.get(device.id)
    stream = network.static_models.descriptor(entity, network.models.of[entity], StreamDescriptor, T.STREAM_INPUT, 0)
    assert (stream and stream.buffer_length) == (2_126_000 if known else None)
