"""The enumeration and control protocol's PDUs. An odd message_type is the response to the even one before it."""

from __future__ import annotations

from typing import Annotated

from msgspec import field

from avdecc_analyze.protocol.aem.command_table import AEM_PAYLOADS
from avdecc_analyze.protocol.avdecc.enums import (
    AddressAccessMode,
    AddressAccessStatus,
    AecpMessage,
    AecpStatus,
    AemCommand,
    AemStatus,
    AvcStatus,
    HdcpApmStatus,
    MvuCommand,
    MvuStatus,
    Subtype,
)
from avdecc_analyze.protocol.avdecc.mvu import MVU_PAYLOADS
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    U1,
    U8,
    U16,
    Array,
    ControlDataLength,
    Data,
    EntityId,
    Form,
    Hex8,
    Hex48,
    Hex64,
    Scalar,
    enum,
)
from avdecc_analyze.protocol.schema.records import ControlPdu, Empty, Partial, Payload, Record

MVU_PROTOCOL_ID = 0x001BC50AC100


class Aecpdu(ControlPdu):
    subtype: Annotated[int, enum(8, Subtype)] = Subtype.AECP
    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.AEM_COMMAND
    status: Annotated[int, enum(5, AecpStatus)] = AecpStatus.SUCCESS
    control_data_length: ControlDataLength = AUTO
    target_entity_id: EntityId = 0
    controller_entity_id: EntityId = 0
    sequence_id: U16 = 0

    @property
    def is_response(self) -> bool:
        return bool(self.message_type & 1)


class AemPdu(Aecpdu):
    """`u` marks an unsolicited response; `cr` (IEEE 2021) one that asks the controller to make the change."""

    status: Annotated[int, enum(5, AemStatus)] = AemStatus.SUCCESS
    u: U1 = 0
    cr: U1 = 0
    command_type: Annotated[int, enum(14, AemCommand)] = AUTO
    payload: Annotated[Record | Partial, Payload(AEM_PAYLOADS)] = field(default_factory=Empty)


class MvuPdu(Aecpdu):
    """Milan's vendor unique protocol. `u` was reserved before Milan 1.3."""

    FORMS = (Form.MILAN,)

    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.VENDOR_UNIQUE_COMMAND
    status: Annotated[int, enum(5, MvuStatus)] = MvuStatus.SUCCESS
    protocol_id: Hex48 = MVU_PROTOCOL_ID
    u: U1 = 0
    command_type: Annotated[int, enum(15, MvuCommand)] = AUTO
    payload: Annotated[Record | Partial, Payload(MVU_PAYLOADS)] = field(default_factory=Empty)


class VendorUniquePdu(Aecpdu):
    """Any vendor's protocol but Milan's."""

    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.VENDOR_UNIQUE_COMMAND
    protocol_id: Hex48 = 0
    data: Annotated[bytes, Data()] = b""


class AddressAccessTlv(Record):
    """memory_data takes up its `tlv_length` bytes in a READ command too."""

    NOUN = "a TLV"

    mode: Annotated[int, enum(4, AddressAccessMode)] = AddressAccessMode.READ
    tlv_length: Annotated[int, Scalar(12)] = AUTO
    address: Hex64 = 0
    memory_data: Annotated[bytes, Data("tlv_length")] = b""


class AddressAccessPdu(Aecpdu):
    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.ADDRESS_ACCESS_COMMAND
    status: Annotated[int, enum(5, AddressAccessStatus)] = AddressAccessStatus.SUCCESS
    tlv_count: U16 = AUTO
    tlvs: Annotated[tuple[AddressAccessTlv, ...], Array("tlv_count")] = ()


class AvcPdu(Aecpdu):
    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.AVC_COMMAND
    status: Annotated[int, enum(5, AvcStatus)] = AvcStatus.SUCCESS
    avc_length: U16 = AUTO
    avc_command_response: Annotated[bytes, Data("avc_length")] = b""


class HdcpApmPdu(Aecpdu):
    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.HDCP_APM_COMMAND
    status: Annotated[int, enum(5, HdcpApmStatus)] = HdcpApmStatus.SUCCESS
    hdcp_apm_length: U16 = 0
    hdcp_apm_flags: Hex8 = 0
    reserved: U8 = 0
    hdcp_apm_fragment_offset: U16 = 0
    data: Annotated[bytes, Data()] = b""


class ExtendedPdu(Aecpdu):
    message_type: Annotated[int, enum(4, AecpMessage)] = AecpMessage.EXTENDED_COMMAND
    data: Annotated[bytes, Data()] = b""


class ReservedPdu(Aecpdu):
    """Message types 10 to 13."""

    message_type: Annotated[int, enum(4, AecpMessage)] = 10
    data: Annotated[bytes, Data()] = b""


AECP_MESSAGES: dict[int, type[Aecpdu]] = {
    AecpMessage.AEM_COMMAND: AemPdu,
    AecpMessage.ADDRESS_ACCESS_COMMAND: AddressAccessPdu,
    AecpMessage.AVC_COMMAND: AvcPdu,
    AecpMessage.VENDOR_UNIQUE_COMMAND: VendorUniquePdu,
    AecpMessage.HDCP_APM_COMMAND: HdcpApmPdu,
    AecpMessage.EXTENDED_COMMAND: ExtendedPdu,
}
"""The PDU of each command's message_type and of its response. MVU_PROTOCOL_ID makes a VendorUniquePdu an MvuPdu."""
