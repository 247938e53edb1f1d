"""State that changes where the capture does not look: another configuration, network, front panel or firmware."""

import pytest

from avdecc_analyze.engine.profile import PROFILES
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities
from tests.models import REDUNDANT, aaf, changed, find, mappings, milan_model, read_model
from tests.rules.aem.test_mappings import get
from tests.rules.aem.test_settings import get_format, identify, set_format
from tests.rules.answers import count, found
from tests.rules.cases import case
from tests.scenario import MILAN_CAPABILITIES, Net

TELLS = MILAN_CAPABILITIES | EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID


def entity(device, current=0):
    return changed(milan_model(device), T.ENTITY, configurations_count=2, current_configuration=current)[0]


def not_milan(device):
    stream = changed(milan_model(device), T.STREAM_INPUT, buffer_length=1, current_format=aaf(3))
    return find(stream, T.STREAM_INPUT)


def severities(net, **options):
    return found(net, "stream-buffer-length", **options) + found(net, "current-format-unlisted", **options)


@pytest.mark.parametrize("entity_first", [True, False])
@pytest.mark.parametrize("configuration", [0, 1])
@pytest.mark.parametrize("current", [0, 1])
def test_milan_is_claimed_for_the_current_configuration(current, configuration, entity_first):
    net = Net()
    device = net.milan()
    reads = [(entity(device, current), 0), (not_milan(device), configuration)]
    for descriptor, within in reads if entity_first else reversed(reads):
        net.controller.read(device, descriptor, within)
    assert severities(net) == (["error", "error"] if current == configuration else ["info", "warning"])
    assert severities(net, profiles={None: PROFILES["milan-1.1"]}) == ["error", "error"]


@pytest.mark.parametrize(("configuration", "severity"), [(0, "warning"), (1, "info")])
def test_no_error_where_nothing_names_the_current_configuration(configuration, severity):
    net = Net()
    device = net.milan()
    net.controller.read(device, not_milan(device), configuration)
    assert found(net, "stream-buffer-length") == [severity]


def test_the_advertisement_names_the_current_configuration():
    net = Net()
    device = net.milan(entity_capabilities=TELLS, current_configuration_index=1)
    net.controller.read(device, not_milan(device), 1)
    assert severities(net) == ["error", "error"]


@pytest.mark.parametrize("in_time", [True, False])
@pytest.mark.parametrize(("advertised", "expected"), [(0, ["warning"]), (1, [])])
def test_the_advertisement_tells_of_another_configuration(advertised, expected, in_time):
    net = Net()
    device = net.milan(entity_capabilities=TELLS)
    read_model(device, [entity(device), find(milan_model(device), T.STREAM_INPUT)])
    net.wait(3)
    if in_time:
        device.advertise(current_configuration_index=advertised)
    get_format(device, aaf(3))
    device.advertise(current_configuration_index=advertised)
    assert found(net, "current-format-unlisted") == expected
    assert found(net, "advertised-configuration-index") == []


@pytest.mark.parametrize(("registered", "severity"), [(True, "warning"), (False, "info")])
def test_the_configuration_may_have_been_set_by_somebody_else(registered, severity):
    net = Net()
    device = net.milan()
    if registered:
        net.controller.register(device)
    read_model(device, [entity(device), find(milan_model(device), T.STREAM_INPUT)])
    net.wait(10, device)
    get_format(device, aaf(3))
    assert found(net, "current-format-unlisted") == [severity]


@case("advertised-configuration-index")
def test_the_advertised_index_is_stuck(net, fault):
    device = net.milan(entity_capabilities=TELLS, current_configuration_index=0 if fault else 1)
    net.controller.read(device, entity(device, 1))
    net.wait(20, device)
    return device


def test_an_advertisement_that_crosses_the_change():
    net = Net()
    device = net.milan(entity_capabilities=TELLS)
    net.controller.ask(device, C.SET_CONFIGURATION, aem.Configuration(0, 1))
    net.wait(0.5)
    device.advertise()
    assert found(net, "advertised-configuration-index") == []


def test_a_configuration_that_was_changed_back_unseen():
    net = Net()
    device = net.milan(entity_capabilities=TELLS)
    net.controller.ask(device, C.SET_CONFIGURATION, aem.Configuration(0, 1))
    net.wait(10, device)
    net.controller.read(device, entity(device, 0))
    assert net.faults() == []


@pytest.mark.parametrize(("redundant", "expected"), [(False, ["warning"]), (True, [])])
def test_an_input_may_have_been_bound_on_the_other_network(redundant, expected):
    net = Net()
    count(count(net.milan(**(REDUNDANT if redundant else {})), T.STREAM_INPUT, 3, 3), T.STREAM_INPUT)
    assert found(net, "counters-decreased") == expected


@pytest.mark.parametrize(
    ("circumstance", "expected"),
    [("registered", ["warning"]), ("locked", ["warning"]), ("unwatched", ["info"]), ("redundant", [])],
)
def test_a_mapping_may_have_been_removed_unseen(circumstance, expected):
    net = Net()
    device = net.milan(**(REDUNDANT if circumstance == "redundant" else {}))
    if circumstance == "locked":
        net.controller.ask(device, C.LOCK_ENTITY, aem.LockEntity(), aem.LockEntity(locked_id=net.controller.id))
    elif circumstance != "unwatched":
        net.controller.register(device)
    get(device, *mappings())
    net.wait(10, device)
    set_format(device, aaf(1))
    assert found(net, "format-drops-mapped-channel") == expected


@pytest.mark.parametrize(("firmware", "rules"), [("1.0", ["setting-not-restored"]), ("2.0", [])])
def test_a_firmware_update_may_lose_settings_and_change_the_forms(firmware, rules):
    net = Net()
    device = net.milan()
    set_format(read_model(device, changed(milan_model(device), T.ENTITY, firmware_version="1.0")), aaf(2))
    net.wait(7, device)
    device.restart()
    device.claim_milan()
    read_model(device, changed(milan_model(device, forms_2021=True), T.ENTITY, firmware_version=firmware))
    assert [rule for rule, _ in net.faults()] == rules


def test_identify_may_stay_on_where_the_entity_only_departed():
    net = Net()
    device = identify(net.milan(), 255)
    net.wait(7, device)
    device.depart()
    net.wait(1)
    device.advertise()
    identify(device, 255, C.GET_CONTROL)
    assert found(net, "setting-not-restored") == ["info"]


@case("model-id-reused", "info")
def test_another_model_with_other_firmware(net, fault):
    read_model(net.milan())
    device = net.milan()
    model = changed(milan_model(device), T.ENTITY, firmware_version="2.0")
    return read_model(device, changed(model, T.STREAM_INPUT, clock_domain_index=int(fault)))


@pytest.mark.parametrize(("gap", "rules"), [(0.2, []), (3, ["counters-decreased", "setting-disagrees"])])
def test_two_joined_captures_may_put_an_older_response_later(gap, rules):
    net = Net()
    device, second_port = net.milan(**REDUNDANT), net.add_controller()
    second_port.id, second_port.advertisement = device.id, {**device.advertisement, "interface_index": 1}
    second_port.advertise()
    device.advertise()
    get_format(count(device, T.CLOCK_DOMAIN, 2, 1), aaf(2))
    net.wait(gap)
    count(second_port, T.CLOCK_DOMAIN, 1, 1)
    net.controller.read(second_port, find(milan_model(device), T.STREAM_INPUT))
    assert [each.rule for each in net.findings() if each.rule in ("counters-decreased", "setting-disagrees")] == rules
