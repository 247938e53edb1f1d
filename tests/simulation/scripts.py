"""What controllers do: enumerate a device, and whatever a restless user might ask for, legal or not."""

from types import MappingProxyType

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapping
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, MvuCommand
from avdecc_analyze.protocol.avdecc.enums import AemCommand as Command
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as Type
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, AcquireFlags, LockFlags, StreamInfoFlags
from avdecc_analyze.protocol.schema.records import Empty

from .controller import acmp, aecp
from .formats import CRF, aaf, expand
from .model import STREAM_OF
from .queries import STREAMS

NOBODY = 0x020000FFFE00EE01
NAMES = ("Stage left", "Régie", "", "x" * 64, "Monitor 2")
_ASKED = {
    Type.STREAM_INPUT: (Command.GET_STREAM_FORMAT, Command.GET_STREAM_INFO, Command.GET_COUNTERS),
    Type.STREAM_OUTPUT: (Command.GET_STREAM_FORMAT, Command.GET_STREAM_INFO, Command.GET_COUNTERS),
    Type.AUDIO_UNIT: (Command.GET_SAMPLING_RATE,),
    Type.CLOCK_DOMAIN: (Command.GET_CLOCK_SOURCE, Command.GET_COUNTERS),
    Type.AVB_INTERFACE: (Command.GET_AVB_INFO, Command.GET_COUNTERS),
    Type.CONTROL: (Command.GET_CONTROL,),
}


def questions(device):
    """Every command that reads the state of the current configuration, with its payload."""
    setup, current = device.configuration, device.entity.current_configuration
    asked = [(Command.GET_CONFIGURATION, Empty()), (Command.GET_NAME, aem.NameRef())]
    for kind, index in setup.descriptors:
        asked += [(command, aem.DescriptorRef(kind, index)) for command in _ASKED.get(kind, ())]
        if kind is Type.AVB_INTERFACE:
            asked.append((Command.GET_AS_PATH, aem.AsPathCommand(index)))
        elif kind in setup.mappings:
            asked += [(Command.GET_AUDIO_MAP, aem.MapRef(kind, index, page)) for page in range(setup.plan.pages)]
        elif kind is Type.CLOCK_DOMAIN:
            asked.append((Command.GET_NAME, aem.NameRef(kind, index, 0, current)))
        elif kind is Type.STREAM_INPUT and device.edition.milan >= (1, 3):
            asked.append((MvuCommand.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(0, kind, index)))
        elif kind is Type.STREAM_OUTPUT and device.edition.ieee_2021:
            asked.append((Command.GET_MAX_TRANSIT_TIME, aem.DescriptorRef(kind, index)))
    return asked


def enumeration(device, *, claim=True, register=True, descriptors=True, state=True):
    if claim:
        yield aecp(device, MvuCommand.GET_MILAN_INFO, mvu.MvuQuery())
    if register:
        yield aecp(device, Command.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration())
    if descriptors:
        yield aecp(device, Command.READ_DESCRIPTOR, aem.ReadDescriptorCommand())
        for index, setup in enumerate(device.configurations):
            yield aecp(device, Command.READ_DESCRIPTOR, aem.ReadDescriptorCommand(0, 0, Type.CONFIGURATION, index))
            for key in sorted(setup.descriptors):
                yield aecp(device, Command.READ_DESCRIPTOR, aem.ReadDescriptorCommand(index, 0, *key))
    if state:
        for command, payload in questions(device):
            yield aecp(device, command, payload)
        for index in range(device.configuration.counts[Type.STREAM_INPUT]):
            yield acmp(device, AcmpMessage.GET_RX_STATE_COMMAND, (device.id, index))
        for index in range(device.configuration.counts[Type.STREAM_OUTPUT]):
            yield acmp(device, AcmpMessage.GET_TX_STATE_COMMAND, talker=(device.id, index))


def _index(dice, device, kind):
    """Of a descriptor; now and then of one that is not there."""
    count = device.configuration.counts[kind]
    return dice.randrange(count) if count and dice.chance(0.93) else count + dice.randrange(3)


