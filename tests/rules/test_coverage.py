from msgspec.structs import astuple

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.protocol.aem.commands import DescriptorRef, StreamFormatPayload
from avdecc_analyze.protocol.aem.descriptors import EntityDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.rules.coverage import FROM_CACHE
from tests.models import aaf, read_model
from tests.scenario import Net


def advice(net):
    analysis = net.analyse()
    return {each.entity_id: dict(coverage.unlocks) for each, coverage in analysis.coverage(analysis.cases()).items()}


def test_an_enumeration_is_advised_only_until_there_is_one():
    net = Net()
    device = net.milan()
    assert Needs.ENUMERATION in advice(net)[device.id]
    read_model(device)
    assert Needs.ENUMERATION not in advice(net)[device.id]


def test_a_mirror_port_is_advised_where_no_unicast_shows():
    net = Net()
    device = net.ieee()
    assert Needs.UNICAST in advice(net)[device.id]


def test_a_controller_is_not_held_to_the_rules_for_devices():
    net = Net()
    net.controller.advertise()
    net.milan()
    assert set(advice(net)[net.controller.id]) == {Needs.ADVERTISEMENTS}


def test_the_advice_says_so_where_a_controller_took_the_model_from_its_cache():
    net = Net()
    device = net.milan()
    net.controller.read(device, EntityDescriptor(descriptor_type=DescriptorType.ENTITY, entity_id=device.id))
    assert FROM_CACHE not in advice(net)[device.id]
    stream = DescriptorRef(DescriptorType.STREAM_INPUT, 0)
    net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, stream, StreamFormatPayload(*astuple(stream), aaf(2)))
    assert FROM_CACHE in advice(net)[device.id]
    read_model(device)
    assert FROM_CACHE not in advice(net)[device.id]
