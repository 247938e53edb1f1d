"""Records that are found with numpy are those that the loop finds."""

import random
import struct

import pytest

from avdecc_analyze.capture import chains, open_capture
from avdecc_analyze.capture.records import Block
from tests.capture.build import MS, T0, Trickle, block, ethernet, interface, packet, pcap, pcapng


def frames(seed, start=T0, step=MS):
    dice = random.Random(seed)
    return [(start + n * step, ethernet(dice.randbytes(dice.randrange(46, 300)))) for n in range(400)]


def records(content, size, monkeypatch, with_numpy):
    monkeypatch.setattr(chains, "pays", lambda data, at: with_numpy and len(data) - at >= 64)
    source = open_capture(Trickle(content, size))
    chunks = [event.records() for event in source.events() if not isinstance(event, Block)]
    return [[(time, on.index, *rest) for time, on, *rest in chunk] for chunk in chunks], source.info.warnings


def holding(payload, at=200):
    """Frames of which one holds this payload, at each alignment."""
    others = frames(1)
    return [*others[:at], *((others[at][0], ethernet(bytes(n) + payload)) for n in range(4)), *others[at:]]


def spoiled(content, at):
    return content[:at] + b"\xff" * 8 + content[at + 8 :]


def contents(order):
    def ng(some):
        return pcapng(some, order=order)

    def classic(some, **how):
        return pcap(some, order=order, **how)

    few, start = frames(2)[:3], len(ng([]))
    unlike = packet(*few[0], order=order)[:-4] + bytes(4)
    return {
        "pcapng": ng(frames(1)),
        "a block in a payload": ng(holding(ng(few)[start:])),
        "a block in the first payload": ng(holding(ng(few)[start:], 0)),
        "half a block in a payload": ng(holding(struct.pack(order + "8I", 6, 2**32 - 4, 0, 0, 0, 0, 0, 0))),
        "a payload of sixes": ng(holding(struct.pack(order + "I", 6) * 300)),
        "other blocks": ng(frames(1))
        + block(4, bytes(4), order=order)
        + interface(order=order)
        + ng(frames(2))[start:],
        "lengths that differ": ng(frames(1)) + unlike + ng(frames(2))[start:],
        "an unknown interface": ng(frames(1)) + packet(*few[0], 1, order=order) + ng(frames(2))[start:],
        "a damaged pcapng": spoiled(ng(frames(1)), len(ng(frames(1)[:300])) + 20),
        "a cut pcapng": ng(frames(1))[:-5],
        "pcap": classic(frames(1)),
        "a record in a payload": classic(holding(classic(few)[24:])),
        "a snap length": classic(frames(1), snap=100),
        "a clock in 1970": classic((time, frame[:14].ljust(len(frame), b"\0")) for time, frame in frames(1, 0)),
        "days": classic(frames(1, step=10**12)),
        "an empty frame": classic([*frames(1), (T0, b""), *frames(2)]),
        "a damaged pcap": spoiled(classic(frames(1)), len(classic(frames(1)[:300])) + 8),
        "a cut pcap": classic(frames(1))[:-5],
    }


CONTENTS = {order: contents(order) for order in "<>"}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", CONTENTS["<"])
@pytest.mark.parametrize("size", [5003, 40_000])
def test_numpy_finds_what_the_loop_finds(order, name, size, monkeypatch):
    expected = records(CONTENTS[order][name], size, monkeypatch, with_numpy=False)
    assert sum(map(len, expected[0])) >= 300
    assert records(CONTENTS[order][name], size, monkeypatch, with_numpy=True) == expected


@pytest.mark.parametrize("order", "<>")
def test_an_ordinary_file_is_one_chain(order):
    chain = chains.Chain(CONTENTS[order]["pcapng"], len(pcapng([])), 28)
    chains.find_packet_blocks(chain, order, 1)
    assert (len(chain.starts), chain.end) == (400, len(chain.data))
    chain = chains.Chain(CONTENTS[order]["pcap"], 24, 16)
    chains.find_pcap_records(chain, order)
    assert (len(chain.starts), chain.end) == (400, len(chain.data))
