import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.models import REDUNDANT, aaf, changed, milan_model, read_model
from tests.rules.answers import IDLE_OUTPUT, UNBOUND, count, found, stream_info
from tests.rules.cases import case
from tests.scenario import MULTICAST, Net


def set_format(device, type_=T.STREAM_INPUT, **response):
    payload = aem.StreamFormatPayload(type_, 0, aaf(2))
    device.net.controller.ask(device, C.SET_STREAM_FORMAT, payload, **response)
    return device


def bound_listener(net, **device):
    listener = net.milan(**device)
    net.controller.settle(listener, net.milan())
    return listener


@case("aem-mandatory-command")
def test_sampling_rate_is_mandatory(net, fault):
    device = read_model(net.milan())
    net.controller.ask(device, C.SET_SAMPLING_RATE, aem.SamplingRate(sampling_rate=48000), status=int(fault))
    return device


@case("aem-mandatory-command", "warning")
def test_a_descriptor_that_was_not_read_may_not_exist(net, fault):
    device = net.milan()
    net.controller.ask(device, C.SET_SAMPLING_RATE, aem.SamplingRate(sampling_rate=48000), status=int(fault))
    return device


@case("aem-mandatory-command")
def test_dynamic_info_is_mandatory_from_1_2(net, fault):
    device = net.milan(version="1.3")
    net.controller.ask(device, C.GET_DYNAMIC_INFO, aem.DynamicInfo(), status=int(fault))
    return device


@case("aem-mandatory-command", "info")
def test_without_dynamic_info_it_may_be_1_0(net, fault):
    device = net.milan()
    net.controller.ask(device, C.GET_DYNAMIC_INFO, aem.DynamicInfo(), status=int(fault))
    return device


@case("aem-mandatory-command", "warning")
def test_an_ieee_device_can_be_acquired(net, fault):
    device = net.ieee()
    net.controller.ask(net.add_controller(), C.ACQUIRE_ENTITY, aem.AcquireEntity(), status=S.NOT_IMPLEMENTED)
    net.controller.ask(device, C.ACQUIRE_ENTITY, aem.AcquireEntity(), status=int(fault))
    return device


@pytest.mark.parametrize(
    ("command", "payload", "status", "severities"),
    [
        (C.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration(), S.NOT_IMPLEMENTED, ["error"]),
        (C.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration(flags=1), S.NOT_SUPPORTED, []),
        (C.LOCK_ENTITY, aem.LockEntity(), S.NOT_IMPLEMENTED, ["error"]),
        (C.LOCK_ENTITY, aem.LockEntity(descriptor_type=T.STREAM_INPUT), S.NOT_SUPPORTED, []),
        (C.ACQUIRE_ENTITY, aem.AcquireEntity(), S.NOT_IMPLEMENTED, []),
        (C.GET_AS_PATH, aem.AsPathCommand(), S.NOT_IMPLEMENTED, ["error"]),
        (C.GET_AS_PATH, aem.AsPathCommand(1), S.NOT_IMPLEMENTED, []),
        (C.GET_COUNTERS, aem.DescriptorRef(T.ENTITY), S.NOT_IMPLEMENTED, []),
        (C.GET_COUNTERS, aem.DescriptorRef(T.CLOCK_DOMAIN), S.NOT_IMPLEMENTED, ["error"]),
        (C.GET_CONTROL, aem.DescriptorRef(T.CONTROL), S.NOT_IMPLEMENTED, ["error"]),
        (C.GET_CONTROL, aem.DescriptorRef(T.CONTROL, 1), S.NOT_IMPLEMENTED, []),
        (C.SET_NAME, aem.Name(T.ENTITY, name_index=1), S.NOT_SUPPORTED, ["error"]),
        (C.SET_NAME, aem.Name(T.STREAM_INPUT, name_index=1), S.NOT_SUPPORTED, []),
        (C.SET_NAME, aem.Name(T.STREAM_PORT_INPUT), S.NOT_SUPPORTED, []),
        (C.SET_SAMPLING_RATE, aem.SamplingRate(sampling_rate=96000), S.NOT_SUPPORTED, []),
        (C.GET_MAX_TRANSIT_TIME, aem.DescriptorRef(T.STREAM_OUTPUT), S.NOT_IMPLEMENTED, []),
    ],
)
def test_where_a_command_is_mandatory(command, payload, status, severities):
    net = Net()
    net.controller.ask(read_model(net.milan()), command, payload, status=status)
    assert found(net, "aem-mandatory-command") == severities


