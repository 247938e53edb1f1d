"""Registered controllers: the room for them, and how an entity monitors and drops them."""

from msgspec.structs import replace

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import ANY, IEEE_2013, IEEE_2021, MILAN, MILAN_FROM_1_2
from avdecc_analyze.machines.aecp.dispatch import AemAnswer
from avdecc_analyze.machines.aecp.registrations import (
    ENDED,
    Checked,
    CheckFailed,
    DropIgnored,
    Notified,
    State,
    TimeLimitOver,
    Unchecked,
)
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.rule import INFO, PASS, WARNING, Fault, Verdict, rule

_ROOM_FROM_1_2 = 16  # on each interface
_REGISTER = AemCommand.REGISTER_UNSOLICITED_NOTIFICATION
_DEREGISTER = AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION


def _others_heard(controller_entity_id: int, network: Network) -> bool:
    """Whether the capture shows any sign of another controller."""
    return any(each.entity_id != controller_entity_id for each in network.directory.controllers)


@rule(WARNING, "Milan 2019 6.4.2, 7.3.21", MILAN, topics=[_REGISTER], needs=Needs.REGISTRATION)
def registration_refused(event: AemAnswer, network: Network) -> Verdict:
    """NO_RESOURCES is only for a controller that needs a new entry in a full list.

    The controller gets no updates. The list has room for at least one controller, and from Milan 1.2 for 16 on each
    interface. A registered controller needs no second entry.

    Fix: look for an entry with the same ID, address and port before creating one.
    """
    if event.status != AemStatus.NO_RESOURCES:
        return None if event.status else PASS
    entity, controller, frame = event.entity, event.pdu.controller_entity_id, event.frame
    entry = network.registrations.find(entity, controller, frame.destination, frame.source)
    refusal = f"The registration of {eui64(controller)} gets NO_RESOURCES"
    if entry and entry.state is State.REGISTERED and frame.destination:
        message = f"{refusal}, although it has been registered since frame {entry.since.frame.number}."
        return Fault(
            message,
            expected="SUCCESS",
            observed="NO_RESOURCES",
            related=[entry.since.frame, *event.evidence],
            since=entry.since.time,
        )
    profile, registrations = entity.profile, network.registrations
    fault = Fault("", expected="SUCCESS", observed="NO_RESOURCES", related=event.evidence, since=event.asked_at)
    if entity.absences and not profile.within(MILAN_FROM_1_2) and not registrations.listening(entity, network.now):
        message = f"{refusal}, although no other controller has been heard since the entity started."
        return replace(fault, message=message, changeable=True, unless=lambda: _others_heard(controller, network))
    # Controllers that register by unseen unicast still advertise or send ACMP. One controller may have several entries.
    entries = [each for own in registrations.of[entity].values() for each in own if each.port == frame.source]
    entered = sum(each.state not in ENDED for each in entries)
    if entered >= _ROOM_FROM_1_2:
        return PASS
    listed_ids = {controller, *(each.controller_entity_id for each in entries)}
    fault.message = f"{refusal}, although only {entered} of the required 16 entries are seen in use."
    fault.profiles, fault.subject, controllers = MILAN_FROM_1_2, eui64(controller), network.directory.controllers
    fault.unless = lambda: entered + sum(each.entity_id not in listed_ids for each in controllers) >= _ROOM_FROM_1_2
    return fault


@rule(WARNING, "Milan 2019 7.5.3", MILAN, passes_on=(Checked,))
def controller_not_monitored(event: Unchecked, _: Network) -> Verdict:
    """A registered controller that has been silent for 30 to 60 s is sent CONTROLLER_AVAILABLE.

    Controllers that crash otherwise stay registered, until there is no room for new ones.

    Fix: run a timer for each registered controller, and restart it at each of its commands.
    """
    entry = event.registration
    message = (
        f"No CONTROLLER_AVAILABLE goes to the registered controller {eui64(entry.controller_entity_id)}, "
        "although it is silent for more than 60 s after this frame."
    )
    fault = Fault(message, expected="a check within 60 s", observed="none", related=[entry.since.frame])
    return replace(fault, since=entry.active.time, changeable=True)  # its commands may go by the other network


@rule(WARNING, "Milan 2019 7.5.3", MILAN)
def controller_checked_early(event: Checked, network: Network) -> Verdict:
    """A registered controller is checked no sooner than 30 s after it was last heard.

    With many devices, faster checks keep a controller busy. A full list of controllers is a reason for one early check,
    so where there are other controllers only two in a row count.

    Fix: set the timer to a random time between 30 and 60 s, and restart it at each command and each answer.
    """
    entry = event.registration
    if not entry.early_checks:
        return PASS
    silent = duration(network.now - entry.active.time)
    message = f"CONTROLLER_AVAILABLE goes to {eui64(entry.controller_entity_id)} after only {silent} of silence."
    fault = Fault(
        message,
        expected="30 to 60 s",
        observed=silent,
        related=[entry.active.frame],
        since=entry.active.time,
        changeable=True,
    )
    if entry.early_checks == 1:
        fault.unless = lambda: _others_heard(entry.controller_entity_id, network)
    return fault


