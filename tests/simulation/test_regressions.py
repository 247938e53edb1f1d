"""Conforming behaviour that the simulation found accused, each cut down to a scenario."""

import pytest

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.aem.descriptors import AudioMapping
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpMessage,
    AcmpStatus,
    AemCommand,
    AemStatus,
    DescriptorType,
    ProbingStatus,
)
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, AcquireFlags, MilanFeatures, StreamInfoFlags
from tests.avb import JOIN_IN, listen, pair, reserve
from tests.models import read_model
from tests.scenario import GRANDMASTER, Net


@pytest.fixture
def net():
    return Net()


def errors(net):
    return [rule for rule, severity in net.faults() if severity == "error"]


def test_a_command_sent_before_a_device_started(net):
    talker = net.add_controller()
    net.controller.acmp(AcmpMessage.CONNECT_TX_COMMAND, None, talker)
    net.wait(1)
    talker.advertise()
    net.wait(5)
    assert not net.faults()


def test_a_device_that_restarts_after_each_first_advert(net):
    device = net.ieee()
    device.restart()
    device.restart()
    net.wait(12, device)
    assert not net.faults()


def test_a_grandmaster_of_its_own_after_each_restart(net):
    device, neighbour = net.ieee(), net.ieee()
    for _ in range(3):
        net.wait(6, neighbour)
        device.advertise(available_index=0, gptp_grandmaster_id=device.id)
        device.advertise()
    assert not net.faults()


def test_brief_changes_of_grandmaster_that_a_neighbour_misses(net):
    device, neighbour = net.ieee(), net.ieee()
    for grandmaster in GRANDMASTER + 1, GRANDMASTER, GRANDMASTER + 2:
        net.wait(6, neighbour)
        device.advertise(gptp_grandmaster_id=grandmaster)
    assert not net.faults()


def test_a_redundant_listener_is_bound_through_its_other_port(net):
    listener, talker = net.milan(features=MilanFeatures.REDUNDANCY), net.milan()
    net.controller.settle(listener, talker)
    net.wait(2)
    listener.probe(talker, talker_unique_id=1)
    assert not errors(net)


def test_a_restarted_controller_reuses_the_sequence_id_of_a_lost_command(net):
    listener = net.milan()
    old = net.controller.acmp(AcmpMessage.GET_RX_STATE_COMMAND, listener)
    net.wait(3)
    listener.reply(old, listener_unique_id=1)
    assert not errors(net)


def test_a_persistent_acquire_is_optional(net):
    acquire = aem.AcquireEntity(AcquireFlags.PERSISTENT)
    net.controller.ask(net.ieee(), AemCommand.ACQUIRE_ENTITY, acquire, status=AemStatus.NOT_SUPPORTED)
    assert not net.faults()


def test_a_name_changes_at_the_front_panel_before_a_restart(net):
    device = net.milan()
    net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(), aem.Name(name="Old"))
    net.wait(7, device)
    device.restart()
    net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(), aem.Name(name="New"))
    assert not net.faults()
    assert "setting-not-restored" in {each.rule for each in net.findings()}


def test_a_controller_that_never_advertises_starts_during_its_check(net):
    device, controller = net.milan(), net.controller
    controller.register(device)
    net.wait(40, device)
    check = device.command(controller, AemCommand.CONTROLLER_AVAILABLE)
    net.wait(0.25)
    device.send(check, controller)
    net.wait(0.1)
    controller.discover()
    net.wait(0.15)
    device.notify(controller, AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION)
    net.wait(2)
    assert not net.faults()


def test_a_probe_is_repeated_after_another_controller_binds_again(net):
    listener, talker, other = net.milan(), net.milan(), net.add_controller()
    net.controller.bind(listener, talker)
    probe = listener.probe(talker)
    other.bind(listener, talker)
    net.wait(0.2)
    listener.send(probe)
    talker.reply(probe, status=AcmpStatus.TALKER_DEST_MAC_FAIL)
    net.wait(4.5, talker)
    listener.probe(talker, controller_entity_id=other.id)
    assert not net.faults()


def test_a_front_panel_change_between_two_reads_with_nobody_registered(net):
    device = read_model(net.milan())
    net.wait(1)
    net.controller.ask(device, AemCommand.GET_NAME, aem.NameRef(), aem.Name(name="New"))
    assert not net.faults()
    assert "setting-disagrees" in {each.rule for each in net.findings()}


