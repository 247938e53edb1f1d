"""Connections for a terminal: like ones on a line in the main report, and each history in full."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain

from msgspec.structs import replace

from avdecc_analyze.connections.summary import Cause, Status, StepKind
from avdecc_analyze.installation.protection import Protection
from avdecc_analyze.report.data.connections import ConnectionSummary, Group, Health, Legs, groups, in_trouble, joined
from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.terminal.streams import stream_lines
from avdecc_analyze.report.terminal.text import BOLD, DIM, GREEN, PLAIN, RED, YELLOW, Page, Span, counted, in_full
from avdecc_analyze.rules.finding import Change
from avdecc_analyze.rules.names import Names
from avdecc_analyze.rules.rule import NETWORK
from avdecc_analyze.rules.shared.wording import listed

# How much is shown without -v.
_LISTED, _IN_FULL = 6, 12
_STYLES = {Health.DOWN: RED, Health.AT_RISK: YELLOW, Health.ENDED_IN_TROUBLE: YELLOW}
_SETBACKS = frozenset(
    {
        StepKind.UNANSWERED,
        StepKind.REFUSED,
        StepKind.PROBE_REFUSED,
        StepKind.PROBE_UNANSWERED,
        StepKind.TALKER_FAILED,
        StepKind.INTERRUPTED,
        StepKind.COUNTERS,
        StepKind.LEFT,
    }
)


def section(result: Result, page: Page, verbose: bool) -> Iterator[str]:
    """The main report's part."""
    if result.connections:
        yield from page.wrap(Span("Connections", BOLD), Span("  'avdecc-analyze connections' shows each step", DIM))
        shown = (each for each in result.findings if each.baseline is not Change.STILL_THERE)
        told = {each.message for each in shown if each.category is NETWORK}
        found = groups(joined(result.connections), fold=not verbose)
        yield from overview(found, result.names, page, told, None if verbose else _LISTED)


def overview(
    found: Sequence[Group], names: Names, page: Page, told: Collection[str], room: int | None
) -> Iterator[str]:
    """A line for each group. A cause whose sentence has been `told` is only named."""
    shown = found if room is None or len(found) <= room + 1 else found[:room]
    for group in shown:
        causes, count = group.first.causes, len(group.members)
        known = [Span(f" (see {cause.reason})", DIM) for cause in causes if cause.text in told][:1]
        ends = Span(group.listeners(names), BOLD), Span(f" <- {group.talkers(names)}:", BOLD)
        yield from page.wrap(*ends, *_state(group.first), *known, first="  ", rest="      ")
        if untold := [cause for cause in causes if cause.text not in told]:
            differ = count > 1 and any(legs.causes[0].text != causes[0].text for legs in group.members)
            whose = [Span(f"{names[group.first[0].listener_entity_id]}: ", DIM)] * differ
            more = [Span(f" (+{len(untold) - 1} more)", DIM)] * (len(untold) > 1)
            yield from page.wrap(*whose, untold[0].text, *more, first="    ")
    if hidden := found[len(shown) :]:
        count, troubled = sum(len(each.members) for each in hidden), in_trouble(hidden)
        yield f"  and {count:,} more connections" + f", {troubled:,} of them in trouble" * bool(troubled)


def histories(
    connections: Sequence[ConnectionSummary], streams: Sequence[StreamSummary], names: Names, page: Page, verbose: bool
) -> Iterator[str]:
    """Those in trouble first. Of many, an overview and then one of each group."""
    every = joined(connections)
    fold = not verbose and len(every) > _IN_FULL
    found, parts = groups(every, fold), list[Iterable[str]]()
    if fold:
        troubled = in_trouble(found)
        title = Span(f"{len(every):,} connections, {f'{troubled:,}' if troubled else 'none'} in trouble", BOLD)
        hint = Span("  One of each line follows; --entity picks others, -v shows all", DIM)
        parts.append([*page.wrap(title, hint), *overview(found, names, page, (), _IN_FULL)])
        found = found[: _IN_FULL + 1]
    for group in found:
        parts += (_history(leg, page) for leg in group.first)
        parts[-1] = chain(parts[-1], _whole(group, page))
    listed_streams = streams[:_IN_FULL] if fold else streams
    parts += (stream_lines(stream, page) for stream in listed_streams)
    if hidden := len(streams) - len(listed_streams):
        parts.append(page.wrap(f"and {counted(hidden, 'more stream')}: see 'avdecc-analyze streams'"))
    for number, part in enumerate(parts):
        yield from [""] * bool(number)
        yield from part


