"""The report as one JSON object."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import BinaryIO

import msgspec

from avdecc_analyze.report.data.result import Result, changes
from avdecc_analyze.rules.finding import Change

FORMAT_VERSION = 1
_ABSENT = {Change.FIXED: "fixed", Change.NOT_EXERCISED: "not_exercised"}


def write(results: Sequence[Result], output: BinaryIO) -> None:
    write_lists(
        {
            "captures": (result.capture for result in results),
            "entities": (entity for result in results for entity in result.entities),
            "findings": (finding for result in results for finding in result.findings),
            "connections": (connection for result in results for connection in result.connections),
            "streams": (stream for result in results for stream in result.streams),
            **{key: found for change, found in changes(results).items() if (key := _ABSENT.get(change))},
        },
        output,
    )


def write_lists(lists: Mapping[str, Iterable[object]], output: BinaryIO) -> None:
    """Write an object of lists with an item on each line, so that grep and diff work on it too."""
    output.write(f'{{\n"format_version": {FORMAT_VERSION}'.encode())
    for key, items in lists.items():
        output.write(f',\n"{key}": ['.encode())
        for index, item in enumerate(items):
            output.write((b",\n" if index else b"\n") + encode(item))
        output.write(b"\n]")
    output.write(b"\n}\n")


def encode(item: object) -> bytes:
    """One line of JSON in UTF-8, with escapes for whatever a terminal would act on."""
    with suppress(UnicodeEncodeError):  # a file's name need not be valid Unicode
        line = msgspec.json.encode(item)
        if (line.isascii() and b"\x7f" not in line) or line.decode().isprintable():
            return line
    import json

    return json.dumps(msgspec.to_builtins(item), separators=(",", ":")).encode()
