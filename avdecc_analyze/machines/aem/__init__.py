"""Each entity's model and its state."""
