import pytest

from avdecc_analyze.protocol.aem.commands import StreamInfo
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities, StreamInfoFlags
from tests import avb
from tests.avb import OUTPUT, pair
from tests.scenario import Net


def test_another_configuration_ends_a_milan_connection():
    net = Net()
    listener, talker = pair(net)
    listener.advertisement["entity_capabilities"] |= EntityCapabilities.AEM_CONFIGURATION_INDEX_VALID
    net.controller.settle(listener, talker)
    for index in (0, 1):
        net.wait(5)
        listener.advertise(current_configuration_index=index)
    network = net.analyse().network
    assert [each.status for each in network.connections.all()] == ["unbound"]
    assert not network.stream_state.bindings(network.directory.get(listener.id))


@pytest.mark.parametrize(
    ("flags", "streaming"),
    [(0, False), (StreamInfoFlags.CONNECTED, True), (StreamInfoFlags.CONNECTED | StreamInfoFlags.TALKER_FAILED, False)],
)
def test_a_milan_1_3_output_reports_streaming_in_the_flags(flags, streaming):
    net = Net()
    talker = net.milan(version="1.3")
    avb.ask(talker, AemCommand.GET_STREAM_INFO, StreamInfo(descriptor_type=OUTPUT, flags=flags))
    network = net.analyse().network
    assert network.stream_state.streaming(network.directory.get(talker.id), 0, network.now).value is streaming
