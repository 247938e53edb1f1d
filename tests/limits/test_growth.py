"""Twice the network takes about twice the work. Lines run are counted, since time is too noisy to test."""

import sys
from collections import Counter
from functools import partial

import pytest

from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.report.data.installation import Overview
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.terminal import check, connections
from avdecc_analyze.report.terminal.network import network_lines
from avdecc_analyze.report.terminal.text import Page
from tests import avb
from tests.gptp.link import End, Link
from tests.scenario import Net
from tests.site import EDGE, Site

SIZE = 5


def lines_run(work):
    counts, before = Counter(), sys.gettrace()

    def trace(frame, event, _):
        counts[frame.f_code.co_filename, frame.f_lineno] += event == "line"
        return trace

    sys.settrace(lambda frame, *_: trace if "avdecc_analyze" in frame.f_code.co_filename else None)
    try:
        work()
    finally:
        sys.settrace(before)
    return counts


def quadratic(small, large):
    """The lines that run nearly four times as often at twice the size."""
    grown = (key for key, count in large.items() if count > 3.4 * small[key] > SIZE**2)
    return sorted({f"{path.rpartition('avdecc_analyze')[2]}:{line}" for path, line in grown})


def own_grandmasters(net, count):
    for number in range(count):
        net.milan(gptp_grandmaster_id=0x100 + number)


def _edges(net, count):
    """A mixer plays to two amplifiers behind each of many bridges."""
    site = Site(net)
    mixer = site.add("Mixer")
    pairs = [[site.add(f"Amp {n}{side}", behind=EDGE + (n << 8)) for side in "LR"] for n in range(count)]
    site.play(mixer, *(each for pair in pairs for each in pair))
    return site, pairs


def dropouts_in_turn(net, count):
    site, pairs = _edges(net, count)
    for pair in pairs:
        for each in pair:
            site.count(each, DescriptorType.STREAM_INPUT, 0)
        site.drop_out(*pair)
        site.wait(20)


def grandmasters_lost_in_turn(net, count):
    site, pairs = _edges(net, count)
    for number, pair in enumerate(pairs):
        for each in pair:
            each.advertisement["gptp_grandmaster_id"] = EDGE + (number << 8)
        site.wait(30)


def own_clocks(net, count):
    site = Site(net)
    mixer = site.add("Mixer")
    for number in range(count):
        site.connect(site.add(f"Amp {number}"), mixer)
    site.wait(15)


def links(net, count):
    for number in range(count):
        Link(net, End(net.milan(), leads=True), End(number)).run(4)
    net.wait(60)


@pytest.mark.parametrize("play", [own_grandmasters, dropouts_in_turn, grandmasters_lost_in_turn, own_clocks, links])
def test_the_review_and_the_reports(play):
    def report(analysis):
        analysis.network.installation.review()
        result, page = summarise(analysis), Page(100)
        overview = Overview(analysis, analysis.cases(), result.connections, result.names)
        list(network_lines(overview, result.findings, page, True))
        list(connections.histories(result.connections, result.streams, result.names, page, False))
        list(check.render([result], page))

    def work(count):
        play(net := Net(), count)
        return lines_run(partial(report, net.analyse()))

    assert quadratic(work(SIZE), work(2 * SIZE)) == []


def test_many_ports_declare_both_ends_of_one_stream():
    def work(count):
        net = Net()
        stream = net.milan().stream
        for number in range(count):
            avb.declare(avb.station(net, f"06000000{number:04x}"), stream)
            avb.listen(avb.station(net, f"06000001{number:04x}"), stream)
        net.wait(10)
        return lines_run(net.analyse)

    assert [each for each in quadratic(work(SIZE), work(2 * SIZE)) if "agreement" in each] == []


def test_reviews_of_a_live_capture_get_rarer_as_the_network_grows():
    net, reviews = Net(), set()
    device, *_ = (net.ieee(valid_time=31) for _ in range(400))
    net.wait(300, device)

    def watch(network):
        network.installation.keep_reviewing()
        network.bus.on(Advertisement, lambda _: reviews.add(network.installation.assessment))

    net.analyse(observers=[watch])
    assert 2 <= len(reviews) <= 5
