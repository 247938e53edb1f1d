"""Stream information: the flags and fields of GET_STREAM_INFO and SET_STREAM_INFO."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, MvuAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, AemCommand, AemStatus, MvuCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from avdecc_analyze.protocol.avdecc.mvu import StreamInputInfoEx
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Severity, Verdict, rule
from avdecc_analyze.rules.shared.responses import command_name, first_answer
from avdecc_analyze.rules.shared.stream_info import (
    FAILURE,
    LATENCY,
    PARAMETERS,
    filled,
    flag_list,
    not_zero,
    stream_info,
    stream_name,
    wrong_flags,
)

_GET, _SET = [AemCommand.GET_STREAM_INFO], [AemCommand.SET_STREAM_INFO]
_BOUND, _FAST_CONNECT, _SAVED_STATE, _FAILED = map(int, (F.CONNECTED, F.FAST_CONNECT, F.SAVED_STATE, F.TALKER_FAILED))
_FORMAT = int(F.STREAM_FORMAT_VALID)
_NEVER_ON_OUTPUT = F.FAST_CONNECT | F.SAVED_STATE | F.STREAMING_WAIT | F.CONNECTED
_DISCOURAGED = F.CLASS_B | F.SUPPORTS_ENCRYPTED | F.ENCRYPTED_PDU
_RESERVED, _RESERVED_IN_1_3 = 0x01FFFF80, int(F.CL_ENTRIES_VALID)  # IEEE 2021 gave the others a meaning
_ACTIVE, _COMPLETED = int(ProbingStatus.PROBING_ACTIVE), int(ProbingStatus.PROBING_COMPLETED)
_MAX_OFFSET = 0x7FFFFFFF


def _severity(event: AemAnswer, info: StreamInfo) -> Severity:
    """Milan 1.3 changed the response, and its flag tables are not known."""
    profile = event.entity.profile
    early = profile.within(MILAN_TO_1_2) or (info.flags_ex is not None and not profile.within(MILAN_1_3))
    return ERROR if early else WARNING


def _flags_fault(
    event: AemAnswer, info: StreamInfo, expected: int, state: str, severity: Severity | None = None
) -> Fault:
    message = f"GET_STREAM_INFO for {stream_name(info)}{state} {wrong_flags(info.flags, expected, milan=True)}."
    severity = severity or _severity(event, info)
    return Fault(
        message,
        expected=f"flags 0x{expected:08x}",
        observed=f"flags 0x{info.flags:08x}",
        related=event.evidence,
        severity=severity,
    )


def _input_flags(info: StreamInfo) -> tuple[int, str]:
    """The flags that an input's state requires, and that state. What the response leaves open is taken as it is."""
    flags = info.flags
    expected = flags & ~(_FAST_CONNECT | PARAMETERS | LATENCY | FAILURE | _FAILED)
    if not flags & _BOUND:
        return expected, "not bound"
    expected |= _FAST_CONNECT
    if not (info.probing_status == _COMPLETED if info.probing_status else flags & PARAMETERS):
        return expected, "bound but not settled"
    expected |= PARAMETERS
    if not (flags & (LATENCY | _FAILED) if info.flags_ex is None else info.flags_ex & 1):
        return expected, "settled with no talker attribute"
    if flags & _FAILED:
        return expected | LATENCY | FAILURE | _FAILED, "registering a Talker Failed"
    return expected | LATENCY, "registering a Talker Advertise"


@rule(ERROR, "Milan 2019 7.3.10", MILAN, topics=_GET)
def stream_info_form(event: AemAnswer, _: Network) -> Verdict:
    """A GET_STREAM_INFO response has Milan's eight extra bytes up to Milan 1.2, and an IEEE form from 1.3.

    The extension carries the probing status, without which a controller cannot say why a stream is not playing.
    Milan 1.3 is said to have moved that to GET_STREAM_INPUT_INFO_EX, so keeping the extension there is a warning.

    Fix: send a payload of 56 bytes (control_data_length 68) up to Milan 1.2, and of 48 or 84 from 1.3.
    """
    info, possible = stream_info(event), event.entity.profile.possible
    if info is None or event.pdu.problems:  # a wrong length is a fault of its own
        return None
    extended = info.flags_ex is not None
    if not possible & (MILAN_1_3 if extended else MILAN_TO_1_2):
        return PASS
    opening, size = f"GET_STREAM_INFO for {stream_name(info)}", "48" if info.ip_flags is None else "84"
    if extended:
        message = f"{opening} has the Milan extension, which Milan 1.3 dropped."
        return Fault(
            message,
            expected="48 or 84 bytes",
            observed="56 bytes",
            severity=WARNING,
            reference="Milan 1.3 5.4.2.10",
            profiles=MILAN_1_3,
        )
    message = f"{opening} lacks the Milan extension: flags_ex, probing status and ACMP status."
    severity = WARNING if event.inner else ERROR
    return Fault(message, expected="56 bytes", observed=f"{size} bytes", severity=severity, profiles=MILAN_TO_1_2)


