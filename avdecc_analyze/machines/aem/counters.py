"""What later responses are held against: counters, Milan information, and when settings were last set."""

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, Bound
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, MvuAnswer
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import Changed, Reconfigured
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.mvu import MediaClockReferenceInfo


class Readings(Struct):
    """Of one entity, since it last started."""

    default_priorities: dict[int, Fact[int]] = field(default_factory=dict)  # by clock domain
    starts: dict[int, Fact[tuple[int, ...]]] = field(default_factory=dict)  # an output's pair, since it last moved
    # An input's counters from before a bind, with the bind's frame and time, until they have been read again.
    to_reset: dict[int, Fact[Fact[Counters]]] = field(default_factory=dict)


class CounterHistory:
    """The readings of all entities."""

    def __init__(self, bus: Bus, models: Models) -> None:
        self._bus = bus

        self._models = models
        self.of = bus.limits.per_entity(Readings, lambda each: len(each.starts) + len(each.default_priorities))
        bus.on(AemAnswer, self._counted, [AemCommand.GET_COUNTERS])
        bus.on(MvuAnswer, self._mvu)

        bus.on(Bound, self._bound)
        bus.on(Restarted, self._reset)
        bus.on(Reconfigured, self._reset)

    def contradicts(self, event: Changed) -> bool:
        return event.contradicts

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
            if bind and bind.time <= event.earliest:
                del readings.to_reset[index]

    def _mvu(self, event: MvuAnswer) -> None:
        info, now = event.payload, self._bus.now
        if event.status:
            return
        if isinstance(info, MediaClockReferenceInfo):
            priorities, index = self.of[event.entity].default_priorities, info.clock_domain_index
            if index in priorities or self._bus.limits.has_share(priorities, MAX_SINKS, "clock domains of one entity"):
                priorities[index] = Fact(info.default_mcr_prio, event.frame, now)

    def _bound(self, event: Bound) -> None:
        if event.source and event.was_bound is False:
            index, to_reset = event.sink.index, self.of[event.entity].to_reset
            before = self._models.of[event.entity].state(Counters, INPUT, index)
            if before and before.time < event.asked_at:
                to_reset[index] = Fact(before, event.frame, self._bus.now)
            else:
                to_reset.pop(index, None)

    def _reset(self, event: Restarted | Reconfigured) -> None:
        self.of.pop(event.entity, None)
