"""What a device can make grow stays within its limit."""

import io

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import open_capture
from avdecc_analyze.machines.aecp import identify, mvu
from avdecc_analyze.protocol.avdecc.enums import MvuCommand
from avdecc_analyze.protocol.avdecc.mvu import ClockDomainRef, MediaClockReferenceInfo
from tests.rules.aecp.test_notifications import press
from tests.scenario import Net


def test_mvu_values(monkeypatch):
    monkeypatch.setattr(mvu, "MAX_MVU_VALUES", 10)
    net = Net()
    device = net.milan(version="1.3")
    for index in range(30):
        question, answer = ClockDomainRef(index), MediaClockReferenceInfo(index)
        net.controller.ask(device, MvuCommand.GET_MEDIA_CLOCK_REFERENCE_INFO, question, answer)
    network = Analysis(open_capture(io.BytesIO(net.pcap()), name="flood"), Options()).run().network
    assert [len(values) for values in network.mvu.of.values()] == [10]
    assert network.warnings() == ["more than 10 MVU values of one entity: 20 more were not followed"]


def test_an_endless_series_of_identify_notifications():
    net = Net()
    press(net, *[0.15] * 100)
    findings = [each for each in net.findings() if each.rule == "identify-notification-repeats"]
    assert findings and max(len(each.related_frames) for each in findings) == identify.MAX_SERIES - 1
