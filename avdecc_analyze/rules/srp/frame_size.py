"""Bandwidth: the frame size that a talker declares, against its stream format."""

from avdecc_analyze.connections.agreement_events import TalkerParametersStable
from avdecc_analyze.connections.summary import Milestone
from avdecc_analyze.engine.profile import ANY, MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import OUTPUT
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.machines.srp.declarations import STABLE, TalkerDeclared
from avdecc_analyze.machines.srp.ports import standing
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.formats import AafFormat, CrfFormat, Iec61883AudioFormat
from avdecc_analyze.protocol.avb.avtp import SAMPLE_BYTES
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import place
from avdecc_analyze.rules.srp.declarations import declares, is_sent, stream

_BELIEVED = 60 * SECOND  # for how long a format that was read counts, if no notification would tell of a change
_HEADERS = 42  # bytes that a bridge adds for Ethernet, and that a talker may wrongly count too


def _frame_size(stream_format: int) -> int | None:
    """The AVTPDU's length in bytes; for IEC 61883-6, the least that its longest can have."""
    parsed = formats.parse(stream_format)
    fields = parsed.fields
    if isinstance(fields, CrfFormat):
        return 20 + 8 * fields.timestamps_per_pdu
    if parsed.up_to or not parsed.channels or not parsed.rate:
        return None
    if isinstance(fields, AafFormat) and fields.sample_format in SAMPLE_BYTES:
        return 24 + SAMPLE_BYTES[fields.sample_format] * fields.samples_per_frame * parsed.channels
    return 32 + 4 * -(-parsed.rate // 8000) * parsed.channels if isinstance(fields, Iec61883AudioFormat) else None


@rule(WARNING, "Milan 1.3 4.3.3.2", blocks=Milestone.AUDIO)
def srp_frame_size(event: TalkerParametersStable, network: Network) -> Verdict:
    """The MaxFrameSize that a talker declares fits its stream format.

    For AAF that is 24 bytes and the samples, and for Milan's CRF 28 bytes; up to Milan 1.2, one byte more. With less,
    too little bandwidth is reserved, and bridges delay or drop frames. With more, bandwidth is wasted: that is a fault
    only in Milan, and an info if it is no more than the Ethernet overhead.

    Fix: work MaxFrameSize out from the current format, without the Ethernet header, and again when the format changes.
    """
    offer, model = event.offer, network.models.of.get(event.entity)
    stated = model.setting(Setting.STREAM_FORMAT, OUTPUT, offer.index) if model else None
    talkers = standing(network.srp.reservation(offer.parameters.stream_id).talkers.values())
    declaration = max(talkers, key=lambda each: each.frame.source in event.entity.macs, default=None)
    if not declaration or not stated or not isinstance(stated.value, int) or not (size := _frame_size(stated.value)):
        return None
    attribute, known = declaration.value, formats.is_milan_aaf(stated.value) or formats.is_milan_crf(stated.value)
    declared = attribute.max_frame_size
    # IEC 61883-6 may spread an interval's samples over several frames.
    frames = attribute.max_interval_frames if formats.parse(stated.value).kind is formats.FormatKind.IEC_61883_6 else 1
    short = declared * max(frames, 1) < size
    if not short and (declared <= size + 1 or not known):
        return PASS
    # A declaration from before the format was read may be on its way out; one from long after may have another format.
    current = stated.time > declaration.since - _BELIEVED or network.registrations.listening(event.entity, stated.time)
    if not current or network.now - stated.time < STABLE - SECOND or (short and is_sent(declaration, network)):
        return None  # frames that exceed the declaration have a finding of their own
    return Fault(
        f"{place(OUTPUT, offer.index)} declares a MaxFrameSize of {declared} bytes in MSRP, but its format "
        f"({formats.describe(stated.value)}) has frames of {size} bytes.",
        expected=f"MaxFrameSize {size}",
        observed=f"MaxFrameSize {declared}",
        at=declaration.frame,
        related=[stated.frame],
        since=min(stated.time, declaration.last),
        severity=None if short or declared > size + 1 + _HEADERS else INFO,
        profiles=ANY if short else MILAN,
        unless=lambda: declaration.ended is not None and declaration.last < stated.time + SECOND,
        changeable=stated.time < declaration.since - STABLE,
        subject=place(OUTPUT, offer.index),
        harms=[attribute.stream_id] if short else (),
    )


@rule(WARNING, "Milan 1.3 4.3.3.2")
def srp_interval_frames(event: TalkerDeclared, _: Network) -> Verdict:
    """A talker declares a MaxIntervalFrames of 1 in Milan, and never 0.

    Bridges reserve MaxFrameSize this many times in each class interval. With 0 nothing is reserved. With more than 1 a
    Milan stream takes bandwidth that it never uses.

    Fix: declare 1, and send one frame in each interval.
    """
    declaration = event.declaration
    frames, stream_id = declaration.value.max_interval_frames, declaration.value.stream_id
    if not event.by_talker:
        return None
    if frames == 1:
        return PASS
    return Fault(
        f"{declares(event)} with a MaxIntervalFrames of {frames} instead of 1.",
        expected="1",
        observed=str(frames),
        profiles=MILAN if frames else ANY,
        subject=stream(declaration),
        total=1,
        harms=() if frames else [stream_id],
    )
