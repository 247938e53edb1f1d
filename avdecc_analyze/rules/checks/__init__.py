"""The rules, grouped as the standards are. A module docstring starts with its title, then a colon."""
