"""Records, turned into state and events by small reference machines. No I/O, and no judgement."""
