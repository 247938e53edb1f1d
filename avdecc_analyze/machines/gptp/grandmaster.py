"""The grandmaster that each interface of an entity says it follows, and how that changes."""

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import MAX_MACS, NO_ID
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement, Interface, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.protocol.aem.commands import AvbInfo, Counters
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType

MAX_GRANDMASTERS = 256
MAX_CHANGES = 2000
_CHANGES_KEPT = 8
_GM_CHANGED = 5  # the position of that counter
_NEXT_ADVERTISEMENT = 10 * SECOND  # by when a Milan entity has advertised again


class Clock(Struct, frozen=True, gc=False):
    grandmaster: int
    domain: int


class Advertised(Struct):
    """The grandmasters in one interface's advertisements, since it last started."""

    interface: Interface
    changes: list[Fact[int]] = field(default_factory=list)  # the latest
    pending: Fact[int] | None = None  # another grandmaster, which GET_AVB_INFO has given since the last advertisement

    @property
    def since(self) -> int:
        """From when it has advertised the present one."""
        return self.changes[-1].time if self.changes else self.interface.restarted_at

    def unchanged(self, start: int, end: int) -> bool:
        """Whether it had one grandmaster over this span, confirmed by a later advertisement."""
        times, latest = [change.time for change in self.changes], self.interface.advertisement
        remembered = self.interface.restarted_at < start and (len(times) < _CHANGES_KEPT or times[0] < start)
        confirmed = remembered and latest is not None and latest.time > end
        return confirmed and not any(start <= time <= end + _NEXT_ADVERTISEMENT for time in times)


class ClockStated(Event):
    """An interface names its grandmaster for the first time, or names another. The machine does not hold it yet."""

    needs = Needs.ADVERTISEMENTS

    interface_index: int
    clock: Clock


class GrandmasterAdvertised(Event):
    """An interface advertises another grandmaster than before."""

    needs = Needs.ADVERTISEMENTS

    changes: list[Fact[int]]  # this one is the last


class Change(Struct):
    """From one grandmaster to another. All that see it are one finding, at the first of them."""

    before: Fact[int]
    after: int
    entity: Entity
    time: int
    total: int = 1
    witnesses: set[Entity] = field(default_factory=set)  # of the latest time that it happened


class GrandmasterChanged(Event):
    needs = Needs.ADVERTISEMENTS

    change: Change


class ChangeCounted(Event):
    """GPTP_GM_CHANGED of an interface has risen, while nothing else in the capture showed a change."""

    needs = Needs.ENUMERATION

    interface_index: int
    before: Fact[int]
    rise: int


