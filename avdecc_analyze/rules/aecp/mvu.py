"""Milan's own commands and GET_DYNAMIC_INFO: what they must hold in each edition."""

from avdecc_analyze.engine.profile import MILAN, MILAN_1_3, MILAN_FROM_1_2, MILAN_TO_1_2, NOT_MILAN
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, AemAnswer, MvuAnswer
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import DYNAMIC_INFO_PAYLOADS, DynamicInfo
from avdecc_analyze.protocol.avdecc.aecp import MvuPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, MvuStatus
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures
from avdecc_analyze.protocol.avdecc.mvu import MediaClockReferenceInfo, MilanInfo, MvuQuery, SystemUniqueId
from avdecc_analyze.protocol.display.values import name_of, names_by_value, version
from avdecc_analyze.protocol.schema.records import Record, field_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import command_name, first_answer
from avdecc_analyze.rules.shared.wording import differences, flags, listed

_INFO, _DYNAMIC = [M.GET_MILAN_INFO], [AemCommand.GET_DYNAMIC_INFO]
_FEATURES = sum(MilanFeatures)
_FEATURES_OF_1_3 = MilanFeatures.MVU_BINDING | MilanFeatures.TALKER_SIGNAL_PRESENCE
_VERSION_1_3 = 0x01030000
_BINDING = M.BIND_STREAM, M.UNBIND_STREAM
_MANDATORY = M.GET_MILAN_INFO, M.GET_MEDIA_CLOCK_REFERENCE_INFO, M.GET_STREAM_INPUT_INFO_EX, *_BINDING
_STATIC = "protocol_version", "features_flags", "certification_version", "specification_version"
_AEM_HEADER, _MAX_LENGTH = 12, 524  # of control_data_length
_LARGEST_RECORD = 8 + 136  # GET_COUNTERS


def _reserved(role: str, value: int) -> Verdict:
    message = f"The reserved field of the GET_MILAN_INFO {role} is 0x{value:04x}, not 0."
    return Fault(message, expected="0", observed=f"0x{value:04x}") if value else PASS


def _milan_info(event: MvuAnswer) -> MilanInfo | None:
    """A response that surely is one to GET_MILAN_INFO: some entities put that command_type on all MVU responses."""
    info = event.payload
    return info if event.transaction and not event.status and isinstance(info, MilanInfo) else None


@rule(WARNING, "Milan 2019 7.4.1", topics=_INFO)
def milan_info_version(event: MvuAnswer, _: Network) -> Verdict:
    """GET_MILAN_INFO has protocol_version 1, and a specification_version only from Milan 1.3.

    Controllers use these to choose their commands, and treat version 0 as not Milan.

    Fix: send protocol_version 1. Append specification_version only if the entity follows 1.3 or later.
    """
    info = _milan_info(event)
    if info is None:
        return None
    if info.protocol_version != 1:
        message = f"GET_MILAN_INFO has protocol_version {info.protocol_version}, not 1."
        return Fault(message, expected="1", observed=str(info.protocol_version), related=event.evidence)
    if info.specification_version is None or info.specification_version >= _VERSION_1_3 or event.pdu.problems:
        return PASS
    observed = version(info.specification_version)
    message = f"GET_MILAN_INFO has specification_version {observed}, but that field came with Milan 1.3."
    return Fault(
        message, expected="1.3.0.0 or later", observed=observed, related=event.evidence, reference="Milan 1.3 5.4.4.1"
    )


