"""Notifications: who gets which, in what order, and how an entity monitors its controllers."""

from dataclasses import replace

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN
from avdecc_analyze.engine.tolerances import SECOND, SLACK
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, Notification
from avdecc_analyze.machines.aecp.notifications_due import NotificationDue
from avdecc_analyze.machines.aecp.registrations import (
    ACTIVE,
    ENDED,
    Checked,
    CheckFailed,
    ContentDiffers,
    DropIgnored,
    Notified,
    State,
    Unchecked,
)
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, mac, name_of
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import ERROR, INFO, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.wording import differences, listed, message_name, place

IDENTIFY_ADDRESS = bytes.fromhex("91e0f0010001")
IDENTIFY_CONTROLLER = 0x90E0F0FFFE010001
_REGISTER = AemCommand.REGISTER_UNSOLICITED_NOTIFICATION
_DEREGISTER = AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION


def _others_heard(controller_entity_id: int, network: Network) -> bool:
    """Whether the capture shows any sign of another controller."""
    return any(each.entity_id != controller_entity_id for each in network.directory.controllers)


@rule(WARNING, "Milan 2019 7.5.1", MILAN)
def notification_sequence(event: Notified, _: Network) -> Verdict:
    """Notifications to a controller are numbered one after another.

    A gap means that the controller has missed a change, through an outage or because the entity shares one counter
    among its controllers. The first number seen, and the first after a new registration, may have any value.

    Fix: keep a sequence ID for each registered controller, and add one after each notification to it.
    """
    entry, observed = event.registration, event.pdu.sequence_id
    last = entry.sequences.get(type(event.pdu))
    if last is None or entry.renewed or entry.state not in ACTIVE:
        return None
    expected = (last.value + 1) % 2**16
    if observed == expected or entry.continues(observed):
        return PASS
    gap = (observed - expected) % 2**16
    what = f"{gap} are missing" if 1 < gap < 2**15 else "1 is missing" if gap == 1 else "it does not advance"
    controller = eui64(entry.controller_entity_id)
    message = f"The sequence_id of notifications to {controller} goes from {last.value} to {observed}: {what}."
    return Fault(message, expected=str(expected), observed=str(observed), related=[last.frame], since=last.time)


@rule(WARNING, "Milan 2019 7.3.21", MILAN)
def notification_first_sequence(event: Notified, _: Network) -> Verdict:
    """The notifications of a new registration are numbered from 0.

    The controller otherwise assumes that it has missed some. An entry is known to be new only if the capture shows
    the old one end: a controller that registers again while it is still listed keeps its count.

    Fix: set the sequence ID to 0 when creating the entry.
    """
    entry, observed = event.registration, event.pdu.sequence_id
    if entry.removed is None or entry.state is not State.REGISTERED:
        return None
    if not observed:
        return PASS
    message = (
        f"The first notification to {eui64(entry.controller_entity_id)} has sequence_id {observed}, not 0, although "
        f"frame {entry.removed.frame.number} had ended its old registration."
    )
    related = [entry.removed.frame, entry.since.frame]
    return Fault(message, expected="0", observed=str(observed), related=related, since=entry.removed.time)


@rule(WARNING, "Milan 2019 7.5.1", MILAN, passes_on=(Notified,))
def notification_content(event: ContentDiffers, _: Network) -> Verdict:
    """All controllers get the same payload for one change.

    They otherwise show different values until the next change.

    Fix: build the payload once, and change only the address, the controller's ID and the sequence_id for each.
    """
    controllers = listed(eui64(each.registration.controller_entity_id) for each in (event.first, event.second))
    message = f"The payload of one {message_name(event.second.pdu, event.entity)} differs between {controllers}."
    return Fault(
        message, expected="the same payload", observed="two payloads", related=[event.first.frame], since=event.since
    )


