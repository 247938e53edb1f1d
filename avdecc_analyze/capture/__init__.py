"""Files, pipes and NICs, turned into frames."""
