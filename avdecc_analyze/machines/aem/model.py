"""Each entity's model and settings, rebuilt from descriptors, responses and notifications."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple, TypeVar

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.machines.adp.discovery import Restarted
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, Answer
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem import descriptors
from avdecc_analyze.protocol.aem.descriptors import Descriptor, EntityDescriptor
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags
from avdecc_analyze.protocol.schema.records import Partial, Record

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


ENTITY = DescriptorAddress(DescriptorType.ENTITY, 0)
_CONFIGURATION, _ENTITY_NAME = (Setting.CONFIGURATION, *ENTITY), (Setting.NAME, *ENTITY)
_OUTSIDE_CONFIGURATIONS = frozenset((DescriptorType.ENTITY, DescriptorType.CONFIGURATION))
_NAME, _SET_STREAM_INFO = Setting.NAME, int(AemCommand.SET_STREAM_INFO)
_ENTITY_TYPE, _AVB_INTERFACE = int(DescriptorType.ENTITY), DescriptorType.AVB_INTERFACE

_PAYLOAD_SETTINGS: dict[type[object], tuple[Setting, str]] = {
    aem.Configuration: (Setting.CONFIGURATION, "configuration_index"),
    aem.AssociationId: (Setting.ASSOCIATION_ID, "association_id"),
    aem.StreamFormatPayload: (Setting.STREAM_FORMAT, "stream_format"),
    aem.SamplingRate: (Setting.SAMPLING_RATE, "sampling_rate"),
    aem.ClockSource: (Setting.CLOCK_SOURCE, "clock_source_index"),
    aem.ControlValues: (Setting.CONTROL, "values"),
    aem.MaxTransitTime: (Setting.PRESENTATION_TIME, "max_transit_time"),
}
_WITH_SETTINGS = {*_PAYLOAD_SETTINGS, aem.Name, aem.StreamInfo}
_DESCRIPTOR_SETTINGS: dict[type[object], tuple[tuple[Setting, str], ...]] = {
    EntityDescriptor: (
        (Setting.CONFIGURATION, "current_configuration"),
        (Setting.NAME, "entity_name"),
        (Setting.GROUP_NAME, "group_name"),
    ),
    descriptors.StreamDescriptor: ((Setting.STREAM_FORMAT, "current_format"),),
    descriptors.AudioUnitDescriptor: ((Setting.SAMPLING_RATE, "current_sampling_rate"),),
    descriptors.ClockDomainDescriptor: ((Setting.CLOCK_SOURCE, "clock_source_index"),),
}
_STATES = aem.AvbInfo, aem.Counters, aem.StreamInfo, aem.AsPath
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
    def repeats(self) -> bool:
        return True


class DescriptorFound(DescriptorRead):
    """Its first reading since the entity started."""

    model_id: int | None  # the valid one under which it was read, unless the entity gives two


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

    @property
    def repeats(self) -> bool:
        return True


class Changed(Event):
    """A statement gives a setting another value than the last did. The topic is the Setting."""

    needs = Needs.CHANGES

    report: Answer
    place: DescriptorAddress
    before: Fact[Value]
    value: Value
    explained: bool  # a command to set it has been seen since


class Recalled(Event):
    """The first statement of a setting since a restart, where it was known before. The topic is the Setting."""

    needs = Needs.CHANGES

    place: DescriptorAddress
    before: Fact[Value]
    value: Value
    restart: Fact[None]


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

    __slots__ = (
        "announced",
        "configuration",
        "configurations",
        "descriptors",
        "entity",
        "presumed",
        "restart",
        "saved",
        "settings",
        "states",
        "surprises",
        "unsettled",
    )

    def __init__(self) -> None:
        self.configuration: int | None = None  # the current one
        self.entity: EntityDescriptor | None = None
        self.configurations = 0  # its configurations_count; 0 until it is read
        self.presumed = False  # nothing has named it: it is taken for 0 while no other has been read
        self.surprises = 0  # changes of configuration that were noticed only after the fact
        self.descriptors: dict[tuple[int, int, int], Fact[Descriptor]] = {}  # by configuration, type and index
        self.settings: dict[tuple[Setting, int, int], Fact[Value]] = {}
        self.unsettled: set[tuple[Setting, int, int]] = set()  # a command to set these has not been answered
        self.announced: dict[tuple[object, int, int], int] = {}  # when a notification last gave each setting
        self.saved: dict[tuple[Setting, int, int], Fact[Value]] = {}  # from before the restart, and not stated since
        self.restart: Fact[None] | None = None
        self.states: dict[tuple[type[object], int, int], Fact[Record]] = {}

    def size(self) -> int:
        return len(self.descriptors) + len(self.settings) + len(self.unsettled) + len(self.saved) + len(self.states)

    def descriptor(self, kind: type[D], type_: int, index: int, configuration: int | None = None) -> Fact[D] | None:
        """A descriptor of a configuration; by default of the current one, if that is known."""
        if type_ in _OUTSIDE_CONFIGURATIONS:
            configuration = 0
        elif configuration is None:
            configuration = self.configuration
        fact = None if configuration is None else self.descriptors.get((configuration, type_, index))
        return fact if fact and isinstance(fact.value, kind) else None  # type: ignore[return-value]

    def setting(self, setting: Setting, type_: int, index: int) -> Fact[Value] | None:
        """A setting's last known value, unless a command may have changed it."""
        key = setting, type_, index
        return None if key in self.unsettled else self.settings.get(key)

    def leave(self, configuration: int | None, *, surprise: bool) -> None:
        """Change to another configuration, in which the indices mean other things."""
        self.settings = {key: fact for key, fact in self.settings.items() if key[1] in _OUTSIDE_CONFIGURATIONS}
        self.states.clear()
        self.surprises += surprise
        self.configuration = configuration

    def state(self, kind: type[R], type_: int, index: int) -> Fact[R] | None:
        """The latest StreamInfo (of GET_STREAM_INFO), Counters, AvbInfo or AsPath."""
        return self.states.get((kind, type_, index))  # type: ignore[return-value]


