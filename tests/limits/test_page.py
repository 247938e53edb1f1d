"""docs/limits.md gives each limit once, with the value that the code has."""

import importlib
import re

from tests.support import ROOT

# The constants, in the order of the page's rows.
CONSTANTS = """
    capture.limits.MAX_BLOCK_BYTES capture.limits.MAX_FRAME_BYTES capture.limits.MAX_INTERFACES
    capture.limits.MAX_EXPANSION capture.limits.EXPANSION_GRACE_BYTES capture.links.MAX_TAGS
    capture.limits.MAX_STREAMS capture.limits.MAX_RECENT_FRAMES capture.limits.MAX_WARNINGS
    protocol.avb.mrp.MAX_VALUES

    machines.directory.MAX_ENTITIES machines.directory.MAX_GONE machines.network.MAX_TIMERS
    machines.network.MAX_EFFORT machines.network.EFFORT_GRACE machines.exchanges.MAX_PENDING
    machines.exchanges.MAX_ANSWERED
    machines.visibility.MAX_PATHS machines.visibility.MAX_SPANS machines.blueprints.MAX_BLUEPRINT_DESCRIPTORS
    machines.streams.MAX_STREAMS machines.streams.MAX_SENDERS machines.crosschecks.MAX_USES machines.srp.MAX_PORTS
    machines.srp.MAX_DECLARATIONS machines.srp.MAX_VALUES machines.maap.MAX_CLAIMS

    machines.directory.MAX_MACS machines.model.MAX_DESCRIPTORS machines.tree.MAX_CONFIGURATIONS
    machines.sinks.MAX_SINKS machines.mappings.MAX_PORTS machines.mappings.MAX_MAPPINGS
    machines.registrations.MAX_REGISTRATIONS machines.registrations.MAX_TOPICS machines.bus.MAX_DETAILS

    rules.ledger.MAX_PER_RULE_AND_SENDER rules.ledger.MAX_FINDINGS machines.connections.MAX_SINKS
    machines.connections.MAX_STORIES machines.connections.MAX_PAST machines.story.MAX_STEPS
    machines.story.MAX_PHASES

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
