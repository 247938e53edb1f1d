"""The top of the page: the network's trouble, the changes since a baseline, and the network's trees and journal."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from avdecc_analyze.report.data.connections import by_name
from avdecc_analyze.report.data.grouping import culprit_to_name, worst_first
from avdecc_analyze.report.data.installation import Node, Tree
from avdecc_analyze.report.data.network_journal import folded
from avdecc_analyze.report.data.result import Result, changes
from avdecc_analyze.report.html.capture import CaptureView, Some
from avdecc_analyze.rules.baseline import key_of
from avdecc_analyze.rules.finding import Change, Finding
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import INFO, NETWORK

MAX_TROUBLES = 50
MAX_CHANGES = 500  # rows of each kind
MAX_NODES = 1000  # of one tree, as it is drawn
MAX_ENTRIES = 300  # of the journal
MAX_LINKS = 300


class Trouble(NamedTuple):
    finding: Finding
    who: str  # if the message does not say


def troubles(view: CaptureView) -> Some[Trouble]:
    """What harms the audio, worst first."""
    found = worst_first(each for each in view.result.findings if each.category is NETWORK and each.severity is not INFO)
    found.sort(key=lambda each: each.baseline is Change.STILL_THERE)
    return Some([Trouble(each, culprit_to_name(each, view.names)) for each in found], view.share(MAX_TROUBLES))


class Changed(NamedTuple):
    """One entity's findings of one rule that stand alike to the baseline."""

    first: Finding
    who: str
    subjects: list[str]


def since_baseline(results: Sequence[Result]) -> dict[Change, tuple[int, Some[Changed]]]:
    """How many there are of each kind, and their rows. Without a baseline, nothing."""
    names, changed = Names({key: name for each in results for key, name in each.names.items()}), changes(results)
    order = (Change.NEW, Change.FIXED, Change.STILL_THERE, Change.NOT_EXERCISED) if changed else ()
    return {each: (len(set(map(key_of, changed[each]))), _rows(changed[each], names)) for each in order}


def _rows(findings: Iterable[Finding], names: Names) -> Some[Changed]:
    by_rule = defaultdict[tuple[str, str], list[Finding]](list)
    for finding in worst_first(findings):
        by_rule[finding.rule, finding.address].append(finding)
    rows = [
        Changed(
            own[0],
            names.get(address) or own[0].entity_name or address,
            sorted({each.subject for each in own if each.subject}, key=by_name),
        )
        for (_, address), own in by_rule.items()
    ]
    return Some(rows, MAX_CHANGES)


class NetworkView:
    def __init__(self, view: CaptureView) -> None:
        overview = view.overview
        self.trees = [tree for tree in (*overview.networks(), Tree("Media clock", overview.clocks())) if tree.roots]
        self.nodes_left_out = sum(_prune(tree.roots, view.share(MAX_NODES)) for tree in self.trees)
        self.journal = Some(folded(overview.journal), view.share(MAX_ENTRIES))
        self.links = Some(overview.links, view.share(MAX_LINKS))


def _prune(roots: list[Node], room: int) -> int:
    """Keep the first nodes, which lead to the culprits. Return how many were taken away."""
    top = Node("", [], children=roots)
    every = list(top.walk())[1:]
    kept = set(map(id, every[:room]))
    for node in top, *every[:room]:
        node.children[:] = [each for each in node.children if id(each) in kept]
    return len(every) - len(kept)
