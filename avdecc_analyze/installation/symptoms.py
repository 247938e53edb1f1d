"""A journal of what went wrong, as each device shows it. Nothing here says why."""

from collections import deque
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.summary import Status
from avdecc_analyze.connections.tracker import Connections, StatusChanged
from avdecc_analyze.connections.view import Machines
from avdecc_analyze.engine.bus import Event
from avdecc_analyze.engine.directory import MAX_MACS
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.tolerances import PATIENCE, QUEUED, SECOND
from avdecc_analyze.machines.acmp.sink import INPUT, OUTPUT
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Discovery, Expired, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import Changed, Setting, StateChanged
from avdecc_analyze.machines.gptp.grandmaster import ClockStated
from avdecc_analyze.protocol.aem.commands import AsPath, Counters
from avdecc_analyze.protocol.aem.counters import valid_counters
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType

MAX_SYMPTOMS = 100_000
SETTLING = 10 * SECOND  # for a stream or a clock to lock after a start, a bind or a change of clock source
_LONGEST_RISE = 2**31  # a counter that seems to rise by more has been reset
# How long a status must have lasted for audio to be taken for granted. Without a reservation, a sink probes after 10 s.
_GOOD_AFTER = {Status.STREAMING: 0, Status.RESERVED: PATIENCE, Status.CONNECTED: 12 * SECOND}
_LOST = Status.PROBING, Status.FAILED, Status.INTERRUPTED
_GLITCHES = "SEQ_NUM_MISMATCH", "LATE_TIMESTAMP", "EARLY_TIMESTAMP", "TIMESTAMP_UNCERTAIN", "MEDIA_RESET"


class Kind(StrEnum):
    LINK_DOWN = "link down"
    SILENT = "no advertisements"
    RESTART = "restart"
    DEPARTURE = "departure"
    GRANDMASTER = "change of grandmaster"
    DROPOUT = "dropout"
    GLITCH = "damaged stream"
    UNLOCK = "media clock unlocked"


class Port(NamedTuple):
    entity: Entity
    interface: int


class Ends(NamedTuple):
    """A connection, and the ports that it uses."""

    history: ConnectionHistory
    listener: Port
    talker: Port | None


class Symptom(Struct, eq=False):
    kind: Kind
    port: Port  # for a clock domain, its index stands for the interface
    frame: Frame
    earliest: int  # it began between this time and the next
    latest: int
    end: int | None  # None while it lasts
    count: int = 1
    ends: Ends | None = None
    grandmasters: tuple[int, ...] = ()  # before and after
    counter: str = ""


