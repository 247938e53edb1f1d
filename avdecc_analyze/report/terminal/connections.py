"""Connections for a terminal: a line each in the main report, and each history in full."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from avdecc_analyze.connections.summary import Cause, Status, StepKind
from avdecc_analyze.report.data.connections import ConnectionSummary
from avdecc_analyze.report.data.result import Result
from avdecc_analyze.report.data.streams import StreamSummary
from avdecc_analyze.report.terminal.streams import stream_lines
from avdecc_analyze.report.terminal.text import BOLD, DIM, GREEN, PLAIN, RED, YELLOW, Page, Span, counted, in_full
from avdecc_analyze.rules.shared.wording import listed

_LISTED = 12  # in the main report, without -v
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
    """The main report's part. Where there are many, those in trouble come first."""
    shown = connections = result.connections
    if not connections:
        return
    if not verbose and len(connections) > _LISTED + 1:
        shown = sorted(connections, key=lambda each: (not each.causes, each.ended))[:_LISTED]
    yield from page.wrap(Span("Connections", BOLD), Span("  'avdecc-analyze connections' shows each step", DIM))
    # Devices of one kind often keep the same default name.
    names = Counter(entity.entity_name for entity in result.entities)

    def called(name: str | None, entity_id: str) -> str:
        return name if name and names[name] < 2 else entity_id

    for each in shown:
        *ends, last = _ends(each, called)
        yield from page.wrap(*ends, Span(f"{last.text}:", BOLD), _status(each), first="  ", rest="      ")
        if each.causes:
            more = [Span(f" (+{len(each.causes) - 1} more)", DIM)] if len(each.causes) > 1 else []
            yield from page.wrap(each.causes[0].text, *more, first="    ")
    if hidden := len(connections) - len(shown):
        troubled = sum(bool(each.causes) for each in connections) - sum(bool(each.causes) for each in shown)
        yield f"  and {hidden:,} more connections, {troubled:,} of them in trouble"


def histories(connections: Sequence[ConnectionSummary], streams: Sequence[StreamSummary], page: Page) -> Iterator[str]:
    for number, connection in enumerate(connections):
        yield from [""] * bool(number)
        yield from _history(connection, page)
    for number, stream in enumerate(streams, len(connections)):
        yield from [""] * bool(number)
        yield from stream_lines(stream, page)


def _ends(each: ConnectionSummary, called: Callable[[str | None, str], str]) -> list[Span]:
    listener = f"{called(each.listener_entity_name, each.listener_entity_id)} sink {each.listener_unique_id}"
    talker = "an unknown talker"
    if each.talker_entity_id:
        talker = f"{called(each.talker_entity_name, each.talker_entity_id)} source {each.talker_unique_id}"
    talker += f" ({each.network})" if each.network else ""
    return [Span(listener, BOLD), Span(f" <- {talker}", BOLD)]


def _status(each: ConnectionSummary) -> Span:
    if each.status is not each.reached:
        return Span(f" {each.status} (was {each.reached})", YELLOW if each.causes else PLAIN)
    return Span(f" {each.status}", RED if each.causes else GREEN if each.status is Status.STREAMING else PLAIN)


def _history(each: ConnectionSummary, page: Page) -> Iterator[str]:
    yield from page.wrap(*_ends(each, in_full), rest="  ")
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
    yield from page.wrap(Span("State:", DIM), _status(each), first="  ", rest="    ")
    if each.stopped_at:
        yield page.line("  ", Span("Stopped at:", DIM), f" {each.stopped_at}")
    for number, cause in enumerate(each.causes):
        label = Span("Also:" if number else "Likely cause:", DIM)
        yield from page.wrap(label, f" {cause.text}", *_frames(cause), first="  ", rest="    ")
    if each.not_visible:
        where = "of the other network" if each.status is Status.BOUND else "on the listener's own link"
        text = f" {listed(each.not_visible)}. An unfiltered capture {where} would show more."
        yield from page.wrap(Span("Not visible from here:", DIM), text, first="  ", rest="    ")


def _frames(cause: Cause) -> list[Span]:
    numbers = ", ".join(map(str, cause.frames))
    return [Span(f" (frame{'s' * (len(cause.frames) > 1)} {numbers})", DIM)] if numbers else []
