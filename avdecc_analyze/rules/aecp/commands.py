"""Commands: which an entity must carry out, which it must refuse, and with what status."""

from functools import cache
from typing import NamedTuple, cast

from msgspec.structs import replace

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import ANY, MILAN, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_1, MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.machines.acmp.stream_state import INPUT, OUTPUT, Running
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, AemRefusal, MvuAnswer, MvuRefusal
from avdecc_analyze.machines.aem.hierarchy import STREAMS
from avdecc_analyze.machines.aem.model import ENTITY, DescriptorAddress
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptor_table import DESCRIPTORS
from avdecc_analyze.protocol.aem.descriptors import NamedDescriptor, StreamDescriptor
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import AemStatus as S
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.enums import MvuCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, LockFlags
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.protocol.schema.records import Record, field_of, layout_class
from avdecc_analyze.rules.aecp.mvu import mvu_mandatory_command
from avdecc_analyze.rules.aecp.registrations import registration_refused
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Severity, Verdict, rule
from avdecc_analyze.rules.shared.responses import (
    IN_EVERY_MILAN_MODEL,
    advertises,
    command_name,
    exists,
    first_answer,
    in_other_configuration,
    is_identify,
    status_fault,
    target_of,
)
from avdecc_analyze.rules.shared.wording import differences, place


class _Mandatory(NamedTuple):
    """Where a command is mandatory."""

    reference: str
    types: tuple[int, ...] = ()  # of descriptor; none where the command is for the entity as a whole
    editions: int = MILAN
    severity: Severity = ERROR


_NAMED = T.ENTITY, *(type_ for type_, case in DESCRIPTORS.items() if issubclass(case.record, NamedDescriptor))
MANDATORY: dict[int, _Mandatory] = {
    C.ACQUIRE_ENTITY: _Mandatory("IEEE 1722.1-2013 7.4", (T.ENTITY,), NOT_MILAN, WARNING),
    C.LOCK_ENTITY: _Mandatory("Milan 2019 7.3.2", (T.ENTITY,)),
    C.ENTITY_AVAILABLE: _Mandatory("Milan 2019 7.3.3"),
    C.READ_DESCRIPTOR: _Mandatory("Milan 2019 7.3.4", tuple(DESCRIPTORS)),
    C.SET_CONFIGURATION: _Mandatory("Milan 2019 7.3.5"),
    C.GET_CONFIGURATION: _Mandatory("Milan 2019 7.3.6"),
    C.SET_STREAM_FORMAT: _Mandatory("Milan 2019 7.3.7", STREAMS),
    C.GET_STREAM_FORMAT: _Mandatory("Milan 2019 7.3.8", STREAMS),
    C.SET_STREAM_INFO: _Mandatory("Milan 2019 7.3.9", (OUTPUT,), MILAN_TO_1_2),
    C.GET_STREAM_INFO: _Mandatory("Milan 2019 7.3.10", STREAMS),
    C.SET_NAME: _Mandatory("Milan 2019 7.3.11", _NAMED),
    C.GET_NAME: _Mandatory("Milan 2019 7.3.12", _NAMED),
    C.SET_SAMPLING_RATE: _Mandatory("Milan 2019 7.3.13", (T.AUDIO_UNIT,)),
    C.GET_SAMPLING_RATE: _Mandatory("Milan 2019 7.3.14", (T.AUDIO_UNIT,)),
    C.SET_CLOCK_SOURCE: _Mandatory("Milan 2019 7.3.15", (T.CLOCK_DOMAIN,)),
    C.GET_CLOCK_SOURCE: _Mandatory("Milan 2019 7.3.16", (T.CLOCK_DOMAIN,)),
    C.SET_CONTROL: _Mandatory("Milan 2019 7.3.17", (T.CONTROL,)),
    C.GET_CONTROL: _Mandatory("Milan 2019 7.3.18", (T.CONTROL,)),
    C.START_STREAMING: _Mandatory("Milan 2019 7.3.19", (INPUT,)),
    C.STOP_STREAMING: _Mandatory("Milan 2019 7.3.20", (INPUT,)),
    C.REGISTER_UNSOLICITED_NOTIFICATION: _Mandatory("Milan 2019 7.3.21"),
    C.DEREGISTER_UNSOLICITED_NOTIFICATION: _Mandatory("Milan 2019 7.3.22"),
    C.GET_AVB_INFO: _Mandatory("Milan 2019 7.3.23", (T.AVB_INTERFACE,)),
    C.GET_AS_PATH: _Mandatory("Milan 2019 7.3.24", (T.AVB_INTERFACE,)),
    C.GET_COUNTERS: _Mandatory("Milan 2019 7.3.25", (T.AVB_INTERFACE, T.CLOCK_DOMAIN, *STREAMS)),
    C.GET_DYNAMIC_INFO: _Mandatory("Milan 1.2 5.4.2.29", (), MILAN_FROM_1_2),
    C.SET_MAX_TRANSIT_TIME: _Mandatory("Milan 1.3 5.4.2.30", (OUTPUT,), MILAN_1_3),
    C.GET_MAX_TRANSIT_TIME: _Mandatory("Milan 1.3 5.4.2.31", (OUTPUT,), MILAN_1_3),
}
# To these, NOT_SUPPORTED may be about the value and not the command.
_WITH_VALUES = {command for command in C if command.name.startswith("SET_")} - {C.SET_NAME} | {C.GET_DYNAMIC_INFO}
_READS = {command for command in C if command.name.startswith(("GET_", "READ_"))} | {C.ENTITY_AVAILABLE}
_PLAIN_READS = _READS - {C.GET_DYNAMIC_INFO, C.READ_DESCRIPTOR, C.GET_NAME}  # no argument but a descriptor
# The command is there, but the status is no reason to refuse it. A wrong transit time gets BAD_ARGUMENTS.
_NO_REASON = {*((command, S.BAD_ARGUMENTS) for command in _PLAIN_READS), (C.SET_MAX_TRANSIT_TIME, S.NOT_SUPPORTED)}
_BUSY = S.ENTITY_LOCKED, S.ENTITY_ACQUIRED, S.NO_RESOURCES
# A controller sends these to every entity that it meets, to learn what it can do.
_FEATURE_TESTS = (
    C.ACQUIRE_ENTITY,
    C.LOCK_ENTITY,
    C.REGISTER_UNSOLICITED_NOTIFICATION,
    C.DEREGISTER_UNSOLICITED_NOTIFICATION,
)
_MVU_READS = {command for command in MvuCommand if command.name.startswith("GET_")}

