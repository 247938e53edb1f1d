"""What the page is given to show, without a browser."""

import io
import json
import re

import pytest

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand
from avdecc_analyze.report import html
from avdecc_analyze.report.data import frames
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.html import connections, findings, models, page, plots, recorder, summary, timeline, timing
from avdecc_analyze.report.html.capture import CaptureView
from tests import avb
from tests.cli.program import BIND, faulty, run, saved
from tests.html.flood import flood
from tests.report.test_network import flap
from tests.scenario import SILENCE, Net
from tests.site import show
from tests.support import SAMPLES


def view_of(net):
    analysis = net.analyse(observers=[html.Recorder])
    return CaptureView(0, summarise(analysis), analysis, lambda limit: limit)


def page_of(net):
    output = io.BytesIO()
    html.write([view_of(net).result], output)
    return output.getvalue().decode()


def data_of(text):
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])


def diagram_of(net, rule):
    """Its arrows as (sender, receiver, name, mark), and then the missing one."""
    found = findings.gather([view_of(net)])
    diagram = next(row for row in found.rows if row.rule == rule).examples[0].diagram
    lanes = [int(label, 16) if label.startswith("0x") else label for label, _ in diagram.lanes]
    arrows = [(lanes[a.sender], lanes[a.receiver], found.frames[a.frame].name, a.mark) for a in diagram.arrows]
    return arrows, None if diagram.missing_to is None else (lanes[diagram.blamed], lanes[diagram.missing_to])


def answer_after(net, device, seconds):
    command = net.controller.command(device, AemCommand.ENTITY_AVAILABLE)
    net.wait(seconds - 0.0002)
    return device.respond(net.controller, command)


def test_a_wrong_response_is_marked_after_its_command():
    net = Net()
    device, controller = net.ieee(), net.controller
    answer_after(net, device, 0.4)
    arrows = [
        (controller.id, device.id, "ENTITY_AVAILABLE", ""),
        (device.id, controller.id, "ENTITY_AVAILABLE", "wrong"),
    ]
    assert diagram_of(net, "response-late") == (arrows, None)


def test_a_missing_response_goes_back_to_the_commander():
    net = Net()
    device, controller = net.milan(), net.controller
    controller.ask(device, AemCommand.ENTITY_AVAILABLE, answer=SILENCE)
    net.wait(1)
    arrows = [(controller.id, device.id, "ENTITY_AVAILABLE", "required")]
    assert diagram_of(net, "command-unanswered") == (arrows, (device.id, controller.id))


def test_acmp_arrows_go_to_whoever_must_act():
    net = Net()
    listener, talker = net.milan(), net.milan()
    net.controller.bind(listener, talker)
    listener.probe(talker)
    net.wait(0.35)
    arrows = [(listener.id, talker.id, "PROBE_TX_COMMAND", "required")]
    assert diagram_of(net, "command-unanswered") == (arrows, (talker.id, listener.id))


def test_a_good_frame_that_nothing_follows_is_not_marked_wrong():
    net = Net()
    device = net.ieee()
    net.wait(30)
    arrows = [(device.id, "multicast", "ENTITY_AVAILABLE", "required")]
    assert diagram_of(net, "entity-expired") == (arrows, (device.id, device.id))


def test_the_unbind_that_should_have_ended_a_declaration_is_not_marked_wrong():
    net = Net()
    listener, talker = avb.pair(net)
    avb.reserve(listener, talker, listener)
    net.controller.unbind(listener)
    net.wait(2)
    avb.listen(listener, talker.stream, event=avb.JOIN_IN)
    net.wait(4)
    arrows, _ = diagram_of(net, "srp-ready-not-withdrawn")
    assert [(name, mark) for *_, name, mark in arrows if mark] == [("UNBIND_RX_RESPONSE", "required")]


def test_a_wrong_frame_is_marked_so_even_if_a_timer_finds_it():
    net = Net()
    listener, talker = net.ieee(), net.ieee()
    talker.reply(listener.probe(talker), listener_unique_id=1)
    net.wait(3)
    arrows, missing = diagram_of(net, "response-mismatched")
    assert ([mark for *_, mark in arrows], missing) == (["", "wrong"], None)


