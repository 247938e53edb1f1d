"""A value, and how it came to be known."""

from typing import Generic, TypeVar

from msgspec import Struct

from avdecc_analyze.capture.items import Frame

T = TypeVar("T", covariant=True)


class Fact(Struct, Generic[T], gc=False, frozen=True):
    """What a frame showed. A rule that relies on it passes `frame` as evidence and `time` as its fault's `since`."""

    value: T
    frame: Frame
    time: int
