"""What all machines stand on: events, timers, limits, who is on the network, and what the capture shows."""
