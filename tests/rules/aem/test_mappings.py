"""Static and dynamic mappings."""

from avdecc_analyze.machines.aem.mappings import ADD, GET, REMOVE
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapDescriptor
from avdecc_analyze.protocol.aem.descriptors import AudioMapping as M
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.schema.records import Opaque
from tests.models import REDUNDANT, aaf, changed, mappings, milan_model, read_model
from tests.rules.cases import case
from tests.scenario import SILENCE, Net

IN, OUT = T.STREAM_PORT_INPUT, T.STREAM_PORT_OUTPUT
BAD = AemStatus.BAD_ARGUMENTS
FIRST, SECOND = mappings()


def get(device, *listed, port=IN, page=0, pages=1, **fields):
    answer = aem.AudioMap(port, map_index=page, number_of_maps=pages, mappings=listed)
    device.net.controller.ask(device, GET, aem.MapRef(port, map_index=page), answer, **fields)
    return device


def change(device, command, *listed, port=IN, **fields):
    device.net.controller.ask(device, command, aem.AudioMappings(port, mappings=listed), **fields)
    return device


def static(device, *maps, **stream):
    model = changed(changed(milan_model(device), OUT, number_of_maps=len(maps)), T.STREAM_OUTPUT, **stream)
    return read_model(device, model + [AudioMapDescriptor(T.AUDIO_MAP, i, mappings=m) for i, m in enumerate(maps)])


def redundant(net):
    device = net.milan(**REDUNDANT)
    return read_model(device, milan_model(device, redundant=True))


def set_format(device, type_, channels, **fields):
    payload = aem.StreamFormatPayload(type_, stream_format=aaf(channels))
    device.net.controller.ask(device, AemCommand.SET_STREAM_FORMAT, payload, **fields)
    return device


def streaming(device):
    counters = aem.Counters(T.STREAM_OUTPUT, counters_valid=0x1F, counters_block=(1,))
    device.net.controller.ask(device, AemCommand.GET_COUNTERS, aem.DescriptorRef(T.STREAM_OUTPUT), counters)
    return device


def known(device):
    network = device.net.analyse().network
    found = network.mappings.of_stream(network.directory.get(device.id), T.STREAM_INPUT, 0)
    return sorted(each.stream_channel for each in found.mappings), found.complete


def test_mappings_are_complete_once_every_page_is_read_and_no_change_is_open():
    device = read_model(Net().milan())
    assert known(device) == ([], False)
    assert known(get(device, FIRST, pages=2)) == ([0], False)
    assert known(get(device, page=1, pages=2)) == ([0], True)
    assert known(change(device, ADD, SECOND)) == ([0, 1], True)
    assert known(change(device, REMOVE, FIRST, status=BAD)) == ([0, 1], True)
    assert known(change(device, REMOVE, FIRST, answer=SILENCE)) == ([0, 1], False)
    assert known(get(get(device, pages=2), page=1, pages=2)) == ([], True)


def test_a_mapping_that_may_have_been_replaced_is_not_relied_on():
    device = get(read_model(Net().milan()), FIRST)
    assert known(change(device, ADD, M(0, 5, 0, 0))) == ([5], False)


def test_a_change_to_a_redundant_stream_reaches_its_partner():
    device = change(get(redundant(Net())), ADD, M(2, 1, 1, 0))
    assert known(device) == ([1], True)
    assert get(device, SECOND, M(2, 1, 1, 0)).net.faults() == []


def test_a_command_cut_before_its_index_names_no_port():
    device = get(read_model(Net().milan()), FIRST)
    device.net.controller.command(device, ADD, Opaque(IN.to_bytes(2)))
    assert known(device) == ([0], True)


def test_only_a_sure_change_is_owed_a_notification():
    for before, owed in ((), True), ((FIRST,), False):
        net = Net()
        device = get(read_model(net.milan()), *before)
        net.add_controller().register(device)
        change(device, ADD, FIRST)
        net.wait(8, device)
        assert bool(net.faults(select=["notification-missing"])) == owed


@case("static-mapping-range")
def test_static_cluster_offset(net, fault):
    return static(net.ieee(), (M(0, 0, 1 + fault, 0),))


@case("static-mapping-format")
def test_static_channel(net, fault):
    return static(net.milan(), (M(0, 1 + fault, 0, 0),))


@case("static-mapping-format", "warning")
def test_static_channel_and_up_to(net, fault):
    return static(net.milan(), (M(0, int(fault), 0, 0),), formats=(aaf() | 1 << 52,))


@case("static-mapping-twice")
def test_static_twice(net, fault):
    return static(net.milan(), (FIRST,), (M(0, 1 - fault, 1, 0),))


@case("mapping-invalid")
def test_reported_stream_index(net, fault):
    return get(read_model(net.milan()), M(2 * fault, 0, 0, 0))


@case("mapping-invalid", "warning")
def test_reported_cluster_channel_outside_milan(net, fault):
    return get(read_model(net.ieee()), M(0, 0, 0, int(fault)))


@case("mapping-invalid")
def test_reported_channel_that_no_format_has(net, fault):
    return get(read_model(net.milan()), M(0, 7 + fault, 0, 0))


@case("mapping-invalid")
def test_reported_clash(net, fault):
    return get(read_model(net.milan()), FIRST, M(0, 1 - fault, 1, 0), port=OUT)


@case("mapping-redundant-missing")
def test_both_of_a_pair(net, fault):
    return get(redundant(net), *mappings(redundant=not fault))


@case("audio-map-pages")
def test_pages_stay(net, fault):
    return get(get(read_model(net.milan())), FIRST, pages=1 + fault)


