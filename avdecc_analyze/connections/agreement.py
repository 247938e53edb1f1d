"""Says when two protocols have had the time to agree, so that rules can compare them."""

from collections.abc import Callable, Hashable
from typing import Any

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections import agreement_events as events
from avdecc_analyze.connections.agreement_events import Offer, Use
from avdecc_analyze.connections.history import ConnectionHistory
from avdecc_analyze.connections.tracker import Connections, Ending, Settled
from avdecc_analyze.connections.view import ConnectionView, Machines, matches
from avdecc_analyze.engine.bus import Event, Forgotten
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import PATIENCE, SECOND, SKEW
from avdecc_analyze.machines.acmp.dispatch import AcmpResponse
from avdecc_analyze.machines.acmp.milan_sink import MAX_SINKS
from avdecc_analyze.machines.acmp.sink import OUTPUT, StreamParameters, parameters_of
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.avtp.streams import Stream, StreamChanged
from avdecc_analyze.machines.srp.declarations import LEAVE_TIME, Declaration, DeclarationChanged, standing
from avdecc_analyze.machines.srp.timers import LEAVE_ALL_PERIOD
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avb.mrp import TalkerAttribute
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand

MAX_USES = 100_000
_LOOK = SECOND  # between looks at a flowing stream
_LEAVE_ALL_PERIOD = max(LEAVE_ALL_PERIOD)


