"""What later responses are held against: counters, Milan information, and when settings were last set."""

from collections.abc import Callable

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, Bound
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, MvuAnswer
from avdecc_analyze.machines.aem.model import SETS, Changed, Models, Setting
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.mvu import MediaClockReferenceInfo, MilanInfo
from avdecc_analyze.protocol.schema.records import field_of

_AT_ONCE = 2 * SECOND  # too soon for a change out of sight to be the likely reason


class Readings(Struct):
    """Of one entity, since it last started."""

    milan_info: Fact[MilanInfo] | None = None
    last_set: int | None = None  # the latest command to set anything, which may change other settings too
    default_priorities: dict[int, Fact[int]] = field(default_factory=dict)  # by clock domain
    starts: dict[int, Fact[tuple[int, ...]]] = field(default_factory=dict)  # an output's pair, since it last moved
    # An input's counters from before a bind, with the bind's frame and time, until they have been read again.
    to_reset: dict[int, Fact[Fact[Counters]]] = field(default_factory=dict)


def drawn_up(event: AemAnswer) -> int:
    """The earliest time of which a report may speak: a notification can wait in a queue."""
    return event.asked_at if event.transaction else event.asked_at - SLACK


class CounterHistory:
    """The readings of all entities."""

    def __init__(self, bus: Bus, models: Models, decode: Callable[[bytes, int], Pdu]) -> None:
        self._bus = bus
        self._decode = decode
        self._models = models
        self.of = bus.limits.per_entity(Readings, lambda each: len(each.starts) + len(each.default_priorities))
        bus.on(AemAnswer, self._counted, [AemCommand.GET_COUNTERS])
        bus.on(MvuAnswer, self._mvu)
        bus.on(AecpCommand, self._set, SETS)
        bus.on(Bound, self._bound)
        bus.on(Restarted, self._reset)
        bus.on(Changed, self._reset, [Setting.CONFIGURATION])

    def stated_by(self, fact: Fact[object]) -> int:
        """The command_type of the message that a fact came from."""
        command: int = field_of(self._decode(fact.frame.payload, fact.frame.missing), "command_type")
        return command

    def unexplained(self, event: Changed) -> int | None:
        """The command that gave the old value, where no command or notification accounts for the new one."""
        report, before = event.report, event.before
        if event.explained or report.pdu.u or report.topic in SETS or report.asked_at < before.time:
            return None
        earlier, last_set = self.stated_by(before), self.of[event.entity].last_set
        coupled = last_set is not None and last_set > before.time - (0 if earlier in SETS else _AT_ONCE)
        return None if coupled else earlier  # setting one thing may change another

    def contradicts(self, event: Changed) -> bool:
        """Whether two kinds of message differ so soon that they must read two copies of a setting."""
        soon = self._bus.now - event.before.time < _AT_ONCE
        return soon and self.unexplained(event) not in (None, event.report.pdu.command_type)

    def _counted(self, event: AemAnswer) -> None:
        counters = event.payload
        if event.status or not isinstance(counters, Counters):
            return
        readings, index = self.of[event.entity], counters.descriptor_index
        if counters.descriptor_type == OUTPUT:
            pair, before = counters.counters_block[:2], readings.starts.get(index)
            if (
                before.value != pair
                if before
                else self._bus.limits.has_share(readings.starts, MAX_SINKS, "counted outputs")
            ):
                readings.starts[index] = Fact(pair, event.frame, self._bus.now)
        elif counters.descriptor_type == INPUT:
            bind = readings.to_reset.get(index)
            if bind and bind.time <= drawn_up(event):
                del readings.to_reset[index]

    def _mvu(self, event: MvuAnswer) -> None:
        info, now = event.payload, self._bus.now
        if event.status:
            return
        if isinstance(info, MilanInfo):
            self.of[event.entity].milan_info = Fact(info, event.frame, now)
        elif isinstance(info, MediaClockReferenceInfo):
            priorities, index = self.of[event.entity].default_priorities, info.clock_domain_index
            if index in priorities or self._bus.limits.has_share(priorities, MAX_SINKS, "clock domains of one entity"):
                priorities[index] = Fact(info.default_mcr_prio, event.frame, now)

    def _set(self, event: AecpCommand) -> None:
        self.of[event.transaction.responder].last_set = self._bus.now

    def _bound(self, event: Bound) -> None:
        if event.source and event.was_bound is False:
            index, to_reset = event.sink.index, self.of[event.entity].to_reset
            before = self._models.of[event.entity].state(Counters, INPUT, index)
            if before and before.time < event.asked_at:
                to_reset[index] = Fact(before, event.frame, self._bus.now)
            else:
                to_reset.pop(index, None)

    def _reset(self, event: Restarted | Changed) -> None:
        self.of.pop(event.entity, None)
