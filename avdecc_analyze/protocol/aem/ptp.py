"""The payloads of the PTP_INSTANCE and PTP_PORT commands of IEEE 1722.1-2021."""

from __future__ import annotations

from typing import Annotated, ClassVar

from avdecc_analyze.protocol.aem.commands import DescriptorRef
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import (
    GetPtpPortInfoFlags,
    PtpExtendedInfoValid,
    PtpInstanceState,
    PtpIntervalFlags,
    PtpOverrideBooleans,
    PtpOverrideFlags,
    PtpPortBooleans,
    PtpPortExtendedBooleans,
    PtpRecordFlags,
    PtpTimeProperties,
    SetPtpInstanceFlags,
    SetPtpPortInfoFlags,
)
from avdecc_analyze.protocol.schema.fields import (
    AUTO,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    Array,
    Data,
    Eui64,
    Form,
    Hex32,
    Hex64,
    Only,
    Scalar,
    TypeCode,
    bitset,
)

_IN_COR1 = Only(Form.IEEE_2021_COR1)


class PtpInstanceRef(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    descriptor_type: TypeCode = DescriptorType.PTP_INSTANCE


class PtpPortRef(DescriptorRef):
    FORMS: ClassVar[tuple[Form, ...]] = (Form.IEEE_2021,)

    descriptor_type: TypeCode = DescriptorType.PTP_PORT


class PtpInstanceSettings(PtpInstanceRef):
    reserved: U16 = 0
    set_flags: Annotated[int, bitset(16, SetPtpInstanceFlags)] = 0
    priority1: U8 = 0
    priority2: U8 = 0
    domain_number: U8 = 0
    instance_booleans: Annotated[int, bitset(8, PtpInstanceState)] = 0


class PtpInstanceInfo(PtpInstanceRef):
    clock_class: U8 = 0
    clock_accuracy: U8 = 0
    offset_scaled_log_variance: U16 = 0
    priority1: U8 = 0
    priority2: U8 = 0
    domain_number: U8 = 0
    time_source: U8 = 0
    current_utc_offset: I16 = 0
    instance_flags: Annotated[int, bitset(16, PtpInstanceState)] = 0
    gm_clock_identity: Eui64 = 0
    gm_clock_class: U8 = 0
    gm_clock_accuracy: U8 = 0
    gm_offset_scaled_log_variance: U16 = 0
    gm_priority1: U8 = 0
    gm_priority2: U8 = 0
    gm_time_source: U8 = 0
    gm_flags: Annotated[int, bitset(8, PtpTimeProperties)] = 0
    gm_current_utc_offset: I16 = 0
    reserved: U16 = 0


class PtpInstanceExtendedInfo(PtpInstanceInfo):
    """A `_high` and a `_low` field are one signed count, 96 bits wide, of 2^-16 ns."""

    parent_clock_identity: Eui64 = 0
    parent_port_number: U16 = 0
    steps_removed: U16 = 0
    cumulative_rate_ratio: I32 = 0
    valid_flags: Annotated[int, bitset(16, PtpExtendedInfoValid)] = 0
    gm_timebase_indicator: U16 = 0
    offset_from_master_high: I32 = 0
    offset_from_master_low: U64 = 0
    last_gm_phase_change_high: I32 = 0
    last_gm_phase_change_low: U64 = 0
    last_gm_freq_change: Hex32 = 0
    gm_change_count: U32 = 0
    time_of_last_gm_change: U32 = 0
    time_of_last_gm_phase_change: U32 = 0
    time_of_last_gm_freq_change: U32 = 0


class PtpGrandmasterInfo(PtpInstanceRef):
    gm_clock_identity: Eui64 = 0
    gm_clock_class: U8 = 0
    gm_clock_accuracy: U8 = 0
    gm_offset_scaled_log_variance: U16 = 0
    gm_priority1: U8 = 0
    gm_priority2: U8 = 0
    gm_time_source: U8 = 0
    gm_flags: Annotated[int, bitset(8, PtpTimeProperties)] = 0
    gm_current_utc_offset: I16 = 0
    reserved: U16 = 0
    parent_clock_identity: Eui64 = 0
    parent_port_number: U16 = 0
    steps_removed: U16 = 0


class PtpPathCount(PtpInstanceRef):
    reserved: U16 = 0
    trace_count: U16 = 0


class PtpPathTraceCommand(PtpInstanceRef):
    start_index: U16 = 0
    reserved: U16 = 0


class PtpPathTrace(PtpInstanceRef):
    start_index: U16 = 0
    entry_count: U16 = AUTO
    path_trace: Annotated[tuple[Eui64, ...], Array("entry_count")] = ()


class PtpMonitorCounts(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    max_count_of_24h: U16 = 0
    count_of_24h: U16 = 0
    max_count_of_15m: U16 = 0
    count_of_15m: U16 = 0


class PtpRecordCommand(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    record_index: U16 = 0
    reserved: U16 = 0


class PtpRecord(DescriptorRef):
    FORMS = (Form.IEEE_2021,)

    record_index: U16 = 0
    record_flags: Annotated[int, bitset(16, PtpRecordFlags)] = 0
    timestamp: U64 = 0


class PtpInstanceRecord(PtpRecord):
    average_master_slave_delay: I64 = 0
    minimum_master_slave_delay: I64 = 0
    maximum_master_slave_delay: I64 = 0
    std_dev_master_slave_delay: I64 = 0
    average_slave_master_delay: I64 = 0
    minimum_slave_master_delay: I64 = 0
    maximum_slave_master_delay: I64 = 0
    std_dev_slave_master_delay: I64 = 0
    average_mean_path_delay: I64 = 0
    minimum_mean_path_delay: I64 = 0
    maximum_mean_path_delay: I64 = 0
    std_dev_mean_path_delay: I64 = 0
    average_offset_from_master: I64 = 0
    minimum_offset_from_master: I64 = 0
    maximum_offset_from_master: I64 = 0
    std_dev_offset_from_master: I64 = 0


class PtpPdelayRecord(PtpRecord):
    average_mean_link_delay: I64 = 0
    minimum_mean_link_delay: I64 = 0
    maximum_mean_link_delay: I64 = 0
    std_dev_mean_link_delay: I64 = 0


class PtpPortRecord(PtpRecord):
    announce_tx: U32 = 0
    announce_rx: U32 = 0
    announce_foreign_master_rx: U32 = 0
    sync_tx: U32 = 0
    sync_rx: U32 = 0
    followup_tx: U32 = 0
    followup_rx: U32 = 0
    delay_req_tx: U32 = 0
    delay_req_rx: U32 = 0
    delay_resp_tx: U32 = 0
    delay_resp_rx: U32 = 0
    pdelay_req_tx: U32 = 0
    pdelay_req_rx: U32 = 0
    pdelay_resp_tx: U32 = 0
    pdelay_resp_rx: U32 = 0
    pdelay_resp_followup_tx: U32 = 0
    pdelay_resp_followup_rx: U32 = 0


class PtpPortIntervals(PtpPortRef):
    reserved: U16 = 0
    interval_flags: Annotated[int, bitset(16, PtpIntervalFlags)] = 0
    log_announce_interval: I8 = 0
    log_sync_interval: I8 = 0
    log_pdelay_request_interval: I8 = 0
    log_gptp_capable_interval: I8 = 0


class PtpPortOverrides(PtpPortRef):
    """override_flags is reserved in the response to GET_PTP_PORT_OVERRIDES."""

    override_flags: Annotated[int, bitset(16, PtpOverrideFlags)] = 0
    override_booleans: Annotated[int, bitset(16, PtpOverrideBooleans)] = 0
    log_announce_interval: I8 = 0
    log_sync_interval: I8 = 0
    log_pdelay_request_interval: I8 = 0
    log_gptp_capable_interval: I8 = 0
    desired_state: U8 = 0
    reserved: Annotated[int, Scalar(24)] = 0


class PtpPortSettings(PtpPortRef):
    reserved: U16 = 0
    flags: Annotated[int, bitset(16, SetPtpPortInfoFlags)] = 0
    delay_mechanism: U8 = 0
    announce_receipt_timeout: U8 = 0
    sync_receipt_timeout: U8 = 0
    port_booleans: Annotated[int, bitset(8, PtpPortBooleans)] = 0
    mean_link_delay_threshold: U64 = 0
    delay_asymmetry: I64 = 0
    allowed_lost_responses: U16 = 0
    allowed_faults: U16 = 0
    gptp_capable_receipt_timeout: U16 = 0
    port_state: U8 = 0
    reserved_2: U8 = 0


class PtpPortInfo(PtpPortSettings):
    FORMS = (Form.IEEE_2021, Form.IEEE_2021_COR1)

    flags: Annotated[int, bitset(16, GetPtpPortInfoFlags)] = 0
    reserved_3: Annotated[U32 | None, _IN_COR1] = None
    mean_link_delay: Annotated[U64 | None, _IN_COR1] = None
    neighbor_rate_ratio: Annotated[Hex64 | None, _IN_COR1] = None
    major_version: Annotated[U8 | None, _IN_COR1] = None
    minor_version: Annotated[U8 | None, _IN_COR1] = None
    extended_booleans: Annotated[int | None, bitset(8, PtpPortExtendedBooleans), _IN_COR1] = None
    reserved_4: Annotated[U8 | None, _IN_COR1] = None
    reserved_5: Annotated[U64 | None, _IN_COR1] = None
    reserved_6: Annotated[U64 | None, _IN_COR1] = None


class PtpPortQuery(PtpPortRef):
    """GET_PTP_PORT_INFO. Unlike other queries it is as long as PtpPortSettings in one source, so any length passes."""

    data: Annotated[bytes, Data()] = b""