class Agreement:
    def __init__(self, machines: Machines, connections: Connections) -> None:
        self._machines = machines
        self._connections = connections
        self._together = machines.networks.together
        self._bus = bus = machines.bus
        self._offers = bus.limits.per_entity(dict[int, Offer], len)
        self._offer_of: dict[int, Offer] = {}  # by stream ID
        self._uses: dict[Hashable, Use] = {}
        self._followed: set[Stream] = set()
        self._pending: set[tuple[Callable[[Any], None], Hashable]] = set()
        bus.on(AcmpResponse, self._acmp, [AcmpMessage.CONNECT_TX_RESPONSE, AcmpMessage.GET_TX_STATE_RESPONSE])
        bus.on(AemAnswer, self._stream_info, [AemCommand.GET_STREAM_INFO, AemCommand.SET_STREAM_INFO])
        bus.on(Restarted, self._restarted)
        bus.on(Forgotten, self._forget)
        bus.on(Settled, self._settled)
        bus.on(Ending, self._ending)
        bus.on(DeclarationChanged, lambda event: self._declared(event.declaration))
        bus.on(StreamChanged, lambda event: self._streamed(event.stream))

    def source_of(self, stream: Stream) -> tuple[Entity | None, Offer | None]:
        """The entity that sends a stream, and its source: by the stream's ID, or failing that by its address."""
        offer = self._offer_of.get(stream.stream_id)
        if offer and not offer.superseded and stream.source in offer.talker.macs:
            return offer.talker, offer
        talker = self._entity_at(stream.source)
        offers = self._offers.get(talker, {}).values() if talker else ()
        accepted = (each for each in offers if each.accepts and not each.superseded)
        return talker, next((e for e in accepted if e.parameters.stream_dest_mac == stream.shape.destination), None)

    def _entity_at(self, mac: bytes) -> Entity | None:
        residents = self._machines.directory.at(mac)
        devices = [each for each in residents if each.is_device] if len(residents) > 1 else residents
        return devices[0] if len(devices) == 1 else None

    def _later(self, check: Callable[[Any], None], subject: Hashable, delay: int = PATIENCE) -> None:
        """Run a check after a while, unless it is already waiting."""
        if (check, subject) not in self._pending:
            self._pending.add((check, subject))
            self._bus.at(self._bus.now + delay, self._run, check, subject)

    def _run(self, check: Callable[[Any], None], subject: Hashable) -> None:
        self._pending.remove((check, subject))
        check(subject)

    # What talkers say

    def _acmp(self, event: AcmpResponse) -> None:
        if not event.pdu.status:
            accepts = event.topic == AcmpMessage.CONNECT_TX_RESPONSE
            message = "its answer to the listener" if accepts else "GET_TX_STATE_RESPONSE"
            self._offered(event, event.pdu.talker_unique_id, parameters_of(event.pdu), message, accepts)

    def _stream_info(self, event: AemAnswer) -> None:
        info = event.payload
        if event.status or not isinstance(info, StreamInfo) or info.descriptor_type != OUTPUT:
            return
        if event.topic == AemCommand.GET_STREAM_INFO:
            parameters = StreamParameters(info.stream_id, info.stream_dest_mac, info.stream_vlan_id)
            self._offered(event, info.descriptor_index, parameters, "GET_STREAM_INFO", False)
        elif not event.entity.profile.milan and (offer := self._offers[event.entity].get(info.descriptor_index)):
            offer.superseded = True

    def _offered(self, event: Event, index: int, parameters: StreamParameters, message: str, accepts: bool) -> None:
        if not parameters.stream_id or not any(parameters.stream_dest_mac):
            return
        bus, offers = self._bus, self._offers[event.entity]
        before = offers.get(index)
        if not before:
            if not bus.limits.has_share(offers, MAX_SINKS, "sources of one entity"):
                return
        elif before.watched and not before.superseded and before.parameters == parameters and before.accepts >= accepts:
            return  # its check is still to come
        else:
            before.superseded = True
            if self._offer_of.get(before.parameters.stream_id) is before:
                del self._offer_of[before.parameters.stream_id]
        offer = offers[index] = Offer(event.entity, index, parameters, message, accepts, event.frame, bus.now)
        if bus.limits.has_room(self._offer_of, MAX_USES, "stream IDs"):
            self._offer_of[parameters.stream_id] = offer
        if self._machines.srp.ports or accepts:
            offer.watched = True
            bus.at(bus.now + PATIENCE, self._offer_stable, offer)
        if accepts:

            def lasts() -> bool:
                latest = offers.get(index)
                same = latest is not None and not latest.superseded and latest.parameters == parameters
                return same and bus.now - offer.time < 2 * _LEAVE_ALL_PERIOD

            self._use(Offer, Use(event.entity, (event.entity, index), *parameters, event.frame, lasts))

    def _offer_stable(self, offer: Offer) -> None:
        offer.watched = False
        if not offer.superseded:
            self._bus.emit(events.TalkerParametersStable(offer.talker, offer.frame, None, offer))

    def _restarted(self, event: Restarted) -> None:
        for offer in self._offers.get(event.entity, {}).values():
            offer.superseded = True

    def _forget(self, event: Forgotten) -> None:
        for offer in self._offers.get(event.entity, {}).values():
            if self._offer_of.get(offer.parameters.stream_id) is offer:
                del self._offer_of[offer.parameters.stream_id]

    # IDs and addresses

    def _use(self, kind: type, use: Use) -> None:
        """Each protocol is compared only with itself: another may be seconds behind."""
        place = kind, use.frame.interface  # two interfaces may be on two networks
        keys: dict[str, Hashable] = {"id": (place, use.stream_id)} if use.holder else {}
        if use.address:
            keys["address"] = place, use.address, use.vlan_id
        for topic, key in keys.items():
            rival = self._uses.pop(key, None)
            self._uses[key] = use
            if len(self._uses) > MAX_USES:
                del self._uses[next(iter(self._uses))]
            if not rival:
                self._bus.at(self._bus.now + PATIENCE, self._use_stable, topic, use, None)
            elif rival.holder != use.holder if topic == "id" else rival.stream_id != use.stream_id:
                self._bus.at(self._bus.now + PATIENCE, self._use_stable, topic, use, rival)

    def _use_stable(self, topic: str, use: Use, rival: Use | None) -> None:
        if use.talker and use.lasts():
            since = self._bus.now - PATIENCE
            # Two networks may use the same values, except for the two streams of one talker.
            own = rival and topic == "id" and rival.talker is use.talker
            rival = rival if rival and (own or self._together(use.frame, rival.frame)) and rival.lasts() else None
            self._bus.emit(events.StreamIdInUse(use.talker, use.frame, topic, use, rival, since))

    # MSRP

    def _declared(self, declaration: Declaration[Any]) -> None:
        machines, value, source = self._machines, declaration.value, declaration.frame.source
        self._later(self._reservation_stable, value.stream_id)
        if not isinstance(value, TalkerAttribute):
            if value.ready and not declaration.ended:
                for listener in machines.directory.at(source):
                    machines.sinks.registering(listener, value.stream_id)
            return
        if not declaration.ended:
            offer = self._offer_of.get(value.stream_id)
            talker = offer.talker if offer else self._entity_at(value.stream_id.to_bytes(8)[:6])
            address, vlan_id = value.destination_address, value.vlan_identifier
            use = Use(talker, None, value.stream_id, address, vlan_id, declaration.frame, lambda: not declaration.ended)
            self._use(Declaration, use)
        for history in self._connections.of_stream(value.stream_id):
            if not declaration.ended:
                self._later(self._sink_stable, history)
            elif history.settled:
                view = ConnectionView(machines, history)
                peer = view.port and machines.srp.peer_of(view.port)
                if peer and peer.mac == source and view.owns_ready and matches(value, history.settled.value):
                    for delay in (0,) if declaration.ended.value else (0, _LEAVE_ALL_PERIOD):
                        when = self._bus.now + LEAVE_TIME + PATIENCE + delay
                        self._bus.at(when, self._attribute_gone, history, history.settled, declaration)

    def _reservation_stable(self, stream_id: int) -> None:
        reservation, now = self._machines.srp.reservation(stream_id), self._bus.now
        talkers = standing(reservation.talkers.values())
        readies = [each for each in standing(reservation.listeners.values()) if each.value.ready]
        if not readies or any(each.value.failed for each in talkers):
            return
        for advertise in talkers:
            mac, offer = advertise.frame.source, self._offer_of.get(stream_id)
            own = mac in offer.talker.macs if offer else mac == stream_id.to_bytes(8)[:6]  # else it acts as a bridge
            talker = offer.talker if offer else self._entity_at(mac)
            if not own or not talker:
                continue
            near = (each for each in readies if self._together(each.frame, advertise.frame) is not False)
            ready = min((each for each in near if each.frame.source != mac), key=lambda e: e.since, default=None)
            if ready:
                since = max(advertise.since, ready.since)
                if now - since < PATIENCE:
                    self._later(self._reservation_stable, stream_id, since + PATIENCE - now)
                else:
                    self._bus.emit(events.Reserved(talker, ready.frame, None, advertise, ready, since))

    def _settled(self, event: Settled) -> None:
        if self._machines.srp.ports:
            self._later(self._sink_stable, event.history)

    def _sink_stable(self, history: ConnectionHistory) -> None:
        if history.summary or not history.settled or history.offline:
            return
        view = ConnectionView(self._machines, history)
        attribute = view.attribute
        if attribute and not view.failed and matches(attribute.value, history.settled.value):
            since = max(attribute.since, history.settled.time)
            if self._bus.now - since < PATIENCE:
                self._later(self._sink_stable, history, since + PATIENCE - self._bus.now)
            else:
                frame = max(attribute.frame, history.settled.frame, key=lambda each: each.number)
                self._bus.emit(events.Advertised(history.listener, frame, None, view, since))

    def _attribute_gone(
        self, history: ConnectionHistory, settled: Fact[StreamParameters], gone: Declaration[TalkerAttribute]
    ) -> None:
        latest = self._machines.srp.reservation(gone.value.stream_id).talkers.get(gone.frame.source)
        if latest is gone and gone.ended and not history.summary and not history.offline:
            head = history.listener, gone.ended.frame, None, history, settled, gone.ended.time
            self._bus.emit(
                events.Unadvertised(*head) if gone.ended.value else events.AttributeTimedOut(*head, gone.last_frame)
            )

    def _ending(self, event: Ending) -> None:
        history, now = event.history, self._bus.now
        if history.stream_id and history.bound and self._machines.srp.port_of(history.listener, history.probed):
            released = events.Released(history.listener, event.frame, None, history, history.stream_id, now)
            for delay in (PATIENCE, PATIENCE + _LEAVE_ALL_PERIOD):
                self._bus.at(now + delay, self._bus.emit, released)

    # Stream frames

    def _streamed(self, stream: Stream) -> None:
        talker, offer = self.source_of(stream)
        if not stream.flowing:
            self._bus.at(stream.heard + PATIENCE, self._reservation_stable, stream.stream_id)
            self._tell_activity(stream, offer)
            return
        shape = stream.shape

        def lasts() -> bool:
            return stream.flowing and stream.shape is shape

        self._use(Stream, Use(talker, stream.source, stream.stream_id, shape.destination, stream.vlan_id, shape, lasts))
        if stream not in self._followed:
            self._followed.add(stream)
            early = talker is not None and self._starts_unasked(stream)
            if talker and early:
                since = stream.flowing_since - SECOND
                self._bus.emit(events.Sending(talker, stream.resumed, None, stream, False, None, since))
            self._look(stream, None, None, False if early else None)

    def _starts_unasked(self, stream: Stream) -> bool:
        """Whether a stream began on a link that had long been watched, before either end declared anything for it."""
        srp, start = self._machines.srp, stream.flowing_since
        port = srp.ports.get(stream.source)
        # Any other port will do for the far end: the proof is that the talker itself has declared nothing.
        other = next((each for each in srp.ports.values() if each is not port), None)
        ends = port, (srp.peer_of(port) if port else None) or other
        if not all(end and end.first < start - LEAVE_TIME and end.last > start - _LEAVE_ALL_PERIOD for end in ends):
            return False
        reservation = srp.reservation(stream.stream_id)
        declarations: list[Declaration[Any]] = [*reservation.talkers.values(), *reservation.listeners.values()]
        offer = self._offer_of.get(stream.stream_id)
        return offer is not None and all(each.since > start + SKEW for each in declarations)

    def _tell_activity(self, stream: Stream, offer: Offer | None) -> None:
        """Only on the talker's own link do a stream's frames show that it has stopped."""
        if offer and stream.source in self._machines.srp.ports:
            self._machines.stream_state.saw_streaming(offer.talker, offer.index, stream.flowing, stream.recent)

    def _look(self, stream: Stream, seen: object, judged: object, wanted: bool | None) -> None:
        """`seen` is what the last look found, `judged` and `wanted` what the last events said."""
        if not stream.flowing:
            self._followed.remove(stream)
            return
        machines, (talker, offer) = self._machines, self.source_of(stream)
        talker = talker or machines.directory.station(stream.source)
        self._tell_activity(stream, offer)
        declarations = standing(machines.srp.reservation(stream.stream_id).talkers.values())
        declaration = max(declarations, key=lambda each: each.frame.source == stream.source, default=None)
        model = machines.models.of.get(talker)
        stated = model.setting(Setting.STREAM_FORMAT, OUTPUT, offer.index) if model and offer else None
        found = stream.shape.number, declaration, offer and offer.parameters, stated and stated.value
        if found == seen and found != judged:
            judged = found
            self._bus.emit(events.StreamStable(talker, stream.shape, None, stream, declaration, offer, stated))
        if (demand := self._demand(stream)) and demand[0] != wanted:
            wanted = demand[0]
            self._bus.emit(events.Sending(talker, stream.recent, None, stream, *demand, self._bus.now - LEAVE_TIME))
        self._bus.at(self._bus.now + _LOOK, self._look, stream, found, judged, wanted)

    def _demand(self, stream: Stream) -> tuple[bool, Frame | None] | None:
        """Whether a listener wants the stream, with the frame in which the last one left; None if not known."""
        srp, now = self._machines.srp, self._bus.now
        if (port := srp.ports.get(stream.source)) is None:
            return None
        others = [each for mac, each in srp.reservation(stream.stream_id).listeners.items() if mac != port.mac]
        if any(each.value.ready for each in standing(others)):
            return True, None
        # Only the far end of the talker's own link knows of every listener.
        peer = srp.peer_of(port)
        if not peer or now - stream.flowing_since < PATIENCE:
            return None
        if not others:
            return (False, None) if peer.whole_from < now else None
        last = max((each.ended or Fact(False, each.frame, each.since) for each in others), key=lambda each: each.time)
        return (False, last.frame) if now - last.time > LEAVE_TIME else None
