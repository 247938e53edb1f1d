import pytest
from msgspec.structs import replace

from avdecc_analyze.protocol.aem.commands import (
    Counters,
    DescriptorRef,
    LockEntity,
    Name,
    NameRef,
    Registration,
    StreamInfo,
)
from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import AemCommand, AemStatus, DescriptorType
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as M
from avdecc_analyze.protocol.avdecc.flags import MilanFeatures, RegisterFlags
from avdecc_analyze.rules.aecp.notifications import IDENTIFY_ADDRESS, IDENTIFY_CONTROLLER
from tests.models import REDUNDANT
from tests.rules.answers import PROBING, found, stream_info
from tests.rules.cases import case
from tests.scenario import Net

DEREGISTER = AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION
REGISTER = AemCommand.REGISTER_UNSOLICITED_NOTIFICATION
SET_NAME = AemCommand.SET_NAME


def registered(net, **device):
    device = net.milan(**device)
    net.controller.register(device)
    net.wait(0.1)
    return device


def check(net, device, *, answered, attempts=2):
    command = device.command(net.controller, AemCommand.CONTROLLER_AVAILABLE)
    if answered:
        net.controller.respond(device, command)
    net.wait(0.25)
    if not answered and attempts > 1:
        device.send(command, net.controller)
        net.wait(0.25)


@case("notification-sequence")
def test_gap(net, fault):
    device = registered(net)
    device.notify(net.controller, SET_NAME, Name(name="a"), sequence_id=65535)
    device.notify(net.controller, SET_NAME, Name(name="b"), sequence_id=2 if fault else 0)
    return device


def test_the_sequence_may_go_on_or_start_again_after_a_new_registration():
    net = Net()
    device = registered(net)
    for sequence_id in (7, 8, 0):
        device.notify(net.controller, SET_NAME, Name(), sequence_id=sequence_id)
        net.controller.register(device)
    assert net.faults() == []


@case("notification-destination")
def test_address_taken_from_the_id(net, fault):
    device = registered(net)
    device.notify(
        net.add_controller() if fault else net.controller, SET_NAME, Name(), controller_entity_id=net.controller.id
    )
    return device


@case("notification-missing")
def test_set_is_not_notified(net, fault):
    device, other = registered(net), net.add_controller()
    other.register(device)
    other.ask(device, AemCommand.GET_NAME, NameRef(), Name(name="old"))
    other.ask(device, SET_NAME, Name(name="new"))
    if not fault:
        device.notify(net.controller, SET_NAME, Name(name="new"))
    net.wait(3)
    return device


def test_a_set_that_changes_nothing_needs_no_notification():
    net = Net()
    device, other = registered(net), net.add_controller()
    other.ask(device, AemCommand.GET_NAME, NameRef(), Name(name="same"))
    other.ask(device, SET_NAME, Name(name="same"))
    net.wait(3)
    assert net.faults() == []


@case("notification-missing")
def test_bind_is_not_notified(net, fault):
    device = registered(net)
    net.controller.get_rx_state(device)
    net.controller.settle(device, net.milan())
    if not fault:
        device.notify(net.controller, AemCommand.GET_STREAM_INFO, StreamInfo())
    net.wait(3)


@case("notification-missing")
def test_automatic_unlock_is_not_notified(net, fault):
    device, other = registered(net), net.add_controller()
    other.ask(device, AemCommand.LOCK_ENTITY, LockEntity(), LockEntity(locked_id=other.id))
    net.wait(60, device)
    if not fault:
        other.ask(device, AemCommand.GET_NAME, NameRef(), Name(name="old"))
        other.ask(device, SET_NAME, Name(name="new"))
        device.notify(net.controller, SET_NAME, Name(name="new"))
        device.notify(net.controller, AemCommand.LOCK_ENTITY, LockEntity(flags=1))
    net.wait(5, device)


def counters_apart(net, seconds):
    device = registered(net)
    for index in (0, 1, 0):
        counters = Counters(descriptor_type=DescriptorType.STREAM_INPUT, descriptor_index=index)
        device.notify(net.controller, AemCommand.GET_COUNTERS, counters)
        net.wait(seconds / 2)


@case("notification-counter-rate")
def test_counters_ten_times_a_second(net, fault):
    counters_apart(net, 0.1 if fault else 1)


@case("notification-counter-rate", "warning")
def test_counters_a_little_early(net, fault):
    counters_apart(net, 0.8 if fault else 0.95)