class Grandmasters:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.clocks = bus.limits.per_entity(dict[int, Fact[Clock]])  # by interface index: the latest statement
        self._advertised = bus.limits.per_entity(dict[Interface, Advertised])
        self._followers: dict[int, Advertised] = {}  # for each grandmaster, the one that has kept it longest
        self._changes: dict[tuple[int, int], Change] = {}
        self._reported = bus.limits.per_entity(dict[int, Fact[int]])  # by GET_AVB_INFO, for each interface
        self._counted = bus.limits.per_entity(dict[int, Fact[int]])  # GPTP_GM_CHANGED, for each interface
        self.changed_at = 0  # the latest change of any grandmaster
        bus.on(AemAnswer, self._counters, [AemCommand.GET_COUNTERS])
        bus.on(Advertisement, self._advertisement)
        bus.on(AemAnswer, self._avb_info, [AemCommand.GET_AVB_INFO])
        bus.on(Restarted, self._restarted)

    def advertised(self, entity: Entity, interface: Interface) -> Advertised:
        known = self._advertised[entity]
        return known.get(interface) or known.setdefault(interface, Advertised(interface))

    def steady_follower(self, grandmasters: set[int], since: int) -> Fact[int] | None:
        """One of these grandmasters, in a later advertisement of an interface that has kept it since that time."""
        for grandmaster in sorted(grandmasters & self._followers.keys()):
            follower = self._followers[grandmaster]
            if (latest := follower.interface.advertisement) and follower.since < since < latest.time:
                return Fact(grandmaster, latest.frame, latest.time)
        return None

    def changed(self, entity: Entity, frame: Frame, before: Fact[int], after: int) -> None:
        """Note that a station has gone from one grandmaster to another."""
        now = self.changed_at = self._bus.now
        if not (change := self._changes.get((before.value, after))):
            if not self._bus.limits.has_room(self._changes, MAX_CHANGES, "different changes of grandmaster"):
                return
            change = self._changes[before.value, after] = Change(before, after, entity, now)
        back = self._changes.get((after, before.value))
        if now - change.time > 2 * _NEXT_ADVERTISEMENT or (
            back and change.time < back.time and entity in back.witnesses
        ):
            change.time, change.total, change.witnesses = now, change.total + 1, set()
        change.witnesses.add(entity)
        self._bus.emit(GrandmasterChanged(change.entity, frame, None, change))

    def _advertisement(self, event: Advertisement) -> None:
        pdu, own, followers = event.pdu, self.advertised(event.entity, event.interface), self._followers
        grandmaster, own.pending = pdu.gptp_grandmaster_id, None
        if event.previous and (before := event.previous.value.gptp_grandmaster_id) != grandmaster:
            own.changes = [*own.changes[1 - _CHANGES_KEPT :], Fact(grandmaster, event.frame, self._bus.now)]
            if followers.get(before) is own:
                del followers[before]
            self._bus.emit(GrandmasterAdvertised(event.entity, event.frame, None, own.changes))
            self.changed(
                event.entity, event.frame, Fact(before, event.previous.frame, event.previous.time), grandmaster
            )
        if grandmaster not in followers or followers[grandmaster].interface.presence is not Presence.ALIVE:
            if len(followers) >= MAX_GRANDMASTERS:
                del followers[next(iter(followers))]
            followers[grandmaster] = own
        self._stated(event, pdu.interface_index, Clock(grandmaster, pdu.gptp_domain_number))

    def _avb_info(self, event: AemAnswer) -> None:
        info = event.payload
        if event.status or not isinstance(info, AvbInfo):
            return
        grandmaster = info.gptp_grandmaster_id
        for each in self._advertised[event.entity].values():
            latest = each.interface.advertisement
            if latest and latest.value.interface_index == info.descriptor_index:
                if latest.value.gptp_grandmaster_id == grandmaster:
                    each.pending = None
                elif not each.pending or each.pending.value != grandmaster:
                    each.pending = Fact(grandmaster, event.frame, self._bus.now)
        index = info.descriptor_index
        before = self._swap(self._reported[event.entity], index, grandmaster, event)
        stated = self.clocks[event.entity].get(index)
        if (
            stated
            and stated.value.grandmaster != grandmaster
            and (before.value != grandmaster if before else event.pdu.u)
        ):
            self.changed(
                event.entity, event.frame, Fact(stated.value.grandmaster, stated.frame, stated.time), grandmaster
            )
        self._stated(event, index, Clock(grandmaster, info.gptp_domain_number))

    def _counters(self, event: AemAnswer) -> None:
        counters = event.payload
        if (
            event.status
            or not isinstance(counters, Counters)
            or counters.descriptor_type != DescriptorType.AVB_INTERFACE
        ):
            return
        if counters.counters_valid >> _GM_CHANGED & 1:
            index, count = counters.descriptor_index, counters.counters_block[_GM_CHANGED]
            before = self._swap(self._counted[event.entity], index, count, event)
            if before and count > before.value and self.changed_at < before.time - _NEXT_ADVERTISEMENT:
                self._bus.emit(ChangeCounted(event.entity, event.frame, None, index, before, count - before.value))

    def _swap(self, table: dict[int, Fact[int]], index: int, value: int, event: Event) -> Fact[int] | None:
        before = table.get(index)
        if index < MAX_MACS:
            table[index] = Fact(value, event.frame, self._bus.now)
        return before

    def _stated(self, event: Event, index: int, clock: Clock) -> None:
        clocks = self.clocks[event.entity]
        before = clocks.get(index)
        if clock.grandmaster in NO_ID:
            clocks.pop(index, None)
        elif before or len(clocks) < MAX_MACS:
            if not before or before.value != clock:
                self._bus.emit(ClockStated(event.entity, event.frame, None, index, clock))
            clocks[index] = Fact(clock, event.frame, self._bus.now)

    def _restarted(self, event: Restarted) -> None:
        for table in (self.clocks, self._reported, self._counted):
            table.pop(event.entity, None)
        gone = self._advertised.pop(event.entity, {})
        self._followers = {key: each for key, each in self._followers.items() if each.interface not in gone}
