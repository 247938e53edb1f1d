"""Captures in files and pipes."""

import io
import os
import stat
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from copy import copy
from itertools import chain
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import BinaryIO, cast

from . import blocks
from .compression import Expansion, compression_of, unpack
from .formats import HEAD_BYTES, MAGIC_BYTES, ZIP, foreign, is_capture, why_not_read
from .frames import RecordSource
from .items import Blackout, CaptureError, CaptureInfo, Tick
from .limits import MAX_PACKINGS
from .pcap import PcapReader
from .pcapng import PcapngReader
from .pipes import PipeClock, pump
from .records import Block, Damaged, Event, Interfaces, is_readable, time_of_day, unsupported, warn
from .unwrapping import hidden_avdecc

Input = str | os.PathLike[str] | BinaryIO

FIRST_READ_BYTES = 32 << 10
READ_BYTES = 4 << 20
_SEAM_BYTES = 1600


def _peek(pieces: Iterator[bytes], size: int = MAGIC_BYTES) -> tuple[bytes, Iterator[bytes]]:
    """The first bytes, and all the pieces again. Only the magic number is waited for beyond a pause."""
    head = b""
    for piece in pieces:
        head += piece
        if len(head) >= (size if piece else MAGIC_BYTES):
            break
    return head[:size], chain([head], pieces)


