from avdecc_analyze.protocol.aem.commands import (
    AudioMap,
    Configuration,
    ControlValues,
    Counters,
    DescriptorRef,
    DynamicInfo,
    DynamicInfoRecord,
    Name,
    NameRef,
    StreamFormatPayload,
)
from avdecc_analyze.protocol.aem.descriptors import AudioMapping, StreamDescriptor
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import AemPdu
from avdecc_analyze.protocol.avdecc.codec import encode
from avdecc_analyze.protocol.avdecc.enums import (
    AcmpMessage,
    AcmpStatus,
    AemCommand,
    AemStatus,
    DescriptorType,
    MvuCommand,
)
from avdecc_analyze.protocol.avdecc.mvu import MilanInfo, MvuQuery
from avdecc_analyze.protocol.schema.records import Empty, Opaque
from tests.rules.cases import case
from tests.scenario import MULTICAST, Net

STREAM = DescriptorRef(descriptor_type=DescriptorType.STREAM_INPUT)
GET_CONFIGURATION = AemCommand.GET_CONFIGURATION


def long_map(net, device, mappings):
    answer = AudioMap(number_of_maps=1, mappings=(AudioMapping(),) * mappings)
    net.controller.ask(device, AemCommand.GET_AUDIO_MAP, Opaque(bytes([0, 14]) + bytes(6)), answer)
    return device


@case("pdu-length-overrun")
def test_length_counts_the_target_id(net, fault):
    device = net.ieee()
    net.controller.ask(device, GET_CONFIGURATION, answer=Configuration(), control_data_length=24 if fault else 16)
    return device


@case("pdu-length-illegal")
def test_advert_without_a_length(net, fault):
    device = net.ieee()
    device.advertise(control_data_length=0 if fault else 56)
    return device


@case("payload-short")
def test_get_configuration_without_its_payload(net, fault):
    device = net.ieee()
    net.controller.ask(device, GET_CONFIGURATION, answer=Empty() if fault else Configuration())
    return device


@case("payload-short")
def test_length_leaves_out_the_mappings(net, fault):
    mappings = Opaque(bytes([0, 14, 0, 0, 0, 1, 0, 0]) + bytes(8))
    net.controller.command(net.ieee(), AemCommand.ADD_AUDIO_MAPPINGS, mappings, control_data_length=20 if fault else 28)
    return net.controller


@case("payload-long")
def test_padding_counted(net, fault):
    device = net.ieee()
    net.controller.ask(device, GET_CONFIGURATION, answer=Opaque(bytes(22 if fault else 4)))
    return device


@case("descriptor-offset")
def test_formats_inside_the_fixed_part(net, fault):
    stream = StreamDescriptor(
        descriptor_type=DescriptorType.STREAM_INPUT, formats=(1,), formats_offset=128 if fault else 132
    )
    net.controller.read(net.ieee(), stream)


@case("aecp-failure-length")
def test_not_implemented_mirrors_the_command(net, fault):
    answer = StreamFormatPayload() if fault else STREAM
    net.controller.ask(net.ieee(), AemCommand.GET_STREAM_FORMAT, STREAM, answer, status=AemStatus.NOT_IMPLEMENTED)


@case("aecp-failure-length")
def test_other_failures_are_response_sized(net, fault):
    answer = STREAM if fault else StreamFormatPayload()
    net.controller.ask(net.ieee(), AemCommand.GET_STREAM_FORMAT, STREAM, answer, status=AemStatus.NO_SUCH_DESCRIPTOR)


@case("aecp-length-limit")
def test_unsplit_audio_map(net, fault):
    return long_map(net, net.ieee() if fault else net.milan(), 100)


@case("aecp-length-limit", "warning")
def test_only_dynamic_info_keeps_the_limit_in_milan(net, fault):
    device, record = net.milan(), DynamicInfoRecord(command_type=AemCommand.GET_COUNTERS, payload=Counters())
    values = ControlValues(values=bytes(600))
    net.controller.ask(device, AemCommand.GET_CONTROL, DescriptorRef(descriptor_type=DescriptorType.CONTROL), values)
    net.controller.ask(device, AemCommand.GET_DYNAMIC_INFO, DynamicInfo(), DynamicInfo((record,) * (3 + fault)))


def test_a_long_response_from_a_device_of_unknown_edition_is_not_judged():
    net = Net()
    long_map(net, net.device(entity_capabilities=0xC588), 100)
    assert net.faults(select=["aecp-length-limit"]) == []


