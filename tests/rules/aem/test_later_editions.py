"""What Milan 1.2 and 1.3 ask of the model."""

import pytest
from msgspec.structs import replace

from avdecc_analyze.engine.profile import PROFILES
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.avdecc.enums import ClockSourceType, TimingAlgorithm
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, PtpInstanceFlags
from tests.models import CRF, REDUNDANT, UP_TO, aaf, changed, find, milan_model, read_model, recounted
from tests.rules.answers import count, found
from tests.rules.cases import case
from tests.scenario import Net

AAF_44_1 = 0x0204022002006000
CRF_44_1 = 0x041060010000AC44


def listing(model, type_, index, *formats):
    return changed(model, type_, index, formats=formats, current_format=formats[0])


def with_input(net, *formats, index=0, version="1.3"):
    device = net.milan(version=version)
    return read_model(device, listing(milan_model(device), T.STREAM_INPUT, index, *formats))


@case("base-format-channels")
def test_an_input_takes_every_channel_count(net, fault):
    return with_input(net, *map(aaf, (8, 6, 4, 2, 1)), aaf(4 if fault else 8, 96000) | UP_TO, aaf(16, 192000))


@case("base-format-channels")
def test_an_optional_base_rate(net, fault):
    return with_input(net, aaf(64) | UP_TO, AAF_44_1 | UP_TO * (not fault))


def test_the_channel_counts_are_not_known_to_bind_older_editions():
    net = Net()
    with_input(net, aaf(8), version="1.2")
    assert found(net, "base-format-channels") == []
    assert found(net, "base-format-channels", profiles={None: PROFILES["milan-1.2"]}) == ["warning"]


@case("base-format-rates")
def test_all_inputs_have_the_same_rates(net, fault):
    return with_input(net, aaf() | UP_TO, aaf(8, 192000 if fault else 96000) | UP_TO, AAF_44_1 | UP_TO, index=1)


def test_a_device_with_only_clock_streams_needs_no_base_format():
    net = Net()
    device = net.milan()
    read_model(device, listing(listing(milan_model(device), T.STREAM_INPUT, 0, CRF), T.STREAM_OUTPUT, 0, CRF))
    assert found(net, "base-format-missing") == []


@pytest.mark.parametrize(
    ("profile", "severities"), [("milan-1.1", ["error"]), ("milan-1.2", []), ("milan-1.3", ["warning"]), ("milan", [])]
)
def test_crf_beside_sixteen_channels(profile, severities):
    net = Net()
    with_input(net, aaf(16), CRF)
    assert found(net, "stream-audio-and-clock", profiles={None: PROFILES[profile]}) == severities


def test_a_clock_input_at_44_1_khz_is_a_clock_input():
    net = Net()
    with_input(net, CRF_44_1, index=1)
    assert net.faults() == []


@case("media-clock-output-missing")
def test_a_word_clock_is_passed_on(net, fault):
    device = net.milan(version="1.3")
    model = changed(milan_model(device), T.CLOCK_SOURCE, 1, clock_source_type=ClockSourceType.EXTERNAL)
    return read_model(device, listing(model, T.STREAM_OUTPUT, 1, aaf() if fault else CRF))


def with_gptp_clock(net, type_=T.TIMING, index=0, redundant=False, **fields):
    device = net.milan(version="1.3", **(REDUNDANT if redundant else {}))
    external = {"clock_source_type": ClockSourceType.EXTERNAL, "clock_source_location_type": T.TIMING}
    model = [
        *milan_model(device, redundant=redundant),
        d.ClockSourceDescriptor(T.CLOCK_SOURCE, 2 + redundant, **external),
        d.TimingDescriptor(T.TIMING, ptp_instances=(0,)),
        d.PtpInstanceDescriptor(T.PTP_INSTANCE, flags=PtpInstanceFlags.GRANDMASTER_CAPABLE, number_of_ptp_ports=1),
    ]
    return read_model(device, changed(recounted(model), type_, index, **fields))


