"""All that `network` and the page show of the installation, and its trees folded so that they stay readable."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from msgspec import Struct

from avdecc_analyze.analysis import Analysis
from avdecc_analyze.installation.protection import Protection
from avdecc_analyze.machines.media_clock.domains import Source
from avdecc_analyze.machines.redundancy.networks import NAMES
from avdecc_analyze.report.data import network
from avdecc_analyze.report.data.connections import ConnectionSummary, Legs, by_name, joined
from avdecc_analyze.report.data.network_journal import JournalEntry, journal
from avdecc_analyze.report.data.network_trees import ClockNode, GptpTree, Place, Role, TopologyNode, media_clocks
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.names import Names

MAX_DEPTH = 12  # of a tree as it is shown; all that lies deeper is one node
_APART, _BRANCHES_APART = 3, 6  # more like siblings than this are one node; the second for bridges and culprits
_SOURCES = {
    Source.INTERNAL: "leads, on its internal clock",
    Source.EXTERNAL: "leads, on an external clock",
    Source.UNKNOWN: "clock source not known",
}
P = TypeVar("P", bound=Place)


class PairSummary(Struct, gc=False):
    """A redundant pair of sinks. Field names are the JSON's keys."""

    capture: str
    listener_entity_id: str
    listener_entity_name: str | None
    listener_unique_ids: list[int]
    talker_entity_ids: list[str]
    protection: Protection | None
    state: str


