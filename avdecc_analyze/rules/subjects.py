"""What an event is about: a descriptor, a stream or a command, in words that are the same in every capture."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any

from avdecc_analyze.engine.bus import Event
from avdecc_analyze.machines.acmp.dispatch import TO_LISTENER
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu, MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.protocol.schema.records import field_of, layout_class

_COMMANDS: dict[type[object], type[IntEnum]] = {AemPdu: AemCommand, MvuPdu: MvuCommand}


@lru_cache(4096)
def _descriptor(type_: int, index: int, configuration: int | None = 0) -> str:
    return f"{name_of(DescriptorType, type_)} {index}" + (f" of configuration {configuration}" if configuration else "")


def _sink(index: int) -> str:
    return _descriptor(DescriptorType.STREAM_INPUT, index)


def _command(pdu: Any, command: int | None, payload: Any) -> str:
    if command is None:
        return ""
    name = name_of(_COMMANDS[layout_class(pdu)], command)
    named = payload and (field_of(payload, "descriptor") or payload)
    type_, index = named and field_of(named, "descriptor_type"), named and field_of(named, "descriptor_index")
    return name if type_ is None or index is None else f"{name} {_descriptor(type_, index)}"


def _pdu(pdu: Any, entity_id: int | None) -> str:
    kind = layout_class(pdu)
    if kind in _COMMANDS:
        return _command(pdu, field_of(pdu, "command_type"), field_of(pdu, "payload"))
    if kind is not Acmpdu or (message := field_of(pdu, "message_type")) is None:
        return ""
    name = name_of(AcmpMessage, message & ~1).removesuffix("_COMMAND")
    # A listener's command to its talker is about the listener's own sink.
    to_listener = message & ~1 in TO_LISTENER or (
        field_of(pdu, "listener_entity_id") == entity_id != field_of(pdu, "talker_entity_id")
    )
    index = field_of(pdu, "listener_unique_id" if to_listener else "talker_unique_id")
    stream = DescriptorType.STREAM_INPUT if to_listener else DescriptorType.STREAM_OUTPUT
    return name if index is None else f"{name} {_descriptor(stream, index)}"


def _read(event: Any) -> str:
    descriptor = getattr(event.descriptor, "value", event.descriptor)
    return _descriptor(
        descriptor.descriptor_type, descriptor.descriptor_index, getattr(event, "configuration_index", 0)
    )


# The first of these fields that an event has gives its subject.
_BY_FIELD: dict[str, Callable[[Any], str]] = {
    "about": lambda event: event.about,
    "place": lambda event: _descriptor(*event.place) if event.place else "",
    "descriptor": _read,
    "sink": lambda event: _sink(event.sink.index),
    "stream": lambda event: f"stream {eui64(event.stream.stream_id)}",
    "payload": lambda event: _command(event.pdu, event.topic, event.payload),
    "pdu": lambda event: _pdu(event.pdu, event.entity.entity_id),
    "transaction": lambda event: _pdu(event.transaction.pdu, event.entity.entity_id),
    "second": lambda event: subject_of(event.second),
}


@cache
def _way(kind: type[Event]) -> Callable[[Any], str]:
    return next((way for field, way in _BY_FIELD.items() if field in kind.__struct_fields__), lambda _: "")


def subject_of(event: Event) -> str:
    """Empty for an event about the entity as a whole."""
    return _way(type(event))(event)