@rule(WARNING, "Milan 2019 6.4.2, 7.3.21", MILAN, topics=[_REGISTER], needs=Needs.REGISTRATION)
def registration_refused(event: AemAnswer, network: Network) -> Verdict:
    """NO_RESOURCES is only for a controller that needs a new entry in a full list.

    The controller gets no updates. The list has room for at least one. A registered controller needs no second entry.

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
    if not entity.absences or network.registrations.listening(entity, network.now):
        return None
    message = f"{refusal}, although no other controller has been heard since the entity started."
    fault = Fault(message, expected="SUCCESS", observed="NO_RESOURCES", related=event.evidence, since=event.asked_at)
    fault.unless = lambda: _others_heard(controller, network)
    return fault


@rule(WARNING, "Milan 2019 6.4.2, 7.5.1", MILAN)
def notification_destination(event: Notified, network: Network) -> Verdict:
    """Notifications go to the MAC address from which their controller registered.

    Sent anywhere else they reach the controller only by flooding, and only if it listens to everything.

    Fix: store the source address of the REGISTER command. A controller's ID need not contain its address.
    """
    entry, destination = event.registration, event.frame.destination
    if destination is None or (entry.notified and not entry.renewed):  # once for each registration
        return None
    if entry.registered_at:
        return PASS
    entries = network.registrations.of[event.entity].get(entry.controller_entity_id, ())
    proper = next((each for each in entries if each.registered_at and each.state is State.REGISTERED), None)
    controller = network.directory.get(entry.controller_entity_id)
    if proper is None or proper.mac is None or controller is None or destination in controller.macs:
        return None
    expected, observed = mac(proper.mac), mac(destination)
    message = f"Notifications for {controller.address} go to {observed}, but it registered from {expected}."
    related = [proper.since.frame]
    return Fault(message, expected=expected, observed=observed, related=related, unless=lambda: bool(proper.notified))


@rule(WARNING, "Milan 2019 7.5.2", MILAN)
def notification_missing(event: NotificationDue, _: Network) -> Verdict:
    """Every registered controller is notified of a change.

    Otherwise it continues to show the old value. The controller that made the change needs no notification.

    Fix: send the unsolicited response to each of the others whenever the state changes, by a command or otherwise.
    """
    if not event.not_notified:
        return PASS
    controllers = listed(eui64(entry.controller_entity_id) for entry in event.not_notified)
    name = name_of(AemCommand, event.command)
    message = f"No {name} notification is sent to the registered {controllers} after the change to {event.what}."
    return Fault(
        message,
        expected=f"a {name} notification",
        observed="none",
        related=[entry.since.frame for entry in event.not_notified],
        since=event.since,
    )


@rule(ERROR, "Milan 2019 7.5.2", MILAN, topics=[AemCommand.GET_COUNTERS])
def notification_counter_rate(event: Notified, network: Network) -> Verdict:
    """A controller gets at most one counter notification a second for each descriptor.

    Counters change fastest when a network has problems, the worst time to flood it. A gap of more than half a
    second, which queues on the way could explain, gives a warning.

    Fix: mark the descriptor as changed, and send from a timer.
    """
    last, (_command, type_, index) = event.registration.notified.get(event.subject), event.subject
    if last is None or type_ is None or index is None or last.value == event.pdu.sequence_id:
        return None
    gap = network.now - last.time
    if gap >= SECOND - SLACK or event.registration.renewed:
        return PASS
    message = f"Two GET_COUNTERS notifications for {place(type_, index)} reach one controller {duration(gap)} apart."
    severity = WARNING if gap > SECOND // 2 or event.frame.destination is None else None
    fault = Fault(message, expected="at least 1 s", observed=duration(gap), related=[last.frame], since=last.time)
    return replace(fault, severity=severity)


@rule(WARNING, "IEEE 1722.1-2013 7.4.38; Milan 2019 6.4.2, 7.3.22")
def notification_after_deregistration(event: Notified, network: Network) -> Verdict:
    """A controller gets no more notifications once it has deregistered, has been dropped, or the entity has restarted.

    Its entry stays in use, and a list with few entries soon has no room for new controllers.

    Fix: remove the entry that matches the controller's ID, address and port, and do not save the list.
    """
    entry = event.registration
    if entry.state not in ENDED:
        return PASS if entry.state is State.REGISTERED else None
    if network.now - entry.since.time <= SLACK:
        return None
    name, controller = message_name(event.pdu, event.entity), eui64(entry.controller_entity_id)
    message = f"A {name} goes to {controller}, but its registration ended in frame {entry.since.frame.number}."
    return Fault(
        message, expected="no notification", observed=name, related=[entry.since.frame], since=entry.since.time
    )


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
    return Fault(
        message, expected="a check within 60 s", observed="none", related=[entry.since.frame], since=entry.active.time
    )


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
        message, expected="30 to 60 s", observed=silent, related=[entry.active.frame], since=entry.active.time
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
def controller_dropped_wrongly(event: Notified, _: Network) -> Verdict:
    """A controller is dropped only after it has failed to answer CONTROLLER_AVAILABLE and a retry.

    It stops getting updates, and shows old values. Its answer may have been lost after the capture point.

    Fix: take any answer, whatever its status, as a sign of life.
    """
    entry = event.registration
    check = entry.check if entry.state is State.CHECKED else None
    if entry.state not in (State.REGISTERED, State.CHECKED) or not entry.registered_at:
        return None
    if check and not check.response and len(check.attempts) > 1:
        return PASS
    why = (
        "without CONTROLLER_AVAILABLE" if not check else "although it answered" if check.response else "without a retry"
    )
    related = [entry.since.frame, *(check.attempts if check else ())]
    message = f"The controller {eui64(entry.controller_entity_id)} is deregistered {why}."
    return Fault(
        message, expected="two unanswered checks first", observed=why, related=related, since=entry.active.time
    )


@rule(INFO, "Milan 2019 7.5.3", topics=[_DEREGISTER])
def controller_dropped(event: Notified, _: Network) -> Verdict:
    """An entity dropped a registered controller.

    The controller crashed, or was unreachable, and gets no updates from now on.

    Fix: none, if the controller was shut down.
    """
    return Fault(f"The entity deregisters the controller {eui64(event.registration.controller_entity_id)}.")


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


@rule(WARNING, "IEEE 1722.1-2013 7.5.1; Milan 2019 7.5.4", topics=[AemCommand.IDENTIFY_NOTIFICATION])
def identify_notification_fields(event: Notification, _: Network) -> Verdict:
    """An identify notification names a CONTROL, and goes to the address and controller ID that are reserved for it.

    Controllers listen there for a device whose button is pressed, whether or not they have registered with it.

    Fix: send it to 91:e0:f0:01:00:01, with the controller ID 0x90e0f0fffe010001.
    """
    type_ = field_of(event.pdu.payload, "descriptor_type")
    expected = {
        "destination": mac(IDENTIFY_ADDRESS),
        "controller_entity_id": IDENTIFY_CONTROLLER,
        "descriptor_type": "CONTROL",
    }
    observed = {
        "destination": mac(event.frame.destination or IDENTIFY_ADDRESS),
        "controller_entity_id": event.pdu.controller_entity_id,
        "descriptor_type": "CONTROL" if type_ is None else name_of(DescriptorType, type_),
    }
    wrong = differences(observed, expected)
    if wrong is None:
        return PASS
    message = f"The IDENTIFY_NOTIFICATION has {wrong[0]}, but {wrong[1]} is expected."
    return Fault(message, expected=wrong[1], observed=wrong[0])
