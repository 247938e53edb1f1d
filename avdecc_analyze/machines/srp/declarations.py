"""MSRP and MVRP: what each port declares. Both are link-local, so a port is one whose own link the capture shows."""

from contextlib import suppress
from typing import Any

from msgspec.structs import astuple

from avdecc_analyze.capture.items import MSRP, MVRP, Frame
from avdecc_analyze.engine.bus import Bus, Event, Needs
from avdecc_analyze.engine.directory import Directory, DirectoryFullError
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import MILLISECOND, SECOND
from avdecc_analyze.machines.gptp.links import Links
from avdecc_analyze.machines.srp.ports import (
    REJOIN,
    UNREFRESHED,
    Declaration,
    Port,
    Reservation,
    VlanPort,
    origin,
    standing,
    type_of,
)
from avdecc_analyze.protocol.avb.mrp import (
    DomainAttribute,
    ListenerAttribute,
    Mrpdu,
    MrpEvent,
    MsrpType,
    TalkerAttribute,
    VlanAttribute,
    decode_msrp,
    decode_mvrp,
)

__all__ = ["Declaration", "Port", "Reservation", "standing"]

MAX_PORTS = 4096
MAX_DECLARATIONS = 100_000
MAX_VALUES = 64  # VLANs, or Domain values, of one port
LEAVE_TIME = 8 * SECOND  # the longest for which a withdrawn attribute is taken to stay registered
STABLE = 3 * SECOND  # by when a neighbour has reacted to a declaration
JOINS_WITHIN = 1500 * MILLISECOND  # the join time is 200 ms, but even the periodic timer would have fired by now
_SILENT = 20 * SECOND  # more than a LeaveAll period
_REMEMBERED = 60 * SECOND
_SWEEP = 2 * SECOND
_RAREST_REVIEW = 10 * SECOND
# In and Mt are left out: a station that is about to declare again sends them too.
_DECLARING = frozenset((MrpEvent.NEW, MrpEvent.JOIN_IN, MrpEvent.JOIN_MT))
_NEW, _JOIN_MT, _LV = int(MrpEvent.NEW), int(MrpEvent.JOIN_MT), int(MrpEvent.LV)


class SrpEvent(Event):
    needs = Needs.STREAMS

    @property
    def repeats(self) -> bool:
        return True


class MrpduSent(SrpEvent):
    """The topic is the EtherType."""

    pdu: Mrpdu


class DeclarationChanged(SrpEvent):
    """A declaration begins, or ends with no other in its place."""

    declaration: Declaration[Any]
    before: Declaration[Any] | None = None  # the port's previous one for the stream


class DeclarationStable(SrpEvent):
    """A declaration has stood for a few seconds; again now and then while it is repeated. The topic is its MsrpType."""

    declaration: Declaration[Any]
    port: Port


class TalkerDeclared(SrpEvent):
    """A stable talker attribute, from as near to its talker as the capture gets.

    The entity is the talker where the stream's ID shows it to be a known device, or else the port that declares.
    """

    declaration: Declaration[TalkerAttribute]
    port: Port
    by_talker: bool  # the entity is the talker


class PortReviewed(SrpEvent):
    """Every few seconds, while a port is heard."""

    port: Port
    peer: Port | None


class Rejoined(SrpEvent):
    """A port has declared an attribute again after a LeaveAll on its link."""

    declaration: Declaration[Any]
    port: Port
    leave_all: Fact[None]