_FORBIDDEN: dict[object, tuple[str, int | None]] = {  # the clause, and the descriptor type where it is only one
    C.ACQUIRE_ENTITY: ("7.3.1", None),
    C.LOCK_ENTITY: ("7.3.2", None),
    C.SET_STREAM_INFO: ("7.3.9", INPUT),
    C.START_STREAMING: ("7.3.19", OUTPUT),
    C.STOP_STREAMING: ("7.3.20", OUTPUT),
}
_IDLE_ONLY: dict[object, str] = {C.SET_CONFIGURATION: "7.3.5", C.SET_STREAM_FORMAT: "7.3.7", C.SET_STREAM_INFO: "7.3.9"}
_ECHOED = "descriptor_type", "descriptor_index", "name_index", "clock_domain_index", "map_index"


def _applies(
    event: AemAnswer, network: Network, mandatory: _Mandatory, target: DescriptorAddress | None
) -> bool | None:
    """Whether the requirement covers this command; None if the capture does not say."""
    asked = event.asked or event.payload
    if mandatory.editions == NOT_MILAN:  # IEEE 1722.1 asks only that a device with a model knows the command
        advertisement = event.entity.advertisement if event.status == S.NOT_IMPLEMENTED else None
        if not (
            event.entity.is_device
            and advertisement
            and advertisement.entity_capabilities & EntityCapabilities.AEM_SUPPORTED
        ):
            return False
    if not mandatory.types:
        return not field_of(asked, "flags")  # a time-limited registration is optional
    if target is None or target.descriptor_type not in mandatory.types:
        return False
    if target.descriptor_type == T.CONTROL and event.topic in (C.SET_CONTROL, C.GET_CONTROL):
        return is_identify(event.entity, network, target.descriptor_index)
    if (field_of(asked, "name_index") or 0) > (target == ENTITY):
        return False
    if target in IN_EVERY_MILAN_MODEL and not field_of(asked, "configuration_index"):
        return True
    # A stream that only another configuration has would get NO_SUCH_DESCRIPTOR.
    if event.status == S.NOT_IMPLEMENTED and advertises(event.entity, target) and not target.descriptor_index:
        return True
    return exists(event.entity, network, target, field_of(asked, "configuration_index"))


