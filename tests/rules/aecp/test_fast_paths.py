"""What spares routine AECP its look-ups and its events must not hide anything."""

from avdecc_analyze.machines.aecp.conversations import Conversations
from avdecc_analyze.machines.aecp.dispatch import AecpCommand, RoutineResponse
from avdecc_analyze.protocol.avdecc.enums import AemCommand
from tests.scenario import Net


def chat(net, device, times=5):
    return [net.controller.ask(device, AemCommand.ENTITY_AVAILABLE) for _ in range(times)]


def test_a_subscriber_hears_every_routine_command_and_response():
    net, heard = Net(), []
    responses = chat(net, net.ieee())

    def listen(network):
        for kind in AecpCommand, RoutineResponse:
            network.bus.on(kind, lambda event: heard.append(event.frame.number))

    net.analyse(observers=[listen])
    assert heard == [number for response in responses for number in (response - 1, response)]


def test_a_conversation_changes_no_outcome(monkeypatch):
    net = Net()
    device, other = net.milan(), net.ieee()
    net.controller.register(device)
    chat(net, device)
    other.respond(net.controller, net.controller.command(device, AemCommand.ENTITY_AVAILABLE))
    device.restart()
    chat(net, device)
    net.controller.register(device)
    net.wait(50, device, other)
    chat(net, device)
    net.controller.mac = bytes([2, 0, 0, 0, 9, 9])
    net.controller.advertise()
    chat(net, device)
    net.wait(70, device, other)

    def outcome():
        analysis = net.analyse()
        cases = analysis.cases()
        coverage = analysis.coverage(cases)
        return [case.finding for case in cases], [*coverage.values()], [*analysis.network.statistics.values()]

    short = outcome()
    monkeypatch.setattr(Conversations, "begin", lambda *_: None)
    assert short[0]
    assert short == outcome()
