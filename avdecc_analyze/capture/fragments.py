"""Puts IP fragments together: a mirror's headers make a full-size frame too large for one packet."""

from collections.abc import Hashable

from .limits import MAX_DATAGRAMS, MAX_FRAGMENTS

_PATIENCE_NS = 10**9  # far less than a busy mirror takes to use an identification again


class _Datagram:
    def __init__(self, time: int) -> None:
        self.time = time
        self.size = -1  # until the last fragment has come
        self.pieces: dict[int, tuple[bytes, int]] = {}  # by offset: what was captured, and how long it was

    def whole(self) -> tuple[bytes, int] | None:
        content, at = b"", 0
        while at != self.size:
            piece, size = self.pieces.get(at, (b"", 0))
            if not size:
                return None
            content += piece if len(content) == at else b""  # nothing can follow one that the snap length cut
            at += size
        return content, self.size


class Fragments:
    def __init__(self) -> None:
        self._datagrams: dict[Hashable, _Datagram] = {}  # the oldest first

    def add(
        self, key: Hashable, time: int, offset: int, more: bool, piece: bytes, size: int
    ) -> tuple[bytes, int] | None:
        """If this piece completes its datagram: what was captured of that, and its size."""
        datagram = self._datagrams.get(key)
        if datagram is None or abs(time - datagram.time) > _PATIENCE_NS:
            if len(self._datagrams) >= MAX_DATAGRAMS:
                del self._datagrams[next(iter(self._datagrams))]
            datagram = self._datagrams[key] = _Datagram(time)
        if not more:
            datagram.size = offset + size
        datagram.pieces[offset] = piece, size
        whole = datagram.whole()
        if whole or len(datagram.pieces) >= MAX_FRAGMENTS or sum(size for _, size in datagram.pieces.values()) >> 16:
            del self._datagrams[key]
        return whole
