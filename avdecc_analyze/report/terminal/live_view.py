"""What the live screen shows: the state of the capture and of the network, fitted to a number of lines."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture.live import LiveSource
from avdecc_analyze.capture.live.nics import UP
from avdecc_analyze.connections.summary import Status
from avdecc_analyze.engine.entity import Entity, Presence
from avdecc_analyze.engine.profile import label
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.machines.aecp.ownership import Hold
from avdecc_analyze.machines.aem.model import Setting
from avdecc_analyze.network import Network
from avdecc_analyze.protocol.aem import formats
from avdecc_analyze.protocol.aem.commands import Counters
from avdecc_analyze.protocol.aem.counters import signal_presence
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.report.data.connections import Group, by_name, connections, groups, joined
from avdecc_analyze.report.data.grouping import totals
from avdecc_analyze.report.data.network import GrandmasterSummary, grandmasters
from avdecc_analyze.report.terminal.connections import state_style
from avdecc_analyze.report.terminal.findings import SEVERITY_STYLES, trouble
from avdecc_analyze.report.terminal.text import (
    BOLD,
    DIM,
    GREEN,
    PLAIN,
    RED,
    YELLOW,
    Page,
    Piece,
    Span,
    counted,
    shortened,
)
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.names import Names, Naming
from avdecc_analyze.rules.rule import ERROR, INFO, NETWORK, WARNING, Severity

_ROOM_FOR_IDS = 110  # columns
_MAX_CHANNELS = 64  # that the counters can tell of
_GONE = (Presence.EXPIRED, Presence.DEPARTED)
_ROOMY = 4  # lines for each section


class _Section(NamedTuple):
    heading: Sequence[str]
    align: str  # as Page.table takes it
    subjects: Sequence[Any]  # the most important first
    row: Callable[[Any], Sequence[Span]]  # called only for those that fit


class _Fold(NamedTuple):
    """The findings of one rule, so that one that keeps coming does not push out the others."""

    latest: Finding
    times: int
    entities: int


class _Signal(NamedTuple):
    entity: Entity
    output: int
    channels: int
    present: tuple[int, ...]


class Digest:
    """What is costly to work out. The order is steady: a line moves only when something gets worse or better."""

    def __init__(self, analysis: Analysis) -> None:
        cases = analysis.cases()
        self.names, self.grandmasters = Naming(analysis.network).names, grandmasters(analysis)
        self.totals = totals(case.finding for case in cases)
        # By rule and severity, and for trouble in the network also by its culprit.
        alike = defaultdict[Hashable, list[Finding]](list)
        self.ranks: dict[str, int] = {}  # of the entities with a warning or an error
        for each in (case.finding for case in cases):
            alike[each.rule, each.severity, _is_trouble(each) and (each.address, each.subject)].append(each)
            if each.severity is not INFO:
                rank = 0 if _is_trouble(each) else 1
                self.ranks[each.address] = min(self.ranks.get(each.address, rank), rank)
        newest_first = map(_fold, reversed(alike.values()))
        ranked = sorted(newest_first, key=lambda fold: fold.latest.severity.rank)
        self.troubles = [fold.latest for fold in ranked if _is_trouble(fold.latest)]
        self.others = [fold for fold in ranked if not _is_trouble(fold.latest)]
        by_age = sorted(connections(analysis, cases), key=lambda each: not each.ended)
        latest = {(each.listener_entity_id, each.listener_unique_id): each for each in by_age}
        self.connections = groups(joined(latest[sink] for sink in sorted(latest)))


def _fold(findings: Sequence[Finding]) -> _Fold:
    return _Fold(findings[-1], sum(each.count for each in findings), len({each.address for each in findings}))


def _is_trouble(finding: Finding) -> bool:
    return finding.category is NETWORK and finding.severity is not INFO


def render(analysis: Analysis, source: LiveSource, digest: Digest, page: Page, height: int) -> list[str]:
    """At most `height` lines. They may be wider than the page."""
    network, names = analysis.network, digest.names
    entities = [each for each in analysis.entities() if not network.directory.is_gone(each)]
    candidates = (
        _grandmasters(digest),
        _connections(digest, page.width),
        _findings(digest),
        _entities(network, entities, digest, page.width >= _ROOM_FOR_IDS),
        _signals(network, entities, names, page),
    )
    sections = [section for section in candidates if section.subjects]
    lines = [*_status(source, digest.totals, page), *_troubles(digest, page, height // 3)]
    if not entities:
        lines += ["", *page.wrap("Waiting for AVDECC. A device advertises every few seconds, at most a minute apart.")]
    # Blank lines between sections only where that leaves each of them a few rows.
    gap = [""] * (height - len(lines) >= _ROOMY * len(sections))
    free = height - len(lines) - (1 + len(gap)) * len(sections)
    for section, room in zip(sections, _share(free, [len(each.subjects) for each in sections]), strict=True):
        title, *others = section.heading
        if room < len(section.subjects):
            title += f" ({room} of {len(section.subjects):,})"
        heading = [Span(text, DIM) for text in (title, *others)]
        lines += [*gap, *page.table([heading, *map(section.row, section.subjects[:room])], section.align, indent="")]
    return lines[:height]


def _troubles(digest: Digest, page: Page, room: int) -> list[str]:
    """Whole sentences, as many as fit."""
    lines: list[str] = []
    for number, finding in enumerate(digest.troubles):
        sentence = list(trouble(finding, digest.names, page, ""))
        if number and len(lines) + len(sentence) >= room:
            lines.append(page.line(Span(f"and {len(digest.troubles) - number:,} more about the network", YELLOW)))
            break
        lines += sentence
    return ["", *lines] if lines else []


def _share(room: int, wanted: Sequence[int]) -> list[int]:
    """Equal shares, with what a short section leaves going to the longer ones."""
    given = [0] * len(wanted)
    for done, index in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        given[index] = max(min(wanted[index], room // (len(wanted) - done)), 0)
        room -= given[index]
    return given


def _status(source: LiveSource, counts: Counter[Severity], page: Page) -> Iterator[str]:
    info = source.info
    links: list[Piece] = []
    for name, state in source.links.items():
        links += [Span(name, BOLD), Span(f" {state}  ", GREEN if state == UP else RED)]
    minutes, seconds = divmod(max(time.time_ns() - source.started, 0) // SECOND, 60)
    yield page.line(
        *links,
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}  {counted(info.frames, 'frame')}  ",
        f"{info.kinds['AVDECC']:,} AVDECC  ",
        Span(f"{info.dropped:,} dropped", RED if info.dropped else PLAIN)
        if source.counts_drops
        else Span("drops are reported at the end", DIM),
    )
    yield page.line(
        Span(counted(counts[ERROR], "error"), RED if counts[ERROR] else GREEN),
        ", ",
        Span(counted(counts[WARNING], "warning"), YELLOW if counts[WARNING] else GREEN),
        f", {counts[INFO]:,} info  ",
        Span("Ctrl-C stops and prints the report", DIM),
    )
    if info.warnings:
        yield page.line(Span(info.warnings[-1], YELLOW))


def _grandmasters(digest: Digest) -> _Section:
    def row(each: GrandmasterSummary) -> list[Span]:
        rivals = [
            other for other in digest.grandmasters if (other.network, other.domain) == (each.network, each.domain)
        ]
        return [
            Span(digest.names[each.identity], YELLOW if len(rivals) > 1 else PLAIN),
            Span(each.network or ""),
            Span(f"domain {each.domain}"),
            Span(f"named by {counted(len(each.followers), 'port')}" if each.followers else ""),
        ]

    ranked = sorted(digest.grandmasters, key=lambda each: (each.network or "", each.identity))
    return _Section(["Grandmasters", "", "", ""], "slll", ranked, row)


def _entities(network: Network, entities: Iterable[Entity], digest: Digest, with_ids: bool) -> _Section:
    def row(entity: Entity) -> list[Span]:
        gone, style = entity.presence in _GONE, YELLOW if entity.address in digest.ranks else BOLD
        return [
            Span(names.get(entity.address, "(unnamed)") if with_ids else names[entity.address], DIM if gone else style),
            *[Span(entity.address)] * with_ids,
            Span(label(entity.profile.possible)),
            Span(entity.presence, YELLOW) if gone else Span(_ago(network.now - entity.last_heard)),
            _lock(network, entity, names),
        ]

    def rank(entity: Entity) -> tuple[object, ...]:
        lost = entity.is_device and entity.presence is Presence.EXPIRED
        order = entity.presence in _GONE, not entity.is_device, by_name(names[entity.address])
        return digest.ranks.get(entity.address, 2), not lost, *order

    names, heading = digest.names, ["Entities", *["ID"] * with_ids, "Profile", "Seen", "Lock"]
    return _Section(heading, "s" + "l" * (len(heading) - 1), sorted(entities, key=rank), row)


def _ago(nanoseconds: int) -> str:
    seconds = nanoseconds // SECOND
    return f"{seconds} s ago" if seconds < 120 else f"{seconds // 60} min ago"


def _lock(network: Network, entity: Entity, names: Names) -> Span:
    """Nothing while it is not known."""
    text = ""
    for word, claims in (("locked", network.ownership.locks), ("acquired", network.ownership.acquisitions)):
        if claim := claims.get(entity):
            if claim.state in (Hold.HELD, Hold.LAPSING):
                holder = claim.holder and network.directory.get(claim.holder.value)
                return Span(f"{word} by {names[holder.address]}" if holder else word, YELLOW)
            text = "free" if claim.state is Hold.FREE else text
    return Span(text)


def _connections(digest: Digest, width: int) -> _Section:
    def row(group: Group) -> list[Span]:
        legs, room = group.first, width // 3
        cause = legs.causes[0] if legs.causes and legs[0].status is not Status.UNBOUND else None
        why = "" if not cause else "; see above" if cause.text in told else f": {cause.text}"
        ends = (Span(shortened(end(digest.names), room)) for end in (group.listeners, group.talkers))
        return [*ends, Span(legs.state + why, state_style(legs))]

    told = {each.message for each in digest.troubles}
    return _Section(["Connections", "From", "State"], "lls", digest.connections, row)


def _signals(network: Network, entities: Iterable[Entity], names: Names, page: Page) -> _Section:
    on, off = "●·" if page.safe("●·") == "●·" else "#."

    def row(signal: _Signal) -> list[Span]:
        marks = "".join(on if channel in signal.present else off for channel in range(signal.channels))
        return [
            Span(f"{names[signal.entity.address]} source {signal.output}"),
            Span(" ".join(marks[at : at + 8] for at in range(0, len(marks), 8)), GREEN if signal.present else DIM),
        ]

    signals = [signal for entity in entities if entity.presence not in _GONE for signal in _outputs(network, entity)]
    return _Section(["Signal presence", "Channels"], "sl", signals, row)


def _outputs(network: Network, entity: Entity) -> Iterator[_Signal]:
    """The outputs whose counters say which channels carry a signal."""
    if (model := network.models.of.get(entity)) is None:
        return
    for (_, _, index), fact in model.states.items():
        if isinstance(fact.value, Counters) and (present := signal_presence(fact.value)) is not None:
            current = model.setting(Setting.STREAM_FORMAT, DescriptorType.STREAM_OUTPUT, index)
            known = formats.parse(current.value).channels if current and isinstance(current.value, int) else None
            channels = max(known or 8, max(present, default=0) + 1)
            yield _Signal(entity, index, min(channels, _MAX_CHANNELS), present)


def _findings(digest: Digest) -> _Section:
    def row(fold: _Fold) -> list[Span]:
        finding, others = fold.latest, f" (+{fold.entities - 1:,})" * (fold.entities > 1)
        return [
            Span(f"{finding.severity:7} {finding.rule}", SEVERITY_STYLES[finding.severity]),
            Span(f"{fold.times:,}x"),
            Span(f"{digest.names[finding.address]}{others}: {finding.message}"),
        ]

    return _Section(["Latest findings", "", ""], "lrs", digest.others, row)
