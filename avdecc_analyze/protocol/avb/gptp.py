"""The messages of gPTP (IEEE 802.1AS) and their TLVs. Other profiles of PTP version 2 share the layouts."""

from collections.abc import Mapping
from enum import IntEnum
from functools import cache, lru_cache
from typing import Annotated, TypeVar

from msgspec.structs import replace

from avdecc_analyze.protocol.schema.compiler import ReadFixed, compile_shape
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    Array,
    Data,
    Eui64,
    Hex8,
    Hex16,
    Hex32,
    Kind,
    Nanoseconds,
    Scalar,
    bitset,
    enum,
)
from avdecc_analyze.protocol.schema.layout import layout_of
from avdecc_analyze.protocol.schema.reader import Reader
from avdecc_analyze.protocol.schema.records import Partial, Problem, ProblemKind, Record
from avdecc_analyze.protocol.schema.writer import write

GPTP_SDO, CMLDS_SDO = 1, 2  # majorSdoId: a gPTP domain, and the link delay service that all domains share
IEEE_802_1 = 0x0080C2
NO_INTERVAL = 127  # in a header: the message is not periodic; in a request: stop sending
HEADER_SIZE = 34
_TLV_HEADER_SIZE = 4


class GptpMessage(IntEnum):
    SYNC = 0x0
    DELAY_REQ = 0x1
    PDELAY_REQ = 0x2
    PDELAY_RESP = 0x3
    FOLLOW_UP = 0x8
    DELAY_RESP = 0x9
    PDELAY_RESP_FOLLOW_UP = 0xA
    ANNOUNCE = 0xB
    SIGNALING = 0xC
    MANAGEMENT = 0xD


class GptpFlags(IntEnum):
    LEAP_61 = 0x0001
    LEAP_59 = 0x0002
    CURRENT_UTC_OFFSET_VALID = 0x0004
    PTP_TIMESCALE = 0x0008
    TIME_TRACEABLE = 0x0010
    FREQUENCY_TRACEABLE = 0x0020
    ALTERNATE_MASTER = 0x0100
    TWO_STEP = 0x0200
    UNICAST = 0x0400


class TimeSource(IntEnum):
    ATOMIC_CLOCK = 0x10
    GPS = 0x20
    TERRESTRIAL_RADIO = 0x30
    PTP = 0x40
    NTP = 0x50
    HAND_SET = 0x60
    OTHER = 0x90
    INTERNAL_OSCILLATOR = 0xA0


class TlvType(IntEnum):
    ORGANIZATION_EXTENSION = 0x0003
    PATH_TRACE = 0x0008
    ORGANIZATION_EXTENSION_PROPAGATE = 0x4000
    ORGANIZATION_EXTENSION_DO_NOT_PROPAGATE = 0x8000


class IntervalRequestFlags(IntEnum):
    COMPUTE_NEIGHBOR_RATE_RATIO = 0x01
    COMPUTE_MEAN_LINK_DELAY = 0x02
    ONE_STEP_RECEIVE_CAPABLE = 0x04


Seconds = Annotated[int, Scalar(48, unit="s")]
Hex24 = Annotated[int, Scalar(24, Kind.HEX)]
Hex80 = Annotated[int, Scalar(80, Kind.HEX)]
ScaledNs = Annotated[int, Scalar(96, Kind.HEX)]  # in 2^-16 ns
TlvCode = Annotated[int, enum(16, TlvType)]
MessageCode = Annotated[int, enum(4, GptpMessage)]


class Tlv(Record):
    NOUN = "a TLV"

    tlv_type: TlvCode = 0
    length_field: U16 = AUTO


class UnknownTlv(Tlv):
    value: Annotated[bytes, Data()] = b""


class PathTrace(Tlv):
    tlv_type: TlvCode = TlvType.PATH_TRACE
    path_sequence: Annotated[tuple[Eui64, ...], Array()] = ()


class OrganizationTlv(Tlv):
    tlv_type: TlvCode = TlvType.ORGANIZATION_EXTENSION
    organization_id: Hex24 = IEEE_802_1
    organization_sub_type: Annotated[int, Scalar(24)] = AUTO


class FollowUpInformation(OrganizationTlv):
    NOUN = "the Follow_Up information TLV"

    cumulative_scaled_rate_offset: I32 = 0  # (rateRatio - 1) * 2^41
    gm_time_base_indicator: U16 = 0
    last_gm_phase_change: ScaledNs = 0
    scaled_last_gm_freq_change: I32 = 0


class MessageIntervalRequest(OrganizationTlv):
    NOUN = "the message interval request TLV"

    link_delay_interval: I8 = -128  # no change
    time_sync_interval: I8 = -128
    announce_interval: I8 = -128
    flags: Annotated[int, bitset(8, IntervalRequestFlags)] = 3
    reserved: Hex16 = 0


