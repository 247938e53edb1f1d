"""The streams command: levels and WAV files."""

import json
import struct
import wave

import pytest
from click.testing import CliRunner

from avdecc_analyze.cli import main
from avdecc_analyze.machines.avtp import samples
from avdecc_analyze.report.files import wav
from tests.scenario import Net
from tests.streams.talkers import AES3, FLOAT, INT_16, INT_24, MS, US, Talker, noisy, play, tone, whole

NAME = "0200000010010000.wav"
PACKINGS = {
    "int 32": ({}, 4),
    "int 24 at 44.1 kHz": ({"sample_format": INT_24, "rate": 44_100}, 3),
    "int 16": ({"sample_format": INT_16}, 2),
    "aes3": ({"sample_format": AES3}, 3),
    "am824 at 44.1 kHz": ({"kind": "61883", "rate": 44_100}, 3),
    "am824 blocking": ({"kind": "61883 blocking"}, 3),
}


def ramp(n):
    return (n % 1999 + 1) / 2000 * (-1) ** n


def run(tmp_path, net, *arguments):
    (path := tmp_path / "in.pcap").write_bytes(net if isinstance(net, bytes) else net.pcap())
    return CliRunner().invoke(main, ["streams", str(path), *map(str, arguments)], catch_exceptions=False)


def listed(tmp_path, net):
    return json.loads(run(tmp_path, net, "--json").stdout)["streams"]


def written(path):
    with wave.open(str(path)) as file:
        size, data = file.getsampwidth(), file.readframes(file.getnframes())
        values = [int.from_bytes(data[at : at + size], "little", signed=True) for at in range(0, len(data), size)]
        return file.getframerate(), size, [values[n :: file.getnchannels()] for n in range(file.getnchannels())]


@pytest.mark.parametrize(("packing", "size"), PACKINGS.values(), ids=PACKINGS)
def test_a_wav_file_has_each_sample_and_silence_for_lost_frames(tmp_path, packing, size):
    sent = []

    def change(frame):
        sent.append(frame)
        return frame.n not in (50, 203, 204) and not 400 <= frame.n < 700

    talker = Talker(signals=[ramp, tone(-6)], change=change, **packing)
    run(tmp_path, play(Net(), 0.1, talker, gptp=False), "--wav", tmp_path)
    kept = {n for each in sent.copy() if change(each) for n in range(each.first, each.first + each.count)}
    expected = [[whole(signal(n), 8 * size) * (n in kept) for n in range(max(kept) + 1)] for signal in talker.signals]
    assert written(tmp_path / NAME) == (talker.rate, size, expected)


def test_noise_that_reorders_frames_changes_no_sample(tmp_path):
    net = play(Net(), 1.1, Talker(signals=[ramp], sample_format=INT_16), capture=noisy(100 * US))
    run(tmp_path, net, "--wav", tmp_path)
    assert written(tmp_path / NAME)[2] == [[whole(ramp(n), 16) for n in range(52_800)]]


def test_floats_stay_floats(tmp_path):
    run(tmp_path, play(Net(), 0.01, Talker(signals=[ramp], sample_format=FLOAT)), "--wav", tmp_path)
    data = (tmp_path / NAME).read_bytes()
    assert struct.unpack_from("<HHIIHH", data, 20) == (3, 1, 48_000, 192_000, 4, 32)
    assert data[44:] == struct.pack("<480f", *map(ramp, range(480)))


def interrupted(frames=6000):
    talker = Talker(signals=[ramp], sample_format=INT_16, change=lambda sent: not 100 <= sent.n < 100 + frames)
    return play(Net(), (frames + 200) / 8000, talker, capture=noisy(20 * US))


def test_an_interruption_keeps_its_length(tmp_path):
    run(tmp_path, interrupted(), "--wav", tmp_path)
    assert written(tmp_path / NAME)[2] == [[whole(ramp(n), 16) * (not 600 <= n < 36_600) for n in range(37_200)]]


def test_a_long_gap_is_shortened(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "MAX_GAP_SECONDS", 1)
    result = run(tmp_path, interrupted(20_000), "--wav", tmp_path)
    assert len(written(tmp_path / NAME)[2][0]) == 600 + 48_000 + 600
    assert "gaps shortened to 1 s of silence: 1" in result.stderr


def test_a_file_ends_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "MAX_WAV_BYTES", 1001)
    result = run(tmp_path, interrupted(), "--wav", tmp_path)
    assert written(tmp_path / NAME)[2] == [[whole(ramp(n), 16) for n in range(500)]]
    assert "the audio after 1,001 bytes is left out" in result.stderr


