"""What is known of an entity's model, and the events that tell of it. `descriptors` and `settings` fill it in."""

from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from typing import NamedTuple, TypeVar

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.limits import Limits
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, Answer
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import Descriptor, EntityDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.schema.records import Record

MAX_DESCRIPTORS = 65_536  # of one entity; it also bounds its settings and states
D = TypeVar("D", bound=Descriptor)
R = TypeVar("R", bound=Record)
Value = int | str | bytes


class Setting(StrEnum):
    """What a controller can set, and several messages report."""

    CONFIGURATION = "current configuration"
    NAME = "name"
    GROUP_NAME = "group name"
    STREAM_FORMAT = "stream format"
    PRESENTATION_TIME = "presentation time offset"
    SAMPLING_RATE = "sampling rate"
    CLOCK_SOURCE = "clock source"
    CONTROL = "value"
    ASSOCIATION_ID = "association ID"


class DescriptorAddress(NamedTuple):
    """A descriptor of the current configuration."""

    descriptor_type: int
    descriptor_index: int


class SettingValue(Fact[Value], frozen=True, gc=False):
    command: int  # the command_type of the message that gave it


SettingKey = tuple[Setting, int, int]  # with its descriptor's type and index
ENTITY = DescriptorAddress(DescriptorType.ENTITY, 0)
CONFIGURATION: SettingKey = (Setting.CONFIGURATION, *ENTITY)
_CONFIGURATION_TYPE = int(DescriptorType.CONFIGURATION)
OUTSIDE_CONFIGURATIONS = frozenset((DescriptorType.ENTITY, DescriptorType.CONFIGURATION))
SETS = [command for command in AemCommand if command.name.startswith(("SET_", "INCREMENT_", "DECREMENT_"))]


class DescriptorRead(Event, gc=False):
    """A whole descriptor. The topic is its type. The model does not hold it yet."""

    needs = Needs.ENUMERATION

    descriptor: Descriptor
    configuration_index: int
    key: tuple[int, int, int]  # where `EntityModel.descriptors` keeps it
    before: Fact[Descriptor] | None  # the last reading of it since the entity started
    model: "EntityModel"

    @property
    def configuration(self) -> int:
        """The configuration that the descriptor belongs to, or describes."""
        return self.key[2] if self.topic == _CONFIGURATION_TYPE else self.configuration_index

    @property
    def repeats(self) -> bool:
        return True


class DescriptorFound(DescriptorRead):
    """Its first reading since the entity started."""

    model_id: int | None  # the valid one under which it was read, unless the entity gives two

    @property
    def firmware(self) -> str | None:
        """The entity's firmware_version, if it is known."""
        entity = self.descriptor if type(self.descriptor) is EntityDescriptor else self.model.entity
        return entity.firmware_version if entity else None


class DescriptorReread(DescriptorRead):
    """Any later one."""

    before: Fact[Descriptor]


class Misread(Event):
    """A response holds another descriptor than its command asked for. The model does not take it in."""

    report: AemAnswer
    asked: aem.ReadDescriptorCommand
    descriptor: Descriptor
    configuration_index: int

    @property
    def repeats(self) -> bool:
        return True


class InForce(Event):
    """A setting has a value that is new to the model, and its descriptor is known. The topic is the Setting."""

    needs = Needs.ENUMERATION

    descriptor: Fact[Descriptor]  # the event's own frame, if the descriptor gave the value
    value: Value
    commanded: bool = False
    evidence: Sequence[Frame] = ()  # the command
    configuration: int | None = None  # of the descriptor, if that gave the value

    @property
    def repeats(self) -> bool:
        return True


class Changed(Event):
    """A message gives a setting a different value from the last one. The topic is the Setting."""

    needs = Needs.CHANGES

    report: Answer
    place: DescriptorAddress
    before: Fact[Value]
    value: Value
    explained: bool  # a command to set it has been seen since
    earlier: int | None  # the command that gave the old value, if no command or notification explains the new one
    contradicts: bool  # two kinds of message differ so soon that they must read two copies of the setting


class Reconfigured(Event):
    """The entity has changed to another configuration, in which the indices mean other things."""

    since: int  # when the old one was last known to be current, or when the change was asked for
    old: int | None
    new: int | None
    commanded: bool = False  # the frame answers the command, so it is still of the old one