@case("acmp-milan-length")
def test_long_acmp(net, fault):
    net.milan()
    device = net.milan() if fault else net.ieee()
    net.controller.get_rx_state(net.milan())
    command = net.controller.acmp(AcmpMessage.GET_RX_STATE_COMMAND, device)
    response = encode(
        Acmpdu(message_type=command.message_type + 1, listener_entity_id=device.id, control_data_length=84)
    )
    device.send(response + bytes(40))
    return device


@case("pdu-reserved-value")
def test_version(net, fault):
    return net.ieee(version=5 * fault)


@case("pdu-reserved-value", "warning")
def test_reserved_status(net, fault):
    net.controller.get_rx_state(net.ieee(), status=20 if fault else AcmpStatus.NOT_SUPPORTED)


@case("adp-reserved-bytes")
def test_reserved_bytes(net, fault):
    net.ieee(reserved_2=int(fault), current_configuration_index=1)


@case("text-encoding")
def test_latin_1_name(net, fault):
    answer = Opaque(encode(NameRef()) + "Bühne".encode("latin-1" if fault else "utf-8").ljust(64, b"\0"))
    net.controller.ask(net.ieee(), AemCommand.GET_NAME, NameRef(), answer)


@case("multicast-destination")
def test_unicast_acmp(net, fault):
    device = net.ieee()
    response = Acmpdu(message_type=AcmpMessage.GET_RX_STATE_RESPONSE, listener_entity_id=device.id)
    device.send(response, net.controller if fault else None)
    return device


@case("multicast-destination", "warning")
def test_unicast_advert(net, fault):
    device = net.ieee()
    device.send(Adpdu(**device.advertisement, available_index=1), net.controller if fault else None)


@case("aecp-destination")
def test_multicast_command(net, fault):
    device = net.ieee()
    command = AemPdu(target_entity_id=device.id, controller_entity_id=net.controller.id, command_type=GET_CONFIGURATION)
    net.send(net.controller.mac, MULTICAST if fault else device.mac, command)
    return net.controller


@case("aecp-destination")
def test_response_to_another_address(net, fault):
    device = net.ieee()
    command = net.controller.command(device, AemCommand.SET_NAME, Name())
    device.respond(net.add_controller() if fault else net.controller, command)
    return device


@case("command-unsolicited-bit")
def test_u_bit(net, fault):
    net.controller.command(net.ieee(), GET_CONFIGURATION, u=int(fault))
    return net.controller


@case("command-status")
def test_command_status(net, fault):
    net.controller.acmp(AcmpMessage.GET_RX_STATE_COMMAND, net.ieee(), status=int(fault))


@case("response-for-another")
def test_answers_a_registration_for_another(net, fault):
    device, meddler = net.ieee(), net.ieee()
    command = net.controller.command(device, AemCommand.REGISTER_UNSOLICITED_NOTIFICATION)
    (meddler if fault else device).respond(net.controller, command)
    return meddler


@case("response-for-another")
def test_a_second_port_is_no_impostor(net, fault):
    talker, other = net.ieee(), net.ieee()
    net.controller.get_tx_state(talker)
    other.reply(net.controller.acmp(AcmpMessage.GET_TX_STATE_COMMAND, None, talker))
    if not fault:
        other.advertise(entity_id=talker.id, interface_index=1)
    return other


@case("acmp-response-type")
def test_listener_answers_as_a_talker(net, fault):
    listener, talker = net.ieee(), net.ieee()
    command = net.controller.acmp(AcmpMessage.CONNECT_RX_COMMAND, listener, talker)
    message_type = AcmpMessage.CONNECT_TX_RESPONSE if fault else AcmpMessage.CONNECT_RX_RESPONSE
    listener.reply(command, message_type=message_type, status=AcmpStatus.LISTENER_TALKER_TIMEOUT)
    return listener


@case("response-unsolicited-bit")
def test_the_r_bit_in_a_response(net, fault):
    device = net.milan()
    net.controller.ask(device, MvuCommand.GET_MILAN_INFO, MvuQuery(), MilanInfo(protocol_version=1), u=int(fault))
    net.wait(1)
    assert len(net.faults()) == fault
    return device


@case("multicast-source")
def test_a_group_address_as_the_source(net, fault):
    net.controller.mac = bytes([2 + fault, 0, 0, 0, 0, 1])
    net.controller.advertise()
    return net.controller


@case("aecp-failure-length", "info")
def test_2021_may_mean_the_size_of_the_response(net, fault):
    answer, device = StreamFormatPayload() if fault else STREAM, net.milan(version="1.3")
    net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, STREAM, answer, status=AemStatus.NOT_IMPLEMENTED)


@case("payload-short", "warning")
def test_a_layout_from_one_source(net, fault):
    net.controller.command(net.ieee(), AemCommand.GET_PTP_INSTANCE_INFO, Empty() if fault else DescriptorRef())