@rule(WARNING, "Milan 2019 7.5.3", MILAN, passes_on=(Checked,))
def controller_not_dropped(event: CheckFailed, _: Network) -> Verdict:
    """A controller that answers neither CONTROLLER_AVAILABLE nor its retry is deregistered, and is notified of that.

    If it was only disconnected for a moment, that notification is its only hint to register again.

    Fix: after the retry's timeout, remove the entry and send an unsolicited DEREGISTER_UNSOLICITED_NOTIFICATION.
    """
    controller, check = eui64(event.registration.controller_entity_id), event.check
    message = f"{controller} does not answer CONTROLLER_AVAILABLE, but no deregistration is sent to it."
    return Fault(
        message, expected="an unsolicited deregistration", observed="none", related=check.attempts, since=check.sent_at
    )


@rule(WARNING, "Milan 2019 7.3.21, 7.5.3", MILAN, topics=[_DEREGISTER])
def controller_dropped_wrongly(event: Notified, network: Network) -> Verdict:
    """A controller is dropped only after it has failed to answer CONTROLLER_AVAILABLE and a retry.

    It stops getting updates, and shows old values. Its answer may have been lost after the capture point. A Milan
    entity does not tell the other controllers when one deregisters: they would take it as their own end.

    Fix: take any answer, whatever its status, as a sign of life.
    """
    entry = event.registration
    check = entry.check if entry.state is State.CHECKED else None
    if entry.state not in (State.REGISTERED, State.CHECKED) or not entry.registered_at:
        return None
    if entry.expired(network.now) or (check and not check.response and len(check.attempts) > 1):
        return PASS
    why = (
        "without CONTROLLER_AVAILABLE" if not check else "although it answered" if check.response else "without a retry"
    )
    related = [entry.since.frame, *(check.attempts if check else ())]
    if event.other_left and not check:
        why, related = f"when {eui64(event.other_left.value)} deregisters", [*related, event.other_left.frame]
    message = f"The controller {eui64(entry.controller_entity_id)} is deregistered {why}."
    return Fault(
        message, expected="two unanswered checks first", observed=why, related=related, since=entry.active.time
    )


@rule(INFO, "Milan 2019 7.5.3", topics=[_DEREGISTER])
def controller_dropped(event: Notified, _: Network) -> Verdict:
    """An entity dropped a registered controller.

    The controller crashed, was unreachable or let its time limit pass, and gets no updates from now on.

    Fix: none, if the controller was shut down.
    """
    controller = eui64(event.registration.controller_entity_id)
    return Fault(f"The entity deregisters the controller {controller}.", subject=controller) if event.drops else None


@rule(WARNING, "Milan 2019 7.5.3")
def controller_unaware(event: DropIgnored, _: Network) -> Verdict:
    """A controller that an entity has dropped registers again before it continues.

    It was unreachable when it was checked, missed the notification too, and now shows values that are no longer
    updated.

    Fix: register again after a link outage, or from time to time.
    """
    if event.again:
        return PASS
    message = (
        f"The controller continues to use {event.device.address} without registering again, although it was "
        f"deregistered in frame {event.dropped.frame.number} for not answering CONTROLLER_AVAILABLE."
    )
    return Fault(
        message,
        expected="REGISTER_UNSOLICITED_NOTIFICATION",
        observed="other commands",
        related=[event.dropped.frame],
        since=event.dropped.time,
    )


@rule(WARNING, "IEEE 1722.1-2021 7.4.37.2", ANY & ~IEEE_2013)
def registration_not_expired(event: TimeLimitOver, _: Network) -> Verdict:
    """A registration with TIME_LIMITED ends after 300 s, with a DEREGISTER_UNSOLICITED_NOTIFICATION to its controller.

    Controllers that have gone otherwise stay in the list, and one that is late to renew is not told that it must.
    An older entity may echo the flag without knowing it, so it must show IEEE 1722.1-2021 or Milan 1.2 in another way.

    Fix: start a timer at each such REGISTER. When it expires, send the notification and remove the entry.
    """
    entry = event.registration
    if entry.state is State.DROPPED:
        return PASS
    controller = eui64(entry.controller_entity_id)
    return Fault(
        f"The time-limited registration of {controller} is not renewed, but no deregistration is sent after 300 s.",
        expected="an unsolicited deregistration",
        observed="none",
        since=entry.registered_at,
        profiles=ANY if event.entity.profile.shows_2021 else IEEE_2021 | MILAN_FROM_1_2,
        changeable=True,
        subject=controller,
    )
