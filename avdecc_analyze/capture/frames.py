"""Turns records into items: numbers them, takes the link layer off, and sorts control frames from the rest."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain, groupby, repeat
from operator import itemgetter
from struct import Struct
from zlib import crc32

from .copies import Copies
from .items import AVTP, Blackout, CaptureInfo, Frame, Item, Tick
from .limits import MAX_OPEN_RUNS, MAX_TIME
from .links import (
    AVDECC,
    CRC_RESIDUE,
    LINKS,
    MPACKET,
    OTHER,
    STREAM,
    STREAM_HEADER_BYTES,
    classify,
    link_name,
    untag,
    with_full_preamble,
)
from .pcapng import drops_before
from .records import NOT_A_PACKET, SECOND, Block, Chunk, Event, Interface, Record, warn
from .stream_runs import SLOT_NS, Streams

BATCH = 256  # records turned into items at a time: too few to wake the garbage collector
BULK_AFTER = 2048  # stream frames, which by then show that importing numpy will pay
_FEWEST_IN_BULK = 64
_FEWEST_IN_BURST = 4
_AVDECC_STARTS = frozenset(AVTP.to_bytes(2) + bytes([subtype]) for subtype in (0xFA, 0xFB, 0xFC))
_START, _payload = slice(12, 15), itemgetter(slice(14, None))  # of an Ethernet frame
_addresses = Struct("6s6s").unpack_from


def _shifted(rows: list[int] | range, by: int) -> Sequence[int]:
    return range(rows.start + by, rows.stop + by) if isinstance(rows, range) else [row + by for row in rows]


class RecordSource(ABC):
    """A `Source` that can also give its records as they are, for merging and for writing."""

    info: CaptureInfo

    @abstractmethod
    def events(self) -> Generator[Event, None, None]: ...

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(_Sorter(self.info).batches(self.events()))


class _Sorter:
    def __init__(self, info: CaptureInfo) -> None:
        self._info = info
        self._copies = Copies()
        self._streams = Streams(info)
        self._slot = 0  # of the runs that are open
        self._latest = -1  # of any frame
        self._end = 0  # how far the capture has come
        self._audio = False  # whether the last chunk was rich in stream frames
        self._sound_fcs: set[int] = set()  # the interfaces that have shown one

    def batches(self, events: Iterable[Event]) -> Iterator[Iterable[Item]]:
        event = None
        for event in (event for event in events if not isinstance(event, Block)):
            if isinstance(event, Tick):
                if event.time // SLOT_NS > self._slot:
                    yield self._streams.flush()
                self._end = max(self._end, event.time)
                yield [event]
            elif isinstance(event, Blackout):
                yield [self._narrowed(event)]
            else:
                yield from self._chunk(event)
        if self._streams.runs or event != Tick(self._end):
            yield [*self._streams.flush(), Tick(self._end)]

    def _narrowed(self, blackout: Blackout) -> Blackout:
        self._info.dropped += blackout.dropped
        end = blackout.end if blackout.end < MAX_TIME else max(self._latest, 0)
        return Blackout(min(blackout.start or self._info.first_time or end, end), end, blackout.dropped)

    def _chunk(self, chunk: Chunk) -> Iterator[list[Item]]:
        info, count = self._info, len(chunk)
        first, streamed = info.frames + 1, info.kinds[STREAM]
        rows: list[int] | range = range(count)
        latest = -1
        if self._audio and count >= _FEWEST_IN_BULK and (columns := chunk.columns()):
            from .stream_runs_numpy import sum_up

            if (remaining := sum_up(columns, first, self._streams, info)) is not None:
                rows, latest = remaining, int(columns.time.max())
        for at in range(0, len(rows), BATCH):
            some = rows[at : at + BATCH]
            info.frames = first + some[-1]
            yield self._batch(_shifted(some, first), chunk.records(some))
        info.frames = first + count - 1
        if latest > self._latest:
            info.last_time = self._latest = latest
        # After the clock was set back, the latest frame is no longer the end: what is pending would seem long overdue.
        last = chunk.records([count - 1])[0][0]
        self._end = last if 0 <= last < self._latest - SECOND else max(self._latest, 0)
        if count >= _FEWEST_IN_BULK:
            self._audio = info.kinds[STREAM] >= BULK_AFTER and (info.kinds[STREAM] - streamed) * 8 >= count

    def _batch(self, numbers: Sequence[int], records: list[Record]) -> list[Item]:
        items: list[Item] = []
        done = end = 0
        for avdecc, stretch in groupby([record[2][_START] in _AVDECC_STARTS for record in records]):
            start, end = end, end + len(list(stretch))
            if avdecc and end - start >= _FEWEST_IN_BURST:
                single = max(start, self._latest < 0)  # the first frame of all sets the clock
                items += self._sort(numbers[done:single], records[done:single])
                burst = self._burst(numbers[single:end], records[single:end])
                items += burst
                done = end if burst else single
        return items + self._sort(numbers[done:], records[done:])

    def _burst(self, numbers: Sequence[int], records: list[Record]) -> list[Frame]:
        """Untagged AVDECC, a column at a time. No frames if one of the records needs `_sort` to see to something."""
        times, interfaces, datas, wires, options = zip(*records, strict=True)
        interface, link = interfaces[0], LINKS.get(interfaces[0].link_type)
        if (
            link is None
            or link.destination != 0
            or interface.fcs
            or self._streams.runs
            or interfaces.count(interface) < len(records)
            or not 0 <= self._latest <= times[0] <= times[-1] < MAX_TIME
            or tuple(sorted(times)) != times
            or tuple(map(len, datas)) != wires
            or any(options)
            or CRC_RESIDUE in map(crc32, datas)
        ):
            return []
        destinations, sources = zip(*map(_addresses, datas), strict=True)
        payloads = list(map(_payload, datas))
        columns = numbers, times, sources, destinations, repeat(AVTP), payloads
        frames = list(map(Frame, *columns, repeat(0), repeat(None), repeat(interface.index)))
        self._info.copies += self._copies.mark(frames, sources, payloads)
        self._info.kinds[AVDECC] += len(frames)
        self._info.last_time = self._latest = times[-1]
        return frames

    def _sort(self, numbers: Sequence[int], records: list[Record]) -> list[Item]:
        info, streams, original = self._info, self._streams, self._copies.original
        kinds, runs, latest = info.kinds, streams.runs, self._latest
        items: list[Item] = []
        for number, (time, interface, data, wire, options) in zip(numbers, records, strict=True):
            if not 0 <= time < MAX_TIME:
                if interface.link_type == NOT_A_PACKET:
                    kinds[OTHER] += 1
                    continue
                warn(info, "some frames have no usable timestamp, and are given the latest before them")
                time = max(latest, 0)
            if latest < 0:
                info.first_time = latest = time
            if options and (dropped := drops_before(options, interface.order)):
                items.append(self._narrowed(Blackout(min(latest, time), time, dropped)))
            if time > latest:
                latest = time

            kind, unwrapped = self._unwrap(number, time, interface, data, wire)
            kinds[kind] += 1
            if unwrapped is None:
                continue
            frame, port = unwrapped, data[LINKS[interface.link_type].port]
            if kind is STREAM:
                if piece := streams.piece(frame):
                    if time // SLOT_NS != self._slot or len(runs) >= MAX_OPEN_RUNS:
                        items += streams.flush()
                        self._slot = time // SLOT_NS
                    streams.add(frame, piece)
                continue
            info.snapped += frame.missing > 0
            if runs and time // SLOT_NS != self._slot:
                items += streams.flush()
            if copy_of := original(frame, port):
                frame.copy_of = copy_of
                info.copies += 1
            items.append(frame)
        if latest >= 0:
            info.last_time = self._latest = latest
        return items

    def _unwrap(self, number: int, time: int, interface: Interface, data: bytes, wire: int) -> tuple[str, Frame | None]:
        """What protocol a record holds, and its frame if that is a control or a stream frame."""
        if (link := LINKS.get(interface.link_type)) is None:
            warn(self._info, f"frames with {link_name(interface.link_type)} cannot be read, and are only counted")
            return OTHER, None
        missing = max(wire - len(data), 0)
        if interface.link_type == MPACKET:
            data = with_full_preamble(data)
        if len(data) < link.payload:
            return OTHER, None
        ethertype, tci, at = untag(data, link)
        kind, control = classify(ethertype, data, at)
        if not control and kind is not STREAM:
            return kind, None
        end, start = len(data), link.destination
        if control and start is not None:
            declared = link.fcs or interface.fcs
            if missing:
                if declared:
                    end, missing = end - max(4 - missing, 0), max(missing - 4, 0)
            elif crc32(data[start:]) == CRC_RESIDUE:
                self._sound_fcs.add(interface.index)
                end -= 4
            elif declared:
                # Some taps write a timestamp over every FCS, so a wrong one counts only where others are right.
                if interface.index in self._sound_fcs:
                    return "bad FCS", None
                end -= 4
        if end < at + (1 if control else STREAM_HEADER_BYTES):
            return OTHER, None
        source, destination = data[link.source : link.source + 6], None if start is None else data[start : start + 6]
        return kind, Frame(number, time, source, destination, ethertype, data[at:end], missing, tci, interface.index)
