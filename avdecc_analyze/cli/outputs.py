"""The files that a command writes: refused before the work starts, and either whole or absent after it."""

import errno
import importlib
import os
import stat
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, NamedTuple

from avdecc_analyze.capture.annotation import written_by
from avdecc_analyze.capture.files import holds_capture
from avdecc_analyze.cli.group import Refusal, complain
from avdecc_analyze.report.data.result import Result

STANDARD = "-"


class Format(NamedTuple):
    module: str  # in avdecc_analyze.report; it has `write(results: Sequence[Result], output: BinaryIO)`
    help: str
    needs_analysis: bool = False  # it reads Result.analysis, and has a `Recorder` to observe it

    def load(self) -> ModuleType:
        return importlib.import_module(f"avdecc_analyze.report.{self.module}")


# A line here gives check and live the option. `needs_analysis` is for a format that shows frames, as HTML does.
FORMATS = {
    "--csv": Format("files.csv", "Write the findings as CSV."),
    "--json": Format("files.json", "Write the whole report as JSON."),
    "--html": Format("html", "Write the report as one page for a browser.", needs_analysis=True),
    "--junit": Format("files.junit", "Write each entity's rules as JUnit XML."),
}
_EXAMPLES = {flag: f"report.{flag[2:]}" for flag in FORMATS} | {"--junit": "report.xml", "--annotate": "new.pcapng"}


class Outputs:
    """Paths by option, such as {"--csv": "out.csv"}. Raises Refusal for one that must not be written, or if none can.

    One that cannot be written is told of at once and tried again in its turn, unless `strict` refuses it.
    """

    def __init__(self, paths: Mapping[str, str], inputs: Iterable[str] = (), strict: bool = False) -> None:
        self._paths = dict(paths)
        self._begun: set[str] = set()
        self._told: dict[str, str] = {}  # why each of these cannot be written
        self.failed = False  # whether an output is missing in the end
        taken = {_identity(path, 0): f"the input {path}" for path in inputs}
        for flag, path in paths.items():
            if not path:
                raise Refusal(f"{flag} needs the name of a file")
            identity = _identity(path, 1)
            if identity is not None and identity in taken:
                raise Refusal(f"{flag} {path} would overwrite {taken[identity]}")
            taken[identity] = f"the output of {flag}"
            if path != STANDARD:
                try:
                    _spare_capture(flag, path)
                    _probe(Path(path))
                except OSError as error:
                    self._told[flag] = self._failure(flag, error)
        if self._told and (strict or len(self._told) == len(paths)):
            raise Refusal(next(iter(self._told.values())))
        for message in self._told.values():
            complain(message)
        self.takes_stdout = _identity(STANDARD, 1) in {_identity(path, 1) or path for path in paths.values()}

    def __contains__(self, flag: str) -> bool:
        return flag in self._paths

    @property
    def need_analysis(self) -> bool:
        return any(FORMATS[flag].needs_analysis for flag in self._paths if flag in FORMATS)

    def write(self, results: Sequence[Result]) -> None:
        """Write each format that was asked for. A file that was `growing` is replaced by the last word."""
        # A closed pipe ends the program, so files come first.
        for flag, path in sorted(self._paths.items(), key=lambda item: _is_stream(item[1])):
            if flag in FORMATS and not (flag in self._begun and _is_stream(path)):
                self.attempt(flag, partial(FORMATS[flag].load().write, results))

    def attempt(self, flag: str, write: Callable[[BinaryIO], None]) -> None:
        """Write one output whole. Its failure is told and noted in `failed`, and does not cost the others."""
        try:
            with self.whole(flag) as output:
                write(output)
        except Refusal as refusal:
            self.failed = True
            if flag not in self._told:
                complain(refusal.message)

    @contextmanager
    def whole(self, flag: str) -> Iterator[BinaryIO]:
        """Open an output that appears under its name only once all of it is written."""
        if _is_stream(self._paths[flag]):
            with self.growing(flag) as output:
                yield output
            return
        path = Path(self._paths[flag]).resolve()
        draft = _draft(path)
        try:
            with self._naming(flag):
                with draft.open("xb") as output:
                    yield output
                with suppress(OSError):  # it may not exist yet, or be on a file system without modes
                    draft.chmod(stat.S_IMODE(path.stat().st_mode))
                _spare_capture(flag, self._paths[flag])  # it may have been locked or absent at the start
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def growing(self, flag: str) -> Iterator[BinaryIO]:
        """Open an output in place, so that what has been flushed outlasts a kill."""
        self._begun.add(flag)
        if self._paths[flag] == STANDARD:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        else:
            with self._naming(flag), Path(self._paths[flag]).open("wb") as output:
                yield output

    @contextmanager
    def _naming(self, flag: str) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise Refusal(self._failure(flag, error)) from None

    def _failure(self, flag: str, error: OSError) -> str:
        return f"{flag} {self._paths[flag]}: {error.strerror or error}"


def _identity(path: str, standard_descriptor: int) -> Hashable:
    """What two names of one file have in common; None for the null device, which anything may share."""
    try:
        status = os.fstat(standard_descriptor) if path == STANDARD else Path(path).stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    if path != STANDARD and os.path.samestat(status, Path(os.devnull).stat()):
        return None
    if path == STANDARD and not standard_descriptor and not stat.S_ISREG(status.st_mode):
        return None  # a terminal or socket is both standard input and standard output
    if not status.st_ino and path != STANDARD:  # some of Windows' file systems do not number their files
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _spare_capture(flag: str, path: str) -> None:
    """`--csv *.pcapng` makes the first capture the output. A capture gives way only to the option that wrote it."""
    if _is_stream(path) or not Path(path).exists() or not holds_capture(Path(path)) or written_by(Path(path)) == flag:
        return
    if flag in _EXAMPLES:
        meant = f"to read it, give {flag} a file of its own, as in `{flag} {_EXAMPLES[flag]} {path}`"
    else:
        meant = "name another file, or delete it first"
    raise Refusal(f"{flag} {path} would overwrite a capture: {meant}")


def _is_stream(path: str) -> bool:
    """Whether the path is a pipe, a device or standard output, which cannot be replaced."""
    return _identity(path, 1) == _identity(STANDARD, 1) or (Path(path).exists() and not Path(path).is_file())


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.part")


def _probe(path: Path) -> None:
    """Raise now what writing would raise later."""
    with suppress(FileNotFoundError):
        if stat.S_ISDIR(path.stat().st_mode):
            raise OSError(errno.EISDIR, "this is a directory")
        if not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        if sys.platform == "win32" and path.is_file():
            try:
                path.open("r+b").close()
            except PermissionError:
                raise OSError(errno.EACCES, "it cannot be changed; is it open in another program?") from None
    if not _is_stream(str(path)):
        draft = _draft(path.resolve())
        draft.touch(exist_ok=False)
        draft.unlink()
