"""Events for a PDU as such, whatever it means."""

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.protocol.avdecc.codec import Pdu
from avdecc_analyze.protocol.schema.records import ControlPdu, Problem


class Sent(Event, gc=False):
    """The entity sent a PDU whose header is whole."""

    needs = Needs.ADVERTISEMENTS

    pdu: ControlPdu


class Stray(Sent):
    """A response in the name of an entity that lives at another address. No machine takes it in."""

    named: Entity
    command: Frame | None


class Malformed(Event):
    """The decoder had a problem with a PDU. The topic is the problem's kind."""

    pdu: Pdu
    problem: Problem
    periodic: bool

    @property
    def repeats(self) -> bool:
        return self.periodic
