"""Rules on connection management."""