def setting(dice, device):
    """A command that sets something, with its payload."""
    setup = device.configuration
    kind, port = dice.choice(STREAMS), dice.choice(list(STREAM_OF))
    stream = kind, _index(dice, device, kind)
    formats = expand(setup.descriptors[stream].formats) if stream in setup.descriptors else []
    latency = dice.choice((500_000, 1_000_000, 2_000_000, 0x7FFFFFFF, 0x80000000)) * (kind is Type.STREAM_OUTPUT)
    flags = StreamInfoFlags.MSRP_ACC_LAT_VALID | StreamInfoFlags.STREAM_VLAN_ID_VALID * dice.chance(0.1)
    named = dice.choice([(Type.ENTITY, 0), (Type.ENTITY, 0), (Type.CONFIGURATION, 0), *setup.descriptors])
    within = 0 if named[0] in (Type.ENTITY, Type.CONFIGURATION) else dice.randrange(len(device.configurations))
    fresh = [
        (_index(dice, device, STREAM_OF[port]), dice.choice((0, 0, 1, 3, 8)), dice.randrange(setup.plan.channels), 0)
        for _ in range(dice.choice((1, 1, 2)))
    ]
    present = sorted(setup.mappings.get(port, ()))
    doomed = dice.choices(present, k=dice.randint(1, 3)) if present and dice.chance(0.8) else fresh
    choices = {
        Command.SET_CONFIGURATION: aem.Configuration(0, dice.randrange(len(device.configurations) + dice.chance(0.2))),
        Command.SET_STREAM_FORMAT: aem.StreamFormatPayload(*stream, dice.choice([*formats, aaf(56), CRF])),
        Command.SET_STREAM_INFO: aem.StreamInfo(*stream, flags, msrp_accumulated_latency=latency),
        Command.SET_MAX_TRANSIT_TIME: aem.MaxTransitTime(Type.STREAM_OUTPUT, stream[1], latency),
        Command.SET_NAME: aem.Name(*named, int(dice.chance(0.2)), within, dice.choice(NAMES)),
        Command.SET_SAMPLING_RATE: aem.SamplingRate(sampling_rate=dice.choice((48_000, 48_000, 96_000, 44_100))),
        Command.SET_CLOCK_SOURCE: aem.ClockSource(clock_source_index=_index(dice, device, Type.CLOCK_SOURCE)),
        Command.SET_CONTROL: aem.ControlValues(values=dice.choice((b"\0", b"\xff", b"\xff", b"\x07"))),
        Command.START_STREAMING: aem.DescriptorRef(*stream),
        Command.STOP_STREAMING: aem.DescriptorRef(*stream),
        Command.ADD_AUDIO_MAPPINGS: aem.AudioMappings(port, mappings=tuple(AudioMapping(*each) for each in fresh)),
        Command.REMOVE_AUDIO_MAPPINGS: aem.AudioMappings(port, mappings=tuple(AudioMapping(*each) for each in doomed)),
    }
    return dice.choice(list(choices.items()))


