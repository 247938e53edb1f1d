"""Which fields of a frame a finding is about. No rule says so: it follows from the names and values in its words."""

import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache

from avdecc_analyze.protocol.avdecc import flags
from avdecc_analyze.protocol.display.nodes import Node
from avdecc_analyze.rules.finding import Finding

_PLACE = "descriptor_type", "descriptor_index", "command_type", "message_type"  # these only say what it is about
_AVTP_BITS = "sv", "mr", "tv", "tu"
# Fields that a message calls something else.
_CALLED = {
    "avtp_timestamp": ("presentation time", "timestamp"),
    "control_data_length": ("a length of",),
    "max_frame_size": ("MaxFrameSize",),
    "max_interval_frames": ("MaxIntervalFrames",),
    "log_message_interval": ("logMessageInterval",),
    "sr_class_priority": ("priority",),
    "sr_class_vid": ("VLAN",),
}


def wrong_fields(tree: Iterable[Node], finding: Finding) -> list[Node]:
    """By the first of several ways that finds any."""
    nodes = [node for node in _all(tree) if node.raw or node.meaning]
    text = f"{finding.message} {finding.expected} {finding.observed}"
    words, observed = set(re.findall(r"\w+", text)), set(re.findall(r"[\w:.]+", finding.observed))
    bits = [node for node in nodes if "flags" in node.label or node.label.endswith("capabilities")]
    ways = (
        # Only names with an underscore: "status" or "name" may be mere words of the sentence.
        [node for node in nodes if ("_" in node.label or node.label in _AVTP_BITS) and node.label in words]
        + [node for node in bits if not words.isdisjoint(node.meaning.split())],
        [node for node in nodes if any(name in finding.message for name in _CALLED.get(node.label, ()))],
        [node for node in nodes if node.label == "status" and node.meaning in observed],
        bits[:1] if words & _flag_names() else [],
        [node for node in nodes if node.label not in _PLACE and _says(finding.observed, node)],
        [node for node in nodes if node.label not in _PLACE and "_" in node.label and _spelt(node.label) in text],
        [node for node in nodes if node.label == "control_data_length" and "bytes" in words],
    )
    return next(filter(None, ways), [])


def _all(nodes: Iterable[Node]) -> Iterator[Node]:
    for node in nodes:
        yield node
        yield from _all(node.children)


def _says(observed: str, node: Node) -> bool:
    """Whether the field has the observed value. Short ones, such as 0, are too common to tell."""
    return any(
        len(each) > 3 and (each == observed or f" {each} " in f" {observed} ") for each in (node.raw, node.meaning)
    )


def _spelt(label: str) -> str:
    return label.replace("_id", " ID").replace("_", " ")


@cache
def _flag_names() -> frozenset[str]:
    enums = (each for each in vars(flags).values() if isinstance(each, type) and issubclass(each, IntEnum))
    return frozenset(name for enum in enums for name in enum.__members__ if "_" in name)
