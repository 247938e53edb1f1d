"""A scenario for each cause, and for each way in which a connection begins and ends."""

import pytest

from avdecc_analyze.connections.history import MAX_PHASES, MAX_STEPS
from avdecc_analyze.connections.summary import Reason
from avdecc_analyze.protocol.aem.commands import AudioMap, DescriptorRef, StreamInfo
from avdecc_analyze.protocol.aem.descriptors import AudioMapping
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, AemCommand, DescriptorType, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags, MilanFeatures, StreamInfoFlags
from avdecc_analyze.protocol.avdecc.mvu import BindStream, StreamInputInfoEx, StreamInputRef
from tests import avb
from tests.avb import INPUT, LV, OUTPUT, Audio, bridge, declare, leave_all, listen, pair, play, reserve
from tests.models import aaf, read_model
from tests.scenario import Net

CONNECT = AcmpMessage.CONNECT_RX_COMMAND
SCENARIOS = []


def told(net):
    return net.analyse().network.connections.all()


def kinds(connection):
    return " ".join(step.kind for step in connection.steps)


def cause(reason, stopped_at, words):
    def register(scenario):
        SCENARIOS.append(pytest.param(scenario, reason, stopped_at, words, id=scenario.__name__))
        return scenario

    return register


@cause("listener-silent", "bind", "does not answer the controller")
def no_answer_to_the_bind(net, listener, talker):
    net.controller.acmp(CONNECT, listener, talker)
    net.wait(1)


@cause("listener-refuses", "bind", "another controller has locked")
def locked(net, listener, talker):
    listener.reply(net.controller.acmp(CONNECT, listener, talker), status=AcmpStatus.CONTROLLER_NOT_AUTHORIZED)


@cause("listener-gone", "bind", "has departed")
def listener_departs(net, listener, talker):
    net.controller.settle(listener, talker)
    listener.depart()


@cause("listener-not-probing", "probe", "does not probe")
def no_probe(net, listener, talker):
    net.controller.bind(listener, talker)
    net.wait(15, listener, talker)


@cause("answer-ignored", "probe", "talker accepted")
def timeout_after_an_answer(net, _, talker):
    listener = net.ieee()
    command = net.controller.acmp(CONNECT, listener, talker)
    talker.reply(listener.probe(talker, flags=0), **talker.stream)
    net.wait(4)
    listener.reply(command, status=AcmpStatus.LISTENER_TALKER_TIMEOUT)


@cause("talker-silent", "probe", "Nothing from it is in the capture")
def absent_talker(net, listener, _):
    absent = net.add_controller()
    net.controller.bind(listener, absent)
    listener.probe(absent)
    net.wait(3)


@cause("talker-refuses", "probe", "TALKER_DEST_MAC_FAIL: it has no multicast address")
def refused_probe(net, listener, talker):
    net.controller.bind(listener, talker)
    talker.reply(listener.probe(talker), status=AcmpStatus.TALKER_DEST_MAC_FAIL)


@cause("talker-refuses", "probe", "no source 0")
def ieee_listener_hides_the_refusal(net, _, talker):
    listener = net.ieee()
    command = net.controller.acmp(CONNECT, listener, talker)
    talker.reply(listener.probe(talker, flags=0), status=AcmpStatus.TALKER_UNKNOWN_ID)
    listener.reply(command, connection_count=1)


@cause("talker-gone", "talker declaration", "stopped advertising")
def talker_expires(net, listener, talker):
    net.controller.settle(listener, talker)
    net.wait(25, listener)


@cause("grandmasters-differ", "probe", "and the talker 0x0000000000000007")
def two_grandmasters(net, listener, talker):
    talker.advertise(gptp_grandmaster_id=7)
    net.controller.bind(listener, talker)


@cause("reservation-failed", "talker declaration", "INSUFFICIENT_BANDWIDTH at bridge 0x8000020000000bb1")
def talker_failed(net, listener, talker):
    switch = reserve(listener, talker, listener)
    declare(switch, talker.stream, failure=1)
    declare(switch, talker.stream, LV)  # the Advertise, which Failed has replaced


@cause("reservation-failed", "talker declaration", "EGRESS_PORT_NOT_AVB_CAPABLE at bridge 0x0000000000000005")
def failure_by_the_listeners_report(net, listener, talker):
    net.controller.settle(listener, talker)
    declare(talker, talker.stream)
    avb.sink_info(listener, talker, StreamInfoFlags.MSRP_FAILURE_VALID, msrp_failure_code=8, msrp_failure_bridge_id=5)
    declare(talker, talker.stream, avb.JOIN_IN)


