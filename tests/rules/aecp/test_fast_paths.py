"""Routine AECP has events of its own, which must not hide anything."""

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
