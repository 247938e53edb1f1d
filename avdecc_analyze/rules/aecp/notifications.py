"""Notifications: who gets which, and in what order."""

from itertools import pairwise

from msgspec.structs import replace

from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.profile import MILAN, MILAN_1_3
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND, SLACK
from avdecc_analyze.machines.aecp.dispatch import AemAnswer, Notification
from avdecc_analyze.machines.aecp.expected_notifications import NotificationExpected
from avdecc_analyze.machines.aecp.identify import PAUSE, REPEATS, Identified
from avdecc_analyze.machines.aecp.registrations import (
    ACTIVE,
    ENDED,
    ContentDiffers,
    Notified,
    State,
)
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType, MvuCommand
from avdecc_analyze.protocol.display.durations import duration
from avdecc_analyze.protocol.display.values import eui64, mac, name_of
from avdecc_analyze.protocol.schema.records import field_of
from avdecc_analyze.rules.rule import ERROR, PASS, WARNING, Fault, Verdict, rule
from avdecc_analyze.rules.shared.responses import status_fault
from avdecc_analyze.rules.shared.wording import differences, listed, message_name, place

IDENTIFY_ADDRESS = bytes.fromhex("91e0f0010001")
IDENTIFY_CONTROLLER = 0x90E0F0FFFE010001
_IDENTIFY = [AemCommand.IDENTIFY_NOTIFICATION]
_IDENTIFY_EVERY = 150 * MILLISECOND


@rule(WARNING, "Milan 2019 7.5.1", MILAN)
def notification_sequence(event: Notified, _: Network) -> Verdict:
    """Notifications to a controller are numbered one after another.

    A gap means that the controller has missed a change, through an outage or because the entity shares one counter
    among its controllers. The first number seen, and the first after a new registration, may have any value.
    Milan 1.3 numbers its MVU notifications separately from those of AEM.

    Fix: keep a sequence ID for each registered controller, and add one after each notification to it.
    """
    entry, observed = event.registration, event.pdu.sequence_id
    last = entry.sequences.get(type(event.pdu))
    if last is None or entry.renewed or entry.state not in ACTIVE:
        return None
    expected = (last.value + 1) % 2**16
    shared = entry.continues(observed)
    if observed == expected or (shared and not event.entity.profile.within(MILAN_1_3)):
        return PASS
    gap = (observed - expected) % 2**16
    what = f"{gap} are missing" if 1 < gap < 2**15 else "1 is missing" if gap == 1 else "it does not advance"
    if shared:
        what = "AEM and MVU seem to share one count, but each must have its own"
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
def notification_missing(event: NotificationExpected, _: Network) -> Verdict:
    """Every registered controller is notified of a change.

    Otherwise it continues to show the old value. The controller that made the change needs no notification. Milan 1.2
    also notifies a new probing or ACMP status. Milan 1.3 notifies those and a new talker by GET_STREAM_INPUT_INFO_EX,
    and notifies what an MVU command sets.

    Fix: send the unsolicited response to each of the others whenever the state changes, by a command or otherwise.
    """
    if not event.not_notified:
        return PASS
    controllers = listed(eui64(entry.controller_entity_id) for entry in event.not_notified)
    name = name_of(AemCommand, event.command) if event.command >= 0 else name_of(MvuCommand, -1 - event.command)
    change = (
        f"{event.what} is set to a value that is not its default" if event.presumed else f"the change to {event.what}"
    )
    message = f"No {name} notification is sent to the registered {controllers} after {change}."
    return Fault(
        message,
        expected=f"a {name} notification",
        observed="none",
        related=[entry.since.frame for entry in event.not_notified],
        since=event.since,
        profiles=event.editions,
        profile=event.profile,
        changeable=event.changeable,
        subject=event.what,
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
    owner = network.ownership.acquisitions[event.entity].holder  # which may be notified without registering
    if network.now - entry.since.time <= SLACK or (owner and owner.value == entry.controller_entity_id):
        return None
    name, controller = message_name(event.pdu, event.entity), eui64(entry.controller_entity_id)
    message = f"A {name} goes to {controller}, but its registration ended in frame {entry.since.frame.number}."
    return Fault(
        message, expected="no notification", observed=name, related=[entry.since.frame], since=entry.since.time
    )


@rule(WARNING, "IEEE 1722.1-2013 7.5.1; Milan 2019 7.5.4", topics=_IDENTIFY)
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


@rule(WARNING, "IEEE 1722.1-2021 7.5.1")
def identify_notification_repeats(event: Identified, network: Network) -> Verdict:
    """An identify notification is sent three times, 150 ms apart.

    It is multicast and is not answered, so only the repeats protect it against the loss of a frame.

    Fix: send it three times from a timer, and then wait a second while the button is held.
    """
    series, first = event.series, event.series[0].time
    gaps = [later.time - earlier.time for earlier, later in pairwise(series)]
    wrong = [gap for gap in gaps if not _IDENTIFY_EVERY / 2 < gap < _IDENTIFY_EVERY + SLACK]
    if len(series) == REPEATS and not wrong:
        return PASS
    if first - network.visibility.start < PAUSE:
        return None
    count = "once" if len(series) == 1 else f"{len(series)} times"
    observed = f"{count}, {duration(wrong[0])} apart" if wrong else count
    return Fault(
        f"The IDENTIFY_NOTIFICATION is sent {observed}; 3 times, 150 ms apart, is expected.",
        expected="3 times, 150 ms apart",
        observed=observed,
        related=[each.frame for each in series],
        since=first - PAUSE,
        subject="IDENTIFY_NOTIFICATION",
    )


@rule(WARNING, "IEEE 1722.1-2021 7.4.39", topics=_IDENTIFY, needs=Needs.REGISTRATION)
def identify_notification_as_command(event: AemAnswer, _: Network) -> Verdict:
    """IDENTIFY_NOTIFICATION that is sent as a command is refused with BAD_ARGUMENTS.

    It exists only as a notification. An entity that has no identify button may also answer NOT_IMPLEMENTED.

    Fix: answer BAD_ARGUMENTS. A controller makes a device identify itself with SET_CONTROL.
    """
    if not event.transaction:
        return None
    if event.status in (AemStatus.BAD_ARGUMENTS, AemStatus.NOT_IMPLEMENTED):
        return PASS
    return status_fault(event, "; as a command it must be refused with BAD_ARGUMENTS", "BAD_ARGUMENTS")
