from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from tests.rules.cases import case
from tests.scenario import Net


def connecting(net):
    listener, talker = net.ieee(), net.ieee()
    command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
    request = listener.acmp(AcmpMessage.CONNECT_TX_COMMAND, listener, talker, controller_entity_id=net.controller.id)
    return listener, talker, command, request


@case("listener-status-passed-on")
def test_success_after_a_refusal(net, fault):
    listener, talker, command, request = connecting(net)
    talker.reply(request, status=AcmpStatus.TALKER_NO_BANDWIDTH)
    listener.reply(command, status=0 if fault else AcmpStatus.TALKER_NO_BANDWIDTH)
    return listener


@case("listener-stream-passed-on")
def test_stream_left_out(net, fault):
    listener, talker, command, request = connecting(net)
    talker.reply(request, connection_count=1, **talker.stream)
    listener.reply(command, connection_count=1, **({} if fault else talker.stream))
    return listener


@case("listener-skipped-talker")
def test_disconnect_behind_the_talkers_back(net, fault):
    listener, talker = net.ieee(), net.ieee()
    net.controller.connect(listener, talker)
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener, talker)
    if not fault:
        talker.reply(
            listener.acmp(AcmpMessage.DISCONNECT_TX_COMMAND, listener, talker, controller_entity_id=net.controller.id)
        )
    listener.reply(command)


@case("listener-ignored-talker")
def test_retry_after_an_answer(net, fault):
    listener, talker, _, request = connecting(net)
    if fault:
        talker.reply(request, connection_count=1, **talker.stream)
    net.wait(2)
    listener.send(request)
    return listener


@case("listener-timeout-early")
def test_one_attempt(net, fault):
    listener, _, command, request = connecting(net)
    net.wait(2)
    if not fault:
        listener.send(request)
        net.wait(2)
    listener.reply(command, status=AcmpStatus.LISTENER_TALKER_TIMEOUT)


@case("listener-state-reported")
def test_rx_state_left_blank(net, fault):
    listener, talker = net.ieee(), net.ieee()
    net.controller.connect(listener, talker)
    net.controller.get_rx_state(listener, **({} if fault else {"connection_count": 1, "talker_entity_id": talker.id}))
    return listener


def test_fast_connect_needs_no_controller():
    net = Net()
    listener, talker = net.ieee(), net.ieee()
    net.controller.get_rx_state(listener)
    talker.reply(listener.probe(talker, flags=AcmpFlags.FAST_CONNECT), connection_count=1, **talker.stream)
    net.wait(3)
    net.controller.get_rx_state(listener, connection_count=1, talker_entity_id=talker.id, **talker.stream)
    assert net.faults() == []


@case("talker-connection-count")
def test_second_listener(net, fault):
    talker = net.ieee()
    net.controller.connect(net.ieee(), talker)
    net.controller.connect(net.ieee(), talker, connection_count=1 if fault else 2)
    return talker


@case("talker-connection-count")
def test_the_same_listener_again(net, fault):
    listener, talker = net.ieee(), net.ieee()
    net.controller.connect(listener, talker)
    net.controller.connect(listener, talker, connection_count=2 if fault else 1)


@case("connection-refused")
def test_refusal(net, fault):
    _, talker, _, request = connecting(net)
    talker.reply(request, status=AcmpStatus.TALKER_EXCLUSIVE * fault)


@case("listener-status-state")
def test_another_talker_without_a_disconnect(net, fault):
    listener, other = net.ieee(), net.ieee()
    net.controller.connect(listener, net.ieee())
    if fault:
        net.controller.connect(listener, other)
    else:
        command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, other)
        listener.reply(command, status=AcmpStatus.LISTENER_EXCLUSIVE)
    return listener


@case("listener-status-state")
def test_not_connected_though_it_is(net, fault):
    listener, talker = net.ieee(), net.ieee()
    net.controller.connect(listener, talker)
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener, talker if fault else net.ieee())
    listener.reply(command, status=AcmpStatus.NOT_CONNECTED)


@case("listener-status-state", "info")
def test_exclusive_though_it_is_free(net, fault):
    listener, talker = net.ieee(), net.ieee()
    net.controller.get_rx_state(listener) if fault else net.controller.connect(listener, net.ieee())
    command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
    listener.reply(command, status=AcmpStatus.LISTENER_EXCLUSIVE)


@case("acmp-response-stream")
def test_the_answer_is_always_of_sink_0(net, fault):
    listener = net.ieee()
    net.controller.get_rx_state(listener, 1, listener_unique_id=int(not fault))
    return listener


@case("talker-connection-listed")
def test_a_connection_that_is_counted_but_not_listed(net, fault):
    talker = net.ieee()
    net.controller.connect(net.ieee(), talker)
    command = net.controller.acmp(AcmpMessage.GET_TX_CONNECTION_COMMAND, None, talker, connection_count=int(not fault))
    talker.reply(command, status=AcmpStatus.NO_SUCH_CONNECTION)
    return talker


def test_a_sink_that_waits_for_its_talker_is_exclusive_though_not_yet_connected():
    net = Net()
    listener, *_ = connecting(net)
    other, talker = net.add_controller(), net.ieee()
    for _ in range(2):
        command = other.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
        listener.reply(command, status=AcmpStatus.LISTENER_EXCLUSIVE)
        other.get_rx_state(listener)
    assert net.faults() == []
