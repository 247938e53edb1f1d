"""What `network` shows: its trees, its journal, and how both fold."""

import json

from avdecc_analyze.protocol.aem.commands import AsPath, AsPathCommand
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.report.data import installation
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.terminal.network import network_lines
from avdecc_analyze.report.terminal.text import Page
from tests.cli.program import run, saved
from tests.gptp.link import End, Link, link
from tests.gptp.test_machines import together
from tests.scenario import GRANDMASTER, Net
from tests.site import CORE, EDGE, SECOND_LEG, Site, show


def overview_of(net, **options):
    analysis = net.analyse(**options)
    result = summarise(analysis)
    return Overview(analysis, analysis.cases(), result.connections, result.names), result


def sections(net, verbose=False, **options):
    overview, result = overview_of(net, **options)
    findings = [each for each in result.findings if each.category == "network"]
    blocks = "\n".join(network_lines(overview, findings, Page(200), verbose)).split("\n\n")
    return {title: [line[2:] for line in lines] for title, *lines in map(str.splitlines, blocks)}


def flap(site, device, listeners, times=1):
    for _ in range(times):
        site.drop_out(*listeners, seconds=3)
        site.count(device, Type.AVB_INTERFACE, 0, LINK_DOWN=1, LINK_UP=1)
        site.wait(20)


def report_path(site, device, *path):
    site.controller.ask(device, AemCommand.GET_AS_PATH, AsPathCommand(0), AsPath(0, path_sequence=path))


def test_a_healthy_site_folds_its_devices():
    show(net := Net(), 8)
    shown = sections(net)
    assert next(iter(shown)).startswith("No trouble was found")
    assert shown["Network"] == [
        f"0x{CORE:016x}: grandmaster, domain 0",
        "├─ 0x020000fffef00101: bridge",
        "│  └─ 4 devices (Amp 1, Amp 3, Amp 5, ...)",
        "├─ 0x020000fffef00201: bridge",
        "│  └─ 4 devices (Amp 2, Amp 4, Amp 6, ...)",
        "└─ Mixer",
    ]
    assert shown["Media clock"] == ["Mixer: leads, on its internal clock", "└─ 8 devices (Amp 1, Amp 2, Amp 3, ...)"]
    assert shown["Links"] == ["9 ports counted no LINK_DOWN"]
    assert len(sections(net, verbose=True)["Network"]) == 12


def test_a_cable_is_marked_on_its_own_network_and_each_drop_is_in_the_journal():
    site, mixer, amplifiers = show(net := Net(), 4, redundant=True)
    flap(site, mixer, amplifiers, times=2)
    shown = sections(net)
    assert next(iter(shown)) == "What went wrong"
    assert shown["Primary network"][1] == "├─ Mixer  <== link-dropped"
    assert sum("[affected]" in line for line in shown["Primary network"]) == 4
    assert not any("<==" in line or "affected" in line for line in shown["Secondary network"] + shown["Media clock"])
    assert shown["Redundancy"][0] == "8 pairs: 8 protected"
    assert shown["Links"][0] == "Mixer (primary): up, LINK_DOWN 2 since it started"
    words = "Mixer (primary): link down for 3 s; 4 devices played on from the other network"
    assert [line[10:] for line in shown["Journal (UTC)"]] == [words] * 2
    first, second = overview_of(net)[0].journal
    assert (round(second.seconds - first.seconds), first.rule) == (23, "link-dropped")


def test_a_fault_that_keeps_coming_takes_few_lines():
    site, mixer, amplifiers = show(net := Net())
    flap(site, mixer, amplifiers, times=30)
    journal = sections(net)["Journal (UTC)"]
    assert len(journal) == 5
    assert "Amp 1 and Amp 2 lost the audio (and 25 more times, the last at" in journal[-1]
    assert len(sections(net, verbose=True)["Journal (UTC)"]) == 30


def test_a_failed_bridge_comes_first_with_its_devices():
    site, _, amplifiers = show(net := Net(), 8)
    site.wait(40, without=amplifiers[1::2])
    shown = sections(net)
    assert shown["Network"][1:3] == [
        "├─ 0x020000fffef00201: bridge  <== bridge-outage",
        "│  └─ 4 devices (Amp 2, Amp 4, Amp 6, ...): offline  [affected]",
    ]
    assert shown["What went wrong"][0].startswith("warning Bridge 0x020000fffef00201 failed")
    assert [each.lasts for each in overview_of(net)[0].journal] == [True]


def test_a_bridge_that_is_cut_off_and_returns_is_one_event():
    site, _, amplifiers = show(net := Net(), 6)
    for grandmaster in EDGE, CORE:
        for each in amplifiers[::2]:
            each.advertisement["gptp_grandmaster_id"] = grandmaster
            each.advertise()
        site.wait(6)
    (entry,) = overview_of(net)[0].journal
    assert (entry.who, entry.event) == (f"0x{EDGE:016x}", "bridge outage, grandmaster lost")
    assert (round(entry.duration_seconds), len(entry.affected)) == (6, 3)


def test_a_clock_loop_is_cut_open_and_marked():
    site = Site(net := Net())
    one, other = site.add("One"), site.add("Other")
    site.play(one, other)
    site.follow(one, other)
    site.wait(15)
    assert sections(net)["Media clock"] == [
        "Other: follows One, in a loop  [affected]",
        "└─ One  <== media-clock-loop",
    ]