class Srp:
    """Follows declarations."""

    def __init__(self, bus: Bus, directory: Directory, links: Links) -> None:
        self._directory = directory
        self._bus = bus
        self._links = links
        bus.takers |= {MSRP: self.take_msrp, MVRP: self.take_mvrp}
        bus.at_end.append(self._review_all)
        self._count = 0
        self._reservations: dict[int, Reservation] = {}
        self.ports: dict[bytes, Port] = {}
        self.vlan_ports: dict[bytes, VlanPort] = {}

    def reservation(self, stream_id: int) -> Reservation:
        return self._reservations.get(stream_id) or Reservation()

    def port_of(self, entity: Entity, sent: Frame | None) -> Port | None:
        """The entity's port, if the capture is on its link. Of two ports it is the one that sent this frame."""
        mac = entity.mac if not entity.may_be_redundant else sent.source if sent else None
        return self.heard(mac)

    def peer_of(self, port: Port) -> Port | None:
        """The other end of a port's link, if it is known and sends MSRP."""
        return self.heard(self._links.neighbour(port.mac))

    def originates(self, declaration: Declaration[Any]) -> bool:
        """Whether the stream's ID shows it to be the declaring station's own."""
        mac, talker = declaration.frame.source, origin(declaration.value.stream_id)
        return mac == talker or any(talker in each.macs for each in self._directory.at(mac))

    def vlans(self, mac: bytes) -> dict[int, Declaration[VlanAttribute]]:
        """The VLANs that a station declares."""
        port, now = self.vlan_ports.get(mac), self._bus.now
        declared = standing(port.vlans.values()) if port else ()
        return {each.value.vid: each for each in declared if now - each.last < UNREFRESHED}

    def heard(self, mac: bytes | None) -> Port | None:
        """The port with this address, unless it has long been silent."""
        port = self.ports.get(mac) if mac else None
        return port if port and self._bus.now - port.last < UNREFRESHED else None

    def take_mvrp(self, frame: Frame) -> None:
        now, pdu = self._bus.now, decode_mvrp(frame.payload, frame.missing)
        self._links.heard(frame)
        if (port := self.vlan_ports.get(frame.source)) is None:
            if not self._bus.limits.has_room(self.vlan_ports, MAX_PORTS, "stations that send MVRP"):
                return
            port = self.vlan_ports[frame.source] = VlanPort()
        if pdu.leave_all and not port.leave_all:
            port.leave_all = Fact(None, frame, now)
        whole = not pdu.problems
        for value, event in pdu.events:
            if isinstance(value, VlanAttribute):
                whole &= self._note(port.vlans, value.vid, value, event, frame)
        if not whole:
            port.leave_all, port.cut = None, now
        self._bus.emit(MrpduSent(self._directory.station(frame.source), frame, MVRP, pdu))

    def take_msrp(self, frame: Frame) -> None:
        now, pdu = self._bus.now, decode_msrp(frame.payload, frame.missing)
        self._links.heard(frame)
        if (port := self.ports.get(frame.source)) is None:
            if not self._bus.limits.has_room(self.ports, MAX_PORTS, "stations that send MSRP"):
                return
            port = self.ports[frame.source] = Port(frame.source, frame, now, now, now + UNREFRESHED, now)
            self._bus.at(now + _SWEEP, self._sweep, port)
        if now - port.last > _SILENT:  # its link was down: what was asked of it then is void
            port.unbroken_from, port.leave_all = now, {}
        port.frame, port.last = frame, now
        for value, event in pdu.events:
            if isinstance(value, DomainAttribute):
                self._note(port.domains, astuple(value), value, event, frame)
            elif isinstance(value, TalkerAttribute) or (isinstance(value, ListenerAttribute) and value.state):
                current = port.declarations.get((type(value) is TalkerAttribute, value.stream_id))
                if event in _DECLARING:
                    self._join(port, value, event, current)
                elif event == _LV:
                    self._withdraw(port, value, current)
        if pdu.leave_all:
            self._leave_all(port, pdu.leave_all)
        if pdu.problems:  # the part that was not read may have declared anything
            port.whole_from, port.unbroken_from, port.leave_all = now + UNREFRESHED, now, {}
        self._bus.emit(MrpduSent(self._directory.station(frame.source), frame, MSRP, pdu))

    def _note(self, table: dict[Any, Declaration[Any]], key: object, value: Any, event: int, frame: Frame) -> bool:
        """Take in a VLAN or a Domain. False if there is no room for it."""
        current, now = table.get(key), self._bus.now
        if event in _DECLARING:
            if current and not current.ended and now - current.last < UNREFRESHED:
                current.refresh(frame, now)
            elif current or len(table) < MAX_VALUES:
                current = table[key] = Declaration(value, frame, now, frame, now)
            else:
                return False
            current.echoed = event != _JOIN_MT
        elif event == _LV and current and not current.ended:
            current.ended = Fact(True, frame, now)
        return True

    def _leave_all(self, sender: Port, types: tuple[int, ...]) -> None:
        now = self._bus.now
        for port in (sender, self.peer_of(sender)):
            if port:
                port.leave_all.update(dict.fromkeys(types, Fact(None, sender.frame, now)))
                if MsrpType.TALKER_ADVERTISE in port.leave_all and MsrpType.LISTENER in port.leave_all:
                    port.whole_from = min(port.whole_from, now + REJOIN)

    def _join(self, port: Port, value: Any, event: int, current: Declaration[Any] | None) -> None:
        now = self._bus.now
        if current and current.value == value and (not current.ended or current.timed_out):
            asked = port.leave_all.get(type_of(value))
            if asked and current.last < asked.time and event != _NEW:
                self._rejoined(port, current, asked)
            if not current.ended:
                current.refresh(port.frame, now)
                port.periodic = port.periodic or current.periodic
                return
        if declaration := self._add(port, value, current):
            declaration.new = event == _NEW
            if current and not current.ended:
                current.ended = Fact(True, port.frame, now)
            self._tell(declaration, current)

    def _rejoined(self, port: Port, declaration: Declaration[Any], asked: Fact[None]) -> None:
        rejoins, late = port.rejoins, self._bus.now - asked.time > JOINS_WITHIN
        new_round, newly_late = rejoins.latest is not asked.frame, late and rejoins.latest_late is not asked.frame
        if new_round:
            rejoins.rounds, rejoins.latest = rejoins.rounds + 1, asked.frame
        if newly_late:
            rejoins.late, rejoins.latest_late = rejoins.late + 1, asked.frame
        if new_round or newly_late:
            self._bus.emit(Rejoined(self._directory.station(port.mac), port.frame, None, declaration, port, asked))

    def _withdraw(self, port: Port, value: Any, current: Declaration[Any] | None) -> None:
        current = current or self._add(port, value, None)  # declared before the capture began
        if current and not current.ended and type_of(current.value) == type_of(value):
            current.ended = Fact(True, port.frame, self._bus.now)
            self._tell(current)

    def _add(self, port: Port, value: Any, before: Declaration[Any] | None) -> Declaration[Any] | None:
        if not before:
            if not self._bus.limits.has_room(range(self._count), MAX_DECLARATIONS, "MSRP declarations"):
                port.whole_from = self._bus.now + UNREFRESHED
                return None
            self._count += 1
        talks, now = isinstance(value, TalkerAttribute), self._bus.now
        declaration = port.declarations[talks, value.stream_id] = Declaration(value, port.frame, now, port.frame, now)
        reservation = self._reservations.setdefault(value.stream_id, Reservation())
        (reservation.talkers if talks else reservation.listeners)[port.mac] = declaration
        reservation.changed, port.reserves = now, True
        if talks and not port.forwards and port.mac not in reservation.listeners:
            port.forwards = not self.originates(declaration)
        return declaration

    def _tell(self, declaration: Declaration[Any], before: Declaration[Any] | None = None) -> None:
        frame = declaration.frame
        self._bus.emit(DeclarationChanged(self._directory.station(frame.source), frame, None, declaration, before))

    def _sweep(self, port: Port) -> None:
        now = self._bus.now
        if port.declarations or now - port.last < _REMEMBERED:
            self._bus.at(now + _SWEEP, self._sweep, port)
        else:
            del self.ports[port.mac]
        for key, declaration in list(port.declarations.items()):
            if declaration.ended:
                if now - declaration.ended.time > _REMEMBERED:
                    self._drop(port, *key)
            elif now - declaration.last > LEAVE_TIME:
                asked = port.leave_all.get(type_of(declaration.value))
                missed = asked is not None and declaration.last < asked.time < now - 2 * REJOIN
                if missed or now - declaration.last > UNREFRESHED:
                    declaration.ended = Fact(False, asked.frame if asked and missed else declaration.last_frame, now)
                    self._tell(declaration)
        self._review(port)

    def _review_all(self) -> None:
        for port in list(self.ports.values()):
            with suppress(DirectoryFullError):
                self._review(port, last=True)

    def _review(self, port: Port, last: bool = False) -> None:
        now = self._bus.now
        if now - port.last > _SILENT:
            return
        station = self._directory.station(port.mac)
        self._bus.emit(PortReviewed(station, port.frame, None, port, self.peer_of(port)))
        for each in port.declarations.values():
            age = now - each.since
            if each.ended or age < STABLE or (not last and now - each.reviewed < min(age // 4, _RAREST_REVIEW)):
                continue
            if max(each.last, self._reservations[each.value.stream_id].changed + STABLE) > each.reviewed:
                each.reviewed = now
                self._bus.emit(DeclarationStable(station, each.frame, type_of(each.value), each, port))
                if isinstance(each.value, TalkerAttribute):
                    self._trace(each, port, station)

    def _trace(self, declaration: Declaration[TalkerAttribute], port: Port, station: Entity) -> None:
        stream_id, own = declaration.value.stream_id, self.originates(declaration)
        if not own and origin(stream_id) in self._reservations[stream_id].talkers:
            return
        known = not own and bool(self._directory.at(origin(stream_id)))
        entity = self._directory.station(origin(stream_id)) if known else station
        self._bus.emit(TalkerDeclared(entity, declaration.frame, None, declaration, port, own or known))

    def _drop(self, port: Port, talks: bool, stream_id: int) -> None:
        reservation = self._reservations[stream_id]
        del port.declarations[talks, stream_id], (reservation.talkers if talks else reservation.listeners)[port.mac]
        self._count -= 1
        if not reservation.talkers and not reservation.listeners:
            del self._reservations[stream_id]
