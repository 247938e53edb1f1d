"""Descriptors on their own, the values that they bound, controls and identifiers."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.aem.control_types import ControlType, ControlValueType
from avdecc_analyze.protocol.aem.controls import LinearValue, LinearValues, SelectorValue
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from tests.models import CRF, REDUNDANT, UP_TO, aaf, changed, find, milan_model, read_model
from tests.rules.cases import case
from tests.scenario import IEEE_CAPABILITIES, MILAN_CAPABILITIES, Net

AAF_24_BIT = 0x0205031802006000
COUNTED_TWICE = (d.DescriptorCount(T.CONTROL, 1),) * 2


def limits(**fields):
    return LinearValues(values=(LinearValue(**{"maximum": 255, "step": 255, **fields}),))


def gain(**fields):
    return {"control_type": ControlType.GAIN, "value_details": limits(minimum=10, maximum=20, step=2, **fields)}


def selector(current):
    details = SelectorValue(current=current, default=1, options=(1, 2))
    kind = ControlValueType.CONTROL_SELECTOR_UINT8
    return {"control_type": ControlType.GAIN, "control_value_type": kind, "value_details": details}


def counts(*more):
    return {"descriptor_counts": find(milan_model(Net().controller), T.CONFIGURATION).descriptor_counts + more}


def formats(*listed):
    return {"formats": listed, "current_format": listed[0]}


def rates(*listed):
    return {"sampling_rates": listed, "current_sampling_rate": listed[0]}


# The rule, its severity if not its own, the descriptor, its fields with the fault, and in the near miss.
ONE_FIELD = [
    ("entity-descriptor-model-id", None, T.ENTITY, {"entity_model_id": 0}, {}),
    ("entity-descriptor-capabilities", None, T.ENTITY, {"entity_capabilities": 0xC188}, {"entity_capabilities": 0x588}),
    ("entity-descriptor-capabilities", None, T.ENTITY, {"entity_capabilities": MILAN_CAPABILITIES | 0x2000}, {}),
    ("entity-configurations", None, T.ENTITY, {"current_configuration": 1}, {}),
    ("entity-configurations", None, T.ENTITY, {"configurations_count": 0}, {}),
    ("descriptor-counts-top-level", None, T.CONFIGURATION, counts(d.DescriptorCount(T.AUDIO_CLUSTER, 4)), {}),
    ("descriptor-counts-top-level", None, T.CONFIGURATION, counts(*COUNTED_TWICE), counts(d.DescriptorCount(0x99, 1))),
    ("stream-buffer-length", None, T.STREAM_INPUT, {"buffer_length": 2_125_999}, {}),
    ("stream-class-a", None, T.STREAM_OUTPUT, {"stream_flags": 4}, {"stream_flags": 6}),
    ("stream-audio-and-clock", None, T.STREAM_INPUT, formats(aaf(), CRF), formats(AAF_24_BIT, CRF)),
    (
        "stream-descriptor-arrays",
        None,
        T.STREAM_INPUT,
        {"redundant_streams": (1,) * 9},
        {"redundant_streams": (1,) * 8},
    ),
    ("stream-descriptor-arrays", "warning", T.STREAM_INPUT, formats(*[aaf()] * 48), formats(*[aaf()] * 47)),
    ("stream-backup-flags", None, T.STREAM_INPUT, {"stream_flags": 0x22}, {"stream_flags": 0x32}),
    ("interface-flags", None, T.AVB_INTERFACE, {"interface_flags": 3}, {"interface_flags": 6}),
    ("input-port-static-map", None, T.STREAM_PORT_INPUT, {"number_of_maps": 1}, {}),
    ("stream-port-clusters", None, T.STREAM_PORT_OUTPUT, {"number_of_clusters": 0}, {}),
    ("cluster-channel-count", None, T.AUDIO_CLUSTER, {"channel_count": 2}, {}),
    ("clock-domain-sources", None, T.CLOCK_DOMAIN, {"clock_sources": ()}, {}),
    ("current-format-unlisted", None, T.STREAM_INPUT, {"formats": (aaf(4) | UP_TO,)}, {"formats": (aaf(8) | UP_TO,)}),
    ("current-rate-unlisted", None, T.AUDIO_UNIT, {"current_sampling_rate": 44100}, {"current_sampling_rate": 96000}),
    ("current-clock-source-unlisted", None, T.CLOCK_DOMAIN, {"clock_source_index": 2}, {"clock_source_index": 1}),
    ("sampling-rate-nonstandard", None, T.AUDIO_UNIT, rates(48000, 30464), rates(48000, 1 << 29 | 44100)),
    ("sampling-rate-mismatch", None, T.AUDIO_UNIT, rates(44100), rates(48000)),
    ("sampling-rate-mismatch", "info", T.AUDIO_UNIT, rates(96000), rates(48000)),
    ("control-type-invalid", None, T.CONTROL, {"control_type": 0}, {}),
    ("control-value-range", None, T.CONTROL, gain(current=22), gain(current=20)),
    ("control-value-range", None, T.CONTROL, gain(current=11), gain(current=12)),
    ("control-value-range", None, T.CONTROL, selector(3), selector(2)),
    ("control-value-range", "info", T.CONTROL, {**gain(), "control_type": ControlType.FAN_STATUS}, gain(current=10)),
    (
        "identify-control-value",
        None,
        T.CONTROL,
        {"value_details": limits(current=1)},
        {"value_details": limits(current=255)},
    ),
    ("identify-control-format", None, T.CONTROL, {"value_details": limits(step=1)}, {"signal_type": T.ENTITY}),
    ("identify-control-format", None, T.CONTROL, {"control_value_type": ControlValueType.CONTROL_LINEAR_UINT16}, {}),
    ("identify-control-index", None, T.CONTROL, gain(current=10), {}),
    ("entity-descriptor-advert", None, T.ENTITY, {"entity_id": 1}, {"available_index": 9}),
    ("entity-descriptor-advert", None, T.ENTITY, {"entity_model_id": 1}, {}),
    ("descriptor-reference", None, T.STREAM_OUTPUT, {"avb_interface_index": 1}, {}),
    ("descriptor-reference", None, T.CLOCK_DOMAIN, {"clock_sources": (0, 2)}, {}),
    ("descriptor-two-parents", None, T.STREAM_PORT_OUTPUT, {"base_cluster": 1}, {}),
    ("descriptor-numbering", None, T.STREAM_PORT_OUTPUT, {"base_cluster": 3}, {}),
    ("audio-stream-port-missing", None, T.AUDIO_UNIT, {"number_of_stream_output_ports": 0}, {}),
    ("clock-source-internal", None, T.CLOCK_SOURCE, {"clock_source_type": 1}, {}),
    ("entity-stream-counts", None, T.ENTITY, {"talker_stream_sources": 3}, {}),
    ("entity-stream-counts", "warning", T.ENTITY, {"listener_stream_sinks": 1}, {}),
]


def one_field(name, severity, type_, wrong, right):
    @case(name, severity)
    def test(net, fault):
        device = net.milan()
        return read_model(device, changed(milan_model(device), type_, **(wrong if fault else right)))

    return test


for number, row in enumerate(ONE_FIELD):
    globals()[f"test_{row[0].replace('-', '_')}_{number}"] = one_field(*row)


@pytest.mark.parametrize("redundant", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
def test_the_conforming_model_is_clean_in_any_order(redundant, backwards):
    net = Net()
    for _ in range(2):
        device = net.milan(**(REDUNDANT if redundant else {}))
        model = milan_model(device, redundant=redundant)
        read_model(device, (model[::-1] if backwards else model) * 2)
    assert net.findings() == []


def test_no_descriptor_left_unread_causes_a_finding():
    for position in range(len(milan_model(Net().controller, redundant=True))):
        net = Net()
        device = net.milan(**REDUNDANT)
        model = milan_model(device, redundant=True)
        read_model(device, model[:position] + model[position + 1 :])
        assert net.findings() == []


def test_a_fault_in_every_cluster_and_every_reading_is_one_finding():
    net = Net()
    device = net.milan()
    model = milan_model(device)
    for index in range(4):
        model = changed(model, T.AUDIO_CLUSTER, index, channel_count=2)
    read_model(device, model * 2)
    assert [(each.rule, each.count) for each in net.findings()] == [("cluster-channel-count", 8)]


def test_an_empty_model_id_in_both_places_is_a_fault_of_each_whichever_is_seen():
    net = Net()
    read_model(net.milan(entity_model_id=0))
    assert net.faults() == [("adp-entity-model-id", "error"), ("entity-descriptor-model-id", "error")]


@case("stream-audio-and-clock", "warning")
def test_any_aaf_beside_crf_is_barred_only_in_1_3(net, fault):
    device = net.milan(version="1.3" if fault else "1.2")
    return read_model(device, changed(milan_model(device), T.STREAM_INPUT, **formats(AAF_24_BIT, CRF)))


def test_a_format_of_zero_is_unlisted_in_a_descriptor_but_no_format_in_a_response():
    device = (net := Net()).milan()
    read_model(device, changed(milan_model(device), T.STREAM_INPUT, current_format=0))
    assert "current-format-unlisted" in dict(net.faults())
    device = read_model((net := Net()).milan())
    net.controller.ask(
        device, AemCommand.GET_STREAM_FORMAT, aem.DescriptorRef(T.STREAM_INPUT), aem.StreamFormatPayload()
    )
    assert "current-format-unlisted" not in dict(net.faults())


@case("current-format-unlisted")
def test_a_format_reported_later(net, fault):
    device = read_model(net.milan())
    answer = aem.StreamFormatPayload(stream_format=aaf(4 if fault else 2))
    net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, aem.DescriptorRef(T.STREAM_INPUT), answer)
    return device


@case("current-format-unlisted", "warning")
def test_another_configuration_may_have_been_selected_out_of_sight(net, fault):
    device = net.milan()
    read_model(device, changed(milan_model(device), T.ENTITY, configurations_count=2))
    answer = aem.StreamFormatPayload(stream_format=aaf(4))
    net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, aem.DescriptorRef(T.STREAM_INPUT), answer)
    net.controller.ask(device, AemCommand.GET_CONFIGURATION, None, aem.Configuration(0, 0 if fault else 1))
    return device


def test_a_rate_cut_to_16_bits_is_named():
    net = Net()
    device = net.ieee()
    read_model(device, changed(milan_model(device), T.AUDIO_UNIT, **rates(96000 & 0xFFFF)))
    found = {each.rule: each for each in net.findings() if each.severity == "warning"}
    assert set(found) == {"sampling-rate-nonstandard", "sampling-rate-mismatch"}
    assert found["sampling-rate-nonstandard"].observed == "30464 Hz (96000 cut to 16 bits)"


def test_a_converting_port_needs_no_common_rate():
    net = Net()
    device = net.milan()
    model = changed(milan_model(device), T.AUDIO_UNIT, **rates(44100))
    read_model(device, changed(changed(model, T.STREAM_PORT_INPUT, port_flags=2), T.STREAM_PORT_OUTPUT, port_flags=4))
    assert net.findings() == []


@case("memory-object-length")
def test_memory_length_in_the_descriptor(net, fault):
    return read_model(net.ieee(), [d.MemoryObjectDescriptor(T.MEMORY_OBJECT, maximum_length=9, length=9 + fault)])


@case("memory-object-length")
def test_memory_length_reported_later(net, fault):
    device = read_model(net.ieee(), [d.MemoryObjectDescriptor(T.MEMORY_OBJECT, maximum_length=9)])
    answer = aem.MemoryObjectLength(length=9 + fault)
    net.controller.ask(device, AemCommand.GET_MEMORY_OBJECT_LENGTH, aem.MemoryObjectRef(), answer)
    return device


def get_control(device, values):
    answer = aem.ControlValues(values=values)
    device.net.controller.ask(device, AemCommand.GET_CONTROL, aem.DescriptorRef(T.CONTROL), answer)
    return device


@case("control-value-range")
def test_a_value_out_of_range_is_accepted(net, fault):
    device = net.ieee()
    read_model(device, changed(milan_model(device), T.CONTROL, **gain(current=10)))
    net.controller.ask(device, AemCommand.SET_CONTROL, aem.ControlValues(values=bytes([22 if fault else 20])))
    return device


def test_a_misplaced_array_is_not_taken_for_an_empty_one():
    net = Net()
    device = net.milan()
    model = changed(milan_model(device), T.CLOCK_DOMAIN, clock_sources_offset=2)
    read_model(device, changed(model, T.STREAM_INPUT, formats_offset=2))
    assert {name for name, _ in net.faults()} == {"descriptor-offset"}


@case("control-value-count")
def test_control_value_count(net, fault):
    return get_control(read_model(net.milan()), bytes(1 + fault))


@case("identify-control-value")
def test_identify_value_reported_later(net, fault):
    return get_control(read_model(net.milan()), b"\x01" if fault else b"\xff")


@case("identify-control-format")
def test_identify_has_no_signal_outside_milan(net, fault):
    device = net.ieee()
    return read_model(device, changed(milan_model(device), T.CONTROL, signal_index=int(fault)))


@case("identify-control-level")
def test_identify_level(net, fault):
    device = net.milan()
    model = changed(milan_model(device), T.AUDIO_UNIT, number_of_controls=1, base_control=1)
    fields = {} if fault else gain(current=10)
    return read_model(device, model + changed([find(model, T.CONTROL)], T.CONTROL, descriptor_index=1, **fields))


@case("identify-control-index")
def test_identify_index_dangles(net, fault):
    return read_model(net.milan(identify_control_index=int(fault)))


@case("identify-control-index", "info")
def test_identify_is_in_every_configuration(net, fault):
    device = net.milan()
    model = changed(milan_model(device), T.ENTITY, configurations_count=2)
    second = changed(
        changed(model, T.CONTROL, **(gain(current=10) if fault else {})), T.CONFIGURATION, descriptor_index=1
    )
    return read_model(read_model(device, model), second[1:], configuration=1)


@case("association-id-unsupported")
def test_association_changes(net, fault):
    device = net.ieee(entity_capabilities=IEEE_CAPABILITIES | (0 if fault else 0x20))
    device.advertise(association_id=5)
    return device


@case("association-id-unsupported")
def test_association_changes_by_command(net, fault):
    device = net.ieee(entity_capabilities=IEEE_CAPABILITIES | (0 if fault else 0x20))
    for value in 0, 5:
        net.controller.ask(device, AemCommand.SET_ASSOCIATION_ID, aem.AssociationId(value))
    return device


@case("association-id-not-zero")
def test_stray_association(net, fault):
    return net.ieee(association_id=int(fault))


@case("model-id-empty")
def test_empty_model_id(net, fault):
    net.milan(entity_model_id=0)
    return net.ieee(entity_model_id=0 if fault else 1)


@case("clock-identity-derivation")
def test_clock_identity(net, fault):
    device = net.ieee()
    return read_model(device, changed(milan_model(device), T.AVB_INTERFACE, **({"clock_identity": 1} if fault else {})))


@case("clock-source-identifier")
def test_clock_source_identifier(net, fault):
    device = net.ieee()
    identifier = int.from_bytes(device.mac) << 16 | fault
    return read_model(device, changed(milan_model(device), T.CLOCK_SOURCE, clock_source_identifier=identifier))


@case("stream-id-derivation")
def test_stream_id(net, fault):
    listener, talker = net.ieee(), net.ieee()
    talker.reply(
        listener.acmp(AcmpMessage.CONNECT_TX_COMMAND, listener, talker), **(listener if fault else talker).stream
    )
    return talker
