from avdecc_analyze.protocol.aem.descriptors import EntityDescriptor, StreamDescriptor
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, DescriptorType
from avdecc_analyze.protocol.avdecc.flags import AcmpFlags
from tests.rules.cases import case

FAST = AcmpFlags.FAST_CONNECT


def enumerated(net, type_, **fields):
    device = net.milan()
    net.controller.read(device, EntityDescriptor(descriptor_type=DescriptorType.ENTITY, configurations_count=1))
    net.controller.read(device, StreamDescriptor(descriptor_type=type_, **fields))
    return device


@case("bind-response-fields")
def test_bind_response_with_a_stream(net, fault):
    listener, talker = net.milan(), net.milan()
    command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
    listener.reply(command, connection_count=1, **(talker.stream if fault else {}))
    return listener


@case("bind-response-fields")
def test_bind_response_echoes_streaming_wait(net, fault):
    listener = net.milan()
    command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, net.milan(), flags=AcmpFlags.STREAMING_WAIT)
    listener.reply(command, connection_count=1, flags=0 if fault else command.flags)


@case("unbind-response-fields")
def test_unbind_response_names_the_talker(net, fault):
    listener, talker = net.milan(), net.milan()
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener, talker)
    listener.reply(command, talker_entity_id=talker.id * fault)


@case("rx-state-fields")
def test_bound_without_fast_connect(net, fault):
    net.controller.get_rx_state(net.milan(), connection_count=1, talker_entity_id=1, flags=0 if fault else FAST)


@case("rx-state-fields")
def test_unbound_with_a_talker(net, fault):
    net.controller.get_rx_state(net.milan(), talker_entity_id=int(fault), flags=FAST)


@case("probe-fields")
def test_what_was_seen_before_the_claim_is_judged(net, fault):
    listener = net.device(entity_capabilities=0xC588)
    listener.probe(net.milan(), flags=0)
    if fault:
        listener.claim_milan()
    net.milan().probe(listener)
    return listener


@case("probe-response-fields")
def test_probe_response_counts(net, fault):
    talker = net.milan()
    talker.reply(net.milan().probe(talker), flags=FAST, connection_count=int(fault), **talker.stream)
    return talker


@case("disconnect-tx-fields")
def test_disconnect_tx_response(net, fault):
    talker, listener = net.milan(), net.ieee()
    command = listener.acmp(AcmpMessage.DISCONNECT_TX_COMMAND, listener, talker, controller_entity_id=net.controller.id)
    talker.reply(command, **(talker.stream if fault else {}))


@case("tx-state-fields")
def test_tx_state_counts(net, fault):
    net.controller.get_tx_state(net.milan(), connection_count=int(fault))


@case("acmp-milan-status")
def test_unbind_of_an_unbound_sink(net, fault):
    listener = net.milan()
    command = net.controller.acmp(AcmpMessage.DISCONNECT_RX_COMMAND, listener)
    listener.reply(command, status=AcmpStatus.NOT_CONNECTED if fault else AcmpStatus.LISTENER_UNKNOWN_ID)


@case("acmp-unused-flags")
def test_saved_state(net, fault):
    net.controller.get_rx_state(net.milan(), flags=AcmpFlags.SAVED_STATE * fault)


@case("acmp-unused-command")
def test_listener_disconnects_its_talker(net, fault):
    listener = net.milan()
    message_type = AcmpMessage.DISCONNECT_TX_COMMAND if fault else AcmpMessage.CONNECT_TX_COMMAND
    listener.acmp(message_type, listener, net.milan(), controller_entity_id=net.controller.id)
    return listener


@case("acmp-stream-denied")
def test_a_sink_that_was_read_is_unknown(net, fault):
    listener = enumerated(net, DescriptorType.STREAM_INPUT)
    net.controller.get_rx_state(listener)
    net.controller.get_rx_state(listener, 0 if fault else 1, status=AcmpStatus.LISTENER_UNKNOWN_ID)


@case("probe-wrong-port")
def test_probe_on_the_other_network(net, fault):
    listener = enumerated(net, DescriptorType.STREAM_INPUT, avb_interface_index=int(fault))
    net.device(**listener.advertisement, interface_index=1)
    listener.probe(net.milan())
    return listener


@case("talker-stream-unusable")
def test_success_without_an_address(net, fault):
    talker = net.milan()
    talker.reply(net.milan().probe(talker), flags=FAST, **({} if fault else talker.stream))


@case("acmp-unused-flags")
def test_the_reserved_field(net, fault):
    talker = net.milan()
    net.controller.get_tx_state(talker, connected_listeners_entries=int(fault))
    return talker


@case("talker-stream-unusable", "warning")
def test_no_stream_id(net, fault):
    listener, talker = net.milan(), net.milan()
    talker.reply(listener.probe(talker), flags=FAST, **talker.stream | {"stream_id": int(not fault)})
    return talker
