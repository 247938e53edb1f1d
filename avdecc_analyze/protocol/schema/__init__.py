"""How a layout is declared, and the reader and writer that follow from the declaration."""