def test_an_unbound_leg_shows_under_redundancy():
    site, _, (first, _) = show(net := Net(), redundant=True)
    site.controller.unbind(first, listener_unique_id=SECOND_LEG)
    site.wait(15)
    total, weak = sections(net)["Redundancy"][:2]
    assert total == "4 pairs: 1 on one leg, 3 protected"
    assert weak.startswith("Amp 1 sink 0 <- Mixer source 0: on one leg; primary streaming, secondary unbound")


def test_a_device_in_anothers_path_is_one_node_and_not_its_own_bridge():
    site = Site(net := Net())
    first, second = site.add("First"), site.add("Second")
    clocks = [int.from_bytes(each.mac[:3] + b"\xff\xfe" + each.mac[3:]) for each in (first, second)]
    report_path(site, first, CORE, clocks[0])
    report_path(site, second, CORE, *clocks)
    assert sections(net)["Network"][1:] == ["└─ First: bridge", "   └─ Second"]


def test_entity_keeps_what_it_depends_on():
    show(net := Net(), 4)
    shown = sections(net, entities=["Amp 3"])
    assert shown["Network"][1:] == [f"└─ 0x{EDGE:016x}: bridge", "   └─ Amp 3"]
    assert shown["Media clock"] == ["Mixer: leads, on its internal clock", "└─ Amp 3"]


def test_many_like_bridges_are_one_line():
    site = Site(net := Net())
    for number in range(30):
        site.add(f"Amp {number}", behind=EDGE + 0x100 * (number % 10))
    assert sections(net)["Network"][1:] == ["└─ 10 bridges with 30 devices (Amp 0, Amp 1, Amp 2, ...)"]


def test_a_long_path_is_cut_short():
    site = Site(net := Net())
    report_path(site, site.add("Far"), CORE, *range(1, 61))
    tree = sections(net)["Network"]
    assert len(tree) == installation.MAX_DEPTH + 1
    assert "49 bridges with 1 device (Far, " in tree[-1]


def test_the_json_is_not_folded(tmp_path):
    site, mixer, amplifiers = show(net := Net(), 4, redundant=True)
    flap(site, mixer, amplifiers)
    found = json.loads(run("network", saved(net, tmp_path / "site.pcap"), "--json").out)
    nodes = {each["node"]: each for each in found["topology"]}
    amplifier = next(each for each in nodes.values() if (each["entity_name"], each["network"]) == ("Amp 1", "primary"))
    assert (nodes[amplifier["parent"]]["clock_identity"], amplifier["affected"]) == (f"0x{EDGE:016x}", True)
    blamed = [
        (each["entity_name"], each["interface"], each["culprit_of"]) for each in nodes.values() if each["culprit_of"]
    ]
    assert blamed == [("Mixer", 0, ["link-dropped"])]
    assert [each["parent"] for each in found["media_clocks"]] == [None, 0, 0, 0, 0]
    assert [each["protection"] for each in found["redundancy"]] == ["protected"] * 8
    (entry,) = found["journal"]
    assert (entry["event"], entry["duration_seconds"], len(entry["played_on"])) == ("link down", 3.0, 4)


def test_links_with_and_without_avdecc(tmp_path):
    net = Net()
    device = net.milan()
    wire, bridge, _ = link(net, device)
    bridge.set(grandmaster=GRANDMASTER, steps_removed=1)
    together(wire, Link(net, End(7)), seconds=12)
    path = saved(net, tmp_path / "links.pcap")
    shown = sections(net)
    assert shown["Network"][1:] == ["└─ 0x020000fffe00b001: bridge", "   └─ 0x020000fffe000002"]
    assert shown["Links"] == [
        "02:00:00:00:b0:07: Pdelay unanswered since frame 103",
        "  02:00:00:00:b0:07: 12 Pdelay_Req every 1 s",
        "02:00:00:00:b0:01 - 02:00:00:00:00:02: synchronized",
        "  grandmaster 0x020000fffe0000ff, domain 0, 1 link beyond the leader",
        "  link delay: reads 300 ns +/- 40 ns",
        "  02:00:00:00:b0:01, leader: 96 Sync every 125 ms, 12 Announce every 1 s, 12 Pdelay_Req every 1 s",
        "  02:00:00:00:00:02, follower: 12 Pdelay_Req every 1 s",
    ]
    chosen = json.loads(run("network", path, "--entity", device.mac.hex(":"), "--json").out)
    states = [(each["state"], each["grandmaster"], each["delay_ns"]) for each in chosen["links"]]
    assert states == [("synchronized", f"0x{GRANDMASTER:016x}", 300)]
    assert chosen["findings"] == [] and len(chosen["grandmasters"][0]["followers"]) == 1
    assert "unanswered" in run("network", path, path, "--merge", "--entity", "02:00:00:00:b0:07").out


def test_gptp_alone_gives_a_tree():
    wire, _, station = link(net := Net())
    wire.run(12)
    root, leaf = sections(net)["Network"]
    assert ": grandmaster, domain 0, priority1 " in root
    assert leaf == f"└─ {station.mac.hex(':')}"
