"""The AVTP streams whose frames are in the capture."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame, Rows, StreamRun
from avdecc_analyze.capture.stream_runs import NARROW, ROW, SLOT_NS
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.avtp.figures import Figures, Incident, Window
from avdecc_analyze.machines.gptp.links import Links
from avdecc_analyze.machines.gptp.timebase import TimeSource, TimeSources
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.protocol.avb.avtp import Encoding, decode_stream_header

if TYPE_CHECKING:  # they import numpy, which only a capture with streams pays for
    from avdecc_analyze.machines.avtp.arrival import Witness
    from avdecc_analyze.machines.avtp.meter import Meter
    from avdecc_analyze.machines.avtp.table import Ints, Table

MAX_STREAMS = 16_384
MAX_SENDERS = 16  # of one stream ID
SILENCE = 500 * MILLISECOND  # well above the 100 ms by which a run arrives late
MAX_WAITING_BYTES = 6 << 20  # of frames that are not yet measured; twice as much within one slot
WINDOW = SECOND  # a multiple of the runs' slot, so that all streams' windows end together
_FEWEST_FRAMES = 16  # in a window; a slower stream waits for the next
_WITNESSES = 8


class Stream(Struct, eq=False):
    """One sender's frames with one stream ID."""

    stream_id: int
    first: Frame
    shape: Frame  # the first with the present addresses, tag and format
    encoding: Encoding | None
    resumed: Frame  # the first since the last silence
    flowing_since: int
    recent: Frame  # the first of the latest run
    last_number: int = 0
    last_time: int = 0  # by the capture's clock
    heard: int = 0  # the same, by the machines'
    flowing: bool = True
    recorded: int = 0  # frames, with the capture's copies
    silent: int = 0  # nanoseconds, in all interruptions
    interruptions: int = 0
    figures: Figures = field(default_factory=Figures)
    window: Window | None = None  # the latest that was measured
    offset: int = 0  # from the capture's clock to the machines'

    @property
    def frames(self) -> int:
        return self.recorded - self.figures.copies

    @property
    def sequence_gaps(self) -> int:
        return self.figures.sequence_gaps + self.figures.misnumbered.count

    @property
    def source(self) -> bytes:
        return self.first.source

    @property
    def vlan_id(self) -> int | None:
        """None where the frames have no tag: many network cards take it off."""
        return None if self.shape.tci is None else self.shape.tci & 0xFFF

    @property
    def priority(self) -> int | None:
        return None if self.shape.tci is None else self.shape.tci >> 13

    @property
    def rate(self) -> float | None:
        """Frames a second, while it flowed."""
        span = self.last_time - self.first.time - self.silent
        return (
            (self.frames - self.figures.other_sender.count - 1 - self.interruptions) * SECOND / span
            if span > 0
            else None
        )


class StreamChanged(Event):
    """A stream starts, changes its addresses, tag or format, or falls silent."""

    needs = Needs.STREAMS

    stream: Stream


class StreamMeasured(Event):
    """A window of a stream's frames has been added to its figures, or the capture has ended."""

    needs = Needs.STREAMS

    stream: Stream
    window: Window


class AudioArrived(Event):
    """The same for the samples, where the source was asked to keep them."""

    stream: Stream
    table: "Table"
    missing: "Ints"  # samples, ahead of each frame


def _format_of(run: StreamRun) -> tuple[bytes, Encoding | None]:
    """With the header that says it. An empty IEC 61883-6 packet does not say its rate, so the next ones are tried."""
    encoding = decode_stream_header(run.first.payload)
    if encoding and encoding.channels and not encoding.rate:
        headers = (data[at + ROW.size : at + NARROW] for width, data in run.rows for at in range(0, len(data), width))
        for header in map(bytes, islice(headers, _FEWEST_FRAMES)):
            if (other := decode_stream_header(header)) and other.rate:
                return header, other
    return run.first.payload, encoding


