"""Every sentence that is said of a connection: its steps, and the causes of missing audio."""

from typing import NamedTuple

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Cause, Milestone, Reason, StepKind
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.protocol.avdecc.enums import MsrpFailureCode
from avdecc_analyze.protocol.display.values import eui64, name_of


class StepText(NamedTuple):
    kind: StepKind
    text: str  # with the words below, and the values of the step
    timeout: bool = False  # no frame marks it: the wait that its frame began is over


class CauseText(NamedTuple):
    reason: Reason
    milestone: Milestone
    text: str

    def at(self, *frames: Frame | None, milestone: Milestone | None = None, **values: object) -> Cause:
        numbers = tuple(sorted({frame.number for frame in frames if frame}))
        return Cause(self.reason, milestone or self.milestone, self.text.format(**values).rstrip(), numbers)


def failure(code: int | None, bridge_id: int | None) -> str:
    return f"{name_of(MsrpFailureCode, code or 0)} at bridge {eui64(bridge_id or 0)}"


MILAN_WORDS = {"bind": "bind", "bound": "bound", "Bound": "Bound", "Unbound": "Unbound", "probes": "probes"}
IEEE_WORDS = dict(zip(MILAN_WORDS, ("connect", "connected", "Connected", "Disconnected", "asks"), strict=True))

BIND = StepText(StepKind.BIND, "Controller {controller} asks to {bind}{again}{by}")
BOUND = StepText(StepKind.BOUND, "{Bound}")
FOUND = StepText(StepKind.FOUND, "Already {bound}: the {bind} is not visible")
REFUSED = StepText(StepKind.REFUSED, "The listener answers {status}")
UNANSWERED = StepText(StepKind.UNANSWERED, "The listener does not answer", timeout=True)
PROBE = StepText(StepKind.PROBE, "The listener {probes} the talker")
OFFERED = StepText(StepKind.PROBE_ACCEPTED, "The talker offers stream {stream} to {address}, VLAN {vlan}")
PROBE_REFUSED = StepText(StepKind.PROBE_REFUSED, "The talker refuses: {status}")
PROBE_UNANSWERED = StepText(StepKind.PROBE_UNANSWERED, "The talker does not answer", timeout=True)
REPORTS_STREAM = StepText(StepKind.PROBE_ACCEPTED, "The listener reports stream {stream}")
REPORTS_REFUSAL = StepText(StepKind.PROBE_REFUSED, "The listener reports {status}")
REPORTS_NO_ANSWER = StepText(StepKind.PROBE_UNANSWERED, "The listener reports {status}")
REPORTS_FAILURE = StepText(StepKind.TALKER_FAILED, "The listener reports {failure}")
ADVERTISE = StepText(StepKind.TALKER_ADVERTISE, "{who} declares {attribute}{since}")
TALKER_FAILED = StepText(StepKind.TALKER_FAILED, "{who} declares {attribute}: {failure}{since}")
TALKER_WITHDRAWN = StepText(StepKind.TALKER_WITHDRAWN, "{who} withdraws {attribute}")
TALKER_TIMED_OUT = StepText(StepKind.TALKER_TIMED_OUT, "{who} does not renew {attribute}, which times out", True)
READY = StepText(StepKind.LISTENER_READY, ADVERTISE.text)
ASKING_FAILED = StepText(StepKind.LISTENER_ASKING_FAILED, ADVERTISE.text)
LISTENER_WITHDRAWN = StepText(StepKind.LISTENER_WITHDRAWN, TALKER_WITHDRAWN.text)
LISTENER_TIMED_OUT = StepText(StepKind.LISTENER_TIMED_OUT, TALKER_TIMED_OUT.text, timeout=True)
FLOWING = StepText(StepKind.AUDIO, "The stream has been flowing since frame {number}")
AUDIO = StepText(StepKind.AUDIO, "The stream {begins}: {encoding}")
INTERRUPTED = StepText(StepKind.INTERRUPTED, "The stream's frames stop")
LOCKED = StepText(StepKind.AUDIO, "The listener's counters say that it is locked to the stream")
UNLOCKED = StepText(StepKind.INTERRUPTED, "The listener's counters say that it has lost the stream")
COUNTED = StepText(StepKind.COUNTERS, "The listener counts {counters}")
STOPPED = StepText(StepKind.STOPPED, "The sink is stopped ({why})")
STARTED = StepText(StepKind.STARTED, "The sink is started ({why})")
DEPARTS = StepText(StepKind.LEFT, "The {role} departs")
EXPIRES = StepText(StepKind.LEFT, "The {role}'s last advertisement expires", timeout=True)
RESTARTED = StepText(StepKind.RESTARTED, "The {role} has restarted")
UNBOUND = StepText(StepKind.UNBOUND, "{Unbound}")
REBOUND = StepText(StepKind.UNBOUND, "{Bound} to another source")
REPLACED = StepText(StepKind.UNBOUND, "A request for another source replaces it")
RECONFIGURED = StepText(StepKind.UNBOUND, "The listener has changed to another configuration")
REPORTS_UNBOUND = StepText(StepKind.UNBOUND, "The listener reports that it has no talker")

