"""A Milan sink's discovery of its talker: the ADP that moves it."""

from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.milan_table import TALKER_DISCOVERY, Input, State, Talker, TalkerInput
from avdecc_analyze.machines.acmp.sink import SinkStep
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, clock_of, valid_for


class TalkerDiscovery:
    """Tells each bound sink when its talker comes and goes."""

    def __init__(self, bus: Bus, sinks: Sinks) -> None:
        self._bus = bus
        self._sinks = sinks
        bus.on(Advertisement, self._advertised)
        bus.on(Departing, self._left)
        bus.on(Expired, self._left)

    def _advertised(self, event: Advertisement) -> None:
        pdu, now = event.pdu, self._bus.now
        for sink in self._sinks.bound_to(event.entity):
            # It may miss an advertisement that crossed the bind, or that was sent on another network.
            heard = now - sink.changed_at > SLACK or sink.talker is Talker.DISCOVERED
            own, redundant = sink.entity.advert, event.entity.may_be_redundant or sink.entity.may_be_redundant
            same = own is not None and clock_of(own) == clock_of(pdu) and not redundant
            if event.previous is None or pdu.available_index <= event.previous.value.available_index:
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
            alone = not event.entity.may_be_redundant
            sink.talker = TALKER_DISCOVERY.step(sink.talker, input_) if alone else Talker.UNKNOWN
            self._sinks.watch(sink)
