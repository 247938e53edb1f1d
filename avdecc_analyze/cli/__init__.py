"""The command line: options and exit codes only."""

import gc
import os

# Imports and an analysis both make many objects and few cycles, so looking for those is all cost.
gc.set_threshold(2_000_000)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start a thread for each core, which we never use

from avdecc_analyze.cli.group import Commands  # noqa: E402

# A command is "module:function" in this package. Its module is imported only when the command is used.
main = Commands(
    {
        "check": "check:check",
        "explain": "explain:explain",
        "decode": "decode:decode",
        "entities": "entities:entities",
        "connections": "connections:connections",
        "network": "network:network",
        "streams": "streams:streams",
        "live": "live:live",
        "interfaces": "live:interfaces",
        "rules": "rules:rules",
        "lua": "lua:lua",
    }
)
