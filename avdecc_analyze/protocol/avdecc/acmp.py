"""The connection management protocol's PDU."""

from __future__ import annotations

from typing import Annotated

from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, Subtype
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    BOTH_EDITIONS,
    IN_2021,
    NO_MAC,
    U16,
    ControlDataLength,
    EntityId,
    Eui64,
    Hex16,
    IpAddress,
    Mac,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.records import ControlPdu


class Acmpdu(ControlPdu):
    """connected_listeners_entries was reserved before IEEE 2021, which also added the fields after it."""

    FORMS = BOTH_EDITIONS

    subtype: Annotated[int, enum(8, Subtype)] = Subtype.ACMP
    message_type: Annotated[int, enum(4, AcmpMessage)] = AcmpMessage.CONNECT_TX_COMMAND
    status: Annotated[int, enum(5, AcmpStatus)] = AcmpStatus.SUCCESS
    control_data_length: ControlDataLength = AUTO
    stream_id: Eui64 = 0
    controller_entity_id: EntityId = 0
    talker_entity_id: EntityId = 0
    listener_entity_id: EntityId = 0
    talker_unique_id: U16 = 0
    listener_unique_id: U16 = 0
    stream_dest_mac: Mac = NO_MAC
    connection_count: U16 = 0
    sequence_id: U16 = 0
    flags: Annotated[int, bitset(16, AcmpFlags)] = 0
    stream_vlan_id: U16 = 0
    connected_listeners_entries: U16 = 0
    ip_flags: Annotated[Hex16 | None, IN_2021] = None
    reserved: Annotated[U16 | None, IN_2021] = None
    source_port: Annotated[U16 | None, IN_2021] = None
    destination_port: Annotated[U16 | None, IN_2021] = None
    source_ip_address: Annotated[IpAddress | None, IN_2021] = None
    destination_ip_address: Annotated[IpAddress | None, IN_2021] = None

    @property
    def is_response(self) -> bool:
        return bool(self.message_type & 1)