GONE = {Presence.DEPARTED: "has departed", Presence.EXPIRED: "has stopped advertising"}
UNHEARD = "Nothing from it is in the capture: it is off, it is on another network, or the ID is wrong."
REFUSALS = {
    "LISTENER_UNKNOWN_ID": "it has no sink {sink}",
    "TALKER_UNKNOWN_ID": "it has no source {source}",
    "TALKER_NO_STREAM_INDEX": "it has no free stream",
    "TALKER_DEST_MAC_FAIL": "it has no multicast address for the stream, so MAAP has not finished or is in conflict",
    "TALKER_NO_BANDWIDTH": "it could not reserve the bandwidth",
    "TALKER_EXCLUSIVE": "it accepts only one listener, and already has one",
    "LISTENER_EXCLUSIVE": "the sink is connected to another source",
    "CONTROLLER_NOT_AUTHORIZED": "another controller has locked or acquired it",
    "ENTITY_LOCKED": "another controller has locked it",
    "NO_SUCH_DESCRIPTOR": "it has no sink {sink}",
    "INCOMPATIBLE_REQUEST": "the request came on the wrong network port, or for another traffic class",
}
FAILURES: dict[int | None, str] = {
    MsrpFailureCode.INSUFFICIENT_BANDWIDTH: "A link on the path is full.",
    MsrpFailureCode.INSUFFICIENT_TRAFFIC_CLASS_BANDWIDTH: "A link on the path has no room left for this class.",
    MsrpFailureCode.INSUFFICIENT_BRIDGE_RESOURCES: "The bridge cannot hold more streams.",
    MsrpFailureCode.EGRESS_PORT_NOT_AVB_CAPABLE: "A port on the path has AVB off, or no gPTP peer.",
    MsrpFailureCode.STREAM_ID_IN_USE: "Another talker uses the same stream ID.",
    MsrpFailureCode.STREAM_DESTINATION_ADDRESS_IN_USE: "Another stream uses the same address.",
    MsrpFailureCode.SR_CLASS_PRIORITY_MISMATCH: "The two ends of a link give the class different priorities.",
}

