"""Each flood, small, against a limit that is lowered to match."""

import io

import pytest

from avdecc_analyze import network
from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import open_capture
from avdecc_analyze.engine import limits
from avdecc_analyze.report.data.result import summarise
from tests.limits import floods


def analyse(capture):
    return Analysis(open_capture(io.BytesIO(capture))).run()


@pytest.mark.parametrize(
    ("flood", "limit", "what"),
    [
        (floods.entity_ids, "engine.directory.MAX_ENTITIES", "entities"),
        (floods.addresses, "engine.directory.MAX_ENTITIES", "entities"),
        (floods.commands, "engine.transactions.MAX_PENDING", "open commands"),
        (floods.deadlines, "network.MAX_TIMERS", "deadlines at once"),
        (floods.own_descriptors, "machines.aem.model.MAX_DESCRIPTORS", "descriptors of one entity"),
        (floods.sinks, "machines.acmp.milan_sink.MAX_SINKS", "sinks of one entity"),
        (floods.sinks, "connections.tracker.MAX_SINKS", "sinks with a connection"),
        (floods.connections, "connections.tracker.MAX_PAST", "past connections"),
        (floods.registrations, "machines.aecp.registrations.MAX_REGISTRATIONS", ""),
        (floods.stream_ids, "machines.avtp.streams.MAX_STREAMS", "streams"),
        (floods.msrp_attributes, "machines.srp.declarations.MAX_DECLARATIONS", "MSRP declarations"),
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
