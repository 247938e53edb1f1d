"""A small language for scenarios: nodes send encoded PDUs, and the product analyses the resulting capture."""

import io
import struct
from itertools import count

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.protocol.aem.commands import ReadDescriptorCommand, ReadDescriptorResponse
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AdpMessage, AemCommand, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo, MvuQuery
from avdecc_analyze.protocol.schema.records import Empty

MULTICAST = bytes.fromhex("91e0f0010000")
GRANDMASTER = 0x020000FFFE0000FF
MILAN_CAPABILITIES, IEEE_CAPABILITIES = 0xC588, 0x8508
START = 1_700_000_000 * 10**9
SILENCE = object()  # as an answer: none is sent


class Net:
    """A network, seen whole. Each frame takes 0.2 ms."""

    def __init__(self):
        self.now = START
        self.frames = []  # (nanoseconds, bytes)
        self._numbers = count(1)
        self.controller = self.add_controller()

    def add_controller(self):
        return Node(self, next(self._numbers), entity_capabilities=0, controller_capabilities=1)

    def milan(self, *, version="1.2", features=0, **advertisement):
        """A device that has advertised and has claimed Milan. "1.2" looks the same as 1.0 on the wire."""
        device = self.device(**{"entity_capabilities": MILAN_CAPABILITIES, **advertisement})
        device.claim_milan(version, features)
        return device

    def ieee(self, **advertisement):
        """A device whose advertisement shows that it is not Milan."""
        return self.device(**{"entity_capabilities": IEEE_CAPABILITIES, **advertisement})

    def device(self, **advertisement):
        streams = {"talker_stream_sources": 2, "listener_stream_sinks": 2}
        device = Node(
            self,
            next(self._numbers),
            **{**streams, "talker_capabilities": 0x4001, "listener_capabilities": 0x4001, **advertisement},
        )
        device.advertise()
        return device

    def send(self, source, destination, payload, ethertype=0x22F0, tci=None):
        """Put a PDU, or bytes, on the wire. Return its frame number."""
        tag = b"" if tci is None else struct.pack(">HH", 0x8100, tci)
        data = payload if isinstance(payload, bytes) else encode(payload)
        self.now += 200_000
        self.frames.append((self.now, destination + source + tag + ethertype.to_bytes(2) + data))
        return len(self.frames)

    def wait(self, seconds, *alive):
        """Let time pass. The nodes named keep advertising, at legal and uneven intervals."""
        end = self.now + round(seconds * 1e9)
        while (
            due := min(alive, key=lambda node: node.next_advertisement, default=None)
        ) and due.next_advertisement < end:
            self.now = max(self.now, due.next_advertisement)
            due.advertise()
        self.now = max(self.now, end)

    def pcap(self):
        """The capture as a file's bytes. It ends with a frame of other traffic, so that it lasts until now."""
        frames = [*self.frames, (self.now, b"\xff" * 6 + bytes(6) + b"\x08\x06" + bytes(46))]
        return struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(
            struct.pack("<IIII", *divmod(time, 10**9), len(data), len(data)) + data for time, data in frames
        )

    def analyse(self, **options):
        analysis = Analysis(open_capture(io.BytesIO(self.pcap()), name="scenario"), Options(**options)).run()
        assert not analysis.warnings()
        return analysis

    def findings(self, **options):
        return [case.finding for case in self.analyse(**options).cases()]

    def faults(self, **options):
        """The errors and warnings, as (rule, severity)."""
        return [(each.rule, each.severity) for each in self.findings(**options) if each.severity != "info"]


