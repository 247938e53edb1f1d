"""Milan's own commands: what they must hold in each edition."""

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_1, MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import INPUT
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, MvuAnswer
from avdecc_analyze.machines.aecp.mvu import FLAGGED, values_in
from avdecc_analyze.machines.milan_edition import stated_editions
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import DescriptorType, MvuStatus
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.avdecc.mvu import MediaClockReferenceInfo, MilanInfo, MvuQuery, SystemUniqueId
from avdecc_analyze.protocol.display.values import name_of, names_by_value, version
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import (
    advertises,
    command_name,
    exists,
    first_answer,
    several_configurations,
    status_fault,
    target_of,
)
from avdecc_analyze.rules.shared.wording import differences, flags, place

_INFO = [M.GET_MILAN_INFO]
_CLOCK_REFERENCE = M.SET_MEDIA_CLOCK_REFERENCE_INFO, M.GET_MEDIA_CLOCK_REFERENCE_INFO
_FEATURES = sum(MilanFeatures)
_FEATURES_OF_1_3 = MilanFeatures.MVU_BINDING | MilanFeatures.TALKER_SIGNAL_PRESENCE
_VERSION_1_3 = 0x0103  # major and minor number
_BINDING = M.BIND_STREAM, M.UNBIND_STREAM
_MANDATORY: dict[object, str] = {  # in Milan 1.3, with the clause
    M.SET_MEDIA_CLOCK_REFERENCE_INFO: "5.4.4.4",
    M.GET_MEDIA_CLOCK_REFERENCE_INFO: "5.4.4.5",
    M.BIND_STREAM: "5.4.4.6",
    M.UNBIND_STREAM: "5.4.4.7",
    M.GET_STREAM_INPUT_INFO_EX: "5.4.4.8",
}
_STATIC = "protocol_version", "features_flags", "certification_version", "specification_version"


def _reserved(role: str, value: int) -> Verdict:
    message = f"The reserved field of the GET_MILAN_INFO {role} is 0x{value:04x}, not 0."
    return Fault(message, expected="0", observed=f"0x{value:04x}") if value else PASS


def _milan_info(event: MvuAnswer) -> MilanInfo | None:
    """A response that surely is one to GET_MILAN_INFO: some entities put that command_type on all MVU responses."""
    info = event.payload
    return info if event.transaction and not event.status and isinstance(info, MilanInfo) else None


@rule(WARNING, "Milan 2019 7.4.1", topics=_INFO)
def milan_info_version(event: MvuAnswer, _: Network) -> Verdict:
    """GET_MILAN_INFO has protocol_version 1, and any specification_version names an edition.

    Controllers use these to choose their commands, and treat version 0 as not Milan.

    Fix: send protocol_version 1. Write specification_version as major.minor.0.0, such as 0x01030000.
    """
    info = _milan_info(event)
    if info is None:
        return None
    if info.protocol_version != 1:
        message = f"GET_MILAN_INFO has protocol_version {info.protocol_version}, not 1."
        return Fault(message, expected="1", observed=str(info.protocol_version), related=event.evidence)
    stated = info.specification_version
    if stated is None or event.pdu.problems or (stated_editions(info) != MILAN and not stated & 0xFFFF):
        return PASS
    expected, observed = "an edition such as 1.3.0.0", version(stated)
    message = f"GET_MILAN_INFO has specification_version {observed}, but {expected} is expected."
    return Fault(message, expected=expected, observed=observed, related=event.evidence, reference="Milan 1.3 5.4.4.1")