@rule(ERROR, "Milan 2019 7.3.10; IEEE 1722.1-2013 7.4.15, 7.4.16", topics=_GET + _SET)
def stream_info_format(event: AemAnswer, _: Network) -> Verdict:
    """A stream info response gives the stream's current format, and in GET_STREAM_INFO marks it valid.

    Controllers take the format from here, and would drop the one that they know. Only a Milan entity's GET_STREAM_INFO
    without the flag is an error.

    Fix: always fill in stream_format, and set STREAM_FORMAT_VALID.
    """
    info = stream_info(event)
    if info is None:
        return None
    unmarked = not info.flags & _FORMAT and event.topic == AemCommand.GET_STREAM_INFO
    if not unmarked and 0 < info.stream_format < 2**64 - 1:
        return PASS
    opening = f"The {command_name(event)} response for {stream_name(info)}"
    if unmarked:
        message = f"{opening} lacks STREAM_FORMAT_VALID."
        return Fault(message, expected="that flag", observed=f"flags 0x{info.flags:08x}", error_in=MILAN)
    message = f"{opening} has no stream_format; the current format was expected."
    return Fault(
        message,
        expected="the current format",
        observed=eui64(info.stream_format),
        related=event.evidence,
        severity=WARNING,
    )


@rule(ERROR, "Milan 2019 7.3.10.1", MILAN, topics=_GET)
def stream_info_input_flags(event: AemAnswer, _: Network) -> Verdict:
    """An input's flags follow from its state.

    FAST_CONNECT goes with BOUND. The stream ID, address and VLAN are valid exactly while it is settled, the latency
    while it registers a talker attribute, and the failure fields while that is a Talker Failed. Controllers show a
    connection's progress from these bits. For Milan 1.3, whose table is not known, it is a warning.

    Fix: derive the flags from the sink's state for each response, and not from a constant.
    """
    info = stream_info(event, INPUT)
    if info is None:
        return None
    expected, state = _input_flags(info)
    return PASS if expected == info.flags else _flags_fault(event, info, expected, f", which is {state},")


@rule(ERROR, "Milan 2019 7.3.10.2", MILAN, topics=_GET)
def stream_info_output_flags(event: AemAnswer, _: Network) -> Verdict:
    """An output's flags are those of a Milan talker.

    It never sets BOUND, FAST_CONNECT, SAVED_STATE or STREAMING_WAIT, and its presentation time is always valid. While
    it declares a talker attribute its stream ID, address and VLAN are valid, and REGISTERING_FAILED needs
    REGISTERING. Controllers tell from these whether it is streaming. For Milan 1.3 it is a warning.

    Fix: build an output's flags apart from an input's. A Milan talker has no connected state.
    """
    info = stream_info(event, OUTPUT)
    if info is None:
        return None
    flags, registering = info.flags, (info.flags_ex or 0) & 1
    expected = flags & ~_NEVER_ON_OUTPUT
    if info.flags_ex is not None:  # from Milan 1.3 the presentation time has a command of its own
        expected = (expected if registering else expected & ~_FAILED) | LATENCY
    if registering or expected & (FAILURE | _FAILED):
        expected |= PARAMETERS
    return PASS if expected == flags else _flags_fault(event, info, expected, "")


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
        severity=_severity(event, info),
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
    return (
        PASS
        if expected == info.flags
        else _flags_fault(event, info, expected, ", against Milan's recommendation,", WARNING)
    )


