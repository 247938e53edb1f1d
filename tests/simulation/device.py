"""A talker and listener of any edition: its parts, and how frames reach them."""

from collections import Counter, defaultdict

from msgspec.structs import replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, AdpMessage, AemCommand, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities

from . import changes, counters, mvu, queries
from .advertise import MILAN_PACE, Advertiser, ieee_pace
from .editions import Habits
from .ieee_acmp import IeeeSink, IeeeSource, in_form
from .milan_acmp import MilanSink, MilanSource
from .model import Configuration, entity_descriptor
from .ownership import Ownership
from .registry import Registry
from .request import FrontPanel, Request
from .wire import Port
from .world import Node, Timer, response_to

_TO_LISTENER = AcmpMessage.CONNECT_RX_COMMAND, AcmpMessage.DISCONNECT_RX_COMMAND, AcmpMessage.GET_RX_STATE_COMMAND
_FROM_TALKER = AcmpMessage.CONNECT_TX_RESPONSE, AcmpMessage.DISCONNECT_TX_RESPONSE
_ADVERTISED = (
    "entity_model_id",
    "entity_capabilities",
    "talker_stream_sources",
    "talker_capabilities",
    "listener_stream_sinks",
    "listener_capabilities",
)
_TRANSIT = 0.008  # the most that both stacks and the network add to a round trip


