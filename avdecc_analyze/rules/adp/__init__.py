"""Rules on discovery."""