@rule(WARNING, "Milan 2019 7.3.10; Milan 1.2 and 1.3 5.4.2.10.1", MILAN, topics=_GET)
def stream_info_reserved_bits(event: AemAnswer, _: Network) -> Verdict:
    """The reserved bits of flags and flags_ex are clear.

    Later editions give them meanings. Bit 0x80, which IEEE 2021 calls CL_ENTRIES_VALID, is set by some certified
    Milan 1.2 devices, and makes controllers mark a Milan 1.3 device as not compatible.

    Fix: clear the response before filling it in, and do not copy ACMP's flags into it.
    """
    info = stream_info(event)
    if info is None:
        return None
    bits, extra = info.flags & (_RESERVED_IN_1_3 if info.flags_ex is None else _RESERVED), (info.flags_ex or 0) & ~1
    if not bits and not extra:
        return PASS
    observed = " and ".join(f"{name} 0x{value:08x}" for name, value in (("flags", bits), ("flags_ex", extra)) if value)
    message = f"GET_STREAM_INFO for {stream_name(info)} sets reserved bits: {observed}."
    return Fault(message, expected="0", observed=observed)


def _probing_fault(info: StreamInfo | StreamInputInfoEx, bound: bool) -> tuple[str, str] | None:
    """What is wrong with a stream's probing status, and what was expected."""
    probing, acmp = info.probing_status or 0, info.acmp_status or 0
    status = name_of(ProbingStatus, probing)
    if info.descriptor_type == OUTPUT:
        return (
            (f"probing status {probing} and ACMP status {acmp}", "both must be 0 for an output")
            if probing or acmp
            else None
        )
    if probing > _COMPLETED:
        return f"the reserved probing status {probing}", "only 0 to 3 are defined"
    if bound != bool(probing):
        return (
            f"{status} while {'' if bound else 'not '}bound",
            "it must be PROBING_DISABLED exactly while the sink is unbound",
        )
    if acmp and probing != _ACTIVE:
        return (
            f"ACMP status {name_of(AcmpStatus, acmp)} with {status}",
            "the ACMP status must be 0 except in PROBING_ACTIVE",
        )
    if isinstance(info, StreamInfo) and (info.flags_ex or 0) & 1 and probing != _COMPLETED:
        return f"REGISTERING with {status}", "REGISTERING must be set only when the sink is settled"
    return None


@rule(ERROR, "Milan 2019 6.8.6, 6.8.8, 7.3.10", MILAN, topics=[*_GET, MvuCommand.GET_STREAM_INPUT_INFO_EX])
def stream_info_probing_status(event: AemAnswer | MvuAnswer, _: Network) -> Verdict:
    """A stream's probing status and ACMP status agree with each other and with its flags.

    An input is PROBING_DISABLED exactly while it is unbound, has an ACMP status only while PROBING_ACTIVE, and
    registers a talker only once settled. An output has neither status. Controllers show these to say why a stream is
    not playing. In GET_STREAM_INPUT_INFO_EX, which is known only from implementations, it is a warning.

    Fix: derive the probing status from the sink's state, and clear the ACMP status when probing ends.
    """
    info = event.payload
    if event.status or not isinstance(info, (StreamInfo, StreamInputInfoEx)) or info.probing_status is None:
        return None
    by_aem = isinstance(info, StreamInfo)
    wrong = _probing_fault(info, bool(info.flags & _BOUND if isinstance(info, StreamInfo) else info.probing_status))
    if wrong is None:
        return PASS
    message = f"{command_name(event)} for {stream_name(info)} has {wrong[0]}, but {wrong[1]}."
    return Fault(
        message, expected=wrong[1], observed=wrong[0], related=event.evidence, severity=ERROR if by_aem else WARNING
    )


@rule(ERROR, "Milan 2019 6.7.6, 7.3.9", MILAN_TO_1_2, topics=_SET, needs=Needs.CHANGES)
def presentation_time_set(event: AemAnswer, _: Network) -> Verdict:
    """SET_STREAM_INFO sets any presentation time offset up to 0x7FFFFFFF ns, no other, and returns what it set.

    The offset is how a user allows for the network's latency. A redundant entity may have more reasons to
    refuse, so its refusal is a warning.

    Fix: accept the whole range, answer BAD_ARGUMENTS beyond it, and echo MSRP_ACC_LAT_VALID and the value.
    """
    asked, answer, status = event.asked, event.payload, event.status
    if not isinstance(asked, StreamInfo) or asked.descriptor_type != OUTPUT or not first_answer(event):
        return None
    offset = asked.msrp_accumulated_latency if asked.flags & LATENCY else None
    opening = f"SET_STREAM_INFO for {stream_name(asked)} with {'no offset' if offset is None else f'{offset} ns'}"
    legal, said = offset is None or offset <= _MAX_OFFSET, name_of(AemStatus, status)
    if status:
        if asked.flags != LATENCY or status not in (AemStatus.BAD_ARGUMENTS, AemStatus.NOT_SUPPORTED):
            return None
        if not legal:
            return PASS
        message = f"{opening} is refused with {said}, though any offset up to 0x7FFFFFFF ns must be accepted."
        severity = WARNING if event.entity.may_be_redundant else ERROR
        return Fault(
            message, expected="SUCCESS", observed=said, related=event.evidence, since=event.asked_at, severity=severity
        )
    if not legal:
        message = f"{opening} is accepted, but an offset above 0x7FFFFFFF ns must get BAD_ARGUMENTS."
        return Fault(message, expected="BAD_ARGUMENTS", observed=said, related=event.evidence, since=event.asked_at)
    if not isinstance(answer, StreamInfo):
        return None
    returned = answer.msrp_accumulated_latency if answer.flags & LATENCY else None
    if returned == offset:
        return PASS
    expected, given = ("MSRP_ACC_LAT_VALID clear" if each is None else f"{each} ns" for each in (offset, returned))
    message = f"{opening} is answered with {given}, but the response must repeat the command."
    return Fault(message, expected=expected, observed=given, related=event.evidence, since=event.asked_at)