_BIND, _PROBE, _DECLARATION, _READY, _AUDIO, _PLAYBACK = Milestone
LISTENER_GONE = CauseText(Reason.LISTENER_GONE, _BIND, "The listener {gone}.")
LISTENER_SILENT = CauseText(Reason.LISTENER_SILENT, _BIND, "The listener does not answer the controller. {absence}")
LISTENER_REFUSES = CauseText(Reason.LISTENER_REFUSES, _BIND, "The listener refuses with {refusal}.")
ANSWER_IGNORED = CauseText(Reason.ANSWER_IGNORED, _PROBE, "The talker accepted, but the listener reports a timeout.")
TALKER_SILENT = CauseText(Reason.TALKER_SILENT, _PROBE, "The talker does not answer the listener. {absence}")
TALKER_AWAITED = CauseText(Reason.TALKER_SILENT, _PROBE, f"The listener waits for its talker. {UNHEARD}")
TALKER_REFUSES = CauseText(Reason.TALKER_REFUSES, _PROBE, "The talker refuses with {refusal}.")
TALKER_GONE = CauseText(Reason.TALKER_GONE, _PROBE, "The talker {gone}.")
NOT_PROBING = CauseText(Reason.LISTENER_NOT_PROBING, _PROBE, "The talker advertises, but the sink does not probe it.")
_CLOCKS = "The listener follows grandmaster {ours} and the talker {theirs}, so they have no common time."
GRANDMASTERS_DIFFER = CauseText(Reason.GRANDMASTERS_DIFFER, _PROBE, _CLOCKS)
FAILED = CauseText(Reason.RESERVATION_FAILED, _DECLARATION, "The reservation failed: {failure}. {meaning}")
FAILED_UNSEEN = FAILED._replace(text="The listener reports a failed reservation; the reason is not visible from here.")
WITHDRAWN = CauseText(Reason.NOT_DECLARED, _DECLARATION, "The talker's MSRP declaration has been withdrawn.")
TIMED_OUT = WITHDRAWN._replace(text="The talker's MSRP declaration was not renewed, and has timed out.")
UNDECLARED = WITHDRAWN._replace(text="The talker sends MSRP, but does not declare this stream.")
NOT_FORWARDED = WITHDRAWN._replace(text="No declaration of the stream reaches the listener from its neighbour {mac}.")
NOT_REGISTERED = WITHDRAWN._replace(text="The listener reports that the talker's MSRP declaration does not reach it.")
PARAMETERS_DIFFER = CauseText(
    Reason.PARAMETERS_DIFFER,
    _DECLARATION,
    "MSRP declares the stream to {declared}, but the listener was given {given}.",
)
ASKING = CauseText(Reason.NOT_READY, _READY, "{who} declares Asking Failed, so the talker does not send.")
NOT_READY = ASKING._replace(text="The listener does not declare Listener Ready, so the stream is not sent to it.")
OTHER_VLANS = CauseText(Reason.VLAN_NOT_JOINED, _READY, "The listener joins VLANs, but not the stream's VLAN {vlan}.")
ADDRESS_CONFLICT = CauseText(Reason.ADDRESS_CONFLICT, _AUDIO, "{mac} claims the stream's address {address} in MAAP.")
FRAMES_STOP = CauseText(Reason.NO_FRAMES, _AUDIO, "The stream's frames stop at frame {number}.")
NOT_SENT = FRAMES_STOP._replace(text="The talker does not send this stream, though the capture shows its others.")
NOT_LOCKED = CauseText(Reason.NOT_LOCKED, _AUDIO, "The listener's counters say that it is not locked to the stream.")
FORMATS_DIFFER = CauseText(
    Reason.FORMATS_DIFFER, _PLAYBACK, "The formats differ: the talker {sends} {sent}; the sink is set to {wanted}."
)
UNSUPPORTED = FORMATS_DIFFER._replace(text="The listener's counters say that the stream's format is not the sink's.")
SINK_STOPPED = CauseText(Reason.SINK_STOPPED, _PLAYBACK, "The sink is stopped: it plays nothing until START_STREAMING.")
SINK_UNMAPPED = CauseText(Reason.NO_MAPPING, _PLAYBACK, "The listener maps no channel of this stream to an output.")
SOURCE_UNMAPPED = SINK_UNMAPPED._replace(text="The talker maps no channel into this stream.")
NO_SIGNAL = CauseText(Reason.NO_SIGNAL, _PLAYBACK, "The talker reports no signal on any channel: it sends silence.")
_LATE = (
    "The path may take {latency}, more than the talker's presentation time offset of {offset}, so audio can be late."
)
LATENCY = CauseText(Reason.LATENCY, _PLAYBACK, _LATE)
COUNTERS_RISING = CauseText(Reason.COUNTERS_RISING, _PLAYBACK, "The listener's error counters are rising: {rises}.")
