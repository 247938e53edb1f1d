"""Each connection across all protocols: what happened to it, and why it has no audio."""