@rule(ERROR, "Milan 2019 6.7.6, 7.3.10.2", MILAN_TO_1_2, topics=_GET)
def presentation_time_range(event: AemAnswer, _: Network) -> Verdict:
    """An output's presentation time offset is at most 0x7FFFFFFF ns.

    AVTP timestamps have 32 bits, so a listener reads anything later as a time in the past.

    Fix: report the offset in use, which is 2 ms until a controller sets another.
    """
    info = stream_info(event, OUTPUT)
    if info is None or not info.flags & LATENCY:
        return None
    if info.msrp_accumulated_latency <= _MAX_OFFSET:
        return PASS
    observed = f"{info.msrp_accumulated_latency} ns"
    message = f"GET_STREAM_INFO gives {stream_name(info)} a presentation time offset of {observed}, beyond its range."
    return Fault(message, expected=f"at most {_MAX_OFFSET} ns", observed=observed)


@rule(WARNING, "IEEE 1722.1-2013 7.4.15, 7.4.16", NOT_MILAN, topics=_GET)
def stream_info_valid_flags(event: AemAnswer, _: Network) -> Verdict:
    """A stream's address and VLAN are marked valid only if it has them, and an input's MSRP fields need a connection.

    Controllers copy what is marked valid into their view of the stream, and into commands to other entities.

    Fix: set each flag from whether its field holds a value, and zero the MSRP fields on disconnecting.
    """
    info = stream_info(event)
    if info is None:
        return None
    opening, values = f"GET_STREAM_INFO for {stream_name(info)}", filled(info)
    if empty := info.flags & ~values & (F.STREAM_DEST_MAC_VALID | F.STREAM_VLAN_ID_VALID):
        message = f"{opening} sets {flag_list(empty)} with a value of zero."
        return Fault(message, expected="a value, or no flag", observed=flag_list(empty))
    if info.descriptor_type == INPUT and not info.flags & _BOUND and values & (LATENCY | FAILURE):
        observed = not_zero(info, LATENCY | FAILURE)
        message = f"{opening}, which is not connected, has {observed}, but zeros were expected."
        return Fault(message, expected="zeros", observed=observed)
    return PASS


@rule(WARNING, "IEEE 1722.1-2013 7.4.15", topics=_SET, needs=Needs.CHANGES)
def stream_info_command_fields(event: AecpCommand, _: Network) -> Verdict:
    """A SET_STREAM_INFO command leaves out what only a response may carry.

    That is the CONNECTED flag and a format that is not marked valid, for which an entity may refuse the whole command.
    An MSRP latency or failure sent to an input is ignored, and gives an info.

    Fix: build the command from zeros, and not from a copy of the GET_STREAM_INFO response.
    """
    info = getattr(event.pdu, "payload", None)
    if not isinstance(info, StreamInfo):
        return None
    surplus = ["the CONNECTED flag"] if info.flags & _BOUND else []
    if info.stream_format and not info.flags & _FORMAT:
        surplus.append("a stream_format without STREAM_FORMAT_VALID")
    severity = WARNING if surplus else INFO
    if info.descriptor_type == INPUT and filled(info) & (LATENCY | FAILURE):
        surplus.append(not_zero(info, LATENCY | FAILURE))
    if not surplus:
        return PASS
    observed = "; ".join(surplus)
    message = f"The SET_STREAM_INFO command for {stream_name(info)} has {observed}, which only a response may have."
    return Fault(message, expected="zeros", observed=observed, severity=severity)
