"""The peer delay exchange: who answers a port's requests, how soon, and what that says of the link."""

from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.gptp.intervals import steps
from avdecc_analyze.machines.gptp.links import MAX_PEERS, PortIdentity
from avdecc_analyze.machines.gptp.ports import PortEvent, Ports, PtpPort
from avdecc_analyze.machines.gptp.two_step import TwoStep
from avdecc_analyze.protocol.avb.gptp import PdelayReq, PdelayResp, PdelayRespFollowUp

RESPONSE_TIME = 15 * MILLISECOND
ALLOWED_LOST_RESPONSES = 3
CROWDED = 3  # requests in a row with several responders, after which a Milan port stops asking


class RequestSent(PortEvent):
    """A Pdelay_Req after one that several ports answered."""


class RespondedLate(PortEvent):
    """Both by the responder's timestamps and by the capture's."""

    request: Fact[PdelayReq]


def _requester(pdu: PdelayResp | PdelayRespFollowUp) -> PortIdentity:
    return pdu.requesting_clock_identity, pdu.requesting_port_number


class Pdelay:
    def __init__(self, ports: Ports) -> None:
        self._ports = ports
        self._links = ports.links

    def request(self, port: PtpPort, request: Fact[PdelayReq]) -> None:
        pdu, requests = request.value, port.requests
        self._links.identify(port.port, (pdu.source_clock_identity, pdu.source_port_number))
        if not self._ports.note(port, requests, request):
            return
        if len(port.responders) < 2 or requests.since == request.time:
            port.crowded = 0
        if port.crowded:
            self._ports.emit(RequestSent, port, request.frame, None)
        if port.unanswered > ALLOWED_LOST_RESPONSES or requests.gap > requests.timeout:
            port.answered_since = None
        port.unanswered, port.responders = port.unanswered + 1, set()

    def response(self, port: PtpPort, response: Fact[PdelayResp]) -> None:
        pdu = response.value
        self._links.identify(port.port, (pdu.source_clock_identity, pdu.source_port_number))
        self._links.answered(port.port, _requester(pdu))
        requester = self._asker(pdu)
        request = requester.requests.latest if requester else None
        # The request before or after: a response can be very late, or overtake its request in the capture.
        if requester and request and min(steps(request.value, pdu), steps(pdu, request.value)) <= 1:
            port.blind_responses = requester.unanswered = 0
            requester.answered_since = requester.answered_since or response.time
            if not steps(request.value, pdu) and len(requester.responders) < MAX_PEERS:
                requester.crowded += len(requester.responders) == 1 and port.port not in requester.responders
                requester.responders.add(port.port)
        elif not requester or not requester.requests.running(response.time):
            port.blind_responses += 1
        two_step = self._two_step(port, pdu)
        if two_step.first and not steps(two_step.first.value, pdu):
            return
        if timestamp := two_step.begin(response, has_timestamp=pdu.correction_field > 0):
            self._measure(port, response, timestamp.value)
        self._ports.report(port, two_step)

    def follow_up(self, port: PtpPort, follow_up: Fact[PdelayRespFollowUp]) -> None:
        two_step = self._two_step(port, follow_up.value)
        if response := two_step.follow(follow_up):
            self._measure(port, response, follow_up.value)
        self._ports.report(port, two_step)

    def _asker(self, pdu: PdelayResp) -> PtpPort | None:
        named = self._links.named(_requester(pdu))
        return self._ports.of[named] if named else None

    @staticmethod
    def _two_step(port: PtpPort, pdu: PdelayResp | PdelayRespFollowUp) -> TwoStep[PdelayResp, PdelayRespFollowUp]:
        if (key := _requester(pdu)) not in port.responses:
            if len(port.responses) >= MAX_PEERS:
                del port.responses[next(iter(port.responses))]
            port.responses[key] = TwoStep()
        return port.responses[key]

    def _measure(self, port: PtpPort, response: Fact[PdelayResp], last: PdelayResp | PdelayRespFollowUp) -> None:
        pdu, requester = response.value, self._asker(response.value)
        recent = (requester.requests.latest, requester.requests.previous) if requester else ()
        request = next((each for each in recent if each and not steps(each.value, pdu)), None)
        if not requester or not request:
            return
        turnaround = pdu.correction_field >> 16
        if isinstance(last, PdelayRespFollowUp):
            turnaround += (last.response_origin_seconds - pdu.request_receipt_seconds) * SECOND
            turnaround += last.response_origin_nanoseconds - pdu.request_receipt_nanoseconds
            turnaround += last.correction_field >> 16
        if self._ports.peer(requester) is port:
            reverse = port.delay if port.requests.latest else None
            requester.delay.note(request.frame.time, response.frame.time, turnaround, reverse)
        if (took := min(turnaround, response.frame.time - request.frame.time)) > RESPONSE_TIME:
            port.late_responses, port.slowest_response = port.late_responses + 1, max(port.slowest_response, took)
            self._ports.emit(RespondedLate, port, response.frame, None, request)
