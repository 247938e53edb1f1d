import random
from copy import copy

import pytest

from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.report.data.streams import streams
from tests import avb
from tests.avb import Audio, bridge, declare, pair
from tests.models import aaf
from tests.rules.cases import case
from tests.scenario import Net
from tests.streams.talkers import MS, SECOND, US, Talker, measure, play, syncs


def changing(when, **amounts):
    def change(sent):
        for name, amount in amounts.items():
            setattr(sent, name, getattr(sent, name) + amount * when(sent.n))

    return change


def sends(net, seconds=0.7, talker=None, **others):
    talker = Talker.of(talker, **others) if talker else Talker(**others)
    play(net, seconds, talker)
    return talker


@case("stream-destination")
def test_a_stream_to_address_zero(net, fault):
    return sends(net, 0.1, **{"address": bytes(6)} if fault else {})


@case("stream-frames-lost")
def test_frames_are_lost(net, fault):
    return sends(net, change=lambda sent: not fault or sent.n not in (100, 101, 4500))


@case("stream-sequence-num")
def test_sequence_num_skips_while_the_samples_go_on(net, fault):
    return sends(net, change=changing(lambda n: fault and n > 900, sequence_num=77))


@case("stream-senders-interleaved")
def test_two_senders_share_address_and_id(net, fault):
    first = Talker(kind="crf", per_second=500)
    second = Talker(kind="crf", per_second=500, phase=300 * US, change=changing(lambda n: True, sequence_num=90))
    play(net, 1.2, first, *[second] * fault)
    return first


@case("stream-samples-per-frame")
def test_a_frame_holds_half_a_sample(net, fault):
    return sends(net, 0.2, change=changing(lambda n: fault and n == 9, extra=bytes(4)))


@case("stream-samples-per-frame")
def test_frames_hold_the_samples_of_the_reported_format(net, fault):
    listener, talker = pair(net)
    avb.has_format(talker, avb.OUTPUT, aaf(2))
    net.controller.settle(listener, talker)
    return sends(net, 0.2, talker, per_second=4000 if fault else 8000)


@case("stream-milan-framing")
def test_milan_aaf_has_six_samples(net, fault):
    return sends(net, 0.2, net.milan(), per_second=4000 if fault else 8000)


@case("stream-milan-framing")
def test_milan_crf_has_interval_96(net, fault):
    return sends(net, 0.3, net.milan(), kind="crf", per_second=300 if fault else 500)


@case("stream-over-reservation")
def test_frames_fit_max_frame_size(net, fault):
    declare(talker := net.milan(), talker.stream)
    return sends(net, 0.2, talker, signals=[None] * (8 + fault))


@case("stream-over-reservation")
def test_frames_fit_max_interval_frames(net, fault):
    declare(bridge(net), (talker := net.ieee()).stream)
    return sends(net, 0.2, talker, per_second=16_000 if fault else 8000)


@case("stream-bursts")
def test_a_talker_sends_eight_frames_each_millisecond(net, fault):
    return sends(net, 1, change=changing(lambda n: fault * (7 - n % 8), time=122 * US))


@case("stream-late")
def test_presentation_times_are_in_the_past(net, fault):
    return sends(net, margin=-10 * US if fault else 10 * US)


@case("stream-early")
def test_presentation_times_are_beyond_the_offset(net, fault):
    listener, talker = pair(net)
    net.controller.settle(listener, talker)
    avb.source_info(talker, msrp_accumulated_latency=MS)
    return sends(net, talker=talker, margin=1140 * US if fault else 1120 * US)


def test_without_the_offset_a_long_margin_may_have_been_set():
    found = [measure(0.7, Talker(margin=each))[-1] for each in (2100 * US, 4 * MS, 700 * MS)]
    assert found == [{}, {"stream-early": "info"}, {"stream-early": "warning"}]


@case("stream-margin-drift")
def test_the_margin_shrinks(net, fault):
    return sends(net, 3, change=changing(lambda n: fault * n, time=20))


def test_drift_that_ends_in_lateness_is_one_finding():
    stream, found = measure(4, Talker(margin=500 * US, change=changing(lambda n: n, time=20)))
    assert (round(stream.margin_drift_ppm), found) == (-160, {"stream-late": "warning"})


@case("stream-timestamps-repeat")
def test_one_timestamp_for_eight_frames(net, fault):
    return sends(net, change=changing(lambda n: fault * (n % 8), timestamp=-125 * US))


