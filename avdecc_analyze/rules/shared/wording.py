"""The phrases that many messages share."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import lru_cache

from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpMessage,
    AdpMessage,
    AecpMessage,
    AemCommand,
    DescriptorType,
    MvuCommand,
)
from avdecc_analyze.protocol.avdecc.milan_names import MILAN_NAMES
from avdecc_analyze.protocol.display.values import eui64, flag_names, name_of
from avdecc_analyze.protocol.schema.records import Partial, Record, field_of, layout_class


def listed(items: Iterable[str], word: str = "and") -> str:
    """Join as prose does: "A, B and C"."""
    *most, last = items
    return f"{', '.join(most)} {word} {last}" if most else last


@lru_cache(256)
def flags(enum: type[IntEnum], value: int) -> str:
    return listed(flag_names(enum, value))


@lru_cache(1024)
def place(descriptor_type: int, descriptor_index: int) -> str:
    """Name a descriptor: "STREAM_INPUT 0"."""
    return f"{name_of(DescriptorType, descriptor_type)} {descriptor_index}"


def acmp_name(message_type: int, entity: Entity) -> str:
    """An ACMP message's name, as the entity's standard has it."""
    name = name_of(AcmpMessage, message_type)
    return MILAN_NAMES.get(name, name) if entity.profile.milan else name


def message_name(pdu: Record | Partial, entity: Entity) -> str:
    """What a PDU is called in a sentence: "GET_NAME response", "BIND_RX_COMMAND", "ADP message"."""
    layout, message_type = layout_class(pdu), field_of(pdu, "message_type") or 0
    command_type = field_of(pdu, "command_type")
    if issubclass(layout, Acmpdu):
        return acmp_name(message_type, entity)
    if issubclass(layout, Adpdu):
        return name_of(AdpMessage, message_type)
    if command_type is None:
        return name_of(AecpMessage, message_type)
    role = "command" if not message_type & 1 else "notification" if field_of(pdu, "u") else "response"
    return f"{name_of(MvuCommand if issubclass(layout, MvuPdu) else AemCommand, command_type)} {role}"


def differences(observed: Mapping[str, object], expected: Mapping[str, object]) -> tuple[str, str] | None:
    """The fields that are not as expected, as they are and as they should be; None if all agree."""
    if expected.items() <= observed.items():
        return None
    wrong = [name for name in expected if observed[name] != expected[name]]
    actual, right = (listed(_field(name, side[name]) for name in wrong) for side in (observed, expected))
    return actual, right


def _field(name: str, value: object) -> str:
    if isinstance(value, bytes):
        return f"{name} {value.hex(':')}"
    if isinstance(value, int) and name.endswith(("entity_id", "stream_id", "model_id", "bridge_id", "master_id")):
        return f"{name} {eui64(value) if value else 0}"
    return f"{name} {int(value) if isinstance(value, bool) else value}"
