"""The network for a terminal: what went wrong, its trees, redundancy and links, and what happened when."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from avdecc_analyze.installation.protection import Protection
from avdecc_analyze.machines.gptp.link_delay import LIMIT
from avdecc_analyze.machines.gptp.ports import LinkState
from avdecc_analyze.report.data.connections import Health, groups
from avdecc_analyze.report.data.grouping import worst_first
from avdecc_analyze.report.data.installation import Node, Overview
from avdecc_analyze.report.data.network import LinkSummary, PortSummary
from avdecc_analyze.report.data.network_journal import JournalEntry, folded
from avdecc_analyze.report.terminal import connections
from avdecc_analyze.report.terminal.findings import trouble
from avdecc_analyze.report.terminal.text import (
    BOLD,
    DIM,
    GREEN,
    PLAIN,
    RED,
    YELLOW,
    Branch,
    Page,
    Piece,
    Span,
    counted,
    in_full,
)
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.gptp.wording import briefly
from avdecc_analyze.rules.names import Names

# How much is shown without -v.
_NAMED, _FINDINGS, _LINKS, _PAIRS, _ENTRIES = 3, 8, 4, 6, 24


def network_lines(overview: Overview, findings: Sequence[Finding], page: Page, verbose: bool) -> Iterator[str]:
    sections: dict[str, Iterable[str]] = {
        "What went wrong": _findings(findings, overview.names, page, verbose),
        **{tree.title: _trees(tree.roots, page) for tree in overview.networks(not verbose)},
        "Media clock": _trees(overview.clocks(not verbose), page),
        "Redundancy": _redundancy(overview, findings, page, verbose),
        "Links": (*_counters(overview, page, verbose), *_links(overview.links, overview.names, page, verbose)),
        "Journal (UTC)": _journal(overview.journal, overview.names, page, verbose),
    }
    shown = [(title, lines) for title, made in sections.items() if (lines := list(made))]
    if shown and not findings:
        yield page.line(Span("No trouble was found in the network, as far as the capture shows it.", GREEN))
    for number, (title, lines) in enumerate(shown):
        yield from [""] * bool(number or not findings)
        yield page.line(Span(title, BOLD))
        yield from lines


def _more(count: int, noun: str, plural: str = "") -> list[str]:
    return [f"  and {counted(count, f'more {noun}', plural and f'more {plural}')}: -v lists all"] * (count > 0)


def _findings(findings: Sequence[Finding], names: Names, page: Page, verbose: bool) -> Iterator[str]:
    shown = worst_first(findings)[: None if verbose else _FINDINGS]
    for each in shown:
        yield from trouble(each, names, page)
    yield from _more(len(findings) - len(shown), "finding")


def _trees(roots: Iterable[Node], page: Page) -> Iterator[str]:
    for root in roots:
        yield from page.tree(_branch(root), "  ", "  ")


def _branch(node: Node) -> Branch:
    label: list[Piece] = [Span(node.label, RED if node.culprit_of else PLAIN)]
    if node.members:
        label.append(f" ({', '.join(node.members[:_NAMED])}{', ...' * (len(node.members) > _NAMED)})")
    notes = [Span(f" {note}{',' * (number < len(node.notes))}", DIM) for number, note in enumerate(node.notes, 1)]
    label += [Span(":", DIM), *notes] if notes else []
    if node.culprit_of:
        label.append(Span(f"  <== {', '.join(node.culprit_of)}", RED))
    elif node.affected:
        label.append(Span("  [affected]", YELLOW))
    return Branch(label, children=[_branch(each) for each in node.children])


def _redundancy(overview: Overview, findings: Iterable[Finding], page: Page, verbose: bool) -> Iterator[str]:
    if pairs := overview.pairs:
        yield from page.wrap(f"{counted(len(pairs), 'pair')}: {overview.protection}", first="  ", rest="    ")
        weak = [legs for legs in pairs if legs[0].protection is not Protection.PROTECTED or legs.health < Health.GOOD]
        found, told = groups(pairs if verbose else weak, not verbose), {each.message for each in findings}
        yield from connections.overview(found, overview.names, page, told, None if verbose else _PAIRS)


def _counters(overview: Overview, page: Page, verbose: bool) -> Iterator[str]:
    """The links as the devices count them."""
    ports = [each for each in overview.topology if each.link_down_count is not None or each.link_down]
    bad = [each for each in ports if each.link_down or each.link_down_count]
    bad.sort(key=lambda each: (not each.link_down, -(each.link_down_count or 0)))
    for each in (shown := bad[: None if verbose else _LINKS]):
        name = overview.names[each.entity_id or ""] + f" ({each.network})" * bool(each.network)
        state = Span("down", RED) if each.link_down else Span("offline", YELLOW) if each.offline else Span("up")
        count = f", LINK_DOWN {each.link_down_count:,} since it started" if each.link_down_count else ""
        yield from page.wrap(f"{name}: ", state, count, first="  ", rest="    ")
    yield from _more(len(bad) - len(shown), "such port")
    if good := len(ports) - len(bad):
        yield from page.wrap(f"{counted(good, 'other port' if bad else 'port')} counted no LINK_DOWN", first="  ")


def _links(links: Sequence[LinkSummary], names: Names, page: Page, verbose: bool) -> Iterator[str]:
    """The links whose gPTP is in the capture."""
    faulty = sum(each.faulty for each in links)
    shown = links if verbose or len(links) <= _LINKS else links[: min(faulty, 2 * _LINKS)]
    for each in shown:
        yield from _link(each, names, page)
    if states := Counter(each.state for each in links[len(shown) :]):
        counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
        title = counted(states.total(), "other link" if shown else "link")
        yield from page.wrap(f"{title} with gPTP: {counts}; -v lists all", first="  ", rest="    ")


def _link(link: LinkSummary, names: Names, page: Page) -> Iterator[str]:
    ends = " - ".join(names[each.mac] for each in link.ports)
    where = f" ({link.network})" if link.network else ""
    style = YELLOW if link.faulty else GREEN if link.state is LinkState.SYNCHRONIZED else DIM
    since = f" since frame {link.since_frame}" if link.faulty else ""
    if len(link.ports) == 1 and link.state is LinkState.UNKNOWN:
        yield from page.wrap(f"{ends}{where}: only {_sent(link.ports[0])}", first="  ", rest="    ")
        return
    yield from page.wrap(f"{ends}{where}: ", Span(link.state, style), since, first="  ", rest="    ")
    notes = [_delay(link)] if len(link.ports) == 2 else []
    if link.grandmaster:
        away = f", {counted(link.steps_removed, 'link')} beyond the leader" if link.steps_removed else ""
        notes.insert(0, f"grandmaster {names[link.grandmaster]}, domain {link.domain}{away}")
    for note in (*notes, *map(_port, link.ports)):
        yield from page.wrap(note, first="    ", rest="      ")


def _delay(link: LinkSummary) -> str:
    delay, uncertainty = link.delay_ns, link.delay_uncertainty_ns
    if delay is None or uncertainty is None:
        return "link delay: not measured"
    doubt = f", too rough to compare with {LIMIT} ns" if abs(delay - LIMIT) <= uncertainty else ""
    return f"link delay: reads {briefly(delay)} +/- {briefly(uncertainty)}{doubt}"


def _port(port: PortSummary) -> str:
    return f"{in_full(port.entity_name, port.mac)}{f', {port.role}' if port.role else ''}: {_sent(port)}"


def _sent(port: PortSummary) -> str:
    sent = [
        f"{count:,} {name}" + (f" every {briefly(interval * 1e6)}" if interval else "")
        for name, count, interval in (
            ("Sync", port.syncs, port.sync_interval_ms),
            ("Announce", port.announces, port.announce_interval_ms),
            ("Pdelay_Req", port.pdelay_requests, port.pdelay_interval_ms),
        )
        if count
    ]
    sent += [counted(port.sync_timeouts, "Sync timeout")] if port.sync_timeouts else []
    sent += [f"{port.missing_from_capture:,} not captured"] if port.missing_from_capture else []
    return ", ".join(sent) or "responses"


def _journal(entries: Sequence[JournalEntry], names: Names, page: Page, verbose: bool) -> Iterator[str]:
    rows = [[each] for each in entries] if verbose else folded(entries)
    shown, days = rows[: None if verbose else _ENTRIES], len({each.time[:10] for each in entries}) > 1
    for first, *others in shown:
        when = first.time[5 if days else 11 : 19].replace("T", " ")
        again = (
            [Span(f" (and {len(others):,} more times, the last at {others[-1].time[11:19]})", DIM)] if others else []
        )
        yield from page.wrap(first.text(names), *again, first=f"  {when}  ", rest=" " * (len(when) + 6))
    yield from _more(sum(map(len, rows[len(shown) :])), "entry", "entries")