@case("notification-after-deregistration")
def test_entry_stays(net, fault):
    device = registered(net)
    if fault:
        net.controller.ask(device, DEREGISTER)
    net.wait(2)
    device.notify(net.controller, SET_NAME, Name())


@case("controller-not-monitored")
def test_silent_controller(net, fault):
    device = registered(net)
    net.wait(59, device)
    if not fault:
        check(net, device, answered=True)
    net.wait(15, device)
    return device


@case("controller-checked-early")
def test_eager_checks(net, fault):
    device = registered(net)
    for _ in range(3):
        net.wait(10 if fault else 30, device)
        check(net, device, answered=True)


@case("controller-not-dropped")
def test_dead_controller_is_kept(net, fault):
    device = registered(net)
    net.wait(40, device)
    check(net, device, answered=False)
    if not fault:
        device.notify(net.controller, DEREGISTER)
    net.wait(3)


@case("controller-dropped-wrongly")
def test_live_controller_is_dropped(net, fault):
    device = registered(net)
    net.wait(40, device)
    check(net, device, answered=fault)
    device.notify(net.controller, DEREGISTER)


@case("controller-dropped")
def test_dropped(net, fault):
    device = registered(net)
    device.notify(net.controller, DEREGISTER) if fault else net.controller.ask(device, DEREGISTER)


@case("controller-unaware")
def test_controller_misses_the_notice(net, fault):
    device = registered(net)
    net.wait(40, device)
    check(net, device, answered=False)
    device.notify(net.controller, DEREGISTER)
    net.wait(3, device)
    net.controller.ask(device, AemCommand.ENTITY_AVAILABLE)
    if not fault:
        net.controller.register(device)
    net.wait(6, device)
    return net.controller


@case("identify-notification-fields")
def test_identify(net, fault):
    everyone = net.add_controller()
    everyone.mac, everyone.id = IDENTIFY_ADDRESS, IDENTIFY_CONTROLLER - fault
    net.milan().notify(
        everyone, AemCommand.IDENTIFY_NOTIFICATION, DescriptorRef(descriptor_type=DescriptorType.CONTROL)
    )


@case("notification-missing")
def test_the_first_lock_is_not_notified(net, fault):
    device, other = registered(net), net.add_controller()
    other.register(device)
    other.ask(device, AemCommand.LOCK_ENTITY, LockEntity(), LockEntity(locked_id=other.id))
    if not fault:
        device.notify(net.controller, AemCommand.LOCK_ENTITY, LockEntity(locked_id=other.id))
    net.wait(3)
    return device


@case("notification-after-deregistration")
def test_entry_stays_and_is_used_soon(net, fault):
    device = registered(net)
    if fault:
        net.controller.ask(device, DEREGISTER)
    net.wait(0.3)
    device.notify(net.controller, SET_NAME, Name())


@case("notification-after-deregistration")
def test_entry_outlasts_a_power_cycle(net, fault):
    device = registered(net)
    device.advertise()
    device.restart()
    if not fault:
        net.controller.register(device)
    net.wait(1)
    device.notify(net.controller, SET_NAME, Name())
    return device


def test_a_controller_may_register_before_the_advert_that_shows_the_restart():
    net = Net()
    device = registered(net)
    device.advertise()
    net.wait(5)
    net.controller.register(device)
    device.restart(1)
    net.wait(1)
    device.notify(net.controller, SET_NAME, Name())
    assert net.faults() == []


@case("notification-first-sequence")
def test_a_new_entry_keeps_the_old_count(net, fault):
    device = registered(net)
    device.notify(net.controller, SET_NAME, Name(name="a"))
    net.controller.ask(device, DEREGISTER)
    net.controller.register(device)
    device.notify(net.controller, SET_NAME, Name(name="b"), sequence_id=int(fault))
    return device


def tell_two(net, *names):
    device, other = registered(net), net.add_controller()
    other.register(device)
    net.wait(2)
    for controller, name in zip((net.controller, other, other, net.controller), names, strict=False):
        device.notify(controller, SET_NAME, Name(name=name))
    net.wait(2)
    return device


@case("notification-content")
def test_two_controllers_hear_two_names(net, fault):
    return tell_two(net, "new", "old" if fault else "new")


def test_two_changes_may_be_told_in_any_order():
    net = Net()
    tell_two(net, "first", "second", "first", "second")
    assert net.faults(select=["notification-content"]) == []


