"""Stream flags: what the flags of GET_STREAM_INFO must be in each state and each edition of Milan."""

from collections.abc import Callable

from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_TO_1_2
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.stream_info import (
    ADDRESS,
    FAILURE,
    LATENCY,
    PARAMETERS,
    filled,
    is_first,
    is_new,
    not_zero,
    stream_info,
    stream_name,
    wrong_flags,
)

_GET = [AemCommand.GET_STREAM_INFO]
_BOUND, _FAST_CONNECT, _SAVED_STATE, _FAILED = map(int, (F.CONNECTED, F.FAST_CONNECT, F.SAVED_STATE, F.TALKER_FAILED))
_NEVER_ON_OUTPUT = F.FAST_CONNECT | F.SAVED_STATE | F.STREAMING_WAIT
_DISCOURAGED = F.CLASS_B | F.SUPPORTS_ENCRYPTED | F.ENCRYPTED_PDU
_RESERVED, _RESERVED_IN_1_3 = 0x01FFFF80, int(F.CL_ENTRIES_VALID)  # IEEE 2021 gave the others a meaning
_COMPLETED = int(ProbingStatus.PROBING_COMPLETED)
_NOT_REGISTERING = int(F.NOT_REGISTERING_SRP)
# A Milan 1.3 output sets one of these while it declares a talker attribute.
_LISTENER_STATES = (
    (_BOUND, "has a listener that is ready"),
    (_FAILED, "registers a Listener Asking Failed"),
    (_NOT_REGISTERING, "declares its stream with no listener"),
)


def _error_in(info: StreamInfo) -> int:
    """The tables of Milan 1.3 are known from one source. A response with the extension follows the older ones."""
    return MILAN_TO_1_2 if info.flags_ex is None else MILAN


def _flags_fault(event: AemAnswer, info: StreamInfo, expected: int, state: str, in_1_3: bool = False) -> Fault:
    name, renamed = stream_name(info), info.descriptor_type == INPUT or not in_1_3
    message = f"GET_STREAM_INFO for {name}{state} {wrong_flags(info.flags, expected, milan=renamed)}."
    wanted, observed = f"flags 0x{expected:08x}", f"flags 0x{info.flags:08x}"
    return Fault(message, expected=wanted, observed=observed, related=event.evidence, subject=name)


def _by_edition(event: AemAnswer, info: StreamInfo, table: Callable[[StreamInfo, bool], tuple[int, str]]) -> Verdict:
    """Check the flags against the table of each edition that the entity may follow."""
    tables = {MILAN_1_3: True, MILAN_TO_1_2: False} if info.flags_ex is None else {MILAN: False}
    wrong = [
        (editions, _flags_fault(event, info, *required, in_1_3))
        for editions, in_1_3 in tables.items()
        if editions & event.entity.profile.open and (required := table(info, in_1_3))[0] != info.flags
    ]
    if not wrong:
        return PASS
    fault = wrong[0][1]
    fault.profiles, fault.error_in = sum(editions for editions, _ in wrong), _error_in(info)
    return fault


def _settled(info: StreamInfo) -> bool:
    settled = info.probing_status == _COMPLETED if info.probing_status else info.flags & PARAMETERS
    return bool(info.flags & _BOUND and settled)


def _registers(info: StreamInfo) -> bool:
    """Whether an input registers a talker attribute. Without flags_ex, a latency of 0 alone does not say so."""
    if not _settled(info):
        return False
    if info.flags_ex is not None:
        return bool(info.flags_ex & 1)
    if info.flags & _NOT_REGISTERING and not info.msrp_accumulated_latency:
        return bool(info.flags & _FAILED)
    return bool(info.flags & (LATENCY | _FAILED))


def _zero_latency(info: StreamInfo) -> bool:
    """Whether an input with no talker attribute marks a latency of 0 valid, as certified devices do."""
    return bool(info.flags & LATENCY and not info.msrp_accumulated_latency and not _registers(info))


def _idle_not_registering(info: StreamInfo) -> bool:
    """Whether an unbound input, or an output that declares nothing, sets NOT_REGISTERING_SRP, as 1.3 devices do."""
    in_use = _BOUND if info.descriptor_type == INPUT else _BOUND | _FAILED | FAILURE | ADDRESS
    return info.flags & (_NOT_REGISTERING | in_use) == _NOT_REGISTERING