def test_a_talker_answers_from_a_port_that_has_yet_to_advertise(net):
    listener, talker, second_port = net.milan(), net.milan(features=MilanFeatures.REDUNDANCY), net.add_controller()
    net.controller.get_rx_state(listener)
    net.controller.bind(listener, talker)
    second_port.reply(listener.probe(talker), status=AcmpStatus.INCOMPATIBLE_REQUEST)
    net.wait(1)
    second_port.advertisement = {**talker.advertisement, "interface_index": 1, "gptp_grandmaster_id": GRANDMASTER + 1}
    second_port.advertise()
    assert not net.faults()


def test_a_second_bind_to_a_talker_with_another_grandmaster(net):
    listener, talker = net.milan(), net.milan(gptp_grandmaster_id=GRANDMASTER + 1)
    net.controller.get_rx_state(listener)
    for _ in range(2):
        net.controller.settle(listener, talker)
        net.wait(2)
    net.wait(30, listener, talker)
    assert "probe-other-grandmaster" not in dict(net.faults())


def test_a_source_stops_while_nobody_is_registered(net):
    device, output = net.milan(), DescriptorType.STREAM_OUTPUT
    streaming = aem.Counters(output, 0, 0x1F, (1,))
    net.controller.ask(device, AemCommand.GET_COUNTERS, aem.DescriptorRef(output), streaming)
    net.wait(3)
    latency = aem.StreamInfo(output, flags=StreamInfoFlags.MSRP_ACC_LAT_VALID, msrp_accumulated_latency=500_000)
    net.controller.ask(device, AemCommand.SET_STREAM_INFO, latency)
    assert "set-while-running" not in dict(net.faults())


def test_a_controller_is_started_three_times(net):
    for _ in range(3):
        net.controller.restart()
    assert not net.faults()


def test_a_sink_whose_talker_is_not_known_discovers_it(net):
    listener = net.milan()
    for status in ProbingStatus.PROBING_PASSIVE, ProbingStatus.PROBING_ACTIVE:
        info = aem.StreamInfo(flags=StreamInfoFlags.CONNECTED, flags_ex=0, probing_status=status, acmp_status=0)
        net.controller.ask(listener, AemCommand.GET_STREAM_INFO, aem.DescriptorRef(DescriptorType.STREAM_INPUT), info)
        net.wait(0.5)
    assert "sink-probing-status" not in dict(net.faults())


def test_a_response_on_one_port_overtakes_a_probe_on_the_other(net):
    listener, talker, second_port = net.milan(features=MilanFeatures.REDUNDANCY), net.milan(), net.add_controller()
    second_port.id = listener.id
    second_port.advertisement = {**listener.advertisement, "interface_index": 1, "gptp_grandmaster_id": GRANDMASTER + 1}
    second_port.advertise()
    for source in range(2):
        net.controller.bind(listener, talker, talker_unique_id=source)
    for source in range(2):
        second_port.probe(talker, talker_unique_id=source)
    assert not net.faults()


def test_a_port_that_has_yet_to_advertise_probes_on_its_own_network(net):
    listener, talker, second_port = net.milan(), net.milan(), net.add_controller()
    probe = second_port.acmp(AcmpMessage.CONNECT_TX_COMMAND, listener, talker, controller_entity_id=net.controller.id)
    net.wait(0.2)
    second_port.send(probe)
    net.wait(1)
    assert "command-unanswered" not in dict(net.faults())


def test_a_lock_that_only_a_refusal_showed_is_renewed(net):
    device, holder = net.milan(), net.add_controller()
    held = aem.LockEntity(locked_id=holder.id)
    net.controller.register(device)
    holder.register(device)
    net.controller.ask(device, AemCommand.LOCK_ENTITY, aem.LockEntity(), held, status=AemStatus.ENTITY_LOCKED)
    holder.ask(device, AemCommand.LOCK_ENTITY, aem.LockEntity(), held)
    net.wait(3)
    assert not net.faults()


def test_a_mapping_is_gone_while_nobody_is_registered(net):
    device, mapping = read_model(net.milan()), AudioMapping()
    net.controller.ask(
        device, AemCommand.GET_AUDIO_MAP, aem.MapRef(), aem.AudioMap(number_of_maps=1, mappings=(mapping,))
    )
    net.wait(3)
    twice = aem.AudioMappings(mappings=(mapping, mapping))
    net.controller.ask(device, AemCommand.REMOVE_AUDIO_MAPPINGS, twice, status=AemStatus.BAD_ARGUMENTS)
    assert not net.faults()


def test_ready_stays_for_another_sink_that_then_moves_on(net):
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    net.controller.settle(listener, talker, listener_unique_id=1)
    net.controller.unbind(listener, listener_unique_id=1)
    net.wait(1.5)
    listen(listener, talker.stream, event=JOIN_IN)
    net.controller.unbind(listener)
    net.wait(4)
    assert "srp-ready-not-withdrawn" not in dict(net.faults())


