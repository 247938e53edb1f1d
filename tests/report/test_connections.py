"""How connections fold, and how their channels are traced."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapping
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.report.data import channels
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.terminal import check, connections
from avdecc_analyze.report.terminal.text import Page
from tests.report.test_network import flap
from tests.scenario import Net
from tests.site import SECOND_LEG, Site, show


def section(net, verbose=False):
    return [line.strip() for line in connections.section(summarise(net.analyse()), Page(200), verbose)][1:]


def command(net, verbose=False):
    result = summarise(net.analyse())
    return list(connections.histories(result.connections, result.streams, result.names, Page(200), verbose))


def test_like_connections_share_a_line_and_a_pair_is_one_connection():
    show(net := Net(), 10, redundant=True)
    assert section(net) == ["10 listeners (Amp 1, ...) <- Mixer source 0+1+2+3: streaming, protected"]
    assert len(section(net, verbose=True)) == 20


def test_many_talkers_to_one_listener_share_a_line():
    net = Net()
    listener = net.milan(listener_stream_sinks=8)
    for sink in range(8):
        net.controller.settle(listener, net.milan(), listener_unique_id=sink)
    (line,) = section(net)
    assert ", 8 sinks <- 8 talkers (" in line


def test_trouble_comes_first_and_its_sentence_is_given_once():
    site, _, amplifiers = show(net := Net(), 10, redundant=True)
    flap(site, amplifiers[6], amplifiers[6:7])
    assert section(net)[0] == "Amp 7 sink 0+1+2+3 <- Mixer source 0+1+2+3: streaming, protected (see link-dropped)"
    report = "\n".join(check.render([summarise(net.analyse())], Page(200)))
    assert report.count("Amp 7's primary link went down once") == 1
    lines = command(net)
    assert lines[0].startswith("20 connections, 2 in trouble")
    assert [line.split(" (")[0] for line in lines if line.startswith("Amp")] == ["Amp 7"] * 2 + ["Amp 1"] * 2
    assert "  and 17 more connections like this" in lines
    assert not any("Stopped at" in line for line in lines), "it plays again"
    assert sum(line.startswith("Amp") for line in command(net, verbose=True)) == 40


@pytest.mark.parametrize(
    ("statuses", "state"),
    [
        ((0, 0), "streaming, protected"),
        ((0, 2), "on one leg; primary streaming, secondary probing"),
        ((2, 2), "down; primary probing, secondary probing"),
    ],
)
def test_the_states_of_a_pair(statuses, state):
    site = Site(net := Net())
    talker, listener = site.add("Mixer", redundant=True), site.add("Amp", redundant=True)
    for sink, status in zip((0, SECOND_LEG), statuses, strict=True):
        site.connect(listener, talker, sink, status=status)
    assert section(net)[0].startswith(f"Amp sink 0+2 <- Mixer source 0+2: {state}")


def test_a_leg_that_is_not_captured_is_not_down():
    site = Site(net := Net())
    talker, listener = site.add("Mixer", redundant=True), site.add("Amp", redundant=True)
    hidden = talker.ports[1], listener.ports[1]
    site.wait(30, without=hidden)
    site.connect(listener, talker)
    site.controller.bind(listener, talker, listener_unique_id=SECOND_LEG, talker_unique_id=SECOND_LEG)
    assert section(net)[0].startswith("Amp sink 0+2 <- Mixer source 0+2: primary streaming, secondary not captured")


def mapped(site, device, port_type, pairs, names):
    """`pairs` are (stream channel, cluster offset)."""
    mappings = tuple(AudioMapping(0, channel, cluster, 0) for channel, cluster in pairs)
    answer = aem.AudioMap(port_type, 0, number_of_maps=1, mappings=mappings)
    site.controller.ask(device, AemCommand.GET_AUDIO_MAP, aem.MapRef(port_type, 0), answer)
    for index, name in names.items():
        site.controller.ask(device, AemCommand.SET_NAME, aem.Name(Type.AUDIO_CLUSTER, index, name=name))


def test_channels_are_traced_by_name(monkeypatch):
    site, mixer, (amplifier,) = show(net := Net(), 1)
    mapped(site, amplifier, Type.STREAM_PORT_INPUT, [(0, 0), (0, 1)], {0: "Left", 1: "Right"})
    assert [line.split("  ")[-1] for line in command(net) if "(not known)" in line] == ["Left", "Right"]
    mapped(site, mixer, Type.STREAM_PORT_OUTPUT, [(0, 1), (1, 0)], {2: "Guitar", 3: "Vocal"})
    audio, clock = summarise(net.analyse()).connections
    traced = [(each.stream_channel, *each.ends) for each in audio.channels]
    assert (traced, clock.channels) == (
        [(0, "Vocal", "Left"), (0, "Vocal", "Right"), (1, "Guitar", "(not mapped)")],
        [],
    )
    monkeypatch.setattr(channels, "MAX_CHANNELS", 2)
    assert len(summarise(net.analyse()).connections[0].channels) == 2
