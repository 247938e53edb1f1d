"""A Milan sink's discovery of its talker: the ADP that moves it."""

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.milan_table import TALKER_DISCOVERY, Input, State, Talker, TalkerInput
from avdecc_analyze.machines.acmp.sink import SinkStep
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, clock_of, valid_for
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities


class TalkerDiscovery:
    """Tells each bound sink when its talker comes and goes."""

    def __init__(self, bus: Bus, sinks: Sinks) -> None:
        self._bus = bus
        self._sinks = sinks
        bus.on(Advertisement, self._advertised)
        bus.on(Departing, self._left)
        bus.on(Expired, self._left)

    def _advertised(self, event: Advertisement) -> None:
        pdu, now, visibility = event.pdu, self._bus.now, self._sinks.visibility
        for sink in self._sinks.bound_to(event.entity):
            near = visibility.hears(sink, event.entity, event.frame)
            if near is False and sink.talker is Talker.DISCOVERED:
                continue
            heard = now - sink.changed_at > SLACK or sink.talker is Talker.DISCOVERED  # it may have crossed the bind
            same = near and clock_of(pdu) in (
                clock_of(own.advertisement.value) for own in visibility.own(sink) if own.advertisement
            )
            if event.previous is None or _starts_again(event.previous.value, pdu):
                sink.take(Input.EVT_TK_DEPARTED, now, surely=False)
            input_ = TalkerInput.SAME_GRANDMASTER if same and heard else TalkerInput.OTHER_GRANDMASTER
            sink.talker = TALKER_DISCOVERY.step(sink.talker, input_)
            if sink.talker is Talker.DISCOVERED:
                if State.PRB_W_AVAIL in sink.states:
                    sink.note(SinkStep.ADVERTISED, event.frame, now)
                sink.take(Input.EVT_TK_DISCOVERED, now)
            else:
                sink.take(Input.EVT_TK_DISCOVERED, now, surely=False)
            sink.talker_valid_until = now + valid_for(pdu) - SECOND if same else now
            self._sinks.watch(sink)

    def _left(self, event: Departing | Expired) -> None:
        input_ = TalkerInput.DEPARTING if isinstance(event, Departing) else TalkerInput.TMR_NO_ADP
        for sink in self._sinks.bound_to(event.entity):
            sink.take(Input.EVT_TK_DEPARTED, self._bus.now, surely=False)
            near = self._sinks.visibility.hears(sink, event.entity, event.frame)
            sink.talker = TALKER_DISCOVERY.step(sink.talker, input_) if near else Talker.UNKNOWN
            self._sinks.watch(sink)


def _starts_again(before: Adpdu, pdu: Adpdu) -> bool:
    """Whether a sink may take the talker as departed and discovered. Milan 1.3 does so for a new configuration too."""
    valid = pdu.entity_capabilities & EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
    reconfigured = bool(valid) and pdu.current_configuration_index != before.current_configuration_index
    return reconfigured or pdu.available_index <= before.available_index