@case("registration-refused")
def test_no_room_for_one_that_is_listed(net, fault):
    device = registered(net)
    controller = net.controller if fault else net.add_controller()
    controller.ask(device, AemCommand.REGISTER_UNSOLICITED_NOTIFICATION, status=AemStatus.NO_RESOURCES)
    return device


@case("registration-refused")
def test_no_room_for_the_only_controller(net, fault):
    device = net.milan()
    net.controller.ask(device, AemCommand.REGISTER_UNSOLICITED_NOTIFICATION, status=AemStatus.NO_RESOURCES * fault)
    return device


@case("controller-checked-early")
def test_one_early_check_needs_another_controller_to_explain_it(net, fault):
    device = registered(net)
    net.wait(10, device)
    check(net, device, answered=True)
    if not fault:
        net.add_controller().advertise()
    net.wait(35, device)
    check(net, device, answered=True)


def fill(net, controllers, version="1.3"):
    """So many controllers register, and one more is refused."""
    device = net.milan(version=version)
    for controller in (net.controller, *(net.add_controller() for _ in range(controllers - 1))):
        controller.register(device)
    net.add_controller().ask(device, REGISTER, status=AemStatus.NO_RESOURCES)
    return device


@case("registration-refused")
def test_room_for_sixteen(net, fault):
    return fill(net, 15 if fault else 16)


def test_milan_1_0_needs_room_for_only_one():
    net = Net()
    fill(net, 1, "1.2")
    assert net.faults() == []


def test_the_sixteenth_may_have_registered_unseen():
    net = Net()
    fill(net, 15)
    net.add_controller().advertise()
    assert net.faults() == []


def limited(net, echoed=RegisterFlags.TIME_LIMITED):
    """A time-limited registration, whose controller stays active for 299 s."""
    device = net.milan(version="1.3")
    net.controller.ask(device, REGISTER, Registration(RegisterFlags.TIME_LIMITED), Registration(echoed))
    for _ in range(13):
        net.wait(23, device)
        net.controller.ask(device, AemCommand.GET_NAME, NameRef(), Name())
    return device


@case("registration-not-expired")
def test_the_time_limit(net, fault):
    device = limited(net)
    device.notify(net.controller, SET_NAME, Name())
    net.wait(1)
    if not fault:
        device.notify(net.controller, DEREGISTER)
    net.wait(5, device)
    assert len(net.faults()) == fault
    return device


@pytest.mark.parametrize("renewed", [True, False], ids=["renewed", "limit not accepted"])
def test_no_time_limit_applies(renewed):
    net = Net()
    device = limited(net, int(renewed))
    if renewed:
        net.controller.register(device)
    net.wait(10, device)
    assert net.faults() == []


def another_leaves(net, device, *, told=True):
    other = net.add_controller()
    net.controller.register(device)
    other.register(device)
    other.ask(device, DEREGISTER)
    if told:
        device.notify(net.controller, DEREGISTER)
    net.wait(3)
    device.notify(net.controller, SET_NAME, Name())
    return device


def test_an_ieee_entity_tells_the_others_of_a_deregistration():
    net = Net()
    another_leaves(net, net.ieee())
    assert [each.rule for each in net.findings() if "controller" in each.rule or "notification" in each.rule] == []


@case("controller-dropped-wrongly")
def test_a_milan_entity_does_not(net, fault):
    device = another_leaves(net, net.milan(), told=fault)
    assert len(net.faults()) == fault
    net.controller.register(device)
    check(net, device, answered=False)
    device.notify(net.controller, DEREGISTER)
    return device


def test_a_notification_of_a_registration_is_no_second_response():
    net = Net()
    device = net.ieee()
    net.controller.register(device)
    device.notify(net.controller, REGISTER)
    assert net.faults() == []


def test_commands_on_the_other_network_may_restart_the_monitor_timer():
    net = Net()
    net.wait(70, registered(net, **REDUNDANT))
    assert found(net, "controller-not-monitored") == []


@case("notification-missing")
def test_an_mvu_set_is_not_notified(net, fault):
    device, info = registered(net, version="1.3"), mvu.MediaClockReferenceInfo(0, 1, 0, 128, 200)
    net.add_controller().ask(device, M.SET_MEDIA_CLOCK_REFERENCE_INFO, info)
    if not fault:
        device.notify(net.controller, M.SET_MEDIA_CLOCK_REFERENCE_INFO, info)
    net.wait(3)
    return device


