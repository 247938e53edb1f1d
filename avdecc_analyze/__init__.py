"""Says which AVB or Milan device broke which AVDECC clause at which frame."""

from typing import TYPE_CHECKING

from avdecc_analyze.version import __version__ as __version__

__all__ = [
    "CaptureError",
    "Finding",
    "Message",
    "Report",
    "Transaction",
    "analyze",
    "decode_frame",
    "read_messages",
    "read_transactions",
]

if TYPE_CHECKING:
    from avdecc_analyze.capture import CaptureError
    from avdecc_analyze.library.messages import Message, decode_frame, read_messages
    from avdecc_analyze.library.reports import Report, analyze
    from avdecc_analyze.library.transactions import Transaction, read_transactions
    from avdecc_analyze.rules.finding import Finding
else:
    # The command line imports this package too, and should not pay for the library.
    _MODULES = {
        "capture": ("CaptureError",),
        "library.messages": ("Message", "decode_frame", "read_messages"),
        "library.reports": ("Report", "analyze"),
        "library.transactions": ("Transaction", "read_transactions"),
        "rules.finding": ("Finding",),
    }

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _MODULES.items():
            if name in names:
                value = globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