@rule(WARNING, "Milan 2019 7.4.1; Milan 1.3 5.4.4.1", MILAN, topics=_INFO)
def milan_info_features(event: MvuAnswer, _: Network) -> Verdict:
    """GET_MILAN_INFO sets only the feature bits that its edition has.

    A controller that sees MVU_BINDING binds by MVU, which an entity before Milan 1.3 does not have. Bits above 0x8 are
    judged only up to Milan 1.3.

    Fix: clear the bits, or send the specification_version that has them.
    """
    info = _milan_info(event)
    if info is None or (info.specification_version or 0) >> 16 > _VERSION_1_3:
        return None
    earlier = not stated_editions(info) & MILAN_1_3
    known = _FEATURES & ~_FEATURES_OF_1_3 if earlier else _FEATURES
    extra = info.features_flags & ~known
    if not extra:
        return PASS
    edition = "before Milan 1.3" if earlier else "in Milan 1.3"
    message = f"GET_MILAN_INFO sets the feature {flags(MilanFeatures, extra)}, which is reserved {edition}."
    expected, observed = f"0x{info.features_flags & known:08x}", f"0x{info.features_flags:08x}"
    return Fault(message, expected=expected, observed=observed, related=event.evidence)


@rule(ERROR, "Milan 2019 7.4.1", MILAN, topics=_INFO)
def milan_info_reserved(event: MvuAnswer, _: Network) -> Verdict:
    """The reserved field of a GET_MILAN_INFO response is 0.

    A later edition may give it a meaning.

    Fix: write zeros, and do not echo the command's field.
    """
    info = _milan_info(event)
    return _reserved("response", info.reserved) if info else None


@rule(WARNING, "Milan 2019 7.4.1", topics=[None])
def milan_info_command_reserved(event: AecpCommand, _: Network) -> Verdict:
    """The reserved field of a GET_MILAN_INFO command is 0.

    Entities must ignore it today, but a later edition may give it a meaning.

    Fix: write zeros in the two bytes after command_type.
    """
    pdu = event.pdu
    if not isinstance(pdu, MvuPdu) or pdu.command_type != M.GET_MILAN_INFO or not isinstance(pdu.payload, MvuQuery):
        return None
    return _reserved("command", pdu.payload.reserved)


@rule(WARNING, "Milan 2019 7.4.1", MILAN, topics=_INFO)
def milan_info_changed(event: MvuAnswer, network: Network) -> Verdict:
    """GET_MILAN_INFO stays the same until the entity restarts or changes its configuration.

    Controllers read it once, so two of them would treat the entity differently. An entity with several configurations
    is not judged, since it may have changed to another unseen.

    Fix: answer from constants, and do not advertise before they are set.
    """
    info, before = _milan_info(event), event.entity.profile.info
    if info is None or before is None or event.pdu.problems or event.entity.profile.open & NOT_MILAN:
        return None
    wrong = differences(*({name: getattr(each, name) for name in _STATIC} for each in (info, before.value)))
    if not wrong:
        return PASS
    message = f"GET_MILAN_INFO has {wrong[0]}, but it had {wrong[1]} and the entity has not restarted."
    fault = Fault(message, expected=wrong[1], observed=wrong[0], related=[before.frame], since=before.time)
    fault.unless = lambda: several_configurations(event.entity, network)
    return fault


def _milan_info_refused(event: MvuAnswer, network: Network, fault: Fault) -> Fault | None:
    profile, fault.reference = event.entity.profile, "Milan 2019 7.4.1"
    if profile.forced:
        fault.unless = lambda: not profile.within(MILAN_TO_1_1) and several_configurations(event.entity, network)
        return fault
    if profile.info is None or profile.open & NOT_MILAN:
        return None
    model = network.models.of[event.entity]
    fault.severity, fault.related, fault.since = WARNING, [profile.info.frame, *event.evidence], profile.info.time
    fault.unless = lambda: model.configurations != 1 and not profile.within(MILAN_TO_1_1)
    return fault