@rule(ERROR, "Milan 2019 7.3", topics=MANDATORY, passes_on=(AemAnswer,))
def aem_mandatory_command(event: AemRefusal, network: Network) -> Verdict:
    """An entity implements every command that its edition requires, on every descriptor that it is required for.

    Controllers rely on these commands without asking, and no longer treat the entity as Milan when one fails. It is a
    warning where the capture does not show that the descriptor exists, and for a plain read refused with BAD_ARGUMENTS.
    A record of GET_DYNAMIC_INFO may be refused alone, which gives an info. So does an entity without GET_DYNAMIC_INFO
    that may be older than Milan 1.2. Milan 1.3 requires SET_MAX_TRANSIT_TIME and GET_MAX_TRANSIT_TIME, and makes
    SET_STREAM_INFO optional.

    Fix: implement the command. Where there is only one configuration, rate or format, accept a command to set that one.
    """
    status = event.status
    unavailable = status == S.NOT_IMPLEMENTED or (status == S.NOT_SUPPORTED and event.topic not in _WITH_VALUES)
    if not (unavailable or (event.topic, status) in _NO_REASON):
        return None
    mandatory, profile, target = MANDATORY[cast(int, event.topic)], event.entity.profile, target_of(event)
    # Without the command, the response may have a wrong command_type; and a command cut short may be refused.
    if not event.transaction or event.transaction.pdu.problems or not mandatory.editions & profile.open:
        return None
    applies = _applies(event, network, mandatory, target)
    if applies is False or (event.inner and not applies):
        return None
    if event.topic == C.GET_DYNAMIC_INFO and profile.possible & MILAN_TO_1_1 and profile.open != ANY:
        fault = status_fault(event, ", which is allowed before Milan 1.2 only")
        return replace(fault, severity=INFO, reference=mandatory.reference, profiles=MILAN)
    if event.inner and unavailable:
        fault = status_fault(event, " inside GET_DYNAMIC_INFO, so the controller must ask for it alone")
        return replace(fault, severity=INFO, reference="IEEE 1722.1-2021 7.4.76.1", profiles=mandatory.editions)
    severity = mandatory.severity if applies and unavailable else WARNING
    condition = "" if applies else " if that descriptor exists"
    fault = status_fault(event, f", but the command is mandatory{condition}", "SUCCESS")
    editions = mandatory.editions & MILAN_TO_1_1 if in_other_configuration(event, network) else mandatory.editions
    return replace(fault, severity=severity, reference=mandatory.reference, profiles=editions)


@rule(ERROR, "Milan 2019 7.3.1, 7.3.2, 7.3.9, 7.3.19, 7.3.20", MILAN, topics=_FORBIDDEN, needs=Needs.CHANGES)
def aem_forbidden_command(event: AemAnswer, _: Network) -> Verdict:
    """A Milan entity refuses the commands that Milan forbids.

    They are ACQUIRE_ENTITY, LOCK_ENTITY on anything but the entity, SET_STREAM_INFO on an input, and START_STREAMING
    and STOP_STREAMING on an output. Each would put the device in a state that Milan controllers neither expect nor
    undo. Refusing with NOT_IMPLEMENTED in place of NOT_SUPPORTED is a warning, but Milan 1.3 may lack SET_STREAM_INFO.

    Fix: answer NOT_SUPPORTED. For ACQUIRE_ENTITY, Milan 1.0 has NOT_IMPLEMENTED; either is accepted.
    """
    (clause, forbidden), target, status = _FORBIDDEN[event.topic], target_of(event), event.status
    acquire = event.topic == C.ACQUIRE_ENTITY
    if not event.transaction or target is None or forbidden not in (None, target.descriptor_type):
        return None
    if event.topic == C.LOCK_ENTITY:
        unlocks = isinstance(event.asked, aem.LockEntity) and event.asked.flags & LockFlags.UNLOCK
        if target.descriptor_type == T.ENTITY or unlocks:
            return None
    if status == S.NOT_SUPPORTED or (acquire and status == S.NOT_IMPLEMENTED):
        return PASS
    if status not in (S.SUCCESS, S.ENTITY_ACQUIRED, S.NOT_IMPLEMENTED):
        return None  # another reason for refusing came first
    expected = "NOT_IMPLEMENTED or NOT_SUPPORTED" if acquire else "NOT_SUPPORTED"
    fault = status_fault(event, f"; it must be refused with {expected}", expected)
    fault.reference = f"Milan 2019 {clause}"
    if status == S.NOT_IMPLEMENTED:
        fault.severity, fault.profiles = WARNING, MILAN_TO_1_2 if event.topic == C.SET_STREAM_INFO else MILAN
    elif status or event.topic == C.SET_STREAM_INFO:
        fault.error_in = MILAN_TO_1_2  # Milan 1.3 is known to be less strict about both
    return fault