@case("clock-source-gptp")
def test_gptp_as_a_media_clock(net, fault):
    return with_gptp_clock(net, algorithm=TimingAlgorithm.FALLBACK if fault else TimingAlgorithm.SINGLE)


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({}, []),
        ({"redundant": True}, ["clock-source-gptp"]),
        ({"ptp_instances": ()}, ["clock-source-gptp"]),
        ({"type_": T.PTP_INSTANCE, "flags": 0}, ["clock-source-gptp"]),
        ({"type_": T.PTP_INSTANCE, "number_of_ptp_ports": 2}, ["clock-source-gptp"]),
        ({"type_": T.CLOCK_SOURCE, "index": 2, "clock_source_type": 0}, ["clock-source-gptp"]),
        ({"ptp_instances": (1,)}, ["descriptor-reference"]),
        ({"type_": T.CLOCK_SOURCE, "index": 2, "clock_source_location_index": 1}, ["descriptor-reference"]),
    ],
)
def test_each_link_of_the_gptp_chain(change, rules):
    net = Net()
    with_gptp_clock(net, **change)
    assert [rule for rule, _ in net.faults()] == rules


@pytest.mark.parametrize("order", [1, -1], ids=["in order", "backwards"])
def test_a_few_descriptors_are_enough(order):
    net = Net()
    device = net.milan(version="1.3")
    stream = find(milan_model(device), T.STREAM_INPUT)
    external = {"clock_source_type": ClockSourceType.EXTERNAL, "clock_source_location_type": T.TIMING}
    some = [
        stream,
        replace(stream, descriptor_index=1, formats=(aaf() | UP_TO,)),
        d.ClockSourceDescriptor(T.CLOCK_SOURCE, 1, **external),
        d.TimingDescriptor(T.TIMING, algorithm=TimingAlgorithm.FALLBACK, ptp_instances=(0,)),
    ]
    read_model(device, some[::order] * 2)
    assert sorted(net.faults()) == [("base-format-rates", "warning"), ("clock-source-gptp", "warning")]


@pytest.mark.parametrize(("version", "severities"), [("1.3", []), ("1.2", ["warning"])])
def test_only_an_optional_base_rate(version, severities):
    net = Net()
    device = net.milan(version=version)
    model = listing(milan_model(device), T.STREAM_INPUT, 0, AAF_44_1)
    read_model(device, listing(model, T.STREAM_OUTPUT, 0, AAF_44_1))
    assert found(net, "base-format-missing") == severities


@case("descriptor-form")
def test_the_forms_of_2021(net, fault):
    device = net.milan(version="1.3")
    return read_model(device, milan_model(device, forms_2021=not fault))


@pytest.mark.parametrize(("features", "severities"), [(MilanFeatures.REDUNDANCY, []), (0, ["info"])])
def test_a_redundant_device_may_keep_milans_form_of_a_stream(features, severities):
    net = Net()
    device = net.milan(version="1.3", features=features)
    net.controller.read(device, find(milan_model(device, redundant=True, forms_2021=False), T.STREAM_OUTPUT))
    assert found(net, "descriptor-form") == severities


def signal(device, first, second=0):
    return count(device, T.STREAM_OUTPUT, *[0] * 22, second, first, valid=0xC0009B)


@case("signal-presence-channels")
def test_a_signal_on_a_channel_that_the_format_lacks(net, fault):
    device = read_model(net.milan(version="1.3", features=MilanFeatures.TALKER_SIGNAL_PRESENCE))
    return signal(device, 0xFF800000 if fault else 0xFF000000)


@case("signal-presence-channels")
def test_a_signal_above_channel_59(net, fault):
    return signal(net.milan(version="1.3", features=MilanFeatures.TALKER_SIGNAL_PRESENCE), 0, 0x08 if fault else 0x10)
