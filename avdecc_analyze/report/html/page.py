"""Puts the page together from the templates, the style sheet, the script and the data."""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from typing import BinaryIO

import msgspec
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from avdecc_analyze.engine import profile
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.report.data.grouping import totals
from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.html import findings, plots, summary, timeline, timing
from avdecc_analyze.report.html.capture import CaptureView, Some
from avdecc_analyze.report.html.connections import Connections, tone
from avdecc_analyze.report.html.models import Models
from avdecc_analyze.report.terminal import text
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.rule import Severity
from avdecc_analyze.version import __version__

MAX_VERDICTS = 1000
_PACKAGE = "avdecc_analyze.report.html"


def write(results: Sequence[Result], output: BinaryIO) -> None:
    """Each result that could be read must have kept its analysis, with a `Recorder` among the observers."""
    analysed = [(result, result.analysis) for result in results if result.analysis]
    views = [
        CaptureView(number, result, analysis, lambda limit: max(limit // len(analysed), 1))
        for number, (result, analysis) in enumerate(analysed)
    ]
    found = findings.gather(views)
    every = [finding for result in results for finding in result.findings]
    cited = {row.rule for row in found.rows}
    style, script = _asset("report.css"), _asset("findings.js")
    template = _environment().get_template("report.html.j2")
    page = template.render(
        version=__version__,
        # Only these two texts may run or style, and nothing may be fetched.
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'",
        style=Markup(style),
        script=Markup(script),
        # With no "<" in it, no text can end the script element that holds the data.
        data=Markup(msgspec.json.encode(found).decode().replace("<", "\\u003c")),
        captures=[result.capture for result in results],
        views=views,
        verdicts=Counter(member.verdict for view in views for member in view.entities),
        totals=totals(every),
        finding_count=len(every),
        changes=summary.since_baseline(results),
        found=found,
        rules=[rule for name, rule in sorted(catalogue().items()) if name in cited],
    )
    output.write(page.encode())


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number="{:,}".format,
        counted=text.counted,
        duration=timing.brief,
        on_scale=timing.percent,
        tone=timeline.TONES.__getitem__,
        editions=profile.label,
    )
    environment.globals.update(
        Severity=Severity,
        STYLES={text.BOLD: "strong", text.DIM: "dim"},
        SCALE=timing.TICKS,
        verdict_rows=lambda view: Some(view.entities, view.share(MAX_VERDICTS)),
        Timeline=timeline.Timeline,
        Connections=Connections,
        state_tone=tone,
        troubles=summary.troubles,
        NetworkView=summary.NetworkView,
        stream_rows=plots.streams,
        margins=plots.margins,
        delays=plots.delays,
        time_ticks=timeline.ticks,
        response_rows=timing.rows,
        Models=Models,
    )
    return environment


def _printable(value: object) -> object:
    """Escaping keeps markup out. This keeps out what would hide or reorder text, or not be valid Unicode."""
    return printable(value) if type(value) is str else value


def _asset(name: str) -> str:
    return (files(_PACKAGE) / "assets" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
