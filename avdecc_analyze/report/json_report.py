"""The report as one JSON object."""

from collections.abc import Iterable, Mapping, Sequence
from typing import BinaryIO

import msgspec

from avdecc_analyze import __version__
from avdecc_analyze.report.result import Result

FORMAT_VERSION = 1


def write(results: Sequence[Result], output: BinaryIO) -> None:
    write_lists(
        {
            "captures": (result.capture for result in results),
            "entities": (entity for result in results for entity in result.entities),
            "findings": (finding for result in results for finding in result.findings),
        },
        output,
    )


def write_lists(lists: Mapping[str, Iterable[object]], output: BinaryIO) -> None:
    """Write an object of lists with an item on each line, so that grep and diff work on it too."""
    output.write(f'{{\n"format_version": {FORMAT_VERSION},\n"version": "{__version__}"'.encode())
    for key, items in lists.items():
        output.write(f',\n"{key}": ['.encode())
        for index, item in enumerate(items):
            output.write((b",\n" if index else b"\n") + encode(item))
        output.write(b"\n]")
    output.write(b"\n}\n")


def encode(item: object) -> bytes:
    """One line of JSON."""
    return msgspec.json.encode(item)
