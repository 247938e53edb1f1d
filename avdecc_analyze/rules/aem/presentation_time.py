"""Presentation time: an output's offset, set by SET_STREAM_INFO up to Milan 1.2 and SET_MAX_TRANSIT_TIME from 1.3."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN_1_3, MILAN_TO_1_2
from avdecc_analyze.machines.acmp.stream_state import OUTPUT
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import MaxTransitTime, StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import command_name, first_answer
from avdecc_analyze.rules.shared.stream_info import (
    LATENCY,
    stream_info,
    stream_name,
)
from avdecc_analyze.rules.shared.wording import place

_MAX_OFFSET = 0x7FFFFFFF
_TRANSIT_TIME = AemCommand.SET_MAX_TRANSIT_TIME, AemCommand.GET_MAX_TRANSIT_TIME


@rule(ERROR, "Milan 2019 6.7.6, 7.3.9", MILAN_TO_1_2, topics=[AemCommand.SET_STREAM_INFO], needs=Needs.CHANGES)
def presentation_time_set(event: AemAnswer, network: Network) -> Verdict:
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
        severity = WARNING if network.networks.redundant(event.entity) is not False else ERROR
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


@rule(ERROR, "Milan 2019 6.7.6, 7.3.10.2", MILAN_TO_1_2, topics=[AemCommand.GET_STREAM_INFO])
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


@rule(WARNING, "Milan 1.3 5.4.2.30, 5.4.2.31", MILAN_1_3, topics=_TRANSIT_TIME, needs=Needs.CHANGES)
def transit_time_range(event: AemAnswer, network: Network) -> Verdict:
    """An output's max_transit_time is at most 0x7FFFFFFF ns, and a command to set more gets BAD_ARGUMENTS.

    It is the presentation time offset. AVTP timestamps have 32 bits, so a listener reads anything later as a time in
    the past.

    Fix: check all 64 bits of the value before accepting it, and report the offset in use.
    """
    asked = event.asked if isinstance(event.asked, MaxTransitTime) and first_answer(event) else None
    given = asked or event.payload
    if not isinstance(given, MaxTransitTime) or given.descriptor_type != OUTPUT:
        return None
    if event.status:
        return PASS if event.status == AemStatus.BAD_ARGUMENTS and given.max_transit_time > _MAX_OFFSET else None
    if given.max_transit_time <= _MAX_OFFSET:
        return PASS
    name, value = place(OUTPUT, given.descriptor_index), f"{given.max_transit_time} ns"
    if asked:
        message = (
            f"SET_MAX_TRANSIT_TIME for {name} accepts {value}, but above 0x7FFFFFFF ns it must give BAD_ARGUMENTS."
        )
        return Fault(message, expected="BAD_ARGUMENTS", observed="SUCCESS", related=event.evidence, subject=name)
    known = network.models.of[event.entity].settings.get((Setting.PRESENTATION_TIME, OUTPUT, given.descriptor_index))
    if known and known.value == given.max_transit_time:
        return None  # it was reported when it was first given
    message = f"{command_name(event)} gives {name} a transit time of {value}, but the limit is 0x7FFFFFFF ns."
    return Fault(message, expected=f"at most {_MAX_OFFSET} ns", observed=value, subject=name)
