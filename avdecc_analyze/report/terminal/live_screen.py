"""The terminal during a live capture. Drawing takes only a small share of the time, however much there is to show."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture.live import LiveSource
from avdecc_analyze.report.terminal.live_view import Digest, render
from avdecc_analyze.report.terminal.text import Page

_REST = 20  # times as long as the work took


class _Chore:
    """Work that is done again after a while: the longer it took, the later."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._rested = self._next = 0.0

    def is_time(self, urgent: bool = False) -> bool:
        return time.monotonic() >= (self._rested if urgent else self._next)

    @contextmanager
    def doing(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        end = time.monotonic()
        self._rested = end + (end - start) * _REST
        self._next = max(self._rested, end + self._interval)


class LiveScreen:
    """Takes the terminal's alternate screen on the first update, and gives it back on `close`."""

    def __init__(self, analysis: Analysis, source: LiveSource) -> None:
        self._analysis, self._source = analysis, source
        self._console = console = Console()
        self._live = Live(console=console, screen=True, auto_refresh=False)
        self._drawing, self._weighing = _Chore(0.25), _Chore(1.0)
        self._digest = Digest(analysis)
        self.possible = console.is_terminal and not console.is_dumb_terminal

    def update(self, news: bool) -> None:
        # Later frames soften or withdraw findings, so all are weighed again rather than new ones added.
        if self._weighing.is_time(news):
            with self._weighing.doing():
                self._digest = Digest(self._analysis)
        if self._drawing.is_time():
            with self._drawing.doing():
                width, height = self._console.size
                page = Page(width, not self._console.no_color, self._console.encoding)
                lines = render(self._analysis, self._source, self._digest, page, height)
                self._live.start()
                self._live.update(Text.from_ansi("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)

    def close(self) -> None:
        self._live.stop()
