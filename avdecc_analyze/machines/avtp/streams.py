"""The AVTP streams whose frames are in the capture."""

from collections.abc import Iterator

from msgspec import Struct

from avdecc_analyze.capture.items import Frame, StreamRun
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.protocol.avb.avtp import Encoding, decode_stream_header

MAX_STREAMS = 16_384
MAX_SENDERS = 16  # of one stream ID
SILENCE = 500 * MILLISECOND  # well above the 100 ms by which a run arrives late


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
    frames: int = 0
    silent: int = 0  # nanoseconds, in all interruptions
    interruptions: int = 0
    sequence_gaps: int = 0
    media_resets: int = 0
    timestamps_uncertain: int = 0
    damage: Fact[StreamRun] | None = None  # the latest run with a gap or the tu bit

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
        return (self.frames - 1 - self.interruptions) * SECOND / span if span > 0 else None


class StreamChanged(Event):
    """A stream starts, changes its addresses, tag or format, or falls silent."""

    needs = Needs.STREAMS

    stream: Stream


class Streams:
    """Sums up runs."""

    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._directory = directory
        self._bus = bus
        self._all: dict[tuple[bytes, int], Stream] = {}
        self._by_id: dict[int, list[Stream]] = {}
        self._flowing: dict[bytes, int] = {}  # how many, by sender

    def __iter__(self) -> Iterator[Stream]:
        return iter(self._all.values())

    def __len__(self) -> int:
        return len(self._all)

    def with_id(self, stream_id: int) -> list[Stream]:
        return self._by_id.get(stream_id, [])

    def sends(self, mac: bytes) -> bool:
        """Whether any stream from this address is flowing."""
        return bool(self._flowing.get(mac))

    def take(self, run: StreamRun, offset: int) -> None:
        """`offset` leads from the capture's clock to the machines'."""
        frame = run.first
        stream, encoding = self._all.get((frame.source, run.stream_id)), decode_stream_header(frame.payload)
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
            # An empty IEC 61883-6 packet does not say its rate.
            changed |= not known or encoding.conflicts(known)
            stream.encoding = encoding if changed or encoding.rate else known
        if changed:
            stream.shape = frame
        self._count(stream, run, offset, starts)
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
        stream = Stream(run.stream_id, frame, frame, encoding, frame, frame.time + offset, frame)
        self._all[frame.source, run.stream_id] = stream
        self._by_id.setdefault(run.stream_id, []).append(stream)
        return stream

    def _count(self, stream: Stream, run: StreamRun, offset: int, starts: bool) -> None:
        stream.recent, stream.last_number, stream.last_time = run.first, run.last_number, run.last_time
        stream.heard = max(run.last_time + offset, self._bus.now - SILENCE // 2)
        stream.frames += run.frames
        stream.media_resets += run.media_resets
        if run.sequence_gaps or run.timestamps_uncertain:
            stream.sequence_gaps += run.sequence_gaps
            stream.timestamps_uncertain += run.timestamps_uncertain
            if not starts:  # a stream that starts again may count from anywhere, and take a moment to settle
                stream.damage = Fact(run, run.first, self._bus.now)

    def _listen(self, stream: Stream) -> None:
        if stream.heard + SILENCE > self._bus.now:
            self._bus.at(stream.heard + SILENCE, self._listen, stream)
            return
        stream.flowing = False
        self._flowing[stream.source] -= 1
        self._tell(stream)

    def _tell(self, stream: Stream) -> None:
        self._bus.emit(StreamChanged(self._directory.station(stream.source), stream.recent, None, stream))
