"""Binding by MVU: BIND_STREAM, UNBIND_STREAM and GET_STREAM_INPUT_INFO_EX of Milan 1.3."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN_1_3
from avdecc_analyze.machines.acmp.stream_state import INPUT
from avdecc_analyze.machines.aecp.dispatch import MvuAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.enums import MvuStatus, ProbingStatus
from avdecc_analyze.protocol.avdecc.flags import BindStreamFlags
from avdecc_analyze.protocol.avdecc.mvu import BindStream, StreamInputInfoEx
from avdecc_analyze.protocol.display.values import eui64, name_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import (
    advertises,
    exists,
    first_answer,
    several_configurations,
    status_fault,
    target_of,
)
from avdecc_analyze.rules.shared.wording import differences, place

_ABOUT_THE_DESCRIPTOR = MvuStatus.SUCCESS, MvuStatus.NO_SUCH_DESCRIPTOR, MvuStatus.BAD_ARGUMENTS


def _binding(bind: BindStream) -> dict[str, int]:
    return {
        "talker_entity_id": bind.talker_entity_id,
        "talker_stream_index": bind.talker_stream_index,
        "STREAMING_WAIT": bind.flags & BindStreamFlags.STREAMING_WAIT,
    }


@rule(ERROR, "Milan 1.3 5.4.4.6", MILAN_1_3, topics=[M.BIND_STREAM], needs=Needs.CONNECTION)
def bind_stream_echo(event: MvuAnswer, _: Network) -> Verdict:
    """A successful BIND_STREAM response repeats the talker, the source and the flags of its command.

    The controller stores the binding that the response gives, and so shows a connection that nobody asked for.

    Fix: copy the three fields from the command.
    """
    asked, answer = event.asked, event.payload
    if event.status or not (isinstance(asked, BindStream) and isinstance(answer, BindStream) and first_answer(event)):
        return None
    wrong = differences(_binding(answer), _binding(asked))
    if wrong is None:
        return PASS
    sink = place(asked.descriptor_type, asked.descriptor_index)
    message = f"The BIND_STREAM response for {sink} has {wrong[0]}, but its command has {wrong[1]}."
    return Fault(
        message, expected=wrong[1], observed=wrong[0], related=event.evidence, since=event.asked_at, subject=sink
    )


@rule(
    ERROR,
    "Milan 1.3 5.4.4.6, 5.4.4.7, 5.4.4.8, 5.5.3.2",
    MILAN_1_3,
    topics=[M.BIND_STREAM, M.UNBIND_STREAM, M.GET_STREAM_INPUT_INFO_EX],
    needs=Needs.CONNECTION,
)
def mvu_input_status(event: MvuAnswer, network: Network) -> Verdict:
    """An MVU command for an input gets BAD_ARGUMENTS for any other type, and NO_SUCH_DESCRIPTOR for a missing input.

    After SUCCESS the controller believes in a binding that does not exist. It is a warning where only the kind of
    refusal is wrong, or where another configuration may have the input.

    Fix: check descriptor_type first, and then descriptor_index.
    """
    target, status = target_of(event), event.status
    if not event.transaction or event.transaction.pdu.problems or target is None or status not in _ABOUT_THE_DESCRIPTOR:
        return None
    if target.descriptor_type != INPUT:
        expected, reason, sure = MvuStatus.BAD_ARGUMENTS, "that is not a STREAM_INPUT", True
    elif exists(event.entity, network, target) is False:
        expected, reason = MvuStatus.NO_SUCH_DESCRIPTOR, "the entity has no such input"
        sure = advertises(event.entity, target) is False
    elif status == MvuStatus.NO_SUCH_DESCRIPTOR and event.topic != M.GET_STREAM_INPUT_INFO_EX:  # that is a read
        if not exists(event.entity, network, target) or several_configurations(event.entity, network):
            return None
        expected, reason, sure = MvuStatus.SUCCESS, "the entity has that input", False
    else:
        return None if status else PASS
    if status == expected:
        return PASS
    fault, model = (
        status_fault(event, f", but {reason}; {expected.name} is expected", expected.name),
        network.models.of[event.entity],
    )
    fault.severity, fault.since, surprises = ERROR if sure and not status else WARNING, event.asked_at, model.surprises
    fault.unless = lambda: not sure and model.surprises != surprises
    return fault


@rule(ERROR, "Milan 1.3 5.4.4.8", MILAN_1_3, topics=[M.GET_STREAM_INPUT_INFO_EX], needs=Needs.ENUMERATION)
def mvu_input_fields(event: MvuAnswer, _: Network) -> Verdict:
    """GET_STREAM_INPUT_INFO_EX gives talker 0 for an input that is not bound, and its talker for one that is.

    Controllers take any other talker as a binding. A bound input without a talker gives a warning.

    Fix: clear the talker and its source when the input is unbound.
    """
    info = event.payload
    if event.status or not isinstance(info, StreamInputInfoEx) or info.descriptor_type != INPUT:
        return None
    probing, severity = info.probing_status, WARNING
    talker = f"talker {eui64(info.talker_entity_id)}[{info.talker_stream_index}]"
    if not probing and (info.talker_entity_id or info.talker_stream_index):
        expected, observed, severity = "talker 0", talker, ERROR if info.talker_entity_id else WARNING
    elif ProbingStatus.PROBING_PASSIVE < probing <= ProbingStatus.PROBING_COMPLETED and not info.talker_entity_id:
        expected, observed = "its talker", "talker 0"
    else:
        return PASS
    sink = place(INPUT, info.descriptor_index)
    message = (
        f"GET_STREAM_INPUT_INFO_EX for {sink} has the probing status {name_of(ProbingStatus, probing)} "
        f"with {observed}; {expected} is expected."
    )
    return Fault(message, expected=expected, observed=observed, related=event.evidence, severity=severity, subject=sink)