def _state(stream: DescriptorAddress, running: Running) -> str:
    word = "bound" if stream.descriptor_type == INPUT else "streaming"
    return f"{place(*stream)} is {'' if running.value else 'not '}{word}"


@rule(ERROR, "Milan 2019 7.3.5, 7.3.7, 7.3.9", MILAN, topics=_IDLE_ONLY, needs=Needs.CHANGES)
def set_while_running(event: AemAnswer, network: Network) -> Verdict:
    """A format, stream info or configuration is not changed while an input is bound or an output is streaming.

    The other end of the stream is not told, and goes on with the old format or reservation. It is a warning where
    the stream may have stopped unseen: an output, or an input that can be unbound by MVU.

    Fix: answer STREAM_IS_RUNNING. An input counts as running for as long as it is bound, even if it is stopped.
    """
    if event.status == S.STREAM_IS_RUNNING:
        return PASS
    if event.status or not first_answer(event):
        return None
    entity, stream, running = event.entity, target_of(event), None
    if event.topic == C.SET_CONFIGURATION:
        stream, running = network.stream_state.any_running(entity, event.asked_at) or (None, None)
    elif stream and (event.topic == C.SET_STREAM_FORMAT or stream.descriptor_type == OUTPUT):
        running = network.stream_state.running(entity, *stream, event.asked_at)
    if not stream or not running or not running.value:
        return None
    return Fault(
        f"{command_name(event)} is accepted while {_state(stream, running)}; STREAM_IS_RUNNING is expected.",
        expected="STREAM_IS_RUNNING",
        observed="SUCCESS",
        related=[running.frame, *event.evidence],
        since=running.time,
        severity=ERROR if running.firm else WARNING,
        reference=f"Milan 2019 {_IDLE_ONLY[event.topic]}",
        unless=running.refuted,
        changeable=True,
        subject=place(*stream),
    )


def _pair_may_run(event: AemAnswer, network: Network, stream: DescriptorAddress) -> bool:
    if not network.networks.redundant(event.entity):
        return False
    read = network.models.of[event.entity].descriptor(StreamDescriptor, *stream)
    indices = read.value.redundant_streams or () if read else ()
    others = (network.stream_state.running(event.entity, stream[0], index, event.asked_at) for index in indices)
    return read is None or any(other is None or other.value for other in others)


@rule(WARNING, "Milan 2019 7.3.7, 7.3.9", MILAN, topics=[C.SET_STREAM_FORMAT, C.SET_STREAM_INFO], needs=Needs.CHANGES)
def refused_though_idle(event: AemAnswer, network: Network) -> Verdict:
    """STREAM_IS_RUNNING is given only for an input that is bound or an output that is streaming.

    The user is told to stop a stream that has already stopped, and cannot change its format. A stream of a redundant
    pair is judged only if the other is known not to be running too.

    Fix: clear the stream's running state when it is unbound, or when its last listener leaves.
    """
    if not event.status:
        return PASS
    stream = target_of(event)
    if (
        event.status != S.STREAM_IS_RUNNING
        or not stream
        or not first_answer(event)
        or _pair_may_run(event, network, stream)
    ):
        return None
    running = network.stream_state.running(event.entity, *stream, event.asked_at)
    if running is None or running.value:
        return PASS if running else None
    message = f"{command_name(event)} is refused with STREAM_IS_RUNNING, although {_state(stream, running)}."
    related = [running.frame, *event.evidence]
    return Fault(
        message,
        expected="another status",
        observed="STREAM_IS_RUNNING",
        related=related,
        since=running.time,
        unless=running.refuted,
        changeable=True,
        subject=place(*stream),
    )


