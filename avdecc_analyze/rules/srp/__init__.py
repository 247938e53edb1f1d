"""Rules on reservations and stream addresses."""
