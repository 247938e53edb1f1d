"""Records as text, JSON and trees."""