@case("aem-forbidden-command")
def test_acquire(net, fault):
    device = net.milan()
    net.controller.ask(device, C.ACQUIRE_ENTITY, aem.AcquireEntity(), status=0 if fault else S.NOT_IMPLEMENTED)
    net.controller.ask(net.ieee(), C.ACQUIRE_ENTITY, aem.AcquireEntity())
    return device


@pytest.mark.parametrize(
    ("command", "payload"),
    [
        (C.LOCK_ENTITY, aem.LockEntity(descriptor_type=T.STREAM_INPUT)),
        (C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_INPUT)),
        (C.START_STREAMING, aem.DescriptorRef(T.STREAM_OUTPUT)),
        (C.STOP_STREAMING, aem.DescriptorRef(T.STREAM_OUTPUT)),
    ],
)
@pytest.mark.parametrize(
    ("status", "severities"),
    [(S.SUCCESS, ["error"]), (S.NOT_IMPLEMENTED, ["warning"]), (S.NOT_SUPPORTED, []), (S.ENTITY_LOCKED, [])],
)
def test_commands_to_refuse(command, payload, status, severities):
    net = Net()
    net.controller.ask(net.milan(), command, payload, status=status)
    assert found(net, "aem-forbidden-command") == severities


@case("set-while-running")
def test_format_of_a_bound_input(net, fault):
    return set_format(bound_listener(net), status=0 if fault else S.STREAM_IS_RUNNING)


@case("set-while-running")
def test_configuration_with_a_bound_input(net, fault):
    device = bound_listener(net)
    net.controller.ask(device, C.SET_CONFIGURATION, aem.Configuration(), status=0 if fault else S.STREAM_IS_RUNNING)
    return device


@case("set-while-running", "warning")
def test_an_mvu_unbind_may_be_out_of_sight(net, fault):
    device = bound_listener(net, version="1.3", features=MilanFeatures.MVU_BINDING)
    return set_format(device, status=0 if fault else S.STREAM_IS_RUNNING)


@case("set-while-running", "warning")
def test_format_of_a_streaming_output(net, fault):
    device = count(net.milan(), T.STREAM_OUTPUT, 1, 0)
    return set_format(device, T.STREAM_OUTPUT, status=0 if fault else S.STREAM_IS_RUNNING)


def test_an_output_may_have_stopped_since():
    net = Net()
    device = count(net.milan(), T.STREAM_OUTPUT, 1, 0)
    net.wait(10, device)
    set_format(device, T.STREAM_OUTPUT)
    assert found(net, "set-while-running") == []


def test_a_sink_that_proves_unbound_is_cleared():
    net = Net()
    device = set_format(bound_listener(net))
    net.wait(2)
    stream_info(device, UNBOUND)
    assert found(net, "set-while-running") == []


def test_after_an_unbind_the_format_may_change():
    net = Net()
    device = bound_listener(net)
    net.controller.unbind(device)
    set_format(device)
    assert found(net, "set-while-running") == []


@case("refused-though-idle")
def test_running_though_unbound(net, fault):
    device = bound_listener(net)
    if fault:
        net.controller.unbind(device)
    return set_format(device, status=S.STREAM_IS_RUNNING)


@case("refused-though-idle")
def test_running_though_not_streaming(net, fault):
    device = stream_info(net.milan(), IDLE_OUTPUT, flags_ex=int(not fault))
    return set_format(device, T.STREAM_OUTPUT, status=S.STREAM_IS_RUNNING)


@case("aem-improper-status")
def test_misbehaving_on_a_read(net, fault):
    device, status = net.ieee(), S.ENTITY_MISBEHAVING * fault
    net.controller.ask(
        device, C.GET_COUNTERS, aem.DescriptorRef(T.STREAM_INPUT), aem.Counters(T.STREAM_INPUT), status=status
    )
    return device


@case("aem-response-target")
def test_a_response_for_another_stream(net, fault):
    device, answer = net.ieee(), aem.StreamFormatPayload(T.STREAM_INPUT, int(not fault), aaf())
    net.controller.ask(device, C.GET_STREAM_FORMAT, aem.DescriptorRef(T.STREAM_INPUT, 1), answer)
    return device


@case("aem-response-target")
def test_an_mvu_response_for_another_clock_domain(net, fault):
    device, answer = net.milan(), mvu.MediaClockReferenceInfo(int(fault))
    net.controller.ask(device, MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), answer)
    return device


