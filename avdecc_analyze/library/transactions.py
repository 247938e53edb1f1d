"""AECP and ACMP commands, each with what became of it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import Source
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import MAX_PENDING, Command, Stage
from avdecc_analyze.engine.transactions import Transaction as Pending
from avdecc_analyze.library.inputs import Capture, Profiles, profiles_of, source_of
from avdecc_analyze.library.tables import TIME, Records
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.display import present
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report.data.messages import Messages
from avdecc_analyze.rules.finding import iso_time

_PATIENCE = 20 * SECOND  # longer than the machines wait for a retry or a late response


@dataclass(frozen=True, slots=True)
class Transaction:
    """A command, with its retries and its final response."""

    frame: int  # of the first attempt
    time: str
    seconds: float
    protocol: str
    name: str
    sequence_id: int
    sender_id: str | None
    entity_id: str | None  # who is to answer
    entity_name: str | None
    attempts: int
    outcome: str  # "answered"; "timed out"; "waiting" if the capture ended first
    status: str | None
    response_frame: int | None
    response_seconds: float | None  # from the first attempt to the final response
    command: Pdu
    response: Pdu | None


_DTYPES = {
    "frame": "int64",
    "time": TIME,
    "seconds": "float64",
    **dict.fromkeys(("protocol", "name"), "string"),
    "sequence_id": "int64",
    **dict.fromkeys(("sender_id", "entity_id", "entity_name"), "string"),
    "attempts": "int64",
    **dict.fromkeys(("outcome", "status"), "string"),
    "response_frame": "Int64",
    "response_seconds": "float64",
}


def read_transactions(capture: Capture, *, profile: Profiles = None) -> Records[Transaction]:
    """Every AECP and ACMP command of a capture, in order, with its response and how long that took."""
    source = source_of(capture)
    messages = Messages(source, Options(profiles=profiles_of(profile)))
    transactions = (_transaction(pending, messages, source) for pending in _settled(messages))
    return Records(transactions, _DTYPES, source.info.warnings)


def _settled(messages: Messages) -> Iterator[Pending]:
    """Each transaction, once no later frame can change it."""
    network, waiting = messages.network, deque[Pending]()

    def begin(event: Command) -> None:
        if event.transaction.attempts[0] is event.frame:
            waiting.append(event.transaction)

    def settled(pending: Pending) -> bool:
        idle = network.now - max(pending.last_sent_at, pending.waiting_since)
        return pending.stage is Stage.ANSWERED or idle > _PATIENCE or len(waiting) > MAX_PENDING

    network.bus.on(Command, begin)
    for _ in messages:
        while waiting and settled(waiting[0]):
            yield waiting.popleft()
    yield from waiting


def _transaction(pending: Pending, messages: Messages, source: Source) -> Transaction:
    asked, answer, context, decode = pending.attempts[0], pending.response, messages.context, messages.network.decode
    command = decode(asked.payload, asked.missing)
    response = decode(answer.payload, answer.missing) if answer else None
    sender_id, entity_id = pending.commander.entity_id, pending.responder.entity_id
    return Transaction(
        frame=asked.number,
        time=iso_time(asked.time),
        seconds=(asked.time - (source.info.first_time or 0)) / SECOND,
        protocol=present.protocol_of(command),
        name=present.name(command, context).removesuffix("_COMMAND"),
        sequence_id=pending.pdu.sequence_id,
        sender_id=None if sender_id is None else eui64(sender_id),
        entity_id=None if entity_id is None else eui64(entity_id),
        entity_name=None if entity_id is None else context.entity_name(entity_id),
        attempts=len(pending.attempts),
        outcome=pending.stage.value,
        status=None if response is None else present.to_fields(response).get("status_text"),
        response_frame=answer.number if answer else None,
        response_seconds=(pending.answered_at - pending.sent_at) / SECOND if answer else None,
        command=command,
        response=response,
    )
