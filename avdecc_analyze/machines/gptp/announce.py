"""The grandmaster that each port announces."""

from msgspec import Struct

from avdecc_analyze.capture.items import GPTP, Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.gptp.grandmaster import Grandmasters
from avdecc_analyze.machines.gptp.links import MAX_PORTS
from avdecc_analyze.protocol.avb.gptp import decode_announce

RECEIPT_TIMEOUT = 3 * SECOND  # three Announce intervals


class Announcement(Struct):
    """A port's unbroken run of Announces for one grandmaster."""

    grandmaster: int
    frame: Frame  # the latest
    since: int
    last: int


class Gptp:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        bus.takers[GPTP] = self.take
        self._announcements: dict[tuple[bytes, int], Announcement] = {}  # by port and domain
        self.grandmasters = Grandmasters(bus)
        self.clocks = self.grandmasters.clocks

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
