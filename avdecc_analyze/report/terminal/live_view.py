"""What the live screen shows: the state of the capture and of the network, fitted to a number of lines."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.capture.live import LiveSource
from avdecc_analyze.capture.live.nics import UP
from avdecc_analyze.connections.summary import Connection, Status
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
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report.terminal.check import SEVERITY_STYLES
from avdecc_analyze.report.terminal.text import BOLD, DIM, GREEN, PLAIN, RED, YELLOW, Page, Piece, Span, counted
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import ERROR, INFO, WARNING, Severity

_ROOM_FOR_IDS = 110  # columns
_MAX_CHANNELS = 64  # that the counters can tell of
_GONE = (Presence.EXPIRED, Presence.DEPARTED)
_STATUS_STYLES = {
    **dict.fromkeys((Status.CONNECTED, Status.RESERVED, Status.STREAMING), GREEN),
    **dict.fromkeys((Status.REFUSED, Status.FAILED, Status.INTERRUPTED), RED),
    **dict.fromkeys((Status.OFFLINE, Status.UNBOUND), DIM),
}


class _Section(NamedTuple):
    heading: Sequence[str]
    align: str  # as Page.table takes it
    subjects: Sequence[Any]  # the most important first
    row: Callable[[Any], Sequence[Span]]  # called only for those that fit


class _Signal(NamedTuple):
    entity: Entity
    output: int
    channels: int
    present: tuple[int, ...]


class _Names:
    """Devices of one make often come with one name, so a name that is shared gets the end of the ID."""

    def __init__(self, entities: Iterable[Entity]) -> None:
        self._uses = Counter(entity.name for entity in entities)

    def of(self, entity: Entity) -> str:
        if not entity.name:
            return entity.address
        return entity.name if self._uses[entity.name] < 2 else f"{entity.name} ..{entity.address[-6:]}"


class Digest:
    """The findings, folded by entity and rule so that one that keeps coming does not push out the others."""

    def __init__(self, cases: Iterable[FindingEvidence] = ()) -> None:
        self.totals = Counter[Severity]()
        folds: dict[tuple[Entity, str, Severity], tuple[FindingEvidence, int]] = {}
        for case in cases:
            finding = case.finding
            self.totals[finding.severity] += 1
            key = case.entity, finding.rule, finding.severity
            folds[key] = case, folds.pop(key, (case, 0))[1] + finding.count
        self.latest = list(reversed(folds.values()))  # the last case of each fold, and how often it has occurred


def render(analysis: Analysis, source: LiveSource, digest: Digest, page: Page, height: int) -> list[str]:
    """At most `height` lines. They may be wider than the page."""
    network = analysis.network
    entities = [each for each in analysis.entities() if not network.directory.is_gone(each)]
    names = _Names(entities)
    candidates = (
        _entities(network, entities, names, page.width >= _ROOM_FOR_IDS),
        _connections(analysis, names),
        _signals(network, entities, names, page),
        _findings(digest, names),
    )
    sections = [section for section in candidates if section.subjects]
    lines = list(_status(source, digest.totals, page))
    if not entities:
        lines += ["", *page.wrap("Waiting for AVDECC. A device advertises every few seconds, at most a minute apart.")]
    rooms = _share(height - len(lines) - 2 * len(sections), [len(section.subjects) for section in sections])
    for section, room in zip(sections, rooms, strict=True):
        title, *others = section.heading
        if room < len(section.subjects):
            title += f" ({room} of {len(section.subjects):,})"
        heading = [Span(text, DIM) for text in (title, *others)]
        lines += ["", *page.table([heading, *map(section.row, section.subjects[:room])], section.align, indent="")]
    return lines[:height]


def _share(room: int, wanted: Sequence[int]) -> list[int]:
    """Equal shares, with what a short section leaves going to the longer ones."""
    given = [0] * len(wanted)
    for done, index in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        given[index] = max(min(wanted[index], room // (len(wanted) - done)), 0)
        room -= given[index]
    return given


def _status(source: LiveSource, totals: Counter[Severity], page: Page) -> Iterator[str]:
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
        Span(counted(totals[ERROR], "error"), RED if totals[ERROR] else GREEN),
        ", ",
        Span(counted(totals[WARNING], "warning"), YELLOW if totals[WARNING] else GREEN),
        f", {totals[INFO]:,} info  ",
        Span("Ctrl-C stops and prints the report", DIM),
    )
    if info.warnings:
        yield page.line(Span(info.warnings[-1], YELLOW))


def _entities(network: Network, entities: Iterable[Entity], names: _Names, with_ids: bool) -> _Section:
    def row(entity: Entity) -> list[Span]:
        gone, advert = entity.presence in _GONE, entity.advert
        grandmaster = eui64(advert.gptp_grandmaster_id) if advert and advert.gptp_grandmaster_id else ""
        return [
            Span((entity.name or "(unnamed)") if with_ids else names.of(entity), DIM if gone else BOLD),
            *[Span(entity.address)] * with_ids,
            Span(label(entity.profile.possible)),
            Span(entity.presence, YELLOW) if gone else Span(_ago(network.now - entity.last_heard)),
            Span(grandmaster),
            _lock(network, entity, names if with_ids else None),
        ]

    heading = ["Entities", *["ID"] * with_ids, "Profile", "Seen", "Grandmaster", "Lock"]
    ranked = sorted(entities, key=lambda entity: (entity.presence in _GONE, not entity.is_device))
    return _Section(heading, "s" + "l" * (len(heading) - 1), ranked, row)


def _ago(nanoseconds: int) -> str:
    seconds = nanoseconds // SECOND
    return f"{seconds} s ago" if seconds < 120 else f"{seconds // 60} min ago"


def _lock(network: Network, entity: Entity, names: _Names | None) -> Span:
    """Nothing while it is not known. With `names`, the holder too."""
    text = ""
    for word, claims in (("locked", network.ownership.locks), ("acquired", network.ownership.acquisitions)):
        if claim := claims.get(entity):
            if claim.state in (Hold.HELD, Hold.LAPSING):
                holder = claim.holder and network.directory.get(claim.holder.value)
                return Span(f"{word} by {names.of(holder)}" if names and holder else word, YELLOW)
            text = "free" if claim.state is Hold.FREE else text
    return Span(text)


def _connections(analysis: Analysis, names: _Names) -> _Section:
    def row(connection: Connection) -> list[Span]:
        talker, status = connection.talker, connection.status
        return [
            Span(f"{names.of(connection.listener)} in {connection.listener_unique_id}"),
            Span(f"{names.of(talker)} out {connection.talker_unique_id}" if talker else "not known"),
            Span(status, _STATUS_STYLES.get(status, YELLOW)),
            Span("" if status is Status.UNBOUND else connection.cause or ""),
        ]

    wants = analysis.options.wants
    latest = {
        (each.listener, each.listener_unique_id): each
        for each in sorted(analysis.network.connections.all(), key=lambda each: not each.ended)
        if wants(each.listener) or (each.talker and wants(each.talker))
    }
    ranked = sorted(latest.values(), key=lambda each: (each.status is Status.UNBOUND, not each.causes))
    return _Section(["Connections", "From", "State", ""], "llls", ranked, row)


def _signals(network: Network, entities: Iterable[Entity], names: _Names, page: Page) -> _Section:
    on, off = "●·" if page.safe("●·") == "●·" else "#."

    def row(signal: _Signal) -> list[Span]:
        marks = "".join(on if channel in signal.present else off for channel in range(signal.channels))
        return [
            Span(f"{names.of(signal.entity)} out {signal.output}"),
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


def _findings(digest: Digest, names: _Names) -> _Section:
    def row(fold: tuple[FindingEvidence, int]) -> list[Span]:
        case, count = fold
        finding = case.finding
        return [
            Span(f"{finding.severity:7} {finding.rule}", SEVERITY_STYLES[finding.severity]),
            Span(f"{count:,}x"),
            Span(f"{names.of(case.entity)}: {finding.message}"),
        ]

    return _Section(["Latest findings", "", ""], "lrs", digest.latest, row)
