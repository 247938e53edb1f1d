import io
import random
from statistics import mean
from types import SimpleNamespace

import pytest

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import Blackout, open_capture
from avdecc_analyze.machines.avtp import figures
from avdecc_analyze.machines.avtp import streams as machine
from avdecc_analyze.machines.gptp import timebase
from avdecc_analyze.report.data.streams import streams
from tests.scenario import Net
from tests.streams.talkers import GPTP_AHEAD, MS, SECOND, US, Talker, held, measure, noisy, play, stalled, syncs
from tests.support import CORPUS, needs_corpus

KINDS = {
    "aaf": {},
    "aaf 44.1": {"rate": 44_100},
    "aaf 192": {"rate": 192_000},
    "61883": {"kind": "61883"},
    "61883 44.1": {"kind": "61883", "rate": 44_100},
    "61883 blocking 96": {"kind": "61883 blocking", "rate": 96_000},
    "crf": {"kind": "crf", "per_second": 500},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def losing(*spans):
    return lambda sent: not any(start <= sent.n < start + count for start, count in spans)


@each_kind
@pytest.mark.parametrize("noise", [0, 100 * US])
def test_a_known_rate_and_margin_come_back(kind, noise):
    sent = []
    stream, found = measure(1.5, Talker(ppm=-23.5, margin=1200 * US, change=sent.append, **kind), capture=noisy(noise))
    margin = mean((each.timestamp - GPTP_AHEAD - each.time) / US for each in sent if each.tv)
    assert not found
    assert abs(stream.rate_ppm + 23.5) <= stream.rate_error_ppm < 0.05
    assert stream.margin_us == pytest.approx(margin, abs=0.2 + noise / US * 0.6)
    assert abs(stream.margin_us - margin) <= stream.margin_error_us
    assert (stream.sequence_gaps, stream.timestamp_jumps, stream.bursts, stream.tv_mismatches) == (0, 0, 0, 0)


@pytest.mark.parametrize("noise", [0, 10, 100])
def test_the_noise_of_the_capture_comes_back(noise):
    stream, _ = measure(8, Talker(kind="crf", per_second=500), capture=noisy(noise * US))
    assert stream.capture_noise_us == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize("count", [4, 5, 8, 12, 64])
def test_the_timebase_is_within_its_bound(count):
    dice, outside, fitted = random.Random(count), 0, 0
    for _ in range(300):
        source = timebase.TimeSource(None)
        for n in range(count):
            frame = SimpleNamespace(time=n * 125 * MS + round(dice.gauss(0, 100 * US)))
            source.take(SimpleNamespace(frame=frame, time=0, grandmaster_time=n * 125 * MS, grandmaster=1), 0)
        if line := source.timebase:
            end, fitted = count * 125 * MS, fitted + 1
            outside += abs(line.offset + line.skew * (end - line.origin)) > line.error(end)
    assert (fitted > 290, outside <= 3) == (True, True), (fitted, outside)


def test_the_captures_own_clock_does_not_matter():
    stream, found = measure(3, Talker(ppm=10), capture=lambda time: round(time * 1.00012))
    assert (stream.rate_ppm, stream.margin_us, found) == (pytest.approx(10, abs=0.01), pytest.approx(1500, abs=1), {})
    assert abs(stream.margin_drift_ppm) < 1


@pytest.mark.parametrize("seed", range(5))
def test_a_margin_inside_the_noise_is_not_judged(seed):
    assert measure(1.5, Talker(margin=20 * US), capture=noisy(100 * US, seed))[-1] == {}


def test_lateness_well_outside_the_noise_is():
    assert measure(2, Talker(margin=-MS), capture=noisy(100 * US))[-1] == {"stream-late": "warning"}


def test_without_gptp_there_is_a_rate_but_no_margin():
    stream, found = measure(1, Talker(ppm=7, margin=-MS), gptp=False)
    assert (stream.rate_ppm, stream.margin_us, found) == (pytest.approx(7, abs=0.01), None, {})


@each_kind
@pytest.mark.parametrize("count", [1, 7, 240, 255, 256, 700])
def test_lost_frames_are_counted_beyond_the_wrap_of_sequence_num(kind, count):
    if kind.get("kind") == "crf" and count > 240:
        count = 100  # more would be an interruption
    stream, found = measure(1, Talker(change=losing((201, count)), **kind), gptp=False)
    assert (stream.sequence_gaps, stream.lost_frames, found) == (1, count, {"stream-frames-lost": "warning"})


@each_kind
@pytest.mark.parametrize("lag", [5 * US, 3 * MS])
def test_copies_are_neither_counted_nor_gaps(kind, lag):
    net = play(Net(), 1.1, talker := Talker(**kind), gptp=False)
    net.frames = sorted(net.frames + [(time + lag, data) for time, data in net.frames])
    analysis = net.analyse()
    (stream,) = streams(analysis, [])
    assert (stream.frames, analysis.network.streams.copies) == (round(talker.per_second * 1.1),) * 2
    assert (stream.sequence_gaps, analysis.cases()) == (0, [])


def test_frames_without_a_timestamp_are_no_copies_though_a_stall_brings_them_close():
    stream, found = measure(0.3, Talker(kind="61883"), gptp=False, capture=stalled(50 * MS, 45 * MS))
    assert (stream.frames, stream.sequence_gaps, stream.unexplained_pauses, found) == (2400, 0, 1, {})


def test_iec_61883_timestamps_of_the_first_sample_are_no_jitter():
    def change(sent):
        sent.timestamp = sent.time + 2 * MS

    assert measure(0.6, Talker(kind="61883", change=change), gptp=False)[-1] == {}


def test_resets_and_uncertain_timestamps_are_counted():
    def change(sent):
        sent.mr, sent.tu = int(100 <= sent.n < 4000), int(sent.n in (5, 6, 7))

    stream, found = measure(0.6, Talker(change=change))
    assert (stream.media_resets, stream.timestamps_uncertain, found) == (2, 3, {"stream-timestamps-uncertain": "info"})


@pytest.mark.parametrize("at", [290 * MS, 497 * MS, 700 * MS])
def test_a_stall_of_the_host_is_neither_a_burst_nor_lateness(at):
    first, second, found = measure(1.5, Talker(), Talker.second(), capture=stalled(at, 20 * MS))
    assert (first.capture_stalls, second.capture_stalls, first.bursts, found) == (1, 1, 0, {})
    assert first.margin_min_us == pytest.approx(1500, abs=2)


def test_with_no_other_talker_one_pause_may_be_the_hosts():
    stream, found = measure(1, Talker(change=held(5000, 40)))
    assert (stream.unexplained_pauses, stream.late_frames, found) == (1, 0, {})


def test_a_pause_beside_a_steady_stream_is_real():
    first, second, found = measure(1, Talker(change=held(5000, 40)), Talker.second())
    assert (first.bursts, first.largest_burst_frames, second.bursts) == (1, 40, 0)
    assert found == {"stream-bursts": "warning", "stream-late": "warning"}


@pytest.mark.parametrize("batch", [MS, 1_003_000])
def test_a_host_that_stamps_frames_in_batches_is_no_bursting_talker(batch):
    stream, found = measure(1, Talker(), capture=lambda time: time + (batch - time % batch) * 98 // 100)
    assert (stream.bursts, found) == (0, {})


@pytest.mark.parametrize(("at", "step"), [(900 * MS, 7 * MS), (1100 * MS, -3 * MS)])
def test_a_step_of_the_captures_clock_accuses_nobody(at, step):
    assert measure(1.2, Talker(margin=300 * US), capture=lambda time: time + step * (time > at))[-1] == {}


def test_noise_of_several_frames_loses_none():
    stream, found = measure(1.5, Talker(margin=300 * US), capture=noisy(400 * US))
    assert (stream.sequence_gaps, stream.other_sender_frames, found) == (0, 0, {})


def test_a_gap_in_every_talkers_stream_may_be_the_captures():
    def capture(time):
        return None if 300 * MS < time < 302 * MS else time

    first, second, found = measure(0.6, Talker(), Talker.second(), capture=capture)
    assert (first.lost_frames, second.lost_or_dropped_frames, found) == (0, 16, {"stream-frames-lost": "info"})


def test_a_gap_after_a_stall_is_the_captures():
    def capture(time):
        return None if 310 * MS < time < 370 * MS else 370 * MS if 300 * MS < time <= 310 * MS else time

    stream, found = measure(0.6, Talker(), gptp=False, capture=capture)
    assert (stream.lost_or_dropped_frames, found) == (479, {"stream-frames-lost": "info"})


def test_drops_that_the_capture_reports_at_its_end_excuse_a_stream_that_ended_before():
    net = play(Net(), 0.3, Talker(change=losing((100, 3))))
    net.wait(2)
    analysis = Analysis(source := open_capture(io.BytesIO(net.pcap()), name="x"))
    analysis.network.take_all([*source, Blackout(net.frames[0][0], net.now, 3)])
    analysis.network.finish()
    assert [(each.finding.rule, each.finding.severity) for each in analysis.cases()] == [("stream-frames-lost", "info")]


def test_a_step_of_gptp_time_explains_the_jump():
    def change(sent):
        sent.timestamp += 30 * MS * (sent.n > 9000)

    stream, found = measure(2.5, Talker(change=change), ahead=lambda time: 30 * MS * (time > SECOND))
    assert (stream.timestamp_jumps, stream.margin_min_us, found) == (1, 1500, {})


def test_of_two_networks_times_the_talkers_own_is_taken():
    net = Net()
    start = (net.now // SECOND + 1) * SECOND
    play(net, 1.5, Talker())
    net.frames = sorted([*net.frames, *syncs(start + MS, 1.4, b"\x02" * 6, lambda _: 2, lambda _: 777 * MS)])
    assert streams(net.analyse(), [])[0].margin_us == 1500


def test_a_stream_of_which_few_frames_were_captured_is_not_timed():
    stream, found = measure(3, Talker(margin=-MS, change=lambda sent: sent.n % 100 == 0))
    assert (stream.timed, stream.frames, found) == (False, 240, {})


def test_what_grows_with_a_stream_is_bounded(monkeypatch):
    monkeypatch.setattr(figures, "MAX_POINTS", 8)
    monkeypatch.setattr(figures, "MAX_INCIDENTS", 3)
    monkeypatch.setattr(machine, "MAX_WAITING_BYTES", 5000)
    analysis = play(Net(), 6, Talker(kind="crf", per_second=500, change=lambda sent: sent.n % 100 != 50)).analyse()
    (stream,), (summary,) = analysis.network.streams, streams(analysis, [])
    assert (len(stream.figures.losses), summary.lost_frames) == (3, 30)
    assert 4 <= len(summary.margin_series) <= 8
    assert {each.mean_us for each in summary.margin_series} == {1500}


def test_time_sources_are_bounded(monkeypatch):
    monkeypatch.setattr(timebase, "MAX_TIME_SOURCES", 2)
    net = Net()
    net.frames += sorted(frame for n in range(4) for frame in syncs(net.now + SECOND, 0.2, bytes([2, 0, 0, 0, 9, n])))
    analysis = Analysis(open_capture(io.BytesIO(net.pcap()), name="x")).run()
    assert any("more than 2 ports whose Sync" in each for each in analysis.warnings())


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_damaged_headers_crash_nothing(seed):
    dice = random.Random(seed)
    net = play(Net(), 0.7, Talker(**list(KINDS.values())[seed]))
    for _ in range(150):
        time, data = net.frames[at := dice.randrange(10, len(net.frames))]
        if data[12] == 0x81:
            where = dice.choice([19, 20, 21, *range(30, len(data[:50]))])
            data = data[:where] + dice.randbytes(1) + data[where + 1 :]
            net.frames[at] = time + dice.choice([0, 0, -MS, 40 * MS]), data[: dice.choice([None, None, 43, 47])]
    assert streams(net.analyse(), [])[0].frames


@needs_corpus
def test_a_real_crf_stream_with_two_senders():
    analysis = Analysis(open_capture(CORPUS / "public" / "crf-stream.pcap")).run()
    (stream,) = streams(analysis, [])
    assert (stream.frames, stream.other_sender_frames, stream.sequence_gaps) == (999, 497, 0)
    assert stream.rate_ppm == pytest.approx((20_000_000 / 19_999_908 - 1) * 1e6, abs=0.01)


def test_a_stream_from_another_capture_in_the_file_is_no_witness():
    net = Net()
    start = (net.now // SECOND + 1) * SECOND
    play(net, 0.4, Talker(), Talker.second(), gptp=False, capture=stalled(200 * MS, 20 * MS))
    net.frames = sorted([*net.frames, *Talker(b"\x02" * 6, 77, b"\x91\xe0\xf0\0\0\1").frames(start, 0.4)])
    assert net.findings() == []