@rule(ERROR, "Milan 2019 7.4.1; Milan 1.3 5.4.4", MILAN, topics=[*_INFO, *_MANDATORY])
def mvu_mandatory_command(event: MvuAnswer, network: Network) -> Verdict:
    """An entity implements the MVU commands of its edition and its features.

    Every Milan entity has GET_MILAN_INFO: refusing it is an error where --profile says that the entity is Milan, and a
    warning where it has answered before. From Milan 1.2 it may be refused in another configuration. Milan 1.3 adds
    SET_MEDIA_CLOCK_REFERENCE_INFO, GET_MEDIA_CLOCK_REFERENCE_INFO and GET_STREAM_INPUT_INFO_EX; the system ID stays
    optional. It is a warning where the descriptor may not exist, and for BIND_STREAM and UNBIND_STREAM, which the
    MVU_BINDING feature announces.

    Fix: implement the command, or claim the edition and the features that the entity has.
    """
    entity, target = event.entity, target_of(event)
    if event.status != MvuStatus.NOT_IMPLEMENTED or not event.transaction or event.transaction.pdu.problems:
        return None if event.status else PASS
    fault = status_fault(event, ", but the command is mandatory", "SUCCESS")
    if event.topic == M.GET_MILAN_INFO:
        return _milan_info_refused(event, network, fault)
    if target is None or target.descriptor_type not in (INPUT, DescriptorType.CLOCK_DOMAIN):
        return None
    if event.topic in _BINDING and not entity.has_feature(MilanFeatures.MVU_BINDING):
        return None
    there = exists(entity, network, target)
    if there is False:
        return None
    first = not target.descriptor_index and (event.topic in _CLOCK_REFERENCE or advertises(entity, target))
    fault.severity = ERROR if (there or first) and event.topic not in _BINDING else WARNING
    fault.reference, fault.profiles = f"Milan 1.3 {_MANDATORY[event.topic]}", MILAN_1_3
    return fault


@rule(WARNING, "Milan 2019 7.2.3; Milan 1.3 5.4.3")
def mvu_status_code(event: MvuAnswer, _: Network) -> Verdict:
    """An MVU response has SUCCESS or NOT_IMPLEMENTED; Milan 1.3 adds more codes, but not for GET_MILAN_INFO.

    Controllers treat an entity as broken if GET_MILAN_INFO gets another status. Older ones know no other codes. Sources
    disagree on how Milan 1.2 refuses a command for the system ID or a clock reference, so that gives an info.

    Fix: answer NOT_IMPLEMENTED to what the entity does not support.
    """
    status = event.status
    if status <= MvuStatus.NOT_IMPLEMENTED:
        return PASS
    if status not in names_by_value(MvuStatus) or status == MvuStatus.ENTITY_MISBEHAVING:
        return None  # each has a rule of its own
    observed, expected = name_of(MvuStatus, status), "SUCCESS or NOT_IMPLEMENTED"
    opening = f"{command_name(event)} is answered with {observed}"
    if event.topic != M.GET_MILAN_INFO:
        message = f"{opening}, a status that is reserved before Milan 1.3."
        disputed = event.pdu.command_type < M.BIND_STREAM and not event.entity.profile.within(MILAN_TO_1_1)
        severity = INFO if disputed else None
        return Fault(message, expected=expected, observed=observed, severity=severity, profiles=MILAN_TO_1_2)
    if not event.transaction or event.transaction.pdu.problems:
        return None
    return Fault(f"{opening}; {expected} is expected.", expected=expected, observed=observed, related=event.evidence)


@rule(WARNING, "Milan 1.3 5.4.4", MILAN, topics=[M.GET_SYSTEM_UNIQUE_ID])
def mvu_edition_layout(event: MvuAnswer, _: Network) -> Verdict:
    """GET_SYSTEM_UNIQUE_ID has the layout of the edition that the entity claims.

    Milan 1.3 added a 64-byte system name. Controllers choose the layout by GET_MILAN_INFO.

    Fix: send control_data_length 92 from Milan 1.3, and the ID alone before.
    """
    answer = event.payload
    if event.status or not isinstance(answer, SystemUniqueId) or event.pdu.problems:
        return None
    named = answer.system_name is not None
    others = MILAN_TO_1_2 if named else MILAN_1_3
    if not event.entity.profile.possible & others:
        return PASS
    has, edition = ("has", "before Milan 1.3") if named else ("lacks", "in Milan 1.3")
    message = f"The GET_SYSTEM_UNIQUE_ID response {has} a system name, which is not its layout {edition}."
    return Fault(
        message, expected="24 or 28" if named else "92", observed=str(event.pdu.control_data_length), profiles=others
    )


