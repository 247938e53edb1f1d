"""What an analysis came to, as plain data."""
