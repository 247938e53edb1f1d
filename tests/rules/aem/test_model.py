"""The structure of a model, its agreement with other messages, and redundancy."""

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.models import CRF, REDUNDANT, aaf, changed, find, milan_model, read_model, recounted
from tests.rules.cases import case
from tests.scenario import Net

AUDIO = {"formats": (aaf(),), "current_format": aaf()}
NO_SUCH = AemStatus.NO_SUCH_DESCRIPTOR


def without(model, *places):
    return recounted([each for each in model if (each.descriptor_type, each.descriptor_index) not in places])


def deny(device, type_, index=0):
    question = aem.ReadDescriptorCommand(descriptor_type=type_, descriptor_index=index)
    device.net.controller.ask(device, AemCommand.READ_DESCRIPTOR, question, status=NO_SUCH)
    return device


def two_configurations(device, first, second):
    read_model(device, changed(first, T.ENTITY, configurations_count=2))
    return read_model(device, changed(second, T.CONFIGURATION, descriptor_index=1)[1:], configuration=1)


@case("required-descriptors")
def test_required(net, fault):
    device = net.milan()
    return read_model(device, without(milan_model(device), (T.CLOCK_DOMAIN if fault else T.CONTROL, 0)))


@case("audio-stream-port-missing")
def test_no_audio_unit(net, fault):
    device = net.milan()
    return read_model(device, without(milan_model(device), (T.AUDIO_UNIT if fault else T.CONTROL, 0)))


@case("clock-source-for-input")
def test_a_crf_input_has_a_clock_source(net, fault):
    device = net.milan()
    return read_model(device, changed(milan_model(device), T.CLOCK_SOURCE, 1, clock_source_location_index=1 - fault))


@case("clock-source-for-input")
def test_a_lone_audio_input_has_a_clock_source(net, fault):
    device = net.milan()
    model = without(milan_model(device), (T.STREAM_INPUT, 1))
    return read_model(device, changed(model, T.CLOCK_SOURCE, 1, clock_source_location_index=int(fault)))


def test_a_fault_across_descriptors_is_laid_at_the_one_at_fault():
    net = Net()
    device = net.milan()
    model = changed(milan_model(device), T.CLOCK_SOURCE, 1, clock_source_location_index=0)
    frames = {(each.descriptor_type, each.descriptor_index): net.controller.read(device, each) for each in model}
    assert [each.frame for each in net.findings()] == [frames[T.STREAM_INPUT, 1]]


@case("interface-index-moves", "warning")
def test_interfaces_swap(net, fault):
    device = net.milan(**REDUNDANT)
    model = second = milan_model(device, redundant=True)
    for index in (0, 1) if fault else ():
        second = changed(
            second, T.AVB_INTERFACE, index, mac_address=find(model, T.AVB_INTERFACE, 1 - index).mac_address
        )
    return two_configurations(device, model, second)


@case("entity-stream-counts")
def test_the_counts_are_the_largest_of_all_configurations(net, fault):
    device = net.milan()
    model = milan_model(device)
    smaller = without(model, (T.STREAM_OUTPUT, 1))
    return two_configurations(device, smaller, smaller if fault else model)


@case("base-format-missing")
def test_base_format(net, fault):
    device = net.milan()
    model, listed = milan_model(device), aaf(3 if fault else 4)
    for type_ in T.STREAM_INPUT, T.STREAM_OUTPUT:
        model = changed(model, type_, formats=(listed,), current_format=listed)
    return read_model(device, model)


@case("media-clock-stream-missing")
def test_a_talker_has_a_clock_input(net, fault):
    device = net.milan()
    return read_model(device, without(milan_model(device), (T.STREAM_INPUT if fault else T.STREAM_OUTPUT, 1)))


@case("media-clock-stream-missing")
def test_a_redundant_pair_is_one_audio_input(net, fault):
    device = net.milan(**REDUNDANT)
    model = milan_model(device, redundant=True)
    for index in 1, 3:
        model = changed(model, T.STREAM_OUTPUT, index, **AUDIO)
    if fault:
        model = changed(model, T.STREAM_INPUT, 2, redundant_streams=())
    assert find(model, T.STREAM_INPUT, 1).formats == (CRF,)
    return read_model(device, model)


@case("descriptor-not-the-one-asked")
def test_another_descriptor(net, fault):
    device = net.ieee()
    question = aem.ReadDescriptorCommand(descriptor_type=T.AUDIO_CLUSTER, descriptor_index=1)
    answer = aem.ReadDescriptorResponse(descriptor=find(milan_model(device), T.AUDIO_CLUSTER, 1 - fault))
    net.controller.ask(device, AemCommand.READ_DESCRIPTOR, question, answer)
    return device