@rule(WARNING, "IEEE 1722.1-2013 7.4", passes_on=(AemAnswer, MvuAnswer))
def aem_improper_status(event: AemRefusal | MvuRefusal, _: Network) -> Verdict:
    """No command fails with ENTITY_MISBEHAVING, and no read with STREAM_IS_RUNNING.

    ENTITY_MISBEHAVING reports an internal fault, and a read cannot disturb a stream. Controllers stop enumerating the
    entity when they get either status.

    Fix: answer NOT_IMPLEMENTED or NOT_SUPPORTED for what the entity cannot do, and look for the internal fault.
    """
    status = event.status
    running = status == S.STREAM_IS_RUNNING and isinstance(event, AemAnswer) and event.topic in _READS
    if event.pdu.u or not (running or status == S.ENTITY_MISBEHAVING):
        return None
    reason = "which is no reason for refusing a read" if running else "which reports a fault inside the entity"
    return status_fault(event, f", {reason}", "SUCCESS, or a status that says why not")


@cache
def _echoed_by(command: type[Record]) -> list[str]:
    return [name for name in _ECHOED if name in command.__struct_fields__]


@rule(ERROR, "IEEE 1722.1-2013 7.4")
def aem_response_target(event: AemAnswer | MvuAnswer, _: Network) -> Verdict:
    """A successful response is about the descriptor that its command named.

    Controllers store a response under the descriptor that it names, so the wrong one is overwritten and the
    right one stays unknown.

    Fix: copy descriptor_type, descriptor_index and any name_index or map_index from the command.
    """
    if type(event.payload) is aem.ReadDescriptorResponse:
        return None  # judged with the descriptors
    asked, answer = event.asked, event.payload
    if asked is None or event.status:
        return None
    if (  # most traffic, so without the table
        type(asked) is aem.DescriptorRef
        and isinstance(answer, aem.DescriptorRef)
        and (answer.descriptor_type, answer.descriptor_index) == (asked.descriptor_type, asked.descriptor_index)
    ):
        return PASS
    names = _echoed_by(layout_class(asked))
    pairs = {name: (field_of(answer, name), field_of(asked, name)) for name in names}
    pairs = {name: pair for name, pair in pairs.items() if None not in pair}
    if all(given == named for given, named in pairs.values()):
        return PASS if pairs else None
    if "descriptor_type" in pairs:
        given, named = pairs["descriptor_type"]
        pairs["descriptor_type"] = name_of(T, given), name_of(T, named)
    wrong = differences(*({name: pair[side] for name, pair in pairs.items()} for side in (0, 1)))
    if not wrong or not first_answer(event):
        return None
    message = f"The {command_name(event)} response has {wrong[0]}, but its command has {wrong[1]}."
    return Fault(message, expected=wrong[1], observed=wrong[0], related=event.evidence, since=event.asked_at)


_ON_REFUSALS = {  # the rules that already report a Milan entity's refusal
    AemRefusal: (aem_mandatory_command, registration_refused),
    MvuRefusal: (mvu_mandatory_command,),
}


@rule(INFO, "IEEE 1722.1-2013 7.4", needs=Needs.CHANGES)
def command_refused(event: AemRefusal | MvuRefusal, network: Network) -> Verdict:
    """A command to change something was refused.

    It may be the reason why a change made in a controller had no effect. Reads are left out, and so are the commands
    with which controllers find out what an entity supports.

    Fix: none may be needed. The status says why it was refused.
    """
    status = event.status
    if event.pdu.u or status == S.ENTITY_MISBEHAVING:
        return None
    if event.topic in (_MVU_READS if isinstance(event, MvuAnswer) else _READS):
        return None
    if isinstance(event, AemAnswer) and event.topic in _FEATURE_TESTS and status not in _BUSY:
        return None
    for other in _ON_REFUSALS[type(event)]:
        fault = other.check(event, network) if event.topic in other.topics else None
        if isinstance(fault, Fault) and event.entity.profile.within(other.profiles & fault.profiles & MILAN):
            return None
    return status_fault(event, "")
