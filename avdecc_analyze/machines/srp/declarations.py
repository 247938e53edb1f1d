"""MSRP and MVRP: what each port declares. Both are link-local, so a port is one whose own link the capture shows."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from avdecc_analyze.capture.items import MSRP, MVRP, Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.protocol.avb.mrp import (
    DomainAttribute,
    ListenerAttribute,
    MrpEvent,
    MsrpType,
    TalkerAttribute,
    VlanAttribute,
    decode_msrp,
    decode_mvrp,
)

MAX_PORTS = 4096
MAX_DECLARATIONS = 100_000
MAX_VALUES = 64  # VLANs, or SR classes, of one port
LEAVE_TIME = 8 * SECOND  # the longest for which a withdrawn attribute is taken to stay registered
_REJOIN = 2 * SECOND  # after a LeaveAll, by when all that stands has been declared again
_UNREFRESHED = 35 * SECOND  # two LeaveAll periods at their longest, and a little more
_REMEMBERED = 60 * SECOND
_SWEEP = 2 * SECOND
# In and Mt are left out: a station that is about to declare again sends them too.
_DECLARING = frozenset((MrpEvent.NEW, MrpEvent.JOIN_IN, MrpEvent.JOIN_MT))
_LV = int(MrpEvent.LV)

A = TypeVar("A", TalkerAttribute, ListenerAttribute)


@dataclass(slots=True, eq=False)
class Declaration(Generic[A]):
    """One port's declaration of an attribute, for as long as its value stays the same."""

    value: A
    frame: Frame  # the first; its source is the port
    since: int
    last_frame: Frame
    last: int
    ended: Fact[bool] | None = None  # True: by a frame; False: it was not declared again

    def ended_by(self, time: int) -> bool:
        return self.ended is not None and self.ended.time <= time


@dataclass(slots=True)
class Reservation:
    """Each port's latest declarations for one stream, with those that ended in the last minute."""

    talkers: dict[bytes, Declaration[TalkerAttribute]] = field(default_factory=dict)
    listeners: dict[bytes, Declaration[ListenerAttribute]] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Port:
    """A source of MSRP."""

    mac: bytes
    first: int
    last: int
    whole_from: int  # from this time on, the capture holds all that it declares
    leave_all: dict[int, Fact[None]] = field(default_factory=dict)  # the latest on its link, by attribute type
    declarations: dict[tuple[bool, int], Declaration[Any]] = field(default_factory=dict)  # by "is a talker's" and ID
    domains: dict[int, Fact[DomainAttribute]] = field(default_factory=dict)  # by SR class


def standing(declarations: Iterable[Declaration[A]]) -> list[Declaration[A]]:
    return [each for each in declarations if not each.ended]


def _type_of(value: TalkerAttribute | ListenerAttribute) -> int:
    if isinstance(value, ListenerAttribute):
        return MsrpType.LISTENER
    return MsrpType.TALKER_FAILED if value.failed else MsrpType.TALKER_ADVERTISE


class DeclarationChanged(Event):
    """A declaration begins, or ends with no other in its place."""

    needs = Needs.STREAMS

    declaration: Declaration[Any]