@case("audio-map-pages")
def test_an_empty_port_has_a_page(net, fault):
    return get(read_model(net.milan()), pages=1 - fault)


@case("audio-map-pages")
def test_pages_are_disjoint(net, fault):
    return get(get(read_model(net.milan()), FIRST, pages=2), FIRST if fault else SECOND, page=1, pages=2)


@case("audio-map-pages")
def test_redundant_outputs_share_a_page(net, fault):
    device = get(redundant(net), FIRST, port=OUT, pages=2)
    return get(device, M(2, 1 - fault, 0, 0), port=OUT, page=1, pages=2)


@case("audio-map-pages")
def test_page_size(net, fault):
    return get(net.milan(), *(M(0, each, each, 0) for each in range(176 + fault)))


@case("audio-map-pages")
def test_every_page_is_served(net, fault):
    return get(get(read_model(net.milan()), pages=2), page=2 - fault, status=BAD)


@case("mappings-not-restored")
def test_mappings_outlast_a_restart(net, fault):
    device = get(read_model(net.milan()), FIRST)
    device.advertise()
    device.restart()
    return get(read_model(device), *([] if fault else [FIRST]))


@case("mapping-command-support")
def test_a_dynamic_port_has_the_commands(net, fault):
    return change(read_model(net.milan()), ADD, FIRST, status=AemStatus.NOT_IMPLEMENTED if fault else 0)


@case("mapping-command-support")
def test_a_static_port_refuses_them(net, fault):
    return get(static(net.milan(), (FIRST,)), port=OUT, status=0 if fault else AemStatus.NOT_SUPPORTED)


@case("mappings-unreadable")
def test_neither_static_nor_dynamic(net, fault):
    return get(read_model(net.ieee()), status=AemStatus.NOT_SUPPORTED if fault else 0)


@case("mapping-invalid")
def test_a_clash_is_refused(net, fault):
    return change(read_model(net.milan()), ADD, FIRST, M(0, 1, 0, 0), status=0 if fault else BAD)


@case("mapping-invalid")
def test_redundant_channels_do_not_clash(net, fault):
    return change(redundant(net), ADD, FIRST, M(2, int(fault), 0, 0))


@case("mapping-invalid", "warning")
def test_a_channel_beyond_the_current_format(net, fault):
    return change(set_format(read_model(net.milan()), T.STREAM_INPUT, 2), ADD, M(0, 1 + fault, 0, 0))


def test_an_invalid_mapping_is_reported_once():
    wrong = M(0, 0, 9, 0)
    device = get(change(read_model(Net().milan()), ADD, wrong), wrong)
    assert device.net.faults() == [("mapping-invalid", "error")]


@case("mapping-invalid")
def test_a_notified_mapping(net, fault):
    device = read_model(net.milan())
    device.notify(net.controller, ADD, aem.AudioMappings(IN, mappings=(M(0, 0, 1 + fault, 0),)))
    return device


@case("mapping-invalid")
def test_a_mapping_first_seen_before_the_descriptors(net, fault):
    mapping = M(0, 0, 0, int(fault))
    return get(read_model(get(net.milan(), mapping)), mapping)


@case("format-drops-mapped-channel")
def test_a_static_mapping_beside_a_dynamic_port(net, fault):
    device = static(net.milan(), (M(0, 7 if fault else 1, 0, 0),))
    net.controller.ask(device, GET, aem.MapRef(OUT, 1), aem.AudioMap(OUT, 1, number_of_maps=1))
    return set_format(device, T.STREAM_OUTPUT, 2)


@case("mapping-rate-accepted")
def test_another_rate(net, fault):
    device = net.milan()
    model = changed(milan_model(device), T.STREAM_INPUT, current_format=aaf(8, 96000 if fault else 48000))
    return change(read_model(device, model), ADD, FIRST)


@case("mapping-while-streaming")
def test_while_streaming(net, fault):
    exempt = net.milan(features=MilanFeatures.TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING)
    change(streaming(read_model(exempt)), ADD, FIRST, port=OUT)
    return change(streaming(read_model(net.milan())), REMOVE, FIRST, port=OUT, status=0 if fault else BAD)


@case("mapping-input-refused")
def test_while_bound(net, fault):
    return change(net.milan(), ADD, FIRST, status=AemStatus.STREAM_IS_RUNNING if fault else 0)


@case("mapping-duplicate-refused")
def test_duplicates(net, fault):
    return change(get(read_model(net.milan()), FIRST), REMOVE, FIRST, FIRST, status=BAD if fault else 0)


@case("mapping-change-reported")
def test_an_added_mapping_shows(net, fault):
    return get(change(net.ieee(), ADD, FIRST), *([] if fault else [FIRST]))


@case("mapping-change-reported")
def test_a_refusal_adds_nothing(net, fault):
    device = change(get(read_model(net.milan())), ADD, FIRST, M(0, 9, 1, 0), status=BAD)
    return get(device, *([FIRST] if fault else []))


@case("format-drops-mapped-channel")
def test_a_format_and_a_static_mapping(net, fault):
    return set_format(static(net.milan(), (M(0, 2, 0, 0),)), T.STREAM_OUTPUT, 2, status=0 if fault else BAD)


@case("format-drops-mapped-channel", "warning")
def test_a_format_and_a_dynamic_mapping(net, fault):
    return set_format(get(read_model(net.milan()), M(0, 1 + fault, 0, 0)), T.STREAM_INPUT, 2)


@case("mapping-command-support", "warning")
def test_an_input_port_whose_descriptor_is_not_seen(net, fault):
    return change(net.milan(), ADD, FIRST, status=AemStatus.NOT_IMPLEMENTED * fault)
