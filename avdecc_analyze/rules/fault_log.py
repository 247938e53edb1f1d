"""From faults to findings.

A fault is kept with its conditions and weighed when the findings are asked for, because later frames bear on it:
a claim of Milan, a restart, a sign that the capture loses frames.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from msgspec import Struct

from avdecc_analyze.capture.items import CaptureInfo, Frame
from avdecc_analyze.connections.summary import Connection
from avdecc_analyze.engine.bus import Event
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.pdu_events import Malformed
from avdecc_analyze.engine.profile import MILAN, MILAN_TO_1_1, NOT_MILAN, Profile
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.installation.assessment import Trouble
from avdecc_analyze.installation.outages import LAG
from avdecc_analyze.machines.milan_edition import ProfileNarrowed
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.rules.clauses import in_editions
from avdecc_analyze.rules.finding import Finding, FindingEvidence, iso_time
from avdecc_analyze.rules.names import Naming
from avdecc_analyze.rules.rule import ERROR, INFO, NETWORK, WARNING, Fault, Rule, Severity
from avdecc_analyze.rules.subjects import subject_of
from avdecc_analyze.rules.victims import Victims

MAX_PER_RULE_AND_SENDER = 1000
MAX_FINDINGS = 200_000
_REPEATS_LISTED = 8  # of a folded fault's frames, in related_frames


class Entry(Struct):
    """A fault as it was noticed."""

    rule: Rule
    entity: Entity
    profile: Profile  # the entity gets a new one with new firmware
    frame: Frame
    fault: Fault
    began: int
    time: int
    awaits: bool
    reviewed: bool  # a review of the installation found it
    subject: str
    count: int = 1
    repeats: tuple[Frame, ...] = ()


class FaultLog:
    """All faults of one capture."""

    def __init__(self, network: Network, info: CaptureInfo) -> None:
        self._network = network
        self._info = info
        self._entries: list[Entry] = []
        self._latest: dict[tuple[Rule, Entity, int], Entry] = {}
        self._kept: dict[tuple[Rule, Entity, int], int] = {}
        self._folds: dict[tuple[Rule, Entity, object], Entry] = {}
        self._undecided = network.bus.limits.per_entity(list[Entry])
        self.on_case: Callable[[FindingEvidence], None] | None = None  # hears each finding as soon as it stands
        self.on_crash: Callable[[Rule, Frame, Exception], None] | None = None  # hears of an `unless` that raised
        network.bus.on(ProfileNarrowed, self._reconsider)

    def add(self, rule: Rule, event: Event, fault: Fault) -> None:
        entity, bus = event.entity, self._network.bus
        fold: tuple[Rule, Entity, object] | None = None
        if fault.total is not None:
            if entry := self._folds.get(fold := (rule, entity, fault.subject)):
                worse = _severity(rule, fault).rank < _severity(rule, entry.fault).rank
                entry.fault, entry.time, entry.count, entry.profile = fault, bus.now, fault.total or 1, entity.profile
                if worse and self.on_case:
                    self._announce(entry, self.on_case)
                return
        elif event.repeats:
            # A rule words its message to say what folds. The decoder's words are the same for different descriptors.
            alike = (fault.message, subject_of(event)) if type(event) is Malformed else fault.message
            entry = self._folds.get(fold := (rule, entity, alike))
            if entry and entry.profile.firmware is entity.profile.firmware and entry.fault.severity is fault.severity:
                entry.count += 1
                if len(entry.repeats) < _REPEATS_LISTED:
                    entry.repeats += (fault.at or event.frame,)
                return
        key = rule, entity, fault.profiles
        kept = self._kept.get(key, 0)
        if kept >= MAX_PER_RULE_AND_SENDER or not bus.limits.has_room(self._entries, MAX_FINDINGS, "findings"):
            if kept:
                self._latest[key].count += 1
            return
        frame, awaits = (fault.at, False) if fault.at else (event.frame, event.awaits)
        subject = subject_of(event) or fault.subject
        how = bus.now, bus.now, awaits, isinstance(event, Trouble)
        entry = Entry(rule, entity, fault.profile or entity.profile, frame, fault, *how, subject, fault.total or 1)
        self._latest[key] = entry
        self._kept[key] = kept + 1
        self._entries.append(entry)
        if fold:
            self._folds[fold] = entry
        if self.on_case:
            self._announce(entry, self.on_case)

    def cases(self) -> list[FindingEvidence]:
        """The findings that stand, given all that has been seen, in frame order."""
        cases = [*self._weigh(each for each in self._entries if not each.reviewed)]
        shown = defaultdict[tuple[Entity, int], list[FindingEvidence]](list)
        for case in cases:
            for each in case.harmed if case.rule.blocks and case.finding.severity is not INFO else ():
                shown[each.listener, each.listener_unique_id].append(case)
        for case in self._weigh(each for each in self._entries if each.reviewed):
            causes = (shown[each.listener, each.listener_unique_id] for each in case.harmed)
            if not (case.rule.symptom and case.harmed and all(_any_at(case.frame.time, each) for each in causes)):
                cases.append(case)
        return sorted(cases, key=attrgetter("frame.number"))

    def _announce(self, entry: Entry, listener: Callable[[FindingEvidence], None]) -> None:
        if _binds(entry):
            for case in self._weigh([entry]):
                listener(case)
        elif entry.profile.open & _editions(entry):
            self._undecided[entry.entity].append(entry)

    def _reconsider(self, event: ProfileNarrowed) -> None:
        if self.on_case:
            for entry in self._undecided.pop(event.entity, ()):
                self._announce(entry, self.on_case)

    def _weigh(self, entries: Iterable[Entry]) -> Iterator[FindingEvidence]:
        visibility, victims, naming = self._network.visibility, Victims(self._network), Naming(self._network)
        for entry in entries:
            fault = entry.fault
            if not _binds(entry) or (fault.unless and self._is_excused(entry, fault.unless)):
                continue
            if entry.frame.source in entry.entity.disowned_macs:
                continue  # somebody else sent it in the entity's name, before advertisements had told the two apart
            if self._is_consequence(entry):
                continue
            severity, doubt = _severity(entry.rule, fault), ""
            lasting = fault.static and severity is ERROR and entry.profile.firmware is entry.entity.profile.firmware
            if severity is ERROR and not entry.profile.within(fault.error_in):
                severity = WARNING
            if fault.claimed and not entry.profile.within(MILAN_TO_1_1) and not (claimed := fault.claimed()):
                if claimed is False and not _editions(entry) & NOT_MILAN:
                    severity, doubt = INFO, " (the entity claims Milan only for its current configuration)"
                elif severity is ERROR and not _editions(entry) & fault.error_in & NOT_MILAN:
                    severity = WARNING
            if fault.changeable:
                hidden = self._network.networks.hidden(entry.entity, entry.time)
                if hidden:
                    continue
                if hidden is None and severity is ERROR:
                    severity = WARNING
            if fault.since is not None and not lasting:
                if entry.entity.was_away(fault.since, entry.time):
                    continue
                if visibility.blackouts.overlaps(fault.since, entry.time):
                    severity, doubt = INFO, " (the capture missed frames at the time)"
                elif severity is ERROR and visibility.losses.overlaps(fault.since, entry.time):
                    severity, doubt = WARNING, " (the capture seems to lose frames)"
            harmed = victims.of(fault.harms, entry.frame.time, self._decided(entry)) if fault.harms else ()
            message = naming.names.spell(fault.message) if entry.rule.category is NETWORK else fault.message
            yield self._case(entry, severity, message + doubt, harmed)

    def _is_consequence(self, entry: Entry) -> bool:
        """What an outage explains is folded into the finding on that."""
        installation, since = self._network.installation, entry.fault.since
        if entry.rule.symptom:  # what the wire shows of a fault is worth more than an outage that only counters show
            cutting = _severity(entry.rule, entry.fault) is not INFO
            return not entry.reviewed and installation.explains(entry.entity, entry.began, cutting)
        if since is None or entry.fault.static or entry.rule.category is NETWORK:
            return False
        return installation.cut_off(entry.entity, entry.fault.port or entry.frame.source, since, entry.time)

    def _decided(self, entry: Entry) -> int:
        return entry.time + self._network.capture_time - self._network.now

    def _is_excused(self, entry: Entry, unless: Callable[[], bool]) -> bool:
        try:
            return bool(unless())
        except Exception as error:
            if self.on_crash:
                self.on_crash(entry.rule, entry.frame, error)
            return True

    def _case(self, entry: Entry, severity: Severity, message: str, harmed: tuple[Connection, ...]) -> FindingEvidence:
        frame, fault = entry.frame, entry.fault
        entity = self._network.directory.resolve(entry.entity)
        mac = frame.source if frame.source in entity.macs else entity.mac
        evidence = {other.number: other for other in (*fault.related, *entry.repeats) if other.number != frame.number}
        numbers = tuple(sorted(evidence))
        finding = Finding(
            capture=self._info.name,
            frame=frame.number,
            time=iso_time(frame.time),
            seconds=(frame.time - (self._info.first_time or 0)) / SECOND,
            severity=severity,
            rule=entry.rule.name,
            entity_id=None if entity.entity_id is None else eui64(entity.entity_id),
            entity_name=entity.name,
            mac=mac.hex(":") if mac else None,
            message=message,
            expected=fault.expected,
            observed=fault.observed,
            reference=in_editions(fault.reference or entry.rule.cited, entry.profile.possible),
            related_frames=numbers,
            count=entry.count,
            category=entry.rule.category,
            affected=tuple(dict.fromkeys(each.listener.address for each in harmed)),
            subject=entry.subject,
        )
        related, ongoing = tuple(map(evidence.__getitem__, numbers)), fault.total is not None
        decided = self._decided(entry)
        return FindingEvidence(
            finding, entity, frame, related, entry.awaits, entry.rule, harmed, fault.explains, decided, ongoing
        )


def _any_at(time: int, cases: Iterable[FindingEvidence]) -> bool:
    return any(case.frame.time - LAG <= time <= case.decided + LAG for case in cases)


def _severity(rule: Rule, fault: Fault) -> Severity:
    return fault.severity or rule.severity


def _editions(entry: Entry) -> int:
    return entry.rule.profiles & entry.fault.profiles


def _binds(entry: Entry) -> bool:
    profile, editions = entry.profile, _editions(entry)
    return profile.at(entry.time).within(editions) and not (profile.milan_elsewhere and not editions & MILAN)
