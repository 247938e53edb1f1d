"""The one capture in a zip archive."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from .compression import PIECE_BYTES, Expansion, compression_of
from .formats import HEAD_BYTES, ZIP, foreign, is_capture
from .limits import MAX_ARCHIVE_MEMBERS
from .records import Damaged

_NAMED = 3
_ENCRYPTED = 1
_ERRORS = BadZipFile, EOFError, NotImplementedError, OSError, OverflowError, ValueError, struct.error, zlib.error


def unzip(file: IO[bytes], expansion: Expansion) -> Iterator[bytes]:
    try:
        with ZipFile(file) as archive, archive.open(_capture_in(archive)) as member:
            start = file.tell()
            while piece := member.read(PIECE_BYTES):
                expansion.taken = max(expansion.taken, file.tell() - start)
                yield expansion.give(piece)
    except _ERRORS:
        raise Damaged("the zip archive is damaged or cut short") from None


def unzip_pieces(pieces: Iterable[bytes], expansion: Expansion) -> Iterator[bytes]:
    """An archive lists its members at its end, so all of it is needed first."""
    with SpooledTemporaryFile(PIECE_BYTES) as file:
        for piece in pieces:
            file.write(piece)
        yield from unzip(file, expansion)


def _capture_in(archive: ZipFile) -> ZipInfo:
    """Notes and logs may lie beside it."""
    if len(archive.infolist()) > MAX_ARCHIVE_MEMBERS:
        raise Damaged(f"this zip archive holds more than {MAX_ARCHIVE_MEMBERS:,} files: unpack it first")
    heads = []
    for member in archive.infolist():
        if member.flag_bits & _ENCRYPTED:
            raise Damaged("this zip archive has a password: unpack it first")
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):  # zipfile unpacks the others without a bound
            raise Damaged("this zip archive uses an unusual compression: unpack it first")
        with archive.open(member) as file:
            heads.append((member, file.read(HEAD_BYTES)))
    for test in (lambda head: is_capture(head) or compression_of(head), lambda head: head.startswith(ZIP), foreign):
        found = [member for member, head in heads if test(head)]
        if len(found) == 1:
            return found[0]
        if found:
            names = ", ".join(ascii(member.filename[-60:]) for member in found[:_NAMED]) + ", ..." * (
                len(found) > _NAMED
            )
            raise Damaged(f"this zip archive holds {len(found)} captures ({names}): unpack it, and name them")
    raise Damaged("this zip archive holds no capture")
