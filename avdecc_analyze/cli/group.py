"""The top-level command: it loads one subcommand, and turns what can go wrong into a line and an exit status."""

import atexit
import errno
import gc
import importlib
import io
import os
import signal
import stat
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any, TypeVar

import click

from avdecc_analyze.capture.items import CaptureError
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.version import __version__

T = TypeVar("T")
PROGRAM = "avdecc-analyze"
FAIL_ON_MET, CANNOT_RUN, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141
_VIRTUAL_TERMINAL_PROCESSING = 0x5  # with the processing of output that it needs

_HELP = """Say which AVB or Milan device broke which AVDECC (IEEE 1722.1) clause at which frame.

\b
  avdecc-analyze capture.pcapng              check a capture
  avdecc-analyze capture.pcapng --csv out.csv
  avdecc-analyze check --help                the options of a check
"""


class Refusal(click.ClickException):
    """The command cannot do what was asked. The text is one line that names the cause."""

    exit_code = CANNOT_RUN

    def show(self, file: Any = None) -> None:
        complain(self.message)


def complain(text: str) -> None:
    """Put one line on standard error."""
    click.echo(f"{PROGRAM}: {printable(text)}", err=True)


def is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of our output has gone. Windows calls that an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return error.errno == errno.EPIPE


def _enable_colour() -> None:
    """A Windows console shows colour codes as text until it is told otherwise, and an old one always does."""
    if sys.platform == "win32" and sys.stdout.isatty():
        import ctypes
        import msvcrt

        console, mode = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno())), ctypes.c_ulong()
        kernel = ctypes.WinDLL("kernel32")
        enabled = kernel.GetConsoleMode(console, ctypes.byref(mode)) and kernel.SetConsoleMode(
            console, mode.value | _VIRTUAL_TERMINAL_PROCESSING
        )
        if not enabled and not os.environ.get("FORCE_COLOR"):
            os.environ["NO_COLOR"] = "1"


class Commands(click.Group):
    """Subcommands that are imported on use. Arguments that name none are those of `check`."""

    def __init__(self, places: Mapping[str, str]) -> None:
        super().__init__(
            PROGRAM,
            help=_HELP,
            subcommand_metavar="CAPTURE... | COMMAND [ARGS]...",
            context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        )
        click.version_option(__version__, prog_name=PROGRAM, message="%(prog)s %(version)s")(self)
        self._places = places

    def main(self, *args: Any, **options: Any) -> Any:
        """On Windows, click would expand `--select 'probe*'` as a pattern of files. Only captures are to be."""
        return super().main(*args, **{"windows_expand_args": False, **options})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._places)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._places:
            return None
        module, function = self._places[cmd_name].split(":")
        command: click.Command = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self._places, *ctx.help_option_names, "--version"):
            self._refuse_misspelling(args[0])
            args = ["check", *args]
        return _guarded(ctx, partial(super().parse_args, ctx, args))  # it prints --help

    def _refuse_misspelling(self, word: str) -> None:
        if word.isalpha() and not os.path.lexists(word):
            from difflib import get_close_matches

            for close in get_close_matches(word, self._places, 1):
                raise Refusal(f"{word} is neither a file nor a command; did you mean {close}?")

    def invoke(self, ctx: click.Context) -> Any:
        atexit.register(gc.freeze)  # spares the collections of a process that is ending anyway
        if current_thread() is main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts and copies are removed
        for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
            if getattr(sys, name) is None:  # the caller closed it
                setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115 (for the life of the process)
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
        _enable_colour()
        return _guarded(ctx, partial(super().invoke, ctx))


def _guarded(ctx: click.Context, work: Callable[[], T]) -> T:
    try:
        try:
            return work()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except CaptureError as error:
        raise Refusal(str(error)) from None
    except KeyboardInterrupt:
        complain("interrupted")
        ctx.exit(INTERRUPTED)
    except OSError as error:
        closed = is_closed_pipe(error)
        _abandon_stdout()
        if closed:
            ctx.exit(PIPE_CLOSED)
        raise Refusal(f"{error.filename or 'cannot write'}: {error.strerror or error}") from None
    except click.UsageError as error:
        if (text := error.format_message()).replace("\n", "").isprintable():
            raise
        raise click.UsageError(printable(text), error.ctx) from None  # it quotes a file's name
    except (click.ClickException, click.Abort, click.exceptions.Exit):
        raise
    except MemoryError:
        pass  # the line is made below, once the traceback has let go of what filled the memory
    except Exception as error:
        raise Refusal(_our_fault(error)) from None
    gc.collect()
    raise Refusal("out of memory: try a part of the capture, as editcap can cut it")


def _our_fault(error: Exception) -> str:
    import traceback

    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return f"{type(error).__name__}: {error} ({where}); this is a fault in {PROGRAM}"


def _abandon_stdout() -> None:
    """Python flushes standard output again as it exits, and would report the same failure with a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
