"""What the rules of several modules use."""