@case("descriptor-missing")
def test_an_announced_cluster_is_missing(net, fault):
    device = net.milan()
    return deny(read_model(device, milan_model(device)[:-1]), T.AUDIO_CLUSTER, 3 if fault else 4)


@case("descriptor-missing", "warning")
def test_too_few_descriptors_after_a_restart(net, fault):
    device = read_model(net.ieee())
    device.advertise()
    device.restart()
    model = without(milan_model(device), (T.CONTROL if fault else T.STREAM_INPUT, 1 - fault))
    return deny(read_model(device, model[:2]), T.STREAM_INPUT, 1)


@case("descriptor-missing")
def test_the_entity_is_unavailable(net, fault):
    return deny(read_model(net.milan()), T.ENTITY, 1 - fault)


@case("descriptor-unannounced")
def test_a_read_beyond_the_counts(net, fault):
    device = read_model(net.milan())
    extra = changed([find(milan_model(device), T.AUDIO_CLUSTER)], T.AUDIO_CLUSTER, descriptor_index=3 + fault)
    return read_model(device, extra)


@case("descriptor-denied")
def test_a_stream_that_was_read_is_denied(net, fault):
    device = read_model(net.milan())
    for index, status in (0, 0), (1 if fault else 2, NO_SUCH):
        question, answer = (
            aem.DescriptorRef(T.STREAM_INPUT, index),
            aem.StreamFormatPayload(T.STREAM_INPUT, index, aaf()),
        )
        net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, question, answer, status=status)
    return device


def test_no_such_descriptor_may_mean_something_else_in_the_command():
    net = Net()
    device = read_model(net.ieee())
    for command, payload in (
        (AemCommand.SET_CLOCK_SOURCE, aem.ClockSource(clock_source_index=7)),
        (AemCommand.SET_NAME, aem.Name(T.STREAM_INPUT, name_index=1)),
        (AemCommand.SET_NAME, aem.Name(T.STREAM_INPUT, configuration_index=1)),
        (AemCommand.SET_SAMPLING_RATE, aem.SamplingRate(T.STREAM_INPUT)),
    ):
        net.controller.ask(device, command, payload, status=NO_SUCH)
    assert net.faults(select=["descriptor-denied"]) == []


@case("descriptor-changed")
def test_static_fields_change(net, fault):
    device = read_model(net.milan())
    fields = AUDIO if fault else {"current_format": aaf(2), "object_name": "Left"}
    return read_model(device, changed(milan_model(device), T.STREAM_INPUT, **fields))


@case("model-id-reused")
def test_another_model_after_a_restart(net, fault):
    device = read_model(net.milan())
    device.advertise()
    device.advertisement["entity_model_id"] += not fault
    device.restart()
    model = changed(milan_model(device), T.STREAM_INPUT, **AUDIO)
    read_model(device, model)
    device.advertise()
    device.restart()
    return read_model(device, model)


@case("model-id-reused")
def test_another_model_in_another_entity(net, fault):
    read_model(net.milan())
    device = net.milan()
    fields = {"vendor_name_string": 1} if fault else {"serial_number": "2", "entity_name": "Other"}
    return read_model(device, changed(milan_model(device), T.ENTITY, **fields))


@case("acmp-stream-index")
def test_a_sink_beyond_the_count(net, fault):
    device = net.ieee()
    net.controller.get_rx_state(device, 1 + fault)
    return device


@case("acmp-stream-index")
def test_a_source_beyond_the_count(net, fault):
    device = net.milan()
    net.controller.get_tx_state(device, 1 + fault)
    return device


def redundant_input(net, **fields):
    device = net.milan(**REDUNDANT)
    return read_model(device, changed(milan_model(device, redundant=True), T.STREAM_INPUT, 2, **fields))


@case("redundant-pair-mutual")
def test_a_pair_is_mutual(net, fault):
    return redundant_input(net, redundant_streams=() if fault else (0,))


@case("redundant-pair-mutual")
def test_a_stream_is_not_its_own_partner(net, fault):
    return redundant_input(net, redundant_streams=(0, 2) if fault else (0,))


@case("redundant-pair-interfaces")
def test_a_pair_is_on_two_interfaces(net, fault):
    return redundant_input(net, avb_interface_index=1 - fault)


@case("redundancy-feature")
def test_pairs_without_the_feature(net, fault):
    device = net.milan(**{**REDUNDANT, "features": 1 - fault})
    return read_model(device, milan_model(device, redundant=True))


@case("redundancy-feature")
def test_the_feature_without_pairs(net, fault):
    return read_model(net.milan(features=int(fault)))