@cause("reservation-failed", "talker declaration", "not visible from here")
def failure_in_acmp_alone(net, listener, talker):
    answer = {"connection_count": 1, "talker_entity_id": talker.id, "flags": AcmpFlags.TALKER_FAILED}
    net.controller.get_rx_state(listener, **answer, **talker.stream)


@cause("not-declared", "talker declaration", "does not declare this stream")
def undeclared(net, listener, talker):
    leave_all(talker)
    net.controller.settle(listener, talker)
    net.wait(4)


@cause("not-declared", "talker declaration", "has timed out")
def lapses_after_a_leave_all(net, listener, talker):
    switch = reserve(listener, talker, listener)
    net.wait(5)
    leave_all(switch)
    listen(listener, talker.stream, event=avb.JOIN_IN)
    net.wait(8)


@cause("not-declared", "talker declaration", "does not reach it")
def not_registering(net, listener, talker):
    net.controller.settle(listener, talker)
    net.wait(4)
    avb.sink_info(listener, talker, registering=False)


@cause("parameters-differ", "talker declaration", "VLAN 5, but the listener was given")
def another_vlan(net, listener, talker):
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream, stream_vlan_id=5)
    net.wait(4)


@cause("not-ready", "listener ready", "does not declare Listener Ready")
def never_ready(net, listener, talker):
    leave_all(listener)
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream)
    net.wait(4)


@cause("vlan-not-joined", "listener ready", "VLAN 2")
def joins_another_vlan(net, listener, talker):
    reserve(listener, talker, listener)
    avb.join_vlan(listener, 9)
    net.wait(4)


@cause("address-conflict", "audio", "02:00:00:00:0b:b1 claims")
def maap_conflict(net, listener, talker):
    net.controller.settle(listener, talker)
    avb.claim(talker, talker.stream["stream_dest_mac"])
    avb.claim(bridge(net), bytes.fromhex("91e0f0000000"), 512)


@cause("no-frames", "audio", "frames stop at frame")
def stream_stops(net, listener, talker):
    reserve(listener, talker, listener)
    play(1, Audio(talker))
    net.wait(1)


@cause("formats-differ", "playback", "the talker is set to AAF 96 kHz, 8 ch, 32 bit; the sink is set to AAF 48 kHz")
def stated_formats(net, listener, talker):
    avb.has_format(talker, OUTPUT, aaf(8, 96000))
    avb.has_format(listener, INPUT, aaf(8))
    net.controller.settle(listener, talker)


@cause("formats-differ", "playback", "the talker sends AAF 48 kHz, 2 ch")
def format_on_the_wire(net, listener, talker):
    avb.has_format(listener, INPUT, aaf(8))
    net.controller.settle(listener, talker)
    play(1, Audio(talker, channels=2))


@cause("sink-stopped", "playback", "START_STREAMING")
def stop_streaming(net, listener, talker):
    net.controller.settle(listener, talker)
    avb.ask(listener, AemCommand.STOP_STREAMING, DescriptorRef(descriptor_type=INPUT))


@cause("sink-stopped", "playback", "START_STREAMING")
def streaming_wait(net, listener, talker):
    net.controller.settle(listener, talker, flags=AcmpFlags.STREAMING_WAIT)


def mapped(listener, *mappings):
    page = AudioMap(descriptor_type=DescriptorType.STREAM_PORT_INPUT, number_of_maps=1, mappings=mappings)
    avb.ask(read_model(listener), AemCommand.GET_AUDIO_MAP, page)


@cause("no-mapping", "playback", "The listener maps no channel")
def empty_map(net, listener, talker):
    mapped(listener)
    net.controller.settle(listener, talker)


@cause("no-signal", "playback", "no signal on any channel")
def silence(net, listener, _):
    talker = net.milan(version="1.3", features=MilanFeatures.TALKER_SIGNAL_PRESENCE)
    net.controller.settle(listener, talker)
    avb.counts(talker, OUTPUT, {23: 0})


@cause("latency", "playback", "may take 2.5 ms, more than the talker's presentation time offset of 2 ms")
def long_path(net, listener, talker):
    avb.source_info(talker)
    net.controller.settle(listener, talker)
    declare(bridge(net), talker.stream, latency=2_500_000)


