from avdecc_analyze.engine.bus import Needs
from tests.models import read_model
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
    assert set(advice(net)[net.controller.id]) == {Needs.ADVERTS}
