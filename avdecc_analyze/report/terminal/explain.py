"""A finding with its evidence for a terminal: the rule, a sequence diagram, and the frame's fields and bytes."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.protocol.display.nodes import Node
from avdecc_analyze.report.data import frames
from avdecc_analyze.report.data.marks import wrong_fields
from avdecc_analyze.report.data.sequence import Diagram, Evidence, Scene
from avdecc_analyze.report.terminal.findings import SEVERITY_STYLES
from avdecc_analyze.report.terminal.text import BOLD, DIM, PLAIN, RED, YELLOW, Page, Span, cells, counted, shortened
from avdecc_analyze.rules.finding import FindingEvidence
from avdecc_analyze.rules.rule import INFO, NETWORK

_MARKS = {"wrong": ("at fault", RED), "required": ("required a message", YELLOW), "cited": ("see this frame", YELLOW)}
_MARGIN, _WIDEST_LANE = 22, 30
_ROW, _MOST_BYTES = 16, 256
_AFFECTED = 8
_END = len("#0a02")


def finding(case: FindingEvidence, scene: Scene, page: Page, with_rule: bool = True) -> Iterator[str]:
    each, label = case.finding, scene.label(case.entity)
    yield from page.wrap(
        Span(each.severity, SEVERITY_STYLES[each.severity]),
        Span(f" {each.rule}", BOLD),
        f"  {label}" + f" ({each.address})" * (label != each.address),
        Span(f"  frame {each.frame}" + f", {each.count:,}x" * (each.count > 1), DIM),
        rest="  ",
    )
    yield from page.wrap(each.message, first="  ")
    affected = list(dict.fromkeys(scene.label(connection.listener) for connection in case.harmed))
    more = f" and {len(affected) - _AFFECTED:,} more" * (len(affected) > _AFFECTED)
    facts = {"Expected": each.expected, "Observed": each.observed, "Affected": ", ".join(affected[:_AFFECTED]) + more}
    for name, text in (facts | {"Clause": each.reference}).items():
        yield from page.wrap(Span(f"{name:10}", DIM), text, first="  ", rest=" " * 12) if text else ()
    for paragraph in (f"{case.rule.summary} {case.rule.explanation}").split("\n\n") if with_rule else ():
        yield ""
        yield from page.wrap(paragraph, first="  ")
    evidence = Evidence()
    diagram = evidence.draw(case, scene)
    yield ""
    yield from _diagram(diagram, evidence, page, each.expected, noted=each.severity is INFO or each.category is NETWORK)
    yield ""
    at_fault = any(arrow.mark == "wrong" for arrow in diagram.arrows)
    yield from _frame(case.frame, scene, page, case if at_fault else None)


def exchange(frame: Frame, others: Sequence[Frame], scene: Scene, page: Page) -> Iterator[str]:
    """A frame that has no finding, with the others of its exchange."""
    evidence = Evidence()
    yield from _diagram(evidence.draw_frames(frame, others, scene), evidence, page)
    yield ""
    yield from _frame(frame, scene, page, None)


def _diagram(
    diagram: Diagram, evidence: Evidence, page: Page, expected: str = "", noted: bool = False
) -> Iterator[str]:
    width = max(min((page.width - _MARGIN) // len(diagram.lanes), _WIDEST_LANE), 6)
    heads = [_head(page.safe(label), width - 1) for label, _ in diagram.lanes]
    lanes = (Span(head + " " * (width - cells(head)), BOLD) for head in heads)
    yield page.line(Span(f"  {'frame':>7} {'seconds':>11} ", DIM), *lanes).rstrip()
    count = len(heads)
    for arrow in diagram.arrows:
        shown, (mark, style) = evidence.frames[arrow.frame], _MARKS.get(arrow.mark, ("", PLAIN))
        label = f"{shown.name} {shown.role}".rstrip() + f"  [{'noted' if noted else mark}]" * bool(mark)
        when = f"  {shown.number:>7} {shown.seconds:>11.6f} "
        yield from _arrow(page, when, count, width, (arrow.sender, arrow.receiver), label, style, "-")
    if diagram.missing_to is not None:
        ends, label = (diagram.blamed, diagram.missing_to), f"{expected or 'the next message'}  [missing]"
        yield from _arrow(page, f"  {'not seen':>19} ", count, width, ends, label, RED, ".")
    if diagram.left_out:
        yield page.line(Span(f"  {counted(diagram.left_out, 'more frame')} of the evidence not drawn", DIM))


def _head(label: str, width: int) -> str:
    """A long name or address loses its middle, since the end is what tells two apart."""
    start, end = label[:-_END], label[-_END:]
    return label if cells(label) <= width else shortened(start, width - cells(end)) + end if width > 2 * _END else end


def _arrow(
    page: Page, when: str, lanes: int, width: int, ends: tuple[int, int], label: str, style: str, stroke: str
) -> Iterator[str]:
    """Two lines: the label, and under it the arrow between two lifelines."""
    lifelines = ("|".ljust(width) * lanes).rstrip()
    start, end = min(ends) * width + 1, max(ends) * width
    label = f" {shortened(page.safe(label), max(page.width - _MARGIN - start - 1, 20))} "
    yield page.line(" " * _MARGIN, lifelines[:start], Span(label, style), lifelines[start + cells(label) :]).rstrip()
    shaft = stroke * max(end - start - 1, 4)
    drawn = f"<{shaft}" if ends[0] > ends[1] else f"{shaft}>"
    yield page.line(Span(when, DIM), lifelines[:start], Span(drawn, style), lifelines[start + len(drawn) :])


def _frame(frame: Frame, scene: Scene, page: Page, case: FindingEvidence | None) -> Iterator[str]:
    decoded = frames.decode(frame, scene.context, scene.network.decode)
    wrong = wrong_fields(decoded.fields, case.finding) if case else []
    yield from page.wrap(
        Span(f"Frame {frame.number}  {decoded.name}", BOLD), Span(f"  {frames.link(frame)}", DIM), rest="  "
    )
    yield from _fields(decoded.fields, {id(node) for node in wrong}, page, "  ")
    yield ""
    marked = {at for node in wrong if node.offset is not None for at in range(node.offset, node.offset + node.size)}
    yield from _bytes(frame.payload, marked, page)


def _fields(nodes: Iterable[Node], wrong: Collection[int], page: Page, indent: str) -> Iterator[str]:
    for node in nodes:
        if id(node) in wrong:
            yield from page.wrap(Span(f"{node.label}: {node.text}", RED), first=f">{indent[1:]}", rest=indent + "  ")
        else:
            yield from page.wrap(Span(f"{node.label}:", DIM), f" {node.text}", first=indent, rest=indent + "  ")
        yield from _fields(node.children, wrong, page, indent + "  ")


def _bytes(payload: bytes, marked: Collection[int], page: Page) -> Iterator[str]:
    yield page.line(Span("  Bytes after the EtherType", DIM))
    end = min(len(payload), max(_MOST_BYTES, max(marked, default=0) + 1))
    for start in range(0, end, _ROW):
        row = range(start, min(start + _ROW, len(payload)))
        octets = (Span(f" {payload[at]:02x}", RED if at in marked else PLAIN) for at in row)
        yield page.line(Span(f"  {start:04x} ", DIM), *octets)
        if carets := "".join(" ^^" if at in marked else "   " for at in row).rstrip():
            yield page.line(" " * 7, Span(carets, RED))
    if (rest := len(payload) - (end + -end % _ROW)) > 0:
        yield page.line(Span(f"  and {counted(rest, 'more byte')}", DIM))
