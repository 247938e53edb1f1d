"""Days of traffic: memory stays flat, and the report still tells of those that left."""

import gc
import sys
import weakref

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import from_pairs
from avdecc_analyze.connections import tracker as connections
from avdecc_analyze.engine import directory
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.aem.counters import COUNTER_NAMES
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.report.data.result import summarise
from tests import avb
from tests.cli.program import RULE, christen
from tests.gptp.link import End, Link
from tests.rules.srp.links import link
from tests.scenario import Net
from tests.site import CORE, show

HOUR = 3600


def visit(net):
    """Two devices that were never seen before come, are used, and leave still connected."""
    talker, listener, old = net.milan(), net.milan(), net.ieee()
    for device in talker, listener:
        net.controller.register(device)
        net.controller.read(device, descriptors.JackDescriptor(descriptor_type=DescriptorType.JACK_INPUT))
        net.controller.ask(device, AemCommand.LOCK_ENTITY, aem.LockEntity())
        christen(device, "Visitor")
    net.controller.settle(listener, talker)
    net.controller.connect(old, talker)
    net.wait(2 * HOUR - 0.1)
    net.controller.command(talker, AemCommand.ENTITY_AVAILABLE)


def allocated():
    getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
    gc.collect()
    return sys.getallocatedblocks()


def test_memory_is_flat_over_a_week(monkeypatch):
    monkeypatch.setattr(directory, "MAX_GONE", 10)
    monkeypatch.setattr(connections, "MAX_PAST", 10)
    monkeypatch.setattr("avdecc_analyze.engine.visibility.MAX_PATHS", 10)
    monkeypatch.setattr("avdecc_analyze.engine.visibility.MAX_SPANS", 10)
    monkeypatch.setattr("avdecc_analyze.connections.agreement.MAX_USES", 10)
    monkeypatch.setattr("avdecc_analyze.rules.fault_log.MAX_FINDINGS", 10)
    monkeypatch.setattr("avdecc_analyze.capture.copies.MAX_RECENT_FRAMES", 4)
    monkeypatch.setattr("avdecc_analyze.engine.transactions.MAX_ANSWERED", 10)
    monkeypatch.setattr("avdecc_analyze.installation.symptoms.MAX_SYMPTOMS", 10)
    monkeypatch.setattr("avdecc_analyze.machines.redundancy.networks.MAX_PORTS", 10)
    monkeypatch.setattr("avdecc_analyze.machines.srp.timers.MAX_TIMERS", 10)
    net, blocks = Net(), []

    def week():
        for _ in range(7):
            for _ in range(12):
                visit(net)
                yield from ((time / 1e9, data) for time, data in net.frames)
                net.frames.clear()
            blocks.append(allocated())

    Analysis(from_pairs(week())).run()
    assert blocks[-1] - blocks[2] < 100, blocks  # a leak of one object a visitor would make 144


def test_memory_is_flat_while_a_healthy_show_runs(monkeypatch):
    """With gPTP, MSRP, MVRP, MAAP, a stream and polled counters, reviewed as in a live capture."""
    monkeypatch.setattr("avdecc_analyze.capture.copies.MAX_RECENT_FRAMES", 4)
    monkeypatch.setattr("avdecc_analyze.engine.transactions.MAX_ANSWERED", 4)
    monkeypatch.setattr("avdecc_analyze.machines.gptp.link_delay.MAX_POINTS", 4)
    monkeypatch.setattr("avdecc_analyze.protocol.avdecc.codec.CACHE_LIMIT", 4)
    site, mixer, (amplifier,) = show(net := Net(), 1)
    switch, blocks = avb.bridge(net), []
    cable, reserve = Link(net, End(switch, leads=True, grandmaster=CORE), End(mixer)), link(mixer, switch, mixer.stream)
    audio, counters = avb.Audio(mixer), dict.fromkeys(COUNTER_NAMES[avb.INPUT].values(), 0) | {"FRAMES_RX": 96_000}

    def second(number):
        start = net.now
        cable.run(1)
        net.now = start
        if number % 12 == 0:
            avb.leave_all(switch)
            site.count(amplifier, avb.INPUT, 0, **counters)
            site.count(amplifier, DescriptorType.AVB_INTERFACE, 0)
        if number % 30 == 0:
            avb.claim(mixer, mixer.stream["stream_dest_mac"])
        reserve()
        avb.join_vlan(mixer, 2)
        for tenth in range(1, 11):
            audio.send()
            site.wait((start - net.now) / 1e9 + tenth / 10)

    def frames():
        for _ in range(4):
            for number in range(180):
                second(number)
                yield from ((time / 1e9, data) for time, data in sorted(net.frames))
                net.frames.clear()
            blocks.append(allocated())

    analysis = Analysis(from_pairs(frames()), on_case=lambda _: None).run()
    assert not analysis.warnings()
    assert analysis.network.srp.ports and analysis.network.gptp.links.ports and len(analysis.network.streams)
    assert blocks[-1] - blocks[1] < 60, blocks  # a leak of one object with each advertisement would make 110


def test_an_analysis_is_freed_though_its_faults_and_timers_refer_to_it():
    net = Net()
    talker, listener = net.milan(), net.milan()
    net.controller.settle(listener, talker)
    net.controller.get_rx_state(listener)
    analysis = net.analyse()
    assert any(entry.fault.unless for entry in analysis._log._entries)
    network = weakref.ref(analysis.network)
    del analysis
    gc.collect()
    assert network() is None


def test_an_entity_that_left_hours_ago_is_reported_as_it_was():
    net = Net()
    good, bad = net.milan(), net.milan(entity_model_id=0)
    christen(bad, "Stage box")
    net.wait(100)
    before = summarise(net.analyse())
    net.wait(5 * HOUR)
    after = summarise(net.analyse())
    assert [each.entity_id for each in after.entities][:2] == [f"0x{good.id:016x}", f"0x{net.controller.id:016x}"]
    assert after.entities == before.entities
    assert after.findings == before.findings
    assert RULE in after.entities[2].coverage.failed


def test_an_entity_that_comes_back_is_listed_once():
    net = Net()
    device = net.milan(entity_model_id=0)
    christen(device, "Stage box")
    net.wait(5 * HOUR)
    device.advertise(entity_model_id=1, available_index=0)
    result = summarise(net.analyse())
    (listed,) = [each for each in result.entities if each.entity_name == "Stage box"]
    assert len(result.entities) == 2
    assert RULE in listed.coverage.failed
    assert listed.responses.responses == 2


def test_a_finding_against_an_address_keeps_the_entity_that_it_turned_out_to_be():
    net = Net()
    node = net.add_controller()
    net.send(node.mac, bytes.fromhex("91e0f0010000"), b"\xfa\x02\x00\x04" + bytes(12))
    node.advertise()
    net.wait(5 * HOUR)
    assert {each.entity_id for each in net.findings()} == {f"0x{node.id:016x}"}


def test_connections_are_told_hours_after_their_listener_left():
    net = Net()
    talker, listener = net.milan(), net.milan()
    christen(talker, "Stage box")
    net.controller.settle(listener, talker)
    net.controller.unbind(listener)
    net.controller.settle(listener, talker)
    net.wait(100)
    before = summarise(net.analyse()).connections
    net.wait(5 * HOUR)
    after = summarise(net.analyse()).connections
    assert [(each.ended, each.talker_entity_name) for each in after] == [(True, "Stage box"), (False, "Stage box")]
    assert [each.steps for each in after] == [each.steps for each in before]
