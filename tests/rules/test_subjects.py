"""A finding's subject is the same in every capture, so that a baseline can match it."""

from avdecc_analyze.protocol.aem.commands import DescriptorRef
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from tests.scenario import SILENCE, Net


def test_a_command_is_a_subject_together_with_its_descriptor():
    device = (net := Net()).milan()
    net.controller.ask(device, AemCommand.GET_STREAM_FORMAT, DescriptorRef(DescriptorType.STREAM_INPUT, 3), SILENCE)
    net.wait(2, device)
    assert [each.subject for each in net.findings(select=["command-unanswered"])] == [
        "GET_STREAM_FORMAT STREAM_INPUT 3"
    ]
