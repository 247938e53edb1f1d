"""What the two ways of capturing have in common."""

from typing import Protocol

from ..items import Blackout, CaptureError
from ..records import Record


class NotPermitted(CaptureError):
    """This user may not capture in this way."""


class Tap(Protocol):
    """Captures on one interface."""

    delivered: int  # every frame up to this time has been read
    behind: bool  # more can be read at once
    trouble: str  # why it is not capturing; empty while it is
    told_drops: bool  # after `close`: whether it stopped in good order, so that all its drops are known

    def read(self, now: int) -> tuple[list[Record], list[Blackout]]:
        """What has arrived, without waiting."""

    def close(self) -> list[Blackout]:
        """Stop, and tell of drops that have not been told yet."""