@rule(WARNING, "Milan 2019 7.4.1; Milan 1.3 5.4.4.1", MILAN, topics=_INFO)
def milan_info_features(event: MvuAnswer, _: Network) -> Verdict:
    """GET_MILAN_INFO sets only the feature bits that its edition has.

    A controller that sees MVU_BINDING binds by MVU, which an entity before Milan 1.3 does not have. Bits above 0x8 are
    judged only up to Milan 1.3.

    Fix: clear the bits, or send the specification_version that has them.
    """
    info = _milan_info(event)
    if info is None or (info.specification_version or 0) >> 16 > _VERSION_1_3 >> 16:
        return None
    known = _FEATURES if info.specification_version is not None else _FEATURES & ~_FEATURES_OF_1_3
    extra = info.features_flags & ~known
    if not extra:
        return PASS
    edition = "before Milan 1.3" if info.specification_version is None else "in Milan 1.3"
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
def milan_info_changed(event: MvuAnswer, _: Network) -> Verdict:
    """GET_MILAN_INFO stays the same until the entity restarts or changes its configuration.

    Controllers read it once, so two of them would treat the entity differently.

    Fix: answer from constants, and do not advertise before they are set.
    """
    info, before = _milan_info(event), event.entity.profile.info
    if info is None or before is None or event.pdu.problems or event.entity.profile.open & NOT_MILAN:
        return None
    wrong = differences(*({name: getattr(each, name) for name in _STATIC} for each in (info, before.value)))
    if not wrong:
        return PASS
    message = f"GET_MILAN_INFO has {wrong[0]}, but it had {wrong[1]} and the entity has not restarted."
    return Fault(message, expected=wrong[1], observed=wrong[0], related=[before.frame], since=before.time)


@rule(ERROR, "Milan 2019 7.4.1; Milan 1.3 5.4.4", MILAN, topics=_MANDATORY)
def mvu_mandatory_command(event: MvuAnswer, _: Network) -> Verdict:
    """An entity implements the MVU commands of its edition and its features.

    Every Milan entity has GET_MILAN_INFO: refusing it is an error where --profile says that the entity is Milan, and a
    warning where it has answered before. Milan 1.3 is said to add GET_MEDIA_CLOCK_REFERENCE_INFO and
    GET_STREAM_INPUT_INFO_EX, and the MVU_BINDING feature promises BIND_STREAM and UNBIND_STREAM; these are warnings.

    Fix: implement the command, or claim the edition and the features that the entity has.
    """
    entity = event.entity
    if event.status != MvuStatus.NOT_IMPLEMENTED or not event.transaction:
        return None if event.status else PASS
    message = f"{command_name(event)} is answered with NOT_IMPLEMENTED, but the command is mandatory."
    fault = Fault(message, expected="SUCCESS", observed="NOT_IMPLEMENTED", related=event.evidence)
    fault.severity, fault.reference, fault.profiles = WARNING, "Milan 1.3 5.4.4", MILAN_1_3
    if event.topic == M.GET_MILAN_INFO:
        before = entity.profile.info
        fault.reference, fault.profiles = "Milan 2019 7.4.1", MILAN
        if entity.profile.forced:
            fault.severity = ERROR
        elif before and not entity.profile.open & NOT_MILAN:
            fault.related, fault.since = [before.frame, *event.evidence], before.time
        else:
            return None
        return fault
    if event.topic in _BINDING:
        return fault if entity.has_feature(MilanFeatures.MVU_BINDING) else None
    listens = entity.advert is not None and entity.advert.listener_stream_sinks > 0
    return fault if listens or event.topic != M.GET_STREAM_INPUT_INFO_EX else None


