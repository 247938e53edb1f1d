"""Decodes gPTP, and hands each message to its machine."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

from avdecc_analyze.capture.items import GPTP, Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.gptp.announce import take_announce
from avdecc_analyze.machines.gptp.grandmaster import Grandmasters
from avdecc_analyze.machines.gptp.link_state import LinkStates, silence_limit
from avdecc_analyze.machines.gptp.links import Links
from avdecc_analyze.machines.gptp.pdelay import Pdelay
from avdecc_analyze.machines.gptp.ports import Domain, PortEvent, Ports, PtpPort
from avdecc_analyze.machines.gptp.sync import Syncs
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.protocol.avb import gptp
from avdecc_analyze.protocol.avb.gptp import GptpMessage
from avdecc_analyze.protocol.schema.records import Partial, ProblemKind

_NO_CHANGE = -128  # in a message interval request
_HEADER = "major_sdo_id", "version_ptp", "source_clock_identity", "source_port_number"
_header_of = attrgetter(*_HEADER)
_SDOS = gptp.GPTP_SDO, gptp.CMLDS_SDO


class BadMessage(PortEvent):
    """A message with a problem in its lengths, or a Follow_Up that lacks its TLV."""

    pdu: gptp.Gptpdu | Partial

    @property
    def repeats(self) -> bool:
        return True


class Gptp:
    def __init__(self, bus: Bus, directory: Directory, visibility: Visibility, networks: Networks) -> None:
        self._bus = bus
        bus.takers[GPTP] = self.take
        self.links = Links(bus, directory, networks)
        self.ports = Ports(bus, directory, visibility, self.links)
        self.grandmasters = Grandmasters(bus)
        self.clocks = self.grandmasters.clocks
        self.states = LinkStates(self.ports, self.grandmasters)
        pdelay, syncs = Pdelay(self.ports), Syncs(self.ports)
        self._takers: dict[type[object], Callable[[PtpPort, Fact[Any]], None]] = {
            gptp.Sync: syncs.sync,
            gptp.FollowUp: syncs.follow_up,
            gptp.PdelayReq: pdelay.request,
            gptp.PdelayResp: pdelay.response,
            gptp.PdelayRespFollowUp: pdelay.follow_up,
            gptp.Announce: partial(take_announce, self.ports),
            gptp.Signaling: self._signaling,
        }

    def announcing(self, mac: bytes | None, number: int) -> Domain | None:
        """What the one port with this address sends in a domain, if it is announcing a grandmaster now."""
        ports = self.ports.at(mac) if mac else []
        domain = ports[0].domains.get(number) if len(ports) == 1 else None
        return domain if domain and domain.announce and domain.announces.running(self._bus.now) else None

    def take(self, frame: Frame) -> None:
        if not frame.payload or frame.payload[0] & 0xF not in gptp.MESSAGES:
            return
        pdu, now = gptp.decode_gptp(frame.payload, frame.missing), self._bus.now
        if not (port := self._port(frame, pdu)):
            return
        if now - port.latest.time > silence_limit(port):
            port.since = now
        port.latest = message = Fact(pdu, frame, now)
        if not port.reviewed:
            self.states.watch(port)
        lacks_tlv = type(pdu) is gptp.FollowUp and not pdu.tlv(gptp.FollowUpInformation)
        if (pdu.problems or lacks_tlv) and not any(each.kind is ProblemKind.SNAPPED for each in pdu.problems):
            self.ports.emit(BadMessage, port, frame, None, pdu)
        if type(pdu) is Partial:
            port.unreadable_at = now
        else:
            self._takers[type(pdu)](port, message)

    def _port(self, frame: Frame, pdu: gptp.Gptpdu | Partial) -> PtpPort | None:
        """None for other profiles of PTP, and for messages that are passed on from far away or name no port."""
        sdo, version, clock, number = map(pdu.fields.get, _HEADER) if type(pdu) is Partial else _header_of(pdu)
        if clock is None or number is None or sdo not in _SDOS or version != 2:
            return None
        port = self.links.heard(frame, (clock, number))
        if not port:
            return None
        if not (known := self.ports.of.get(port)):
            known = self.ports.of[port] = PtpPort(port, frame, Fact(pdu, frame, self._bus.now), self._bus.now)
        return known

    @staticmethod
    def _signaling(port: PtpPort, signaling: Fact[gptp.Signaling]) -> None:
        if request := signaling.value.tlv(gptp.MessageIntervalRequest):
            for kind, asked in (
                (GptpMessage.PDELAY_REQ, request.link_delay_interval),
                (GptpMessage.SYNC, request.time_sync_interval),
                (GptpMessage.ANNOUNCE, request.announce_interval),
            ):
                if asked != _NO_CHANGE:
                    port.asked[kind] = Fact(asked, signaling.frame, signaling.time)