class Device(Node):
    def __init__(self, world, name, edition, segments, plans):
        super().__init__(world)
        self.mishaps = 0  # the chance, each second, that a sink counts a fault in its stream
        for segment in segments:
            Port(self, segment)
        self.install(name, edition, plans)

    def install(self, name, edition, plans):
        """New firmware keeps the entity model ID, and no setting."""
        self.edition = edition
        self.habits = Habits(self.dice, edition, redundant=len(self.ports) > 1)
        self.configurations = [Configuration(self, index, plan) for index, plan in enumerate(plans)]
        self.entity = entity_descriptor(self, name)
        self.saved = defaultdict(dict)

    @property
    def configuration(self):
        return self.configurations[self.entity.current_configuration]

    def boot(self):
        self.ownership, self.registry = Ownership(self), Registry(self)
        self.sequence, self.busy_until, self.checks = Counter(), Counter(), {}
        self.identifying, self.clock = Timer(self), Timer(self)
        valid_time = self.habits.valid_time
        pace = MILAN_PACE if self.edition.milan else ieee_pace(valid_time, self.edition.ieee_2021)
        counted = counters.INTERFACE | (counters.INTERFACE_FRAMES if self.habits.counts_frames else {})
        for port in self.ports:
            port.advertiser = Advertiser(port, valid_time, pace)
            port.counters = counters.Counters(self, Type.AVB_INTERFACE, port.index, counted)
            port.grandmaster = port.clock_identity if self.habits.starts_as_grandmaster else port.segment.grandmaster
        self.domain = counters.Counters(self, Type.CLOCK_DOMAIN, 0, counters.CLOCK_DOMAIN)
        self.unlock_clock()
        self.ends_of, self.addresses = {}, {}  # a source keeps its address from MAAP in every configuration
        for configuration in self.configurations:
            configuration.descriptors[Type.CONTROL, 0].value_details.values[0].current = 0
        self.reconfigure()
        self.after(self.dice.random(), self._observe)

    def reconfigure(self):
        """Take up the streams of the current configuration."""
        index = self.entity.current_configuration
        if index not in self.ends_of:
            kinds = (MilanSink, MilanSource) if self.edition.milan else (IeeeSink, IeeeSource)
            self.ends_of[index] = [
                [
                    kind(self, each, self.saved[index, stream, each.descriptor_index])
                    for each in self.configuration.all(stream)
                ]
                for kind, stream in zip(kinds, queries.STREAMS, strict=True)
            ]
        self.sinks, self.sources = self.ends_of[index]
        self.ends = {end.key: end for end in self.sinks + self.sources}
        counted = [self.domain, *(each.counters for each in (*self.ports, *self.ends.values()))]
        self.counters = {each.key: each for each in counted}

    def next_sequence_id(self, purpose):
        self.sequence[purpose] += 1
        return self.sequence[purpose] - 1

    def advertisement(self, port):
        indexed = self.entity.entity_capabilities & EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
        return {name: getattr(self.entity, name) for name in _ADVERTISED} | {
            "gptp_grandmaster_id": port.grandmaster,
            "interface_index": port.index,
            "current_configuration_index": self.entity.current_configuration if indexed else 0,
        }

    # What happens to it

    def link_changed(self, port):
        port.counters.bump("LINK_UP" if port.up else "LINK_DOWN")
        port.advertiser.link_changed()
        if port.up:
            self.after(self.dice.uniform(0.5, 3), self.follow_grandmaster, port)

    def follow_grandmaster(self, port):
        if port.up and port.grandmaster != port.best_clock:
            port.grandmaster = port.best_clock
            port.counters.bump("GPTP_GM_CHANGED")
            port.advertiser.hurry()
            for sink in self.sinks if self.habits.follows_clock_input else ():
                if sink.port is port and sink.locked:
                    sink.counters.bump("TIMESTAMP_UNCERTAIN")

    def unlock_clock(self):
        self.domain.set("UNLOCKED", self.domain.values["LOCKED"])
        self.clock.start(self.dice.uniform(0.05, 2), self._lock_clock)

    def _lock_clock(self):
        if self._has_clock():
            self.domain.set("LOCKED", self.domain.values["UNLOCKED"] + 1)

    def _has_clock(self):
        """Whether its clock source gives a clock: it is not a stream, or a leg of that stream is received."""
        descriptors = self.configuration.descriptors
        source = descriptors[Type.CLOCK_SOURCE, descriptors[Type.CLOCK_DOMAIN, 0].clock_source_index]
        if not self.habits.follows_clock_input or source.clock_source_location_type != Type.STREAM_INPUT:
            return True
        sink = self.sinks[source.clock_source_location_index]
        return any(self.sinks[index].locked for index in (sink.index, *(sink.descriptor.redundant_streams or ())))

    def front_panel(self, command, payload):
        if queries.implements(self, command):
            changes.change(FrontPanel(self, command, payload))

    def panel_bind(self, index, source):
        """A bind, or with no source an unbind, by other means than AVDECC. Notifications follow from the state."""
        if self.edition.milan and index < len(self.sinks) and not self.ownership.locker:
            if source:
                self.sinks[index].bind(self.id, source, stopped=False)
            else:
                self.sinks[index].unbind()

    def _observe(self):
        for end in self.ends.values():
            end.observe()
        if not self.clock.token:
            self.domain.set("UNLOCKED", self.domain.values["UNLOCKED" if self._has_clock() else "LOCKED"])
            self._lock_clock()
        for port in self.ports:
            if port.up and self.habits.counts_frames:
                port.counters.bump("FRAMES_TX", self.dice.randrange(8, 40))
                port.counters.bump("FRAMES_RX", self.dice.randrange(8, 40))
        self.after(1, self._observe)

    def react(self):
        for end in self.ends.values():
            end.react()
        for port in self.ports:
            port.srp.declare(
                {end.stream.stream_id: end.attribute for end in self.sources if end.port is port and end.attribute},
                {end.stream.stream_id: end.declaration for end in self.sinks if end.port is port and end.declaration},
            )
        if self.registry.entries:
            self._publish()
        else:
            self.registry.published.clear()
        for each in self.counters.values():
            each.publish()

    def _publish(self):
        """The notifications that no command causes directly (7.5.2)."""
        publish = self.registry.publish
        for key, end in self.ends.items():
            info = end.info()
            unwatched = {"stream_format": 0} | ({"msrp_accumulated_latency": 0} if key[0] == Type.STREAM_OUTPUT else {})
            if not self.habits.notifies_probing:
                unwatched |= {"probing_status": 0, "acmp_status": 0}
            declaring = bool(getattr(end, "attribute", None))
            publish(AemCommand.GET_STREAM_INFO, key, info, (replace(info, **unwatched), declaring))
        for sink in self.sinks if self.edition.milan >= (1, 3) else ():
            info = mvu.input_info(sink)
            publish(MvuCommand.GET_STREAM_INPUT_INFO_EX, sink.key, info, info)
        for port in self.ports:
            interface = aem.DescriptorRef(Type.AVB_INTERFACE, port.index)
            for command in AemCommand.GET_AVB_INFO, AemCommand.GET_AS_PATH:
                info = queries.QUERIES[command](self, interface)
                publish(command, port.index, info, info)

    # Frames

    def receive(self, port, mac, pdu):
        if isinstance(pdu, Adpdu):
            port.advertiser.take(pdu)
            self.idle = all(pdu.entity_id != sink.saved.get("source", (0, 0))[0] for sink in self.sinks)
            for sink in self.sinks if pdu.message_type != AdpMessage.ENTITY_DISCOVER else ():
                sink.advertisement(port, pdu)
        elif isinstance(pdu, Acmpdu):
            self._acmp(port, in_form(self, pdu))
        elif pdu.is_response:
            if not pdu.u and pdu.controller_entity_id == self.id and (then := self.checks.pop(pdu.sequence_id, None)):
                then(True)
        elif pdu.target_entity_id == self.id:
            request, self.idle = Request(self, port, mac, pdu), True
            self.registry.heard(request.sender)
            self._queue("aecp", 0.24, self._aecp, request)

    def _queue(self, name, limit, call, *arguments):
        """Serve in order of arrival, within the time that the command allows."""
        slow = self.dice.chance(self.habits.slowness)
        delay = self.dice.within(0, limit - _TRANSIT) if slow else self.dice.uniform(0.0001, 0.003)
        self.busy_until[name] = max(self.busy_until[name] + 1e-6, self.world.now + delay)
        self.after(self.busy_until[name] - self.world.now, call, *arguments)

    def _acmp(self, port, pdu):
        kind = pdu.message_type
        self.idle = kind not in _FROM_TALKER or pdu.listener_entity_id != self.id
        if kind in _FROM_TALKER:
            if pdu.listener_entity_id == self.id and pdu.listener_unique_id < len(self.sinks):
                self.sinks[pdu.listener_unique_id].response(port, pdu)
        elif kind in _TO_LISTENER:
            if pdu.listener_entity_id == self.id:  # An IEEE listener keeps time for two tries at its talker.
                self._queue("listener", 0.2 if self.edition.milan else 0.09, self._acmp_command, port, pdu)
        elif not pdu.is_response and pdu.talker_entity_id == self.id:
            self._queue("talker", 0.2, self._acmp_command, port, pdu)

    def _acmp_command(self, port, pdu):
        if pdu.message_type in _TO_LISTENER:
            ends, index, unknown = self.sinks, pdu.listener_unique_id, AcmpStatus.LISTENER_UNKNOWN_ID
        else:
            ends, index, unknown = self.sources, pdu.talker_unique_id, AcmpStatus.TALKER_UNKNOWN_ID
        if self.edition.milan and pdu.message_type == AcmpMessage.GET_TX_CONNECTION_COMMAND:
            port.send(response_to(pdu, status=AcmpStatus.NOT_SUPPORTED))
        elif index < len(ends):
            ends[index].command(port, pdu)
        else:
            port.send(response_to(pdu, status=unknown))

    def _aecp(self, request):
        command = request.command
        special = {
            AemCommand.ACQUIRE_ENTITY: self.ownership.acquire,
            AemCommand.LOCK_ENTITY: self.ownership.lock,
            AemCommand.REGISTER_UNSOLICITED_NOTIFICATION: self.registry.register,
            AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION: self.registry.deregister,
        }
        if isinstance(request.pdu, MvuPdu):
            mvu.serve(request)
        elif command in special:
            special[command](request)
        elif command not in changes.CHANGES or not queries.implements(self, command):
            status, payload = queries.query(self, command, request.payload)
            request.answer(payload, status)
            self.idle = True
        elif self.dice.chance(self.habits.in_progress):
            request.keep_waiting()
            self.after(self.dice.uniform(0.01, 1.2), changes.change, request)
        else:
            changes.change(request)

    def check_controller(self, controller, port, mac, then):
        """CONTROLLER_AVAILABLE, and one retry. `then` hears whether the controller is there."""
        pdu = AemPdu(
            target_entity_id=controller,
            controller_entity_id=self.id,
            sequence_id=self.next_sequence_id("aecp"),
            command_type=AemCommand.CONTROLLER_AVAILABLE,
        )
        self.checks[pdu.sequence_id] = then
        self._ask_controller(port, mac, pdu, tries=2)

    def _ask_controller(self, port, mac, pdu, tries):
        if pdu.sequence_id not in self.checks:
            return
        if tries:
            port.send(pdu, mac)
            self.after(0.25, self._ask_controller, port, mac, pdu, tries - 1)
        else:
            self.checks.pop(pdu.sequence_id)(False)
