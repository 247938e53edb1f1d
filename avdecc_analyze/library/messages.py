"""Decoded PDUs: of one frame, or of a whole capture."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Frame, Source, parse_ethernet
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.library.inputs import Capture, Profiles, profiles_of, source_of
from avdecc_analyze.library.tables import TIME, Records
from avdecc_analyze.protocol.avdecc.codec import Pdu, decode
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.context import NO_CONTEXT, Context
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.report.data.messages import Messages, as_json, is_avdecc

_DTYPES = {
    "frame": "int64",
    "time": TIME,
    "seconds": "float64",
    **dict.fromkeys(("source", "destination", "protocol", "name", "message_type", "status"), "string"),
    **dict.fromkeys(("entity_id", "controller_entity_id", "talker_entity_id", "listener_entity_id"), "string"),
    "sequence_id": "Int64",
    "summary": "string",
    "fields": "object",
    "problems": "object",
    "copy_of": "Int64",
}


@dataclass(slots=True)
class Message:
    """One AVDECC PDU. Attributes have the names of the keys of `decode --json`."""

    frame: int
    time: str = field(repr=False)
    seconds: float = field(repr=False)
    source: str
    destination: str | None
    protocol: str
    name: str
    summary: str = field(repr=False)  # the line that `decode` shows
    fields: dict[str, Any] = field(repr=False)
    problems: list[dict[str, str]]
    pdu: Pdu = field(repr=False)  # the typed record; others may share its payload, so never change it
    copy_of: int | None = field(default=None, repr=False)

    @property
    def message_type(self) -> str | None:
        return self.fields.get("message_type_text")

    @property
    def status(self) -> str | None:
        return self.fields.get("status_text")

    @property
    def sequence_id(self) -> int | None:
        return self.fields.get("sequence_id")

    @property
    def entity_id(self) -> str | None:
        """The entity that advertises, or that an AECP message is for or from."""
        return self._id("entity_id") or self._id("target_entity_id")

    @property
    def controller_entity_id(self) -> str | None:
        return self._id("controller_entity_id")

    @property
    def talker_entity_id(self) -> str | None:
        return self._id("talker_entity_id")

    @property
    def listener_entity_id(self) -> str | None:
        return self._id("listener_entity_id")

    def _id(self, name: str) -> str | None:
        entity_id = field_of(self.pdu, name)
        return None if entity_id is None else eui64(entity_id)


def decode_frame(data: bytes) -> Message | None:
    """Decode one Ethernet frame, as frame 1 at time 0; None if it is not AVDECC. It never raises."""
    frame = parse_ethernet(data)
    return _message(frame, decode(frame.payload), NO_CONTEXT, 0) if frame and is_avdecc(frame) else None


def read_messages(
    capture: Capture, *, profile: Profiles = None, descriptor_types: Mapping[str, int] | None = None
) -> Records[Message]:
    """Every AVDECC PDU of a capture, in order."""
    source = source_of(capture)
    messages = Messages(source, Options(profiles=profiles_of(profile), descriptor_codes=descriptor_types or {}))
    return Records(_each(messages, source), _DTYPES, source.info.warnings)


def _each(messages: Messages, source: Source) -> Iterator[Message]:
    for frame, pdu in messages:
        yield _message(frame, pdu, messages.context, source.info.first_time or 0)


def _message(frame: Frame, pdu: Pdu, context: Context, start: int) -> Message:
    seconds, summary = (frame.time - start) / SECOND, present.summary(pdu, context)
    return Message(**as_json(frame, pdu, context), seconds=seconds, summary=summary, pdu=pdu)
