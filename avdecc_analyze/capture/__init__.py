"""Files, pipes and NICs, turned into frames."""

from .annotation import annotate, spooled
from .files import open_capture
from .items import Blackout, CaptureError, CaptureInfo, Frame, Item, Source, StreamRun, Tick
from .memory import from_dpkt, from_pairs, from_pyshark, parse_ethernet
from .merging import merge

__all__ = [
    "Blackout",
    "CaptureError",
    "CaptureInfo",
    "Frame",
    "Item",
    "Source",
    "StreamRun",
    "Tick",
    "annotate",
    "from_dpkt",
    "from_pairs",
    "from_pyshark",
    "merge",
    "open_capture",
    "parse_ethernet",
    "spooled",
]
