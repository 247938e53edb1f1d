"""The few frames of a capture that give one finding again, as pcapng for a bug report.

Which frames a finding needs is found by trial: frames are taken out for as long as the check still gives it, and
accuses nobody of anything new.
"""

import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import Blackout, Frame, Tick, open_capture
from avdecc_analyze.capture.frames import RecordSource
from avdecc_analyze.capture.records import Block, Record
from avdecc_analyze.capture.writer import EXCERPT, PcapngWriter
from avdecc_analyze.engine.bus import Needs
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.report.files.comments import comments
from avdecc_analyze.rules.finding import Finding, FindingEvidence
from avdecc_analyze.rules.rule import INFO

MAX_CANDIDATES = 100_000  # frames of each kind, control and other
_EFFORT = 300_000  # frames analysed in all trials, after which the smallest file so far stands
_TRIAL = 200  # what a trial costs besides its frames, in the same unit
_AFTER = 3 * SECOND  # some findings are confirmed only a while after they were noticed
_FRAME_NUMBERS = re.compile(r"\b(frames?) \d+(?:(?:, | and | to )\d+)*")


Reopen = Callable[[], RecordSource]


class NoEvidenceError(Exception):
    """No file gives the finding again. The text says why."""


class _Numbered(NamedTuple):
    number: int
    record: Record


class Excerpt(NamedTuple):
    pcapng: bytes
    numbers: list[int]  # of its frames, in the original


def excerpt(case: FindingEvidence, others: Sequence[Finding], again: Reopen, options: Options) -> Excerpt:
    """`others` are all findings of the capture, and `again` opens it once more."""
    control, rest, blackouts = _candidates(case, again)
    trials = _Trials(case, others, blackouts, options)
    parties = {*case.entity.macs, *(frame.source for frame in (case.frame, *case.related))}
    parties |= {case.entity.entity_id.to_bytes(8)} if case.entity.entity_id else set()
    close = [each for each in control if any(party in each.record[2] for party in parties)]
    cited = [each for each in rest if each.number in trials.cited]
    for pool in close + cited, control + cited, *([close + rest, control + rest] if rest else []):
        for end in case.decided + 1, case.decided + _AFTER:
            if trials.holds(frames := sorted(pool, key=lambda each: each.number), end):
                return trials.excerpt(trials.shrink(frames, end), end)
    raise NoEvidenceError(
        f"it rests on more than the {MAX_CANDIDATES:,} frames before it; send the capture itself"
        if MAX_CANDIDATES in (len(control), len(rest))
        else "it rests on the capture as a whole; send the capture itself"
    )


def _candidates(case: FindingEvidence, again: Reopen) -> tuple[list[_Numbered], list[_Numbered], list[Blackout]]:
    """The control frames; for a finding that may need them, the others up to its time; and the capture's own gaps."""
    numbers, blackouts = set[int](), list[Blackout]()
    for item in again():
        if isinstance(item, Frame):
            numbers.add(item.number)
        elif isinstance(item, Blackout):
            blackouts.append(item)
    control, rest = deque[_Numbered](maxlen=MAX_CANDIDATES), deque[_Numbered](maxlen=MAX_CANDIDATES)
    streams = case.rule.needs is Needs.STREAMS or any(
        each.number not in numbers for each in (case.frame, *case.related)
    )
    last = case.frame.time if case.ongoing else case.decided
    for each in _records(again()):
        time = each.record[0]
        if each.number in numbers:
            if time <= case.decided or len(control) < MAX_CANDIDATES:
                control.append(each)
        elif streams and (time <= last or (time <= case.decided + _AFTER and len(rest) < MAX_CANDIDATES)):
            rest.append(each)
    return list(control), list(rest), blackouts


def _records(source: RecordSource) -> Iterator[_Numbered]:
    number = 0
    for event in source.events():
        if not isinstance(event, Block | Blackout | Tick):
            for record in event.records():
                number += 1
                yield _Numbered(number, record)


class _Trials:
    def __init__(
        self, case: FindingEvidence, others: Sequence[Finding], blackouts: list[Blackout], options: Options
    ) -> None:
        self._case, self._blackouts, self._options = case, blackouts, options
        self._accused = {(each.rule, each.address) for each in others if each.severity is not INFO}
        self.cited = {case.frame.number, *case.finding.related_frames}
        self._effort = 0
        self._found: Finding | None = None

    def holds(self, frames: list[_Numbered], end: int) -> bool:
        """Whether these frames give the finding, with the clock running at least until `end`."""
        numbers = [each.number for each in frames]
        if self._case.frame.number not in numbers:
            return False
        self._effort += len(frames) + _TRIAL
        source = open_capture(io.BytesIO(self._written(frames, end, {})))
        findings = [each.finding for each in Analysis(source, self._options).run().cases()]
        if any(each.severity is not INFO and (each.rule, each.address) not in self._accused for each in findings):
            return False
        wanted = self._essence(self._case.finding, self._case.frame.number)
        found = next((each for each in findings if self._essence(each, numbers[each.frame - 1]) == wanted), None)
        self._found = found or self._found
        return found is not None

    def _essence(self, finding: Finding, frame: int) -> tuple[object, ...]:
        words = "" if self._case.ongoing else _FRAME_NUMBERS.sub(r"\1", finding.message)
        return finding.rule, finding.address, finding.subject, finding.severity, frame, words

    def shrink(self, frames: list[_Numbered], end: int) -> list[_Numbered]:
        """Take out runs of frames, the longest and the latest first."""
        size = len(frames)
        while size:
            spare = [each.number for each in frames if each.number not in self.cited]
            for start in reversed(range(0, len(spare), size)):
                if self._effort > _EFFORT:
                    return frames
                out = set(spare[start : start + size])
                if self.holds(fewer := [each for each in frames if each.number not in out], end):
                    frames = fewer
            size = min(size // 2, max(len(frames) // 2, 1))
        return frames

    def excerpt(self, frames: list[_Numbered], end: int) -> Excerpt:
        assert self._found  # of the last trial that held, so with this file's frame numbers
        notes = {number: list(texts) for number, texts in comments([self._found]).items()}
        name = re.split(r"[/\\]", self._case.finding.capture)[-1]
        for position, each in enumerate(frames, 1):
            notes.setdefault(position, []).insert(0, f"Frame {each.number} of {name}")
        return Excerpt(self._written(frames, end, notes), [each.number for each in frames])

    def _written(self, frames: list[_Numbered], end: int, notes: dict[int, list[str]]) -> bytes:
        file = io.BytesIO()
        writer, blackouts = PcapngWriter(file, application=EXCERPT), deque(self._blackouts)
        for position, (_, record) in enumerate(frames, 1):
            while position > 1 and blackouts and blackouts[0].end <= record[0]:
                writer.note(blackouts.popleft())
            writer.record(record, notes.get(position, ()))
        last = max(end, frames[-1].record[0])
        for blackout in blackouts:
            if blackout.start <= last:
                writer.note(blackout)
        if last > frames[-1].record[0]:
            writer.note(Tick(last))  # so that a deadline passes inside the file
        return file.getvalue()
