"""Events, turned into findings.

A module adds its rules by being in a folder here. Its docstring is "Title: subject".
"""

import importlib
from functools import cache
from pathlib import Path

from avdecc_analyze.rules.rule import REGISTRY, Rule


@cache
def catalogue() -> dict[str, Rule]:
    """All rules by name, module by module."""
    for path in sorted(Path(__file__).parent.glob("*/[!_]*.py")):
        importlib.import_module(f"{__name__}.{path.parent.name}.{path.stem}")
    return dict(sorted(REGISTRY.items(), key=lambda item: item[1].check.__module__))
