import io
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from avdecc_analyze.capture import CaptureError, from_pairs, from_pyshark, merge, open_capture
from tests.capture.build import MS, T0, aaf, aecp, commands, ethernet, pcap, pcapng, read


def merged(folder, *contents):
    for n, content in enumerate(contents):
        (folder / str(n)).write_bytes(content)
    source = merge(open_capture(folder / str(n)) for n in range(len(contents)))
    return list(source), source.info


def test_a_ring_buffer_in_any_order_is_one_capture(tmp_path):
    frames = sorted(commands(900) + [(T0 + n * 125_000 + 1, ethernet(aaf(n, n))) for n in range(9000)])
    items, info = merged(tmp_path, pcapng(frames[7000:]), pcap(frames[:3000]), pcap([]), pcapng(frames[3000:7000]))
    whole_items, whole = read(pcapng(frames))
    assert items == whole_items
    assert (info.kinds, info.interfaces, info.bytes_read) == (whole.kinds, ["interface 0"], info.bytes_total)


def test_two_taps_see_copies_of_each_other(tmp_path):
    frames = commands(50)
    items, info = merged(tmp_path, pcapng(frames), pcap((time + 7 * MS + 1, data) for time, data in frames))
    assert [(f.payload, f.interface) for f in items[:-1] if not f.copy_of] == [(aecp(n), 0) for n in range(50)]
    assert (info.frames, info.copies, len(info.interfaces)) == (100, 50, 2)


def test_damage_is_named_by_file_and_the_rest_is_read(tmp_path):
    _, info = merged(tmp_path, pcapng(commands(5))[:-9], pcap(commands(5, start=5)))
    assert (info.frames, info.warnings) == (
        9,
        [f"{tmp_path / '0'}: reading stopped after frame 4: the file is cut short"],
    )


def test_pipes_can_be_merged():
    sources = [open_capture(io.BytesIO(pcap(commands(9)[n::3]))) for n in range(3)]
    assert [frame.payload for frame in list(merge(sources))[:-1]] == [aecp(n) for n in range(9)]


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (1700000000.000001, T0 + 1000),
        (1700000000, T0),
        (Decimal("1700000000.123456789"), T0 + 123456789),
        (datetime(2023, 11, 14, 22, 13, 20, 999999, UTC), T0 + 999999000),
        (float("nan"), 0),
        (1e30, 0),
    ],
)
def test_pairs_keep_their_time_exactly(time, expected):
    frame, _ = from_pairs(iter([(time, bytearray(ethernet(aecp())))]))
    assert (frame.time, frame.payload) == (expected, aecp())


def test_pyshark_without_raw_bytes_is_explained():
    with pytest.raises(CaptureError, match="include_raw=True"):
        list(from_pyshark([object()]))
