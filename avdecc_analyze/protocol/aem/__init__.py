"""The AVDECC entity model: commands, descriptors, controls, counters and formats."""
