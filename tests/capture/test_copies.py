import pytest

from avdecc_analyze.capture import limits
from avdecc_analyze.capture.copies import Copies
from tests.capture.build import LISTENER, MS, T0, aecp, commands, cooked, ethernet, frames_of, pcap, pcapng
from tests.support import CORPUS, needs_corpus

A, B, C = (ethernet(aecp(n)) for n in (1, 2, 3))
TAGGED_A, TAGGED_B = (ethernet(aecp(n), tags=[(0x8100, 0)]) for n in (1, 2))

# Each is a list of (milliseconds, frame, the frame number that it copies).
STORIES = {
    "recorded twice": [(0, A, 0), (0.005, A, 1), (0.01, A, 1)],
    "padded on the way out": [(0, A, 0), (0.1, A.ljust(60, b"\0"), 1)],
    "tagged on the way out": [(0, A, 0), (1, B, 0), (5, TAGGED_A, 1), (6, TAGGED_B, 2)],
    "time steps back": [(1, A, 0), (0.9, A, 1)],
    "a retry": [(0, A, 0), (250, A, 0)],
    "an eager retry, recorded twice": [(0, A, 0), (0.1, A, 1), (50, A, 0), (50.1, A, 3)],
    "a quick repeat": [(0, A, 0), (5, A, 0)],
    "there and back": [(0, A, 0), (0.1, B, 0), (0.2, A, 0)],
    "there and back, twice": [(0, A, 0), (0.1, A, 1), (0.2, B, 0), (0.3, B, 3), (0.4, A, 0), (0.5, A, 5)],
    "a mirror port interleaves": [(0, C, 0), (0.1, C, 1), (9, A, 0), (9.1, B, 0), (9.2, A, 3), (13, B, 4)],
    "another sender between": [(0, A, 0), (0.1, ethernet(aecp(2), source=LISTENER), 0), (0.2, A, 1)],
    "a redundant device's other port": [(0, A, 0), (0, ethernet(aecp(1), source=LISTENER), 0)],
    "another destination": [(0, A, 0), (0, ethernet(aecp(1), destination=LISTENER), 0)],
    "an endless burst": [(0, A, 0), (1.5, A, 1), (3, A, 0)],
}


@pytest.mark.parametrize("name", STORIES)
def test_copies_are_told_from_repeats(name):
    content = pcap((T0 + round(ms * MS), frame) for ms, frame, _ in STORIES[name])
    assert [frame.copy_of for frame in frames_of(content)] == [copy_of for _, _, copy_of in STORIES[name]]


def test_a_linux_bridge_shows_a_frame_on_every_port():
    seen = [(0, A, 2), (5, B, 2), (20, A, 4), (24, A, 4), (0, A, 2), (30, B, 4)]
    content = pcap([(T0 + microseconds * 1000, cooked(frame, way)) for microseconds, frame, way in seen], link=113)
    assert [frame.copy_of for frame in frames_of(content)] == [0, 0, 1, 1, 1, 2]


def test_memory_is_bounded_and_no_copy_is_missed():
    copies = Copies()
    for frame in frames_of(pcapng(commands(3 * limits.MAX_RECENT_FRAMES, step=1000))):
        assert (copies.original(frame, b""), copies.original(frame, b"")) == (0, frame.number)
    assert max(map(len, vars(copies).values())) <= limits.MAX_RECENT_FRAMES


@needs_corpus
@pytest.mark.parametrize("scenario", ["milan-enumerate", "milan-bind-unbind", "openavnu-connect"])
def test_an_any_capture_holds_what_the_bridge_saw(scenario):
    def sent(vantage):
        frames = frames_of(CORPUS / "recorded" / f"{scenario}.{vantage}.pcapng")
        return sorted((f.source, f.payload) for f in frames if f.ethertype == 0x22F0 and not f.copy_of)

    assert sent("any") == sent("bridge")