class User:
    """Each method is a script, aimed at one device."""

    def __init__(self, controller):
        self.controller, self.dice = controller, controller.dice

    def act(self):
        if self.controller.online:
            script = self.dice.weighted(self.WEIGHTS)
            self.controller.start(script(self, self.dice.choice(list(self.controller.online))))

    def look(self, device):
        for command, payload in self.dice.choices(questions(device), k=self.dice.randint(1, 4)):
            yield aecp(device, command, payload)

    def look_at_once(self, device):
        asked = [each for each in questions(device) if isinstance(each[0], Command)]
        asked = [each for each in asked if each[0] in aem.DYNAMIC_INFO_PAYLOADS]
        picked = self.dice.choices(asked, k=self.dice.randrange(7))
        records = tuple(aem.DynamicInfoRecord(command_type=command, payload=payload) for command, payload in picked)
        yield aecp(device, Command.GET_DYNAMIC_INFO, aem.DynamicInfo(records))

    def ask_oddly(self, device):
        kind = self.dice.choice(list(_ASKED))
        missing = kind, device.configuration.counts[kind]
        reference = mvu.MediaClockReferenceInfo(0, self.dice.randrange(4), user_mcr_prio=self.dice.randrange(256))
        asked = (
            (Command.ENTITY_AVAILABLE, Empty()),
            (Command.GET_ASSOCIATION_ID, Empty()),
            (Command.GET_VIDEO_FORMAT, aem.DescriptorRef(Type.VIDEO_CLUSTER)),
            (Command.READ_DESCRIPTOR, aem.ReadDescriptorCommand(device.entity.current_configuration, 0, *missing)),
            (self.dice.choice(_ASKED[kind]), aem.DescriptorRef(*missing)),
            (Command.GET_COUNTERS, aem.DescriptorRef(Type.ENTITY)),
            (Command.GET_AUDIO_MAP, aem.MapRef(self.dice.choice(list(STREAM_OF)), 0, self.dice.randrange(3))),
            (Command.LOCK_ENTITY, aem.LockEntity(descriptor_type=Type.AUDIO_UNIT)),
            (MvuCommand.GET_MILAN_INFO, mvu.MvuQuery()),
            (MvuCommand.GET_SYSTEM_UNIQUE_ID, mvu.MvuQuery()),
            (MvuCommand.SET_SYSTEM_UNIQUE_ID, mvu.SystemUniqueId(0, None, self.dice.randrange(1, 4), "Main hall")),
            (MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef()),
            (MvuCommand.SET_MEDIA_CLOCK_REFERENCE_INFO, reference),
        )
        yield aecp(device, *self.dice.choice(asked))

    def change(self, device):
        yield aecp(device, *setting(self.dice, device))
        if self.dice.chance(0.5):
            yield from self.look(device)

    def lock(self, device):
        yield aecp(device, Command.LOCK_ENTITY, aem.LockEntity())
        yield from self.change(device)
        if self.dice.chance(0.5):
            yield from self.unlock(device)

    def unlock(self, device):
        yield aecp(device, Command.LOCK_ENTITY, aem.LockEntity(LockFlags.UNLOCK))

    def acquire(self, device):
        flags = self.dice.choice((0, 0, 0, AcquireFlags.PERSISTENT, AcquireFlags.RELEASE, AcquireFlags.RELEASE))
        yield aecp(device, Command.ACQUIRE_ENTITY, aem.AcquireEntity(flags))

    def register(self, device):
        if self.dice.chance(0.6):
            yield aecp(device, Command.REGISTER_UNSOLICITED_NOTIFICATION, aem.Registration())
        else:
            yield aecp(device, Command.DEREGISTER_UNSOLICITED_NOTIFICATION)

    def enumerate_again(self, device):
        yield from enumeration(device, register=False, descriptors=self.dice.chance(0.5))

    def _sink(self, device):
        return device.id, _index(self.dice, device, Type.STREAM_INPUT)

    def _source(self, device):
        return device.id, _index(self.dice, device, Type.STREAM_OUTPUT)

    def _present_source(self, sink):
        listener = self.controller.devices[sink[0]]
        return getattr(listener.ends.get((Type.STREAM_INPUT, sink[1])), "source", None)

    def bind(self, device):
        dice, sink = self.dice, self._sink(device)
        others = [each for each in self.controller.devices.values() if each is not device]
        source = self._source(dice.choice(others)) if dice.chance(0.93) else (NOBODY, 0)
        if dice.chance(0.25) and any(self._present_source(sink) or ()):
            source = self._present_source(sink)
        wait = dice.chance(0.2)
        if device.edition.milan >= (1, 3) and dice.chance(0.6):
            payload = mvu.BindStream(int(wait), Type.STREAM_INPUT, sink[1], *source)
            yield aecp(device, MvuCommand.BIND_STREAM, payload)
        else:
            yield acmp(device, AcmpMessage.CONNECT_RX_COMMAND, sink, source, flags=AcmpFlags.STREAMING_WAIT * wait)
        if dice.chance(0.4):
            yield acmp(device, AcmpMessage.GET_RX_STATE_COMMAND, sink)
            yield aecp(device, Command.GET_STREAM_INFO, aem.DescriptorRef(Type.STREAM_INPUT, sink[1]))

    def unbind(self, device):
        sink = self._sink(device)
        if device.edition.milan >= (1, 3) and self.dice.chance(0.5):
            yield aecp(device, MvuCommand.UNBIND_STREAM, mvu.StreamInputRef(0, Type.STREAM_INPUT, sink[1]))
        else:
            yield acmp(device, AcmpMessage.DISCONNECT_RX_COMMAND, sink, self._present_source(sink) or (NOBODY, 0))

    def trace(self, device):
        yield acmp(device, AcmpMessage.GET_RX_STATE_COMMAND, self._sink(device))
        source = self._source(device)
        yield acmp(device, AcmpMessage.GET_TX_STATE_COMMAND, talker=source)
        if self.dice.chance(0.4):
            position = self.dice.randrange(2)
            yield acmp(device, AcmpMessage.GET_TX_CONNECTION_COMMAND, talker=source, connection_count=position)

    def call_nobody(self, device):
        yield acmp(None, AcmpMessage.CONNECT_RX_COMMAND, (NOBODY, 0), self._source(device))

    WEIGHTS = MappingProxyType(
        {
            look: 12,
            look_at_once: 4,
            ask_oddly: 5,
            change: 22,
            lock: 9,
            unlock: 2,
            acquire: 7,
            register: 3,
            enumerate_again: 1,
            bind: 16,
            unbind: 6,
            trace: 10,
            call_nobody: 0.5,
        }
    )
