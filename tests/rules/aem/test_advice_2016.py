from msgspec.structs import replace

from avdecc_analyze.protocol.aem import commands as aem
from avdecc_analyze.protocol.avdecc.enums import AemCommand as C
from avdecc_analyze.protocol.avdecc.enums import DescriptorType as T
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities as Can
from avdecc_analyze.protocol.avdecc.flags import StreamInfoFlags as F
from tests.models import aaf
from tests.rules.answers import IEEE_FORM, SETTLED, UNBOUND, stream_info
from tests.rules.cases import case
from tests.scenario import IEEE_CAPABILITIES

DISCONNECTED = replace(UNBOUND, flags=UNBOUND.flags | F.STREAMING_WAIT, **IEEE_FORM)
CONNECTED = replace(SETTLED, flags=0xD6000000, **IEEE_FORM)
SINK = aem.DescriptorRef(T.STREAM_INPUT)


def connected(net):
    talker, listener = net.ieee(), net.ieee()
    net.controller.connect(listener, talker)
    return listener


@case("advice-stream-info")
def test_a_disconnected_sink_has_no_stream(net, fault):
    stream_info(net.milan(), UNBOUND)
    return stream_info(net.ieee(), DISCONNECTED, stream_vlan_id=2 * fault)


@case("advice-connected-state")
def test_connected_follows_acmp(net, fault):
    return stream_info(connected(net), DISCONNECTED if fault else CONNECTED)


@case("advice-connected-state")
def test_the_parameters_are_the_talkers(net, fault):
    return stream_info(connected(net), CONNECTED, stream_vlan_id=2 + fault)


@case("advice-set-stream-info")
def test_state_flags_in_a_command(net, fault):
    net.controller.ask(net.ieee(), C.SET_STREAM_INFO, aem.StreamInfo(T.STREAM_OUTPUT, flags=F.SAVED_STATE * fault))
    return net.controller


@case("advice-set-while-active")
def test_stop_before_setting(net, fault):
    listener = connected(net)
    if not fault:
        net.controller.ask(listener, C.STOP_STREAMING, SINK)
    net.controller.ask(listener, C.SET_STREAM_FORMAT, aem.StreamFormatPayload(stream_format=aaf()))
    return listener


@case("advice-start-disconnected")
def test_start_needs_a_connection(net, fault):
    listener = connected(net)
    if fault:
        net.controller.unbind(listener)
    net.controller.ask(listener, C.START_STREAMING, SINK)
    return listener


@case("advice-streaming-wait")
def test_a_stopped_sink_waits(net, fault):
    listener = connected(net)
    net.controller.ask(listener, C.STOP_STREAMING, SINK)
    return stream_info(listener, CONNECTED, flags=CONNECTED.flags | F.STREAMING_WAIT * (not fault))


@case("advice-association-advert")
def test_an_association_id_is_marked_valid(net, fault):
    capabilities = IEEE_CAPABILITIES | Can.ASSOCIATION_ID_SUPPORTED | Can.ASSOCIATION_ID_VALID * (not fault)
    return net.ieee(association_id=5, entity_capabilities=capabilities)


@case("advice-association-advert")
def test_an_assigned_id_is_advertised(net, fault):
    device = net.ieee(entity_capabilities=IEEE_CAPABILITIES | Can.ASSOCIATION_ID_VALID | Can.ASSOCIATION_ID_SUPPORTED)
    net.controller.ask(device, C.SET_ASSOCIATION_ID, aem.AssociationId(5))
    net.wait(5)
    device.advertise(association_id=0 if fault else 5)
    return device


@case("advice-association-commands")
def test_the_commands_go_with_the_capability(net, fault):
    device = net.ieee(entity_capabilities=IEEE_CAPABILITIES | Can.ASSOCIATION_ID_SUPPORTED * fault)
    net.controller.ask(device, C.SET_ASSOCIATION_ID, aem.AssociationId(5), status=1)
    return device
