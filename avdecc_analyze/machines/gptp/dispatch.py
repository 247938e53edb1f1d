"""Decodes gPTP, and hands each message to its machine."""

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.gptp import announce
from avdecc_analyze.machines.gptp.links import Links, Port
from avdecc_analyze.machines.gptp.sync import Synchronized
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.protocol.avb import gptp


class Gptp(announce.Gptp):
    def __init__(self, bus: Bus, directory: Directory, visibility: Visibility, networks: Networks) -> None:
        super().__init__(bus)
        self._directory = directory
        self.links = Links(bus, directory, networks)
        self._syncs: dict[Port, tuple[Frame, int, gptp.Sync]] = {}

    def take(self, frame: Frame) -> None:
        super().take(frame)
        pdu = gptp.decode_gptp(frame.payload, frame.missing)
        if not isinstance(pdu, gptp.Gptpdu) or pdu.major_sdo_id != gptp.GPTP_SDO:
            return
        identity = pdu.source_clock_identity, pdu.source_port_number
        if not (port := self.links.heard(frame, identity)):
            return
        if isinstance(pdu, gptp.PdelayReq | gptp.PdelayResp):
            self.links.identify(port, identity)
        if isinstance(pdu, gptp.PdelayResp):
            self.links.answered(port, (pdu.requesting_clock_identity, pdu.requesting_port_number))
        elif isinstance(pdu, gptp.Announce):
            port.relays |= pdu.steps_removed > 0
        elif isinstance(pdu, gptp.Sync):
            self._syncs[port] = frame, self._bus.now, pdu
            if not pdu.flags & gptp.GptpFlags.TWO_STEP and pdu.tlvs:
                self._matched(port, pdu, pdu.origin_seconds * SECOND + pdu.origin_nanoseconds)
        elif isinstance(pdu, gptp.FollowUp) and port in self._syncs:
            self._matched(port, pdu, pdu.precise_origin_seconds * SECOND + pdu.precise_origin_nanoseconds)

    def _matched(self, port: Port, pdu: gptp.Gptpdu, origin: int) -> None:
        frame, time, sync = self._syncs.pop(port)
        if (sync.sequence_id, sync.domain_number) == (pdu.sequence_id, pdu.domain_number):
            origin += pdu.correction_field + (sync.correction_field if sync is not pdu else 0) >> 16
            info, run = pdu.tlv(gptp.FollowUpInformation), self.announced(port.mac, pdu.domain_number)
            grandmaster, base = run.grandmaster if run else None, info.gm_time_base_indicator if info else 0
            entity = self._directory.station(port.mac)
            self._bus.emit(Synchronized(entity, frame, None, time, origin, pdu.domain_number, grandmaster, base))
