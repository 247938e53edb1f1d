"""Captures in files and pipes."""

import os
import stat
import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from . import blocks
from .compression import compression_of, unpack
from .frames import RecordSource
from .items import Blackout, CaptureError, CaptureInfo, Tick
from .pcap import DIALECTS, PcapReader
from .pcapng import PcapngReader
from .pipes import PipeClock, pump
from .records import Block, Damaged, Event, Interfaces, is_readable, time_of_day, warn

Input = str | os.PathLike[str] | BinaryIO

FIRST_READ_BYTES = 32 << 10
READ_BYTES = 4 << 20
_SEAM_BYTES = 1600
_MAGIC_BYTES = 4
_LOOKALIKES = {
    b"PK\x03\x04": "a zip archive: unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    b"\xfd7zX": "compressed with xz: unpack it first",
    b"BZh": "compressed with bzip2: unpack it first",
    b"GMBU": "a Network Monitor capture: convert it with editcap",
    b"snoo": "a snoop capture: convert it with editcap",
}


def _peek(pieces: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The magic number, and all the pieces again."""
    head = b""
    for piece in pieces:
        head += piece
        if len(head) >= _MAGIC_BYTES:
            break
    return head[:_MAGIC_BYTES], chain([head], pieces)


def _is_pipe(file: BinaryIO) -> bool:
    try:
        mode = os.fstat(file.fileno()).st_mode
    except (OSError, AttributeError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def _plain(file: BinaryIO) -> Iterator[bytes]:
    read, size = getattr(file, "read1", file.read), FIRST_READ_BYTES
    while piece := read(size):
        yield piece
        size = min(size * 4, READ_BYTES)


class FileSource(RecordSource):
    """A regular file is held open only while it is read, and can be read again; anything else is read once."""

    def __init__(self, capture: Input, name: str | None = None) -> None:
        self._input = sys.stdin.buffer if capture == "-" else capture
        self._unread = isinstance(capture, str | os.PathLike)  # so nothing waits in a file object's own buffer
        if isinstance(capture, str | os.PathLike):
            self.info = CaptureInfo(name or os.fspath(capture))
        else:
            own_name = getattr(capture, "name", None)
            self.info = CaptureInfo(name or (own_name if isinstance(own_name, str) else "capture"))
        self.rereadable = False
        if isinstance(self._input, str | os.PathLike):
            try:
                status = Path(self._input).stat()
            except (OSError, ValueError) as error:
                raise self._refusal(getattr(error, "strerror", None) or str(error)) from None
            if stat.S_ISDIR(status.st_mode):
                raise self._refusal("this is a directory")
            if stat.S_ISREG(status.st_mode):
                self.rereadable, self.info.bytes_total = True, status.st_size
                self._inspect()

    def again(self) -> "FileSource":
        return FileSource(self._input, self.info.name)

    def _refusal(self, cause: str) -> CaptureError:
        return CaptureError(f"{self.info.name}: {cause}")

    def _inspect(self) -> None:
        """Refuse now what cannot be read at all."""
        info = CaptureInfo(self.info.name)
        with closing(self._events(info)) as events:
            any(is_readable(info) for _ in events)
        self.info.container = info.container

    def events(self) -> Generator[Event, None, None]:
        return self._events(self.info)

    def _pieces(self, info: CaptureInfo) -> Generator[bytes, None, None]:
        try:
            if isinstance(self._input, str | os.PathLike):
                with Path(self._input).open("rb", buffering=0) as file:
                    yield from self._read(file, info)
            else:
                yield from self._read(self._input, info)
        except OSError as error:
            raise Damaged(error.strerror or str(error)) from None

    def _read(self, file: BinaryIO, info: CaptureInfo) -> Iterator[bytes]:
        if hasattr(file, "encoding"):
            raise self._refusal("the file must be opened in binary mode")
        if hasattr(file, "isatty") and file.isatty():
            raise self._refusal("this is a terminal: pipe a capture in, or name a file")
        for piece in pump(file.fileno()) if self._unread and _is_pipe(file) else _plain(file):
            info.bytes_read += len(piece)
            yield piece

    def _events(self, info: CaptureInfo) -> Generator[Event, None, None]:
        frames, clock = 0, PipeClock()
        try:
            with closing(self._pieces(info)) as pieces:
                for event in self._parse(pieces, info):
                    if event is None:
                        yield from clock.paused()
                        continue
                    if isinstance(event, Blackout) and not event.dropped:
                        warn(info, f"the capture was interrupted at {time_of_day(event.start)}")
                    elif not isinstance(event, Block | Blackout | Tick):
                        if not (frames or self.rereadable or is_readable(info) or not info.link_types):
                            break  # a pipe may never end
                        frames += len(event)
                        yield from clock.arrived(event)
                    yield event
        except Damaged as damage:
            if not info.link_types and not frames:
                raise self._refusal(str(damage)) from None
            warn(info, f"reading stopped {f'after frame {frames}' if frames else 'before the first frame'}: {damage}")
        if info.link_types and not is_readable(info):
            raise self._refusal(f"{info.link_types[0]} is not supported: capture on an Ethernet interface")

    def _parse(self, pieces: Iterator[bytes], info: CaptureInfo) -> Iterator[Event | None]:
        """None marks a pause between records. A pause inside one shows that the writer is holding more back."""
        magic, pieces = _peek(pieces)
        if compression := compression_of(magic):
            magic, pieces = _peek(unpack(pieces, compression))
        reader: PcapReader | PcapngReader
        if magic == blocks.MAGIC:
            reader = PcapngReader(Interfaces(info))
        elif magic in DIALECTS:
            reader = PcapReader(magic, Interfaces(info))
        else:
            known = next((f"this is {what}" for start, what in _LOOKALIKES.items() if magic.startswith(start)), None)
            raise Damaged(known or ("this is not a pcap or pcapng capture" if magic else "the file is empty"))
        info.container = f"{reader.name}, {compression.name}" if compression else reader.name
        rest = b""
        for piece in pieces:
            at = 0
            if not piece and not rest:
                yield None
            elif rest:
                # Finish the record that straddles two pieces, if that can be done without copying the whole piece.
                seam = rest + piece[:_SEAM_BYTES]
                at = (yield from reader.read(seam, 0)) - len(rest)
                if at < 0:
                    piece, at = rest[at:] + piece, 0
            rest = piece[(yield from reader.read(piece, at)) :]
        if rest:
            raise Damaged("the file is cut short")


def open_capture(capture: Input, name: str | None = None) -> FileSource:
    """Read a pcap or pcapng capture, compressed or not, from a path, from "-" (standard input) or from a binary file.

    Raises `CaptureError` for what cannot be read at all: at once for a regular file, else when iteration begins.
    """
    return FileSource(capture, name)
