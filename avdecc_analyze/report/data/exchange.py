"""One frame of a capture, and the other frames of its exchange."""

from collections import deque

from avdecc_analyze.capture.frames import RecordSource
from avdecc_analyze.capture.items import GPTP, Frame
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import Command, Response, Transaction
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.gptp import GptpMessage

_SEQUENCE_ID = slice(30, 32)  # of gPTP
_NEAR = SECOND // 10
_FAMILIES = (
    {GptpMessage.SYNC, GptpMessage.FOLLOW_UP},
    {GptpMessage.PDELAY_REQ, GptpMessage.PDELAY_RESP, GptpMessage.PDELAY_RESP_FOLLOW_UP},
)


class TransactionOf:
    """An observer that keeps the transaction to which one frame belongs."""

    def __init__(self, number: int, network: Network) -> None:
        self._number = number
        self._transaction: Transaction | None = None
        network.bus.on(Command, self._heard)
        network.bus.on(Response, self._heard)

    def _heard(self, event: Command | Response) -> None:
        if event.frame.number == self._number:
            self._transaction = event.transaction

    def frames(self) -> list[Frame]:
        transaction = self._transaction
        return [*transaction.attempts, *filter(None, [transaction.response])] if transaction else []


def find(source: RecordSource, number: int) -> tuple[Frame | None, list[Frame]]:
    """The frame, unless it is of no protocol of AVB; and for gPTP, the messages that belong with it."""
    found, near = None, deque[Frame](maxlen=64)
    for item in source.with_stream_frames():
        if not isinstance(item, Frame):
            continue
        if item.number > number and not (found and found.ethertype == GPTP and item.time < found.time + _NEAR):
            break
        found = item if item.number == number else found
        if item.ethertype == GPTP and not item.copy_of:
            near.append(item)
    if not found or found.ethertype != GPTP:
        return found, []
    family = next((each for each in _FAMILIES if found.payload[0] & 15 in each), ())
    alike = (each for each in near if each.payload[0] & 15 in family and abs(each.time - found.time) < _NEAR)
    return found, [each for each in alike if each.payload[_SEQUENCE_ID] == found.payload[_SEQUENCE_ID]]
