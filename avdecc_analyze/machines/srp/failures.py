"""Talker Failed, gathered by cause: one bridge and one code, for however many streams and on however many links."""

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.machines.srp.declarations import DeclarationChanged, DeclarationStable, Srp, SrpEvent
from avdecc_analyze.machines.srp.ports import Declaration, Port, others
from avdecc_analyze.protocol.avb.mrp import MsrpType, TalkerAttribute

MAX_FAILURES = 1000
MAX_STREAMS = 256  # of one failure


class Failure(Struct, eq=False):
    first: Declaration[TalkerAttribute]
    port: Port  # that declared the first
    station: bytes  # the bridge that it names, if that is in the capture; or else the same port
    streams: dict[int, bytes | None] = field(default_factory=dict)  # with a port that asked for each, if any did


class ReservationFailed(SrpEvent):
    """A Talker Failed has stood for a few seconds, or has ended a reservation that was in use."""

    failure: Failure


class Failures:
    def __init__(self, bus: Bus, directory: Directory, srp: Srp) -> None:
        self._bus = bus
        self._directory = directory
        self._srp = srp
        self._failures: dict[tuple[int | None, int | None], Failure] = {}
        self._untold: dict[Failure, Entity] = {}
        bus.at_end.append(self._tell)
        bus.on(DeclarationStable, lambda event: self._failed(event.declaration), [MsrpType.TALKER_FAILED])
        bus.on(DeclarationChanged, self._changed)

    def _changed(self, event: DeclarationChanged) -> None:
        declaration, before = event.declaration, event.before
        fails = isinstance(declaration.value, TalkerAttribute) and declaration.value.failed
        if fails and before and not before.value.failed and self._asker(declaration, ready=True):
            self._failed(declaration)

    def _asker(self, declaration: Declaration[TalkerAttribute], ready: bool = False) -> bytes | None:
        """The port at the other end of the link, or one that may be, if it declares a listener attribute."""
        port = self._srp.ports[declaration.frame.source]
        listeners = self._srp.reservation(declaration.value.stream_id).listeners
        peer = self._srp.peer_of(port) if listeners else None
        near = filter(None, [listeners.get(peer.mac)]) if peer else others(listeners, port)
        return next((each.frame.source for each in near if not each.ended and each.value.ready >= ready), None)

    def _failed(self, declaration: Declaration[TalkerAttribute]) -> None:
        value, limits = declaration.value, self._bus.limits
        failure = self._failures.get(key := (value.failure_bridge_id, value.failure_code))
        if not failure:
            if not limits.has_room(self._failures, MAX_FAILURES, "causes of Talker Failed"):
                return
            port, named = self._srp.ports[declaration.frame.source], (value.failure_bridge_id or 0).to_bytes(8)[2:]
            known = named in self._srp.ports or self._directory.at(named)
            failure = self._failures[key] = Failure(declaration, port, named if known else port.mac)
        streams = failure.streams
        if value.stream_id in streams or limits.has_room(streams, MAX_STREAMS, "streams that fail for one cause"):
            streams[value.stream_id] = streams.get(value.stream_id) or self._asker(declaration)
            first = not self._untold
            self._untold[failure] = self._directory.station(failure.station)
            if first:  # once for all the streams of one review
                self._bus.at(self._bus.now, self._tell)

    def _tell(self) -> None:
        untold, self._untold = self._untold, {}
        for failure, station in untold.items():
            self._bus.emit(ReservationFailed(station, failure.first.frame, None, failure))