def _input_flags(info: StreamInfo, in_1_3: bool = False) -> tuple[int, str]:
    """The flags that an input's state requires, and that state. What the response leaves open is taken as it is."""
    no_talker = _NOT_REGISTERING if in_1_3 else 0
    flags = info.flags & ~(_FAST_CONNECT | PARAMETERS | FAILURE | _FAILED | no_talker)
    flags &= ~0 if _zero_latency(info) else ~LATENCY
    if not flags & _BOUND:
        return flags | info.flags & no_talker, ", which is not bound,"
    flags |= _FAST_CONNECT
    if not _settled(info):
        return flags | no_talker, ", which is bound but not settled,"
    flags |= PARAMETERS
    if not _registers(info):
        return flags | no_talker, ", which is settled with no talker attribute,"
    if info.flags & _FAILED:
        return flags | LATENCY | FAILURE | _FAILED, ", which is registering a Talker Failed,"
    return flags | LATENCY, ", which is registering a Talker Advertise,"


def _output_flags(info: StreamInfo, in_1_3: bool) -> tuple[int, str]:
    """The same for an output."""
    if in_1_3 and _idle_not_registering(info):
        return info.flags & ~_NEVER_ON_OUTPUT, ""
    flags = info.flags & ~_NEVER_ON_OUTPUT | LATENCY
    if not in_1_3:
        flags &= ~(_BOUND | (_FAILED if info.flags_ex is not None and not info.flags_ex & 1 else 0))
        return flags | PARAMETERS if (info.flags_ex or 0) & 1 or flags & (FAILURE | _FAILED) else flags, ""
    for flag, state in _LISTENER_STATES:
        if flags & flag or (flag == _NOT_REGISTERING and flags & FAILURE):
            return flags & ~(_BOUND | _FAILED | _NOT_REGISTERING) | flag | PARAMETERS, f", which {state},"
    return flags, ""


@rule(ERROR, "Milan 2019 7.3.10.1", MILAN, topics=_GET)
def stream_info_input_flags(event: AemAnswer, _: Network) -> Verdict:
    """An input's flags follow from its state.

    FAST_CONNECT goes with BOUND. The stream ID, address and VLAN are valid exactly while it is settled, the latency
    while it registers a talker attribute, and the failure fields while that is a Talker Failed. Controllers show a
    connection's progress from these bits. Milan 1.3 adds NOT_REGISTERING_SRP while it is bound with no talker
    attribute. Its table is known from one source, so there it is a warning.

    Fix: derive the flags from the sink's state for each response, and not from a constant.
    """
    info = stream_info(event, INPUT)
    return _by_edition(event, info, _input_flags) if info else None


@rule(INFO, "Milan 2019 7.3.10.1", MILAN, topics=_GET)
def stream_info_zero_latency(event: AemAnswer, network: Network) -> Verdict:
    """An input that registers no talker attribute sets MSRP_ACC_LAT_VALID, with a latency of 0.

    The 2019 text wants the flag clear. But certified devices set it, and controllers accept that. It is noted once,
    until the input reports something else.

    Fix: none is needed. To follow the text, set the flag only while the input registers a talker attribute.
    """
    info = stream_info(event, INPUT)
    if info is None or not is_new(event, network, info, _zero_latency):
        return None
    name = stream_name(info)
    message = f"{name} has no talker attribute but sets MSRP_ACC_LAT_VALID with latency 0, as certified devices do."
    return Fault(message, expected="MSRP_ACC_LAT_VALID clear", observed=f"flags 0x{info.flags:08x}", subject=name)


@rule(INFO, "Milan 1.3 5.4.2.10.1, 5.4.2.10.2", MILAN_1_3, topics=_GET)
def stream_info_not_registering(event: AemAnswer, network: Network) -> Verdict:
    """An input that is not bound, or an output that declares no talker attribute, sets NOT_REGISTERING_SRP.

    One source says that Milan 1.3 wants the flag clear then, and an output's latency valid all the same. But a Milan
    1.3 device on the market sets the flag and gives no latency, and controllers accept that. It is noted once.

    Fix: none is needed. To follow that source, set the flag only on a bound input and on an output that declares.
    """
    info = stream_info(event)
    if info is None or info.flags_ex is not None or not is_first(event, network, info, _idle_not_registering):
        return None
    name, state = stream_name(info), "is not bound" if info.descriptor_type == INPUT else "declares no stream"
    message = f"{name} {state} but sets NOT_REGISTERING_SRP, which controllers accept."
    return Fault(message, expected="NOT_REGISTERING_SRP clear", observed=f"flags 0x{info.flags:08x}", subject=name)


