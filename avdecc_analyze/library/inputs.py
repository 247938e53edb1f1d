"""What the library takes for a capture and for options."""

import io
import os
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, TypeAlias, cast

from avdecc_analyze.capture import Source, from_dpkt, from_pairs, from_pyshark, merge, open_capture
from avdecc_analyze.engine.profile import editions_by_entity

# A path, a file's content, a binary file, (time, Ethernet frame) pairs, a dpkt reader, or a pyshark capture.
Capture: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO | Iterable[Any]
# A name for every device, or names by entity ID.
Profiles: TypeAlias = str | Mapping[int, str] | Mapping[str, str] | None


def source_of(capture: Capture) -> Source:
    if isinstance(capture, bytes | bytearray | memoryview):
        return open_capture(io.BytesIO(capture))
    if isinstance(capture, str | os.PathLike):
        return open_capture(capture)
    if hasattr(capture, "read"):
        return open_capture(cast(BinaryIO, capture))
    if any(cls.__module__.startswith("pyshark.") for cls in type(capture).__mro__):
        return from_pyshark(capture)
    if hasattr(capture, "datalink") and hasattr(capture, "snaplen") and isinstance(capture, Iterable):
        return from_dpkt(capture)
    if not isinstance(capture, Iterable):
        raise TypeError(f"a capture is a path, a binary file, (time, bytes) pairs or from pyshark, not {capture!r}")
    if isinstance(capture, list) and capture and hasattr(capture[0], "sniff_timestamp"):
        return from_pyshark(capture)
    if isinstance(capture, list | tuple) and capture and isinstance(capture[0], str | os.PathLike):
        raise TypeError("this is a list of paths: analyze takes one with merge=True")
    return from_pairs(cast(Iterable[Any], capture))


def merged_source_of(captures: Capture) -> Source:
    if isinstance(captures, str | bytes | bytearray | memoryview | os.PathLike) or hasattr(captures, "read"):
        return source_of(captures)
    return merge(map(source_of, cast(Iterable[Capture], captures)))


def profiles_of(profile: Profiles) -> dict[int | None, int]:
    return editions_by_entity([(None, profile)] if isinstance(profile, str) else (profile or {}).items())