class Node:
    """A device or a controller. It does only what the scenario tells it to."""

    def __init__(self, net, number, **advertisement):
        self.net = net
        self.mac = bytes([2, 0, 0, 0, *number.to_bytes(2)])
        self.id = 0x020000FFFE000000 + number
        self.advertisement = {
            "entity_id": self.id,
            "entity_model_id": 0x0200000000000001,
            "valid_time": 10,
            "gptp_grandmaster_id": GRANDMASTER,
            **advertisement,
        }
        self.available_index = 0
        self.next_advertisement = net.now
        self.sequence = count()
        self.notifications = {}  # the next sequence_id, by controller

    def send(self, pdu, to=None):
        return self.net.send(self.mac, to.mac if to else MULTICAST, pdu)

    # ADP

    def advertise(self, **fields):
        pdu = Adpdu(**{**self.advertisement, "available_index": self.available_index, **fields})
        self.available_index = pdu.available_index + 1
        self.next_advertisement = self.net.now + (5_100 + 1_300 * (self.available_index % 3)) * 10**6
        return self.send(pdu)

    def depart(self, **fields):
        return self.send(
            Adpdu(**{**self.advertisement, "message_type": AdpMessage.ENTITY_DEPARTING, "valid_time": 0, **fields})
        )

    def discover(self, entity_id=0):
        return self.send(Adpdu(message_type=AdpMessage.ENTITY_DISCOVER, entity_id=entity_id))

    def restart(self, seconds=3):
        self.net.wait(seconds)
        self.available_index, self.notifications = 0, {}
        return self.advertise()

    # AECP, where the command's enum says whether it is AEM or MVU

    def command(self, device, command, payload=None, **fields):
        """Send a command, and return its PDU."""
        kind = MvuPdu if isinstance(command, MvuCommand) else AemPdu
        header = {"target_entity_id": device.id, "controller_entity_id": self.id, "sequence_id": next(self.sequence)}
        pdu = kind(**{**header, **fields}, command_type=command, payload=payload or Empty())
        self.send(pdu, device)
        return pdu

    def respond(self, controller, command, payload=None, **fields):
        """Answer a command's PDU; by default with its own payload. Return the frame number."""
        kept = {
            name: getattr(command, name)
            for name in ("target_entity_id", "controller_entity_id", "sequence_id", "command_type")
        }
        fields = {**kept, "message_type": command.message_type + 1, "payload": payload or command.payload, **fields}
        return self.send(type(command)(**fields), controller)

    def ask(self, device, command, payload=None, answer=None, **fields):
        """A whole transaction. `fields`, such as status, go into the response, whose frame number is returned."""
        pdu = self.command(device, command, payload)
        return None if answer is SILENCE else device.respond(self, pdu, answer, **fields)

    def read(self, device, descriptor, configuration=0):
        """READ_DESCRIPTOR, for a descriptor that has its descriptor_type set."""
        place = {"descriptor_type": descriptor.descriptor_type, "descriptor_index": descriptor.descriptor_index}
        question = ReadDescriptorCommand(configuration_index=configuration, **place)
        answer = ReadDescriptorResponse(configuration_index=configuration, descriptor=descriptor)
        return self.ask(device, AemCommand.READ_DESCRIPTOR, question, answer)

    def register(self, device):
        return self.ask(device, AemCommand.REGISTER_UNSOLICITED_NOTIFICATION)

    def notify(self, controller, command, payload=None, **fields):
        kind = MvuPdu if isinstance(command, MvuCommand) else AemPdu
        sequence_id = fields.pop("sequence_id", self.notifications.get((controller, kind), 0))
        self.notifications[controller, kind] = sequence_id + 1
        header = {
            "message_type": kind().message_type + 1,
            "target_entity_id": self.id,
            "controller_entity_id": controller.id,
        }
        pdu = kind(
            **{**header, **fields}, sequence_id=sequence_id, u=1, command_type=command, payload=payload or Empty()
        )
        return self.send(pdu, controller)

    def claim_milan(self, version="1.2", features=0):
        self.version = version
        info = MilanInfo(
            protocol_version=1, features_flags=features, specification_version=0x01030000 if version == "1.3" else None
        )
        return self.net.controller.ask(self, MvuCommand.GET_MILAN_INFO, MvuQuery(), info)

    # ACMP

    @property
    def stream(self):
        """The parameters of its first stream."""
        address = bytes.fromhex("91e0f000") + self.mac[4:]
        return {"stream_id": int.from_bytes(self.mac) << 16, "stream_dest_mac": address, "stream_vlan_id": 2}

    def acmp(self, message_type, listener=None, talker=None, **fields):
        """Send an ACMP command, and return its PDU."""
        ends = {"listener_entity_id": listener.id if listener else 0, "talker_entity_id": talker.id if talker else 0}
        header = {"controller_entity_id": self.id, "sequence_id": next(self.sequence), **ends}
        pdu = Acmpdu(message_type=message_type, **{**header, **fields})
        self.send(pdu)
        return pdu

    def reply(self, command, **fields):
        """Answer an ACMP command's PDU, echoing its IDs. Return the frame number."""
        names = (
            "controller_entity_id talker_entity_id listener_entity_id talker_unique_id listener_unique_id sequence_id"
        )
        kept = {name: getattr(command, name) for name in names.split()}
        return self.send(Acmpdu(**{**kept, "message_type": command.message_type + 1, **fields}))

    def bind(self, listener, talker, *, flags=0, **fields):
        """BIND_RX and its correct response. The listener has yet to probe."""
        command = self.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker, flags=flags, **fields)
        listener.reply(command, connection_count=1, flags=flags)
        return command

    def probe(self, talker, **fields):
        fields = {"controller_entity_id": self.net.controller.id, "flags": AcmpFlags.FAST_CONNECT, **fields}
        return self.acmp(AcmpMessage.CONNECT_TX_COMMAND, self, talker, **fields)

    def settle(self, listener, talker, **fields):
        """Bind a Milan sink, and let it probe with success."""
        command = self.bind(listener, talker, **fields)
        indices = {"talker_unique_id": command.talker_unique_id, "listener_unique_id": command.listener_unique_id}
        probe = listener.probe(talker, controller_entity_id=self.id, **indices)
        return talker.reply(probe, flags=AcmpFlags.FAST_CONNECT, **talker.stream)

    def unbind(self, listener, **fields):
        return listener.reply(self.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener, **fields))

    def connect(self, listener, talker, connection_count=1, **fields):
        """An IEEE controller connect, all four messages."""
        command = self.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker, **fields)
        request = listener.acmp(
            AcmpMessage.CONNECT_TX_COMMAND, listener, talker, controller_entity_id=self.id, **fields
        )
        talker.reply(request, connection_count=connection_count, **talker.stream)
        return listener.reply(command, connection_count=connection_count, **talker.stream)

    def get_rx_state(self, listener, index=0, **answer):
        return listener.reply(self.acmp(AcmpMessage.GET_RX_STATE_COMMAND, listener, listener_unique_id=index), **answer)

    def get_tx_state(self, talker, index=0, **answer):
        return talker.reply(self.acmp(AcmpMessage.GET_TX_STATE_COMMAND, None, talker, talker_unique_id=index), **answer)