class Csn(OrganizationTlv):
    upstream_tx_time: ScaledNs = 0
    neighbor_rate_ratio: I32 = 0
    mean_link_delay: ScaledNs = 0
    delay_asymmetry: ScaledNs = 0


class GptpCapable(OrganizationTlv):
    tlv_type: TlvCode = TlvType.ORGANIZATION_EXTENSION_DO_NOT_PROPAGATE
    log_gptp_capable_message_interval: I8 = 0
    flags: Hex8 = 0
    reserved: Hex32 = 0


class GptpCapableIntervalRequest(OrganizationTlv):
    tlv_type: TlvCode = TlvType.ORGANIZATION_EXTENSION_DO_NOT_PROPAGATE
    log_gptp_capable_message_interval: I8 = 0
    reserved: Hex24 = 0


class DriftTracking(OrganizationTlv):
    sync_egress_seconds: Seconds = 0
    sync_egress_fractional_nanoseconds: Annotated[int, Scalar(48)] = 0
    sync_grandmaster_identity: Eui64 = 0
    sync_steps_removed: U16 = 0
    rate_ratio_drift: I32 = 0


SUB_TYPES: dict[int, type[Tlv]] = {
    1: FollowUpInformation,
    2: MessageIntervalRequest,
    3: Csn,
    4: GptpCapable,
    5: GptpCapableIntervalRequest,
    6: DriftTracking,
}
_T = TypeVar("_T", bound=Tlv)


class Gptpdu(Record):
    """The header, and the TLVs that follow each message's own fields. `trailing` holds what is no whole TLV."""

    NOUN = "the message"

    problems: tuple[Problem, ...] = ()
    trailing: bytes = b""
    major_sdo_id: Annotated[int, Scalar(4)] = GPTP_SDO
    message_type: MessageCode = AUTO
    minor_version_ptp: Annotated[int, Scalar(4)] = 0
    version_ptp: Annotated[int, Scalar(4)] = 2
    message_length: U16 = AUTO
    domain_number: U8 = 0
    minor_sdo_id: U8 = 0
    flags: Annotated[int, bitset(16, GptpFlags)] = 0
    correction_field: I64 = 0  # in 2^-16 ns
    message_type_specific: Hex32 = 0
    source_clock_identity: Eui64 = 0
    source_port_number: U16 = 1
    sequence_id: U16 = 0
    control_field: U8 = 0
    log_message_interval: I8 = NO_INTERVAL
    tlvs: Annotated[tuple[Tlv, ...], Array()] = ()

    def tlv(self, kind: type[_T]) -> _T | None:
        for each in self.tlvs:
            if isinstance(each, kind):
                return each
        return None


class Sync(Gptpdu):
    """The timestamp is reserved, and the TLV absent, where a Follow_Up brings them."""

    origin_seconds: Seconds = 0
    origin_nanoseconds: Nanoseconds = 0


class FollowUp(Gptpdu):
    precise_origin_seconds: Seconds = 0
    precise_origin_nanoseconds: Nanoseconds = 0


class PdelayReq(Gptpdu):
    reserved_0: Hex80 = 0
    reserved_1: Hex80 = 0


class PdelayResp(Gptpdu):
    request_receipt_seconds: Seconds = 0
    request_receipt_nanoseconds: Nanoseconds = 0
    requesting_clock_identity: Eui64 = 0
    requesting_port_number: U16 = 1


class PdelayRespFollowUp(Gptpdu):
    response_origin_seconds: Seconds = 0
    response_origin_nanoseconds: Nanoseconds = 0
    requesting_clock_identity: Eui64 = 0
    requesting_port_number: U16 = 1


class Announce(Gptpdu):
    reserved_0: Hex80 = 0
    current_utc_offset: I16 = 0
    reserved_1: Hex8 = 0
    priority1: U8 = 248
    clock_class: U8 = 248
    clock_accuracy: Hex8 = 0xFE
    offset_scaled_log_variance: Hex16 = 0x436A
    priority2: U8 = 248
    grandmaster_identity: Eui64 = 0
    steps_removed: U16 = 0
    time_source: Annotated[int, enum(8, TimeSource)] = TimeSource.INTERNAL_OSCILLATOR


class Signaling(Gptpdu):
    target_clock_identity: Eui64 = 2**64 - 1
    target_port_number: U16 = 0xFFFF


class OtherMessage(Gptpdu):
    """A message that gPTP does not use. Its body is in `trailing`."""


MESSAGES: dict[int, type[Gptpdu]] = {
    GptpMessage.SYNC: Sync,
    GptpMessage.FOLLOW_UP: FollowUp,
    GptpMessage.PDELAY_REQ: PdelayReq,
    GptpMessage.PDELAY_RESP: PdelayResp,
    GptpMessage.PDELAY_RESP_FOLLOW_UP: PdelayRespFollowUp,
    GptpMessage.ANNOUNCE: Announce,
    GptpMessage.SIGNALING: Signaling,
}

