"""Compressed captures, recognised by content and unpacked as they are read."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from .limits import EXPANSION_GRACE_BYTES, MAX_EXPANSION
from .records import Damaged

_PIECE_BYTES = 2 << 20
_Unpacker = tuple[Any, type[Exception]]  # an object like zlib's decompressobj, and what it raises


def _gzip() -> _Unpacker:
    return zlib.decompressobj(wbits=31), zlib.error


def _zstd() -> _Unpacker:
    import zstandard

    return zstandard.ZstdDecompressor().decompressobj(), zstandard.ZstdError


def _lz4() -> _Unpacker:
    import lz4.frame

    return lz4.frame.LZ4FrameDecompressor(), RuntimeError


class Compression(NamedTuple):
    name: str
    start: Callable[[], _Unpacker]
    bite: int  # input for one call: so little that the format's best ratio gives at most 32 MiB


_ZSTD = Compression("zstd", _zstd, 1 << 10)
_BY_MAGIC = {
    b"\x1f\x8b": Compression("gzip", _gzip, 4 << 10),
    b"\x28\xb5\x2f\xfd": _ZSTD,
    b"\x50\x2a\x4d\x18": _ZSTD,  # a skippable frame, with which pzstd begins
    b"\x04\x22\x4d\x18": Compression("lz4", _lz4, 32 << 10),
}


def compression_of(head: bytes) -> Compression | None:
    return next((compression for magic, compression in _BY_MAGIC.items() if head.startswith(magic)), None)


def unpack(pieces: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    """The content of all members in turn. An empty piece, which marks a pause in a pipe, is passed on."""
    unpacker, error = compression.start()
    packed = unpacked = 0
    for piece in pieces:
        out = bytearray()
        for at in range(0, len(piece), compression.bite):
            bite = piece[at : at + compression.bite]
            packed += len(bite)
            try:
                while bite:
                    if unpacker.eof:
                        unpacker, _ = compression.start()
                    out += unpacker.decompress(bite)
                    bite = unpacker.unused_data if unpacker.eof else b""
            except error:
                yield bytes(out)
                raise Damaged(f"the {compression.name} data is damaged") from None
            if unpacked + len(out) > max(EXPANSION_GRACE_BYTES, packed * MAX_EXPANSION):
                raise Damaged(f"it unpacks to more than {MAX_EXPANSION} times its size")
            if len(out) >= _PIECE_BYTES:
                unpacked += len(out)
                yield bytes(out)
                out.clear()
        unpacked += len(out)
        if out or not piece:
            yield bytes(out)
    if not unpacker.eof:
        raise Damaged(f"the {compression.name} data is cut short")
