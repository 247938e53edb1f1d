"""The installation as a whole: what went wrong in it, when, and the one cause behind many symptoms."""