class Symptoms:
    def __init__(self, machines: Machines, discovery: Discovery, connections: Connections) -> None:
        self._machines, self.discovery, self._connections = machines, discovery, connections
        self._bus = bus = machines.bus
        self.journal = deque[Symptom](maxlen=MAX_SYMPTOMS)
        self.paths = bus.limits.on_record(dict[int, tuple[int, ...]])  # each interface's longest path to a grandmaster
        self._latest = bus.limits.per_entity(dict[tuple[Kind, int], Symptom], len)  # by interface or sink
        self._clock_set = bus.limits.per_entity(int)
        bus.on(StateChanged, self._counted, [AemCommand.GET_COUNTERS])
        bus.on(AemAnswer, self._path, [AemCommand.GET_AS_PATH])
        bus.on(Changed, self._clock_changed, [Setting.CLOCK_SOURCE, Setting.SAMPLING_RATE])
        bus.on(StatusChanged, self._status)
        bus.on(ClockStated, self._grandmaster)
        bus.on(Expired, self._expired)
        bus.on(Advertisement, self._advertised)
        bus.on(Restarted, self._restarted)
        bus.on(Departing, self._departing)

    def ends(self, history: ConnectionHistory) -> Ends:
        networks, source, listener = self._machines.networks, history.source, history.listener
        own = networks.interface_of(listener, INPUT, history.index)
        if own is None and history.probed:
            own = networks.interface_at(listener, history.probed.source)
        if not source or not (talker := self._machines.directory.get(source.talker_entity_id)):
            return Ends(history, Port(listener, own or 0), None)
        theirs = networks.interface_of(talker, OUTPUT, source.talker_unique_id)
        return Ends(history, Port(listener, own or 0), Port(talker, (own or 0) if theirs is None else theirs))

    def is_heard(self, port: Port, since: int) -> bool:
        """Whether a port has sent gPTP, MRP or a stream since that time."""
        mac = self._machines.networks.ports(port.entity).get(port.interface, b"")
        return self._machines.streams.sends(mac) or any(
            each.heard > since for each in self._machines.gptp.links.at(mac)
        )

    def _add(self, kind: Kind, event: Event, index: int, earliest: int, end: int | None, key: int = -1) -> Symptom:
        symptom = Symptom(kind, Port(event.entity, index), event.frame, earliest, self._bus.now, end)
        self._bus.limits.has_room(self.journal, MAX_SYMPTOMS, "events in the journal")  # the earliest drops out
        self.journal.append(symptom)
        latest, place = self._latest[event.entity], (kind, index if key < 0 else key)
        if place in latest or self._bus.limits.has_share(latest, MAX_SYMPTOMS, "kinds of event of one entity"):
            latest[place] = symptom
        return symptom

    def _close(self, entity: Entity, kind: Kind, index: int) -> None:
        if (symptom := self._latest[entity].get((kind, index))) and symptom.end is None:
            symptom.end = self._bus.now

    # Presence

    def _expired(self, event: Expired) -> None:
        entity, last = event.entity, event.advertisement.time
        port = Port(entity, self._machines.networks.interface_at(entity, event.frame.source) or 0)
        recently = self._bus.now - SETTLING
        running = entity.presence is not Presence.ALIVE and entity.last_heard > recently
        if entity.is_device and not running and not self.is_heard(port, recently):
            symptom = self._add(Kind.SILENT, event, port.interface, last, None)
            symptom.latest = min(last + SETTLING, self._bus.now)  # its next advertisement did not come

    def _advertised(self, event: Advertisement) -> None:
        if event.entity in self._latest:
            index = self._machines.networks.interface_at(event.entity, event.frame.source) or 0
            for kind in Kind.SILENT, Kind.LINK_DOWN, Kind.DEPARTURE:
                self._close(event.entity, kind, 0 if kind is Kind.DEPARTURE else index)

    def _restarted(self, event: Restarted) -> None:
        self._clock_set[event.entity] = self._bus.now
        if event.entity.is_device:
            self._add(Kind.RESTART, event, 0, event.before.time, self._bus.now)

    def _departing(self, event: Departing) -> None:
        earlier = self._latest[event.entity].get((Kind.DEPARTURE, 0))
        if event.entity.is_device and not (earlier and earlier.end is None):
            self._add(Kind.DEPARTURE, event, 0, self._bus.now - SECOND, None)

    # gPTP

    def _path(self, event: AemAnswer) -> None:
        if not event.status and isinstance(path := event.payload, AsPath) and path.descriptor_index < MAX_MACS:
            is_own = self._machines.networks.is_own_clock
            hops = tuple(each for each in path.path_sequence if not is_own(event.entity, each))
            known = self.paths[event.entity]
            if len(hops) >= len(known.get(path.descriptor_index, ())):  # a switch that is cut off gives a short one
                known[path.descriptor_index] = hops

    def _grandmaster(self, event: ClockStated) -> None:
        if before := self._machines.gptp.clocks[event.entity].get(event.interface_index):
            symptom = self._add(Kind.GRANDMASTER, event, event.interface_index, before.time, self._bus.now)
            symptom.grandmasters = before.value.grandmaster, event.clock.grandmaster

    # Counters

    def _clock_changed(self, event: Changed) -> None:
        self._clock_set[event.entity] = self._bus.now

    def _counted(self, event: StateChanged) -> None:
        before, after = event.before.value, event.report.payload
        if not isinstance(before, Counters) or not isinstance(after, Counters) or after.descriptor_type == OUTPUT:
            return
        old, new = valid_counters(before), valid_counters(after)
        rises = {name: (new[name] - old[name]) % 2**32 for name in new.keys() & old.keys() if new[name] != old[name]}
        if any(rise > _LONGEST_RISE for rise in rises.values()):
            return
        since, now = event.before.time, self._bus.now
        earliest = max(since, now - 2 * QUEUED) if event.report.pdu.u else since
        if after.descriptor_type == DescriptorType.AVB_INTERFACE:
            self._interface_counted(event, rises, new.get("LINK_UP") == new.get("LINK_DOWN"), earliest)
        elif after.descriptor_type == INPUT:
            self._sink_counted(event, rises, earliest)
        elif after.descriptor_type == DescriptorType.CLOCK_DOMAIN and "UNLOCKED" in rises:
            self._unlocked(event, rises["UNLOCKED"], earliest)

    def _unlocked(self, event: StateChanged, rise: int, earliest: int) -> None:
        # The first loss of lock may be the one that a change of clock source, or of its stream, brings.
        if count := rise - self.settling(event.entity, earliest):
            self._add(Kind.UNLOCK, event, event.place.descriptor_index, earliest, self._bus.now).count = count

    def settling(self, entity: Entity, since: int) -> bool:
        """Whether it has restarted, been bound or had its clock set so lately that its counters may move once."""
        commanded = (each.commanded or each.opened for each in self._connections.of_listener(entity))
        return max(self._clock_set.get(entity, 0), *commanded, 0) + SETTLING > since

    def _settles(self, event: Event, earliest: int, start: int) -> bool:
        return max(self._clock_set.get(event.entity, 0), start) + SETTLING > earliest

    def _interface_counted(self, event: StateChanged, rises: dict[str, int], down: bool, earliest: int) -> None:
        entity, index, now = event.entity, event.place.descriptor_index, self._bus.now
        own = self._machines.networks.interface_at(entity, event.frame.source) == index
        if "LINK_UP" in rises:
            self._close(entity, Kind.LINK_DOWN, index)
        if count := rises.get("LINK_DOWN"):
            # Over the link itself, the news can come only when it is up again.
            advertisement = self.discovery.advertisement_at(entity, event.frame.source) if own else None
            last_heard = (
                advertisement.time if advertisement and advertisement.time < now - QUEUED else event.before.time
            )
            began = min(earliest, max(last_heard, event.before.time)) if own else earliest
            self._add(Kind.LINK_DOWN, event, index, began, None if down and not own else now).count = count
        named = self._latest[entity].get((Kind.GRANDMASTER, index))
        if "GPTP_GM_CHANGED" in rises and not (named and named.latest >= earliest - QUEUED):
            clock = self._machines.gptp.clocks[entity].get(index)
            symptom = self._add(Kind.GRANDMASTER, event, index, earliest, now)
            symptom.count, symptom.grandmasters = rises["GPTP_GM_CHANGED"], (clock.value.grandmaster,) if clock else ()

    def _sink_counted(self, event: StateChanged, rises: dict[str, int], earliest: int) -> None:
        if not (history := self._connections.of_sink(event.entity, event.place.descriptor_index)):
            return
        bound = history.opened if history.commanded is None and history.opened > earliest else history.commanded or 0
        excused = self._settles(event, earliest, bound)
        latest = self._latest[event.entity].get((Kind.DROPOUT, history.index))
        noted = latest is not None and (latest.end is None or latest.end >= event.before.time - QUEUED)
        lost = max(rises.get("MEDIA_UNLOCKED", 0), rises.get("STREAM_INTERRUPTED", 0))
        if lost - excused > 0 and not noted:
            self._of_sink(Kind.DROPOUT, event, history, earliest, self._bus.now).count = lost - excused
        elif not lost and not excused and (name := next((each for each in _GLITCHES if each in rises), None)):
            symptom = self._of_sink(Kind.GLITCH, event, history, earliest, self._bus.now)
            symptom.count, symptom.counter = rises[name], name

    # Connections

    def _of_sink(self, kind: Kind, event: Event, history: ConnectionHistory, earliest: int, end: int | None) -> Symptom:
        ends = self.ends(history)
        symptom = self._add(kind, event, ends.listener.interface, earliest, end, key=history.index)
        symptom.ends = ends
        return symptom

    def _status(self, event: StatusChanged) -> None:
        history, before, now = event.history, event.before, self._bus.now
        latest = self._latest[event.entity].get((Kind.DROPOUT, history.index))
        if event.status not in _LOST:
            if latest and latest.end is None:
                latest.end = now
                if event.status in (Status.UNBOUND, Status.STOPPED) and now - latest.latest < PATIENCE:
                    latest.count = 0  # it was being taken down
            return
        lasted = history.phases[-1].time - before.time if before else 0
        if not before or lasted < _GOOD_AFTER.get(before.status, lasted + 1):
            return
        if latest and latest.end is not None and now - latest.end < PATIENCE:
            latest.end = None  # the same dropout, by other evidence or after a false start
        elif not self._settles(event, now + SETTLING - PATIENCE, history.commanded or 0):
            self._of_sink(Kind.DROPOUT, event, history, now - QUEUED, None)
