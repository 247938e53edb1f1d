"""Writes a capture again, with comments on its frames."""

import os
import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from . import blocks
from .files import FileSource, Input, open_capture
from .items import Blackout, CaptureError, Tick
from .merging import MergedSource
from .pcapng import OddChunk, PacketChunk
from .records import Block, Option
from .writer import APPLICATION, EXCERPT, PcapngWriter, comment_options

Comments = Mapping[int, Sequence[str]]
_ANNOTATED = b"avdecc-analyze --annotate"  # ends the name of the application in a file's first section header


def _section(block: Block, first: bool) -> bytes:
    """A section's length, which few files state, no longer holds."""
    body, options = block.data[8:16] + b"\xff" * 8, list(blocks.parse_options(block.data[24:-4], block.order))
    before = dict(options).get(blocks.SHB_USERAPPL, b"")
    if first and not before.endswith(_ANNOTATED):
        options = [option for option in options if option[0] != blocks.SHB_USERAPPL]
        options.append((blocks.SHB_USERAPPL, (before and before[:1000] + b", then ") + _ANNOTATED))
    return blocks.pack_block(blocks.SECTION, body, options, block.order)


def _commented(block: bytes, order: str, comments: Sequence[str]) -> bytes:
    (kind,) = struct.unpack_from(order + "I", block)
    if kind in blocks.NUMBERED:
        return block
    (kept,) = struct.unpack_from(order + "I", block, 20)
    end = 28 + kept + -kept % 4
    options = [*blocks.parse_options(block[end:-4], order), *comment_options(comments)]
    return blocks.pack_block(kind, block[8:end], options, order)


def _odd_block(chunk: OddChunk) -> bytes:
    """The block in a form that can hold a comment, which a simple packet block cannot."""
    kind, block, order = chunk.block
    if kind != blocks.SIMPLE_PACKET:
        return block
    _, _, data, wire, _ = chunk.records()[0]
    return blocks.pack_block(blocks.PACKET, struct.pack(order + "5I", 0, 0, 0, len(data), wire) + data, (), order)


def _copy(source: FileSource, output: BinaryIO, comments: Comments) -> None:
    """Keep every block of a pcapng file as it is."""
    number = 0
    for place, event in enumerate(source.events()):
        if isinstance(event, PacketChunk):
            for block in event.blocks():
                number += 1
                output.write(_commented(block, event.order, comments[number]) if number in comments else block)
        elif isinstance(event, OddChunk):
            number += 1
            _, block, order = event.block
            output.write(_commented(_odd_block(event), order, comments[number]) if number in comments else block)
        elif isinstance(event, Block):
            output.write(_section(event, place == 0) if event.kind == blocks.SECTION else event.data)


def _file_options(source: FileSource, code: int) -> list[Option]:
    with closing(source.again().events()) as events:
        first = next(events, None)
    options = blocks.parse_options(first.data[24:-4], first.order) if isinstance(first, Block) else ()
    return [option for option in options if option[0] == code]


def written_by(path: Path) -> str | None:
    """The option that wrote this capture, if one of ours did."""
    try:
        names = [name for _, name in _file_options(open_capture(path), blocks.SHB_USERAPPL)]
    except CaptureError:
        return None
    name = b"".join(names)
    return "--annotate" if name.endswith(_ANNOTATED) else {APPLICATION: "--write", EXCERPT: "explain --write"}.get(name)


def _convert(sources: list[FileSource], output: BinaryIO, comments: Comments) -> None:
    kept = [option for each in sources for option in _file_options(each, blocks.COMMENT)]
    writer = PcapngWriter(output, kept, _ANNOTATED)
    number = 0
    for event in (sources[0] if len(sources) == 1 else MergedSource(sources)).events():
        if isinstance(event, Block | Blackout | Tick):
            writer.write(event)
        else:
            for record in event.records():
                number += 1
                writer.record(record, comments.get(number, ()))


def annotate(inputs: Input | Sequence[Input], output: BinaryIO, comments: Comments) -> None:
    """Write a capture, or the merge of several, as pcapng with `comments` added to the frames of those numbers."""
    several = inputs if isinstance(inputs, Sequence) and not isinstance(inputs, str) else [inputs]
    with ExitStack() as stack:
        sources = [open_capture(stack.enter_context(spooled(each))) for each in several]
        if len(sources) == 1 and sources[0].info.container.startswith("pcapng"):
            _copy(sources[0], output, comments)
        else:
            _convert(sources, output, comments)


@contextmanager
def spooled(capture: Input) -> Iterator[Path]:
    """A path at which the capture can be read twice: its own, or that of a temporary copy of a pipe or file object."""
    import shutil
    import tempfile

    with ExitStack() as stack:
        if capture == "-":
            capture = sys.stdin.buffer
        if isinstance(capture, str | os.PathLike):
            path = Path(capture)
            if not path.is_fifo():
                yield path
                return
            capture = stack.enter_context(path.open("rb"))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="avdecc-analyze-"))) / "capture"
        with path.open("wb") as copy:
            shutil.copyfileobj(capture, copy)
        yield path
