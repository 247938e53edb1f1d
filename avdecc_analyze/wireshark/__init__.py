"""The Lua dissector for Wireshark: `tables` from the declarations, `runtime/` by hand, joined by `generate`."""
