"""A bit error on the cable is not the device's fault."""

import struct

import pytest

from avdecc_analyze.capture import Blackout, from_pairs, limits
from avdecc_analyze.capture import frames as sorter
from tests.capture.build import (
    LISTENER,
    MS,
    T0,
    aaf,
    ethernet,
    frames_of,
    interface,
    packet,
    pcap,
    pcapng,
    read,
    runs_of,
    section,
    with_fcs,
)
from tests.capture.wrap import mirrored


def command(n, **addresses):
    return ethernet(b"\xfb\0\0\x2c" + bytes(range(1, 17)) + struct.pack(">HH", n, 2) + b"text" * 8, **addresses)


def flipped(frame, at=16):
    return frame[:at] + bytes([frame[at] ^ 2]) + frame[at + 1 :]


def timed(frames):
    return [(T0 + n * MS, frame) for n, frame in enumerate(frames)]


PLAIN = [command(n) for n in range(12)]
TAPS = {
    "an FCS": with_fcs,
    "a timestamp behind it": lambda frame: with_fcs(frame) + struct.pack(">II", 1_700_000_000, frame[35]),
    "a trailer with its own FCS": lambda frame: with_fcs(with_fcs(frame) + bytes(range(12))),
    "trailers of several lengths": lambda frame: with_fcs(frame) + b"tap!" * (1 + frame[35] % 3),
}


@pytest.mark.parametrize("tap", TAPS)
def test_the_fcs_and_what_follows_come_off(tap):
    assert frames_of(pcap(timed(map(TAPS[tap], PLAIN)))) == frames_of(pcap(timed(PLAIN)))


@pytest.mark.parametrize("tap", [*TAPS.values(), lambda frame: mirrored(with_fcs(frame))])
@pytest.mark.parametrize("damaged", [[0], [1], [5, 6], [11]])
@pytest.mark.parametrize("at", [8, 16, 50], ids=["in the address", "in the length", "further on"])
def test_a_wrong_fcs_among_right_ones_is_damage(tap, damaged, at):
    frames = [tap(frame) for frame in PLAIN]
    for n in damaged:
        frames[n] = flipped(frames[n], frames[n].index(PLAIN[n]) + at + n % 2)
    items, info = read(pcap(timed(frames)))
    assert info.kinds == {"AVDECC": 12 - len(damaged), "bad FCS": len(damaged)}
    assert [item for item in items if isinstance(item, Blackout)] == [Blackout(*[T0 + n * MS] * 2) for n in damaged]
    assert "damaged on the cable" in info.warnings[0]


def test_a_declared_fcs_is_heeded_once_one_was_right():
    start = section() + interface(options=[(13, b"\x04")])
    stamped = start + b"".join(packet(time, frame + b"time") for time, frame in timed(PLAIN))
    assert frames_of(stamped) == frames_of(pcap(timed(PLAIN)))
    content = start + packet(T0, with_fcs(PLAIN[0][:38])) + packet(T0 + MS, flipped(with_fcs(PLAIN[1][:38])))
    assert read(content)[1].kinds == {"AVDECC": 1, "bad FCS": 1}


@pytest.mark.parametrize("own", [lambda frame: frame, lambda frame: frame[:38], lambda frame: frame + bytes(8)])
def test_what_the_capturing_host_sends_has_no_fcs_and_is_sound(own):
    frames = [own(command(n, source=LISTENER)) if n % 2 else with_fcs(command(n)) for n in range(12)]
    assert read(pcap(timed(frames)))[1].kinds == {"AVDECC": 12}


def test_an_interface_without_fcs_is_not_judged_by_another():
    content = pcapng(timed(map(with_fcs, PLAIN))) + interface() + packet(T0 + 99 * MS, PLAIN[0] + b"junk", 1)
    assert read(content)[1].kinds == {"AVDECC": 13}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("flags", "kind"), [(1 << 24, "bad FCS"), (1 << 31, "bad FCS"), (1 << 27 | 1, "AVDECC")])
@pytest.mark.parametrize("wrap", [bytes, mirrored])
def test_the_error_flags_of_a_packet_are_heeded(order, flags, kind, wrap):
    marked = packet(T0, wrap(PLAIN[0]), options=[(2, struct.pack(order + "I", flags))], order=order)
    assert read(pcapng([], order=order) + marked)[1].kinds == {kind: 1}


def test_a_packets_flags_may_declare_its_fcs():
    content = pcapng([]) + packet(T0, PLAIN[0] + b"time", options=[(2, struct.pack("<I", 4 << 5))])
    assert frames_of(content)[0].payload == PLAIN[0][14:]


@pytest.mark.parametrize("flagged", [False, True])
def test_damaged_audio_is_left_out_of_its_stream_in_bulk_too(flagged, monkeypatch):
    monkeypatch.setattr(sorter, "BULK_AFTER", 10)
    content = pcapng([])
    for n in range(3000):
        frame = ethernet(aaf(n, n, size=48))
        frame = frame if flagged else with_fcs(frame)
        flags = [(2, struct.pack("<I", (n == 2500) << 24))] * flagged
        content += packet(T0 + n * 1000, flipped(frame, 32) if n == 2500 else frame, options=flags)
    (run,) = runs_of(content)  # a changed channel count would have begun another
    assert run.frames == 2999


def test_a_flood_of_senders_is_held_to_its_limit():
    source = sorter._Sorter(read(pcap([]))[1])
    frames = (with_fcs(command(1, source=n.to_bytes(6))) for n in range(limits.MAX_SENDERS + 10))
    assert sum(map(len, source.batches(from_pairs([(1, frame) for frame in frames]).events()))) > limits.MAX_SENDERS
    assert len(source._checksums._scores) == 10
