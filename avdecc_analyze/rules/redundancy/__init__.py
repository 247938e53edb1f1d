"""Rules on redundancy."""