class Recalled(Event):
    """The first report of a setting since a restart, where it was known before. The topic is the Setting."""

    needs = Needs.CHANGES

    place: DescriptorAddress
    before: SettingValue
    value: Value
    restart: Fact[bool]  # whether it was surely a power cycle


class StateChanged(Event):
    """A StreamInfo, Counters, AvbInfo or AsPath differs from the last. The topic is its command."""

    needs = Needs.CHANGES

    report: AemAnswer
    place: DescriptorAddress
    before: Fact[Record]


class MappingsChanged(Event):
    """A command surely added or removed a mapping of a stream port."""

    needs = Needs.CHANGES

    place: DescriptorAddress
    since: int  # the command
    cause: int  # its controller


class EntityModel:
    """What is known of one entity since it last started."""

    def __init__(self) -> None:
        self.configuration: int | None = None  # the current one
        self.configuration_seen = 0  # when a message last named it
        self.found_in: int | None = None  # the first that a message named, unless a command had just set it
        self.entity: EntityDescriptor | None = None
        self.configurations = 0  # its configurations_count; 0 until it is read
        self.presumed = False  # nothing has named it: 0 is assumed while no other has been read
        self.surprises = 0  # changes of configuration that were noticed only after the fact
        self.descriptors: dict[tuple[int, int, int], Fact[Descriptor]] = {}  # by configuration, type and index
        self.settings: dict[SettingKey, SettingValue] = {}
        self.last_set: int | None = None  # the latest command to set anything, which may change other settings too
        self.unsettled: set[SettingKey] = set()  # a command to set these has not been answered
        self.announced: dict[tuple[object, int, int], int] = {}  # when a notification last gave each setting
        self.saved: dict[SettingKey, SettingValue] = {}  # from before the restart, and not reported since
        self.restart: Fact[bool] | None = None
        self.old_firmware: str | None = None  # the firmware_version before that restart
        self.states: dict[tuple[type[object], int, int], Fact[Record]] = {}

    def size(self) -> int:
        return len(self.descriptors) + len(self.settings) + len(self.unsettled) + len(self.saved) + len(self.states)

    def descriptor(self, kind: type[D], type_: int, index: int, configuration: int | None = None) -> Fact[D] | None:
        """A descriptor of a configuration; by default of the current one, if that is known."""
        if type_ in OUTSIDE_CONFIGURATIONS:
            configuration = 0
        elif configuration is None:
            configuration = self.configuration
        fact = None if configuration is None else self.descriptors.get((configuration, type_, index))
        return fact if fact and isinstance(fact.value, kind) else None  # type: ignore[return-value]

    def setting(self, setting: Setting, type_: int, index: int) -> SettingValue | None:
        """A setting's last known value, unless a command may have changed it."""
        key = setting, type_, index
        return None if key in self.unsettled else self.settings.get(key)

    def updated(self) -> bool:
        """Whether it came back from its restart with other firmware."""
        return self.entity is not None and self.old_firmware not in (None, self.entity.firmware_version)

    def claim(self, configuration: int) -> Callable[[], bool | None]:
        """For `Fault.claimed`: from Milan 1.2, a claim of Milan covers only the configuration that is current now.

        If no message has named that yet, the first that does decides.
        """
        now = None if self.presumed else self.configuration

        def covers() -> bool | None:
            if self.configurations == 1:
                return True
            if (current := self.found_in if now is None else now) is not None:
                return current == configuration
            return None if self.presumed and self.configuration == configuration else False

        return covers

    def leave(self, configuration: int | None, *, surprise: bool) -> None:
        """Change to another configuration, in which the indices mean other things."""
        self.settings = {key: fact for key, fact in self.settings.items() if key[1] in OUTSIDE_CONFIGURATIONS}
        self.states.clear()
        self.surprises += surprise
        self.configuration = configuration

    def state(self, kind: type[R], type_: int, index: int) -> Fact[R] | None:
        """The latest StreamInfo (of GET_STREAM_INFO), Counters, AvbInfo or AsPath."""
        return self.states.get((kind, type_, index))  # type: ignore[return-value]


def has_room(limits: Limits, table: Collection[object], what: str) -> bool:
    return limits.has_share(table, MAX_DESCRIPTORS, what)