@dataclass(slots=True)
class Node:
    """A node of a tree as it is shown. One that stands for several has their names as `members`."""

    label: str
    notes: list[str]
    culprit_of: Sequence[str] = ()
    affected: bool = False
    is_bridge: bool = False
    members: list[str] = field(default_factory=list)
    children: list["Node"] = field(default_factory=list)

    def walk(self) -> Iterator["Node"]:
        """Itself and all below it."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.children)


class Tree(NamedTuple):
    title: str
    roots: list[Node]


class Overview:
    def __init__(
        self, analysis: Analysis, cases: Sequence[FindingEvidence], found: Iterable[ConnectionSummary], names: Names
    ) -> None:
        self.names, self._shown = names, [NAMES.get(each) for each in analysis.network.networks.shown]
        self.links, self.grandmasters = network.links(analysis), network.grandmasters(analysis)
        self.pairs: list[Legs] = [legs for legs in joined(found) if legs[0].protection]
        self.topology: list[TopologyNode] = []
        self.media_clocks: list[ClockNode] = []
        self.journal: list[JournalEntry] = []
        if assessment := analysis.network.installation.assessment:
            self.topology = GptpTree(analysis, assessment, cases, self.links, self.grandmasters).nodes
            self.media_clocks = media_clocks(analysis, assessment, cases)
            self.journal = journal(analysis, assessment, cases)

    @property
    def redundancy(self) -> Iterator[PairSummary]:
        for legs in self.pairs:
            first, talkers = legs[0], list(dict.fromkeys(filter(None, (leg.talker_entity_id for leg in legs))))
            sinks = sorted((first.listener_unique_id, first.redundant_unique_id or 0))
            listener = first.listener_entity_id, first.listener_entity_name
            yield PairSummary(first.capture, *listener, sinks, talkers, first.protection, legs.state)

    @property
    def protection(self) -> str:
        counts = Counter(legs[0].protection for legs in self.pairs)
        return ", ".join(f"{counts[each]:,} {each}" for each in Protection if counts[each])

    def networks(self, fold: bool = True) -> list[Tree]:
        """A tree for each network, from its grandmaster."""
        trees, leaders = [], {each.identity: each for each in self.grandmasters}
        for name in sorted(
            {each.network for each in self.topology}, key=lambda name: (name not in NAMES.values(), name)
        ):
            title = f"{name} network".capitalize() if name else "Network"
            title += " (not captured: as the devices report it)" * bool(
                name and self._shown and name not in self._shown
            )
            places = [each for each in self.topology if each.network == name]
            trees.append(Tree(title, _roots(places, lambda each, root: self._station(each, root, leaders), fold)))
        return trees

    def clocks(self, fold: bool = True) -> list[Node]:
        return _roots(self.media_clocks, self._clock, fold)

    def _station(self, each: TopologyNode, root: TopologyNode, leaders: dict[str, network.GrandmasterSummary]) -> Node:
        address = each.entity_id or (each.mac if each.role is Role.END_STATION else each.clock_identity) or each.mac
        notes: list[str] = [] if each.role is Role.END_STATION else [each.role]
        if each.role is Role.GRANDMASTER and (leader := leaders.get(each.clock_identity or "")):
            notes.append(f"domain {leader.domain}")
            if leader.priority1 is not None:
                notes += f"priority1 {leader.priority1}", f"clockClass {leader.clock_class}"
        if each.grandmaster not in (None, root.clock_identity) and not (each.offline or each.link_down):
            notes.append(f"now follows {self.names[each.grandmaster or '']}")
        if not each.path_known:
            notes.append("path not known" if each.parent is not None else "grandmaster not known")
        notes += ["offline"] * each.offline + ["link down"] * each.link_down
        bridge = each.role is not Role.END_STATION
        return Node(self.names[address or ""], notes, each.culprit_of, each.affected, bridge)

    def _clock(self, each: ClockNode, root: ClockNode) -> Node:
        notes = [f"CLOCK_DOMAIN {each.clock_domain}"] * bool(each.clock_domain)
        if each.source is Source.UNBOUND:
            notes.append(f"follows sink {each.sink}, which is not bound")
        elif each.source is not Source.STREAM:
            notes.append(_SOURCES[each.source])
        elif each is root:
            talker = self.names[each.talker_entity_id or "a stream"]
            notes.append(f"follows {talker}, " + ("in a loop" if each.loop else "whose clock is not known"))
        return Node(
            self.names[each.entity_id or ""], notes + ["offline"] * each.offline, each.culprit_of, each.affected
        )


def _roots(places: Iterable[P], show: Callable[[P, P], Node], fold: bool) -> list[Node]:
    """A parent comes before its children. `show` gets a place and its root."""
    top, known = Node("", []), dict[int | None, tuple[Node, P]]()
    for place in places:
        parent, root = known.get(place.parent, (top, place))
        known[place.node] = (node := show(place, root)), root
        parent.children.append(node)
    _arrange(top, 0, fold)
    return top.children


def _arrange(node: Node, depth: int, fold: bool) -> None:
    """Put culprits first, and make one node of many like siblings."""
    if depth == MAX_DEPTH and node.children:
        node.children = [_merged(node.children, ["further on"])]
        return
    alike = defaultdict[Hashable, list[Node]](list)
    for child in sorted(node.children, key=lambda each: by_name(each.label)):
        below = list(child.walk())
        rules = frozenset(rule for each in below for rule in each.culprit_of)
        notes = frozenset(note for each in below for note in each.notes)
        alike[rules, any(each.affected for each in below), bool(child.children), notes].append(child)
    node.children = []
    for siblings in sorted(alike.values(), key=lambda siblings: _rank(siblings[0])):
        if fold and len(siblings) > (_BRANCHES_APART if siblings[0].children or siblings[0].culprit_of else _APART):
            node.children.append(_merged(siblings, [] if siblings[0].children else siblings[0].notes))
        else:
            node.children += siblings
            for each in siblings:
                _arrange(each, depth + 1, fold)


def _rank(node: Node) -> tuple[bool, ...]:
    below = list(node.walk())
    return not any(each.culprit_of for each in below), not any(each.affected for each in below), not node.children


def _merged(siblings: Iterable[Node], notes: list[str]) -> Node:
    every = [each for sibling in siblings for each in sibling.walk()]
    every.sort(key=lambda each: (not each.culprit_of, each.is_bridge, by_name(each.label)))
    kinds = Counter("bridge" if each.is_bridge and each.children else "device" for each in every)
    label = " with ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in sorted(kinds.items()))
    rules = list(dict.fromkeys(rule for each in every for rule in each.culprit_of))
    return Node(label, notes, rules, any(each.affected for each in every), members=[each.label for each in every])
