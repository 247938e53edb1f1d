"""An AECP command on its way through a device."""

from avdecc_analyze.protocol.avdecc.enums import AemStatus

from .world import Timer, response_to


class Refusal(Exception):
    def __init__(self, status):
        self.status = status


def require(condition, status):
    if not condition:
        raise Refusal(status)


class Request:
    def __init__(self, device, port, mac, pdu):
        self.device, self.port, self.mac, self.pdu = device, port, mac, pdu
        self.command, self.payload, self.controller = pdu.command_type, pdu.payload, pdu.controller_entity_id
        self.sender = self.controller, port, mac
        self.progress = Timer(device)

    def keep_waiting(self):
        """Say IN_PROGRESS, until there is an answer."""
        self.port.send(response_to(self.pdu, status=AemStatus.IN_PROGRESS), self.mac)
        self.progress.start(self.device.dice.within(0.1, 0.12), self.keep_waiting)

    def answer(self, payload=None, status=AemStatus.SUCCESS, changed=None):
        """`changed` is None for a command that is never notified."""
        habits, payload = self.device.habits, payload or self.payload
        self.progress.stop()
        self.port.send(response_to(self.pdu, status=status, payload=payload), self.mac)
        if not status and changed is not None and (changed or habits.notifies_no_change):
            self.device.registry.notify(self.command, payload, but=None if habits.notifies_requester else self.sender)


class FrontPanel:
    """Stands in for a request when a change is made by other means than AVDECC (7.5.2)."""

    controller = None

    def __init__(self, device, command, payload):
        self.device, self.command, self.payload = device, command, payload

    def answer(self, payload=None, status=AemStatus.SUCCESS, changed=None):
        if changed and not status:
            self.device.registry.notify(self.command, payload or self.payload)
