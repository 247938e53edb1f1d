"""docs/limits.md gives each limit once, with the value that the code has."""

import importlib
import re

from tests.support import ROOT

# The constants, in the order of the page's rows.
CONSTANTS = """
    capture.limits.MAX_BLOCK_BYTES capture.limits.MAX_FRAME_BYTES capture.limits.MAX_INTERFACES
    capture.limits.MAX_EXPANSION capture.limits.EXPANSION_GRACE_BYTES capture.links.MAX_TAGS capture.limits.MAX_STREAMS
    capture.limits.MAX_RECENT_FRAMES capture.limits.MAX_WARNINGS protocol.avb.mrp.MAX_VALUES

    engine.directory.MAX_ENTITIES engine.directory.MAX_GONE network.MAX_TIMERS network.MAX_EFFORT network.EFFORT_GRACE
    engine.transactions.MAX_PENDING engine.transactions.MAX_ANSWERED engine.visibility.MAX_PATHS
    engine.visibility.MAX_SPANS machines.aem.static_models.MAX_STATIC_DESCRIPTORS machines.avtp.streams.MAX_STREAMS
    machines.avtp.streams.MAX_SENDERS connections.agreement.MAX_USES machines.srp.declarations.MAX_PORTS
    machines.srp.declarations.MAX_DECLARATIONS machines.srp.declarations.MAX_VALUES machines.srp.maap.MAX_CLAIMS

    engine.directory.MAX_MACS machines.aem.model.MAX_DESCRIPTORS machines.aem.hierarchy.MAX_CONFIGURATIONS
    machines.acmp.milan_sink.MAX_SINKS machines.aem.mappings.MAX_PORTS machines.aem.mappings.MAX_MAPPINGS
    machines.aecp.registrations.MAX_REGISTRATIONS machines.aecp.registrations.MAX_TOPICS engine.limits.MAX_DETAILS

    rules.fault_log.MAX_PER_RULE_AND_SENDER rules.fault_log.MAX_FINDINGS connections.tracker.MAX_SINKS
    connections.tracker.MAX_STORIES connections.tracker.MAX_PAST connections.history.MAX_STEPS
    connections.history.MAX_PHASES

    report.html.page.MAX_VERDICTS report.html.findings.MAX_ROWS report.html.findings.MAX_EXAMPLES
    report.html.findings.MAX_PER_ROW report.html.findings.MAX_FRAMES report.html.sequence.MAX_ARROWS
    report.html.timeline.MAX_LANES report.html.timeline.MAX_MARKS report.html.recorder.MAX_CHANGES
    report.html.timeline.MAX_SPANS report.html.matrix.MAX_STORIES report.html.matrix.MAX_STREAMS
    report.html.matrix.MAX_SINKS report.html.matrix.MAX_SOURCES report.html.timing.MAX_ROWS
    report.html.models.MAX_MODELS report.html.models.MAX_LINES
""".split()  # noqa: SIM905
# Nothing is lost past these, or they are a format's own, or the page gives them in words.
UNLISTED = {"capture.limits.MAX_OPEN_RUNS", "capture.blocks.MAX_OPTION_BYTES", "capture.limits.MAX_TIME"}


def test_the_values_are_true():
    rows = re.findall(r"^\| (.*?) \| ([\d,]+) \|", (ROOT / "docs" / "limits.md").read_text("utf-8"), re.MULTILINE)
    for (label, stated), constant in zip(rows, CONSTANTS, strict=True):
        module, _, name = f"avdecc_analyze.{constant}".rpartition(".")
        assert stated == f"{getattr(importlib.import_module(module), name):,}", label


def test_no_limit_is_left_out():
    package = ROOT / "avdecc_analyze"
    defined = {
        ".".join([*path.relative_to(package).with_suffix("").parts, name])
        for path in package.rglob("*.py")
        for names in re.findall(r"^(MAX_[\w, ]+) =", path.read_text("utf-8"), re.MULTILINE)
        for name in names.split(", ")
    }
    assert defined - UNLISTED <= set(CONSTANTS)