HEADLINES = {
    "sequence_id": "seq {}",
    "domain_number": "domain {}",
    "grandmaster_identity": "grandmaster {}",
    "priority1": "priority1 {}",
    "steps_removed": "steps removed {}",
    "requesting_clock_identity": "for {}",
}


def message_name(message_type: int) -> str:
    """The standard's spelling: Pdelay_Resp_Follow_Up."""
    known = message_type in GptpMessage._value2member_map_
    return GptpMessage(message_type).name.title() if known else f"message type 0x{message_type:x}"


@cache
def _message(message_type: int) -> tuple[type[Gptpdu], int, ReadFixed]:
    """Its class, the size of its own fields, and what reads them."""
    kind = MESSAGES.get(message_type, OtherMessage)
    shape = layout_of(kind).shapes[0]
    return kind, shape.size, compile_shape(shape)


def decode_gptp(payload: bytes, missing: int = 0) -> Gptpdu | Partial:
    """A Partial if the message's own fields are not all there. `missing` is what the snap length cut off."""
    kind, size, read = _message(payload[0] & 0xF if payload else AUTO)
    held = len(payload)
    sent = held + missing
    claimed = payload[2] << 8 | payload[3] if held >= 4 else sent
    end = claimed if claimed < sent else sent
    problems: list[Problem] = []
    if claimed > sent:
        text = f"messageLength is {claimed}, but the frame holds {sent} bytes"
        problems.append(Problem(ProblemKind.OVERRUN, text, sent, claimed, "message_length"))
    elif claimed > held:
        text = f"the capture holds {held} of its {claimed} bytes"
        problems.append(Problem(ProblemKind.SNAPPED, text, claimed, held))
    if end < size or held < size:
        reader = Reader(payload)
        cut: Partial = reader.record(kind, 0, max(end, min(HEADER_SIZE, size - 1)))[0]
        if end < size and claimed <= sent:
            text = f"the message needs {size} bytes, but has {end}"
            problems.append(Problem(ProblemKind.SHORT, text, size, end))
        cut.problems = tuple(problems)
        return cut
    pdu: Gptpdu = read(payload, 0, problems)
    if end > size:
        at = size
        if kind is not OtherMessage:
            pdu.tlvs, at = _tlvs(payload, at, end, problems)
        pdu.trailing = payload[at:end]
    if problems:
        pdu.problems = tuple(problems)
    return pdu


def _tlvs(payload: bytes, at: int, end: int, problems: list[Problem]) -> tuple[tuple[Tlv, ...], int]:
    """The TLVs, and where they stop. Zeros up to the end are padding that the sender has counted."""
    tlvs: list[Tlv] = []
    inner: list[Problem] = []
    while at < end and any(payload[at:end]):
        stop = at + _TLV_HEADER_SIZE + int.from_bytes(payload[at + 2 : at + 4])
        if stop > end or stop > len(payload):
            if not problems:
                text = f"a TLV needs {stop - at} bytes, but the message has {end - at} left"
                problems.append(Problem(ProblemKind.SHORT, text, stop - at, end - at))
            break
        tlv, found = _tlv(payload[at:stop])
        tlvs.append(tlv)
        inner += found
        at = stop
    problems += inner
    return tuple(tlvs), at


@lru_cache(maxsize=64)  # a port sends the same ones again and again
def _tlv(data: bytes) -> tuple[Tlv, list[Problem]]:
    reader = Reader(data)
    tlv, until = reader.record(_tlv_class(data), 0, len(data))
    whole = isinstance(tlv, Tlv) and until == len(data)
    return tlv if whole else reader.record(UnknownTlv, 0, len(data))[0], reader.problems


def _tlv_class(tlv: bytes) -> type[Tlv]:
    tlv_type = int.from_bytes(tlv[:2])
    if tlv_type == TlvType.PATH_TRACE:
        return PathTrace
    if tlv_type in TlvType._value2member_map_ and len(tlv) >= 10 and int.from_bytes(tlv[4:7]) == IEEE_802_1:
        return SUB_TYPES.get(int.from_bytes(tlv[7:10]), UnknownTlv)
    return UnknownTlv


def encode_gptp(pdu: Gptpdu) -> bytes:
    """A message's bytes, with the types and lengths that were left at AUTO worked out."""
    tlvs = b"".join(map(_encode_tlv, pdu.tlvs))
    bare = replace(pdu, tlvs=(), trailing=tlvs + pdu.trailing)
    length = layout_of(type(pdu)).shapes[0].size + len(bare.trailing)
    return write(bare, message_type=_code(MESSAGES, pdu), message_length=length)


def _encode_tlv(tlv: Tlv) -> bytes:
    sub_type = _code(SUB_TYPES, tlv)
    length = len(write(tlv, length_field=0, organization_sub_type=sub_type)) - _TLV_HEADER_SIZE
    return write(tlv, length_field=length, organization_sub_type=sub_type)


def _code(table: Mapping[int, type[Record]], record: Record) -> int:
    return next((code for code, kind in table.items() if kind is type(record)), AUTO)
