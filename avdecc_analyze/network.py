"""All machines, wired together, and the clock that drives them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from avdecc_analyze.capture.items import AVTP, Blackout, Frame, Item, StreamRun, Tick
from avdecc_analyze.connections.agreement import Agreement
from avdecc_analyze.connections.progress import Progress
from avdecc_analyze.connections.tracker import Connections
from avdecc_analyze.connections.view import Machines
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import Directory, DirectoryFullError
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.pdu_events import Malformed
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.transactions import Statistics
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.installation.review import Installation
from avdecc_analyze.installation.symptoms import Symptoms
from avdecc_analyze.machines.acmp.dispatch import Acmp
from avdecc_analyze.machines.acmp.ieee import IeeeAcmp
from avdecc_analyze.machines.acmp.milan_reports import SinkReports
from avdecc_analyze.machines.acmp.milan_sink import Sinks
from avdecc_analyze.machines.acmp.observations import Observations
from avdecc_analyze.machines.acmp.stream_state import StreamState
from avdecc_analyze.machines.acmp.talker_discovery import TalkerDiscovery
from avdecc_analyze.machines.acmp.visibility import SinkVisibility
from avdecc_analyze.machines.adp.discovery import Discovery
from avdecc_analyze.machines.aecp.dispatch import Aecp
from avdecc_analyze.machines.aecp.expected_notifications import ExpectedNotifications
from avdecc_analyze.machines.aecp.identify import Identify
from avdecc_analyze.machines.aecp.mvu import MvuValues
from avdecc_analyze.machines.aecp.ownership import Ownership
from avdecc_analyze.machines.aecp.registrations import Registrations
from avdecc_analyze.machines.aem.counters import CounterHistory
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.hierarchy import Trees
from avdecc_analyze.machines.aem.mappings import Mappings
from avdecc_analyze.machines.aem.static_models import StaticModels
from avdecc_analyze.machines.avtp.streams import Streams
from avdecc_analyze.machines.gptp.dispatch import Gptp
from avdecc_analyze.machines.media_clock.domains import MediaClocks
from avdecc_analyze.machines.milan_edition import Editions
from avdecc_analyze.machines.redundancy.networks import Networks
from avdecc_analyze.machines.redundancy.pairs import Pairs
from avdecc_analyze.machines.srp.declarations import Srp
from avdecc_analyze.machines.srp.failures import Failures
from avdecc_analyze.machines.srp.maap import Maap
from avdecc_analyze.machines.srp.timers import SrpTimers
from avdecc_analyze.protocol.avdecc.acmp import Acmpdu
from avdecc_analyze.protocol.avdecc.adp import Adpdu
from avdecc_analyze.protocol.avdecc.aecp import Aecpdu, AemPdu
from avdecc_analyze.protocol.avdecc.codec import Decoder, Pdu
from avdecc_analyze.protocol.avdecc.enums import AdpMessage, AemCommand, Subtype
from avdecc_analyze.protocol.schema.records import Partial, field_of

_AVDECC = frozenset(range(Subtype.ADP, Subtype.ACMP + 1))
MAX_TIMERS = 500_000  # only a clock that stands still lets so many gather
MAX_EFFORT, EFFORT_GRACE = 100, 100_000  # see Limits.effort: for each frame on average, and in a burst
OUR_FAULT = "this is a fault in avdecc-analyze, not in a device"


class Network:
    """What is known of the network that a capture shows. Rules read it; only machines change it."""

    def __init__(self, profiles: Mapping[int | None, int] | None = None, decoder: Decoder | None = None) -> None:
        self.bus = bus = Bus()
        self.decode = (decoder or Decoder()).decode
        self.directory = Directory(bus)
        self.visibility = Visibility(bus)
        self.statistics = bus.limits.on_record(Statistics)
        self.discovery = Discovery(bus, self.directory, self.visibility)
        self._aecp = Aecp(bus, self.directory, self.visibility, self.statistics)
        self._acmp = Acmp(bus, self.directory, self.visibility, self.statistics)
        Editions(bus, self.directory, profiles or {})
        self.models = Models(bus)
        self.trees = Trees(bus, self.models)
        self.static_models = StaticModels(bus)
        self.networks = Networks(bus, self.directory, self.visibility, self.models, self.static_models)
        self.mappings = Mappings(bus, self.trees)
        self.ownership = Ownership(bus)
        self.registrations = Registrations(bus, self.visibility)
        Observations(bus, self.directory)
        sink_visibility = SinkVisibility(self.discovery, self.networks, self.ownership, self.registrations)
        self.sinks = Sinks(bus, self.directory, sink_visibility)
        TalkerDiscovery(bus, self.sinks)
        SinkReports(bus, self.sinks)
        self.ieee = IeeeAcmp(bus)
        self.stream_state = StreamState(bus, self.sinks, self.ieee)
        self.counters = CounterHistory(bus, self.models)
        ExpectedNotifications(bus, self.registrations)
        self.mvu = MvuValues(bus)
        Identify(bus)
        self.gptp = Gptp(bus, self.directory, self.visibility, self.networks)
        self.srp = Srp(bus, self.directory, self.gptp.links)
        self.srp_timers = SrpTimers(bus)
        Failures(bus, self.directory, self.srp)
        self.maap = Maap(bus, self.directory, self.networks)
        self.streams = Streams(bus, self.directory, self.visibility, self.gptp.links, self.networks)
        avdecc = self.directory, self.networks, self.models, self.mappings, self.sinks, self.stream_state
        machines = Machines(bus, lambda: self.capture_time, *avdecc, self.gptp, self.srp, self.maap, self.streams)
        self.connections = Connections(machines)
        Progress(machines, self.connections)
        self.agreement = Agreement(machines, self.connections)
        self.pairs = Pairs(self.models, self.static_models)
        self.media_clocks = MediaClocks(self.directory, self.models, self.pairs, self.stream_state)
        self.symptoms = Symptoms(machines, self.discovery, self.connections)
        self.installation = Installation(machines, self.connections, self.symptoms, self.pairs, self.media_clocks)
        self._takers: dict[type[object], Callable[[Frame, Any], Entity]] = {
            **dict.fromkeys((Aecpdu, *Aecpdu.__subclasses__()), self._aecp.take),
            AemPdu: self._aecp.take_aem,
            Adpdu: self.discovery.take,
            Acmpdu: self._acmp.take,
            Partial: self._cut,
        }
        self._failure, self._failures = "", 0  # the first exception in a machine, and how many there were
        self._paid_at = 0  # the number of the frame up to which effort has been written off
        self._started = False
        self._offset = 0  # from the capture's clock to ours, which never steps back

    @property
    def now(self) -> int:
        return self.bus.now

    @property
    def capture_time(self) -> int:
        """The same moment by the capture's own clock."""
        return self.bus.now - self._offset

    def take(self, item: Item) -> Pdu | None:
        """Take in the next item of a source. Return its PDU, if it is AVDECC and not a copy."""
        return self.take_all((item,))

    def take_all(self, items: Iterable[Item]) -> Pdu | None:
        """Take in the items of a source. Return the last PDU that was taken in."""
        bus, timers, limits, decode, takers = self.bus, self.bus.timers, self.bus.limits, self.decode, self._takers
        pdu = None
        for item in items:
            try:
                if type(item) is not Frame or item.copy_of:
                    self._take_other(item)
                    continue
                time = item.time + self._offset if self._offset else item.time
                if timers and bus.now <= time <= timers[0][0]:  # as _advance would, without the call
                    bus.now = time
                else:
                    self._advance(item.time)
                if len(timers) >= MAX_TIMERS or (limits.effort > EFFORT_GRACE and self._overworked(item)):
                    self._pass_over()
                elif item.ethertype == AVTP and (data := item.payload) and data[0] in _AVDECC:
                    pdu = decode(data, item.missing)
                    sender = takers[type(pdu)](item, pdu)
                    if pdu.problems:
                        self._malformed(sender, item, pdu)
                elif other := bus.takers.get(item.ethertype):
                    other(item)
            except DirectoryFullError:
                pdu = None
                self.visibility.saw_blackout(self.now, self.now + SECOND)
            except (OSError, MemoryError):  # machines do no I/O: it is a listener's, such as a closed pipe
                raise
            except Exception as error:
                pdu = None
                self._fail(item, error)
        return pdu

    def finish(self) -> None:
        """The capture has ended."""
        for action in self.bus.at_end:
            try:
                action()
            except (OSError, MemoryError):
                raise
            except Exception as error:
                self._fail(Tick(self.capture_time), error)

    def warnings(self) -> list[str]:
        """What was not followed, a line each."""
        lines = [f"{what}: {count:,} more were not followed" for what, count in self.bus.limits.cut_off.items()]
        if self._failures:
            others = f", and {self._failures - 1:,} more times" if self._failures > 1 else ""
            lines.append(f"the replay failed {self._failure}{others}; {OUR_FAULT}")
        return lines

    def _take_other(self, item: Item) -> None:
        if isinstance(item, StreamRun):
            self._advance(item.first.time)
            if len(self.bus.timers) >= MAX_TIMERS:
                self._pass_over()
            else:
                self.streams.take(item, self._offset)
        elif isinstance(item, Frame):
            self.visibility.saw_copy(item.source)
        elif isinstance(item, Blackout):
            self.visibility.saw_blackout(item.start + self._offset, item.end + self._offset)
        else:
            self._advance(item.time)

    def _overworked(self, frame: Frame) -> bool:
        """Write off what the frames since the last time allow. What they do not use is not saved up."""
        self.bus.limits.effort = max(self.bus.limits.effort - MAX_EFFORT * (frame.number - self._paid_at), 0)
        self._paid_at = frame.number
        return self.bus.limits.effort > EFFORT_GRACE

    def _pass_over(self) -> None:
        timers, effort = f"{MAX_TIMERS:,} deadlines at once", f"{MAX_EFFORT} sinks or registrations for each frame"
        self.bus.limits.cut_off[f"more than {timers if len(self.bus.timers) >= MAX_TIMERS else effort}"] += 1
        self.visibility.saw_blackout(self.now, self.now + SECOND)

    def _fail(self, item: Item, error: Exception) -> None:
        """The item is lost and may be half taken in, so the time around it counts as missing from the capture."""
        frame = item.first if isinstance(item, StreamRun) else item
        time = self.now if isinstance(frame, Blackout) else max(self.now, frame.time + self._offset)
        self.visibility.saw_blackout(self.now - SECOND, time + SECOND)
        place = f"at frame {frame.number}" if isinstance(frame, Frame) else "between frames"
        self._failure = self._failure or f"{place} ({type(error).__name__}: {error})"
        self._failures += 1

    def _advance(self, time: int) -> None:
        bus, time = self.bus, time + self._offset
        if not self._started:
            self._started, self.visibility.start, bus.now = True, time, time
        elif time < bus.now - SECOND:
            # The clock was set back, or files were joined out of order: how much time passed is not known.
            self._offset += bus.now - time
            self.visibility.saw_blackout(bus.now, bus.now + SECOND)
        else:
            bus.advance(time)

    def _malformed(self, sender: Entity, frame: Frame, pdu: Pdu) -> None:
        periodic = frame.payload[0] == Subtype.ADP or field_of(pdu, "command_type") == AemCommand.READ_DESCRIPTOR
        for problem in pdu.problems:
            self.bus.emit(Malformed(sender, frame, problem.kind, pdu, problem, periodic))

    def _cut(self, frame: Frame, pdu: Partial) -> Entity:
        """Find the sender of a PDU that lacks part of its header, which the machines cannot take in."""
        if pdu.layout is Adpdu and pdu.fields.get("message_type") != AdpMessage.ENTITY_DISCOVER:
            if entity_id := pdu.fields.get("entity_id"):
                return self.directory.advertiser(entity_id, frame)
        elif pdu.layout is not Adpdu:
            self.visibility.saw_blackout(self.now, self.now)  # it may have been any command or response
        return self.directory.host(frame)
