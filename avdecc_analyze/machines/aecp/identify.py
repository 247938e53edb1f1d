"""Identify notifications, grouped into the series that one press of a button sends."""

from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import MAX_MACS
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND
from avdecc_analyze.machines.aecp.dispatch import Notification
from avdecc_analyze.protocol.avdecc.enums import AemCommand

REPEATS = 3
PAUSE = 600 * MILLISECOND  # ends a series: a button that is held starts a new one each second
MAX_SERIES = 16  # notifications


class Identified(Event):
    """A series of identify notifications from one port has ended. The frame is its first."""

    needs = Needs.REGISTRATION

    series: list[Fact[int]]  # the sequence_id of each


class Identify:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._open = bus.limits.per_entity(dict[bytes, list[Fact[int]]])  # by port
        bus.on(Notification, self._notified, [AemCommand.IDENTIFY_NOTIFICATION])

    def _notified(self, event: Notification) -> None:
        ports, port, now = self._open[event.entity], event.frame.source, self._bus.now
        series = ports.get(port)
        if series is None and not self._bus.limits.has_room(ports, MAX_MACS, "interfaces of one entity"):
            return
        again = series and len(series) >= REPEATS and series[-1].value != event.pdu.sequence_id
        if not series or again or now - series[-1].time > PAUSE:
            series = ports[port] = []
        if len(series) < MAX_SERIES:
            series.append(Fact(event.pdu.sequence_id, event.frame, now))
            self._bus.at(now + PAUSE, self._ended, Identified(event.entity, series[0].frame, None, series), len(series))

    def _ended(self, event: Identified, length: int) -> None:
        if len(event.series) == length:
            self._bus.emit(event)