@cause("counters-rising", "playback", "LATE_TIMESTAMP by 3")
def late_timestamps(net, listener, talker):
    net.controller.settle(listener, talker)
    for late in (4, 5, 7):
        avb.counts(listener, INPUT, {0: 1, 1: 0, 9: late})


@cause("not-locked", "audio", "not locked")
def never_locks(net, listener, talker):
    net.controller.settle(listener, talker)
    net.wait(4)
    avb.counts(listener, INPUT, {0: 0, 1: 0})


@pytest.mark.parametrize(("scenario", "reason", "stopped_at", "words"), SCENARIOS)
def test_cause(scenario, reason, stopped_at, words):
    net = Net()
    scenario(net, *pair(net))
    (connection,) = told(net)
    assert [each.reason for each in connection.causes] == [reason]
    assert connection.stopped_at == stopped_at
    assert words in connection.cause


def test_every_reason_has_a_scenario():
    assert {each.values[1] for each in SCENARIOS} == set(Reason)


def test_a_healthy_connection_from_bind_to_unbind():
    net = Net()
    listener, talker = pair(net)
    mapped(listener, AudioMapping())
    reserve(listener, talker, listener)
    avb.join_vlan(listener, 2)
    play(4, audio := Audio(talker))
    net.wait(1)
    play(1, audio)
    net.controller.unbind(listener)
    (connection,) = told(net)
    assert kinds(connection) == (
        "bind bound probe probe-accepted talker-advertise listener-ready audio interrupted audio unbound"
    )
    statuses = "asked probing connected reserved streaming interrupted streaming unbound"
    assert " ".join(phase.status for phase in connection.phases) == statuses
    assert (connection.reached, connection.causes, connection.not_visible) == ("streaming", (), ())


def test_what_is_not_visible_is_no_cause():
    net = Net()
    listener, talker = pair(net)
    leave_all(bridge(net))
    net.controller.settle(listener, talker)
    net.wait(60, listener, talker)
    (connection,) = told(net)
    assert (connection.status, connection.causes) == ("connected", ())
    assert connection.not_visible == ("talker declaration", "listener ready", "audio")


def test_a_bind_from_before_the_capture():
    net = Net()
    listener, talker = pair(net)
    avb.sink_info(listener, talker)
    (connection,) = told(net)
    assert (connection.talker, connection.status, kinds(connection)) == (None, "reserved", "found probe-accepted")
    net.controller.get_rx_state(listener, connection_count=1, talker_entity_id=talker.id, **talker.stream)
    (connection,) = told(net)
    assert connection.talker.entity_id == talker.id


def test_binding_by_mvu():
    net = Net()
    listener, talker = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING), net.milan()
    avb.ask(listener, MvuCommand.BIND_STREAM, BindStream(talker_entity_id=talker.id))
    talker.reply(listener.probe(talker), **talker.stream)
    avb.ask(listener, MvuCommand.UNBIND_STREAM, StreamInputRef())
    (connection,) = told(net)
    assert kinds(connection) == "bind bound probe probe-accepted unbound"


def test_an_ieee_connect_ends_with_a_restart_and_a_milan_bind_does_not():
    net = Net()
    ieee, (milan, talker) = net.ieee(), pair(net)
    net.controller.connect(ieee, talker)
    net.controller.settle(milan, talker)
    for listener in (ieee, milan):
        listener.advertise()
        listener.restart()
    first, second = told(net)
    assert (kinds(first), first.ended) == ("bind probe probe-accepted bound restarted", True)
    assert (second.steps[-1].kind, second.status) == ("restarted", "probing")


def test_only_an_accepted_bind_ends_the_connection_before_it():
    net = Net()
    (listener, talker), other = pair(net), net.milan()
    net.controller.settle(listener, talker)
    listener.reply(net.controller.acmp(CONNECT, listener, other), status=AcmpStatus.CONTROLLER_NOT_AUTHORIZED)
    assert [each.status for each in told(net)] == ["connected", "refused"]
    net.controller.settle(listener, other)
    assert [each.status for each in told(net)] == ["unbound", "connected"]


def test_a_loop_folds():
    net = Net()
    listener, talker = pair(net)
    net.controller.bind(listener, talker)
    for _ in range(100):
        last = talker.reply(listener.probe(talker), status=AcmpStatus.TALKER_UNKNOWN_ID)
    (connection,) = told(net)
    assert [(step.count, step.last_frame) for step in connection.steps[2:]] == [(100, last - 1), (100, last)]


