"""Where each target begins: the samples, and the scenarios that test the rules."""

import bz2
import gzip
import importlib
import inspect
import lzma
import zipfile
from contextlib import suppress
from unittest import mock

import lz4.frame
import zstandard

from avdecc_analyze.capture import Frame, open_capture
from tests.capture.build import aaf, aecp, ethernet, with_fcs, zipped
from tests.capture.wrap import GRE, WRAPPINGS, erspan2, fragments, tecmp
from tests.fuzz.mutations import MAX_FRAMES, pack, unpack
from tests.scenario import Net
from tests.support import ROOT, SAMPLES


def _scenarios():
    """Each scenario is stopped where it asks for its analysis."""
    for path in sorted((ROOT / "tests" / "rules").rglob("test_*.py")):
        for name, test in vars(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))).items():
            if name.startswith("test_") and set(inspect.signature(test).parameters) <= {"fault", "snapshot"}:
                with mock.patch.object(Net, "analyse", autospec=True, side_effect=StopIteration) as analyse:
                    with suppress(StopIteration, AssertionError):  # a test that is no scenario reports for itself
                        test(*[True] * len(inspect.signature(test).parameters))
                    yield from (pack(unpack(call.args[0].pcap())[:MAX_FRAMES]) for call in analyse.call_args_list)


def machines():
    yield from _scenarios()
    for path in sorted(SAMPLES.glob("*.pcapng")):
        frames = [
            (each.time, data, len(data))
            for each in open_capture(path)
            if isinstance(each, Frame)
            for data in [each.destination + each.source + each.ethertype.to_bytes(2) + each.payload]
        ]
        yield from (pack(frames[at : at + MAX_FRAMES]) for at in range(0, len(frames), MAX_FRAMES))


def pdus():
    payloads = (data[14:] for capture in machines() for _, data, _ in unpack(capture))
    yield from {(len(each), each[:2], each[22:24], each[28:30]): b"\0" + each for each in payloads}.values()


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
