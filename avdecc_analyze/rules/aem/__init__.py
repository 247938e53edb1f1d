"""Rules on the entity model."""
