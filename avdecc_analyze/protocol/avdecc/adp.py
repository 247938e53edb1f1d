"""The discovery protocol's PDU."""

from __future__ import annotations

from typing import Annotated

from avdecc_analyze.protocol.avdecc.enums import AdpMessage, Subtype
from avdecc_analyze.protocol.avdecc.flags import (
    ControllerCapabilities,
    EntityCapabilities,
    ListenerCapabilities,
    TalkerCapabilities,
)
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    U8,
    U16,
    U32,
    ControlDataLength,
    EntityId,
    Eui64,
    Scalar,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.records import ControlPdu


class Adpdu(ControlPdu):
    """valid_time counts units of 2 s. current_configuration_index was reserved before IEEE 2021."""

    subtype: Annotated[int, enum(8, Subtype)] = Subtype.ADP
    message_type: Annotated[int, enum(4, AdpMessage)] = AdpMessage.ENTITY_AVAILABLE
    valid_time: Annotated[int, Scalar(5, unit="x 2 s")] = 0
    control_data_length: ControlDataLength = AUTO
    entity_id: EntityId = 0
    entity_model_id: Eui64 = 0
    entity_capabilities: Annotated[int, bitset(32, EntityCapabilities)] = 0
    talker_stream_sources: U16 = 0
    talker_capabilities: Annotated[int, bitset(16, TalkerCapabilities)] = 0
    listener_stream_sinks: U16 = 0
    listener_capabilities: Annotated[int, bitset(16, ListenerCapabilities)] = 0
    controller_capabilities: Annotated[int, bitset(32, ControllerCapabilities)] = 0
    available_index: U32 = 0
    gptp_grandmaster_id: Eui64 = 0
    gptp_domain_number: U8 = 0
    reserved: U8 = 0
    current_configuration_index: U16 = 0
    identify_control_index: U16 = 0
    interface_index: U16 = 0
    association_id: Eui64 = 0
    reserved_2: U32 = 0
