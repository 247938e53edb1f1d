"""The command line: options and exit codes only."""

from avdecc_analyze.cli.group import Commands

# A command is "module:function" in this package. Its module is imported only when the command is used.
main = Commands(
    {
        "check": "check:check",
        "decode": "decode:decode",
        "entities": "entities:entities",
        "connections": "connections:connections",
        "live": "live:live",
        "interfaces": "live:interfaces",
        "rules": "rules:rules",
        "lua": "lua:lua",
    }
)
