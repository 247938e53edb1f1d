"""Connections as plain data, whose field names are the JSON's keys, and folded into groups of like ones."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.connections.summary import Cause, Connection, Milestone, Status, StepKind
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.installation.protection import LegState, Pair, Protection, pairs
from avdecc_analyze.installation.topology import Topology
from avdecc_analyze.machines.redundancy.networks import NAMES, PRIMARY, SECONDARY
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report.data.channels import Channels, ChannelTrace
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.names import Names, Naming
from avdecc_analyze.rules.rule import INFO

_ORDER = {milestone: place for place, milestone in enumerate(Milestone)}
_PLAYING = Status.CONNECTED, Status.RESERVED, Status.STREAMING  # the least certain first
_APART = 6  # so many connections are not folded
_NAMED = 3
_DIGITS = re.compile(r"\d+")


class StepSummary(Struct, gc=False):
    kind: StepKind
    frame: int
    seconds: float
    text: str
    count: int
    last_frame: int | None


class PhaseSummary(Struct, gc=False):
    status: Status
    frame: int
    seconds: float


class ConnectionSummary(Struct, gc=False):
    """A `Connection`, with its entities named and its times counted from the first frame."""

    capture: str
    listener_entity_id: str
    listener_entity_name: str | None
    listener_unique_id: int
    talker_entity_id: str | None
    talker_entity_name: str | None
    talker_unique_id: int | None
    stream_id: str | None
    network: str | None
    listener_mac: str | None
    talker_mac: str | None
    status: Status
    reached: Status
    ended: bool
    stopped_at: Milestone | None
    causes: tuple[Cause, ...]
    not_visible: tuple[Milestone, ...]
    steps: list[StepSummary]
    omitted_steps: int
    phases: list[PhaseSummary]
    protection: Protection | None = None  # this and the next two are for a leg of a redundant pair that stands
    redundant_unique_id: int | None = None
    redundant_leg: LegState | None = None
    channels: list[ChannelTrace] = []

    @property
    def blocked(self) -> bool:
        """Whether it stands at `stopped_at`. A stream that flows has got past all but playback."""
        return bool(self.causes) and (self.status is not Status.STREAMING or self.stopped_at is Milestone.PLAYBACK)


def connections(analysis: Analysis, cases: Iterable[FindingEvidence]) -> list[ConnectionSummary]:
    """Those with an end that the options ask for. The findings that harm one are among its causes."""
    found, names = defaultdict[Hashable, list[FindingEvidence]](list), Naming(analysis.network).names
    for case in cases:
        if case.rule.blocks and case.finding.severity is not INFO:
            for each in case.harmed:
                found[_identity(each)].append(case)
    everything, wants, info = analysis.network.connections.all(), analysis.options.wants_end, analysis.info
    paired = {id(leg.connection): pair for pair in _pairs(analysis, everything) for leg in pair if leg.connection}
    summaries, channels = [], Channels(analysis.network)
    for each in everything:
        if wants(each.listener) or wants(each.talker):
            summary = _connection(_with_causes(each, found[_identity(each)], names), info.name, info.first_time or 0)
            summary.channels = channels.of(each)
            if pair := paired.get(id(each)):
                network, other = (
                    (PRIMARY, pair.secondary) if pair.primary.connection is each else (SECONDARY, pair.primary)
                )
                summary.protection, summary.redundant_unique_id = pair.protection, other.sink
                summary.network, summary.redundant_leg = NAMES[network], other.state
            summaries.append(summary)
    return summaries


def _pairs(analysis: Analysis, everything: Iterable[Connection]) -> Iterable[Pair]:
    """Worked out anew, since in a live capture the last review may be older than the connections."""
    if not (assessment := analysis.network.installation.assessment):
        return ()
    last = assessment.topology
    standing = {(each.listener, each.listener_unique_id): each for each in everything if not each.ended}
    return pairs(Topology(last.machines, last.connections, last.symptoms, last.pairs, last.clocks), standing)


def _identity(connection: Connection) -> Hashable:
    return connection.listener, connection.listener_unique_id, connection.steps[0].frame


def _with_causes(connection: Connection, cases: Sequence[FindingEvidence], names: Names) -> Connection:
    """A finding replaces the connection's own causes that it explains, and goes before others of its milestone."""
    if not cases and not connection.causes:
        return connection
    explained = {reason for case in cases for reason in case.explains}
    found = [
        Cause(case.rule.name, case.rule.blocks, case.finding.message, (case.finding.frame,))
        for case in cases
        if case.rule.blocks
    ]
    own = (replace(each, text=names.spell(each.text)) for each in connection.causes if each.reason not in explained)
    return replace(connection, causes=tuple(sorted([*found, *own], key=lambda cause: _ORDER[cause.milestone])))


def _connection(connection: Connection, capture: str, start: int) -> ConnectionSummary:
    talker = connection.talker
    return ConnectionSummary(
        capture=capture,
        listener_entity_id=connection.listener.address,
        listener_entity_name=connection.listener.name,
        listener_unique_id=connection.listener_unique_id,
        talker_entity_id=talker.address if talker else None,
        talker_entity_name=talker.name if talker else None,
        talker_unique_id=connection.talker_unique_id,
        stream_id=eui64(connection.stream_id) if connection.stream_id else None,
        network=None if connection.network is None else NAMES.get(connection.network),
        listener_mac=connection.listener_port.hex(":") if connection.listener_port else None,
        talker_mac=connection.talker_port.hex(":") if connection.talker_port else None,
        status=connection.status,
        reached=connection.reached,
        ended=connection.ended,
        stopped_at=connection.stopped_at,
        causes=connection.causes,
        not_visible=connection.not_visible,
        steps=[
            StepSummary(s.kind, s.frame, (s.time - start) / SECOND, s.text, s.count, s.last_frame or None)
            for s in connection.steps
        ],
        omitted_steps=connection.omitted,
        phases=[PhaseSummary(p.status, p.frame, (p.time - start) / SECOND) for p in connection.phases],
    )