def test_msrp_is_decoded_as_evidence():
    net = Net()
    talker = net.milan()
    avb.declare(talker, talker.stream, failure=1)
    view = view_of(net)
    *_, declaration, _tick = open_capture(io.BytesIO(net.pcap()), name="scenario")
    decoded = frames.decode(declaration, view.context, view.network.decode)
    assert decoded.name == "MSRP TALKER_FAILED"
    lines = list(frames.lines(decoded.fields))
    fields = {label: text for _, label, text in lines}
    assert (fields["stream_id"], fields["failure_code"]) == ("0x0200000000020000", "INSUFFICIENT_BANDWIDTH (1)")


def test_the_timeline_follows_presence_and_sinks():
    net = Net()
    listener, talker = net.ieee(), net.ieee(valid_time=31)
    net.wait(10)
    net.controller.connect(listener, talker)
    net.wait(5)
    listener.depart()
    listener.restart(seconds=10)
    net.wait(25)
    lanes = timeline.Timeline(view_of(net)).lanes
    at = next(number for number, lane in enumerate(lanes) if lane.label == f"0x{listener.id:016x}")
    spans = [(span.text, round(span.left)) for span in lanes[at].spans]
    assert spans == [("advertising", 0), ("departed", 30), ("advertising", 50), ("advertisement expired", 90)]
    assert [round(mark.left) for mark in lanes[at].marks if mark.tone == "restart"] == [50]
    assert lanes[at + 1].label == "sink 0"
    assert ("connected", 20) in [(span.text, round(span.left)) for span in lanes[at + 1].spans]


def test_response_times_stand_against_the_limit_of_the_edition():
    net = Net()
    ieee, milan = net.ieee(), net.device(entity_capabilities=0xC588)
    answer_after(net, ieee, 0.002)
    slowest = answer_after(net, ieee, 0.3)
    for device in ieee, milan:
        device.reply(net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, device, ieee))
    milan.claim_milan()  # only afterwards
    rows = timing.rows(view_of(net)).shown
    limits = {(int(row.label, 16), row.protocol): timing.brief(row.limit) for row in rows}
    assert (limits[ieee.id, "ACMP"], limits[milan.id, "ACMP"], limits[ieee.id, "AECP"]) == ("4.5 s", "200 ms", "240 ms")
    late = rows[0]
    assert (late.responses, timing.brief(late.mean), timing.brief(late.longest)) == (2, "151 ms", "300 ms")
    assert late.slowest == f"ENTITY_AVAILABLE, frame {slowest}"
    assert [is_late for _, _, is_late in late.bars] == [False, True]


@pytest.mark.parametrize(("seconds", "late"), [(0.245, False), (0.255, True)])
def test_the_chart_and_the_rule_agree_on_what_is_late(seconds, late):
    net = Net()
    answer_after(net, net.ieee(), seconds)
    view = view_of(net)
    (row,) = timing.rows(view).shown
    limits = [each.expected for each in view.result.findings if each.rule == "response-late"]
    assert (row.late, limits) == (late, [f"at most {timing.brief(row.limit)}"] * late)


def test_an_entity_that_returns_after_hours_keeps_its_one_verdict():
    net = Net()
    device = net.milan(entity_model_id=0)
    net.wait(3 * 3600)
    device.advertise(entity_model_id=0x0200000000000001)
    visits = [member for member in view_of(net).entities if member.entity.entity_id == device.id]
    assert [(member.verdict, bool(member.summary.coverage.failed)) for member in visits] == [("error", True)]


def test_the_record_of_an_entity_is_bounded():
    net = Net()
    device = net.ieee()
    for number in range(200):
        answer_after(net, device, 0.001 * (number + 1))
        device.depart()
        device.restart()
    view = view_of(net)
    history = view.history(view.network.directory.get(device.id))
    assert (len(history.changes), history.omitted) == (recorder.MAX_CHANGES, 401 - recorder.MAX_CHANGES)
    assert len(history.times[None].bins) <= recorder.BINS
    assert history.times[None].bins.total() == 200