class Streams:
    """Gathers runs, and has them measured."""

    def __init__(
        self, bus: Bus, directory: Directory, visibility: Visibility, links: Links, networks: Networks
    ) -> None:
        self._directory = directory
        self._bus = bus
        self._visibility, self._links, self._networks = visibility, links, networks
        self._time_sources = TimeSources(bus)
        self._all: dict[tuple[bytes, int], Stream] = {}
        self._by_id: dict[int, list[Stream]] = {}
        self._flowing: dict[bytes, int] = {}  # how many, by sender
        self._meters: dict[Stream, Meter] = {}
        self._waiting: dict[Stream, list[Rows]] = {}  # for each stream that flows
        self._waiting_bytes = 0
        self._window_end: int | None = None
        bus.at_end.append(self._end)

    def __iter__(self) -> Iterator[Stream]:
        return iter(self._all.values())

    def __len__(self) -> int:
        return len(self._all)

    def with_id(self, stream_id: int) -> list[Stream]:
        return self._by_id.get(stream_id, [])

    def sends(self, mac: bytes) -> bool:
        """Whether any stream from this address is flowing."""
        return bool(self._flowing.get(mac))

    @property
    def copies(self) -> int:
        """Stream frames that the capture recorded again."""
        return sum(each.figures.copies for each in self)

    def losses(self, stream: Stream) -> tuple[list[Incident], list[Incident]]:
        """The frames that were lost before the capture point, and those that the capture may have dropped itself."""
        lost, doubtful = list[Incident](), list(stream.figures.doubtful_losses)
        for each in stream.figures.losses:
            dropping = self._visibility.blackouts.overlaps(each.start + stream.offset, each.end + stream.offset)
            (doubtful if dropping else lost).append(each)
        return lost, doubtful

    def time_sources(self, stream: Stream) -> list[TimeSource]:
        """The ports whose Sync may give the stream's time."""
        fresh = self._time_sources.fresh(stream.last_time)
        return self.own_link(stream) or [each for each in fresh if self._beside(each.latest, stream)]

    def own_link(self, stream: Stream) -> list[TimeSource]:
        """Those at either end of the talker's own cable."""
        fresh = self._time_sources.fresh(stream.last_time)
        ends = (stream.source, self._links.neighbour(stream.source)) if fresh else ()
        return [each for each in fresh if each.latest.source in ends]

    def take(self, run: StreamRun, offset: int) -> None:
        """`offset` leads from the capture's clock to the machines'."""
        frame = run.first
        stream, (header, encoding) = self._all.get((frame.source, run.stream_id)), _format_of(run)
        starts = stream is None or not stream.flowing
        if stream is None:
            if (stream := self._add(run, encoding, offset)) is None:
                return
        elif starts:
            stream.interruptions += 1
            stream.silent += max(frame.time - stream.last_time, 0)
            stream.flowing, stream.resumed, stream.flowing_since = True, frame, frame.time + offset
        shape, known = stream.shape, stream.encoding
        changed = shape.destination != frame.destination or shape.tci != frame.tci
        if encoding is not known and encoding:
            changed |= not known or encoding.conflicts(known)
            if not known or encoding.conflicts(known) or (encoding.rate and not known.rate):
                self._measure([stream], last=True)
                self._meters.pop(stream, None)
            stream.encoding = encoding if changed or encoding.rate else known
        if changed:
            stream.shape = frame
        if offset != stream.offset:  # the capture's clock was set back
            self._interrupt(stream)
            stream.offset = offset
        self._gather(stream, run, header)
        if starts:
            self._flowing[frame.source] = self._flowing.get(frame.source, 0) + 1
            self._bus.at(stream.heard + SILENCE, self._listen, stream)
        if starts or changed:
            self._tell(stream)

    def _add(self, run: StreamRun, encoding: Encoding | None, offset: int) -> Stream | None:
        frame, bus = run.first, self._bus
        room = bus.limits.has_room(self.with_id(run.stream_id), MAX_SENDERS, "senders of one stream")
        if not room or not bus.limits.has_room(self._all, MAX_STREAMS, "streams"):
            return None
        stream = Stream(run.stream_id, frame, frame, encoding, frame, frame.time + offset, frame, offset=offset)
        self._all[frame.source, run.stream_id] = stream
        self._by_id.setdefault(run.stream_id, []).append(stream)
        return stream

    def _gather(self, stream: Stream, run: StreamRun, header: bytes) -> None:
        stream.recent, stream.last_number, stream.last_time = run.first, run.last_number, run.last_time
        stream.heard = max(run.last_time + stream.offset, self._bus.now - SILENCE // 2)
        stream.recorded += run.frames
        if stream not in self._meters:
            from avdecc_analyze.machines.avtp.meter import Meter

            self._meters[stream] = Meter(run.first, header, stream.encoding, stream.figures)
        self._waiting.setdefault(stream, []).extend(run.rows)
        self._waiting_bytes += sum(len(each.data) for each in run.rows)
        if self._waiting_bytes > 2 * MAX_WAITING_BYTES:
            self._measure([each for each, rows in self._waiting.items() if rows])
        step = SLOT_NS if self._waiting_bytes > MAX_WAITING_BYTES else WINDOW
        end = (run.first.time // step + 1) * step + stream.offset - 1
        if self._window_end is None or end < self._window_end:
            self._window_end = end
            self._bus.at(end, self._close_window, end)

    def _close_window(self, end: int) -> None:
        if end != self._window_end:
            return
        self._window_end = None
        sizes = ((each, sum(len(data) // width for width, data in rows)) for each, rows in self._waiting.items())
        self._measure([each for each, frames in sizes if frames >= _FEWEST_FRAMES])

    def _measure(self, streams: Iterable[Stream], last: bool = False) -> None:
        """With `last`, no frames are held back to see whether earlier ones follow."""
        meters = {each: self._meters[each] for each in streams if each in self._waiting}
        for stream, meter in meters.items():
            rows, self._waiting[stream] = self._waiting[stream], []
            self._waiting_bytes -= sum(len(each.data) for each in rows)
            meter.order(rows, last)
        for stream, meter in meters.items():
            if measured := meter.measure(partial(self._witnesses, stream), partial(self.time_sources, stream)):
                stream.window, table, missing = measured
                self._tell_figures(stream)
                if missing is not None and table.packing.channels and table.rows.shape[1] > NARROW:
                    talker = self._directory.station(stream.source)
                    self._bus.emit(AudioArrived(talker, stream.window.first, None, stream, table, missing))

    def _witnesses(self, stream: Stream) -> Iterator["Witness"]:
        """A few streams that were captured beside this one: of other talkers, and of the same."""
        for same_talker in False, True:
            others = (each for each in self._waiting if (each.source == stream.source) is same_talker)
            beside = (each for each in others if each is not stream and self._beside(each.recent, stream))
            yield from islice(filter(None, (self._meters[each].witness for each in beside)), _WITNESSES)

    def _beside(self, frame: Frame, stream: Stream) -> bool:
        """Another interface of the capture, or another network in it, may have another clock and other stalls."""
        return frame.interface == stream.recent.interface and self._networks.together(frame, stream.recent) is not False

    def _interrupt(self, stream: Stream) -> None:
        self._measure([stream], last=True)
        self._waiting.pop(stream, None)
        if meter := self._meters.get(stream):
            meter.interrupt()

    def _end(self) -> None:
        """The capture may have told of its drops only now, so the streams that ended earlier are judged again."""
        self._measure(list(self._waiting), last=True)
        for stream in self:
            self._tell_figures(stream)

    def _tell_figures(self, stream: Stream) -> None:
        if window := stream.window:
            self._bus.emit(StreamMeasured(self._directory.station(stream.source), window.first, None, stream, window))

    def _listen(self, stream: Stream) -> None:
        if stream.heard + SILENCE > self._bus.now:
            self._bus.at(stream.heard + SILENCE, self._listen, stream)
            return
        self._interrupt(stream)
        stream.flowing = False
        self._flowing[stream.source] -= 1
        self._tell(stream)

    def _tell(self, stream: Stream) -> None:
        self._bus.emit(StreamChanged(self._directory.station(stream.source), stream.recent, None, stream))