def test_files_and_channels_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "MAX_WAV_FILES", 2)
    monkeypatch.setattr(samples, "MAX_CHANNELS", 3)
    result = run(tmp_path, play(Net(), 0.01, *(Talker(stream_id=n + 1) for n in range(4))), "--wav", tmp_path)
    assert len(list(tmp_path.glob("*.wav"))) == 2
    assert "more than 2 WAV files" in result.stderr
    assert "more than 3 channels" in result.stderr


def test_a_new_format_begins_a_new_file(tmp_path):
    net = play(play(Net(), 0.01, Talker()), 0.01, Talker(rate=96_000), Talker.second(kind="crf", per_second=500))
    run(tmp_path, net, "--wav", tmp_path / "new" / "folder")
    assert [written(each)[0] for each in sorted((tmp_path / "new" / "folder").iterdir())] == [96_000, 48_000]


@pytest.mark.parametrize("link", [False, True])
def test_a_capture_is_never_overwritten(tmp_path, link):
    content = play(Net(), 0.01, Talker()).pcap()
    (tmp_path / NAME).symlink_to(tmp_path / "in.pcap") if link else (tmp_path / NAME).write_bytes(content)
    result = run(tmp_path, content, "--wav", tmp_path)
    assert (result.exit_code, (tmp_path / NAME).read_bytes()) == (2, content)
    assert "is no WAV file" in result.stderr


def test_an_earlier_wav_file_is_replaced(tmp_path):
    for seconds in 0.02, 0.01:
        run(tmp_path, play(Net(), seconds, Talker()), "--wav", tmp_path)
    assert len(written(tmp_path / NAME)[2][0]) == 480


def test_frames_cut_by_the_snap_length_are_silence(tmp_path):
    net = play(Net(), 0.01, Talker(signals=[ramp, ramp]), gptp=False)
    net.frames[-9] = net.frames[-9][0], net.frames[-9][1][:64]
    result = run(tmp_path, net, "--wav", tmp_path)
    assert written(tmp_path / NAME)[2][0] == [whole(ramp(n), 32) * (n // 6 != 71) for n in range(480)]
    assert "snap length" in result.stderr


@pytest.mark.parametrize("packing", [{"sample_format": FLOAT}, *(each for each, _ in PACKINGS.values())])
def test_levels(tmp_path, packing):
    def clipped(n):
        return 1 if 100 <= n < 105 or n == 200 else 0.01

    def dropout(n):
        return 0 if 1000 <= n < 1480 else 0.5

    talker = Talker(signals=[tone(-20), None, clipped, dropout], **packing)
    sine, silent, loud, holed = listed(tmp_path, play(Net(), 0.05, talker))[0]["channels"]
    assert (sine["peak_dbfs"], sine["rms_dbfs"]) == pytest.approx((-20, -23.01), abs=0.02)
    assert (silent["silent"], silent["peak_dbfs"], sine["silent"]) == (True, None, False)
    assert (loud["clipped_samples"], loud["peak_dbfs"], sine["clipped_samples"]) == (5, 0, 0)
    assert holed["longest_silence_seconds"] == pytest.approx(480 / talker.rate, abs=1e-6)


def test_clipping_and_silence_run_on_from_one_window_to_the_next(tmp_path):
    talker = Talker(signals=[lambda n: -1 if n > 40_000 else 0], sample_format=INT_16)
    (channel,) = listed(tmp_path, play(Net(), 1.1, talker, gptp=False))[0]["channels"]
    assert (channel["clipped_samples"], channel["longest_silence_seconds"]) == (12_799, round(40_001 / 48_000, 6))


def test_the_page(tmp_path, snapshot):
    talkers = Talker(signals=[tone(-12), None], ppm=3, margin=-MS), Talker.second(kind="crf", per_second=500, ppm=3)
    assert run(tmp_path, play(Net(), 0.6, *talkers)).stdout == snapshot


def test_entity_takes_the_address_of_a_talker_without_avdecc(tmp_path):
    result = run(
        tmp_path, play(Net(), 0.01, Talker(), Talker.second()), "--entity", "02:00:00:00:20:01", "--wav", tmp_path
    )
    assert (result.stdout.count("Stream 0x"), result.stderr) == (1, "")
    assert [each.name for each in tmp_path.glob("*.wav")] == ["0200000020010000.wav"]


def test_a_capture_without_streams_says_so(tmp_path):
    assert "no stream frames" in run(tmp_path, Net()).stderr
