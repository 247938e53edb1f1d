"""What happened when: each occurrence of an outage, and the other findings about the network. Fields are JSON keys."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import accumulate
from operator import attrgetter

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.installation.assessment import Assessment
from avdecc_analyze.installation.outages import Culprit, Outage
from avdecc_analyze.installation.symptoms import Kind, Port, Symptom
from avdecc_analyze.machines.media_clock.domains import Domain
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.protocol.display.durations import roughly
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report.data.connections import by_name
from avdecc_analyze.rules.finding import FindingEvidence, iso_time
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import NETWORK
from avdecc_analyze.rules.shared.wording import listed

_AT_ONCE = 8 * SECOND  # the reports of one event lie up to so far apart
_NAMED, _APART = 3, 5
_BEHIND = {
    Kind.LINK_DOWN: "links down",
    Kind.SILENT: "no advertisements",
    Kind.GRANDMASTER: "grandmaster lost",
}


class JournalEntry(Struct, gc=False, kw_only=True):
    """The lists hold the IDs of those that suffered."""

    capture: str
    time: str
    seconds: float
    frame: int
    who: str  # an entity ID, a MAC address or a clock identity
    network: str | None = None
    event: str
    rule: str | None
    count: int = 1  # more where a counter has risen by several between two readings
    duration_seconds: float | None = None  # None if it is not known, or lasts
    lasts: bool = False
    lost_audio: list[str] = []
    played_on: list[str] = []  # from the other network
    other_leg_not_captured: list[str] = []
    lost_clock: list[str] = []
    affected: list[str] = []  # all of those, and any others

    def text(self, names: Names) -> str:
        who = names[self.who] + f" ({self.network})" * bool(self.network)
        away = ", away" * (self.event in (Kind.RESTART, Kind.DEPARTURE))
        length = f"{away} for {roughly(self.duration_seconds * SECOND)}" if self.duration_seconds else ""
        what = (
            names.spell(self.event)
            + f" {self.count:,} times" * (self.count > 1)
            + (", until the end" if self.lasts else length)
        )
        effects = {
            "lost the audio": self.lost_audio,
            "played on from the other network": self.played_on,
            "lost a stream whose other leg is not captured": self.other_leg_not_captured,
            "lost the media clock": self.lost_clock,
        }
        if not any(effects.values()):
            effects = {"affected": [] if self.affected == [self.who] else self.affected}
        return "; ".join([f"{who}: {what}", *(f"{_some(who, names)} {how}" for how, who in effects.items() if who)])


def folded(entries: Iterable[JournalEntry]) -> list[list[JournalEntry]]:
    """In order of time. After the first few of one culprit and kind, the rest go with the last of those."""
    rows, alike = list[list[JournalEntry]](), defaultdict[Hashable, list[list[JournalEntry]]](list)
    for entry in entries:
        own = alike[entry.who, entry.network, entry.event, entry.lasts]
        if len(own) < _APART:
            own.append([])
            rows.append(own[-1])
        own[-1].append(entry)
    return rows


def _some(addresses: Sequence[str], names: Names) -> str:
    if len(addresses) > _NAMED:
        return f"{len(addresses):,} devices"
    return listed(sorted((names[each] for each in addresses), key=by_name))


def journal(analysis: Analysis, assessment: Assessment, cases: Iterable[FindingEvidence]) -> list[JournalEntry]:
    """In order of time. A device that leaves or restarts is here even if nobody suffers."""
    outages = {(sign.frame.number, each.culprit): each for each in assessment.outages for sign in each.signs}
    rules, entries = dict[Outage, str](), list[JournalEntry]()
    for case in (each for each in cases if each.rule.category is NETWORK):
        finding = case.finding
        topics = (topic for topic in case.rule.topics if isinstance(topic, Culprit))
        if outage := next(filter(None, (outages.get((finding.frame, topic)) for topic in topics)), None):
            rules[outage] = finding.rule
        else:
            entry = JournalEntry(
                capture=finding.capture,
                time=finding.time,
                seconds=finding.seconds,
                frame=finding.frame,
                who=finding.address,
                event=finding.rule,
                rule=finding.rule,
                count=finding.count,
                affected=list(finding.affected),
            )
            entries.append(entry)
    for outage in assessment.outages:
        if outage in rules or any(analysis.options.wants(each.port.entity) for each in outage.symptoms):
            entries += (_entry(each, rules.get(outage), analysis, assessment) for each in _occurrences(outage))
    return sorted(entries, key=attrgetter("seconds"))


def _occurrences(outage: Outage) -> list[Outage]:
    """A new one begins when a witness shows the same sign again, or after a pause."""
    parts, seen, until = list[Outage](), Counter[Hashable](), 0
    for sign in sorted(outage.signs, key=attrgetter("latest")):
        witness = sign.kind, sign.ends.history if sign.ends else sign.port
        if not parts or seen[witness] > _loses_grandmaster(outage, sign) or sign.earliest > until:
            parts.append(Outage(outage.culprit, outage.subject))
            seen.clear()
        parts[-1].signs.append(sign)
        seen[witness] += 1
        until = max(until, (sign.end or sign.latest) + _AT_ONCE)
    starts = list(accumulate((min(map(_onset, part.signs)) - SECOND for part in parts[1:]), max))
    for each in outage.consequences:
        parts[bisect_right(starts, each.latest)].consequences.append(each)
    return parts


def _loses_grandmaster(outage: Outage, sign: Symptom) -> bool:
    """Behind a bridge that is cut off, the grandmaster changes twice: it is lost, and found again."""
    return outage.culprit is Culprit.BRIDGE and sign.kind is Kind.GRANDMASTER


def _onset(sign: Symptom) -> int:
    """The earliest time of its consequences. A change of grandmaster is told at once, a dead link only later."""
    return sign.latest if sign.kind is Kind.GRANDMASTER else sign.earliest


def _who(part: Outage) -> str:
    subject = part.subject
    if isinstance(subject, Port | Domain):
        return subject.entity.address
    if isinstance(subject, Entity):
        return subject.address
    if part.culprit is Culprit.BRIDGE and isinstance(subject, int):
        return eui64(subject)
    return next((eui64(each.grandmasters[0]) for each in part.signs if each.grandmasters), "a grandmaster")


def _event(part: Outage) -> str:
    first = min(part.signs, key=lambda sign: sign.kind is Kind.SILENT)
    if part.culprit is Culprit.BRIDGE:
        return f"bridge outage, {_BEHIND.get(first.kind, 'streams lost')}"
    if part.culprit is Culprit.CLOCK and any(each.port.entity.address != _who(part) for each in part.signs):
        return "unsteady media clock"
    if part.culprit is Culprit.GRANDMASTER and len(first.grandmasters) == 2:
        return f"grandmaster replaced by {eui64(first.grandmasters[1])}"
    return first.kind if first.count else "link already down"


def _entities(symptoms: Iterable[Symptom]) -> list[str]:
    return list(dict.fromkeys(each.port.entity.address for each in symptoms))


def _entry(part: Outage, rule: str | None, analysis: Analysis, assessment: Assessment) -> JournalEntry:
    first, topology, losses = part.signs[0], assessment.topology, assessment.losses(part)
    began = min(each.latest for each in part.symptoms)  # a link can report its drop only when it is up again
    ended = max(each.end or 0 for each in part.signs)
    # Counters that were read afterwards say only that it happened.
    timed = any(each.end and each.end > each.latest for each in part.symptoms)
    if first.kind is Kind.GRANDMASTER:
        timed = _loses_grandmaster(part, first) and len({each.port for each in part.signs}) < len(part.signs)
    port = part.subject if isinstance(part.subject, Port) else first.port
    sided = part.culprit not in (Culprit.DEVICE, Culprit.CLOCK) and topology.machines.networks.redundant(port.entity)
    time, who = assessment.by_the_clock(began), _who(part)
    return JournalEntry(
        capture=analysis.info.name,
        time=iso_time(time),
        seconds=(time - (analysis.info.first_time or 0)) / SECOND,
        frame=min(each.frame.number for each in part.symptoms if each.latest == began),
        who=who,
        network=NAMES.get(topology.network(port)) if sided else None,
        event=_event(part),
        rule=rule,
        count=1 if first.kind is Kind.GLITCH else max(1, *(each.count for each in part.signs)),
        duration_seconds=round((ended - began) / SECOND, 1) or None if timed and not part.lasts else None,
        lasts=part.lasts,
        lost_audio=_entities(losses.silenced),
        played_on=_entities(losses.covered),
        other_leg_not_captured=_entities(losses.uncertain),
        lost_clock=_entities(each for each in part.symptoms if each.kind is Kind.UNLOCK),
        affected=_entities(each for each in part.symptoms if each.ends or each.port.entity.address != who),
    )
