"""Rules on the installation: links, bridges, clocks and dropouts."""
