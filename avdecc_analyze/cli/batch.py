"""Several captures, each analysed on its own: side by side where that pays."""

import os
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress

from avdecc_analyze.analysis import Analysis, Options
from avdecc_analyze.capture import CaptureError, Source, open_capture
from avdecc_analyze.cli.console import progress, reading
from avdecc_analyze.cli.group import Refusal
from avdecc_analyze.report.data.result import Result, summarise, unreadable
from avdecc_analyze.rules.finding import FindingEvidence

PARALLEL_FROM = 4 << 20  # bytes beside the largest file; with fewer, starting processes costs more than it saves
_MAX_PROCESSES = 8


def analyse_all(
    sources: Sequence[Source],
    options: Options,
    keep_analysis: bool,
    on_case: Callable[[FindingEvidence], None] | None = None,
) -> list[Result]:
    """A result for each source, in order. `on_case` hears the findings of those that are pipes."""
    sizes = [source.info.bytes_total or 0 for source in sources]
    processes = min(len(sources), os.cpu_count() or 1, _MAX_PROCESSES)
    if not all(sizes):
        return [_analyse(source, options, keep_analysis, on_case) for source in sources]
    if processes > 1 and not keep_analysis and sum(sizes) - max(sizes) >= PARALLEL_FROM:
        with suppress(NotImplementedError, OSError):  # where processes cannot be had, one does the work
            return _side_by_side([source.info.name for source in sources], sizes, options, processes)
    with reading(*sources):
        return [_analyse(source, options, keep_analysis) for source in sources]


def _analyse(
    source: Source, options: Options, keep_analysis: bool, on_case: Callable[[FindingEvidence], None] | None = None
) -> Result:
    is_pipe = source.info.bytes_total is None
    analysis = Analysis(source, options, on_case if is_pipe else None)
    try:
        analysis.run()
    except CaptureError as error:
        return unreadable(source.info.name, error)
    except KeyboardInterrupt:
        if not is_pipe or not source.info.frames:
            raise
        source.info.warnings.append(f"interrupted after frame {source.info.frames}")  # as a live pipe has to be
    result = summarise(analysis)
    if not keep_analysis:
        result.analysis = None
    return result


def _analyse_file(path: str, options: Options) -> Result:
    try:
        return _analyse(open_capture(path), options, keep_analysis=False)
    except CaptureError as error:
        return unreadable(path, error)


def _die_quietly() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_DFL)


def _side_by_side(paths: Sequence[str], sizes: Sequence[int], options: Options, processes: int) -> list[Result]:
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

    with ProcessPoolExecutor(processes, initializer=_die_quietly) as pool:
        try:
            jobs = [pool.submit(_analyse_file, path, options) for path in paths]
            with progress(lambda: sum(size for size, job in zip(sizes, jobs, strict=True) if job.done()), sum(sizes)):
                return [job.result() for job in jobs]
        except BrokenExecutor:
            raise Refusal("an analysis was killed, perhaps for want of memory: try one capture at a time") from None
        except KeyboardInterrupt:
            for child in multiprocessing.active_children():
                child.terminate()
            raise
