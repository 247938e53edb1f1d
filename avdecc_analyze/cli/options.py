"""The options that several commands share."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import click
from msgspec import Struct
from msgspec.structs import replace

from avdecc_analyze.analysis import Options
from avdecc_analyze.capture import merge, open_capture
from avdecc_analyze.cli.group import CANNOT_RUN, FAIL_ON_MET, Refusal, complain
from avdecc_analyze.cli.outputs import FORMATS
from avdecc_analyze.engine.profile import PROFILES, editions_by_entity
from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.display.values import eui64
from avdecc_analyze.report.data.result import Result, reaches
from avdecc_analyze.rules.rule import Severity

Command = Callable[..., None]
T = TypeVar("T")


class Settings(Struct, frozen=True):
    """What `check_options` were given."""

    options: Options
    outputs: dict[str, str]  # paths by option, such as {"--csv": "out.csv"}
    fail_on: Severity | None
    verbose: bool

    def status(self, results: Sequence[Result]) -> int:
        """The exit status that the findings call for. A wrong port or a typing error must not pass a build."""
        if not self.fail_on:
            return 0
        unchecked = [result for result in results if not result.checked]
        if self.options.entities and len(unchecked) < len(results):
            unchecked = []  # an entity need not be in every capture
        for result in unchecked:
            complain(f"{result.capture.capture}: no rule could be checked, so --fail-on cannot pass it")
        return CANNOT_RUN if unchecked else FAIL_ON_MET if reaches(results, self.fail_on) else 0


def note_unknown_entities(options: Options, entities: Iterable[object]) -> None:
    """Say so if --entity matched nothing, lest a typing error pass for a clean result."""
    if options.entities and next(iter(entities), None) is None:
        complain(f"--entity: no entity is called {' or '.join(options.entities)}")


def note_unused_profiles(options: Options, results: Sequence[Result]) -> None:
    """Say so if --profile names an entity that was never seen, as its rules would then go unchecked in silence."""
    if options.entities:
        return  # the results list only those
    seen = {entity.entity_id for result in results for entity in result.entities}
    for entity_id in options.profiles:
        if entity_id is not None and eui64(entity_id) not in seen:
            complain(f"--profile: no entity has the ID {eui64(entity_id)}")


def parsed(parse: Callable[[Sequence[str]], T]) -> Callable[[click.Context, click.Parameter, Sequence[str]], T]:
    """The callback of an option that may be repeated and may hold commas. `parse` raises ValueError to refuse."""

    def callback(_context: click.Context, option: click.Parameter, values: Sequence[str]) -> T:
        try:
            return parse([text for value in values for part in value.split(",") if (text := part.strip())])
        except ValueError as error:
            raise Refusal(f"{option.opts[0]}: {error}") from None

    return callback


def _rules(patterns: Sequence[str]) -> Sequence[str]:
    Options(select=patterns).rules()
    return patterns


def _profiles(values: Sequence[str]) -> dict[int | None, int]:
    return editions_by_entity((entity or None, name) for entity, _, name in (each.rpartition("=") for each in values))


def _descriptor_codes(values: Sequence[str]) -> dict[str, int]:
    codes = {}
    for value in values:
        name, _, code = value.partition("=")
        try:
            codes[name.upper()] = int(code, 0)
        except ValueError:
            raise ValueError(f"{value} is not NAME=CODE, such as GPTP_DOMAIN=0x29") from None
    Decoder(codes)
    return codes


def expanded(names: Iterable[str], platform: str = sys.platform) -> list[str]:
    """The captures that these arguments name, each once. Windows' shells leave patterns to the program."""
    paths = []
    for name in names:
        found = []
        if platform == "win32" and not os.path.lexists(name):
            import glob

            pattern = os.path.expanduser(name).replace("[", "[[]")  # noqa: PTH111 (brackets are plain there)
            found = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207 (it may be absolute)
        paths += found or [name]
    return list(dict.fromkeys(paths))