@rule(ERROR, "Milan 2019 7.3.10.2", MILAN, topics=_GET)
def stream_info_output_flags(event: AemAnswer, _: Network) -> Verdict:
    """An output's flags are those of a Milan talker.

    It always sets MSRP_ACC_LAT_VALID, and never FAST_CONNECT, SAVED_STATE or STREAMING_WAIT. While it declares a talker
    attribute its stream ID, address and VLAN are valid. Up to Milan 1.2 it never sets BOUND, and REGISTERING_FAILED
    needs REGISTERING. In Milan 1.3 it sets one flag while it declares: CONNECTED for a listener that is ready,
    TALKER_FAILED for Asking Failed, and NOT_REGISTERING_SRP for no listener. That is known from one source, so there
    it is a warning. Controllers read from these flags whether it is streaming.

    Fix: build an output's flags separately from an input's, by the table of the device's edition.
    """
    info = stream_info(event, OUTPUT)
    return _by_edition(event, info, _output_flags) if info else None


@rule(ERROR, "Milan 2019 7.3.10.1, 7.3.10.2", MILAN, topics=_GET)
def stream_info_stale_fields(event: AemAnswer, _: Network) -> Verdict:
    """The fields of GET_STREAM_INFO that do not apply are zero.

    For an input they are the stream ID, address and VLAN unless it is settled, and the latency unless it registers a
    talker; for any stream, the MSRP failure unless there is one. Other bytes there are left over from an earlier
    message, or from memory that should not be on the wire. For Milan 1.3 it is a warning.

    Fix: clear the response before filling it in, and the stream's parameters when it stops being settled.
    """
    info = stream_info(event)
    if info is None:
        return None
    is_input = info.descriptor_type == INPUT
    stale = filled(info) & ~info.flags & (~0 if is_input else FAILURE)
    if stale and is_input:
        stale &= ~_input_flags(info)[0]  # a missing flag is a fault of its own
    if not stale:
        return PASS
    observed, reference = not_zero(info, stale), f"Milan 2019 7.3.10.{1 if is_input else 2}"
    message = f"GET_STREAM_INFO for {stream_name(info)} has {observed}, but its state requires zeros."
    return Fault(
        message,
        expected="zeros",
        observed=observed,
        related=event.evidence,
        error_in=_error_in(info),
        subject=stream_name(info),
        reference=reference,
    )


@rule(WARNING, "Milan 2019 7.3.10.1, 7.3.10.2", MILAN, topics=_GET)
def stream_info_recommended_flags(event: AemAnswer, _: Network) -> Verdict:
    """CLASS_B and the encryption flags are clear, and an input sets SAVED_STATE exactly while it is bound.

    Milan recommends this so that plain IEEE 1722.1 controllers read the state correctly.

    Fix: clear the three flags, and set SAVED_STATE together with BOUND.
    """
    info = stream_info(event)
    if info is None:
        return None
    expected = info.flags & ~_DISCOURAGED
    if info.descriptor_type == INPUT:
        expected = expected | _SAVED_STATE if expected & _BOUND else expected & ~_SAVED_STATE
    return PASS if expected == info.flags else _flags_fault(event, info, expected, ", against Milan's recommendation,")


@rule(WARNING, "Milan 2019 7.3.10; Milan 1.2 and 1.3 5.4.2.10.1", MILAN, topics=_GET)
def stream_info_reserved_bits(event: AemAnswer, _: Network) -> Verdict:
    """The reserved bits of flags and flags_ex are clear.

    Later editions give them meanings. Bit 0x80, which IEEE 2021 calls CL_ENTRIES_VALID, is set by some certified
    Milan 1.2 devices, so there it gives an info. Controllers mark a Milan 1.3 device that sets it as not compatible.

    Fix: clear the response before filling it in, and do not copy ACMP's flags into it.
    """
    info = stream_info(event)
    if info is None:
        return None
    bits, extra = info.flags & (_RESERVED_IN_1_3 if info.flags_ex is None else _RESERVED), (info.flags_ex or 0) & ~1
    if not bits and not extra:
        return PASS
    observed = " and ".join(f"{name} 0x{value:08x}" for name, value in (("flags", bits), ("flags_ex", extra)) if value)
    accepted = (bits, extra) == (_RESERVED_IN_1_3, 0) and not event.entity.profile.within(MILAN_1_3)
    name, note = stream_name(info), ", as some certified devices do" if accepted else ""
    message = f"GET_STREAM_INFO for {name} sets reserved bits: {observed}{note}."
    return Fault(message, expected="0", observed=observed, severity=INFO if accepted else None, subject=name)