class Health(IntEnum):
    """The worst first."""

    DOWN = 0
    AT_RISK = 1  # it plays, but on one leg, or with a fault, or it has dropped out
    ENDED_IN_TROUBLE = 2
    GOOD = 3
    ENDED = 4


class Legs(tuple[ConnectionSummary, ...]):
    """One connection as a user thinks of it: a single one, or those of a redundant pair with the primary first."""

    __slots__ = ()

    @property
    def causes(self) -> list[Cause]:
        return list({cause.text: cause for leg in self for cause in leg.causes}.values())

    @property
    def channels(self) -> list[ChannelTrace]:
        return next((leg.channels for leg in self if leg.channels), [])

    @property
    def health(self) -> Health:
        first = self[0]
        if not any(leg.causes for leg in self):
            return Health.ENDED if first.ended else Health.GOOD
        if first.ended:
            return Health.ENDED_IN_TROUBLE
        if first.protection:
            return Health.DOWN if first.protection is Protection.DOWN else Health.AT_RISK
        return Health.AT_RISK if first.status is Status.STREAMING else Health.DOWN

    @property
    def state(self) -> str:
        first = self[0]
        if not first.protection:
            return f"{first.status} (was {first.reached})" if first.status is not first.reached else first.status
        if first.protection is Protection.PROTECTED and all(leg.status in _PLAYING for leg in self):
            return f"{min((leg.status for leg in self), key=_PLAYING.index)}, protected"
        words: list[str] = [LegState.NOT_CAPTURED if leg.status is Status.BOUND else leg.status for leg in self]
        if len(self) == 1:
            words.insert(first.network != NAMES[SECONDARY], first.redundant_leg or LegState.NOT_CAPTURED)
        legs = ", ".join(f"{network} {word}" for network, word in zip(NAMES.values(), words, strict=True))
        return legs if first.protection is Protection.NOT_CAPTURED else f"{first.protection}; {legs}"


class Group(NamedTuple):
    """Connections in one state, with the same kinds of cause."""

    members: Sequence[Legs]

    @property
    def first(self) -> Legs:
        return self.members[0]

    def listeners(self, names: Names) -> str:
        ends = [(leg.listener_entity_id, leg.listener_unique_id) for legs in self.members for leg in legs]
        return _ends(ends, names, "sink", "listeners")

    def talkers(self, names: Names) -> str:
        ends = [(leg.talker_entity_id, leg.talker_unique_id) for legs in self.members for leg in legs]
        networks = {leg.network for legs in self.members for leg in legs}
        one_network = len(networks) == 1 and self.first[0].network and not self.first[0].protection
        return _ends(ends, names, "source", "talkers") + f" ({self.first[0].network})" * bool(one_network)


def _ends(ends: Sequence[tuple[str | None, int | None]], names: Names, stream: str, plural: str) -> str:
    entities = sorted({names[each] if each else "an unknown talker" for each, _ in ends}, key=by_name)
    if len(entities) > 1:
        return ", ".join(entities) if len(entities) <= _NAMED else f"{len(entities):,} {plural} ({entities[0]}, ...)"
    indices = sorted({index for _, index in ends if index is not None})
    if len(indices) > _NAMED + 1:
        return f"{entities[0]}, {len(indices):,} {stream}s"
    return f"{entities[0]} {stream} {'+'.join(map(str, indices))}" if indices else entities[0]


def by_name(name: str) -> str:
    """A key for sorting, by which Amp 9 comes before Amp 10."""
    return name if name.startswith("0x") else _DIGITS.sub(lambda digits: digits[0].zfill(8), name.casefold())


def joined(summaries: Iterable[ConnectionSummary]) -> list[Legs]:
    """Those in trouble first."""
    found = defaultdict[Hashable, list[ConnectionSummary]](list)
    for each in summaries:
        sinks = frozenset((each.listener_unique_id, each.redundant_unique_id))
        found[(each.listener_entity_id, sinks) if each.protection else id(each)].append(each)
    every = (Legs(sorted(legs, key=lambda leg: leg.network or "")) for legs in found.values())
    return sorted(every, key=lambda legs: legs.health)


def groups(every: Sequence[Legs], fold: bool = True) -> list[Group]:
    """Those in trouble first. Each state and kind of cause has only a few groups, however many connections it has."""
    if not fold or len(every) <= _APART:
        return [Group([legs]) for legs in every]
    alike = defaultdict[Hashable, list[Legs]](list)
    for legs in every:
        alike[legs.health, legs.state, *(cause.reason for cause in legs.causes)].append(legs)
    return [group for members in alike.values() for group in _by_shared_end(members)]


def in_trouble(some: Iterable[Group]) -> int:
    return sum(len(group.members) for group in some if group.first.health < Health.GOOD)


def _by_shared_end(members: Sequence[Legs]) -> Iterator[Group]:
    def split(end: Callable[[ConnectionSummary], str | None]) -> list[list[Legs]]:
        found = defaultdict[str | None, list[Legs]](list)
        for legs in members:
            found[end(legs[0])].append(legs)
        return sorted(found.values(), key=len, reverse=True)

    parts = min(split(lambda leg: leg.talker_entity_id), split(lambda leg: leg.listener_entity_id), key=len)
    if len(parts) > _NAMED:
        large = [part for part in parts[: _NAMED - 1] if len(part) > _NAMED]
        parts = [*large, [legs for part in parts[len(large) :] for legs in part]]
    return map(Group, parts)
