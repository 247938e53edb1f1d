"""Streams: IEEE 1722."""