@case("command-refused")
def test_probing_is_not_worth_a_note(net, fault):
    device = net.ieee()
    net.controller.ask(device, C.LOCK_ENTITY, aem.LockEntity(), status=S.NOT_IMPLEMENTED)
    net.controller.ask(device, C.GET_AS_PATH, aem.AsPathCommand(), status=S.NOT_IMPLEMENTED)
    return set_format(device, status=S.BAD_ARGUMENTS * fault)


@pytest.mark.parametrize(
    ("type_", "index", "severities"),
    [
        (T.CLOCK_DOMAIN, 0, ["error"]),
        (T.STREAM_INPUT, 0, ["error"]),
        (T.STREAM_INPUT, 1, ["warning"]),
        (T.STREAM_OUTPUT, 0, []),
    ],
)
def test_what_exists_without_a_descriptor_to_show_it(type_, index, severities):
    net = Net()
    device = net.milan(talker_stream_sources=0)
    net.controller.ask(device, C.GET_COUNTERS, aem.DescriptorRef(type_, index), status=S.NOT_IMPLEMENTED)
    assert found(net, "aem-mandatory-command") == severities


@case("aem-mandatory-command", "info")
def test_a_record_of_dynamic_info_is_refused(net, fault):
    device = read_model(net.milan())
    question = aem.DynamicInfoRecord(command_type=C.GET_SAMPLING_RATE, payload=aem.DescriptorRef(T.AUDIO_UNIT))
    answer = aem.DynamicInfoRecord(
        command_type=C.GET_SAMPLING_RATE, status=S.NOT_SUPPORTED * fault, payload=aem.SamplingRate(sampling_rate=48000)
    )
    net.controller.ask(device, C.GET_DYNAMIC_INFO, *(aem.DynamicInfo(records=(each,)) for each in (question, answer)))
    return device


@pytest.mark.parametrize(
    ("command", "payload", "status", "rule", "severities"),
    [
        (C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_INPUT), S.NOT_IMPLEMENTED, "aem-forbidden-command", []),
        (C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_INPUT), S.SUCCESS, "aem-forbidden-command", ["warning"]),
        (C.ACQUIRE_ENTITY, aem.AcquireEntity(), S.ENTITY_ACQUIRED, "aem-forbidden-command", ["warning"]),
        (C.ACQUIRE_ENTITY, aem.AcquireEntity(), S.SUCCESS, "aem-forbidden-command", ["error"]),
        (C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_OUTPUT), S.NOT_IMPLEMENTED, "aem-mandatory-command", []),
        (C.SET_MAX_TRANSIT_TIME, aem.MaxTransitTime(), S.NOT_IMPLEMENTED, "aem-mandatory-command", ["error"]),
    ],
)
def test_what_milan_1_3_changed(command, payload, status, rule, severities):
    net = Net()
    net.controller.ask(net.milan(version="1.3"), command, payload, status=status)
    assert found(net, rule) == severities


@pytest.mark.parametrize(("configuration", "severities"), [(0, ["error"]), (1, [])])
def test_another_configuration_need_not_be_milan(configuration, severities):
    net = Net()
    device = net.milan(version="1.3")
    model = changed(milan_model(device), T.ENTITY, configurations_count=2)
    read_model(read_model(device, model), model[2:4], 1)
    question = aem.NameRef(T.STREAM_INPUT, configuration_index=configuration)
    net.controller.ask(device, C.GET_NAME, question, status=S.NOT_IMPLEMENTED)
    assert found(net, "aem-mandatory-command") == severities


def test_the_unbind_may_have_gone_by_the_other_network():
    net = Net()
    set_format(bound_listener(net, **REDUNDANT))
    assert found(net, "set-while-running") == []


@pytest.mark.parametrize(("other_unbound", "severities"), [(True, ["warning"]), (False, [])])
def test_the_other_stream_of_a_pair_may_be_running(other_unbound, severities):
    net = Net()
    device = net.milan(**REDUNDANT)
    net.send(second_port(device), MULTICAST, Adpdu(**device.advertisement, interface_index=1))
    read_model(device, milan_model(device, redundant=True))
    device.advertise()
    for index in (0, 2) if other_unbound else (0,):
        net.controller.unbind(device, listener_unique_id=index)
    set_format(device, status=S.STREAM_IS_RUNNING)
    assert found(net, "refused-though-idle") == severities


def second_port(device):
    return bytes([device.mac[0], 1]) + device.mac[2:]