def test_the_page_says_what_each_limit_folded(monkeypatch):
    limits = {
        (page, "MAX_VERDICTS"): (4, "3 entities"),
        (findings, "MAX_ROWS"): (5, "1 row"),
        (timeline, "MAX_LANES"): (4, "9 lanes"),
        (connections, "MAX_HISTORIES"): (2, "4 histories"),
        (summary, "MAX_NODES"): (1, "1 node"),
        (timing, "MAX_ROWS"): (1, "17 rows"),
        (models, "MAX_MODELS"): (2, "5 models"),
    }
    assert 'class="folded">Folded' not in page_of(flood(6, 3))
    for (module, name), (limit, _) in limits.items():
        monkeypatch.setattr(module, name, limit)
    monkeypatch.setattr(findings, "MAX_FRAMES", 4)
    text = " ".join(page_of(flood(6, 30)).split())
    for _, said in limits.values():
        assert f"leaves out {said}" in text
    assert "of 180 findings, this page lists 125 and shows the frames of 2." in text


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.pcapng")), ids=lambda path: path.stem)
def test_the_page_has_the_findings_of_the_json(sample, tmp_path):
    done = run(sample, "--html", "-", "--json", tmp_path / "with.json")
    report = json.loads((tmp_path / "with.json").read_text())
    assert report == json.loads(run(sample, "--json", "-").stdout), "recording must not change the analysis"
    rows = data_of(done.out)["rows"]
    listed = [(row["rule"], each["frame"], each["message"]) for row in rows for each in row["examples"]]
    assert sorted(listed) == sorted((each["rule"], each["frame"], each["message"]) for each in report["findings"])
    assert all(each["diagram"] for row in rows for each in row["examples"])


def test_unreadable_and_empty_captures_and_narrowing_options_are_stated(tmp_path):
    empty, other = saved(Net(), tmp_path / "empty.pcap"), saved(faulty("Desk"), tmp_path / "desk.pcap")
    assert "No AVDECC entity was seen" in run(empty, "--html", "-").out
    text = run(BIND, tmp_path / "absent.pcap", other, "--html", "-", "--ignore", "probe-*", status=2).out
    assert "absent.pcap could not be read" in text
    assert "Rules ignored: probe-*." in text
    assert {row["capture"] for row in data_of(text)["rows"]} == {0, 1}


def test_trouble_in_the_network_counts_against_no_entity():
    site, mixer, amplifiers = show(net := Net())
    flap(site, mixer, amplifiers, times=2)
    analysis = net.analyse(observers=[html.Recorder], select=["network"])
    view = CaptureView(0, summarise(analysis), analysis, lambda limit: limit)
    assert [(each.label, bool(each.faults)) for each in view.entities if each.is_culprit] == [("Mixer", False)]
    (row,) = findings.gather([view]).rows
    assert (row.category, row.examples[0].affected) == ("network", ["Amp 1", "Amp 2"])


def test_the_limits_of_the_network_part_keep_the_culprit(monkeypatch):
    site, _, amplifiers = show(net := Net(), 4)
    for each in amplifiers[2:]:
        flap(site, each, [each], times=2)
    for name, limit in {"MAX_NODES": 3, "MAX_ENTRIES": 1, "MAX_TROUBLES": 1}.items():
        monkeypatch.setattr(summary, name, limit)
    monkeypatch.setattr(findings, "MAX_AFFECTED", 0)
    view = view_of(net)
    network = summary.NetworkView(view)
    assert [each.culprit_of for each in network.trees[0].roots[0].walk()] == [[], [], ["link-dropped"]]
    assert (network.journal.left_out, summary.troubles(view).left_out) == (3, 1)
    assert {row.examples[0].more_affected for row in findings.gather([view]).rows if row.rule == "link-dropped"} == {1}


def test_margin_and_delay_are_plotted_against_their_limits(monkeypatch):
    analysis = Analysis(open_capture(BIND), Options(observers=[html.Recorder])).run()
    view = CaptureView(0, summarise(analysis), analysis, lambda limit: limit)
    (margin,), (delay,) = plots.margins(view).shown, plots.delays(view).shown
    places = [tuple(map(float, point.split(","))) for point in margin.line.split()]
    assert all(98 < x <= 100 and y < 10 for x, y in places), "it begins at 18.97 of 19.3 s, far ahead of its time"
    assert (margin.limit, margin.labels) == (92, [(92, "0"), (8, "707 ms")])
    assert delay.title == "Link PipeWire #0a01 - PipeWire #0a02"
    assert len(delay.line.split()) == len(view.overview.links[0].delay_series) > 10
    monkeypatch.setattr(plots, "MAX_PLOTS", 0)
    assert plots.margins(view).left_out == 1
