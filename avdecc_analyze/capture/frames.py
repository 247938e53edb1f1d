"""Turns records into items: numbers them, takes the link layer off, and sorts control frames from the rest."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain, groupby, repeat
from operator import itemgetter
from struct import Struct
from zlib import crc32

from .blocks import read_marks
from .copies import Copies
from .fcs import Checksums
from .items import AVTP, Blackout, CaptureError, CaptureInfo, Frame, Item, Tick
from .limits import MAX_OPEN_RUNS, MAX_TIME
from .links import (
    AVDECC,
    BAD_FCS,
    CRC_RESIDUE,
    ETHERNET,
    ETHERTYPES,
    IPV4,
    LINKS,
    MACSEC,
    MPACKET,
    OTHER,
    STREAM,
    STREAM_HEADER_BYTES,
    classify,
    link_name,
    untag,
    with_full_preamble,
)
from .records import (
    NOT_A_PACKET,
    SECOND,
    Block,
    Chunk,
    Columns,
    Event,
    Interface,
    LooseChunk,
    Record,
    chosen,
    unsupported,
    warn,
)
from .stream_runs import SLOT_NS, Streams
from .tunnels import BY_LINK_TYPE, PLAIN, WRAPPING_ETHERTYPES, may_wrap
from .unwrapping import AVTP_OUI, Unwrapper, hidden_avdecc

BATCH = 256  # records turned into items at a time: too few to wake the garbage collector
BULK_AFTER = 256  # stream frames, for whose measurement numpy is imported anyway
_FEWEST_IN_BULK = 64
_FEWEST_IN_BURST = 4
_BURSTS = {AVTP.to_bytes(2) + bytes([subtype]): AVDECC for subtype in (0xFA, 0xFB, 0xFC)}
_BURSTS[IPV4.to_bytes(2) + b"\x45"] = ETHERTYPES[IPV4]
_START, _payload = slice(12, 15), itemgetter(slice(14, None))  # of an Ethernet frame
_addresses = Struct("6s6s").unpack_from
_WRAPPED = "wrapped"
_DAMAGE = "some frames were damaged on the cable (a wrong FCS) and are not judged: check the cable and the tap"


class RecordSource(ABC):
    """A `Source` that can also give its records as they are, for merging and for writing."""

    info: CaptureInfo

    @abstractmethod
    def events(self) -> Generator[Event, None, None]: ...

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(_Sorter(self.info).batches(self.events()))

    def with_stream_frames(self) -> Iterator[Item]:
        """The same items, but each stream frame as a Frame of its own, and no runs."""
        return chain.from_iterable(_Sorter(self.info, sums_streams=False).batches(self.events()))


class _Sorter:
    def __init__(self, info: CaptureInfo, sums_streams: bool = True) -> None:
        self._info = info
        self._sums_streams = sums_streams
        self._checksums = Checksums(info)
        self._unwrapper = Unwrapper(info, self._checksums)
        self._copies = Copies()
        self._streams = Streams(info)
        self._slot = 0  # of the runs that are open
        self._latest = -1  # of any frame
        self._end = 0  # how far the capture has come
        self._audio = False  # whether the last chunk was rich in stream frames
        self._command = ""  # that would bring out AVDECC which is wrapped in an unknown way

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
        self._explain_absence()
        if self._streams.runs or event != Tick(self._end):
            yield [*self._streams.flush(), Tick(self._end)]

    def _explain_absence(self) -> None:
        info = self._info
        if info.link_types and not self._unwrapper.found and all(x.name not in info.link_types for x in LINKS.values()):
            raise CaptureError(f"{info.name}: {unsupported(info, self._command)}")
        if not info.kinds[AVDECC]:
            if self._command:
                warn(info, f"its AVDECC is wrapped in headers of an unknown kind: take them off with {self._command}")
            elif info.kinds[MACSEC]:
                warn(info, "frames under MACsec are only counted: capture where they are not encrypted")

    def _narrowed(self, blackout: Blackout) -> Blackout:
        self._info.dropped += blackout.dropped
        end = blackout.end if blackout.end < MAX_TIME else max(self._latest, 0)
        return Blackout(min(blackout.start or self._info.first_time or end, end), end, blackout.dropped)

    def _chunk(self, chunk: Chunk) -> Iterator[list[Item]]:
        info, count = self._info, len(chunk)
        first, streamed = info.frames + 1, info.kinds[STREAM]
        numbers: Sequence[int] = range(first, first + count)
        if unwrapped := self._unwrapper.found and info.kinds[STREAM] > 0:  # so that wrapped audio is summed in bulk too
            numbers, records = self._unwrapper.all(numbers, chunk.records())
            chunk = LooseChunk(records)
        rows: list[int] | range = range(len(chunk))
        latest = -1
        if self._audio and len(chunk) == count >= _FEWEST_IN_BULK and (columns := self._sound_columns(chunk)):
            from .stream_runs_numpy import sum_up

            if (remaining := sum_up(columns, first, self._streams, info)) is not None:
                rows, latest = remaining, int(columns.time.max())
        for at in range(0, len(rows), BATCH):
            some = rows[at : at + BATCH]
            info.frames = numbers[some[-1]]
            yield self._batch(chosen(numbers, some), chunk.records(some), unwrapped)
        info.frames = first + count - 1
        if latest > self._latest:
            info.last_time = self._latest = latest
        # After the clock was set back, the latest frame is no longer the end: what is pending would seem long overdue.
        last = chunk.records([len(chunk) - 1])[0][0]
        self._end = last if 0 <= last < self._latest - SECOND else max(self._latest, 0)
        if count >= _FEWEST_IN_BULK and self._sums_streams:
            self._audio = info.kinds[STREAM] >= BULK_AFTER and (info.kinds[STREAM] - streamed) * 8 >= count

    def _sound_columns(self, chunk: Chunk) -> Columns | None:
        """None if a frame may be damaged."""
        columns, checksums = chunk.columns(), self._checksums
        if (
            columns
            and checksums.trailers
            and any(map(checksums.would_refuse, chunk.records(checksums.doubtful(columns))))
        ):
            return None
        return columns

    def _batch(self, numbers: Sequence[int], records: list[Record], unwrapped: bool) -> list[Item]:
        self._checksums.survey(records)
        items: list[Item] = []
        done = end = 0
        for kind, stretch in groupby([_BURSTS.get(record[2][_START]) for record in records]):
            start, end = end, end + len(list(stretch))
            # The first IP packets may be a mirror's, whose frames must be surveyed together.
            if kind and end - start >= _FEWEST_IN_BURST and (kind is AVDECC or self._latest >= 0):
                single = max(start, self._latest < 0)  # the first frame of all sets the clock
                items += self._sort(numbers[done:single], records[done:single], unwrapped)
                burst = self._burst(kind, numbers[single:end], records[single:end])
                items += burst or ()
                done = single if burst is None else end
        return items + self._sort(numbers[done:], records[done:], unwrapped)

    def _burst(self, kind: str, numbers: Sequence[int], records: list[Record]) -> list[Frame] | None:
        """Untagged AVDECC or IPv4, a column at a time. None if one of the records needs `_sort` to see to something."""
        times, interfaces, datas, wires, options = zip(*records, strict=True)
        info, interface = self._info, interfaces[0]
        if (
            interface.link_type != ETHERNET
            or interface.fcs
            or interface.index in self._checksums.trailers
            or interfaces.count(interface) < len(records)
            or not 0 <= times[0] <= times[-1] < MAX_TIME
            or self._latest < 0
            or tuple(sorted(times)) != times
            or any(options)
        ):
            return None
        frames = []
        if kind is not AVDECC:
            if not all(map(PLAIN[IPV4].match, datas, repeat(14))):
                return None
            if AVDECC not in info.kinds and not self._command and AVTP_OUI in b"".join(datas):
                return None
        elif (
            self._streams.runs
            or self._latest > times[0]
            or tuple(map(len, datas)) != wires
            or CRC_RESIDUE in map(crc32, datas)
        ):
            return None
        else:
            destinations, sources = zip(*map(_addresses, datas), strict=True)
            payloads = list(map(_payload, datas))
            columns = numbers, times, sources, destinations, repeat(AVTP), payloads
            frames = list(map(Frame, *columns, repeat(0), repeat(None), repeat(interface.index)))
            info.copies += self._copies.mark(frames, sources, payloads)
        info.kinds[kind] += len(records)
        info.last_time = self._latest = max(self._latest, times[-1])
        return frames

    def _sort(self, numbers: Sequence[int], records: list[Record], unwrapped: bool) -> list[Item]:
        info, streams, original = self._info, self._streams, self._copies.original
        kinds, runs, latest = info.kinds, streams.runs, self._latest
        searching = AVDECC not in kinds
        items: list[Item] = []
        for row, (time, interface, data, wire, options) in enumerate(records):
            if not 0 <= time < MAX_TIME:
                if interface.link_type == NOT_A_PACKET:
                    kinds[interface.name or OTHER] += 1
                    continue
                warn(info, "some frames have no usable timestamp, and are given the latest before them")
                time = max(latest, 0)
            if latest < 0:
                info.first_time = latest = time
            dropped, flags = read_marks(options, interface.order) if options else (0, 0)
            kind, frame = self._frame(numbers[row], time, interface, data, wire, flags, unwrapped)
            if kind is _WRAPPED:
                self._latest = latest
                return items + self._batch(*self._unwrapper.all(numbers[row:], records[row:]), unwrapped=True)
            if dropped:
                items.append(self._narrowed(Blackout(min(latest, time), time, dropped)))
            if time > latest:
                latest = time

            kinds[kind] += 1
            if frame is None:
                if kind is BAD_FCS:  # its receiver may have had it whole, or not at all
                    warn(info, _DAMAGE)
                    items.append(Blackout(time, time))
                elif searching and AVTP_OUI in data and not self._command:
                    self._command = hidden_avdecc([data])
                continue
            if kind is STREAM:
                if not self._sums_streams:
                    items.append(frame)
                elif piece := streams.piece(frame):
                    if time // SLOT_NS != self._slot or len(runs) >= MAX_OPEN_RUNS:
                        items += streams.flush()
                        self._slot = time // SLOT_NS
                    streams.add(frame, piece)
                continue
            info.snapped += frame.missing > 0
            if runs and time // SLOT_NS != self._slot:
                items += streams.flush()
            if copy_of := original(frame, data[LINKS[interface.link_type].port]):
                frame.copy_of = copy_of
                info.copies += 1
            items.append(frame)
        if latest >= 0:
            info.last_time = self._latest = latest
        return items

    def _frame(
        self, number: int, time: int, interface: Interface, data: bytes, wire: int, flags: int, unwrapped: bool
    ) -> tuple[str, Frame | None]:
        """What protocol a record holds, and its frame if that is a control or a stream frame."""
        if (link := LINKS.get(interface.link_type)) is None:
            if interface.link_type in BY_LINK_TYPE:
                return _WRAPPED, None
            if interface.link_type == NOT_A_PACKET:
                return interface.name or OTHER, None
            warn(self._info, f"frames with {link_name(interface.link_type)} cannot be read, and are only counted")
            return OTHER, None
        missing = wire - len(data) if wire > len(data) else 0
        if interface.link_type == MPACKET:
            data = with_full_preamble(data)
        if len(data) < link.payload:
            return OTHER, None
        ethertype, tci, at = untag(data, link)
        if ethertype not in WRAPPING_ETHERTYPES:
            kind, control = classify(ethertype, data, at)
        elif not unwrapped and may_wrap(ethertype, data, at):
            return _WRAPPED, None
        else:
            kind, control = ETHERTYPES.get(ethertype, OTHER), False
        if (
            flags
            or interface.index in self._checksums.trailers
            or (control and (link.fcs or interface.fcs or crc32(data) == CRC_RESIDUE))
        ):
            if (sound := self._checksums.strip(interface, link, data, missing, flags)) is None:
                return BAD_FCS, None
            data, missing = sound
        if not control and kind is not STREAM:
            return kind, None
        if len(data) < at + (1 if control else STREAM_HEADER_BYTES):
            return OTHER, None
        start = link.destination
        source, destination = data[link.source : link.source + 6], None if start is None else data[start : start + 6]
        return kind, Frame(number, time, source, destination, ethertype, data[at:], missing, tci, interface.index)