def _is_pipe(file: BinaryIO) -> bool:
    try:
        mode = os.fstat(file.fileno()).st_mode
    except (OSError, AttributeError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def _position(file: BinaryIO) -> int | None:
    """Where a file object stands, if it can surely return there. Some only claim so, as Windows' pipes do."""
    plain = isinstance(file, io.BytesIO | io.BufferedReader | io.BufferedRandom | io.FileIO)
    return file.tell() if plain and file.seekable() and not _is_pipe(file) and not file.isatty() else None


def _plain(file: BinaryIO) -> Iterator[bytes]:
    read, size = getattr(file, "read1", file.read), FIRST_READ_BYTES
    while piece := read(size):
        yield piece
        size = min(size * 4, READ_BYTES)


def _ahead(pieces: Iterator[bytes]) -> Generator[bytes, None, None]:
    """A thread reads the next piece of a large file meanwhile. With a second core that saves 5 percent on audio."""
    queue: SimpleQueue[bytes | BaseException] = SimpleQueue()

    def read() -> None:
        try:
            queue.put(next(pieces, b""))
        except BaseException as error:
            queue.put(error)

    read()
    while piece := queue.get():
        if isinstance(piece, BaseException):
            raise piece
        if len(piece) == READ_BYTES and (thread := _started(read)):
            try:
                yield piece
            finally:
                thread.join()  # before the file is closed
        else:
            yield piece
            read()


def _started(work: Callable[[], None]) -> Thread | None:
    thread = Thread(target=work)
    try:
        thread.start()
    except RuntimeError:  # the process is allowed no more threads
        return None
    return thread


class FileSource(RecordSource):
    """A regular file is held open only while it is read. It can be read again, as can bytes; a pipe cannot."""

    def __init__(self, capture: Input, name: str | None = None) -> None:
        self._input = sys.stdin.buffer if capture == "-" else capture
        self._unread = isinstance(capture, str | os.PathLike)  # so nothing waits in a file object's own buffer
        if isinstance(capture, str | os.PathLike):
            self.info = CaptureInfo(name or os.fspath(capture))
        else:
            own_name = getattr(capture, "name", None)
            self.info = CaptureInfo(name or (own_name if isinstance(own_name, str) else "capture"))
        self._start = None if isinstance(self._input, str | os.PathLike) else _position(self._input)
        self.rereadable = self._start is not None
        if isinstance(self._input, str | os.PathLike):
            try:
                status = Path(self._input).stat()
            except (OSError, ValueError) as error:
                raise self._refusal(getattr(error, "strerror", None) or str(error)) from None
            if stat.S_ISDIR(status.st_mode):
                raise self._refusal("this is a directory")
            if stat.S_ISREG(status.st_mode):
                self.rereadable, self.info.bytes_total = True, status.st_size

    def again(self) -> "FileSource":
        """To be read before this one or after it, since they may share a file object."""
        source = copy(self)
        source.info = CaptureInfo(self.info.name, self.info.container, bytes_total=self.info.bytes_total)
        return source

    def _refusal(self, cause: str) -> CaptureError:
        return CaptureError(f"{self.info.name}: {cause}")

    def inspect(self) -> None:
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
                if self._start is not None:
                    self._input.seek(self._start)
                yield from self._read(self._input, info)
        except OSError as error:
            raise Damaged(error.strerror or str(error)) from None

    def _read(self, file: BinaryIO, info: CaptureInfo) -> Iterator[bytes]:
        if hasattr(file, "encoding"):
            raise self._refusal("the file must be opened in binary mode")
        if hasattr(file, "isatty") and file.isatty():
            raise self._refusal("this is a terminal: pipe a capture in, or name a file")
        pieces = pump(file.fileno()) if self._unread and _is_pipe(file) else _plain(file)
        for piece in _ahead(pieces) if self.info.bytes_total else pieces:
            info.bytes_read += len(piece)
            yield piece

    def _events(self, info: CaptureInfo) -> Generator[Event, None, None]:
        frames, clock, command = 0, PipeClock(), ""
        try:
            with closing(self._pieces(info)) as pieces:
                for event in self._parse(pieces, info):
                    if event is None:
                        yield from clock.paused()
                        continue
                    if isinstance(event, Blackout) and not event.dropped:
                        warn(info, f"the capture was interrupted at {time_of_day(event.start)}")
                    elif not isinstance(event, Block | Blackout | Tick):
                        if info.link_types and not is_readable(info):
                            command = command or hidden_avdecc(record[2] for record in event.records())
                            # A pipe may never end, and only pcapng can still describe another interface.
                            if not self.rereadable and not info.container.startswith(PcapngReader.name):
                                break
                        frames += len(event)
                        yield from clock.arrived(event)
                    yield event
        except Damaged as damage:
            if not info.link_types and not frames:
                raise self._refusal(str(damage)) from None
            warn(info, f"reading stopped {f'after frame {frames}' if frames else 'before the first frame'}: {damage}")
        if info.link_types and not is_readable(info):
            raise self._refusal(unsupported(info, command))

    def _unpacked(self, pieces: Iterator[bytes], info: CaptureInfo) -> tuple[Iterator[bytes], list[str]]:
        """The content of a file that may be compressed or archived, and the names of its packings from the inside."""
        names: list[str] = []
        expansion = None
        while True:
            magic, pieces = _peek(pieces)
            if not (compression := compression_of(magic)) and magic not in ZIP:
                return pieces, names
            if len(names) == MAX_PACKINGS:
                raise Damaged(f"it is packed more than {MAX_PACKINGS} times over: unpack it first")
            expansion = Expansion(expansion)
            if compression:
                pieces = unpack(pieces, compression, expansion)
            else:
                pieces = self._unzipped(None if self.info.bytes_total and not names else pieces, expansion, info)
            names.insert(0, compression.name if compression else "zip")

    def _unzipped(self, pieces: Iterator[bytes] | None, expansion: Expansion, info: CaptureInfo) -> Iterator[bytes]:
        """Without pieces, the archive is the file itself."""
        from .archives import unzip, unzip_pieces

        if pieces:
            yield from unzip_pieces(pieces, expansion)
            return
        with Path(cast(str, self._input)).open("rb") as file:
            for piece in unzip(file, expansion):
                info.bytes_read = max(info.bytes_read, file.tell())
                yield piece
            info.bytes_read = file.seek(0, os.SEEK_END)

    def content(self) -> bytes:
        """The first bytes that the file holds, once it is unpacked."""
        info = CaptureInfo(self.info.name)
        with closing(self._pieces(info)) as pieces:
            return _peek(self._unpacked(pieces, info)[0], HEAD_BYTES)[0]

    def _parse(self, pieces: Iterator[bytes], info: CaptureInfo) -> Iterator[Event | None]:
        """None marks a pause between records. A pause inside one shows that the writer is holding more back."""
        pieces, packings = self._unpacked(pieces, info)
        magic, pieces = _peek(pieces)
        if not is_capture(magic):
            raise Damaged(why_not_read(_peek(pieces, HEAD_BYTES)[0]))
        reader = PcapngReader(Interfaces(info)) if magic == blocks.MAGIC else PcapReader(magic, Interfaces(info))
        info.container = ", ".join([reader.name, *packings])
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
    """Read a pcap or pcapng capture, packed or not, from a path, from "-" (standard input) or from a binary file.

    Raises `CaptureError` for what cannot be read at all: at once for a file or bytes, else when iteration begins.
    """
    source = FileSource(capture, name)
    if source.rereadable:
        source.inspect()
    return source


def holds_capture(path: Path) -> bool:
    """Whether a regular file is a capture in any format, even a damaged one, or is an archive that may hold one."""
    path.open("rb").close()  # what cannot be opened raises OSError, and is not taken for damaged
    try:
        head = FileSource(path).content()
    except Damaged:
        return True
    return is_capture(head) or foreign(head) is not None
