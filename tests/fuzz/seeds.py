"""Where each target begins: the samples, simulated networks, and the scenarios that test the rules."""

import bz2
import gzip
import importlib
import inspect
import io
import lzma
import sys
import zipfile
from contextlib import suppress
from itertools import chain
from pathlib import Path
from unittest import mock

import lz4.frame
import zstandard

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture import Frame, open_capture
from avdecc_analyze.report.data.result import summarise
from avdecc_analyze.report.files import json as json_report
from tests.avb import reserve
from tests.capture.build import aaf, aecp, ethernet, with_fcs, zipped
from tests.capture.wrap import GRE, WRAPPINGS, erspan2, fragments, tecmp
from tests.cli.program import faulty
from tests.fuzz.mutations import LONG, SHORT, pack, unpack
from tests.fuzz.targets import COMPARED
from tests.scenario import Net
from tests.simulation import views
from tests.simulation.network import Network
from tests.simulation.venue import FAULTS, Venue
from tests.streams.talkers import Talker, play, tone
from tests.support import ROOT, SAMPLES


def _played(pattern):
    """The scenarios of some tests, each stopped where it asks for its analysis."""
    for path in sorted((ROOT / "tests").glob(pattern)):
        for name, test in vars(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))).items():
            if name.startswith("test_") and set(inspect.signature(test).parameters) <= {"fault", "snapshot"}:
                with mock.patch.object(Net, "analyse", autospec=True, side_effect=StopIteration) as analyse:
                    with suppress(StopIteration, AssertionError):  # a test that is no scenario reports for itself
                        test(*[True] * len(inspect.signature(test).parameters))
                    played = [unpack(call.args[0].pcap()) for call in analyse.call_args_list]
                yield from played


def _simulated(seen):
    return [(views.EPOCH + round(each.time * 1e9), each.data, each.length) for each in seen]


def _audio():
    """Each kind of stream, with Sync: at its real rate, and so slow that a few windows fit."""
    for kind in "aaf", "61883", "61883 blocking", "crf":
        for seconds, per_second in (0.1, 8000), (2.2, 250):
            net = Net()
            talker, listener = net.milan(), net.milan()
            reserve(listener, talker, talker)
            audio = Talker.of(talker, kind=kind, per_second=per_second, signals=[tone(-20)])
            yield unpack(play(net, seconds, audio).pcap())


def machines():
    """Short ones, which run fast."""
    yield from (pack(frames) for frames in _played("rules/*/test_*.py") if len(frames) <= SHORT)
    for path in sorted(SAMPLES.glob("*.pcapng")):
        frames = [
            (each.time, data, len(data))
            for each in open_capture(path)
            if isinstance(each, Frame)
            for data in [each.destination + each.source + each.ethertype.to_bytes(2) + each.payload]
        ]
        yield from (pack(frames[at : at + SHORT]) for at in range(0, len(frames), SHORT))


def networks():
    """Long ones: an outage, a link's state or a stream's timing takes hundreds of frames to show."""
    venues = (Venue(seed, fault, devices=4).seen() for seed in range(2) for fault in FAULTS)
    drawn = (views.whole(Network(seed, faulty_links=True).world) for seed in range(8))
    folders = "installation", "redundancy", "gptp", "srp", "avtp"
    cases = (frames for folder in folders for frames in _played(f"rules/{folder}/test_*.py") if len(frames) > SHORT)
    for frames in chain(_audio(), map(_simulated, chain(venues, drawn)), cases):
        yield pack(frames[:LONG])


def pdus():
    kinds = set()
    for capture in chain(networks(), machines()):
        for _, data, _ in unpack(capture):
            payload = data[18 if data[12:14] == b"\x81\0" else 14 :]
            command = (payload[22:24], payload[28:30]) if payload.startswith(b"\xfb") else None
            if (kind := (len(payload), payload[:2], command)) not in kinds:
                kinds.add(kind)
                yield b"\0" + payload


def baselines():
    """Reports on the capture that they will be held against, on another, and of an earlier release."""
    for capture in COMPARED, faulty("One", "Two").pcap():
        json_report.write([summarise(Analysis(open_capture(io.BytesIO(capture))).run())], report := io.BytesIO())
        yield report.getvalue()
    yield (ROOT / "tests" / "released" / "report.json").read_bytes()


def files():
    heads = [path.read_bytes()[:3000] for path in sorted(SAMPLES.glob("*.pcapng"))]
    for head in *heads, next(machines()):
        yield from (head, zipped(a=head, b=b"notes"), zipped(zipfile.ZIP_STORED, a=gzip.compress(head)))
        yield from (module.compress(head) for module in (gzip, zstandard, lz4.frame, lzma, bz2))


def wrappings():
    def seed(link, packets):
        return link.to_bytes(2) + b"\0" + b"".join(len(packet).to_bytes(2) + packet for packet in packets)

    frames = [ethernet(aecp(1).ljust(50, b"x")), ethernet(aaf(1), tags=[(0x8100, 2)])]
    yield from (seed(link, map(wrap, frames)) for link, wrap in WRAPPINGS.values())
    yield from (seed(1, fragments(GRE, erspan2(frames[0]), 32, version)) for version in (4, 6))
    yield seed(1, [tecmp((1, 1, frames[0]), (2, 2, frames[1]))])
    yield seed(1, [with_fcs(frame) + b"trailer!" for frame in frames * 3])


if __name__ == "__main__":
    seeds = list(globals()[sys.argv[1]]())
    (corpus := Path(sys.argv[2])).mkdir(parents=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
