"""Several captures read as one."""

import heapq
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing

from msgspec.structs import replace

from .files import FileSource
from .frames import RecordSource
from .items import Blackout, CaptureError, CaptureInfo, Source, Tick
from .limits import MAX_TIME
from .records import NOT_A_PACKET, Block, Chunk, Damaged, Event, Interface, Interfaces, LooseChunk, Record, warn

_GATHERED = 8192  # records from interleaved inputs that make one chunk


def _first_time(source: RecordSource) -> int:
    """When a file starts, so that it need not be open until then. Whatever cannot be read twice is opened at once."""
    if isinstance(source, FileSource) and source.rereadable:
        with closing(source.again().events()) as events:
            for event in events:
                if not isinstance(event, Block | Blackout | Tick):
                    return event.records([0])[0][0]
    return -MAX_TIME


class _Input:
    """One of the captures, and how far it has been read."""

    def __init__(self, source: RecordSource, numbered: Interfaces) -> None:
        self.info = source.info
        self.time = _first_time(source)  # of its next record
        self.events = source.events()
        self.records: list[Record] = []  # what is left of the chunk, the next one last
        self._counted = 0
        self._numbered = numbered
        self._adopted: dict[int, Interface] = {}  # by its own index

    def adopt(self, interface: Interface) -> Interface:
        """The interface as the merged capture numbers it."""
        if interface.link_type == NOT_A_PACKET:
            return interface
        adopted = self._adopted.get(interface.index)
        if adopted is None:
            try:
                adopted = self._adopted[interface.index] = self._numbered.add(replace(interface))
            except Damaged as damage:
                raise CaptureError(f"the merged capture cannot be read: {damage}") from None
        elif (adopted.order, adopted.fcs) != (interface.order, interface.fcs):
            adopted = self._adopted[interface.index] = replace(interface, index=adopted.index)
        return adopted

    def progress(self) -> int:
        """The bytes read since the last call."""
        before, self._counted = self._counted, self.info.bytes_read
        return self._counted - before

    def finish(self) -> None:
        self._numbered.retire(list(self._adopted.values()))


class _Adopted:
    """A whole chunk of one input."""

    def __init__(self, chunk: Chunk, owner: _Input) -> None:
        self._chunk, self._owner = chunk, owner
        self.columns = chunk.columns

    def __len__(self) -> int:
        return len(self._chunk)

    def records(self, rows: Iterable[int] | None = None) -> list[Record]:
        adopt = self._owner.adopt
        return [(time, adopt(on), data, wire, options) for time, on, data, wire, options in self._chunk.records(rows)]


class MergedSource(RecordSource):
    def __init__(self, sources: Sequence[RecordSource]) -> None:
        self._sources = sources
        self.info = CaptureInfo(" + ".join(source.info.name for source in sources))
        self.info.container = " + ".join(dict.fromkeys(source.info.container or "pipe" for source in sources))
        sizes = [source.info.bytes_total for source in sources]
        self.info.bytes_total = None if None in sizes else sum(filter(None, sizes))
        self._end = 0

    def events(self) -> Generator[Event, None, None]:
        numbered = Interfaces(self.info)
        inputs = [_Input(source, numbered) for source in self._sources]
        # Like mergecap: the earliest of the inputs' next frames goes first, and on a tie the later input's.
        heap = [(each.time, -position) for position, each in enumerate(inputs)]
        heapq.heapify(heap)
        gathered: list[Record] = []
        try:
            while heap:
                _, rank = heapq.heappop(heap)
                each = inputs[-rank]
                limit = heap[0][0] - (heap[0][1] < rank) if heap else None
                records = each.records
                while records and (limit is None or records[-1][0] <= limit):
                    time, interface, data, wire, options = records.pop()
                    gathered.append((time, each.adopt(interface), data, wire, options))
                if gathered and (not records or len(gathered) >= _GATHERED):
                    yield LooseChunk(gathered)
                    gathered = []
                if not records:
                    yield from self._advance(each, limit)
                if each.records:
                    heapq.heappush(heap, (each.records[-1][0], rank))
        finally:
            for each in inputs:
                each.events.close()
        if self._end:
            yield Tick(self._end)

    def _advance(self, each: _Input, limit: int | None) -> Iterator[Event]:
        """Pass on an input's whole chunks, until one holds a record later than `limit`."""
        for event in each.events:
            self.info.bytes_read += each.progress()
            if isinstance(event, Tick):
                self._end = max(self._end, event.time)  # the other inputs have not come so far
            elif isinstance(event, Block | Blackout):
                yield event
            elif limit is None or _ends_by(event, limit):
                each.adopt(event.records([0])[0][1])  # so that interfaces are numbered in order of first use
                yield _Adopted(event, each)
            else:
                each.records = event.records()[::-1]
                return
        self.info.bytes_read += each.progress()
        each.finish()
        for warning in each.info.warnings:
            warn(self.info, f"{each.info.name}: {warning}")


def _ends_by(chunk: Chunk, limit: int) -> bool:
    if len(chunk) > _GATHERED // 2 and (columns := chunk.columns()):
        return int(columns.time.max()) <= limit
    return max(record[0] for record in chunk.records()) <= limit


def merge(sources: Iterable[Source]) -> Source:
    """Read captures as one, in order of time: a ring buffer's files in any order, or what two taps saw."""
    readable = []
    for source in sources:
        if not isinstance(source, RecordSource):
            raise TypeError(f"{source.info.name} was not opened by avdecc_analyze.capture")
        readable.append(source)
    if not readable:
        raise CaptureError("there is no capture to merge")
    return readable[0] if len(readable) == 1 else MergedSource(readable)
