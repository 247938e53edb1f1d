"""Stream information: the form and the fields of GET_STREAM_INFO and SET_STREAM_INFO."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_TO_1_2, NOT_MILAN, label
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, MvuAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AcmpStatus, AemCommand, MvuCommand, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from avdecc_analyze.protocol.avdecc.mvu import StreamInputInfoEx
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import command_name
from avdecc_analyze.rules.shared.stream_info import (
    FAILURE,
    LATENCY,
    filled,
    flag_list,
    is_first,
    not_zero,
    stream_info,
    stream_name,
)

_GET, _SET = [AemCommand.GET_STREAM_INFO], [AemCommand.SET_STREAM_INFO]
_BOUND, _FORMAT = int(F.CONNECTED), int(F.STREAM_FORMAT_VALID)
_ACTIVE, _COMPLETED = int(ProbingStatus.PROBING_ACTIVE), int(ProbingStatus.PROBING_COMPLETED)


@rule(ERROR, "Milan 2019 7.3.10", MILAN, topics=_GET)
def stream_info_form(event: AemAnswer, network: Network) -> Verdict:
    """A GET_STREAM_INFO response has Milan's eight extra bytes up to Milan 1.2, and the form of IEEE 2021 from 1.3.

    The extension carries the probing status, without which a controller cannot say why a stream is not playing.
    Milan 1.3 is said to have moved that to GET_STREAM_INPUT_INFO_EX, so keeping the extension there is a warning.
    The 48 bytes of IEEE 2013, which controllers accept from a Milan 1.3 device, give an info.

    Fix: send a payload of 56 bytes (control_data_length 68) up to Milan 1.2, and of 84 bytes from 1.3.
    """
    info, profile = stream_info(event), event.entity.profile
    if info is None or event.pdu.problems:  # a wrong length is a fault of its own
        return None
    size, severity = 56 if info.flags_ex is not None else 48 if info.ip_flags is None else 84, None
    if size == 48 and profile.within(MILAN_1_3):
        if not is_first(event, network, info, lambda _: True):
            return PASS
        severity = INFO
    editions, wanted = (MILAN_1_3, 84) if size == 56 or severity else (MILAN_TO_1_2, 56)
    if not editions & profile.possible:
        return PASS
    name = stream_name(info)
    return Fault(
        f"GET_STREAM_INFO for {name} has a payload of {size} bytes, not the {wanted} of {label(editions)}.",
        expected=f"{wanted} bytes",
        observed=f"{size} bytes",
        severity=severity or (WARNING if event.inner else None),
        profiles=editions,
        error_in=MILAN_TO_1_2,
        subject=name,
    )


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


@rule(WARNING, "IEEE 1722.1-2013 7.4.15, 7.4.16", NOT_MILAN, topics=_GET)
def stream_info_valid_flags(event: AemAnswer, network: Network) -> Verdict:
    """A stream's address and VLAN are marked valid only if it has them, and an input's MSRP fields need a connection.

    Controllers copy what is marked valid into their view of the stream, and into commands to other entities.

    Fix: set each flag from whether its field holds a value, and zero the MSRP fields on disconnecting.
    """
    info = stream_info(event)
    if info is None:
        return None
    opening, values = f"GET_STREAM_INFO for {stream_name(info)}", filled(info)
    connection = network.ieee.sink(event.entity, info.descriptor_index).shown if info.descriptor_type == INPUT else None
    if connection and info.flags & _BOUND and not connection.value.stream_vlan_id:
        values |= F.STREAM_VLAN_ID_VALID  # the 2016 advice has it repeat the talker's 0, which means the default VLAN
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
