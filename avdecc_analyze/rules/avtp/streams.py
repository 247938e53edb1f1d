"""Streams: a stream's own frames, against what the devices say."""

from typing import Any

from avdecc_analyze.connections.agreement_events import Reserved, Sending, StreamIdInUse, StreamStable, Use
from avdecc_analyze.engine.profile import MILAN, MILAN_FROM_1_2
from avdecc_analyze.engine.tolerances import PATIENCE, SECOND
from avdecc_analyze.machines.acmp.stream_state import OUTPUT
from avdecc_analyze.machines.avtp.streams import StreamChanged
from avdecc_analyze.machines.srp.ports import Declaration
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.avtp import encoding_of
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.avtp.common import BELIEVED, misuse
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, place


def _subject(stream_id: int) -> str:
    return f"stream {eui64(stream_id)}"


@rule(WARNING, "Milan 2019 6.7.4, 8.4.1")
def stream_parameters(event: StreamStable, network: Network) -> Verdict:
    """A stream's frames have the ID, address, VLAN and priority that its talker declares.

    Bridges forward and shape a stream by the parameters of its reservation. Other frames are dropped, or flooded as
    ordinary traffic. Where MSRP is not visible, the talker's answer to the listener is used.

    Fix: build the frames' Ethernet header from the parameters of the talker attribute.
    """
    stream, declaration, offer = event.stream, event.declaration, event.offer
    observed = {"stream_id": stream.stream_id, "address": stream.shape.destination, "VLAN": stream.vlan_id}
    observed["priority"] = stream.priority
    stated: tuple[object, ...]
    if declaration and network.networks.together(declaration.frame, stream.recent) is not False:
        attribute, where, frame, since = declaration.value, "MSRP", declaration.last_frame, declaration.last
        stated = attribute.stream_id, attribute.destination_address, attribute.vlan_identifier, attribute.priority
    elif offer and offer.time > stream.flowing_since - (BELIEVED if offer.accepts else 0):
        stated = *offer.parameters[:2], offer.parameters.stream_vlan_id or None, None
        where, frame, since = offer.message, offer.frame, offer.time
    else:
        return None
    # A tag with VLAN 0 has only a priority: some drivers leave one where they took the VLAN off.
    expected = {k: v for k, v in zip(observed, stated, strict=True) if v is not None and observed[k] is not None}
    if stream.vlan_id == 0:
        expected.pop("VLAN", None)
    if misuse(stream.shape.destination or b""):  # stream-destination has that
        expected.pop("address", None)
    if not (wrong := differences(observed, expected)):
        return PASS
    message = (
        f"The frames of stream {eui64(stream.stream_id)} have {wrong[0]}, but the talker gave {wrong[1]} in {where}."
    )
    return Fault(
        message,
        expected=wrong[1],
        observed=wrong[0],
        related=[frame],
        since=since,
        subject=_subject(stream.stream_id),
        changeable=not declaration,
    )


@rule(WARNING, "Milan 2019 6.7.1, 7.3.10.2")
def stream_frames_format(event: StreamStable, network: Network) -> Verdict:
    """A stream's frames are in the format that its STREAM_OUTPUT reports.

    A controller matches a listener to the reported format, and the listener then discards every frame.

    Fix: apply SET_STREAM_FORMAT to the frames too, and report the format that is in use.
    """
    stream, stated, offer = event.stream, event.stream_format, event.offer
    if not stated or not stated.value or not isinstance(stated.value, int) or not stream.encoding or not offer:
        return None
    if not stream.encoding.conflicts(reported := encoding_of(stated.value)):
        return PASS
    if stated.time < stream.flowing_since - BELIEVED:
        return None
    sent = stream.encoding.text
    message = f"{place(OUTPUT, offer.index)} sends {sent}, but reports its format as {reported.text}."
    # With nobody registered, a front panel may have changed the format before the stream started.
    sure = stated.time > stream.flowing_since - SECOND or network.registrations.listening(event.entity, stated.time)
    return Fault(
        message,
        expected=reported.text,
        observed=sent,
        related=[stated.frame],
        since=stated.time,
        severity=None if sure else INFO,
        subject=place(OUTPUT, offer.index),
        changeable=stated.time < stream.flowing_since,
    )


@rule(WARNING, "Milan 2019 8.2.5, 8.2.7", MILAN)
def stream_without_listener(event: Sending, _: Network) -> Verdict:
    """A talker sends a stream only while a listener is Ready for it.

    The first bridge drops the frames, but they use up the link, and the talker's counters claim a stream that nobody
    has.

    Fix: start and stop each stream by the registered listener attribute alone, never by ACMP.
    """
    if event.wanted:
        return PASS
    message = f"The talker sends stream {eui64(event.stream.stream_id)} although no listener is Ready for it."
    related = [event.withdrawal] if event.withdrawal else []
    return Fault(
        message,
        expected="no frames",
        observed="frames",
        related=related,
        since=event.since,
        subject=_subject(event.stream.stream_id),
    )


