import pytest

from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.models import read_model
from tests.rules.answers import IDLE_OUTPUT, IEEE_FORM, UNBOUND, count, found, stream_info
from tests.rules.cases import case
from tests.scenario import Net

UP_TO_FRAMES_RX = (0,) * 9


@case("counters-mandatory")
def test_an_input_lacks_a_counter(net, fault):
    count(net.ieee(), T.STREAM_INPUT, valid=0x03)
    return count(net.milan(), T.STREAM_INPUT, valid=0x73F if fault else 0xFFF)


@pytest.mark.parametrize(
    ("version", "valid", "severities"),
    [("1.2", 0x1F, []), ("1.2", 0x9B, ["error"]), ("1.3", 0x9B, []), ("1.3", 0xFF, []), ("1.3", 0x1F, ["error"])],
)
def test_an_outputs_layout_goes_by_edition(version, valid, severities):
    net = Net()
    count(net.milan(version=version), T.STREAM_OUTPUT, valid=valid)
    assert found(net, "counters-mandatory") == severities


@case("counters-mandatory", "warning")
def test_advertised_signal_presence(net, fault):
    device = read_model(net.milan(version="1.3", features=MilanFeatures.TALKER_SIGNAL_PRESENCE))
    return count(device, T.STREAM_OUTPUT, valid=0x9B if fault else 0x80009B)


@case("counters-pair")
def test_a_pair_wraps(net, fault):
    return count(net.milan(), T.CLOCK_DOMAIN, int(fault), 2**32 - 1)


@case("counters-link-state")
def test_the_link_that_answers_is_up(net, fault):
    return count(net.milan(), T.AVB_INTERFACE, 1, int(fault))


@case("counters-decreased")
def test_a_counter_falls_or_wraps(net, fault):
    device = count(net.milan(), T.AVB_INTERFACE, 1, 0, 0, 0, 0, 9 if fault else 2**32 - 1)
    return count(device, T.AVB_INTERFACE, 1, 0, 0, 0, 0, 2)


@case("counters-decreased")
def test_an_output_resets_only_when_it_starts(net, fault):
    device = count(net.milan(), T.STREAM_OUTPUT, 1, 0, 0, 0, 50)
    return count(device, T.STREAM_OUTPUT, 1 if fault else 2, 1, 0, 0, 0)


@pytest.mark.parametrize(("cause", "severities"), [("unbind", ["warning"]), ("bind", []), ("restart", []), ("mvu", [])])
def test_when_an_input_may_reset(cause, severities):
    net = Net()
    device = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING * (cause == "mvu"))
    device.advertise()
    count(device, T.STREAM_INPUT, 3, 3)
    if cause == "bind":
        net.controller.bind(device, net.milan())
    elif cause == "unbind":
        net.controller.unbind(device)
    count(device, T.STREAM_INPUT)
    if cause == "restart":  # the first advertisement may come after the first response
        device.restart()
    assert found(net, "counters-decreased") == severities


def test_signal_presence_is_no_counter():
    net = Net()
    device = net.milan(version="1.3")
    for bitmap in (0xF0, 0x10):
        count(device, T.STREAM_OUTPUT, *[0] * 22, bitmap, bitmap, valid=0xC0009B)
    assert net.faults() == []


@case("counters-not-reset")
def test_a_bind_resets_an_input(net, fault):
    device = stream_info(net.milan(), UNBOUND)
    count(device, T.STREAM_INPUT, 1, 1, *UP_TO_FRAMES_RX, 600)
    net.controller.settle(device, net.milan())
    net.wait(2)
    return count(device, T.STREAM_INPUT, 1 + fault, int(fault), *UP_TO_FRAMES_RX, 600 * fault + 2)


@case("counters-not-reset")
def test_a_start_resets_an_output(net, fault):
    device = count(net.milan(), T.STREAM_OUTPUT, 1, 1, 0, 0, 600)
    net.wait(2)
    return count(device, T.STREAM_OUTPUT, 2, 1, 0, 0, 600 * fault + 2)


@case("counters-streaming-state")
def test_counters_against_stream_info(net, fault):
    device = count(net.milan(), T.STREAM_OUTPUT, int(not fault))
    net.wait(2)
    stream_info(device, IDLE_OUTPUT, flags_ex=1)
    net.wait(2)
    return count(device, T.STREAM_OUTPUT, int(not fault))


@case("counters-trouble")
def test_an_interruption(net, fault):
    return count(count(net.milan(), T.STREAM_INPUT), T.STREAM_INPUT, 1, 0, int(fault))


@pytest.mark.parametrize(("flags", "severities"), [(0xF6000000, ["warning"]), (0xF3000000, [])])
def test_a_1_3_output_that_is_connected_is_streaming(flags, severities):
    net = Net()
    device = count(net.milan(version="1.3"), T.STREAM_OUTPUT, 1, 1, valid=0x9B)
    net.wait(2)
    stream_info(device, IDLE_OUTPUT, flags=flags, **IEEE_FORM)
    net.wait(2)
    count(device, T.STREAM_OUTPUT, 1, 1, valid=0x9B)
    assert found(net, "counters-streaming-state") == severities
