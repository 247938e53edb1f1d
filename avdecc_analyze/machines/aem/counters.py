"""What later counters are compared with. The latest reading itself is in the entity's model."""

from msgspec import Struct, field

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS, Bound
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import Reconfigured
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.avdecc.enums import AemCommand


class Readings(Struct):
    """Of one entity, since it last started."""

    starts: dict[int, Fact[tuple[int, ...]]] = field(default_factory=dict)  # STREAM_START and STREAM_STOP, by output
    # An input's counters from before a bind, with the bind's frame and time, until they have been read again.
    to_reset: dict[int, Fact[Fact[Counters]]] = field(default_factory=dict)


class CounterHistory:
    """The readings of all entities."""

    def __init__(self, bus: Bus, models: Models) -> None:
        self._bus = bus
        self._models = models
        self.of = bus.limits.per_entity(Readings, lambda each: len(each.starts) + len(each.to_reset))
        bus.on(AemAnswer, self._counted, [AemCommand.GET_COUNTERS])
        bus.on(Bound, self._bound)
        bus.on(Restarted, self._reset)
        bus.on(Reconfigured, self._reset)

    def _counted(self, event: AemAnswer) -> None:
        counters = event.payload
        if event.status or not isinstance(counters, Counters):
            return
        readings, index = self.of[event.entity], counters.descriptor_index
        if counters.descriptor_type == OUTPUT:
            pair, before = counters.counters_block[:2], readings.starts.get(index)
            room = before or self._bus.limits.has_share(readings.starts, MAX_SINKS, "counted outputs")
            if room and not (before and before.value == pair):
                readings.starts[index] = Fact(pair, event.frame, self._bus.now)
        elif counters.descriptor_type == INPUT:
            bind = readings.to_reset.get(index)
            if bind and bind.time <= event.earliest:
                del readings.to_reset[index]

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