@rule(WARNING, "Milan 2019 7.2.3; Milan 1.3 5.4.3")
def mvu_status_code(event: MvuAnswer, _: Network) -> Verdict:
    """An MVU response has SUCCESS or NOT_IMPLEMENTED; Milan 1.3 adds more codes, but not for GET_MILAN_INFO.

    Controllers treat an entity as broken if GET_MILAN_INFO gets another status. Older ones know no other codes.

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
        return Fault(message, expected=expected, observed=observed, profiles=MILAN_TO_1_2)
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


@rule(
    WARNING,
    "Milan 1.3 5.4.4.4, 5.4.4.5",
    MILAN_FROM_1_2,
    topics=[M.SET_MEDIA_CLOCK_REFERENCE_INFO, M.GET_MEDIA_CLOCK_REFERENCE_INFO],
)
def mvu_default_priority(event: MvuAnswer, network: Network) -> Verdict:
    """A clock domain's default media clock reference priority never changes.

    It is the manufacturer's ranking of the device as a clock source. Controllers treat a change as a fault and fall
    back to Milan 1.0.

    Fix: return the constant in every response, also to a SET command that carries another value.
    """
    info = event.payload
    if event.status or not isinstance(info, MediaClockReferenceInfo):
        return None
    before = network.readings.of[event.entity].default_priorities.get(info.clock_domain_index)
    if before is None or before.value == info.default_mcr_prio:
        return PASS if before else None
    old, new = str(before.value), str(info.default_mcr_prio)
    message = f"The read-only default_mcr_prio of CLOCK_DOMAIN {info.clock_domain_index} changed from {old} to {new}."
    return Fault(message, expected=old, observed=new, related=[before.frame], since=before.time)


def _forbidden(questions: DynamicInfo) -> str:
    types = sorted({record.command_type for record in questions.records} - DYNAMIC_INFO_PAYLOADS.keys())
    return listed(name_of(AemCommand, each) for each in types) if types else ""


@rule(INFO, "IEEE 1722.1-2021 7.4.76", topics=_DYNAMIC)
def dynamic_info_command(event: AecpCommand, _: Network) -> Verdict:
    """A GET_DYNAMIC_INFO command holds only the GET commands whose responses have a fixed size.

    Any other makes the entity refuse the whole command.

    Fix: send GET_CONTROL, GET_AVB_INFO, GET_AS_PATH, the map commands and all others on their own.
    """
    questions = getattr(event.pdu, "payload", None)
    if not isinstance(questions, DynamicInfo):
        return None
    if forbidden := _forbidden(questions):
        message = f"The GET_DYNAMIC_INFO command holds {forbidden}, which is not allowed there."
        return Fault(message, expected="fixed-size GET commands", observed=forbidden)
    return PASS


@rule(WARNING, "IEEE 1722.1-2021 7.4.76; Milan 1.2 5.4.2.29", topics=_DYNAMIC)
def dynamic_info_records(event: AemAnswer, _: Network) -> Verdict:
    """A GET_DYNAMIC_INFO response has one record for each question, in order, except those that do not fit.

    Controllers match the records to their questions, and test for the command by sending an empty one. A command that
    holds a forbidden command is refused as a whole.

    Fix: set control_data_length from the records written, and answer BAD_ARGUMENTS to a command that is not allowed.
    """
    questions, records = event.asked, field_of(event.payload, "records")
    if event.status or not isinstance(questions, DynamicInfo) or not first_answer(event):
        return None
    if not isinstance(event.payload, Record) or event.pdu.problems:
        return None  # a wrong length is a fault of its own
    size, related = event.pdu.control_data_length - _AEM_HEADER, event.evidence
    if not questions.records and size > 0:
        message = f"An empty GET_DYNAMIC_INFO is answered with {size} bytes of records; none are expected."
        return Fault(message, expected="0 bytes", observed=f"{size} bytes", related=related)
    if forbidden := _forbidden(questions):
        message = f"GET_DYNAMIC_INFO with {forbidden} inside is answered with SUCCESS; BAD_ARGUMENTS is expected."
        return Fault(message, expected=AemStatus.BAD_ARGUMENTS.name, observed="SUCCESS", related=related)
    unanswered = (question.command_type for question in questions.records)
    for position, record in enumerate(records):
        if record.command_type not in unanswered:  # this consumes the questions up to the one that it answers
            observed = name_of(AemCommand, record.command_type)
            message = f"Record {position} of the GET_DYNAMIC_INFO response is {observed}, which was not asked there."
            return Fault(message, expected="the command's records, in order", observed=observed, related=related)
    if len(records) == len(questions.records) or event.pdu.control_data_length + _LARGEST_RECORD > _MAX_LENGTH:
        return PASS
    expected, observed = str(len(questions.records)), str(len(records))
    message = f"GET_DYNAMIC_INFO answers {observed} of {expected} questions, although there is room for more."
    return Fault(message, expected=expected, observed=observed, related=related)
