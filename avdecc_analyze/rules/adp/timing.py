"""Advertising: when an entity advertises, restarts and leaves."""

from msgspec.structs import replace

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.entity import Presence
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import MILLISECOND, SLACK
from avdecc_analyze.installation.symptoms import Port
from avdecc_analyze.machines.adp import advertise
from avdecc_analyze.machines.adp.discovery import Advertisement, Departing, Expired, Restarted, valid_for
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.rules.adp.outages import link_was_down
from avdecc_analyze.rules.rule import INFO, NETWORK, PASS, WARNING, Fault, Verdict, rule

_EARLIEST, _LATEST = advertise.window(advertise.Input.TMR_DELAY)
_, _AFTER_DISCOVER = advertise.window(advertise.Input.RCV_ADP_DISCOVER)
_, _AFTER_GRANDMASTER = advertise.window(advertise.Input.GM_CHANGE)
_STEADY = 150 * MILLISECOND  # five gaps drawn from 4 s fall this close together about once in 100,000


def _elsewhere(discover: Frame, advertisement: Frame, network: Network) -> bool:
    """Whether, by the whole capture, a discover may have been on another network that was merged into it."""
    partners = network.visibility.partners
    found_nobody = bool(partners) and discover.source not in partners
    return found_nobody or not network.networks.together(discover, advertisement)


def _still_heard(event: Expired, network: Network) -> str:
    """What shows that an interface was running shortly before its advertisement expired, if anything does."""
    entity, last = event.entity, event.advertisement
    lately = last.time + valid_for(last.value) * 3 // 4
    if entity.last_heard >= lately and not network.networks.redundant(entity):
        return f"the entity is still heard {duration(entity.last_heard - last.time)} later"
    port = Port(entity, network.networks.interface_at(entity, event.frame.source) or 0)
    return "its port goes on sending gPTP, MRP or a stream" if network.symptoms.is_heard(port, lately) else ""


def _after_outage(event: Advertisement, network: Network) -> bool:
    """Whether one port of a redundant device has been away for longer than its advertising timers explain."""
    late = event.previous is not None and network.now - event.previous.time > _LATEST + 2 * SLACK
    return late and bool(network.networks.redundant(event.entity))


@rule(WARNING, "Milan 2019 9.3.3", MILAN)
def adp_interval_long(event: Advertisement, network: Network) -> Verdict:
    """Advertisements are at most 9 s apart: 5 s of waiting and up to 4 s of delay.

    A listener that waits for its talker, and a short discovery run, miss an entity that is slower. A link that was down
    for a while looks the same, so the gap is excused if LINK_DOWN or gPTP shows an outage, and a redundant device must
    be late twice in a row.

    Fix: restart the 5 s timer at each advertisement, and then wait a random 0 to 4 s.
    """
    if event.previous is None or not event.consecutive:
        return None
    gap = network.now - event.previous.time
    if gap <= _LATEST + 2 * SLACK:
        return PASS
    late = [each for each in event.interface.gaps[-2:] if each > _LATEST + 2 * SLACK]
    if network.networks.redundant(event.entity) and (len(late) < 2 or max(late) - min(late) > _AFTER_DISCOVER):
        return None  # it runs on while one of its links is down
    message = "Consecutive advertisements are more than 9 s apart; one is expected every 5 to 9 s."
    return Fault(
        message,
        expected="at most 9 s",
        observed=duration(gap),
        related=[event.previous.frame],
        since=event.previous.time,
        unless=link_was_down(event.entity, event.previous, network),
        subject=event.subject,
    )


@rule(WARNING, "Milan 2019 9.3.3", MILAN)
def adp_interval_short(event: Advertisement, network: Network) -> Verdict:
    """Advertisements are at least 5 s apart, unless a discover or a new grandmaster causes an early one.

    Faster advertisements load every listener on a large network. A link that comes up also causes an early one, so
    only three short gaps in a row count.

    Fix: wait the full 5 s of TMR_ADVERTISE before the random delay.
    """
    gaps = event.interface.gaps[-3:]
    if event.previous is None or event.prompted or len(gaps) < 3:
        return None
    if max(gaps) >= _EARLIEST - 2 * SLACK:
        return PASS
    message = "Advertisements keep coming less than 5 s apart; one is expected every 5 to 9 s."
    return Fault(
        message,
        expected="5 to 9 s",
        observed=", ".join(map(duration, gaps)),
        related=[event.previous.frame],
        since=event.previous.time,
        unless=link_was_down(event.entity, replace(event.previous, time=network.now - sum(gaps)), network),
        subject=event.subject,
    )


@rule(INFO, "Milan 2019 9.3.3", MILAN)
def adp_no_random_delay(event: Advertisement, _: Network) -> Verdict:
    """Advertisements are spread by a random delay of 0 to 4 s.

    Devices that are switched on together otherwise stay in step, and advertise in bursts.

    Fix: choose a new random TMR_DELAY for each advertisement.
    """
    gaps = event.interface.gaps[-5:]
    if event.previous is None or event.prompted or len(gaps) < 5:
        return None
    if max(gaps) - min(gaps) > _STEADY:
        return PASS
    observed = f"{duration(min(gaps))} to {duration(max(gaps))}"
    return Fault(
        "Advertisements come at a fixed interval, with no random delay.",
        expected="5 to 9 s",
        observed=observed,
        related=[event.previous.frame],
    )


