"""Redundancy: two networks, and the pairs of ports and streams on them."""
