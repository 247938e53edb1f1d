"""Compressed captures, recognised by content and unpacked as they are read."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from .limits import EXPANSION_GRACE_BYTES, MAX_DICTIONARY_BYTES, MAX_EXPANSION
from .records import Damaged

PIECE_BYTES = 2 << 20
_Unpacker = tuple[Any, type[Exception]]  # an object like zlib's decompressobj, and what it raises


def _gzip() -> _Unpacker:
    return zlib.decompressobj(wbits=31), zlib.error


def _zstd() -> _Unpacker:
    import zstandard

    return zstandard.ZstdDecompressor().decompressobj(), zstandard.ZstdError


def _lz4() -> _Unpacker:
    import lz4.frame

    return lz4.frame.LZ4FrameDecompressor(), RuntimeError


def _xz() -> _Unpacker:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_DICTIONARY_BYTES), lzma.LZMAError


def _bzip2() -> _Unpacker:
    import bz2

    return bz2.BZ2Decompressor(), OSError


class Compression(NamedTuple):
    name: str
    start: Callable[[], _Unpacker]
    bite: int  # input for one call: so little that the format's best ratio gives at most 32 MiB,
    rationed: bool = False  # unless the unpacker can be told how much to give


_ZSTD = Compression("zstd", _zstd, 1 << 10)
_BY_MAGIC = {
    b"\x1f\x8b": Compression("gzip", _gzip, 4 << 10),
    b"\x28\xb5\x2f\xfd": _ZSTD,
    b"\x50\x2a\x4d\x18": _ZSTD,  # a skippable frame, with which pzstd begins
    b"\x04\x22\x4d\x18": Compression("lz4", _lz4, 32 << 10),
    b"\xfd7zX": Compression("xz", _xz, 16 << 10, rationed=True),
    b"BZh": Compression("bzip2", _bzip2, 16 << 10, rationed=True),
}


def compression_of(head: bytes) -> Compression | None:
    return next((compression for magic, compression in _BY_MAGIC.items() if head.startswith(magic)), None)


class Expansion:
    """Holds each packing of a file, however deep, to a multiple of what has been taken from the file itself."""

    def __init__(self, outer: "Expansion | None" = None) -> None:
        self._outermost: Expansion = outer._outermost if outer else self
        self.taken = self._given = 0

    def give(self, content: bytes) -> bytes:
        self._given += len(content)
        if self._given > max(EXPANSION_GRACE_BYTES, self._outermost.taken * MAX_EXPANSION):
            raise Damaged(f"it unpacks to more than {MAX_EXPANSION} times its size")
        return content


def unpack(pieces: Iterable[bytes], compression: Compression, expansion: Expansion) -> Iterator[bytes]:
    """The content of all members in turn. An empty piece, which marks a pause in a pipe, is passed on."""
    try:
        unpacker, error = compression.start()
    except ImportError:
        raise Damaged(f"this Python cannot unpack {compression.name}: unpack the file first") from None
    ration = [PIECE_BYTES] * compression.rationed
    for piece in pieces:
        out = bytearray()
        for at in range(0, len(piece), compression.bite):
            bite = piece[at : at + compression.bite]
            expansion.taken += len(bite)
            while bite or (ration and not unpacker.eof and not unpacker.needs_input):
                if unpacker.eof:
                    unpacker, _ = compression.start()
                try:
                    out += expansion.give(unpacker.decompress(bite, *ration))
                except error:
                    yield bytes(out)
                    raise Damaged(f"the {compression.name} data is damaged") from None
                bite = unpacker.unused_data if unpacker.eof else b""
                if len(out) >= PIECE_BYTES:
                    yield bytes(out)
                    out.clear()
        if out or not piece:
            yield bytes(out)
    if not unpacker.eof:
        raise Damaged(f"the {compression.name} data is cut short")