def test_identify_is_set_between_a_restart_and_its_first_advert(net):
    device, on = net.milan(), aem.ControlValues(values=b"\xff")
    net.wait(7, device)
    net.controller.ask(device, AemCommand.SET_CONTROL, on)
    device.restart(1)
    net.controller.ask(device, AemCommand.GET_CONTROL, aem.DescriptorRef(DescriptorType.CONTROL), on)
    assert not net.faults()


@pytest.mark.parametrize("registered", [False, True])
def test_a_sink_is_started_at_the_front_panel(net, registered):
    listener, talker = net.milan(), net.milan()
    if registered:  # then it had to be notified
        net.controller.register(listener)
    net.controller.settle(listener, talker, flags=AcmpFlags.STREAMING_WAIT)
    net.wait(3)
    bound = {"talker_entity_id": talker.id, "connection_count": 1, "flags": AcmpFlags.FAST_CONNECT}
    net.controller.get_rx_state(listener, **bound, **talker.stream)
    assert ("sink-streaming-wait" in dict(net.faults())) == registered


def test_two_checks_of_one_controller_overlap(net):
    device, controller = net.milan(), net.controller
    controller.register(device)
    net.wait(40, device)
    first = device.command(controller, AemCommand.CONTROLLER_AVAILABLE)
    net.wait(0.25)
    device.send(first, controller)
    device.command(controller, AemCommand.CONTROLLER_AVAILABLE)
    net.wait(0.25)
    device.notify(controller, AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION)
    assert not net.faults()


def test_a_full_list_may_be_asked_for_room_on_the_other_network(net):
    device, controller = net.milan(features=MilanFeatures.REDUNDANCY), net.controller
    controller.register(device)
    for _ in range(3):
        net.wait(6, device)
        device.ask(controller, AemCommand.CONTROLLER_AVAILABLE)
    assert not net.faults()


def test_set_stream_info_may_still_set_the_offset_in_milan_1_3(net):
    device, controller, output = net.milan(version="1.3"), net.controller, DescriptorType.STREAM_OUTPUT
    controller.register(device)
    net.wait(1)

    def read(offset):
        value = aem.MaxTransitTime(output, 0, offset)
        controller.ask(device, AemCommand.GET_MAX_TRANSIT_TIME, aem.DescriptorRef(output), value)

    read(2_000_000)
    info = aem.StreamInfo(output, flags=StreamInfoFlags.MSRP_ACC_LAT_VALID, msrp_accumulated_latency=1_000_000)
    controller.ask(device, AemCommand.SET_STREAM_INFO, info)
    controller.ask(device, AemCommand.SET_STREAM_INFO, info, status=AemStatus.NOT_SUPPORTED)
    net.wait(4)
    read(1_000_000)
    net.wait(4)
    assert "notification-missing" not in dict(net.faults())


def test_the_probes_of_two_binds_come_before_both_responses(net):
    listener, talker = net.milan(), net.milan()
    binds = [net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker, talker_unique_id=n) for n in (0, 1)]
    probes = [listener.probe(talker, talker_unique_id=bind.talker_unique_id) for bind in binds]
    for bind in binds:
        listener.reply(bind, connection_count=1)
    net.wait(0.2)
    listener.send(probes[-1])
    net.wait(1)
    assert "probe-overdue" not in dict(net.faults())


def test_a_sink_is_exclusive_while_it_waits_for_a_talker(net):
    listener, silent, talker = net.ieee(), net.ieee(), net.ieee()
    net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, silent)
    listener.acmp(AcmpMessage.CONNECT_TX_COMMAND, listener, silent, controller_entity_id=net.controller.id)
    for _ in range(2):
        command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
        listener.reply(command, status=AcmpStatus.LISTENER_EXCLUSIVE)
        net.controller.get_rx_state(listener)
    assert not net.faults()


def test_a_slow_read_may_give_the_value_from_before_a_set(net):
    device, reader = net.milan(), net.add_controller()
    for controller in (net.controller, reader):
        controller.register(device)
    reader.ask(device, AemCommand.GET_NAME, aem.NameRef(), aem.Name(name="old"))
    question = reader.command(device, AemCommand.GET_NAME, aem.NameRef())
    net.controller.ask(device, AemCommand.SET_NAME, aem.Name(name="new"))
    device.notify(reader, AemCommand.SET_NAME, aem.Name(name="new"))
    device.respond(reader, question, aem.Name(name="old"))
    net.wait(3)
    assert net.faults() == []