@rule(WARNING, "Milan 2019 9.3.5.4; IEEE 1722.1-2013 6.2")
def adp_discover_ignored(event: Advertisement, network: Network) -> Verdict:
    """An entity advertises within 4 s of a matching ENTITY_DISCOVER.

    A controller that has just started finds the entity late, or not at all. An IEEE entity is allowed a fifth of its
    valid time, where that is longer.

    Fix: on a discover for entity 0 or for this entity, stop waiting and advertise after the random delay.
    """
    if not event.discovers or not event.previous or not event.consecutive or not event.entity.is_device:
        return None
    others = (
        each for each in event.discovers if each.frame.source not in event.entity.macs
    )  # a host need not hear itself
    discover = next((each for each in others if network.networks.together(each.frame, event.frame)), None)
    if not discover or _after_outage(event, network):
        return None
    waited, limit = network.now - discover.time, max(_AFTER_DISCOVER, valid_for(event.pdu) // 5)
    if waited <= limit + SLACK:
        return PASS
    outage = link_was_down(event.entity, event.previous, network)
    message = f"An ENTITY_DISCOVER is not answered with an advertisement within {duration(limit)}."
    return Fault(
        message,
        expected=f"at most {duration(limit)}",
        observed=duration(waited),
        related=[discover.frame],
        since=discover.time,
        unless=lambda: outage() or _elsewhere(discover.frame, event.frame, network),
        subject=event.subject,
    )


@rule(WARNING, "Milan 2019 9.3.5.7", MILAN)
def adp_grandmaster_late(event: Advertisement, network: Network) -> Verdict:
    """An entity advertises within 4 s of getting a new grandmaster.

    Listeners that share the new grandmaster wait for that advertisement before they probe. GET_AVB_INFO shows when the
    entity knew of it.

    Fix: on a change of grandmaster, stop waiting and advertise after the random delay.
    """
    pending = network.gptp.grandmasters.advertised(event.entity, event.interface).pending
    if not pending or not event.previous or not event.consecutive or pending.value != event.pdu.gptp_grandmaster_id:
        return None
    if _after_outage(event, network):
        return None
    waited = network.now - pending.time
    if waited <= _AFTER_GRANDMASTER + SLACK:
        return PASS
    message = "GET_AVB_INFO gives a new grandmaster, but no advertisement follows within 4 s."
    return Fault(
        message,
        expected="at most 4 s",
        observed=duration(waited),
        related=[pending.frame],
        since=pending.time,
        unless=link_was_down(event.entity, event.previous, network),
        subject=event.subject,
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1; Milan 2019 9.3.5.5", passes_on=(Advertisement,))
def adp_adverts_stopped(event: Expired, network: Network) -> Verdict:
    """A device that is running goes on advertising.

    It still sends other messages, or its port sends gPTP, MRP or a stream, but controllers drop it and Milan listeners
    stop probing it.

    Fix: start the advertise timer again after every advertisement, also after one that answered a discover. Send
    ENTITY_DEPARTING when the entity stops and its host runs on.
    """
    entity, last, interface = event.entity, event.advertisement, event.interface
    if not entity.is_device or not (heard := _still_heard(event, network)):
        return None
    return Fault(
        f"No advertisement follows this one within its {duration(valid_for(last.value))}, though {heard}.",
        expected="another advertisement",
        observed="none",
        unless=lambda: interface.advertisement is not last,
        subject=f"interface {last.value.interface_index}",
    )


@rule(WARNING, "IEEE 1722.1-2013 6.2.1")
def adp_advert_lapsed(event: Advertisement, network: Network) -> Verdict:
    """An entity advertises again before its last one expires.

    Controllers drop it in the gap, and enumerate it again afterwards.

    Fix: advertise several times within valid_time.
    """
    previous = event.previous
    if previous is None or not event.consecutive or event.entity.profile.milan or _after_outage(event, network):
        return None
    gap, limit = network.now - previous.time, valid_for(previous.value)
    if gap <= limit + SLACK:
        return PASS
    message = f"Consecutive advertisements are further apart than their valid time of {duration(limit)}."
    return Fault(
        message,
        expected=f"less than {duration(limit)}",
        observed=duration(gap),
        related=[previous.frame],
        unless=link_was_down(event.entity, previous, network),
    )


@rule(INFO, "IEEE 1722.1-2013 6.2.1")
def entity_restarted(event: Restarted, network: Network) -> Verdict:
    """An entity started again.

    Its locks, registered controllers and counters are gone, and its streams were interrupted.

    Fix: none, if it was meant. Otherwise look at the frames just before: a command may have crashed it.
    """
    before, now = event.before.value.available_index, event.pdu.available_index
    who = "The entity"
    if network.networks.redundant(event.entity):
        who = f"The entity, or only its interface {event.pdu.interface_index},"
    message = f"{who} restarted: its available_index goes from {before} to {now}."
    return Fault(message, expected="", observed=str(now), related=[event.before.frame])


@rule(INFO, "IEEE 1722.1-2013 6.2.1.5")
def entity_departed(event: Departing, _: Network) -> Verdict:
    """An entity said that it is leaving.

    Commands to it are not expected to be answered until it advertises again.

    Fix: none is needed.
    """
    return Fault("The entity departs.")


@rule(INFO, "IEEE 1722.1-2013 6.2.6", category=NETWORK, symptom=True)
def entity_expired(event: Expired, network: Network) -> Verdict:
    """An entity's advertisement expired with no ENTITY_DEPARTING.

    It lost power or its link, or it hangs. Controllers drop it, and Milan listeners stop probing it.

    Fix: none, if it was unplugged. Send ENTITY_DEPARTING on an orderly shutdown.
    """
    valid = duration(valid_for(event.advertisement.value))
    subject = f"interface {event.advertisement.value.interface_index}"
    who = f"Its {subject}" if event.entity.presence is Presence.ALIVE else "The entity"
    what = "stopped advertising" if _still_heard(event, network) else "went silent"
    message = f"{who} {what}: no advertisement followed this one within its {valid}."
    return Fault(message, expected=f"an advertisement in {valid}", subject=subject)
