"""Capture from network interfaces. Nothing here transmits."""

from .nics import Nic, list_nics
from .source import BACKENDS, LiveSource

__all__ = ["BACKENDS", "LiveSource", "Nic", "list_nics"]
