"""Where each target begins: the samples, and the scenarios that test the rules."""

import gzip
import importlib
import inspect
from contextlib import suppress
from unittest import mock

import lz4.frame
import zstandard

from avdecc_analyze.capture import Frame, open_capture
from tests.fuzz.mutations import MAX_FRAMES, pack, unpack
from tests.scenario import Net
from tests.support import ROOT, SAMPLES


def _scenarios():
    """Each scenario is stopped where it asks for its analysis."""
    for path in sorted((ROOT / "tests" / "rules").rglob("test_*.py")):
        for name, test in vars(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))).items():
            if name.startswith("test_") and set(inspect.signature(test).parameters) <= {"fault", "snapshot"}:
                with mock.patch.object(Net, "analyse", autospec=True, side_effect=StopIteration) as analyse:
                    with suppress(StopIteration):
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
        yield from (head, gzip.compress(head), zstandard.compress(head), lz4.frame.compress(head))