@pytest.mark.parametrize(
    ("version", "old", "new", "severities"),
    [
        ("1.3", 1, 2, ["warning"]),
        ("1.3", 2, 2, []),
        ("1.3", None, 2, ["warning"]),
        ("1.3", None, 0, []),
        ("1.2", 1, 2, []),
    ],
)
def test_when_a_new_system_id_is_notified(version, old, new, severities):
    net = Net()
    device, other = registered(net, version=version), net.add_controller()
    if old:
        other.ask(device, M.GET_SYSTEM_UNIQUE_ID, mvu.MvuQuery(), mvu.SystemUniqueId(0, None, old, ""))
    other.ask(device, M.SET_SYSTEM_UNIQUE_ID, mvu.SystemUniqueId(0, None, new, ""))
    net.wait(3)
    assert found(net, "notification-missing") == severities


def input_info(device, info):
    device.net.controller.ask(device, M.GET_STREAM_INPUT_INFO_EX, mvu.StreamInputRef(), info)


@case("notification-missing")
def test_a_new_probing_status_is_not_notified(net, fault):
    device, passive = registered(net, version="1.3"), mvu.StreamInputInfoEx(talker_entity_id=9, probing_status=1)
    input_info(device, passive)
    active = replace(passive, probing_status=2)
    input_info(device, active)
    if not fault:
        device.notify(net.controller, M.GET_STREAM_INPUT_INFO_EX, active)
    net.wait(3)
    return device


@pytest.mark.parametrize("missing", [None, M.GET_STREAM_INPUT_INFO_EX, M.BIND_STREAM])
def test_a_bind_by_mvu_is_notified_to_all_but_its_controller(missing):
    net = Net()
    device, other = registered(net, version="1.3", features=MilanFeatures.MVU_BINDING), net.add_controller()
    other.register(device)
    input_info(device, mvu.StreamInputInfoEx())
    bind, info = mvu.BindStream(talker_entity_id=9), mvu.StreamInputInfoEx(talker_entity_id=9, probing_status=1)
    other.ask(device, M.BIND_STREAM, bind)
    for command, payload in (M.BIND_STREAM, bind), (M.GET_STREAM_INPUT_INFO_EX, info):
        if command != missing:
            device.notify(net.controller, command, payload)
    net.wait(3)
    expected = [each.expected for each in net.findings() if each.rule == "notification-missing"]
    assert expected == ([f"a {missing.name} notification"] if missing else [])


@pytest.mark.parametrize(("known", "severities"), [(True, ["warning"]), (False, [])], ids=["1.2", "perhaps 1.0"])
def test_milan_1_2_notifies_the_probing_status(known, severities):
    net = Net()
    device = registered(net)
    if known:
        net.controller.ask(
            device, M.GET_MEDIA_CLOCK_REFERENCE_INFO, mvu.ClockDomainRef(), mvu.MediaClockReferenceInfo()
        )
    stream_info(stream_info(device, PROBING, probing_status=1), PROBING)
    net.wait(3)
    assert found(net, "notification-missing") == severities


def press(net, *gaps, version="1.3"):
    """Identify notifications with these gaps between them."""
    everyone, device = net.add_controller(), net.milan(version=version)
    everyone.mac, everyone.id = IDENTIFY_ADDRESS, IDENTIFY_CONTROLLER
    for gap in (1, *gaps):
        net.wait(gap)
        device.notify(everyone, AemCommand.IDENTIFY_NOTIFICATION, DescriptorRef(DescriptorType.CONTROL), sequence_id=0)
    net.wait(1)
    return device


@case("identify-notification-repeats")
def test_identify_is_sent_once(net, fault):
    return press(net) if fault else press(net, 0.15, 0.15)


@case("identify-notification-repeats")
def test_identify_is_repeated_too_fast(net, fault):
    return press(net, 0.02, 0.02) if fault else press(net, 0.15, 0.15, 0.7, 0.15, 0.15)


@case("identify-notification-as-command")
def test_identify_is_no_command(net, fault):
    device, status = net.milan(version="1.3"), 0 if fault else AemStatus.BAD_ARGUMENTS
    net.controller.ask(device, AemCommand.IDENTIFY_NOTIFICATION, DescriptorRef(DescriptorType.CONTROL), status=status)
    return device


def test_a_lock_may_be_renewed_by_the_other_network():
    net = Net()
    device, other = registered(net, **REDUNDANT), net.add_controller()
    other.register(device)
    other.ask(device, AemCommand.LOCK_ENTITY, LockEntity(), LockEntity(locked_id=other.id))
    net.wait(66, device)
    assert found(net, "notification-missing") == []
