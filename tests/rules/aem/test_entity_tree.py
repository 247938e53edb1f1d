"""What `entities` shows of the hierarchy, of Milan, and of many entities."""

import pytest
from click.testing import CliRunner

from avdecc_analyze.cli.entities import entities
from avdecc_analyze.protocol.aem import descriptors as d
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from tests.models import changed, find, milan_model, read_model
from tests.scenario import Net


@pytest.fixture
def shown(tmp_path):
    def run(net, *arguments):
        capture = tmp_path / "in.pcap"
        capture.write_bytes(net.pcap())
        return CliRunner().invoke(entities, [str(capture), *arguments], catch_exceptions=False).stdout

    return run


def column(text, title):
    (line,) = [each for each in text.splitlines() if title in each]
    return line.index(title)


def test_each_descriptor_stands_under_its_parent_in_any_order(shown):
    net = Net()
    device = net.milan()
    jack = d.JackDescriptor(T.JACK_INPUT, number_of_controls=1, base_control=1)
    gain = changed([find(milan_model(device), T.CONTROL)], T.CONTROL, descriptor_index=1)
    text = shown(read_model(device, [*milan_model(device), jack, *gain][::-1]).net)
    assert column(text, "AUDIO_UNIT 0") < column(text, "STREAM_PORT_OUTPUT 0") < column(text, "AUDIO_CLUSTER 2-3")
    assert column(text, "CONTROL 0") == column(text, "JACK_INPUT 0") < column(text, "CONTROL 1")


@pytest.mark.parametrize(
    ("version", "features", "line"),
    [
        ("1.2", 0, "Milan: version 1.2 or older, not certified, no optional features"),
        ("1.3", MilanFeatures.REDUNDANCY, "Milan: version 1.3.0.0, not certified, features REDUNDANCY"),
    ],
)
def test_the_answer_to_get_milan_info(shown, version, features, line):
    assert line in shown(Net().milan(version=version, features=features).net)


def test_many_entities_of_one_model_share_a_tree(shown):
    net = Net()
    unread, first, updated, listener, *more = [net.milan() for _ in range(6)]
    other = read_model(net.milan(entity_model_id=0x0200000000000009))
    for device, firmware in (first, "1.0"), (updated, "2.0"), (listener, "1.0"):
        read_model(device, changed(milan_model(device), T.ENTITY, firmware_version=firmware))
    net.controller.settle(listener, other)
    text = shown(net)
    assert text.count("AUDIO_UNIT 0") == 2
    lines = [line.strip() for line in text[text.index("5 more entities of this model") :].splitlines()[1:6]]
    assert lines == [
        *(f"{each.id:#018x}" for each in (unread, *more)),
        f"Stage box  {updated.id:#018x}  firmware 2.0",
        f"Stage box  {listener.id:#018x}  input 0 bound",
    ]
    assert shown(net, "-v").count("AUDIO_UNIT 0") == 4
    assert "more entities" not in shown(net, "--entity", "Stage box")