@rule(WARNING, "Milan 2019 6.7.3, 8.4.1", MILAN)
def stream_not_sent(event: Reserved, network: Network) -> Verdict:
    """A talker that declares Talker Advertise and receives Listener Ready sends the stream.

    Milan has no stopped state for a talker. A capture may have been filtered, so this is judged only where it shows
    the stream up to some point, or shows the talker's other streams.

    Fix: send as long as the reservation exists, whatever STREAMING_WAIT says, and send silence if there is no signal.
    """
    stream_id, source = event.advertise.value.stream_id, event.advertise.frame.source
    stream = next((each for each in network.streams.with_id(stream_id) if each.source == source), None)
    if stream and stream.flowing:
        return PASS
    port = network.srp.ports.get(source)
    if not port or not network.srp.peer_of(port) or (stream and network.now - stream.heard < PATIENCE):
        return None
    if not stream and not network.streams.sends(source):
        return None
    stopped = stream is not None and stream.heard > event.since
    what = "stops sending" if stopped else "does not send"
    message = f"The talker {what} stream {eui64(stream_id)} although it advertises it and a listener is Ready."
    related = [event.advertise.frame, *([stream.recent] if stream and stopped else [])]
    # If the capture lacks the withdrawal, or the talker was switched off, the declaration times out later.
    now = network.now
    ends: list[Declaration[Any]] = [event.advertise, event.ready]
    return Fault(
        message,
        expected="frames",
        observed="none",
        related=related,
        since=max(event.since, now - 2 * PATIENCE),
        subject=_subject(stream_id),
        unless=lambda: any(e.ended and not e.ended.value and e.last < now - PATIENCE for e in ends),
    )


def _shared(event: StreamIdInUse, message: str, observed: str) -> Fault:
    related = [event.rival.frame] if event.rival else []
    return Fault(
        message,
        expected="one stream",
        observed=observed,
        related=related,
        since=event.since,
        subject=_subject(event.use.stream_id),
    )


def _redundant_pair(event: StreamIdInUse, rival: Use) -> bool:
    return event.entity.may_be_redundant and (rival.talker is event.entity or rival.frame.source in event.entity.macs)


def _apart(event: StreamIdInUse, rival: Use, network: Network) -> bool:
    """On two networks, streams may be alike."""
    return _redundant_pair(event, rival) or network.networks.together(event.use.frame, rival.frame) is not True


def _sender(use: Use) -> str:
    return use.talker.address if use.talker else mac(use.frame.source)


@rule(WARNING, "Milan 2019 6.7.4, 6.7.5", topics=["id"])
def stream_id_shared(event: StreamIdInUse, network: Network) -> Verdict:
    """No two streams have the same stream ID.

    Bridges refuse the second reservation, or a listener plays the wrong talker. The finding is listed under the talker
    that was seen to use the ID last, which need not be the one that has it wrong.

    Fix: make the ID from the interface's MAC address and a number for each source.
    """
    use, rival = event.use, event.rival
    if not rival or _apart(event, rival, network):
        return PASS
    other = "another of its sources" if rival.talker is event.entity else _sender(rival)
    return _shared(event, f"The talker uses stream ID {eui64(use.stream_id)}, and so does {other}.", other)


@rule(WARNING, "Milan 1.2 8.3.5.1", MILAN_FROM_1_2)
def stream_id_secondary(event: StreamIdInUse | StreamChanged, network: Network) -> Verdict:
    """The secondary stream of a redundant pair has a stream ID of its own.

    Controllers and listeners tell the two streams apart by their IDs, and the reservations collide if the two networks
    are ever joined.

    Fix: make each stream's ID from the MAC address of the interface that sends it.
    """
    if not event.entity.may_be_redundant:
        return None
    if isinstance(event, StreamChanged):
        stream_id, others = event.stream.stream_id, network.streams.with_id(event.stream.stream_id)
        twins = (each for each in others if each is not event.stream and each.source in event.entity.macs)
        twin = next((each.first for each in twins if each.flowing), None)
    elif event.topic == "id":
        stream_id, rival = event.use.stream_id, event.rival
        twin = (
            rival.frame
            if rival and _redundant_pair(event, rival) and rival.frame.source != event.frame.source
            else None
        )
    else:
        return None
    if not twin:
        return PASS
    message = f"The talker uses stream ID {eui64(stream_id)} on both of its networks, instead of one ID for each."
    return Fault(message, expected="two IDs", observed="one ID", related=[twin], subject=_subject(stream_id), total=1)


@rule(WARNING, "Milan 2019 6.7.4, 6.7.5", topics=["address"])
def stream_address_shared(event: StreamIdInUse, network: Network) -> Verdict:
    """No two streams in a VLAN have the same destination address.

    Bridges forward by address, so they refuse the second reservation, or each listener gets both streams. The finding
    is listed under the talker that was seen to use the address last.

    Fix: claim an address for each source with MAAP, and give it up when another station defends it.
    """
    use, rival = event.use, event.rival
    if not rival or not use.address or misuse(use.address) or _apart(event, rival, network):
        return PASS
    both = " and ".join(sorted(eui64(each.stream_id) for each in (use, rival)))
    return _shared(event, f"Streams {both} are both sent to {mac(use.address)}.", "two streams")
