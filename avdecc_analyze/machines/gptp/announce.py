"""Grandmasters: the one that each port announces, and the one that each entity says it follows."""

from msgspec import Struct

from avdecc_analyze.capture.items import GPTP, Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import MAX_MACS, NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.adp.discovery import Advertisement, Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.srp.declarations import MAX_PORTS
from avdecc_analyze.protocol.aem.commands import AvbInfo
from avdecc_analyze.protocol.avb.gptp import decode_announce
from avdecc_analyze.protocol.avdecc.enums import AemCommand

RECEIPT_TIMEOUT = 3 * SECOND  # three Announce intervals


class Clock(Struct, frozen=True, gc=False):
    grandmaster: int
    domain: int


class Announcement(Struct):
    """A port's unbroken run of Announces for one grandmaster."""

    grandmaster: int
    frame: Frame  # the latest
    since: int
    last: int


class ClockStated(Event):
    """An interface names its grandmaster for the first time, or names another. The machine does not hold it yet."""

    needs = Needs.ADVERTS

    interface_index: int
    clock: Clock


class Gptp:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        bus.takers[GPTP] = self.take
        self._announcements: dict[tuple[bytes, int], Announcement] = {}  # by port and domain
        self.clocks = bus.limits.per_entity(dict[int, Fact[Clock]])  # by interface index: the latest statement
        bus.on(Advertisement, self._advertised)
        bus.on(AemAnswer, self._reported, [AemCommand.GET_AVB_INFO])
        bus.on(Restarted, self._restarted)

    def announced(self, mac: bytes, domain: int) -> Announcement | None:
        """What a port is announcing now."""
        announcement = self._announcements.get((mac, domain))
        return announcement if announcement and self._bus.now - announcement.last < RECEIPT_TIMEOUT else None

    def take(self, frame: Frame) -> None:
        if (pdu := decode_announce(frame.payload)) is None:
            return
        now, key = self._bus.now, (frame.source, pdu.domain_number)
        known = self._announcements.get(key)
        if known and known.grandmaster == pdu.grandmaster_identity and now - known.last < RECEIPT_TIMEOUT:
            known.frame, known.last = frame, now
        elif known or self._bus.limits.has_room(self._announcements, MAX_PORTS, "stations that send gPTP"):
            self._announcements[key] = Announcement(pdu.grandmaster_identity, frame, now, now)

    def _advertised(self, event: Advertisement) -> None:
        pdu = event.pdu
        self._stated(event, pdu.interface_index, Clock(pdu.gptp_grandmaster_id, pdu.gptp_domain_number))

    def _reported(self, event: AemAnswer) -> None:
        info = event.payload
        if not event.status and isinstance(info, AvbInfo):
            self._stated(event, info.descriptor_index, Clock(info.gptp_grandmaster_id, info.gptp_domain_number))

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
        self.clocks.pop(event.entity, None)
