import io
import random
import struct

import pytest

from avdecc_analyze.capture import Blackout, Frame, StreamRun, from_pairs, limits, open_capture
from avdecc_analyze.capture import frames as sorter
from avdecc_analyze.capture.stream_runs import MAX_KEPT_BYTES, ROW, Streams
from avdecc_analyze.machines.avtp.table import Table
from tests.capture.build import (
    LISTENER,
    MS,
    T0,
    Trickle,
    aaf,
    aecp,
    cooked,
    cooked2,
    crf,
    ethernet,
    interface,
    packet,
    pcap,
    pcapng,
    preamble,
    read,
    runs_of,
    section,
)
from tests.support import CORPUS, needs_corpus

INTERVAL = 125_000


def flow(payloads):
    return [(T0 + n * INTERVAL, ethernet(payload)) for n, payload in enumerate(payloads)]


def whole(run, columns):
    return (
        run.first,
        run.stream_id,
        run.last_number,
        run.last_time,
        run.frames,
        Table.of(run.rows, None).rows[:, columns].tobytes(),
    )


def test_runs_end_at_fixed_boundaries_and_stay_near_the_control_frames():
    frames = flow(aaf(n, n) for n in range(2000))
    frames.insert(1000, (T0 + 1000 * INTERVAL, ethernet(aecp())))
    items, info = read(pcap(frames))
    assert [type(item) for item in items[:-1]] == [StreamRun, Frame, StreamRun, StreamRun]
    assert [(r.first.number, r.last_number, r.last_time - T0, r.frames) for r in runs_of(pcap(frames))] == [
        (1, 800, 100 * MS - INTERVAL, 800),
        (801, 1601, 200 * MS - INTERVAL, 800),
        (1602, 2001, 250 * MS - INTERVAL, 400),
    ]
    assert info.kinds == {"AVTP stream": 2000, "AVDECC": 1}


def test_a_new_format_tag_or_address_ends_a_run():
    tags = [(0x8100, 0x6002)]
    frames = [ethernet(aaf(0)), ethernet(aaf(2, channels=8)), ethernet(aaf(3, channels=8), tags=tags)]
    frames.append(ethernet(aaf(4, channels=8), destination=LISTENER, tags=tags))
    assert [run.frames for run in runs_of(pcap((T0, frame) for frame in frames))] == [1, 1, 1, 1]


def test_empty_61883_packets_do_not_end_a_run():
    def iec(n, fdf):
        return struct.pack(">BBBBQIIHBB", 0, 0x80, n, 0, 1, n, 0, 8, 0x5F, 0xA0) + bytes([63, 8, 0, n, 0x90, fdf, 0, 0])

    assert [run.frames for run in runs_of(pcap(flow(iec(n, 0xFF if n % 4 else 2) for n in range(20))))] == [20]


def test_streams_past_the_limit_are_only_counted():
    items, info = read(pcap((T0, ethernet(aaf(0, stream_id=n))) for n in range(limits.MAX_STREAMS + 50)))
    assert (len(items) - 1, info.frames) == (limits.MAX_STREAMS, limits.MAX_STREAMS + 50)
    assert "streams flow at once" in info.warnings[0]


@pytest.mark.parametrize("bulk_after", [1, 10**9], ids=["in bulk", "one at a time"])
def test_of_a_giant_frame_only_the_start_is_kept(bulk_after, monkeypatch):
    monkeypatch.setattr(sorter, "BULK_AFTER", bulk_after)
    payloads = [aaf(n, n) for n in range(1000)]
    payloads[900:] = [each.ljust(2 * MAX_KEPT_BYTES, b"\7") for each in payloads[900:]]
    source = open_capture(io.BytesIO(pcap(flow(payloads))))
    source.info.keeps_samples = True
    table = Table.of([rows for item in source if isinstance(item, StreamRun) for rows in item.rows], None)
    assert table["kept"].tolist() == [min(len(each), MAX_KEPT_BYTES) for each in payloads]
    assert table.rows[-1, ROW.size :].tobytes() == payloads[-1][:MAX_KEPT_BYTES]


def test_streams_that_ended_make_room():
    count = limits.MAX_STREAMS + 50
    assert len(runs_of(pcap((T0 + n * 100 * MS, ethernet(aaf(0, stream_id=n))) for n in range(count)))) == count