def settings_in(payload: object, configuration: int | None) -> Iterator[tuple[Setting, int, int, Value]]:
    """The settings of the current configuration that a payload gives, each with its descriptor's type and index."""
    if known := _PAYLOAD_SETTINGS.get(type(payload)):
        place = (
            (payload.descriptor_type, payload.descriptor_index) if isinstance(payload, aem.DescriptorRef) else ENTITY
        )
        yield known[0], place[0], place[1], getattr(payload, known[1])
    elif type(payload) is aem.Name:
        current = payload.descriptor_type in _OUTSIDE_CONFIGURATIONS or payload.configuration_index == configuration
        if current and payload.name_index < 2:
            setting = Setting.GROUP_NAME if payload.name_index else Setting.NAME
            yield setting, payload.descriptor_type, payload.descriptor_index, payload.name
    elif type(payload) is aem.StreamInfo:
        if payload.flags & StreamInfoFlags.STREAM_FORMAT_VALID:
            yield Setting.STREAM_FORMAT, payload.descriptor_type, payload.descriptor_index, payload.stream_format
        if (
            payload.flags & StreamInfoFlags.MSRP_ACC_LAT_VALID
            and payload.descriptor_type == DescriptorType.STREAM_OUTPUT
        ):
            latency = payload.msrp_accumulated_latency
            yield Setting.PRESENTATION_TIME, payload.descriptor_type, payload.descriptor_index, latency


def _model_id(advert: Adpdu | None, own: EntityDescriptor | None) -> int | None:
    model_id = own.entity_model_id if own else advert.entity_model_id if advert else 0
    return None if model_id in NO_ID or (advert and advert.entity_model_id != model_id) else model_id


