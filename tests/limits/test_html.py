"""The limits of the page that tests/html does not reach, each lowered."""

import pytest

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.report import html
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.html import connections, plots, summary
from avdecc_analyze.report.html.capture import CaptureView
from avdecc_analyze.rules.baseline import Baseline
from avdecc_analyze.rules.finding import Change
from tests import avb
from tests.cli.program import RULE, faulty
from tests.gptp.link import End, Link
from tests.html.flood import flood
from tests.scenario import Net
from tests.simulation.sample import PATH


def view_of(analysis):
    return CaptureView(0, summarise(analysis), analysis, lambda limit: limit)


def test_changes_since_a_baseline(monkeypatch):
    monkeypatch.setattr(summary, "MAX_CHANGES", 2)
    result = summarise(faulty(*"ABCDE").analyse(select=[RULE], baseline=Baseline([], {})))
    count, rows = summary.since_baseline([result])[Change.NEW]
    assert (count, len(rows.shown), rows.left_out) == (5, 2, 3)


def test_links(monkeypatch):
    monkeypatch.setattr(summary, "MAX_LINKS", 1)
    net = Net()
    ends = [(End(number, leads=True), End(number + 1, answers=number != 5)) for number in (1, 3, 5)]
    start = net.now
    for pair in ends:
        net.now = start
        Link(net, *pair).run(8)
    net.frames.sort()
    links = summary.NetworkView(view_of(net.analyse(observers=[html.Recorder]))).links
    assert ([each.faulty for each in links.shown], links.left_out) == ([True], 2)


def test_streams(monkeypatch):
    monkeypatch.setattr(plots, "MAX_STREAMS", 1)
    net = Net()
    avb.play(1, *(avb.Audio(net.milan()) for _ in range(3)))
    assert plots.streams(view_of(net.analyse(observers=[html.Recorder]))).left_out == 2


@pytest.mark.parametrize("limit", ["MAX_SINKS", "MAX_SOURCES"])
def test_the_matrix(monkeypatch, limit):
    monkeypatch.setattr(connections, limit, 2)
    matrix = connections.Connections(view_of(flood(6, 0).analyse(observers=[html.Recorder])))
    assert (len(matrix.sinks), len(matrix.sources), matrix.left_out) == (2, 2, 4)


def test_channels(monkeypatch):
    view = view_of(Analysis(open_capture(PATH), Options(observers=[html.Recorder])).run())
    channels = [len(legs.channels) for legs in connections.Connections(view).histories.shown]
    last = max(number for number, count in enumerate(channels) if count)
    for room, traced in (sum(channels), len(channels)), (sum(channels) - 1, last):
        monkeypatch.setattr(connections, "MAX_CHANNELS", room)
        assert connections.Connections(view).traced == set(range(traced))