def test_repeats_that_begin_and_end_are_no_jumps():
    stuck = changing(lambda n: (6000 <= n < 14_000) * (n % 8), timestamp=-125 * US)
    figures, found = measure(3, Talker(change=stuck))
    assert figures.timestamp_jumps == 0 and "stream-timestamps-repeat" in found


@case("stream-timestamps-jump")
def test_timestamps_jump_by_one_sample(net, fault):
    """The near miss says so with mr."""
    return sends(net, change=changing(lambda n: n > 4200, timestamp=20_833, mr=not fault))


@case("stream-timestamps-jitter")
def test_timestamps_jitter(net, fault):
    dice = random.Random(1)
    return sends(net, change=changing(lambda n: round(dice.gauss(0, 5000 if fault else 1000)), timestamp=1))


def test_timestamps_that_go_to_and_fro_are_jitter_and_not_jumps():
    found = measure(0.7, Talker(change=changing(lambda n: n % 2, timestamp=40 * US)))[-1]
    assert found == {"stream-timestamps-jitter": "warning"}


@case("stream-timestamp-valid")
def test_tv_follows_the_data_block_count(net, fault):
    def change(sent):
        sent.tv |= fault

    return sends(net, 0.2, kind="61883", change=change)


@case("stream-timestamps-uncertain")
def test_tu_stays_set(net, fault):
    return sends(net, change=changing(lambda n: fault and n > 800, tu=1))


@case("stream-tu-missing")
def test_tu_is_set_at_a_change_of_grandmaster(net, fault):
    talker = Talker.of(net.milan(), kind="crf", per_second=500)
    talker.change = changing(lambda n: not fault and 1000 <= n < 1130, tu=1)
    play(net, 4, talker, source=talker.mac, grandmaster=lambda time: 1 + (time > 2 * SECOND))
    return talker


def test_of_two_times_on_the_wire_the_one_that_suits_a_stream_is_taken():
    net = play(Net(), 1, Talker(), ahead=lambda time: 700 * MS)
    start = net.now // SECOND * SECOND - SECOND * (net.now % SECOND < 500 * MS)
    net.frames = sorted([*net.frames, *syncs(start + MS, 1, source=bytes.fromhex("020000000bb2"))])
    (figures,) = streams(net.analyse(), [])
    assert figures.margin_us == pytest.approx(1500, abs=5)


def test_tu_long_before_a_change_of_grandmaster_is_not_for_that():
    net = Net()
    talker = Talker.of(net.milan(), kind="crf", per_second=500, change=changing(lambda n: 100 <= n < 230, tu=1))
    play(net, 10, talker, source=talker.mac, grandmaster=lambda time: 1 + (time > 8 * SECOND))
    assert "stream-tu-missing" in dict(net.faults())


@case("stream-clock-rate")
def test_a_media_clock_is_off(net, fault):
    return sends(net, ppm=60 if fault else 49)


def test_without_gptp_the_grandmaster_may_be_the_one_that_is_off():
    found = [measure(0.7, Talker(ppm=each), gptp=False)[-1] for each in (-80, -110)]
    assert found == [{"stream-clock-rate": "info"}, {"stream-clock-rate": "warning"}]


@case("stream-clocks-differ")
def test_a_listener_has_streams_with_two_clocks(net, fault):
    listener, first, second = net.milan(), net.milan(), net.milan()
    net.controller.settle(listener, first)
    net.controller.settle(listener, second, listener_unique_id=1)
    play(net, 0.7, Talker.of(first, ppm=5), Talker.of(second, ppm=-7 if fault else 5, phase=US), gptp=False)
    return second


def test_two_clocks_that_meet_nowhere_are_an_info():
    assert measure(0.7, Talker(), Talker.second(ppm=9), gptp=False)[-1] == {"stream-clocks-differ": "info"}


@pytest.mark.parametrize(("rate", "slip"), [(48_000, "2.08 s"), (96_000, "1.04 s")])
def test_how_often_two_clocks_slip_depends_on_the_rate(rate, slip):
    net = play(Net(), 0.7, Talker(rate=rate), Talker.second(ppm=10, rate=rate), gptp=False)
    assert net.findings(select=["stream-clocks-differ"])[0].message.endswith(f"slips a sample every {slip}.")


@case("stream-id-secondary")
def test_a_redundant_pair_has_two_ids(net, fault):
    talker = net.milan(version="1.3", features=MilanFeatures.REDUNDANCY)
    secondary = copy(talker)
    secondary.mac = bytes.fromhex("020000000177")
    secondary.advertise(interface_index=1)
    same = {"stream_id": talker.stream["stream_id"]} if fault else {}
    avb.play(1, Audio(talker), Audio(secondary, **same))
    return secondary
