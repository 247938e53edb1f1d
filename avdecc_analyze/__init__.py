"""Says which AVB or Milan device broke which AVDECC clause at which frame."""

__version__ = "0.1.0"