def test_a_history_is_bounded_and_keeps_its_start_and_end():
    net = Net()
    listener, talker = pair(net)
    for _ in range(100):
        last = net.controller.settle(listener, talker)
    (connection,) = told(net)
    assert (len(connection.steps), connection.omitted, len(connection.phases)) == (MAX_STEPS, 352, MAX_PHASES)
    assert (connection.steps[0].text.endswith("bind"), connection.steps[-1].frame) == (True, last)


def test_a_reservation_torn_down_before_the_unbind_is_answered_is_no_cause():
    net = Net()
    listener, talker = pair(net)
    reserve(listener, talker, listener)
    net.wait(5)
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener)
    listen(listener, talker.stream, event=LV)
    listener.reply(command)
    (connection,) = told(net)
    assert (connection.reached, connection.causes) == ("reserved", ())
    assert kinds(connection).endswith("listener-ready listener-withdrawn unbound")


def test_unbind_stream_ends_a_connection_as_unbind_rx_does():
    net = Net()
    listener, talker = net.milan(version="1.3", features=MilanFeatures.MVU_BINDING), net.milan()
    reserve(listener, talker, listener)
    net.wait(5)
    command = net.controller.command(listener, MvuCommand.UNBIND_STREAM, StreamInputRef())
    listen(listener, talker.stream, event=LV)
    listener.respond(net.controller, command)
    assert [(each.reached, each.causes) for each in told(net)] == [("reserved", ())]


def test_a_timeout_is_no_withdrawal():
    net = Net()
    lapses_after_a_leave_all(net, *pair(net))
    (connection,) = told(net)
    assert "talker-timed-out" in kinds(connection)
    assert "withdraw" not in repr([connection.steps, connection.causes])


@pytest.mark.parametrize(
    ("command", "payload"),
    [
        (MvuCommand.GET_STREAM_INPUT_INFO_EX, StreamInputInfoEx(probing_status=3)),
        (
            MvuCommand.GET_STREAM_INPUT_INFO_EX,
            StreamInputInfoEx(descriptor_type=OUTPUT, talker_entity_id=5, probing_status=3),
        ),
        (MvuCommand.BIND_STREAM, BindStream()),
        (MvuCommand.BIND_STREAM, BindStream(descriptor_type=OUTPUT, talker_entity_id=5)),
    ],
)
def test_there_is_no_connection_to_talker_0_and_none_of_an_output(command, payload):
    net = Net()
    avb.ask(net.milan(version="1.3"), command, payload)
    assert told(net) == []


def test_a_notification_that_was_queued_before_the_unbind_opens_nothing():
    net = Net()
    listener, talker = pair(net)
    net.controller.settle(listener, talker)
    net.controller.unbind(listener)
    listener.notify(net.controller, AemCommand.GET_STREAM_INFO, StreamInfo(flags=StreamInfoFlags.CONNECTED))
    assert [each.status for each in told(net)] == ["unbound"]


@pytest.mark.parametrize(
    ("flags", "status", "reasons"),
    [
        (StreamInfoFlags.MSRP_ACC_LAT_VALID, "reserved", []),
        (StreamInfoFlags.NOT_REGISTERING_SRP, "connected", ["not-declared"]),
    ],
)
def test_milan_1_3_reports_the_registration_in_the_flags(flags, status, reasons):
    net = Net()
    listener, talker = net.milan(version="1.3"), net.milan()
    net.controller.settle(listener, talker)
    net.wait(4)
    flags |= StreamInfoFlags.CONNECTED | StreamInfoFlags.STREAM_ID_VALID
    avb.ask(listener, AemCommand.GET_STREAM_INFO, StreamInfo(flags=flags, msrp_accumulated_latency=9, **talker.stream))
    assert [(each.status, [cause.reason for cause in each.causes]) for each in told(net)] == [(status, reasons)]


@pytest.mark.parametrize(
    ("standard", "state"), [("milan", "SETTLED_NO_RSV"), ("ieee", "connected"), ("unknown", "bound")]
)
def test_a_sink_of_any_edition_says_what_it_is_bound_to(standard, state):
    net = Net()
    listener = net.device(entity_capabilities=0xC588) if standard == "unknown" else getattr(net, standard)()
    talker = net.milan()
    (net.controller.connect if standard == "ieee" else net.controller.settle)(listener, talker)
    network = net.analyse().network
    (binding,) = network.stream_state.bindings(network.directory.get(listener.id)).values()
    assert (binding.value, binding.source, state in binding.state) == (True, (talker.id, 0), True)
