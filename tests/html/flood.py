"""A capture with very many findings: python -m tests.html.flood ENTITIES FINDINGS_EACH OUT.pcap"""

import sys
from pathlib import Path

from avdecc_analyze.protocol.avdecc.enums import AemCommand
from tests.scenario import Net

RULE = "response-command-type"


def flood(entities, findings_each):
    """Devices in a ring of connections, each of which answers every command as if it were another."""
    net = Net()
    devices = [net.ieee(valid_time=31) for _ in range(entities)]
    for listener, talker in zip(devices, [*devices[1:], devices[0]], strict=True):
        net.controller.connect(listener, talker)
    for _ in range(findings_each):
        for device in devices:
            sequence_id = next(net.controller.sequence) % 2**16
            command = net.controller.command(device, AemCommand.ENTITY_AVAILABLE, sequence_id=sequence_id)
            device.respond(net.controller, command, command_type=AemCommand.CONTROLLER_AVAILABLE)
    return net


if __name__ == "__main__":
    Path(sys.argv[3]).write_bytes(flood(int(sys.argv[1]), int(sys.argv[2])).pcap())
