"""GET_DYNAMIC_INFO: many reads in one command."""

from avdecc_analyze.engine.profile import MILAN_FROM_1_2
from avdecc_analyze.machines.aecp.dispatch import LENGTH_LIMIT, AecpCommand, AemAnswer, IrregularResponse
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem.commands import DYNAMIC_INFO_PAYLOADS, DynamicInfo
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.display.values import name_of
from avdecc_analyze.protocol.schema.records import Record, field_of
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import first_answer, status_fault
from avdecc_analyze.rules.shared.wording import listed

_DYNAMIC = [AemCommand.GET_DYNAMIC_INFO]
_REFUSALS = AemStatus.BAD_ARGUMENTS, AemStatus.NO_RESOURCES, AemStatus.NOT_SUPPORTED
_AEM_HEADER = 12  # of control_data_length
_LARGEST_RECORD = 8 + 136  # GET_COUNTERS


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
    holds a forbidden command is refused as a whole. From Milan 1.2 no other is.

    Fix: set control_data_length from the records written, and answer BAD_ARGUMENTS to a command that is not allowed.
    """
    questions, records = event.asked, field_of(event.payload, "records")
    if not isinstance(questions, DynamicInfo) or not event.transaction or not first_answer(event):
        return None
    if event.status:
        if event.status not in _REFUSALS or _forbidden(questions) or event.transaction.pdu.problems:
            return None
        fault = status_fault(event, ", although it holds only what is allowed", "SUCCESS")
        fault.profiles = MILAN_FROM_1_2
        return fault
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
    if len(records) == len(questions.records) or event.pdu.control_data_length + _LARGEST_RECORD > LENGTH_LIMIT:
        return PASS
    expected, observed = str(len(questions.records)), str(len(records))
    message = f"GET_DYNAMIC_INFO answers {observed} of {expected} questions, although there is room for more."
    return Fault(message, expected=expected, observed=observed, related=related)


@rule(WARNING, "IEEE 1722.1-2021 7.4.76.2", topics=[None, *_DYNAMIC])
def dynamic_info_in_progress(event: IrregularResponse | AemAnswer, _: Network) -> Verdict:
    """GET_DYNAMIC_INFO is never answered with IN_PROGRESS, as a whole or in a record.

    It holds only reads that the entity can answer at once, and controllers do not wait longer for it.

    Fix: answer from the stored values.
    """
    pdu = event.pdu
    if not isinstance(pdu, AemPdu) or pdu.command_type != AemCommand.GET_DYNAMIC_INFO:
        return None
    records = field_of(pdu.payload, "records") if isinstance(event, AemAnswer) and not pdu.status else None
    if AemStatus.IN_PROGRESS not in (pdu.status, *(record.status for record in records or ())):
        return PASS
    subject = "A record of GET_DYNAMIC_INFO" if records else "GET_DYNAMIC_INFO"
    return Fault(
        f"{subject} is answered with IN_PROGRESS; a final status is expected.",
        expected="a final status",
        observed="IN_PROGRESS",
        related=event.transaction.attempts[:] if event.transaction else [],
        subject="GET_DYNAMIC_INFO",
    )