def troubled_network(seed):
    """Streams of several sizes with loss, copies, a stuck talker, changes of format and time that steps back."""
    dice, frames, channels, mr = random.Random(seed), [], 2, 0
    for n in range(2500):
        time = T0 + n * INTERVAL + dice.randrange(-2, 50) * 1000 - (n > 2000) * 150 * MS
        channels, mr = channels + (dice.random() < 0.003), mr ^ (dice.random() < 0.01)
        tags = [(0x88A8, 1), (0x8100, n // 700)][n // 900 :]
        sent = [
            ethernet(aaf(n, n, 2**63 + 5, channels, mr, dice.random() < 0.1), tags=tags),
            ethernet(aaf(n, n, 2**63 + 5, size=48), source=b"\xfe" * 6, destination=bytes([n // 1100]) * 6),
            ethernet(aaf(0, 0, stream_id=9)),
            *[ethernet(crf(n // 10, mr=mr, tu=n % 3 == 0))] * (n % 10 == 0),
            *[ethernet(aecp(n)), ethernet(b"E" * 99, ethertype=0x800), b"runt"] * (dice.random() < 0.02),
        ]
        frames += [(time + copy * 900, data) for data in sent for copy in range(dice.choice([0, *[1] * 30, 2, 3]))]
    return frames


def two_clocks(frames):
    head = section() + interface(resolution=0x80 | 30) + interface(113, 6, [(14, struct.pack("<q", 100))])
    return head + b"".join(
        packet(time // 1000 - 10**8, cooked(data), 1) if n % 50 == 0 else packet(time * 2**30 // 10**9, data)
        for n, (time, data) in enumerate(frames)
    )


FORMS = {
    "pcap": pcap,
    "snapped": lambda frames: pcap(frames, snap=44, order=">"),
    "pcapng": lambda frames: pcapng(frames, order=">"),
    "cooked": lambda frames: pcap([(time, cooked2(data)) for time, data in frames], 276),
    "preamble": lambda frames: pcapng([(time, preamble(data)) for time, data in frames], 274),
    "two clocks": two_clocks,
}


def items_of(file, keeps_samples, form):
    columns = slice(16, 56) if form == "preamble" else slice(None)  # a row may end in the FCS, which nothing reads
    source = open_capture(file, name="capture")
    source.info.keeps_samples = keeps_samples
    return [whole(item, columns) if isinstance(item, StreamRun) else item for item in source], source.info.kinds


@pytest.mark.parametrize(
    ("form", "keeps_samples"), [*((form, False) for form in FORMS), ("snapped", True), ("pcap", True)]
)
def test_numpy_agrees_with_reading_one_frame_at_a_time(form, keeps_samples, monkeypatch):
    content = FORMS[form](troubled_network(form))
    one_by_one, piece = [], Streams.piece
    monkeypatch.setattr(Streams, "piece", lambda self, frame: one_by_one.append(1) or piece(self, frame))
    monkeypatch.setattr(sorter, "BULK_AFTER", 1)
    in_bulk = [items_of(Trickle(content, size), keeps_samples, form) for size in (9_000, 60_000)]
    looked_at = len(one_by_one) / 2
    monkeypatch.setattr(sorter, "BULK_AFTER", 10**9)
    expected = items_of(io.BytesIO(content), keeps_samples, form)
    assert in_bulk == [expected, expected]
    assert looked_at < expected[1].total() * 0.7


def test_frames_in_memory_give_the_runs_of_a_file():
    frames = [(T0 // 10**9 + n / 8000, ethernet(aaf(n, n))) for n in range(4000)]
    assert [run.frames for run in list(from_pairs(frames))[:-1]] == [800] * 5


def test_a_drop_count_amid_audio_is_not_overlooked():
    content = pcapng([]) + b"".join(
        packet(time, data, options=[(2, bytes(4)), (4, struct.pack("<Q", n == 5000))])
        for n, (time, data) in enumerate(flow(aaf(n, n) for n in range(6000)))
    )
    blackouts = [item for item in read(content)[0] if isinstance(item, Blackout)]
    assert blackouts == [Blackout(T0 + 4999 * INTERVAL, T0 + 5000 * INTERVAL, 1)]


@needs_corpus
def test_a_real_crf_stream():
    runs = runs_of(CORPUS / "public" / "crf-stream.pcap")
    assert {(run.stream_id, run.first.tci) for run in runs} == {(0x3CCE150000160001, 0x4046)}
    assert sum(run.frames for run in runs) == 999
