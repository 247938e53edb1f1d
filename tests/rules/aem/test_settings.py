from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.models import UP_TO, aaf, changed, milan_model, read_model
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import Net


def with_stream(device, **fields):
    return read_model(device, changed(milan_model(device), T.STREAM_INPUT, **fields))


def set_format(device, value, answer=None, **response):
    command, answer = (aem.StreamFormatPayload(stream_format=each) for each in (value, answer or value))
    device.net.controller.ask(device, C.SET_STREAM_FORMAT, command, answer, **response)
    return device


def get_format(device, value):
    answer = aem.StreamFormatPayload(stream_format=value)
    device.net.controller.ask(device, C.GET_STREAM_FORMAT, aem.DescriptorRef(T.STREAM_INPUT), answer)
    return device


def identify(device, value, command=C.SET_CONTROL):
    control = aem.ControlValues(values=bytes([value]))
    device.net.controller.ask(
        device, command, control if command == C.SET_CONTROL else aem.DescriptorRef(T.CONTROL), control
    )
    return device


@case("current-format-unlisted")
def test_a_format_beyond_up_to(net, fault):
    return set_format(with_stream(net.milan(), formats=(aaf(8) | UP_TO,)), aaf(16 if fault else 4))


@case("current-configuration-unlisted")
def test_a_configuration_that_is_not_there(net, fault):
    device = read_model(net.ieee())
    net.controller.ask(device, C.SET_CONFIGURATION, aem.Configuration(configuration_index=int(fault)))
    return device


@case("current-configuration-unlisted")
def test_a_reported_configuration(net, fault):
    device = read_model(net.milan())
    net.controller.ask(device, C.GET_CONFIGURATION, None, aem.Configuration(configuration_index=int(fault)))
    return device


@case("setting-refused-listed")
def test_a_listed_clock_source(net, fault):
    device = read_model(net.milan())
    for index, status in ((0, S.SUCCESS), (1 if fault else 2, S.BAD_ARGUMENTS)):
        net.controller.ask(device, C.SET_CLOCK_SOURCE, aem.ClockSource(clock_source_index=index), status=status)
    return device


@case("set-response-value")
def test_the_old_value_comes_back(net, fault):
    return set_format(net.milan(), aaf(2), aaf(8 if fault else 2))


@case("setting-disagrees")
def test_a_get_against_the_descriptor(net, fault):
    return get_format(read_model(net.milan()), aaf(2 if fault else 8))


@case("setting-disagrees")
def test_a_set_that_did_not_take(net, fault):
    return get_format(set_format(read_model(net.milan()), aaf(2)), aaf(8 if fault else 2))


@case("setting-disagrees", "info")
def test_a_change_out_of_sight(net, fault):
    device = read_model(net.milan())
    net.wait(10, device)
    return get_format(device, aaf(2 if fault else 8))


def test_a_notification_or_another_setting_explains_a_change():
    net = Net()
    told = get_format(read_model(net.milan()), aaf(2))
    told.notify(net.controller, C.SET_STREAM_FORMAT, aem.StreamFormatPayload(stream_format=aaf(2)))
    coupled = read_model(net.milan())
    net.controller.ask(coupled, C.SET_SAMPLING_RATE, aem.SamplingRate(sampling_rate=96000))
    get_format(coupled, aaf(8, 96000))
    assert found(net, "setting-disagrees") == []


@case("setting-not-restored")
def test_a_format_outlasts_a_restart(net, fault):
    device = set_format(net.milan(), aaf(2))
    net.wait(7, device)
    device.restart()
    return get_format(device, aaf(8 if fault else 2))


@case("setting-not-restored", "info")
def test_another_controller_may_have_changed_it(net, fault):
    net.add_controller().advertise()
    device = set_format(net.milan(), aaf(2))
    net.wait(7, device)
    device.restart()
    return get_format(device, aaf(8 if fault else 2))


@case("setting-not-restored")
def test_identify_does_not(net, fault):
    device = identify(net.milan(), 255)
    net.wait(7, device)
    device.restart()
    return identify(device, 255 * fault, C.GET_CONTROL)


@case("identify-control-value")
def test_identify_is_0_or_255(net, fault):
    return identify(read_model(net.milan()), 1 if fault else 255)


@case("identify-control-value", "warning")
def test_identify_known_only_from_the_advert(net, fault):
    return identify(net.milan(), 1 if fault else 255, C.GET_CONTROL)


def test_a_contradiction_is_not_also_a_missing_notification():
    net = Net()
    device = net.milan()
    net.controller.register(device)
    get_format(read_model(device), aaf(2))
    net.wait(3, device)
    assert net.faults() == [("setting-disagrees", "warning")]


def test_a_missing_notification_is_not_also_a_contradiction():
    net = Net()
    device = net.milan()
    net.controller.register(device)
    read_model(device)
    net.wait(10, device)
    get_format(device, aaf(2))
    net.wait(3, device)
    assert [each.rule for each in net.findings()] == ["notification-missing"]


@case("current-format-unlisted")
def test_a_refused_change_of_configuration_leaves_it_known(net, fault):
    device = read_model(net.milan())
    net.controller.ask(device, C.SET_CONFIGURATION, aem.Configuration(), status=S.STREAM_IS_RUNNING)
    return get_format(device, aaf(3 if fault else 8))