_CAPTURE_OPTIONS = (
    click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True, callback=lambda _, __, v: expanded(v)),
    click.option(
        "--merge", "merged", is_flag=True, help="Read the captures as one: a ring buffer's files, or two taps."
    ),
)
_ENTITY_OPTIONS = (
    click.option(
        "--entity",
        "entities",
        multiple=True,
        metavar="ENTITY",
        help="Only this entity, by name, entity ID or MAC address. Repeatable.",
    ),
    click.option(
        "--profile",
        "profiles",
        multiple=True,
        metavar="[ENTITY_ID=]NAME",
        callback=parsed(_profiles),
        help=f"The standard that every device, or one entity, follows: {', '.join(PROFILES)}. Repeatable.",
    ),
    click.option(
        "--descriptor-type",
        "descriptor_codes",
        multiple=True,
        metavar="NAME=CODE",
        callback=parsed(_descriptor_codes),
        help="The type code of a draft descriptor (GPTP_DOMAIN or VENDOR). Repeatable.",
    ),
)
_CHECK_OPTIONS = (
    click.option(
        "--select",
        multiple=True,
        metavar="RULES",
        callback=parsed(_rules),
        help="Run only these rules: names, prefixes or patterns, with commas between. Repeatable.",
    ),
    click.option("--ignore", multiple=True, metavar="RULES", callback=parsed(_rules), help="Do not run these rules."),
    click.option(
        "--fail-on",
        type=click.Choice(["error", "warning"]),
        help="Exit with status 1 if a finding is at least this bad.",
    ),
    click.option(
        "--baseline",
        metavar="REPORT.json",
        help="Compare with an earlier --json report; --fail-on then counts only new findings.",
    ),
    *(
        click.option(flag, metavar="FILE", help=f"{each.help} '-' is standard output.")
        for flag, each in FORMATS.items()
    ),
    click.option("-v", "--verbose", is_flag=True, help="Show every entity and finding, with its evidence."),
)


def _decorated(command: Command, options: Sequence[Callable[[Command], Command]]) -> Command:
    return functools.reduce(lambda inner, option: option(inner), reversed(options), command)


def capture_options(command: Command) -> Command:
    """Add CAPTURE... and --merge. The command gets them as `captures: list[str]` and `merged: bool`."""
    return _decorated(command, _CAPTURE_OPTIONS)


def one_source(command: Command) -> Command:
    """The same for a command that reads one capture, or several as one. It gets it, opened, as `source: Source`."""

    @functools.wraps(command)
    def gather(captures: Sequence[str], merged: bool, **others: Any) -> None:
        if len(captures) > 1 and not merged:
            raise Refusal("this command reads one capture: name only one, or add --merge")
        command(source=merge(map(open_capture, captures)), **others)

    return capture_options(gather)


def entity_options(command: Command) -> Command:
    """Add --entity, --profile and --descriptor-type. The command gets them as `options: Options`."""

    @functools.wraps(command)
    def gather(
        entities: Sequence[str], profiles: dict[int | None, int], descriptor_codes: dict[str, int], **others: Any
    ) -> None:
        command(options=Options(entities=entities, profiles=profiles, descriptor_codes=descriptor_codes), **others)

    return _decorated(gather, _ENTITY_OPTIONS)


def check_options(command: Command) -> Command:
    """Add all the options that check and live share. The command gets them as `settings: Settings`."""

    @functools.wraps(command)
    def gather(
        options: Options,
        select: Sequence[str],
        ignore: Sequence[str],
        fail_on: str | None,
        baseline: str | None,
        verbose: bool,
        **others: Any,
    ) -> None:
        outputs = {flag: path for flag in FORMATS if (path := others.pop(flag.lstrip("-"))) is not None}
        observers = [FORMATS[flag].load().Recorder for flag in outputs if FORMATS[flag].needs_analysis]
        options = replace(options, select=select, ignore=ignore, observers=observers)
        if baseline is not None:
            from avdecc_analyze.report.files.baseline import read

            try:
                options = replace(options, baseline=read(baseline))
            except ValueError as error:
                raise Refusal(f"--baseline: {error}") from None
        command(settings=Settings(options, outputs, Severity(fail_on) if fail_on else None, verbose), **others)

    return entity_options(_decorated(gather, _CHECK_OPTIONS))
