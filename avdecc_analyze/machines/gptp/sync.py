"""Sync and Follow_Up: the grandmaster's time on a link."""

from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.fact import Fact
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.gptp.announce import is_better
from avdecc_analyze.machines.gptp.ports import Domain, PortEvent, Ports, PtpPort
from avdecc_analyze.machines.gptp.time_steps import Sample, Step
from avdecc_analyze.protocol.avb.gptp import FollowUp, FollowUpInformation, Sync


class Synchronized(Event):
    """A Sync whose time is known, from itself or from its Follow_Up. The frame is the Sync."""

    needs = Needs.STREAMS

    time: int  # of the Sync on the bus's clock; `frame.time` is the capture's
    grandmaster_time: int  # in ns, when the Sync left its port: the origin timestamp and the corrections
    domain: int
    grandmaster: int | None  # that the port announces
    time_base: int  # gmTimeBaseIndicator, which a grandmaster changes when its time jumps


class TimeStepped(PortEvent):
    step: Step
    domain: Domain


class Syncs:
    def __init__(self, ports: Ports) -> None:
        self._ports = ports

    def sync(self, port: PtpPort, sync: Fact[Sync]) -> None:
        pdu, domain = sync.value, self._ports.domain(port, sync.value.domain_number)
        if domain and self._ports.note(port, domain.syncs, sync):
            if timestamp := domain.two_step.begin(sync, bool(pdu.tlvs or pdu.origin_seconds or pdu.origin_nanoseconds)):
                self._matched(port, domain, sync, timestamp.value)
            self._ports.report(port, domain.two_step)

    def follow_up(self, port: PtpPort, follow_up: Fact[FollowUp]) -> None:
        if domain := self._ports.domain(port, follow_up.value.domain_number):
            if sync := domain.two_step.follow(follow_up):
                self._matched(port, domain, sync, follow_up.value)
            self._ports.report(port, domain.two_step)

    def _matched(self, port: PtpPort, domain: Domain, sync: Fact[Sync], last: Sync | FollowUp) -> None:
        pdu, frame, syncs, samples = sync.value, sync.frame, domain.syncs, domain.time_steps.samples
        if isinstance(last, FollowUp):
            time = (
                last.precise_origin_seconds * SECOND + last.precise_origin_nanoseconds + (last.correction_field >> 16)
            )
        else:
            time = pdu.origin_seconds * SECOND + pdu.origin_nanoseconds
        time += pdu.correction_field >> 16
        information, announce = last.tlv(FollowUpInformation), domain.announce
        time_base = information.gm_time_base_indicator if information else 0
        if syncs.gap > syncs.timeout and (gap := self._pause(port, domain, time)) > syncs.timeout * 1.05:
            samples.clear()
            if self._kept_leading(port, domain, pdu.domain_number):
                self._ports.paused(port, syncs, gap)
        sample = Sample(frame, time - frame.time, syncs.count + syncs.lost, time_base)
        if step := domain.time_steps.note(sample):
            bus = self._ports.bus
            bus.at(bus.now + domain.announces.interval, self._stepped, port, domain, step, bus.now - syncs.timeout * 5)
        grandmaster = announce.value.grandmaster_identity if announce else None
        entity = self._ports.station(port)
        self._ports.bus.emit(
            Synchronized(entity, frame, None, sync.time, time, pdu.domain_number, grandmaster, time_base)
        )

    def _stepped(self, port: PtpPort, domain: Domain, step: Step, before: int) -> None:
        """A new grandmaster brings its own time, and its first Sync may come before its first Announce."""
        if domain.announced_since < before:
            domain.steps[step.sure] += 1
            self._ports.emit(TimeStepped, port, step.after, None, step, domain)

    def _pause(self, port: PtpPort, domain: Domain, time: int) -> int:
        """How long the receiver had no Sync before this one."""
        syncs, samples = domain.syncs, domain.time_steps.samples
        if syncs.skipped:  # they were sent: only a receiver that starts to announce shows that it did not get them
            assert syncs.latest and syncs.previous
            theirs = self._peers_domain(port, syncs.latest.value.domain_number)
            took_over = theirs and theirs.announced_since > syncs.previous.time
            return syncs.gap if took_over else 0
        if samples and syncs.previous and samples[-1].frame is syncs.previous.frame:
            # A capturing host that stalls, or sets its clock, makes a gap that the grandmaster's time does not have.
            elapsed = time - samples[-1].offset - samples[-1].frame.time
            return min(syncs.gap, elapsed) if elapsed > 0 else syncs.gap
        return syncs.gap if syncs.gap > SECOND else 0

    def _kept_leading(self, port: PtpPort, domain: Domain, number: int) -> bool:
        """Whether the port had to send Sync all through its latest gap."""
        start, peer = domain.syncs.previous, self._ports.peer(port)
        if not start or not peer:  # its own Announces must show it
            return bool(
                start and domain.announces.running(self._ports.bus.now) and domain.announces.since <= start.time
            )
        theirs, ours = self._peers_domain(port, number), domain.announce
        if not theirs or not (offer := theirs.announce) or offer.time < start.time - theirs.announces.timeout:
            return True
        unbroken = domain.announces.running(self._ports.bus.now) and domain.announced_since <= start.time
        return unbroken and ours is not None and is_better(ours, offer)

    def _peers_domain(self, port: PtpPort, number: int) -> Domain | None:
        peer = self._ports.peer(port)
        return peer.domains.get(number) if peer else None
