"""Time: IEEE 802.1AS."""