def state_style(legs: Legs) -> str:
    playing = all(leg.status is Status.STREAMING for leg in legs) and legs[0].protection is not Protection.ONE_LEG
    return _STYLES.get(legs.health, GREEN if playing else PLAIN)


def _state(legs: Legs) -> list[Span]:
    return [Span(f" {word}", state_style(legs)) for word in legs.state.split()]


def _whole(group: Group, page: Page) -> Iterator[str]:
    """What holds for both legs, and for the rest of the group."""
    legs = group.first
    if legs[0].protection:
        yield from page.wrap(Span("Redundant pair:", DIM), *_state(legs), first="  ", rest="    ")
    if channels := legs.channels:
        heading = [Span(text, DIM) for text in ("channel", "from the talker's", "to the listener's")]
        rows = (
            [Span(str(each.stream_channel)), *(Span(end, DIM if each.unmapped else PLAIN) for end in each.ends)]
            for each in channels
        )
        yield from page.table([heading, *rows], "rsl")
    if others := len(group.members) - 1:
        yield page.line(Span(f"  and {counted(others, 'more connection')} like this", DIM))


def _history(each: ConnectionSummary, page: Page) -> Iterator[str]:
    listener = f"{in_full(each.listener_entity_name, each.listener_entity_id)} sink {each.listener_unique_id}"
    talker = "an unknown talker"
    if each.talker_entity_id:
        talker = f"{in_full(each.talker_entity_name, each.talker_entity_id)} source {each.talker_unique_id}"
    talker += f" ({each.network})" if each.network else ""
    yield from page.wrap(Span(listener, BOLD), Span(f" <- {talker}", BOLD), rest="  ")
    frames = max(len("frame"), *(len(str(step.frame)) for step in each.steps))
    times = max(len("seconds"), *(len(f"{step.seconds:.3f}") for step in each.steps))
    yield page.line(Span(f"  {'frame':>{frames}}  {'seconds':>{times}}", DIM))
    margin = " " * (frames + times + 6)
    for step in each.steps:
        repeats = [Span(f" ({step.count:,}x, last at frame {step.last_frame})", DIM)] if step.count > 1 else []
        words = (
            [Span(f" {word}", YELLOW) for word in step.text.split()] if step.kind in _SETBACKS else [f" {step.text}"]
        )
        first = f"  {step.frame:>{frames}}  {step.seconds:>{times}.3f} "
        yield from page.wrap(*words, *repeats, first=first, rest=margin + "  ")
    if each.omitted_steps:
        yield page.line(Span(f"{margin}({counted(each.omitted_steps, 'step')} from the middle left out)", DIM))
    yield from page.wrap(Span("State:", DIM), *_state(Legs([replace(each, protection=None)])), first="  ", rest="    ")
    if each.blocked:
        yield page.line("  ", Span("Stopped at:", DIM), f" {each.stopped_at}")
    for number, cause in enumerate(each.causes):
        label = Span("Also:" if number else "Likely cause:" if each.blocked else "Trouble:", DIM)
        yield from page.wrap(label, f" {cause.text}", *_frames(cause), first="  ", rest="    ")
    if each.not_visible:
        where = "of the other network" if each.status is Status.BOUND else "on the listener's own link"
        text = f" {listed(each.not_visible)}. An unfiltered capture {where} would show more."
        yield from page.wrap(Span("Not visible from here:", DIM), text, first="  ", rest="    ")


def _frames(cause: Cause) -> list[Span]:
    numbers = ", ".join(map(str, cause.frames))
    return [Span(f" (frame{'s' * (len(cause.frames) > 1)} {numbers})", DIM)] if numbers else []
