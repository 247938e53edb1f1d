"""Text from the wire stays text."""


def printable(text: str) -> str:
    """Spell out whatever would move a cursor, start an escape sequence, reorder a line or not be valid Unicode."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