@rule(WARNING, "Milan 1.3 5.4.4.4, 5.4.4.5", MILAN_FROM_1_2, topics=_CLOCK_REFERENCE)
def mvu_default_priority(event: MvuAnswer, network: Network) -> Verdict:
    """A clock domain's default media clock reference priority never changes.

    It is the manufacturer's ranking of the device as a clock source. Controllers treat a change as a fault and fall
    back to Milan 1.0.

    Fix: return the constant in every response, also to a SET command that carries another value.
    """
    info = event.payload
    if event.status or not isinstance(info, MediaClockReferenceInfo):
        return None
    before = network.mvu.of[event.entity].get(("default_mcr_prio", info.clock_domain_index))
    if before is None or before.value == info.default_mcr_prio:
        return PASS if before else None
    old, new = str(before.value), str(info.default_mcr_prio)
    message = f"The read-only default_mcr_prio of CLOCK_DOMAIN {info.clock_domain_index} changed from {old} to {new}."
    fault, model = Fault(message, expected=old, observed=new, related=[before.frame]), network.models.of[event.entity]
    fault.since, surprises = before.time, model.surprises
    fault.unless = lambda: model.surprises != surprises
    return fault


@rule(WARNING, "Milan 1.3 5.4.4.4", MILAN_FROM_1_2, topics=_CLOCK_REFERENCE, needs=Needs.CHANGES)
def mvu_clock_reference_set(event: MvuAnswer, network: Network) -> Verdict:
    """SET_MEDIA_CLOCK_REFERENCE_INFO changes the fields whose flags are set, and no others.

    A controller that sets only the priority otherwise clears the domain's name, and the reverse. A read within
    a second of the command must show what it set.

    Fix: test USER_MCR_PRIO_VALID and MEDIA_CLOCK_DOMAIN_NAME_VALID before storing each field.
    """
    info, commands = event.payload, network.mvu.last_set.get(event.entity)
    if event.status or event.pdu.u or not commands or not isinstance(info, MediaClockReferenceInfo):
        return None
    command, known = commands[-1], network.mvu.of[event.entity]
    own = event.asked is command.value and first_answer(event)
    if command.value.clock_domain_index != info.clock_domain_index or not (own or command.time < event.asked_at):
        return None
    for key, value in values_in(info):
        name, before = key[0], known.get(key)
        if name not in FLAGGED:
            continue
        sent, flagged = getattr(command.value, name), command.value.flags & FLAGGED[name]
        # A value that is the command's own shows that the command changed it, and not a front panel.
        only_command = before and before.time < command.time and all(each.time < before.time for each in commands[:-1])
        just_set = before and before.value == sent and command.time < before.time > network.now - SECOND
        if flagged and (own or just_set) and value != sent:
            expected, text, related, since = sent, f"sets it to {sent!r}", [command.frame], command.time
        elif not flagged and before and only_command and before.value != value == sent:
            expected, text = before.value, f"does not have its flag and it was {before.value!r}"
            related, since = [before.frame, command.frame], before.time
        else:
            continue
        domain = place(DescriptorType.CLOCK_DOMAIN, info.clock_domain_index)
        message = f"The {name} of {domain} is {value!r}, although SET_MEDIA_CLOCK_REFERENCE_INFO {text}."
        return Fault(message, expected=str(expected), observed=str(value), related=related, since=since, subject=domain)
    return PASS
