"""Media clocks: which clock domain follows which."""
