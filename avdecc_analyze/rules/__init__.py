"""Events, turned into findings. Every module under `checks` adds its rules by being there."""

import importlib
import pkgutil
from functools import cache

from avdecc_analyze.rules import checks
from avdecc_analyze.rules.rule import REGISTRY, Rule


@cache
def catalogue() -> dict[str, Rule]:
    """All rules by name, module by module."""
    for module in pkgutil.iter_modules(checks.__path__, f"{checks.__name__}."):
        importlib.import_module(module.name)
    return dict(sorted(REGISTRY.items(), key=lambda item: item[1].check.__module__))
