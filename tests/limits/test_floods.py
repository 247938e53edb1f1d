"""Each flood, small, against a limit that is lowered to match."""

import io
from itertools import pairwise

import pytest

from avdecc_analyze import network
from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.engine import limits
from avdecc_analyze.machines.gptp import grandmaster
from avdecc_analyze.machines.media_clock import domains
from avdecc_analyze.machines.srp import ports
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.files import evidence
from avdecc_analyze.rules import catalogue, runner
from avdecc_analyze.rules.baseline import Baseline
from tests.limits import floods
from tests.scenario import Net
from tests.site import Site


def analyse(capture):
    return Analysis(open_capture(io.BytesIO(capture))).run()


@pytest.mark.parametrize(
    ("flood", "limit", "what"),
    [
        (floods.entity_ids, "engine.directory.MAX_ENTITIES", "entities"),
        (floods.addresses, "engine.directory.MAX_ENTITIES", "entities"),
        (floods.commands, "engine.transactions.MAX_PENDING", "open commands"),
        (floods.deadlines, "network.MAX_TIMERS", "deadlines at once"),
        (floods.own_descriptors, "machines.aem.descriptors.MAX_DESCRIPTORS", "descriptors of one entity"),
        (floods.sinks, "machines.acmp.milan_sink.MAX_SINKS", "sinks of one entity"),
        (floods.sinks, "connections.tracker.MAX_SINKS", "sinks with a connection"),
        (floods.connections, "connections.tracker.MAX_PAST", "past connections"),
        (floods.registrations, "machines.aecp.registrations.MAX_REGISTRATIONS", ""),
        (floods.stream_ids, "machines.avtp.streams.MAX_STREAMS", "streams"),
        (floods.msrp_attributes, "machines.srp.declarations.MAX_DECLARATIONS", "MSRP declarations"),
        (floods.restarts, "installation.symptoms.MAX_SYMPTOMS", "events in the journal"),
        (floods.ports, "machines.redundancy.networks.MAX_PORTS", "ports"),
        (floods.msrp_stations, "machines.srp.declarations.MAX_PORTS", "stations that send MSRP"),
        (floods.mvrp_stations, "machines.srp.declarations.MAX_PORTS", "stations that send MVRP"),
        (floods.stream_senders, "machines.avtp.streams.MAX_SENDERS", "senders of one stream"),
        (floods.findings, "rules.fault_log.MAX_FINDINGS", "findings"),
    ],
)
def test_the_cut_off_is_stated(monkeypatch, flood, limit, what):
    monkeypatch.setattr(f"avdecc_analyze.{limit}", 10)
    (warning,) = summarise(analyse(flood(100))).capture.warnings
    assert warning.startswith(f"more than 10 {what}")


def test_the_entities_share_one_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DETAILS", 50)
    monkeypatch.setattr(limits, "_CENSUS_EVERY", 10)
    analysis = analyse(floods.all_descriptors(200))
    assert sum(len(model.descriptors) for model in analysis.network.models.of.values()) < 60
    assert analysis.warnings()[0].startswith("more than 50 details of all entities")


def test_a_talker_with_many_sinks_cannot_make_time_quadratic(monkeypatch):
    monkeypatch.setattr(network, "EFFORT_GRACE", 0)
    monkeypatch.setattr(network, "MAX_EFFORT", 2)
    analysis = analyse(floods.sinks(300))
    assert analysis.warnings()[0].startswith("more than 2 sinks or registrations for each frame")
    assert analysis.network.visibility.blackouts.overlaps(analysis.network.now, analysis.network.now)


def test_findings_past_the_limit_of_a_rule_are_counted(monkeypatch):
    def total():
        return [case.finding.count for case in analyse(floods.findings(100)).cases()]

    whole = total()
    monkeypatch.setattr("avdecc_analyze.rules.fault_log.MAX_PER_RULE_AND_SENDER", 10)
    assert len(total()) < len(whole) == sum(total())


def test_leaps_of_the_clock_accuse_nobody():
    analysis = analyse(floods.time_jumps(20))
    assert not analysis.warnings()
    assert not [case for case in analysis.cases() if case.finding.severity == "error"]


def test_the_journal_keeps_the_latest(monkeypatch):
    whole = [each.frame.number for each in analyse(floods.restarts(30)).network.symptoms.journal]
    monkeypatch.setattr("avdecc_analyze.installation.symptoms.MAX_SYMPTOMS", 10)
    assert [each.frame.number for each in analyse(floods.restarts(30)).network.symptoms.journal] == whole[20:]


def test_a_declaration_is_compared_with_only_the_first_ports(monkeypatch):
    monkeypatch.setattr(ports, "MAX_OTHERS", 10)
    srp = analyse(floods.msrp_stations(30)).network.srp
    *first, last = srp.ports.values()
    (_, stream_id), *_ = last.declarations
    compared = ports.others(srp.reservation(stream_id).talkers, last)
    assert [each.frame.source for each in compared] == [each.mac for each in first[:10]]


def test_only_the_latest_grandmasters_keep_a_follower(monkeypatch):
    monkeypatch.setattr(grandmaster, "MAX_GRANDMASTERS", 10)
    assert list(analyse(floods.grandmasters(30)).network.gptp.grandmasters._followers) == list(range(21, 31))


def test_a_chain_of_media_clocks_that_is_cut_short_is_no_fault(monkeypatch):
    monkeypatch.setattr(domains, "MAX_HOPS", 3)
    site = Site(net := Net())
    devices = [site.add(f"Device {number}") for number in range(6)]
    for talker, listener in pairwise(devices):
        site.follow(listener, talker)
        site.connect(listener, talker)
    site.wait(15)
    analysis = net.analyse(select=["network"])
    last = domains.Domain(analysis.network.directory.get(devices[-1].id), 0)
    assert len(analysis.network.media_clocks.chain(last)) == 3
    assert not [case for case in analysis.cases() if case.finding.severity != "info"]
    assert len(Overview(analysis, [], [], summarise(analysis).names).media_clocks) == 6


def test_subjects_noted_for_a_baseline(monkeypatch):
    monkeypatch.setattr(runner, "MAX_SUBJECTS", 10)
    net = Net()
    device = net.milan()
    for index in range(30):
        kind = DescriptorType.STREAM_INPUT
        net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(kind, index), aem.Name(kind, index))
    baseline = Baseline([], {})
    baseline.rules = set(catalogue())
    analysis = Analysis(open_capture(io.BytesIO(net.pcap())), Options(baseline=baseline)).run()
    entity = analysis.network.directory.get(device.id)
    assert len({each for rule in catalogue().values() for each in analysis.runner.subjects_passed(entity, rule)}) == 10
    assert analysis.warnings()[0].startswith("more than 10 subjects of one entity")


def test_evidence_is_found_among_the_latest_frames(monkeypatch):
    monkeypatch.setattr(evidence, "MAX_CANDIDATES", 10)
    net = Net()
    for _ in range(100):
        net.controller.discover()
    device = net.milan()
    net.wait(6)
    frame = device.advertise(valid_time=31)
    net.wait(1)
    for _ in range(100):
        net.controller.discover()
    cases = net.analyse().cases()
    (case,) = [each for each in cases if each.rule.name == "adp-milan-valid-time"]
    findings = [each.finding for each in cases]
    saved = evidence.excerpt(case, findings, lambda: open_capture(io.BytesIO(net.pcap())), Options())
    assert frame in saved.numbers and len(saved.numbers) <= 4
