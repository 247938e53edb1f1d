"""The network for a terminal: what went wrong, the grandmasters, and each link."""

from collections.abc import Iterator, Sequence

from avdecc_analyze.machines.gptp.link_delay import LIMIT
from avdecc_analyze.machines.gptp.ports import LinkState
from avdecc_analyze.report.data.network import GrandmasterSummary, LinkSummary, PortSummary
from avdecc_analyze.report.terminal.text import BOLD, CYAN, DIM, GREEN, YELLOW, Page, Span, counted, in_full
from avdecc_analyze.rules.finding import Finding
from avdecc_analyze.rules.gptp.wording import briefly
from avdecc_analyze.rules.rule import INFO

_FOLLOWERS_NAMED = 4
_FINDINGS_SHOWN = 20


def network_lines(
    links: Sequence[LinkSummary], grandmasters: Sequence[GrandmasterSummary], findings: Sequence[Finding], page: Page
) -> Iterator[str]:
    sections = {
        "Links": [line for each in links for line in _link(each, page)],
        "Grandmasters": [line for each in grandmasters for line in _grandmaster(each, page)],
        "What went wrong": list(_findings(findings, page)),
    }
    for number, (title, lines) in enumerate(each for each in sections.items() if each[1]):
        yield from [""] * bool(number)
        yield page.line(Span(title, BOLD))
        yield from lines


def _link(link: LinkSummary, page: Page) -> Iterator[str]:
    ends = " - ".join(each.entity_name or each.mac for each in link.ports)
    where = f" ({link.network})" if link.network else ""
    style = YELLOW if link.faulty else GREEN if link.state is LinkState.SYNCHRONIZED else DIM
    since = f" since frame {link.since_frame}" if link.faulty else ""
    yield from page.wrap(f"{ends}{where}: ", Span(link.state, style), since, first="  ", rest="    ")
    notes = [_delay(link)] if len(link.ports) == 2 else []
    if link.grandmaster:
        away = f", {counted(link.steps_removed, 'link')} beyond the leader" if link.steps_removed else ""
        notes.insert(0, f"grandmaster {link.grandmaster}, domain {link.domain}{away}")
    for note in (*notes, *map(_port, link.ports)):
        yield from page.wrap(note, first="    ", rest="      ")


def _delay(link: LinkSummary) -> str:
    delay, uncertainty = link.delay_ns, link.delay_uncertainty_ns
    if delay is None or uncertainty is None:
        return "link delay: not measured"
    doubt = f", too rough to compare with {LIMIT} ns" if abs(delay - LIMIT) <= uncertainty else ""
    return f"link delay: reads {briefly(delay)} +/- {briefly(uncertainty)}{doubt}"


def _port(port: PortSummary) -> str:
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
    role = f", {port.role}" if port.role else ""
    return f"{in_full(port.entity_name, port.mac)}{role}: {', '.join(sent) or 'only responses'}"


def _grandmaster(each: GrandmasterSummary, page: Page) -> Iterator[str]:
    where = f" on the {each.network} network" if each.network else ""
    quality = "" if each.priority1 is None else f", priority1 {each.priority1}, clockClass {each.clock_class}"
    title = Span(in_full(each.entity_name, each.identity), CYAN)
    yield from page.wrap(title, f"{where}, domain {each.domain}{quality}", first="  ", rest="    ")
    names = list({one.entity_id: one.entity_name or str(one.entity_id) for one in each.followers}.values())
    if names:
        more = f" and {len(names) - _FOLLOWERS_NAMED:,} more" if len(names) > _FOLLOWERS_NAMED else ""
        yield from page.wrap(f"followed by {', '.join(names[:_FOLLOWERS_NAMED])}{more}", first="    ", rest="      ")


def _findings(findings: Sequence[Finding], page: Page) -> Iterator[str]:
    for each in sorted(findings, key=lambda each: each.severity.rank)[:_FINDINGS_SHOWN]:
        label = Span(each.severity, DIM if each.severity is INFO else YELLOW)
        who = each.entity_name or each.entity_id or each.mac
        yield from page.wrap(label, f" {each.rule}, frame {each.frame}, {who}", first="  ", rest="    ")
        yield from page.wrap(each.message, first="    ")
    if len(findings) > _FINDINGS_SHOWN:
        yield from page.wrap(f"and {len(findings) - _FINDINGS_SHOWN:,} more: see --json", first="  ")
