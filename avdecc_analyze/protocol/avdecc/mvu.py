"""The payloads of Milan's vendor unique commands, from the byte after command_type."""

from __future__ import annotations

from typing import Annotated

from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, DescriptorType, MvuCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import BindStreamFlags, MediaClockReferenceFlags, MilanFeatures
from avdecc_analyze.protocol.schema.fields import (
    U8,
    U16,
    U32,
    EntityId,
    Eui64,
    Form,
    Hex32,
    Only,
    Text,
    TypeCode,
    Version,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.records import Record, Shapes

_IN_1_3 = Only(Form.MILAN_1_3)


class MvuQuery(Record):
    """A command that has no arguments."""

    FORMS = (Form.MILAN,)

    reserved: U16 = 0


class MilanInfo(Record):
    FORMS = (Form.MILAN, Form.MILAN_1_3)

    reserved: U16 = 0
    protocol_version: U32 = 0
    features_flags: Annotated[int, bitset(32, MilanFeatures)] = 0
    certification_version: Version = 0
    specification_version: Annotated[Version | None, _IN_1_3] = None


class SystemUniqueId(Record):
    """Implementations disagree on whether the ID of Milan 1.2 has 32 bits or 64, so both are read."""

    FORMS = (Form.MILAN_1_2, Form.MILAN_1_2_WIDE, Form.MILAN_1_3)

    reserved: U16 = 0
    short_system_unique_id: Annotated[Hex32 | None, Only(Form.MILAN_1_2)] = None
    system_unique_id: Annotated[Eui64 | None, Only(Form.MILAN_1_2_WIDE, Form.MILAN_1_3)] = None
    system_name: Annotated[Text | None, _IN_1_3] = None


class ClockDomainRef(Record):
    FORMS = (Form.MILAN_1_2,)

    clock_domain_index: U16 = 0


class MediaClockReferenceInfo(ClockDomainRef):
    flags: Annotated[int, bitset(8, MediaClockReferenceFlags)] = 0
    reserved: U8 = 0
    default_mcr_prio: U8 = 0
    user_mcr_prio: U8 = 0
    reserved_2: U32 = 0
    media_clock_domain_name: Text = ""


class BindStream(Record):
    FORMS = (Form.MILAN_1_3,)

    flags: Annotated[int, bitset(16, BindStreamFlags)] = 0
    descriptor_type: TypeCode = DescriptorType.STREAM_INPUT
    descriptor_index: U16 = 0
    talker_entity_id: EntityId = 0
    talker_stream_index: U16 = 0
    reserved: U16 = 0


class StreamInputRef(Record):
    FORMS = (Form.MILAN_1_3,)

    reserved: U16 = 0
    descriptor_type: TypeCode = DescriptorType.STREAM_INPUT
    descriptor_index: U16 = 0


class StreamInputInfoEx(StreamInputRef):
    talker_entity_id: EntityId = 0
    talker_stream_index: U16 = 0
    probing_status: Annotated[int, enum(3, ProbingStatus)] = 0
    acmp_status: Annotated[int, enum(5, AcmpStatus)] = 0
    reserved_2: U8 = 0


MVU_PAYLOADS: dict[int, Shapes] = {
    MvuCommand.GET_MILAN_INFO: Shapes(MvuQuery, MilanInfo),
    MvuCommand.SET_SYSTEM_UNIQUE_ID: Shapes(SystemUniqueId, SystemUniqueId),
    MvuCommand.GET_SYSTEM_UNIQUE_ID: Shapes(MvuQuery, SystemUniqueId),
    MvuCommand.SET_MEDIA_CLOCK_REFERENCE_INFO: Shapes(MediaClockReferenceInfo, MediaClockReferenceInfo),
    MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO: Shapes(ClockDomainRef, MediaClockReferenceInfo),
    MvuCommand.BIND_STREAM: Shapes(BindStream, BindStream),
    MvuCommand.UNBIND_STREAM: Shapes(StreamInputRef, StreamInputRef),
    MvuCommand.GET_STREAM_INPUT_INFO_EX: Shapes(StreamInputRef, StreamInputInfoEx),
}