class Models:
    """The models of all entities."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.of = bus.limits.per_entity(EntityModel, EntityModel.size)
        bus.on(AemAnswer, self._read, [AemCommand.READ_DESCRIPTOR])
        bus.on(AemAnswer, self._reported, set(AemCommand) - {AemCommand.READ_DESCRIPTOR})
        bus.on(AecpCommand, self._asked, SETS)
        bus.on(Restarted, self._restarted)

    def _asked(self, event: AecpCommand) -> None:
        if isinstance(event.pdu, AemPdu):
            model = self.of[event.transaction.responder]
            for setting, type_, index, _ in settings_in(event.pdu.payload, model.configuration):
                if self._bus.limits.has_share(model.unsettled, MAX_DESCRIPTORS, "settings of one entity"):
                    model.unsettled.add((setting, type_, index))

    def _reported(self, event: AemAnswer) -> None:
        payload, model = event.payload, self.of[event.entity]
        if event.status:
            self._refused(event, model)
            return
        if type(event.pdu) is AemPdu and event.pdu.cr:
            return
        # Padding that the sender counted as payload would pass for a control's value.
        if type(payload) in _WITH_SETTINGS and not (event.pdu.problems and isinstance(payload, aem.ControlValues)):
            for setting, type_, index, value in settings_in(payload, model.configuration):
                known = model.settings.get((setting, type_, index))
                if known is None or known.value != value:
                    self._announce(event, model, (setting, type_, index), value)
                self._set(event, model, (setting, type_, index), value)
        if isinstance(payload, _STATES) and event.topic != _SET_STREAM_INFO:
            type_ = getattr(payload, "descriptor_type", _AVB_INTERFACE)
            key = type(payload), type_, payload.descriptor_index
            before = model.states.get(key)
            if before and before.value is not payload and before.value != payload:
                self._bus.emit(
                    StateChanged(event.entity, event.frame, event.topic, event, DescriptorAddress(*key[1:]), before)
                )
            if before or self._bus.limits.has_share(model.states, MAX_DESCRIPTORS, "states of one entity"):
                model.states[key] = Fact(payload, event.frame, self._bus.now)

    def _refused(self, event: AemAnswer, model: EntityModel) -> None:
        # Of a command that was sent again, the first attempt may have succeeded.
        if model.unsettled and event.topic in SETS and event.transaction and len(event.transaction.attempts) == 1:
            model.unsettled.difference_update(each[:3] for each in settings_in(event.asked, model.configuration))

    def _presume(self, model: EntityModel, configuration: int) -> None:
        """A capture that starts late lacks the ENTITY descriptor, and most entities have only one configuration."""
        if not model.presumed:
            model.presumed, model.configuration = True, None if configuration else 0
        elif configuration and model.configuration is not None:
            model.leave(None, surprise=True)

    def _announce(self, event: AemAnswer, model: EntityModel, key: tuple[Setting, int, int], value: Value) -> None:
        descriptor = model.descriptor(Descriptor, key[1], key[2])
        switching = (Setting.CONFIGURATION, *ENTITY) in model.unsettled
        commanded = key in model.unsettled or (event.topic in SETS and not event.pdu.u)
        if descriptor and not switching:
            evidence = event.evidence if commanded else ()
            self._bus.emit(InForce(event.entity, event.frame, key[0], descriptor, value, commanded, evidence))

    def _read(self, event: AemAnswer) -> None:
        payload, pdu, model, bus = event.payload, event.pdu, self.of[event.entity], self._bus
        if event.status or type(payload) is not aem.ReadDescriptorResponse or type(pdu) is not AemPdu or pdu.cr:
            return
        configuration, descriptor = payload.configuration_index, payload.descriptor
        if type(descriptor) is Partial:
            return
        type_, index = descriptor.descriptor_type, descriptor.descriptor_index
        outside, asked = type_ in _OUTSIDE_CONFIGURATIONS, event.asked
        if type(asked) is aem.ReadDescriptorCommand and (
            asked.descriptor_type != type_
            or asked.descriptor_index != index
            or (asked.configuration_index != configuration and not outside)
        ):
            self._bus.emit(Misread(event.entity, event.frame, None, event, asked, descriptor, configuration))
            return
        if (model.presumed or model.configuration is None) and type_ != DescriptorType.ENTITY:
            self._presume(model, index if outside else configuration)
        configuration = 0 if outside else configuration
        entity, frame, key = event.entity, event.frame, (configuration, type_, index)
        if (before := model.descriptors.get(key)) is not None:
            bus.emit(DescriptorReread(entity, frame, type_, descriptor, configuration, key, before, model))
        else:
            model_id = _model_id(entity.advert, descriptor if type(descriptor) is EntityDescriptor else model.entity)
            bus.emit(DescriptorFound(entity, frame, type_, descriptor, configuration, key, None, model, model_id))
            if not bus.limits.has_share(model.descriptors, MAX_DESCRIPTORS, "descriptors of one entity"):
                return
        fact = model.descriptors[key] = Fact(descriptor, frame, bus.now)
        current = outside or configuration == model.configuration
        if type(descriptor) in _DESCRIPTOR_SETTINGS:
            self._take_settings(event, model, fact, before, current)
        if current and (name := getattr(descriptor, "object_name", None)) is not None:
            self._set(event, model, (_NAME, type_, index), name)

    def _take_settings(
        self,
        event: AemAnswer,
        model: EntityModel,
        fact: Fact[Descriptor],
        before: Fact[Descriptor] | None,
        current: bool,
    ) -> None:
        descriptor = fact.value
        if type(descriptor) is EntityDescriptor and not descriptor.descriptor_index:
            model.entity, model.configurations = descriptor, descriptor.configurations_count
        for setting, name in _DESCRIPTOR_SETTINGS[type(descriptor)]:
            key, value = (setting, descriptor.descriptor_type, descriptor.descriptor_index), getattr(descriptor, name)
            known = model.settings.get(key) if current else None
            if before is None or value != (known.value if known else getattr(before.value, name)):
                self._bus.emit(InForce(event.entity, event.frame, setting, fact, value))
            if current:
                self._set(event, model, key, value)

    def _set(self, event: AemAnswer, model: EntityModel, key: tuple[Setting, int, int], value: Value) -> None:
        before = model.settings.get(key)
        if before is None:
            if not self._bus.limits.has_share(model.settings, MAX_DESCRIPTORS, "settings of one entity"):
                return
        elif before.value != value:
            if event.asked_at < before.time and event.topic not in SETS:
                model.unsettled.add(key)  # a slow answer may have been drawn up before the last change
                return
            place, explained = DescriptorAddress(*key[1:]), key in model.unsettled
            self._bus.emit(Changed(event.entity, event.frame, key[0], event, place, before, value, explained))
        if model.saved:
            self._recall(event, model, key, value)
        if event.pdu.u:
            model.announced[key] = self._bus.now
        if key[1] == _ENTITY_TYPE:
            self._set_of_entity(event, model, key, value)
        model.settings[key] = Fact(value, event.frame, self._bus.now)
        if model.unsettled:
            model.unsettled.discard(key)

    @staticmethod
    def _set_of_entity(event: AemAnswer, model: EntityModel, key: tuple[Setting, int, int], value: Value) -> None:
        if key == _CONFIGURATION and isinstance(value, int):
            if model.configuration not in (None, value):
                model.leave(value, surprise=model.presumed or event.topic != AemCommand.SET_CONFIGURATION)
            model.configuration, model.presumed = value, False
        elif key == _ENTITY_NAME and isinstance(value, str):
            event.entity.name = value or None

    def _recall(self, event: AemAnswer, model: EntityModel, key: tuple[Setting, int, int], value: Value) -> None:
        saved = model.saved.pop(key, None)
        if saved and key[0] is Setting.CONFIGURATION and saved.value != value:
            model.saved.clear()  # the indices now mean other things
        elif saved and model.restart and key not in model.unsettled and event.topic not in SETS:
            self._bus.emit(
                Recalled(event.entity, event.frame, key[0], DescriptorAddress(*key[1:]), saved, value, model.restart)
            )

    def _restarted(self, event: Restarted) -> None:
        old = self.of.pop(event.entity, None)
        if old and event.before.value.entity_model_id == event.pdu.entity_model_id:
            model = self.of[event.entity]
            model.saved = {key: fact for key, fact in old.settings.items() if key not in old.unsettled}
            model.restart = Fact(None, event.frame, self._bus.now)
