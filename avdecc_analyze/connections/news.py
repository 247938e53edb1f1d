"""Moved."""

from avdecc_analyze.connections.agreement_events import LatencyKnown as LatencyKnown
