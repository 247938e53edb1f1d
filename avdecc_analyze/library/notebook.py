"""The terminal's report as a notebook shows it."""

import re
from html import escape

from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.terminal import check as terminal
from avdecc_analyze.report.terminal.text import BOLD, CYAN, DIM, GREEN, RED, YELLOW, Page

_WIDTH = 110
_PAINTED = re.compile(r"\x1b\[([\d;]+)m(.*?)\x1b\[0?m")  # the page has made text of any escape from the wire
_CSS = {  # for light and dark themes alike
    BOLD: "font-weight:bold",
    DIM: "opacity:.7",
    RED: "font-weight:bold;color:#e03131",
    GREEN: "color:#2b9348",
    YELLOW: "color:#b87400",
    CYAN: "color:#1c8ca8",
}


def as_html(result: Result) -> str:
    """In <pre>, where a notebook does not take text between dollar signs for a formula."""
    text = escape("\n".join(terminal.render([result], Page(_WIDTH, colour=True))))
    spans = _PAINTED.sub(lambda match: f'<span style="{_CSS.get(match[1], "")}">{match[2]}</span>', text)
    return f"<pre>{spans}</pre>"