class Srp:
    """Follows declarations."""

    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._directory = directory
        self._bus = bus
        bus.takers |= {MSRP: self.take_msrp, MVRP: self.take_mvrp}
        self._count = 0
        self._reservations: dict[int, Reservation] = {}
        self._vlans: dict[bytes, dict[int, Fact[None]]] = {}
        self.ports: dict[bytes, Port] = {}

    def reservation(self, stream_id: int) -> Reservation:
        return self._reservations.get(stream_id) or Reservation()

    def port_of(self, entity: Entity, sent: Frame | None) -> Port | None:
        """The entity's port, if the capture is on its link. Of two ports it is the one that sent this frame."""
        mac = entity.mac if not entity.may_be_redundant else sent.source if sent else None
        port = self.ports.get(mac) if mac else None
        return port if port and self._bus.now - port.last < _UNREFRESHED else None

    def peer_of(self, port: Port) -> Port | None:
        """The other end of a port's link. With a third port in the capture, it is not known which that is."""
        return next(each for each in self.ports.values() if each is not port) if len(self.ports) == 2 else None

    def vlans(self, mac: bytes) -> dict[int, Fact[None]]:
        """The VLANs that a station declares."""
        now = self._bus.now
        return {vid: fact for vid, fact in self._vlans.get(mac, {}).items() if now - fact.time < _UNREFRESHED}

    def take_mvrp(self, frame: Frame) -> None:
        vlans = self._vlans.get(frame.source)
        if vlans is None:
            if not self._bus.limits.has_room(self._vlans, MAX_PORTS, "stations that send MVRP"):
                return
            vlans = self._vlans[frame.source] = {}
        for value, event in decode_mvrp(frame.payload).events:
            if isinstance(value, VlanAttribute):
                if event == _LV:
                    vlans.pop(value.vid, None)
                elif event in _DECLARING and (len(vlans) < MAX_VALUES or value.vid in vlans):
                    vlans[value.vid] = Fact(None, frame, self._bus.now)

    def take_msrp(self, frame: Frame) -> None:
        now, pdu = self._bus.now, decode_msrp(frame.payload)
        port = self.ports.get(frame.source)
        if port is None:
            if not self._bus.limits.has_room(self.ports, MAX_PORTS, "stations that send MSRP"):
                return
            port = self.ports[frame.source] = Port(frame.source, now, now, now + _UNREFRESHED)
            self._bus.at(now + _SWEEP, self._sweep, port)
        port.last = now
        if pdu.leave_all:
            self._leave_all(port, pdu.leave_all, frame)
        if pdu.problem or frame.missing:  # the part that was not read may have declared anything
            port.whole_from, port.leave_all = now + _UNREFRESHED, {}
        for value, event in pdu.events:
            if isinstance(value, TalkerAttribute) or (isinstance(value, ListenerAttribute) and value.state):
                current = port.declarations.get((type(value) is TalkerAttribute, value.stream_id))
                if event in _DECLARING:
                    if current and not current.ended and current.value == value:
                        current.last, current.last_frame = now, frame
                    else:
                        self._declare(port, value, frame, current)
                elif event == _LV:
                    self._withdraw(port, value, frame, current)
            elif isinstance(value, DomainAttribute) and event in _DECLARING and value.sr_class_id < MAX_VALUES:
                port.domains[value.sr_class_id] = Fact(value, frame, now)

    def _leave_all(self, sender: Port, types: tuple[int, ...], frame: Frame) -> None:
        now = self._bus.now
        for port in (sender, self.peer_of(sender)):
            if port:
                port.leave_all.update(dict.fromkeys(types, Fact(None, frame, now)))
                if MsrpType.TALKER_ADVERTISE in port.leave_all and MsrpType.LISTENER in port.leave_all:
                    port.whole_from = min(port.whole_from, now + _REJOIN)

    def _declare(self, port: Port, value: Any, frame: Frame, before: Declaration[Any] | None) -> None:
        if declaration := self._add(port, value, frame, before):
            if before and not before.ended:
                before.ended = Fact(True, frame, self._bus.now)
            self._tell(declaration)

    def _withdraw(self, port: Port, value: Any, frame: Frame, current: Declaration[Any] | None) -> None:
        current = current or self._add(port, value, frame, None)  # declared before the capture began
        if current and not current.ended and _type_of(current.value) == _type_of(value):
            current.ended = Fact(True, frame, self._bus.now)
            self._tell(current)

    def _add(self, port: Port, value: Any, frame: Frame, before: Declaration[Any] | None) -> Declaration[Any] | None:
        if not before:
            if not self._bus.limits.has_room(range(self._count), MAX_DECLARATIONS, "MSRP declarations"):
                port.whole_from = self._bus.now + _UNREFRESHED
                return None
            self._count += 1
        talks, now = isinstance(value, TalkerAttribute), self._bus.now
        declaration = port.declarations[talks, value.stream_id] = Declaration(value, frame, now, frame, now)
        reservation = self._reservations.setdefault(value.stream_id, Reservation())
        (reservation.talkers if talks else reservation.listeners)[port.mac] = declaration
        return declaration

    def _tell(self, declaration: Declaration[Any]) -> None:
        frame = declaration.frame
        self._bus.emit(DeclarationChanged(self._directory.station(frame.source), frame, None, declaration))

    def _sweep(self, port: Port) -> None:
        now = self._bus.now
        for key, declaration in list(port.declarations.items()):
            if declaration.ended:
                if now - declaration.ended.time > _REMEMBERED:
                    self._drop(port, *key)
            elif now - declaration.last > LEAVE_TIME:
                asked = port.leave_all.get(_type_of(declaration.value))
                missed = asked is not None and declaration.last < asked.time < now - 2 * _REJOIN
                if missed or now - declaration.last > _UNREFRESHED:
                    declaration.ended = Fact(False, asked.frame if asked and missed else declaration.last_frame, now)
                    self._tell(declaration)
        if port.declarations or now - port.last < _REMEMBERED:
            self._bus.at(now + _SWEEP, self._sweep, port)
        else:
            del self.ports[port.mac]

    def _drop(self, port: Port, talks: bool, stream_id: int) -> None:
        reservation = self._reservations[stream_id]
        del port.declarations[talks, stream_id], (reservation.talkers if talks else reservation.listeners)[port.mac]
        self._count -= 1
        if not reservation.talkers and not reservation.listeners:
            del self._reservations[stream_id]
