"""What the timers of MRP and of a Milan talker count from: a port's own LeaveAll, and the last probe of a stream."""

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.srp.declarations import MrpduSent, SrpEvent
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage

MAX_TIMERS = 20_000  # of each kind; the oldest gives way
LEAVE_ALL_PERIOD = 10 * SECOND, 15 * SECOND
_TOO_SOON = 9 * SECOND
_SAME_LEAVE_ALL = SECOND // 2  # one that takes several PDUs


class LeaveAllRepeated(SrpEvent):
    """A port has sent LeaveAll again for an attribute type. The topic is the EtherType."""

    before: Fact[int]
    early: int  # how many in a row have come too soon


class SrpTimers:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._leave_all: dict[tuple[bytes, int, int], Fact[int]] = {}  # by port, EtherType and attribute type
        self.probed: dict[int, Fact[None]] = {}  # by stream ID: the talker's last answer that accepted
        bus.on(MrpduSent, self._sent)
        bus.on(AcmpResponse, self._answered, [AcmpMessage.CONNECT_TX_RESPONSE])

    def _sent(self, event: MrpduSent) -> None:
        if not event.pdu.leave_all:
            return
        frame, now = event.frame, self._bus.now
        key = frame.source, frame.ethertype, min(event.pdu.leave_all)
        before = self._leave_all.get(key)
        if before and now - before.time < _SAME_LEAVE_ALL:
            return
        early = before.value + 1 if before and now - before.time < _TOO_SOON else 0
        self._leave_all.pop(key, None)
        self._leave_all[key] = Fact(early, frame, now)
        if len(self._leave_all) > MAX_TIMERS:
            del self._leave_all[next(iter(self._leave_all))]
        if before:
            self._bus.emit(LeaveAllRepeated(event.entity, frame, event.topic, before, early))

    def _answered(self, event: AcmpResponse) -> None:
        if not event.pdu.status:
            self.probed.pop(event.pdu.stream_id, None)
            self.probed[event.pdu.stream_id] = Fact(None, event.frame, self._bus.now)
            if len(self.probed) > MAX_TIMERS:
                del self.probed[next(iter(self.probed))]
