"""Streams: a stream's own frames, against what the devices say."""

from typing import Any

from avdecc_analyze.connections.agreement_events import Reserved, Sending, StreamIdInUse, StreamStable, Use
from avdecc_analyze.connections.diagnosis import PATIENCE
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.acmp.stream_state import OUTPUT
from avdecc_analyze.machines.srp.declarations import Declaration
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avb.avtp import encoding_of
from avdecc_analyze.protocol.display.values import eui64, mac
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, place

_BELIEVED = 60 * SECOND  # how long before a stream starts a statement about it still counts


@rule(WARNING, "Milan 2019 6.7.4, 8.4.1")
def stream_parameters(event: StreamStable, _: Network) -> Verdict:
    """A stream's frames have the ID, address, VLAN and priority that its talker declares.

    Bridges forward and shape a stream by the parameters of its reservation. Other frames are dropped, or flooded as
    ordinary traffic. Where MSRP is not visible, the talker's answer to the listener is used.

    Fix: build the frames' Ethernet header from the parameters of the talker attribute.
    """
    stream, declaration, offer = event.stream, event.declaration, event.offer
    observed = {"stream_id": stream.stream_id, "address": stream.shape.destination, "VLAN": stream.vlan_id}
    observed["priority"] = stream.priority
    stated: tuple[object, ...]
    if declaration:
        attribute, where, frame, since = declaration.value, "MSRP", declaration.last_frame, declaration.last
        stated = attribute.stream_id, attribute.destination_address, attribute.vlan_identifier, attribute.priority
    elif offer and offer.time > stream.flowing_since - (_BELIEVED if offer.accepts else 0):
        stated = *offer.parameters[:2], offer.parameters.stream_vlan_id or None, None
        where, frame, since = offer.message, offer.frame, offer.time
    else:
        return None
    # A tag with VLAN 0 has only a priority: some drivers leave one where they took the VLAN off.
    expected = {k: v for k, v in zip(observed, stated, strict=True) if v is not None and observed[k] is not None}
    if stream.vlan_id == 0:
        expected.pop("VLAN", None)
    if not (wrong := differences(observed, expected)):
        return PASS
    message = (
        f"The frames of stream {eui64(stream.stream_id)} have {wrong[0]}, but the talker gave {wrong[1]} in {where}."
    )
    return Fault(message, expected=wrong[1], observed=wrong[0], related=[frame], since=since)


@rule(WARNING, "Milan 2019 6.7.1, 7.3.10.2")
def stream_frames_format(event: StreamStable, network: Network) -> Verdict:
    """A stream's frames are in the format that its STREAM_OUTPUT reports.

    A controller matches a listener to the reported format, and the listener then discards every frame.

    Fix: apply SET_STREAM_FORMAT to the packetiser too, and report the format that is in use.
    """
    stream, stated, offer = event.stream, event.stream_format, event.offer
    if not stated or not stated.value or not isinstance(stated.value, int) or not stream.encoding or not offer:
        return None
    if not stream.encoding.conflicts(reported := encoding_of(stated.value)):
        return PASS
    if stated.time < stream.flowing_since - _BELIEVED:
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
    return Fault(message, expected="no frames", observed="frames", related=related, since=event.since)


@rule(WARNING, "Milan 2019 6.7.3, 8.4.1", MILAN)
def stream_not_sent(event: Reserved, network: Network) -> Verdict:
    """A talker that declares Talker Advertise and receives Listener Ready sends the stream.

    Milan has no stopped state for a talker. A capture may have been filtered, so this is judged only where it shows
    the stream up to some point, or shows the talker's other streams.

    Fix: send as long as the reservation stands, whatever STREAMING_WAIT says, and send silence for want of a signal.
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
    # A declaration whose withdrawal the capture lacks lapses later, and a talker that went off leaves it standing.
    now = network.now
    ends: list[Declaration[Any]] = [event.advertise, event.ready]
    return Fault(
        message,
        expected="frames",
        observed="none",
        related=related,
        since=max(event.since, now - 2 * PATIENCE),
        unless=lambda: any(e.ended and not e.ended.value and e.last < now - PATIENCE for e in ends),
    )


def _shared(event: StreamIdInUse, message: str, observed: str) -> Fault:
    related = [event.rival.frame] if event.rival else []
    return Fault(message, expected="one stream", observed=observed, related=related, since=event.since)


def _redundant_pair(event: StreamIdInUse, rival: Use) -> bool:
    """The two streams of a pair are on two networks, where they may be alike."""
    return event.entity.may_be_redundant and (rival.talker is event.entity or rival.frame.source in event.entity.macs)


def _sender(use: Use) -> str:
    return use.talker.address if use.talker else mac(use.frame.source)


@rule(WARNING, "Milan 2019 6.7.4, 6.7.5", topics=["id"])
def stream_id_shared(event: StreamIdInUse, _: Network) -> Verdict:
    """No two streams have the same stream ID.

    Bridges refuse the second reservation, or a listener plays the wrong talker. The finding is listed under the talker
    that was seen to use the ID last, which need not be the one that has it wrong.

    Fix: make the ID from the interface's MAC address and a number for each source.
    """
    use, rival = event.use, event.rival
    if not rival or _redundant_pair(event, rival):
        return PASS
    other = "another of its sources" if rival.talker is event.entity else _sender(rival)
    return _shared(event, f"The talker uses stream ID {eui64(use.stream_id)}, and so does {other}.", other)


@rule(WARNING, "Milan 2019 6.7.4, 6.7.5", topics=["address"])
def stream_address_shared(event: StreamIdInUse, _: Network) -> Verdict:
    """No two streams in a VLAN have the same destination address.

    Bridges forward by address, so they refuse the second reservation, or each listener gets both streams. The finding
    is listed under the talker that was seen to use the address last.

    Fix: claim an address for each source with MAAP, and give it up when another station defends it.
    """
    use, rival = event.use, event.rival
    if not rival or not use.address or _redundant_pair(event, rival):
        return PASS
    both = " and ".join(sorted(eui64(each.stream_id) for each in (use, rival)))
    return _shared(event, f"Streams {both} are both sent to {mac(use.address)}.", "two streams")
